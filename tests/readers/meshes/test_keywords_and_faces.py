"""The freedom of Abaqus's keyword lines, and meshes whose opposite faces differ."""

import meshio
import numpy as np
import pytest
from meshes import layers, written

import fracdolfinx as fd

POINTS = np.indices((5, 5))[::-1].reshape(2, -1).T / 4
QUADS = np.array([[k, k + 1, k + 6, k + 5] for k in range(20) if k % 5 < 4])
PHASES = {"fibre": fd.Phase(10.0), "untagged": fd.Phase(1.0)}


def model(node="*Node", points=POINTS, element="*Element, type=DC2D4", elset="*Elset, elset=fibre, generate", more=""):
    nodes = "".join(f"{k}, {x!r}, {y!r}\n" for k, (x, y) in enumerate(points.tolist(), 1))
    quads = "".join(f"{k}, {', '.join(map(str, quad + 1))}\n" for k, quad in enumerate(QUADS, 1))
    return f"{node}\n{nodes}{element}\n{quads}{elset}\n1, 13, 4\n{more}"


def read(tmp_path, text):
    (tmp_path / "cell.inp").write_text(text + "*Material, name=m\n*Some Law\n1.\n")
    return fd.read_cell(tmp_path / "cell.inp")


POLAR = np.column_stack([np.hypot(*POINTS.T), np.degrees(np.arctan2(*POINTS.T[::-1]))])
ASSEMBLY = "*End Part\n*Assembly, name=A\n*Instance, name=P-1, part=P\n*End Instance\n"


@pytest.mark.parametrize(
    "text",
    [
        model(elset="*ELSE, EL = fibre, gen"),
        model(element="*Elem,\n ty=DC2D4", elset="*Elset,\nelset=fibre,\n generate"),
        model(element="*Element, type=DC2D4,"),
        model("*Node, system=C", POLAR),
        model("*NODE, SYS=S", POLAR),
        model("*Part, name=P\n*Node", more=f"{ASSEMBLY}*Elset, elset=Fibre, instance=P-1\n2, 3\n*End Assembly\n"),
    ],
    ids=["abbreviated", "continued", "comma", "cylindrical", "spherical", "assembly"],
)
def test_the_laminate_is_exact(text, tmp_path):
    assert fd.homogenise(read(tmp_path, text), PHASES).classical.diagonal() == pytest.approx([1 / 0.775, 3.25])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (model(more="*Imperfection\n1, 0.1\n"), "imperfection"),
        (model(more="*Warp Nodes\n1, 0.1\n"), "Warp Nodes"),
        (model(element="*Element, type=DC2D4, offset=100"), "offset"),
        (model("*Node, system=Q"), "'Q'"),
    ],
    ids=["known", "unknown", "parameter", "system"],
)
def test_what_could_change_the_mesh_is_refused_by_name(text, name, tmp_path):
    with pytest.raises(fd.InputError, match=name):
        read(tmp_path, text)


def test_an_orientation_is_warned_of_only_under_a_tensor(tmp_path):
    cell = read(tmp_path, model(more="*Orientation, name=a\n0,1,0,-1,0,0\n"))
    fd.homogenise(cell, PHASES)
    with pytest.warns(fd.AccuracyWarning, match="Orientation"):
        fd.homogenise(cell, PHASES | {"fibre": fd.Phase([[10, 0], [0, 1]])})


def test_unlike_opposite_faces_get_a_warning(tmp_path):
    tags = np.isin(np.arange(16), [4, 5, 8]).astype(int)
    meshio.write(
        tmp_path / "a.vtu", meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), [("quad", QUADS)], cell_data={"a": [tags]})
    )
    with pytest.warns(fd.AccuracyWarning, match="across x disagree.*mirror"):
        fd.read_cell(tmp_path / "a.vtu")
    fd.read_cell(tmp_path / "a.vtu", edges="mirror")


def test_a_gmsh_file_may_have_its_version_in_its_suffix(tmp_path):
    with written(tmp_path / "a.msh") as gmsh_model:
        layers(gmsh_model)
    assert fd.read_cell((tmp_path / "a.msh").rename(tmp_path / "a.msh4")).size == pytest.approx([1, 1])
