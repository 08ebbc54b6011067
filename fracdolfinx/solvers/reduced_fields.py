"""The reduced model of whole fields, for any linear equations: they need be neither symmetric nor definite.

The equations are divided by one term's symbol, and multiplied by A(shift)^-1. That leaves the identity plus the other
terms, each times the change of its factor since the shift. Every image under those terms joins one orthonormal basis,
so the residual at any s is known without a solve, as a field. With two terms this is Arnoldi's method.
"""

import numpy as np
import scipy.linalg

from ..backend.parallel import largest, largest_in_rows, total
from ..kernels.kernel import Power
from .long_rows import add_combinations, combinations, inner_products
from .pencil import symbols_at
from .reduced import FieldProblem, ReducedModel, inverse_changes, terms_of

_MOST_VECTORS = 250
_ROUNDING = 1e-13
_CANCELLED = 10.0  # times what is left of a vector: how much of it the others of its batch may take
_UNCOUNTED = 0.02  # of the tolerance
_BATCH = 6  # the frame grows by this share of itself between two looks at the error
_LEADING = 0.1  # of the largest residual: the directions that are taken together


class FieldModel(ReducedModel):
    """A `problem` near the real point `shift`. Its methods are collective.

    Attributes:
        scales: That of the field at each node.
    """

    def __init__(self, problem: FieldProblem, shift: float) -> None:
        pencil, loads = problem.pencil, problem.loads
        self._pencil, self._solver, self._comm = pencil, problem.solver, problem.solver.comm
        self._precision, self.shift, self.load_count = problem.precision, shift, len(loads)
        # From the solution at the shift, all later corrections are small.
        self._at_shift, solutions, self.scales = problem.solved_at(shift)
        sizes = np.abs(self._at_shift) * [largest(self._comm, np.abs(term.operator.diagonal)) for term in pencil]
        is_constant = [term.symbol == Power(0.0) for term in pencil]
        self._pivot = is_constant.index(True) if any(is_constant) else int(sizes.argmax())
        self._varying = [k for k in range(len(pencil)) if k != self._pivot and not is_constant[k]]
        super().__init__(solutions / self.scales)
        self._images = np.zeros((len(self._varying) + 1, 0, 0))
        self._loads = np.zeros((len(self._varying) + 2, 0, len(loads)))
        self._frame, self._nodes = np.zeros((0, 0)), total(self._comm, loads.shape[1])
        for row, k in enumerate(self._varying, 1):
            coordinates = self._solve_into_basis(terms_of(pencil[k], solutions), pencil[k].is_storage)
            self._loads[row] = coordinates
        if not any(is_constant) and largest(self._comm, np.abs(loads)) > 0:
            coordinates = self._solve_into_basis(loads, is_supply=True)
            self._loads[-1] = coordinates
        self._arnoldi_step(np.zeros((self._count, 0)))

    def _factors(self, s: np.ndarray) -> np.ndarray:
        """1 for the identity, the change of each other term's factor, and the change of the load's."""
        symbols = symbols_at(self._pencil, s)
        ratio = self._at_shift[self._pivot] / symbols[..., self._pivot, None]
        changes = ratio * symbols[..., self._varying] - self._at_shift[self._varying]
        return np.concatenate([np.ones_like(ratio), changes, 1 - ratio], axis=-1)

    def _solve_into_basis(self, loads: np.ndarray, is_supply: bool) -> np.ndarray:
        """Solve for some nodal `loads`, widen the basis to hold the solutions, and give their coordinates."""
        vectors, old = self._solver.solve(loads, loads * is_supply, self._precision) / self.scales, self._count
        sizes, columns = np.sqrt(total(self._comm, np.vecdot(vectors, vectors))), []
        for vector, size, column in zip(vectors, sizes, self._gram_schmidt(vectors, 0)):
            column = np.append(column, self._gram_schmidt(vector[None], old)[0])
            # Where vectors of one batch cancel, what is left of the older ones is no longer negligible.
            if np.linalg.norm(column[old:]) > _CANCELLED * np.sqrt(total(self._comm, vector @ vector)):
                column += self._gram_schmidt(vector[None], 0)[0]
            if (left := np.sqrt(total(self._comm, vector @ vector))) > _ROUNDING * size:
                self._room(1)[0], column = vector / left, np.append(column, left)
            columns.append(column)
        rows = (0, self._count - len(self._frame))
        self._frame = np.pad(self._frame, (rows, (0, 0)))
        self._images, self._loads = (np.pad(item, ((0, 0), rows, (0, 0))) for item in (self._images, self._loads))
        return np.reshape([np.pad(column, (0, self._count - len(column))) for column in columns], (len(loads), -1)).T

    def _gram_schmidt(self, vectors: np.ndarray, first: int) -> np.ndarray:
        """Make the `vectors` orthogonal to the basis from its row `first` on. Gives their coordinates in those rows."""
        basis = self._basis[first:]
        coordinates = np.zeros((len(vectors), len(basis)))
        for _ in range(2 if len(basis) else 0):
            coordinates += (overlaps := total(self._comm, inner_products(vectors, basis)))
            add_combinations(-overlaps, basis, np.ones(len(vectors)), vectors)
        return coordinates

    def _arnoldi_step(self, directions: np.ndarray) -> None:
        """Add some orthonormal combinations of the basis, (basis, new), to the frame, and find their images."""
        vectors, old = combinations(directions.T, self._basis) * self.scales, self._frame.shape[1]
        self._frame = np.hstack([self._frame, directions])
        self._images = np.pad(self._images, ((0, 0), (0, 0), (0, len(vectors))))
        self._images[0] = self._frame
        for row, k in enumerate(self._varying, 1) if len(vectors) else ():
            term = self._pencil[k]
            images = np.array([term.operator(vector) for vector in vectors])
            coordinates = self._solve_into_basis(images, term.is_storage)
            self._images[row, :, old:] = coordinates
        self._small = self._frame.T @ self._images
        whole = scipy.linalg.qr(self._frame)[0] if self._frame.size else np.eye(self._count)
        self._complement = whole[:, self._frame.shape[1] :]

    def _residuals(self, s: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """What A(shift) makes of the residuals of these coordinates, outside the frame, (points, complement, loads)."""
        factors, in_frame = self._factors(s), self._frame.T @ coordinates
        images = np.tensordot(factors[:, :-1], self._complement.T @ self._images, 1)
        return images @ in_frame + np.tensordot(factors, self._complement.T @ self._loads, 1)

    def matrices(self, s: np.ndarray) -> np.ndarray:
        """The small systems at the points `s`, (points, r, r). They are the identity at the shift."""
        return self._matrices(self._factors(s))

    def refine(self, s: np.ndarray, weights: np.ndarray | None, tolerance: float) -> bool:
        """Grow the basis until the error at any node, over its scale, is within the tolerance. Says whether it is.

        The error is that of the sums Re `weights` (sums, points, loads) times Phi(`s`); or without weights, that of Phi
        at each point.
        """
        if weights is not None:
            # The residuals stand for the errors of the modes in which the pivot's term rules. Others may be larger.
            filters = inverse_changes(self._pencil, s, self._at_shift)
            weights = np.concatenate([weights * (row / filters[self._pivot])[:, None] for row in filters])
        while self._complement.size:
            residuals = self._residuals(s, self._coordinates(s))
            if weights is not None:
                errors = np.tensordot(weights, residuals, ([1, 2], [0, 2])).real
            else:
                errors = residuals.mT.reshape(-1, self._complement.shape[1])
            is_within = self._is_within(errors, tolerance)
            if is_within and weights is None:
                # Near a resonance a small residual leaves a large error.
                least = np.linalg.svd(self.matrices(s), compute_uv=False)[:, -1]
                errors = (residuals / np.minimum(least, 1)[:, None, None]).mT.reshape(errors.shape)
                is_within = self._is_within(errors, tolerance)
            if is_within:
                return True
            if self._frame.shape[1] >= _MOST_VECTORS or not np.isfinite(errors).all():
                return False
            self._solver.factorise(self._at_shift)
            _, sizes, directions = np.linalg.svd(np.vstack([errors.real, errors.imag]), full_matrices=False)
            self._arnoldi_step(self._complement @ directions[sizes >= _LEADING * sizes[0]].T)
            for _ in range(self._frame.shape[1] // _BATCH if self._complement.shape[1] == 1 else 0):
                self._arnoldi_step(self._complement)
        return True

    def _is_within(self, errors: np.ndarray, tolerance: float) -> bool:
        """Whether a bound on the fields of some `errors` (sums, complement) is within the tolerance at every node."""
        # No peak is below the root mean square, which needs no pass over the basis.
        if not self._frame.size or not np.linalg.norm(errors, axis=1).max() <= tolerance * np.sqrt(self._nodes):
            return False
        directions = np.linalg.svd(np.vstack([errors.real, errors.imag]), full_matrices=False)[2]
        shares = np.abs(errors @ directions.T)
        # A vector of unit length has no entry above 1, which serves for the directions that hardly count.
        peaks, counts = np.ones(len(directions)), shares.max(axis=0) > _UNCOUNTED * tolerance
        fields = combinations(directions[counts] @ self._complement.T, self._basis)
        peaks[counts] = largest_in_rows(self._comm, np.abs(fields, out=fields))
        return bool((shares @ peaks).max() <= tolerance)

    def summed(self, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sums of `weights` (..., points, loads) times Phi(`s`), as complex coefficients for `nodal`."""
        return self._coefficients(weights, self._improved(s))

    def _improved(self, s: np.ndarray) -> np.ndarray:
        coordinates = self._coordinates(s)
        # The residuals are the estimate of the error. Taking them off costs no solve, and gains up to a digit.
        return coordinates - self._complement @ self._residuals(s, coordinates)

    def vectors(self) -> np.ndarray:
        """The offsets and then the basis, over the `scales`, (n, nodes)."""
        return np.vstack([self._offsets, self._basis])

    def coefficients(self, s: np.ndarray) -> np.ndarray:
        """Those of the `vectors` in Phi at the points `s`, (points, loads, n)."""
        count = self.load_count
        return np.dstack([np.broadcast_to(np.eye(count), (len(s), count, count)), self._improved(s).mT])

    def nodal(self, coefficients: np.ndarray, is_scaled: bool = False) -> np.ndarray:
        """The fields (..., nodes) of some real coefficients; with `is_scaled`, over the scale of each node."""
        fields = super().nodal(coefficients)
        return fields if is_scaled else fields * self.scales

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """This rank's part of the sum of some nodal `weights` times the field of each coefficient."""
        return np.append(self._offsets @ (weights * self.scales), self._basis @ (weights * self.scales))
