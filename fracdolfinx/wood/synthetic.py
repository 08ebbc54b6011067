"""Synthetic cross-sections of wood, with the wall fractions of the paper's three micrographs."""

import warnings
from typing import Any

import numpy as np

from ..cells import from_labels
from ..cells.cell import Cell
from ..errors import integer, one_of

WALL_FRACTIONS = {"earlywood": 0.3427, "latewood": 0.8445, "hardwood": 0.4566}
# Cells along x (radial) and along y (tangential) in 100 micrometres.
_COUNTS = {"earlywood": (3, 3), "latewood": (6, 3), "hardwood": (7, 8)}


def synthetic_picture(kind: str, *, seed: int = 0, pixels: int = 400) -> np.ndarray:
    """Draw a synthetic, periodic cross-section of wood, with x as the radial direction.

    Softwood has radial files of rounded rectangular tracheids. Hardwood has a vessel among fibres.

    Args:
        kind: "earlywood", "latewood" or "hardwood".
        seed: The seed of the random arrangement. The same seed gives the same picture.
        pixels: The number of pixels along each side, at least 50.

    Returns:
        An array (pixels, pixels) with 1 for lumen and 0 for wall.

    Raises:
        InputError: If `kind` is unknown, or there are too few pixels.
    """
    counts = _COUNTS[one_of("kind", kind, _COUNTS)]
    random = np.random.default_rng(integer("seed", seed, 0))
    centres = (np.arange(integer("pixels", pixels, 50)) + 0.5) / pixels
    points = np.stack(np.meshgrid(centres, centres), axis=-1)
    depth = (_hardwood if kind == "hardwood" else _softwood)(points, counts, random)
    return (depth > np.quantile(depth, WALL_FRACTIONS[kind])).astype(np.uint8)


def _soft_minimum(distances: np.ndarray, rounding: float) -> np.ndarray:
    """The least along the last axis, blended so that its level lines have round corners."""
    return -rounding * np.logaddexp.reduce(-distances / rounding, axis=-1)


def _gaps(positions: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each position falls in among `count` uneven periodic ones, and how far its ends are."""
    ends = np.append(0, np.cumsum(random.uniform(0.85, 1.15, count)))
    ends, positions = ends / ends[-1], (positions + random.random()) % 1
    interval = np.searchsorted(ends, positions, side="right").clip(max=count) - 1
    return interval, np.stack([positions - ends[interval], ends[interval + 1] - positions], axis=-1)


def _softwood(points: np.ndarray, counts: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """How deep each point lies within its cell."""
    x, y = np.moveaxis(points + 0.008 * np.sin(2 * np.pi * (2 * points[..., ::-1] + random.random(2))), -1, 0)
    files, across = _gaps(y, counts[1], random)
    along = np.choose(files[..., None], [_gaps(x, counts[0], random)[1] for _ in range(counts[1])])
    return _soft_minimum(np.concatenate([along, across * np.sqrt(counts[1] / counts[0])], axis=-1), 0.02)


def _hardwood(points: np.ndarray, counts: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """How deep each point lies within its Voronoi cell, or within the vessel."""
    from scipy.spatial import KDTree

    i, j = np.indices(counts).reshape(2, -1)
    seeds = (np.stack([i + j % 2 / 2, j], axis=1) + random.uniform(0.25, 0.75, (len(i), 2))) / counts % 1
    radius, half_axes = 0.24, np.array([1.15, 0.9])
    seeds = seeds[np.linalg.norm((seeds - 0.5) / half_axes, axis=1) > radius + 0.02]
    distances, nearest = KDTree(seeds, boxsize=1).query(points, k=6)
    apart = np.linalg.norm((seeds[nearest[..., 1:]] - seeds[nearest[..., :1]] + 0.5) % 1 - 0.5, axis=-1)
    to_walls = (distances[..., 1:] ** 2 - distances[..., :1] ** 2) / (2 * apart)
    outside = np.linalg.norm((points - 0.5) / half_axes, axis=-1, keepdims=True) - radius
    inside = _soft_minimum(np.concatenate([to_walls, outside], axis=-1), 0.008)
    return np.where(outside[..., 0] < 0, -outside[..., 0], inside)


def synthetic_cell(kind: str, *, seed: int = 0, pixels: int = 400, **options: Any) -> Cell:
    """Mesh a `synthetic_picture` as a periodic cell. Call it on every rank.

    Args:
        kind: "earlywood", "latewood" or "hardwood".
        seed: The seed of the random arrangement. The same seed gives the same picture.
        pixels: The number of pixels along each side, at least 50.
        **options: Options of `cells.from_labels`. By default the cell is meshed by contours.

    Returns:
        A `Cell` of 100 x 100 micrometres, in metres.

    Raises:
        InputError: If `kind` is unknown, or there are too few pixels.
    """
    picture = synthetic_picture(kind, seed=seed, pixels=pixels)
    defaults: dict[str, Any] = {"pixel_size": 100e-6 / pixels, "edges": "wrap", "meshing": "contours"}
    with warnings.catch_warnings():
        # The picture is periodic by construction, even where its edge runs along a wall.
        warnings.filterwarnings("ignore", "Opposite edges")
        return from_labels(picture, **defaults | options)
