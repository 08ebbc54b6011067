"""Eliminates unknowns that have no link to one another, such as every second node of a grid, before a factorisation.

Each is the mean of its neighbours plus its own load over its diagonal entry. With Z the matrix of those means, from
the kept unknowns to all, A^-1 = E + Z (Z^T A Z)^-1 Z^T, where E is 1 / diagonal at the eliminated ones. MUMPS pays for
each pivot far more than for its arithmetic on a plane grid, so half the pivots save a third of its time.
"""

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Product, Scope, diagonal_of
from .smoothed_aggregation import constants_on


class Condensation:
    """For a symmetric `matrix`, whose entries may change, and its local unknowns `eliminated`.

    Attributes:
        matrix: Z^T A Z.
    """

    def __init__(self, scope: Scope, matrix: PETSc.Mat, eliminated: np.ndarray) -> None:
        self._whole, self._eliminated = matrix, eliminated
        self._kept = constants_on(scope.comm, np.where(eliminated, -1, np.cumsum(~eliminated) - 1)).matrix(scope)
        self._means = Product(scope, scope.own(matrix.matMult(self._kept)))
        self._ones = scope.widened(self._kept, self._means.matrix)
        self.matrix = scope.own(PETSc.Mat())

    def update(self) -> None:
        """Follow the present entries."""
        means, scaling = self._means.matrix, self._means.left
        self._inverse = self._eliminated / diagonal_of(self._whole)
        self._whole.matMult(self._kept, result=means)
        scaling.array_w[:] = -self._inverse
        means.diagonalScale(L=scaling)
        means.axpy(1.0, self._ones, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._whole.ptap(means, result=self.matrix)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)

    def reduced(self, loads: np.ndarray) -> np.ndarray:
        """The loads (k, unknowns) on the kept unknowns."""
        return self._means.transposed(loads)

    def expanded(self, solutions: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """The whole solutions for `loads`, from those on the kept unknowns."""
        return self._means(solutions) + self._inverse * loads
