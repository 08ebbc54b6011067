"""The memory that a structure makes, against closed forms and against direct simulation."""

import json
import pickle
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import grain_kernels
import numpy as np
import pytest
import slow_cells
from helpers import RIPPLES, ROOT, SUPPORT, THIN_LAYERS, large, python, slow, space

import fracdolfinx as fd
from fracdolfinx.solvers import plan
from fracdolfinx.sorption import Curve, Slab, fit, uptake

GRAIN = np.pad(np.ones((12, 12), int), 2, constant_values=2)
SLOW = {1: fd.Phase(1e-4, capacity=4.0), 2: fd.Phase(1.0)}
PORES = {0: fd.Phase(0.0), 1: fd.Phase(1.0)}


def solved(picture, phases, **options):
    return fd.homogenise(fd.cells.from_labels(picture, pixel_size=1.0), phases, **{"bounds": False} | options)


def line(length):
    return space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 200, [0, length]))


@pytest.fixture(scope="module")
def grains():
    return solved(np.kron(GRAIN, np.ones((5, 5), int)), SLOW)


@pytest.mark.parametrize("case", [*grain_kernels.CASES[:-1], slow(grain_kernels.CASES[-1])])
def test_the_kernels_of_grains(case):
    assert grain_kernels.error_of(case) < 5e-3


@pytest.mark.ranks
@pytest.mark.slow
def test_the_same_on_two_ranks_and_one_rank_may_ask_alone():
    errors = json.loads(python(SUPPORT / "grain_kernels.py", ranks=2))
    assert len(errors) == len(grain_kernels.CASES)
    assert max(errors.values()) < 5e-3


@pytest.mark.parametrize("seeds", [(1, 2, 3), slow(range(4, 17)), large(range(17, 61))])
def test_seeded_cells_are_right_or_warn(seeds):
    for seed in seeds:
        _, error, estimate, has_warned = slow_cells.errors_of(seed)
        assert has_warned == (estimate > 0.02)
        assert error > 0.01 if has_warned else error < 0.03, seed


def test_a_good_conductor_just_behind_the_faces_is_in_the_estimate():
    picture, times = np.array([[2] * 8 + [1] * 8 + [2] * 8] * 2), np.logspace(0, 8, 17)
    phases = {1: fd.Phase(0.05), 2: fd.Phase(1.0, capacity=5.0)}
    with pytest.warns(fd.AccuracyWarning, match="not separated"):
        found = uptake(Slab(240.0), result := solved(picture, phases), times)
    error = np.abs(found.uptake - slow_cells.direct_uptake(picture, phases, 10, times)).max()
    assert found.model_error == pytest.approx(error, rel=0.4)
    assert uptake(Slab(240.0), result, [3e5]).model_error < 0.01


def test_a_dead_end_for_one_axis_may_be_a_path_for_the_other():
    picture, times = np.zeros((32, 8), int), np.logspace(1, 6, 11)
    picture[:3] = picture[:, 4] = picture[-12:, 1:-1] = 1
    found = uptake(Slab(96.0), solved(picture, PORES), times)
    assert found.uptake == pytest.approx(slow_cells.direct_uptake(picture, PORES, 12, times), abs=5e-3)
    assert found.half_time > 1.3 * found.half_time_without_memory


@pytest.mark.parametrize("is_matrix_free", [False, True])
@pytest.mark.parametrize("edges", ["mirror", "wrap"])
def test_closed_pores_and_paths_along_another_axis_store_nothing(edges, is_matrix_free, monkeypatch):
    monkeypatch.setattr(plan, "FACTORISED_VOXELS", 0 if is_matrix_free else 10**6)
    picture = np.zeros((12, 12, 12), int)
    picture[1:3, 1:3] = picture[5:8, :, 5:8] = picture[9:11, 4:9, 1:4] = 1
    result = fd.homogenise(fd.cells.from_labels(picture, pixel_size=1.0, edges=edges), PORES)
    assert [result.storage_kernel.along([k])(0.0) for k in (0, 1)] == pytest.approx([4 / 144, 9 / 144], rel=1e-4)
    assert uptake(Slab(1e3), result).half_time == pytest.approx(0.04918e6, rel=1e-3)


def test_a_uniform_cell_has_no_memory_and_a_map_has_that_of_its_phases():
    uniform = fd.homogenise(fd.cells.circle(mesh_size=0.1), dict.fromkeys((1, 2), fd.Phase(3.0)))
    # The fractions of the phases add up to 1 only to rounding.
    assert uniform.storage_kernel(1j * np.logspace(-8, 12, 21)) == pytest.approx(np.ones(21), rel=1e-14, abs=0)
    as_map = solved(0 * GRAIN, {0: fd.Phase(fd.cells.on_pixels(np.where(GRAIN == 1, 1e-4, 1)))})
    s = 1j * np.logspace(-7, -3, 5)
    assert as_map.storage_kernel(s) == pytest.approx(
        solved(GRAIN, SLOW | {1: fd.Phase(1e-4)}).storage_kernel(s), rel=1e-4
    )


@pytest.mark.filterwarnings(THIN_LAYERS, RIPPLES)
def test_the_macroscopic_problem_lags_and_keeps_its_mass(grains):
    body, times = fd.MacroscopicProblem(line(8000), grains, boundary=1.0), [1e6, 1e7, 1e8]
    assert body.uptake(times) == pytest.approx(uptake(Slab(8000.0), grains, times).uptake, abs=2e-4)
    assert body.mass() == pytest.approx(sum(body.flow_totals().values()), rel=1e-6)
    assert body.model_error < 0.005
    with pytest.warns(fd.AccuracyWarning, match="leaves out the lag"):
        body.solve(fd.WSGL(step=1e7, end=1e8))


def test_a_checkpoint_without_the_structure_resumes_as_it_began(tmp_path):
    result, path = solved(GRAIN, {1: fd.Phase(3.0), 2: fd.Phase(1.0)}), tmp_path / "run.npz"
    earlier = replace(result, definition=None)

    def run(material, end, **options):
        return fd.MacroscopicProblem(line(3000), material, boundary=1.0).solve(fd.Adaptive(end=end), **options).x.array

    for first in (earlier, result):
        run(first, 1e5, checkpoint=fd.Checkpoint(path, restart=False))
        assert run(result, 3e5, checkpoint=fd.Checkpoint(path)) == pytest.approx(run(first, 3e5), abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*not separated")
def test_layers_thinner_than_the_pixels_warn_only_at_their_own_times():
    result, t = solved(GRAIN, SLOW), np.linspace(0, 1e5, 201)
    assert uptake(Slab(3200.0), result, [1e7, 1e8]).model_error < 1e-3
    with pytest.warns(fd.AccuracyWarning, match="thinner than the elements"):
        uptake(Slab(3200.0), result, history=(t, np.sin(t / 1e3)))


@pytest.mark.filterwarnings("ignore:.*not separated", THIN_LAYERS)
def test_a_contrast_beyond_double_precision_warns_of_its_times():
    result = solved(GRAIN, {1: fd.Phase(1e-3, 0.1), 2: fd.Phase(1.0, 0.9)})
    with pytest.warns(fd.AccuracyWarning, match="only extrapolated"):
        uptake(Slab(1e5), result, [1e25])


def test_a_field_that_has_changed_since_is_refused():
    cell = fd.cells.circle(mesh_size=0.1)
    result = fd.homogenise(cell, {1: fd.Phase(D := dolfinx.fem.Constant(cell.mesh, 2.0)), 2: fd.Phase(1.0)})
    D.value = 1e-3
    with pytest.raises(fd.InputError, match="has changed"):
        result.storage_kernel(1.0)


def test_a_picture_follows_its_estimate_within_its_bounds():
    result = solved(GRAIN - 1, PORES, bounds=True)
    found, times = uptake(Slab(1e4), result, [1e7]), 0.04918e8 * result.capacity / result.estimate[0, 0]
    assert found.half_time == pytest.approx(times, rel=2e-4)
    shares = np.sqrt(result.bounds[:, 0, 0] / result.estimate[0, 0])
    assert np.ravel([found.low, found.high]) == pytest.approx(shares * found.uptake[0], rel=0.02)
    assert found.low < found.uptake < found.high


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_fit_takes_no_slow_grains_for_memory_in_a_phase(grains):
    times = np.append(0, np.geomspace(1e5, 3e8, 13))
    truth = grains.with_phases({1: fd.Phase(3e-4, capacity=4.0)})
    found = fit(
        Curve(times, uptake(Slab(2000.0), truth, times).uptake), Slab(2000.0), cell=grains, vary=1, models="fick"
    )
    assert found.models["fick"].parameters["D"].value == pytest.approx(3e-4, rel=0.02)


@pytest.mark.filterwarnings("ignore:The heat of sorption")
def test_wood_with_nonlinear_laws_warns_of_slow_walls():
    picture = np.repeat([[0]] * 8 + [[1]] * 12, 10, axis=1)
    wood = fd.wood.homogenise_wood(fd.cells.from_labels(picture, pixel_size=1e-6), humidity=0.5, wall_order=1.0)
    with pytest.warns(fd.AccuracyWarning, match="nonlinear model has every part"):
        uptake(Slab(5e-4), wood, [1.0], between=(0.49, 0.51))


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_the_kernel_is_stored_and_shown(grains, tmp_path):
    fd.save_result(grains, tmp_path, fields="none")
    then = uptake(Slab(2000.0), grains)
    for result in (fd.load_result(tmp_path), pickle.loads(pickle.dumps(grains))):
        assert result.storage_kernel == grains.storage_kernel
        assert uptake(Slab(2000.0), result).model_error == pytest.approx(then.model_error)
    fd.save_result(then, tmp_path / "sample")
    assert fd.load_result(tmp_path / "sample").model_error == then.model_error
    rates, shares, capacities = np.loadtxt(tmp_path / "storage.csv", delimiter=",", skiprows=1).T
    assert (shares.sum(), capacities.sum()) == pytest.approx((1, grains.capacity))
    # A square of side a fills in the mean time 0.035144 a^2 c / D.
    assert capacities @ (1 / rates) == pytest.approx(2.25 * 0.035144 * 3600 * 4e4, rel=0.01)
    assert "mean filling time" in fd.format_result(grains)
    assert (tmp_path / "storage.png").exists()


def test_a_result_of_an_earlier_release_keeps_the_mean_storage_and_its_warnings():
    result = fd.load_result(ROOT / "tests" / "stored" / "result-format-1.json")
    assert result.storage_kernel == result.mean_storage()
    with pytest.warns(fd.AccuracyWarning, match="only 3 cells"):
        assert uptake(Slab(3 * result.size[0]), result).model_error is None
