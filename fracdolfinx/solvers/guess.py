"""A first guess for an iterative solve, from the solutions before it.

The solutions of successive time steps lie close to a space of few dimensions. The guess is the Galerkin solution in
that space, which is the best one in the norm of the energy. What the iteration then adds to it joins the space. When
that is full, it shrinks to the leading principal components of the latest solutions.
"""

import numpy as np

from ..backend.linalg import Product
from ..backend.parallel import total
from .long_rows import combinations, inner_products

# Each guess reads the whole space twice, and the ranks of one machine share the speed of that memory. So it is small.
_MOST, _KEPT = 12, 8  # vectors in the space, and those that are left when it shrinks
_RECENT = 9  # solutions whose components count
_INDEPENDENT = 1e-13  # the least energy of a combination of unit vectors that is not a rounding error


class SolutionSpace:
    """The span of some earlier solutions, of which this rank has `count` entries. Its methods are collective."""

    def __init__(self, count: int, is_symmetric: bool) -> None:
        self._store, self._is_symmetric = np.empty((_MOST, count)), is_symmetric
        self._gram, self._recent = np.empty((0, 0)), np.empty((0, 0))

    @property
    def _basis(self) -> np.ndarray:
        return self._store[: len(self._gram)]

    def use(self, matrix: Product) -> None:
        """Take the `matrix` of the next solves."""
        self._matrix, self._comm = matrix, matrix.comm
        if len(self._gram):
            self._gram = total(self._comm, inner_products(matrix(self._basis), self._basis)).T
        self._invert()

    def _invert(self) -> None:
        scales = 1 / np.sqrt(np.abs(np.diag(self._gram)) + 1e-300)
        scaling = np.outer(scales, scales)
        self._inverse = scaling * np.linalg.pinv(scaling * self._gram, _INDEPENDENT)

    def guess(self, load: np.ndarray) -> np.ndarray:
        """The Galerkin solution for a `load`."""
        coordinates = self._inverse @ total(self._comm, self._basis @ load)
        self._recent = np.vstack([self._recent[1 - _RECENT :], coordinates])
        return coordinates @ self._basis

    def add(self, correction: np.ndarray) -> None:
        """Take in the `correction` that has made the latest guess a solution."""
        if len(self._gram) == _MOST:
            self._shrink()
        size = np.sqrt(total(self._comm, correction @ correction))
        if not size:
            return
        gram, recent, count = self._gram, self._recent, len(self._gram)
        self._gram, self._recent = np.empty((count + 1, count + 1)), np.zeros((len(recent), count + 1))
        self._gram[:-1, :-1], self._recent[:, :-1], self._recent[-1, -1] = gram, recent, size
        np.divide(correction, size, out=self._basis[-1])
        self._gram[-1] = self._gram[:, -1] = total(self._comm, self._basis @ self._matrix(self._basis[-1]))
        if not self._is_symmetric:
            self._gram[-1] = total(self._comm, self._basis @ self._matrix.transposed(self._basis[-1]))
        self._invert()

    def _shrink(self) -> None:
        """Keep the principal components of the recent solutions, each of which counts alike."""
        scales = np.sqrt(np.abs(np.diag(self._gram)) + 1e-300)
        energies, turn = np.linalg.eigh((self._gram + self._gram.T) / 2 / np.outer(scales, scales))
        is_kept = energies > _INDEPENDENT
        roots, turn = np.sqrt(energies[is_kept]), turn[:, is_kept]
        in_frame = (self._recent * scales) @ turn * roots
        units = in_frame / (np.linalg.norm(in_frame, axis=1, keepdims=True) + 1e-300)
        components = np.linalg.svd(units, full_matrices=False)[2][:_KEPT]
        mix = (components / roots) @ turn.T / scales
        self._store[: len(mix)] = combinations(mix, self._basis)
        self._gram, self._recent = mix @ self._gram @ mix.T, in_frame @ components.T
