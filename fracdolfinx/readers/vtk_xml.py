"""Decodes the arrays of VTK's XML files: as text, as base64 or appended raw, compressed or not."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError

_CUT = "It is cut off or damaged: {}. Copy or export it again."


class XmlFile:
    """A .vti, .vtu or .pvtu file, whose `root` holds all but the appended data."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        self._appended, self._is_raw = b"", False
        if found := re.search(rb"(<AppendedData[^>]*>)\s*_", data):
            if b"</VTKFile>" not in data[-200:]:
                raise InputError(_CUT.format("its closing tag is missing"))
            self._appended, self._is_raw = data[found.end() : data.rindex(b"</AppendedData>")], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data.lstrip())
        self._order: Literal["<", ">"] = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(self.root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        self._compressor = self.root.get("compressor", "")

    def numeric(self, parent: ElementTree.Element | None) -> dict[str, ElementTree.Element]:
        """The arrays of numbers in a part such as CellData, by their names."""
        found = [] if parent is None else parent.findall("DataArray")
        return {item.get("Name", ""): item for item in found if re.fullmatch(r"(U?Int|Float)\d+", item.get("type", ""))}

    def values(self, item: ElementTree.Element, rows: int) -> np.ndarray:
        """An array that the file declares to have so many `rows`, as (rows, components)."""
        dtype, kind = np.dtype(item.attrib["type"].lower()), item.get("format", "ascii")
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if kind == "ascii":
            values = np.array(text.split(), float if dtype.kind == "f" else np.int64).astype(dtype)
        else:
            data = memoryview(self._appended)[int(item.attrib["offset"]) :] if kind == "appended" else None
            is_raw = kind == "appended" and self._is_raw
            block = self._block(memoryview("".join(text.split()).encode()) if data is None else data, is_raw)
            values = np.frombuffer(block, dtype.newbyteorder(self._order)).astype(dtype)
        components = int(item.get("NumberOfComponents") or 1)
        if values.size != rows * components:
            raise InputError(_CUT.format(f"{item.get('Name')!r} has {values.size} values, not {rows * components}"))
        return values.reshape(rows, components)

    def _block(self, data: memoryview, is_raw: bool) -> bytes:
        """A header of sizes, and then the bytes. In base64 the header may be encoded on its own."""

        def first(source: memoryview, count: int) -> bytes:
            return bytes(source[:count]) if is_raw else base64.b64decode(source[: -(-count // 3) * 4])[:count]

        size = self._count.itemsize
        length = size * (3 + int(np.frombuffer(first(data, size), self._count)[0])) if self._compressor else size
        header = np.frombuffer(first(data, length), self._count).astype(int)
        sizes, encoded = header[3:] if self._compressor else header, -(-length // 3) * 4
        if not is_raw and (length % 3 == 0 or data[encoded - 1 : encoded] == b"="):
            body = first(data[encoded:], sizes.sum())
        else:
            body = first(data, length + sizes.sum())[length:]
        if not self._compressor:
            return body
        blocks = zip(np.cumsum(sizes), sizes)
        return b"".join(self._inflated(body[end - count : end], header[1]) for end, count in blocks)

    def _inflated(self, block: bytes, most: int) -> bytes:
        if "LZ4" in self._compressor:
            import imagecodecs

            return bytes(imagecodecs.lz4_decode(block, out=int(most)))
        return lzma.decompress(block) if "LZMA" in self._compressor else zlib.decompress(block)
