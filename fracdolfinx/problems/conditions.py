"""Sources and boundary conditions, given as numbers, UFL expressions or functions of (x, t)."""

import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from .. import forms
from ..backend import assembly
from ..backend.geometry import Box, boundary_facets, node_coordinates, owned_nodes
from ..backend.parallel import anywhere, shared_errors
from ..constraints import QuasiPeriodic
from ..errors import InputError, finite

type Nodal = Callable[[float], np.ndarray]


@dataclass(frozen=True)
class Exchange:
    """A Robin condition: the inflow is coefficient (ambient - u).

    Args:
        coefficient: In length / time, times the unit of the capacity. A number, 0 or more.
        ambient: A number, a UFL expression, or a function of (x, t).
    """

    coefficient: float
    ambient: Any = 0.0

    def __post_init__(self) -> None:
        if finite("coefficient", self.coefficient) < 0:
            raise InputError(f"The exchange coefficient must be 0 or more, not {self.coefficient}.")


def _of_x_and_t(name: str, function: Callable) -> Callable:
    """A caller's f(x, t), f(x) or f(t) as a function of (x, t=0). The last is known by its argument's name."""
    signature = inspect.signature(function)
    positional = [item for item in signature.parameters.values() if item.kind != item.KEYWORD_ONLY]
    needed = [item.name for item in positional if item.default is item.empty]
    if len(needed) > 2 or not positional:
        raise InputError(f"{name} must be a function of (x, t), of x or of t, not of {signature}.")
    if needed in (["t"], ["time"]):
        return lambda x, t=0.0: function(t)
    if len(needed) == 2 or positional[-1].kind == inspect.Parameter.VAR_POSITIONAL or positional[-1].name == "t":
        return lambda x, t=0.0: function(x, t)
    return lambda x, t=0.0: function(x)


class Conditions:
    """Turns the caller's data into vectors at the owned nodes of `V`."""

    def __init__(
        self, V: dolfinx.fem.FunctionSpace, facet_tags: dolfinx.mesh.MeshTags | None, periodic: QuasiPeriodic | None
    ) -> None:
        self._V, self._comm, self._facet_tags, self._periodic = V, V.mesh.comm, facet_tags, periodic
        self.x, self._count = node_coordinates(V), owned_nodes(V)
        self._boundary: tuple[np.ndarray, ...] = ()
        if facet_tags is not None and getattr(facet_tags, "dim", None) != V.mesh.topology.dim - 1:
            raise InputError(f"facet_tags must be MeshTags of dimension {V.mesh.topology.dim - 1}.")

    def _called(
        self, name: str, function: Callable, points: np.ndarray, *time: float, vector: bool = False
    ) -> np.ndarray:
        """The values of a caller's function, which gets points as DOLFINx gives them: (3, n)."""
        with shared_errors(self._comm):
            x = np.zeros((3, len(points)))
            x[: points.shape[1]] = points.T
            values = np.asarray(function(x, *time), dtype=float)
            if values.ndim == 0:
                values = np.full(len(points), values)
            shapes = [(len(points),), *[(rows, len(points)) for rows in (points.shape[1], 3) if vector]]
            if values.shape not in shapes:
                raise InputError(f"{name} must give one value for each column of x, not the shape {values.shape}.")
            if not np.isfinite(values).all():
                raise InputError(f"{name} is not finite" + "".join(f" at t = {t:g}" for t in time) + ".")
        return values

    def at_nodes(self, name: str, value: Any, nodes: Any = slice(None)) -> Callable[..., np.ndarray]:
        """A function of t, or of nothing for an initial value, that gives `value` at some owned nodes."""
        points = self.x[: self._count][nodes]
        if isinstance(value, ufl.core.expr.Expr):
            self._check_expression(name, value, [()])
            target = dolfinx.fem.Function(self._V)
            where = self._V.element.interpolation_points
            expression = dolfinx.fem.Expression(value, where, self._comm, jit_options=assembly.JIT_OPTIONS)

            def interpolated(x: np.ndarray) -> np.ndarray:
                target.interpolate(expression)
                return target.x.array[: self._count][nodes]

            value = interpolated
        if callable(value):
            value = _of_x_and_t(name, value)
            return lambda *time: self._called(name, value, points, *time)
        if not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number, a UFL expression or a function, not {type(value).__name__}.")
        constant = np.full(len(points), finite(name, value))
        return lambda *time: constant

    def _check_expression(self, name: str, value: Any, shapes: Sequence[tuple]) -> None:
        if value.ufl_shape not in shapes:
            raise InputError(f"{name} has the shape {value.ufl_shape}, not {' or '.join(map(str, shapes))}.")
        if any(domain != self._V.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError(f"{name} lives on another mesh. Interpolate it onto this one.")

    def source(self, value: Any, cells: np.ndarray, volumes: np.ndarray) -> Nodal:
        """The load of a source in some `cells`, whose share of each control volume is `volumes`."""
        if isinstance(value, ufl.core.expr.Expr):
            self._check_expression("source", value, [()])
            (dx,) = assembly.over("dx", self._V.mesh, [cells])
            form = assembly.compiled(forms.lumped_mass(value, ufl.TestFunction(self._V), measure=dx))
            return lambda t: assembly.nodal_vector(form)
        nodes = np.flatnonzero(volumes)
        return self._scattered(nodes, volumes[nodes], self.at_nodes("source", value, nodes))

    def _scattered(self, nodes: np.ndarray, weights: np.ndarray, values: Nodal) -> Nodal:
        return lambda t: np.bincount(nodes, weights * values(t), self._count).astype(float, copy=False)

    def _parts(self, name: str, given: Any) -> list[tuple[Any, np.ndarray, np.ndarray, np.ndarray]]:
        """For each part of the boundary: its value, (cell, facet) pairs, facet nodes and area vectors."""
        if given is None:
            return []
        self._boundary = self._boundary or boundary_facets(self._V.mesh, self._V.dofmap.list, self.x)
        facets, pairs, nodes, areas = self._boundary
        box, is_open = Box.of(self._V.mesh), np.ones(len(facets), dtype=bool)
        for axis, jump in enumerate(self._periodic.jumps[: len(box.size)] if self._periodic else ()):
            for side in (0, 1) if jump is not None else ():
                is_open &= ~box.on_face(self.x[nodes], axis, side).all(axis=1)
        parts = []
        for where, value in given.items() if isinstance(given, Mapping) else [(None, given)]:
            chosen = is_open.copy()
            if callable(where):
                marks = self._called(f"A locator in {name}", where, self.x[nodes.ravel()])
                chosen &= marks.reshape(nodes.shape).all(axis=1)
            elif where is not None:
                if self._facet_tags is None:
                    raise InputError(f"{name} names the facet tag {where!r}, so pass facet_tags too.")
                chosen &= np.isin(facets, self._facet_tags.indices[self._facet_tags.values == where])
            if not anywhere(self._comm, chosen):
                raise InputError(
                    f"{name} applies to no facet: {where or 'the boundary'} holds none that is not periodic."
                )
            parts.append((value, pairs[chosen], nodes[chosen], areas[chosen]))
        return parts

    def _summed(self, nodes: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Add up `amounts` at the owned and ghost `nodes` of all ranks, on their owners."""
        vector = dolfinx.la.vector(self._V.dofmap.index_map)
        np.add.at(vector.array, nodes.ravel(), amounts.ravel())
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self._count].copy()

    def _shares(self, nodes: np.ndarray, areas: np.ndarray) -> np.ndarray:
        return self._summed(nodes, np.repeat(np.linalg.norm(areas, axis=1), nodes.shape[1]) / nodes.shape[1])

    def fluxes(self, given: Any) -> list[Nodal]:
        """The loads of prescribed inflows."""
        return [self._flux(*part) for part in self._parts("flux", given)]

    def _flux(self, value: Any, pairs: np.ndarray, nodes: np.ndarray, areas: np.ndarray) -> Nodal:
        mesh = self._V.mesh
        if isinstance(value, ufl.core.expr.Expr) or not callable(value):
            if not isinstance(value, ufl.core.expr.Expr):
                value = dolfinx.fem.Constant(
                    mesh, np.reshape([finite("flux", v) for v in np.ravel(value)], np.shape(value))
                )
            self._check_expression("flux", value, [(), (mesh.geometry.dim,)])
            (ds,) = assembly.over("ds", mesh, [pairs])
            form = assembly.compiled(forms.boundary_flux(value, ufl.TestFunction(self._V), ds))
            return lambda t: assembly.nodal_vector(form)
        value = _of_x_and_t("flux", value)
        # A NumPy function cannot enter a form, so it is read at the same points directly.
        points = (forms.share_centroids(nodes.shape[1]) @ self.x[nodes]).reshape(-1, areas.shape[1])
        shares = np.repeat(areas, nodes.shape[1], axis=0) / nodes.shape[1]
        sizes = np.linalg.norm(shares, axis=1)

        def load(t: float) -> np.ndarray:
            values = self._called("flux", value, points, t, vector=True)
            return self._summed(
                nodes, values * sizes if values.ndim == 1 else np.vecdot(values.T[:, : areas.shape[1]], shares)
            )

        return load

    def exchanges(self, given: Any) -> list[tuple[np.ndarray, Nodal]]:
        """The lumped conductance and the load of each surface exchange."""
        result = []
        for exchange, _, nodes, areas in self._parts("exchange", given):
            if not isinstance(exchange, Exchange):
                raise InputError(f"exchange must be an Exchange(coefficient, ambient), not {exchange!r}.")
            conductance = exchange.coefficient * self._shares(nodes, areas)
            on = np.flatnonzero(conductance)
            result.append(
                (conductance, self._scattered(on, conductance[on], self.at_nodes("ambient", exchange.ambient, on)))
            )
        return result

    def boundary_values(self, given: Any) -> list[tuple[dolfinx.fem.DirichletBC, Callable[[float], None]]]:
        """A Dirichlet condition for each part of the boundary, and the function that sets it to a time."""
        result: list[tuple[dolfinx.fem.DirichletBC, Callable[[float], None]]] = []
        for value, _, nodes, areas in self._parts("boundary", given):
            on, function = np.flatnonzero(self._shares(nodes, areas)), dolfinx.fem.Function(self._V)
            values = self.at_nodes("boundary", value, on)

            def set_time(t: float, function: Any = function, on: np.ndarray = on, values: Nodal = values) -> None:
                function.x.array[on] = values(t)

            result.append((dolfinx.fem.dirichletbc(function, on.astype(np.int32)), set_time))
        return result
