"""A text file or a workbook becomes named columns of text, whatever its encoding, separator and title rows.

The data are the longest run of rows that hold two or more values. The header is the nearest row of words above them.
"""

import collections
import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError

MOST_BYTES = 50_000_000
_MOST_UNPACKED = 8 * MOST_BYTES
_MOST_COLUMNS = 1000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLED = 300  # lines that decide the separator
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "inf", "-inf"}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?"
_DATE = rf"(?:\d+[-./]\d+[-./]\d+|\d+[-. ]+{_MONTH}[- ]\d+|{_MONTH} \d+,? \d+)"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*|\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d+[.,]|[.,]\d+)(?:[ed][-+]?\d+)?"
_UNIT = r"(?:%|[mk\u00b5\u03bcu]?g|s|sec|min|h|d)"
_WITH_UNIT = re.compile(rf"({_NUMBER}) ?({_UNIT})", re.I)
_VALUE = re.compile(
    rf"{_NUMBER}(?: ?{_UNIT})?|(?:\d+ days?,? |\d+\.)?{_CLOCK}|"
    rf"{_DATE}(?:,?[ t]{_CLOCK} ?(?:z|utc)? ?(?:[-+]\d\d:?\d\d)?)?",
    re.I,
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\ufeff": ""}
)


@dataclass(frozen=True, eq=False)
class Table:
    """The `names` of the columns ("" without a header), their cells, and the line in the file of each row."""

    names: list[str]
    columns: list[tuple[str, ...]]
    lines: list[int]


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or marked so."""
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a clock time or a date."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell))


def read_table(path: Path) -> Table:
    """The largest table in a file. In a workbook, a sheet that names a time comes first."""
    if (size := path.stat().st_size) > MOST_BYTES:
        raise InputError(f"It has {size:,} bytes, more than the limit of {MOST_BYTES:,}. Save fewer rows or columns.")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is a workbook in the old .xls format. Save it as .xlsx or as CSV.")
    sheets = _sheets(data) if data.startswith(b"PK\x03\x04") else [_rows(_decoded(data))]
    tables = [table for table in map(_table, sheets) if table]
    if not tables:
        raise InputError("It holds no table: no rows with a time and a value. Export the data as CSV or .xlsx.")
    return max(tables, key=lambda table: (any("time" in name.lower() for name in table.names), len(table.lines)))


def _decoded(data: bytes) -> str:
    if data[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        return data.decode("utf-32")
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    if b"\0" in data[:4]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can spoil only a name.
        return data.decode("cp1252", errors="replace")


def _rows(text: str) -> list[list[str]]:
    lines = re.split(r"\r\n|\r|\n", text.translate(_PLAIN).rstrip("\0\x1a"))
    filled = [line for line in lines if line.strip()]
    sample = filled[:: 1 + len(filled) // _SAMPLED]

    def score(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if not is_missing(cell)] for line in sample]
        return sum(count / len(row) for row in rows if (count := sum(map(is_value, row))) > 1)

    separator = max(_SEPARATORS, key=score)
    return [_split(line, separator) for line in lines]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the word before it, and a clock time to its date.
        cells = re.findall(
            rf'"[^"]*"|(?:\d+ days?|{_DATE}) {_CLOCK}(?!\S)|\S+(?: [(\[][^)\]]*[)\]])?', line.lstrip("# "), re.I
        )
        cells = ["#"] if line.startswith("#") and any(map(is_value, cells)) else cells
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells[:_MOST_COLUMNS]]


def _sheets(data: bytes) -> Iterable[list[list[str]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(f"It unpacks to more than the limit of {_MOST_UNPACKED:,} bytes. Save the data as CSV.")
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            # Instruments often state a wrong size.
            sheet.reset_dimensions()
        return [[list(map(_text, row[:_MOST_COLUMNS])) for row in sheet.values] for sheet in book.worksheets]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.days} days 0:00:00" if not cell.seconds and not cell.microseconds else str(cell)
    if isinstance(cell, float):
        # No thousands are written so.
        return f"{cell:.17e}"
    return "" if cell is None else str(cell).translate(_PLAIN).strip()


def _table(rows: list[list[str]]) -> Table | None:
    numbered = [(line, row) for line, row in enumerate(rows, 1) if not all(map(is_missing, row))]
    patterns = [tuple(k for k, cell in enumerate(row) if is_value(cell)) for _, row in numbered]
    usual = collections.Counter(pattern for pattern in patterns if len(pattern) > 1).most_common(1)
    if not usual:
        return None
    filled = set(usual[0][0])

    def is_header(position: int) -> bool:
        words = {k for k, cell in enumerate(numbered[position][1]) if not is_missing(cell)}
        return not filled & set(patterns[position]) and len(words & filled) > 1

    runs = [
        list(run) for is_data, run in itertools.groupby(range(len(patterns)), lambda k: len(patterns[k]) > 1) if is_data
    ]
    longest = max(runs, key=len)[0]
    above = [k for k in range(longest) if is_header(k)]
    # A header may be repeated within the data.
    last = next((k for k in above if numbered[k][1] == numbered[above[-1]][1]), -1)
    header = numbered[last][1] if above else []
    if last - 1 in above and max(len(cell.strip("[]() ")) for cell in header) <= 7 and _are_units(header):
        header = [
            f"{name} ({unit.strip('[]()')})" if unit else name
            for name, unit in itertools.zip_longest(numbered[last - 1][1], header, fillvalue="")
        ]
    data = [numbered[k] for k in range(last + 1, len(numbered)) if filled & set(patterns[k])]
    if not above:
        data = data[next(k for k, (_, row) in enumerate(data) if sum(map(is_value, row)) > 1) :]
    return _checked(header, data, max(filled) + 1)


def _are_units(cells: list[str]) -> bool:
    return any(
        cell.strip("[]() ").lower()
        in ("s", "sec", "seconds", "min", "minutes", "h", "hr", "hours", "d", "days", "mg", "g")
        for cell in cells
    )


def _checked(header: list[str], data: list[tuple[int, list[str]]], width: int) -> Table:
    if header and len(header) < width:
        raise InputError(
            f"Its header has {len(header)} columns, but line {data[len(data) // 2][0]} has {width}. If the comma is "
            "both the separator and the decimal mark, save the file with semicolons or tabs."
        )
    width = max(width, len(header))
    for line, row in data:
        if any(map(is_value, row[width:])):
            raise InputError(
                f"Line {line} has more values than the other lines, which have {width}. Correct that line."
            )
    columns = list(zip(*(row[:width] + [""] * (width - len(row)) for _, row in data)))
    names = [name.lstrip("# ") for name in header] or [""] * width
    pairs = [_without_unit(name, cells) for name, cells in zip(names, columns)]
    return Table([name for name, _ in pairs], [cells for _, cells in pairs], [line for line, _ in data])


def _without_unit(name: str, cells: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """A balance prints its unit after every number. It moves to the column's name."""
    matches = [cell[-1:] not in "0123456789" and _WITH_UNIT.fullmatch(cell) for cell in cells]
    units = sorted({match[2] for match in matches if match})
    if len(units) > 1:
        raise InputError(f"The column {name!r} mixes the units {' and '.join(units)}. Convert it to one of them.")
    bare = tuple(match[1] if match else cell for match, cell in zip(matches, cells))
    return name + "".join(f" ({unit})" for unit in units if name and not re.search(rf"\W{unit}\W*$", name)), bare
