"""The cell problem of a picture with imperfect contacts: the flux across an interface is h times the jump of u.

Nodal elements cannot hold a jump, so the unknowns lie at the centres of the pixels. An interface adds 1 / h to the
resistance of a link. The staircase has too much area, so h is first multiplied by the normal's component along the
link.

With memory, each part of such a link has its own function of s. Two further unknowns on the face then part them, so
that the operators are a sum of fixed matrices again.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._partition import first_index
from ..backend.flux import Flux
from ..backend.linalg import Scope
from ..backend.parallel import anywhere, one_blas_thread
from ..errors import InputError
from ..pictures.interfaces import REACH, differing_faces, normal_shares, padded
from ..voxels.centre_graph import CentreGraph
from ..voxels.lattice import Lattice
from ..voxels.links import along_axes, centre_links
from ..voxels.medium import GridMedium
from ..voxels.solver import VoxelSolver
from ..voxels.window import windowed_tensor
from .cell_problem import CellProblem
from .definition import CellDefinition
from .operators import CellOperators

AS_A_FORM = (
    "Write the problem as a FormProblem with discontinuous elements or one field for each phase, and add "
    "h * jump(u) * jump(v) * dS on the interface."
)
NO_FIELDS = f"A cell with `interfaces` has no fields yet. {AS_A_FORM}"
_STEADY_RTOL = 1e-9
_LEAST_SHARE = 1e-3  # of a face's area; one that counted for nothing would cut the link


class InterfaceProblem(CellProblem):
    """For a definition with `interfaces`, on the pixels of a `medium` with one scalar D in each phase."""

    def __init__(self, definition: CellDefinition, medium: GridMedium) -> None:
        grid, comm = medium.grid(), medium.lattice.comm
        super().__init__(definition, comm, (medium.sides * grid.shape)[::-1])
        self.as_given = medium
        self._lattice = Lattice(comm, grid.shape, corners=False, wraps=self.edges == "wrap")
        self._D, self._fields = medium.diffusivities(medium.present), dict[int, np.ndarray]()
        # The rim of the lattice lies within the padding.
        values, first = padded(grid, self._lattice.wraps, REACH), self._lattice.first - grid.first
        values = np.ascontiguousarray(values[first : first + self._lattice.shape[0] - 2 + 2 * REACH])
        self._resistances = np.zeros((medium.dim, *self._lattice.shape))
        for axis, resistances in enumerate(self._resistances):
            faces = differing_faces(values, axis)
            beyond = faces + values.strides[axis] // values.itemsize
            low, high = np.sort([values.flat[faces], values.flat[beyond]], axis=0)
            for pair, conductance in definition.interfaces.items():
                own = faces[(low == min(pair)) & (high == max(pair))]
                shares = normal_shares(values, axis, own, medium.sides).clip(_LEAST_SHARE)
                at = tuple(np.array(np.unravel_index(own, values.shape)) - REACH + 1)
                resistances[at] = 1 / (conductance * shares) if conductance else np.inf
        # An interface that is sealed or absent has no links, and a term without links would be singular.
        has_links = anywhere(comm, (self._resistances > 0) & (self._resistances < np.inf))
        self.medium = _WithInterfaces(medium) if has_links else medium

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """The classical one comes from the voxel solver."""
        medium, fields = self.as_given, self._fields if self.edges == "open" else None
        with Scope(self.comm) as scope, one_blas_thread():
            given = medium.grid(), self._D, medium.sides, False, self._lattice.wraps, self.options
            solver = VoxelSolver(scope, *given, resistances=self._resistances)
            classical = solver.solve(min(self.rtol, _STEADY_RTOL), fields, range(medium.dim), self.progress.report)
        limit = operators.steady_states(["limit"])["limit"][0] if self.orders_differ else classical
        self.unknowns = solver.unknowns
        return {"classical": classical, "limit": limit}

    def open_tensors(self, with_centres: bool) -> list[np.ndarray]:
        """The full tensor within the picture, from the mirrored fields."""
        medium, lattice = self.as_given, self._lattice
        resistances = self._resistances / medium.sides.reshape(-1, *[1] * medium.dim)
        links = centre_links(lattice, lattice.sample(medium.grid(), self._D), medium.sides, resistances)
        return [windowed_tensor(medium, lattice, along_axes(links), self._fields)]

    @functools.cached_property
    def _graph(self) -> CentreGraph:
        return CentreGraph(self.as_given, self._lattice, self._resistances)

    @property
    def ramps(self) -> np.ndarray:
        """The coordinates of this rank's nodes, (d, nodes)."""
        return self._graph.coordinates

    def _prolongation(self, scope: Scope, dirichlet_axis: int | None, faces: int = 2) -> Any:
        columns, count = self._graph.unknowns(dirichlet_axis if faces else None)
        return scope.selection(count, columns)

    def flux(self, scope: Scope, medium: Any, members: Sequence[int]) -> Flux:
        """The flux operator of some phases. The interfaces count as one more phase, after the others."""
        return self._as_flux(scope, self._graph.operator(members))

    def unit_flux(self, scope: Scope) -> Flux:
        """The same with D = 1, where an interface that is not sealed resists as a pixel does."""
        medium, is_link = self.as_given, (self._resistances > 0) & (self._resistances < np.inf)
        resistances = np.where(is_link, medium.sides.min(), self._resistances)
        graph = CentreGraph(medium.with_unit_phases(), self._lattice, resistances)
        return self._as_flux(scope, graph.operator([*medium.present, len(medium.phases)]))

    def storage(self, members: Sequence[int]) -> np.ndarray:
        """The lumped mass of some phases, which lies at the centres."""
        capacities = np.array([phase.capacity * (p in members) for p, phase in enumerate(self.as_given.phases)])
        masses = capacities[self._graph.phases] * self.as_given.sides.prod()
        return np.pad(masses, (0, self.ramps.shape[1] - len(masses)))

    def _as_flux(self, scope: Scope, rows: Any) -> Flux:
        first = first_index(self.comm, rows.shape[0])
        return Flux(scope, rows.indptr, rows.indices + first, rows.data, symmetric=True)

    def function(self, values: np.ndarray, name: str) -> Any:
        """Raise, since a field that jumps is no function of the cell's mesh."""
        raise InputError(NO_FIELDS)


class _WithInterfaces:
    """What the operators need of a medium, where the interfaces are one more phase without memory."""

    def __init__(self, medium: GridMedium) -> None:
        self._medium, self.means, self.volumes, self.present = medium, medium.means, medium.volumes, medium.present
        self.orders = sorted({1.0, *medium.orders}, reverse=True)

    def groups(self, with_memory: bool) -> dict[float, list[int]]:
        groups = self._medium.groups(with_memory)
        return {1.0: [*groups.pop(1.0, []), len(self.volumes)]} | groups
