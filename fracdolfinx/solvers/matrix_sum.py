"""Weighted sums of fixed sparse matrices, which all have one pattern, so that one symbolic analysis serves them."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Scope, diagonal_of
from ..backend.parallel import total
from .unknowns import common_pattern, entries

_FEW_TERMS = 4
_PATTERN = PETSc.Mat.Structure


class MatrixSum:
    """The sums of some `parts`, which it takes over. Its methods are collective.

    PETSc adds matrices of the same pattern many times faster than others. So the parts get the pattern of their sum,
    unless they are many or `spares_memory` is set.

    Attributes:
        parts: The same matrices, perhaps with stored zeros.
        matrix: Their plain sum, which `fill` may overwrite. Each of its rows has a diagonal entry.
    """

    def __init__(self, scope: Scope, parts: Sequence[PETSc.Mat], spares_memory: bool) -> None:
        self.parts = list(parts)
        diagonals = [diagonal_of(part) for part in parts]
        counts = total(scope.comm, [np.count_nonzero(values) for values in diagonals])
        self._diagonals = {k: diagonals[k] for k, part in enumerate(parts) if entries(part) == counts[k]}
        self._wide = [k for k in range(len(parts)) if k not in self._diagonals]
        self.matrix = common_pattern(scope, [parts[k] for k in self._wide] or parts)
        self._layout = _PATTERN.SUBSET_NONZERO_PATTERN
        if not spares_memory and len(self._wide) <= _FEW_TERMS:
            self._widen(scope)
        self.fill(self.matrix, np.ones(len(parts)))

    def _widen(self, scope: Scope) -> None:
        # Equal counts of entries prove nothing: in parallel a matrix may also keep ghost columns that it never uses.
        for k in self._wide:
            part, self.parts[k] = self.parts[k], scope.own(self.matrix.duplicate())
            self.parts[k].axpy(1.0, part, _PATTERN.SUBSET_NONZERO_PATTERN)
            part.destroy()
        self._layout = _PATTERN.SAME_NONZERO_PATTERN

    def fill(self, matrix: PETSc.Mat, weights: np.ndarray) -> None:
        """Set `matrix`, which is the attribute of that name or a duplicate, to the sum of `weights` times the parts."""
        matrix.zeroEntries()
        for k in self._wide:
            matrix.axpy(weights[k], self.parts[k], self._layout)
        if self._diagonals:
            vector = matrix.createVecLeft()
            vector.array_w[:] = sum(weights[k] * values for k, values in self._diagonals.items())
            matrix.setDiagonal(vector, PETSc.InsertMode.ADD_VALUES)
            vector.destroy()
