"""All that is needed to pose a cell problem again, without its live MPI objects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import dolfinx
import numpy as np

from ..backend.assembly import nodal_space
from ..cells.mesh_source import MeshSource
from ..cells.pixels import PixelGrid
from ..phases import Phase, is_field
from ..solvers.options import SolverOptions


@dataclass(frozen=True, eq=False)
class CellDefinition:
    """A cell, its phases and the settings of `homogenise`. A copy of a result shares it, and a pickle drops it.

    Attributes:
        own_space: The space, where `mesh_source` cannot give it again: the caller has moved the nodes, or a
            coefficient is a field on that mesh.
        interfaces: The conductance per area between some pairs of phases, by their positions.
        steady_fields: With such coefficients, which the caller may change later, the fields (d, nodes) of
            "classical" and "limit".
    """

    mesh_source: MeshSource
    edges: str
    phases: Mapping[Any, Phase]
    options: SolverOptions
    own_space: dolfinx.fem.FunctionSpace | None
    initial: str = "linear"
    model: str = "riemann-liouville"
    rtol: float = 1e-6
    reference_time: float = 1.0
    interfaces: Mapping[tuple[int, int], float] = field(default_factory=dict)
    steady_fields: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def has_fields(self) -> bool:
        """Whether some coefficient is a field."""
        return any(map(is_field, self.phases.values()))

    @property
    def is_grid(self) -> bool:
        """Whether the cell is a picture, as it was built, and no D is a UFL field. It then needs no mesh."""
        return isinstance(self.mesh_source, PixelGrid) and not self.own_space

    @property
    def is_plain_grid(self) -> bool:
        """Whether it is such a picture with one scalar D in each phase, in perfect contact."""
        is_scalar = all(isinstance(phase.diffusivity, float) for phase in self.phases.values())
        return self.is_grid and is_scalar and not self.interfaces

    def space(self) -> dolfinx.fem.FunctionSpace:
        """The degree-1 space on the cell's mesh, either of which is rebuilt if it is gone. Collective."""
        return self.own_space or nodal_space(self.mesh_source.mesh())

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __reduce__(self) -> tuple:
        return type(None), ()
