"""Turns a decoded picture into labels: cropped, made grey, and split by a threshold where asked."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, finite, integer
from .files import Picture
from .tags import Naming, listed

MOST_LABELS = 64
_WIDEST_MARGIN = 4
_LUMA = np.array([0.299, 0.587, 0.114])

type Crop = Sequence[tuple[int | None, int | None]]


@dataclass(frozen=True, eq=False)
class Labels:
    """`regions` numbers the pixels from 0, as (rows, columns) or (slices, rows, columns), top row first."""

    regions: np.ndarray
    namings: Sequence[Naming]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, values: np.ndarray, notes: Sequence[str] = ()) -> "Labels":
        """One region for each distinct value."""
        values = values.astype(np.uint8) if values.dtype == bool else values
        distinct = np.unique(values)
        regions = np.searchsorted(distinct, values).astype(np.min_scalar_type(len(distinct)))
        tags = [int(value) if value == int(value) else float(str(value)) for value in distinct]
        return cls(regions, [{tag: [region] for region, tag in enumerate(tags)}], list(notes))


def cropped(picture: Picture, crop: Crop | None) -> Picture:
    """The part within (start, stop) on each axis. Two ranges on a volume are its rows and columns."""
    if crop is None:
        return picture
    shape = picture.values.shape[:-1]
    if (
        not np.iterable(crop)
        or any(np.array(pair, object).shape != (2,) for pair in crop)
        or not 2 <= len(crop) <= len(shape)
    ):
        raise InputError(f"crop must give (start, stop) for the rows and the columns of this {len(shape)}D picture.")
    slices: Any = []
    for (start, stop), length, name in zip(crop, shape[-len(crop) :], ("slices", "rows", "columns")[-len(crop) :]):
        start, stop = integer("crop", start or 0, 0), integer("crop", length if stop is None else stop, 0)
        if not start < stop <= length:
            raise InputError(
                f"crop {start}:{stop} is empty or outside the picture, which has {length} {name} "
                f"({' x '.join(map(str, shape))}). Keep within 0:{length}."
            )
        slices.append(slice(start, stop))
    return Picture(picture.values[(slice(None),) * (len(shape) - len(crop)) + tuple(slices)], picture.palette)


def grey(picture: Picture) -> np.ndarray:
    """One value a pixel: the brightness of colours, or the opacity where nothing else varies."""
    values = picture.values if picture.palette is None else picture.palette[picture.values[..., 0]]
    if not np.isfinite(values).all():
        raise InputError("The picture holds NaN or infinite values. Replace them with a label.")
    colours = values[..., : 3 if values.shape[-1] > 2 else 1]
    varied_opacity = values.shape[-1] in (2, 4) and values[..., -1].min() != values[..., -1].max()
    if varied_opacity and np.all(colours == colours.reshape(-1, colours.shape[-1])[0]):
        return values[..., -1]
    if np.all(colours == colours[..., :1]):
        return colours[..., 0]
    brightness = colours @ _LUMA.astype(np.float32)
    return brightness if values.dtype.kind == "f" else np.rint(brightness).astype(values.dtype)


def segment(
    picture: Picture, threshold: float | str | None = None, invert: bool = False, specks: int | None = None
) -> Labels:
    """Label by pixel value, or with a `threshold` 1 above it and 0 elsewhere (the reverse if `invert`)."""
    values = grey(picture)
    if threshold is None:
        if invert or specks:
            raise InputError("--invert and --specks act on a thresholded picture. Add --threshold otsu.")
        return _by_value(picture, values)
    values = values.astype(np.uint8) if values.dtype == bool else values
    low, high = values.min(), values.max()
    if threshold == "otsu":
        from skimage.filters import threshold_otsu

        level = float(threshold_otsu(values.ravel())) if low < high else 0.0
    elif isinstance(threshold, str):
        raise InputError(f"threshold must be 'otsu' or a number, not {threshold!r}.")
    elif not low <= (level := finite("threshold", threshold)) < high and low < high:
        raise InputError(f"threshold {level:g} splits nothing: the values run from {low:g} to {high:g}.")
    mask = (values > level) != bool(invert)
    is_mask = np.all((values == low) | (values == high))
    size = (0 if is_mask else 4) if specks is None else integer("specks", specks, 0)
    notes = [f"Pixels {'up to' if invert else 'above'} {level:g} are tag 1, the others tag 0."]
    if size and not is_mask and (lines := _fill_margins(mask)):
        notes.append(f"{lines} blank lines at the edge were taken for a margin and filled in (--specks 0 keeps them).")
    clean = _without_specks(mask, size)
    if changed := np.count_nonzero(clean != mask):
        notes.append(f"Specks of up to {size} pixels were removed: {changed / mask.size:.2%} of the picture.")
    return Labels.of(clean, [] if is_mask and threshold == "otsu" and not changed else notes)


def _fill_margins(mask: np.ndarray) -> int:
    """Overwrite thin margins of tag 1 with the line inside them, and count their lines.

    A bright rim left by a scanner or a crop would be a channel that bypasses every barrier.
    """
    filled = 0
    for axis in (-2, -1):
        for lines in (np.moveaxis(mask, axis, 0), np.moveaxis(mask, axis, 0)[::-1]):
            shares = lines[: _WIDEST_MARGIN + 1].mean(axis=tuple(range(1, mask.ndim)))
            width = int(np.argmax(shares < 0.99))
            # Real structure gains its barriers gradually. A margin ends in a line that crosses many of them.
            if width and np.count_nonzero(np.diff(lines[width])) >= 4 and shares[width] < 0.97:
                lines[:width] = lines[width]
                filled += width
    return filled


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


def _by_value(picture: Picture, values: np.ndarray) -> Labels:
    if len(distinct := np.unique(values)) > MOST_LABELS:
        raise InputError(
            f"This is a grey or colour scan, not a mask: it has the values {listed(distinct.tolist())}. "
            "Split it with --threshold otsu, or --threshold VALUE."
        )
    labels = Labels.of(values)
    if picture.palette is not None:
        indexed = Labels.of(picture.values[..., 0])
        shades = np.rint(picture.palette[np.array(list(indexed.namings[0]))] @ _LUMA).astype(int)
        by_shade: Naming = {int(shade): np.flatnonzero(shades == shade).tolist() for shade in np.unique(shades)}
        return Labels(indexed.regions, [indexed.namings[0], by_shade])
    if picture.values.shape[-1] > 2 and np.any((colours := picture.values[..., :3]) != colours[..., :1]):
        if len(np.unique(colours @ np.array([1.0, 2**16, 2**32]))) > len(distinct):
            raise InputError("Some colours are equally bright. Save the labels as grey values, or use --threshold.")
        labels.notes.append(f"Colours are tagged by their brightness: {listed(list(labels.namings[0]))}.")
    return labels


def open_seams(regions: np.ndarray) -> list[str]:
    """The axes across which opposite edges disagree much more than neighbouring lines do."""
    names = []
    for axis, name in zip(range(regions.ndim), "zyx"[-regions.ndim :]):
        lines = np.moveaxis(regions, axis, 0).reshape(regions.shape[axis], -1)
        if len(lines) > 1:
            inside, seam = (lines[1:] != lines[:-1]).mean(axis=1), (lines[0] != lines[-1]).mean()
            if seam > max(0.1, min(3 * inside.mean(), 1.5 * inside.max())):
                names.append(name)
    return sorted(names)
