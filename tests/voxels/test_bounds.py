"""Pictures are solved without a mesh, and bracketed."""

import re

import numpy as np
import pytest
from helpers import error, python, slow
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import fracdolfinx as fd
from fracdolfinx.cells import pixels
from fracdolfinx.homogenisation import memory_limit

pytestmark = pytest.mark.filterwarnings(
    "ignore:The picture is too coarse", "ignore:Opposite edges", "ignore:The bounds along"
)
PORES = {0: fd.Phase(0), 1: fd.Phase(1)}


def least(tensor):
    return np.linalg.eigvalsh(tensor)[0]


@settings(max_examples=30)
@given(
    st.sampled_from([(5, 7), (1, 4), (2, 2), (3, 4, 2), (1, 3, 3)]),
    st.integers(0, 1000),
    st.sampled_from([0, 1e-4, 0.3, 50]),
    st.sampled_from(["mirror", "wrap"]),
    st.sampled_from([1, 0.4]),
)
@pytest.mark.slow
def test_refined_solutions_on_the_mesh_stay_inside_the_bracket(shape, seed, D, edges, side):
    labels = np.random.default_rng(seed).choice(3, shape, p=[0.35, 0.5, 0.15])
    labels.flat[0] = 1
    phases, options = {0: fd.Phase(D), 1: fd.Phase(1), 2: fd.Phase(3)}, {"edges": edges, "corners": "join"}
    options["pixel_size"] = [side, *[1] * (len(shape) - 1)]
    result = fd.homogenise(fd.cells.from_labels(labels, **options), phases)
    finer = fd.cells.from_labels(labels, mesh_size=1 / 3, **options)
    refined = fd.homogenise(
        fd.Cell(finer.mesh, finer.cell_tags, edges=edges), {t: phases[t] for t in np.unique(labels)}
    )
    (lower, upper), slack = result.bounds, -1e-9 * result.arithmetic.max()
    # Between holes, a mesh passes flux through the contacts of pixels at their corners, which the bound does not.
    assert least(refined.classical - lower) >= slack
    for tensor in (*[refined.classical] * (D > 0), result.estimate, *fd.homogenise(finer, phases).bounds):
        assert min(least(tensor - lower), least(upper - tensor)) >= slack


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.parametrize("shape", [(9, 12), (4, 5, 3), (81, 75)])
def test_the_grid_gives_what_the_mesh_gives(shape, edges):
    labels = np.random.default_rng(1).choice(3, shape, p=[0.15, 0.55, 0.3])
    cell = fd.cells.from_labels(labels, edges=edges, corners="join", pixel_size=[0.1, 0.2, 0.15][: len(shape)])
    phases = {0: fd.Phase(0), 1: fd.Phase(1, 0.6, 2), 2: fd.Phase(20)}
    ours, meshed = (fd.homogenise(c, phases, [0.5]) for c in (cell, fd.Cell(cell.mesh, cell.cell_tags, edges=edges)))
    assert (ours.unknowns, meshed.bounds) == (meshed.unknowns, None)
    for name in ("classical", "limit", "equivalent", "apparent"):
        assert error(getattr(ours, name), getattr(meshed, name)) < 1e-9
    assert error(ours.field(0.5, 1).x.array, meshed.field(0.5, 1).x.array) < 1e-6


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.parametrize("D", [0, 1e-9, 1e-3, 0.5])
@pytest.mark.parametrize(("shape", "width"), [((150, 140), 0.7), slow((24, 22, 26), 0.8)])
def test_the_multigrid_converges_near_percolation(shape, width, D, edges):
    noise = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=shape), width, mode="wrap")
    cell = fd.cells.from_labels(noise > np.quantile(noise, 0.45 if len(shape) == 2 else 0.75), edges=edges)
    phases = {0: fd.Phase(D), 1: fd.Phase(1)}
    ours, direct = (fd.homogenise(cell, phases, petsc_options=given) for given in (None, {"pc_type": "cholesky"}))
    assert np.diag(ours.classical) == pytest.approx(np.diag(direct.classical), rel=1e-9, abs=0)


@pytest.mark.parametrize("contrast", [4, 1e3])
def test_the_checkerboard_holds_its_exact_value(contrast):
    cell = fd.cells.from_labels(np.kron(np.eye(2), np.ones((16, 16))))
    result = fd.homogenise(cell, {0: fd.Phase(1), 1: fd.Phase(contrast)})
    assert result.bounds[0, 0, 0] < contrast**0.5 < result.bounds[1, 0, 0]
    assert result.estimate[0, 0] == pytest.approx(contrast**0.5, rel=0.01)


def test_a_channel_and_a_leak_through_corners(command, tmp_path):
    np.save(tmp_path / "v.npy", np.tile([[0], [1], [1], [0], [0]], 6))
    words = ["homogenise", tmp_path / "v.npy", "--phase", "0:D=0", "--phase", "1:D=3"]
    found = command(*words)
    assert np.allclose([*found["bounds"], found["estimate"]], np.diag([1.2, 0]), rtol=1e-10, atol=0)
    assert found["tortuosity"] == [pytest.approx(1), None]
    assert command(*words, "--no-bounds")["bounds"] is None
    leak = fd.homogenise(fd.cells.from_labels(np.eye(4)), PORES)
    assert leak.estimate[0, 0] == leak.bounds[1, 0, 0] == 0
    assert re.search(
        r"\nestimate .*\n  uncertainty.*\n  lower.*\n  upper.*\nclassical.*do not cover", fd.format_result(leak), re.S
    )


@pytest.mark.parametrize(
    ("name", "side", "value", "expected"),
    [
        ("electrode.tiff", 36, 0, (0.276752, 0.304495, 0.2899, 0.297908)),
        ("spheres_1bit.tif", 36, 1, (0.145381, 0.181190, 0.1629, 0.176672)),
        slow("electrode.tiff", 128, 0, (0.217033, None, None, 0.252764)),
    ],
)
def test_the_reference_volumes(data, name, side, value, expected):
    cell = fd.read_cell(data / name, crop=[(0, side)] * 3)
    result = fd.homogenise(cell, {tag: fd.Phase(float(tag == value)) for tag in (0, 1, 85, 170)})
    (lower, upper), (least, with_shared_nodes, exact, classical) = result.bounds[:, 2, 2], expected
    assert lower == pytest.approx(least, rel=1e-4)
    assert result.classical[2, 2] == pytest.approx(classical, rel=1e-5)
    if exact:
        assert exact < upper < with_shared_nodes
        assert result.estimate[2, 2] == pytest.approx(exact, rel=0.0125)


@pytest.mark.usefixtures("unrendered")
def test_the_command_builds_no_mesh_and_writes_a_grid(command, tmp_path, monkeypatch):
    labels = np.tile([1, 2, 2, 2, 2], (2, 6, 1))
    np.save(tmp_path / "v.npy", labels)
    words = [
        "homogenise",
        tmp_path / "v.npy",
        "--phase",
        "1:D=4,order=0.5",
        "--phase",
        "2:D=1",
        "--out",
        tmp_path / "o",
    ]
    command(*words)
    monkeypatch.setattr(pixels, "MOST_MESHED", 0)
    command(*words, "--fields", "grid")
    assert not (tmp_path / "o" / "fields.xdmf").exists()
    header, _, body = (tmp_path / "o" / "fields.vti").read_bytes().partition(b'"raw">_')
    offsets = {name: 8 + int(at) for name, at in re.findall(rb'Name="(\w+)" format="appended" offset="(\d+)"', header)}
    assert b'WholeExtent="0 5 0 6 0 2"' in header
    assert np.array_equal(np.frombuffer(body, "<i4", 60, offsets[b"phase"]), labels.ravel())
    profile = np.frombuffer(body, "<f4", 126, offsets[b"classical_x"]).reshape(-1, 6)
    assert np.allclose(profile, np.array([0, 1, 5, 9, 13, 17]) * 5 / 17)
    command(*words, "--fields", "none")
    written = {path.name for path in (tmp_path / "o").iterdir()}
    assert written == {"result.json", "storage.csv", "storage.png", "tensors.csv"}


def test_a_run_that_cannot_fit_is_refused_with_a_crop_that_can(refused, command, tmp_path, monkeypatch):
    np.save(tmp_path / "v.npy", np.ones((40, 90, 90), np.uint8))
    monkeypatch.setattr(memory_limit, "available", lambda comm: 5e6)
    monkeypatch.setattr(memory_limit, "_ALWAYS_FITS", 0)
    words = ["homogenise", tmp_path / "v.npy", "--phase", "1:D=1"]
    assert command(*words, *re.search(r"--crop [\d:,]+", refused(*words))[0].split())["estimate"][0][
        0
    ] == pytest.approx(1)


def test_wrapped_curves_are_refused_where_only_mirrored_ones_would_fit(monkeypatch):
    labels, phases = np.ones((4, 4, 4)), {1: fd.Phase(2.0, order=0.5)}
    monkeypatch.setattr(memory_limit, "available", lambda comm: 3000 * 7**3)
    monkeypatch.setattr(memory_limit, "_ALWAYS_FITS", 0)
    assert fd.homogenise(fd.cells.from_labels(labels), phases, [100.0]).equivalent[0] == pytest.approx(2 * np.eye(3))
    with pytest.raises(fd.InputError, match="This would fit"):
        fd.homogenise(fd.cells.from_labels(labels, edges="wrap"), phases, [100.0])


def test_a_third_order_is_refused_where_only_two_would_fit(monkeypatch):
    cell = fd.cells.from_labels(np.indices((32, 32, 33))[0] % 3, defer_mesh=True)
    phases = {0: fd.Phase(1.0), 1: fd.Phase(1.0, order=0.5), 2: fd.Phase(1.0, order=0.5)}
    monkeypatch.setattr(memory_limit, "available", lambda comm: 350 * 35 * 35 * 36)
    monkeypatch.setattr(memory_limit, "_ALWAYS_FITS", 0)
    assert fd.homogenise(cell, phases, bounds=False).classical == pytest.approx(np.eye(3))
    with pytest.raises(fd.InputError, match="This would fit"):
        fd.homogenise(cell, phases | {2: fd.Phase(1.0, order=0.7)}, bounds=False)


@pytest.mark.ranks
def test_one_rank_alone_may_ask_for_the_mesh():
    script = "import fracdolfinx as fd; from mpi4py import MPI; cell = fd.cells.from_labels([[1, 2], [2, 2]])\n"
    assert python("-c", script + "if MPI.COMM_WORLD.rank: print(cell.mesh.geometry.x.shape)", ranks=2) == "(6, 3)\n"


@pytest.mark.ranks
@pytest.mark.slow
def test_pores_that_the_ranks_cut_in_two_converge():
    script = (
        "import numpy as np, fracdolfinx as fd\n"
        "cell = fd.cells.from_labels(np.random.default_rng(0).random((50, 50, 50)) < 0.36, corners='join')\n"
        "print(fd.homogenise(cell, {0: fd.Phase(0), 1: fd.Phase(1)}).bounds[0, 0, 0], flush=True)"
    )
    one, two = (float(python("-c", script, ranks=ranks).split()[0][:10]) for ranks in (1, 2))
    assert two == pytest.approx(one, rel=3e-5)
