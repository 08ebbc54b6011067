"""Columns of text become numbers and seconds. What could be read in two ways is refused."""

import datetime
import itertools
import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ...errors import InputError
from .cells import CLOCK, ZONE, ZONES, is_value

_DAY = 86400.0
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": _DAY, "y": 365.25 * _DAY}
_SPELLINGS = {
    "ms": "ms|msec|milliseconds?",
    "s": "s|secs?|seconds?|sek|sekunden|secondes",
    "min": "mins?|minutes?|minuten|mn",
    "h": "h|hrs?|hours?|std|stunden|heures",
    "d": "d|days?|tage|jours",
    "y": "y|yrs?|years?",
}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_DURATION = re.compile(r"(?:(\d+)(?: days?,? |\.))?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)?(?: ?([ap])m)?", re.I)
_ZONED = re.compile(rf"(.*[ t]{CLOCK}){ZONE}", re.I)
_CLOCK_CHANGES = (3, 8), (3, 25), (4, 1), (10, 1), (10, 25), (11, 1)  # on the first Sunday from this month and day
_NUMERIC_DATE = re.compile(r"(\d{1,2})[-./](\d{1,2})[-./](\d{2}|\d{4})(?:,?[ t](.+))?", re.I)


def time_unit_in(text: str) -> str | None:
    """The one unit of time among the words of a name."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    found = {unit for unit, spellings in _SPELLINGS.items() for word in words if re.fullmatch(spellings, word)}
    return found.pop() if len(found) == 1 else None


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark that some of the cells can only have as their decimal one."""
    for cell in cells:
        marks = [mark for mark in cell if mark in ".,"]
        is_last_of_its_kind = marks and marks.count(marks[-1]) == 1
        if is_last_of_its_kind and re.fullmatch(r"[-+\d.,' eE%]+", cell) and not _GROUPED[marks[-1]].fullmatch(cell):
            return marks[-1]
    return None


def numbers(cells: Sequence[str], usual_mark: str | None) -> np.ndarray:
    """A column as numbers, with NaN where there is none. `usual_mark` is the rest of the file's decimal mark."""
    mark = decimal_mark(cells) or usual_mark
    if mark is None:
        # Every mark stands before three digits. Only a mark that is in every cell cannot be one of thousands.
        with_comma = [cell for cell in cells if "," in cell]
        if with_comma and any(cell.isdigit() and int(cell) for cell in cells):
            raise InputError(
                f"In {with_comma[0]!r} the comma could mark decimals or thousands. Save the numbers without grouping."
            )
        mark = "," if with_comma else "."
    other = "," if mark == "." else "."
    plain = str.maketrans({other: "", mark: ".", " ": "", "'": "", "%": "", "d": "e", "D": "e", "_": "x"})

    def number(cell: str) -> float:
        if other in cell and not _GROUPED[other].fullmatch(cell.partition(mark)[0]):
            raise InputError(f"A column has both decimal marks, as in {cell!r}. Save it with one of them.")
        return float(cell.translate(plain))

    return _each(number, cells)


def _each(read: Callable[[str], float], cells: Sequence[str]) -> np.ndarray:
    def guarded(cell: str) -> float:
        try:
            return read(cell) if is_value(cell) else math.nan
        except InputError:
            raise
        except (ValueError, OverflowError):
            return math.nan

    values = np.array([guarded(cell) for cell in cells], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def is_duration(cell: str) -> bool:
    """Whether a cell is like 01:02:03, or 0 days 01:02:03."""
    return bool(_DURATION.fullmatch(cell))


def durations(cells: Sequence[str], leading_unit: str | None) -> np.ndarray:
    """Seconds from clock times. `leading_unit` tells hh:mm ("h") from mm:ss ("min")."""

    def seconds(cell: str) -> float:
        if not (match := _DURATION.fullmatch(cell)):
            return math.nan
        days, first, second, third, fraction, half = match.groups()
        rest = float("0" + (fraction or "").replace(",", "."))
        if third is None and not half and not days:
            if leading_unit not in ("h", "min"):
                raise InputError(f"{cell!r} could be hh:mm or mm:ss. Pass `time_unit='h'` or `time_unit='min'`.")
            return (int(first) + (int(second) + rest) / 60) * SECONDS[leading_unit]
        hours = int(first) % 12 + 12 * (half.lower() == "p") if half else int(first)
        return _DAY * int(days or 0) + 3600 * hours + 60 * int(second) + int(third or 0) + rest

    return _each(seconds, cells)


def moments(cells: Sequence[str], order: str | None, notes: list[str]) -> np.ndarray:
    """Seconds since the first of some dates. `order` is "dmy" or "mdy", where the dates themselves do not tell.

    It adds to the `notes` if the clocks may have been changed.
    """
    zoned = [_ZONED.fullmatch(cell) for cell in cells]
    offsets = np.array([_offset(match) if match else 0.0 for match in zoned])
    has_zone = any(match and match.lastindex != 1 for match in zoned)
    cells = [match[1] if match else cell for match, cell in zip(zoned, cells)]
    is_numeric = any(_NUMERIC_DATE.fullmatch(cell) for cell in cells)
    orders = [order] if order else ["dmy", "mdy"] if is_numeric else ["dmy"]
    readings = [_moments(cells, name == "dmy") - offsets for name in orders]
    most = max(np.isfinite(reading).sum() for reading in readings)
    readings = [reading for reading in readings if np.isfinite(reading).sum() == most]
    forward = [reading for reading in readings if np.all(np.diff(reading[np.isfinite(reading)]) >= 0)] or readings[:1]
    elapsed = [reading - reading[np.isfinite(reading)][:1].sum() for reading in forward]
    if len(forward) > 1 and not np.array_equal(elapsed[0], elapsed[1], equal_nan=True):
        raise InputError(
            f"In dates such as {cells[-1]!r}, day and month could be swapped. Pass `dates='dmy'` or `dates='mdy'`."
        )
    if not has_zone and (day := _change_of_clocks(forward[0][np.isfinite(forward[0])])):
        notes.append(
            f"The times have no offset from UTC, and many countries changed their clocks on {day}. If yours did, the "
            "later rows are off by an hour. Give the elapsed time, or add the offset."
        )
        known = np.flatnonzero(np.isfinite(elapsed[0]))
        steps = np.diff(elapsed[0][known])
        back = known[1:][(steps < 0) & (steps > -SECONDS["h"])]
        if len(back) == 1 and _change_of_clocks(forward[0][back[0]] + np.array([-_DAY, 0])):
            elapsed[0][back[0] :] += SECONDS["h"]
            notes[-1] = f"The clock runs back on {day}, as at the end of summer time. An hour was added from there on."
    return elapsed[0]


def _offset(match: re.Match) -> float:
    """The seconds by which a time with a zone is ahead of UTC."""
    _, name, sign, hours, minutes = match.groups()
    direction = -1 if sign == "-" else 1
    ahead = (int(hours) + int(minutes or 0) / 60) * direction if sign else ZONES.get(str(name).lower(), 0)
    return ahead * SECONDS["h"]


def _change_of_clocks(stamps: np.ndarray) -> datetime.date | None:
    """A Sunday within some local times on which Europe, North America or Australia changes its clocks."""
    if not len(stamps):
        return None
    epoch = datetime.datetime(1970, 1, 1)
    first, last = (epoch + datetime.timedelta(seconds=end) for end in (stamps.min(), stamps.max()))
    for year, (month, earliest) in itertools.product(range(first.year, last.year + 1), _CLOCK_CHANGES):
        night = datetime.datetime(year, month, earliest, 1)
        night += datetime.timedelta(days=6 - night.weekday())
        if first <= night + datetime.timedelta(hours=2) and night <= last:
            return night.date()
    return None


def _moments(cells: Sequence[str], day_first: bool) -> np.ndarray:
    from dateutil import parser

    def moment(cell: str) -> float:
        clock = 0.0
        if match := _NUMERIC_DATE.fullmatch(cell):
            first, second, year = map(int, match.groups()[:3])
            day, month = (first, second) if day_first else (second, first)
            date = datetime.datetime(year + 2000 * (year < 100), month, day)
            clock = durations([match[4]], "h")[0] if match[4] else 0.0
        else:
            try:
                date = datetime.datetime.fromisoformat(cell)
            except ValueError:
                date = parser.parse(cell, default=datetime.datetime(2000, 1, 1))
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp() + clock

    return _each(moment, [cell if re.search(r"\d{4}|\d[-./]\d+[-./]\d|[a-z]{3}", cell, re.I) else "" for cell in cells])
