"""The assembled cell problems: a unit mean gradient along each axis, steady or in the Laplace domain."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Diagonal, Operator, Scope
from ..backend.parallel import total
from ..backend.progress import Report
from ..kernels.kernel import Kernel, Power
from ..mathematics.contour import talbot
from ..solvers.linear import Solver
from ..solvers.options import SolverOptions
from ..solvers.pencil import Pencil, Term
from ..solvers.reduced import bands
from ..solvers.reduced_fluxes import FluxModel
from ..solvers.steady import BLOCKED_ENERGY
from .definition import CellDefinition

_BAND = 50.0  # the ratio of times that one factorisation serves
_FREQUENCY_BAND, _CONTRAST_BAND = 100.0, 1000.0  # the same for frequencies, and for contrasts between phases
# Where solves cost most, each band starts from some vectors of the last, which saves a third of them.
_SEEDS, _WORTH_SEEDING = 10, 50_000


@dataclass(frozen=True)
class Loading:
    """The `axes` whose fields are their coordinate plus a correction, which is periodic or 0 on two faces.

    Attributes:
        dirichlet_axis: The axis across those faces.
        prolongation: The matrix whose range holds the corrections, unless the problem has no matrices.
        faces: How many of the two are held, from the first.
    """

    axes: list[int]
    dirichlet_axis: int | None
    prolongation: PETSc.Mat | None
    faces: int = 2

    @property
    def block(self) -> tuple:
        """The entries of a tensor that these loads give."""
        return (..., *np.ix_(self.axes, self.axes))


class DiscreteCell(Protocol):
    """What the operators need of a cell, whether it is on a mesh or on a grid of pixels."""

    comm: MPI.Comm
    definition: CellDefinition
    medium: Any
    options: SolverOptions
    size: np.ndarray
    volume: float
    rtol: float
    caputo: bool

    @property
    def ramps(self) -> np.ndarray:
        """The coordinates of the owned nodes from the cell's first corner, (d, nodes)."""

    @property
    def orders_differ(self) -> bool:
        """Whether the flux has terms of different orders."""

    def start(self) -> np.ndarray:
        """The initial fields, (d, nodes)."""

    def loadings(self, scope: Scope) -> list[Loading]:
        """The axes, grouped by the constraints that their loads share."""

    def dirichlet_faces(self, scope: Scope, axis: int, faces: int) -> Loading:
        """The load along an axis, with the first one or two of the faces across it held."""

    def flux(self, scope: Scope, medium: Any, members: Sequence[int]) -> Operator:
        """The flux operator of some phases."""

    def solver(self, scope: Scope, operators: Sequence[Any], loading: Loading) -> Solver:
        """A solver for combinations of such operators and of storage."""

    def steady_state(
        self, medium: Any, fluxes: Sequence[Any], loading: Loading, fields: np.ndarray, in_turn: bool
    ) -> np.ndarray:
        """The steady `fields` of the summed `fluxes`, or when each is infinitely stronger than the next."""


class CellOperators:
    """The operators of a cell problem, assembled when first needed, and the tensors and fields that follow."""

    def __init__(self, problem: DiscreteCell, scope: Scope) -> None:
        self._problem, self._scope = problem, scope
        self._groups = problem.medium.groups(with_memory=not problem.caputo)

    @functools.cached_property
    def _fluxes(self) -> list[Operator]:
        return [self._problem.flux(self._scope, self._problem.medium, members) for members in self._groups.values()]

    @functools.cached_property
    def _flux_terms(self) -> list[Term]:
        time = self._problem.definition.reference_time
        return [Term(Power(1 - order, time), flux) for order, flux in zip(self._groups, self._fluxes)]

    @functools.cached_property
    def _stores(self) -> dict[Kernel, Diagonal]:
        medium = self._problem.medium
        groups = medium.stores(self._problem.caputo).items()
        return {kernel.times_s(): Diagonal(self._scope, medium.storage(group)) for kernel, group in groups}

    @functools.cached_property
    def _loadings(self) -> list[Loading]:
        return self._problem.loadings(self._scope)

    def _along(self, axes: Sequence[int]) -> list[Loading]:
        """The loadings, kept to some axes."""
        kept = [replace(loading, axes=[axis for axis in loading.axes if axis in axes]) for loading in self._loadings]
        return [loading for loading in kept if loading.axes]

    def steady_states(
        self, names: Sequence[str] = ("classical", "limit"), axes: Sequence[int] = (0, 1, 2)
    ) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each name, the tensor (d, d) and its fields (d, nodes), under the loads along `axes`."""
        in_turn = {name: name == "limit" and self._problem.orders_differ for name in names}
        states = {limit: self._steady(limit, axes) for limit in sorted(set(in_turn.values()))}
        return {name: states[limit] for name, limit in in_turn.items()}

    def _steady(self, limit: bool, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        problem, ramps = self._problem, self._problem.ramps
        tensor, fields = np.zeros((len(ramps),) * 2), ramps.copy()
        for loading in self._along(axes):
            start = ramps[loading.axes]
            found = problem.steady_state(problem.medium, self._fluxes, loading, start, in_turn=limit)
            fields[loading.axes] = found
            outflow = np.array([sum(flux(field) for flux in self._fluxes) for field in found])
            # The energy equals the mean flux at the classical solution, and its error is quadratic.
            tensor[loading.block] = total(problem.comm, (start if limit else found) @ outflow.T) / problem.volume
        strongest = max(np.abs(mean[0]).max() for mean in problem.medium.means.values())
        return np.where(np.abs(tensor) > BLOCKED_ENERGY * strongest, tensor, 0), fields

    def _pencil(self, loading: Loading) -> Pencil:
        """The transient model. The storage terms start from one initial field for each load."""
        start = self._problem.start()[loading.axes]
        return [Term(symbol, store, start) for symbol, store in self._stores.items()] + self._flux_terms

    def _models(
        self,
        loading: Loading,
        pencil: Pencil,
        s: np.ndarray,
        weights: np.ndarray,
        part: Callable,
        ratio: float,
        rtol: float,
        offsets: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, FluxModel]]:
        """For each band of the rows of `s`, their positions and a model that is accurate for them until the next.

        The fields are the loading's ramps plus a correction. With other `offsets`, the outputs count the storage too.
        """
        problem = self._problem
        ramps, sizes = problem.ramps[loading.axes] if offsets is None else offsets, np.abs(s[:, 0])
        with Scope(problem.comm) as scope:
            solver = problem.solver(scope, [term.operator for term in pencil], loading)
            model = FluxModel(pencil, solver, ramps, ramps / problem.volume, with_storage=offsets is not None)
            for number, band in enumerate(bands(sizes, ratio)):
                # The seeds serve the nearest points of this band, as far as they weigh anything.
                is_seeded, nearest = number and solver.unknowns > _WORTH_SEEDING, s[band[:3], : 1 + s.shape[1] // 2]
                model.start_at(_centre(s[band]), model.seeds(nearest, _SEEDS) if is_seeded else None)
                watched = band[np.unique(np.searchsorted(sizes[band], _spread(sizes[band])))]
                model.refine(s[watched], weights[watched], part, rtol)
                yield band, model

    def curves(self, times: np.ndarray, report: Report) -> np.ndarray:
        """The equivalent and the apparent tensors, (2, len(times), d, d)."""
        dim = len(self._problem.size)
        curves, done = np.zeros((len(times), 2, dim, dim)), 0
        s, weights = talbot(times)
        weights /= s
        for loading in self._loadings if len(times) else []:
            pencil = self._pencil(loading)
            for band, model in self._models(loading, pencil, s, weights, np.real, _BAND, self._problem.rtol):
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
        rtol = 1e-5 * self._problem.rtol
        ((_, model),) = self._models(loading, self._pencil(loading), s, weights, np.real, _BAND, rtol)
        return model.fields(s[0], weights[0])[0]

    def kernel(self, points: np.ndarray, axes: Sequence[int] = (0, 1, 2)) -> np.ndarray:
        """The effective tensor for the coefficients D s^(1 - order) at complex `points`, (len(points), d, d).

        Only the loads along `axes` are solved.
        """
        orders = self._problem.medium.orders
        # Without storage, only the ratio between the terms changes with s.
        return self._tensors(self._flux_terms, points, _CONTRAST_BAND ** min(1 / (orders[0] - orders[-1]), 50), axes)

    def scaled(self, factors: np.ndarray) -> np.ndarray:
        """The steady tensor of two conducting phases, when the second one's D has these `factors`, (factors, d, d)."""
        medium = self._problem.medium
        pencil = [Term(Power(k), self._problem.flux(self._scope, medium, [p])) for k, p in enumerate(medium.present)]
        return self._tensors(pencil, factors.astype(complex), _CONTRAST_BAND, range(medium.dim)).real

    def _tensors(self, pencil: Pencil, points: np.ndarray, ratio: float, axes: Sequence[int]) -> np.ndarray:
        """The effective tensor of some flux terms at the `points`, of which each band spans at most `ratio`."""
        dim = len(self._problem.size)
        values, s = np.zeros((len(points), dim, dim), dtype=complex), points[:, None]
        for loading in self._along(axes):
            # Naming the offsets leaves out the plain flux, which would need further solves.
            ramps = self._problem.ramps[loading.axes]
            weights = np.ones(s.shape)
            for band, model in self._models(loading, pencil, s, weights, np.asarray, ratio, self._problem.rtol, ramps):
                for row in band:
                    values[row][loading.block] = model.fluxes(s[row])[0, 1]
        return values

    def admittance(self, points: np.ndarray, axis: int, is_open: bool, report: Report) -> np.ndarray:
        """At complex `points`, the mean flux into the first face across an axis, where u is 1.

        On the far face u is 0 if that `is_open`. Otherwise it is sealed, as all the other faces are. The flux is the
        residual on the first face, which any field that is 1 there and 0 on the other held one picks out.
        """
        problem, s, values, done = self._problem, points[:, None], np.zeros(len(points), complex), 0
        loading, length = problem.dirichlet_faces(self._scope, axis, 1 + is_open), problem.size[axis]
        pencil = [*(Term(symbol, store) for symbol, store in self._stores.items()), *self._flux_terms]
        offsets = 1 - is_open * problem.ramps[[axis]] / length
        for band, model in self._models(
            loading, pencil, s, np.ones(s.shape), np.asarray, _FREQUENCY_BAND, problem.rtol, offsets
        ):
            values[band] = length * model.fluxes(points[band])[:, 1, 0, 0]
            done += len(band)
            report(done / len(points), f"impedance to the frequency {np.abs(points[band]).max():.3g}")
        return values


def _spread(sizes: np.ndarray) -> np.ndarray:
    """The two ends of an ascending band, and its middle."""
    return np.array([sizes[0], np.clip(np.sqrt(sizes[0] * sizes[-1]), sizes[0], sizes[-1]), sizes[-1]])


def _centre(s: np.ndarray) -> float:
    """A real shift amid the rows of `s`, whose later points weigh little."""
    sizes = np.abs(s[:, : max(1, s.shape[1] // 2)])
    return float(np.sqrt(sizes.min() * sizes.max()))
