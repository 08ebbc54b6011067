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
from ..backend.parallel import total
from ..mathematics.response import Response, from_energies
from .lanczos import orthonormal, with_images
from .linear import Solver
from .long_rows import combinations, inner_products

MOST_STEPS = 40
"""The number of solves for each load after which it gives up. At a slower pace, the change hides the error."""
_CONTRASTS = (1 / 8, 8.0)
_SETTLED = 1e-7  # the relative change of the response in one solve at each contrast
_FIELD_ERROR = 2e-5  # what a solve may leave in the field, in the norm of the energy
_INDEPENDENT = 1e-8  # the least energy of a combination of unit vectors that is kept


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
    basis = _Basis(solver, first, second, limits[0])
    loads = basis.extend(limits[1] - limits[0])
    responses, change = [basis.response()], 1.0
    for contrast in itertools.islice(itertools.cycle(_CONTRASTS), MOST_STEPS):
        if not len(loads):
            return responses[-1]
        # Solving only for what the basis lacks gains a digit.
        _, by_first, by_second = with_images(basis.known_part(len(loads), contrast), first, second)
        residuals = loads - by_first - contrast * by_second
        loads = basis.extend(solvers[contrast].solve(residuals, rtol=_FIELD_ERROR / max(change, _SETTLED) ** 0.5))
        responses = [*responses[-len(solvers) :], basis.response()]
        change = min(responses[-1].change_from(responses[0]), 1.0)
        if change <= _SETTLED and len(responses) > len(solvers):
            return responses[-1]
    return None


class _Basis:
    """Some `fields` that meet the constraints, then their corrections; and both operators' energies among them all."""

    def __init__(self, solver: Solver, first: Operator, second: Operator, fields: np.ndarray) -> None:
        self._solver, self._operators, self._loads = solver, (first, second), len(fields)
        # Rows that are never filled take no memory.
        self._rows = np.empty(((MOST_STEPS + 2) * len(fields), fields.shape[1]))
        self._energies = np.zeros((2, 0, 0))
        self._add(with_images(fields, first, second))

    def _add(self, block: np.ndarray) -> None:
        old, added = self._energies.shape[1], block.shape[1]
        self._rows[old : old + added] = block[0]
        rows = total(self._solver.comm, inner_products(block[1:], self._rows[: old + added]))
        self._energies = np.pad(self._energies, ((0, 0), (0, added), (0, added)))
        self._energies[:, old:], self._energies[:, :, old:] = rows, rows.mT

    def extend(self, vectors: np.ndarray) -> np.ndarray:
        """Add some corrections, with unit energy and as far as they are independent. Gives K_2 times those."""
        block = orthonormal(self._solver, with_images(vectors, *self._operators))[0]
        self._add(block)
        return block[2]

    def _frame(self, contrast: float) -> np.ndarray:
        """Combinations of the corrections that are orthonormal at a contrast, as columns over all the rows."""
        energy = self._energies[0] + contrast * self._energies[1]
        values, vectors = np.linalg.eigh(energy[self._loads :, self._loads :])
        keep = values > _INDEPENDENT
        return np.pad(vectors[:, keep] / np.sqrt(values[keep]), ((self._loads, 0), (0, 0)))

    def known_part(self, count: int, contrast: float) -> np.ndarray:
        """What the basis already holds of the solutions for K_2 times its last `count` vectors."""
        frame = self._frame(contrast)
        return combinations(self._energies[1, -count:] @ frame @ frame.T, self._rows[: len(frame)])

    def response(self) -> Response:
        """The response within the basis."""
        both, frame = self._energies.sum(axis=0), self._frame(1.0)
        steady = np.eye(len(both), self._loads) - frame @ frame.T @ both[:, : self._loads]
        sizes = np.linalg.cholesky(steady.T @ both @ steady).T
        whole = np.hstack([steady @ np.linalg.inv(sizes), frame])
        return from_energies(whole.T @ self._energies[1] @ whole, sizes)
