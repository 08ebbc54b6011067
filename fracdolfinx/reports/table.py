"""Results as text: a table to read, and CSV."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..homogenisation.representative import Representative
from ..homogenisation.result import Result
from .sheet import Sheet
from .style import Style

_MOST_TIMES = 11
_COLUMN = 13  # characters
_CURVES = ("equivalent", "apparent")
_MEANINGS = {
    "estimate": "the best value of the effective tensor of these pixels, which lies between the two bounds.",
    "classical": "the steady effective tensor without memory, as this mesh gives it.",
    "limit": "the mean of D grad u after a long time. It differs from classical only if the phases' orders differ.",
    "equivalent": "the mean of D grad u at time t. It tends to the limit.",
    "apparent": "the flux that a unit gradient really drives at time t, memory included.",
}
_BRACKET = (
    "Quote the estimate. The bounds hold for these pixels without memory; they do not cover the picture's resolution, "
    "its segmentation, or how well it stands for the material."
)


def components(result: Result, style: Style) -> dict[str, tuple[int, int]]:
    """The entries worth showing, by name: the diagonal, and those above it that are not negligible."""
    dim = len(result.size)
    tensors = np.abs([result.classical, result.limit, *result.equivalent])
    matters = np.any(tensors > 1e-4 * tensors.max(axis=(1, 2), keepdims=True), axis=0)
    above = {"xyz"[i] + "xyz"[j]: (i, j) for i, j in itertools.combinations(range(dim), 2) if matters[i, j]}
    return {style.axis_names[i]: (i, i) for i in range(dim)} | above


def _legend(result: Result) -> list[str]:
    """What the names in the table mean."""
    shown = ["estimate"] * (result.estimate is not None) + ["classical", "limit"] + [*_CURVES] * bool(len(result.times))
    return [f"{name}: {_MEANINGS[name]}" for name in shown]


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


def result_sheet(result: Result, style: Style) -> Sheet:
    """The steady tensors, and the curves at no more than 11 of their times."""
    shown = components(result, style)

    def row(label: str, *tensors: np.ndarray) -> list[str]:
        return [label, *(f"{tensor[entry]:.6g}" for tensor in tensors for entry in shown.values())]

    steady, notes = [["", *shown]], list(result.notes)
    if result.bounds is not None and result.estimate is not None:
        steady += map(row, ("estimate", "  lower bound", "  upper bound"), (result.estimate, *result.bounds))
        notes.insert(0, _BRACKET)
    if study := result.representative:
        steady.append(row("  standard error", np.diag(study.standard_error))[: 1 + len(result.size)])
        notes.insert(1, _study_note(study, result.size))
    steady += [row(label, getattr(result, name)) for name, label in style.labels.items()]
    if (tortuosity := result.tortuosity) is not None and not result.harmonic.any():
        steady.append(row("tortuosity", np.diag(tortuosity))[: 1 + len(tortuosity)])
    steady += [row(f"error of {name}", error) for name, error in (result.error or {}).items()]
    steady += [row(label, tensor) for label, tensor in style.rows]

    headings = ["t", *(f"{curve} {name}" for curve in _CURVES for name in shown)]
    picked = spread_rows(len(result.times), _MOST_TIMES)
    curves = [row(f"{result.times[k]:.4g}", result.equivalent[k], result.apparent[k]) for k in picked]
    fractions = ", ".join(f"{tag}: {fraction:.5g}" for tag, fraction in result.fractions.items())
    return Sheet(
        [f"{result.unknowns:,} unknowns. Fractions {fractions}.", *style.heading],
        [steady, [headings, *curves]] if curves else [steady],
        [*_legend(result), *(f"Note: {note}" for note in notes)],
    )


def result_table(result: Result, style: Style) -> str:
    """The same as text."""
    sheet = result_sheet(result, style)
    steady, *curves = sheet.tables
    names, margin = steady[0][1:], max([22, *(len(label) for label, _ in style.rows)])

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


def spread_rows(count: int, most: int) -> np.ndarray:
    """At most so many of the positions up to `count`, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def csv_text(columns: Mapping[str, Iterable]) -> str:
    """Columns of numbers under our own names."""
    rows = (",".join(repr(float(value)) for value in row) for row in zip(*columns.values()))
    return "\n".join([",".join(columns), *rows]) + "\n"
