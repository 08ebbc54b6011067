"""Volumes with a stated spacing: VTK's image data and structured points, and MetaImage."""

import contextlib
import math
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .slabs import Window
from .source import Facts, Request, Source, axis_letters, chosen
from .tags import tag_arrays
from .vtk_legacy import read_legacy
from .vtk_xml import XmlFile

_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": kind.replace("i", "u") for name, kind in _META_TYPES.items()} | {
    "FLOAT": "f4",
    "DOUBLE": "f8",
}
_ROWS_NOTE = "Its first row is taken as the top. So y runs against the file's, which changes the sign of xy and yz."
_POINTS_NOTE = "Its values are at points, and each was taken as the centre of a voxel."


def _source(
    counts: Any,
    components: int,
    read: Callable[[], np.ndarray],
    sizes: Any,
    letters: str,
    notes: list[str],
) -> Source:
    """`counts`, `sizes` and `letters` are by the file's axes, of which the first runs fastest."""
    shape, axes = (*map(int, counts[::-1]), components), letters[::-1] + ("S" if components in (3, 4) else "C")

    def part(window: Window) -> np.ndarray:
        return read().reshape(shape)[window]

    return Source(shape, axes, part, facts=Facts(spacing=dict(zip(letters, map(abs, sizes))), notes=notes))


def _chosen_array(cell_names: list[str], point_names: list[str], request: Request) -> tuple[str, bool, list[str]]:
    """The name of the array to take, whether it is at points, and the notes on that."""
    names = [*cell_names, *point_names]
    wanted = names if request.dataset is not None else tag_arrays(cell_names or point_names)
    name = wanted[chosen(wanted, request.dataset, "array")]
    notes = [f"The array {name!r} was read; `dataset` chooses another."] * (len(names) > 1)
    return name, name not in cell_names, notes + [_POINTS_NOTE] * (name not in cell_names)


@contextlib.contextmanager
def open_vti(path: Path, request: Request) -> Iterator[Source]:
    """One array of VTK's image data, from all its pieces."""
    file = XmlFile(path)
    if (image := file.root.find("ImageData")) is None or not (pieces := image.findall("Piece")):
        raise InputError("It holds no image data. Name a mesh .vtu.")
    cell_names, point_names = (list(file.numeric(pieces[0].find(key))) for key in ("CellData", "PointData"))
    name, at_points, notes = _chosen_array(cell_names, point_names, request)
    # Our own file of fields has its picture with y up.
    is_ours = "classical_x" in point_names
    items = [file.numeric(piece.find("PointData" if at_points else "CellData"))[name] for piece in pieces]

    def box(text: str) -> tuple[np.ndarray, np.ndarray]:
        first, last = np.array(text.split(), int).reshape(3, 2).T
        return first, np.maximum(last - first + at_points, 1)

    origin, counts = box(image.attrib["WholeExtent"])

    def read() -> np.ndarray:
        boxes = [box(piece.attrib["Extent"]) for piece in pieces]
        parts = [file.values(item, math.prod(own)).reshape(*own[::-1], -1) for item, (_, own) in zip(items, boxes)]
        whole = np.empty((*counts[::-1], parts[0].shape[-1]), parts[0].dtype)
        is_filled = np.zeros(counts[::-1], bool)
        for (first, own), part in zip(boxes, parts):
            window = tuple(map(slice, first - origin, first - origin + own))[::-1]
            whole[window], is_filled[window] = part, True
        if not is_filled.all():
            raise InputError("Its pieces do not fill its whole extent. Save it as one piece.")
        return whole[:, ::-1] if is_ours else whole

    sizes = np.array(image.get("Spacing", "1 1 1").split(), float)
    letters = axis_letters(np.array(image.get("Direction", "1 0 0 0 1 0 0 0 1").split(), float).reshape(3, 3).T)
    components = int(items[0].get("NumberOfComponents") or 1)
    yield _source(counts, components, read, sizes, letters, notes + [_ROWS_NOTE] * (not is_ours))


@contextlib.contextmanager
def open_structured_points(path: Path, request: Request) -> Iterator[Source]:
    """One array of a legacy VTK file."""
    file = read_legacy(path)
    name, at_points, notes = _chosen_array(list(file.data["CELL"]), list(file.data["POINT"]), request)
    values = file.data["POINT" if at_points else "CELL"][name]
    counts = np.maximum(file.geometry["DIMENSIONS"].astype(int) - (not at_points), 1)
    if len(values) != math.prod(counts):
        raise InputError(f"It has {len(values)} values for {math.prod(counts)} voxels. Export it again.")
    sizes = file.geometry.get("SPACING", np.ones(3))
    yield _source(counts, values.shape[1], lambda: values, sizes, "XYZ", [*notes, _ROWS_NOTE])


@contextlib.contextmanager
def open_metaimage(path: Path, request: Request) -> Iterator[Source]:
    """A .mha file, or a .mhd file with its data beside it."""
    with path.open("rb") as file:
        head = file.read(100_000)
    if not (last := re.search(rb"(?m)^\s*ElementDataFile\s*=.*\n?", head)):
        raise InputError("It is cut off, or no MetaImage: ElementDataFile is missing. Export it again.")
    pairs = (line.partition("=") for line in head[: last.end()].decode("utf-8-sig", "replace").splitlines())
    header = {key.strip(): value.strip() for key, _, value in pairs}
    counts, name = [int(word) for word in header["DimSize"].split()], header["ElementDataFile"]
    holder = path if name.upper() == "LOCAL" else path.parent / name
    if len(counts) not in (2, 3) or not holder.is_file():
        raise InputError(
            f"It needs 2 or 3 dimensions, and its data in the one file {name!r} beside it. Save it as .mha."
        )

    def stated(*keys: str) -> str:
        return next((header[key] for key in keys if key in header), "")

    order = ">" if stated("BinaryDataByteOrderMSB", "ElementByteOrderMSB").lower() == "true" else "<"
    dtype = np.dtype(order + _META_TYPES[header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")])
    components = int(stated("ElementNumberOfChannels") or 1)
    size, skipped = math.prod(counts) * components * dtype.itemsize, int(stated("HeaderSize") or 0)

    def read() -> np.ndarray:
        data = holder.read_bytes()[last.end() if holder == path else 0 :]
        data = data[-size:] if skipped < 0 else data[skipped:]
        if stated("BinaryData").lower() == "false":
            data = np.array(data.split(), float).astype(dtype).tobytes()
        elif stated("CompressedData").lower() == "true":
            data = zlib.decompress(data, zlib.MAX_WBITS | 32)
        if len(data) != size:
            raise InputError(f"Its data have {len(data):,} bytes, but its header declares {size:,}. Export it again.")
        return np.frombuffer(data, dtype)

    sizes = [float(word) for word in stated("ElementSpacing", "ElementSize").split()]
    turn = np.array(stated("TransformMatrix", "Orientation", "Rotation").split(), float)
    letters = axis_letters(turn.reshape(len(counts), -1) if len(turn) else np.eye(len(counts)))
    yield _source(counts, components, read, sizes, letters, [_ROWS_NOTE])
