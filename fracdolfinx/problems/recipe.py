"""All that is needed to pose a cell problem again, without its live MPI objects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import dolfinx
import numpy as np

from ..backend.assembly import nodal_space
from ..cells.blueprint import Blueprint
from ..phases import Phase
from ..solvers.options import SolverOptions


@dataclass(frozen=True, eq=False)
class Recipe:
    """A cell, its phases and the settings of `homogenise`. A copy of a result shares it, and a pickle drops it.

    Attributes:
        held: The space, where the blueprint cannot give it again: the caller has moved the nodes, or a
            coefficient is a field on that mesh.
        steady_fields: With such coefficients, which the caller may change later, the fields (d, nodes) of
            "classical" and "limit".
    """

    blueprint: Blueprint
    edges: str
    phases: Mapping[Any, Phase]
    initial: str
    model: str
    rtol: float
    options: SolverOptions
    reference_time: float
    held: dolfinx.fem.FunctionSpace | None = None
    steady_fields: dict[str, np.ndarray] = field(default_factory=dict)

    def space(self) -> dolfinx.fem.FunctionSpace:
        """The degree-1 space on the cell's mesh, either of which is rebuilt if it is gone. Collective."""
        return self.held or nodal_space(self.blueprint.mesh())

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __reduce__(self) -> tuple:
        return type(None), ()
