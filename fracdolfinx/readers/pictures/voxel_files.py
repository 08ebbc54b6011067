"""Volumes with a stated spacing: VTK's image data and structured points, and MetaImage."""

import contextlib
import math
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import located
from ...pictures.slabs import Window
from ...pictures.source import Request, Source, chosen, facts_in
from ...pictures.tags import tag_arrays
from ..vtk_legacy import read_legacy
from ..vtk_xml import XmlFile

_META_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_META_TYPES |= {f"U{name}": kind.replace("i", "u") for name, kind in _META_TYPES.items()}
_META_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
_VTI_GEOMETRY = ("WholeExtent", "Origin", "Spacing", "Direction")
_POINTS_NOTE = "Its values are at points, and each was taken as the centre of a voxel."


def grid_source(
    counts: Any, components: int, read: Callable[[], np.ndarray], first: Any, steps: Any, **facts: Any
) -> Source:
    """`counts` and `steps` are by the file's axes, the fastest first. `first` is the centre of the first voxel."""
    letters, coordinates = located(first, steps)
    shape, axes = (*map(int, counts[::-1]), components), letters[::-1] + ("S" if components in (3, 4) else "C")

    def part(window: Window) -> np.ndarray:
        return read().reshape(shape)[window]

    return Source(shape, axes, part, facts=facts_in(coordinates, **facts))


def _vtk_frame(geometry: Mapping[str, np.ndarray], at_points: bool) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the first voxel and the steps along the axes, from VTK's EXTENT, ORIGIN, SPACING and DIRECTION."""
    lower, upper = geometry["EXTENT"].reshape(3, 2).T
    steps = (geometry.get("DIRECTION", np.eye(3)).reshape(3, 3) * geometry.get("SPACING", 1.0)).T
    return geometry.get("ORIGIN", 0.0) + (lower + 0.5 * (upper > lower) * (not at_points)) @ steps, steps


def chosen_array(cell_names: list[str], point_names: list[str], request: Request) -> tuple[str, bool, list[str]]:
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
    name, at_points, notes = chosen_array(cell_names, point_names, request)
    # A crop counts the rows of our own file of fields from the top, as in the picture that it came from.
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

    texts = {key.upper().removeprefix("WHOLE"): text for key, text in image.items() if key in _VTI_GEOMETRY}
    stated = {key: np.array(text.split(), float) for key, text in texts.items()}
    first, steps = _vtk_frame(stated, at_points)
    if is_ours:
        first, steps = first + (counts[1] - 1) * steps[1], steps * [[1], [-1], [1]]
    components = int(items[0].get("NumberOfComponents") or 1)
    yield grid_source(counts, components, read, first, steps, notes=notes)


@contextlib.contextmanager
def open_structured_points(path: Path, request: Request) -> Iterator[Source]:
    """One array of a legacy VTK file."""
    file = read_legacy(path)
    name, at_points, notes = chosen_array(list(file.data["CELL"]), list(file.data["POINT"]), request)
    values = file.data["POINT" if at_points else "CELL"][name]
    counts = np.maximum(np.diff(file.geometry["EXTENT"])[::2].astype(int) + at_points, 1)
    if len(values) != math.prod(counts):
        raise InputError(f"It has {len(values)} values for {math.prod(counts)} voxels. Export it again.")
    yield grid_source(counts, values.shape[1], lambda: values, *_vtk_frame(file.geometry, at_points), notes=notes)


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

    def is_set(*keys: str) -> bool:
        return stated(*keys)[:1] in ("T", "t", "1")

    order = ">" if is_set("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    dtype = np.dtype(order + _META_TYPES[header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")])
    components = int(stated("ElementNumberOfChannels") or 1)
    size, skipped = math.prod(counts) * components * dtype.itemsize, int(stated("HeaderSize") or 0)

    def read() -> np.ndarray:
        data = holder.read_bytes()[last.end() if holder == path else 0 :]
        data = data[-size:] if skipped < 0 else data[skipped:]
        if stated("BinaryData") and not is_set("BinaryData"):
            data = np.array(data.split(), float).astype(dtype).tobytes()
        elif is_set("CompressedData"):
            data = zlib.decompress(data, zlib.MAX_WBITS | 32)
        if len(data) != size:
            raise InputError(f"Its data have {len(data):,} bytes, but its header declares {size:,}. Export it again.")
        return np.frombuffer(data, dtype)

    def numbers(usual: np.ndarray, *keys: str) -> np.ndarray:
        return np.array(stated(*keys).split()[: usual.size], float).reshape(usual.shape) if stated(*keys) else usual

    sizes = numbers(np.ones((len(counts), 1)), "ElementSpacing", "ElementSize")
    steps = sizes * numbers(np.eye(len(counts)), "TransformMatrix", "Orientation", "Rotation")
    yield grid_source(counts, components, read, numbers(np.zeros(len(counts)), "Offset", "Origin", "Position"), steps)
