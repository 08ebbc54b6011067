"""Fits as a table, a figure and files."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ...backend.files import remove, save_figure, save_text
from ...backend.parallel import on_root
from ...presentation import not_a_result
from ...reports.sheet import Sheet
from ...reports.table import csv_text, spread_rows
from ...storage.json_file import json_text
from ..samples.report import duration, unit_for
from ..samples.shapes import in_words
from ..tables.values import SECONDS
from .result import Fit, Parameter
from .stored import FILE, fit_entries

_UNITS = {"time": "s", "exchange": "m/s"}
_MOST_PANELS, _PANELS_A_ROW = 24, 4
_MOST_POINTS = 1500
_COLOURS = {"fick": "C0", "fractional": "C1", "relaxation": "C2"}


def heading(fit: Fit) -> str:
    """What was fitted."""
    parts = []
    for source, sample in zip(fit.inputs["curves"], fit.inputs["samples"]):
        origin = f"{source['file']}, step {source['step']}, {source['mass']!r}: " if "file" in source else ""
        parts.append(f"{origin}a {in_words(sample)}")
    return "; ".join(parts) + f". It starts at {fit.start:g} s and lasts {duration(fit.end - fit.start)}."


def _interval(item: Parameter) -> str:
    if item.low is None and item.high is None:
        return "open"
    if item.low is None or item.high is None:
        return f"below {item.high:.3g}" if item.low is None else f"above {item.low:.3g}"
    digits = int(np.clip(2 - math.log10((item.high - item.low) / (abs(item.value) + 1e-300) + 1e-300), 3, 7))
    return f"{item.low:.{digits}g} to {item.high:.{digits}g}"


def fit_sheet(fit: Fit) -> Sheet:
    """Every model's parameters, and the verdict."""
    rows = [["model", "rms", "parameter", "value", "95% interval"]]
    for name, model in fit.models.items():
        mark = " (best)" if name == fit.best and fit.supported else " (possible)" * (name in fit.supported)
        first = [name + mark, f"{model.rms:.3g}"]
        units = _UNITS if fit.cell else _UNITS | {"D": "m2/s^order" if "order" in model.parameters else "m2/s"}
        for key, item in model.parameters.items():
            rows.append(
                [*first, key + (f" ({units[key]})" if key in units else ""), f"{item.value:.5g}", _interval(item)]
            )
            first = ["", ""]
    return Sheet([heading(fit)], [rows], [fit.verdict, *(f"Note: {note}" for note in fit.notes)])


def fit_table(fit: Fit) -> str:
    """The same as text."""
    sheet = fit_sheet(fit)
    (rows,) = sheet.tables
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["   ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
    return "\n".join([*sheet.above, "", *lines, "", *sheet.below])


def fit_figure(fits: Sequence[Fit]) -> Any:
    """For each curve, the data with the models, and below them the residuals."""
    from matplotlib.figure import Figure

    panels = [(fit, k) for fit in fits for k in range(len(fit.curves))][:_MOST_PANELS]
    columns = min(len(panels), _PANELS_A_ROW)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(7.2, 4.6 * columns), 4.6 * rows + 0.7), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2, 1] * rows)
    for number, (fit, k) in enumerate(panels):
        row, column = divmod(number, columns)
        above = figure.add_subplot(grid[2 * row, column])
        _draw(fit, k, above, figure.add_subplot(grid[2 * row + 1, column], sharex=above))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw(fit: Fit, k: int, above: Any, below: Any) -> None:
    curve = fit.curves[k]
    shown, unit = spread_rows(len(curve.times), _MOST_POINTS), unit_for((curve.times[-1] - curve.start) / 3)
    t, masses = (curve.times[shown] - curve.start) / SECONDS[unit], curve.masses[shown]
    above.plot(t, masses, ".", color="0.55", markersize=4, label="data")
    for name, model in fit.models.items():
        family, _, exchange = name.partition("+")
        look = {"color": _COLOURS[family], "linestyle": "--" if exchange else "-", "linewidth": 1.0}
        above.plot(t, model.fitted[k][shown], label=name, **look)
        below.plot(t, masses - model.fitted[k][shown], **look)
    below.axhline(0, color="0.2", linewidth=0.6)
    below.set(xlabel=f"time since the step ({unit})", ylabel="data - model")
    origin = f"{Path(curve.source['file']).name}, step {curve.source['step']}\n" if "file" in curve.source else ""
    # A dollar sign in a user's text would start a formula.
    above.set_title(
        origin + (f"best: {fit.best}" if fit.supported else "none fits"), parse_math=False, fontsize="medium"
    )
    above.set_ylabel(curve.source.get("mass", "mass")[:60], parse_math=False)
    above.tick_params(labelbottom=False)


def _fit_csv(fits: Sequence[Fit]) -> str:
    names = list(dict.fromkeys(name for fit in fits for name in fit.models))
    tables = []
    for number, fit in enumerate(fits, 1):
        for k, curve in enumerate(fit.curves):
            ones = np.ones(len(curve.times))
            fitted = [fit.models[name].fitted[k] if name in fit.models else np.nan * ones for name in names]
            tables.append([number * ones, (k + 1) * ones, curve.times, curve.masses, *fitted])
    return csv_text(dict(zip(["fit", "curve", "t", "mass", *names], np.hstack(tables))))


class FitPresenter:
    """The `Presenter` of a `Fit`, or of a list of them."""

    def __init__(self, fits: Fit | Sequence[Fit]) -> None:
        self._fits = [fits] if isinstance(fits, Fit) else list(fits)
        if not self._fits or not all(isinstance(item, Fit) for item in self._fits):
            raise not_a_result(fits)

    def text(self) -> str:
        """Every model's parameters, and the verdict."""
        return "\n\n\n".join(map(fit_table, self._fits))

    def html(self) -> str:
        """The same for a notebook."""
        return "\n".join(fit_sheet(item).html() for item in self._fits)

    def figure(self) -> Any:
        """The data with the models, unless the fits were loaded and so have no data."""
        return fit_figure(self._fits) if any(item.curves for item in self._fits) else None

    def json(self) -> str:
        """The text of fit.json."""
        return json_text(fit_entries(self._fits))

    def save(self, folder: Path, *, kernel: bool, fields: str) -> None:
        """Write fit.json, and fit.csv and fit.png if there are data. The options are for cells only."""
        on_root(MPI.COMM_WORLD, lambda: self._write(folder))

    def _write(self, folder: Path) -> None:
        text = self.json()
        is_new = not (folder / FILE).is_file() or (folder / FILE).read_bytes() != text.encode()
        save_text(folder / FILE, text)
        if figure := self.figure():
            save_text(folder / "fit.csv", _fit_csv(self._fits))
            save_figure(figure, folder / "fit.png")
        elif is_new:
            remove(folder / "fit.csv", folder / "fit.png")
