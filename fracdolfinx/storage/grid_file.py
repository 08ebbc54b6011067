"""fields.vti: values on a grid of pixels and their corners, in VTK's XML format for images.

The place of every value in the file is known beforehand, so each rank writes its own slab of each array. Rank 0 writes
for any rank that cannot see the file, one slab at a time.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from .._partition import first_index
from ..backend.files import draft_beside, publish, writing
from ..backend.parallel import here_or_on_root, on_root

_TYPES = {"<i4": "Int32", "<f4": "Float32"}
_BYTES, _COUNT_BYTES = 4, 8  # of a value, and of the length before each array


@contextlib.contextmanager
def grid_file(
    comm: MPI.Comm, path: Path, corner: np.ndarray, steps: np.ndarray, shape: Sequence[int], names: Sequence[str]
) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Gives the function that writes this rank's values of "phase", or of one of the fields `names`. Collective.

    `shape` counts the pixels as (z, y, x), from the point `corner`. `steps` has a pixel's sides as rows (3, 3). The
    phases are on the pixels and the fields on their corners. The file replaces `path` only if the block ends without an
    error.
    """
    corners = math.prod(count + 1 for count in shape)
    lengths = {"phase": _BYTES * math.prod(shape)} | dict.fromkeys(names, _BYTES * corners)
    offsets = dict(zip(lengths, np.cumsum([0, *(_COUNT_BYTES + length for length in lengths.values())]).tolist()))
    header = _header(corner, steps, shape, offsets).encode()

    def begin() -> Path:
        with writing(path), (draft := draft_beside(path)).open("wb") as file:
            file.write(header)
            for length in lengths.values():
                file.write(length.to_bytes(_COUNT_BYTES, "little"))
                file.seek(length, os.SEEK_CUR)
            file.write(b"\n</AppendedData></VTKFile>\n")
        return draft.absolute()

    def put(place: int, values: np.ndarray) -> None:
        with writing(path), draft.open("rb+") as file:
            file.seek(place)
            file.write(values.data)
            file.flush()
            os.fsync(file.fileno())

    def write(name: str, values: np.ndarray) -> None:
        values = np.ascontiguousarray(values, _type_of(name)).ravel()
        place = len(header) + offsets[name] + _COUNT_BYTES + _BYTES * first_index(comm, len(values))
        here_or_on_root(comm, lambda part: put(*part), (place, values), is_able=os.access(draft, os.W_OK))

    draft = on_root(comm, begin)
    try:
        yield write
        on_root(comm, writing(path)(lambda: publish({draft: path})))
    finally:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)


def _type_of(name: str) -> str:
    return "<i4" if name == "phase" else "<f4"


def _header(corner: np.ndarray, steps: np.ndarray, shape: Sequence[int], offsets: dict[str, int]) -> str:
    extent = " ".join(f"0 {count}" for count in [*shape[::-1], 0][:3])
    lengths = np.linalg.norm(steps, axis=1)
    geometry = (corner, lengths, steps.T / lengths)
    origin, sides, axes = (" ".join(map(repr, (x + 0.0).ravel().tolist())) for x in geometry)
    entries = [
        f'<DataArray type="{_TYPES[_type_of(name)]}" Name="{name}" format="appended" offset="{offset}"/>'
        for name, offset in offsets.items()
    ]
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{sides}" Direction="{axes}">',
        f'<Piece Extent="{extent}">',
        f"<CellData>{entries[0]}</CellData>",
        "<PointData>",
        *entries[1:],
        "</PointData></Piece></ImageData>",
        '<AppendedData encoding="raw">_',
    ]
    return "\n".join(lines)
