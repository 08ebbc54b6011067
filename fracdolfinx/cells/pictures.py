"""Label arrays become cells, by pixels or by contours."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from .._partition import span
from ..errors import InputError, one_of, positive, warn
from ..pictures.labels import Labels
from ..pictures.quality_checks import open_seams
from ..pictures.slabs import WHOLE_PICTURE, PictureSlab, Slabs, is_cut
from ..pictures.spacing import checked_spacing
from ..readers.meshes.elements import MeshArrays
from .arrays import shared_cell
from .cell import Cell, PixelCell
from .checks import not_periodic
from .pixels import PixelGrid, check_size


def from_labels(
    labels: Any,
    *,
    pixel_size: float | Sequence[float] = 1.0,
    edges: str = "mirror",
    meshing: str = "pixels",
    mesh_size: float | None = None,
    corners: str = "seal",
    defer_mesh: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Cell:
    """Make a cell whose tags are the values of an array. Call it on every rank, with the same array.

    Args:
        labels: (rows, columns) or (slices, rows, columns). x runs along the columns, y up the rows
            (row 0 is the top) and z along the slices. Each rank looks only at its own slices, so a large volume may
            be a `numpy.memmap`.
        pixel_size: One length, or one for each of x, y and z.
        edges: "mirror" suits any picture; "wrap" only a periodic one. "open" gives the full tensor of any picture.
        meshing: "pixels", or "contours" for a 2D picture of two values.
        mesh_size: The element size, in the unit of `pixel_size`. Pixels are subdivided to reach it.
        corners: "seal" parts pixels of a much better conductor that touch only at a corner; "join" does not.
        defer_mesh: On several ranks too, build the pixel mesh only when it is needed, which with a scalar D is only for
            fields. All ranks must then ask for `mesh` together the first time.
        comm: The ranks that share the cell.

    Returns:
        A `Cell`, in the length unit of `pixel_size`.

    Raises:
        InputError: If `labels` is no 2D or 3D array of finite numbers, or an option does not suit it.

    Example:
        >>> cell = fd.cells.from_labels([[0, 0, 1, 1]] * 2, pixel_size=0.5)
        >>> print(cell.size)
        [2. 1.]
    """
    labels = labels if isinstance(labels, Labels) else _own_labels(np.asarray(labels), comm)
    spacing = checked_spacing(pixel_size, labels.regions.ndim)
    seal = one_of("corners", corners, ("seal", "join")) == "seal"
    wraps = one_of("edges", edges, ("mirror", "wrap", "open")) == "wrap"
    if wraps and (axes := open_seams(PictureSlab.of(labels.regions, labels.slabs))):
        warn(not_periodic(axes, "picture"))

    def traced() -> MeshArrays:
        from .contours import contour_arrays

        return contour_arrays(labels, spacing, None if mesh_size is None else positive("mesh_size", mesh_size))

    if one_of("meshing", meshing, ("pixels", "contours")) == "pixels":
        # Pixels are cut into equal parts, never joined.
        parts = 1 if mesh_size is None else math.ceil(min(spacing.max() / positive("mesh_size", mesh_size), 1e6) - 1e-6)
        cell: Cell = PixelCell(PixelGrid(comm, labels, spacing, seal, max(parts, 1)), edges, labels.notes, defer_mesh)
    elif edges == "open":
        raise InputError("`edges='open'` needs `meshing='pixels'`.")
    else:
        cell = shared_cell(comm, traced, edges, picture=True)
    source, placement = cell.mesh_source, labels.placement
    source.length_unit = "pixels" if spacing[0] == 1 else "unit of the pixel size"
    if placement:
        source.turn, source.length_unit = placement.turn(len(spacing)), placement.length_unit or source.length_unit
    return cell


def _own_labels(values: np.ndarray, comm: MPI.Comm) -> Labels:
    """The labels of this rank's slab of a volume, or of all of a flat picture."""
    if values.ndim == 3:
        check_size(comm, values.shape)
    own, slabs = values, WHOLE_PICTURE
    if is_cut(values.shape, comm.size):
        own, slabs = values[slice(*span(comm.rank, comm.size, len(values)))], Slabs(comm)
    is_picture = values.ndim in (2, 3) and values.size and values.dtype.kind in "biuf"
    if not is_picture or (values.dtype.kind == "f" and not slabs.all(np.isfinite(own))):
        raise InputError(f"labels must be a 2D or 3D array of finite numbers, not {values.dtype} {values.shape}.")
    return Labels.of(own, slabs)
