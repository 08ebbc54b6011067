"""The table of --phases: a column `tag`, and the keys of --phase."""

import csv
import re
from pathlib import Path

from ..errors import InputError, reading
from ..sorption.tables.files import decoded

_ENTRY = re.compile(r"d_?([xyz])([xyz])")


def phase_texts(path: Path) -> list[str]:
    """Each row, as the text of a --phase. A tensor is given by Dxx, Dxy, ..., and Dyx is Dxy if left out."""
    with reading(path):
        lines = [line for line in decoded(path.read_bytes()).splitlines() if re.search(r"\w", line)]
        start = next(
            (k for k, line in enumerate(lines) if re.search(r"(?i)(^|[,;\t |])\W*tag\W*($|[,;\t |])", line)), None
        )
        if start is None:
            raise InputError("It has no column named tag. Give it a header such as tag,D,order.")
        separator = next((mark for mark in "\t;,|" if mark in lines[start]), " ")
        header, *rows = csv.reader(
            map(str.strip if separator == " " else str, lines[start:]), delimiter=separator, skipinitialspace=True
        )
        names, texts = [name.strip().lower() for name in header], []
        if len(set(filter(None, names))) < len(list(filter(None, names))):
            raise InputError("Two of its columns have the same name. Keep one.")
        for row in rows:
            if any(cell.strip() for cell in row[len(names) :]):
                raise InputError(
                    f"The row {separator.join(row)!r} has more cells than the header. Write decimals with a point."
                )
            cells = {name: cell.strip() for name, cell in zip(names, row) if cell.strip()}
            tag = cells.pop("tag", "")
            texts.append(f"{tag}:{_values({name: cell.replace(',', '.') for name, cell in cells.items()})}")
        return texts


def _values(cells: dict[str, str]) -> str:
    entries = {found.groups(): cell for name, cell in cells.items() if (found := _ENTRY.fullmatch(name))}
    pairs = [f"{name}={cell}" for name, cell in cells.items() if not _ENTRY.fullmatch(name)]
    if entries:
        axes = "xyz" if any("z" in pair for pair in entries) else "xy"
        if missing := [axis for axis in axes if (axis, axis) not in entries]:
            raise InputError(f"A tensor lacks its entry D{2 * missing[0]}. Give the whole diagonal.")
        pairs.append(f"D={[[float(entries.get((a, b), entries.get((b, a), 0))) for b in axes] for a in axes]}")
    return ",".join(pairs)
