"""A text file or a workbook becomes rows of text, whatever its encoding and separator, and those become a table."""

import csv
import datetime
import io
import re
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import InputError
from .cells import CLOCK, DATE, is_missing, is_value
from .layout import FEWEST_ROWS, TIME_WORDS, Table, find_table

MOST_BYTES = 50_000_000
_MOST_UNPACKED = 8 * MOST_BYTES
_MOST_COLUMNS = 1000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SPACE_HANDICAP = 0.85  # spaces split whatever tabs do, and names such as "Mass 1" too
_SAMPLED = 300  # lines that decide the separator
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_OTHER_KINDS = {
    "a NumPy array (.npy)": (b"\x93NUMPY",),
    "an HDF5 or NetCDF file": (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "a MATLAB file": (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"),
    "a Parquet or Arrow file": (b"PAR1\x15", b"ARROW1\0"),
    "a pickle": (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
    "a database of SQLite": (b"SQLite format 3\0",),
    "a file of LabVIEW or Origin": (b"TDSm", b"CPYA ", b"CPYUA "),
    "a PDF document": (b"%PDF-",),
    "a picture": (b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"),
    "a compressed file": (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd", b"Rar!"),
}
# A whole cell in quotes, which may hold a few line breaks.
_QUOTED = re.compile(r'(?m)(?:^|(?<=[\t;|,]))"(?:(?:[^"\n]|"")*+\n){0,4}(?:[^"\n]|"")*+"(?=[\t;|,]|$)')
_ODS_DURATION = re.compile(r"P(?:(\d+)D)?T(\d+)H(\d+)M(\d+(?:\.\d+)?)S")
# Excel shows a day or more under the format h:mm:ss as a date soon after its calendar begins.
_FIRST_DAY, _AFTER_FALSE_LEAP_DAY, _LAST_DURATION = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 3, 1), 1903
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\ufeff": ""}
)


def read_table(path: Path, sheet: str | int | None = None, heading: re.Pattern = TIME_WORDS) -> Table:
    """The table of a text file, or that of a workbook's `sheet`: by its name, or by its number from 1.

    Without a `sheet`, that with a column whose name matches `heading` is taken.
    """
    if (size := path.stat().st_size) > MOST_BYTES:
        raise InputError(f"It has {size:,} bytes, more than the limit of {MOST_BYTES:,}. Save fewer rows or columns.")
    data = path.read_bytes()
    if kind := _other_kind(data):
        raise InputError(f"It is {kind}, from which we read no table. Export the data as CSV or .xlsx.")
    if data.startswith((_ZIP, _XLS)):
        sheets, hidden = _sheets(data, sheet)
        table = _chosen_table(sheets, heading)
        if table and hidden:
            table.notes.append(f"The hidden sheets {', '.join(map(repr, hidden))} were ignored; `sheet` reads one.")
    elif sheet is not None:
        raise InputError("It is a text file, which has no sheets. Leave out `sheet`.")
    else:
        table = find_table(_rows(decoded(data)))
    if not table:
        raise InputError("It holds no table: no rows with a time and a value. Export the data as CSV or .xlsx.")
    return table


def _other_kind(data: bytes) -> str | None:
    """What a file is, if it is of a known kind that is neither text nor a workbook."""
    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            is_open_document = "mimetype" in names and b"spreadsheet" in archive.read("mimetype")
        if is_open_document or any(name.lower().lstrip("/").startswith(("xl/", "xl\\")) for name in names):
            return None
        is_numpy = all(name.endswith(".npy") for name in names)
        return "a NumPy archive (.npz)" if is_numpy else "a ZIP archive, or a document that is no workbook"
    if data.startswith(_XLS):
        has = {name: name.encode("utf-16-le") in data for name in ("WordDocument", "EncryptedPackage", "Workbook")}
        if has["EncryptedPackage"] or (has["WordDocument"] and not has["Workbook"]):
            return "an encrypted workbook" if has["EncryptedPackage"] else "a Word document"
    return next((kind for kind, marks in _OTHER_KINDS.items() if data.startswith(marks)), None)


def _chosen_table(sheets: dict[str, list[list[str]]], heading: re.Pattern) -> Table | None:
    """The table of the one sheet which could hold a curve."""
    tables, faults = [], []
    for name, rows in sheets.items():
        try:
            tables += [replace(table, sheet=name)] if (table := find_table(rows)) else []
        except InputError as error:
            faults.append(InputError(f"Sheet {name!r}: {error} Or choose another with `sheet`."))
    long = [table for table in tables if len(table.lines) >= FEWEST_ROWS]
    timed = [table for table in long if any(map(heading.search, table.names))]
    if faults and not timed:
        raise faults[0]
    if len(found := timed or long or tables) > 1:
        names = ", ".join(repr(table.sheet) for table in found)
        raise InputError(f"Several of its sheets could hold the data: {names}. Choose one with `sheet`.")
    return replace(found[0], notes=[f"The sheet {found[0].sheet!r} was read.", *found[0].notes]) if found else None


def decoded(data: bytes) -> str:
    """The text of a file in any of the usual encodings."""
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
    text = re.sub(r"\r\n?", "\n", text.translate(_PLAIN).rstrip("\0\x1a"))
    lines = _QUOTED.sub(lambda match: match[0].replace("\n", " "), text).split("\n")
    filled = [line for line in lines if line.strip()]
    sample = filled[:: 1 + len(filled) // _SAMPLED]

    def score(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if not is_missing(cell)] for line in sample]
        found = sum(count / len(row) for row in rows if (count := sum(map(is_value, row))) > 1)
        return found * (_SPACE_HANDICAP if separator == " " else 1)

    separator = max(_SEPARATORS, key=score)
    return [_split(line, separator) for line in lines]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the word before it, and a clock time to its date.
        one_cell = rf'"[^"]*"|(?:\d+ days?|{DATE}) {CLOCK}(?!\S)|\S+(?: [(\[][^)\]]*[)\]])?'
        cells = re.findall(one_cell, line.lstrip("# "), re.I)
        cells = ["#"] if line.startswith("#") and any(map(is_value, cells)) else cells
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix('="').strip("\"' ") for cell in cells[:_MOST_COLUMNS]]


def _sheets(data: bytes, wanted: str | int | None) -> tuple[dict[str, list[list[str]]], list[str]]:
    """The rows of every visible sheet of a workbook, or of the `wanted` one; and the names of the hidden others."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if data.startswith(_ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED:
                raise InputError(f"It unpacks to more than the limit of {_MOST_UNPACKED:,} bytes. Save it as CSV.")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    hidden = [item.name for item in book.sheets_metadata if item.visible != SheetVisibleEnum.Visible and wanted is None]
    names = [name for name in book.sheet_names if name not in hidden]
    if wanted is not None:
        named = [name for name in names if name.strip().lower() == str(wanted).strip().lower()]
        names = named or [name for number, name in enumerate(names, 1) if str(number) == str(wanted)]
        if not names:
            raise InputError(f"`sheet={wanted!r}` names none of its sheets: {', '.join(map(repr, book.sheet_names))}.")
    sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    return {name: [list(map(_text, row[:_MOST_COLUMNS])) for row in rows] for name, rows in sheets.items()}, hidden


def _text(cell: Any) -> str:
    if isinstance(cell, str) and (match := _ODS_DURATION.fullmatch(cell)):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        cell = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    if isinstance(cell, datetime.date) and cell.year <= _LAST_DURATION:
        moment = datetime.datetime.fromisoformat(cell.isoformat())
        cell = moment - _FIRST_DAY + datetime.timedelta(days=moment >= _AFTER_FALSE_LEAP_DAY)
    if isinstance(cell, datetime.timedelta):
        return f"{cell.days} days 0:00:00" if not cell.seconds and not cell.microseconds else str(cell)
    if isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime):
        return f"{cell} 00:00:00"
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, float):
        # No thousands are written so.
        return f"{cell:.17e}"
    return "" if cell is None else str(cell).translate(_PLAIN).strip()
