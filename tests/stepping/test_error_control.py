"""Every field, component and flow is within rtol, where a mean of u over the volume would hide its error."""

import math
import weakref

from mpi4py import MPI

import basix.ufl
import dolfinx
import mpmath
import numpy as np
import pytest
import random_systems
import ufl
from form_cases import held
from helpers import slow, space, square
from ufl import dx, grad, inner

import fracdolfinx as fd
from fracdolfinx.stepping.stages import Stages

MOST_ERROR = 5  # times rtol


def line(cells):
    return dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, cells)


def uniform(*starts):
    """Some numbers as the components of a function, and its test function."""
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(line(2), ("DG", 0, (len(starts),))))
    u.x.array.reshape(2, -1)[:] = starts
    return u, ufl.TestFunction(u.function_space)


def inlet(x):
    return np.isclose(x[0], 0)


def outlet(x):
    return np.isclose(x[0], 1)


@pytest.mark.parametrize("seed", [50, 154, *map(slow, range(40))])
def test_a_random_system_is_within_its_tolerance(seed):
    rtol = 10.0 ** -(2 + seed % 4)
    error, has_warned, _ = random_systems.worst_error(seed, lambda t: fd.Adaptive(end=t[-1], outputs=t, rtol=rtol))
    assert (error < MOST_ERROR * rtol, has_warned) == (True, False)


def test_the_stress_of_a_held_maxwell_bar_is_followed_as_it_decays():
    parts = [basix.ufl.element("Lagrange", "interval", 1), basix.ufl.element("DG", "interval", 0)]
    state = dolfinx.fem.Function(dolfinx.fem.functionspace(line(4), basix.ufl.mixed_element(parts)))
    (u, stress), (a, b) = ufl.split(state), ufl.TestFunctions(state.function_space)
    strain = u.dx(0) + 1
    F = (stress - fd.Memory(strain, lambda s: s / (1 + s))) * b * dx + stress * a.dx(0) * dx
    problem = fd.FormProblem(F, state, [held(state.function_space.sub(0))])
    found = [problem.values_at([0.4])[0, 1] for _ in problem.steps(fd.Adaptive(end=15.0, outputs=[0.1, 5, 15]))]
    assert found == pytest.approx(np.exp([-0.1, -5, -15]), rel=3e-4)


@pytest.mark.parametrize("large", [1.0, 1e25])
def test_a_trace_component_has_its_own_scale(large):
    c, v = uniform(1e-6, large)
    fd.FormProblem(inner(fd.Dt(c) + ufl.as_vector([c[0], 1e-6 * c[1]]), v) * dx, c).solve(fd.Adaptive(end=3.0))
    assert c.x.array[0] == pytest.approx(1e-6 * math.exp(-3), rel=1e-3)


@pytest.mark.parametrize("stiffening", [0.0, 1.0])
def test_a_component_that_is_only_rounding_costs_no_steps(stiffening):
    V = dolfinx.fem.functionspace(square(3)[0], ("Lagrange", 1, (2,)))
    u, v, n = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.FacetNormal(V.mesh)
    strain = ufl.sym(grad(u))
    F = inner(strain * (1 + stiffening * strain[0, 0] ** 2) + fd.Caputo(strain, 0.4), grad(v)) * dx
    problem = fd.FormProblem(F - n[0] * v[0] * ufl.ds, u, [held(V, inlet)])
    problem.solve(fd.Adaptive(end=1.0, rtol=1e-3))
    assert np.abs(u.x.array[1::2]).max() < 1e-12
    assert problem.statistics.steps < 100


def test_a_hot_spot_in_a_long_bar():
    mesh = line(60)
    mesh.geometry.x[:, 0] = 1e6 * np.expm1(14 * mesh.geometry.x[:, 0]) / np.expm1(14)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 3))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: np.exp(-(x[0] ** 2)))
    problem = fd.FormProblem((fd.Dt(u) * v + inner(grad(u), grad(v))) * dx, u)
    problem.solve(fd.Adaptive(end=1.0))
    assert problem.values_at([0.0]) == pytest.approx([5**-0.5], abs=1e-4)


def test_a_flow_that_decays_after_u_has_settled():
    problem = fd.TransientProblem(space(line(50)), None, {1: fd.Phase(1.0, 0.5)}, boundary={inlet: 1.0, outlet: 0.0})
    problem.solve(fd.Adaptive(end=1e10))
    exact = mpmath.invertlaplace(lambda s: s**-0.25 / mpmath.sinh(s**0.25), 1e10, method="talbot")
    assert -problem.flows()[outlet] == pytest.approx(float(exact), rel=2e-4)


def test_a_flow_that_decays_exponentially():
    problem = fd.TransientProblem(space(line(2)), None, {1: fd.Phase(1.0)}, boundary=1.0)
    problem.solve(fd.Adaptive(end=2.0))
    assert problem.flows()["boundary"] == pytest.approx(4 * math.exp(-16), rel=5e-4)


def test_the_mean_flux_of_a_periodic_cell_decays_from_a_steady_start():
    problem = fd.TransientProblem(
        space(line(4)), None, {1: fd.Phase(1.0, 0.3)}, initial=lambda x: x[0], periodic=fd.QuasiPeriodic([1.0])
    )
    problem.solve(fd.Adaptive(end=1e6))
    assert problem.mean_memory_flux() == pytest.approx([1e6**-0.7 / math.gamma(0.3)], rel=2e-4)


@pytest.mark.parametrize("seed", [1e-9, 1e-20])
def test_a_seed_beside_a_saturated_population_grows(seed):
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(line(2), ("DG", 0)))
    u.interpolate(lambda x: np.where(x[0] < 0.5, 1.0, seed))
    problem = fd.FormProblem((fd.Dt(u) - u * (1 - u)) * ufl.TestFunction(u.function_space) * dx, u)
    problem.solve(fd.Adaptive(end=-math.log(seed)))
    assert problem.values_at([0.75]) == pytest.approx([0.5], abs=3e-4)


def test_a_ripple_that_only_the_coupling_of_two_fields_makes_grow():
    """Turing's instability, on top of a large uniform disturbance that decays."""
    V = dolfinx.fem.functionspace(line(40), ("Lagrange", 2, (2,)))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: np.outer([1, 1], 1 + 1e-9 * np.cos(4 * np.pi * x[0])))
    J, D = np.array([[1.0, -2], [2, -2]]), np.diag([0.002, 0.1])
    F = inner(fd.Dt(u) - ufl.as_matrix(J) * u, v) * dx + inner(ufl.as_matrix(D) * grad(u), grad(v)) * dx
    problem = fd.FormProblem(F, u)
    problem.solve(fd.Adaptive(end=40.0))
    rates, vectors = np.linalg.eig(J - 16 * np.pi**2 * D)
    exact = vectors @ (np.exp(40 * rates) * np.linalg.solve(vectors, [1e-9, 1e-9]))
    assert problem.values_at([0.0])[0] == pytest.approx(exact, rel=5e-3)


def test_an_unstable_state_without_a_seed_warns_and_ends():
    u, v = uniform(1.0, 0.0)
    with pytest.warns(fd.AccuracyWarning, match="unstable"):
        fd.FormProblem(inner(fd.Dt(u) + ufl.as_vector([u[0], -u[1]]), v) * dx, u).solve(fd.Adaptive(end=1e9, rtol=1e-2))


def test_a_quick_oscillation_is_not_damped_away_by_the_first_steps():
    u, v = uniform(1.0, 0.0, 1.0)
    F = inner(fd.Dt(u) + ufl.as_vector([3 * u[0] - 100 * u[1], 100 * u[0] + 3 * u[1], 0 * u[2]]), v) * dx
    problem = fd.FormProblem(F, u)
    found = [(t, u.x.array[0]) for t, _ in problem.steps(fd.Adaptive(end=1e4, rtol=1e-2))]
    assert max(abs(value - math.exp(-3 * t) * math.cos(100 * t)) for t, value in found) < 0.1
    assert sum(t < 1 for t, _ in found) > 30


@pytest.mark.parametrize("clock", [lambda t: t, lambda t: t / 60 + 7, lambda t: t % 600])
def test_the_pulse_of_a_schedule_that_update_reads(clock):
    u, v = uniform(0.0)
    source, start, end = dolfinx.fem.Constant(u.function_space.mesh, 0.0), clock(500.3), clock(500.31)
    rain = fd.Schedule([start, start, end, end], [0, 100, 100, 0])
    F = (fd.Dt(u[0]) - source) * v[0] * dx
    fd.FormProblem(F, u, update=lambda t: setattr(source, "value", rain(clock(t)))).solve(fd.Adaptive(end=1e3))
    assert u.x.array[0] == pytest.approx(1, rel=1e-6)


def test_a_schedule_that_is_read_along_a_curve_warns():
    rain = fd.Schedule([5, 5.001, 5.002], [0, 1, 0])
    problem = fd.TransientProblem(space(line(2)), None, {1: fd.Phase(1.0)}, source=lambda t: 1 + rain(t**2))
    with pytest.warns(fd.AccuracyWarning, match="straight line"):
        problem.solve(fd.Adaptive(end=10.0))


def test_every_step_after_a_jump_is_within_the_tolerance():
    problem = fd.TransientProblem(space(line(200)), None, {1: fd.Phase(1.0)}, boundary=1.0)
    x = problem.V.tabulate_dof_coordinates()[:, 0]
    waves = np.pi * np.arange(1, 200, 2)
    shapes, rates = np.sin(np.outer(x, waves)) / (100 * np.tan(waves / 400)), (400 * np.sin(waves / 400)) ** 2
    for t, u in problem.steps(fd.Adaptive(end=1.0)):
        assert np.abs(u.x.array - 1 + shapes @ np.exp(-rates * t)).max() < 1e-4


def test_the_stages_of_one_step_are_gone_before_the_next_is_solved(monkeypatch):
    solve, earlier, alive = Stages.solve, [], []

    def watched(*arguments):
        alive.extend(item for item in earlier if item() is not None)
        step = solve(*arguments)
        earlier.append(weakref.ref(step.terms.base))
        return step

    monkeypatch.setattr(Stages, "solve", watched)
    problem = fd.TransientProblem(space(line(50)), None, {1: fd.Phase(1.0, order=0.5)}, boundary={inlet: 1.0})
    problem.solve(fd.Adaptive(end=1.0, rtol=1e-3))
    # The steps that miss the tolerance just after the jump, and are kept for the time being, count too.
    assert len(earlier) > problem.statistics.steps + problem.statistics.rejected
    assert not alive
