"""Figures of results. They use no pyplot state, so they need no display and leave a caller's figures alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..homogenisation.result import Result
from ..phases import varies_in_space
from .sampling import Section
from .style import Style
from .table import components

_TALLEST_PANEL = 7.0  # inches
_WIDE = 0.4  # height over width
_LEVELS = 20
_MOST_NAMED = 12  # phases in a legend
_SIZE_LABELS = {"flux": "flux for a unit gradient (unit of D)", "gradient": "gradient over its mean"}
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


def representative_figure(result: Result, style: Style) -> Figure:
    """Along each axis, the sub-volumes against their size, and the whole picture with its standard error."""
    study, dim = result.representative, len(result.size)
    assert study and result.estimate is not None
    figure = Figure(figsize=(3.8 * dim + 0.5, 3.9), layout="constrained")
    widths = style.length_scale * np.vstack([study.sizes, result.size]).prod(axis=1) ** (1 / dim)
    for k, axes in enumerate(figure.subplots(1, dim, sharey=True)):
        along = np.repeat(widths[:-1], [len(part) for part in study.values])
        axes.plot(along, np.concatenate(study.values)[:, k], ".", color="0.6", label="sub-volumes")
        axes.plot(widths[:-1], [part[:, k].mean() for part in study.values], "o-", color="C0", label="their mean")
        label = "whole picture, ± 2 standard errors"
        look: dict[str, Any] = {"color": "C3", "marker": "s", "capsize": 4, "label": label}
        axes.errorbar(widths[-1], result.estimate[k, k], 2 * study.standard_error[k], **look)
        axes.set(xscale="log", title=style.axis_names[k], xlabel=f"mean side{style.length_unit}")
        axes.set_xticks(widths, [f"{width:.3g}" for width in widths])
        axes.minorticks_off()
    figure.axes[0].set_ylabel(style.tensor_label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def cell_figure(sections: Sequence[Section], result: Result, tensors: np.ndarray, style: Style, load: int) -> Figure:
    """For each section: the phases, and the classical field and its flux under a load along an axis.

    `tensors` holds each phase's D, (phases, d, d). Where a D varies within its phase, that mean would give a wrong
    flux, so the gradient is shown in its place. A wide picture has its panels one above another.
    """
    assert result.definition
    shown = "gradient" if any(varies_in_space(p) for p in result.definition.phases.values()) else "flux"
    if shown == "gradient":
        tensors = tensors.any(axis=(1, 2), keepdims=True) * np.eye(len(result.size))
    aspects = [(item.extent[3] - item.extent[2]) / (item.extent[1] - item.extent[0]) for item in sections]
    is_stacked = len(sections) == 1 and aspects[0] <= _WIDE
    width = 8.0 if is_stacked else np.clip(_TALLEST_PANEL / sum(aspects), 1.5, 3.4)
    heights = np.clip(width * np.array(aspects), 0.8, _TALLEST_PANEL)
    stacked_size = (width + 1.9, 3 * heights[0] + 3.0)
    size = stacked_size if is_stacked else (3 * width + 3.4, heights.sum() + 0.8 * len(heights) + 0.7)
    figure = Figure(figsize=size, layout="constrained")
    if is_stacked:
        panels = figure.subplots(3, 1)[None]
    else:
        panels = figure.subplots(len(sections), 3, squeeze=False, height_ratios=list(heights))

    names = [style.tag_names.get(tag, f"tag {tag}") for tag in result.fractions]
    labels = [f"{name} ({fraction:.1%})" for name, fraction in zip(names, result.fractions.values())]
    colours = colormaps["Set2" if len(labels) <= 8 else "tab20"](np.arange(len(labels)) % 20)
    # Across the load the field is nearly even, and its own range of colours would show only noise.
    span = style.length_scale * np.nanpercentile(next(s for s in sections if "xyz"[load] in s.axes).values, [0, 100])
    for item, row in zip(sections, panels):
        _draw_section(item, row, colours, tensors, style, span, _SIZE_LABELS[shown])
    for axes, title in zip(panels[0], ("phases", f"classical field, load along {'xyz'[load]}", f"size of its {shown}")):
        axes.set_title(title, fontsize="medium")
    handles = [Patch(color=colour) for colour in colours[:_MOST_NAMED]]
    more = f"the first {_MOST_NAMED} of {len(labels):,} phases" if len(labels) > _MOST_NAMED else None
    columns = min(len(labels), int(size[0] // 2))
    named = labels[:_MOST_NAMED]
    legend = figure.legend(handles, named, loc="outside lower center", ncols=columns, frameon=False, title=more)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_section(
    section: Section,
    row: Sequence[Any],
    colours: np.ndarray,
    tensors: np.ndarray,
    style: Style,
    span: np.ndarray,
    size_label: str,
) -> None:
    (first, second, third), unit = row, style.length_unit
    placed: dict[str, Any] = {"origin": "lower", "extent": tuple(style.length_scale * np.array(section.extent))}
    first.imshow(np.vstack([colours, np.ones(4)])[section.phases], **placed)
    is_empty = np.append(~tensors.any(axis=(1, 2)), True)[section.phases]
    values = np.ma.masked_where(is_empty, style.length_scale * section.values)
    fluxes = np.linalg.norm(np.einsum("...ij,...j", tensors[section.phases], section.gradients), axis=-1)
    # The flux is singular at corners, and those few points must not take the whole range of colours.
    top = np.percentile(fluxes[~is_empty], 99) if values.count() else 1
    flux_image = third.imshow(np.ma.masked_where(is_empty, fluxes), "magma", vmin=0, vmax=top or 1, **placed)
    images = (second.imshow(values, vmin=span[0], vmax=span[1], **placed), flux_image)
    for axes, image, label in zip((second, third), images, (f"u{unit}", size_label)):
        axes.figure.colorbar(image, ax=axes, label=label if row[0].get_subplotspec().get_geometry()[1] > 1 else None)
    if values.count() and min(values.shape) > 1 and np.ptp(values.compressed()) > np.ptp(span) / _LEVELS > 0:
        levels = np.linspace(span[0], span[1], _LEVELS + 1)[1:-1]
        second.contour(values, levels, colors="white", linewidths=0.4, **placed)
    for axes in row:
        axes.set(xlabel=section.axes[0] + unit)
        axes.ticklabel_format(scilimits=(-2, 4))
    first.set(ylabel=section.axes[1] + unit)


def overlay_figure(brightness: np.ndarray, tags: np.ndarray, tag_names: Mapping[int, str]) -> Figure:
    """A flat scan with its `tags` above 0 tinted and outlined."""
    sides = np.array(brightness.shape[::-1])
    inches = np.maximum(sides / sides.max() * np.clip(sides.max() / 130, 6, 24), 4) + 0.8
    figure = Figure(figsize=tuple(inches), layout="constrained")
    axes = figure.subplots()
    axes.imshow(brightness.astype(np.float32), cmap="gray")
    axes.imshow(np.array([[0] * 4, *_TINTS.values()], np.uint8)[tags.clip(max=len(_TINTS))])
    if tags.min() < tags.max() and min(tags.shape) > 1:
        axes.contour(tags, np.arange(tags.min(), tags.max()) + 0.5, colors="red", linewidths=0.5)
    colours = zip(range(max(2, tags.max() + 1)), ["grey", *_TINTS])
    legend = [f"tag {tag}{f' ({tag_names[tag]})' if tag in tag_names else ''} in {colour}" for tag, colour in colours]
    axes.set(title=", ".join(legend), xlabel="column of the crop", ylabel="row of the crop")
    return figure
