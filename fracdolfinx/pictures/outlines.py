"""Traces the boundaries in a two-valued picture as polygons that keep its areas and its topology.

Coordinates are in pixels, x along the columns and y along the rows. True pixels lie to the left of each line.
"""

from dataclasses import dataclass

import numpy as np
import shapely

_TOLERANCE = 0.55  # just above the ripple that a staircase leaves on a straight line
_CLEARANCE = 0.45  # traced lines are at least 0.5 from the frame and 0.7 from each other


@dataclass(frozen=True, eq=False)
class Outlines:
    """`points` (n, 2), and the directed `segments` (m, 2) between them."""

    points: np.ndarray
    segments: np.ndarray


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def trace(mask: np.ndarray) -> Outlines:
    """Simplified outlines. False pixels that touch at a corner are joined, and true ones are not."""
    from skimage.measure import find_contours

    # Repeating the edge makes lines meet the frame at right angles, at whole coordinates.
    found = find_contours(np.pad(mask, 1, mode="edge"), 0.5, fully_connected="low", positive_orientation="low")
    if not found:
        return Outlines(np.empty((0, 2)), np.empty((0, 2), dtype=int))
    size = np.array(mask.shape[::-1])
    points = np.clip(np.concatenate(found)[:, ::-1] - 0.5, 0, size)
    line = np.repeat(np.arange(len(found)), list(map(len, found)))
    # A closed line ends at its first point, which `same` gives one number.
    _, first, inverse = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
    same = first[inverse]
    simple = shapely.simplify(shapely.linestrings(points, indices=line), _TOLERANCE, preserve_topology=True)
    keep = np.isin(points @ [1, 1j], shapely.get_coordinates(simple) @ [1, 1j])
    fixed = np.any((points == 0) | (points == size), axis=1)

    while True:
        kept = np.flatnonzero(keep)
        spans = np.stack([kept[:-1], kept[1:]], axis=1)[line[kept[:-1]] == line[kept[1:]]]
        segments = same[spans]
        moved = _restore_areas(points, spans, segments, fixed)
        crowded = _crowded(moved, segments, size)
        # Where lines come too close, go back to the traced points, which never do.
        marks = np.zeros(len(points) + 1, dtype=int)
        np.add.at(marks, spans[crowded, 0], 1)
        np.add.at(marks, spans[crowded, 1] + 1, -1)
        restored = np.cumsum(marks[:-1]) > 0
        if not np.any(restored & ~(keep & fixed[same])):
            used, segments = np.unique(segments, return_inverse=True)
            return Outlines(moved[used], segments)
        keep |= restored
        fixed[same[restored]] = True


def _restore_areas(points: np.ndarray, spans: np.ndarray, segments: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Move the kept points so that each segment cuts as much off one side of its traced span as off the other.

    Simplification alone cuts into every convex pore, which thickens all that lies between them.
    """
    steps = np.diff(points, axis=0)
    # Tracing cuts 1/8 of a pixel off each corner; give that back too.
    upright = points[:-1, 0] % 1 == 0
    corner = np.where(upright, 1, -1) * steps[:, 0] * steps[:, 1] * (steps != 0).all(axis=1)
    swept = np.concatenate([[0], np.cumsum(_cross(points[:-1], points[1:]) / 2 - corner / 2)])
    traced = swept[spans[:, 1]] - swept[spans[:, 0]]
    (a, b), moved = segments.T, points.copy()
    for _ in range(4):
        detour = _cross(points[b], moved[b]) + _cross(moved[b], moved[a]) + _cross(moved[a], points[a])
        outward = (moved[b] - moved[a])[:, ::-1] * [1, -1]
        missing, normals = np.zeros(len(points)), np.zeros_like(points)
        for end in (a, b):
            np.add.at(missing, end, traced + detour / 2)
            np.add.at(normals, end, outward)
        shift = moved - points + normals * (missing / np.maximum(np.vecdot(normals, normals), 1e-9))[:, None]
        shift *= np.minimum(1, 0.6 / np.maximum(np.linalg.norm(shift, axis=1, keepdims=True), 1e-9))
        moved = points + shift * ~fixed[:, None]
    return moved


def _crowded(points: np.ndarray, segments: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Which segments come too close to one that they do not join, or to the frame."""
    lines = shapely.linestrings(points[segments])
    i, j = shapely.STRtree(lines).query(lines, predicate="dwithin", distance=_CLEARANCE)
    apart = ~(segments[i][:, :, None] == segments[j][:, None, :]).any(axis=(1, 2))
    crowded = np.zeros(len(segments), dtype=bool)
    crowded[i[apart]] = True
    room = np.minimum(points, size - points).min(axis=1)
    middles = points[segments].mean(axis=1)
    grazing = np.minimum(middles, size - middles).min(axis=1) < _CLEARANCE / 2
    # A ring that has shrunk to a sliver has only segments that join each other.
    following = np.full(len(points), -1)
    following[segments[:, 0]] = np.arange(len(segments))
    after = following[segments[:, 1]]
    folded = (after >= 0) & (shapely.distance(lines, shapely.points(points[segments[after, 1]])) < _CLEARANCE)
    folded |= (after >= 0) & (shapely.distance(lines[after], shapely.points(points[segments[:, 0]])) < _CLEARANCE)
    return crowded | grazing | folded | ((room != 0) & (room < _CLEARANCE))[segments].any(axis=1)
