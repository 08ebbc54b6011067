"""The time of the caller's loop, and the steps that it may take next."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ..errors import InputError, positive
from .bdf import Step

_LEAST_STEP = 1e-10  # of the end, by default
_ROUNDING = 1e-10  # of the end: what a sum of many steps may miss it by
_MOST_AMPLIFICATION = 4.0  # of an error, by steps that grow. A single step may so grow by 8, and steps graded as n^3 do
_SHORTEST_DETOUR = 1e-3  # of the steps around it: one short step, as onto an output time


@dataclass(frozen=True)
class Clock:
    """The time `t` after so many steps `count`, in a run up to `end` whose steps are at least `min_step`.

    Attributes:
        latest: The size of the latest step, and `earlier` that of the one before it; 0 where there was none.
        amplification: The most by which the latest steps have together magnified an error.
    """

    end: float
    min_step: float
    t: float = 0.0
    count: int = 0
    latest: float = 0.0
    earlier: float = 0.0
    amplification: float = 1.0

    @classmethod
    def of(cls, end: Any, min_step: Any) -> "Clock":
        """At t = 0, for the caller's arguments."""
        end = positive("end", end)
        min_step = _LEAST_STEP * end if min_step is None else positive("min_step", min_step)
        if min_step > end:
            raise InputError(f"min_step = {min_step:g} is longer than the whole run, to end = {end:g}. Lower it.")
        return cls(end, min_step)

    def after(self, dt: Any, restart: bool) -> tuple[Step, "Clock"]:
        """The next step of size `dt`, and the clock after it. With `restart` it makes no use of the earlier steps."""
        dt = positive("dt", dt)
        t = self.end if abs(self.t + dt - self.end) <= min(_ROUNDING * self.end, dt / 2) else self.t + dt
        if t > self.end:
            raise InputError(
                f"A step of {dt:g} from t = {self.t:g} would pass end = {self.end:g}, for which the memory was sized. "
                "Take min(dt, end - history.t), or make the FormHistory with a later end."
            )
        if dt < self.min_step * (1 - 1e-6):
            raise InputError(
                f"The step {dt:g} is below min_step = {self.min_step:g}, for which the memory was sized. Take a longer "
                "one, or make the FormHistory with a smaller min_step."
            )
        is_first = restart or not self.count
        step, amplification = Step(dt, 0.0 if is_first else dt / self.latest), 1.0 if is_first else self._amplified(dt)
        earlier = 0.0 if is_first else self.latest
        return step, replace(self, t=t, count=self.count + 1, latest=dt, earlier=earlier, amplification=amplification)

    def _amplified(self, dt: float) -> float:
        """The amplification after a step of BDF2, unless that is too large."""
        # A single short step damps an error by more than the return from it magnifies that.
        usual = max(self.latest, min(self.earlier, self.latest / _SHORTEST_DETOUR))
        amplification = self.amplification * Step(dt, dt / usual).extrapolation
        if amplification > _MOST_AMPLIFICATION:
            room = _MOST_AMPLIFICATION / self.amplification
            raise InputError(
                f"The step {dt:g} grows too fast after one of {self.latest:g}: the second-order scheme is unstable if "
                f"its steps keep growing by more than 2.4 times. Take at most "
                f"{0.99 * usual * (room + math.sqrt(room**2 + room)):.3g} now; doubling is always safe."
            )
        return max(amplification, 1.0)
