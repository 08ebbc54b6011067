"""Default settings against values converged with a separate code."""

import functools

import dolfinx
import numpy as np
import pytest
from helpers import MEMORY, error, slope, square, tensor

import fracdolfinx as fd

CIRCLE = 1.514803
ELL = tensor(1.48358, 1.88190, -0.079579)
ELL_LIMIT = tensor(6.56756, 4.56554, 0.46906)


@functools.cache
def shape(name):
    return getattr(fd.cells, name)()


@pytest.mark.parametrize(
    ("name", "D", "classical", "limit"),
    [
        ("laminate", 10, tensor(40 / 31, 3.25), tensor(10, 3.25)),
        ("laminate", 0.1, tensor(4 / 13, 0.775), tensor(0.1, 0.775)),
        ("circle", 10, tensor(CIRCLE), tensor(4.603445)),
        ("circle", 0.1, tensor(0.660152), tensor(0.639656)),
        ("circle", 0, tensor(0.599617), tensor(0.599617)),
        ("l_shape", 10, ELL, ELL_LIMIT),
        ("l_shape", 0.1, tensor(0.53259, 0.67558, -0.028568), tensor(0.44324, 0.64345, -0.046906)),
    ],
)
def test_steady_tensors(name, D, classical, limit):
    result = fd.homogenise(shape(name), {1: fd.Phase(D, 0.5), 2: fd.Phase(1)})
    assert error([result.classical, result.limit], [classical, limit]) < (1e-3 if name == "l_shape" else 5e-4)
    assert result.fractions == pytest.approx({1: 0.25, 2: 0.75})
    assert np.allclose([result.harmonic, result.arithmetic], [tensor(D / (0.25 + 0.75 * D)), tensor(0.75 + D / 4)])


@pytest.mark.parametrize(
    ("orders", "rows"),
    [
        (
            (0.5, 1),
            [
                (1e-2, 1.123526, 1.758064, 1.018413),
                (1, 1.591435, 1.490737, 1.583328),
                (1e2, 3.533003, 0.916052, 3.532867),
                (1e4, 4.480991, 0.635771, 4.480990),
                (1e7, 4.599562, 0.600763, 4.599562),
            ],
        ),
        (
            (0.3, 0.7),
            [
                (1e-2, 1.133278, 4.996855, 1.079218),
                (1, 1.587266, 1.124723, 1.575482),
                (1e2, 3.056119, 0.190810, 3.054785),
                (1e4, 4.256560, 0.032630, 4.256498),
            ],
        ),
    ],
)
@pytest.mark.slow
def test_curves_of_the_circle(orders, rows):
    times, *expected = np.transpose(rows)
    phases = {1: fd.Phase(10, orders[0]), 2: fd.Phase(1, orders[1])}
    linear, uniform = (fd.homogenise(shape("circle"), phases, times, initial=start) for start in ("linear", "uniform"))
    assert (
        error([linear.equivalent, linear.apparent, uniform.equivalent], np.multiply.outer(expected, np.eye(2))) < 5e-4
    )


def test_curves_of_the_l():
    result = fd.homogenise(shape("l_shape"), MEMORY, [1e-2, 1, 1e2, 1e4, 1e7])
    expected = [
        [(1.12351, 1.25187, -0.04355), (1.78400, 2.54654, -0.22080)],
        [(1.55476, 2.01227, -0.09080), (1.45341, 1.76395, -0.05675)],
        [(3.53824, 3.42379, 0.01750), (0.92773, 0.90712, 0.00271)],
        [(5.95065, 4.34602, 0.33061), (0.48395, 0.65027, -0.03409)],
        [(6.54723, 4.55829, 0.46433), (0.38475, 0.60534, -0.05150)],
    ]
    assert (
        error(np.stack([result.equivalent, result.apparent], 1), [[tensor(*t) for t in row] for row in expected]) < 1e-3
    )


def test_the_circle_converges_at_second_order():
    sizes = [0.08, 0.04, 0.02, 0.01]
    errors = [error(fd.homogenise(fd.cells.circle(mesh_size=h), MEMORY).classical, tensor(CIRCLE)) for h in sizes]
    assert 1.8 < slope(sizes, errors) < 2.2


@pytest.mark.parametrize("mesh_size", [0.05, 0.02])
@pytest.mark.parametrize(
    ("name", "exact"), [("circle", [tensor(CIRCLE), tensor(4.603445)]), ("l_shape", [ELL, ELL_LIMIT])]
)
def test_the_error_estimate_is_within_a_factor_of_three(name, exact, mesh_size):
    result = fd.homogenise(getattr(fd.cells, name)(mesh_size=mesh_size), MEMORY, estimate_error=True)
    for key, value in zip(("classical", "limit"), exact):
        ratios = np.diag(result.error[key]) / np.abs(np.diag(getattr(result, key) - value))
        assert np.all((ratios > 1 / 3) & (ratios < 3))


@pytest.mark.slow
def test_the_sphere_meets_rayleighs_formula():
    k, f = 10, 0.25
    rayleigh = 1 + 3 * f / ((k + 2) / (k - 1) - f - 1.305 * (k - 1) / (k + 4 / 3) * f ** (10 / 3))
    assert error(fd.homogenise(fd.cells.sphere(), MEMORY).classical, rayleigh * np.eye(3)) < 5e-3


WOOD = ["--phase", "0:D=1.8e-3", "--phase", "1:D=1", "--phase", "255:D=1"]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("spruce_picea_mariana_mask.png", ["200:456,200:456"], tensor(0.0110370, 0.00864318)),
        ("spruce_picea_mariana_mask.png", ["200:712,200:712"], tensor(0.00705119, 0.00696551)),
        ("conifer_mask.png", ["100:327,0:227"], tensor(0.0165069, 0.0255656)),
        ("conifer_mask.png", ["445:672,0:227"], tensor(0.00623110, 0.00412513)),
    ],
)
@pytest.mark.slow
def test_real_masks_by_pixels(data, command, name, options, expected):
    assert error(command("homogenise", data / name, *WOOD, "--crop", *options)["classical"], expected) < 5e-6


def test_wrapping_a_real_mask_warns(data, command):
    result = command(
        "homogenise", data / "spruce_picea_mariana_mask.png", *WOOD, "--crop", "200:456,200:456", "--edges", "wrap"
    )
    assert error(result["classical"], tensor(0.01444, 0.01019, -0.00121)) < 5e-4
    assert any("disagree" in note for note in result["notes"])


def test_the_published_discs_of_chfem(data, command):
    # Their elements are bilinear. Those give their value here too; triangles need half-size pixels to come as close.
    labels = np.fromfile(data / "discs_100x100.raw", np.uint8).reshape(100, 100)
    mesh, tags = square(
        100, lambda x: labels[tuple((100 * x[:2]).astype(int))], cell_type=dolfinx.mesh.CellType.quadrilateral
    )
    assert fd.homogenise(fd.Cell(mesh, tags), {0: fd.Phase(1), 255: fd.Phase(10)}).classical[0, 0] == pytest.approx(
        1.175475, rel=1e-5
    )
    options = ["--shape", "100,100", "--edges", "wrap", "--phase", "0:D=1", "--phase", "255:D=10", "--mesh-size", "0.5"]
    assert command("homogenise", data / "discs_100x100.raw", *options)["classical"][0][0] == pytest.approx(
        1.175475, rel=1e-3
    )


@pytest.mark.slow
def test_the_published_cast_iron_of_chfem(data, command):
    iron = command(
        "homogenise",
        data / "ggg40_100.raw",
        "--shape",
        "100,100,100",
        "--edges",
        "wrap",
        "--phase",
        "87:D=129",
        "--phase",
        "182:D=80.4",
    )
    assert iron["classical"][0][0] == pytest.approx(85.24927, rel=1e-3)
    assert np.abs(iron["classical"][0][1:]) == pytest.approx([0.0431, 0.0270], abs=1e-3)
