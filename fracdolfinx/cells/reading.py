"""One entry point for every kind of file that holds a cell."""

import os
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..backend.memory import available
from ..backend.parallel import on_root
from ..errors import InputError, warn
from ..pictures.labels import Labels
from ..pictures.segmentation import Threshold, segment
from ..pictures.source import Crop, Picture, Request
from ..pictures.spacing import pixel_size_of, placement_of
from ..readers.meshes.elements import MeshArrays, simplices
from ..readers.meshes.formats import is_mesh, read_mesh
from ..readers.meshes.opposite_faces import unlike_faces
from .arrays import shared_cell
from .cell import Cell
from .checks import check_cell_mesh, not_periodic
from .picture_files import shared_picture
from .pictures import from_labels
from .pixels import most_pixels

_LEAST_BYTES = 30  # that any solve takes for each pixel
_ALWAYS_DECODED = 2**28  # pixels; up to here a solve that does not fit is refused later, with a crop that does

type Inspection = Callable[[Picture, Labels], None]


def read_cell(
    path: str | os.PathLike,
    *,
    edges: str | None = None,
    crop: Crop | None = None,
    pixel_size: float | Sequence[float] | str | None = None,
    meshing: str | None = None,
    mesh_size: float | None = None,
    corners: str | None = None,
    threshold: Threshold = None,
    window: int | None = None,
    invert: bool = False,
    specks: int | None = None,
    margins: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    channel: int | Sequence[int] | None = None,
    dataset: str | int | None = None,
    defer_mesh: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Cell:
    """Read a mesh, a picture, a volume or a folder of slices. Call it on every rank.

    Only `edges`, `dataset` and `comm` apply to a mesh. Only rank 0 needs to see the file, but each rank that does
    reads its own slices of a volume, where the format allows that.

    Args:
        path: The file.
        edges: "wrap" (the default for meshes) or "mirror" (the default for pictures). For a picture,
            "open" gives the full tensor.
        meshing: "pixels" (the default), or "contours" for a 2D picture of two values.
        mesh_size: The element size, in the unit of `pixel_size`.
        corners: "seal" (the default) parts pixels of a good conductor that touch only at a corner; "join" does not.
        crop: ((first row, end row), (first column, end column)), after a range of slices for a volume. They count
            in the order in which the file stores them.
        pixel_size: "file" takes the file's own, in metres. Without any, only its ratios are used.
        threshold: "otsu", "local" or a value: brighter pixels get tag 1 and the others tag 0. Several values give the
            tags 0, 1, 2, ..., and "otsu3" finds two such values.
        window: The width of the neighbourhood of a "local" threshold, in pixels. It is a quarter of the picture by
            default.
        invert: Reverse those tags.
        specks: Remove thresholded regions of up to this many pixels: by default 4 in a scan, 0 in a mask.
        margins: Which thin margins of tag 1 are filled in: "any" (the default), or only "flat" and saturated ones.
        shape: (slices, rows, columns) or (rows, columns) of a .raw file. For others it says what the axes are.
        dtype: That of a .raw file, as NumPy spells it.
        channel: The channel or time frame to take, from 0; one of each, if the file has both.
        dataset: The array, series or cell data to take, where a file has several.
        defer_mesh: On several ranks too, build a pixel mesh only when it is needed. See `cells.from_labels`.
        comm: The ranks that share the cell.

    Returns:
        A `Cell`, in the length unit of the mesh or of `pixel_size`.

    Raises:
        InputError: If the file is missing, damaged or ambiguous, or an option does not suit it.

    Example:
        >>> import numpy as np
        >>> np.save("layers.npy", [[1, 2, 2, 2]] * 4)
        >>> cell = fd.read_cell("layers.npy", pixel_size=1e-6)
        >>> print(fd.homogenise(cell, {1: fd.Phase(10.0), 2: fd.Phase(1.0)}).classical.diagonal().round(4))
        [1.2903 3.25  ]
    """
    options = {"edges": edges, "crop": crop, "pixel_size": pixel_size, "meshing": meshing, "mesh_size": mesh_size}
    options |= {"corners": corners, "threshold": threshold, "invert": invert or None, "specks": specks}
    options |= {"margins": margins, "shape": shape, "dtype": dtype, "channel": channel, "dataset": dataset}
    options |= {"window": window}
    given = {name: value for name, value in options.items() if value is not None}
    return cell_from_file(Path(path), given, comm, defer_mesh)


def cell_from_file(
    path: Path, options: dict[str, Any], comm: MPI.Comm, defer_mesh: bool, inspect: Inspection | None = None
) -> Cell:
    """As `read_cell`, with the `options` that were given. `inspect` is shown a picture and its labels.

    That happens on each rank that holds a part. Here `meshing` may also be a function of the picture's dimension.
    `length_unit` names the unit of `pixel_size`.
    """
    if on_root(comm, lambda: is_mesh(path)):
        if unused := [name for name in options if name not in ("edges", "dataset")]:
            raise InputError(f"{path} is a mesh, so `{unused[0]}` does not apply to it.")
        edges = options.get("edges", "wrap")
        cell = shared_cell(comm, lambda: _mesh_arrays(path, options.get("dataset"), edges == "wrap"), edges)
        check_cell_mesh(cell.mesh, cell.edges)
        return cell

    def among(*names: str) -> dict[str, Any]:
        return {name: options[name] for name in names if name in options}

    most = int(np.clip(comm.size * available(comm) / _LEAST_BYTES, _ALWAYS_DECODED, most_pixels(comm)))
    picture = shared_picture(comm, path, Request(**among(*(item.name for item in fields(Request))), most_pixels=most))

    def labelled() -> tuple[Labels, Any]:
        assert picture
        labels = segment(picture, **among("threshold", "invert", "specks", "margins", "phases", "window"))
        size, notes, cautions = pixel_size_of(picture, options.get("pixel_size"))
        labels = replace(labels, notes=labels.notes + notes, cautions=labels.cautions + cautions)
        if inspect:
            inspect(picture, labels)
        unit = "m" if isinstance(options.get("pixel_size"), str) else options.get("length_unit")
        placement = placement_of(picture, size, unit)
        return replace(labels, regions=placement.arranged(labels.regions, labels.slabs), placement=placement), size

    labels, size = labelled() if picture and picture.is_slab else on_root(comm, labelled)
    for caution in labels.cautions:
        warn(caution)
    labels.notes.extend(labels.cautions)
    meshing = among("edges", "meshing", "mesh_size", "corners")
    if callable(meshing.get("meshing")):
        meshing["meshing"] = meshing["meshing"](labels.regions.ndim)
    return from_labels(labels, pixel_size=size, defer_mesh=defer_mesh, comm=comm, **meshing)


def _mesh_arrays(path: Path, dataset: str | None, wraps: bool) -> MeshArrays:
    arrays = simplices(read_mesh(path, dataset), wraps)
    axes = unlike_faces(arrays) if wraps else []
    return replace(arrays, cautions=[*arrays.cautions, not_periodic(axes, "mesh")]) if axes else arrays
