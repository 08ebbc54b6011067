"""The steady tensors of a large picture of two phases, for many pairs of diffusivities.

The two-phase response holds for every contrast, and costs tens of solves with all their digits. A sweep covers a
narrow range of contrasts, for which a reduced model needs about ten rough ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..medium.groups import scalar_means
from ..phases import Phase
from ..pictures.corners import SEALED_CONTRAST
from ..solvers.plan import FACTORISED_VOXELS, Method
from .grid_problem import GridProblem
from .mixture import mixture
from .result import Result
from .solver import posed
from .voxel_problem import VoxelProblem


def swept_tensors(result: Result, sets: Sequence[Mapping[Any, Phase]]) -> np.ndarray | None:
    """`classical`, `limit`, `harmonic` and `arithmetic` for some `sets` of phases, (sets, 4, d, d). Collective.

    The sets differ from the result's phases only in their scalar diffusivities. Gives None unless the cell is a large
    picture of two conducting phases.
    """
    definition = result.definition
    if not sets or not definition or not definition.is_plain_grid or result.unknowns <= FACTORISED_VOXELS:
        return None
    tags, dim = list(definition.phases), len(result.size)
    if not len(tags) == len(result.constituents) == 2 or definition.edges == "open":
        return None
    pairs = [[phases[tag] for tag in tags] for phases in sets]
    D, tensors = np.array([[phase.diffusivity for phase in pair] for pair in pairs]), np.empty((len(sets), 4, dim, dim))
    # The corner rule parts the better conductor from a certain contrast on, so there are up to three geometries.
    geometries = np.sign(D[:, 0] - D[:, 1]) * (D.max(axis=1) >= SEALED_CONTRAST * D.min(axis=1))
    for members in (np.flatnonzero(geometries == geometry) for geometry in np.unique(geometries)):
        widest = members[np.abs(np.log(D[members, 0] / D[members, 1])).argmax()]
        problem = posed(replace(definition, phases=dict(zip(tags, pairs[widest])), reference_time=1.0))
        if not isinstance(problem, GridProblem) or problem.plans.classical.method is not Method.VOXELS:
            return None
        tensors[members, :2] = _steady_tensors(problem, D[members], D[widest])
    fractions = [result.fractions[tag] for tag in tags]
    for row, pair in zip(tensors, pairs):
        means = mixture(pair, fractions, scalar_means(pair, dim), has_holes=False)
        row[2:] = means["harmonic"], means["arithmetic"]
    return tensors


def _steady_tensors(problem: GridProblem, D: np.ndarray, own: np.ndarray) -> np.ndarray:
    """`classical` and `limit` for the pairs `D` (pairs, 2), on the geometry of a problem that has its `own` pair."""
    factors = D / own
    with VoxelProblem(problem.definition, problem.as_given, problem.plans).operators() as operators:
        classical = factors[:, 0, None, None] * operators.scaled(factors[:, 1] / factors[:, 0])
    return np.stack([classical, problem.two_phase_limits(D) if problem.orders_differ else classical], axis=1)
