"""Results as text: a table to read, and CSV."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..problems.result import Result
from .style import Style

_MOST_TIMES = 11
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


def result_table(result: Result, style: Style) -> str:
    """A short table of the tensors, with at most 11 of the times."""
    shown = components(result, style)
    margin = max([22, *(len(label) for label, _ in style.rows)])

    def row(label: str, *tensors: np.ndarray) -> str:
        return f"{label:<{margin}}" + "".join(
            f"{tensor[entry]:>13.6g}" for tensor in tensors for entry in shown.values()
        )

    heading = "".join(f"{name:>13}" for name in shown)
    fractions = ", ".join(f"{tag}: {fraction:.5g}" for tag, fraction in result.fractions.items())
    lines = [f"{result.unknowns:,} unknowns. Fractions {fractions}."]
    lines += [*style.heading, "", " " * margin + heading]
    notes = list(result.notes)
    if result.bounds is not None and result.estimate is not None:
        lines += map(row, ("estimate", "  lower bound", "  upper bound"), (result.estimate, *result.bounds))
        notes.insert(0, _BRACKET)
    lines += [row(label, getattr(result, name)) for name, label in style.labels.items()]
    if (tortuosity := result.tortuosity) is not None and not result.harmonic.any():
        lines.append(row("tortuosity", np.diag(tortuosity))[: margin + 13 * len(tortuosity)])
    lines += [row(f"error of {name}", error) for name, error in (result.error or {}).items()]
    lines += [row(label, tensor) for label, tensor in style.rows]
    if count := len(result.times):
        width = 13 * len(shown)
        lines += ["", f"{'':{margin}}{'equivalent':>{width}}{'apparent':>{width}}", f"{'t':{margin}}{heading * 2}"]
        picked = spread_rows(count, _MOST_TIMES)
        lines += [row(f"{result.times[k]:.4g}", result.equivalent[k], result.apparent[k]) for k in picked]
    return "\n".join(lines + ["", *(f"Note: {note}" for note in notes)]).rstrip()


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
