"""The cell problem on a DOLFINx mesh."""

import functools
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.geometry import Box, node_coordinates, owned_nodes
from ..backend.linalg import Scope
from ..cells.pixels import PixelGrid
from ..constraints import Constraints, QuasiPeriodic
from .cell_problem import CellProblem
from .medium import Medium
from .operators import CellOperators
from .recipe import Recipe


class MeshProblem(CellProblem):
    """For any cell and any phases."""

    def __init__(self, recipe: Recipe) -> None:
        self.V = recipe.space()
        mesh, blueprint = self.V.mesh, recipe.blueprint
        self.box, self._x = Box.of(mesh), node_coordinates(self.V)
        super().__init__(recipe, mesh.comm, self.box.size)
        tags, members = list(recipe.phases), list(recipe.phases.values())
        self.as_given = self.medium = Medium(self.V, members, blueprint.phase_index(mesh, tags))
        if isinstance(blueprint, PixelGrid):
            sealed, self.sealed_pixels = blueprint.sealed(tags, self.strengths(), self.edges == "wrap")
            if self.sealed_pixels:
                self.medium = Medium(self.V, members, blueprint.by_cell(mesh, sealed))
        self.options = replace(recipe.options, patches=self.medium.patches)

    @functools.cached_property
    def ramps(self) -> np.ndarray:
        """From the mesh."""
        return np.ascontiguousarray((self._x[: owned_nodes(self.V)] - self.box.lower).T)

    @functools.cached_property
    def _active(self) -> np.ndarray | None:
        return self.medium.active()

    def _prolongation(self, scope: Scope, held_axis: int | None) -> Any:
        if held_axis is None:
            return scope.own(Constraints(self.V, QuasiPeriodic((0.0,) * len(self.size)), active=self._active)).matrix
        faces = np.flatnonzero(self.box.on_face(self._x, held_axis, 0) | self.box.on_face(self._x, held_axis, 1))
        held = dolfinx.fem.dirichletbc(0.0, faces.astype(np.int32), self.V)
        return scope.own(Constraints(self.V, bcs=[held], active=self._active)).matrix

    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """The nodes are the space's own."""
        return assign(dolfinx.fem.Function(self.V, name=name), values)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """Also keeps the fields, where a coefficient is a field that the caller may change."""
        states = operators.steady_states()
        if self.recipe.has_fields:
            self.recipe.steady_fields.update({name: fields for name, (_, fields) in states.items()})
        return {name: tensor for name, (tensor, _) in states.items()}
