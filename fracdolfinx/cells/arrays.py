"""Meshes as plain arrays on one rank: reduced to linear simplices, then shared out."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from mpi4py import MPI

import dolfinx
import numpy as np

from ..backend.geometry import owned_cells, place, simplex_domain
from ..backend.parallel import on_root
from ..errors import InputError
from ..pictures.tags import Naming
from .blueprint import Blueprint
from .cell import BuiltCell, Cell
from .regions import Tagging

VERTICES = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8, "prism": 6, "pyramid": 5}
# The faces of the other solids, each listed around its rim, in the vertex order of gmsh and VTK.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "prism": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one `shape`: rows of node positions, vertices first, and the region of each."""

    shape: str
    nodes: np.ndarray
    regions: np.ndarray


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """A mesh of linear simplices: `points` (n, d), `cells` (m, d + 1) and each cell's region."""

    points: np.ndarray
    cells: np.ndarray
    regions: np.ndarray
    namings: Sequence[Naming]
    notes: list[str] = field(default_factory=list)


def simplices(points: np.ndarray, blocks: Sequence[Block], namings: Sequence[Naming]) -> MeshArrays:
    """Reduce mixed or higher-order elements to linear simplices, and a flat mesh to two coordinates."""
    if not np.isfinite(points).all():
        raise InputError("Some nodes have coordinates that are not finite. Export the mesh again.")
    pieces = [_split(points, block) for block in blocks]
    cells, regions = (np.concatenate(part) for part in zip(*pieces))
    used, cells = np.unique(cells, return_inverse=True)
    points, dim = points[used], cells.shape[1] - 1
    extent = np.ptp(points, axis=0)
    if points.shape[1] > dim and extent[2] > 1e-7 * extent.max() + 1e-14 * np.abs(points).max():
        raise InputError(
            f"The surface is tilted or curved: z runs from {points[:, 2].min():.6g} to {points[:, 2].max():.6g}. "
            "Turn a flat cell parallel to the xy plane, or mesh the volume of a solid one."
        )
    points = np.ascontiguousarray(points[:, :dim])
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.abs(np.linalg.det(edges))
    if (flat := volumes <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** dim).any():
        raise InputError(f"The element at {place(points[cells[flat][0, 0]])} has no volume. Mesh the cell again.")
    kinds = {f"{b.nodes.shape[1]}-node {b.shape}" for b in blocks if b.nodes.shape[1] != dim + 1}
    notes = [f"{' and '.join(sorted(kinds))} elements were reduced to linear simplices."] if kinds else []
    return MeshArrays(points, cells, regions, namings, notes)


def _split(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray]:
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
    apex, cells, regions = nodes.min(axis=1), [], []
    for face in _FACES[block.shape]:
        rim = nodes[:, face]
        rim = np.take_along_axis(rim, (rim.argmin(axis=1)[:, None] + np.arange(len(face))) % len(face), axis=1)
        far = rim[:, 0] != apex
        for a, b in itertools.pairwise(range(1, len(face))):
            cells.append(np.column_stack([apex, rim[:, [0, a, b]]])[far])
            regions.append(block.regions[far])
    return np.concatenate(cells), np.concatenate(regions)


class Partitioned(Blueprint):
    """Rank 0 has the `arrays`. The others have only their regions, since DOLFINx tells them only original numbers."""

    def __init__(self, comm: MPI.Comm, arrays: MeshArrays, picture: bool) -> None:
        count = 1 + max(max(regions) for regions in arrays.namings[0].values())
        super().__init__(comm, Tagging(count, arrays.namings, picture))
        self._points = arrays.points
        self._cells = arrays.cells.astype(np.min_scalar_type(len(arrays.points)))
        self._regions = arrays.regions.astype(np.min_scalar_type(count))

    def _build(self) -> dolfinx.mesh.Mesh:
        domain = simplex_domain(self._points.shape[1])
        return dolfinx.mesh.create_mesh(self.comm, self._cells.astype(np.int64), domain, self._points)

    def regions(self, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
        """By each cell's original number."""
        return self._regions[mesh.topology.original_cell_index[: owned_cells(mesh)]]


def shared_cell(comm: MPI.Comm, make: Callable[[], MeshArrays], edges: str, picture: bool = False) -> Cell:
    """Run `make` on rank 0, and partition its mesh among the ranks."""
    arrays = on_root(comm, make, share=False)
    outline = comm.bcast(arrays and replace(arrays, points=arrays.points[:0], cells=arrays.cells[:0]))
    return BuiltCell(Partitioned(comm, arrays or outline, picture), edges, outline.notes)
