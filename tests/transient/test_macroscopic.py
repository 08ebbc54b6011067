import pickle

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import MEMORY, THIN_LAYERS, error, slope, space, square

import fracdolfinx as fd
from fracdolfinx.mathematics.contour import talbot

PICTURE = np.pad(np.ones((4, 4), dtype=int), 2, constant_values=2)
TIMES = np.array([0.1, 0.3, 1, 10, 1e3])


def line(n=200, length=1.0):
    return space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, n, [0, length]))


def ends(x):
    return np.isclose(x[0], 0) | np.isclose(x[0], 1)


def slab_uptake(kernel, times, storage=lambda s: s, boundary=lambda s: 1 / s, exchange=np.inf):
    """A unit slab's uptake through both faces, from its transform."""
    s, weights = talbot(times)
    k = kernel(s)
    mu = np.sqrt(storage(s) / k)
    return (
        (weights * boundary(s) * np.tanh(mu / 2) / (mu / 2) / (1 + k * mu * np.tanh(mu / 2) / exchange))
        .sum(axis=1)
        .real
    )


@pytest.mark.filterwarnings("ignore:.*not separated.* [48] cells thick")
@pytest.mark.parametrize("orders", [(0.5, 1), (0.3, 0.7)])
@pytest.mark.slow
def test_the_kernel_model_converges_to_direct_simulation(orders):
    phases, counts, errors = {1: fd.Phase(10, orders[0]), 2: fd.Phase(1, orders[1])}, [4, 8, 16], []
    for count in counts:
        cell, strip = (fd.cells.from_labels(np.tile(PICTURE, (1, n)), pixel_size=1 / (8 * count)) for n in (1, count))
        direct = fd.TransientProblem(space(strip.mesh), strip.cell_tags, phases, boundary={ends: 1.0}).uptake(
            TIMES, rtol=1e-5
        )
        model = fd.MacroscopicProblem(line(400), fd.homogenise(cell, phases), boundary=1.0).uptake(TIMES, rtol=1e-5)
        errors.append(np.abs(model / direct - 1).max())
    assert slope(counts, errors) == pytest.approx(-2, abs=0.2)
    assert errors[-1] < 5e-3


@pytest.fixture(scope="module")
def laminate():
    return fd.homogenise(fd.cells.from_labels([[2, 1, 2, 2]], pixel_size=1e-3), MEMORY)


def across(s):
    return 1 / (0.025 / np.sqrt(s) + 0.75)


@pytest.mark.parametrize(
    ("conditions", "transform"),
    [
        ({"boundary": 1.0}, {}),
        ({"boundary": lambda x, t: 1 - np.exp(-t)}, {"boundary": lambda s: 1 / (s * (s + 1))}),
        ({"exchange": fd.Exchange(3.0, 1.0)}, {"exchange": 3.0}),
    ],
)
def test_a_slab_meets_its_transform(laminate, conditions, transform):
    assert fd.MacroscopicProblem(line(), laminate, **conditions).uptake(TIMES) == pytest.approx(
        slab_uptake(across, TIMES, **transform), abs=1e-4
    )


def test_axes_choose_the_direction(laminate):
    times = TIMES / 100
    exact = slab_uptake(lambda s: 2.5 * np.sqrt(s) + 0.75, times)
    assert fd.MacroscopicProblem(line(), laminate, axes=[1], boundary=1.0).uptake(times) == pytest.approx(
        exact, abs=1e-4
    )


@pytest.mark.slow
def test_the_caputo_variant_keeps_its_memory_in_the_storage():
    result = fd.homogenise(fd.cells.from_labels([[2, 1, 2, 2]], pixel_size=1e-3), MEMORY, model="caputo")
    exact = slab_uptake(lambda s: 40 / 31, TIMES, storage=lambda s: 0.25 * np.sqrt(s) + 0.75 * s)
    assert fd.MacroscopicProblem(line(), result, boundary=1.0).uptake(TIMES) == pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_a_stored_full_tensor_damps_an_oblique_wave(tmp_path):
    mesh, tags = square(16)
    mesh.geometry.x[:] *= 1e-3
    result = fd.homogenise(fd.Cell(mesh, tags), MEMORY)
    fd.save_result(result, tmp_path)
    loaded, points = fd.load_result(tmp_path), np.array([1e-7, 0.3, 40 + 90j])
    assert error(loaded.kernel(points), result.kernel(points)) < 1e-5
    V, k, (s, weights) = space(square(64)[0]), 2 * np.pi * np.array([1, -1]), talbot(np.array([0.01]))
    problem = fd.MacroscopicProblem(V, loaded, initial=lambda x: np.cos(k @ x[:2]), periodic=fd.QuasiPeriodic((0, 0)))
    amplitude = (weights / (s + result.kernel(s) @ k @ k)).sum().real
    assert problem.solve(fd.Adaptive(end=0.01)).x.array.max() == pytest.approx(amplitude, abs=1e-3)


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_it_warns_when_the_scales_are_not_separated():
    paths = fd.cells.from_labels([[2], [2], [1], [3], [3]], pixel_size=0.01)
    result = fd.homogenise(paths, {1: fd.Phase(1e-6), 2: fd.Phase(1.0), 3: fd.Phase(0.05)})
    # A result that was stored without its storage kernel has only a guess from the phases.
    for material in (pickle.loads(pickle.dumps(result)), result):
        with pytest.warns(fd.AccuracyWarning, match="not separated"):
            fd.MacroscopicProblem(line(), material, boundary=1.0)


@pytest.mark.usefixtures("unrendered")
def test_a_result_stored_without_its_kernel_says_so(tmp_path):
    fd.save_result(fd.homogenise(fd.Cell(*square(8)), MEMORY), tmp_path, kernel=False)
    with pytest.raises(fd.InputError, match="without its kernel"):
        fd.MacroscopicProblem(line(), fd.load_result(tmp_path / "result.json"))
