"""Meshes a label array with a node at each pixel corner. Every rank builds its own slab."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from .. import _compat
from .._partition import span
from ..backend.geometry import simplex_domain
from ..errors import InputError
from ..pictures.corners import seal_corners
from ..pictures.labels import Labels
from ..pictures.slabs import PictureSlab
from ..pictures.source import MOST_PIXELS
from ..pictures.tags import Tag
from .mesh_source import MeshSource
from .regions import Tagging

MOST_MESHED = 2**24
_PIXELS_TO_AN_INDEX = 1.8  # PETSc numbers every second point of a network, and the margins of each rank's part


def most_pixels(comm: MPI.Comm) -> int:
    """As many as these ranks, and PETSc's type of index, can number."""
    return min(comm.size * MOST_PIXELS, int(_PIXELS_TO_AN_INDEX * np.iinfo(PETSc.IntType).max))


def check_size(comm: MPI.Comm, shape: tuple[int, ...]) -> None:
    """Refuse a grid that is beyond the limit. It is not collective."""
    most = most_pixels(comm) if shape[0] >= comm.size else MOST_PIXELS
    if math.prod(shape) > most:
        raise InputError(
            f"{' x '.join(map(str, shape))} pixels or parts of pixels are more than the limit of {most:,}. Use `crop`, "
            "a larger `mesh_size`, or in 2D `meshing='contours'`. The limit grows with the number of ranks, as far as "
            "PETSc's type of index allows."
        )


class PixelGrid(MeshSource):
    """Two triangles for each part of a pixel, or six tetrahedra for each part of a voxel.

    Attributes:
        labels: The picture. Of a volume, each rank holds only its own slices.
        picture: Their regions, with those of the neighbouring slices.
        spacing: The size of a pixel, (x, y[, z]).
        seal: Whether the corner rule applies.
        parts: Into how many each pixel is cut along every axis.
    """

    def __init__(self, comm: MPI.Comm, labels: Labels, spacing: np.ndarray, seal: bool, parts: int) -> None:
        super().__init__(comm, Tagging(int(labels.slabs.extremes(labels.regions)[1]) + 1, labels.namings, picture=True))
        self.picture = PictureSlab.of(labels.regions, labels.slabs)
        self.labels, self.spacing, self.seal, self.parts = labels, spacing, seal, parts
        self.shape = tuple(parts * length for length in self.picture.shape)
        self.size = np.array(self.shape[::-1]) * (spacing / parts)
        check_size(comm, self.shape)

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
        """The region of each owned cell, which is that of its pixel."""
        return self.by_cell(mesh, self.picture)

    def refined(self, mesh: Callable[[], dolfinx.mesh.Mesh]) -> MeshSource:
        """The same pixels in twice as many parts."""
        return PixelGrid(self.comm, self.labels, self.spacing, self.seal, 2 * self.parts)

    def phases(self, tags: Sequence[Tag]) -> PictureSlab:
        """Each pixel's position in `tags`."""
        table = self.tagging.table(tags).astype(np.min_scalar_type(len(tags)))
        # A large volume is spared a copy.
        is_same = table.dtype == self.picture.own.dtype and np.array_equal(table, np.arange(len(table)))
        return self.picture if is_same else self.picture.looked_up(table)

    def sealed(self, tags: Sequence[Tag], strengths: np.ndarray, wrap: bool) -> tuple[PictureSlab, int]:
        """Each pixel's position in `tags` after the corner rule, and how many pixels the rule has changed."""
        phases = self.phases(tags)
        if not self.seal:
            return phases, 0
        sealed = seal_corners(phases, strengths, wrap)
        return sealed, sealed.differences(phases)

    def as_grid(self, picture: PictureSlab) -> PictureSlab:
        """One value for each part of a pixel, with y up. The picture has its top row first."""
        own, rim = np.flip(picture.own, -2), np.flip(picture.rim, -2)
        for axis in range(own.ndim if self.parts > 1 else 0):
            own, rim = own.repeat(self.parts, axis), rim.repeat(self.parts if axis else 1, axis)
        return replace(picture, own=own, rim=rim, first=self.parts * picture.first, shape=self.shape)

    def by_cell(self, mesh: dolfinx.mesh.Mesh, picture: PictureSlab) -> np.ndarray:
        """The value of each owned cell's pixel. It is not collective."""
        layers = np.arange(*span(mesh.comm.rank, mesh.comm.size, self.shape[0]))
        return self.as_grid(picture).take(layers).repeat(math.factorial(len(self.shape)))


def grid_mesh(comm: MPI.Comm, shape: tuple[int, ...], spacing: np.ndarray) -> dolfinx.mesh.Mesh:
    """Hand DOLFINx the finished topology: `create_mesh` would spend most of a run rediscovering it."""
    dim, busy = len(shape), min(comm.size, shape[0])
    start, stop = span(comm.rank, comm.size, shape[0])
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
