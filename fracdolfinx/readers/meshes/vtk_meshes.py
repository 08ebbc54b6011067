"""Unstructured grids of VTK: .vtu with all its pieces, .pvtu, and legacy .vtk."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..vtk_legacy import read_legacy
from ..vtk_xml import XmlFile
from .elements import merged_numbers

# VTK's numbers for the cells of each shape, of any order. All list their vertices first.
_TYPES = {
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_SHAPES = {number: name for name, numbers in _TYPES.items() for number in numbers}
_POINTS_AND_LINES, _POLYGON = (0, 1, 2, 3, 4, 21, 35, 68, 75), 7
_AROUND_THE_RIM = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # pixels and voxels list their vertices by rows
_GHOST = 1


@dataclass(frozen=True, eq=False)
class _Piece:
    """Each cell's `nodes` lie from its entry of `starts` on, and there are `widths` of them."""

    points: np.ndarray
    nodes: np.ndarray
    starts: np.ndarray
    widths: np.ndarray
    types: np.ndarray
    arrays: dict[str, np.ndarray]


def read_vtk_mesh(path: Path) -> Any:
    """A meshio Mesh with every cell of the file, but for ghosts, points and lines."""
    import meshio

    pieces = [_legacy_piece(path)] if path.suffix.lower() == ".vtk" else list(_xml_pieces(path))
    if not pieces:
        raise InputError("It holds no unstructured grid with cells. Save it as one, or as image data (.vti).")
    points = np.concatenate([piece.points for piece in pieces]).astype(float)
    numbers = merged_numbers(points) if len(pieces) > 1 else np.arange(len(points))
    names = [name for name in pieces[0].arrays if all(name in piece.arrays for piece in pieces)]
    blocks, arrays = [], {name: list[np.ndarray]() for name in names if not name.startswith("vtk")}
    for piece, own in zip(pieces, np.split(numbers, np.cumsum([len(piece.points) for piece in pieces])[:-1])):
        if piece.nodes.min() < 0:
            raise InputError("Some elements name nodes that the file does not hold. Export the mesh again.")
        is_own = piece.arrays.get("vtkGhostType", np.zeros(1)).ravel().astype(int) & _GHOST == 0
        is_kept = is_own & ~np.isin(piece.types, _POINTS_AND_LINES)
        for number, width in np.unique(np.column_stack([piece.types, piece.widths])[is_kept], axis=0).tolist():
            shape = {3: "triangle", 4: "quad"}.get(width) if number == _POLYGON else _SHAPES.get(number)
            if not shape:
                raise InputError(
                    f"It holds cells of VTK's type {number}, which are not supported. Mesh it with simplices."
                )
            cells = np.flatnonzero(is_kept & (piece.types == number) & (piece.widths == width))
            corners = _AROUND_THE_RIM.get(number, np.arange(width))
            blocks.append((shape, own[piece.nodes[piece.starts[cells, None] + corners]]))
            for name, parts in arrays.items():
                parts.append(piece.arrays[name][cells])
    return meshio.Mesh(points, blocks, cell_data=arrays)


def _xml_pieces(path: Path) -> Iterator[_Piece]:
    file = XmlFile(path)
    for piece in file.root.findall("PUnstructuredGrid/Piece"):
        if not (source := path.parent / piece.attrib["Source"]).is_file() or source.suffix != ".vtu":
            raise InputError(f"Its piece {source.name} is missing. Keep all the .vtu files beside it.")
        yield from _xml_pieces(source)
    for piece in file.root.findall("UnstructuredGrid/Piece"):
        if not (count := int(piece.attrib["NumberOfCells"])):
            continue
        cells, (points,) = file.numeric(piece.find("Cells")), file.numeric(piece.find("Points")).values()
        ends, types = (file.values(cells[name], count).ravel().astype(int) for name in ("offsets", "types"))
        widths, nodes = np.diff(ends, prepend=0), file.values(cells["connectivity"], ends[-1]).ravel().astype(int)
        arrays = {name: file.values(item, count) for name, item in file.numeric(piece.find("CellData")).items()}
        coordinates = file.values(points, int(piece.attrib["NumberOfPoints"]))
        yield _Piece(coordinates, nodes, ends - widths, widths, types, arrays)


def _legacy_piece(path: Path) -> _Piece:
    file = read_legacy(path)
    if "CELL_TYPES" not in (grid := file.geometry):
        raise InputError("It is cut off: CELL_TYPES is missing. Copy or export it again.")
    if "OFFSETS" in grid:
        nodes, starts, widths = grid["CONNECTIVITY"], grid["OFFSETS"][:-1], np.diff(grid["OFFSETS"])
    else:
        nodes = grid["CELLS"]
        starts = _counts_at(nodes, len(grid["CELL_TYPES"])) + 1
        widths = nodes[starts - 1]
    if {len(starts), *map(len, file.data["CELL"].values())} != {len(grid["CELL_TYPES"])}:
        raise InputError("Its cells, their types and their data differ in number. Export it again.")
    nodes, starts, widths = (item.astype(int) for item in (nodes, starts, widths))
    return _Piece(grid["POINTS"], nodes, starts, widths, grid["CELL_TYPES"], file.data["CELL"])


def _counts_at(values: np.ndarray, cells: int) -> np.ndarray:
    """Where each cell begins in a list in which its number of nodes precedes them. Each round doubles those known."""
    following = np.append(np.clip(np.arange(len(values)) + values + 1, 0, len(values)), len(values))
    known = np.zeros(1, int)
    while len(known) <= cells:
        known, following = np.append(known, following[known]), following[following]
    return known[known < len(values)]
