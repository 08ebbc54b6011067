"""One laminate in each mesh format and its variations gives the exact tensor, and a cut file never another."""

import contextlib

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest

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
WRITERS = {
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


def diagonal(path):
    return fd.homogenise(fd.read_cell(path), {1: fd.Phase(10.0), 2: fd.Phase(1.0)}).classical.diagonal()


@pytest.mark.parametrize("name", WRITERS)
def test_the_laminate_whole_and_cut_at_every_line(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert diagonal(path) == pytest.approx(EXACT, rel=1e-9)
    lines = path.read_bytes().splitlines(keepends=True)
    for count in range(len(lines)):
        # A part alone is a whole file too, which other programs write.
        if not lines[count - 1].startswith(b"*End Part") and (name != "turned.inp" or count):
            path.write_bytes(b"".join(lines[:count]))
            with contextlib.suppress(fd.InputError):
                assert diagonal(path) == pytest.approx(EXACT, rel=1e-9)


def test_exodus_keeps_its_own_numbers(tmp_path):
    import netCDF4

    meshio.Mesh(POINTS, [("triangle", TRIANGLES[tag == TAGS]) for tag in (2, 1)]).write(tmp_path / "m.exo")
    with netCDF4.Dataset(tmp_path / "m.exo", "a") as file:
        file["eb_prop1"][:] = [0, 7]
    found = fd.homogenise(fd.read_cell(tmp_path / "m.exo"), {7: fd.Phase(10.0), 0: fd.Phase(1.0)})
    assert found.classical.diagonal() == pytest.approx(EXACT)
