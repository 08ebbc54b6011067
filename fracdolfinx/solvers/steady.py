"""Steady states: of one flux operator, and of several whose strengths are infinitely far apart."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Flux, Scope
from ..backend.parallel import total
from ..errors import ConvergenceError
from .linear import LinearSolver
from .options import SolverOptions

NOISE = 1e-22
"""Energies below this fraction of the unrelaxed one are rounding errors."""


def relax(solver: LinearSolver, fluxes: Sequence[Flux], fields: np.ndarray) -> np.ndarray:
    """Bring the rows of `fields` to the steady state of the summed `fluxes`, within the constraints.

    Solves are repeated on the exact residual until the energy stops falling.
    """
    solver.factorise(np.ones(len(fluxes)))
    unrelaxed = None
    for rtol in (1e-6, 1e-1, *[1e-3] * 30):
        residuals = np.array([sum(flux(field) for flux in fluxes) for field in fields])
        changes = solver.solve(residuals, rtol=rtol)
        products = [np.vecdot(fields, residuals), np.vecdot(changes, residuals)]
        energy, gain = np.abs(total(solver.comm, products))
        fields = fields - changes
        if unrelaxed is None:
            unrelaxed = energy.max()
            floor = NOISE * 1e-2 * max(unrelaxed, 1e-4 * _roughest(solver, fluxes, fields))
        if np.all(gain <= 1e-10 * energy + floor):
            return fields
    raise ConvergenceError(
        "The steady solve did not converge: the contrast between the phases is beyond double precision. "
        "Give the poorest conductor D = 0, or lower the contrast to 1e12."
    )


def _roughest(solver: LinearSolver, fluxes: Sequence[Flux], fields: np.ndarray) -> float:
    """The energy that the fields would have if they were noise. It scales their rounding errors."""
    return float(total(solver.comm, sum((fields**2 @ flux.diagonal).max() for flux in fluxes)))


def relax_in_turn(
    scope: Scope, fluxes: Sequence[Flux], prolongation: PETSc.Mat, fields: np.ndarray, options: SolverOptions
) -> np.ndarray:
    """The steady state when each of `fluxes` is infinitely stronger than the next.

    Each settles first, and leaves to the next only a constant in each of its free regions. A node that
    it does not touch is such a region.
    """
    for flux in fluxes:
        solver = LinearSolver(scope, [flux], prolongation, options, brief=True)
        fields = relax(solver, [flux], fields)
        if flux is not fluxes[-1]:
            prolongation = solver.regions.indicators(prolongation).matrix
    return fields
