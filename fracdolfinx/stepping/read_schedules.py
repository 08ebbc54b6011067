"""Finds the jumps and kinks of the Schedules that the caller's own functions read.

The functions are called at pairs of close times, and each Schedule says at which time it was read. That gives the
line from the time of the run to the time of the table, so that rain(t / 3600) and rain(t % 24) are followed too.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..backend.parallel import anywhere, joined
from ..errors import warn
from ..mathematics.schedule import Schedule, readings

_SAMPLES, _MOST_HALVINGS = 200, 45
AT_START = 1e-30
"""The share of a run that stands for its start, since data may be singular at t = 0."""
_CLOSE = 2.0**-20  # of the run: the distance within a pair
_STRAIGHT = 1e-7  # of the range of a table's time, by which two samples may miss one line


def jumps_of(schedule: Schedule) -> np.ndarray:
    """The times at which a Schedule's value jumps."""
    return schedule.times[schedule(schedule.times) != schedule.after(schedule.times)]


@dataclass(frozen=True, eq=False)
class _Gap:
    """Two samples (time, argument) of one reading of a Schedule, and some `rows`, whose times are to join `found`."""

    key: tuple[Schedule, int]
    before: tuple[float, float]
    after: tuple[float, float]
    rows: np.ndarray
    found: list[np.ndarray]

    def crossed(self) -> np.ndarray:
        low, high = sorted([self.before[1], self.after[1]])
        return self.rows[(self.rows > low) & (self.rows < high)]


def _arguments(read: Callable[[np.ndarray], object], t: float) -> dict[tuple[Schedule, int], float]:
    """Where each Schedule is read at the time `t`, for its first reading, its second and so on."""
    with readings() as found:
        read(np.array([t]))
    return {(schedule, k): argument for schedule, arguments in found.items() for k, argument in enumerate(arguments)}


def _search(comm: MPI.Comm, read: Callable[[np.ndarray], object], gaps: list[_Gap]) -> None:
    """Halve the gaps that cross rows until they are straight, as for a Schedule that is read at min(t, 2)."""
    for _ in range(_MOST_HALVINGS):
        gaps = [gap for gap in gaps if len(gap.crossed())]
        middles = np.array([(gap.before[0] + gap.after[0]) / 2 for gap in gaps], float)
        at_middles, halves = {t: _arguments(read, t) for t in np.unique(joined(comm, middles)).tolist()}, []
        if not at_middles:
            return
        for gap, t in zip(gaps, middles.tolist()):
            (start, first), (stop, last), argument = gap.before, gap.after, at_middles[t].get(gap.key)
            if argument is None:
                continue
            if abs(argument - (first + last) / 2) <= _STRAIGHT * abs(last - first):
                gap.found.append(start + (gap.crossed() - first) * (stop - start) / (last - first))
            else:
                gap.found.append(np.full(int(argument in gap.crossed()), t))
                halves += [replace(gap, after=(t, argument)), replace(gap, before=(t, argument))]
        gaps = halves


def rows_of_schedules(
    comm: MPI.Comm, read: Callable[[np.ndarray], object], end: float, warns: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the run at which the Schedules that `read` uses jump, and at which they have kinks. Collective."""
    samples: dict[tuple[Schedule, int], list[tuple[float, float]]] = defaultdict(list)
    for t in np.add.outer(end * (np.arange(_SAMPLES) + 0.37) / _SAMPLES, [0, _CLOSE * end]).ravel().tolist():
        for key, argument in _arguments(read, t).items():
            samples[key].append((t, argument))
    jumps, kinks, is_lost = [np.empty(0)], [np.empty(0)], False
    at_ends, gaps = [_arguments(read, t) for t in (AT_START * end, end)], []
    for key, pairs in samples.items():
        schedule = key[0]
        lines = _lines(*np.transpose(pairs))
        is_lost |= len(lines) > _SAMPLES / 4 and len(schedule.kinks()) + len(jumps_of(schedule)) > 0
        ends = [(t, found[key]) for t, found in zip((AT_START * end, end), at_ends) if key in found]
        for rows, mapped in ((jumps_of(schedule), jumps), (schedule.kinks(), kinks)):
            on_lines = [np.empty((2, 0))]
            for first, last, slope, offset in lines:
                times = (rows - offset) / slope
                is_on_line = (times > first - end / _SAMPLES) & (times < last + end / _SAMPLES)
                on_lines.append(np.array([times, rows])[:, is_on_line])
            times, explained = np.hstack(on_lines)
            mapped.append(times)
            for before, after in itertools.pairwise(sorted(pairs + ends)):
                if not any(first <= before[0] and after[0] <= last for first, last, _, _ in lines):
                    known = explained[(times >= before[0]) & (times <= after[0])]
                    gaps.append(_Gap(key, before, after, np.setdiff1d(rows, known), mapped))
    if (is_lost := anywhere(comm, is_lost)) and warns:
        warn(
            "A Schedule is read at times that do not follow the run's own in a straight line, so its short pulses may "
            "be missed. Tabulate it against t over the whole run, or list its rows in the scheme's `times`."
        )
    if is_lost:
        return np.empty(0), np.empty(0)
    _search(comm, read, gaps)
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
