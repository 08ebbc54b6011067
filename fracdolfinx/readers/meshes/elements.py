"""Meshes as plain arrays: elements of any shape and order are reduced to linear simplices."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from ...backend.geometry import place
from ...errors import InputError
from ...pictures.tags import Naming
from .gaps import all_facets, gap_cautions

VERTICES = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8, "prism": 6, "pyramid": 5}
FLAT = ("triangle", "quadrilateral")
# The faces of the other solids, each listed around its rim, in the vertex order of gmsh and VTK.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}
_SAME_PLACE = 2e-6  # of the box
_REPEATED = 1e-9  # likewise
_MOST_FOLDED = 1e-4  # of the volume of a block
_ASKEW = np.array([1.0, 0.7548776662, 0.5698402910])  # a direction along which no two nodes of an element are level


@dataclass(frozen=True, eq=False)
class ElementBlock:
    """Elements of one `shape`: rows of node positions, vertices first, and the region of each."""

    shape: str
    nodes: np.ndarray
    regions: np.ndarray


@dataclass(frozen=True, eq=False)
class Elements:
    """A mesh as a file has it. `is_open_ended` says that the file cannot show whether it has all its elements."""

    points: np.ndarray
    blocks: Sequence[ElementBlock]
    namings: Sequence[Naming]
    notes: Sequence[str] = ()
    is_open_ended: bool = False
    tensor_cautions: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """A mesh of linear simplices: `points` (n, d), `cells` (m, d + 1) and each cell's region. `cautions` warn.

    `tensor_cautions` warn only if a phase has a tensor D.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: np.ndarray
    namings: Sequence[Naming]
    notes: list[str] = field(default_factory=list)
    cautions: Sequence[str] = ()
    tensor_cautions: Sequence[str] = ()


def simplices(elements: Elements, wraps: bool = False) -> MeshArrays:
    """Also reduces a flat mesh to two coordinates. If the cell `wraps`, opposite faces are cut alike."""
    points, blocks = elements.points, elements.blocks
    if not np.isfinite(points).all():
        raise InputError("Some nodes have coordinates that are not finite. Export the mesh again.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError("Some elements name nodes that the file does not hold. Export the mesh again.")
    if blocks[0].shape not in FLAT and points.shape[1] < 3:
        raise InputError("Its solid elements have nodes with only two coordinates. Export the mesh again.")
    ranks = np.arange(len(points))
    if wraps and _opposite_diagonals_differ(points, blocks):
        # Ranking the nodes along one direction gives a face the diagonal of its translated copy.
        ranks[np.argsort(points @ _ASKEW)] = ranks.copy()
    cells, regions = (np.concatenate(part) for part in zip(*(_split(points, block, ranks) for block in blocks)))
    used, cells = np.unique(cells, return_inverse=True)
    points, dim = points[used], cells.shape[1] - 1
    extent = np.ptp(points, axis=0)
    if points.shape[1] > dim and extent[2] > 1e-7 * extent.max() + 1e-14 * np.abs(points).max():
        raise InputError(
            f"The surface is tilted or curved: z runs from {points[:, 2].min():.6g} to {points[:, 2].max():.6g}. "
            "Turn a flat cell parallel to the xy plane, or mesh the volume of a solid one."
        )
    points = np.ascontiguousarray(points[:, :dim], dtype=float)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.abs(np.linalg.det(edges))
    if (flat := volumes <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** dim).any():
        raise InputError(f"The element at {place(points[cells[flat][0, 0]])} has no volume. Mesh the cell again.")
    _refuse_overlaps(points, cells)
    kinds = {f"{b.nodes.shape[1]}-node {b.shape}" for b in blocks if b.nodes.shape[1] != dim + 1}
    notes = [f"{' and '.join(sorted(kinds))} elements were reduced to linear simplices."] if kinds else []
    cautions = []
    if elements.is_open_ended:
        unused = np.delete(elements.points, np.concatenate([block.nodes.ravel() for block in blocks]), axis=0)
        has_voxels = all(block.shape in ("quadrilateral", "hexahedron") for block in blocks)
        cautions = gap_cautions(points, cells, unused[:, :dim], has_voxels)
    all_notes = [*elements.notes, *notes]
    return MeshArrays(points, cells, regions, elements.namings, all_notes, cautions, elements.tensor_cautions)


def merged_numbers(points: np.ndarray) -> np.ndarray:
    """For each point, the first one at its place. Parts of a mesh repeat the nodes where they meet."""
    pairs = scipy.spatial.KDTree(points).query_pairs(_REPEATED * np.ptp(points, axis=0).max(), output_type="ndarray")
    numbers = np.arange(len(points))
    np.minimum.at(numbers, pairs[:, 1], pairs[:, 0])
    return numbers


def _refuse_overlaps(points: np.ndarray, cells: np.ndarray) -> None:
    """DOLFINx cannot take a facet of more than two cells."""
    facets = all_facets(cells)
    facets = facets[np.lexsort(facets.T)]
    if len(thrice := np.flatnonzero((facets[2:] == facets[:-2]).all(axis=1))):
        where = place(points[facets[thrice[0], 0]])
        raise InputError(f"Elements overlap near {where}. Remove those that are repeated.")


def _opposite_diagonals_differ(points: np.ndarray, blocks: Sequence[ElementBlock]) -> bool:
    """Whether the numbers of the nodes would cut some quadrilateral on the box otherwise than the one opposite."""
    quads = [b.nodes[:, face] for b in blocks for face in _FACES.get(b.shape, ()) if len(face) == 4]
    if not quads:
        return False
    rims = _from_lowest(np.concatenate(quads), np.arange(len(points)))
    unit = (points - points[rims].min(axis=(0, 1))) / np.maximum(np.ptp(points[rims], axis=(0, 1)), 1e-300)
    for axis in range(3):
        on_faces = (np.abs(unit[rims, axis] - side).max(axis=1) < _SAME_PLACE for side in (0, 1))
        lower, upper = (np.delete(unit[rims[on_face]], axis, 2) for on_face in on_faces)
        if len(lower) and len(upper):
            distance, twins = scipy.spatial.KDTree(lower.mean(axis=1)).query(upper.mean(axis=1))
            apart = np.linalg.norm(upper[:, None, 0] - lower[twins][:, [0, 2]], axis=2).min(axis=1)
            if np.any((distance < _SAME_PLACE) & (apart > _SAME_PLACE)):
                return True
    return False


def _from_lowest(rims: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """Each face listed from its node of lowest rank."""
    turns = ranks[rims].argmin(axis=1)[:, None] + np.arange(rims.shape[1])
    return np.take_along_axis(rims, turns % rims.shape[1], axis=1)


def _split(points: np.ndarray, block: ElementBlock, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes = block.nodes[:, : VERTICES[block.shape]]
    if block.shape in ("triangle", "tetrahedron"):
        return nodes, block.regions
    if block.shape == "quadrilateral":
        # A quadrilateral that is not convex must be cut through its reflex corner.
        first, second = (points[nodes[:, k]] - points[nodes[:, 0]] for k in (1, 3))
        diagonal = points[nodes[:, 2]] - points[nodes[:, 0]]
        sides = [a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0] for a, b in ((first, diagonal), (diagonal, second))]
        lopsided = sides[0] * sides[1] <= 1e-3 * (sides[0] + sides[1]) ** 2
        nodes = np.where(lopsided[:, None], np.roll(nodes, 1, axis=1), nodes)
        return nodes[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), np.repeat(block.regions, 2)
    # Cutting each face from its lowest node gives neighbours the same diagonals. The solid is then the
    # cone from its own lowest node over the faces that do not hold that node.
    apex, cells, parents, volumes = _from_lowest(nodes, ranks)[:, 0], [], [], []
    for number, face in enumerate(_FACES[block.shape]):
        rim = _from_lowest(nodes[:, face], ranks)
        far = np.flatnonzero(rim[:, 0] != apex)
        for a, b in itertools.pairwise(range(1, len(face))):
            cells.append(np.column_stack([apex, rim[:, [0, a, b]]])[far])
            parents.append(far)
            # Only the first face of each solid is listed the other way round.
            volumes.append(np.linalg.det(points[cells[-1][:, 1:]] - points[cells[-1][:, :1]]) * (-1 if number else 1))
    owners, signed = np.concatenate(parents), np.concatenate(volumes)
    folded = np.bincount(owners, np.abs(signed)) - np.abs(np.bincount(owners, signed))
    if folded.sum() > _MOST_FOLDED * np.abs(signed).sum():
        raise InputError(
            f"The {block.shape} at {place(points[nodes[folded.argmax(), 0]])} is too warped to be cut into tetrahedra. "
            "Mesh the cell more finely there, or with tetrahedra."
        )
    return np.concatenate(cells), block.regions[owners]
