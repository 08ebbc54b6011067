"""Steady states: of one flux operator, and of several whose strengths are infinitely far apart.

A steady field u = g + P w has the least energy u^T K u, so P^T K u = 0. At long times the operator is
K_1 + e K_2 + e^2 K_3 + ... with e going to 0, since a phase of lower order carries ever less flux. In that limit
u first minimises the energy of K_1. That leaves free one constant in each connected region of K_1 that nothing
holds, and those constants then minimise the energy of K_2, and so on. No time enters, only the ranking.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..backend.flux import Flux
from ..backend.linalg import Operator, Scope
from ..backend.parallel import total
from ..errors import ConvergenceError
from .linear import LinearSolver, Solver
from .options import SolverOptions
from .plan import Use

BLOCKED_ENERGY = 1e-20
"""An energy below this share of that of the ramps is a rounding error: no path crosses the cell."""
_BELOW_NOISE = 1e-4 * BLOCKED_ENERGY
_ROUGHNESS = 1e-4  # stands in for the energy of the ramps where that is zero, as a share of the energy of noise
_SETTLED = 1e-10  # the gain of a solve, as a share of the energy
# Of each iterative solve in turn. The second usually only confirms the first, and so may be rough.
_TOLERANCES = (1e-6, 1e-1, *[1e-3] * 30)


def solve_steady(solver: Solver, fluxes: Sequence[Operator], fields: np.ndarray, factors: Any = 1.0) -> np.ndarray:
    """Bring the rows of `fields` to the steady state of the sum of `factors` times `fluxes`, within the constraints.

    Solves are repeated on the exact residual until the energy stops falling.
    """
    solver.factorise(factors := factors * np.ones(len(fluxes)))
    floor = None
    for rtol in _TOLERANCES:
        residuals = np.array([sum(f * flux(field) for f, flux in zip(factors, fluxes)) for field in fields])
        changes = solver.solve(residuals, rtol=rtol)
        energy, gain = np.abs(total(solver.comm, [np.vecdot(fields, residuals), np.vecdot(changes, residuals)]))
        fields = fields - changes
        if floor is None:
            floor = _BELOW_NOISE * max(energy.max(), _ROUGHNESS * _roughest(solver, fluxes, fields))
        if np.all(gain <= _SETTLED * energy + floor):
            return fields
    raise ConvergenceError(
        "The steady solve did not converge: the contrast between the phases is beyond double precision. "
        "Give the poorest conductor D = 0, or lower the contrast to 1e12."
    )


def _roughest(solver: Solver, fluxes: Sequence[Operator], fields: np.ndarray) -> float:
    """The energy that the fields would have if they were noise. It scales their rounding errors."""
    return float(total(solver.comm, sum((fields**2 @ flux.diagonal).max() for flux in fluxes)))


def solve_steady_in_turn(
    scope: Scope, fluxes: Sequence[Flux], prolongation: PETSc.Mat, fields: np.ndarray, options: SolverOptions
) -> np.ndarray:
    """The steady state when each of `fluxes` is infinitely stronger than the next.

    Each settles first, and leaves to the next only a constant in each of its free regions. A node that
    it does not touch is such a region.
    """
    for flux in fluxes:
        solver = LinearSolver(scope, [flux], prolongation, options, Use.STEADY)
        fields = solve_steady(solver, [flux], fields)
        if flux is not fluxes[-1]:
            prolongation = solver.regions.indicators(prolongation).matrix
    return fields
