"""A reduced model of a positive definite pencil, whose basis grows by what A(shift)^-1 makes of true residuals.

The energy of A(shift) is the inner product. The small system is exact whatever the basis holds, so the solves may be
rough, which suits multigrid. The basis is made orthonormal only within that small system.
"""

import numpy as np

from ..backend.flux import Flux
from ..backend.parallel import total
from .linear import Solver
from .long_rows import combinations, inner_products
from .pencil import Pencil
from .reduced import ReducedModel

_NEW_DIRECTION = 1e-10  # the least energy among the vectors of one enrichment, relative to the largest


class GalerkinModel(ReducedModel):
    """For the loads `offsets` (loads, nodes), with at most `block` new vectors at a time. Its methods are collective.

    A subclass keeps `_offset_terms` (factors, loads, nodes), which is the residual of the offsets factor by factor; and
    `_negligible`, the energy of a vector that is only a rounding error.
    """

    _offset_terms: np.ndarray
    _negligible = 0.0
    _independent = 1e-11  # the least energy of a combination of unit basis vectors that is not a rounding error

    def __init__(self, pencil: Pencil, solver: Solver, offsets: np.ndarray, block: int) -> None:
        super().__init__(offsets)
        self._pencil, self._solver, self._comm = pencil, solver, solver.comm
        # Memory that is used again costs a fraction of the time of fresh memory.
        self._work = np.empty((len(pencil) * block, offsets.shape[1]))

    def _clear(self, at_shift: np.ndarray) -> None:
        """Empty the basis, and take the values of the symbols at a new shift."""
        self._at_shift, self._count, self._gram = at_shift, 0, np.empty((len(self._pencil), 0, 0))

    def _products(self, few: np.ndarray, many: np.ndarray) -> np.ndarray:
        return total(self._comm, inner_products(few, many))

    def _project_loads(self) -> None:
        """Take in new `_offset_terms`."""
        self._loads = self._products(self._offset_terms, self._basis).mT
        self._orthonormalise()

    def _orthonormalise(self) -> None:
        energy = np.tensordot(self._at_shift, self._gram, 1)
        # A vector from another shift has another energy here.
        scales = np.diag(energy)[:, None] ** -0.5
        values, vectors = np.linalg.eigh(scales * (energy + energy.T) / 2 * scales.T)
        keep = values > self._independent
        self._frame = scales * vectors[:, keep] / np.sqrt(values[keep])
        self._small = self._frame.T @ self._gram @ self._frame

    def _applied(self, vectors: np.ndarray) -> np.ndarray:
        """Each term's operator times each vector, (terms, vectors, nodes). The next call overwrites that."""
        applied = self._work[: len(self._pencil) * len(vectors)].reshape(len(self._pencil), *vectors.shape)
        for term, products in zip(self._pencil, applied):
            for vector, product in zip(vectors, products):
                term.operator(vector, product)
        return applied

    def _extend(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add some vectors to the basis. Gives `_applied` of them, and their combinations that have been added."""
        applied, old = self._applied(vectors), self._count
        # The vectors stand in the basis until they are mixed, so that one pass gives all their products.
        self._room(len(vectors))[:] = vectors
        products = self._products(applied, self._basis)
        energy = np.tensordot(self._at_shift, products[..., old:], 1)
        values, turn = np.linalg.eigh((energy + energy.T) / 2)
        keep = values > max(_NEW_DIRECTION * values[-1], self._negligible)
        mix = (turn[:, keep] / np.sqrt(values[keep])).T
        self._count = old
        added = combinations(mix, vectors, out=self._room(len(mix)))
        self._gram = np.pad(self._gram, ((0, 0), (0, len(mix)), (0, len(mix))))
        rows = mix @ np.concatenate([products[..., :old], products[..., old:] @ mix.T], axis=2)
        self._gram[:, old:] = rows
        for k, term in enumerate(self._pencil):
            if isinstance(term.operator, Flux) and not term.operator.symmetric and len(added):
                transposed = term.operator.plain.transposed(added)
                self._gram[k, old:] = total(self._comm, transposed @ self._basis.T)
        self._gram[:, :, old:] = rows.mT
        self._loads = np.concatenate([self._loads, self._products(self._offset_terms, added).mT], 1)
        self._orthonormalise()
        return applied, mix

    def seeds(self, s: np.ndarray, count: int) -> np.ndarray:
        """At most `count` vectors for each load that nearly span the corrections at `s`, for the next shift."""
        in_frame = np.hstack(np.linalg.pinv(self._frame) @ self._coordinates(s.ravel()))
        directions = np.linalg.svd(np.hstack([in_frame.real, in_frame.imag]), full_matrices=False)[0]
        return combinations((self._frame @ directions[:, : count * len(self._offsets)]).T, self._basis)
