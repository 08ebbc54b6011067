"""Finds the time at which the caller's function of the solution changes its sign."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..errors import InputError
from .error_control import NOISE, present_sizes
from .evolution import Evolution
from .stages import Step
from .state import Snapshot

_SAME = 1e-6  # of the function's size: two values that agree, on two ranks or before and after a restart
_SHORTEST = 1e-3  # of the time: steps are not cut below this for the function's sake, since it may not be smooth
_SHARES = np.linspace(0, 1, 257)  # of a step
_NEARLY = 0.1  # of the range of the curve in a step: a dip this near to zero is looked at


class Crossing:
    """Watches `function`(t, u) in a run, which has ended before if it has a `root`. Every method is collective."""

    def __init__(
        self, function: Callable[[float, Any], Any], evolution: Evolution, rtol: float, root: list[float] | None
    ) -> None:
        self._function, self._evolution, self._rtol = function, evolution, rtol
        self._sign, self._size = 0.0, 0.0
        self.root, self._values = root, np.empty(0)

    def _value(self, snapshot: Snapshot) -> float:
        self._evolution.data(snapshot.t)
        value = self._function(snapshot.t, self._evolution.show(snapshot))
        is_number = np.size(value) == 1 and np.asarray(value).dtype.kind in "fiu"
        values = self._evolution.scope.comm.allgather(float(np.ravel(value)[0]) if is_number else math.nan)
        if not np.isfinite(values).all():
            raise InputError(
                f"until must return one finite number that changes its sign, such as u - limit. At t = {snapshot.t:g} "
                f"it gave {value!r}."
            )
        self._size = max(self._size, abs(values[0]))
        if np.ptp(values) > _SAME * self._size:
            raise InputError(
                "until gives different numbers on different ranks. Use problem.values_at, or reduce over the ranks."
            )
        return values[0]

    def start(self, snapshot: Snapshot) -> bool:
        """Take the sign at the start of a run. Returns whether a run with this function has already ended there."""
        value = self._value(snapshot)
        has_ended = self.root is not None and abs(value - self.root[0]) <= _SAME * self.root[1]
        self._sign, self.root = np.sign(value), self.root if has_ended else None
        return has_ended

    def error(self, step: Step) -> float:
        """Evaluate the function at the stages. Its error is held to its present size, which makes its root accurate."""
        self._values = np.array([self._value(step.stage(number)) for number in range(len(step.u))])
        allowed = self._rtol * max(float(present_sizes(self._values)), NOISE * self._size) + 1e-300
        return abs(float(step.tableau.estimate @ self._values)) / allowed if step.h > _SHORTEST * step.end else 0.0

    def has_passed(self) -> bool:
        """Whether the sign had changed before the step that `error` saw last."""
        return bool(self._sign * self._values[0] < 0)

    def adopt_sign(self) -> None:
        """Start from the sign in that step if the function is on its way back, as a flow is after the jump at t = 0."""
        if abs(self._values[-1]) <= abs(self._values[0]) or self._values[-1] * self._values[0] < 0:
            self._sign = np.sign(self._values[0])

    def suspects(self, step: Step) -> list[float]:
        """The ascending times in that step at which the sign may have changed."""
        times = step.start + step.tableau.shares * (step.end - step.start)
        times[-1] = step.end
        # Between the stages the function follows their curve, of which the dips may pass the root unseen.
        curve = self._sign * step.tableau.interpolation(_SHARES[:, None]) @ self._values
        is_dip = (curve[1:-1] <= curve[:-2]) & (curve[1:-1] < curve[2:]) & (curve[1:-1] < _NEARLY * np.ptp(curve))
        dips = step.start + _SHARES[1:-1][is_dip] * (step.end - step.start)
        return np.sort([*times[1:][self._sign * self._values[1:] < 0], *dips]).tolist()

    def time_within(self, step: Step) -> float | None:
        """The first time in that step at which the sign has changed, or None."""
        self._sign = self._sign or next((np.sign(value) for value in self._values[[0, -1]] if value), 0.0)

        def interpolated(t: float) -> float:
            return self._sign * self._value(step.at(t))

        after = next((t for t in self.suspects(step) if interpolated(t) < 0), None)
        if after is None or interpolated(step.start) <= 0:
            return after and step.start
        return scipy.optimize.brentq(interpolated, step.start, after, xtol=1e-3 * self._rtol * step.h)

    def end(self, snapshot: Snapshot) -> None:
        """Note that the run has ended in this state."""
        self.root = [self._value(snapshot), self._size]
