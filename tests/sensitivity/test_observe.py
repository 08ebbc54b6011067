"""The outputs of a linear problem, and their derivatives."""

import json
import math

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import scipy.optimize
import taylor_cases
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from form_cases import bar, held
from helpers import RIPPLES, SUPPORT, THIN_LAYERS, python, slow, square
from pymittagleffler import mittag_leffler
from ufl import ds, dx

import fracdolfinx as fd

TIMES = [0.1, 1.0]


def constant(u, value):
    return fem.Constant(u.function_space.mesh, value)


def decay(**options):
    """C^order u = -rate u from 1, and its two Constants."""
    u, v = bar(lambda x: 1 + 0 * x[0], cells=2, degree=1)
    order, rate = constant(u, 0.6), constant(u, 1.5)
    return fd.FormProblem((fd.Caputo(u, order) + rate * u) * v * dx, u, **options), order, rate


def assert_rates(found):
    assert {name: rate for name, (rate, _) in found.items() if not abs(rate - 2) < 0.05} == {}


@pytest.mark.filterwarnings(THIN_LAYERS, RIPPLES)
@pytest.mark.parametrize("case", [slow("symmetric"), "advective", slow("mixed"), slow("transient"), "macroscopic"])
def test_taylor_rates(case):
    assert_rates(taylor_cases.taylor(getattr(taylor_cases, case)))


@pytest.mark.ranks
@pytest.mark.slow
def test_taylor_rates_on_two_ranks():
    for found in json.loads(python(SUPPORT / "taylor_cases.py", ranks=2)).values():
        assert_rates(found)


def test_values_and_derivatives_against_mittag_leffler_in_the_order_of_the_given_times():
    def exact(order, rate):
        values = mittag_leffler(-rate * np.array([2.0, 0.0, 0.1, 2.0]) ** order + 0j, order, 1).real
        return np.transpose([values, values**2, -rate * values * [1, 0, 1, 1]])

    problem, order, rate = decay()
    u = problem.u
    seen = problem.observe(fd.Laplace([2.0, 0.0, 0.1, 2.0]), points=[0.3], forms=[u**2 * dx, fd.Caputo(u, order) * dx])
    slopes = np.dstack([exact(0.6 + a, 1.5 + b) - exact(0.6 - a, 1.5 - b) for a, b in 1e-5 * np.eye(2)]) / 2e-5
    weights = np.arange(12.0).reshape(4, 3)
    assert seen.values == pytest.approx(exact(0.6, 1.5), abs=1e-8)
    assert seen.jacobian([order, rate]) == pytest.approx(slopes, abs=1e-7)
    assert seen.gradient(weights, [order, rate]) == pytest.approx(np.tensordot(weights, slopes), rel=1e-7)
    assert problem.factorisations == 1


def test_a_load_whose_derivative_has_its_own_course_in_time():
    """u' = a sin(omega t) + b t, where b is 0."""
    u, v = bar(lambda x: 0 * x[0], cells=2, degree=1)
    t, a, omega, b = (constant(u, value) for value in (0.0, 2.0, 3.0, 0.0))
    problem = fd.FormProblem((fd.Dt(u) - a * ufl.sin(omega * t) - b * t) * v * dx, u, time=t)
    found, times = problem.observe(fd.Laplace(TIMES), points=[0.5]).jacobian([a, omega, b])[:, 0], np.array(TIMES)
    by_a = (1 - np.cos(3 * times)) / 3
    assert (
        pytest.approx(np.array([by_a, 2 * (times * np.sin(3 * times) - by_a) / 3, times**2 / 2]), rel=1e-6) == found.T
    )


@pytest.mark.parametrize("element", [("N1curl", 2), ("Lagrange", 3, (2,))])
def test_points_on_any_element(element):
    V = fem.functionspace(meshes.create_unit_square(MPI.COMM_WORLD, 2, 2), element)
    u, points = fem.Function(V), np.random.default_rng(0).random((30, 2))
    u.interpolate(lambda x: np.array([x[0] + 2 * x[1], 1 - x[0]]))
    seen = fd.FormProblem(ufl.inner(fd.Dt(u) + u, ufl.TestFunction(V)) * dx, u).observe(fd.Laplace([1]), points=points)
    assert seen.values[0] == pytest.approx(np.ravel(points @ [[1, -1], [2, 0]] + [0, 1]) / math.e, abs=1e-6)


def test_fields_of_very_different_units_keep_their_digits():
    """Two separate equations, of which the second has values of 1e-9 and the larger part of the gradient."""
    line, P1 = meshes.create_unit_interval(MPI.COMM_WORLD, 20), basix.ufl.element("Lagrange", "interval", 1)
    both, found = fem.Function(fem.functionspace(line, basix.ufl.mixed_element([P1, P1]))), []
    D = taylor_cases.field(line, ("DG", 0), lambda x: 1 + x[0])
    (u, w), (v, z), x = ufl.split(both), ufl.TestFunctions(both.function_space), ufl.SpatialCoordinate(line)[0]
    for unit in (constant(both, 1.0), constant(both, 1e-9)):
        F = (fd.Dt(u) - x) * v + u.dx(0) * v.dx(0) + (fd.Caputo(w, 0.5) - unit * x**3) * z + D * w.dx(0) * z.dx(0)
        seen = fd.FormProblem(F * dx, both).observe(fd.Laplace(TIMES), points=[0.2])
        found.append(seen.gradient([[1, 1 / unit.value]] * 2, [D])[0].x.array)
    assert found[1] == pytest.approx(found[0], abs=1e-5 * np.abs(found[0]).max())


def test_values_that_are_written_into_u_become_the_initial_ones_and_those_of_a_run_do_not():
    problem, _, _ = decay()
    first = problem.observe(fd.Laplace(TIMES), points=[0.5]).values
    problem.solve(fd.Laplace(TIMES))
    assert problem.observe(fd.Laplace(TIMES), points=[0.5]).values == pytest.approx(first)
    problem.u.x.array[:] *= 3
    assert problem.observe(fd.Laplace(TIMES), points=[0.5]).values == pytest.approx(3 * first)


def test_an_earlier_observation_serves_only_its_own_values():
    problem, order, rate = decay()
    seen = problem.observe(fd.Laplace(TIMES), points=[0.5])
    (expected,) = seen.gradient(1, [rate])
    for control in (order, rate):
        control.value /= 2
        problem.observe(fd.Laplace(TIMES), points=[0.5])
        with pytest.raises(fd.InputError, match="has been changed"):
            seen.gradient(1, [rate])
        control.value *= 2
    assert seen.gradient(1, [rate])[0] == pytest.approx(expected)


def test_a_control_that_cannot_be_followed_is_refused():
    u, v = bar(cells=2, degree=1)
    t, amplitude, load, unused = (constant(u, 1.0) for _ in range(4))
    F = (fd.Dt(u) + amplitude * u - load - t) * v * dx
    problem = fd.FormProblem(F, u, time=t, update=lambda now: load.value.fill(now * amplitude.value))
    seen = problem.observe(fd.Laplace(TIMES), points=[0.5])
    for control, words in [(t, "sets a"), (load, "sets a"), (amplitude, "sets a"), (unused, "nowhere"), (1.0, "float")]:
        with pytest.raises(fd.InputError, match=words):
            seen.gradient(1, [control])
    assert amplitude.value == 1
    for weights in ([1, 2], [[np.nan], [1]], "a"):
        with pytest.raises(fd.InputError, match="shape of `values`"):
            seen.gradient(weights, [u])
    with pytest.raises(fd.InputError, match="takes Constants"):
        seen.jacobian([u])


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_discontinuous_boundary_value_is_no_control():
    mesh = square(2)[0]
    value = taylor_cases.field(mesh, ("DG", 0), lambda x: x[0])
    problem = fd.TransientProblem(fem.functionspace(mesh, ("Lagrange", 1)), None, {1: fd.Phase(1.0)}, boundary=value)
    with pytest.raises(fd.InputError, match="continuous"):
        problem.observe(fd.Laplace(TIMES), points=[0.5, 0.5]).gradient(1, [value])


def test_a_kernel_on_the_wrong_branch_gives_no_derivative():
    u, v = bar(cells=2, degree=1)
    c = constant(u, 2.0)
    problem = fd.FormProblem((fd.Dt(u) + fd.Memory(u, lambda s: np.sqrt(s * (s + c.value)))) * v * dx, u)
    with pytest.raises(fd.InputError, match="another branch"):
        problem.observe(fd.Laplace(TIMES), points=[0.5]).gradient(1, [c])


def test_what_cannot_be_observed_is_refused():
    problem, _, _ = decay()
    u, scheme = problem.u, fd.Laplace(TIMES)
    for arguments, words in [
        ({}, "nothing to observe"),
        ({"points": [2.0]}, "outside the mesh"),
        ({"forms": [u]}, "scalar forms"),
        ({"forms": [fd.Dt(u) * u * dx]}, "linear in u"),
        ({"forms": [fd.Dt(u**2) * ds]}, "linear in u"),
    ]:
        with pytest.raises(fd.InputError, match=words):
            problem.observe(scheme, **arguments)
    with pytest.raises(fd.InputError, match="takes Laplace"):
        problem.observe(fd.Adaptive(end=1.0), points=[0.5])
    with pytest.raises(fd.InputError, match="needs a linear problem"):
        fd.FormProblem((fd.Dt(u) + u**2) * ufl.TestFunction(problem.V) * dx, u).observe(scheme, points=[0.5])


@pytest.mark.slow
def test_the_tritium_curve(data):
    volumes, measured = np.loadtxt(data / "tritium_breakthrough.csv", delimiter=",", skiprows=1).T
    V = fem.functionspace(meshes.create_interval(MPI.COMM_WORLD, 60, [0, 1.5]), ("Lagrange", 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    peclet, beta, omega, inlet = (constant(u, value) for value in (40.0, 0.7, 1.0, 0.0))
    rate = fd.Dt(u, kernel=fd.Relaxation(1 - beta, (1 - beta) / omega))
    F = ((rate + u.dx(0)) * v + u.dx(0) * v.dx(0) / peclet) * dx
    pulse = fd.Schedule([0, 3.102, 3.102], [1, 1, 0])
    problem = fd.FormProblem(F, u, [held(V, lambda x: x[0] < 0.01, inlet)], update=lambda t: inlet.value.fill(pulse(t)))

    def seen(parameters):
        peclet.value, beta.value, omega.value = parameters
        return problem.observe(fd.Laplace(volumes), points=[1.0])

    fit = scipy.optimize.least_squares(
        lambda p: seen(p).values[:, 0] - measured,
        [40, 0.7, 1],
        lambda p: seen(p).jacobian([peclet, beta, omega])[:, 0],
        ([5, 0.1, 0.01], [200, 0.99, 20]),
        x_scale=[50, 1, 1],
    )
    assert [*fit.x, np.sqrt(np.mean(fit.fun**2))] == pytest.approx([72.35, 0.8224, 0.872, 0.0143], rel=0.01)
