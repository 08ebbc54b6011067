"""Ties the nodes of one face of a box to the opposite face's when the two meshes differ.

The jump across the seam is made orthogonal to one multiplier m_i for each slave node. On a simplex with n
vertices, m_i = (n + 1) l_i - 1 is dual to the hat functions l_j: the integral of m_i l_j vanishes for i != j.
So each slave value is an explicit mean of master values,

    u_i = sum over masters j of (integral of m_i l_j) u_j / (integral of m_i),

and the integrals are exact on the simplices that tile the overlap of the two meshes.

A face is given as simplices of node numbers, with `x` the nodes' coordinates within the face.
"""

import numpy as np
import scipy.sparse
import shapely

_SNAP = 1e-12  # of the face's side; snapping makes the overlay robust where edges of the two meshes nearly coincide
_LEAST_WEIGHT = 1e-6
_WITHIN_MESH = 0.5  # of the longest edge nearby: how far two rims of one surface may lie apart
_LEAST_COVER = 0.25  # of a node's share of the face, which must have material opposite


def _shapes(corners: np.ndarray) -> np.ndarray:
    if corners.shape[2] == 1:
        return shapely.box(corners.min(axis=1)[:, 0], 0, corners.max(axis=1)[:, 0], 1)
    return shapely.polygons(corners)


def _barycentric(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Weights (n, points, vertices) of `points` (n, points, dim) in the simplices `corners`."""
    later = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)


def _measures(corners: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / corners.shape[2]


def _overlaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simplices that tile the overlap of two meshes, and the facet of each mesh in which they lie."""
    ours, theirs = _shapes(first), _shapes(second)
    i, j = shapely.STRtree(theirs).query(ours)
    if first.shape[2] == 1:
        low = np.maximum(first[i].min(axis=1), second[j].min(axis=1))
        return np.stack([low, np.minimum(first[i].max(axis=1), second[j].max(axis=1))], axis=1), i, j
    common = shapely.convex_hull(shapely.intersection(ours[i], theirs[j], grid_size=_SNAP))
    rim, owner = shapely.get_coordinates(common, return_index=True)
    start = np.searchsorted(owner, owner)
    # Each convex overlap is a fan of triangles from its first point.
    is_edge = owner[:-1] == owner[1:]
    after_first = np.arange(len(owner) - 1) > start[:-1]
    fan = np.flatnonzero(is_edge & after_first)
    return np.stack([rim[start[fan]], rim[fan], rim[fan + 1]], axis=1), i[owner[fan]], j[owner[fan]]


def _nearest(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplex that is nearest to each point, and how far it is."""
    flat = shapely.points(np.pad(points, ((0, 0), (0, 2 - points.shape[1])), constant_values=0.5))
    tree = shapely.STRtree(_shapes(corners))
    (_, nearest), distances = tree.query_nearest(flat, return_distance=True, all_matches=False)
    return nearest, distances


def stranded(x: np.ndarray, opposite: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The `nodes` that lie farther from the `opposite` face than the facets of a curved rim can explain."""
    # The rim of a face in 2D is a point, which every mesh has exactly.
    if not len(nodes) or x.shape[1] == 1:
        return nodes
    nearest, distances = _nearest(x[opposite], x[nodes])
    corners = x[opposite[nearest]]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    return nodes[distances > _WITHIN_MESH * longest]


def interpolation(x: np.ndarray, masters: np.ndarray, nodes: np.ndarray, points: np.ndarray) -> scipy.sparse.coo_array:
    """Rows `nodes` of the matrix that reads the master face at `points`."""
    nearest, _ = _nearest(x[masters], points)
    weights = _barycentric(x[masters[nearest]], points[:, None])[:, 0]
    weights[weights < _LEAST_WEIGHT] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    where = (np.repeat(nodes, masters.shape[1]), masters[nearest].ravel())
    return scipy.sparse.coo_array((weights.ravel(), where), shape=(len(x), len(x)))


def projection(
    x: np.ndarray, masters: np.ndarray, slaves: np.ndarray, inner: np.ndarray
) -> tuple[scipy.sparse.csr_array, np.ndarray]:
    """The dual mortar projection onto the slave nodes `inner`, and the slave nodes with too little opposite.

    Those are left out of it.

    Interpolation would let the mean jump across the seam drift, which spoils even a uniform cell. Here the
    jump is orthogonal to multipliers that sum to 1. The other slave nodes are tied elsewhere, so each
    passes its multiplier to the nearest inner node.
    """
    size, vertices = len(x), slaves.shape[1]
    pieces, i, j = _overlaps(x[slaves], x[masters])
    ours, theirs = _barycentric(x[slaves[i]], pieces), _barycentric(x[masters[j]], pieces)
    mass = (1 + np.eye(vertices)) / (vertices * (vertices + 1))
    multipliers = (vertices + 1) * ours - 1  # (pieces, their vertices, the slave facet's vertices)
    blocks = _measures(pieces)[:, None, None] * (multipliers.mT @ mass @ theirs)
    where = (np.repeat(slaves[i], vertices, axis=1).ravel(), np.tile(masters[j], vertices).ravel())
    coupling = scipy.sparse.csr_array((blocks.ravel(), where), shape=(size, size))
    covered = coupling.sum(axis=1)
    share = np.bincount(slaves.ravel(), np.repeat(_measures(x[slaves]), vertices), size) / vertices
    exposed = np.flatnonzero(covered < _LEAST_COVER * share)
    inner = np.setdiff1d(inner, exposed)
    if not len(inner):
        return scipy.sparse.csr_array((size, size)), exposed
    nodes = np.unique(slaves)
    heirs = inner[scipy.spatial.KDTree(x[inner]).query(x[nodes])[1]]
    passing = scipy.sparse.csr_array((1 / covered[heirs], (heirs, nodes)), shape=(size, size))
    covered[inner] = 0
    return passing @ (coupling - scipy.sparse.diags_array(covered)), exposed
