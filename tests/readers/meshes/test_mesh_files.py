import dolfinx
import gmsh
import numpy as np
import pytest
from helpers import MEMORY, error, layer_tags, slope, slow, square, tensor
from meshes import layers, unmatched, written

import fracdolfinx as fd

LAMINATE = tensor(40 / 31, 3.25)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cell.msh"


def classical(path, phases=MEMORY, **options):
    return fd.homogenise(fd.read_cell(path, **options), phases).classical


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_formats_and_extra_groups(path, version, binary):
    with written(path, MshFileVersion=version, Binary=binary) as model:
        layers(model, z=5)
        model.addPhysicalGroup(2, [1, 2, 3], 9, "everything")
        model.addPhysicalGroup(1, [1, 2], 1, "rim")
    assert error(classical(path), LAMINATE) < 1e-10
    assert error(classical(path, {"layer": MEMORY[1], 2: MEMORY[2]}), LAMINATE) < 1e-10
    assert error(classical(path, {"everything": fd.Phase(3)}), tensor(3)) < 1e-10
    assert set(fd.read_cell(path).cell_tags.values) == {1, 2}
    with pytest.raises(fd.InputError, match="overlap"):
        classical(path, {9: fd.Phase(1), 1: fd.Phase(2)})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(path, encoding):
    with written(path) as model:
        layers(model)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert error(classical(path), LAMINATE) < 1e-10


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_xdmf(tmp_path, kind, encoding):
    mesh, tags = square(8, layer_tags, cell_type=dolfinx.mesh.to_type(kind))
    with dolfinx.io.XDMFFile(
        mesh.comm, tmp_path / "c.xdmf", "w", getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    ) as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    assert error(classical(tmp_path / "c.xdmf"), LAMINATE) < 1e-10


def test_entity_tags_serve_where_there_are_no_groups(path):
    with written(path, SaveAll=1) as model:
        layers(model, groups=False)
        model.addPhysicalGroup(2, [1, 3], 7)
    assert error(classical(path, {2: MEMORY[1], 7: MEMORY[2]}), LAMINATE) < 1e-10
    assert error(classical(path, {1: MEMORY[2], 2: MEMORY[1], 3: MEMORY[2]}), LAMINATE) < 1e-10
    with pytest.raises(fd.InputError, match="tags 2, 7"):
        classical(path, {7: MEMORY[2]})


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (2, {"ElementOrder": 2}),
        (2, {"RecombineAll": 1, "RecombinationAlgorithm": 0}),
        (3, {"ElementOrder": 2}),
        (3, {"SubdivisionAlgorithm": 2}),
    ],
)
def test_other_elements_are_reduced_with_a_note(path, dim, options):
    with written(path, dim, 0.3, **options) as model:
        layers(model, dim)
    result = fd.homogenise(fd.read_cell(path, edges="mirror"), MEMORY)
    assert error(result.classical, np.diag([40 / 31, 3.25, 3.25][:dim])) < 1e-8
    assert "reduced to linear simplices" in result.notes[0]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda m: m.occ.rotate([(2, m.occ.addRectangle(0, 0, 0, 1, 1))], 0, 0, 0, 1, 0, 0, 0.3), "tilted"),
        (lambda m: layers(m, joined=False), r"without sharing nodes, near \(0\.[36]"),
        (lambda m: (m.occ.addRectangle(0, 0, 0, 1, 1), m.occ.addDisk(0.5, 0.5, 0, 0.2, 0.2)), "overlap.*near"),
        (lambda m: m.occ.addDisk(0, 0, 0, 1, 1), "not a box"),
        (
            lambda m: m.occ.cut([(2, m.occ.addRectangle(0, 0, 0, 1, 1))], [(2, m.occ.addRectangle(0.5, 0.5, 0, 1, 1))]),
            "not a box",
        ),
        (lambda m: m.occ.addCircle(0, 0, 0, 1), "no surface"),
    ],
)
def test_bad_meshes_are_refused(path, draw, words):
    with written(path) as model:
        draw(model)
    with pytest.raises(fd.InputError, match=words):
        fd.read_cell(path)


@pytest.mark.parametrize("centres", [[(0.5, 0.5)], [(0, 0), (1, 0), (0, 1), (1, 1)]])
def test_holes_in_the_mesh(path, centres):
    radius = np.sqrt(0.25 / np.pi)
    with written(path, size=0.02) as model:
        holes = [(2, model.occ.addDisk(x, y, 0, radius, radius)) for x, y in centres]
        model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 1, 1, tag=9))], holes)
    result = fd.homogenise(fd.read_cell(path), {9: fd.Phase(1)})
    assert error(result.classical, tensor(0.599617)) < 2e-3
    assert not result.harmonic.any()


def test_a_face_that_is_open_opposite_a_hole_is_refused(path):
    with written(path, size=0.05) as model:
        holes = [(2, model.occ.addDisk(x, y, 0, 0.15, 0.15)) for x, y in ((0, 0.25), (1, 0.75))]
        model.occ.cut([(2, model.occ.addRectangle(0, 0, 0, 1, 1, tag=9))], holes)
    with pytest.raises(fd.InputError, match="no material opposite"):
        classical(path, {9: fd.Phase(1)})


@pytest.mark.parametrize("binary", [0, 1])
def test_cut_off_files_are_refused(path, binary):
    with written(path, Binary=binary) as model:
        layers(model)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 20, 7).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(fd.InputError, match=r"cell\.msh"):
            fd.read_cell(path)


def test_a_callers_gmsh_session_is_untouched(path):
    with written(path) as model:
        layers(model)
    expected = fd.homogenise(fd.cells.circle(mesh_size=0.1), MEMORY).classical
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name in ("mine", "other"):
            gmsh.model.add(name)
        gmsh.model.setCurrent("mine")
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        options = {"Mesh.ElementOrder": 2, "Mesh.MeshSizeMax": 7, "Mesh.RecombineAll": 1, "General.Terminal": 1}
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        before = gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities()
        assert error(classical(path), LAMINATE) < 1e-10
        assert error(fd.homogenise(fd.cells.circle(mesh_size=0.1), MEMORY).classical, expected) < 1e-12
        assert (gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities()) == before
        assert {name: gmsh.option.getNumber(name) for name in options} == options
    finally:
        gmsh.finalize()


def test_a_circle_with_unmatched_faces_converges(path):
    sizes = [0.05, 0.025, 0.0125]
    errors = [error(classical(unmatched(path, 2, h)), tensor(1.514803)) for h in sizes]
    assert slope(sizes, errors) > 1.7
    assert errors[-1] < 2e-4


@pytest.mark.parametrize("D", [slow(0), 10])
def test_an_interface_may_cross_unmatched_faces(path, D):
    with written(path, 3, 0.2, SubdivisionAlgorithm=2) as model:
        layers(model, 3)
    result = fd.homogenise(fd.read_cell(path), {1: fd.Phase(D, 0.5), 2: fd.Phase(1)}, [1.0])
    assert error(result.classical, np.diag([D / (0.25 + 0.75 * D), *[0.75 + D / 4] * 2])) < 0.01
    assert result.limit[0, 0] == pytest.approx(D, abs=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_cell_with_unmatched_faces_returns_its_diffusivity(path, dim):
    D = np.array([[3, 1, 0.5], [1, 2, 0.2], [0.5, 0.2, 1]])[:dim, :dim]
    result = fd.homogenise(fd.read_cell(unmatched(path, dim, 0.15, ball=False)), {1: fd.Phase(D, 0.5)}, [0.1])
    assert error([result.classical, result.equivalent[0]], [D, D]) < 1e-9
