"""Figures of results. They use no pyplot state, so they need no display and leave a caller's figures alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..homogenisation.result import Result
from .sampling import Section
from .style import Style
from .table import components

_TALLEST_PANEL = 7.0  # inches
_WIDE = 0.4  # height over width
_LEVELS = 20
_TINTS = {"blue": [0, 140, 255, 60], "orange": [255, 140, 0, 70], "green": [0, 200, 60, 70]}


def curves_figure(result: Result, style: Style) -> Figure:
    """The two curves of each entry, with the steady values and the band between the two means."""
    shown, order = components(result, style), np.argsort(result.times)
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
        axes.set(title=name, xlabel=style.time_label, ylabel=style.tensor_label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def cell_figure(section: Section, result: Result, holes: Sequence[bool], style: Style) -> Figure:
    """The phases and the classical field with its level lines: side by side, or one above the other if wide."""
    extent, unit = style.length_scale * np.array(section.extent), style.length_unit
    aspect = (extent[3] - extent[2]) / (extent[1] - extent[0])
    width = np.clip(_TALLEST_PANEL / aspect, 1.0, 3.8) if aspect > _WIDE else 8.0
    height = np.clip(width * aspect, 0.6, _TALLEST_PANEL)
    size = (2 * width + 2.6, height + 1.5) if aspect > _WIDE else (width + 1.8, 2 * height + 2.2)
    figure = Figure(figsize=size, layout="compressed")
    first, second = figure.subplots(*((1, 2) if aspect > _WIDE else (2, 1)), sharex=True, sharey=True)

    names = [style.tag_names.get(tag, f"tag {tag}") for tag in result.fractions]
    labels = [f"{name} ({fraction:.1%})" for name, fraction in zip(names, result.fractions.values())]
    colours = colormaps["Set2" if len(labels) <= 8 else "tab20"](np.arange(len(labels)) % 20)
    placed: dict[str, Any] = {"origin": "lower", "extent": tuple(extent)}
    first.imshow(np.vstack([colours, np.ones(4)])[section.phases], **placed)
    values = np.ma.masked_where(np.append(holes, True)[section.phases], style.length_scale * section.values)
    figure.colorbar(second.imshow(values, **placed), ax=second, label=f"u{unit}")
    if values.count() and np.ptp(values.compressed()) > 0:
        second.contour(values, _LEVELS, colors="white", linewidths=0.4, **placed)
    first.set(title="phases", xlabel=f"x{unit}", ylabel=f"y{unit}")
    second.set(title="classical field,\nload along x" + "\n(middle slice)" * (len(result.size) == 3), xlabel=f"x{unit}")
    handles = [Patch(color=colour) for colour in colours[:20]]
    columns = min(len(labels), int(size[0] // 2))
    legend = figure.legend(handles, labels[:20], loc="outside lower center", ncols=columns, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def overlay_figure(brightness: np.ndarray, tags: np.ndarray, tag_names: Mapping[int, str]) -> Figure:
    """A scan with its `tags` above 0 tinted and outlined. A volume shows its middle slice."""
    if brightness.ndim == 3:
        brightness, tags = brightness[len(brightness) // 2], tags[len(tags) // 2]
    sides = np.array(brightness.shape[::-1])
    figure = Figure(
        figsize=tuple(np.maximum(sides / sides.max() * np.clip(sides.max() / 130, 6, 24), 4) + 0.8),
        layout="constrained",
    )
    axes = figure.subplots()
    axes.imshow(brightness.astype(np.float32), cmap="gray")
    axes.imshow(np.array([[0] * 4, *_TINTS.values()], np.uint8)[tags.clip(max=len(_TINTS))])
    if tags.min() < tags.max() and min(tags.shape) > 1:
        axes.contour(tags, np.arange(tags.min(), tags.max()) + 0.5, colors="red", linewidths=0.5)
    colours = zip(range(max(2, tags.max() + 1)), ["grey", *_TINTS])
    legend = [f"tag {tag}{f' ({tag_names[tag]})' if tag in tag_names else ''} in {colour}" for tag, colour in colours]
    axes.set(title=", ".join(legend), xlabel="column of the crop", ylabel="row of the crop")
    return figure
