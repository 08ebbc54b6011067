"""Writes fields for ParaView."""

import os
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import dolfinx

from ..backend.files import check_writable, draft_beside, publish, writing
from ..backend.parallel import on_root
from ..errors import InputError


def _spell_out_mesh(path: Path) -> None:
    """Repeat the mesh's entries in every grid. VTK's XDMF reader crashes on the links that DOLFINx writes."""
    tree = ElementTree.parse(path)
    mesh = tree.findall("Domain/Grid")[0]
    for grid in tree.findall(".//{*}include/.."):
        grid.remove(grid.findall("{*}include")[0])
        grid.extend([entry for entry in mesh if grid.find(entry.tag) is None])
    tree.write(path, encoding="utf-8", xml_declaration=True)


class FieldWriter:
    """Writes functions to an XDMF file and its HDF5 data. Use it in a `with` block, on every rank.

    The files appear when the block ends, with every field that was written in full. Until then an earlier
    pair stays as it is.

    Args:
        path: The .xdmf file.
        mesh: The mesh of all the functions.
        cell_tags: Phases to store with the mesh.

    Raises:
        InputError: If the path does not end in .xdmf, or cannot be written.
    """

    def __init__(
        self, path: str | os.PathLike, mesh: dolfinx.mesh.Mesh, cell_tags: dolfinx.mesh.MeshTags | None = None
    ) -> None:
        self._path, self._comm = Path(path), mesh.comm
        if self._path.suffix != ".xdmf":
            raise InputError(f"{path} must end in .xdmf.")
        self._draft = on_root(self._comm, self._begin)
        self._file = dolfinx.io.XDMFFile(self._comm, self._draft, "w")
        self._file.write_mesh(mesh)
        if cell_tags is not None:
            mesh.topology.create_connectivity(cell_tags.dim, mesh.topology.dim)
            self._file.write_meshtags(cell_tags, mesh.geometry)

    def _begin(self) -> Path:
        check_writable(self._path)
        folder = draft_beside(self._path.with_suffix(""))
        folder.mkdir()
        return folder / self._path.name

    def write(self, function: dolfinx.fem.Function, t: float = 0.0) -> None:
        """Add `function`, under its name, at time `t`."""
        self._file.write_function(function, t)

    def close(self) -> None:
        """Put the files in place. The `with` block does this for you."""
        self._file.close()
        self._comm.barrier()
        on_root(self._comm, self._finish)

    def _finish(self) -> None:
        with writing(self._path):
            _spell_out_mesh(self._draft)
            publish({self._draft.with_suffix(end): self._path.with_suffix(end) for end in (".h5", ".xdmf")})
            self._draft.parent.rmdir()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
