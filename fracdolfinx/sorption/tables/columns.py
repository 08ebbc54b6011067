"""Finds the columns of time, mass and humidity in a table by their names."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, one_of
from . import values
from .cells import is_missing, is_value
from .layout import Table


def _words(alternatives: str) -> re.Pattern:
    return re.compile(rf"(?<![^\W\d_])(?:{alternatives})(?![^\W\d_])", re.I)


_TIME = _words(r"\w*time(?:stamp|s|sec|min)?|zeit|temps|tiempo|tempo|elapsed|duration|date|datum|t(?=\W*$)")
_NOT_TIME = re.compile(r"sqrt|√|root|wurzel|log|\^|dm/dt|½|\*\*|\b(?:t|time|s|min|h|d)[\W_]*(?:1/2|0[.,]5)", re.I)
_ROOT = re.compile(r"sqrt|√|root|wurzel|½|1/2|(?<!\d)0?[.,]5", re.I)
_NOT_PLAIN_ROOT = re.compile(r"/ ?(?!2)|\b[cmµu]?m\b|\b(?:log|ln)(?:10)?\b", re.I)
_MASS = _words(r"mass|masse|masa|massa|weight|wt|gewicht|poids|peso|loading|uptake|m|moisture|amount|mt")
_CHANGE = _words(r"released?|gain|loss|absorption|sorption|absorbed")
_LABEL = re.compile(r"(?:specimen|replicate|run|group|id|index)(?:[ _]?(?:no|number|id))?\W*", re.I)
_STATISTIC = _words(r"mean|average|avg|median|error|std|stdev|sd|sem|se|total|sum")
_DERIVED = _words(r"delta|change|rate|dm|dt|ref|reference|dry|initial|error|std|sd|flow")
AMBIENT = _words(r"rh|hr|humidity|humidité|\w*feuchte|pressure|p/p0|p/po|aw|activity|ambient")
_TARGET = _words(r"target|set|setpoint|sp|soll")
_OUTSIDE = _words(r"ext|external|ambient|chamber|air|measured|actual")
_MOST_UNREADABLE = 0.05  # of the rows
_HALF_A_DAY = 43200


def _called(names: Sequence[str], given: str | int) -> list[int]:
    """The columns that have a name, with its unit or else without."""
    wanted = str(given).strip().lower()
    whole = [k for k, name in enumerate(names) if name.lower() == wanted]
    return whole or [k for k, name in enumerate(names) if re.split(r"[(\[]", name)[0].strip().lower() == wanted]


def side_by_side(table: Table, time: str | int | None, masses: Sequence[str | int]) -> list[tuple[str | None, Table]]:
    """The name and the table of each run, if several stand side by side, each from a column of time of its own.

    A `time` or `masses` that the caller names must then repeat from run to run.
    """
    stems = [re.split(r"[(\[]", name)[0] for name in table.names]
    firsts = [k for k, name in enumerate(table.names) if _TIME.search(stems[k]) and not _NOT_TIME.search(name)]
    firsts = firsts if time is None else _called(table.names, time)
    spans = [slice(*ends) for ends in itertools.pairwise([*firsts, len(table.names)])]
    weighed = [[name for name in table.names[span][1:] if _MASS.search(name) or _CHANGE.search(name)] for span in spans]
    # The masses may be named after their runs alone, if the times are named alike.
    is_repeated = len({re.sub(r"\d", "", table.names[k]) for k in firsts}) == 1 or bool(masses)
    names = [
        own[:1] or [name for name in table.names[span][1:] if name and is_repeated][:1]
        for own, span in zip(weighed, spans)
    ]
    if len(spans) < 2 or not all(names) or not all(_called(table.names[span], m) for span in spans for m in masses):
        return []
    labels = [own[0] for own in names] if len({own[0] for own in names}) == len(spans) else map(str, itertools.count(1))
    notes = [*table.notes, "Each column of time was taken to begin a run of its own."]
    parts = [replace(table, names=table.names[span], columns=table.columns[span], notes=notes) for span in spans]
    return list(zip(labels, parts))


class Columns:
    """A file's table. A time without a unit is refused, unless the table has no header and there is a `bare_unit`.

    Attributes:
        times: Of each row, in seconds; NaN where it has none.
        unit: That of the file's times, or None if they are dates or clock times.
        lines: The line in the file of each row.
        notes: What was assumed or skipped.
    """

    def __init__(
        self,
        table: Table,
        time: str | int | None,
        time_unit: str | None,
        dates: str | None,
        bare_unit: str | None = None,
    ) -> None:
        unit = time_unit and values.time_unit_in(str(time_unit))
        if time_unit and not unit:
            raise InputError(f"`time_unit` must be one of {', '.join(values.SECONDS)}, not {time_unit!r}.")
        self._table, self._order = table, one_of("`dates`", dates, (None, "dmy", "mdy"))
        self.names, self.sheet, self.notes = self._table.names, self._table.sheet, list(self._table.notes)
        self.unit: str | None = None
        self.lines = np.array(self._table.lines)
        self._filled = [k for k, cells in enumerate(self._table.columns) if sum(map(is_value, cells[:200])) > 1]
        marks = {values.decimal_mark(self._table.columns[k]) for k in self._filled} - {None}
        self._mark = marks.pop() if len(marks) == 1 else None
        chosen = self.chosen(time, "time")
        self._clocks = self._time_columns() if chosen is None else [chosen]
        self.times = self._seconds(unit or (None if any(self.names) else bare_unit))
        self._drop_sums()

    def label(self, column: int) -> str:
        """A column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def chosen(self, given: str | int | None, option: str) -> int | None:
        """The column that the caller names: by its name with or without the unit, or by its number from 1."""
        if given is None:
            return None
        wanted = str(given).strip().lower()
        if len(found := _called(self.names, given)) == 1:
            return found[0]
        if re.fullmatch(r"[0-9]{1,4}", wanted) and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        raise InputError(f"`{option}={given!r}` names no one column. Give a name or a number from 1: {self._listed()}.")

    def only(self, candidates: Sequence[int], what: str, option: str) -> int:
        """The one candidate, or an error that names the choice."""
        if len(candidates) == 1:
            return candidates[0]
        found = f"Several columns could be {what}" if candidates else f"No column is named as {what}"
        raise InputError(f"{found}: {self._listed(candidates)}. Choose one with `{option}`.")

    def _listed(self, columns: Sequence[int] = ()) -> str:
        return ", ".join(repr(self.label(k)[:60]) for k in (columns or range(len(self.names)))[:40])

    def _named(self, pattern: re.Pattern, among: Sequence[int]) -> list[int]:
        """Those whose names match, apart from their units."""
        return [k for k in among if pattern.search(re.sub(r"(?<=.)[(\[].*|(?<=[a-z])(?=[A-Z])", " ", self.names[k]))]

    def others(self) -> list[int]:
        """The columns of numbers that are no time."""
        times = {*self._clocks, *self._named(_TIME, self._filled)}
        return [k for k in self._filled if k not in times and self._kind(k) == "number"]

    def ambient(self, measured: bool = False) -> list[int]:
        """The columns that could be the ambient humidity or pressure. A target comes first, or last if `measured`."""
        found = [k for k in self._named(AMBIENT, self.others()) if k not in self._named(_MASS, [k])]
        found = [k for k in found if not (measured and self.is_target(k))] or found
        return self._named(_TARGET, found)[:1] or self._named(_OUTSIDE, found) or found

    def is_target(self, column: int) -> bool:
        """Whether a column holds what was set, and so has no noise."""
        return bool(self._named(_TARGET, [column]))

    def time_label(self) -> str:
        """The name of the column of time."""
        return " and ".join(map(self.label, self._clocks))

    def masses(self) -> list[int]:
        """The columns that could be the mass."""
        single = [k for k in self.others() if not _STATISTIC.search(self.names[k])] or self.others()
        named = self._named(_MASS, single) or self._named(_MASS, self.others())
        measured = [k for k in named if k not in self._named(_DERIVED, named)]
        plain = [k for k in single if not self._named(AMBIENT, [k]) and not _LABEL.fullmatch(self.names[k])]
        return measured or self._named(_CHANGE, single) or named or plain

    def labels(self, column: int) -> np.ndarray:
        """A column as text. An empty cell continues the one above it, as merged cells do."""
        cells = np.array(self._table.columns[column])
        return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]

    def _drop_sums(self) -> None:
        """A last row whose time and another value are the sums of those above it is a row of totals."""

        def is_summed(numbers: np.ndarray) -> bool:
            return len(numbers) > 5 and bool(np.isclose(np.nansum(numbers[:-1]), numbers[-1], rtol=1e-3, atol=0))

        if is_summed(self.times) and any(is_summed(self.numbers(k)) for k in self.others()):
            self.times[-1] = np.nan
            self.notes.append(f"Line {self.lines[-1]} holds totals, and was ignored.")

    def _kind(self, column: int) -> str:
        cell = next((cell for cell in self._table.columns[column] if is_value(cell)), "")
        if values.is_duration(cell):
            return "clock"
        is_date = re.search(r"\d[-./]\d+[-./]\d\d(?:\d\d)?(?!\d)|^\d{4}[-./]\d+[-./]|[a-z]{3}", cell, re.I)
        return "date" if is_date else "number"

    def _time_columns(self) -> list[int]:
        """The column of time, or those of the date and of the time of day."""
        if not any(self.names):
            return self._filled[:1] or [0]
        usable = [k for k in self._filled if not _NOT_TIME.search(self.names[k])]
        named = self._named(_TIME, usable) or [k for k in usable if self._is_unit_alone(k)]
        numbers = [k for k in named if self._kind(k) == "number"]
        # T is more often a temperature.
        timed = [k for k in numbers if values.time_unit_in(self.names[k])]
        dates, clocks = ([k for k in usable if self._kind(k) == kind] for kind in ("date", "clock"))
        if len(timed) > 1:
            by_column = [self.numbers(k) * values.SECONDS[str(values.time_unit_in(self.names[k]))] for k in timed]
            seconds = np.array(by_column)
            if np.nanmax(np.ptp(seconds, axis=0), initial=0) <= 1e-3 * np.nanmax(np.abs(seconds), initial=0):
                timed = timed[:1]
        if not timed and len(dates) == len(clocks) == 1 and not any(":" in c for c in self._table.columns[dates[0]]):
            return dates + clocks
        if not (named or dates or clocks):
            return [self.only([k for k in self._filled if self._is_root(k)], "the time", "time")]
        spelled = [k for k in numbers if not re.match(r"t\b", self.names[k], re.I)]
        return [self.only(timed or dates or clocks or spelled or numbers, "the time", "time")]

    def _is_root(self, column: int) -> bool:
        return bool(_NOT_TIME.search(self.names[column]) and _ROOT.search(self.names[column]))

    def _is_unit_alone(self, column: int) -> bool:
        name = self.names[column]
        return bool(re.fullmatch(r"(?:t[\W_]*)?\w+\W*", name, re.I) and values.time_unit_in(name))

    def numbers(self, column: int) -> np.ndarray:
        """A column as numbers, with NaN where there is none."""
        return values.numbers(self._table.columns[column], self._mark)

    def _seconds(self, unit: str | None) -> np.ndarray:
        column = self._clocks[0]
        cells, name, kind = self._table.columns[column], self.names[column], self._kind(column)
        if len(self._clocks) == 2:
            cells = tuple(" ".join(pair) for pair in zip(cells, self._table.columns[self._clocks[1]]))
        if kind == "date":
            return values.moments(cells, self._order, self.notes)
        if kind == "clock":
            layout = "h" if re.search("hh?:mm", name, re.I) else "min" if re.search("mm:ss", name, re.I) else None
            return self._past_midnight(values.durations(cells, unit or layout))
        stated = values.time_unit_in(name)
        if unit and stated and unit != stated:
            self.notes.append(f"The times are taken in {unit}, as asked, though their column is named {name!r}.")
        if not (unit := unit or stated):
            raise InputError(f"The time ({self.label(column)!r}) has no unit. Pass `time_unit` as s, min, h or d.")
        self.unit, is_root = unit, self._is_root(column)
        if re.match(r"(?:log|ln)(?:10)?\b", name, re.I) or (is_root and _NOT_PLAIN_ROOT.search(name)):
            raise InputError(f"{name!r} is neither the time nor its square root. Add a column of the time itself.")
        if is_root:
            self.notes.append(f"{name!r} is the square root of the time in {unit}, so it was squared.")
        return self.numbers(column) ** (2 if is_root else 1) * values.SECONDS[unit]

    def _past_midnight(self, seconds: np.ndarray) -> np.ndarray:
        """Times of day start again at midnight."""
        known = np.flatnonzero(np.isfinite(seconds))
        midnights = np.cumsum(np.diff(seconds[known]) < -1.5 * _HALF_A_DAY)
        if midnights.any() and seconds[known].max() < 2 * _HALF_A_DAY:
            seconds[known[1:]] += 2 * _HALF_A_DAY * midnights
            self.notes.append("The times are times of day, and a day was added at each midnight.")
        return seconds

    def checked(self, column: int | None = None) -> np.ndarray:
        """A column as numbers, or else the times. It is refused if more than a few of its cells are unreadable."""
        numbers, column = (self.times, self._clocks[0]) if column is None else (self.numbers(column), column)
        cells = self._table.columns[column]
        unreadable = [k for k in np.flatnonzero(np.isnan(numbers)).tolist() if not is_missing(cells[k])]
        if len(unreadable) > max(2, _MOST_UNREADABLE * len(cells)) or not np.isfinite(numbers).any():
            k = (unreadable or [0])[0]
            raise InputError(
                f"{self.label(column)!r} holds {cells[k][:40]!r} in line {self.lines[k]}, which is no number or time. "
                "Keep units in the header, or choose another column."
            )
        return numbers

    def kept(self, whole: np.ndarray, what: str = "cell") -> np.ndarray:
        """The positions of the rows that are `whole`. The others are counted in a note."""
        if not whole.any():
            raise InputError("No row has both a time and a value. Choose the columns by name.")
        if not whole.all():
            self.notes.append(f"{np.count_nonzero(~whole)} rows with an empty or unreadable {what} were skipped.")
        return np.flatnonzero(whole)

    def check_order(self, rows: np.ndarray, other_fix: str = "save each run by itself") -> None:
        """Refuse `rows` whose times do not ascend."""
        if len(back := np.flatnonzero(np.diff(self.times[rows]) < 0)):
            line = self.lines[rows[back[0] + 1]]
            raise InputError(f"Time runs backwards at line {line}. Sort the rows by time, or {other_fix}.")

    def rows(self, column: int, what: str = "cell") -> tuple[np.ndarray, np.ndarray]:
        """The times and a column's values, each (n,), in the rows that have both."""
        times, numbers = self.checked(), self.checked(column)
        rows = self.kept(np.isfinite(times) & np.isfinite(numbers), what)
        self.check_order(rows)
        return times[rows], numbers[rows]
