"""What a cell of two conducting phases does for any two scalar diffusivities."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.linalg import Operator, Scope
from ..backend.memory import available
from ..backend.parallel import largest, one_blas_thread, total
from ..cells.pixels import PixelGrid
from ..mathematics.response import Response, combined
from ..phases import Phase, is_hole
from ..pictures.corners import SEALED_CONTRAST
from ..pictures.tags import Tag
from ..solvers.lanczos import two_phase_response
from ..solvers.projected_response import MOST_STEPS, projected_response
from ..solvers.steady import solve_steady
from .cell_problem import CellProblem
from .operators import Loading
from .voxel_problem import VoxelProblem

REGIMES = ("first", "alike", "second")
"""Which phase conducts so much better that the corner rule parts it."""
_POLISH = 1e-5
_FILLED = 1e-9  # how near to the identity the tensor of a cell without holes is, for D = 1
_WELL_CONNECTED = 1e-3  # the least that each phase must conduct alone for the projection
_PROJECTED_RTOL = 1e-6  # the tightest tolerance that it serves
_WORKING_FIELDS = 50  # what the projection and its two multigrids hold beside the basis, in fields for each load


@dataclass(frozen=True, eq=False)
class TwoPhase:
    """The `response` of the phases `tags`, on the geometry that the corner rule leaves in the `regimes`.

    Attributes:
        gradients: The mean gradient in each phase at long times, for each phase as that of higher order:
            (higher, phase, d, d).
    """

    tags: Sequence[Tag]
    response: Response
    gradients: np.ndarray
    regimes: Sequence[str]

    def serves(self, diffusivities: Sequence[float]) -> bool:
        """Whether these diffusivities would be solved on the same geometry."""
        first, second = (np.trace(D * np.eye(self.gradients.shape[-1])) for D in diffusivities)
        if max(first, second) < SEALED_CONTRAST * min(first, second):
            return "alike" in self.regimes
        return ("first" if first > second else "second") in self.regimes

    def limit(self, phases: Sequence[Phase]) -> np.ndarray:
        """The long-time mean of D grad u, where the orders differ."""
        higher = int(phases[1].order > phases[0].order)
        return np.tensordot([phase.diffusivity for phase in phases], self.gradients[higher], 1)


def solve_two_phase(problem: CellProblem) -> TwoPhase:
    """The response of a problem that has two conducting phases with scalar D. Collective."""
    pair, dim = problem.as_given.present, problem.medium.dim
    medium, ramps = problem.medium.with_unit_phases(), problem.ramps / np.sqrt(problem.volume)
    parts, gradients = [], np.zeros((2, 2, dim, dim))
    with Scope(problem.comm) as scope, one_blas_thread():
        fluxes = [problem.flux(scope, medium, [p]) for p in pair]
        for loading in problem.loadings(scope):
            response, found = _along(problem, medium, fluxes, loading, ramps[loading.axes])
            parts.append((loading.axes, response))
            gradients[loading.block] = found
            problem.progress.report((1 + loading.axes[-1]) / dim)
    tags = list(problem.definition.phases)
    return TwoPhase([tags[p] for p in pair], combined(parts, dim), gradients, _regimes(problem))


def _along(
    problem: CellProblem, medium: Any, fluxes: Sequence[Operator], loading: Loading, start: np.ndarray
) -> tuple[Response, np.ndarray]:
    """The response for one group of axes, and its block of the `gradients`."""

    def products(rows: np.ndarray, flux: Operator, fields: np.ndarray) -> np.ndarray:
        return total(problem.comm, rows @ np.array([flux(field) for field in fields]).T)

    identity, in_lower, alone, limits = np.eye(len(start)), [], [], []
    is_filled = np.abs(sum(products(start, flux, start) for flux in fluxes) - identity).max() < _FILLED
    for higher, lower in () if is_filled else (fluxes, fluxes[::-1]):
        limits.append(fields := problem.steady_state(medium, [higher, lower], loading, start, in_turn=True))
        in_lower.append(products(start, lower, fields))
        alone.append(np.linalg.eigvalsh(products(fields, higher, fields))[0])
    least_share = min(alone, default=0.0) if isinstance(problem, VoxelProblem) else 0.0
    response = None
    if _suits_projection(problem, start, least_share):
        with Scope(problem.comm) as scope:
            new_solver = functools.partial(problem.uniform_solver, scope, fluxes, loading)
            response = projected_response(new_solver, fluxes[0], fluxes[1], np.array(limits))
    response = response or _by_lanczos(problem, fluxes, loading, start, least_share)
    # Without holes, the two mean gradients add up to the applied one.
    in_lower = list(identity - response.alone) if is_filled else in_lower
    return response, np.array([[response.alone[0], in_lower[0]], [in_lower[1], response.alone[1]]])


def _suits_projection(problem: CellProblem, start: np.ndarray, least_share: float) -> bool:
    """Whether each phase conducts well alone, the tolerance is not tighter than usual, and a basis fits in memory."""
    if least_share < _WELL_CONNECTED or problem.rtol < _PROJECTED_RTOL:
        return False
    need = largest(problem.comm, start.nbytes) * (MOST_STEPS + _WORKING_FIELDS)
    return need <= available(problem.comm)


def _by_lanczos(
    problem: CellProblem, fluxes: Sequence[Operator], loading: Loading, start: np.ndarray, least_share: float
) -> Response:
    with Scope(problem.comm) as scope:
        solver = problem.uniform_solver(scope, fluxes, loading)
        fields = solve_steady(solver, fluxes, start)
        # An error of these fields enters the response to first order, and may pass for a path in a phase.
        fields -= solver.solve(np.array([sum(flux(field) for flux in fluxes) for field in fields]), rtol=_POLISH)
        return two_phase_response(solver, fluxes[0], fluxes[1], fields, least_share)


def _regimes(problem: CellProblem) -> list[str]:
    """Those in which the corner rule does what it has done in this problem."""
    grid, phases = problem.definition.mesh_source, problem.definition.phases
    if not isinstance(grid, PixelGrid):
        return list(REGIMES)
    tags, wrap, apart = list(phases), problem.edges == "wrap", 10.0 * SEALED_CONTRAST
    solved = grid.sealed(tags, problem.strengths(), wrap)[0]
    regimes = []
    for name, pair in zip(REGIMES, ([apart, 1.0], [1.0, 1.0], [1.0, apart])):
        strengths = np.array([0.0 if is_hole(phase) else max(pair) for phase in phases.values()])
        strengths[problem.as_given.present] = pair
        if not grid.sealed(tags, strengths, wrap)[0].differences(solved):
            regimes.append(name)
    return regimes
