"""One entry point for every kind of file that holds a cell."""

import os
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..backend.parallel import on_root
from ..errors import InputError
from ..pictures.files import SUFFIXES, read_picture
from ..pictures.segmentation import Crop, cropped, segment
from .arrays import shared_cell
from .cell import Cell
from .checks import check_cell_mesh
from .mesh_files import read_msh, read_xdmf
from .pictures import from_labels

MESH_READERS = {".msh": read_msh, ".xdmf": read_xdmf}


def read_cell(
    path: str | os.PathLike,
    *,
    edges: str | None = None,
    crop: Crop | None = None,
    pixel_size: float | Sequence[float] | None = None,
    meshing: str | None = None,
    mesh_size: float | None = None,
    corners: str | None = None,
    threshold: float | str | None = None,
    invert: bool = False,
    specks: int | None = None,
    shape: Sequence[int] | None = None,
    defer_mesh: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Cell:
    """Read a mesh (.msh, .xdmf), a picture or a volume. Only rank 0 opens the file.

    All options but `edges` and `comm` are for pictures; see `cells.from_labels` for those not listed.

    Args:
        path: The file.
        edges: "wrap" (the default for meshes) or "mirror" (the default for pictures).
        crop: ((first row, end row), (first column, end column)), after a range of slices for a volume.
        threshold: "otsu" or a value. Brighter pixels get tag 1 and the others tag 0.
        invert: Swap those two tags.
        specks: Remove thresholded regions of up to this many pixels: by default 4 in a scan, 0 in a mask.
        shape: (slices, rows, columns) or (rows, columns) of a .raw file.
    """
    path = Path(path)
    options: dict = {"pixel_size": pixel_size, "meshing": meshing, "mesh_size": mesh_size, "corners": corners}
    if reader := MESH_READERS.get(path.suffix.lower()):
        options |= {"crop": crop, "threshold": threshold, "invert": invert or None, "specks": specks, "shape": shape}
        if unused := [name for name, value in options.items() if value is not None]:
            raise InputError(
                f"{path} is a mesh, so {unused[0]} (--{unused[0].replace('_', '-')}) does not apply to it."
            )
        cell = shared_cell(comm, lambda: reader(path), edges or "wrap")
        check_cell_mesh(cell.mesh, cell.edges)
        return cell
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is of no known kind. A cell file ends in {', '.join([*MESH_READERS, *SUFFIXES])}.")
    labels = on_root(comm, lambda: segment(cropped(read_picture(path, shape), crop), threshold, invert, specks))
    given = {name: value for name, value in options.items() if value is not None}
    return from_labels(labels, edges=edges or "mirror", defer_mesh=defer_mesh, comm=comm, **given)
