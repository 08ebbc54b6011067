"""The response of two flux operators K_1 and K_2 that each conduct alone, by projection on a rational Krylov space.

The basis starts from the steady fields at the two infinite contrasts. It grows by (K_1 + r K_2)^-1 K_2 times its latest
vectors, at a moderate contrast r either way in turn. The error of a projected energy is the square of the field's, so
the solves need only half the digits, and fewer still as the response settles. That takes a third of the multigrid
cycles of `lanczos`, which in return stores no basis.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ..backend.linalg import Operator
from ..kernels.kernel import Power
from ..mathematics.response import Response, from_energies
from .galerkin import GalerkinModel
from .linear import Solver
from .long_rows import combinations
from .pencil import Term

MOST_STEPS = 40
"""The number of solves for each load after which it gives up. At a slower pace, the change hides the error."""
_CONTRASTS = (1 / 8, 8.0)
_SETTLED = 1e-7  # the relative change of the response in one solve at each contrast
_FIELD_ERROR = 2e-5  # what a solve may leave in the field, in the norm of the energy


def projected_response(
    new_solver: Callable[[], Solver], first: Operator, second: Operator, limits: np.ndarray
) -> Response | None:
    """The response, or None if it does not settle. Collective.

    `new_solver` makes a solver for the two operators. `limits` (2, loads, nodes) are the steady fields when the one or
    the other is infinitely stronger, scaled to a unit volume.
    """
    solvers = {contrast: new_solver() for contrast in _CONTRASTS}
    for contrast, solver in solvers.items():
        solver.factorise([1.0, contrast])
    basis = _ResponseModel(solver, first, second, limits[0])
    loads = basis.extend(limits[1] - limits[0])
    responses, change = [basis.response()], 1.0
    for contrast in itertools.islice(itertools.cycle(_CONTRASTS), MOST_STEPS):
        if not len(loads):
            return responses[-1]
        # Solving only for what the basis lacks gains a digit.
        residuals = basis.residuals(loads, contrast)
        loads = basis.extend(solvers[contrast].solve(residuals, rtol=_FIELD_ERROR / max(change, _SETTLED) ** 0.5))
        responses = [*responses[-len(solvers) :], basis.response()]
        change = min(responses[-1].change_from(responses[0]), 1.0)
        if change <= _SETTLED and len(responses) > len(solvers):
            return responses[-1]
    return None


class _ResponseModel(GalerkinModel):
    """The pencil K_1 + s K_2, for the corrections to some `fields` that meet the constraints."""

    _negligible, _independent = 1e-18, 1e-8

    def __init__(self, solver: Solver, first: Operator, second: Operator, fields: np.ndarray) -> None:
        super().__init__([Term(Power(0.0), first), Term(Power(1.0), second)], solver, fields, block=len(fields))
        self._offset_terms = self._applied(fields).copy()
        self._of_fields = self._products(self._offset_terms, fields)
        self._clear(np.ones(2))
        self._project_loads()

    def extend(self, vectors: np.ndarray) -> np.ndarray:
        """Add some corrections, with unit energy and as far as they are independent. Gives K_2 times those."""
        applied, mix = self._extend(vectors)
        return combinations(mix, applied[1])

    def residuals(self, loads: np.ndarray, contrast: float) -> np.ndarray:
        """What the basis leaves, at a `contrast`, of the `loads` that `extend` gave last."""
        factors, frame = np.array([1.0, contrast]), self._frame
        known = frame @ np.linalg.solve(self._matrices(factors), frame.T @ self._gram[1, :, -len(loads) :])
        by_first, by_second = self._applied(combinations(known.T, self._basis))
        return loads - by_first - contrast * by_second

    def response(self) -> Response:
        """The response within the basis."""
        couplings, count = self._frame.T @ self._loads, self._frame.shape[1]
        energies = np.block([[self._of_fields, couplings.mT], [couplings, self._small]])
        steady = np.vstack([np.eye(len(self._offsets)), -couplings.sum(axis=0)])
        sizes = np.linalg.cholesky(steady.T @ energies.sum(axis=0) @ steady).T
        whole = np.hstack([steady @ np.linalg.inv(sizes), np.eye(len(steady), count, -len(sizes))])
        return from_energies(whole.T @ energies[1] @ whole, sizes)
