"""Reads mesh files into arrays: through gmsh, through the readers beside this module, or else through meshio."""

import contextlib
import importlib
import io
import re
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, reading
from ...pictures.source import chosen
from ...pictures.tags import Naming, Tag, tag_arrays
from ..pictures.xdmf_grids import is_xdmf_grid
from ..vtk_legacy import dataset_kind
from .abaqus import read_abaqus
from .elements import FLAT, ElementBlock, Elements
from .exodus import read_exodus
from .gmsh_model import gmsh_model, model_elements
from .vtk_meshes import read_vtk_mesh
from .xdmf import read_xdmf

_MESHIO = {".vtk": "vtk", ".mesh": "medit", ".meshb": "medit", ".med": "med"}
_EXODUS, _VTU = (".exo", ".e", ".ex2"), (".vtu", ".pvtu")
_SHAPES = {"triangle": "triangle", "quad": "quadrilateral", "tetra": "tetrahedron", "hexahedron": "hexahedron"}
_SHAPES |= {"wedge": "prism", "pyramid": "pyramid"}
_MOST_TAGS = 10_000


def _suffix(path: Path) -> str:
    """gmsh may add the version of its format, as in .msh4 and .msh22."""
    return re.sub(r"(?<=\.msh)\d+$", "", path.suffix.lower())


def is_mesh(path: Path) -> bool:
    """Whether a file is read as a mesh. Its suffix decides, but a legacy VTK or an XDMF file may hold voxels."""
    suffix = _suffix(path)
    is_voxels = suffix == ".vtk" and dataset_kind(path) == "STRUCTURED_POINTS"
    is_voxels |= suffix in (".xdmf", ".xmf") and is_xdmf_grid(path)
    return suffix in (".msh", ".xdmf", ".xmf", ".inp", *_EXODUS, *_VTU, *_MESHIO) and not is_voxels


def read_mesh(path: Path, dataset: str | None) -> Elements:
    """`dataset` names the array of cell tags, where there are several."""
    suffix = _suffix(path)
    with reading(path), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "cell" + suffix)
        if suffix in (".xdmf", ".xmf"):
            return read_xdmf(path, dataset)
        if suffix == ".msh":
            if dataset is not None:
                raise InputError("A gmsh file has its tags in its physical groups. Leave `dataset` out.")
            return _read_msh(_text(path), copy)
        if suffix == ".inp":
            mesh, is_open_ended, cautions = read_abaqus(_text(path).decode(errors="replace"))
            return replace(_tagged(mesh, dataset), is_open_ended=is_open_ended, tensor_cautions=cautions)
        if suffix in _EXODUS:
            return _with_counted_blocks(read_exodus(path), dataset)
        if suffix in _VTU or (suffix == ".vtk" and dataset_kind(path) == "UNSTRUCTURED_GRID"):
            return _tagged(read_vtk_mesh(path), dataset)
        mesh, remarks = _through_meshio(_MESHIO[suffix], path)
        found = _tagged(mesh, dataset)
        return replace(found, notes=[*found.notes, *remarks])


def _with_counted_blocks(mesh: Any, dataset: str | None) -> Elements:
    """Where a block has the number 0, the blocks also answer to 1, 2, ..., as they did in version 0.2."""
    found, numbers = _tagged(mesh, dataset), [int(block[0]) for block in mesh.cell_data["block"]]
    if dataset not in (None, "block") or 0 not in numbers:
        return found
    counted: Naming = {k: found.namings[0][number] for k, number in enumerate(numbers, 1) if number in found.namings[0]}
    return replace(found, namings=[*found.namings, counted])


def _text(path: Path) -> bytes:
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16").encode()
    return data.removeprefix(b"\xef\xbb\xbf").lstrip()


def _through_meshio(module: str, path: Path) -> tuple[Any, list[str]]:
    """The mesh, and a note with whatever the reader has remarked. meshio.read would end the program on a failure."""
    with contextlib.redirect_stderr(io.StringIO()) as heard:
        mesh = importlib.import_module(f"meshio.{module}").read(str(path))
    remarks = " ".join(heard.getvalue().split())
    return mesh, [f"The reader of this format remarked: {remarks}"] * bool(remarks)


def _read_msh(data: bytes, copy: Path) -> Elements:
    # gmsh runs any other text as a script, and reads a cut-off file as far as it goes.
    if not data.startswith(b"$MeshFormat"):
        raise InputError("It does not begin with $MeshFormat, so it is no gmsh mesh. Save it as format 4.1.")
    if b"$EndElements" not in data:
        raise InputError("It is cut off: $EndElements is missing. Copy or export it again.")
    _, version, is_binary, _ = data.split(maxsplit=3)
    # A copy also keeps gmsh from running an options script that lies beside the original.
    copy.write_bytes(data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if is_binary == b"0" else data)
    with gmsh_model() as gmsh:
        gmsh.merge(str(copy))
        model = gmsh.model
        if model.getNumberOfPartitions():
            model.mesh.unpartition()
        groups = [len(model.getPhysicalGroupsForEntity(*entity)) for entity in model.getEntities(model.getDimension())]
        if not version.startswith(b"2") or max(groups, default=0) < 2:
            return model_elements(model)
    # Format 2 has its groups on the elements, where gmsh keeps only those of their entities.
    mesh, remarks = _through_meshio("gmsh", copy)
    return replace(_by_element(mesh), notes=remarks)


def _highest(mesh: Any) -> dict[int, str]:
    """The shapes of meshio's blocks of the highest dimension, by their positions."""
    dim = max((block.dim for block in mesh.cells if len(block)), default=0)
    kinds = {k: block.type for k, block in enumerate(mesh.cells) if block.dim == dim and len(block)}
    if dim < 2:
        raise InputError("It holds no surface or volume elements. Mesh it, and save those.")
    if unknown := [kind for kind in kinds.values() if kind.rstrip("0123456789") not in _SHAPES]:
        raise InputError(f"It holds {unknown[0]} elements, which are not supported. Mesh it with simplices.")
    return {k: _SHAPES[kind.rstrip("0123456789")] for k, kind in kinds.items()}


def _joined(by_block: Any, shapes: Mapping[int, str]) -> np.ndarray:
    return np.concatenate([np.asarray(by_block[k]).reshape(len(by_block[k]), -1) for k in shapes]).squeeze(-1)


def _elements(mesh: Any, shapes: Mapping[int, str], regions: np.ndarray, namings: list, notes: list[str]) -> Elements:
    """From the region of each element of those blocks in turn, which is -1 for one to leave out."""
    parts = np.split(regions, np.cumsum([len(mesh.cells[k]) for k in shapes])[:-1])
    blocks = [
        ElementBlock(shapes[k], mesh.cells[k].data[part >= 0].astype(np.int64), part[part >= 0])
        for k, part in zip(shapes, parts)
    ]
    return Elements(np.asarray(mesh.points, float), [block for block in blocks if len(block.nodes)], namings, notes)


def _regions_of(*groupings: Mapping[Tag, np.ndarray]) -> tuple[np.ndarray, list[Naming]]:
    """The parts into which some groups of elements cut one another, and a naming for each grouping."""
    masks = [mask for groups in groupings for mask in groups.values()]
    _, first, regions = np.unique(np.packbits(masks, axis=0), axis=1, return_index=True, return_inverse=True)
    by_region = [{tag: np.flatnonzero(mask[first]).tolist() for tag, mask in groups.items()} for groups in groupings]
    return regions.ravel(), [*by_region]


def _by_value(values: np.ndarray) -> dict[Tag, np.ndarray]:
    if len(distinct := np.unique(values)) > _MOST_TAGS:
        raise InputError(f"Its cells have {len(distinct)} different tags. Choose another array with `dataset`.")
    return {int(value): values == value for value in distinct}


def _by_element(mesh: Any) -> Elements:
    """Format 2.2 of gmsh repeats an element for each of its groups."""
    shapes = _highest(mesh)
    width = max(mesh.cells[k].data.shape[1] for k in shapes)
    rows = [np.pad(mesh.cells[k].data, ((0, 0), (0, width - mesh.cells[k].data.shape[1])), "edge") for k in shapes]
    _, first, same = np.unique(np.sort(np.concatenate(rows), axis=1), axis=0, return_index=True, return_inverse=True)
    physical = _by_value(_joined(mesh.cell_data["gmsh:physical"], shapes))
    entities = _by_value(_joined(mesh.cell_data["gmsh:geometrical"], shapes))
    groups = {tag: np.isin(same, same[mask]).ravel() for tag, mask in physical.items()}
    dim = 2 if next(iter(shapes.values())) in FLAT else 3
    groups |= {name: groups[tag] for name, (tag, of) in mesh.field_data.items() if of == dim and tag in groups}
    regions, namings = _regions_of(groups, entities)
    kept = np.full(len(regions), -1)
    kept[first] = regions[first]
    return _elements(mesh, shapes, kept, namings, [])


def _tagged(mesh: Any, dataset: str | None) -> Elements:
    """The tags are the names of sets, and the values of one array of whole numbers."""
    shapes = _highest(mesh)
    groups: dict[Tag, np.ndarray] = {}
    for name, by_block in mesh.cell_sets.items():
        parts = [np.isin(np.arange(len(mesh.cells[k])), by_block[k] if k < len(by_block) else []) for k in shapes]
        groups |= {name: np.concatenate(parts)} if any(part.any() for part in parts) else {}
    sizes = {name: [np.size(by_block[k]) for k in shapes] for name, by_block in mesh.cell_data.items()}
    scalars = [name for name in sizes if sizes[name] == [len(mesh.cells[k]) for k in shapes]]
    arrays = {name: values for name in scalars if np.all((values := _joined(mesh.cell_data[name], shapes)) % 1 == 0)}
    names, notes = list(arrays), []
    if dataset is None:
        names = [name for name in names if np.ptp(1.0 * arrays[name])] or names[:1]
        names = tag_arrays(names)
    if names or dataset is not None:
        name = names[chosen(names, dataset, "array of cell tags")]
        notes, by_number = [f"The tags are the cell data {name!r}."] * (len(arrays) > 1), _by_value(arrays[name])
        # A file of MED or Exodus has names for those numbers.
        for number, aliases in getattr(mesh, "cell_tags", {}).items():
            for alias in aliases if number in by_number else ():
                groups[alias] = groups.get(alias, False) | by_number[number]
        groups = by_number | groups
    count = sum(len(mesh.cells[k]) for k in shapes)
    if not groups:
        groups = {1: np.ones(count, dtype=bool)}
    elif (loose := ~np.any(list(groups.values()), axis=0)).any():
        groups["untagged"] = loose
    regions, namings = _regions_of(groups)
    return _elements(mesh, shapes, regions, namings, notes)
