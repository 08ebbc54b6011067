"""Reads an Exodus file, whose blocks of elements are its materials."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..pictures.netcdf import require_whole

_SHAPES = {
    "TRI": "triangle",
    "QUA": "quad",
    "SHE": "quad",
    "TET": "tetra",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}
_POINTS_AND_LINES = re.compile("SPH|CIR|BEA|BAR|TRU|EDG|SHELL2$")


def read_exodus(path: Path) -> Any:
    """A meshio Mesh. Its array "block" has the file's own numbers, and `cell_tags` their names."""
    import meshio
    import netCDF4

    require_whole(path)
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        stored = file.variables

        def texts(name: str) -> list[str]:
            rows = stored[name][:] if name in stored else []
            return [row if isinstance(row, str) else row.tobytes().partition(b"\0")[0].decode().strip() for row in rows]

        by_axis = [name for name in ("coordx", "coordy", "coordz") if name in stored]
        coordinates = stored["coord"][:] if "coord" in stored else [stored[name][:] for name in by_axis]
        count = max((int(name[7:]) for name in stored if re.fullmatch(r"connect\d+", name)), default=0)
        numbers = stored["eb_prop1"][:].tolist() if "eb_prop1" in stored else []
        if not (len(set(numbers)) == len(numbers) >= count and min(numbers, default=0) >= 0):
            numbers = list(range(1, count + 1))
        blocks, places = [], []
        for k in (k for k in range(1, count + 1) if f"connect{k}" in stored):
            kind, nodes = stored[f"connect{k}"].elem_type.upper(), stored[f"connect{k}"][:].astype(int) - 1
            if _POINTS_AND_LINES.match(kind):
                continue
            if kind[:3] not in _SHAPES:
                raise InputError(f"It holds {kind} elements, which are not supported. Mesh it with simplices.")
            blocks.append(("triangle" if nodes.shape[1] == 3 else _SHAPES[kind[:3]], nodes))
            places.append(k)
        arrays = {"block": [np.full(len(nodes), numbers[k - 1]) for k, (_, nodes) in zip(places, blocks)]}
        for number, name in enumerate(texts("name_elem_var"), 1):
            if all(len(stored.get(f"vals_elem_var{number}eb{k}", ())) for k in places):
                arrays[name] = [stored[f"vals_elem_var{number}eb{k}"][0] for k in places]
        mesh = meshio.Mesh(np.transpose(coordinates), blocks, cell_data=arrays)
        mesh.cell_tags = {number: [name] for number, name in zip(numbers, texts("eb_names")) if name}
    return mesh
