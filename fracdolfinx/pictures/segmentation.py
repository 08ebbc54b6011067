"""Turns a decoded picture into labels: by its values, or split by thresholds and cleaned.

The holders of a volume's slabs work together, and get the labels that one holder of all of it would.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, finite, integer, one_of
from .labels import MOST_LABELS, Labels, are_numbered_pores, by_value, grey
from .slabs import WHOLE_PICTURE, Slabs
from .source import Picture
from .surroundings import surroundings_caution

METHODS = ("otsu", "otsu3", "local")
"""The thresholds that are found from the picture."""
_SPECK = 4  # pixels
_WIDEST_MARGIN = 4  # lines
_BLANK, _CROSSED = 0.99, 0.97  # the bright share of a margin's line, and at most of the line inside it
_FEWEST_CROSSINGS = 4
_SATURATED = 0.05  # of the range of the values
_MOST_BINS = 2**22
_FLOAT_BINS, _WIDE_BINS = 256, 4096  # of Otsu's method: as in scikit-image, and for whole numbers beyond those
_MOST_SAMPLED = 2**24  # pixels, for a median
_LOCAL_WINDOWS, _LOCAL_ROUNDS = 4, 5  # across the picture; of refining the two levels

type Threshold = float | str | Sequence[float] | None


def segment(
    picture: Picture,
    threshold: Threshold = None,
    invert: bool = False,
    specks: int | None = None,
    margins: str = "any",
    phases: int = 0,
    window: int | None = None,
) -> Labels:
    """Label by pixel value, or by how many thresholds a pixel is above (below, if `invert`).

    `phases` says how many the caller has, if that is known. `window` is the width of a local threshold, in pixels.
    """
    one_of("margins", margins, ("any", "flat"))
    if threshold is None and (invert or specks):
        raise InputError("`invert=True` and `specks` act on a thresholded picture. Add `threshold='otsu'`.")
    if window is not None and not (isinstance(threshold, str) and threshold == "local"):
        raise InputError("`window` is for `threshold='local'`. Leave it out.")
    if threshold is None:
        labels = by_value(picture, phases)
    else:
        labels = _split(picture, threshold, invert, specks, margins, window)
    cautions = [*picture.facts.cautions, *labels.cautions, *surroundings_caution(picture, labels.regions)]
    return replace(labels, notes=[*picture.facts.notes, *labels.notes], cautions=cautions)


def _split(
    picture: Picture, threshold: Any, invert: bool, specks: int | None, margins: str, window: int | None
) -> Labels:
    values, slabs = grey(picture), picture.slabs
    values = values.astype(np.uint8) if values.dtype == bool else values
    low, high = slabs.extremes(values)
    is_mask = slabs.all((values == low) | (values == high))
    is_otsu = isinstance(threshold, str) and one_of("threshold, unless it is a number,", threshold, METHODS)
    cautions: list[str] = []
    levels: list
    if is_otsu == "local" and not is_mask:
        levels = [_local_level(values, slabs, window)]
        notes = [f"Pixels {'darker' if invert else 'brighter'} than their surroundings are tag 1."]
    else:
        stretch = picture.facts.stretch
        if is_otsu == "otsu3":
            levels = _three_classes(values, slabs, low, high)
        else:
            levels = [_otsu(values, slabs, low, high)] if is_otsu else _given_levels(threshold, low, high, stretch)
        notes = [_note_on(levels, invert)]
        if is_otsu and are_numbered_pores(values, slabs):
            cautions.append("Each pore seems to have a number of its own, and Otsu splits those. Use `threshold=0`.")
    masks = [(values > level) != bool(invert) for level in levels]
    size = (0 if is_mask else _SPECK) if specks is None else integer("specks", specks, 0)
    if size and not is_mask and len(masks) == 1:
        _mend_margins(masks[0], values, slabs, invert, margins, notes, cautions)
    raw = np.sum(masks, axis=0, dtype=np.uint8)
    clean = np.sum([_without_specks(mask, size, slabs) for mask in masks], axis=0, dtype=np.uint8)
    if changed := slabs.total(np.count_nonzero(clean != raw)) / slabs.total(raw.size):
        share = f"{changed:.2%}" if changed >= 1e-4 else "under 0.01%"
        notes.append(f"Specks of up to {size} pixels were removed: {share} of the picture.")
    is_as_given = is_mask and is_otsu and not changed
    return replace(Labels.of(clean, slabs), notes=[] if is_as_given else notes, cautions=cautions)


def _note_on(levels: list, invert: bool) -> str:
    if len(levels) == 1:
        return f"Pixels {'up to' if invert else 'above'} {levels[0]:g} are tag 1, the others tag 0."
    tags = range(len(levels), -1, -1) if invert else range(len(levels) + 1)
    return f"From dark to bright, the tags {list(tags)} are parted at {', '.join(f'{v:g}' for v in levels)}."


def _given_levels(threshold: Any, low: Any, high: Any, stretch: float) -> list:
    levels = [finite("threshold", level) for level in np.array(threshold, object).ravel()]
    if not 0 < len(levels) < MOST_LABELS or np.any(np.diff(levels) <= 0):
        raise InputError(f"Several thresholds must ascend, as in `threshold=[80, 160]`, not {levels}.")
    # Version 0.1 saw these values as a viewer does, so a level that fits only that scale is on it.
    if (stretch > 1 and levels[-1] >= high) or (stretch < 1 and levels[0] < low):
        levels = [level / stretch for level in levels]
    for level in levels:
        if not low <= level < high and low < high:
            raise InputError(f"threshold {level:g} splits nothing: the values run from {low:g} to {high:g}.")
    return levels


def _otsu(values: np.ndarray, slabs: Slabs, low: Any, high: Any) -> float:
    from skimage.filters import threshold_otsu

    if low == high:
        return 0.0
    if values.dtype.kind == "f":
        counts, edges = np.histogram(values, _FLOAT_BINS, (low, high))
        return float(threshold_otsu(hist=(slabs.total(counts), (edges[:-1] + edges[1:]) / 2)))
    low, high = int(low), int(high)
    if max(high, -low) > _MOST_BINS:
        counts, edges = np.histogram(values, _WIDE_BINS, (float(low), float(high)))
        return float(threshold_otsu(hist=(slabs.total(counts), edges[1:])))
    return float(threshold_otsu(hist=(slabs.counts(values, high + 1 - low, low), np.arange(low, high + 1))))


def _three_classes(values: np.ndarray, slabs: Slabs, low: Any, high: Any) -> list[float]:
    """The two levels of Otsu's method for three classes. Each is the upper edge of a bin."""
    from skimage.filters import threshold_multiotsu

    if values.dtype.kind == "f":
        edges: np.ndarray = np.linspace(float(low), float(high), _FLOAT_BINS + 1)
    else:
        width = math.ceil((int(high) - int(low) + 1) / _FLOAT_BINS)
        edges = int(low) - 0.5 + width * np.arange(math.ceil((int(high) - int(low) + 1) / width) + 1)
    counts = slabs.total(np.histogram(values, len(edges) - 1, (edges[0], edges[-1]))[0]) if low < high else []
    if np.count_nonzero(counts) < 3:
        raise InputError("The picture has too few shades for three classes. Use `threshold='otsu'`.")
    levels = threshold_multiotsu(hist=(counts, edges[1:]))
    return (levels if values.dtype.kind == "f" else np.floor(levels)).tolist()


def _local_level(values: np.ndarray, slabs: Slabs, window: int | None) -> np.ndarray:
    """Midway between the mean of the bright pixels nearby and that of the dark ones.

    The plain local mean would follow the share of each phase, and so thin the dark phase where it is plentiful.
    """
    from scipy.ndimage import uniform_filter, uniform_filter1d

    usual = max(9, int(np.sqrt(np.prod(values.shape[-2:]))) // _LOCAL_WINDOWS)
    width, values = usual if window is None else integer("`window`", window, 3), values.astype(np.float32)

    def smoothed(field: np.ndarray) -> np.ndarray:
        across = slabs.by_columns(lambda lines: uniform_filter1d(lines, width, axis=0), field)
        return uniform_filter(across, [1] + [width] * (field.ndim - 1))

    def nearby(field: np.ndarray) -> np.ndarray:
        sums = np.concatenate(slabs.gathered(field.sum(axis=-1, dtype=float)))
        # Where a phase is absent, its mean over the picture stands in.
        return smoothed(smoothed(field.astype(np.float32))) + 1e-3 * float(sums.mean() / field.shape[-1])

    level = nearby(values) / nearby(np.ones_like(values))
    for _ in range(_LOCAL_ROUNDS):
        bright = values > level
        level = sum(nearby(values * side) / (nearby(side) + 1e-30) for side in (bright, ~bright)) / np.float32(2)
    return level


def _mend_margins(
    mask: np.ndarray,
    values: np.ndarray,
    slabs: Slabs,
    invert: bool,
    margins: str,
    notes: list[str],
    cautions: list[str],
) -> None:
    """Overwrite thin margins of tag 1 with the line inside them: the flat and saturated ones, or "any".

    A bright rim left by a scanner or a crop would be a channel that bypasses every barrier. One with a texture may
    be a skin of the material itself.
    """
    flat = textured = 0
    for axis, end in ((-2, 1), (-2, -1), (-1, 1), (-1, -1)):
        lines, shades = (np.moveaxis(array, axis, 0)[::end] for array in (mask, values))
        bright = slabs.total(lines[: _WIDEST_MARGIN + 1].sum(axis=tuple(range(1, mask.ndim))))
        shares = bright / slabs.total(lines[0].size)
        width = int(np.argmax(shares < _BLANK))
        # Real structure gains its barriers gradually. A margin ends in a line that crosses many of them.
        crossings = slabs.total(np.count_nonzero(np.diff(lines[width])))
        if not width or crossings < _FEWEST_CROSSINGS or shares[width] >= _CROSSED:
            continue
        inner_shades, is_inner_bright = (
            _sampled(np.moveaxis(item[width:], 0, axis), slabs) for item in (shades, lines)
        )
        outer_shades = _sampled(shades[0], slabs)
        is_flat = _is_saturated(outer_shades, inner_shades[is_inner_bright], slabs.extremes(values), invert)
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


def _sampled(values: np.ndarray, slabs: Slabs) -> np.ndarray:
    """All the values, or evenly spaced ones if there are very many, on every holder."""
    step = math.ceil((slabs.total(values.size) / _MOST_SAMPLED) ** (1 / values.ndim))
    return slabs.window(values, (slice(None, None, step),) * values.ndim)


def _is_saturated(margin: np.ndarray, phase: np.ndarray, extremes: tuple, invert: bool) -> bool:
    """Whether a margin is as bright as the picture gets, and either brighter than its `phase` or quite blank."""
    low, high = map(float, extremes)
    extreme, near = low if invert else high, _SATURATED * (high - low)
    level = float(np.median(margin))
    stands_out = not len(phase) or abs(level - float(np.median(phase))) > near
    return abs(level - extreme) <= near and (stands_out or level == extreme)


def _without_specks(mask: np.ndarray, size: int, slabs: Slabs) -> np.ndarray:
    # As in the meshes, tag 0 is joined across corners and tag 1 is not.
    for value, connectivity in ((True, 1), (False, mask.ndim)) if size else ():
        # A region that reaches more layers away than a speck has pixels is no speck.
        mask = slabs.within_reach(functools.partial(_cleared, value, connectivity, size), mask, size)
    return mask


def _cleared(value: bool, connectivity: int, size: int, mask: np.ndarray) -> np.ndarray:
    """With the regions of one `value` swapped that have up to `size` pixels."""
    from scipy import ndimage

    parts, count = ndimage.label(mask == value, ndimage.generate_binary_structure(mask.ndim, connectivity))
    small = WHOLE_PICTURE.counts(parts, count + 1) <= size
    small[0] = False
    return mask ^ small[parts]
