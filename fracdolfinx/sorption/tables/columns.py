"""Finds the columns of time, mass and humidity in a table by their names."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError, one_of
from . import values
from .files import is_missing, is_value, read_table


def _words(alternatives: str) -> re.Pattern:
    return re.compile(rf"(?<![^\W\d_])(?:{alternatives})(?![^\W\d_])", re.I)


_TIME = _words(r"\w*time(?:stamp|s|sec|min)?|zeit|temps|tiempo|tempo|elapsed|duration|date|datum|t(?=\W*$)")
_NOT_TIME = re.compile(r"sqrt|√|root|log|\^|dm/dt|½", re.I)
_MASS = _words(r"mass|masse|masa|massa|weight|wt|gewicht|poids|peso|loading|uptake|m|moisture|amount|mt")
_DERIVED = _words(r"delta|change|rate|dm|dt|ref|reference|dry|initial|error|std|sd|flow")
AMBIENT = _words(r"rh|hr|humidity|humidité|\w*feuchte|pressure|p/p0|p/po|aw|activity|ambient")
_TARGET = _words(r"target|set|setpoint|sp|soll")
_OUTSIDE = _words(r"ext|external|ambient|chamber|air|measured|actual")
_MOST_UNREADABLE = 0.05  # of the rows
_HALF_A_DAY = 43200


class Columns:
    """A file's table, with its times in seconds. `notes` gathers what was assumed or skipped.

    A time without a unit is refused, unless the table has no header and there is a `bare_unit`.
    """

    def __init__(
        self, path: Path, time: str | int | None, time_unit: str | None, dates: str | None, bare_unit: str | None = None
    ) -> None:
        unit = time_unit and values.time_unit_in(str(time_unit))
        if time_unit and not unit:
            raise InputError(f"`time_unit` must be one of {', '.join(values.SECONDS)}, not {time_unit!r}.")
        self._table, self._order = read_table(path), one_of("`dates`", dates, (None, "dmy", "mdy"))
        self.names = self._table.names
        self.notes: list[str] = []
        self._filled = [k for k, cells in enumerate(self._table.columns) if sum(map(is_value, cells[:200])) > 1]
        marks = {values.decimal_mark(self._table.columns[k]) for k in self._filled} - {None}
        self._mark = marks.pop() if len(marks) == 1 else None
        chosen = self.chosen(time, "time")
        self._clocks = self._time_columns() if chosen is None else [chosen]
        self._times = self._seconds(unit or (None if any(self.names) else bare_unit))

    def label(self, column: int) -> str:
        """A column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def chosen(self, given: str | int | None, option: str) -> int | None:
        """The column that the caller names: by its name with or without the unit, or by its number from 1."""
        if given is None:
            return None
        wanted = str(given).strip().lower()
        for spell in (str.lower, lambda name: re.split(r"[(\[]", name)[0].strip().lower()):
            if len(found := [k for k, name in enumerate(self.names) if spell(name) == wanted]) == 1:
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

    def ambient(self) -> list[int]:
        """The columns that could be the ambient humidity or pressure; a target, if there is one."""
        found = [k for k in self._named(AMBIENT, self.others()) if k not in self._named(_MASS, [k])]
        return self._named(_TARGET, found)[:1] or self._named(_OUTSIDE, found) or found

    def is_target(self, column: int) -> bool:
        """Whether a column holds what was set, and so has no noise."""
        return bool(self._named(_TARGET, [column]))

    def time_label(self) -> str:
        """The name of the column of time."""
        return " and ".join(map(self.label, self._clocks))

    def at_times(self, column: int, times: np.ndarray) -> np.ndarray:
        """A column's latest value at each of `times`. It may be logged less often than the others."""
        numbers = self._numbers(column)
        known = np.isfinite(numbers) & np.isfinite(self._times)
        if not known.any():
            raise InputError(f"{self.label(column)!r} holds no numbers. Choose another column.")
        return numbers[known][(np.searchsorted(self._times[known], times, side="right") - 1).clip(0)]

    def masses(self) -> list[int]:
        """The columns that could be the mass."""
        named = self._named(_MASS, self.others())
        measured = [k for k in named if k not in self._named(_DERIVED, named)]
        return measured or named or [k for k in self.others() if k not in self._named(AMBIENT, [k])]

    def _kind(self, column: int) -> str:
        cell = next((cell for cell in self._table.columns[column] if is_value(cell)), "")
        if values.is_duration(cell):
            return "clock"
        return (
            "date"
            if re.search(r"\d[-./]\d+[-./]\d\d(?:\d\d)?(?!\d)|^\d{4}[-./]\d+[-./]|[a-z]{3}", cell, re.I)
            else "number"
        )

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
            seconds = np.array(
                [self._numbers(k) * values.SECONDS[str(values.time_unit_in(self.names[k]))] for k in timed]
            )
            if np.nanmax(np.ptp(seconds, axis=0), initial=0) <= 1e-3 * np.nanmax(np.abs(seconds), initial=0):
                timed = timed[:1]
        if not timed and len(dates) == len(clocks) == 1 and not any(":" in c for c in self._table.columns[dates[0]]):
            return dates + clocks
        spelled = [k for k in numbers if not re.match(r"t\b", self.names[k], re.I)]
        return [self.only(timed or dates or clocks or spelled or numbers, "the time", "time")]

    def _is_unit_alone(self, column: int) -> bool:
        return bool(
            re.fullmatch(r"(?:t[\W_]*)?\w+\W*", self.names[column], re.I) and values.time_unit_in(self.names[column])
        )

    def _numbers(self, column: int) -> np.ndarray:
        return values.numbers(self._table.columns[column], self._mark)

    def _seconds(self, unit: str | None) -> np.ndarray:
        column = self._clocks[0]
        cells, name, kind = self._table.columns[column], self.names[column], self._kind(column)
        if len(self._clocks) == 2:
            cells = tuple(" ".join(pair) for pair in zip(cells, self._table.columns[self._clocks[1]]))
        if kind == "date":
            return values.moments(cells, self._order)
        if kind == "clock":
            layout = "h" if re.search("hh?:mm", name, re.I) else "min" if re.search("mm:ss", name, re.I) else None
            return self._past_midnight(values.durations(cells, unit or layout))
        stated = values.time_unit_in(name)
        if unit and stated and unit != stated:
            self.notes.append(f"The times are taken in {unit}, as asked, though their column is named {name!r}.")
        if not (unit := unit or stated):
            raise InputError(f"The time ({self.label(column)!r}) has no unit. Pass `time_unit` as s, min, h or d.")
        return self._numbers(column) * values.SECONDS[unit]

    def _past_midnight(self, seconds: np.ndarray) -> np.ndarray:
        """Times of day start again at midnight."""
        known = np.flatnonzero(np.isfinite(seconds))
        midnights = np.cumsum(np.diff(seconds[known]) < -1.5 * _HALF_A_DAY)
        if midnights.any() and seconds[known].max() < 2 * _HALF_A_DAY:
            seconds[known[1:]] += 2 * _HALF_A_DAY * midnights
            self.notes.append("The times are times of day, and a day was added at each midnight.")
        return seconds

    def rows(self, columns: Sequence[int], gaps: bool = False, what: str = "cell") -> tuple[np.ndarray, np.ndarray]:
        """The times, (n,), and some columns, (len(columns), n), in the rows that have them all.

        With `gaps`, a row needs only its time, and has NaN for what it lacks.
        """
        table = np.array([self._times, *map(self._numbers, columns)])
        lines, whole = np.array(self._table.lines), np.isfinite(table).all(axis=0)
        for column, row in zip([self._clocks[0], *columns], table):
            cells = self._table.columns[column]
            unreadable = [k for k in np.flatnonzero(np.isnan(row)).tolist() if not is_missing(cells[k])]
            if len(unreadable) > max(2, _MOST_UNREADABLE * len(cells)) or not np.isfinite(row).any():
                k = (unreadable or [0])[0]
                raise InputError(
                    f"{self.label(column)!r} holds {cells[k][:40]!r} in line {lines[k]}, which is no number or time. "
                    "Keep units in the header, or choose another column."
                )
        if not whole.any():
            raise InputError("No row has both a time and a value. Choose the columns by name.")
        whole = np.isfinite(table[0]) if gaps else whole
        if not whole.all():
            self.notes.append(f"{np.count_nonzero(~whole)} rows with an empty or unreadable {what} were skipped.")
        table, lines = table[:, whole], lines[whole]
        if len(back := np.flatnonzero(np.diff(table[0]) < 0)):
            raise InputError(
                f"Time runs backwards at line {lines[back[0] + 1]}. Sort the rows by time, or save each run by itself."
            )
        return table[0], table[1:]
