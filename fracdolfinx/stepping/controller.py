"""The step-size controller of `Adaptive`.

Steps are the least one times a power of two, so that a factorisation serves many of them. The size that an error
estimate asks for is the usual one, h (1 / error)^(1 / order), rounded down to such a step.
"""

import math
from typing import Any

from .adaptive_state import ControllerState
from .event_detection import NEAR, EventDetector
from .evolution import Evolution
from .stages import Step

MOST_GROWTH = 8.0
"""Of the size, from one step to the next."""
START = 1e3
"""How many least steps from a jump t ** order cannot be resolved for. Diffusion forgets their error."""
_LONGEST_FIRST_STEP, _FIRST_STEP, _LEAST_STEP = 0.03, 1e-3, 1e-6  # of the first time of interest
_FIRST_ERROR = 0.1  # of the range of u: a bound on the error of a first step across a jump
_BEFORE_OUTPUT = 1 / 8  # of the time to the next output: the longest first step, as several must fit before it
_RESOLVED = 1e-14  # of the first stop: the least step, however quick a phase is
_SAFETY = 0.9
_EVEN_PIECES = 40  # the most steps to a stop that are made equal
_SAME_SIZE = 1e-10  # steps that differ only by rounding share a factorisation
_FACTORISATION_COST, _MULTIGRID_COST = 5, 1  # of a new step size, in steps, for a large linear problem
_LARGE = 5000  # unknowns


class StepSizeController:
    """For a run of the `scheme`, an `Adaptive`, whose first stop or output is at the time `first`.

    Attributes:
        longest: The largest step that the caller allows.
        can_start_shorter: Whether a shorter time scale would lower the least step.
    """

    def __init__(
        self, scheme: Any, evolution: Evolution, events: EventDetector, first: float, state: ControllerState
    ) -> None:
        self._scheme, self._evolution, self._state = scheme, evolution, state
        self.longest = scheme.max_step or math.inf
        least = min(min(_LEAST_STEP, scheme.rtol) * min(first, evolution.dynamics.time_scale), events.briefest / START)
        state.least = state.least or scheme.min_step or min(max(least, _RESOLVED * first), self.longest)
        self.can_start_shorter = state.least > _RESOLVED * first
        self._is_costly = evolution.equations.is_linear and evolution.prolongation.getSize()[1] >= _LARGE

    def smallest(self, t: float) -> float:
        """The least step that rounding leaves at the time `t`."""
        return max(self._state.least, 4 * NEAR * t)

    def _level_below(self, h: float) -> int:
        return math.floor(math.log2(max(1.0, h / self._state.least)) + 1e-9)

    def restart(self, to_stop: float, to_output: float, relaxes: bool, is_exact: bool) -> float:
        """Choose the first step after a jump, and give it. With `is_exact`, its error fades as fast as later ones."""
        share, rtol = _FIRST_STEP, self._scheme.rtol
        # Otherwise the error of a first step fades as its share of the time.
        if relaxes:
            share = min(max(share, rtol), _LONGEST_FIRST_STEP) if is_exact else min(share, rtol / _FIRST_ERROR)
        first = min(share * min(to_stop, self._evolution.dynamics.time_scale), _BEFORE_OUTPUT * to_output)
        self._state.level = 0 if self._scheme.min_step else self._level_below(first)
        return first

    def stay_above_rounding(self, t: float) -> None:
        """Raise the step to what the time `t` can resolve."""
        self._state.level = max(self._state.level, self._level_below(min(4 * NEAR * t, self.longest)))

    def next_step(self, t: float, stop: float) -> tuple[float, float]:
        """The size and the end of the next step from `t`."""
        state = self._state
        full = min(state.least * 2.0**state.level, self.longest)
        pieces = max(math.ceil((stop - t) / full - 1e-9), 1)
        # A new size costs a factorisation anyway, so it may as well be one that lands on the stop.
        is_even = pieces <= (2 if math.isclose(full, state.size, rel_tol=_SAME_SIZE) else _EVEN_PIECES)
        h = (stop - t) / pieces if is_even else full
        if not math.isclose(h, state.size, rel_tol=_SAME_SIZE):
            state.size, state.repeats = float(f"{h:.11e}"), 0
        return state.size, stop if pieces == 1 else t + h

    @staticmethod
    def ideal(h: float, error: float, order: float) -> float:
        """The size that would meet the tolerance, after a step `h` with an `error` of some order."""
        return h * _SAFETY * (min(error, 1e100) + 1e-300) ** (-1 / order)

    def shrink(self, h: float) -> None:
        """After a step that was rejected, go to the size `h` or below, and down by at least one level."""
        self._state.level = min(self._level_below(h), max(self._state.level - 1, 0))

    def grow(self, t: float, step: Step, error: float, limit: float) -> None:
        """After a `step` that was accepted, go towards the size that its `error` allows, up to a `limit`."""
        state, ideal = self._state, self.ideal(step.h, error, step.tableau.estimate_order)
        wanted = min(ideal, MOST_GROWTH * step.h, limit, 2 * self.longest)
        level, state.repeats = self._level_below(wanted), state.repeats + 1
        cost = self._is_costly * (_MULTIGRID_COST if self._evolution.equations.is_inexact else _FACTORISATION_COST)
        # While a jump fades, waiting a few steps lets the size grow by twice as much for the same factorisation.
        is_worth_waiting = level < state.level + 2 and state.repeats < 2 * cost
        saved = (self._scheme.end - t) * (1 / step.h - 1 / wanted)
        if level > state.level and not is_worth_waiting and saved >= cost:
            state.level = level
