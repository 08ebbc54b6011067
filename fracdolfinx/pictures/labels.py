"""A picture's distinct values or colours become regions, each known by one or more tags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .source import Picture
from .tags import Naming, Tag, listed

MOST_LABELS = 64
_LUMA = np.array([0.299, 0.587, 0.114])
_LEAST_GROUND = 0.03  # of a picture of numbered pores
_MAP_COLOURS, _MAP_STEP = 128, 12  # the fewest colours of a colour map; the most by which two neighbours differ
_LEAST_FILL = 0.1  # of the box around a pore


@dataclass(frozen=True, eq=False)
class Labels:
    """`regions` numbers the pixels from 0, as (rows, columns) or (slices, rows, columns), top row first.

    `cautions` are the notes that call for a warning.
    """

    regions: np.ndarray
    namings: Sequence[Naming]
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, values: np.ndarray, notes: Sequence[str] = ()) -> "Labels":
        """One region for each distinct value."""
        distinct, regions = _numbered(values)
        return cls(regions, [{_tag(value): [region] for region, value in enumerate(distinct)}], list(notes))

    def where(self, tag: Tag) -> np.ndarray:
        """Which pixels have a tag."""
        return np.isin(self.regions, self.namings[0].get(tag, []))


def _tag(value: np.generic) -> Tag:
    return int(value) if value == int(value) else float(str(value))


def _numbered(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, ascending, and each pixel's position among them."""
    values = values.astype(np.uint8) if values.dtype == bool else values
    distinct = np.unique(values)
    kind = np.min_scalar_type(len(distinct))
    if values.dtype.kind == "u" and values.dtype.itemsize <= 2:
        return distinct, np.searchsorted(distinct, np.arange(int(distinct[-1]) + 1)).astype(kind)[values]
    return distinct, np.searchsorted(distinct, values).astype(kind)


def _brightness(colours: np.ndarray) -> np.ndarray:
    """Of (..., 1) or (..., 3) colours, in their own type."""
    if np.all(colours == colours[..., :1]):
        return colours[..., 0]
    brightness = colours @ _LUMA.astype(np.float32)
    return brightness if colours.dtype.kind == "f" else np.rint(brightness).astype(colours.dtype)


def _parts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The colours, and the opacity if it varies."""
    varies = values.shape[-1] in (2, 4) and values[..., -1].min() != values[..., -1].max()
    return values[..., : 3 if values.shape[-1] > 2 else 1], values[..., -1] if varies else None


def _is_colour_map(palette: np.ndarray) -> bool:
    """Whether a palette runs smoothly through many colours, so that the stored values are those of a scan."""
    steps = np.abs(np.diff(palette[:, :3].astype(int), axis=0)).max(axis=1)
    return bool(np.count_nonzero(steps) > _MAP_COLOURS and np.percentile(steps, 95) <= _MAP_STEP)


def grey(picture: Picture) -> np.ndarray:
    """One value a pixel: the brightness of colours, or the opacity where nothing else varies."""
    values, palette = picture.values, picture.facts.palette
    if palette is not None and not picture.facts.is_lookup and not _is_colour_map(palette):
        values = palette[values[..., 0].astype(np.uint16)]
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError("The picture holds NaN or infinite values. Replace them with a label.")
    colours, opacity = _parts(values)
    if opacity is not None and np.all(colours == colours.reshape(-1, colours.shape[-1])[0]):
        return opacity
    return _brightness(colours)


def are_numbered_pores(values: np.ndarray) -> bool:
    """Whether many values are numbers on a ground of 0. Each is then a patch in one place, unlike a shade of a scan."""
    return values.min() == 0 and np.mean(values == 0) >= _LEAST_GROUND and _are_patches(values)


def _are_patches(values: np.ndarray) -> bool:
    """Whether most values fill a good part of the box around them."""
    from scipy.ndimage import find_objects

    distinct, regions = _numbered(values)
    if len(distinct) > values.size / 4:
        return False
    boxes = np.array([math.prod(part.stop - part.start for part in box) for box in find_objects(regions)])
    return bool(np.median(np.bincount(regions.ravel())[1:] / boxes) > _LEAST_FILL)


def by_value(picture: Picture, phases: int = 0) -> Labels:
    """One region for each value or colour. Very many must be numbered grains, or no more than the caller's `phases`."""
    shades, palette = grey(picture), picture.facts.palette
    if len(distinct := np.unique(shades)) > MOST_LABELS:
        is_plain = picture.values.shape[-1] == 1 and palette is None
        if is_plain and (len(distinct) <= phases or (not are_numbered_pores(shades) and _are_patches(shades))):
            return Labels.of(shades)
        if are_numbered_pores(shades):
            raise InputError(
                f"Each pore seems to have a number of its own: the values are {listed(distinct.tolist())}. Give them "
                "all one tag with `threshold=0`."
            )
        raise InputError(
            f"This is a grey or colour scan, not a mask: it has the values {listed(distinct.tolist())}. "
            "Split it with `threshold='otsu'`, or `threshold=VALUE`."
        )
    if palette is not None:
        indices, regions = _numbered(picture.values[..., 0])
        names = _by_colour(palette[indices], _brightness(palette[indices, :3]))
        return Labels(regions, [{int(index): [region] for region, index in enumerate(indices)}, names])
    regions, first = _distinct_colours(picture.values, shades)
    colours, shades = picture.values.reshape(-1, picture.values.shape[-1])[first], shades.ravel()[first]
    namings = [_by_colour(colours, shades)]
    if (stretch := picture.facts.stretch) != 1:
        eight_bits = colours >> 8 if stretch == 1 / 257 else np.rint(colours * stretch).astype(np.uint16)
        namings.append(_by_colour(eight_bits, grey(Picture(eight_bits))))
    if not any(isinstance(tag, str) for tag in namings[0]) or np.all(colours[:, :3] == colours[:, :1]):
        return Labels(regions, namings)
    return Labels(
        regions, namings, [f"Colours are tagged by their brightness or their code: {listed(list(namings[0]))}."]
    )


def _distinct_colours(values: np.ndarray, shades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's region, in the order of their shades, and the flat position of one pixel of each."""
    colours, opacity = _parts(values)
    regions = _numbered(shades)[1]
    others = [] if np.all(colours == colours[..., :1]) else list(np.moveaxis(colours, -1, 0))
    for other in others + ([] if opacity is None else [opacity > 0]):
        distinct, numbers = _numbered(other)
        regions = _numbered(regions.astype(np.int64) * len(distinct) + numbers)[1]
    if (count := int(regions.max()) + 1) > MOST_LABELS:
        raise InputError(f"This is a scan, not a mask: it has {count} colours. Split it with `threshold='otsu'`.")
    return regions, np.array([np.argmax(regions.ravel() == region) for region in range(count)])


def _by_colour(colours: np.ndarray, shades: np.ndarray) -> Naming:
    """The tags of regions with these `colours` (n, samples). A shade that two colours share is the tag of neither."""
    shown, opacity = _parts(colours)
    clear = np.zeros(len(colours), dtype=bool) if opacity is None else opacity == 0
    naming: dict[Tag, list[int]] = {}
    for shade in np.unique(shades):
        regions = np.flatnonzero(shades == shade)
        if np.all(shown[regions] == shown[regions[0]]) and np.all(clear[regions] == clear[regions[0]]):
            naming[_tag(shade)] = regions.tolist()
    if colours.shape[1] > 1:
        whole = np.rint(255 * shown.clip(0, 1)) if shown.dtype.kind == "f" else shown
        digits = 4 if whole.max() > 255 else 2
        for region, colour in enumerate(np.broadcast_to(whole, (len(whole), 3))):
            code = "#" + "".join(f"{int(value):0{digits}x}" for value in colour)
            naming.setdefault("transparent" if clear[region] else code, []).append(region)
    return naming
