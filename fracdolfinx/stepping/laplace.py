"""A scheme without time steps: the inverse Laplace transform of a linear problem, on one contour for all its times."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..backend.parallel import one_blas_thread
from ..errors import InputError, positive, valid_times
from ..kernels.kernel import Kernel
from ..mathematics.contour import hyperbola
from .convolution import convolved, shortest_lag
from .evolution import Evolution
from .scheme import Stepper
from .separated_data import SeparatedData
from .state import Snapshot, State, final_capacities
from .transform import Transform, continued

_DATA_TOLERANCE = 1e-3  # of rtol, since flows and stresses feel the derivatives of the data
_FINENESS = 1.6  # of the contour, for data that change


@dataclass(frozen=True)
class Laplace:
    """Solves a linear problem with fixed coefficients at some times, by its Laplace transform. It takes no steps.

    The data may be constant, Schedules or functions of time. It costs one factorisation for every few decades of time,
    and some ten solves with each. It refuses what it cannot solve, and then names `Adaptive`: nonlinear problems,
    coefficients that change, growth, and waves of many frequencies that are hardly damped.

    Args:
        times: The times at which the solution is wanted; `steps` yields these alone. 0 gives the initial state.
        rtol: The error allowed at any node, relative to the range of each field and component.

    Raises:
        InputError: If no time is positive, or the tolerance is outside its range.

    Example:
        >>> import dolfinx
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 100), ("Lagrange", 1))
        >>> problem = fd.TransientProblem(V, None, {1: fd.Phase(1.0, order=0.7)}, boundary=1.0)
        >>> [round(problem.mass(), 2) for t, u in problem.steps(fd.Laplace([0.01, 1.0]))]
        [0.45, 0.97]
    """

    times: Any
    rtol: float = 1e-6
    listed_times: ClassVar[tuple[float, ...]] = ()
    given_times: ClassVar[tuple[float, ...]] = ()

    def __post_init__(self) -> None:
        given = valid_times(self.times, from_zero=True)
        vars(self).update(times=tuple(np.unique(given).tolist()), given_times=tuple(given.tolist()))
        if not any(self.times):
            raise InputError("Laplace needs at least one positive time.")
        if not 1e-10 <= positive("rtol", self.rtol) <= 1:
            raise InputError(f"rtol must lie between 1e-10 and 1, not {self.rtol}.")

    @property
    def end(self) -> float:
        """The last of the times."""
        return self.times[-1]

    @property
    def tolerance(self) -> float | None:
        """The relative tolerance to which the error is controlled."""
        return self.rtol

    @property
    def outputs(self) -> tuple[float, ...]:
        """The only times that the caller sees, ascending."""
        return self.times

    def identity(self) -> dict:
        """Raise, since a run without steps has no state to keep in a checkpoint."""
        raise InputError("Laplace takes no steps, so it has no use for a checkpoint. Leave that out, or use Adaptive.")

    def stepper(self, evolution: Evolution, numbers: dict[str, Any]) -> Stepper:
        """A run from t = 0, which reaches all the times at once."""
        return Inversion(self, evolution)


class Inversion:
    """A run of `Laplace`. Its one advance finds the coefficients of every field at every time.

    If it `is_kept`, its factorisations last as long as the evolution's scope.

    Attributes:
        further: Symbols beside those of the evolution, through which the solution must be accurate too.
        s: The points of the `contour` of its `data`, and `weights` the weights.
        bands: Each reduced model with its points among those.
    """

    def __init__(self, scheme: Laplace, evolution: Evolution, is_kept: bool = False) -> None:
        self._is_kept, self._circles = is_kept, np.empty(0, complex)
        self.further: list[Kernel] = []
        self._evolution, self.rtol, self.times = evolution, scheme.rtol, np.array([t for t in scheme.times if t])
        self.transform = Transform(evolution, scheme.rtol, "The Laplace scheme")
        self.t, self.count, self.rejected, self.latest_jump = 0.0, 0, 0, 0.0

    @property
    def is_finished(self) -> bool:
        """Whether the solution is known."""
        return self.t > 0

    def separated(self, evolution: Evolution) -> SeparatedData:
        """The data of an `evolution` over this run."""
        return SeparatedData(evolution, self.times, _DATA_TOLERANCE * self.rtol)

    def contour(self, data: SeparatedData) -> tuple[np.ndarray, np.ndarray]:
        """The points s for some `data`, and weights (times, points, loads), with u = Re sum of weights Phi(s)."""
        times = self.times
        s, weights = self._hyperbola(data)
        responses = (np.exp(np.outer(times, s)) / s)[..., None]
        if data.pieces:
            responses = np.concatenate([responses, convolved(data.pieces, s, times)], axis=2)
        return s, weights[:, None] * responses

    def _hyperbola(self, data: SeparatedData) -> tuple[np.ndarray, np.ndarray]:
        first = shortest_lag(data.pieces, data.stops, self.times) if data.pieces else self.times[0]
        return hyperbola(first, self.times[-1], self._tilt, _FINENESS if data.pieces else 1.0, self._circles)

    def advance(self) -> None:
        """Solve the problem at all its times."""
        times, transform = self.times, self.transform
        self.data = data = self.separated(self._evolution)
        self._tilt = transform.prepare_contour(times[-1], self._is_kept)
        s = self._hyperbola(data)[0]
        transform.take_history(data, s)
        self.further = [continued(symbol, s) for symbol in self.further]
        symbols = [term.symbol for term in transform.pencil]
        symbols += [*(continued(item.symbol, s) for item in self._evolution.operators), *self.further]
        self._circles = transform.search(s, times[-1])
        self.s, self.weights = s, weights = self.contour(data)
        # What each wanted quantity has beside Phi: 1 for u, and each symbol; and then the same for their integrals.
        factors = np.array([np.ones_like(s), *(symbol(s) for symbol in symbols)])
        sums = (factors / s ** np.array([0, 1])[:, None, None])[None, ..., None] * weights[:, None, None]
        self._scalars = sums.sum(axis=-2).real  # (times, 2, quantities, loads)
        sizes = np.abs([[1, *(symbol(np.array(1j / lag)) for symbol in symbols)] for lag in self._lags()]) + 1e-300
        measured = (sums[:, 0] / sizes[:, :, None, None]).reshape(-1, *sums.shape[-2:])
        self.bands = bands = list(transform.along_contour(s, measured))
        self._parts = [(model, model.summed(s[members], sums[..., members, :]).real) for model, members in bands]
        self.t = float(times[-1])

    def _lags(self) -> np.ndarray:
        """For each time, the scale on which the data have lately changed."""
        data = self.data
        return np.array([shortest_lag(data.pieces, data.stops, t[None]) if data.pieces else t for t in self.times])

    def at(self, t: float) -> Snapshot:
        """The state at one of the times. The data are left at that time."""
        evolution, pencil, number = self._evolution, self.transform.pencil, np.searchsorted(self.times, t)
        self.latest_jump = float(self.data.jumps[self.data.jumps < t].max(initial=0))
        with one_blas_thread():
            fields = np.sum([model.nodal(coefficients[number]) for model, coefficients in self._parts], axis=0)
        scalars, data, terms, flows = self._scalars[number], self.data, [], []
        for (u, *filtered), (plain, *through) in zip(fields, scalars):
            parts = zip(pencil, filtered, through)
            terms.append([term(w, share=h[0]) + (0 if term.data is None else h @ term.data) for term, w, h in parts])
            flows.append(evolution.accounts.flows(plain @ data.supplies, u, plain @ data.loads - sum(terms[-1])))
        u = fields[0, 0]
        lags = {k: c * pencil[k](u) - terms[1][k] for k, c in final_capacities(evolution.equations.symbols).items()}
        pairs = zip(evolution.operators, fields[0, 1 + len(pencil) :], scalars[0, 1 + len(pencil) :])
        operators = [
            h @ data.within[operator] if operator in data.within else values - h[0] * operator.origin
            for operator, values, h in pairs
        ]
        evolution.data(t)
        return Snapshot(t, u, np.array(flows), np.array(terms[0]), lags, operators)

    def present(self) -> Snapshot:
        """The state at the start, or at the last time."""
        if self.t:
            return self.at(self.t)
        flows, operators = self._evolution.accounts.restored(None, 0), self._evolution.operators
        return Snapshot(0.0, self._evolution.initial, flows, operators=[item.value for item in operators])

    def note_jump(self) -> None:
        """Do nothing, since the caller cannot change the data within this run."""

    def done(self) -> float:
        """The fraction of the run that is behind."""
        return float(self.is_finished)

    def state(self) -> State:
        """This run has nothing for a checkpoint."""
        return State({}, {}, {})
