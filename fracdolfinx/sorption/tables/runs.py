"""Sorts a table's rows into runs, which each get a fit, and its specimens, which are fitted together.

Specimens lie in columns whose names count up, or in rows that repeat each time. Runs lie one below another.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, warn
from .columns import Columns
from .layout import FEWEST_ROWS

_SPECIMEN = re.compile(r"specimen|replica|repeat|\brep\b|coupon|piece", re.I)
_ALIKE = 0.9  # the correlation between the curves of two specimens
_MOST_REPLICATES = 30
_NAME_THE_RUNS = "give the column that names the runs with `group`"


@dataclass(frozen=True, eq=False)
class Run:
    """Some `rows` of the table, in the order of time, with the names of their `group` and their `specimen`."""

    rows: np.ndarray
    group: str | None = None
    specimen: str | None = None


def mass_columns(columns: Columns, candidates: Sequence[int]) -> list[int]:
    """The one candidate for the mass, or all of them if they are specimens."""
    if len(candidates) > 1 and _count_up([columns.names[k] for k in candidates]):
        table = np.array([columns.numbers(k) for k in candidates])
        table = table[:, np.isfinite(table).all(axis=0)]
        if table.shape[1] > 2 and np.ptp(table, axis=1).all() and np.corrcoef(table).min() > _ALIKE:
            return list(candidates)
    what = "the mass, and several specimens are read only if each is named" if candidates else "the mass"
    return [columns.only(candidates, what, "mass")]


def _count_up(names: Sequence[str]) -> bool:
    """Whether the names differ in one word alone, which goes 1, 2, 3 or A, B, C."""
    words = [re.findall(r"\d+|[^\W\d_]+", name) for name in names]
    if len(set(map(len, words))) > 1:
        return False
    differing = [column for column in zip(*words) if len(set(column)) > 1]
    if len(differing) != 1 or not all(word.isdecimal() or len(word) == 1 for word in differing[0]):
        return False
    return bool(np.all(np.diff([int(word) if word.isdecimal() else ord(word) for word in differing[0]]) == 1))


def runs_of(columns: Columns, group: int | None, unused: Sequence[int]) -> list[Run]:
    """The runs that the column `group` names, or that the times show. Their names may be in an `unused` column."""
    rows = columns.kept(np.isfinite(columns.checked()))
    if group is None:
        return _unnamed_runs(columns, rows, unused)
    runs: list[Run] = []
    for name, part in _by_label(columns, group, rows):
        try:
            found = _unnamed_runs(columns, part, [k for k in unused if k != group], within=name)
        except InputError as error:
            warn(f"The run {name!r} was left out. {error}")
        else:
            runs += found
    if not runs:
        raise InputError(f"No run in {columns.label(group)!r} could be read. Check `group`.")
    return runs


def _by_label(columns: Columns, column: int, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each label of a column with its rows, in the order of the file."""
    names, firsts, codes = np.unique(columns.labels(column)[rows], return_index=True, return_inverse=True)
    parts = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    return ((str(names[k]), parts[k]) for k in np.argsort(firsts))


def _unnamed_runs(columns: Columns, rows: np.ndarray, unused: Sequence[int], within: str | None = None) -> list[Run]:
    times = columns.times[rows]
    restarts = np.flatnonzero(np.diff(times) < 0) + 1
    counts = np.unique(times, return_counts=True)[1]
    is_replicated = np.median(counts) > 1 and counts.max() <= _MOST_REPLICATES
    if not len(restarts) and not is_replicated:
        return [Run(rows, within)]
    for column in sorted(unused, key=lambda k: not _SPECIMEN.search(columns.names[k])):
        parts = dict(_by_label(columns, column, rows))
        are_curves = all(
            len(part) >= FEWEST_ROWS and np.mean(np.diff(columns.times[part]) > 0) > 0.8 and _ascends(columns, part)
            for part in parts.values()
        )
        if not are_curves or not 1 < len(parts) <= max(len(restarts) + 1, int(counts.max())):
            continue
        label = columns.label(column)
        if within is None and len(restarts) and not _SPECIMEN.search(label):
            columns.notes.append(f"Time starts again with each name in {label!r}, so each is a run of its own.")
            return [Run(part, name) for name, part in parts.items()]
        columns.notes.append(f"The names in {label!r} were taken as specimens. For a fit of each, pass `group`.")
        return [Run(part, within, name) for name, part in parts.items()]
    if len(restarts):
        pieces = np.split(rows, restarts)
        if within is not None or np.any(times[restarts] > times[0]) or min(map(len, pieces)) < FEWEST_ROWS:
            columns.check_order(rows, _NAME_THE_RUNS)
        columns.notes.append("Each time that the clock starts again, a new run was taken to begin.")
        return [Run(piece, str(number)) for number, piece in enumerate(pieces, 1)]
    ranks = np.arange(len(rows)) - np.searchsorted(times, times)
    columns.notes.append("Rows with the same time were taken as specimens, in the same order at each time.")
    kept = [rank for rank in range(counts.max()) if np.count_nonzero(ranks == rank) >= FEWEST_ROWS] or [0]
    if skipped := np.count_nonzero(ranks > kept[-1]):
        columns.notes.append(f"{skipped} rows with a repeated time were skipped.")
    return [Run(rows[ranks == rank], within, str(rank + 1)) for rank in kept]


def _ascends(columns: Columns, rows: np.ndarray) -> bool:
    return bool(np.all(np.diff(columns.times[rows]) >= 0))
