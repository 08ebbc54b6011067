"""NRRD files, through pynrrd."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import located
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, metres_in

_NOT_ASCII = re.compile(rb"\xc2\xb5|\xce\xbc|\xb5|(\xc3\x85|\xe2\x84\xab|\xc5)")  # the signs for micro, or the angstrom


@contextlib.contextmanager
def open_nrrd(path: Path, request: Request) -> Iterator[Source]:
    """An NRRD file, whose first axis is x."""
    import nrrd

    with path.open("rb") as file:
        # The reader drops what is not ASCII, which would turn micrometres into metres.
        lines = (_NOT_ASCII.sub(lambda found: b"A" if found[1] else b"u", line) for line in file)
        header, offset = nrrd.read_header(lines), file.tell()
    shape, count = tuple(int(length) for length in header["sizes"][::-1]), len(header["sizes"])
    spacings = header.get("spacings", np.ones(count))
    directions = header.get("space directions", np.diag(spacings))
    lengths = np.linalg.norm(directions, axis=1)
    kinds = header.get("kinds") or ["space" if np.isfinite(n) or np.isnan(spacings).all() else "list" for n in lengths]
    kinds = [str(kind).lower() for kind in kinds]
    space = [k for k, kind in enumerate(kinds) if kind in ("domain", "space", "???", "none")][:3]
    steps = directions[space] if "space directions" in header else np.diag(np.asarray(spacings)[space])
    steps = steps[:, :3] if np.isfinite(steps).all() else np.diag(np.nan_to_num(lengths[space]))
    first = np.nan_to_num(header.get("space origin", np.zeros(3)))[:3]
    names, coordinates = located(first, steps) if len(space) > 1 else ("XYZ", None)
    letters = ["S" if re.search("rgb|3-color", kind) else "T" if kind == "time" else "C" for kind in kinds]
    for k, name in zip(space, names):
        letters[k] = name
    is_stated = "space directions" in header or "spacings" in header
    spacing = {name: float(lengths[k]) for k, name in zip(space, names) if is_stated and np.isfinite(lengths[k])}
    named = {metres_in(unit) for unit in header.get("space units", header.get("units", [])) if unit}
    if len(named) > 1:
        raise InputError("Its axes have different units. Save it with one.")

    dtype = _raw_nrrd_type(header)

    def read(window: Window) -> np.ndarray:
        if dtype is None:
            return nrrd.read(str(path), index_order="C")[0][window]
        return np.memmap(path, dtype, "r", offset, shape)[window]

    facts = Facts(spacing=spacing, metres=named.pop() if named else None, coordinates=coordinates)
    yield Source(shape, "".join(letters[::-1]), read, dtype is not None, facts)


def _raw_nrrd_type(header: dict) -> np.dtype | None:
    """The type of values that lie uncompressed right after the header, so that a part can be read. Else None."""
    names = {"unsigned char": "u1", "uchar": "u1", "unsigned short": "u2", "ushort": "u2", "short": "i2", "float": "f4"}
    name = names.get(header["type"], header["type"])
    if header["encoding"] != "raw" or any(re.search("skip|data ?file", key) for key in header):
        return None
    is_known = re.fullmatch(r"u?int\d+|[uif]\d|double", name)
    return np.dtype(name).newbyteorder(">" if header.get("endian") == "big" else "<") if is_known else None
