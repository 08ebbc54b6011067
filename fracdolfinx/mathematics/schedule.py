"""Tabulated data in time, and the response of a linear system to them."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .contour import hyperbola

_STRAIGHT = 1e-10  # a change of slope, as a share of it, that is only rounding
_READINGS: contextvars.ContextVar[dict["Schedule", list[float]]] = contextvars.ContextVar("readings")


@contextlib.contextmanager
def readings() -> Iterator[dict["Schedule", list[float]]]:
    """Collect the single times at which each Schedule is read within this block, however deep in a caller's code."""
    token = _READINGS.set({})
    try:
        yield _READINGS.get()
    finally:
        _READINGS.reset(token)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A tabulated function of time, which is linear between its rows and constant before and after them.

    Args:
        times: Ascending times, (n,). One that is listed twice is a jump, at which the first of its values holds.
        values: The value at each time, (n,), in the unit of what it stands for.

    Raises:
        InputError: If the lengths differ, a number is not finite, or time runs backwards.

    Example:
        >>> ramp = fd.Schedule([0, 10, 10], [0, 1, 0])
        >>> print(ramp(5.0), ramp(10.0), ramp(11.0))
        0.5 1.0 0.0
    """

    times: Any
    values: Any

    def __post_init__(self) -> None:
        try:
            times, values = np.array(self.times, dtype=float), np.array(self.values, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The times and values of a table must be lists of numbers.") from None
        if times.ndim != 1 or times.shape != values.shape or not len(times):
            raise InputError(f"A table needs one value for each time, not the shapes {times.shape} and {values.shape}.")
        if not np.isfinite([times, values]).all():
            raise InputError("The times and values of a table must be finite. Leave out the rows that are not.")
        if len(back := np.flatnonzero(np.diff(times) < 0)):
            raise InputError(
                f"Time runs backwards, from {times[back[0]]:g} to {times[back[0] + 1]:g} at entry {back[0] + 2}. "
                "Sort the rows by time."
            )
        times.flags.writeable = values.flags.writeable = False
        vars(self).update(times=times, values=values)

    def __call__(self, t: Any) -> Any:
        """The value at a time, or at an array of them."""
        return self._at(t, "left")

    def after(self, t: Any) -> Any:
        """Return the value just after the time or times `t`. It differs from that at `t` only at a jump."""
        return self._at(t, "right")

    def kinks(self) -> np.ndarray:
        """Return the times at which the slope changes, as an ascending array."""
        times = np.unique(self.times)
        slopes = np.pad((self(times[1:]) - self.after(times[:-1])) / np.diff(times), 1)
        return times[np.abs(np.diff(slopes)) > _STRAIGHT * np.abs(slopes[1:])]

    def _at(self, t: Any, side: Any) -> Any:
        if (found := _READINGS.get(None)) is not None and np.size(t) == 1:
            found.setdefault(self, []).append(float(np.ravel(t)[0]))
        following = np.searchsorted(self.times, t, side)
        first, last = np.maximum(following - 1, 0), np.minimum(following, len(self.times) - 1)
        span = np.where(last > first, self.times[last] - self.times[first], np.inf)
        return self.values[first] + (t - self.times[first]) / span * (self.values[last] - self.values[first])


def respond(transform: Callable[[np.ndarray], np.ndarray], schedule: Schedule, times: np.ndarray) -> np.ndarray:
    """The change of some outputs under a schedule, from rest at its first value: (outputs, len(times)).

    `transform` gives s times the transforms of their responses to a unit step, (outputs, len(s)). On one contour
    that response is a sum of exponentials, each of which is carried from row to row at a constant cost.
    """
    grid = np.union1d(schedule.times[schedule.times < times.max()], times)
    if len(grid) == 1:
        return np.zeros((len(transform(np.ones(1, complex))), len(times)))
    gaps, before, after = np.diff(grid), schedule(grid), schedule.after(grid)
    s, weights = hyperbola(gaps.min(), grid[-1] - grid[0])
    amplitudes = transform(s) * weights / s

    @functools.lru_cache(maxsize=64)
    def factors(gap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Over a gap: the decay, the outputs of a unit rise, and what is carried on of that rise."""
        decay = np.exp(s * gap)
        # The contour does not hold for lags near 0, so the latest ramp is inverted as a whole.
        return decay, (amplitudes @ (decay / (s * gap))).real, np.expm1(s * gap) / (s * gap)

    outputs, carried = np.zeros((len(grid), len(amplitudes))), np.zeros_like(s)
    for row, (gap, jump, rise) in enumerate(zip(gaps, after - before, before[1:] - after[:-1])):
        decay, latest, remembered = factors(gap)
        carried = (carried + jump) * decay
        outputs[row + 1] = (amplitudes @ carried).real + rise * latest
        carried += rise * remembered
    return outputs[np.searchsorted(grid, times)].T
