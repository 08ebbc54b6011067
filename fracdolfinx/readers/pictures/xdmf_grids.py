"""XDMF files that describe a uniform grid of voxels, and not a mesh."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, parse

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import Coordinates, along_axes, even_step
from ...pictures.slabs import Window
from ...pictures.source import Request, Source, facts_in
from .voxel_files import chosen_array

_KINDS = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i", "uint": "u", "float": "f"}
_MOST_REFERENCES = 10  # in a chain
_OFF_GRID = 0.01  # of a voxel


def _resolved(root: Element) -> Element:
    """The document, in which each element with a Reference has become a copy of the one that it names."""
    top = Element("top")
    top.append(root)
    for item in [item for item in root.iter() if "Reference" in item.attrib]:
        target: Element | None = item
        for _ in range(_MOST_REFERENCES):
            if target is not None and (address := target.get("Reference")):
                target = top.find("." + ((target.text or "") if address == "XML" else address).strip())
        if target is None or "Reference" in target.attrib:
            raise InputError(f"Its {item.tag} refers to an element that it does not hold. Export it again.")
        item.attrib, item.text, item[:] = dict(target.attrib), target.text, list(target)
    return root


def _grids(element: Element) -> list[Element]:
    """The grids below an element that have a rectangular topology. Of a series in time, those of its first member."""
    if (topology := element.find("Topology")) is not None and element.tag == "Grid" and element.find("Grid") is None:
        return [element] if re.fullmatch(r"[23]d(co)?rectmesh", _kind(topology, "TopologyType")) else []
    members = [grids for item in element if item.tag in ("Domain", "Grid") and (grids := _grids(item))]
    is_series = element.get("CollectionType", "").lower() == "temporal"
    return [grid for grids in members[: 1 if is_series else None] for grid in grids]


def _kind(element: Element, name: str) -> str:
    return (element.get(name) or element.get("Type") or "").lower()


def is_xdmf_grid(path: Path) -> bool:
    """Whether an XDMF file holds voxels. One that cannot be read does not."""
    try:
        return bool(_grids(_resolved(parse(path).getroot())))
    except (OSError, SyntaxError, InputError):
        return False


@contextlib.contextmanager
def open_xdmf_grid(path: Path, request: Request) -> Iterator[Source]:
    """One attribute of the grid, which may come in blocks."""
    with contextlib.ExitStack() as stack:
        blocks = [_block(grid, path, request, stack) for grid in _grids(_resolved(parse(path).getroot()))]
        yield blocks[0] if len(blocks) == 1 else _joined(blocks)


def _block(grid: Element, path: Path, request: Request, stack: contextlib.ExitStack) -> Source:
    """XDMF lists lengths, origins and spacings with z first."""
    topology, geometry = grid.findall("Topology")[0], grid.findall("Geometry")[0]
    nodes = np.array((topology.get("Dimensions") or topology.attrib["NumberOfElements"]).split(), int)
    by_place: dict[bool, dict[str, Element]] = {False: {}, True: {}}
    for item in grid.findall("Attribute"):
        if item.get("Center", "Node") in ("Node", "Cell"):
            by_place[item.get("Center", "Node") == "Node"][item.get("Name", "")] = item
    name, at_points, notes = chosen_array(list(by_place[False]), list(by_place[True]), request)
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

    facts = facts_in(along_axes(corner + spacing / 2 * (not at_points), spacing), notes=notes)
    return Source((*shape, components), "ZYX"[-len(shape) :] + "C", read, is_partial, facts)


def _joined(blocks: list[Source]) -> Source:
    """The box that some blocks fill. Where they overlap, as the members of a series in time do, the first counts."""
    places = [block.facts.coordinates for block in blocks if block.facts.coordinates]
    steps, dim = places[0].steps, len(blocks[0].shape) - 1
    offsets = np.array([(place.first - places[0].first) / np.diag(steps) for place in places])
    is_alike = len({(len(block.shape), block.shape[-1]) for block in blocks}) == 1
    is_alike &= all(np.allclose(place.steps, steps, rtol=_OFF_GRID**2, atol=0) for place in places)
    if not is_alike or np.abs(offsets - offsets.round()).max() > _OFF_GRID:
        raise InputError("Its blocks do not lie on one grid. Resample it as one.")
    starts = (offsets - offsets.min(axis=0)).round().astype(int)[:, :dim][:, ::-1]
    ends = starts + [block.shape[:-1] for block in blocks]
    shape = (*ends.max(axis=0).tolist(), blocks[0].shape[-1])

    def read(window: Window) -> np.ndarray:
        low, high = np.transpose([part.indices(length)[:2] for part, length in zip(window[:-1], shape)])
        pieces = []
        for block, start, end in zip(blocks, starts, ends):
            first, last = np.maximum(start, low), np.minimum(end, high)
            if np.all(first < last):
                piece = block.read((*map(slice, first - start, last - start), window[-1]))
                pieces.append((tuple(map(slice, first - low, last - low)), piece))
        is_filled = np.zeros(high - low, bool)
        for where, _ in pieces:
            is_filled[where] = True
        if not is_filled.all():
            raise InputError("Its blocks do not fill a box. Save it as one grid.")
        values = np.empty((*is_filled.shape, pieces[0][1].shape[-1]), np.result_type(*(item for _, item in pieces)))
        for where, piece in reversed(pieces):
            values[where] = piece
        return values

    coordinates = Coordinates(places[0].first + offsets.min(axis=0) @ steps, steps)
    notes = [*blocks[0].facts.notes, f"Its {len(blocks)} grids were joined. Where they overlap, the first one counts."]
    is_partial = all(block.is_partial for block in blocks)
    return Source(shape, blocks[0].axes, read, is_partial, facts_in(coordinates, notes=notes))


def _values(item: Element, path: Path, stack: contextlib.ExitStack) -> Any:
    """The array of a data item. An HDF5 file stays open until the `stack` closes."""
    import h5py

    kind, text = item.get("Format", "XML"), (item.text or "").strip()
    if item.get("ItemType", "Uniform") != "Uniform":
        raise InputError("Its data are computed from other items, which is not supported. Save it as .vti.")
    if kind == "XML":
        return np.array(text.split(), float)
    name, _, dataset = text.rpartition(":") if kind == "HDF" else (text, "", "")
    if not (path.parent / name).is_file():
        raise InputError(f"Its data file {name} is missing. Keep it beside the .xdmf file.")
    if kind == "HDF":
        return stack.enter_context(h5py.File(path.parent / name, "r"))[dataset]
    letter = _KINDS[(item.get("NumberType") or item.get("DataType") or "float").lower()]
    byte_order = ">" if item.get("Endian") == "Big" else "<"
    dtype = byte_order + (letter if letter[1:] else letter + item.get("Precision", "4"))
    shape = tuple(int(length) for length in item.attrib["Dimensions"].split())
    return np.memmap(path.parent / name, dtype, "r", int(item.get("Seek", 0)), shape)
