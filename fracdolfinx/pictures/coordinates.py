"""Where a file puts its pixels in space, and how they are laid out in a cell.

A cell has x along the columns, y up the rows and z along the slices. The axes of a file's array take the names of the
coordinates that they are nearest to, and are reversed where they run against them. What is left is the grid's turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._partition import first_index
from ..errors import InputError
from .slabs import Slabs

_ALIGNED = 0.9  # the cosine between an axis of a file and the axis of space that it is taken for
_SKEWED = 1e-3  # the cosine between two axes
_UNTURNED = 1e-5
_UNEVEN = 0.01  # of the spacing of listed coordinates
MOST_ROUNDED = 0.3
"""How far rounding may move a coordinate, as a share of the spacing. A missing one moves another by over a third."""


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The centre of the `first` pixel (3,), and the `steps` (3, 3) to the next one along the axes X, Y and Z."""

    first: np.ndarray
    steps: np.ndarray

    @property
    def spacing(self) -> dict[str, float]:
        """The length of each step, by the letter of its axis."""
        return dict(zip("XYZ", np.linalg.norm(self.steps, axis=1).tolist()))

    def from_pixel(self, indices: Sequence[int]) -> "Coordinates":
        """Those of a part that begins at some `indices`, which are ([z,] y, x)."""
        return Coordinates(self.first + np.dot(indices[::-1], self.steps[: len(indices)]), self.steps)


def located(first: Any, steps: Any) -> tuple[str, Coordinates]:
    """X, Y or Z for each of a file's axes, and its coordinates. A grid that is turned far keeps the order of its axes.

    `first` is the centre of its first pixel, and `steps` has a row for each of its two or three axes.
    """
    first, steps = np.pad(np.asarray(first, float), (0, 3 - len(first))), np.asarray(steps, float)
    count, steps = len(steps), np.pad(steps, ((0, 0), (0, 3 - steps.shape[1])))
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    if not np.all(np.isfinite(lengths)) or not np.isfinite(first).all():
        raise InputError("Its origin or its spacing is not finite. Export it again.")
    # An axis of one layer may be given no length.
    steps = np.where(lengths > 0, steps, np.eye(3)[:count] * (lengths.max() or 1))
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    if np.any(np.abs(units @ units.T - np.eye(count)) > _SKEWED):
        raise InputError("Its voxels are skewed. Resample it on a rectangular grid.")
    is_permuted = np.abs(units).max(axis=1).min() > _ALIGNED
    axes = np.abs(units).argmax(axis=1).argsort().argsort() if is_permuted else np.arange(count)
    steps = steps[axes.argsort()]
    if count == 2:
        steps = np.vstack([steps, np.cross(*steps) / np.linalg.norm(steps[1])])
    return "".join("XYZ"[k] for k in axes), Coordinates(first, steps)


def along_axes(first: Any, spacing: Any) -> Coordinates:
    """For a grid whose axes are x, y and perhaps z. `first` is the centre of its first pixel."""
    return located(first, np.diag(spacing))[1]


def even_step(values: np.ndarray, name: str, rounding: float = 0.0) -> float:
    """The step between the listed coordinates of an axis, or 0 if there is only one. `rounding` is their last digit."""
    values = np.asarray(values, float)
    if not len(steps := np.diff(values)):
        return 0.0
    step, off_line = abs(steps.mean()), np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    if not step or not (np.ptp(steps) <= _UNEVEN * step or off_line <= min(rounding, MOST_ROUNDED * step)):
        raise InputError(f"Its {name} are not evenly spaced. Check that none is missing, or resample it.")
    return float(steps.mean())


@dataclass(frozen=True, eq=False)
class Placement:
    """How a cell lies in the coordinates of its file.

    Attributes:
        corner: Where the cell's origin lies, (3,).
        steps: The sides of a pixel along the cell's x, y and z, as rows (3, 3).
        reversed_axes: Those of the array as it was read that run the other way in the cell's labels.
        length_unit: That of the cell, if it is known.
    """

    corner: np.ndarray
    steps: np.ndarray
    reversed_axes: tuple[int, ...] = ()
    length_unit: str | None = None

    @classmethod
    def of(cls, coordinates: Coordinates, shape: Sequence[int], length_unit: str | None) -> "Placement":
        """For an array of some `shape`, which is ([z,] y, x)."""
        dim, steps = len(shape), coordinates.steps
        # A flat picture that does not lie in the plane xy follows the two coordinates that it spans most.
        spanned = np.sort(np.argsort(-np.abs(_units(steps[:dim])).sum(axis=0))[:dim])
        is_against = np.pad(steps[np.arange(dim), spanned] < 0, (0, 3 - dim))
        counts = np.pad(shape[::-1], (0, 3 - dim))
        corner = coordinates.first + (is_against * counts - 0.5 * (counts > 0)) @ steps
        # The labels have their top row first.
        axes = tuple(dim - 1 - k for k in range(dim) if is_against[k] != (k == 1))
        return cls(corner, np.where(is_against[:, None], -steps, steps), axes, length_unit)

    def turn(self, dim: int) -> np.ndarray | None:
        """The cell's axes as columns in the file's coordinates; None if they are the same, or leave the plane xy."""
        units = _units(self.steps)[:dim].T
        if np.abs(units[dim:]).sum() > _UNTURNED or np.abs(units[:dim] - np.eye(dim)).max() < _UNTURNED:
            return None
        left, _, right = np.linalg.svd(units[:dim])
        return left @ right

    def arranged(self, values: np.ndarray, slabs: Slabs) -> np.ndarray:
        """A holder's slab of an array that lies as it was read, in the order of the cell's labels. Collective."""
        values = np.flip(values, tuple(axis for axis in self.reversed_axes if axis))
        if 0 in self.reversed_axes:
            last = slabs.total(len(values)) - 1 - first_index(slabs.ranks, len(values))
            values = slabs.layers(values, last - np.arange(len(values)))
        return np.ascontiguousarray(values)


def _units(steps: np.ndarray) -> np.ndarray:
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)
