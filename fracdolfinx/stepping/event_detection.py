"""Looks ahead at the data of a run, so that its steps pass over no pulse and land on every jump.

Error control sees the data only at the stages. So each datum is sampled over the whole run first. A change between
two samples that stands out from its neighbours is halved until it is either smooth or a jump at a known time. A step
is then allowed only if a polynomial of the method's order follows the samples that lie within it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..backend.parallel import anywhere
from ..mathematics.schedule import Schedule, readings
from .foresight import sample_times
from .read_schedules import jumps_of, rows_of_schedules

NEAR = 4e-13
"""Times this near, as a share of themselves, are the same to a run."""
_STANDS_OUT = 3.0  # times the median of the changes around it
_FAINT = 1e-9  # of a datum's size, below which a change is a rounding error
_STILL_SHARP = 0.4  # of a change, that must be left within an ever shorter span
FINGERPRINT = 3
"""How many numbers a `fingerprint` has."""


@functools.lru_cache(maxsize=16)
def _mixture(count: int) -> np.ndarray:
    # No row is uniform: the plain sum of a load in balance is only rounding, which would pass for jumps.
    return 1 + np.random.default_rng(0).random((FINGERPRINT, count)) * np.array([[0.3], [1], [-2]])


def fingerprint(values: np.ndarray) -> np.ndarray:
    """Sums of many values with different weights, which hardly any change of them leaves all alone."""
    return _mixture(values.size) @ values.ravel()


@dataclass(frozen=True)
class Signal:
    """A few numbers that change when a datum does: `read`(times) is (times, numbers), and NaN where it fails.

    `count` is how many samples its cost allows, and it is `also` read at some known times. Reading is collective.
    """

    read: Callable[[np.ndarray], np.ndarray]
    count: int
    also: Sequence[float] = ()


class EventDetector:
    """For a run to `end`, with the `listed` times of the caller. Pulses between some `outputs` are looked for too.

    Attributes:
        briefest: The shortest span between two kinks or jumps.
        stops: The times on which steps must land, ascending to `end`.
        jumps: Those of them at which some datum jumps; `kinks` has those at which a Schedule bends.
        is_calm: Whether there are signals, and none of them ever changed.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        signals: Sequence[Signal],
        schedules: Sequence[Schedule],
        listed: Sequence[float],
        end: float,
        outputs: Sequence[float] = (),
    ) -> None:
        self._tracks: list[tuple[np.ndarray, np.ndarray]] = []
        self._has_schedules = bool(schedules)
        wanted = np.array([*(t for t in listed if 0 < t < end), end])
        watched = np.union1d(wanted, outputs)
        jumps, kinks = [np.empty(0)], [np.empty(0)]
        for schedule in schedules:
            jumps.append(jumps_of(schedule))
            kinks.append(schedule.kinks())
        for signal in signals:
            with readings() as read:
                jumps.append(self._scan(signal, watched))
            if anywhere(comm, bool(read)):
                own_jumps, own_kinks = rows_of_schedules(comm, signal.read, end)
                jumps.append(own_jumps)
                kinks.append(own_kinks)
                self._has_schedules = True
        # For each track, its largest departure from the first sample up to each time.
        self._reaches = [np.maximum.accumulate(np.abs(values - values[0]).max(axis=1)) for _, values in self._tracks]
        self.is_calm = bool(signals) and not self._tracks and not self._has_schedules
        self.jumps = _snapped(np.concatenate(jumps), watched)
        self.kinks = _snapped(np.concatenate(kinks), np.union1d(watched, self.jumps))
        self.stops = np.unique(np.concatenate([wanted, self.jumps, self.kinks]))
        self.briefest = float(np.diff(_snapped(np.concatenate(jumps + kinks), wanted)).min(initial=math.inf))

    def add_kink(self, t: float, span: float) -> None:
        """Make `t` a stop at which the data bend, so short a `span` after another."""
        self.kinks, self.stops = np.union1d(self.kinks, [t]), np.union1d(self.stops, [t])
        self.briefest = min(self.briefest, span)

    def _scan(self, signal: Signal, watched: np.ndarray) -> np.ndarray:
        """Keep the samples of a signal that changes, and give the times of its jumps."""
        times = np.union1d(sample_times(watched, signal.count), signal.also)
        values = signal.read(times)
        known = np.isfinite(values).all(axis=1)
        times, values = times[known], values[known]
        if len(times) < 3 or not np.any(varies := np.ptp(values, axis=0) > _FAINT * np.abs(values).max(axis=0)):
            return np.empty(0)
        scale = np.where(varies, np.ptp(values, axis=0), np.inf)
        self._tracks.append((times, values / scale))
        changes = np.abs(np.diff(values / scale, axis=0)).max(axis=1)
        rates = np.pad(changes / np.diff(times), 3, mode="symmetric")
        usual = np.median(np.lib.stride_tricks.sliding_window_view(rates, 7), axis=1) * np.diff(times)
        found = [
            _jump_within(lambda t: signal.read(np.array([t]))[0] / scale, times[k : k + 2], values[k : k + 2] / scale)
            for k in np.flatnonzero(changes > _STANDS_OUT * usual + _FAINT)
        ]
        return np.array([t for t in found if t is not None])

    def is_faint(self, end: float, stop: float) -> bool:
        """Whether the data change by next to nothing up to `end`, beside what they do by `stop`."""
        for (times, _), reach in zip(self._tracks, self._reaches):
            so_far = reach[np.searchsorted(times[:-1], end)]
            by_stop = reach[np.searchsorted(times[1:], stop, side="right")]
            if so_far > _FAINT * by_stop:
                return False
        return bool(self._tracks) and not self._has_schedules

    def misses(self, start: float, end: float, degree: int, allowed: float) -> bool:
        """Whether some datum strays from a polynomial within a step, by an `allowed` share of its range."""
        for times, values in self._tracks:
            inside = slice(np.searchsorted(times, start, side="right"), np.searchsorted(times, end))
            if (count := len(times[inside])) < 4:
                continue
            powers = np.vander((times[inside] - start) / (end - start), min(degree + 1, count - 1))
            fitted = powers @ np.linalg.lstsq(powers, values[inside])[0]
            if np.abs(fitted - values[inside]).max() > allowed:
                return True
        return False


def _jump_within(read: Callable[[float], np.ndarray], span: np.ndarray, ends: np.ndarray) -> float | None:
    """The last time before a jump between two samples, if their difference is one."""
    (low, high), (before, after) = span.tolist(), ends
    size = np.abs(after - before).max()
    while low < (middle := (low + high) / 2) < high:
        value = read(middle)
        if np.abs(value - before).max() > np.abs(after - value).max():
            high, after = middle, value
        else:
            low, before = middle, value
        if not np.abs(after - before).max() > _STILL_SHARP * size:
            return None
    return low


def _snapped(times: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The distinct `times` within the run, each moved onto one of the `fixed` ones if it is only rounding away."""
    times = np.unique(times[(times > 0) & (times < fixed[-1] * (1 + NEAR))])
    nearest = fixed[np.searchsorted((fixed[1:] + fixed[:-1]) / 2, times)]
    times = np.unique(np.where(np.abs(times - nearest) <= NEAR * times, nearest, times))
    return times[np.diff(times, prepend=-math.inf) > NEAR * times]
