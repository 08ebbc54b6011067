"""Reads the sections of a legacy .vtk file, as text or binary, and checks each against its declared size."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ..errors import InputError

_TYPES = {"char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8", "vtkidtype": "i4"}
_TYPES |= {f"unsigned_{name}": kind.replace("i", "u") for name, kind in _TYPES.items()}
_TYPES |= {"float": "f4", "double": "f8"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\r\n]*)\r?\n?")
# The title is a line of any text, so the header is known by the two keywords that follow it.
_HEADER = re.compile(rb"(?im)^[ \t]*(ASCII|BINARY)\s+DATASET\s+(\w+).*\n?")
_WHOLE_LINE = re.compile(rb"[^\n]*\n?")
_TEXTS = ("string", "utf8_string")


@dataclass(eq=False)
class LegacyFile:
    """`geometry` has the arrays that make the grid, by their keywords. `data` has those at "CELL" and at "POINT"."""

    geometry: dict[str, np.ndarray] = field(default_factory=dict)
    data: dict[str, dict[str, np.ndarray]] = field(default_factory=lambda: {"CELL": {}, "POINT": {}, "": {}})


def dataset_kind(path: Path) -> str:
    """What a legacy file says that it holds, such as "STRUCTURED_POINTS". It is "" if that cannot be read."""
    try:
        with path.open("rb") as file:
            found = _HEADER.search(file.read(2000))
    except OSError:
        return ""
    return found[2].decode().upper() if found else ""


class _Reader:
    def __init__(self, data: bytes) -> None:
        if not (header := _HEADER.search(data[:2000])):
            raise InputError("Its header names no DATASET after ASCII or BINARY. Save it as .vtu or .vti.")
        self._data, self._at, self.is_binary = data, header.end(), header[1].upper() == b"BINARY"
        self._components = 1  # of the latest array

    def _line(self) -> bytes:
        found = _WHOLE_LINE.match(self._data, self._at)
        assert found
        self._at = found.end()
        return found[0].strip()

    def _skip_metadata(self) -> None:
        """They end at a blank line. A component without a name has one too, so the names are counted."""
        while line := self._line():
            for _ in range(self._components if line.upper() == b"COMPONENT_NAMES" else 0):
                self._line()

    def skip_texts(self, count: int) -> None:
        """Pass over an array of strings: a line each, or in a binary file each after its length."""
        for _ in range(count):
            if not self.is_binary:
                self._line()
                continue
            # The first two bits say how many bytes the length takes.
            width = 8 >> (self._data[self._at] >> 6)
            length = int.from_bytes(self._data[self._at : self._at + width]) % 2 ** (8 * width - 2)
            self._at += width + length

    def words(self) -> list[str]:
        """The words of the next line that has any. Metadata are passed over."""
        found = _LINE.match(self._data, self._at)
        assert found
        self._at, words = found.end(), found[1].decode(errors="replace").split()
        if words == ["METADATA"]:
            self._skip_metadata()
            return self.words()
        return words

    def comes(self, keyword: bytes) -> bool:
        """Whether the next line begins so."""
        return self._data[self._at : self._at + 100].lstrip().upper().startswith(keyword)

    def array(self, kind: str, *shape: str | int) -> np.ndarray:
        """Read the next array of the file, whose values have VTK's type `kind`."""
        name, sizes = kind.lower(), [int(length) for length in shape]
        self._components = math.prod(sizes[1:])
        if name not in _TYPES and not re.fullmatch(r"vtktype(u?int|float)\d+", name):
            raise InputError(f"It has an array of the type {kind}, which is not supported. Save it as .vtu or .vti.")
        dtype, count = np.dtype(_TYPES.get(name) or name.removeprefix("vtktype")), math.prod(sizes)
        if self.is_binary:
            available = (len(self._data) - self._at) // dtype.itemsize
            values = np.frombuffer(self._data, dtype.newbyteorder(">"), min(count, available), self._at)
            self._at += values.nbytes
        else:
            parts = self._data[self._at :].split(None, count)
            self._at = len(self._data) - sum(map(len, parts[count:]))
            values = np.array(parts[:count], float)
        if len(values) < count:
            raise InputError(f"It is cut off: an array has {len(values)} of its {count} values. Export it again.")
        return values.astype(dtype).reshape(sizes)


def read_legacy(path: Path) -> LegacyFile:
    """A file of structured points or of an unstructured grid. Its data arrays are (rows, components)."""
    reader, found, place, rows = _Reader(path.read_bytes()), LegacyFile(), "", 0
    colour_type = "unsigned_char" if reader.is_binary else "float"
    while words := reader.words():
        key, given = words[0].upper(), words[1:]
        if key == "DIMENSIONS":
            found.geometry["EXTENT"] = np.ravel([(0, int(count) - 1) for count in given])
        elif key in ("EXTENT", "SPACING", "ASPECT_RATIO", "ORIGIN", "DIRECTION"):
            found.geometry[key.replace("ASPECT_RATIO", "SPACING")] = np.array(given, float)
        elif key == "POINTS":
            found.geometry[key] = reader.array(given[1], given[0], 3)
        elif key == "CELLS" and reader.comes(b"OFFSETS"):
            for name, count in zip(("OFFSETS", "CONNECTIVITY"), given):
                found.geometry[name] = reader.array(reader.words()[1], count)
        elif key in ("CELLS", "CELL_TYPES"):
            found.geometry[key] = reader.array("int", given[-1])
        elif key in ("CELL_DATA", "POINT_DATA"):
            place, rows = key.removesuffix("_DATA"), int(given[0])
        elif key == "SCALARS":
            if reader.comes(b"LOOKUP_TABLE"):
                reader.words()
            found.data[place][unquote(given[0])] = reader.array(given[1], rows, [*given, "1"][2])
        elif key == "COLOR_SCALARS":
            colours = reader.array(colour_type, rows, given[1])
            found.data[place][unquote(given[0])] = colours if reader.is_binary else np.rint(255 * colours).astype("u1")
        elif key == "FIELD":
            for _ in range(int(given[1])):
                name, *layout = reader.words()
                if layout and layout[2].lower() in _TEXTS:
                    reader.skip_texts(int(layout[0]) * int(layout[1]))
                elif name != "NULL_ARRAY":
                    found.data[place][unquote(name)] = reader.array(layout[2], layout[1], layout[0])
        elif key == "PEDIGREE_IDS" and given[-1].lower() in _TEXTS:
            reader.skip_texts(rows)
        elif key == "LOOKUP_TABLE":
            reader.array(colour_type, given[1], 4)
        elif key in (*_COMPONENTS, "TEXTURE_COORDINATES"):
            reader.array(given[-1], rows, _COMPONENTS.get(key) or given[1])
        else:
            raise InputError(f"It has a section {words[0][:30]!r}, which is not supported. Save it as .vtu or .vti.")
    return found
