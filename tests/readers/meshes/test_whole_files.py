"""One laminate in each mesh format and its variations gives the exact tensor, and a cut file never another."""

import contextlib
import importlib.util
import json
import sys

from mpi4py import MPI

import dolfinx
import meshio
import netCDF4
import numpy as np
import pytest
from helpers import finish, launch, slow
from meshes import layers, written

import fracdolfinx as fd

EXACT = [1 / (0.25 / 10 + 0.75), 3.25]
POINTS = np.array([(x, y, 0) for x in (0, 0.25, 0.5, 1) for y in (0, 0.5, 1)], float)
QUADS = np.array([(k, k + 3, k + 4, k + 1) for k in (0, 1, 3, 4, 6, 7)])
TRIANGLES = np.random.default_rng(0).permutation(QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3))
TAGS = np.where(POINTS[TRIANGLES, 0].mean(axis=1) < 0.25, 1, 2).astype(np.int32)


def by_meshio(kind=None, **options):
    mesh = meshio.Mesh(POINTS, [("triangle", TRIANGLES)], cell_data={"material": [TAGS], "colour": [TAGS[::-1]]})
    return lambda path: mesh.write(path, kind, **options)


def by_dolfinx(path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 2)
    tags = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="material")
    tags.interpolate(lambda x: 1.0 + (x[0] > 0.25))
    with dolfinx.io.VTKFile(mesh.comm, path.with_suffix(".pvd"), "w") as file:
        file.write_function(tags)
    next(path.parent.glob("*" + path.suffix)).rename(path)


def in_pieces(path):
    def array(name, kind, values, more=""):
        return f'<DataArray type="{kind}" Name="{name}" {more}>{" ".join(map(str, np.ravel(values)))}</DataArray>\n'

    text = '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>\n'
    for tag, quads in ((1, QUADS[:2]), (2, QUADS[2:])):
        count = len(quads)
        text += f'<Piece NumberOfPoints="12" NumberOfCells="{count}"><Points>\n'
        text += array("x", "Float64", POINTS, 'NumberOfComponents="3"') + "</Points><Cells>\n"
        text += array("connectivity", "Int32", quads[:, [0, 1, 3, 2]]) + array("types", "UInt8", [8] * count)
        text += array("offsets", "Int32", 4 + 4 * np.arange(count)) + "</Cells><CellData>\n"
        text += array("material", "Int32", [tag] * count) + "</CellData></Piece>\n"
    path.write_text(text + "</UnstructuredGrid></VTKFile>\n")


def rows(numbers, table):
    return "".join(", ".join(map(str, [number, *row])) + "\n" for number, row in zip(numbers, table.tolist()))


def nodes(points=POINTS):
    return "*NODE\n" + rows(10 * np.arange(1, 13), points[:, :2])


def elements(chosen, more=""):
    return f"*Element, type=DC2D3{more}\n** a comment\n" + rows(1 + np.arange(12)[chosen], 10 + 10 * TRIANGLES[chosen])


def members(name, tag):
    return f"*Elset, elset={name}\n" + "".join(f"{k + 1},\n" for k in np.flatnonzero(tag == TAGS))


SETS = members("a", 1) + members("2", 2) + "*ELSET, ELSET=1\nA\n"
ABAQUS = {
    "blocks": nodes() + elements(TAGS == 1, ", elset=1") + elements(TAGS == 2, ",\n elset=2"),
    "sets": nodes() + elements(slice(5)) + elements(slice(5, None)) + SETS + "*Node\n999, 5., 5.\n",
    "turned": "*Part, name=p\n" + nodes(POINTS[:, [1, 0]]) + elements(slice(None)) + SETS + "*End Part\n*Assembly\n"
    "*Instance, name=i, part=p\n1, 2, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n*Node\n10, 9, 9\n*End Assembly\n",
}


def by_gmsh(dim=2, **options):
    def write(path):
        with written(path, dim, 0.3 * (dim - 1), SaveElementTagType=2, **options) as model:
            layers(model, dim)

    return write


VTK_SCRIPT = """
import json, sys, vtk
source, path, kind, settings = sys.argv[1:]
reader, writer = vtk.vtkXMLUnstructuredGridReader(), getattr(vtk, kind)()
reader.SetFileName(source)
writer.SetInputConnection(reader.GetOutputPort())
writer.SetFileName(path)
for name, value in json.loads(settings).items():
    getattr(writer, "Set" + name)(value)
writer.Write()
"""


def by_vtk(kind, **settings):
    def write(path):
        if not importlib.util.find_spec("vtk"):
            pytest.skip("VTK's own writers are installed by make test-all")
        by_meshio()(source := path.with_name("source.vtu"))
        # VTK brings an HDF5 of its own, so it gets a process of its own.
        code, _, err = finish(launch(sys.executable, "-c", VTK_SCRIPT, source, path, kind, json.dumps(settings)))
        assert code == 0, err

    return write


def as_exodus(kind):
    def write(path):
        with netCDF4.Dataset(path, "w", format=kind) as file:
            for name, length in {"blocks": 2, "corners": 3, "nodes": 12, "in1": 4, "in2": 8}.items():
                file.createDimension(name, length)
            file.createVariable("eb_prop1", "i4", ["blocks"])[:] = [1, 2]
            for tag in (1, 2):
                block = file.createVariable(f"connect{tag}", "i4", [f"in{tag}", "corners"])
                block[:], block.elem_type = 1 + TRIANGLES[tag == TAGS], "TRI3"
            for name, values in zip("xy", POINTS.T):
                file.createVariable(f"coord{name}", "f8", ["nodes"])[:] = values

    return write


WRITERS = {
    **{f"{v}_{b}.msh": by_gmsh(MshFileVersion=v, Binary=b) for v in (2.2, 4.1) for b in (0, 1)},
    **{f"gmsh.{suffix}": by_gmsh() for suffix in ("mesh", "vtk")},
    **{f"meshio.{suffix}": by_meshio() for suffix in ("med", "meshb")},
    **{f"{kind}.exo": as_exodus(kind) for kind in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4")},
    **{f"own{mode}.vtu": by_vtk("vtkXMLUnstructuredGridWriter", DataMode=mode) for mode in (0, 1, 2)},
    "own_raw.vtu": by_vtk("vtkXMLUnstructuredGridWriter", EncodeAppendedData=0, ByteOrder=0),
    **{
        f"own{v}_{t}.vtk": by_vtk("vtkUnstructuredGridWriter", FileVersion=v, FileType=t)
        for v in (42, 51)
        for t in (1, 2)
    },
    "meshio.exo": lambda path: meshio.Mesh(POINTS, [("triangle", TRIANGLES[tag == TAGS]) for tag in (1, 2)]).write(
        path
    ),
    "ascii.vtu": by_meshio(binary=False),
    "plain.vtu": by_meshio(compression=None),
    "zlib.vtu": by_meshio(header_type="UInt64"),
    "lzma.vtu": by_meshio(compression="lzma"),
    "pieces.vtu": in_pieces,
    "dolfinx.vtu": by_dolfinx,
    "dolfinx.pvtu": by_dolfinx,
    "m.xdmf": by_meshio(data_format="XML"),
    **{f"{kind}{binary}.vtk": by_meshio(kind, binary=binary) for kind in ("vtk42", "vtk") for binary in (False, True)},
    **{f"{name}.inp": lambda path, text=text: path.write_text(text) for name, text in ABAQUS.items()},
}


def diagonal(path, **options):
    return fd.homogenise(fd.read_cell(path, **options), {1: fd.Phase(10.0), 2: fd.Phase(1.0)}).classical.diagonal()


def assert_whole_or_refused(path, exact=EXACT, **options):
    """The whole file, and the file cut at each line. One that is no text is also cut at seeded bytes."""
    assert diagonal(path, **options) == pytest.approx(exact, rel=1e-9)
    data = path.read_bytes()
    cuts = np.cumsum([0, *map(len, data.splitlines(keepends=True))])[:-1].tolist()
    if b"\0" in data:
        cuts += [*np.random.default_rng(0).integers(len(data), size=20), *range(len(data) - 64, len(data), 4)]
    for end in cuts:
        # A part alone is a whole file too, which other programs write.
        if not data[:end].endswith(b"*End Part\n"):
            path.write_bytes(data[:end])
            with contextlib.suppress(fd.InputError):
                assert diagonal(path, **options) == pytest.approx(exact, rel=1e-9), end


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * ("own" in name)) for name in WRITERS])
@pytest.mark.filterwarnings("ignore:Opposite edges")
def test_the_laminate_whole_and_cut_at_every_line(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_whole_or_refused(path)


@pytest.mark.parametrize(
    ("dim", "order"),
    [(2, "as meshed"), (2, "middle layer last"), (2, "shuffled"), slow(3, "shuffled")],
)
def test_an_abaqus_file_that_ends_among_its_elements(tmp_path, dim, order):
    by_gmsh(dim)(source := tmp_path / "m.msh")
    mesh = meshio.read(source)
    blocks = [("2", block.data) for block in mesh.cells]
    blocks[1] = ("1", blocks[1][1])
    if order != "as meshed":
        blocks = [blocks[0], blocks[2], blocks[1]]
    if order == "shuffled":
        blocks = [(name, np.random.default_rng(0).permutation(cells)) for name, cells in blocks]
    text, count = "*Node\n" + rows(1 + np.arange(len(mesh.points)), mesh.points), 1
    for name, cells in blocks:
        text += f"*Element, type={'CPS3' if dim == 2 else 'C3D4'}, elset={name}\n"
        text, count = text + rows(count + np.arange(len(cells)), 1 + cells), count + len(cells)
    (path := tmp_path / "m.inp").write_text(text)
    assert_whole_or_refused(path, exact=[*EXACT, EXACT[1]][:dim], edges="mirror")


@pytest.mark.parametrize("segments", [0, 12])
def test_a_small_hole_is_not_taken_for_a_cut(tmp_path, segments):
    with written(tmp_path / "m.msh", MeshSizeFromCurvature=segments) as model:
        model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 1, 1))], [(2, model.occ.addDisk(0.5, 0.5, 0, 0.03, 0.03))])
    mesh = meshio.read(tmp_path / "m.msh")
    meshio.Mesh(mesh.points, [("triangle", mesh.get_cells_type("triangle"))]).write(tmp_path / "m.inp")
    found, expected = (fd.homogenise(fd.read_cell(tmp_path / name), {1: fd.Phase(1.0)}) for name in ("m.inp", "m.msh"))
    assert found.classical == pytest.approx(expected.classical, abs=1e-9) and 0.99 < found.classical[0, 0] < 0.997


def test_voxels_whose_pores_were_deleted_are_solved_with_a_warning(tmp_path):
    y, x = np.nonzero(np.any(np.indices((12, 12)) % 4 > 1, axis=0))
    quads = (13 * y + x)[:, None] + [0, 1, 14, 13]
    meshio.Mesh(1.0 * np.indices((13, 13))[::-1].reshape(2, -1).T, [("quad", quads)]).write(tmp_path / "m.inp")
    with pytest.warns(fd.AccuracyWarning, match="may be cut off"):
        cell = fd.read_cell(tmp_path / "m.inp", edges="mirror")
    assert fd.homogenise(cell, {1: fd.Phase(1.0)}).fractions[1] == pytest.approx(0.75)


def test_exodus_keeps_its_own_numbers(tmp_path):
    meshio.Mesh(POINTS, [("triangle", TRIANGLES[tag == TAGS]) for tag in (2, 1)]).write(tmp_path / "m.exo")
    with netCDF4.Dataset(tmp_path / "m.exo", "a") as file:
        file["eb_prop1"][:] = [0, 7]
    found = fd.homogenise(fd.read_cell(tmp_path / "m.exo"), {7: fd.Phase(10.0), 0: fd.Phase(1.0)})
    assert found.classical.diagonal() == pytest.approx(EXACT)


def test_exodus_whose_last_values_are_cut_off_is_refused(tmp_path):
    as_exodus("NETCDF3_CLASSIC")(path := tmp_path / "m.exo")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("unused", "f8", ["nodes"])[:] = 1
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(fd.InputError, match="cut off"):
        fd.read_cell(path)


def test_a_missing_layer_of_one_element_warns(tmp_path):
    meshio.Mesh(POINTS, [("quad", QUADS[[0, 1, 4, 5]])]).write(tmp_path / "m.inp")
    with pytest.warns(fd.AccuracyWarning, match="may be cut off"):
        fd.read_cell(tmp_path / "m.inp")
