"""The reduced model of one large field, for symmetric and definite equations and a multigrid solver.

The error at a point s is A(s)^-1 times the residual. A(s)^-1 A(shift) has the eigenvalues 1 / c(s), where c is some
mean of the factors by which the symbols have changed since the shift. So the error of a weighted sum of fields is
estimated by A(shift)^-1 times that sum of the residuals over c, for each symbol alone and for their plain mean.

Those are too many for a solve each, so each round takes one combination of them all, with Gaussian weights. At every
node its variance is the sum of their squared errors. It joins the basis, and the model is finished when several in a
row are within the tolerance. This is the adaptive range finder of Halko, Martinsson and Tropp, with a fixed seed.
"""

import numpy as np

from ..backend.parallel import largest_size
from .galerkin import GalerkinModel
from .long_rows import add_combinations, combinations
from .pencil import symbols_at
from .reduced import FieldProblem, inverse_changes, terms_of

_MOST_VECTORS = 300
_CONFIRMATIONS = 4  # combinations in a row; each misses an error of five times the tolerance with a chance below 1 / 6
# The tolerances of the solves, while the error is large and when it is nearly small enough.
_TIGHTEST, _LOOSEST = 3e-3, 0.3


class GalerkinFields(GalerkinModel):
    """A `problem` near the real point `shift`, with some `seeds` (vectors, nodes) in its basis from the start."""

    def __init__(self, problem: FieldProblem, shift: float, seeds: np.ndarray) -> None:
        pencil, (at_shift, solutions, self._scales) = problem.pencil, problem.solved_at(shift)
        super().__init__(pencil, problem.solver, solutions, block=1)
        self._offset_terms = np.array([*(terms_of(term, solutions) for term in pencil), -problem.loads])
        self._is_supply = np.array([*(term.is_storage for term in pencil), True])
        self._clear(at_shift)
        self._project_loads()
        for seed in seeds:
            self._extend(seed[None])

    def _factors(self, s: np.ndarray) -> np.ndarray:
        """The symbols, and 1 for the loads."""
        symbols = symbols_at(self._pencil, s)
        return np.concatenate([symbols, np.ones_like(symbols[..., :1])], axis=-1)

    def _error(self, s: np.ndarray, weights: np.ndarray, rtol: float) -> np.ndarray:
        """The estimated error of the sum Re `weights` (points, loads) times Phi(`s`), from a solve to `rtol`."""
        factors = self._factors(s)
        in_basis = np.einsum("pk,pbl,pl->kb", factors[:, :-1], self._coordinates(s), weights).real
        of_offsets, parts = (factors.T @ weights).real, np.zeros((2, self._basis.shape[1]))
        supply, fluxes = parts
        for term, field, is_supply in zip(self._pencil, combinations(in_basis, self._basis), self._is_supply):
            parts[0 if is_supply else 1] += term.operator(field)
        by_part = np.array([self._is_supply, ~self._is_supply])[:, :, None] * of_offsets
        offset_terms = self._offset_terms.reshape(of_offsets.size, len(supply))
        add_combinations(by_part.reshape(2, -1), offset_terms, np.ones(2), parts)
        return self._solver.solve((supply + fluxes)[None], supply[None], rtol)

    def refine(self, s: np.ndarray, weights: np.ndarray, tolerance: float) -> bool:
        """Grow the basis until the error at any node, over the field's scale, is within the tolerance. Says if it is.

        The error is that of the sums Re `weights` (sums, points, loads) times Phi(`s`).
        """
        random, confirmed, excess = np.random.default_rng(0), 0, np.inf
        filters = inverse_changes(self._pencil, s, self._at_shift)
        for _ in range(_MOST_VECTORS):
            mix = random.normal(size=(len(filters), len(weights))) / len(filters) ** 0.5
            combined = np.einsum("fp,fpl->pl", filters, np.tensordot(mix, weights, 1))
            error = self._error(s, combined, float(np.clip(_LOOSEST / excess, _TIGHTEST, _LOOSEST)))
            excess = largest_size(self._comm, error / self._scales) / tolerance + 1e-300
            confirmed = confirmed + 1 if excess <= 1 else 0
            self._extend(error)
            if confirmed == _CONFIRMATIONS:
                return True
        return False

    def summed(self, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sums of `weights` (..., points, loads) times Phi(`s`), as complex coefficients for `nodal`."""
        return self._coefficients(weights, self._coordinates(s))
