"""Takes each jump of the data as a fast ramp, where a factor that depends on u multiplies a rate of change.

Across a jump, c(u) Dt(u) adds the integral of c along the path that u takes. One implicit step would take c at the end
of that path instead. So the Dirichlet values and the loads move in a straight line over a span that is far too short
for anything else to happen, and the error control resolves that span.
"""

import numpy as np

from ..kernels.kernel import Power
from .data_reader import Data
from .event_detection import NEAR, EventDetector
from .evolution import Evolution

_LONGEST, _OF_RTOL = 1e-6, 0.1  # of the shortest time of interest
_RESOLVED = 4e3 * NEAR  # of the time of the jump


class Ramps:
    """For a run to a tolerance `rtol`, whose first stop or output is at the time `first`. It adds to the `events`."""

    def __init__(self, evolution: Evolution, events: EventDetector, rtol: float, first: float) -> None:
        self._evolution, self._events = evolution, events
        self._span = min(_LONGEST, _OF_RTOL * rtol) * min(first, evolution.dynamics.time_scale, events.briefest)
        self._before: dict[float, Data | None] = {}
        for t in (0.0, *events.jumps.tolist()):
            self.add(t, None)

    def _end(self, start: float) -> float:
        return start + max(self._span, _RESOLVED * start)

    def add(self, t: float, before: Data | None) -> None:
        """Start a ramp at a jump, from the data `before` it; or from those that are read there."""
        if self._evolution.dynamics.follows_path and self._end(t) < self._events.stops[-1]:
            self._before[t] = before
            self._events.add_kink(self._end(t), self._span)

    def _at_rest(self) -> Data:
        """The data that hold the initial state. Collective."""
        evolution = self._evolution
        (offset, _, supplied), equations = evolution.data(0.0), evolution.equations
        is_plain = np.array([symbol == Power(0.0) for symbol in equations.symbols])
        held = is_plain @ np.nan_to_num(equations.values(evolution.initial), posinf=0, neginf=0)
        return evolution.initial - evolution.free_part(evolution.initial - offset), held, 0 * supplied

    def prepare(self, t: float) -> None:
        """Before a step from `t`, read the data from before any jump there. Collective."""
        if t in self._before and self._before[t] is None:
            self._before[t] = self._evolution.data(t * (1 - 2 * NEAR)) if t else self._at_rest()

    def blended(self, t: float, data: Data) -> Data:
        """The `data` at `t`, or those on the way to them."""
        start = max((time for time in self._before if time < t), default=0.0)
        if t >= self._end(start) or (before := self._before.get(start)) is None:
            return data
        share = (t - start) / (self._end(start) - start)
        offset, load, supplied = (old + share * (new - old) for old, new in zip(before, data))
        return offset, load, supplied
