"""The solvers without a matrix agree with those that assemble one."""

import numpy as np
import pytest
from helpers import ENVIRONMENT, SUPPORT, error, python
from scipy.ndimage import gaussian_filter

import fracdolfinx as fd
from fracdolfinx.homogenisation import solver, two_phase
from fracdolfinx.pictures import corners
from fracdolfinx.pictures.slabs import PictureSlab
from fracdolfinx.solvers import plan, projected_response

ASSEMBLED = {"petsc_options": {"pc_type": "cholesky"}, "bounds": False}


def blobs(shape, seed=0, count=2):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5, mode="wrap")
    return np.digitize(field, np.quantile(field, np.arange(1, count) / count))


@pytest.mark.filterwarnings("ignore::fracdolfinx.AccuracyWarning")
@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.parametrize("shape", [(1, 7), (15, 22), (7, 8, 9), (2, 1, 6)])
@pytest.mark.parametrize("D", [(0, 1, 0), (1e-9, 1, 1e-4), (0, 1, 0.3)])
def test_odd_and_even_sides_at_any_contrast(shape, edges, D):
    labels = blobs(shape, count=3)
    cell = fd.cells.from_labels(labels, pixel_size=[1, 0.5, 1.3][: len(shape)], edges=edges)
    phases = {tag: fd.Phase(value) for tag, value in enumerate(D)}
    found, expected = fd.homogenise(cell, phases), fd.homogenise(cell, phases, **ASSEMBLED).classical
    assert found.classical == pytest.approx(expected, rel=1e-8, abs=1e-10 * expected.max() + 1e-20)
    assert np.all(np.diag(found.bounds[0]) <= np.diag(found.bounds[1]) * (1 + 1e-9))


WALL, PORE = fd.Phase(0.02, order=0.5, capacity=3), fd.Phase(1.0, relaxation=fd.Relaxation(0.3, 2.0))
VOLUMES = {
    "two phases": ("mirror", [WALL, PORE]),
    "wrapped": ("wrap", [WALL, PORE]),
    "floating regions": ("mirror", [WALL, fd.Phase(0), fd.Phase(0), PORE]),
    "three orders": ("wrap", [PORE, fd.Phase(0), WALL, fd.Phase(5.0, order=0.3)]),
}


def compare_with_assembled(edges, members):
    labels, phases = blobs((7, 9, 8), count=len(members)), dict(enumerate(members))
    cell = fd.cells.from_labels(labels, pixel_size=[0.1, 0.13, 0.08], edges=edges, corners="join", defer_mesh=True)
    found, expected = (fd.homogenise(cell, phases, [3.0, 300.0], **options) for options in ({}, ASSEMBLED))
    assert "factorisation" not in found.solver and "voxel" not in expected.solver
    for name in ("limit", "equivalent", "apparent"):
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert ours == pytest.approx(theirs, rel=3e-6, abs=1e-7 * np.abs(theirs).max() * (edges == "wrap"))
    for s in (0.01, 1e-6j, 1e6j):
        assert error(found.kernel(s), expected.kernel(s)) < 1e-7
    assert found.kernel_values
    if found.has_two_phases():
        swapped = {tag: fd.Phase(1.0, 1.5 - phase.order) for tag, phase in phases.items() if phase.diffusivity}
        assert error(found.with_phases(swapped).limit, expected.with_phases(swapped).limit) < 1e-7


@pytest.mark.parametrize("name", VOLUMES)
@pytest.mark.filterwarnings("ignore:The bounds along")
def test_the_limit_the_curves_and_the_kernel_of_a_volume(name, monkeypatch):
    monkeypatch.setattr(plan, "FACTORISED_VOXELS", 0)
    monkeypatch.setattr(solver, "_LARGE", 0)
    compare_with_assembled(*VOLUMES[name])


def response_error(edges, **options):
    """Of a volume with holes, in which each of the two phases conducts alone."""
    labels = np.where(blobs((9, 10, 8), 1, 8) == 0, 2, blobs((9, 10, 8)))
    labels[:2, :2], labels[:2, :, :2], labels[:, :2, :2] = 0, 0, 0
    labels[4:6, 4:6], labels[4:6, :, 4:6], labels[:, 4:6, 4:6] = 1, 1, 1
    cell = fd.cells.from_labels(labels, edges=edges, corners="join", defer_mesh=True)
    phases, s = {0: WALL, 1: fd.Phase(1.0), 2: fd.Phase(0)}, 1j * np.logspace(-20, 20, 41)
    found, expected = (fd.homogenise(cell, phases, **given).kernel(s) for given in (options, ASSEMBLED))
    return max(map(error, found, expected))


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.filterwarnings("ignore:The bounds along")
def test_the_projected_response_holds_at_every_contrast(edges, monkeypatch):
    monkeypatch.setattr(plan, "FACTORISED_VOXELS", 0)
    voxels_by_lanczos, by_lanczos = [], two_phase._by_lanczos

    def spy(problem, *more):
        voxels_by_lanczos.append(problem.plans.is_matrix_free)
        return by_lanczos(problem, *more)

    monkeypatch.setattr(two_phase, "_by_lanczos", spy)
    assert response_error(edges) < 2e-7
    assert not any(voxels_by_lanczos)


@pytest.mark.parametrize("obstacle", ["memory", "steps", "tolerance"])
@pytest.mark.filterwarnings("ignore:The bounds along")
def test_lanczos_takes_over_from_the_projection(obstacle, monkeypatch):
    monkeypatch.setattr(plan, "FACTORISED_VOXELS", 0)
    # A projection that ran, and was believed, would now be far off.
    monkeypatch.setattr(projected_response, *(("MOST_STEPS", 3) if obstacle == "steps" else ("_SETTLED", 0.1)))
    if obstacle == "memory":
        monkeypatch.setattr(two_phase, "available", lambda comm: 0)
    assert response_error("wrap", rtol=1e-8 if obstacle == "tolerance" else 1e-6) < 1e-7


@pytest.mark.slow
@pytest.mark.ranks
def test_the_same_on_three_ranks():
    python(__file__, ranks=3, env=ENVIRONMENT | {"PYTHONPATH": str(SUPPORT)})


def test_the_corner_rule_is_the_same_in_parts(monkeypatch):
    phases, strengths = np.random.default_rng(0).integers(0, 3, (50, 9, 8)), np.array([0, 1e-3, 1])
    whole = corners.seal_corners(PictureSlab.of(phases), strengths, wrap=False)
    monkeypatch.setattr(corners, "_PART", 1)
    assert np.array_equal(corners.seal_corners(PictureSlab.of(phases), strengths, wrap=False).own, whole.own)


if __name__ == "__main__":
    plan.FACTORISED_VOXELS = solver._LARGE = 0
    for volume in VOLUMES.values():
        compare_with_assembled(*volume)
    assert response_error("wrap") < 2e-7
