"""Results as text: a table to read, and CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..homogenisation.representative import Representative
from ..homogenisation.result import Result
from .sheet import Sheet
from .storage import MEANINGS, storage_rows
from .style import Style

_MOST_TIMES = 11
_MOST_TAGS = 10  # phases, or pairs of them, that are listed
_COLUMN = 13  # characters
_CURVES = ("equivalent", "apparent")
_MEANINGS = {
    "estimate": "the best value of the effective tensor of these pixels, which lies between the two bounds. Its "
    "uncertainty is the distance to the farther one.",
    "classical": "the steady effective tensor without memory, as this mesh gives it.",
    "limit": "the mean of D grad u after a long time. It differs from classical only if the phases' orders differ.",
    "connected share": "the part of the conducting volume that joins the two faces across the axis.",
    "interface area": "the area between two tags for each volume of the picture, in 1 / length.",
    "equivalent": "the mean of D grad u at time t. It tends to the limit.",
    "apparent": "the flux that a unit gradient really drives at time t, memory included.",
}
_BRACKET = (
    "Quote the estimate with its uncertainty. The bounds hold for these pixels without memory; they do not cover the "
    "picture's resolution, its segmentation, or how well it stands for the material."
)


def components(result: Result, style: Style) -> dict[str, tuple[int, int]]:
    """The entries worth showing, by name: the diagonal, and those above it that are not negligible."""
    dim = len(result.size)
    best = result.classical if result.estimate is None else result.estimate
    tensors = np.abs([result.classical, result.limit, *result.equivalent, best])
    matters = np.any(tensors > 1e-4 * tensors.max(axis=(1, 2), keepdims=True), axis=0)
    above = {"xyz"[i] + "xyz"[j]: (i, j) for i, j in itertools.combinations(range(dim), 2) if matters[i, j]}
    return {style.axis_names[i]: (i, i) for i in range(dim)} | above


def _legend(result: Result) -> list[str]:
    """What the names in the table mean."""
    shown = ["estimate"] * (result.estimate is not None) + ["classical", "limit"]
    shown += ["connected share"] * (result.connected is not None) + ["interface area"] * bool(result.interface_areas)
    shown += [*_CURVES] * bool(len(result.times)) + [*MEANINGS] * bool(storage_rows(result))
    open_edges = {"estimate": "the full effective tensor within the picture."} if result.bounds is None else {}
    meanings = _MEANINGS | MEANINGS | open_edges
    return [f"{name}: {meanings[name]}" for name in shown]


def _study_note(study: Representative, size: np.ndarray) -> str:
    if study.doubts:
        return " ".join([*study.doubts, "Do not quote the standard error."])
    trend, needed = study.trend[np.abs(study.trend).argmax()], " x ".join(f"{side:.3g}" for side in study.size_needed)
    return (
        "The standard error is the scatter that other pictures of this size would show. To bring it to 1%, the picture "
        f"must be {study.size_needed[0] / size[0]:.2g} times as wide: {needed}, in the unit of its pixel size. "
        f"Sub-volumes of half the width differ from the whole by up to {trend:+.1%} on average, and a far larger "
        "picture may differ by as much, the other way."
    )


def _fractions(fractions: Mapping[Any, float]) -> str:
    """The sentence on the phases' shares of the volume. Of very many phases, it names only the largest."""
    if len(fractions) <= _MOST_TAGS:
        return f"Fractions {', '.join(f'{tag}: {share:.5g}' for tag, share in fractions.items())}."
    largest = sorted(fractions.items(), key=lambda item: -item[1])[:3]
    listed = ", ".join(f"{tag}: {share:.3g}" for tag, share in largest)
    return f"{len(fractions):,} phases, of which the largest have the fractions {listed}."


def _principal_note(result: Result) -> str:
    pairs = zip(result.principal_values, result.principal_axes.T.round(3) + 0.0)
    listed = "; ".join(f"{value:.6g} along {tuple(axis.tolist())}" for value, axis in pairs)
    return f"The principal values of the estimate are {listed}."


def _area_rows(areas: Mapping[tuple, float]) -> list[list[str]]:
    """A row for each pair of tags, or one for all of very many."""
    if len(areas) > _MOST_TAGS:
        return [["interface area, all", f"{sum(areas.values()):.6g}"]]
    return [[f"interface area {first},{second}", f"{area:.6g}"] for (first, second), area in areas.items()]


def result_sheet(result: Result, style: Style) -> Sheet:
    """The steady tensors, and the curves at no more than 11 of their times."""
    shown = components(result, style)

    def row(label: str, *tensors: np.ndarray) -> list[str]:
        return [label, *(f"{tensor[entry]:.6g}" for tensor in tensors for entry in shown.values())]

    steady, notes = [["", *shown]], list(result.notes)
    if result.bounds is not None and result.estimate is not None:
        uncertainty = np.abs(result.bounds - result.estimate).max(axis=0)
        margins = ["  uncertainty", *(f"+/-{uncertainty[k]:.2g}" for k in shown.values())]
        steady += [row("estimate", result.estimate), margins]
        steady += map(row, ("  lower bound", "  upper bound"), result.bounds)
        notes.insert(0, _BRACKET)
    elif result.estimate is not None:
        steady.append(row("estimate", result.estimate))
        notes.insert(0, _principal_note(result))
    if study := result.representative:
        steady.append(row("  standard error", np.diag(study.standard_error))[: 1 + len(result.size)])
        notes.insert(1, _study_note(study, result.size))
    steady += [row(label, getattr(result, name)) for name, label in style.labels.items()]
    if (tortuosity := result.tortuosity) is not None and not result.harmonic.any():
        steady.append(row("tortuosity", np.diag(tortuosity))[: 1 + len(tortuosity)])
    if result.connected is not None:
        steady.append(row("connected share", np.diag(result.connected))[: 1 + len(result.connected)])
    steady += [row(f"error of {name}", error) for name, error in (result.error or {}).items()]
    steady += [row(label, tensor) for label, tensor in style.rows]
    steady += _area_rows(result.interface_areas or {}) + storage_rows(result)

    headings = ["t", *(f"{curve} {name}" for curve in _CURVES for name in shown)]
    picked = spread_rows(len(result.times), _MOST_TIMES)
    curves = [row(f"{result.times[k]:.4g}", result.equivalent[k], result.apparent[k]) for k in picked]
    heading = [f"{result.unknowns:,} unknowns. {_fractions(result.fractions)}", *style.heading]
    tables = [steady, [headings, *curves]] if curves else [steady]
    return Sheet(heading, tables, [*_legend(result), *(f"Note: {note}" for note in notes)])


def result_table(result: Result, style: Style) -> str:
    """The same as text."""
    sheet = result_sheet(result, style)
    steady, *curves = sheet.tables
    names, margin = steady[0][1:], max([22, *(len(row[0]) for row in steady)])

    def line(row: Sequence[str], width: int = _COLUMN) -> str:
        return row[0].ljust(margin) + "".join(cell.rjust(width) for cell in row[1:])

    lines = [*sheet.above, "", *map(line, steady)]
    for rows in curves:
        lines += ["", line(["", *_CURVES], _COLUMN * len(names)), line(["t", *names, *names]), *map(line, rows[1:])]
    return "\n".join([*lines, "", *sheet.below]).rstrip()


def tensor_csv(first: str, values: Sequence[float] | np.ndarray, tensors: dict[str, np.ndarray]) -> str:
    """A column of `values`, then one for each entry of each (len(values), d, d) array."""
    columns: dict[str, Iterable] = {first: values}
    for name, tensor in tensors.items():
        for i, j in np.ndindex(tensor.shape[1:]):
            columns[f"{name}_{'xyz'[i]}{'xyz'[j]}"] = tensor[:, i, j]
    return csv_text(columns)


def steady_tensors(result: Result) -> dict[str, np.ndarray]:
    """The steady tensors that a result has, by their names in CSV files."""
    lower, upper = (None, None) if result.bounds is None else result.bounds
    tensors = {"estimate": result.estimate, "lower_bound": lower, "upper_bound": upper, "classical": result.classical}
    tensors |= {"limit": result.limit, "harmonic": result.harmonic, "arithmetic": result.arithmetic}
    return {name: tensor for name, tensor in tensors.items() if tensor is not None}


def steady_csv(result: Result) -> str:
    """A row for each steady tensor, and a column for each entry."""
    names = list(map("".join, itertools.product("xyz"[: len(result.size)], repeat=2)))
    tensors = steady_tensors(result).items()
    return rows_csv([{"tensor": name, **dict(zip(names, tensor.ravel().tolist()))} for name, tensor in tensors])


def rows_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows of numbers and text, under all the keys that any of them has."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.DictWriter(text := io.StringIO(), keys, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _as_text(value: Any) -> Any:
    """A spreadsheet would run a text that starts so as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def spread_rows(count: int, most: int) -> np.ndarray:
    """At most so many of the positions up to `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def csv_text(columns: Mapping[str, Iterable]) -> str:
    """Columns of numbers under our own names."""
    rows = (",".join(repr(float(value)) for value in row) for row in zip(*columns.values()))
    return "\n".join([",".join(columns), *rows]) + "\n"
