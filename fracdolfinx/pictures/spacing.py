"""The size of a pixel, from the caller or from the file."""

from typing import Any

import numpy as np

from ..errors import InputError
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


def _listed(sizes: np.ndarray) -> str:
    return " x ".join(f"{size:.6g}" for size in sizes)
