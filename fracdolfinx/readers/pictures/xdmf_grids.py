"""XDMF files that describe a uniform grid of voxels, and not a mesh."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, parse

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import along_axes, even_step
from ...pictures.slabs import Window
from ...pictures.source import Request, Source, facts_in
from .voxel_files import chosen_array

_KINDS = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i", "uint": "u", "float": "f"}


def _grid(path: Path) -> Element | None:
    """The first grid whose topology is rectangular."""
    for grid in parse(path).getroot().iter("Grid"):
        topology = grid.find("Topology")
        if topology is not None and re.fullmatch(r"[23]d(co)?rectmesh", _kind(topology, "TopologyType")):
            return grid
    return None


def _kind(element: Element, name: str) -> str:
    return (element.get(name) or element.get("Type") or "").lower()


def is_xdmf_grid(path: Path) -> bool:
    """Whether an XDMF file holds voxels. One that cannot be read does not."""
    try:
        return _grid(path) is not None
    except (OSError, ParseError):
        return False


@contextlib.contextmanager
def open_xdmf_grid(path: Path, request: Request) -> Iterator[Source]:
    """One attribute of the first such grid. XDMF lists lengths, origins and spacings with z first."""
    grid = _grid(path)
    assert grid is not None
    topology, geometry = grid.findall("Topology")[0], grid.findall("Geometry")[0]
    if any(item.get("CollectionType") == "Spatial" and len(item) > 1 for item in parse(path).getroot().iter("Grid")):
        raise InputError("It has several grids side by side. Save it as one.")
    nodes = np.array((topology.get("Dimensions") or topology.attrib["NumberOfElements"]).split(), int)
    by_place: dict[bool, dict[str, Element]] = {False: {}, True: {}}
    for item in grid.findall("Attribute"):
        if item.get("Center", "Node") in ("Node", "Cell"):
            by_place[item.get("Center", "Node") == "Node"][item.get("Name", "")] = item
    name, at_points, notes = chosen_array(list(by_place[False]), list(by_place[True]), request)
    with contextlib.ExitStack() as stack:
        lists = [np.ravel(_values(item, path, stack)[()]).astype(float) for item in geometry.findall("DataItem")]
        if _kind(geometry, "GeometryType").startswith("origin"):
            corner, spacing = (values[::-1][: len(nodes)] for values in lists)
        else:
            corner = np.array([values[0] for values in lists])
            spacing = np.array([even_step(values, "coordinates") for values in lists])
        values = _values(by_place[at_points][name].findall("DataItem")[0], path, stack)
        shape = tuple(np.maximum(nodes - (not at_points), 1).tolist())
        if values.size % math.prod(shape):
            raise InputError(f"It has {values.size} values for {math.prod(shape)} voxels. Export it again.")
        components, is_partial = values.size // math.prod(shape), values.shape == shape

        def read(window: Window) -> np.ndarray:
            return values[window[:-1]][..., None] if is_partial else np.reshape(values, (*shape, components))[window]

        coordinates = along_axes(corner + spacing / 2 * (not at_points), spacing)
        yield Source(
            (*shape, components), "ZYX"[-len(shape) :] + "C", read, is_partial, facts_in(coordinates, notes=notes)
        )


def _values(item: Element, path: Path, stack: contextlib.ExitStack) -> Any:
    """The array of a data item. An HDF5 file stays open until the `stack` closes."""
    import h5py

    kind, text = item.get("Format", "XML"), (item.text or "").strip()
    if item.get("ItemType", "Uniform") != "Uniform" or "Reference" in item.attrib:
        raise InputError("Its data are computed from other items, which is not supported. Save it as .vti.")
    if kind == "XML":
        return np.array(text.split(), float)
    name, _, dataset = text.rpartition(":") if kind == "HDF" else (text, "", "")
    if not (path.parent / name).is_file():
        raise InputError(f"Its data file {name} is missing. Keep it beside the .xdmf file.")
    if kind == "HDF":
        return stack.enter_context(h5py.File(path.parent / name, "r"))[dataset]
    letter = _KINDS[(item.get("NumberType") or item.get("DataType") or "float").lower()]
    dtype = (">" if item.get("Endian") == "Big" else "<") + (
        letter if letter[1:] else letter + item.get("Precision", "4")
    )
    shape = tuple(int(length) for length in item.attrib["Dimensions"].split())
    return np.memmap(path.parent / name, dtype, "r", int(item.get("Seek", 0)), shape)
