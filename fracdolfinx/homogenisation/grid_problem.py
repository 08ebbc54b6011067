"""The cell problem on a grid of pixels with scalar D. It is that of the pixel mesh, but builds none."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.geometry import node_coordinates, owned_nodes
from ..backend.lattice import Lattice
from ..backend.linalg import Scope
from ..backend.parallel import one_blas_thread
from ..cells.pixels import PixelGrid
from ..medium.on_grid import GridMedium
from ..phases import Phase
from ..solvers.steady import relax
from .cell_problem import CellProblem
from .definition import CellDefinition
from .operators import CellOperators, Loading
from .voxel_operators import WEAKER, Corners, UniformSystem, VoxelFlux, VoxelSystem, relax_by_contrast
from .voxel_solver import VoxelSolver

MOST_CONTRAST = 1e10
"""Beyond this, only the general solver's exact residuals give the classical tensor, and there are no bounds."""
_TIGHT, _LOOSE = 1e-11, 1e-5
# Up to these numbers of pixels, a tight tolerance costs under a second.
_TIGHT_CLASSICAL, _TIGHT_BOUNDS = {2: math.inf, 3: 300_000}, 100_000
_LONGEST_TRANSFORM = 3000  # voxels; a dense transform costs as much for each voxel as the side is long
_EXACT_FIELDS = _FACTORISED = 30_000
# The curves' solves only propose vectors for a reduced basis, which makes up for their errors. So they may be rough.
_SLACK = 100


def is_limit_in_reach(phases: Sequence[Phase]) -> bool:
    """Whether the conducting `phases` of each lower order are alike enough to be made far weaker still."""
    lower_orders = sorted({phase.order for phase in phases})[:-1]
    groups = [[phase.diffusivity for phase in phases if phase.order == order] for order in lower_orders]
    return all(max(D) <= MOST_CONTRAST * WEAKER * min(D) for D in groups)


class GridProblem(CellProblem):
    """For a definition that `is_grid`."""

    def __init__(self, definition: CellDefinition) -> None:
        mesh_source = definition.mesh_source
        assert isinstance(mesh_source, PixelGrid)
        super().__init__(definition, mesh_source.comm, mesh_source.size)
        tags, members = list(definition.phases), list(definition.phases.values())
        self.pixels = mesh_source.shape
        self._solves = [0, 1]  # how many are done, of how many planned
        self.as_given = self.medium = GridMedium(mesh_source, members, mesh_source.phases(tags))
        sealed, self.sealed_pixels = mesh_source.sealed(tags, self.strengths(), self.edges == "wrap")
        if self.sealed_pixels:
            self.medium = GridMedium(mesh_source, members, sealed)
        self.options = replace(definition.options, patches=self.medium.patches, unlinked=self.medium.unlinked)
        conducting = self.as_given.diffusivities(self.as_given.present)
        self.is_bounded = conducting.max() <= MOST_CONTRAST * conducting[conducting > 0].min()
        # The caller's PETSc options are meant for the general solver.
        self.uses_voxel_solver = self.is_bounded and not (self.options.given or self.options.chosen("pc_type"))
        is_large_volume = len(self.pixels) == 3 and min(self.pixels) > 1 and math.prod(self.pixels) > _FACTORISED
        has_limit = not self.is_ranked or is_limit_in_reach([members[p] for p in self.medium.present])
        self.is_matrix_free = self.uses_voxel_solver and is_large_volume and has_limit
        self._corners = Corners(self.medium, wraps=self.edges == "wrap")

    def _ramp(self, axis: int) -> np.ndarray:
        """The coordinate along one axis, shaped to combine with an array of the owned nodes."""
        lattice, k = self.medium.lattice, len(self.pixels) - 1 - axis
        return lattice.along(k, self.medium.sides[k] * lattice.indices(k)[1:-1])

    @functools.cached_property
    def ramps(self) -> np.ndarray:
        """From the lattice."""
        return np.array([values.ravel() for values in np.broadcast_arrays(*map(self._ramp, range(len(self.pixels))))])

    def _prolongation(self, scope: Scope, held_axis: int | None) -> Any:
        lattice = Lattice(self.comm, self.pixels, corners=True, wraps=held_axis is None)
        free = _touched(lattice, lattice.sample(self.medium.grid(), self.medium.diffusivities(self.medium.present)) > 0)
        if held_axis is not None:
            axis = len(self.pixels) - 1 - held_axis
            free &= lattice.along(axis, lattice.indices(axis) % self.pixels[axis] > 0)
        points = lattice.points(free)
        columns = self._corners.of_array(lattice.numbers(points))
        moved = columns >= 0
        return scope.sparse(len(points), np.append(0, np.cumsum(moved)), columns[moved], np.ones(moved.sum()))

    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """The mesh has the same slabs, but numbers their nodes in its own way."""
        V, lattice = self.definition.space(), self.medium.lattice
        indices = np.rint(node_coordinates(V)[: owned_nodes(V), ::-1] / self.medium.sides).astype(int)
        strides = [math.prod(lattice.counts[axis + 1 :]) for axis in range(len(self.pixels))]
        return assign(dolfinx.fem.Function(V, name=name), values[indices @ strides - lattice.first * strides[0]])

    def flux(self, scope: Scope, medium: Any, members: Sequence[int]) -> Any:
        """Without a matrix, if it can be."""
        return VoxelFlux(medium, members) if self.is_matrix_free else super().flux(scope, medium, members)

    def solver(self, scope: Scope, operators: Sequence[Any], loading: Loading) -> Any:
        """Likewise."""
        if not self.is_matrix_free:
            return super().solver(scope, operators, loading)
        return VoxelSystem(scope, self.medium, operators, loading.held, self.options, _SLACK)

    def uniform_solver(self, scope: Scope, fluxes: Sequence[Any], loading: Loading) -> Any:
        """Likewise."""
        if not self.is_matrix_free:
            return super().uniform_solver(scope, fluxes, loading)
        if self.as_given.has_holes or max(self.pixels) > _LONGEST_TRANSFORM:
            return VoxelSystem(scope, self.medium, fluxes, loading.held, self.options)
        return UniformSystem(self.medium, loading.held)

    def relaxed(
        self, medium: Any, fluxes: Sequence[Any], loading: Loading, fields: np.ndarray, in_turn: bool
    ) -> np.ndarray:
        """Likewise."""
        if not self.is_matrix_free:
            return super().relaxed(medium, fluxes, loading, fields, in_turn)
        with Scope(self.comm) as scope:
            if not in_turn:
                return relax(VoxelSystem(scope, medium, fluxes, loading.held, self.options), fluxes, fields)
            fields = relax_by_contrast(scope, medium, fluxes, loading.held, fields, self.options)
        self._solve_share((1 + loading.axes[-1]) / len(self.pixels))
        return fields

    def field(self, t: float, axis: int) -> np.ndarray:
        """Only the assembled solver keeps the mass of a region that nothing holds."""
        problem = copy.copy(self)
        problem.is_matrix_free &= self.edges == "mirror" and not self.as_given.has_holes
        return CellProblem.field(problem, t, axis)

    def _solve_share(self, done: float) -> None:
        """Report on the solve under way, as one of those that were planned."""
        self.report((self._solves[0] + done) / self._solves[1])

    def _solved(
        self,
        medium: GridMedium,
        corners: bool,
        rtol: float,
        fields: dict | None = None,
        axes: Sequence[int] = (0, 1, 2),
        D: np.ndarray | None = None,
    ) -> np.ndarray:
        with Scope(self.comm) as scope, one_blas_thread():
            is_own, wraps = D is None, self.edges == "wrap"
            D = medium.diffusivities(medium.present) if D is None else D
            solver = VoxelSolver(scope, medium.grid(), D, medium.sides, corners, wraps, self.options)
            if is_own and corners and medium is self.medium:
                self.unknowns = solver.unknowns
            tensor = solver.solve(rtol, fields, axes, self._solve_share)
        self._solves[0] = min(self._solves[0] + 1, self._solves[1] - 1)
        return tensor

    def steady(
        self, D: np.ndarray | None = None, fields: dict | None = None, axes: Sequence[int] = (0, 1, 2)
    ) -> np.ndarray:
        """The classical tensor by the voxel solver, perhaps for another `D` of each phase."""
        is_small = math.prod(self.pixels) <= _TIGHT_CLASSICAL[len(self.pixels)]
        return self._solved(self.medium, True, min(_TIGHT, self.rtol) if is_small else self.rtol, fields, axes, D)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """The classical one comes from the voxel solver, with unknowns at the corners."""
        if not self.uses_voxel_solver:
            return super().steady_tensors(operators)
        self._solves = [0, 1 + self.is_ranked]
        classical = self.steady()
        # A load along a blocked axis leaves no gradient in any phase.
        limit = np.where(np.diag(classical) > 0, self._limit(operators), 0) if self.is_ranked else classical
        return {"classical": classical, "limit": limit}

    def _limit(self, operators: CellOperators) -> np.ndarray:
        """Two phases without holes need only the tensor of that of higher order alone, which is its mean gradient."""
        medium = self.medium
        if len(medium.present) > 2 or medium.has_holes or math.prod(self.pixels) <= _FACTORISED:
            return operators.steady_states(["limit"])["limit"][0]
        lower, higher = sorted(medium.present, key=lambda p: medium.phases[p].order)
        alone = self.steady(1.0 * (np.arange(len(medium.phases)) == higher))
        return medium.phases[higher].diffusivity * alone + medium.phases[lower].diffusivity * (
            np.eye(medium.dim) - alone
        )

    def bounds(self, classical: np.ndarray) -> np.ndarray:
        """The lower and the upper bound on the exact tensor of the pixels as given, (2, d, d)."""
        rtol = _TIGHT if math.prod(self.pixels) <= _TIGHT_BOUNDS else min(_LOOSE, 10 * self.rtol)
        self._solves = [0, 1 + bool(self.sealed_pixels)]
        # An unfinished solve is too high, which only a lower bound must allow for.
        lower = self._solved(self.as_given, False, rtol) * (1 - rtol)
        return np.array([lower, self._solved(self.as_given, True, rtol) if self.sealed_pixels else classical])

    def _steady_values(self, names: Sequence[str], axes: Sequence[int]) -> dict[str, Any]:
        # The voxel solver's tolerance is on the energy, so its field has only half as many digits.
        is_general = not self.uses_voxel_solver or math.prod(self.pixels) <= _EXACT_FIELDS
        general = [name for name in names if is_general or (name == "limit" and self.is_ranked)]
        found = super()._steady_values(general, axes) if general else {}
        if len(general) < len(names):
            fields: dict[int, np.ndarray] = {}
            self.steady(None, fields, axes)
            for axis in fields:
                fields[axis] = self._corners.unfolded(fields[axis])
                nodal = fields[axis].reshape([count - 2 for count in self.medium.lattice.shape])
                nodal += self._ramp(axis)
            found = dict.fromkeys(names, fields) | found
        return found


def _touched(lattice: Lattice, conducts: np.ndarray) -> np.ndarray:
    """Which corners belong to a conducting pixel. It overwrites `conducts`."""
    flat = conducts.ravel()
    for stride in lattice.strides:
        flat[stride:] = flat[stride:] | flat[:-stride]
    return flat.reshape(conducts.shape)
