"""Meshes a label array with a node at each pixel corner. Every rank builds its own slab."""

import itertools
import math
from collections.abc import Callable, Sequence

from mpi4py import MPI

import dolfinx
import numpy as np

from .. import _compat
from ..backend.geometry import simplex_domain
from ..backend.lattice import slab
from ..errors import InputError
from ..pictures.corners import seal_corners
from ..pictures.labels import Labels
from ..pictures.source import MOST_PIXELS
from ..pictures.tags import Tag
from .mesh_source import MeshSource
from .regions import Tagging

MOST_MESHED = 2**24


class PixelGrid(MeshSource):
    """Two triangles for each part of a pixel, or six tetrahedra for each part of a voxel.

    Attributes:
        labels: The picture, which every rank holds.
        spacing: The size of a pixel, (x, y[, z]).
        seal: Whether the corner rule applies.
        parts: Into how many each pixel is cut along every axis.
    """

    def __init__(self, comm: MPI.Comm, labels: Labels, spacing: np.ndarray, seal: bool, parts: int) -> None:
        super().__init__(comm, Tagging(int(labels.regions.max()) + 1, labels.namings, picture=True))
        self.labels, self.spacing, self.seal, self.parts = labels, spacing, seal, parts
        self.shape = tuple(parts * length for length in labels.regions.shape)
        self.size = np.array(self.shape[::-1]) * (spacing / parts)
        if math.prod(self.shape) > MOST_PIXELS:
            raise InputError(
                f"{' x '.join(map(str, self.shape))} pixels or parts of pixels are more than the limit of "
                f"{MOST_PIXELS:,}. Use `crop`, a larger `mesh_size`, or in 2D `meshing='contours'`."
            )

    def require_mesh(self) -> None:
        """Refuse a picture that is too large for a mesh. It is not collective."""
        if math.prod(self.shape) > MOST_MESHED:
            raise InputError(
                f"{' x '.join(map(str, self.shape))} pixels or parts of pixels are more than the limit of "
                f"{MOST_MESHED:,} for a pixel mesh. Use `crop`, or scalar values of D and `fields='grid'`."
            )

    def _build(self) -> dolfinx.mesh.Mesh:
        self.require_mesh()
        return grid_mesh(self.comm, self.shape, self.spacing / self.parts)

    def regions(self, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
        """Those of the pixels."""
        return self.by_cell(mesh, self.labels.regions)

    def refined(self, mesh: Callable[[], dolfinx.mesh.Mesh]) -> MeshSource:
        """The same pixels in twice as many parts."""
        return PixelGrid(self.comm, self.labels, self.spacing, self.seal, 2 * self.parts)

    def phases(self, tags: Sequence[Tag]) -> np.ndarray:
        """Each pixel's position in `tags`."""
        table, regions = self.tagging.table(tags).astype(np.min_scalar_type(len(tags))), self.labels.regions
        # A large volume is spared a copy.
        is_same = table.dtype == regions.dtype and np.array_equal(table, np.arange(len(table)))
        return regions if is_same else table[regions]

    def sealed(self, tags: Sequence[Tag], strengths: np.ndarray, wrap: bool) -> tuple[np.ndarray, int]:
        """Each pixel's position in `tags` after the corner rule, and how many pixels the rule has changed."""
        phases = self.phases(tags)
        sealed = seal_corners(phases, strengths, wrap) if self.seal else phases
        return sealed, int(np.count_nonzero(sealed != phases))

    def as_grid(self, picture: np.ndarray) -> np.ndarray:
        """One value for each part of a pixel, with y up. The picture has its top row first."""
        grid = np.flip(picture, -2)
        for axis in range(grid.ndim if self.parts > 1 else 0):
            grid = grid.repeat(self.parts, axis)
        return grid

    def by_cell(self, mesh: dolfinx.mesh.Mesh, picture: np.ndarray) -> np.ndarray:
        """The value of each owned cell's pixel."""
        cells = np.arange(*mesh.topology.index_map(picture.ndim).local_range)
        return self.as_grid(picture).ravel()[cells // math.factorial(picture.ndim)]


def grid_mesh(comm: MPI.Comm, shape: tuple[int, ...], spacing: np.ndarray) -> dolfinx.mesh.Mesh:
    """Hand DOLFINx the finished topology: `create_mesh` would spend most of a run rediscovering it."""
    dim, busy = len(shape), min(comm.size, shape[0])
    start, stop = slab(comm, shape[0])
    nodes_shape = (stop - start + (stop > start), *(length + 1 for length in shape[1:]))
    layer, count = math.prod(nodes_shape[1:]), math.prod(nodes_shape)
    numbers = start * layer + np.arange(count)
    # The last layer of nodes belongs to the next slab, if there is one.
    owned = count - layer * (comm.rank < busy - 1)
    owners = np.full(count - owned, comm.rank + 1, dtype=np.int32)
    node_map = _compat.node_map(comm, owned, numbers[owned:], owners)

    # Each order of the axes gives a path from a pixel's first corner to its last, and so one simplex.
    strides = [math.prod(nodes_shape[axis + 1 :]) for axis in range(dim)]
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)], dtype=np.int32)
    firsts = np.arange(count, dtype=np.int32).reshape(nodes_shape)[(slice(-1),) * dim]
    cells = (firsts.reshape(-1, 1, 1) + paths).reshape(-1, dim + 1)

    points = np.empty((*nodes_shape, dim))
    for axis, index in enumerate(np.indices(nodes_shape, sparse=True)):
        points[..., dim - 1 - axis] = (index + start * (axis == 0)) * spacing[dim - 1 - axis]
    return _compat.finished_mesh(comm, simplex_domain(dim), node_map, cells, points.reshape(-1, dim), numbers)
