"""The discrete cell problems: a unit mean gradient along each axis, steady or in the Laplace domain."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..backend.assembly import assign
from ..backend.geometry import Box, node_coordinates, owned_nodes
from ..backend.linalg import Diagonal, Flux, Scope
from ..backend.parallel import one_blas_thread, total
from ..backend.progress import Report
from ..cells.pixels import PixelGrid
from ..constraints import Constraints, QuasiPeriodic
from ..errors import InputError
from ..kernels.contour import talbot
from ..kernels.symbols import Power
from ..solvers.linear import LinearSolver
from ..solvers.pencil import Pencil, Term
from ..solvers.reduced import ReducedModel, bands
from ..solvers.steady import NOISE, relax, relax_in_turn
from .medium import Medium
from .mixture import corner_notes
from .recipe import Recipe

_BAND = 50.0  # the ratio of times that one factorisation serves


def checked_phases(phases: Any, kinds: tuple[type, ...]) -> dict:
    """The caller's phases as a dictionary."""
    if not isinstance(phases, Mapping) or not phases or not all(isinstance(p, kinds) for p in phases.values()):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"phases must map each tag to a {names}, as in {{1: Phase(10.0, order=0.5), 2: Phase(1.0)}}.")
    return dict(phases)


class CellProblem:
    """A cell with its phases. It holds no PETSc object: `operators` makes them for a while."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self.edges, self.rtol = recipe, recipe.edges, recipe.rtol
        self.caputo = recipe.model == "caputo"
        self.V = recipe.space()
        mesh, blueprint = self.V.mesh, recipe.blueprint
        self.comm, self.box = mesh.comm, Box.of(mesh)
        self.volume = self.box.size.prod()
        tags, members = list(recipe.phases), list(recipe.phases.values())
        self.as_given = self.medium = Medium(self.V, members, blueprint.phase_index(mesh, tags))
        self.sealed_pixels = 0
        if isinstance(blueprint, PixelGrid):
            sealed, self.sealed_pixels = blueprint.sealed(tags, self.strengths(), self.edges == "wrap")
            if self.sealed_pixels:
                self.medium = Medium(self.V, members, blueprint.by_cell(mesh, sealed))
        self.options = replace(recipe.options, patches=self.medium.patches)
        self._x = node_coordinates(self.V)
        self.ramps = np.ascontiguousarray((self._x[: owned_nodes(self.V)] - self.box.lower).T)

    def strengths(self) -> np.ndarray:
        """How well each phase conducts. One that is absent counts as the best, so that it opens no gap."""
        medium = self.as_given
        strengths = np.zeros(len(medium.phases))
        strengths[list(medium.means)] = [np.trace(means[0]) for means in medium.means.values()]
        return np.where(medium.volumes > 0, strengths, strengths.max())

    def notes(self) -> list[str]:
        """What the corner rule has changed."""
        changed = np.abs(self.medium.volumes - self.as_given.volumes).sum() / 2
        return corner_notes(self.sealed_pixels, changed / self.volume)

    def function(self, values: np.ndarray, axis: int, steady: bool = False) -> dolfinx.fem.Function:
        """The field of the load along `axis`, from its `values` at the owned nodes."""
        if steady and self.edges == "wrap":
            # A steady state fixes no level. Take the one that keeps the initial mass.
            mass = self.medium.storage(self.medium.present)
            excess, capacity = total(self.comm, [mass @ (values - self.start()[axis]), mass.sum()])
            values = values - excess / capacity
        return assign(dolfinx.fem.Function(self.V, name=f"phi_{'xyz'[axis]}"), values)

    def steady_fields(self, names: Sequence[str], axes: Sequence[int]) -> dict[str, list[dolfinx.fem.Function]]:
        """The fields of "classical" or "limit", for the loads along `axes`."""
        found = self.recipe.steady_fields
        if not found:
            with self.operators() as operators:
                found = {name: fields for name, (_, fields) in operators.steady_states(names, axes).items()}
        return {name: [self.function(found[name][axis], axis, steady=True) for axis in axes] for name in names}

    def start(self) -> np.ndarray:
        """The initial fields, (d, nodes). The uniform one lies midway between the mirrored cell's faces."""
        return (
            self.ramps
            if self.recipe.initial == "linear"
            else np.broadcast_to(self.box.size[:, None] / 2, self.ramps.shape)
        )

    @contextlib.contextmanager
    def operators(self) -> Iterator["CellOperators"]:
        """Assemble, and destroy everything afterwards."""
        with Scope(self.comm) as scope, one_blas_thread():
            yield CellOperators(self, scope)

    def loadings(self, scope: Scope) -> list["Loading"]:
        """The axes, grouped by the constraints that their loads share."""
        dim, active = self.medium.dim, self.medium.active()
        if self.edges == "wrap":
            periodic = scope.own(Constraints(self.V, QuasiPeriodic((0.0,) * dim), active=active))
            return [Loading(list(range(dim)), periodic.matrix)]
        # By symmetry, the mirrored cell's faces across the load keep their values and the others are sealed.
        result = []
        for axis in range(dim):
            faces = np.flatnonzero(self.box.on_face(self._x, axis, 0) | self.box.on_face(self._x, axis, 1))
            held = dolfinx.fem.dirichletbc(0.0, faces.astype(np.int32), self.V)
            result.append(Loading([axis], scope.own(Constraints(self.V, bcs=[held], active=active)).matrix))
        return result


@dataclass(frozen=True)
class Loading:
    """The `axes` whose fields are their coordinate plus a correction in the range of `prolongation`."""

    axes: list[int]
    prolongation: PETSc.Mat

    @property
    def block(self) -> tuple:
        """The entries of a tensor that these loads give."""
        return (..., *np.ix_(self.axes, self.axes))


class CellOperators:
    """The assembled cell problem, and the tensors and fields that follow from it."""

    def __init__(self, problem: CellProblem, scope: Scope) -> None:
        self._problem, self._scope, medium = problem, scope, problem.medium
        groups = medium.groups(with_memory=not problem.caputo)
        self._fluxes: list[Flux] = [medium.flux(scope, members) for members in groups.values()]
        self._flux_terms = [
            Term(Power(1 - order, problem.recipe.reference_time), flux) for order, flux in zip(groups, self._fluxes)
        ]
        self._loadings = problem.loadings(scope)
        self.unknowns = max(loading.prolongation.getSize()[1] for loading in self._loadings)

    def _along(self, axes: Sequence[int]) -> list[Loading]:
        """The loadings, kept to some axes."""
        kept = [replace(loading, axes=[axis for axis in loading.axes if axis in axes]) for loading in self._loadings]
        return [loading for loading in kept if loading.axes]

    def steady_states(
        self, names: Sequence[str] = ("classical", "limit"), axes: Sequence[int] = (0, 1, 2)
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each name, the tensor (d, d) and its fields (d, nodes), under the loads along `axes`."""
        # With one flux term there is no ranking, and the limit is the classical state.
        in_turn = {name: name == "limit" and len(self._fluxes) > 1 for name in names}
        states = {limit: self._steady(limit, axes) for limit in sorted(set(in_turn.values()))}
        return {name: states[limit] for name, limit in in_turn.items()}

    def _steady(self, limit: bool, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        problem, ramps = self._problem, self._problem.ramps
        tensor, fields = np.zeros((len(ramps),) * 2), ramps.copy()
        for loading in self._along(axes):
            with Scope(problem.comm) as scope:
                start, P = ramps[loading.axes], loading.prolongation
                if limit:
                    found = relax_in_turn(scope, self._fluxes, P, start, problem.options)
                else:
                    solver = LinearSolver(scope, self._fluxes, P, problem.options, brief=True)
                    found = relax(solver, self._fluxes, start)
            fields[loading.axes] = found
            outflow = np.array([sum(flux(field) for flux in self._fluxes) for field in found])
            # The energy equals the mean flux at the classical solution, and its error is quadratic.
            tensor[loading.block] = total(problem.comm, (start if limit else found) @ outflow.T) / problem.volume
        strongest = max(np.abs(mean[0]).max() for mean in problem.medium.means.values())
        return np.where(np.abs(tensor) > 100 * NOISE * strongest, tensor, 0), fields

    def _pencil(self, loading: Loading) -> Pencil:
        """The transient model. The storage terms start from one initial field for each load."""
        problem, medium = self._problem, self._problem.medium
        start = problem.start()[loading.axes]
        groups = medium.stores(problem.caputo).items()
        stores = [Term(symbol, Diagonal(self._scope, medium.storage(group)), start) for symbol, group in groups]
        return stores + self._flux_terms

    def _models(
        self,
        loading: Loading,
        pencil: Pencil,
        s: np.ndarray,
        weights: np.ndarray,
        part: Callable,
        ratio: float,
        rtol: float,
    ) -> Iterator[tuple[np.ndarray, ReducedModel]]:
        """For each band of the rows of `s`, their positions and a model that is accurate for them."""
        problem = self._problem
        ramps, sizes = problem.ramps[loading.axes], np.abs(s[:, 0])
        with Scope(problem.comm) as scope:
            solver = LinearSolver(scope, [term.operator for term in pencil], loading.prolongation, problem.options)
            for band in bands(sizes, ratio):
                model = ReducedModel(pencil, solver, _centre(s[band]), ramps, ramps / problem.volume)
                watched = band[np.unique(np.searchsorted(sizes[band], _spread(sizes[band])))]
                model.refine(s[watched], weights[watched], part, rtol)
                yield band, model

    def curves(self, times: np.ndarray, report: Report) -> np.ndarray:
        """The equivalent and the apparent tensors, (2, len(times), d, d)."""
        dim = len(self._problem.ramps)
        curves, done = np.zeros((len(times), 2, dim, dim)), 0
        s, weights = talbot(times)
        weights /= s
        for loading in self._loadings if len(times) else []:
            for band, model in self._models(
                loading, self._pencil(loading), s, weights, np.real, _BAND, self._problem.rtol
            ):
                for row in band:
                    curves[row][loading.block] = np.tensordot(weights[row], model.fluxes(s[row]), 1).real
                done += len(band)
                report(done / len(times) / len(self._loadings), f"curves to t = {times[band].max():.3g}")
        return curves.swapaxes(0, 1)

    def field(self, t: float, axis: int) -> np.ndarray:
        """The field of the load along `axis` at time `t`, at the owned nodes."""
        (loading,) = self._along([axis])
        s, weights = talbot(np.array([t]))
        weights /= s
        # The tensors converge as the square of the field, so the field needs a tighter tolerance.
        ((_, model),) = self._models(
            loading, self._pencil(loading), s, weights, np.real, _BAND, 1e-5 * self._problem.rtol
        )
        return model.fields(s[0], weights[0])[0]

    def kernel(self, points: np.ndarray) -> np.ndarray:
        """The effective tensor for the coefficients D s^(1 - order) at complex `points`, (len(points), d, d)."""
        orders, dim = self._problem.medium.orders, len(self._problem.ramps)
        values, s = np.zeros((len(points), dim, dim), dtype=complex), points[:, None]
        # Without storage, only the ratio between the terms changes with s.
        ratio = (20 * _BAND) ** min(1 / (orders[0] - orders[-1]), 50)
        for loading in self._loadings:
            for band, model in self._models(
                loading, self._flux_terms, s, np.ones(s.shape), np.asarray, ratio, self._problem.rtol
            ):
                for row in band:
                    values[row][loading.block] = model.fluxes(s[row])[0, 1]
        return values


def _spread(sizes: np.ndarray) -> np.ndarray:
    """The two ends of an ascending band, and its middle."""
    return np.array([sizes[0], np.clip(np.sqrt(sizes[0] * sizes[-1]), sizes[0], sizes[-1]), sizes[-1]])


def _centre(s: np.ndarray) -> float:
    """A real shift amid the rows of `s`, whose later points weigh little."""
    sizes = np.abs(s[:, : max(1, s.shape[1] // 2)])
    return float(np.sqrt(sizes.min() * sizes.max()))
