"""Tries one step of `Adaptive`: picks the tableau and the data of each stage, solves them, and estimates the error."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ..backend.parallel import extremes, total
from ..errors import ConvergenceError, UndefinedLawError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from . import singular_loads
from .adaptive_state import AdaptiveState
from .data_reader import Data
from .error_control import ErrorControl, ErrorEstimate
from .event_detection import NEAR, EventDetector
from .evolution import Evolution
from .growth import GrowthLimit
from .ramps import Ramps
from .stages import Stages, Step
from .state import Nodal
from .tableaus import AFTER_JUMP, AFTER_KINK, FOURTH_ORDER, SECOND_ORDER, Tableau

_UNSEEN = 30  # times rtol: how far the data may stray within a step, as a share of their range
_CAUTIOUS_STEPS = 10  # of second order, after those of fourth order could not be solved
_NOISE_LASTS = 8  # steps, for which an estimate of the rounding errors serves
_SAME_DATA = 1e-9


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solved step, with the `estimate` of its error."""

    step: Step
    estimate: ErrorEstimate


class Attempts:
    """The steps of a run with the `rates` of its slowest and fastest modes, in some `state`.

    Attributes:
        stages: The present state.
        jumps: The times at which the data jump.
        singular_onset: The time of the jump after which the load is singular, or None.
    """

    def __init__(
        self,
        evolution: Evolution,
        events: EventDetector,
        ramps: Ramps,
        tolerances: tuple[float, float],
        rates: tuple[float, float],
        state: AdaptiveState,
    ) -> None:
        self._evolution, self._events, self._comm, self._rtol = evolution, events, evolution.scope.comm, tolerances[0]
        self._state, self._counts, self.ramps = state, state.attempts, ramps
        self._latest_data: Data | None = None

        def as_modes(name: str, symbol: Kernel, least: float = 1.0, most: float = 1.0) -> Modes:
            # A fit could come out with other rates on another machine, and a longer run meets other shifts.
            modes = state.fits.get(name) or symbol.modes(least * rates[0], most * rates[1])
            if symbol.is_fitted or symbol.capacity or name.startswith("operator"):
                state.fits[name] = modes
            return modes

        self.symbols = [as_modes(f"fit{k}", symbol) for k, symbol in enumerate(evolution.equations.symbols)]
        flows = evolution.accounts.restored(state.flows, self._comm.rank)
        self.stages = Stages(evolution, self.symbols, state.t, flows)
        for k, operator in enumerate(evolution.operators):
            arrays = operator.start(functools.partial(as_modes, f"operator{k}"))
            self.stages.nodal |= {f"operator{k}_{name}": pair for name, pair in arrays.items()}
        self.control = ErrorControl(evolution, *tolerances, state)
        self.growth = GrowthLimit(evolution, self.symbols, self._rtol, events.stops[-1], state.growth)
        self.jumps = {0.0, *events.jumps.tolist()}
        self.singular_onset: float | None = None
        self._latest_size = state.controller.size
        # Versions before 0.4 stored no rates of change, and the data may have been changed between two runs.
        self._stored_without_slopes = state.t if state.flows is not None and state.data is None else None
        if state.data and not np.allclose(self._data_sizes(), state.data, rtol=_SAME_DATA, atol=0):
            self.jumps.add(self.stages.t)

    def _data_sizes(self) -> list[float]:
        offset, load, _ = self.data_before(self.stages.t)
        return total(self._comm, [np.abs(offset).sum(), np.abs(load).sum()]).tolist()

    def data_before(self, t: float) -> Data:
        """The data at `t`. At a jump they are those from before it, however the caller has written them."""
        self._latest_data = self._evolution.data(t * (1 - 2 * NEAR) if t in self._events.jumps else t)
        return self.ramps.blended(t, self._latest_data)

    def note_jump(self) -> None:
        """Learn that the caller has changed the data since they were last read, at the present time."""
        self.jumps.add(self.stages.t)
        self.ramps.add(self.stages.t, self._latest_data)

    def _tableau(self) -> Tableau:
        if self._counts.cautious:
            return SECOND_ORDER
        if self.stages.t in self.jumps or self.stages.t == self._stored_without_slopes:
            return AFTER_JUMP
        return AFTER_KINK if self.stages.t in self._events.kinks else FOURTH_ORDER

    def _loads(self, t: float) -> np.ndarray:
        """The load at the nodes, followed by what it adds to each flow."""
        return np.concatenate(self.data_before(t)[1:])

    def seek_singular_load(self, onset: float, span: float) -> None:
        """Find out whether the load is singular within a `span` after the `onset`."""
        is_singular = self._evolution.data.signals and singular_loads.is_singular(self._comm, self._loads, onset, span)
        self.singular_onset = onset if is_singular else None

    def _stage_data(self, tableau: Tableau, h: float, end: float, number: int) -> Data:
        start, weights = self.stages.t, tableau.matrix[-1]
        times = [*(start + tableau.shares[:-1] * h).tolist(), end]
        if self.singular_onset is None or number != np.abs(weights[:-1]).argmax():
            return self.data_before(times[number])
        # The stage with the largest weight takes the load that makes the step's own quadrature exact.
        mean = singular_loads.integral(self._comm, self._loads, self.singular_onset, start, end) / h
        others = sum(weight * self._loads(times[k]) for k, weight in enumerate(weights) if weight and k != number)
        load, supplied = np.split((mean - others) / weights[number], [len(self.stages.u)])
        return self.data_before(times[number])[0], load, supplied

    def passes_over_data(self, end: float) -> bool:
        """Whether the data do more in a step to `end` than its stages could show."""
        degree = 2 if self._counts.cautious else 4
        return self._events.misses(self.stages.t, end, degree, _UNSEEN * self._rtol)

    def solve(self, h: float, end: float) -> Attempt | None:
        """Try a step from the present state, which stays as it is. Gives None if a stage cannot be solved."""
        tableau, control = self._tableau(), self.control
        data = functools.partial(self._stage_data, tableau, h, end)
        step = self.stages.solve(tableau, h, end, data, (self._rtol, self._state.precision, control.is_negligible))
        self._counts.failures = 0 if step else self._counts.failures + 1
        if step is None:
            if self._counts.failures > 1 or self._evolution.equations.is_undefined:
                self._counts.cautious = _CAUTIOUS_STEPS
            return None
        estimate = control.estimate(step, renews_noise=h != self._latest_size or not self._counts.taken % _NOISE_LASTS)
        if not control.accepts_solves(estimate):
            del step  # its stages would stay in memory through the next try
            return self.solve(h, end)
        self._latest_size, ranges = h, estimate.scales.ranges
        if ranges.any():
            self.growth.look(step, np.maximum(control.by_node(np.where(ranges > 0, ranges, 1)), 1e-150))
        if not math.isfinite(estimate.error):
            estimate = replace(estimate, lasting=1e300, error=1e300)
        return Attempt(step, estimate)

    @property
    def may_retry(self) -> bool:
        """Whether the step that has just failed would be tried with another tableau."""
        return self._counts.failures <= 2

    def accept(self, attempt: Attempt) -> None:
        """Move to the end of a step."""
        self.stages.accept(attempt.step)
        self.growth.passed(attempt.step, attempt.estimate.error)
        self.growth.check_regrowth(attempt.step, attempt.estimate.scales.ranges)
        self._counts.cautious, self._counts.taken = max(self._counts.cautious - 1, 0), self._counts.taken + 1

    def failure(self, h: float) -> Exception:
        """The error for a smallest step that could not be solved."""
        if failure := next((item.failure for item in self._evolution.operators if item.failure), None):
            return failure
        low, high = extremes(self._comm, self.stages.u)
        where = f"at t = {self.stages.t:g}, even with a step of {h:g}. There u lies between {low:.6g} and {high:.6g}."
        if self._evolution.equations.is_undefined:
            return UndefinedLawError(
                f"Newton's method did not converge, because a law is undefined or overflows {where} Define the laws "
                "a little beyond the values that u takes, as in abs(u) ** 1.5 or with ufl.max_value."
            )
        return ConvergenceError(
            f"Newton's method did not converge {where} Check that the storage increases with u, and that the solution "
            "does not blow up. If the laws are very steep, lower min_step."
        )

    def update_state(self) -> Nodal:
        """Bring the numbers of the state up to date for a checkpoint, and give its arrays."""
        state, stages, has_slopes = self._state, self.stages, self.stages.t != self._stored_without_slopes
        state.t, state.flows, sizes = stages.t, total(self._comm, stages.flows).tolist(), self._data_sizes()
        state.data = sizes if has_slopes else None
        return {name: pair for name, pair in stages.nodal.items() if has_slopes or name != "slopes"}
