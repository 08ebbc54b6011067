"""Reads the measured curves of a file: one for each run, step and specimen."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, finite, reading
from ...mathematics.schedule import Schedule
from .columns import Columns, side_by_side
from .curves import Curve
from .files import read_table
from .runs import Run, mass_columns, runs_of
from .values import SECONDS

_FEWEST_IN_A_STEP = 10  # rows, where a log is cut into steps
_LEAD_IN = 0.05  # of the largest step, below which what precedes the first change is only a baseline
_SETTLED = 0.9  # of the step in the ambient value
_SLOW_CHAMBER = 0.2  # of the curve's half time
_FEW_GAPS = 3.01  # how many of the gaps that follow it the first time may be, if the step was at 0
_WANDERING = 0.15  # of the largest ambient value: a change within a step that is no longer noise
_STEPPED = 0.1  # the share of the rows in which a target changes, below which it jumps rather than ramps
_FOLLOW = "To fit under the logged values, pass `follow_humidity=True`."


def read_curves(
    path: str | os.PathLike,
    *,
    time: str | int | None = None,
    mass: str | int | Sequence[str | int] | None = None,
    humidity: str | int | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
    sheet: str | int | None = None,
    group: str | int | None = None,
    start: float | str | None = None,
    follow_humidity: bool = False,
) -> list[Curve]:
    """Read the curves in a text table or a workbook: one for each run, step of the humidity, and specimen.

    Args:
        path: The file.
        time: The column of time, by name or by its number from 1, where the header does not tell.
        mass: The column of the mass, given in the same way, or a list of those of several specimens.
        humidity: The column of the ambient humidity or pressure; "none" takes the whole file as one step.
        time_unit: "s", "min", "h" or "d", where the header does not tell.
        dates: "dmy" or "mdy", where day and month could be swapped.
        sheet: The sheet of a workbook, by name or by its number from 1.
        group: The column that names the runs.
        start: The time of the step on the file's clock, on which dates count from the first row. A number is in
            seconds. A text such as "2.5h" has its own unit, or else the file's. Earlier rows are left out,
            and a fit does not move that step.
        follow_humidity: Do not cut the log into steps, but give each curve the humidity as its `ambient` history.

    Returns:
        A list of `Curve`, with times in seconds and masses in the file's unit. Each one's `source` has its "step", and
        its "group" and "specimen" if there are several. Those of one group and step are meant to be fitted together.

    Raises:
        InputError: If the file is missing or damaged, or a column, unit or date could be read in two ways.

    Example:
        >>> from pathlib import Path
        >>> rows = [f"{minutes},{5 - 0.5**minutes}" for minutes in range(12)]
        >>> _ = Path("run.csv").write_text("\\n".join(["time (min),mass (g)", *rows]))
        >>> (curve,) = fd.sorption.read_curves("run.csv")
        >>> print(curve.times[:3])  # in seconds
        [  0.  60. 120.]
    """
    with reading(Path(path)):
        table, curves = read_table(Path(path), sheet), []
        given: list[Any] = list(mass) if isinstance(mass, list | tuple) else [mass]
        masses = [item for item in given if item is not None]
        for name, part in (side_by_side(table, time, masses) if group is None else None) or [(None, table)]:
            columns = Columns(part, time, time_unit, dates)
            source = {"file": os.fspath(path), "time": columns.time_label()}
            source |= {key: value for key, value in (("sheet", columns.sheet), ("group", name)) if value is not None}
            curves += _read(columns, source, masses, humidity, group, start, follow_humidity)
        if not curves:
            raise InputError("No row has both a time and a value. Choose the columns by name.")
        return curves


def _read(
    columns: Columns,
    source: dict,
    mass: Sequence[str | int],
    humidity: Any,
    group: Any,
    start: float | str | None,
    follow_humidity: bool,
) -> list[Curve]:
    """The curves of a table with one column of time, under the arguments of `read_curves`."""
    weighed = list(dict.fromkeys(k for item in mass if (k := columns.chosen(item, "mass")) is not None))
    ambient = None if humidity == "none" else columns.chosen(humidity, "humidity")
    named = columns.chosen(group, "group")
    weighed = weighed or mass_columns(columns, [k for k in columns.masses() if k not in (ambient, named)])
    candidates = columns.ambient(measured=follow_humidity) if humidity is None else [ambient]
    logged = [k for k in candidates if k is not None and k not in (*weighed, named)]
    if follow_humidity:
        logged = [columns.only(logged, "the humidity to follow", "humidity")]
    masses, logs = ({k: columns.checked(k) for k in weighed}, {k: columns.numbers(k) for k in logged})
    runs = runs_of(columns, named, [k for k in range(len(columns.names)) if k not in weighed])
    cutter, curves = _Cutter(columns, logs, _start_in_seconds(start, columns), follow_humidity), []
    for run, column in itertools.product(runs, weighed):
        specimen = run.specimen if len(weighed) == 1 else f"{columns.label(column)} {run.specimen or ''}".strip()
        names = {"mass": columns.label(column), "group": run.group, "specimen": specimen}
        if np.isfinite(masses[column][run.rows]).any():
            curves += cutter.curves(run, masses[column], source | {k: v for k, v in names.items() if v is not None})
    return curves


def _start_in_seconds(start: float | str | None, columns: Columns) -> float | None:
    if not isinstance(start, str):
        return None if start is None else finite("`start`", start)
    match = re.fullmatch(rf"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*({'|'.join(SECONDS)})?\s*", start)
    if not match:
        raise InputError(f"`start` must be a time such as 0, 90min or 2.5h, not {start!r}.")
    return finite("`start`", float(match[1]) * SECONDS[match[2] or columns.unit or "s"])


@dataclass(frozen=True, eq=False)
class _Cutter:
    """Cuts runs into steps. `logs` holds the columns that could be the ambient value."""

    columns: Columns
    logs: dict[int, np.ndarray]
    start: float | None
    follow_humidity: bool

    def curves(self, run: Run, all_masses: np.ndarray, source: dict[str, Any]) -> list[Curve]:
        """The curves of one run and one column of masses."""
        columns, notes = self.columns, list(self.columns.notes)
        earliest = None if self.start is None else self.start - 1e-9 * abs(self.start)
        rows = run.rows if earliest is None else run.rows[columns.times[run.rows] >= earliest]
        times, masses = columns.times[rows], all_masses[rows]
        if not (known := np.isfinite(masses)).any():
            raise InputError(f"`start` is {self.start:g} s, which is after the last weighing. Check its unit.")
        if self.start is not None:
            notes.append(f"The step is at {self.start:g} s, as asked, after {len(run.rows) - len(rows)} earlier rows.")
        logs = {k: self._latest(k, run.rows, times) for k in self.logs}
        source = source | ({"humidity": columns.label(next(iter(logs)))} if logs else {})
        starts = self._agreed_starts(logs, np.interp(times, times[known], masses[known]))
        if self.follow_humidity:
            history = self._history(run.rows, times, starts)
            return [Curve(times, masses, ambient=history, source=source | {"step": 1}, notes=notes)]
        first, *others = _curves(times, masses, next(iter(logs.values()), None), starts, source, notes)
        curves = [self._started(first) if first.start == times[0] else first]
        for curve in others:
            curves.append(replace(curve, previous=curves[-1]))
        return curves

    def _latest(self, column: int, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A column's latest value at each of `times`. It may be logged less often than the others."""
        rows = rows[np.isfinite(self.logs[column][rows])]
        if not len(rows):
            raise InputError(f"{self.columns.label(column)!r} holds no numbers. Choose another with `humidity`.")
        return self.logs[column][rows][(np.searchsorted(self.columns.times[rows], times, side="right") - 1).clip(0)]

    def _agreed_starts(self, logs: dict[int, np.ndarray], masses: np.ndarray) -> list[int]:
        """The steps of the first ambient column, if all the others show as many."""
        from .steps import step_starts

        found = [step_starts(values, masses, self.columns.is_target(k)) for k, values in logs.items()]
        if len(set(map(len, found))) > 1:
            self.columns.only(list(logs), "the ambient value, and they show different steps", "humidity")
        return found[0] if found else [0]

    def _history(self, rows: np.ndarray, times: np.ndarray, starts: list[int]) -> Schedule:
        """The ambient value: straight between its rows, or with jumps if it is a target that is set in steps."""
        ((column, values),) = self.logs.items()
        latest = self._latest(column, rows, times)
        if not np.ptp(latest):
            raise InputError(f"{self.columns.label(column)!r} does not change. Leave out `follow_humidity`.")
        changes = np.flatnonzero(np.diff(latest)) + 1
        if self.columns.is_target(column) and len(changes) == len(starts) - 1 < _STEPPED * len(times):
            return Schedule(np.repeat(times[starts], 2)[1:], np.repeat(latest[np.append(0, changes)], 2)[:-1])
        later = rows[np.isfinite(values[rows]) & (self.columns.times[rows] > times[0])]
        return Schedule(np.append(times[0], self.columns.times[later]), np.append(latest[0], values[later]))

    def _started(self, curve: Curve) -> Curve:
        """A run's first curve, with the time of its step. The first weighing may come well after that."""
        if self.start is not None:
            return replace(curve, start=min(self.start, curve.start), is_start_known=True)
        if curve.start <= 0:
            return curve
        gap = np.diff(curve.times[:4]).max(initial=0)
        if curve.start > _FEW_GAPS * gap or curve.masses[0] == 0:
            note = f"The step was taken to be at the first row, at {curve.start:g} s. If it was not, pass `start`."
            return replace(curve, notes=[*curve.notes, note])
        note = "There is no row at time 0, but the step was taken to be then. If it was not, pass `start`."
        return replace(curve, start=0.0, notes=[*curve.notes, note])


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
        long = [span for span in spans if np.isfinite(masses[span]).sum() >= _FEWEST_IN_A_STEP]
        if not long:
            raise InputError(
                f"Its column {source['humidity']!r} has {len(spans)} steps, each of under {_FEWEST_IN_A_STEP} rows. "
                f"Choose another with `humidity`, or take the file as one step with `humidity='none'`. {_FOLLOW}"
            )
        if len(long) < len(spans):
            short = len(spans) - len(long)
            notes = [*notes, f"{short} steps of under {_FEWEST_IN_A_STEP} rows were left out. {_FOLLOW}"]
        spans = long
    curves = []
    for number, span in enumerate(spans, 1):
        level = {} if ambient is None else {"ambient": float(np.median(ambient[span]))}
        origin = source | {"step": number} | level
        curve = Curve(times[span], masses[span], source=origin, notes=notes + lead_in * (number == 1))
        if ambient is not None and (doubt := _no_clean_step(curve, times[span], ambient, span)):
            curve = replace(curve, source=curve.source | {"unsteady": True}, notes=[*curve.notes, *doubt])
        curves.append(curve)
    return curves


def _no_clean_step(curve: Curve, times: np.ndarray, ambient: np.ndarray, span: slice) -> list[str]:
    """What to say of an ambient value that does not jump and then stay."""
    values = ambient[span][:-1]
    if _wanders(values):
        return [f"The ambient value is no step: it moves between {values.min():g} and {values.max():g}. {_FOLLOW}"]
    if not len(values) or (not span.start and np.ptp(values) <= _WANDERING * np.abs(values).max()):
        return []
    return _slow_chamber(curve, times, ambient[span], ambient[max(span.start - 1, 0)])


def _slow_chamber(curve: Curve, times: np.ndarray, ambient: np.ndarray, before: float) -> list[str]:
    level = np.median(ambient)
    settling = times[np.argmax(np.abs(ambient - before) >= _SETTLED * abs(level - before))] - times[0]
    if len(curve.times) < 2 or settling <= _SLOW_CHAMBER * curve.half_time():
        return []
    return [
        f"The ambient value takes {settling:g} s to settle, and the mass {curve.half_time():g} s to go half way. The "
        f"models take the step as instant, so they count the chamber's delay as the sample's. {_FOLLOW}"
    ]


def _wanders(ambient: np.ndarray) -> bool:
    """Whether the ambient value still ramps or cycles once a step should have settled."""
    from .steps import scatter

    late = ambient[len(ambient) // 4 :]
    if len(late) < 4:
        return False
    swing = np.ptp(np.percentile(late, [5, 95]))
    return bool(swing > max(_WANDERING * np.abs(ambient).max(), 4 * scatter(np.diff(late)), 0.1 * np.ptp(ambient)))
