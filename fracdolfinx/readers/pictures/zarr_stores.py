"""OME-Zarr and plain Zarr arrays, through zarr."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import along_axes
from ...pictures.source import Facts, Request, Source, chosen, from_extra, metres_in
from .arrays import ARRAY, bare, is_picture

_MARKS = ("zarr.json", ".zgroup", ".zarray", ".zattrs")
# In other formats, an inch is often no more than the default of a printer.
_OTHER_UNITS = {"inch": 0.0254, "foot": 0.3048, "yard": 0.9144, "mile": 1609.344, "parsec": 3.0856775814913673e16}


def is_zarr(folder: Path) -> bool:
    """Whether a folder is a group or an array of Zarr."""
    return any((folder / name).is_file() for name in _MARKS)


@contextlib.contextmanager
def open_zarr(path: Path, request: Request) -> Iterator[Source]:
    """One array: by default the finest level of the only image. Its axes are in a group above it."""
    with from_extra("Zarr"):
        import zarr

    def opened(folder: Path) -> Any:
        return zarr.open(folder, mode="r")

    root = opened(path)
    if isinstance(root, zarr.Group):
        names = [name for name, item in root.members(None) if isinstance(item, zarr.Array) and is_picture(item.shape)]
        groups = [("", root), *((f"{n}/", item) for n, item in root.members(None) if isinstance(item, zarr.Group))]
        finest = {name: name + image["datasets"][0]["path"] for name, group in groups if (image := _image(group))}
        # An image keeps its segmentations in a group of their own, which is only read when it is named.
        usual = [level for name, level in finest.items() if "labels" not in name.split("/")] or [*finest.values()]
        wanted = finest.get(f"{str(request.dataset).strip('/')}/", request.dataset)
        names = usual if usual and request.dataset is None else sorted(names)
        path = path / names[chosen(names, wanted, ARRAY)]
    array, path = opened(path), Path(os.path.abspath(path))
    images = [(folder, image) for folder in path.parents if is_zarr(folder) and (image := _image(opened(folder)))]
    levels = [(image, item) for folder, image in images for item in image["datasets"] if folder / item["path"] == path]
    if not levels:
        yield bare(array.shape, array.__getitem__, True)
        return
    image, level = levels[0]
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx")]
    letters = "".join(axis["name"].upper() if axis["name"].upper() in ("X", "Y", "Z", "T") else "C" for axis in axes)
    steps = [*level.get("coordinateTransformations", []), *image.get("coordinateTransformations", [])]
    yield Source(array.shape, letters, array.__getitem__, True, _facts(letters, axes, steps))


def _image(group: Any) -> dict | None:
    """The description of the levels of a group's image, if it has one."""
    levels = group.attrs.get("ome", group.attrs).get("multiscales")
    return levels[0] if levels else None


def _facts(letters: str, axes: list[dict], transformations: list[dict]) -> Facts:
    scales, shifts = np.ones(len(axes)), np.zeros(len(axes))
    for item in transformations:
        if item["type"] not in ("identity", "scale", "translation"):
            raise InputError(f"Its coordinates have a transformation of the type {item['type']}. Resample it without.")
        scales, shifts = scales * item.get("scale", 1), shifts * item.get("scale", 1) + item.get("translation", 0)
    space = [letters.index(name) for name in "XYZ" if name in letters]
    units = [_OTHER_UNITS.get(name) or metres_in(name) for name in (axes[k].get("unit", "") for k in space)]
    factors = np.array([unit / units[0] if unit and units[0] else 1.0 for unit in units])
    coordinates = along_axes(shifts[space] * factors, scales[space] * factors)
    return Facts(coordinates=coordinates, spacing=coordinates.spacing, metres=units[0] if all(units) else None)
