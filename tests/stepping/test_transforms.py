"""What `Laplace` and the frequency response prove and foresee: stability, events, data within operators, resonances."""

from mpi4py import MPI

import dolfinx
import harmonic_layers
import numpy as np
import pytest
import scipy.linalg
import small_systems
import ufl
from form_cases import bar, held, laplace
from helpers import large, slow, space
from scipy.special import erfcx
from ufl import dx

import fracdolfinx as fd
from fracdolfinx.mathematics.contour import circle, hyperbola
from fracdolfinx.stepping import stability

ARM = fd.kernels.Prony(1.0, [3.0], [1.0])


def uniform(value=0.0):
    """A function that is `value` everywhere, its test function, and a Constant for the time."""
    u, v = bar(lambda x: value + 0 * x[0], cells=2, degree=1)
    return u, v, dolfinx.fem.Constant(u.function_space.mesh, 0.0)


def course(problem, scheme):
    return np.array([u.x.array[0] for _, u in problem.steps(scheme)])


@pytest.mark.parametrize("seeds", [[*range(10), 97, 373, 478, 5107, 5287], slow(range(10, 42)), large(range(42, 1000))])
def test_seeded_systems_are_right_and_only_those_that_grow_are_refused(seeds):
    assert [seed for seed in seeds if not small_systems.is_right(*small_systems.outcome(seed))] == []


@pytest.mark.parametrize("rate", [2.0, -2.0])
def test_conjugate_gradients_prove_what_is_too_large_to_factorise(rate, monkeypatch):
    monkeypatch.setitem(stability._MOST_FACTORISED, 1, 0)
    u, v = bar(lambda x: 1 + 0 * x[0], cells=6)
    F = (fd.Dt(u) + dolfinx.fem.Constant(u.function_space.mesh, rate) * u) * v * dx + laplace(u, v)
    problem = fd.FormProblem(F, u, petsc_options={"ksp_type": "cg", "pc_type": "jacobi"})
    if rate < 0:
        with pytest.raises((fd.InputError, fd.ConvergenceError), match=r"grow|INDEFINITE"):
            problem.solve(fd.Laplace([5.0]))
    else:
        assert course(problem, fd.Laplace([1.0])) == pytest.approx(np.exp(-2), rel=1e-5)
        assert problem.statistics.factorisations <= 3


def test_a_smooth_pulse_between_two_times_and_a_quick_onset_in_a_long_run():
    u, v, t = uniform()
    bump = ufl.conditional(ufl.And(t > 3, t < 3.001), 2e3 * ufl.sin(np.pi * (t - 3) / 1e-3) ** 2, 0)
    found = course(fd.FormProblem((fd.Dt(u) - bump) * v * dx, u, time=t), fd.Laplace([3, 3.001, 10]))
    assert found == pytest.approx([0, 1, 1], abs=1e-5)
    u.x.array[:] = 0
    problem = fd.FormProblem((fd.Dt(u) + u - 1 + ufl.exp(-1e3 * t)) * v * dx, u, time=t)
    assert course(problem, fd.Laplace([1, 1e8])) == pytest.approx([1 - np.exp(-1) / 0.999, 1], rel=1e-5)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_brief_change_of_a_coefficient_is_followed_by_steps_and_refused_without(is_listed):
    u, v, k = uniform(1.0)
    table = fd.Schedule([0.5, 0.5, 0.5001, 0.5001], [0, 1e4, 1e4, 0])
    rate, times = ((lambda t: 1e4 * (0.5 < t <= 0.5001)), [0.5, 0.5001]) if is_listed else (table, [])
    problem = fd.FormProblem((fd.Dt(u) + k * u) * v * dx, u, update=lambda t: setattr(k, "value", rate(t)))
    assert problem.solve(fd.Adaptive(end=1.0, times=times)).x.array == pytest.approx(np.exp(-1), rel=1e-3)
    with pytest.raises(fd.InputError, match="Adaptive"):
        problem.solve(fd.Laplace([*times, 1.0]))


def test_a_thermal_strain_in_the_form_and_in_what_is_tracked():
    (u, v, t), times = uniform(), np.array([0.1, 2.0, 50.0])
    stress = fd.Memory(u.dx(0) - 0.5 - t, ARM)
    problem = fd.FormProblem(
        stress * v.dx(0) * dx,
        u,
        [grip := held(u.function_space, lambda x: x[0] < 0.5), held(u.function_space, lambda x: x[0] > 0.5)],
        time=t,
    )
    mean, field = (
        problem.track(stress * dx),
        problem.track(stress, dolfinx.fem.functionspace(u.function_space.mesh, ("DG", 0))),
    )
    found = [(-float(mean), -field.x.array[0], problem.reaction(grip)[0]) for _ in problem.steps(fd.Laplace(times))]
    exact = 0.5 + 1.5 * np.exp(-times) + times - 3 * np.expm1(-times)
    assert np.transpose(found) == pytest.approx(np.tile(exact, (3, 1)), rel=1e-6)


def test_data_within_a_derivative_count_from_their_own_start():
    u, v, t = uniform()
    problem = fd.FormProblem((fd.Caputo(u - 7 - ufl.conditional(t > 1, 1, 0), 0.5) + u) * v * dx, u, time=t)
    assert course(problem, fd.Laplace([0.5, 2, 5])) == pytest.approx([0, erfcx(1), erfcx(2)], abs=1e-6)
    u.x.array[:] = 0
    problem = fd.FormProblem((fd.Dt(u) - fd.Caputo(t, 0.5)) * v * dx, u, time=t)
    assert course(problem, fd.Laplace([1.0])) == pytest.approx(4 / 3 / np.sqrt(np.pi), rel=1e-6)


@pytest.mark.parametrize("frequencies", [np.array([47.0]), np.linspace(0.5, 60, 300)])
def test_inertia_and_a_constant_loss_factor_through_resonances(frequencies):
    assert harmonic_layers.error_of_a_string(frequencies) < 1e-6


def test_an_undamped_resonance_and_a_law_without_a_value_are_refused():
    u, v, _ = uniform()
    with pytest.raises(fd.ConvergenceError, match="undamped"):
        fd.FormProblem((fd.Memory(u, lambda s: s * s) + 4 * u - 1) * v * dx, u).frequency_response([2.0], [u * dx])
    measured = fd.Memory(u, lambda s: np.interp(abs(s), [1, 2], [3, 4], left=np.nan, right=np.nan) * (1 + 0.1j))
    problem = fd.FormProblem((measured - 1) * v * dx, u)
    assert problem.frequency_response([1.5], [u * dx])[0, 0] == pytest.approx(1 / (3.5 + 0.35j))
    with pytest.raises(fd.InputError, match="not finite at the frequency 5"):
        problem.frequency_response([1.5, 5], [u * dx])


def test_the_state_of_rest_does_not_oscillate_and_a_doubtful_one_warns():
    (u, v, _), s = uniform(20.0), 1j * np.linspace(1, 9, 600)
    stress = fd.Memory(u - 20, ARM)
    found = fd.FormProblem((stress + fd.Dt(u - 20) - 1) * v * dx, u).frequency_response(s.imag, [u * dx, stress * dx])
    assert found == pytest.approx(np.transpose([1 / (ARM(s) + s), ARM(s) / (ARM(s) + s)]), rel=1e-6)
    u.x.array[:] = 0
    with pytest.warns(fd.AccuracyWarning, match="state of rest"):
        fd.FormProblem((stress - 1) * v * dx, u).harmonic(1.0)


def test_a_load_that_is_zero_at_the_start_has_no_amplitude_and_warns():
    u, v, t = uniform()
    with pytest.warns(fd.AccuracyWarning, match="some of them are zero"):
        fd.FormProblem((fd.Dt(u) + u - ufl.sin(t)) * v * dx, u, time=t).frequency_response([1.0], [u * dx])
    with pytest.warns(fd.AccuracyWarning, match="all of them are zero"):
        fd.FormProblem((fd.Dt(u) + u) * v * dx, u).harmonic(1.0)


@pytest.mark.parametrize("scheme", [fd.Laplace([0.5, 3.0]), fd.Adaptive(end=3.0, outputs=[0.5, 3.0], rtol=1e-5)])
@pytest.mark.parametrize("way", ["Schedule", "function", "Constant"])
def test_a_periodic_jump_that_is_ramped_and_held(way, scheme):
    u, v, constant = uniform()
    jump = {"Schedule": fd.Schedule([0, 1], [0, 1]), "function": lambda t: min(t, 1), "Constant": constant}[way]
    update = (lambda t: setattr(constant, "value", min(t, 1))) if way == "Constant" else None
    stress, pin = fd.Memory(u.dx(0), ARM), held(u.function_space, lambda x: x[0] < 0.5)
    problem = fd.FormProblem(stress * v.dx(0) * dx, u, [pin], periodic=fd.QuasiPeriodic([jump]), update=update)
    mean = problem.track(stress * dx)
    exact = [0.5 - 3 * np.expm1(-0.5), 1 + 3 * (np.exp(-2) - np.exp(-3))]
    assert [float(mean) for _ in problem.steps(scheme)] == pytest.approx(exact, rel=1e-4)


def test_a_cell_under_a_rising_gradient_resumes_from_its_checkpoint(tmp_path):
    V = space(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8))
    for end in (1.0, 2.0):
        problem = fd.TransientProblem(V, None, {1: fd.Phase(3.0, order=0.5)}, periodic=fd.QuasiPeriodic([lambda t: t]))
        problem.solve(fd.Adaptive(end=end), checkpoint=fd.Checkpoint(tmp_path / "run.npz"))
        assert problem.mean_flux()[0] == pytest.approx(3 * end, rel=1e-3)
    with pytest.raises(fd.InputError, match="jump at t"):
        fd.constraints.Constraints(V, fd.QuasiPeriodic([lambda t: np.nan]))


def oscillator(ratio, load, start=(1.0, 0.0)):
    """x'' + 2 ratio x' + x = load sin t, as a system. Gives the problem and the Constant that multiplies the load."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 1)
    z = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (2,))))
    z.x.array[:] = start
    (x, w), (v, q) = z, ufl.TestFunction(z.function_space)
    t, damping, amplitude = (dolfinx.fem.Constant(mesh, value) for value in (0.0, 2.0 * ratio, load))
    F = ((fd.Dt(x) - w) * v + (fd.Dt(w) + damping * w + x - amplitude * ufl.sin(t)) * q) * dx
    return fd.FormProblem(F, z, time=t), amplitude


# The contour itself passes the damping ratio 0.17, and the edge of the searched sector 0.34.
@pytest.mark.parametrize("ratio", [0.0, 1e-4, 0.05, 0.17, np.sin(np.radians(20)), 0.4])
def test_an_oscillator_rings_for_as_long_as_its_damping_allows(ratio):
    times, omega = np.array([0.1, 3.0, 40.0, 2e3]), np.sqrt(1 - ratio**2)
    exact = np.exp(-ratio * times) * (np.cos(omega * times) + ratio / omega * np.sin(omega * times))
    assert course(oscillator(ratio, 0.0)[0], fd.Laplace(times)) == pytest.approx(exact, abs=1e-6)


def linear_system(matrix, start):
    """z' = matrix z."""
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 1)
    z = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (len(start),))))
    z.x.array[:], matrix = start, dolfinx.fem.Constant(mesh, matrix)
    return fd.FormProblem(ufl.inner(fd.Dt(z) - matrix * z, ufl.TestFunction(z.function_space)) * dx, z)


@pytest.mark.parametrize("gap", [1e-6, 1e-4, 3e-4, 1e-3])
def test_two_oscillations_of_nearly_one_frequency(gap):
    times, rates = np.array([0.5, 10.0, 50.0]), -0.1 + 1j * np.array([1, 1 + gap])
    turns = scipy.linalg.block_diag(*([[r.real, -r.imag], [r.imag, r.real]] for r in rates))
    found = [u.x.array.view(complex).copy() for _, u in linear_system(turns, [1, 0, 1, 0]).steps(fd.Laplace(times))]
    assert found == pytest.approx(np.exp(np.outer(times, rates)), abs=1e-6)


def test_a_resonance_grows_in_proportion_to_the_time():
    times = np.array([1.0, 7.0, 60.0])
    found = course(oscillator(0.0, 1.0, start=(0.0, 0.0))[0], fd.Laplace(times))
    assert found == pytest.approx((np.sin(times) - times * np.cos(times)) / 2, abs=3e-5)


def test_an_oscillation_that_grows_is_refused():
    with pytest.raises(fd.InputError, match="grow"):
        oscillator(-0.01, 0.0)[0].solve(fd.Laplace([500.0]))


def test_growth_from_a_seed_far_below_the_tolerance_is_refused():
    problem = linear_system([[-1.0, 0.5], [0.0, 1.0]], [1, 1e-12])
    with pytest.raises(fd.InputError, match="grow"):
        problem.solve(fd.Laplace([40.0], rtol=1e-3))


def test_a_derivative_that_rings_is_refused_though_the_solution_is_at_rest():
    problem, amplitude = oscillator(0.05, 0.0, start=(0.0, 0.0))
    observed = problem.observe(fd.Laplace([30.0]), points=[0.5])
    with pytest.raises(fd.InputError, match="derivatives of this problem oscillate"):
        observed.gradient(1.0, [amplitude])


def test_the_contour_keeps_its_points_away_from_a_pole_that_lies_on_it():
    times, tilt = np.array([1.0, 10.0]), np.radians(10)
    pole = hyperbola(1.0, 10.0, tilt)[0][80]
    s, weights = hyperbola(1.0, 10.0, tilt, circles=[circle(pole, 10.0)])
    found = np.exp(np.outer(times, s)) @ (weights * (1 / (s - pole) + 1 / (s - pole.conjugate())))
    assert found.real == pytest.approx(2 * np.exp(pole * times).real, abs=1e-9)
