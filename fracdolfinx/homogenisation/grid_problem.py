"""The cell problem on a grid of pixels. It is that of the pixel mesh, but builds none."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.geometry import node_coordinates, owned_nodes
from ..backend.linalg import Scope
from ..backend.parallel import one_blas_thread, total
from ..cells.pixels import PixelGrid
from ..solvers.plan import FACTORISED_VOXELS, Method
from ..voxels.lattice import Lattice
from ..voxels.links import along_axes, centre_links
from ..voxels.medium import GridMedium
from ..voxels.operators import Corners
from ..voxels.solver import BLOCKED, VoxelSolver
from ..voxels.tensors import TensorFlux, TensorSystem
from ..voxels.window import windowed_tensor
from .cell_problem import CellProblem
from .definition import CellDefinition
from .grid_plans import GridPlans
from .operators import CellOperators

_TIGHT, _LOOSE, _WINDOWED = 1e-11, 1e-5, 1e-8
# Up to these numbers of pixels, a tight tolerance costs under a second.
_TIGHT_CLASSICAL, _TIGHT_BOUNDS = {2: math.inf, 3: 300_000}, 100_000
_EXACT_FIELDS = 30_000
_KEPT_FIELDS = 3_000_000  # pixels, up to which the classical fields are kept for the upper bound to start from


class GridProblem(CellProblem):
    """For a definition that `is_grid`, with its medium `as_given`. Its limit and its curves take assembled matrices."""

    def __init__(self, definition: CellDefinition, as_given: GridMedium, plans: GridPlans) -> None:
        mesh_source = definition.mesh_source
        assert isinstance(mesh_source, PixelGrid)
        super().__init__(definition, mesh_source.comm, mesh_source.size)
        tags, members = list(definition.phases), list(definition.phases.values())
        self.pixels, self.plans = mesh_source.shape, plans
        self.as_given = self.medium = as_given
        sealed, self.sealed_pixels = mesh_source.sealed(tags, self.strengths(), self.edges == "wrap")
        if self.sealed_pixels:
            self.medium = GridMedium(mesh_source, members, sealed, as_given)
        self._kept_fields: dict[int, np.ndarray] | None = None
        self._corners = Corners(self.medium, wraps=self.edges == "wrap")

    def _ramp(self, axis: int) -> np.ndarray:
        """The coordinate along one axis, shaped to combine with an array of the owned nodes."""
        lattice, k = self.medium.lattice, len(self.pixels) - 1 - axis
        return lattice.along(k, self.medium.sides[k] * lattice.indices(k)[1:-1])

    @functools.cached_property
    def ramps(self) -> np.ndarray:
        """The coordinates of this rank's corners of the lattice, (d, nodes)."""
        return np.array([values.ravel() for values in np.broadcast_arrays(*map(self._ramp, range(len(self.pixels))))])

    def _prolongation(self, scope: Scope, dirichlet_axis: int | None, faces: int = 2) -> Any:
        lattice = Lattice(self.comm, self.pixels, corners=True, wraps=dirichlet_axis is None)
        free = _touched(lattice, lattice.sample(self.medium.rows(), self.medium.is_in(self.medium.present)))
        if dirichlet_axis is not None:
            axis = len(self.pixels) - 1 - dirichlet_axis
            free &= lattice.along(axis, ~np.isin(lattice.indices(axis), [0, self.pixels[axis]][:faces]))
        points = lattice.points(free)
        return scope.selection(len(points), self._corners.of_array(lattice.numbers(points)))

    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """The mesh has the same slabs, but numbers their nodes in its own way."""
        V, lattice = self.definition.space(), self.medium.lattice
        indices = np.rint(node_coordinates(V)[: owned_nodes(V), ::-1] / self.medium.sides).astype(int)
        strides = [math.prod(lattice.counts[axis + 1 :]) for axis in range(len(self.pixels))]
        return assign(dolfinx.fem.Function(V, name=name), values[indices @ strides - lattice.first * strides[0]])

    def solver_notes(self) -> list[str]:
        """What the caller's options have replaced. The assembled solver does not know of the default for voxels."""
        return [self.plans.classical.note] if self.plans.classical.note else super().solver_notes()

    @property
    def _has_own_upper_bound(self) -> bool:
        """Whether the classical tensor is no bound, or may let flux through the contacts between holes."""
        grid = self.definition.mesh_source
        assert isinstance(grid, PixelGrid)
        return bool(self.sealed_pixels) or (self.as_given.has_holes and not grid.seal)

    def solve_count(self, with_bounds: bool) -> int:
        """How many long solves the steady tensors take, and perhaps the bounds."""
        return 1 + self.orders_differ + with_bounds * (1 + self._has_own_upper_bound)

    def _solved(
        self,
        medium: GridMedium,
        corners: bool,
        rtol: float,
        fields: dict | None = None,
        axes: Sequence[int] = (0, 1, 2),
        D: np.ndarray | None = None,
        split: bool = False,
    ) -> np.ndarray:
        with Scope(self.comm) as scope, one_blas_thread():
            is_own, wraps = D is None, self.edges == "wrap"
            D = medium.diffusivities(medium.present) if D is None else D
            solver = VoxelSolver(scope, medium.rows(), D, medium.sides, corners, wraps, self.options, split)
            if is_own and corners and medium is self.medium and not split:
                self.unknowns = solver.unknowns
            tensor = solver.solve(rtol, fields, axes, self.progress.report)
        self.progress.finish()
        return tensor

    def steady(
        self, D: np.ndarray | None = None, fields: dict | None = None, axes: Sequence[int] = (0, 1, 2)
    ) -> np.ndarray:
        """The classical tensor by the voxel solver, perhaps for another `D` of each phase."""
        is_small = math.prod(self.pixels) <= _TIGHT_CLASSICAL[len(self.pixels)]
        rtol = min(_TIGHT, self.rtol) if is_small else self.rtol
        if self.medium.has_tensors:
            return self._with_tensors(rtol, fields, axes)
        return self._solved(self.medium, True, rtol, fields, axes, D)

    def _with_tensors(self, rtol: float, fields: dict | None, axes: Sequence[int]) -> np.ndarray:
        """As `_solved`, for a medium that has tensors."""
        medium, dim, wraps = self.medium, len(self.pixels), self.edges == "wrap"
        kept: dict = {}
        flux, tensor = TensorFlux(medium, medium.present), np.zeros((dim, dim))
        shape = [count - 2 for count in medium.lattice.shape]
        with Scope(self.comm) as scope, one_blas_thread():
            system = TensorSystem(scope, medium, [flux], None if wraps else axes[0], self.options)
            system.factorise([1.0])
            self.unknowns = system.unknowns
            for axis in (axis for axis in axes if axis < dim):
                if not wraps and axis != axes[0]:
                    system.fix_across(axis)
                ramp = np.broadcast_to(self._ramp(axis), shape).ravel()
                kept = (kept if wraps else {}) | {axis: system.steady_state(ramp, rtol)}
                outflow = flux(kept[axis])
                for other, field in kept.items():
                    tensor[axis, other] = tensor[other, axis] = total(self.comm, field @ outflow) / self.volume
                if fields is not None:
                    fields[axis] = self._corners.at_points(kept[axis] - ramp)
                self.progress.report((axis + 1) / dim)
        self.progress.finish()
        is_open = np.diag(tensor) > BLOCKED * min(np.diag(mean[0]).min() for mean in medium.means.values())
        return tensor * np.outer(is_open, is_open)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """The classical one comes from the voxel solver, with unknowns at the corners."""
        if self.plans.classical.method is not Method.VOXELS:
            return super().steady_tensors(operators)
        is_start = self._has_own_upper_bound and math.prod(self.pixels) <= _KEPT_FIELDS
        self._kept_fields = {} if self.edges == "open" or is_start else None
        classical = self.steady(None, self._kept_fields)
        # A load along a blocked axis leaves no gradient in any phase.
        limit = np.where(np.diag(classical) > 0, self._limit(operators), 0) if self.orders_differ else classical
        return {"classical": classical, "limit": limit}

    def _limit(self, operators: CellOperators) -> np.ndarray:
        medium = self.medium
        is_small = math.prod(self.pixels) <= FACTORISED_VOXELS
        if len(medium.present) > 2 or medium.has_holes or not medium.is_plain or is_small:
            limit = operators.steady_states(["limit"])["limit"][0]
            self.progress.finish()
            return limit
        return self.two_phase_limits(medium.diffusivities(medium.present)[None])[0]

    def two_phase_limits(self, D: np.ndarray) -> np.ndarray:
        """The limits of two phases without holes, for some diffusivities `D` (sets, phases), as (sets, d, d).

        They need only the tensor of the phase of higher order alone, which is its mean gradient.
        """
        medium = self.medium
        lower, higher = sorted(medium.present, key=lambda p: medium.phases[p].order)
        alone = self.steady(1.0 * (np.arange(len(medium.phases)) == higher))
        return D[:, higher, None, None] * alone + D[:, lower, None, None] * (np.eye(medium.dim) - alone)

    def bounds(self, classical: np.ndarray) -> np.ndarray:
        """The lower and the upper bound on the exact tensor of the pixels as given, (2, d, d)."""
        rtol = _TIGHT if math.prod(self.pixels) <= _TIGHT_BOUNDS else min(_LOOSE, 10 * self.rtol)
        # An unfinished solve is too high, which only a lower bound must allow for.
        lower = self._solved(self.as_given, False, rtol) * (1 - rtol)
        if not self._has_own_upper_bound:
            return np.array([lower, classical])
        start, self._kept_fields = self._kept_fields, None
        return np.array([lower, self._solved(self.as_given, True, rtol, start, split=self.as_given.has_holes)])

    def open_tensors(self, with_centres: bool) -> list[np.ndarray]:
        """The full tensor within the picture, from the mirrored fields at the corners; and perhaps from the centres."""
        medium, dim = self.medium, len(self.pixels)
        if (fields := self._kept_fields) is None:
            fields = dict(enumerate(self.steady_values(["classical"], range(dim))["classical"] - self.ramps))
        found = [windowed_tensor(medium, medium.lattice, medium.links(medium.present), fields)]
        self._kept_fields, fields = None, {}
        if with_centres:
            medium, lattice = self.as_given, Lattice(self.comm, self.pixels, corners=False, wraps=False)
            self._solved(medium, False, _WINDOWED, fields)
            D = lattice.sample(medium.rows(), medium.diffusivities(medium.present))
            found.append(windowed_tensor(medium, lattice, along_axes(centre_links(lattice, D, medium.sides)), fields))
        return found

    def _steady_values(self, names: Sequence[str], axes: Sequence[int]) -> dict[str, Any]:
        # The voxel solver's tolerance is on the energy, so its field has only half as many digits.
        is_general = self.plans.classical.method is not Method.VOXELS or math.prod(self.pixels) <= _EXACT_FIELDS
        general = [name for name in names if is_general or (name == "limit" and self.orders_differ)]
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
