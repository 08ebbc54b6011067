"""The figure of some fits: each curve against the time and against its root, and the residuals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...reports.table import spread_rows
from ..samples.report import unit_for
from ..samples.shapes import SHAPES
from ..tables.values import SECONDS
from .bases import basis_kind
from .models import FittedPhase
from .result import Fit

MOST_CURVES = 12
_CURVES_A_ROW = 2
_MOST_POINTS, _SMOOTH_POINTS = 1500, 300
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


def _masses_at(fit: Fit, name: str, k: int, times: np.ndarray) -> np.ndarray:
    """A model's masses for the curve `k`, at any times."""
    curve, model, described = fit.curves[k], fit.models[name], dict(fit.inputs["samples"][k])
    sample = SHAPES[described.pop("shape")](**described)
    values = {key: np.full((1, 1), item.value) for key, item in model.parameters.items()}
    values["D"] *= model.factors[k] if model.factors else 1
    basis = basis_kind(list(values), curve)(curve, sample, times)
    host = FittedPhase.of(fit.cell, fit.inputs.get("vary"), fit.inputs.get("axis"))
    uptakes = basis.uptakes(basis.coefficients(host, values)[0]) * (
        np.ptp(curve.ambient.values) if curve.ambient else 1
    )
    return (
        model.start_masses[k]
        + model.parameters["amplitude" if len(fit.curves) == 1 else f"amplitude_{k + 1}"].value * uptakes
    )


def _draw(fit: Fit, k: int, above: Sequence[Any], below: Sequence[Any]) -> None:
    curve = fit.curves[k]
    shown, span = spread_rows(len(curve.times), _MOST_POINTS), curve.times[-1] - curve.start
    unit, masses = unit_for(span / 3), curve.masses[shown]
    smooth = curve.start + span * np.linspace(0, 1, _SMOOTH_POINTS) ** 2
    # A history may turn at every row, and its rows are close enough already.
    is_smoothed = curve.ambient is None
    t, along = ((times - curve.start) / SECONDS[unit] for times in (curve.times[shown], smooth))
    for name, model in fit.models.items():
        family, _, exchange = name.partition("+")
        is_bold = name in (fit.supported or [fit.best])
        look: dict[str, Any] = {
            "color": _COLOURS[family],
            "linestyle": "--" if exchange else "-",
            "zorder": 2 + is_bold,
        }
        look |= {"linewidth": 1.8} if is_bold else {"linewidth": 0.7, "alpha": 0.4}
        x, y = (along, _masses_at(fit, name, k, smooth)) if is_smoothed else (t, model.fitted[k][shown])
        for power, top, bottom in zip((1, 0.5), above, below):
            top.plot(x**power, y, label=name, **look)
            bottom.plot(t**power, masses - model.fitted[k][shown], marker="." if len(t) < 50 else None, **look)
    labels = f"time since the step ({unit})", f"square root of that time (√{unit})"
    for power, top, bottom, label in zip((1, 0.5), above, below, labels):
        top.plot(t**power, masses, "o", color="0.35", markersize=4 if len(t) < 50 else 2, label="data", zorder=1)
        top.sharex(bottom)
        top.tick_params(labelbottom=False)
        bottom.axhline(0, color="0.2", linewidth=0.6)
        bottom.set_xlabel(label)
    names = [
        Path(curve.source.get("file", "")).name,
        *(curve.source.get(key) for key in ("sheet", "group", "specimen")),
    ]
    step = f", step {curve.source['step']}" if "step" in curve.source else ""
    # A dollar sign in a user's text would start a formula.
    above[0].set_title(", ".join(filter(None, names))[:60] + step, parse_math=False, fontsize="medium")
    above[1].set_title(f"best: {fit.best}" if fit.supported else "none fits", fontsize="medium")
    above[0].set_ylabel(curve.source.get("mass", "mass")[:60], parse_math=False)
    below[0].set_ylabel("data - model")
