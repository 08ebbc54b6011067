"""NIfTI through nibabel, and MRC through mrcfile."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import along_axes, located
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, facts_in, from_extra, metres_in

_ANGSTROM = 1e-10
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152


@contextlib.contextmanager
def open_nifti(path: Path, request: Request) -> Iterator[Source]:
    """A NIfTI file, or a pair of .hdr and .img, in the coordinates of its affine matrix."""
    with from_extra("NIfTI"):
        import nibabel

    image = nibabel.load(path)
    if not hasattr(image, "affine"):
        raise InputError("It is a CIFTI file, which holds a table and no volume. Save the volume as plain NIfTI.")
    header, count = image.header, len(image.shape)
    # For a file without coordinates, nibabel would mirror x, as radiologists do.
    is_placed = header.get("sform_code", 0) or header.get("qform_code", 0)
    affine = image.affine if is_placed else np.diag([*header.get_zooms(), 1, 1, 1][:4]) * [1, 1, 1, 0]
    letters, coordinates = located(affine[:3, 3], affine[:3, :3].T[: max(count, 2)])
    metres = metres_in(header.get_xyzt_units()[0]) if "xyzt_units" in header else None

    def read(window: Window) -> np.ndarray:
        return np.asarray(image.dataobj[window[::-1]]).T

    yield Source(image.shape[::-1], (letters + "TCCC")[:count][::-1], read, True, facts_in(coordinates, metres))


@contextlib.contextmanager
def open_mrc(path: Path, request: Request) -> Iterator[Source]:
    """An MRC file, whose header says which coordinate runs along its columns, rows and sections."""
    with from_extra("MRC"):
        import mrcfile

    is_packed = path.suffix.lower() in (".gz", ".bz2")
    # Many programs leave out a mark that the standard asks for, so only missing values count as a fault.
    with warnings.catch_warnings(action="ignore"):
        file = (mrcfile.open if is_packed else mrcfile.mmap)(path, permissive=True)
    with file:
        header, values = file.header, file.data
        if values is None:
            raise InputError("Its header does not describe its values, so it may be cut off. Copy or export it again.")
        if values.dtype == np.int8 and _has_unsigned_bytes(header):
            values = values.view(np.uint8)
        order = [int(header[name]) - 1 for name in ("mapc", "mapr", "maps")]
        order = order if sorted(order) == [0, 1, 2] and values.ndim > 2 else [0, 1, 2]
        with np.errstate(all="ignore"):
            sizes = np.nan_to_num(file.voxel_size.item(), posinf=0)
        starts = np.array([int(header[f"n{axis}start"]) for axis in "xyz"])[np.argsort(order)]
        coordinates = along_axes(np.array(header.origin.item()) + starts * sizes, sizes)
        spacing = {axis: float(size) for axis, size in zip("XYZ", sizes) if size > 0}
        axes = ("T" + "".join("XYZ"[k] for k in order[::-1]))[-values.ndim :]
        facts = Facts(coordinates=coordinates, spacing=spacing, metres=_ANGSTROM)
        yield Source(values.shape, axes, lambda window: np.array(values[window]), not is_packed, facts)


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed. IMOD has a flag for that, and other programs show it only by their range."""
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["nx"], 2, _IMOD_OFFSET)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(header.dmin >= 0 and header.dmax > np.iinfo(np.int8).max)
