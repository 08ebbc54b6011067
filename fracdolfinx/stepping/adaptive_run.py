"""A run of `Adaptive`: which steps are accepted, and which are tried again.

A step that misses the tolerance is tried again, shorter. That cannot work just after a jump or a kink, where the
solution looks the same on every scale: there the first step misses however short it is. But the error of the n-th equal
step falls as a power of n. So such steps are taken provisionally, and nobody sees them. The first one within the
tolerance confirms them all. If the errors do not fall, or a time that the caller wants comes first, they are undone.

That is sound only if later steps forget the early errors. They always forget those of flows and stresses. Those of the
fields themselves are forgotten if all disturbances relax without oscillating; otherwise only the least step may miss.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.parallel import largest
from ..errors import InputError, warn
from ..kernels.modes import rates_of_run
from .adaptive_state import AdaptiveState
from .attempts import Attempt, Attempts
from .controller import MOST_GROWTH, START, StepSizeController
from .crossing import Crossing
from .error_control import NOISE
from .event_detection import NEAR, EventDetector
from .evolution import Evolution
from .foresight import StartAgain
from .ramps import Ramps
from .stages import Step
from .state import Snapshot, State

_EXTENSION = 100  # a restart may run this many times longer than the run that wrote the checkpoint
_AFTER_FAILURE = 0.25  # the factor on a step that could not be solved
_SUDDEN = 10.0  # an error, over its tolerance, that shows a kink which the data did not announce
_PATIENCE = 4  # provisional steps before their errors must fall


class AdaptiveStepper:
    """A run of the `scheme`, an `Adaptive`, from t = 0 or from the `numbers` of a stored state."""

    def __init__(self, scheme: Any, evolution: Evolution, numbers: dict[str, Any]) -> None:
        self._scheme, self._evolution, self._comm, data = scheme, evolution, evolution.scope.comm, evolution.data
        self._state = state = AdaptiveState.restored(numbers) if numbers else AdaptiveState(horizon=scheme.end)
        if scheme.end > _EXTENSION * state.horizon:
            raise InputError(
                f"This checkpoint supports times up to {_EXTENSION * state.horizon:g}. Run again from t = 0 with the "
                "larger `end`."
            )
        self._events = EventDetector(self._comm, data.signals, data.schedules, scheme.times, scheme.end)
        self._outputs = np.array([*(scheme.outputs or ()), math.inf])
        first = min(self._events.stops[0], self._after(self._outputs, 0.0))
        ramps = Ramps(evolution, self._events, scheme.rtol, first)
        self._controller = StepSizeController(scheme, evolution, self._events, first, state.controller)
        rates = rates_of_run(state.horizon, state.controller.least)
        self._attempts = Attempts(evolution, self._events, ramps, (scheme.rtol, scheme.atol), rates, state)
        self._crossing = Crossing(scheme.until, evolution, scheme.rtol, state.root) if scheme.until else None
        self.count, self.rejected = state.count, 0
        self.latest_jump = max((t for t in self._attempts.jumps if t < self.t), default=0.0)
        self._attempts.control.since = self.latest_jump
        # A law that falls with s acts as an inertia does.
        laws = zip(evolution.equations.symbols, self._attempts.symbols)
        falls = any((law.is_fitted or law.falls) and np.any(modes.weights < 0) for law, modes in laws)
        self._relaxes = evolution.dynamics.relaxes and not falls
        # Whether the errors of early steps fade as fast as the estimate of later ones does.
        self._is_exact = self._relaxes and evolution.equations.is_linear and not data.signals
        self._longest_provisional = 0.0  # the step after a jump in which the fields may miss the tolerance
        self._step: Step | None = None
        self._has_crossed: bool | None = None if self._crossing else False
        self._has_warned, self._at_rest_until = False, -math.inf

    @staticmethod
    def _after(times: np.ndarray, t: float) -> float:
        return float(times[np.searchsorted(times, t, side="right")])

    @property
    def t(self) -> float:
        """The present time."""
        return self._attempts.stages.t

    @property
    def is_finished(self) -> bool:
        """Whether the run has reached its end, or the root of `until`."""
        if self._has_crossed is None and self._crossing:
            self._has_crossed = self._crossing.start(self._attempts.stages.present())
        return self.t >= self._scheme.end or bool(self._has_crossed)

    def present(self) -> Snapshot:
        """The state now. The data are left at this time."""
        if self.t and (self._crossing or self._scheme.outputs):
            self._attempts.data_before(self.t)
        return self._attempts.stages.present()

    def at(self, t: float) -> Snapshot:
        """The state at a time within the latest step. The data are left at that time."""
        assert self._step is not None
        self._evolution.data(t)
        return self._step.at(t)

    def done(self) -> float:
        """The fraction of the run that is behind, on a logarithmic scale."""
        least = self._state.controller.least
        return 1.0 if self.is_finished else math.log1p(self.t / least) / math.log1p(self._scheme.end / least)

    def note_jump(self) -> None:
        """Start again from a short step, since the data have jumped at the present time."""
        self._attempts.note_jump()

    def advance(self) -> None:
        """Take one step, with any provisional ones before it, and set the size of the next."""
        attempts, start = self._attempts, self.t
        attempts.ramps.prepare(start)
        stop = self._after(self._events.stops, start)
        if start in attempts.jumps:
            self.latest_jump = start
            attempts.control.note_jump(start)
        if start in attempts.jumps or (start == self._at_rest_until and start in self._events.stops):
            to_output = self._after(self._outputs, start) - start
            first = self._controller.restart(stop - start, to_output, self._relaxes, self._is_exact)
            self._longest_provisional = first if self._relaxes else 0.0
        if start in attempts.jumps or self._step is None:
            following = self._after(self._events.stops, self.latest_jump)
            span = min(START * self._controller.smallest(self.t), (following - self.latest_jump) / 2)
            attempts.seek_singular_load(self.latest_jump, span)
        self._controller.stay_above_rounding(start)
        self._step = None
        while (attempt := self._confirmed_step(stop)) is None:
            self.rejected += 1
        step, error = attempt.step, attempt.estimate.error
        attempt = self._ended_at_root(attempt)
        if attempt:
            attempts.accept(attempt)
            self._state.scales = attempt.estimate.scales
        if self._crossing and self._has_crossed:
            self._crossing.end(attempts.stages.present())
        self._step, self.count = attempt.step if attempt else step, self.count + 1
        self._controller.grow(self.t, step, error, attempts.growth.longest)
        if not self._state.scales.ranges.any():
            self._at_rest_until = self.t
        self._warn(step, error)

    def _confirmed_step(self, stop: float) -> Attempt | None:
        """A step within the tolerance, or at the least size, after any provisional ones. Else it shrinks the step."""
        attempts, start, errors, restore = self._attempts, self.t, [], None
        wanted = min(stop, self._after(self._outputs, start))
        while True:
            h, end = self._controller.next_step(self.t, stop)
            is_smallest = h <= self._controller.smallest(self.t) * (1 + 1e-9)
            attempt = None if not is_smallest and attempts.passes_over_data(end) else attempts.solve(h, end)
            if attempt is None and is_smallest:
                if attempts.may_retry:
                    continue
                raise attempts.failure(h)
            if attempt is None or (h > attempts.growth.longest and not is_smallest):
                shorter = min(attempts.growth.longest, h) if attempt else _AFTER_FAILURE * h
                break
            if self.t == self._at_rest_until and self._events.is_faint(end, stop):
                # Relative control would follow the tail of a pulse that is still to come, through 300 decades.
                self._at_rest_until = end
                return replace(attempt, estimate=replace(attempt.estimate, error=0.0))
            error = max(attempt.estimate.error, self._crossing.error(attempt.step) if self._crossing else 0)
            errors.append(error)
            has_room = end < wanted and end + h - start <= self._controller.longest
            is_forced = is_smallest and (self._scheme.min_step or not has_room or len(errors) > START)
            if error <= 1 or is_forced:
                if is_smallest or not (self._crossing and self._crossing.has_passed()):
                    return replace(attempt, estimate=replace(attempt.estimate, error=error))
                shorter = h / MOST_GROWTH**2
                break
            if not is_smallest and not (has_room and self._may_go_on(attempt, start, errors)):
                # Straight after a jump the error falls slowly.
                is_slow = self.t in attempts.jumps and attempt.estimate.lasting > 1
                shorter = self._controller.ideal(h, error, 0.5 if is_slow else attempt.step.tableau.estimate_order)
                break
            restore = restore or attempts.stages.remembered()
            attempts.accept(attempt)
            del attempt  # its stages would take as much memory again as those of the next
        if restore:
            restore()
        self._controller.shrink(shorter)
        return None

    def _may_go_on(self, attempt: Attempt, start: float, errors: list[float]) -> bool:
        """Whether a step that misses the tolerance may be kept provisionally. `errors` ends with its own."""
        is_irregular = start in self._attempts.jumps or start in self._events.stops or start == self._at_rest_until
        is_after_jump = start in self._attempts.jumps or start == self._at_rest_until
        if self._crossing and not is_after_jump and self._crossing.suspects(attempt.step):
            return False
        is_short = attempt.step.h <= self._longest_provisional
        is_forgotten = is_irregular and (self._is_exact or (is_after_jump and is_short))
        if not is_forgotten and (attempt.estimate.lasting > 1 or not (is_irregular or errors[0] > _SUDDEN)):
            return False
        weighted = np.arange(1, len(errors) + 1) * errors
        return len(errors) <= _PATIENCE or bool(weighted[-1] < weighted[-_PATIENCE:-1].max())

    def _ended_at_root(self, attempt: Attempt) -> Attempt | None:
        """The attempt; or a shorter one that ends on the root of `until`; or None if that is the present time."""
        if not self._crossing:
            return attempt
        if self._crossing.has_passed() and not self.count:
            self._crossing.adopt_sign()
        root = self._crossing.time_within(attempt.step)
        self._has_crossed = root is not None
        if root is None:
            return attempt
        if not self.count and not self._scheme.min_step and attempt.step.h <= 2 * self._controller.smallest(self.t):
            self._resolve_root(root)
        if root - self.t <= NEAR * root:
            return None
        if (shorter := self._attempts.solve(root - self.t, root)) is None:
            raise self._attempts.failure(root - self.t)
        return shorter

    def _resolve_root(self, root: float) -> None:
        """For a `root` within the first steps, which are never accurate: start again with shorter ones, or warn."""
        message = (
            f"The root of `until` lies within the first steps, so all that is known is that it is before t = {root:g}."
        )
        if root and self._controller.can_start_shorter:
            raise StartAgain(root, message, is_root=True)
        warn(message + " Pass a smaller min_step to resolve it.")

    def _warn(self, step: Step, error: float) -> None:
        is_early = self.t - max(self.latest_jump, self._at_rest_until) <= START * self._controller.smallest(self.t)
        if error > 1 and not is_early and not self._has_warned:
            self._has_warned = True
            warn(
                f"At t = {self.t:g} even the smallest step, {step.h:g}, misses rtol. If the data jump there, the error "
                "soon fades; otherwise lower min_step."
            )
        if self.t < self._scheme.end or not self._events.is_calm or self._evolution.operators:
            return
        u = self._attempts.stages.u
        if largest(self._comm, np.abs(u - self._evolution.initial)) <= NOISE * largest(self._comm, np.abs(u)):
            warn(
                "The functions of time were constant wherever they were sampled, and u never changed. If they have "
                "short pulses, give them as a Schedule, or list a time within each."
            )

    def state(self) -> State:
        """All that a checkpoint needs to carry on from the present step."""
        nodal = self._attempts.update_state()
        self._state.count, self._state.root = self.count, self._crossing.root if self._crossing else None
        return State(self._state.numbers(), {}, nodal)
