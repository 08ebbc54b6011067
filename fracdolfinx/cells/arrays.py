"""A mesh that rank 0 has as plain arrays is shared out among the ranks."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

from ..backend.geometry import owned_cells, simplex_domain
from ..backend.parallel import on_root
from ..errors import warn
from ..readers.meshes.elements import MeshArrays
from .cell import BuiltCell, Cell
from .mesh_source import MeshSource
from .regions import Tagging


class Partitioned(MeshSource):
    """Rank 0 has the `arrays`. The others have only their regions, since DOLFINx tells them only original numbers."""

    def __init__(self, comm: MPI.Comm, arrays: MeshArrays, picture: bool) -> None:
        count = 1 + max(max(regions) for regions in arrays.namings[0].values())
        super().__init__(comm, Tagging(count, arrays.namings, picture))
        self._points, self.tensor_cautions = arrays.points, arrays.tensor_cautions
        self._cells = arrays.cells.astype(np.min_scalar_type(len(arrays.points)))
        self._regions = arrays.regions.astype(np.min_scalar_type(count))

    def _build(self) -> dolfinx.mesh.Mesh:
        domain = simplex_domain(self._points.shape[1])
        return dolfinx.mesh.create_mesh(self.comm, self._cells.astype(np.int64), e=domain, x=self._points)

    def regions(self, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
        """By each cell's original number."""
        return self._regions[mesh.topology.original_cell_index[: owned_cells(mesh)]]


def shared_cell(comm: MPI.Comm, make: Callable[[], MeshArrays], edges: str, picture: bool = False) -> Cell:
    """Run `make` on rank 0, and partition its mesh among the ranks."""
    arrays = on_root(comm, make, share=False)
    outline = comm.bcast(arrays and replace(arrays, points=arrays.points[:0], cells=arrays.cells[:0]))
    for caution in outline.cautions:
        warn(caution)
    return BuiltCell(Partitioned(comm, arrays or outline, picture), edges, [*outline.notes, *outline.cautions])
