"""Phases on a grid of pixels become the operators of the pixel mesh, without that mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend.flux import Flux
from ..backend.linalg import Scope
from ..backend.parallel import largest
from ..cells.pixels import PixelGrid
from ..medium.groups import PhaseGroups
from ..phases import Phase, is_map
from ..pictures.slabs import PictureSlab
from .lattice import Lattice
from .links import along_axes, corner_links, corner_volumes, tensor_links, unit_pixel
from .table import DiffusivityTable


class GridMedium(PhaseGroups):
    """`picture` gives each pixel's position in `phases`. The nodes are the corners of `lattice`, in its order.

    If the picture is that of the medium `as_given` after the corner rule, a pixel that has changed gets its new phase's
    mean.

    Attributes:
        has_tensors: Whether some D is no scalar.
        is_plain: Whether each phase has one scalar D.
    """

    def __init__(
        self,
        mesh_source: PixelGrid,
        phases: Sequence[Phase],
        picture: PictureSlab,
        as_given: "GridMedium | None" = None,
    ) -> None:
        self._mesh_source, self.picture, self.dim = mesh_source, picture, len(picture.shape)
        self.lattice = Lattice(mesh_source.comm, mesh_source.shape, corners=True, wraps=False)
        self.sides = mesh_source.spacing[::-1] / mesh_source.parts
        super().__init__(phases, picture.slabs.counts(picture.own, len(phases)) * mesh_source.spacing.prod())
        self.table: DiffusivityTable = as_given.table if as_given else DiffusivityTable(mesh_source, phases, picture)
        self.has_tensors, self._index = len(self.table.entries) > 1, picture
        self.is_plain = all(isinstance(phase.diffusivity, float) for phase in phases)
        if any(map(is_map, phases)):
            given, index = (as_given or self).picture, self.table.index
            own = np.where(picture.own == given.own, index.own, picture.own)
            rim = np.where(picture.rim == given.rim, index.rim, picture.rim)
            self._index = replace(picture, own=own, rim=rim)
        self.means = {p: self.table.means[p] for p in self.present}

    def grid(self) -> PictureSlab:
        """The position of each part of a pixel in `phases`, with y up."""
        return self._mesh_source.as_grid(self.picture)

    def rows(self) -> PictureSlab:
        """The row of each part of a pixel in the `table`, with y up."""
        return self._mesh_source.as_grid(self._index)

    def is_in(self, members: Sequence[int]) -> np.ndarray:
        """Which rows of the table belong to some phases."""
        return np.isin(np.arange(len(self.phases)), members)[self.table.owners]

    def diffusivities(self, members: Sequence[int]) -> np.ndarray:
        """The D of each row of the table, and 0 for other phases. Of tensors it gives the diagonals, as (z, y, x)."""
        entries = self.table.entries[self.dim - 1 :: -1] if self.has_tensors else self.table.entries[0]
        return entries * self.is_in(members)

    def contrast(self, members: Sequence[int]) -> float:
        """The ratio of the largest D of some phases to the smallest, along the axes. Collective."""
        values = self.diffusivities(members)
        return largest(self.lattice.comm, values) * largest(self.lattice.comm, 1 / values[values > 0])

    def links(self, members: Sequence[int]) -> dict[tuple[int, ...], np.ndarray]:
        """For each offset to a neighbouring corner, the conductances of some phases from each corner to it."""
        lattice = self.lattice
        if self.has_tensors:
            return tensor_links(lattice, self.rows(), self.table.entries * self.is_in(members), self.sides)
        D = lattice.sample(self.rows(), self.diffusivities(members))
        return along_axes(corner_links(unit_pixel(lattice.comm, self.dim)[0], lattice, D, self.sides))

    def element_sizes(self) -> np.ndarray:
        """For each conducting phase, the longest side of a pixel."""
        return np.full(len(self.present), self.sides.max())

    def with_unit_phases(self) -> "GridMedium":
        """The same with D = 1 in every phase that conducts."""
        phases = [Phase(float(p in self.present)) for p in range(len(self.phases))]
        return GridMedium(self._mesh_source, phases, self.picture)

    def flux(self, scope: Scope, members: Sequence[int]) -> Flux:
        """The flux operator of some phases."""
        lattice = self.lattice
        rows = lattice.rows(self.links(members), lattice.points(np.ones(lattice.shape, dtype=bool))).whole()
        return Flux(scope, rows.indptr, rows.indices, rows.data, symmetric=True)

    def storage(self, members: Sequence[int]) -> np.ndarray:
        """The lumped mass of some phases, capacities included."""
        capacities = np.array([phase.capacity * (p in members) for p, phase in enumerate(self.phases)])
        volumes = corner_volumes(self.lattice, self.lattice.sample(self.grid(), capacities), self.sides)
        return volumes[self.lattice.inner].ravel()
