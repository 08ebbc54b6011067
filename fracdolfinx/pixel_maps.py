"""A diffusivity for each pixel of a picture.

Symmetric tensors are held by their distinct entries, in the order of `pairs`, along the first axis of an array.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError, positive

type Picker = Callable[[np.ndarray], np.ndarray]
"""Takes the values at some pixels from an array that begins with the picture's axes."""

_ASYMMETRY = 1e-6  # of the diagonal


def pairs(dim: int) -> list[tuple[int, int]]:
    """The distinct entries of a symmetric tensor: the diagonal, and then those above it."""
    return [(k, k) for k in range(dim)] + list(itertools.combinations(range(dim), 2))


def as_tensors(entries: np.ndarray, dim: int) -> np.ndarray:
    """The tensors (d, d, ...) that have these distinct `entries`."""
    return entries[[[pairs(dim).index((min(i, j), max(i, j))) for j in range(dim)] for i in range(dim)]]


def inverted(entries: np.ndarray, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries of the inverses, and which tensors are finite and positive definite."""
    with np.errstate(all="ignore"):
        size = entries[:dim].sum(axis=0)
        if dim == 2:
            xx, yy, xy = entries / size
            adjugate, determinant = np.array([yy, xx, -xy]), xx * yy - xy**2
        else:
            xx, yy, zz, xy, xz, yz = entries / size
            diagonal = yy * zz - yz**2, xx * zz - xz**2, xx * yy - xy**2
            adjugate = np.array([*diagonal, xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz])
            determinant = xx * adjugate[0] + xy * adjugate[3] + xz * adjugate[4]
        is_valid = (size > 0) & (xx > 0) & (adjugate[dim - 1] > 0) & (determinant > 0)
        adjugate /= determinant * size
    return adjugate, is_valid


@dataclass(frozen=True, eq=False)
class PixelMap:
    """What `on_pixels` and `oriented` give. With `strengths`, along and across, the `values` are directions."""

    values: np.ndarray
    strengths: tuple[float, float] | None = None

    def is_scalar(self, shape: tuple[int, ...]) -> bool:
        """Whether it has a number for each pixel of a picture of this shape. It is refused if it does not fit."""
        dim, own = len(shape), self.values.shape
        endings = [(dim,), (3,)] if self.strengths else [(), (dim, dim)]
        if own not in [shape + ending for ending in endings]:
            wanted = " or ".join(dict.fromkeys(str(shape + ending) for ending in endings))
            what = "directions have" if self.strengths else "map of D has"
            raise InputError(f"The {what} the shape {own}, but this picture needs {wanted}. Crop both alike.")
        return own == shape

    def entries(self, pick: Picker, dim: int) -> np.ndarray:
        """The entries (pairs, n) at the picked pixels, or (1, n) of scalars. They are NaN where they are no tensor."""
        values = pick(self.values).astype(float, copy=False)
        if values.ndim == 1:
            return values[None]
        with np.errstate(all="ignore"):
            if self.strengths:
                (along, across), units = self.strengths, values.T / np.sqrt(np.vecdot(values, values))
                return np.array([(along - across) * units[i] * units[j] + across * (i == j) for i, j in pairs(dim)])
            upper, lower = (np.array([item[:, i, j] for i, j in pairs(dim)]) for item in (values, values.mT))
            is_symmetric = np.abs(upper - lower).max(axis=0) <= _ASYMMETRY * np.abs(upper[:dim]).max(axis=0)
        return np.where(is_symmetric, (upper + lower) / 2, np.nan)


def on_pixels(array: Any) -> PixelMap:
    """Make a diffusivity that has its own value in each pixel, for a `Phase` of a picture that is meshed by pixels.

    Args:
        array: D for each pixel, in the picture's shape; for tensors, followed by (d, d) in the axes x, y and z. For a
            file, the pixels are in the order in which it stores them, after any crop. Only those of the phase count.
            Each rank looks only at its own slices, so a large map may be a `numpy.memmap`.

    Returns:
        A value for the diffusivity of a `Phase`. `homogenise` refuses it, naming the pixel, if it is not positive
        definite.

    Raises:
        InputError: If `array` is no array of numbers.

    Example:
        >>> cell = fd.cells.from_labels([[1, 1, 1, 1]] * 2)
        >>> phase = fd.Phase(fd.cells.on_pixels([[10.0, 1.0, 1.0, 1.0]] * 2))
        >>> print(fd.homogenise(cell, {1: phase}).classical.diagonal().round(4))
        [1.2903 3.25  ]
    """
    return PixelMap(_numbers("The map of D", array))


def oriented(directions: Any, along: float, across: float) -> PixelMap:
    """Make the diffusivity of fibres or sheets that conduct differently along and across their own direction.

    Args:
        directions: A vector (x, y[, z]) for each pixel, after the picture's shape, such as `cells.directions` gives.
            Its length and its sign do not matter. For sheets in 3D, give their normals and swap the two values.
        along: D along that vector.
        across: D at right angles to it.

    Returns:
        A value for the diffusivity of a `Phase`, as `on_pixels` gives.

    Raises:
        InputError: If `along` or `across` is not positive, or `directions` is no array of numbers.
    """
    return PixelMap(_numbers("directions", directions), (positive("along", along), positive("across", across)))


def _numbers(name: str, array: Any) -> np.ndarray:
    """A copy, since a result solves with it again later. A file that is mapped into memory is left as it is."""
    try:
        values = array if isinstance(array, np.memmap) else np.array(array)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "biuf" or values.ndim < 2:
        raise InputError(f"{name} must be an array of numbers that begins with the picture's shape.")
    return values
