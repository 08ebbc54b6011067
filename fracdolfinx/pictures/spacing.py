"""The size and the place of a pixel, from the caller or from the file."""

from typing import Any

import numpy as np

from ..errors import InputError, positive
from .coordinates import Coordinates, Placement
from .source import Picture

_ALIKE = 1e-4


def pixel_size_of(picture: Picture, given: Any) -> tuple[Any, list[str], list[str]]:
    """The sizes along x, y and z, and the notes and the cautions on them. `given` is sizes, "file" or None."""
    facts, axes = picture.facts, "XYZ"[: picture.values.ndim - 1]
    stated = {axis: size for axis, size in facts.spacing.items() if axis in axes and 0 < size < np.inf}
    if stated and "X" not in stated and given is None:
        return 1.0, [], ["The file states no size along x, so its other sizes were not used (`pixel_size`)."]
    stated = stated if "X" in stated else {}
    sizes = np.array([stated.get(axis, stated.get("X", 1.0)) for axis in axes])
    if isinstance(given, str):
        if given != "file":
            raise InputError(f"pixel_size must be a length, one for each axis, or 'file', not {given!r}.")
        if len(stated) < len(axes) or not facts.metres:
            raise InputError(
                "The file does not state the size of its pixels on every axis, with a unit. Pass `pixel_size`."
            )
        return sizes * facts.metres, [f"The file's pixels are {_listed(sizes * facts.metres)} m."], []
    is_unequal = np.ptp(sizes) > _ALIKE * sizes[0]
    if given is not None:
        return given, [f"The given pixel size overrides the file's {_listed(sizes / sizes[0])}."] * bool(is_unequal), []
    notes = [f"The file's pixels have the sides {_listed(sizes / sizes[0])}, which were used."] * bool(is_unequal)
    has_no_depth = "Z" in axes and "Z" not in stated and facts.metres and stated.get("X", 1) != 1
    caution = "The file states the size of a pixel but not of a slice, so they were taken as equal (`pixel_size`)."
    return sizes / sizes[0] if is_unequal else 1.0, notes, [caution] * bool(has_no_depth)


def placement_of(picture: Picture, size: Any, length_unit: str | None) -> Placement:
    """How a picture with pixels of some `size` lies in its file. Without coordinates, its lower left corner is at 0."""
    shape, coordinates = picture.slabs.shape(picture.values)[:-1], picture.facts.coordinates
    if coordinates is None:
        sides = np.resize(checked_spacing(size, len(shape)), 3)
        first_centre = sides * [0.5, picture.rows - 0.5, 0.5 * (len(shape) - 2)]
        coordinates = Coordinates(first_centre, np.diag(sides * [1, -1, 1]))
    return Placement.of(coordinates.from_pixel(picture.origin), shape, length_unit)


def checked_spacing(pixel_size: Any, dim: int) -> np.ndarray:
    """The caller's size of a pixel along x, y and perhaps z."""
    if np.shape(pixel_size) not in ((), (1,), (dim,)):
        raise InputError(f"pixel_size must be one length, or {dim} for this picture: {', '.join('xyz'[:dim])}.")
    spacing = np.array([positive("pixel_size", length) for length in np.broadcast_to(pixel_size, dim)])
    if spacing.min() < 1e-30 or spacing.max() > 1e30:
        raise InputError(f"pixel_size must lie between 1e-30 and 1e30, not {pixel_size}.")
    return spacing


def _listed(sizes: np.ndarray) -> str:
    return " x ".join(f"{size:.6g}" for size in sizes)
