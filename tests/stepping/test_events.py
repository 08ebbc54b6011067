"""`Adaptive` follows every change that it can know of, finds the first root, and starts from rest."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import seeded_events
import ufl
from form_cases import bar, held
from helpers import THIN_LAYERS, large, slow, space
from scipy.special import erfcx
from ufl import dx

import fracdolfinx as fd


def uniform(value=1.0):
    """A function that is `value` everywhere, its test function, and a Constant that is 0."""
    u, v = bar(lambda x: value + 0 * x[0], cells=2, degree=1)
    return u, v, dolfinx.fem.Constant(u.function_space.mesh, 0.0)


@pytest.mark.parametrize("seeds", [(2, 5, 8), slow(range(9, 20)), large(range(20, 300))])
def test_seeded_pulses_and_jumps_are_followed(seeds):
    errors, warned = np.transpose([seeded_events.error_of_event(seed) for seed in seeds])
    assert (errors.max() < 10, warned.any()) == (True, False)


@pytest.mark.parametrize("seeds", [range(4), large(range(4, 100))])
def test_seeded_conditions_find_their_first_root(seeds):
    assert max(map(seeded_events.error_of_root, seeds)) < 5e-3


def test_a_change_that_only_a_stage_meets_is_followed_and_no_time_is_yielded_twice(tmp_path):
    u, v, k = uniform()

    def update(t):
        k.value = 1e3 * (5.0 < t <= 5.001)

    problem = fd.FormProblem((fd.Dt(u) + k * u) * v * dx, u, update=update)
    times = [t for t, _ in problem.steps(fd.Adaptive(end=10.0, outputs=[1, 5.0005, 10], times=[1, 5.0005]))]
    assert (times, u.x.array[0]) == ([1, 5.0005, 10], pytest.approx(np.exp(-1), rel=1e-3))
    with pytest.raises(fd.InputError, match="List the start and the end"):
        problem.solve(fd.Adaptive(end=10.0, times=[5.0005]), checkpoint=fd.Checkpoint(tmp_path / "run.npz"))


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_pulse_of_a_diffusivity_between_the_first_samples_is_followed():
    V = space(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8))
    D = dolfinx.fem.Constant(V.mesh, 0.01)

    def mass(course, end):
        problem = fd.TransientProblem(
            V, None, {1: fd.Phase(D)}, boundary=1.0, update=lambda t: setattr(D, "value", course(t))
        )
        problem.solve(fd.Adaptive(end=end))
        return problem.mass()

    assert mass(lambda t: 0.01 + (5.03 < t <= 5.08), 10.0) == pytest.approx(mass(lambda t: 0.01, 15.0), rel=1e-3)


@pytest.mark.parametrize("clock", [lambda t: min(t, 2.0), lambda t: min(max(t - 500, 0), 2.0)])
def test_a_schedule_that_is_read_at_a_clipped_time(clock):
    (u, v, f), table = uniform(), fd.Schedule([0, 1, 1, 1.01, 1.01, 2], [0, 0, 100, 100, 0, 0])
    problem = fd.FormProblem((fd.Dt(u) - f) * v * dx, u, update=lambda t: setattr(f, "value", table(clock(t))))
    assert problem.solve(fd.Adaptive(end=1000.0)).x.array == pytest.approx(2, rel=1e-4)


def test_a_listed_hot_spell_is_within_the_modes():
    u, v, t = uniform()
    shift, reduced = ufl.conditional(ufl.And(t > 5.2, t <= 5.21), 1e-10, 1.0), 9.99 + 1e8
    problem = fd.FormProblem((fd.Caputo(u, 0.5, shift=shift) + reduced**-0.5 * u) * v * dx, u, time=t)
    assert problem.solve(fd.Adaptive(end=10.0, rtol=1e-3, times=[5.2, 5.21])).x.array == pytest.approx(
        erfcx(1), rel=5e-3
    )


@pytest.mark.parametrize("onset", [0.0, 0.5, "in the loop"])
def test_a_jump_under_a_factor_is_the_limit_of_a_fast_ramp(onset):
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 1), ("DG", 0, (2,)))
    z, (a, b), strain = dolfinx.fem.Function(V), ufl.TestFunction(V), dolfinx.fem.Constant(V.mesh, 2.0 * (onset == 0))
    F = ((z[0] - strain) * a + (fd.Dt(z[1]) - z[0] * fd.Dt(z[0])) * b) * dx
    problem = fd.FormProblem(F, z, update=lambda t: onset == 0.5 and setattr(strain, "value", 2.0 * (t > 0.5)))
    for t, _ in problem.steps(fd.Adaptive(end=1.0, times=[0.5])):
        if t == 0.5 and onset == "in the loop":
            strain.value = 2.0
    assert z.x.array == pytest.approx([2, 2], rel=1e-3)


def test_a_weak_oscillation_that_grows_is_followed():
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1, (2,)))
    z, v, x = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    z.interpolate(lambda p: np.array([p[0] + 1e-7, p[0]]))
    y, rate = z - ufl.as_vector([x, x]), ufl.as_matrix([[0.2, -1], [1, 0.2]])
    problem = fd.FormProblem((ufl.inner(fd.Dt(z) - rate * y, v) + ufl.inner(ufl.grad(y), ufl.grad(v))) * dx, z)
    problem.solve(fd.Adaptive(end=75.0))
    assert np.linalg.norm(problem.values_at([0.5])[0] - 0.5) == pytest.approx(1e-7 * np.exp(15), rel=0.1)


def test_what_falls_below_the_tolerance_and_grows_back_warns():
    u, v, t = uniform()
    with pytest.warns(fd.AccuracyWarning, match="grown back"):
        fd.FormProblem((fd.Dt(u) - (t - 7) * u) * v * dx, u, time=t).solve(fd.Adaptive(end=14.0))


def test_a_root_within_the_first_steps_is_resolved_or_warns():
    u, v, order = uniform()
    order.value = 0.2
    problem, scheme = (
        fd.FormProblem((fd.Caputo(u, order) + u) * v * dx, u),
        fd.Adaptive(end=10.0, until=lambda t, w: w.x.array[0] - 0.95),
    )
    assert (problem.solve(scheme).x.array[0], problem.t) == pytest.approx((0.95, 2.60235e-7), rel=2e-3)
    order.value = 0.03
    with pytest.warns(fd.AccuracyWarning, match="within the first steps"):
        problem.solve(scheme)


@pytest.mark.parametrize("strain", [1e-2, 1e-5])
def test_a_gentle_ramp_on_a_finite_strain_bar(strain):
    u, v, grip = uniform(0.0)
    stretch, V = 1 + u.dx(0), u.function_space
    bcs = [held(V, lambda x: x[0] < 0.1), held(V, lambda x: x[0] > 0.9, grip)]
    stiffness = 1 + 2 * ufl.SpatialCoordinate(V.mesh)[0]
    stress = stiffness * fd.Memory(1 - stretch**-2, fd.kernels.Prony(1, [2], [1]))
    problem = fd.FormProblem(
        stretch * stress * v.dx(0) * dx, u, bcs, update=lambda t: setattr(grip, "value", strain * t)
    )
    problem.solve(fd.Adaptive(end=1.0))
    assert problem.reaction(bcs[1])[0] == pytest.approx(3.75 * strain * (3 - 2 * np.exp(-1)), rel=strain + 1e-3)


def test_a_freundlich_storage_from_a_clean_start():
    u, v, _ = uniform(0.0)
    F = fd.forms.lumped_mass(fd.Dt(u + ufl.max_value(u, 0) ** 0.7), v) - v * dx
    assert fd.FormProblem(F, u).solve(fd.Adaptive(end=2.0, rtol=1e-3)).x.array == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("kind", ["quadrature element", "automatic degree", "submesh"])
def test_an_order_on_other_spaces_and_rules(kind):
    (u, v, _), measure, options = uniform(), dx(degree=-1) if kind == "automatic degree" else dx, {}
    mesh, element = u.function_space.mesh, ("DG", 0)
    if kind == "submesh":
        if fd._requirements.dolfinx_release() < (0, 11):
            pytest.skip("Expressions take entity maps from DOLFINx 0.11 on.")
        mesh, entity_map, *_ = dolfinx.mesh.create_submesh(mesh, 1, np.arange(2, dtype=np.int32))
        options = {"entity_maps": [entity_map]}
    if kind == "quadrature element":
        element = basix.ufl.quadrature_element("interval", degree=4)
    order = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    order.x.array[:] = 0.5
    problem = fd.FormProblem((fd.Caputo(u, order) + u) * v * measure(domain=u.function_space.mesh), u, **options)
    assert problem.solve(fd.Adaptive(end=1.0, rtol=1e-3)).x.array == pytest.approx(erfcx(1), rel=2e-3)


def test_a_condition_whose_space_is_a_python_object(monkeypatch):
    u, v, _ = uniform()
    bc = held(u.function_space)
    monkeypatch.setattr(dolfinx.fem.DirichletBC, "function_space", property(lambda self: u.function_space))
    assert fd.FormProblem(fd.Dt(u) * v * dx, u, [bc]).t == 0


def test_every_floating_field_is_named():
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 1, (2,)))
    u = dolfinx.fem.Function(V)
    F = ufl.inner(fd.Caputo(ufl.grad(u), 0.5), ufl.grad(ufl.TestFunction(V))) * dx
    with pytest.warns(fd.AccuracyWarning, match="component 0 and component 1"):
        fd.FormProblem(F, u).solve(fd.Laplace([1.0]))


def test_a_load_in_balance_has_no_jumps():
    """The entries of this load add up to rounding errors."""
    V = space(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 6, 6))
    u, v, t = dolfinx.fem.Function(V), ufl.TestFunction(V), dolfinx.fem.Constant(V.mesh, 0.0)
    problem = fd.FormProblem(((fd.Dt(u) + u) * v - t * v.dx(0)) * ufl.dx, u, time=t)
    problem.solve(fd.Adaptive(end=1.0, rtol=1e-3))
    assert problem.statistics.steps < 20
