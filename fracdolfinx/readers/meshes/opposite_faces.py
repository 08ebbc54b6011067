"""Whether the opposite faces of a mesh have the same materials, as those of a periodic cell do."""

import numpy as np
import scipy

from .elements import MeshArrays

_ON_FACE = 1e-6  # of the box
_MOST_UNLIKE = 0.1  # of a face
_CANDIDATES = 8  # facets near a point, of which one is taken to hold it


def unlike_faces(mesh: MeshArrays) -> list[str]:
    """The axes across which the two faces differ in their tags. A flat interface on a face is as periodic as any."""
    # Regions that have all the same tags are one material.
    tags_of: dict[int, list] = {}
    for tag, regions in mesh.namings[0].items():
        for region in regions:
            tags_of.setdefault(region, []).append(tag)
    names = [str(tags_of.get(region)) for region in range(mesh.regions.max() + 1)]
    materials = np.unique(names, return_inverse=True)[1][mesh.regions]
    points, axes = (mesh.points - mesh.points.min(axis=0)) / np.ptp(mesh.points, axis=0), []
    for axis in range(points.shape[1]):
        (lower, below), (upper, above) = (_facets(points, mesh.cells, axis, side) for side in (0, 1))
        if len(below) and len(above) and (np.ptp(materials[below]) or np.ptp(materials[above])):
            areas = np.abs(np.linalg.det(lower[:, 1:] - lower[:, :1]))
            differs = materials[below] != materials[above][_holders(upper, lower.mean(axis=1))]
            axes += ["xyz"[axis]] * bool(areas @ differs > _MOST_UNLIKE * areas.sum())
    return axes


def _facets(points: np.ndarray, cells: np.ndarray, axis: int, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the facets on a face, within that face, (n, d, d - 1); and their cells."""
    dim, is_on = points.shape[1], (np.abs(points[:, axis] - side) < _ON_FACE)[cells]
    owners = np.flatnonzero(is_on.sum(axis=1) == dim)
    return np.delete(points, axis, 1)[cells[owners][is_on[owners]].reshape(-1, dim)], owners


def _holders(facets: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the facet that it lies deepest in."""
    count = min(_CANDIDATES, len(facets))
    near = scipy.spatial.KDTree(facets.mean(axis=1)).query(points, list(range(1, count + 1)))[1]
    inverses = np.linalg.inv(facets[:, 1:] - facets[:, :1])
    weights = np.einsum("pki,pkij->pkj", points[:, None] - facets[near, 0], inverses[near])
    depths = np.minimum(weights.min(axis=2), 1 - weights.sum(axis=2))
    return near[np.arange(len(points)), depths.argmax(axis=1)]
