"""Finds the jumps and kinks of the Schedules that the caller's own functions read.

The functions are called at pairs of close times, and each Schedule says at which time it was read. That gives the
line from the time of the run to the time of the table, so that rain(t / 3600) and rain(t % 24) are followed too.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..backend.parallel import anywhere, joined
from ..errors import AccuracyWarning
from ..mathematics.schedule import Schedule, readings

_SAMPLES = 200
_CLOSE = 2.0**-20  # of the run: the distance within a pair
_STRAIGHT = 1e-7  # of the range of a table's time, by which two samples may miss one line


def jumps_of(schedule: Schedule) -> np.ndarray:
    """The times at which a Schedule's value jumps."""
    return schedule.times[schedule(schedule.times) != schedule.after(schedule.times)]


def rows_of_schedules(
    comm: MPI.Comm, read: Callable[[np.ndarray], object], end: float, warns: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the run at which the Schedules that `read` uses jump, and at which they have kinks. Collective."""
    samples: dict[tuple[Schedule, int], list[tuple[float, float]]] = defaultdict(list)
    for t in np.add.outer(end * (np.arange(_SAMPLES) + 0.37) / _SAMPLES, [0, _CLOSE * end]).ravel().tolist():
        with readings() as found:
            read(np.array([t]))
        for schedule, arguments in found.items():
            for number, argument in enumerate(arguments):
                samples[schedule, number].append((t, argument))
    jumps, kinks, is_lost = [np.empty(0)], [np.empty(0)], False
    for (schedule, _), pairs in samples.items():
        lines = _lines(*np.transpose(pairs))
        is_lost |= len(lines) > _SAMPLES / 4 and len(schedule.kinks()) + len(jumps_of(schedule)) > 0
        for first, last, slope, offset in lines:
            for rows, mapped in ((jumps_of(schedule), jumps), (schedule.kinks(), kinks)):
                times = (rows - offset) / slope
                mapped.append(times[(times > first - end / _SAMPLES) & (times < last + end / _SAMPLES)])
    if (is_lost := anywhere(comm, is_lost)) and warns:
        warnings.warn(
            "A Schedule is read at times that do not follow the run's own in a straight line, so its short pulses may "
            "be missed. Tabulate it against t over the whole run, or list its rows in the scheme's `times`.",
            AccuracyWarning,
            stacklevel=2,
        )
    if is_lost:
        return np.empty(0), np.empty(0)
    return joined(comm, np.concatenate(jumps)), joined(comm, np.concatenate(kinks))


def _lines(times: np.ndarray, arguments: np.ndarray) -> list[tuple[float, float, float, float]]:
    """The first and last time, the slope and the offset of each run of samples that lie on one sloping line."""
    if len(times) < 2 or not np.ptp(arguments):
        return []
    slope = np.median(np.diff(arguments) / np.diff(times))
    breaks = np.abs(np.diff(arguments - slope * times)) > _STRAIGHT * np.ptp(arguments)
    lines = []
    for run in np.split(np.arange(len(times)), np.flatnonzero(breaks) + 1):
        first, last = run[0], run[-1]
        own = (arguments[last] - arguments[first]) / (times[last] - times[first]) if len(run) > 2 else slope
        if own:
            lines.append((times[first], times[last], own, arguments[first] - own * times[first]))
    return lines
