"""The cell problem on a DOLFINx mesh."""

import functools
from typing import Any

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.geometry import Box, node_coordinates, owned_nodes
from ..backend.linalg import Scope
from ..cells.pixels import PixelGrid
from ..constraints import Constraints, QuasiPeriodic
from ..medium.on_mesh import Medium
from .cell_problem import CellProblem
from .definition import CellDefinition
from .operators import CellOperators


class MeshProblem(CellProblem):
    """For any cell and any phases."""

    def __init__(self, definition: CellDefinition) -> None:
        self.V = definition.space()
        mesh, mesh_source = self.V.mesh, definition.mesh_source
        self.box, self._x = Box.of(mesh), node_coordinates(self.V)
        super().__init__(definition, mesh.comm, self.box.size)
        tags, members = list(definition.phases), list(definition.phases.values())
        self.as_given = self.medium = Medium(self.V, members, mesh_source.phase_index(mesh, tags))
        if isinstance(mesh_source, PixelGrid):
            sealed, self.sealed_pixels = mesh_source.sealed(tags, self.strengths(), self.edges == "wrap")
            if self.sealed_pixels:
                self.medium = Medium(self.V, members, mesh_source.by_cell(mesh, sealed))

    @functools.cached_property
    def ramps(self) -> np.ndarray:
        """The coordinates of the owned nodes from the mesh's first corner, (d, nodes)."""
        return np.ascontiguousarray((self._x[: owned_nodes(self.V)] - self.box.lower).T)

    @functools.cached_property
    def _active(self) -> np.ndarray | None:
        return self.medium.active()

    def _prolongation(self, scope: Scope, dirichlet_axis: int | None, faces: int = 2) -> Any:
        if dirichlet_axis is None:
            return scope.own(Constraints(self.V, QuasiPeriodic((0.0,) * len(self.size)), active=self._active)).matrix
        on_faces = [self.box.on_face(self._x, dirichlet_axis, side) for side in range(faces)]
        nodes = np.flatnonzero(np.any(on_faces, axis=0))
        condition = dolfinx.fem.dirichletbc(0.0, nodes.astype(np.int32), self.V)
        return scope.own(Constraints(self.V, bcs=[condition], active=self._active)).matrix

    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """The nodes are the space's own."""
        return assign(dolfinx.fem.Function(self.V, name=name), values)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """Also keeps the fields, where a coefficient is a field that the caller may change."""
        states = operators.steady_states()
        if self.definition.has_fields:
            self.definition.steady_fields.update({name: fields for name, (_, fields) in states.items()})
        return {name: tensor for name, (tensor, _) in states.items()}
