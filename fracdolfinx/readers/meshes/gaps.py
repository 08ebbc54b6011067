"""Tells the holes of a mesh from elements that are missing, for a file that cannot show whether it is cut off.

A meshed hole is round, or else wider than the elements around it. Missing elements leave a narrow gap with sharp
corners, or leave their nodes behind. So do voxels whose pores were deleted, but those have a far larger rim.
"""

import itertools
import math

import numpy as np

from ...errors import InputError

_NARROW = 1.2  # the volume of a gap, over that of the elements on its rim
_SHARP = 0.75  # the length of the mean unit normal at a corner; a right angle gives 0.71
_LARGEST_RIM = 3  # cross-sections of the box, around a layer of voxels that is missing
_ON_FACE = 1e-6  # of the box
_FIX = "If it is whole, add a last line such as *Heading."


def gap_cautions(points: np.ndarray, cells: np.ndarray, unused: np.ndarray, has_voxels: bool) -> list[str]:
    """Refuse simplices `cells` that seem to lack some, or say what to warn of. `unused` are the nodes without one."""
    lower, size, dim = points.min(axis=0), np.ptp(points, axis=0), points.shape[1]
    in_box = (points - lower) / size
    shares = _measures(in_box[cells])
    if (gap := 1 - shares.sum()) < shares.min() / 2:
        return []
    facets, owners = _outer_facets(cells)
    corners = in_box[facets]
    is_rim = ~np.any(np.all(corners < _ON_FACE, axis=1) | np.all(corners > 1 - _ON_FACE, axis=1), axis=1)
    areas = _measures(corners)
    is_sharp = _has_sharp_corner(points, facets[is_rim], cells[owners[is_rim]])
    is_narrow = gap < _NARROW * shares[owners[is_rim]].sum()
    has_lone_nodes = np.any(np.all(np.abs((unused - lower) / size - 0.5) < 0.5 + _ON_FACE, axis=1))
    reaches_a_face = 2 * dim - areas[~is_rim].sum() > areas.min() / 2
    is_porous = has_voxels and areas[is_rim].sum() > _LARGEST_RIM
    if not has_lone_nodes and not (is_narrow and (is_sharp or reaches_a_face)):
        return []
    if not is_porous and (is_sharp or (has_lone_nodes and reaches_a_face)):
        raise InputError(f"It seems cut off: it ends among its elements, and {gap:.2%} of its box is empty. {_FIX}")
    return [f"The file may be cut off: it ends among its elements, and {gap:.1%} of its box is empty. {_FIX}"]


def _has_sharp_corner(points: np.ndarray, facets: np.ndarray, cells: np.ndarray) -> bool:
    """Whether the normals of some `facets`, each of one of the `cells`, differ widely at one of their nodes."""
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = np.cross(edges[:, 0], edges[:, 1]) if points.shape[1] == 3 else edges[:, 0, ::-1] * [1, -1]
    outwards = np.sign(np.vecdot(normals, points[facets[:, 0]] - points[cells].mean(axis=1)))
    normals *= (outwards / np.linalg.norm(normals, axis=1))[:, None]
    sums, counts = np.zeros_like(points), np.bincount(facets.ravel(), minlength=len(points))
    np.add.at(sums, facets, normals[:, None])
    return bool(np.any(np.linalg.norm(sums, axis=1) < _SHARP * counts))


def _measures(corners: np.ndarray) -> np.ndarray:
    """The lengths, areas or volumes of simplices with these `corners`, (n, vertices, d)."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(edges.shape[1])


def all_facets(cells: np.ndarray) -> np.ndarray:
    """The facets of each simplex in turn, as rows of ascending nodes."""
    count = cells.shape[1]
    return np.sort(cells, axis=1)[:, list(itertools.combinations(range(count), count - 1))].reshape(-1, count - 1)


def _outer_facets(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The facets of only one cell, and those cells."""
    facets = all_facets(cells)
    _, first, repeats = np.unique(facets, axis=0, return_index=True, return_counts=True)
    return facets[first[repeats == 1]], first[repeats == 1] // cells.shape[1]
