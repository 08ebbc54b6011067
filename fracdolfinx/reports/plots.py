"""Figures of results. They use no pyplot state, so they need no display and leave a caller's figures alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..problems.result import Result
from ..wood.run import WoodResult
from .sampling import Section
from .table import components

_WOOD_UNIT = "kg/(m s)"


def curves_figure(result: Result) -> Figure:
    """The two curves of each entry, with the steady values and the band between the two means."""
    shown, order, wood = components(result), np.argsort(result.times), isinstance(result, WoodResult)
    columns = min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(4.4 * columns, 3.4 * rows + 0.7), layout="constrained")
    for number, (name, entry) in enumerate(shown.items()):
        axes, t = figure.add_subplot(rows, columns, number + 1), result.times[order]
        equivalent, apparent = (curve[(order, *entry)] for curve in (result.equivalent, result.apparent))
        marker = "o" if len(t) < 12 else None
        axes.semilogx(t, equivalent, color="C0", marker=marker, label="equivalent")
        axes.semilogx(t, apparent, color="C1", marker=marker, label="apparent")
        axes.axhline(result.classical[entry], color="0.2", linestyle="--", linewidth=1, label="classical")
        axes.axhline(result.limit[entry], color="C0", linestyle=":", linewidth=1.2, label="limit")
        if entry[0] == entry[1]:
            bounds = result.harmonic[entry], result.arithmetic[entry]
            axes.axhspan(*bounds, color="0.9", zorder=0, label="harmonic to arithmetic mean")
            values = np.concatenate([equivalent, apparent, bounds[1:]])
            if values.min() > 0 and values.max() > 30 * values.min():
                axes.set_yscale("log")
        axes.set(title=name, xlabel="t (s)" if wood else "t", ylabel=_WOOD_UNIT if wood else "diffusivity (unit of D)")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def cell_figure(section: Section, labels: Sequence[str], holes: Sequence[bool], title: str, unit: str = "") -> Figure:
    """The phases beside a field, with its level lines."""
    left, right, bottom, top = section.extent
    height = np.clip((top - bottom) / (right - left), 0.3, 1.6)
    figure = Figure(figsize=(9.6, 3.7 * height + 1.3), layout="constrained")
    first, second = figure.subplots(1, 2)
    colours = colormaps["Set2" if len(labels) <= 8 else "tab20"](np.arange(len(labels)) % 20)
    style: dict[str, Any] = {"origin": "lower", "extent": section.extent}
    first.imshow(np.vstack([colours, np.ones(4)])[section.phases], **style)
    values = np.ma.masked_where(np.append(holes, True)[section.phases], section.values)
    figure.colorbar(second.imshow(values, **style), ax=second, label=f"u{unit}", shrink=0.8)
    if values.count() and np.ptp(values.compressed()) > 0:
        second.contour(values, 20, colors="white", linewidths=0.4, **style)
    first.set(title="phases", xlabel=f"x{unit}", ylabel=f"y{unit}")
    second.set(title=title, xlabel=f"x{unit}", ylabel=f"y{unit}")
    handles = [Patch(color=colour) for colour in colours[:20]]
    legend = figure.legend(handles, labels[:20], loc="outside lower center", ncols=min(len(labels), 4), frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def sweep_figure(result: WoodResult) -> Figure:
    """The steady values against the moisture content."""
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes, x = figure.subplots(), result.sweep_moisture
    bounds = result.sweep_harmonic[:, 0, 0], result.sweep_arithmetic[:, 0, 0]
    axes.fill_between(x, *bounds, color="0.9", label="series to parallel bound")
    for k, name in enumerate(result.axis_names):
        axes.semilogy(x, result.sweep_classical[:, k, k], "o-", color=f"C{k}", label=f"{name}, no memory")
        axes.semilogy(x, result.sweep_limit[:, k, k], ":", color=f"C{k}", label=f"{name}, limit with memory")
    axes.set(xlabel="moisture content (kg of water per kg of dry wall)", ylabel=_WOOD_UNIT)
    axes.legend(fontsize="small")
    return figure


def overlay_figure(brightness: np.ndarray, bright: np.ndarray) -> Figure:
    """A scan with tag 1 tinted and outlined. A volume shows its middle slice."""
    if brightness.ndim == 3:
        brightness, bright = brightness[len(brightness) // 2], bright[len(bright) // 2]
    sides = np.array(brightness.shape[::-1])
    figure = Figure(
        figsize=tuple(np.maximum(sides / sides.max() * np.clip(sides.max() / 130, 6, 24), 4) + 0.8),
        layout="constrained",
    )
    axes = figure.subplots()
    axes.imshow(brightness.astype(np.float32), cmap="gray")
    axes.imshow(bright[..., None] * np.array([0, 140, 255, 60], dtype=np.uint8))
    if bright.any() and not bright.all() and min(bright.shape) > 1:
        axes.contour(bright, [0.5], colors="red", linewidths=0.5)
    axes.set(title="tag 1 (lumen) in blue", xlabel="column of the crop", ylabel="row of the crop")
    return figure
