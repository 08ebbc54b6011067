"""The figure of some fits: each curve against the time and against its root, and the residuals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...reports.table import spread_rows
from ..samples.report import unit_for
from ..tables.values import SECONDS
from .result import Fit, of_curve
from .tails import changes_at

MOST_CURVES = 12
_CURVES_A_ROW = 2
_MOST_POINTS, _SMOOTH_POINTS = 1500, 300
_DENSE = 50  # rows
_COLOURS = {"fick": "C0", "fractional": "C1", "relaxation": "C2", "varying": "C3"}


def fit_figure(fits: Sequence[Fit]) -> Any:
    """The first `MOST_CURVES` curves. The supported models are bold, and the others faint."""
    from matplotlib.figure import Figure

    everything = [(fit, k) for fit in fits for k in range(len(fit.curves))]
    shown = everything[:MOST_CURVES]
    columns = min(len(shown), _CURVES_A_ROW)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(9.6 * columns**0.7, 4.4 * rows + 0.7), layout="constrained")
    grid = figure.add_gridspec(2 * rows, 2 * columns, height_ratios=[2, 1] * rows)
    for number, (fit, k) in enumerate(shown):
        row, column = divmod(number, columns)
        panels = [[figure.add_subplot(grid[2 * row + i, 2 * column + j]) for j in (0, 1)] for i in (0, 1)]
        _draw(fit, k, *panels)
    if len(shown) < len(everything):
        figure.suptitle(f"The first {len(shown)} of {len(everything)} curves")
    lines = {line.get_label(): line for axes in figure.axes[::-1] for line in axes.get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=5, frameon=False)
    return figure


def steps_figure(fits: Sequence[Fit]) -> Any:
    """D and the amplitude of each step of a log against its ambient value, with their intervals."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9.6, 4), layout="constrained")
    panels, first = figure.subplots(1, 2, sharex=True), fits[0].inputs["curves"][0]
    for fit in (fit for fit in fits if fit.supported):
        parameters, source = fit.models[fit.best].parameters, fit.inputs["curves"][0]
        is_drying = fit.inputs["drying"][0]
        look = {"color": _COLOURS[fit.best.partition("+")[0]], "marker": "v" if is_drying else "^", "linestyle": ""}
        label = f"{fit.best.partition('+')[0]}, {'desorption' if is_drying else 'adsorption'}"
        amplitude = parameters[of_curve("amplitude", 0, len(fit.inputs["curves"]))]
        for axes, item in zip(panels, (parameters["D"], amplitude)):
            ends = [] if item.low is None or item.high is None else [item.low, item.high]
            axes.plot([source["ambient"]] * len(ends), ends, color=look["color"], linewidth=1)
            axes.plot(source["ambient"], item.value, label=label, fillstyle="full" if ends else "none", **look)
    panels[0].set(yscale="log", ylabel="D (unit of the cell)" if fits[0].cell else "D (m2/s, or m2/s^order)")
    panels[1].set_ylabel(f"amplitude of {first['mass'][:50]}", parse_math=False)
    for axes in panels:
        axes.set_xlabel(f"{first['humidity'][:50]} of the step", parse_math=False)
    title = "Each step's best model, with 95% intervals. An open marker is not fixed by the data."
    if missing := sum(not fit.supported for fit in fits):
        title += f"\nNo model fits {missing} of the {len(fits)} steps, which are left out."
    figure.suptitle(title, fontsize="medium")
    lines = {line.get_label(): line for line in panels[0].get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _masses_at(fit: Fit, name: str, k: int, times: np.ndarray) -> np.ndarray:
    """A model's masses for the curve `k`, at any times. Its drift and the tails are smooth, and so are interpolated."""
    rows = fit.curves[k].times[1:]
    rest = fit.models[name].fitted[k][1:] - changes_at(fit, name, k, rows)[0]
    return changes_at(fit, name, k, times)[0] + np.interp(times, rows, rest)


def _draw(fit: Fit, k: int, above: Sequence[Any], below: Sequence[Any]) -> None:
    curve = fit.curves[k]
    shown, span = spread_rows(len(curve.times), _MOST_POINTS), curve.times[-1] - curve.start
    unit, masses = unit_for(span / 3), curve.masses[shown]
    smooth = curve.start + span * np.linspace(0, 1, _SMOOTH_POINTS) ** 2
    # A history may turn at every row, and many rows are close enough already.
    is_smoothed, is_dense = curve.ambient is None and len(curve.times) < _SMOOTH_POINTS, len(shown) >= _DENSE
    t, along = ((times - curve.start) / SECONDS[unit] for times in (curve.times[shown], smooth))
    for name, model in fit.models.items():
        family, _, exchange = name.partition("+")
        is_bold = name in (fit.supported or [fit.best])
        linestyle = "--" if exchange else "-"
        look: dict[str, Any] = {"color": _COLOURS[family], "linestyle": linestyle, "zorder": 2 + is_bold}
        look |= {"linewidth": 1.3} if is_bold else {"linewidth": 0.7, "alpha": 0.4}
        x, y = (along, _masses_at(fit, name, k, smooth)) if is_smoothed else (t, model.fitted[k][shown])
        for power, top, bottom in zip((1, 0.5), above, below):
            top.plot(x**power, y, label=name, **look)
            bottom.plot(t**power, masses - model.fitted[k][shown], marker=None if is_dense else ".", **look)
    labels = f"time since the step ({unit})", f"square root of that time (√{unit})"
    for power, top, bottom, label in zip((1, 0.5), above, below, labels):
        # Dense data are wider than the lines over them.
        grey, markersize = ("0.7", 6) if is_dense else ("0.35", 4)
        top.plot(t**power, masses, "o", color=grey, markersize=markersize, label="data", zorder=1)
        if curve.ambient:
            ambient = curve.ambient(curve.times[shown])
            _add_ambient(top, t**power, ambient, curve.source.get("humidity", "ambient value"))
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        bottom.axhline(0, color="0.2", linewidth=0.6)
        bottom.set_xlabel(label)
    file = Path(curve.source.get("file", "")).name
    names = [file, *(curve.source.get(key) for key in ("sheet", "group", "specimen"))]
    step = f", step {curve.source['step']}" if "step" in curve.source else ""
    # A dollar sign in a user's text would start a formula.
    above[0].set_title(", ".join(filter(None, names))[:60] + step, parse_math=False, fontsize="medium")
    above[1].set_title(f"best: {fit.best}" if fit.supported else "none fits", fontsize="medium")
    above[0].set_ylabel(curve.source.get("mass", "mass")[:60], parse_math=False)
    below[0].set_ylabel("data - model")


def _add_ambient(axes: Any, times: np.ndarray, values: np.ndarray, name: str) -> None:
    twin = axes.twinx()
    twin.plot(times, values, color="C9", linewidth=0.8, alpha=0.7, label="humidity")
    twin.set_ylabel(name[:60], parse_math=False, color="C9")
