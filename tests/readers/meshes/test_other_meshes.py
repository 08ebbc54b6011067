"""Laminates as other programs save them."""

import itertools

import basix.ufl
import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
import ufl
from helpers import error, layer_tags, square
from meshes import layers, written

import fracdolfinx as fd
from fracdolfinx import _compat

PHASES = [fd.Phase(10), fd.Phase(1)]


def grid(dim):
    """Points, quadrilaterals or hexahedra in the order of VTK, and their tags."""
    axes = [[0, 0.375, 0.625, 1], *[np.linspace(0, 1, 4)] * (dim - 1)]
    points, numbers = np.array(list(itertools.product(*axes))), np.arange(4**dim).reshape((4,) * dim)
    corners = [(x, y, z)[:dim] for z in range(dim - 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    cells = np.stack([numbers[tuple(slice(k, k + 3) for k in corner)].ravel() for corner in corners], axis=1)
    return points, cells, layer_tags(points[cells].mean(axis=1).T)


def assert_is_the_laminate(path, tags=(1, 2), **options):
    classical = fd.homogenise(fd.read_cell(path, **options), dict(zip(tags, PHASES))).classical
    assert error(classical, np.diag([40 / 31, 3.25, 3.25][: len(classical)])) < 1e-9


@pytest.mark.parametrize("name", ["m.vtu", "m.vtk", "m.mesh", "m.med", "m.msh"])
def test_hexahedra_in_any_order_with_an_array_of_tags(tmp_path, name):
    points, cells, tags = grid(3)
    order = np.random.default_rng(0).permutation(len(points))
    data = {"gmsh:physical": [tags], "gmsh:geometrical": [0 * tags + 1]} if name == "m.msh" else {"cell_tags": [tags]}
    mesh = meshio.Mesh(points[order], [("hexahedron", np.argsort(order)[cells])], cell_data=data)
    mesh.write(tmp_path / name, "gmsh22" if name == "m.msh" else None)
    assert_is_the_laminate(tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    for length in np.linspace(0, len(whole) - 30, 12).astype(int):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(fd.InputError):
            assert_is_the_laminate(tmp_path / name)
            raise fd.InputError("still whole")


def test_blocks_sets_and_a_choice_of_arrays(tmp_path):
    points, cells, tags = grid(3)
    meshio.Mesh(points, [("hexahedron", cells[tags == tag]) for tag in (1, 2)]).write(tmp_path / "m.exo")
    assert_is_the_laminate(tmp_path / "m.exo")
    meshio.Mesh(points, [("hexahedron", cells)], cell_data={"a": [3 - tags], "b": [tags]}).write(tmp_path / "m.vtu")
    with pytest.raises(fd.InputError, match="`dataset`: 'a', 'b'"):
        fd.read_cell(tmp_path / "m.vtu")
    assert_is_the_laminate(tmp_path / "m.vtu", dataset="b")
    points, cells, tags = grid(2)
    lines = ["*Node", *(f"{k + 1}, {x}, {y}" for k, (x, y) in enumerate(points))]
    for tag, name in ((2, "resin"), (1, "fibre")):
        lines += [f"*Element, type=DC2D4, elset={name}"]
        lines += [", ".join(map(str, [k + 1, *cells[k] + 1])) for k in np.flatnonzero(tags == tag)]
    (tmp_path / "m.inp").write_text("\n".join([*lines, "*Elset, elset=all, generate", "1, 9, 1", ""]))
    assert_is_the_laminate(tmp_path / "m.inp", ("fibre", "resin"))


def item(values, flat=True):
    shape = np.size(values) if flat else " ".join(map(str, np.shape(values)))
    return f'<DataItem Dimensions="{shape}" Format="XML">{" ".join(map(str, np.ravel(values)))}</DataItem>'


@pytest.mark.parametrize("tagged", [True, False])
def test_xdmf_in_parts(tmp_path, tagged):
    (points, cells, tags), grids = grid(3), []
    for tag in (1, 2):
        used, nodes = np.unique(cells[tags == tag], return_inverse=True)
        geometry = f'"X_Y_Z">{"".join(map(item, points[used].T))}' if tag == 1 else f'"XYZ">{item(points[used])}'
        attribute = f'<Attribute Name="m" Center="Cell">{item(tags[tags == tag])}</Attribute>' * tagged
        topology = f'<Topology TopologyType="Hexahedron" BaseOffset="1">{item(nodes + 1, tag == 1)}</Topology>'
        grids.append(f'<Grid Name="part{tag}">{topology}<Geometry GeometryType={geometry}</Geometry>{attribute}</Grid>')
    collection = f'<Grid GridType="Collection" CollectionType="Spatial">{"".join(grids)}</Grid>'
    (tmp_path / "m.xdmf").write_text(f"<Xdmf><Domain>{collection}</Domain></Xdmf>")
    assert_is_the_laminate(tmp_path / "m.xdmf", (1, 2) if tagged else ("part1", "part2"))


def test_xdmf_with_its_tags_in_a_function(tmp_path):
    mesh, tags = square(8, layer_tags)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    function.x.array[:] = tags.values
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_function(function)
    assert_is_the_laminate(tmp_path / "m.xdmf")


@pytest.mark.parametrize("ghosts", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_partitioned_mesh(tmp_path, version, ghosts):
    with written(tmp_path / "whole.msh") as model:
        layers(model)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {
            "General.Terminal": 0,
            "Mesh.MshFileVersion": version,
            "Mesh.PartitionCreateGhostCells": ghosts,
        }.items():
            gmsh.option.setNumber(name, value)
        gmsh.open(str(tmp_path / "whole.msh"))
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "parts.msh"))
    finally:
        gmsh.finalize()
    assert_is_the_laminate(tmp_path / "parts.msh")


@pytest.mark.parametrize("order", [1, 2])
def test_prisms_around_a_fibre(tmp_path, order):
    with written(tmp_path / "m.msh", 3, 0.06, ElementOrder=order) as model:
        occ = model.occ
        parts = occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addDisk(0.5, 0.5, 0, *[0.2820948] * 2))])[
            0
        ]
        occ.extrude(parts, 0, 0, 0.2, numElements=[2], recombine=True)
    # gmsh's versions number the two volumes differently.
    cell = fd.read_cell(tmp_path / "m.msh")
    fractions = fd.homogenise(cell, dict(zip((1, 2), PHASES))).fractions
    result = fd.homogenise(cell, dict(zip(sorted(fractions, key=fractions.get), PHASES)))
    assert error(result.classical, np.diag([1.514803, 1.514803, 1 + 9 * min(fractions.values())])) < 5e-4


def bored(path, centres, sizes):
    """A block with a hole along x, whose two ends have their own centres and are meshed to their own sizes."""
    with written(path, 3, 0.2) as model:
        occ = model.occ
        hole = occ.addCylinder(-0.5, 1.5 * centres[0] - 0.5 * centres[1], 0.5, 2, 2 * (centres[1] - centres[0]), 0, 0.3)
        occ.cut([(3, occ.addBox(0, 0, 0, 1, 1, 1, tag=9))], [(3, hole)])
        field = model.mesh.field.add("MathEval")
        model.mesh.field.setString(field, "F", f"{sizes[0]} + {sizes[1] - sizes[0]} * x")
        model.mesh.field.setAsBackgroundMesh(field)
    return fd.read_cell(path)


def test_rims_may_differ_only_within_the_error_of_the_mesh(tmp_path):
    result = fd.homogenise(bored(tmp_path / "m.msh", (0.5, 0.5), (0.06, 0.2)), {9: fd.Phase(1)})
    assert result.classical[0, 0] == pytest.approx(result.fractions[9], rel=5e-3)
    with pytest.raises(fd.InputError, match="not periodic"):
        fd.homogenise(bored(tmp_path / "m.msh", (0.44, 0.56), (0.1, 0.1)), {9: fd.Phase(1)})


@pytest.mark.slow
def test_the_real_gyroid(data):
    classical = fd.homogenise(fd.read_cell(data / "gyroid.msh"), {1: fd.Phase(1)}).classical
    assert error(classical, 0.085 * np.eye(3)) < 0.01


def test_cells_that_are_no_box_name_the_mend():
    mesh, _ = square(4)
    mesh.geometry.x[:, 0] += 0.5 * mesh.geometry.x[:, 1]
    for edges in ("wrap", "mirror"):
        with pytest.raises(fd.InputError, match="skewed or hexagonal lattice, mesh a rectangle"):
            fd.Cell(mesh, edges=edges)
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    with pytest.raises(fd.InputError, match="gdim=2"):
        fd.Cell(
            dolfinx.mesh.create_mesh(
                mesh.comm, _compat.geometry_nodes(mesh).astype(np.int64), e=domain, x=mesh.geometry.x
            )
        )
