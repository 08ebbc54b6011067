"""What every decoder hands over, and how the wanted part is taken from it."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._partition import span
from ..errors import InputError, integer
from .coordinates import Coordinates
from .slabs import WHOLE_PICTURE, Slabs, Window, is_cut

MOST_PIXELS = 2**30  # on one rank: with its margins, its part of a network must have 32-bit indices
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12, "a": 1e-10, "micron": 1e-6}
_PREFIXES = {"yocto": 1e-24, "zepto": 1e-21, "atto": 1e-18, "femto": 1e-15, "pico": 1e-12, "nano": 1e-9, "micro": 1e-6}
_PREFIXES |= {"milli": 1e-3, "centi": 1e-2, "deci": 0.1, "": 1, "hecto": 1e2, "kilo": 1e3, "mega": 1e6, "giga": 1e9}
_PREFIXES |= {"tera": 1e12, "peta": 1e15, "exa": 1e18, "zetta": 1e21, "yotta": 1e24}
_METRES |= {f"{prefix}meter": length for prefix, length in _PREFIXES.items()} | {"angstrom": 1e-10}

type Crop = Sequence[tuple[int | None, int | None]]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The caller's options for decoding, as in `read_cell`, and the most pixels that could be solved.

    Attributes:
        share: A rank's number, and how many there are. Only its slab is decoded, where the format allows that.
    """

    crop: Crop | None = None
    shape: Sequence[int] | None = None
    dtype: Any = None
    channel: int | Sequence[int] | None = None
    dataset: str | int | None = None
    most_pixels: int = MOST_PIXELS
    share: tuple[int, int] = (0, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Facts:
    """What a file says of its values.

    Attributes:
        palette: The colour of each value, (n, 3), or (n, 4) with its opacity.
        is_lookup: Whether that palette only colours the values of a scan for display.
        stretch: The factor by which a viewer multiplies the values, as version 0.1 did.
        spacing: The sizes of a pixel that the file states, by axis, in its own unit.
        metres: That unit, if it is known.
        coordinates: Where its pixels lie, if it has coordinates of its own. Otherwise its first row is the top.
        cautions: Notes that call for a warning.
    """

    palette: np.ndarray | None = None
    is_lookup: bool = False
    stretch: float = 1.0
    spacing: Mapping[str, float] = field(default_factory=dict)
    metres: float | None = None
    coordinates: Coordinates | None = None
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Source:
    """An array that has not been decoded yet.

    Attributes:
        axes: A letter for each: Z, Y and X in space, S for the samples of a colour, C for channels and T for time.
        read: Gives the values in a window, with all the axes.
        is_partial: Whether that decodes little more than the window.
    """

    shape: tuple[int, ...]
    axes: str
    read: Callable[[Window], np.ndarray]
    is_partial: bool = False
    facts: Facts = field(default_factory=Facts)


@dataclass(frozen=True, eq=False)
class Picture:
    """`values` as (rows, columns, samples) or (slices, rows, columns, samples), from `origin` in the file.

    Attributes:
        is_slab: Whether the values are only one rank's slices.
        rows: How many the file has.
        slabs: The ranks that hold them, once they have met.
    """

    values: np.ndarray
    facts: Facts = field(default_factory=Facts)
    origin: Sequence[int] = (0, 0, 0)
    is_slab: bool = False
    rows: int = 0
    slabs: Slabs = WHOLE_PICTURE


def metres_in(unit: Any) -> float | None:
    """The length of a unit that a file names, if we know it."""
    name = str(unit).replace("\\u00B5", "u").lower().translate({0xB5: "u", 0x3BC: "u", 0xE5: "a", 0xF6: "o"})
    return _METRES.get(name.strip('" ').removesuffix("s").replace("metre", "meter"))


def facts_in(coordinates: Coordinates, metres: float | None = None, **others: Any) -> Facts:
    """The facts of a file that has coordinates of its own."""
    return Facts(coordinates=coordinates, spacing=coordinates.spacing, metres=metres, **others)


@contextlib.contextmanager
def from_extra(kind: str) -> Iterator[None]:
    """Around the import of a library that only the extra `formats` installs."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{kind} files need the package {error.name}. Install it with: pip install 'fracdolfinx[formats]'"
        ) from None


def check_size(shape: Sequence[int], fix: str, most: int = MOST_PIXELS) -> None:
    """Refuse to decode more pixels than the limit."""
    if math.prod(shape) > most:
        raise InputError(f"{' x '.join(map(str, shape))} pixels are more than the limit of {most:,}. {fix}")


def chosen(names: Sequence[str], dataset: Any, what: str) -> int:
    """The position of the only name, or of the one that the caller has given."""
    if not names:
        raise InputError(f"It holds no {what}.")
    wanted = str(dataset).strip("/")
    found = [k for k, name in enumerate(names) if dataset is None or name == wanted]
    found = found or [k for k, name in enumerate(names) if name.rpartition("/")[2] == wanted]
    if len(found) != 1:
        raise InputError(f"Choose one {what} with `dataset`: {', '.join(map(repr, names[:30]))}.")
    return found[0]


def oriented(source: Source, orientation: Any) -> Source:
    """As a viewer shows it, under the orientation tag of TIFF and Exif."""
    if orientation not in range(2, 9):
        return source
    y, x = source.axes.index("Y"), source.axes.index("X")
    flipped = [y] * (orientation in (3, 4, 6, 7)) + [x] * (orientation in (2, 3, 7, 8))

    def read(window: Window) -> np.ndarray:
        ends = zip(window, source.shape)
        stored = [slice(n - part.stop, n - part.start) if k in flipped else part for k, (part, n) in enumerate(ends)]
        return np.flip(source.read(tuple(stored)), tuple(flipped))

    swap = str.maketrans("XY", "YX") if orientation > 4 else {}
    spacing = {axis.translate(swap): size for axis, size in source.facts.spacing.items()}
    notes = [*source.facts.notes, "The picture was turned as its orientation tag says, so it is as a viewer shows it."]
    facts = replace(source.facts, spacing=spacing, notes=notes)
    return replace(source, axes=source.axes.translate(swap), read=read, facts=facts)


def taken(source: Source, request: Request) -> Picture:
    """Decode the channel and the crop that are asked for."""
    axes = source.axes if request.shape is None else _stated_axes(source.shape, request.shape)
    window, picked = [slice(0, length) for length in source.shape], _picked(source.shape, axes, request.channel)
    for k, number in picked.items():
        window[k] = slice(number, number + 1)
    space = [axes.index(name) for name in "ZYX" if name in axes]
    if not all(source.shape) or len(space) < 2:
        raise InputError(f"It holds an array of the shape {source.shape}: no picture or volume.")
    is_flat = len(space) == 3 and source.shape[space[0]] == 1
    for k, part in zip(space[is_flat:], _cropped([source.shape[k] for k in space[is_flat:]], request.crop)):
        window[k] = part
    kept = space[is_flat:]
    origin, shape = [window[k].start for k in kept], [window[k].stop - window[k].start for k in kept]
    is_slab = source.is_partial and is_cut(shape, request.share[1])
    most = request.most_pixels if is_slab else min(request.most_pixels, MOST_PIXELS)
    if source.is_partial:
        check_size([window[k].stop - window[k].start for k in space], "Choose a part with `crop`.", most)
    else:
        fix = "This format is decoded whole, so save it as TIFF, HDF5, .npy or .raw, and choose a part with `crop`."
        check_size([length for length, name in zip(source.shape, axes) if name != "S" or length > 4], fix, most)
    if is_slab:
        first, end = span(*request.share, shape[0])
        window[kept[0]] = slice(origin[0] + first, origin[0] + end)
    values = np.asarray(source.read(tuple(window)))
    if values.dtype.kind not in "biuf":
        raise InputError(f"It holds values of the type {values.dtype}: no picture or volume.")
    values = values.transpose(*kept, *(k for k in range(values.ndim) if k not in kept))
    values = np.array(values.reshape(*values.shape[: len(kept)], -1), dtype=values.dtype.newbyteorder("="), order="C")
    facts = source.facts
    if any(name != source.axes[k] for k, name in zip(kept, "ZYX"[-len(kept) :])):
        # The caller's `shape` has renamed the axes, so the file's coordinates no longer belong to them.
        facts = replace(facts, coordinates=None)
    return Picture(values, facts, origin, is_slab, source.shape[kept[-2]])


def _stated_axes(stored: tuple[int, ...], shape: Sequence[int]) -> str:
    """The caller's `shape` overrides what the axes were taken for."""
    wanted, axes = [integer("`shape`", length, 1) for length in shape], ""
    letters = list("ZYX"[-len(wanted) :])
    is_shape = len(wanted) == len(letters) > 1
    for length in stored:
        if wanted and is_shape and length == wanted[0]:
            axes, wanted = axes + letters.pop(0), wanted[1:]
        else:
            axes, is_shape = axes + "C", is_shape and length == 1
    if wanted or not is_shape:
        raise InputError(f"It has the shape {stored}, not the {tuple(shape)} of `shape`.")
    return axes


def _picked(shape: tuple[int, ...], axes: str, channel: Any) -> dict[int, int]:
    """The number to take along each axis of channels or time."""
    several = [k for k, name in enumerate(axes) if name in "CT" and shape[k] > 1]
    if not several and channel is None:
        return {}
    several = several or [k for k, name in enumerate(axes) if name == "S" and shape[k] > 1]
    numbers = [] if channel is None else [integer("`channel`", n, 0) for n in np.array(channel, object).ravel()]
    if not several and numbers != [0]:
        raise InputError("It has only one channel. Leave `channel` out.")
    if several and (len(numbers) != len(several) or any(n >= shape[k] for n, k in zip(numbers, several))):
        has = " and ".join(f"{shape[k]} {'time frames' if axes[k] == 'T' else 'channels'}" for k in several)
        wanted = "N" if len(several) == 1 else f"({', '.join('N' * len(several))})"
        raise InputError(
            f"It has {has}, which are no depth. Pick one with `channel={wanted}`, counted "
            "from 0. If they are really slices, pass `shape=(Z, Y, X)`."
        )
    return dict(zip(several, numbers))


def _cropped(shape: Sequence[int], crop: Crop | None) -> list[slice]:
    """Two ranges on a volume are its rows and columns."""
    crop = [(None, None)] * len(shape) if crop is None else crop
    is_pairs = np.iterable(crop) and all(np.array(pair, object).shape == (2,) for pair in crop)
    if not is_pairs or not 2 <= len(crop) <= len(shape):
        raise InputError(f"crop must give (start, stop) for the rows and the columns of this {len(shape)}D picture.")
    parts, ranges = [], [(None, None)] * (len(shape) - len(crop)) + list(crop)
    for (start, stop), length, name in zip(ranges, shape, ("slices", "rows", "columns")[-len(shape) :]):
        start, stop = integer("crop", start or 0, 0), integer("crop", length if stop is None else stop, 0)
        if not start < stop <= length:
            raise InputError(
                f"crop {start}:{stop} is empty or outside the picture, which has {length} {name} "
                f"({' x '.join(map(str, shape))}). Keep within 0:{length}."
            )
        parts.append(slice(start, stop))
    return parts
