"""Reads gmsh and XDMF files into arrays."""

import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError, reading
from ..pictures.tags import Tag
from .arrays import VERTICES, Block, MeshArrays, simplices
from .gmsh_model import gmsh_model, model_arrays

_XDMF_SHAPES = {name: name for name in VERTICES} | {"wedge": "prism", "tri": "triangle", "tet": "tetrahedron"}
_XDMF_SHAPES |= {"quad": "quadrilateral", "hex": "hexahedron"}


def read_msh(path: Path) -> MeshArrays:
    """A gmsh file of format 2.2 or 4.1, text or binary."""
    with reading(path), tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
            data = data.decode("utf-16").encode()
        data = data.removeprefix(b"\xef\xbb\xbf").lstrip()
        # gmsh runs any other text as a script, and reads a cut-off file as far as it goes.
        if not data.startswith(b"$MeshFormat"):
            raise InputError("It does not begin with $MeshFormat, so it is no gmsh mesh. Save it as format 4.1.")
        if b"$EndElements" not in data:
            raise InputError("It is cut off: $EndElements is missing. Copy or export it again.")
        if data.split(maxsplit=3)[2] == b"0":
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # A copy also keeps gmsh from running an options script that lies beside the original.
        copy = Path(folder, "cell.msh")
        copy.write_bytes(data)
        with gmsh_model() as gmsh:
            gmsh.merge(str(copy))
            return model_arrays(gmsh.model)


def read_xdmf(path: Path) -> MeshArrays:
    """An XDMF file with the cell tags on the mesh's grid (as meshio writes) or on another (as DOLFINx does)."""
    with reading(path):
        root = ElementTree.parse(path).getroot()
        grids = []
        for grid in root.iter("Grid"):
            if (topology := grid.find("Topology")) is not None:
                kind = topology.get("TopologyType") or topology.get("Type") or ""
                if kind == "Mixed":
                    raise InputError("Mixed XDMF topologies are not supported. Save the mesh as a .msh file.")
                if shape := _XDMF_SHAPES.get(kind.lower().split("_")[0]):
                    grids.append((grid, shape, _array(path, topology).astype(np.int64), _tags(path, grid)))
        geometry = root.find(".//Geometry")
        if not grids or geometry is None:
            raise InputError("It holds no surface or volume mesh.")
        grids = [item for item in grids if item[1] not in ("triangle", "quadrilateral")] or grids
        grid, shape, nodes, tags = max(grids, key=lambda item: (item[3] is not None, len(item[2])))
        if missing := max(len(item[2]) for item in grids) - len(nodes):
            raise InputError(f"{missing} cells have no tag. Tag every cell.")
        points = _array(path, geometry if (own := grid.find("Geometry")) is None else own).astype(float)
        values, regions = np.unique(np.ones(len(nodes), int) if tags is None else tags, return_inverse=True)
        naming: dict[Tag, list[int]] = {int(value): [region] for region, value in enumerate(values)}
        return simplices(points, [Block(shape, nodes, regions)], [naming])


def _array(path: Path, parent: ElementTree.Element) -> np.ndarray:
    item = parent.findall("DataItem")[0]
    shape, text = [int(n) for n in item.attrib["Dimensions"].split()], (item.text or "").strip()
    if item.get("Format", "XML") == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    import h5py

    name, _, dataset = text.rpartition(":")
    if item.get("Format") != "HDF" or not (path.parent / name).is_file():
        raise InputError(f"Its data file {name or text} is missing or not HDF5. Keep the .h5 file beside it.")
    with h5py.File(path.parent / name, "r") as file:
        return np.reshape(file[dataset], shape)


def _tags(path: Path, grid: ElementTree.Element) -> np.ndarray | None:
    """The first whole-numbered cell attribute, with gmsh's physical groups preferred."""
    attributes = [item for item in grid.findall("Attribute") if item.get("Center") == "Cell"]
    for attribute in sorted(attributes, key=lambda item: "physical" not in item.get("Name", "")):
        values = _array(path, attribute)
        if values.size == len(values) and np.all(values == np.round(values)):
            return values.ravel()
    return None
