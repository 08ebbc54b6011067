"""The cell problem on a grid of pixels with scalar D. It is that of the pixel mesh, but builds none."""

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
from .cell_problem import CellProblem
from .definition import CellDefinition
from .operators import CellOperators
from .voxel_solver import VoxelSolver, touched

MOST_CONTRAST = 1e10
"""Beyond this, only the general solver's exact residuals give the classical tensor, and there are no bounds."""
_TIGHT, _LOOSE = 1e-11, 1e-5
# Up to these numbers of pixels, a tight tolerance costs under a second.
_TIGHT_CLASSICAL, _TIGHT_BOUNDS = {2: math.inf, 3: 300_000}, 100_000
_EXACT_FIELDS = 30_000


class GridProblem(CellProblem):
    """For a definition that `is_grid`."""

    def __init__(self, definition: CellDefinition) -> None:
        mesh_source = definition.mesh_source
        assert isinstance(mesh_source, PixelGrid)
        super().__init__(definition, mesh_source.comm, mesh_source.size)
        tags, members = list(definition.phases), list(definition.phases.values())
        self.pixels = mesh_source.shape
        self.as_given = self.medium = GridMedium(mesh_source, members, mesh_source.phases(tags))
        sealed, self.sealed_pixels = mesh_source.sealed(tags, self.strengths(), self.edges == "wrap")
        if self.sealed_pixels:
            self.medium = GridMedium(mesh_source, members, sealed)
        self.options = replace(definition.options, patches=self.medium.patches, unlinked=self.medium.unlinked)
        conducting = self.as_given.diffusivities(self.as_given.present)
        self.is_bounded = conducting.max() <= MOST_CONTRAST * conducting[conducting > 0].min()
        # The caller's PETSc options are meant for the general solver.
        self.uses_voxel_solver = self.is_bounded and not (self.options.given or self.options.chosen("pc_type"))

    @functools.cached_property
    def ramps(self) -> np.ndarray:
        """From the lattice."""
        lattice, sides = self.medium.lattice, self.medium.sides
        x = [lattice.along(axis, side * lattice.indices(axis)[1:-1]) for axis, side in enumerate(sides)]
        return np.array([values.ravel() for values in np.broadcast_arrays(*x[::-1])])

    def _at_nodes(self, array: np.ndarray) -> np.ndarray:
        """The values at the owned nodes. On a wrapped lattice, the last faces are those of the rim."""
        return array[tuple(slice(1, count - 1) for count in self.medium.lattice.shape)].ravel()

    def _prolongation(self, scope: Scope, held_axis: int | None) -> Any:
        lattice = Lattice(self.comm, self.pixels, corners=True, wraps=held_axis is None)
        free = touched(lattice, lattice.sample(self.medium.grid(), self.medium.diffusivities(self.medium.present)) > 0)
        if held_axis is not None:
            axis = len(self.pixels) - 1 - held_axis
            free &= lattice.along(axis, lattice.indices(axis) % self.pixels[axis] > 0)
        points = lattice.points(free)
        columns = self._at_nodes(lattice.numbers(points))
        moved = columns >= 0
        return scope.sparse(len(points), np.append(0, np.cumsum(moved)), columns[moved], np.ones(moved.sum()))

    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """The mesh has the same slabs, but numbers their nodes in its own way."""
        V, lattice = self.definition.space(), self.medium.lattice
        indices = np.rint(node_coordinates(V)[: owned_nodes(V), ::-1] / self.medium.sides).astype(int)
        strides = [math.prod(lattice.counts[axis + 1 :]) for axis in range(len(self.pixels))]
        return assign(dolfinx.fem.Function(V, name=name), values[indices @ strides - lattice.first * strides[0]])

    def _solved(
        self,
        medium: GridMedium,
        corners: bool,
        rtol: float,
        fields: dict | None = None,
        axes: Sequence[int] = (0, 1, 2),
    ) -> np.ndarray:
        with Scope(self.comm) as scope, one_blas_thread():
            D, wraps = medium.diffusivities(medium.present), self.edges == "wrap"
            solver = VoxelSolver(scope, medium.grid(), D, medium.sides, corners, wraps, self.options)
            if corners and medium is self.medium:
                self.unknowns = solver.unknowns
            return solver.solve(rtol, fields, axes)

    def _classical(self, fields: dict | None = None, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        is_small = math.prod(self.pixels) <= _TIGHT_CLASSICAL[len(self.pixels)]
        return self._solved(self.medium, True, min(_TIGHT, self.rtol) if is_small else self.rtol, fields, axes)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """The classical one comes from the voxel solver, with unknowns at the corners."""
        if not self.uses_voxel_solver:
            return super().steady_tensors(operators)
        classical = self._classical()
        return {
            "classical": classical,
            "limit": operators.steady_states(["limit"])["limit"][0] if self.is_ranked else classical,
        }

    def bounds(self, classical: np.ndarray) -> np.ndarray:
        """The lower and the upper bound on the exact tensor of the pixels as given, (2, d, d)."""
        rtol = _TIGHT if math.prod(self.pixels) <= _TIGHT_BOUNDS else min(_LOOSE, 10 * self.rtol)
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
            self._classical(fields, axes)
            for axis, w in fields.items():
                fields[axis] = self.ramps[axis] + self._at_nodes(w)
            found = dict.fromkeys(names, fields) | found
        return found
