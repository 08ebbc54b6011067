"""fields.vti: values on a grid of pixels and their corners, in VTK's XML format for images."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..backend.files import whole

_TYPES = {"float32": "Float32", "int32": "Int32"}


def save_grid(path: Path, spacing: np.ndarray, phases: np.ndarray, fields: Mapping[str, np.ndarray]) -> None:
    """Write `phases` (z, y, x) for each pixel, and flat `fields` for each corner. `spacing` is (x, y[, z])."""
    extent = " ".join(f"0 {count}" for count in [*phases.shape[::-1], 0][:3])
    arrays = {"phase": phases.astype("<i4")} | {name: np.asarray(values, "<f4") for name, values in fields.items()}
    entries, offset = [], 0
    for name, values in arrays.items():
        entries.append(
            f'<DataArray type="{_TYPES[values.dtype.name]}" Name="{name}" format="appended" offset="{offset}"/>'
        )
        offset += 8 + values.nbytes
    sides = " ".join(repr(float(side)) for side in [*spacing, spacing[0]][:3])
    header = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{sides}"><Piece Extent="{extent}">',
        f"<CellData>{entries[0]}</CellData>",
        "<PointData>",
        *entries[1:],
        "</PointData></Piece></ImageData>",
        '<AppendedData encoding="raw">_',
    ]
    with whole(path) as draft, draft.open("wb") as file:
        file.write("\n".join(header).encode())
        for values in arrays.values():
            file.write(values.nbytes.to_bytes(8, "little"))
            file.write(np.ascontiguousarray(values).data)
        file.write(b"\n</AppendedData></VTKFile>\n")
