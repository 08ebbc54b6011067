"""Uniform lattices of Amira and Avizo: as text, or binary and perhaps packed."""

import contextlib
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import Coordinates, along_axes
from ...pictures.source import Request, Source, chosen, metres_in
from .voxel_files import grid_source

_TYPES = {"byte": "u1", "sbyte": "i1", "short": "i2", "ushort": "u2", "int": "i4", "float": "f4", "double": "f8"}
_FIELD = re.compile(r"Lattice\s*\{\s*(\w+)(?:\[(\d+)\])?\s+(\w+)\s*\}\s*=?\s*@(\d+)(?:\(\s*(\w+)\s*,\s*(\d+)\s*\))?")
_CUT = "It is cut off: some of its values are missing. Copy or export it again."


def bounding_box(text: str) -> np.ndarray | None:
    """The centres of the first and the last voxel along x, y and z, (3, 2), if the text has them."""
    found = re.search(r"BoundingBox((?:\s+[-+0-9.eE]+){6})", text)
    return np.array(found[1].split(), float).reshape(3, 2) if found else None


def within_box(box: np.ndarray, counts: Sequence[int]) -> Coordinates:
    """The coordinates of so many voxels along x, y and z in a `bounding_box`."""
    return along_axes(box[:, 0], np.diff(box).ravel() / np.maximum(np.subtract(counts, 1), 1))


@contextlib.contextmanager
def open_amira(path: Path, request: Request) -> Iterator[Source]:
    """One field of an .am file."""
    data = path.read_bytes()
    if not (start := re.search(rb"(?m)^@\d+[ \t]*\r?\n", data)):
        raise InputError(_CUT)
    try:
        header = data[: start.start()].decode()
    except UnicodeDecodeError:
        header = data[: start.start()].decode("latin-1")
    lattice, kind = re.search(r"define\s+Lattice((?: +\d+){2,3})", header), re.search(r'CoordType\s+"(\w+)"', header)
    if not lattice or (kind and kind[1] != "uniform"):
        raise InputError("It holds a surface, a mesh or an uneven lattice. Resample it on a uniform lattice in Avizo.")
    counts, fields = [*map(int, lattice[1].split()), 1][:3], _FIELD.findall(header)
    wanted = chosen([field[2] for field in fields], request.dataset, "field")
    is_text, order = "ASCII" in header.partition("\n")[0], "<" if "LITTLE-ENDIAN" in header[:100] else ">"
    at, components = start.start(), int(fields[wanted][1] or 1)
    # Binary values may look like the mark of a section, so the sections before are skipped by their lengths.
    for name, width, _, number, _, length in sorted(fields, key=lambda field: int(field[3])):
        dtype, count = np.dtype(order + _TYPES[name]), math.prod(counts) * int(width or 1)
        if not (mark := re.compile(rb"@%d[ \t]*\r?\n" % int(number)).search(data, at)):
            raise InputError(_CUT)
        at = mark.end() + (0 if is_text else int(length or count * dtype.itemsize))
        if number == fields[wanted][3]:
            break

    def read() -> np.ndarray:
        assert mark
        if is_text:
            values = np.array(data[at:].split(None, count)[:count], float).astype(dtype)
        else:
            size = count * dtype.itemsize
            block = _unpacked(data[mark.end() : at], fields[wanted][4], size) if at <= len(data) else b""
            values = np.frombuffer(block, dtype)
        if len(values) != count:
            raise InputError(_CUT)
        return values

    box, unit = bounding_box(header), re.search(r'Coordinates\s+"([^"]*)"', header)
    place = along_axes(np.zeros(3), np.ones(3)) if box is None else within_box(box, counts)
    yield grid_source(counts, components, read, place.first, place.steps, metres=metres_in(unit[1]) if unit else None)


def _unpacked(block: bytes, packing: str, size: int) -> bytes:
    if packing == "HxByteRLE":
        from .run_length_loops import expanded

        return expanded(np.frombuffer(block, np.uint8), size).tobytes()
    if packing not in ("", "HxZip"):
        raise InputError(f"Its values are packed by {packing}, which is not supported. Save it as plain binary.")
    return zlib.decompress(block) if packing else block
