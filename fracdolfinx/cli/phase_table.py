"""The table of --phases: a column `tag`, and the keys of --phase."""

import csv
import re
from pathlib import Path

from ..errors import InputError, reading
from ..sorption.tables.files import decoded
from .parse import PHASE_KEYS

_ENTRY = re.compile(r"d_?([xyz])([xyz])")
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_REMARK = re.compile(r"(name|label|material|phase|remark|comment|note|description|source|reference)s?")


def phase_texts(path: Path) -> list[str]:
    """Each row, as the text of a --phase. A tensor is given by Dxx, Dxy, ..., and Dyx is Dxy if left out."""
    with reading(path):
        lines = [line for line in decoded(path.read_bytes()).splitlines() if re.search(r"\w", line)]
        names_tag = re.compile(r"(?i)(^|[,;\t |])\W*tag\W*($|[,;\t |])").search
        start = next((k for k, line in enumerate(lines) if names_tag(line)), None)
        if start is None:
            raise InputError("It has no column named tag. Give it a header such as tag,D,order.")
        separator = next((mark for mark in "\t;,|" if mark in lines[start]), " ")
        stripped = map(str.strip if separator == " " else str, lines[start:])
        header, *rows = csv.reader(stripped, delimiter=separator, skipinitialspace=True)
        names = [name.strip().lower() for name in header]
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise InputError("Two of its columns have the same name. Keep one.")
        table = []
        for row in rows:
            if any(cell.strip() for cell in row[len(names) :]):
                raise InputError(
                    f"The row {separator.join(row)!r} has more cells than the header. Write decimals with a point."
                )
            table.append({name: cell.strip() for name, cell in zip(names, row) if cell.strip()})
        tags = [cells.pop("tag", "") for cells in table]
        kept = {name for name in names if not _is_remark(name, [cells.get(name, "") for cells in table])}
        table = [{name: cell for name, cell in cells.items() if name in kept} for cells in table]
        _refuse_thousands([cell for cells in table for cell in cells.values() if _NUMBER.fullmatch(cell)], separator)
        return [f"{tag}:{_values(cells)}" for tag, cells in zip(tags, table)]


def _is_remark(name: str, cells: list[str]) -> bool:
    """Whether a column is for the reader. One of numbers may be a misspelt key, and is kept so that it is refused."""
    if name in PHASE_KEYS or _ENTRY.fullmatch(name):
        return False
    return bool(_REMARK.fullmatch(name)) or not any(map(_NUMBER.fullmatch, cells))


def _refuse_thousands(numbers: list[str], separator: str) -> None:
    """A mark before three digits is a decimal one only if the other numbers, or the separator, speak for that."""
    for mark, other in (",.", ".,"):
        marked = [text for text in numbers if mark in text]
        doubtful = [text for text in marked if re.fullmatch(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?", text)]
        is_unproved = mark == "," and separator != ";" and doubtful == marked
        if doubtful and (is_unproved or any(other in text for text in numbers)):
            raise InputError(
                f"The number {doubtful[0]!r} is ambiguous, since {mark!r} could mark decimals or thousands. Write all "
                "decimals with a point, and no thousands."
            )


def _values(cells: dict[str, str]) -> str:
    cells = {name: cell.replace(",", ".") for name, cell in cells.items()}
    entries = {found.groups(): cell for name, cell in cells.items() if (found := _ENTRY.fullmatch(name))}
    pairs = [f"{name}={cell}" for name, cell in cells.items() if not _ENTRY.fullmatch(name)]
    if entries:
        axes = "xyz" if any("z" in pair for pair in entries) else "xy"
        if missing := [axis for axis in axes if (axis, axis) not in entries]:
            raise InputError(f"A tensor lacks its entry D{2 * missing[0]}. Give the whole diagonal.")
        pairs.append(f"D={[[float(entries.get((a, b), entries.get((b, a), 0))) for b in axes] for a in axes]}")
    return ",".join(pairs)
