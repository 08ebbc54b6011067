"""Phases on a mesh become operators: control volumes, and one flux matrix for each distinct order."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from .. import _compat, forms
from ..backend import assembly
from ..backend.flux import Flux
from ..backend.linalg import Scope
from ..backend.parallel import anywhere, total
from ..errors import InputError
from ..phases import NonlinearPhase, Phase, is_field, is_map, names_a_position
from .groups import PhaseGroups


class Medium(PhaseGroups):
    """`phases` on the mesh of `V`, where `index` gives each owned cell's position in `phases`."""

    def __init__(self, V: dolfinx.fem.FunctionSpace, phases: Sequence[Any], index: np.ndarray) -> None:
        self.V, self.mesh, self.index = V, V.mesh, index
        self.comm, self.dim = V.mesh.comm, V.mesh.geometry.dim
        self._by_cell = dolfinx.fem.functionspace(self.mesh, ("DG", 0))
        self.cell_volumes = assembly.cell_volumes(self._by_cell)
        super().__init__(phases, total(self.comm, np.bincount(index, self.cell_volumes, len(phases))))
        if any(map(is_map, phases)):
            raise InputError(
                "A D for each pixel needs `homogenise` or `impedance` on a picture that is meshed by pixels, and no "
                "phase with a UFL field. Elsewhere, give it as a Function of degree 0."
            )
        for phase in phases:
            if isinstance(phase.diffusivity, np.ndarray) and len(phase.diffusivity) != self.dim:
                raise InputError(f"diffusivity D has shape {phase.diffusivity.shape}, but the mesh is {self.dim}D.")
        linear = [p for p in self.present if isinstance(phases[p], Phase)]
        self.means = {p: self._means(p) for p in linear}
        """For each linear phase, the mean of D and the mean of its inverse, (2, dim, dim)."""

    def element_sizes(self) -> np.ndarray:
        """For each conducting phase, the geometric mean of its elements' sizes. The many small ones count most."""
        cubes = self.cell_volumes * (math.factorial(self.dim) if _compat.is_simplex(self.mesh) else 1)
        logs, counts = total(self.comm, [np.bincount(self.index, w, len(self.phases)) for w in (np.log(cubes), None)])
        return np.exp(logs[self.present] / counts[self.present] / self.dim)

    def with_unit_phases(self) -> "Medium":
        """The same with D = 1 in every phase that conducts."""
        return Medium(self.V, [Phase(float(p in self.present)) for p in range(len(self.phases))], self.index)

    def cells(self, members: Sequence[int]) -> np.ndarray:
        """The owned cells of some phases."""
        wanted = np.zeros(len(self.phases), dtype=bool)
        wanted[list(members)] = True
        return np.flatnonzero(wanted[self.index])

    def _lumped(self, weights: dict[int, float]) -> np.ndarray:
        """The control volumes of the owned nodes, with each phase's part multiplied by its weight."""
        table = np.array([weights.get(p, 0.0) for p in range(len(self.phases))])
        weight = assembly.by_cell(self._by_cell, table[self.index])
        return assembly.nodal_vector(assembly.compiled(forms.lumped_mass(1, ufl.TestFunction(self.V), weight)))

    def control_volumes(self, members: Sequence[int]) -> np.ndarray:
        """The part of each owned node's control volume that lies in some phases."""
        return self._lumped(dict.fromkeys(members, 1.0))

    def storage(self, members: Sequence[int]) -> np.ndarray:
        """The lumped mass of some linear phases, capacities included."""
        return self._lumped({p: self.phases[p].capacity for p in members})

    def active(self) -> np.ndarray | None:
        """Which owned nodes touch more than holes; None if all do."""
        return self.control_volumes(self.present) > 0 if self.has_holes else None

    def diffusivity(self, p: int, u: Any = None) -> Any:
        """The diffusivity of one phase in UFL, given the solution `u` if it is nonlinear."""
        phase = self.phases[p]
        if not is_field(phase):
            return dolfinx.fem.Constant(self.mesh, np.array(phase.diffusivity))
        value = phase.diffusivity
        if not isinstance(value, ufl.core.expr.Expr):
            nonlinear = isinstance(phase, NonlinearPhase)
            if not nonlinear:
                _require_function_of_x(value, ufl.SpatialCoordinate(self.mesh))
            value = built("diffusivity", value, u if nonlinear else ufl.SpatialCoordinate(self.mesh))
        if value.ufl_shape not in ((), (self.dim, self.dim)):
            raise InputError(
                f"diffusivity D has shape {value.ufl_shape}, not () or {(self.dim, self.dim)}. A function in a "
                "Phase takes the coordinate x; for a function of u, use NonlinearPhase."
            )
        if any(domain != self.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError("diffusivity D is a field on another mesh. Give it as a function of x instead.")
        return value

    def flux(self, scope: Scope, members: Sequence[int]) -> Flux:
        """The flux operator of some linear phases."""
        has_fields = any(is_field(self.phases[p]) for p in members)
        return assembly.flux_operator(scope, self.flux_form(members), symmetric=None if has_fields else True)

    def flux_form(self, members: Sequence[int]) -> ufl.Form:
        """Its bilinear form."""
        fields = [p for p in members if is_field(self.phases[p])]
        constants = [p for p in members if p not in fields]
        parts = [([p], self.diffusivity(p)) for p in fields]
        if constants:
            parts.append((constants, self._piecewise_constant(constants)))
        u, v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        measures = assembly.over("dx", self.mesh, [self.cells(group) for group, _ in parts])
        return sum(forms.flux(u, v, D, dx) for (_, D), dx in zip(parts, measures))

    def _piecewise_constant(self, members: Sequence[int]) -> dolfinx.fem.Function:
        table = np.zeros((len(self.phases), self.dim, self.dim))
        table[members] = [self.means[p][0] for p in members]
        if all(np.ndim(self.phases[p].diffusivity) == 0 for p in members):
            return assembly.by_cell(self._by_cell, table[self.index, 0, 0])
        tensors = dolfinx.fem.functionspace(self.mesh, ("DG", 0, (self.dim, self.dim)))
        return assembly.by_cell(tensors, table[self.index])

    def _means(self, p: int) -> np.ndarray:
        if not is_field(self.phases[p]):
            tensor = np.dot(self.phases[p].diffusivity, np.eye(self.dim))
            return np.array([tensor, np.linalg.inv(tensor)])
        cells, D = self.cells([p]), self.diffusivity(p)
        if _compat.is_simplex(self.mesh):
            points = forms.face_centroids(self.mesh.topology.dim)
        else:
            points = basix.make_quadrature(self.mesh.basix_cell(), 2)[0]
        tensor = D if D.ufl_shape else D * ufl.Identity(self.dim)
        expression = assembly.expression(tensor, points, self.comm)
        values = expression.eval(self.mesh, cells.astype(np.int32)).reshape(-1, len(points), self.dim, self.dim)
        valid = np.isfinite(values).all() and np.all(np.linalg.eigvalsh(values + values.mT) > 0)
        if anywhere(self.comm, not valid):
            raise InputError("diffusivity D must be finite and positive definite everywhere in its phase.")
        both = np.array([values, np.linalg.inv(values)]).mean(axis=2)
        return total(self.comm, np.einsum("c,kcij->kij", self.cell_volumes[cells], both)) / self.volumes[p]


def _require_function_of_x(law: Any, x: Any) -> None:
    """UFL squares a vector, so a law of u such as 1 + u**2 would pass for a function of the coordinate."""
    try:
        argument = next(iter(inspect.signature(law).parameters))
        is_of_a_number = not names_a_position(argument) and x in traverse_unique_terminals(law(x[0]))
    except Exception:  # the caller's code may raise anything on an argument that it was not written for
        return
    if is_of_a_number:
        raise InputError(
            f"diffusivity D is a function of one number, {argument}, but in a Phase it gets the coordinate vector. "
            "For a function of u, use NonlinearPhase. For a function of the coordinate, name its argument x."
        )


def built(name: str, law: Any, argument: Any) -> Any:
    """The UFL expression that a caller's function makes of `argument`."""
    try:
        if isinstance(argument, dolfinx.fem.Function):
            # math.exp and its like fail at once on a coordinate, but send UFL into endless recursion on a Function.
            law(ufl.SpatialCoordinate(argument.function_space.mesh)[0])
        return ufl.as_ufl(law(argument))
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"{name} could not be turned into a UFL expression ({error}). Build it from ufl.exp, ufl.sin and "
            "the like. In a Phase it takes the coordinate x, and in a NonlinearPhase or a reaction the solution u."
        ) from None
