"""The scheme without steps is right or refuses; and so is the frequency response."""

import json
import math

from mpi4py import MPI

import dolfinx
import form_cases
import harmonic_layers
import mpmath
import numpy as np
import operator_cases
import pytest
import random_systems
import ufl
import waves
from form_cases import bar, held, laplace
from helpers import ENVIRONMENT, MEMORY, SUPPORT, error, python, slow, space, square
from ufl import dx

import fracdolfinx as fd

LINEAR = [case for case in form_cases.CASES if case is not form_cases.nonlinear]
MOST_ERROR = 2  # times rtol


def line(cells):
    return space(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, cells))


def inlet(x):
    return np.isclose(x[0], 0)


@pytest.mark.parametrize("case", [case if k < 4 else slow(case) for k, case in enumerate(LINEAR)])
def test_the_reference_equations(case, monkeypatch):
    monkeypatch.setenv("SCHEME", "Laplace")
    found, exact = case()
    assert found == pytest.approx(exact, rel=1e-5)


@pytest.mark.ranks
@pytest.mark.slow
def test_the_reference_equations_and_moduli_on_two_ranks():
    errors = json.loads(python(SUPPORT / "form_cases.py", ranks=2, env=ENVIRONMENT | {"SCHEME": "Laplace"}))
    assert (len(errors), max(errors.values()) < 1e-5) == (9, True)
    assert max(json.loads(python(SUPPORT / "harmonic_layers.py", ranks=2))) < 1e-6


@pytest.mark.parametrize("seeds", [range(12), slow(range(12, 80))])
def test_waves_advection_and_growth_are_right_or_refused(seeds):
    errors = {seed: waves.error_of_laplace(seed, 10.0 ** -(3 + seed % 4)) for seed in seeds}
    answered = [error / 10.0 ** -(3 + seed % 4) for seed, error in errors.items() if error is not None]
    assert max(answered) < MOST_ERROR
    assert 0 < len(answered) < len(errors)


@pytest.mark.parametrize("seed", [0, 50, *map(slow, range(1, 20))])
def test_a_random_system_with_memory_steps_and_ramps(seed):
    error, has_warned, _ = random_systems.worst_error(seed, fd.Laplace)
    assert error < MOST_ERROR * 1e-6
    assert not has_warned


@pytest.mark.parametrize(
    "ambient",
    [1.0, fd.Schedule([0, 0.2, 0.2, 0.7], [1, 0.5, 2, 0]), slow(lambda x, t: np.sin(9 * t + 3 * x[1]) + t**1.5)],
)
@pytest.mark.filterwarnings("ignore:.*thinner than the elements")
def test_fields_flows_and_masses_equal_those_of_time_steps(ambient):
    (mesh, tags), times = square(8), [0.05, 0.21, 1.0]
    phases = MEMORY | {2: fd.Phase(1.0, relaxation=fd.Relaxation(0.3, 0.1))}
    conditions = {"boundary": {inlet: ambient}, "exchange": {(lambda x: x[0] > 0.99): fd.Exchange(2.0, ambient)}}
    problem = fd.TransientProblem(space(mesh), tags, phases, initial={1: 0.5, 2: 0.0}, source=0.3, **conditions)

    def readings(scheme):
        return [
            [*u.x.array, problem.mass(), *problem.flows().values(), *problem.flow_totals().values()]
            for _, u in problem.steps(scheme)
        ]

    stepped = readings(fd.Adaptive(end=1.0, rtol=1e-5, outputs=times))
    assert np.array(readings(fd.Laplace(times))) == pytest.approx(np.array(stepped), abs=1e-5, rel=2e-5)
    assert (problem.statistics.steps, problem.statistics.factorisations <= 4) == (0, True)


def test_a_macroscopic_problem_and_a_periodic_cell():
    cell, periodic = fd.cells.laminate(mesh_size=0.25), fd.QuasiPeriodic([1.0, 0.0])
    result = fd.homogenise(cell, MEMORY, [1.0, 100.0])
    problem = fd.TransientProblem(space(cell.mesh), cell.cell_tags, MEMORY, initial=lambda x: x[0], periodic=periodic)
    fluxes = [problem.mean_flux()[0] for _ in problem.steps(fd.Laplace([1.0, 100.0]))]
    assert fluxes == pytest.approx(result.equivalent[:, 0, 0], rel=1e-5)
    slab = fd.MacroscopicProblem(space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 100, [0, 100])), result, boundary=1)
    assert error(slab.solve(fd.Laplace([500.0])).x.array, slab.solve(fd.Adaptive(end=500.0)).x.array) < 1e-4


def test_tracked_values_and_reactions_over_six_decades():
    problem, stress, grip = operator_cases.stretched()
    mean = problem.track(stress[0, 0] * dx)
    found = [(float(mean), problem.reaction(grip)[0]) for _ in problem.steps(fd.Laplace([0, 0.01, 1, 100, 1e4]))]
    assert np.transpose(found) == pytest.approx(np.tile([0, 97.98560, 82.39982, 70.87238, 70.05392], (2, 1)), rel=1e-6)


def test_a_law_whose_formula_takes_another_branch_on_the_contour():
    u, v = bar(lambda x: 1 + 0 * x[0], cells=2, degree=1)
    fd.FormProblem((fd.Memory(u - 1, lambda s: np.sqrt(s * (s + 1))) + u) * v * dx, u).solve(fd.Laplace([2.0]))
    exact = mpmath.invertlaplace(lambda s: 1 / (s + s / (mpmath.sqrt(s) * mpmath.sqrt(s + 1))), 2, method="talbot")
    assert u.x.array[0] == pytest.approx(float(exact), rel=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        lambda u, t, x: u**3,
        lambda u, t, x: t * u,
        lambda u, t, x: fd.Caputo(u, 0.2 + x / 2),
        lambda u, t, x: -30 * u,
        lambda u, t, x: -1e5 * u,
        lambda u, t, x: t**-0.5,
        lambda u, t, x: ufl.exp(-(((x - t) / 0.02) ** 2)),
    ],
)
def test_what_it_cannot_solve_is_refused_and_names_adaptive(term):
    u, v = bar()
    t, x = dolfinx.fem.Constant(u.function_space.mesh, 0.0), ufl.SpatialCoordinate(u.function_space.mesh)[0]
    problem = fd.FormProblem((fd.Dt(u) + term(u, t, x)) * v * dx + laplace(u, v), u, [held(u.function_space)], time=t)
    with pytest.raises(fd.InputError, match="Adaptive"):
        problem.solve(fd.Laplace([1.0]))


def test_a_law_that_falls_with_s_rings_a_thousand_times():
    u, v = bar()
    F = (fd.Dt(u) + fd.Memory(u, lambda s: 1e8 / s)) * v * dx + laplace(u, v)
    problem, pole = fd.FormProblem(F, u, [held(u.function_space)]), np.roots([1, np.pi**2, 1e8])[0]
    problem.solve(fd.Laplace([0.7]))
    assert problem.values_at([0.5]) == pytest.approx((pole * np.exp(0.7 * pole)).imag / pole.imag, abs=1e-6)


def test_a_checkpoint_and_a_nonlinear_phase_are_refused(tmp_path):
    with pytest.raises(fd.InputError, match="checkpoint"):
        problem = fd.TransientProblem(line(4), None, {1: fd.Phase(1.0)})
        problem.solve(fd.Laplace([1.0]), checkpoint=fd.Checkpoint(tmp_path / "run.npz"))
    with pytest.raises(fd.InputError, match="Adaptive"):
        fd.TransientProblem(line(4), None, {1: fd.NonlinearPhase(lambda u: 1 + u)}).solve(fd.Laplace([1.0]))


@pytest.mark.parametrize("is_periodic", [False, True])
def test_the_complex_modulus_of_layers(is_periodic):
    assert harmonic_layers.error(is_periodic) < 1e-6


def test_a_mean_strain_within_an_operator_oscillates_too():
    u, v = bar(lambda x: 0 * x[0], cells=8, degree=1)
    stiff, strain = ufl.conditional(ufl.SpatialCoordinate(u.function_space.mesh)[0] < 0.25, 1.0, 0.0), 1 + u.dx(0)
    stress = 10 * stiff * strain + (1 - stiff) * (strain + 2 * fd.Caputo(strain, 0.4))
    problem = fd.FormProblem(stress * v.dx(0) * dx, u, [held(u.function_space)])
    found = problem.frequency_response(harmonic_layers.FREQUENCIES, [stress * dx])
    assert found[:, 0] == pytest.approx(harmonic_layers.MODULI, rel=1e-6)


def test_the_field_of_a_slab_whose_face_oscillates():
    u, v = bar(cells=100, degree=3)
    V, before, value = u.function_space, u.x.array.copy(), u.copy()
    value.x.array[:] = 1
    problem = fd.FormProblem(fd.Caputo(u, 0.7) * v * dx + laplace(u, v), u, [held(V, inlet, value)])
    (real, imaginary), q, x = problem.harmonic(30.0), (30j) ** 0.35, V.tabulate_dof_coordinates()[:, 0]
    assert real.x.array + 1j * imaginary.x.array == pytest.approx(np.cosh(q * (1 - x)) / np.cosh(q), abs=1e-6)
    assert np.array_equal(u.x.array, before)
    frequencies = np.geomspace(1e-3, 1e4, 30)
    q = (1j * frequencies) ** 0.35
    found = problem.frequency_response(frequencies, [u * dx, fd.Caputo(u, 0.7) * dx])
    assert found == pytest.approx(np.transpose([np.tanh(q) / q, q * np.tanh(q)]), rel=1e-6)
    for wrong in ([u**2 * dx], [u * v * dx]):
        with pytest.raises(fd.InputError, match="`of`"):
            problem.frequency_response([1.0], wrong)
    with pytest.raises(fd.InputError, match="positive"):
        problem.harmonic(0)


def test_the_resonances_of_a_damped_string():
    u, v = bar(lambda x: 0 * x[0], cells=40, degree=3)
    F = (fd.Dt(u) - 1) * v * dx + fd.Memory(u.dx(0), lambda s: 1 / s + 0.002) * v.dx(0) * dx
    s = 1j * np.linspace(0.5, 4 * math.pi, 40)
    q = np.sqrt(s / (1 / s + 0.002)) / 2
    found = fd.FormProblem(F, u, [held(u.function_space)]).frequency_response(s.imag, [u * dx])
    assert found[:, 0] == pytest.approx((1 - np.tanh(q) / q) / s, rel=1e-5)
