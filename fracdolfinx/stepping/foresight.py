"""The times at which a run looks ahead at its data, and which of the caller's terminals change at them.

The schemes, the range of a shift and the choice of what may be assembled once all sample the same kinds of time: some
spread over the run, some crowded towards its start, and one between each two events. The events are the times that the
caller has listed, and the rows of every Schedule that is read.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from .._compat import array_of
from ..backend.parallel import anywhere, total
from ..errors import InputError
from ..mathematics.schedule import readings
from .read_schedules import AT_START, rows_of_schedules

_LOGARITHMIC = 0.2  # the share of further samples that crowd towards t = 0
_EARLIEST, _BEFORE_FIRST = 1e-9, 0.01  # the first of those is at most these shares of the end and of the first event
_OF_UPDATE = 90  # samples of what it sets; the samples of the data catch what these miss
SAMPLES = 400
"""How many samples are taken of the data, each of which assembles the loads."""


class StartAgain(Exception):
    """A run has learnt something at the time `t` for which its problem must be posed again. The loop catches it.

    That is a coefficient which changes there; or with `is_root`, a root of `until` that its least step cannot resolve.
    Where it cannot start again, the caller gets the `message`.
    """

    def __init__(self, t: float, message: str, is_root: bool = False) -> None:
        super().__init__(message)
        self.t, self.is_root = t, is_root


def late_change(
    comm: MPI.Comm,
    t: float,
    set_time: Callable[[float], Any],
    terminals: Sequence[Any],
    at_start: np.ndarray,
    what: str,
) -> Exception:
    """The exception for some `terminals` that were assembled, and have left their values `at_start` by `t`."""
    set_time(0.0)
    message = f"{what} has changed by t = {t:g}, after it was assembled. "
    if have_changed(comm, terminals, at_start):
        return InputError(message + "To have it followed, set it in `update` from the time alone, and use Adaptive.")
    return StartAgain(t, message + "List the start and the end of that change in the `times` of Adaptive.")


def between(events: np.ndarray) -> np.ndarray:
    """A time within each span between some ascending `events`."""
    return (events[1:] + events[:-1]) / 2


def sample_times(events: np.ndarray, count: int) -> np.ndarray:
    """Somewhat more than `count` ascending times, for positive ascending `events` of which the last is the end."""
    end, numbers = events[-1], np.arange(count)
    # The offset keeps the samples off the round times at which data switch, and out of step with their periods.
    even = end * (numbers + 0.5 + 0.4 * np.sin(numbers**1.5)) / count
    early = end * np.geomspace(min(_EARLIEST, _BEFORE_FIRST * events[0] / end), 0.01, int(_LOGARITHMIC * count))
    return np.unique(np.concatenate([even, early, between(events), [end]]))


@dataclass(frozen=True)
class Changes:
    """The `terminals` that change in a run, and the `times`, from 0 to its end, that sample them."""

    terminals: list[Any]
    times: np.ndarray


def changes_in_run(
    comm: MPI.Comm,
    set_time: Callable[[float], Any],
    terminals: Sequence[Any],
    events: np.ndarray,
    late: Sequence[float],
) -> Changes:
    """What `set_time` does to some `terminals`, as far as samples and some `late` times show. Collective.

    It is left at the start.
    """
    seen: list[set[int]] = [set() for _ in terminals]

    def visit(times: np.ndarray) -> None:
        for t in times.tolist() if terminals else ():
            set_time(t)
            for sums, item in zip(seen, terminals):
                sums.add(zlib.crc32(values_of([item])))

    times = np.union1d(sample_times(events, SAMPLES), late)
    with readings() as read:
        visit(np.union1d(sample_times(events, _OF_UPDATE), late))
    if anywhere(comm, bool(read)):
        rows = np.unique(np.concatenate(rows_of_schedules(comm, visit, events[-1], warns=False)))
        rows = rows[(rows > 0) & (rows < events[-1])]
        visit(rows := np.append(rows, between(rows)))
        times = np.union1d(times, rows)
    visit(AT_START * events[-1:])
    counts = total(comm, [len(sums) > 1 for sums in seen])
    return Changes([item for item, count in zip(terminals, counts) if count], np.append(0.0, times))


def values_of(terminals: Sequence[Any]) -> np.ndarray:
    """This rank's values of some Constants and Functions, one after another."""
    return np.concatenate([np.empty(0), *(np.ravel(array_of(item)) for item in terminals)])


def have_changed(comm: MPI.Comm, terminals: Sequence[Any], values: np.ndarray) -> bool:
    """Whether some Constants and Functions have left the `values` that `values_of` read, on any rank. Collective."""
    return anywhere(comm, [(array != part).any() for array, part in _paired(terminals, values)])


def set_values(terminals: Sequence[Any], values: np.ndarray) -> None:
    """Give some Constants and Functions the `values` that `values_of` has read from them, or from others like them."""
    for array, part in _paired(terminals, values):
        array[...] = part


def _paired(terminals: Sequence[Any], values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The array of each terminal, and its part of the `values` in the same shape."""
    start = 0
    for array in map(array_of, terminals):
        yield array, values[start : start + array.size].reshape(array.shape)
        start += array.size
