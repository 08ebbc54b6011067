"""A measured sorption isotherm, from a table."""

import os
import re
from pathlib import Path

import numpy as np

from ...errors import InputError, one_of, reading
from . import values
from .cells import is_value
from .files import read_table

_HUMIDITY = re.compile(r"(?<![a-z])(?:rh|humidity|p/p[0o]|aw|activity|phi)(?![a-z])", re.I)
_BRANCHES = {"adsorption": re.compile(r"(?<!de)sorp|\bads\b", re.I), "desorption": re.compile(r"desorp|\bdes\b", re.I)}
_HEAT = re.compile(r"heat|enthalp|\bk?J ?/", re.I)
_PERCENT = 1.5


def read_isotherm(
    path: str | os.PathLike, *, branch: str | None = None, sheet: str | int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Read a sorption isotherm, for `wood.Laws(isotherm=...)`.

    The table has a column of relative humidity and one of moisture content, as fractions or in percent. Two branches
    are two named columns, or one column whose humidity rises and then falls.

    Args:
        path: A text table or a workbook.
        branch: "adsorption" or "desorption", where the table has both.
        sheet: The sheet of a workbook, by name or by its number from 1. By default it is that with a humidity.

    Returns:
        The ascending relative humidities from 0 to 1, and the moisture contents in kg/kg, each (n,).

    Raises:
        InputError: If the file is missing or damaged, or its columns or its branch cannot be told.
    """
    one_of("`branch`", branch, (None, *_BRANCHES))
    with reading(Path(path)):
        table = read_table(Path(path), sheet, _HUMIDITY)
        filled = [k for k, cells in enumerate(table.columns) if sum(map(is_value, cells)) > 1]
        names = {k: table.names[k] for k in filled if not _HEAT.search(table.names[k])}
        if len(names) < 2 <= len(filled):
            raise InputError("It holds heats of sorption, and no isotherm. Choose another file, or another `sheet`.")
        filled = list(names)
        ambient = next((k for k in filled if _HUMIDITY.search(names[k])), filled[0])
        del names[ambient]
        marks = {values.decimal_mark(table.columns[k]) for k in filled} - {None}
        mark = marks.pop() if len(marks) == 1 else None
        columns = ambient, _content_column(names, branch)
        found = np.array([_as_fractions(values.numbers(table.columns[k], mark), table.names[k]) for k in columns])
        is_named = any(pattern.search(table.names[columns[1]]) for pattern in _BRANCHES.values())
        return _one_branch(found[:, np.isfinite(found).all(axis=0)], None if is_named else branch)


def _content_column(names: dict[int, str], branch: str | None) -> int:
    by_branch = {kind: [k for k, name in names.items() if pattern.search(name)] for kind, pattern in _BRANCHES.items()}
    if all(by_branch.values()) and not branch:
        raise _needs_branch()
    named = by_branch[branch] if branch and any(by_branch.values()) else [k for ks in by_branch.values() for k in ks]
    if branch and any(by_branch.values()) and not named:
        raise InputError(f"It has no column of {branch}. Leave `branch` out.")
    is_moisture = re.compile("moist|emc|content|mass", re.I).search
    found = named or [k for k, name in names.items() if len(names) == 1 or is_moisture(name)]
    if len(found) != 1:
        raise InputError(
            f"Which column is the moisture content is not clear: {list(names.values())}. Keep only that one."
        )
    return found[0]


def _needs_branch() -> InputError:
    return InputError("It has both branches. Choose one with `branch='adsorption'` or `branch='desorption'`.")


def _as_fractions(numbers: np.ndarray, name: str) -> np.ndarray:
    return numbers / (100 if "%" in name or np.nanmax(numbers) > _PERCENT else 1)


def _one_branch(rows: np.ndarray, branch: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Of the `rows` (2, n), whose humidity may rise and then fall."""
    changes, peak = np.diff(rows[0]), int(rows[0].argmax())
    if 0 < peak < len(changes) and changes[:peak].min() > 0 >= changes[peak:].max():
        if not branch:
            raise _needs_branch()
        rows = rows[:, : peak + 1] if branch == "adsorption" else rows[:, peak + (changes[peak] == 0) :]
    humidities, contents = rows[:, np.argsort(rows[0])]
    return humidities, contents
