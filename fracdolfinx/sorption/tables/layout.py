"""Finds the table among the rows of a file, whatever its title rows, and whatever is written beside or below it.

The data are the longest run of rows that hold two or more values. The header is the nearest row of words above them.
"""

import collections
import itertools
import re
from dataclasses import dataclass, field

from ...errors import InputError
from .cells import WITH_UNIT, is_missing, is_value

FEWEST_ROWS = 5
"""Of a curve."""
TIME_WORDS = re.compile(r"time|zeit|temps|tiempo|tempo|date|datum|\bt\b|\b(?:s|sec|min|h|hours?|d|days?)\b", re.I)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittel\w*|median|max\w*|minimum|min|sd|std\w*)\W*",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Table:
    """The `names` of the columns ("" without a header), their cells, and the line in the file of each row."""

    names: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]
    notes: list[str] = field(default_factory=list)
    sheet: str | None = None


def _is_row_of_times(row: list[str]) -> bool:
    """Whether a row is a label and then times: the label says so, or each of them has a unit of time."""
    cells = [cell for cell in row if not is_missing(cell)]
    if len(cells) <= FEWEST_ROWS - 1 or not all(map(is_value, cells[1:])):
        return False
    is_labelled = not is_value(cells[0]) and bool(TIME_WORDS.search(cells[0]))
    return is_labelled or all(re.search(r"\d ?(?:s|sec|min|h|d)$", cell) for cell in cells[1:])


def _upright(rows: list[list[str]]) -> list[list[str]]:
    """The rows, or the transposed table if time runs along a row and every row of values below it has a label."""
    wide = [k for k, row in enumerate(rows[:200]) if sum(map(is_value, row)) > 1]
    first = next((k for k in wide if _is_row_of_times(rows[k])), None)
    if first is None:
        return rows
    label = next(k for k, cell in enumerate(rows[first]) if is_value(cell)) - 1
    below = [row[label:] for row in rows[first + 1 :] if sum(map(is_value, row[label + 1 :])) > 1]
    if label < 0 or not below or any(sum(map(is_value, row[1:])) < FEWEST_ROWS - 1 for row in below):
        return rows
    name = rows[first][label] if TIME_WORDS.search(rows[first][label]) else "Time"
    # A specimen's number must not pass for a value.
    below = [[f"specimen {row[0]}" if is_value(row[0]) else row[0], *row[1:]] for row in below]
    return [list(row) for row in itertools.zip_longest([name, *rows[first][label + 1 :]], *below, fillvalue="")]


def find_table(rows: list[list[str]]) -> Table | None:
    """The table among the rows of a file or a sheet, if there is one."""
    rows = _upright(rows)
    numbered = [(line, row) for line, row in enumerate(rows, 1) if not all(map(is_missing, row))]
    patterns = [tuple(k for k, cell in enumerate(row) if is_value(cell)) for _, row in numbered]
    usual = collections.Counter(pattern for pattern in patterns if len(pattern) > 1).most_common(1)
    if not usual:
        return None
    filled = set(usual[0][0])

    def is_header(position: int) -> bool:
        words = {k for k, cell in enumerate(numbered[position][1]) if not is_missing(cell)}
        return not filled & set(patterns[position]) and len(words & filled) > 1

    grouped = itertools.groupby(range(len(patterns)), lambda k: len(patterns[k]) > 1)
    runs = [list(run) for is_data, run in grouped if is_data]
    longest = max(runs, key=len)[0]
    above = [k for k in range(longest) if is_header(k)]
    # A header may be repeated within the data.
    last = next((k for k in above if numbered[k][1] == numbered[above[-1]][1]), -1)
    header = numbered[last][1] if above else []
    if last - 1 in above and max(len(cell.strip("[]() ")) for cell in header) <= 7 and _are_units(header):
        with_units = itertools.zip_longest(numbered[last - 1][1], header, fillvalue="")
        header = [f"{name} ({unit.strip('[]()')})" if unit else name for name, unit in with_units]
    data = [numbered[k] for k in range(last + 1, len(numbered)) if filled & set(patterns[k])]
    if not above:
        data = data[next(k for k, (_, row) in enumerate(data) if sum(map(is_value, row)) > 1) :]
    return _checked(header, data, max(filled) + 1) if data else None


def _are_units(cells: list[str]) -> bool:
    units = ("s", "sec", "seconds", "min", "minutes", "h", "hr", "hours", "d", "days", "mg", "g")
    return any(cell.strip("[]() ").lower() in units for cell in cells)


def _checked(header: list[str], data: list[tuple[int, list[str]]], width: int) -> Table:
    named, notes = max((k + 1 for k, name in enumerate(header) if name), default=0), []
    if named and _has_later_column([row for _, row in data], named):
        data, width = [(line, row[:named]) for line, row in data], min(width, named)
        notes.append("A column without a name, which starts part-way down, was ignored.")
    if header and len(header) < width:
        raise InputError(
            f"Its header has {len(header)} columns, but line {data[len(data) // 2][0]} has {width}. If the comma is "
            "both the separator and the decimal mark, save the file with semicolons or tabs."
        )
    width = _width(header, [row for _, row in data], width)
    header = header[:width]
    while len(data) > 1 and _is_summary(data[-1][1][:width], data[0][1]):
        notes.append(f"Line {data.pop()[0]} holds totals or means, and was ignored.")
    if any(not is_missing(cell) for _, row in data for cell in row[width:]):
        notes.append("What is written beside the table was ignored.")
    for line, row in data:
        if any(map(is_value, row[width : width + 1])):
            raise InputError(
                f"Line {line} has more values than the other lines, which have {width}. Correct that line."
            )
    columns = list(zip(*(row[:width] + [""] * (width - len(row)) for _, row in data)))
    names = [name.lstrip("# ") for name in header] or [""] * width
    pairs = [_without_unit(name, cells) for name, cells in zip(names, columns)]
    return Table([name for name, _ in pairs], [cells for _, cells in pairs], [line for line, _ in data], notes)


def _has_later_column(rows: list[list[str]], named: int) -> bool:
    """Whether numbers stand beyond the `named` columns in several rows, but not in the first.

    Decimal commas that were split would look so too, but then no cell has a decimal mark.
    """
    beyond = [row for row in rows if any(map(is_value, row[named:]))]
    has_decimals = any(re.search(r"\d[.,]\d", cell) for row in beyond[:FEWEST_ROWS] for cell in row)
    return len(beyond) > 2 and beyond[0] is not rows[0] and has_decimals


def _width(header: list[str], rows: list[list[str]], filled: int) -> int:
    """The `filled` columns, and the named ones that adjoin them or hold more values than a note would."""
    width = filled
    for k in range(filled, len(header)):
        if header[k] and (k == width or sum(is_value(row[k]) for row in rows if len(row) > k) >= FEWEST_ROWS):
            width = k + 1
    return width


def _is_summary(row: list[str], first: list[str]) -> bool:
    """Whether a row has a label such as "Total", which the `first` row has not."""
    return any(map(_SUMMARY.fullmatch, row)) and not any(map(_SUMMARY.fullmatch, first))


def _without_unit(name: str, cells: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """A balance prints its unit after every number. It moves to the column's name."""
    matches = [cell[-1:] not in "0123456789" and WITH_UNIT.fullmatch(cell) for cell in cells]
    units = sorted({match[2] for match in matches if match})
    if len(units) > 1:
        raise InputError(f"The column {name!r} mixes the units {' and '.join(units)}. Convert it to one of them.")
    bare = tuple(match[1] if match else cell for match, cell in zip(matches, cells))
    return name + "".join(f" ({unit})" for unit in units if name and not re.search(rf"\W{unit}\W*$", name)), bare
