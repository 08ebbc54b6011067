"""Measured curves of mass against time, one for each step in a file."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, finite, reading
from ...mathematics.schedule import Schedule
from .columns import Columns

FEWEST_ROWS = 10
_LEAD_IN = 0.05  # of the largest step, below which what precedes the first change is only a baseline
_SETTLED = 0.9  # of the step in the ambient value
_SLOW_CHAMBER = 0.2  # of the curve's half time


@dataclass(frozen=True, eq=False)
class Curve:
    """A measured curve of mass against time, after one step of the ambient value.

    Args:
        times: Ascending times in seconds, (n,).
        masses: The mass at each time, in any unit, (n,). A row with NaN is skipped.
        start: When the step was made, in seconds; by default at the first time, even if that has no mass.
        source: Where it was read from: the file, its columns and the step, as plain data.
        notes: What was skipped or assumed.

    Raises:
        InputError: If the lengths differ, time runs backwards, or `start` is after the first row.
    """

    times: Any
    masses: Any
    _: KW_ONLY
    start: Any = None
    source: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        try:
            times, masses = np.array(self.times, dtype=float), np.array(self.masses, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The times and masses of a curve must be lists of numbers.") from None
        if times.ndim != 1 or times.shape != masses.shape:
            raise InputError(f"A curve needs one mass for each time, not the shapes {times.shape} and {masses.shape}.")
        whole = np.isfinite(times) & np.isfinite(masses)
        table = Schedule(times[whole], masses[whole])
        first = np.diff(table.times, prepend=-np.inf) > 0
        counts = {"an empty cell": np.count_nonzero(~whole), "a repeated time": np.count_nonzero(~first)}
        skipped = [f"{count} rows with {cause} were skipped." for cause, count in counts.items() if count]
        start = times[np.isfinite(times)].min() if self.start is None else finite("start", self.start)
        if start > table.times[0]:
            raise InputError(f"start is {start:g} s, after the first row. Leave out the rows before the step.")
        object.__setattr__(self, "start", float(start))
        object.__setattr__(self, "times", table.times[first])
        object.__setattr__(self, "masses", table.values[first])
        object.__setattr__(self, "notes", [*self.notes, *skipped])

    def half_time(self) -> float:
        """How long the mass takes to go half of its whole way, in seconds."""
        change = np.abs(self.masses - self.masses[0])
        return float(self.times[max(1, np.argmax(change >= change.max() / 2))] - self.start)


def read_curves(
    path: str | os.PathLike,
    *,
    time: str | int | None = None,
    mass: str | int | None = None,
    humidity: str | int | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
) -> list[Curve]:
    """Read the curves in a text table or an .xlsx workbook: one for each step of its humidity or pressure.

    Args:
        path: The file.
        time: The column of time, by name or by its number from 1, where the header does not tell.
        mass: The column of the mass, given in the same way.
        humidity: The column of the ambient humidity or pressure; "none" takes the whole file as one step.
        time_unit: "s", "min", "h" or "d", where the header does not tell.
        dates: "dmy" or "mdy", where day and month could be swapped.

    Returns:
        A `Curve` for each step, in order, with times in seconds and masses in the file's unit.

    Raises:
        InputError: If the file is missing or damaged, or a column, unit or date could be read in two ways.
    """
    with reading(Path(path)):
        columns = Columns(Path(path), time, time_unit, dates)
        weighed = columns.chosen(mass, "mass")
        ambient = None if humidity == "none" else columns.chosen(humidity, "humidity")
        if weighed is None:
            weighed = columns.only([k for k in columns.masses() if k != ambient], "the mass", "mass")
        times, (masses,) = columns.rows([weighed], gaps=True)
        source = {"file": os.fspath(path), "time": columns.time_label(), "mass": columns.label(weighed)}
        candidates = [k for k in columns.ambient() if k != weighed] if humidity is None else [ambient]
        logs = {k: columns.at_times(k, times) for k in candidates if k is not None}
        known = np.isfinite(masses)
        starts = _agreed_starts(columns, logs, np.interp(times, times[known], masses[known]))
        source |= {"humidity": columns.label(next(iter(logs)))} if logs else {}
        return _curves(times, masses, next(iter(logs.values()), None), starts, source, columns.notes)


def _agreed_starts(columns: Columns, logs: dict[int, np.ndarray], masses: np.ndarray) -> list[int]:
    """The steps of the first ambient column, if all the others show as many."""
    from .steps import step_starts

    found = [step_starts(values, masses, columns.is_target(k)) for k, values in logs.items()]
    if len(set(map(len, found))) > 1:
        columns.only(list(logs), "the ambient value, and they show different steps", "humidity")
    return found[0] if found else [0]


def _curves(
    times: np.ndarray, masses: np.ndarray, ambient: np.ndarray | None, starts: list[int], source: dict, notes: list[str]
) -> list[Curve]:
    # The row at which a step is made also ends the step before it.
    spans = [slice(first, last + 1) for first, last in itertools.pairwise([*starts, len(times)])]
    lead_in = []
    if len(spans) > 1:
        weighed = [masses[span][np.isfinite(masses[span])] for span in spans]
        swings = [np.ptp(values) if len(values) else 0 for values in weighed]
        if swings[0] < _LEAD_IN * max(swings):
            lead_in = [f"The baseline before the first step, to {times[starts[1]]:g} s, was left out."]
            spans = spans[1:]
        long = [span for span in spans if np.isfinite(masses[span]).sum() >= FEWEST_ROWS]
        if not long:
            raise InputError(
                f"Its column {source['humidity']!r} has {len(spans)} steps, each of under {FEWEST_ROWS} rows. Choose "
                "another with `humidity`, or take the file as one step with `humidity='none'`."
            )
        if len(long) < len(spans):
            notes = [*notes, f"{len(spans) - len(long)} steps of under {FEWEST_ROWS} rows were left out."]
        spans = long
    curves = []
    for number, span in enumerate(spans, 1):
        level = {} if ambient is None else {"ambient": float(np.median(ambient[span]))}
        curve = Curve(
            times[span], masses[span], source=source | {"step": number} | level, notes=notes + lead_in * (number == 1)
        )
        if ambient is not None and span.start:
            slow = _slow_chamber(curve, times[span], ambient[span], ambient[span.start - 1])
            curve = replace(curve, notes=[*curve.notes, *slow])
        curves.append(curve)
    return curves


def _slow_chamber(curve: Curve, times: np.ndarray, ambient: np.ndarray, before: float) -> list[str]:
    level = np.median(ambient)
    settling = times[np.argmax(np.abs(ambient - before) >= _SETTLED * abs(level - before))] - times[0]
    if len(curve.times) < 2 or settling <= _SLOW_CHAMBER * curve.half_time():
        return []
    return [
        f"The ambient value takes {settling:g} s to settle, and the mass {curve.half_time():g} s to go half way. The "
        "models take the step as instant, so they count the chamber's delay as the sample's."
    ]
