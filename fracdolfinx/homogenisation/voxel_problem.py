"""The cell problem of a large volume, whose limit, curves and response need no matrix either."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.linalg import Operator, Scope
from ..solvers.linear import Solver
from ..solvers.plan import Method, follow
from ..solvers.steady import solve_steady
from ..voxels.operators import UniformSystem, VoxelFlux, VoxelSystem, solve_steady_by_contrast
from ..voxels.tensors import TensorFlux, TensorSystem
from .cell_problem import SLACK
from .grid_problem import GridProblem
from .operators import Loading


class VoxelProblem(GridProblem):
    """For a definition whose plans are matrix-free."""

    def loadings(self, scope: Scope) -> list[Loading]:
        """The axes, grouped by the faces that their loads hold. They need no prolongation."""
        return [Loading(axes, dirichlet_axis, None) for dirichlet_axis, axes in self.load_groups().items()]

    def dirichlet_faces(self, scope: Scope, axis: int, faces: int) -> Loading:
        """The load along an axis, with the first one or two of the faces across it held."""
        self.unknowns = math.prod(self.medium.lattice.counts)
        return Loading([axis], axis, None, faces)

    def flux(self, scope: Scope, medium: Any, members: Sequence[int]) -> Operator:
        """The flux operator of some phases, as a resistor network."""
        return (TensorFlux if medium.has_tensors else VoxelFlux)(medium, members)

    def unit_flux(self, scope: Scope) -> Operator:
        """The flux operator with D = 1 in all that conducts, on the rows of this medium."""
        return VoxelFlux(self.medium, self.medium.present, is_unit=True)

    def _system(
        self, scope: Scope, medium: Any, loading: Loading, operators: Sequence[Any], slack: float = 1.0
    ) -> VoxelSystem:
        kind = TensorSystem if medium.has_tensors else VoxelSystem
        return kind(scope, medium, operators, loading.dirichlet_axis, self.options, slack, loading.faces)

    def solver(self, scope: Scope, operators: Sequence[Any], loading: Loading) -> Solver:
        """The voxel multigrid, for combinations of such operators and of storage."""
        return self._system(scope, self.medium, loading, operators, SLACK)

    def uniform_solver(self, scope: Scope, fluxes: Sequence[Any], loading: Loading) -> Solver:
        """Transforms where the `fluxes` fill the box, and else the voxel multigrid."""
        if follow(self.plans.response, self.options).method is Method.TRANSFORMS:
            return UniformSystem(self.medium, loading.dirichlet_axis)
        return VoxelSystem(scope, self.medium, fluxes, loading.dirichlet_axis, self.options, faces=loading.faces)

    def steady_state(
        self,
        medium: Any,
        fluxes: Sequence[Any],
        loading: Loading,
        fields: np.ndarray,
        in_turn: bool,
        factors: Any = 1.0,
    ) -> np.ndarray:
        """The steady `fields` by the voxel multigrid. A large contrast stands for an infinite one."""
        with Scope(self.comm) as scope:
            system_of = functools.partial(self._system, scope, medium, loading)
            if not in_turn:
                return solve_steady(system_of(fluxes), fluxes, fields, factors)
            fields = solve_steady_by_contrast(medium, fluxes, fields, system_of)
        self.progress.report((1 + loading.axes[-1]) / len(self.pixels))
        return fields

    def field(self, t: float, axis: int) -> np.ndarray:
        """The field at a time. Only the assembled solver keeps the mass of a region that nothing holds."""
        if self.edges != "wrap" and not self.as_given.has_holes:
            return super().field(t, axis)
        return GridProblem(self.definition, self.as_given, self.plans).field(t, axis)
