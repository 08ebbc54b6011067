"""Sources and boundary conditions, given as numbers, UFL expressions or functions of (x, t)."""

import functools
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from .. import _compat, forms
from ..backend import assembly
from ..backend.assembly import dirichlet_nodes
from ..backend.geometry import Box, area_vectors, boundary_facets, local_facets, node_coordinates, owned_nodes
from ..backend.parallel import anywhere, joined, shared_errors, total
from ..constraints import QuasiPeriodic
from ..errors import InputError, finite
from ..mathematics.schedule import Schedule
from ..stepping.event_detection import FINGERPRINT, Signal, fingerprint
from .signatures import SpaceTimeFunction, require_function_of_points, space_time_function

type Nodal = Callable[[float], np.ndarray]

# How often a function is sampled ahead of a run, and at how many of its points at most.
_SAMPLES_OF_T, _SAMPLES_OF_X_AND_T, _WATCHED_POINTS = 20_000, 3_000, 2_000


@dataclass(frozen=True)
class Exchange:
    """A Robin condition: the inflow is coefficient (ambient - u).

    Args:
        coefficient: In length / time, times the unit of the capacity. A number, 0 or more.
        ambient: A number, a UFL expression, a `Schedule`, or a function of (x, t).

    Raises:
        InputError: If the coefficient is negative or not a plain number.
    """

    coefficient: float
    ambient: Any = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.coefficient, ufl.core.expr.Expr) or callable(self.coefficient):
            raise InputError("The exchange coefficient must be a plain number. Only its ambient value may vary.")
        if finite("coefficient", self.coefficient) < 0:
            raise InputError(f"The exchange coefficient must be 0 or more, not {self.coefficient}.")


@dataclass(frozen=True, eq=False)
class Supply:
    """What one condition lets in at the owned nodes: `load`(t), less any `conductance` times u.

    Attributes:
        shares: For each name of a flow, the share of what enters at each owned node that belongs to it.
    """

    shares: dict[Any, np.ndarray]
    load: Nodal
    conductance: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class _Part:
    """The facets of one key of a condition: their numbers, (cell, facet) pairs, nodes and area vectors."""

    key: Any
    value: Any
    facets: np.ndarray
    pairs: np.ndarray
    nodes: np.ndarray
    areas: np.ndarray


class Conditions:
    """Turns the caller's data into vectors at the owned nodes of `V`.

    Attributes:
        signals: One for each function of time among the data so far; `schedules` holds the tabulated ones.
        tags: All the values of the facet tags.
        may_change: Whether any of the data is a function or an expression, which the caller could change.
        loads: The forms of the sources and the inflows that are UFL.
        ambients: Each ambient value that is UFL, with its conductance at the owned nodes.
        boundaries: Each Dirichlet value, with its owned nodes.
    """

    def __init__(
        self, V: dolfinx.fem.FunctionSpace, facet_tags: dolfinx.mesh.MeshTags | None, periodic: QuasiPeriodic | None
    ) -> None:
        self._V, self._comm, self._facet_tags, self._periodic = V, V.mesh.comm, facet_tags, periodic
        self.x, self._count = node_coordinates(V), owned_nodes(V)
        self.signals: list[Signal] = []
        self.schedules: list[Schedule] = []
        self._boundary: tuple[np.ndarray, ...] = ()
        self.may_change = False
        self.loads: list[ufl.Form] = []
        self.ambients: list[tuple[Any, np.ndarray]] = []
        self.boundaries: list[tuple[Any, np.ndarray]] = []
        if facet_tags is not None and getattr(facet_tags, "dim", None) != V.mesh.topology.dim - 1:
            raise InputError(f"facet_tags must be MeshTags of dimension {V.mesh.topology.dim - 1}.")
        self.tags = [] if facet_tags is None else np.unique(joined(self._comm, np.unique(facet_tags.values))).tolist()

    def _function(self, name: str, function: Callable, points: np.ndarray) -> Callable:
        """A caller's function as one of (x, t=0). If it depends on the time, it is watched at some of its `points`."""
        given = space_time_function(name, function)
        with shared_errors(self._comm):
            require_function_of_points(name, given, self.x.shape[1])
        self.may_change |= name != "initial" and not isinstance(function, Schedule)
        if isinstance(function, Schedule):
            self.schedules.append(function)
        elif given.of_t and name != "initial":
            watched = points[:: 1 + len(points) // _WATCHED_POINTS]
            count = _SAMPLES_OF_X_AND_T if given.of_x else _SAMPLES_OF_T
            self.signals.append(Signal(functools.partial(self._sampled, given, _as_in_dolfinx(watched)), count))
        return lambda x, t=0.0: given.call(x, t)

    def _sampled(self, given: SpaceTimeFunction, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        def read(t: float) -> np.ndarray | float:
            try:
                values = np.asarray(given.call(x, t), dtype=float)
                return fingerprint(values) if values.ndim else float(values)
            # A function may be undefined at times that the run never reaches, and the run reports those that it does.
            except Exception:
                return np.nan

        samples = np.empty((len(times), FINGERPRINT))
        with np.errstate(all="ignore"):
            for row, t in zip(samples, times.tolist()):
                row[:] = read(t)
        return total(self._comm, samples)

    def _called(
        self, name: str, function: Callable, points: np.ndarray, *time: float, vector: bool = False
    ) -> np.ndarray:
        """The values of a caller's function, which gets points as DOLFINx gives them: (3, n)."""
        with shared_errors(self._comm):
            values = np.asarray(function(_as_in_dolfinx(points), *time), dtype=float)
            if values.ndim == 0:
                values = np.full(len(points), values)
            shapes = [(len(points),), *[(rows, len(points)) for rows in (points.shape[1], 3) if vector]]
            if values.shape not in shapes:
                raise InputError(
                    f"{name} must give one value for each column of x, not the shape {values.shape}. "
                    "If it is a function of time, name its argument t. Pass a source that depends on u as `reaction`."
                )
            if not np.isfinite(values).all():
                raise InputError(f"{name} is not finite" + "".join(f" at t = {t:g}" for t in time) + ".")
        return values

    def at_nodes(self, name: str, value: Any, nodes: Any = slice(None)) -> Callable[..., np.ndarray]:
        """A function of t, or of nothing for an initial value, that gives `value` at some owned nodes."""
        points = self.x[: self._count][nodes]
        if isinstance(value, ufl.core.expr.Expr):
            self._check_expression(name, value, [()])
            target = dolfinx.fem.Function(self._V)
            where = _compat.interpolation_points(self._V)
            expression = assembly.expression(value, where, self._comm)

            def interpolated(x: np.ndarray) -> np.ndarray:
                target.interpolate(expression)
                return target.x.array[: self._count][nodes]

            value = interpolated
        if callable(value):
            value = self._function(name, value, points)
            return lambda *time: self._called(name, value, points, *time)
        if not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be a number, a UFL expression or a function, not {type(value).__name__}.")
        constant = np.full(len(points), finite(name, value))
        return lambda *time: constant

    def _check_expression(self, name: str, value: Any, shapes: Sequence[tuple]) -> None:
        self.may_change |= name != "initial"
        if value.ufl_shape not in shapes:
            raise InputError(f"{name} has the shape {value.ufl_shape}, not {' or '.join(map(str, shapes))}.")
        if any(domain != self._V.mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
            raise InputError(f"{name} lives on another mesh. Interpolate it onto this one.")

    def source(self, value: Any, cells: np.ndarray, volumes: np.ndarray) -> Nodal:
        """The load of a source in some `cells`, whose share of each control volume is `volumes`."""
        if isinstance(value, ufl.core.expr.Expr):
            self._check_expression("source", value, [()])
            (dx,) = assembly.over("dx", self._V.mesh, [cells])
            return self._assembled(forms.lumped_mass(value, ufl.TestFunction(self._V), measure=dx))
        nodes = np.flatnonzero(volumes)
        return self._scattered(nodes, volumes[nodes], self.at_nodes("source", value, nodes))

    def _assembled(self, load: ufl.Form) -> Nodal:
        self.loads.append(load)
        form = assembly.compiled(load)
        return lambda t: assembly.nodal_vector(form)

    def _scattered(self, nodes: np.ndarray, weights: np.ndarray, values: Nodal) -> Nodal:
        return lambda t: np.bincount(nodes, weights * values(t), self._count).astype(float, copy=False)

    def _open_facets(self) -> tuple[np.ndarray, ...]:
        """The owned facets of the boundary, as in `_Part`, and which of them are not periodic."""
        if not self._boundary:
            facets, pairs, nodes, areas = boundary_facets(self._V.mesh, self._V.dofmap.list, self.x)
            box, is_open = Box.of(self._V.mesh), np.ones(len(facets), dtype=bool)
            for axis, jump in enumerate(self._periodic.jumps[: len(box.size)] if self._periodic else ()):
                for side in (0, 1) if jump is not None else ():
                    is_open &= ~box.on_face(self.x[nodes], axis, side).all(axis=1)
            self._boundary = facets, pairs, nodes, areas, is_open
        return self._boundary

    def _parts(self, name: str, given: Any) -> list[_Part]:
        """Only a `boundary` may have inner facets, which then have no pairs."""
        parts = []
        for where, value in given.items() if isinstance(given, Mapping) else [(None, given)] * (given is not None):
            facets, pairs, nodes, areas, chosen = self._open_facets()
            inner = nodes[:0]
            if callable(where):
                marks = self._called(f"A locator in {name}", where, self.x[nodes.ravel()])
                chosen = chosen & marks.reshape(nodes.shape).all(axis=1)
            elif where is not None:
                if self._facet_tags is None:
                    raise InputError(f"{name} names the facet tag {where!r}, so pass facet_tags too.")
                tagged = self._facet_tags.indices[self._facet_tags.values == where]
                chosen, inner = chosen & np.isin(facets, tagged), self._inner_nodes(np.setdiff1d(tagged, facets))
            if name != "boundary" and anywhere(self._comm, len(inner)):
                raise InputError(
                    f"{name} applies only to the outer boundary, but the facet tag {where!r} has facets inside the "
                    "mesh. Give those another tag, or give them Dirichlet values with `boundary`."
                )
            if not anywhere(self._comm, chosen.any() or len(inner)):
                raise InputError(
                    f"{name} applies to no facet: {where or 'the boundary'} holds none that is not periodic."
                )
            every = np.vstack([nodes[chosen], inner]), np.vstack([areas[chosen], area_vectors(self.x[inner])])
            parts.append(_Part(where, value, facets[chosen], pairs[chosen], *every))
        return parts

    def _inner_nodes(self, facets: np.ndarray) -> np.ndarray:
        """The nodes (facets, vertices) of those of some facets that this rank owns."""
        mesh, dim = self._V.mesh, self._V.mesh.topology.dim
        mesh.topology.create_connectivity(dim, dim - 1)
        facets = facets[facets < mesh.topology.index_map(dim - 1).size_local]
        to_cells, to_facets = mesh.topology.connectivity(dim - 1, dim), mesh.topology.connectivity(dim, dim - 1)
        cells, pattern = to_cells.array[to_cells.offsets[facets]], local_facets(mesh)
        local = np.argmax(to_facets.array.reshape(-1, len(pattern))[cells] == facets[:, None], axis=1)
        return self._V.dofmap.list[cells[:, None], pattern[local]]

    def _summed(self, nodes: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Add up `amounts` at the owned and ghost `nodes` of all ranks, on their owners."""
        vector = dolfinx.la.vector(self._V.dofmap.index_map)
        np.add.at(vector.array, nodes.ravel(), amounts.ravel())
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self._count].copy()

    def _shares(self, nodes: np.ndarray, areas: np.ndarray) -> np.ndarray:
        return self._summed(nodes, np.repeat(np.linalg.norm(areas, axis=1), nodes.shape[1]) / nodes.shape[1])

    def _areas(self, name: str, part: _Part) -> dict[Any, np.ndarray]:
        """The area at each owned node, by the flow that it belongs to: its key's, its tag's, or else `name`'s."""
        if part.key is not None:
            return {part.key: self._shares(part.nodes, part.areas)}
        masks = {tag: np.isin(part.facets, self._facet_tags.find(tag)) for tag in self.tags if self._facet_tags}
        masks[name] = ~np.any([np.zeros(len(part.facets), dtype=bool), *masks.values()], axis=0)
        found = [(key, mask) for key, mask in masks.items() if anywhere(self._comm, mask)]
        return {key: self._shares(part.nodes[mask], part.areas[mask]) for key, mask in found}

    def fluxes(self, given: Any) -> list[Supply]:
        """The supplies of the inflows that the caller has prescribed."""
        parts = self._parts("flux", given)
        return [
            Supply(as_shares([self._areas("flux", p)]), self._flux(p.value, p.pairs, p.nodes, p.areas)) for p in parts
        ]

    def _flux(self, value: Any, pairs: np.ndarray, nodes: np.ndarray, areas: np.ndarray) -> Nodal:
        mesh = self._V.mesh
        if isinstance(value, ufl.core.expr.Expr) or not callable(value):
            if not isinstance(value, ufl.core.expr.Expr):
                components = np.reshape([finite("flux", v) for v in np.ravel(value)], np.shape(value))
                value = dolfinx.fem.Constant(mesh, components)
            self._check_expression("flux", value, [(), (mesh.geometry.dim,)])
            (ds,) = assembly.over("ds", mesh, [pairs])
            return self._assembled(forms.boundary_flux(value, ufl.TestFunction(self._V), ds))
        # A NumPy function cannot enter a form, so it is read at the same points directly.
        points = (forms.share_centroids(nodes.shape[1]) @ self.x[nodes]).reshape(-1, areas.shape[1])
        value = self._function("flux", value, points)
        shares = np.repeat(areas, nodes.shape[1], axis=0) / nodes.shape[1]
        sizes = np.linalg.norm(shares, axis=1)

        def load(t: float) -> np.ndarray:
            values = self._called("flux", value, points, t, vector=True)
            inflows = values * sizes if values.ndim == 1 else np.vecdot(values.T[:, : areas.shape[1]], shares)
            return self._summed(nodes, inflows)

        return load

    def exchanges(self, given: Any) -> list[Supply]:
        """Surface exchanges, with their lumped conductances."""
        supplies = []
        for part in self._parts("exchange", given):
            if not isinstance(exchange := part.value, Exchange):
                raise InputError(f"exchange must be an Exchange(coefficient, ambient), not {exchange!r}.")
            conductance = exchange.coefficient * self._shares(part.nodes, part.areas)
            on = np.flatnonzero(conductance)
            self.ambients += [(exchange.ambient, conductance)] * isinstance(exchange.ambient, ufl.core.expr.Expr)
            load = self._scattered(on, conductance[on], self.at_nodes("ambient", exchange.ambient, on))
            supplies.append(Supply(as_shares([self._areas("exchange", part)]), load, conductance))
        return supplies

    def boundary_values(self, given: Any) -> list[tuple[dolfinx.fem.DirichletBC, Callable[[float], None], dict]]:
        """For each part of the boundary: a Dirichlet condition, the function that sets it to a time, and its areas."""
        result: list[tuple[dolfinx.fem.DirichletBC, Callable[[float], None], dict]] = []
        for part in self._parts("boundary", given):
            on, function = np.flatnonzero(self._shares(part.nodes, part.areas)), dolfinx.fem.Function(self._V)
            values = self.at_nodes("boundary", part.value, on)
            self.boundaries.append((part.value, on))

            def set_time(t: float, function: Any = function, on: np.ndarray = on, values: Nodal = values) -> None:
                function.x.array[on] = values(t)

            condition = dolfinx.fem.dirichletbc(function, on.astype(np.int32))
            result.append((condition, set_time, self._areas("boundary", part)))
        return result

    def dirichlet_areas(self, bcs: Sequence[dolfinx.fem.DirichletBC]) -> dict[Any, np.ndarray]:
        """The same areas for the caller's own conditions. A node on none of their facets counts for "bcs"."""
        dirichlet = dolfinx.la.vector(self._V.dofmap.index_map)
        dirichlet.array[: self._count] = dirichlet_nodes(bcs, self._count)
        dirichlet.scatter_forward()
        facets, pairs, nodes, areas, _ = self._open_facets()
        chosen = dirichlet.array[nodes].all(axis=1)
        found = self._areas("bcs", _Part(None, None, facets[chosen], pairs[chosen], nodes[chosen], areas[chosen]))
        loose = dirichlet.array[: self._count] * (sum(found.values()) == 0)
        return found | ({"bcs": found.get("bcs", 0) + loose} if anywhere(self._comm, loose) else {})


def as_shares(areas: Sequence[dict[Any, np.ndarray]]) -> dict[Any, np.ndarray]:
    """What each flow has of the area at each node, over several conditions."""
    sums: dict[Any, np.ndarray] = {}
    for key, area in (pair for part in areas for pair in part.items()):
        sums[key] = sums.get(key, 0) + area
    whole = sum(sums.values())
    return {key: np.divide(area, whole, out=np.zeros_like(area), where=area > 0) for key, area in sums.items()}


def _as_in_dolfinx(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T.copy()
