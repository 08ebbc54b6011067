"""Meshes a label array with a node at each pixel corner. Every rank builds its own slab."""

import itertools
import math
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np

from ..errors import InputError
from ..pictures.segmentation import Labels
from .arrays import simplex_domain
from .cell import Cell
from .regions import Regions, Tag

MOST_MESHED = 2**24
SEALED_CONTRAST = 100


class PixelCell(Cell):
    """A cell that remembers its pixels, each of which is cut into `_parts` along every axis."""

    _labels: Labels
    _spacing: np.ndarray
    _seal: bool
    _parts: int

    def _sealed(self, tags: Sequence[Tag], strengths: np.ndarray) -> tuple[np.ndarray, int]:
        if not self._seal:
            return super()._sealed(tags, strengths)
        phases = self._regions.table(tags)[self._labels.regions]
        sealed = seal_corners(phases, strengths, self.edges == "wrap")
        return _by_cell(self.mesh, sealed, self._parts), int(np.count_nonzero(sealed != phases))

    def _refined(self) -> Cell:
        return pixel_cell(self.mesh.comm, self._labels, self._spacing, self.edges, self._seal, 2 * self._parts)


def pixel_cell(comm: MPI.Comm, labels: Labels, spacing: np.ndarray, edges: str, seal: bool, parts: int) -> PixelCell:
    """Two triangles for each part of a pixel, or six tetrahedra for each of a voxel. `spacing` is (x, y[, z])."""
    shape = tuple(parts * length for length in labels.regions.shape)
    if math.prod(shape) > MOST_MESHED:
        raise InputError(
            f"{' x '.join(map(str, shape))} pixels or parts of pixels are more than the limit of {MOST_MESHED:,} for a "
            "pixel mesh. Use --crop, a larger --mesh-size, or in 2D --meshing contours."
        )
    mesh = _grid_mesh(comm, shape, spacing / parts)
    regions = Regions(_by_cell(mesh, labels.regions, parts), int(labels.regions.max()) + 1, labels.namings, True)
    cell = PixelCell._built(mesh, regions, edges, labels.notes)
    cell._labels, cell._spacing, cell._seal, cell._parts = labels, spacing, seal, parts
    return cell


def _by_cell(mesh: dolfinx.mesh.Mesh, picture: np.ndarray, parts: int) -> np.ndarray:
    """The value of each cell's pixel. The picture has its top row first, and the mesh its bottom row."""
    grid = np.flip(picture, -2)
    for axis in range(grid.ndim if parts > 1 else 0):
        grid = grid.repeat(parts, axis)
    return grid.ravel()[mesh.topology.original_cell_index // math.factorial(grid.ndim)]


def _grid_mesh(comm: MPI.Comm, shape: tuple[int, ...], spacing: np.ndarray) -> dolfinx.mesh.Mesh:
    """Hand DOLFINx the finished topology: `create_mesh` would spend most of a run rediscovering it."""
    dim, busy = len(shape), min(comm.size, shape[0])
    start, stop = (shape[0] * min(rank, busy) // busy for rank in (comm.rank, comm.rank + 1))
    nodes_shape = (stop - start + (stop > start), *(length + 1 for length in shape[1:]))
    layer, count = math.prod(nodes_shape[1:]), math.prod(nodes_shape)
    numbers = start * layer + np.arange(count)
    # The last layer of nodes belongs to the next slab, if there is one.
    owned = count - layer * (comm.rank < busy - 1)
    owners = np.full(count - owned, comm.rank + 1, dtype=np.int32)
    node_map = dolfinx.common.IndexMap(comm, owned, numbers[owned:], owners, 1101)

    # Each order of the axes gives a path from a pixel's first corner to its last, and so one simplex.
    strides = [math.prod(nodes_shape[axis + 1 :]) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)], dtype=np.int32)
    firsts = np.arange(count, dtype=np.int32).reshape(nodes_shape)[(slice(-1),) * dim]
    cells = (firsts.reshape(-1, 1, 1) + paths).reshape(-1, dim + 1)
    original = start * math.prod(shape[1:]) * len(paths) + np.arange(len(cells))

    points = np.empty((*nodes_shape, dim))
    for axis, index in enumerate(np.indices(nodes_shape, sparse=True)):
        points[..., dim - 1 - axis] = (index + start * (axis == 0)) * spacing[dim - 1 - axis]
    domain, cpp = simplex_domain(dim), dolfinx.cpp
    kind = dolfinx.mesh.to_type(domain.ufl_cell().cellname)
    cell_map = dolfinx.common.IndexMap(comm, len(cells))
    topology = cpp.mesh.Topology(kind, node_map, cell_map, cpp.graph.AdjacencyList_int32(cells), original)
    element = dolfinx.fem.coordinate_element(kind, 1)
    geometry = dolfinx.mesh.create_geometry(node_map, cells, element, points.reshape(-1, dim), numbers)
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), domain)


def seal_corners(phases: np.ndarray, strengths: np.ndarray, wrap: bool) -> np.ndarray:
    """Part good conductors that touch only at a corner or an edge, by giving one the poor one's phase.

    Their shared node would otherwise carry flux straight through a wall. `phases` indexes `strengths`,
    and only gaps of `SEALED_CONTRAST` or more count.
    """
    corners = list(itertools.product((0, 1), repeat=phases.ndim))
    for poor, good in itertools.pairwise(np.unique(strengths)):
        if good < SEALED_CONTRAST * poor:
            continue
        padded = np.pad(phases, [(0, int(wrap))] * phases.ndim, mode="wrap")
        conducts = (strengths >= good)[padded].view(np.uint8)
        pattern = sum(
            conducts[tuple(slice(k, length - 1 + k) for k, length in zip(corner, padded.shape))] << bit
            for bit, corner in enumerate(corners)
        )
        strays = _strays(corners)[pattern]
        where = np.argwhere(strays)
        blocks = (where[:, None] + corners) % phases.shape
        around = phases[tuple(blocks.transpose(2, 0, 1))]
        poorest = np.take_along_axis(around, strengths[around].argmin(axis=1)[:, None], axis=1)
        chosen = (strays[tuple(where.T)][:, None] >> np.arange(len(corners))) & 1 == 1
        phases = phases.copy()
        phases[tuple(blocks[chosen].T)] = np.broadcast_to(poorest, chosen.shape)[chosen]
    return phases


def _strays(corners: list[tuple[int, ...]]) -> np.ndarray:
    """For each bit pattern of pixels around a node, those that no chain of faces joins to the largest group."""
    count = len(corners)
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    touching = np.abs(np.array(corners)[:, None] - corners).sum(axis=2) <= 1
    joined = np.linalg.matrix_power(touching * bits[:, None] * bits[:, :, None], count) > 0
    kept = joined[np.arange(len(bits)), joined.sum(axis=2).argmax(axis=1)]
    return ((bits & ~kept) @ (1 << np.arange(count))).astype(np.uint8)
