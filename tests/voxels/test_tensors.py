"""Tensors and maps of D on pixels, and the full tensor of a picture that is not periodic."""

import itertools
import json
import warnings

import dolfinx
import numpy as np
import pytest
from fabrics import fibrous, layers, oblique_medium
from helpers import SUPPORT, error, large, python, slow

import fracdolfinx as fd

pytestmark = pytest.mark.filterwarnings(
    "ignore:The picture is too", "ignore:.*Mirrored edges drop", "ignore:Opposite", "ignore:.*thinner than"
)
TWO = {0: fd.Phase(0.02), 1: fd.Phase(1.0)}


@pytest.mark.parametrize("shape", [(9, 8), (5, 6, 4)])
@pytest.mark.parametrize("edges", ["mirror", "wrap"])
def test_a_map_of_tensors_is_that_function_on_the_mesh(shape, edges):
    dim, sides = len(shape), np.array([1.0, 0.7, 1.5][: len(shape)])
    roots = np.random.default_rng(0).normal(size=(*shape, dim, dim))
    tensors, cell = (
        roots @ roots.mT + 0.1 * np.eye(dim),
        fd.cells.from_labels(np.ones(shape), pixel_size=sides, edges=edges),
    )
    D = dolfinx.fem.Function(dolfinx.fem.functionspace(cell.mesh, ("DG", 0, (dim, dim))))
    D.interpolate(
        lambda x: np.flip(tensors, dim - 2)[*(x[:dim] / sides[:, None]).astype(int)[::-1]].reshape(-1, dim**2).T
    )
    ours, theirs = (fd.homogenise(cell, {1: fd.Phase(value)}) for value in (fd.cells.on_pixels(tensors), D))
    for name in ("classical", "harmonic", "arithmetic"):
        assert error(getattr(ours, name), getattr(theirs, name)) < 1e-9
    assert ours.bounds is None
    assert "no bounds with a tensor" in " ".join(ours.notes)


@pytest.mark.parametrize(
    ("shape", "edges"), [((32, 31, 33), "mirror"), ((181, 180), "wrap"), slow((32, 31, 33), "wrap")]
)
def test_the_matrix_free_solver_agrees_with_the_assembled_one(shape, edges):
    labels, phases = fibrous(shape)
    cell, times = fd.cells.from_labels(labels, edges=edges), [30.0] * (edges == "wrap")
    ours, theirs = (
        fd.homogenise(cell, phases, times, petsc_options=options) for options in (None, {"pc_type": "cholesky"})
    )
    assert "voxel multigrid" in ours.solver
    assert "voxel multigrid" not in theirs.solver
    for name in ("classical", "limit", *["apparent"] * len(times)):
        assert error(getattr(ours, name), getattr(theirs, name)) < 1e-6
    if times:
        assert error(ours.kernel(2j), theirs.kernel(2j)) < 1e-6


@pytest.mark.ranks
def test_three_ranks_agree_with_one():
    one, three = (json.loads(python(SUPPORT / "fabrics.py", ranks=count)) for count in (1, 3))
    np.testing.assert_allclose(three, one, rtol=2e-5, atol=1e-6)


def test_a_scalar_map_has_the_bounds_of_its_values_as_phases():
    labels = np.random.default_rng(0).integers(0, 5, (6, 7, 5))
    by_tags = fd.homogenise(fd.cells.from_labels(labels), {tag: fd.Phase(1.0 + tag) for tag in range(5)})
    mapped = fd.homogenise(
        fd.cells.from_labels(labels > 1), {0: (phase := fd.Phase(fd.cells.on_pixels(1 + labels))), 1: phase}
    )
    assert error(mapped.bounds, by_tags.bounds) < 1e-9


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda D: D[1:], r"shape \(3, 5, 2, 2\), but this picture needs \(4, 5\) or \(4, 5, 2, 2\)"),
        (lambda D: D[2, 3].fill(np.nan), r"at the pixel \(2, 3\)"),
        (lambda D: D[1, 0].fill(1.0), r"positive definite at the pixel \(1, 0\)"),
        (lambda D: D[3, 4].put(1, 0.5), r"at the pixel \(3, 4\)"),
    ],
)
def test_a_bad_map_is_refused_with_its_place(spoil, message):
    D = np.tile(np.eye(2), (4, 5, 1, 1))
    spoilt = spoil(D)
    with pytest.raises(fd.InputError, match=message):
        fd.homogenise(
            fd.cells.from_labels(np.ones((4, 5))), {1: fd.Phase(fd.cells.on_pixels(D if spoilt is None else spoilt))}
        )


def test_the_directions_of_an_oblique_fibre():
    direction, at = (
        np.array([1, 2, -2]) / 3,
        np.indices((30, 30, 30)).T.swapaxes(0, 2)[..., ::-1] * [1, -1, 1] + [-15, 15, -15],
    )
    fibre = np.linalg.norm(np.cross(at, direction), axis=-1) < 4
    found = fd.cells.directions(fibre, 3)[fibre & (np.abs(at).max(axis=-1) < 6)]
    assert np.abs(found @ direction).min() > 0.995


def test_the_figure_of_a_map_shows_the_gradient_and_no_flux_of_its_mean(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr("fracdolfinx.reports.cell_fields.save_figure", lambda figure, *_: figures.append(figure))
    phase = fd.Phase(fd.cells.on_pixels([[1.0] * 4 + [3.0] * 4] * 8))
    fd.save_result(fd.homogenise(fd.cells.from_labels(np.ones((8, 8), int)), {1: phase}), tmp_path, fields="grid")
    panel = figures[0].axes[2]
    assert panel.get_title() == "size of its gradient"
    assert np.percentile(panel.images[0].get_array().compressed(), [25, 75]) == pytest.approx([0.5, 1.5], rel=1e-3)


def test_fibres_and_maps_on_the_command_line(command, refused, tmp_path):
    np.save(picture := tmp_path / "a.npy", layers((40, 40), (1, 1), 2))
    np.save(tmp_path / "d.npy", np.broadcast_to([1.0, 1.0], (40, 40, 2)))
    words = "homogenise", picture, "--edges", "wrap", "--phase", "0:D=1", "--phase"
    expected = command(*words, "1:D=[[5.5,4.5],[4.5,5.5]]")["classical"]
    assert (
        error(command(*words, "1:along=10,across=1", "--directions", tmp_path / "d.npy")["classical"], expected) < 1e-9
    )
    assert error(command(*words, "1:along=10,across=1", "--directions", "auto")["classical"], expected) < 0.05
    np.save(tmp_path / "D.npy", np.full((40, 40), 1.0))
    assert error(command(*words, f"1:D={tmp_path / 'D.npy'}", "--crop", "3:23,0:20")["classical"], np.eye(2)) < 1e-9
    assert "--directions goes with" in refused(*words, "1:along=10,across=1")


@pytest.mark.parametrize(
    ("shape", "normal", "periods"),
    [
        ((240, 240), (1, 7), 2),
        ((240, 240), (4, 7), 2),
        ((240, 240), (1, 1), 8),
        slow((72, 72, 72), (1, 0, 7), 1),
        slow((64, 64, 64), (4, 0, 7), 1),
        ((40, 40, 40), (1, 1, 0), 5),
    ],
)
def test_open_edges_give_the_periodic_tensor_of_oblique_layers(shape, normal, periods):
    picture = layers(shape, normal, periods)
    with warnings.catch_warnings(action="ignore"):
        periodic = fd.homogenise(fd.cells.from_labels(picture, edges="wrap"), TWO)
    found = fd.homogenise(fd.cells.from_labels(picture, edges="open"), TWO)
    assert error(found.estimate, periodic.estimate) < 0.01
    across = np.array(normal[::-1]) * [1, -1, 1][: len(shape)] / np.linalg.norm(normal)
    assert abs(found.principal_axes[:, -1] @ across) > 0.999
    assert found.bounds is None


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("seeds", [2, large(50)])
@pytest.mark.slow
def test_open_edges_have_little_bias_in_oblique_media(holes, seeds):
    phases, ratios = TWO | ({0: fd.Phase(0)} if holes else {}), []
    for seed in range(seeds):
        picture = oblique_medium(seed, 240, 0.75 if holes else 0.5)
        periodic = fd.homogenise(fd.cells.from_labels(picture, edges="wrap"), phases).estimate
        # One window scatters by 9%. Four that are half a period apart see the whole medium, and so show the bias.
        for shift in itertools.product((0, 120), repeat=2):
            found = fd.homogenise(fd.cells.from_labels(np.roll(picture, shift, (0, 1)), edges="open"), phases).estimate
            ratios.append((found - periodic)[[0, 1, 0], [0, 1, 1]] / periodic.trace() * 2)
    print("The bias and the scatter of xx, yy and xy:", np.mean(ratios, axis=0), np.std(ratios, axis=0))
    assert np.abs(np.mean(ratios, axis=0)).max() < (0.02 if seeds == 50 else 0.1)


def test_open_edges_warn_where_the_conductor_is_in_pieces():
    with pytest.warns(fd.AccuracyWarning, match="cannot be trusted"):
        fd.homogenise(fd.cells.from_labels(layers((60, 60), (1, 2), 3), edges="open"), TWO | {0: fd.Phase(0)})


@pytest.mark.usefixtures("unrendered")
def test_wood_is_given_along_its_principal_axes(command, tmp_path):
    np.save(tmp_path / "a.npy", ~layers((120, 120), (1, 3), 2))
    found = command(
        "wood",
        tmp_path / "a.npy",
        "--pixel-size",
        "1um",
        "--edges",
        "open",
        "--wall-order",
        "1",
        "--out",
        tmp_path,
        "--fields",
        "none",
    )
    result = fd.load_result(tmp_path)
    assert np.diag(result.effective_diffusivity) * result.capacity == pytest.approx(
        found["principal_values"][::-1], rel=1e-12, abs=0
    )
    assert "Radial, along its principal axis" in fd.format_result(result)
