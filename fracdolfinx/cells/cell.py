"""The unit cell: a tagged mesh of a box, and how it repeats."""

from collections.abc import Mapping, Sequence
from typing import Self

import dolfinx
import numpy as np

from ..backend.geometry import Box, owned_cells
from ..errors import InputError, one_of
from .checks import check_cell_mesh
from .regions import Regions, Tag


class Cell:
    """A tagged mesh of a rectangle or a box, which may have holes.

    Args:
        mesh: A DOLFINx mesh in 2D or 3D.
        cell_tags: The phase of each cell. Without them the whole mesh has tag 1.
        edges: "wrap" repeats the cell; "mirror" reflects it in its faces first.
        names: Names by which phases may refer to the tags.

    Attributes:
        mesh: The mesh.
        edges: As given.
        notes: What was changed or assumed while the cell was read.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        *,
        edges: str = "wrap",
        names: Mapping[str, int] | None = None,
    ) -> None:
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            raise InputError(f"mesh must be a DOLFINx mesh, not {type(mesh).__name__}. For a file, use read_cell.")
        regions = Regions.of(mesh, cell_tags)
        naming = dict(regions.namings[0])
        naming |= {name: naming[tag] for name, tag in (names or {}).items() if tag in naming}
        self._adopt(mesh, Regions(regions.values, regions.count, [naming]), edges, ())
        check_cell_mesh(mesh, self.edges)

    @classmethod
    def _built(cls, mesh: dolfinx.mesh.Mesh, regions: Regions, edges: str, notes: Sequence[str] = ()) -> Self:
        """A cell on a mesh that is known to be sound."""
        cell = cls.__new__(cls)
        cell._adopt(mesh, regions, edges, notes)
        return cell

    def _adopt(self, mesh: dolfinx.mesh.Mesh, regions: Regions, edges: str, notes: Sequence[str]) -> None:
        self.mesh, self.notes = mesh, list(notes)
        self.edges = one_of("edges", edges, ("wrap", "mirror"))
        self._regions = regions

    @property
    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """The integer tag of each owned cell."""
        cells = np.arange(owned_cells(self.mesh), dtype=np.int32)
        values = self._regions.numbers()[self._regions.values]
        return dolfinx.mesh.meshtags(self.mesh, self.mesh.topology.dim, cells, values)

    @property
    def size(self) -> np.ndarray:
        """The side lengths, (d,)."""
        return Box.of(self.mesh).size

    def _phase_index(self, tags: Sequence[Tag]) -> np.ndarray:
        """The position in `tags` of each owned cell's phase."""
        return self._regions.table(tags)[self._regions.values]

    def _sealed(self, tags: Sequence[Tag], strengths: np.ndarray) -> tuple[np.ndarray, int]:
        """The phase index to solve with, and how many pixels it changes. Only a pixel mesh changes any."""
        return self._phase_index(tags), 0

    def _refined(self) -> "Cell":
        """The same cell with every edge halved."""
        if not self.mesh.ufl_cell().is_simplex:
            raise InputError("estimate_error refines the mesh, which needs triangles or tetrahedra.")
        self.mesh.topology.create_entities(1)
        mesh, parents, _ = dolfinx.mesh.refine(self.mesh, partitioner=None)
        old, dim = self._regions, mesh.topology.dim
        tags = dolfinx.mesh.meshtags(
            self.mesh, dim, np.arange(len(old.values), dtype=np.int32), old.values.astype(np.int32)
        )
        values = dolfinx.mesh.transfer_meshtag(tags, mesh, parents).values[: owned_cells(mesh)]
        return Cell._built(mesh, Regions(values, old.count, old.namings, old.picture), self.edges)
