"""Turns a decoded picture into labels: by its values, or split by thresholds and cleaned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, finite, integer, one_of
from .labels import MOST_LABELS, Labels, are_numbered_pores, by_value, grey
from .quality_checks import core_caution
from .source import Picture

_SPECK = 4  # pixels
_WIDEST_MARGIN = 4  # lines
_BLANK, _CROSSED = 0.99, 0.97  # the bright share of a margin's line, and at most of the line inside it
_FEWEST_CROSSINGS = 4
_SATURATED = 0.05  # of the range of the values
_MOST_BINS = 2**22
_LOCAL_WINDOWS, _LOCAL_ROUNDS = 4, 5  # across the picture; of refining the two levels

type Threshold = float | str | Sequence[float] | None


def segment(
    picture: Picture,
    threshold: Threshold = None,
    invert: bool = False,
    specks: int | None = None,
    margins: str = "any",
    phases: int = 0,
) -> Labels:
    """Label by pixel value, or by how many thresholds a pixel is above (below, if `invert`).

    `phases` says how many the caller has, if that is known.
    """
    one_of("margins", margins, ("any", "flat"))
    if threshold is None and (invert or specks):
        raise InputError("`invert=True` and `specks` act on a thresholded picture. Add `threshold='otsu'`.")
    labels = by_value(picture, phases) if threshold is None else _split(picture, threshold, invert, specks, margins)
    cautions = [*picture.facts.cautions, *labels.cautions, *core_caution(picture, labels.regions)]
    return replace(labels, notes=[*picture.facts.notes, *labels.notes], cautions=cautions)


def _split(picture: Picture, threshold: Any, invert: bool, specks: int | None, margins: str) -> Labels:
    values = grey(picture)
    values = values.astype(np.uint8) if values.dtype == bool else values
    is_mask = np.all((values == values.min()) | (values == values.max()))
    is_otsu = isinstance(threshold, str) and one_of("threshold, unless it is a number,", threshold, ("otsu", "local"))
    cautions: list[str] = []
    levels: list
    if is_otsu == "local" and not is_mask:
        levels, notes = (
            [_local_level(values)],
            [f"Pixels {'darker' if invert else 'brighter'} than their surroundings are tag 1."],
        )
    else:
        levels = [_otsu(values)] if is_otsu else _given_levels(threshold, values, picture.facts.stretch)
        notes = [f"Pixels {'up to' if invert else 'above'} {levels[0]:g} are tag 1, the others tag 0."]
        if len(levels) > 1:
            tags = range(len(levels), -1, -1) if invert else range(len(levels) + 1)
            notes = [f"From dark to bright, the tags {list(tags)} are parted at {', '.join(f'{v:g}' for v in levels)}."]
        if (
            is_otsu
            and not is_mask
            and np.any(values == 0)
            and len(np.unique(values)) > MOST_LABELS
            and are_numbered_pores(values)
        ):
            cautions.append("Each pore seems to have a number of its own, and Otsu splits those. Use `threshold=0`.")
    masks = [(values > level) != bool(invert) for level in levels]
    size = (0 if is_mask else _SPECK) if specks is None else integer("specks", specks, 0)
    if size and not is_mask and len(masks) == 1:
        _mend_margins(masks[0], values, invert, margins, notes, cautions)
    raw, clean = (np.sum(items, axis=0, dtype=np.uint8) for items in (masks, [_without_specks(m, size) for m in masks]))
    if changed := np.count_nonzero(clean != raw):
        notes.append(f"Specks of up to {size} pixels were removed: {changed / raw.size:.2%} of the picture.")
    return replace(Labels.of(clean, [] if is_mask and is_otsu and not changed else notes), cautions=cautions)


def _given_levels(threshold: Any, values: np.ndarray, stretch: float) -> list:
    levels, low, high = (
        [finite("threshold", level) for level in np.array(threshold, object).ravel()],
        values.min(),
        values.max(),
    )
    if not 0 < len(levels) < MOST_LABELS or np.any(np.diff(levels) <= 0):
        raise InputError(f"Several thresholds must ascend, as in `threshold=[80, 160]`, not {levels}.")
    # Version 0.1 saw these values as a viewer does, so a level that fits only that scale is on it.
    if (stretch > 1 and levels[-1] >= high) or (stretch < 1 and levels[0] < low):
        levels = [level / stretch for level in levels]
    for level in levels:
        if not low <= level < high and low < high:
            raise InputError(f"threshold {level:g} splits nothing: the values run from {low:g} to {high:g}.")
    return levels


def _otsu(values: np.ndarray) -> float:
    from skimage.filters import threshold_otsu

    low, high = values.min().item(), values.max().item()
    if low == high:
        return 0.0
    # For whole numbers, scikit-image makes a bin for each from 0 up.
    if values.dtype.kind != "f" and max(high, -low) > _MOST_BINS:
        return float(threshold_otsu(hist=_histogram(values, low, high)))
    return float(threshold_otsu(values.ravel()))


def _histogram(values: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The counts, and the upper edges of their bins."""
    counts, edges = np.histogram(values, 4096, (float(low), float(high)))
    return counts, edges[1:]


def _local_level(values: np.ndarray) -> np.ndarray:
    """Midway between the mean of the bright pixels nearby and that of the dark ones.

    The plain local mean would follow the share of each phase, and so thin the dark phase where it is plentiful.
    """
    from scipy.ndimage import uniform_filter

    width, values = max(9, int(np.sqrt(np.prod(values.shape[-2:]))) // _LOCAL_WINDOWS), values.astype(np.float32)

    def nearby(field: np.ndarray) -> np.ndarray:
        near = uniform_filter(uniform_filter(field.astype(np.float32), width), width)
        # Where a phase is absent, its mean over the picture stands in.
        return near + 1e-3 * field.mean()

    level = nearby(values) / nearby(np.ones_like(values))
    for _ in range(_LOCAL_ROUNDS):
        bright = values > level
        level = sum(nearby(values * side) / (nearby(side) + 1e-30) for side in (bright, ~bright)) / np.float32(2)
    return level


def _mend_margins(
    mask: np.ndarray, values: np.ndarray, invert: bool, margins: str, notes: list[str], cautions: list[str]
) -> None:
    """Overwrite thin margins of tag 1 with the line inside them: the flat and saturated ones, or "any".

    A bright rim left by a scanner or a crop would be a channel that bypasses every barrier. One with a texture may
    be a skin of the material itself.
    """
    flat = textured = 0
    for axis, end in ((-2, 1), (-2, -1), (-1, 1), (-1, -1)):
        lines, shades = (np.moveaxis(array, axis, 0)[::end] for array in (mask, values))
        shares = lines[: _WIDEST_MARGIN + 1].mean(axis=tuple(range(1, mask.ndim)))
        width = int(np.argmax(shares < _BLANK))
        # Real structure gains its barriers gradually. A margin ends in a line that crosses many of them.
        if not width or np.count_nonzero(np.diff(lines[width])) < _FEWEST_CROSSINGS or shares[width] >= _CROSSED:
            continue
        is_flat = _is_saturated(shades[0], shades[width:][lines[width:]], values, invert)
        flat, textured = flat + width * is_flat, textured + width * (not is_flat)
        if is_flat or margins == "any":
            lines[:width] = lines[width]
    filled = "{} blank lines at the edge were taken for a margin and filled in (`specks=0` keeps them)."
    notes += [filled.format(flat)] * bool(flat)
    if textured and margins == "any":
        cautions.append(filled.format(textured) + " They are not flat and saturated, so they may be a real skin.")
    elif textured:
        cautions.append(
            f"{textured} lines of tag 1 along the edge were kept as a skin of the material. If they are only a margin, "
            "they bypass every barrier: cut them off with `crop`."
        )


def _is_saturated(margin: np.ndarray, phase: np.ndarray, values: np.ndarray, invert: bool) -> bool:
    """Whether a margin is as bright as the picture gets, and either brighter than its `phase` or quite blank."""
    extreme, near = (
        float(values.min() if invert else values.max()),
        _SATURATED * (float(values.max()) - float(values.min())),
    )
    level = float(np.median(margin))
    stands_out = not len(phase) or abs(level - float(np.median(phase))) > near
    return abs(level - extreme) <= near and (stands_out or level == extreme)


def _without_specks(mask: np.ndarray, size: int) -> np.ndarray:
    if size:
        from scipy import ndimage

        # As in the meshes, tag 0 is joined across corners and tag 1 is not.
        for value, connectivity in ((True, 1), (False, mask.ndim)):
            parts, _ = ndimage.label(mask == value, ndimage.generate_binary_structure(mask.ndim, connectivity))
            small = np.bincount(parts.ravel()) <= size
            small[0] = False
            mask = mask ^ small[parts]
    return mask
