"""Reads an XDMF file, whose grids may be parts of the mesh, or the same cells again with their tags.

meshio reads only a file of one grid, which DOLFINx does not write.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, parse

import h5py
import numpy as np

from ...errors import InputError
from ...pictures.source import chosen
from ...pictures.tags import Tag, tag_arrays
from .elements import FLAT, VERTICES, ElementBlock, Elements, merged_numbers

_SHAPES = {name: name for name in VERTICES} | {"wedge": "prism", "tri": "triangle", "tet": "tetrahedron"}
_SHAPES |= {"quad": "quadrilateral", "hex": "hexahedron"}


@dataclass(frozen=True, eq=False)
class _Grid:
    name: str
    shape: str
    nodes: np.ndarray
    points: np.ndarray
    tags: np.ndarray | None
    array: str  # the name of the tags


class _File:
    """Each array is read once, however many grids refer to it. `names` are those that could be the tags."""

    def __init__(self, path: Path, dataset: str | None) -> None:
        self._path, self._dataset, self._root = path, dataset, parse(path).getroot()
        self.names: list[str] = []
        self._values = functools.cache(self._read)
        self._points = functools.cache(self._stacked)

    def grids(self, parent: Element | None = None) -> Iterator[_Grid]:
        """The grids of surfaces or volumes below an XML element. Of a series in time, only the first counts."""
        parent = self._root.findall("Domain")[0] if parent is None else parent
        for grid in parent.findall("Grid")[: 1 if parent.get("CollectionType") == "Temporal" else None]:
            if grid.find("Grid") is not None:
                yield from self.grids(grid)
            elif (topology := self._part(grid, "Topology")) is not None:
                kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
                if kind == "mixed":
                    raise InputError("Mixed XDMF topologies are not supported. Save the mesh as .vtu or .msh.")
                if shape := _SHAPES.get(kind.split("_")[0]):
                    yield self._grid(grid, topology, shape, int(kind.partition("_")[2] or VERTICES[shape]))

    def _part(self, grid: Element, tag: str) -> Element | None:
        """A grid's own topology or geometry, or that of the grid which it links to."""
        if (own := grid.find(tag)) is not None and "Reference" not in own.attrib:
            return own
        links = [item.get("xpointer", "") for item in grid.findall("{*}include")]
        links += [] if own is None else [f"{own.get('Reference')} {own.text}"]
        for link in (link for link in links if tag in link):
            name = re.search(r"Grid\[@Name=['\"](.*?)['\"]", link)
            named = [item for item in self._root.iter("Grid") if not name or item.get("Name") == name[1]]
            return next((found for item in named if (found := item.find(tag)) is not None and len(found)), None)
        return self._root.find(f".//{tag}") if tag == "Geometry" else None

    def _grid(self, grid: Element, topology: Element, shape: str, width: int) -> _Grid:
        nodes = self._values(*self._items(topology)[0])
        is_table = nodes.ndim == 2 and nodes.shape[1] > 1
        width = nodes.shape[1] if is_table else int(topology.get("NodesPerElement", width))
        nodes = nodes.reshape(-1, width).astype(np.int64) - int(topology.get("BaseOffset", 0))
        if (geometry := self._part(grid, "Geometry")) is None:
            raise InputError("It has elements but no nodes. Export the mesh again.")
        points = self._points(geometry.get("GeometryType") or geometry.get("Type") or "XYZ", self._items(geometry))
        attributes = [item for item in grid.findall("Attribute") if item.get("Center") == "Cell"]
        arrays = {item.get("Name", ""): self._values(*self._items(item)[0]) for item in attributes}
        whole = [name for name, values in arrays.items() if values.size == len(nodes) and np.all(values % 1 == 0)]
        names = [name for name in whole if self._dataset in (None, name)]
        physical = [name for name in names if "physical" in name]
        names = physical or [name for name in names if np.ptp(1.0 * arrays[name])] or names[:1]
        if names := tag_arrays(names):
            name = names[chosen(names, None, "array of cell tags")]
            self.names += whole
            return _Grid(grid.get("Name", ""), shape, nodes, points, arrays[name].ravel(), name)
        return _Grid(grid.get("Name", ""), shape, nodes, points, None, "")

    def _items(self, parent: Element) -> tuple[tuple[str, str, str], ...]:
        """The format, the dimensions and the text of each of its data items."""
        items = parent.findall("DataItem")
        if any(item.get("ItemType", "Uniform") != "Uniform" or "Reference" in item.attrib for item in items):
            raise InputError("Its data are computed from other items, which is not supported. Save it as .vtu or .msh.")
        return tuple(
            (item.get("Format", "XML"), item.attrib["Dimensions"], (item.text or "").strip()) for item in items
        )

    def _read(self, kind: str, dimensions: str, text: str) -> np.ndarray:
        shape = [int(length) for length in dimensions.split()]
        if kind == "XML":
            return np.array(text.split(), dtype=float).reshape(shape)
        name, _, dataset = text.rpartition(":")
        if kind != "HDF" or not (self._path.parent / name).is_file():
            raise InputError(f"Its data file {name or text} is missing or not HDF5. Keep the .h5 file beside it.")
        with h5py.File(self._path.parent / name, "r") as file:
            return np.reshape(file[dataset], shape)

    def _stacked(self, kind: str, items: tuple) -> np.ndarray:
        arrays = [self._values(*item).astype(float) for item in items]
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([values.ravel() for values in arrays])
        if kind not in ("XY", "XYZ"):
            raise InputError(f"Its geometry is of the type {kind}, which is not supported. Save it as .vtu or .msh.")
        return arrays[0] if arrays[0].ndim == 2 and arrays[0].shape[1] > 1 else arrays[0].reshape(-1, len(kind))


def read_xdmf(path: Path, dataset: str | None) -> Elements:
    """All the grids of highest dimension. A cell that stands in several has the tag of the largest that tags it."""
    file = _File(path, dataset)
    grids = list(file.grids())
    if not grids:
        raise InputError("It holds no surface or volume mesh.")
    grids = [grid for grid in grids if grid.shape not in FLAT] or grids
    arrays = list(dict.fromkeys(grid.array for grid in grids if grid.tags is not None))
    if dataset is not None and not arrays:
        raise InputError(f"It has no cell data of whole numbers named {dataset!r}. Check `dataset`.")
    grids.sort(key=lambda grid: (grid.tags is None, -len(grid.nodes)) if arrays else (False, 0))
    points, numbers = _merged_points(grids)
    blocks, origins = [], []
    tags: list[np.ndarray] = []
    for shape, width in dict.fromkeys((grid.shape, grid.nodes.shape[1]) for grid in grids):
        alike = [k for k, grid in enumerate(grids) if (grid.shape, grid.nodes.shape[1]) == (shape, width)]
        nodes = np.concatenate([numbers[k][grids[k].nodes] for k in alike])
        first = np.sort(np.unique(np.sort(nodes, axis=1), axis=0, return_index=True)[1])
        given: list = [np.full(len(grids[k].nodes), np.nan) if grids[k].tags is None else grids[k].tags for k in alike]
        blocks.append((shape, nodes[first]))
        tags.append(np.concatenate(given)[first])
        origins.append(np.repeat(alike, [len(grids[k].nodes) for k in alike])[first])
    if arrays and (missing := np.isnan(np.concatenate(tags)).sum()):
        raise InputError(f"{missing} cells have no tag. Tag every cell.")
    values, regions = np.unique(np.concatenate(tags if arrays else origins), return_inverse=True)
    naming: dict[Tag, list[int]] = {int(value) if arrays else k + 1: [k] for k, value in enumerate(values)}
    known = list(dict.fromkeys(file.names))
    has_choice = arrays and len(known) > 1
    notes = [f"The tags are the cell data {arrays[0]!r}; `dataset` chooses among {known}."] if has_choice else []
    if not arrays and len(values) > 1:
        notes = [f"Its grids have no tags, so they are tagged 1 to {len(values)}, and by their names."]
        for region, k in enumerate(values):
            naming.setdefault(grids[k].name, []).append(region)
    parts = np.split(regions, np.cumsum([len(nodes) for _, nodes in blocks])[:-1])
    tagged = [ElementBlock(shape, nodes, part) for (shape, nodes), part in zip(blocks, parts)]
    return Elements(points, tagged, [naming], notes)


def _merged_points(grids: list[_Grid]) -> tuple[np.ndarray, list[np.ndarray]]:
    """One list of nodes, and for each grid the positions of its own in it. Parts share the nodes where they meet."""
    if any(grid.nodes.min() < 0 for grid in grids):
        raise InputError("Some elements name nodes that the file does not hold. Check its BaseOffset.")
    own = {id(grid.points): grid.points for grid in grids}
    points = np.concatenate(list(own.values()))
    numbers = merged_numbers(points) if len(own) > 1 else np.arange(len(points))
    by_array = dict(zip(own, np.split(numbers, np.cumsum([len(part) for part in own.values()])[:-1])))
    return points, [by_array[id(grid.points)] for grid in grids]
