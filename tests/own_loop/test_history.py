"""FormHistory within a loop that uses DOLFINx's own solvers."""

import json
import math

from mpi4py import MPI

import basix.ufl
import dolfinx.fem.petsc
import form_cases
import numpy as np
import pytest
import scipy.special
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from form_cases import bar, held, integral
from helpers import ENVIRONMENT, ROOT, SUPPORT, python, slow
from own_loops import DIRECT, at, graded, needs_snes, newton, stepped
from resumed_loop import plate
from ufl import dS, ds, dx, grad, inner

import fracdolfinx as fd

pytestmark = needs_snes
DECAYED = scipy.special.erfcx(1.0)


def uniform():
    return bar(lambda x: 1 + 0 * x[0], cells=4, degree=1)


def decay(end=1.0, order=0.5, **options):
    u, v = uniform()
    return fd.FormHistory((fd.Caputo(u, order) + u) * v * dx, end, **options), u


def assert_second_order(value_after, exact, steps=(20, 40), within=1e-3):
    coarse, fine = (np.abs(np.divide(value_after(count), exact) - 1).max() for count in steps)
    assert fine < within
    assert math.log2(coarse / fine) > 1.8


@pytest.mark.parametrize("case", [form_cases.decay, *map(slow, form_cases.CASES[1:-1])])
def test_the_reference_equations_converge_at_second_order(case):
    error, order = form_cases.in_own_loop(case)
    assert error < 2e-5
    assert order == pytest.approx(2, abs=0.2)


@pytest.mark.ranks
@pytest.mark.slow
def test_and_so_they_do_on_two_ranks():
    found = json.loads(python(SUPPORT / "form_cases.py", ranks=2, env=ENVIRONMENT | {"SCHEME": "FormHistory"}))
    assert len(found) == 10
    assert all(error < 2e-5 and abs((order or 2) - 2) < 0.2 for error, order in found.values()), found


def test_equal_steps_end_exactly_at_the_end():
    history, u = decay()
    solver = newton(history.residual, u)
    while history.t < 1:
        history.begin(0.01)
        solver.solve()
        history.accept()
    assert history.t == 1
    assert u.x.array == pytest.approx(DECAYED, abs=3e-6)


@pytest.mark.parametrize("shift", ["of t", "of u", slow("of a field")])
def test_shifts(shift):
    def value(steps):
        u, v = uniform()
        t, field = fem.Constant(u.function_space.mesh, 0.0), u.copy()
        a = {"of t": ufl.exp(-t), "of u": 1 / u, "of a field": field}[shift]

        def update(now):
            t.value, field.x.array[:] = now, np.exp(-now)

        end = 2.0 if shift == "of u" else 1.0
        history = fd.FormHistory((fd.Caputo(u, 0.5, shift=a) + u) * v * dx(degree=2), end, 1e-4)
        stepped(history, u, graded(end, steps), update=update)
        return u.x.array

    assert_second_order(value, 0.4199018 if shift == "of u" else 0.3555040)


def test_a_shift_that_leaves_the_modes_is_warned_of():
    u, v = uniform()
    a = fem.Constant(u.function_space.mesh, 1.0)
    history = fd.FormHistory((fd.Caputo(u, 0.5, shift=a) + u) * v * dx, 1.0)
    a.value = 1e-14
    with pytest.warns(fd.AccuracyWarning, match="a shift has moved"):
        stepped(history, u, [0.5])


def test_orders_that_vary_in_space():
    def value(steps):
        V = fem.functionspace(meshes.create_unit_interval(MPI.COMM_WORLD, 6), ("DG", 0))
        u, order = fem.Function(V), fem.Function(V)
        u.x.array[:] = 1
        order.interpolate(lambda x: np.array([0.3, 0.5, 0.8])[(3 * x[0]).astype(int)])
        stepped(fd.FormHistory((fd.Caputo(u, order) + u) * ufl.TestFunction(V) * dx, 2.0), u, graded(2, steps))
        return at(u, [0.1, 0.45, 0.9])

    assert_second_order(value, [0.4036812, 0.3362040, 0.2235468], steps=(40, 80))


def test_an_order_that_changes_acts_on_the_whole_past():
    def value(steps):
        u, v = bar(lambda x: 0 * x[0], cells=2, degree=1)
        order, source = (fem.Constant(u.function_space.mesh, 0.5) for _ in range(2))

        def update(t):
            order.value = g = 0.5 + 0.3 * np.sin(3 * t)
            source.value = 2 * t ** (2 - g) / math.gamma(3 - g)

        stepped(fd.FormHistory((fd.Caputo(u, order) - source) * v * dx, 2.0), u, graded(2, steps), update=update)
        return u.x.array

    assert_second_order(value, 4.0)


@pytest.mark.parametrize("measure", [dx, ds])
def test_a_coefficient_within_an_operand_may_change(measure):
    """With k = 1 + t and Caputo(k u, 1/2) = 1, k u is 1 + 2 sqrt(t / pi)."""

    def value(steps):
        u, v = bar(lambda x: 1 + 0 * x[0], cells=1, degree=1)
        k = fem.Constant(u.function_space.mesh, 1.0)
        history = fd.FormHistory((fd.Caputo(k * u, 0.5) - 1) * v * measure, 1.0)
        stepped(history, u, graded(1, steps), update=lambda t: k.value.fill(1 + t))
        return u.x.array

    assert_second_order(value, 0.5 + 1 / np.sqrt(np.pi))


def test_a_stress_as_an_expression_and_as_a_form():
    u, v = bar(lambda x: 0 * x[0], cells=3, degree=1)
    V, law, grip = u.function_space, fd.kernels.Zener(70, 100, 1, 0.6), u.copy()
    stress, modulus = fd.Memory(u.dx(0), law), fem.Constant(V.mesh, 2.0)
    grip.interpolate(lambda x: x[0])
    history = fd.FormHistory(stress * v.dx(0) * dx, 1.0)
    shaped = fd.Memory(modulus * u.dx(0) * ufl.exp(u), law)
    plain, curved, whole = map(history.expression, (stress, shaped, shaped * dx))
    stepped(history, u, graded(1, 100), [held(V, value=grip)])
    found = [integral(plain * dx), integral(curved * dx) / (2 * np.e - 2), integral(whole) / (2 * np.e - 2)]
    assert found == pytest.approx([82.39982] * 3, rel=2e-5)
    with pytest.raises(fd.InputError, match="before the first step"):
        history.expression(stress)


def test_a_short_step_does_not_magnify_the_interpolation_of_an_expression():
    u, v = bar(lambda x: 3 * x[0], cells=1, degree=1)
    history = fd.FormHistory((fd.Dt(u) - 1) * v * dx, 1.0)
    rate = history.expression(fd.Dt(ufl.exp(u)))
    stepped(history, u, [1e-6, 2e-6])
    assert integral(rate * dx(degree=10)) == pytest.approx(np.expm1(3) / 3, rel=1e-2)


@pytest.mark.slow
def test_a_prony_series_a_storage_kernel_and_a_rest_state_meet_laplace():
    def posed():
        u, v = bar(cells=8)
        flux = fd.Memory(grad(u - u.copy()), fd.kernels.Prony(0.1, [1.0, 0.5], [0.1, 1.0])) + 0.2 * grad(u)
        F = fd.Dt(u, kernel=fd.Relaxation(0.4, 0.3)) * v * dx + inner(flux, grad(v)) * dx
        return F + fd.RiemannLiouville(u - 1, 0.3) * v * ds, u

    def value(steps):
        F, u = posed()
        stepped(fd.FormHistory(F, 1.0), u, graded(1, steps))
        return u.x.array

    assert_second_order(value, fd.FormProblem(*posed()).solve(fd.Laplace([1.0])).x.array)


@pytest.mark.slow
def test_a_linear_problem_and_a_blocked_one():
    """C^1.5 u = u'', as two blocks on two spaces."""
    line = meshes.create_unit_interval(MPI.COMM_WORLD, 12)
    spaces = [fem.functionspace(line, ("Lagrange", 2)) for _ in range(2)]
    found = []
    for is_linear in (False, True):
        (u, w), (v, z) = map(fem.Function, spaces), map(ufl.TestFunction, spaces)
        u.interpolate(form_cases.sine)
        F = [(fd.Dt(u) - w) * v * dx, fd.Caputo(w, 0.5) * z * dx + u.dx(0) * z.dx(0) * dx]
        history, bcs = fd.FormHistory(F, 1.0), list(map(held, spaces))
        solver = newton(history.residual, [u, w], bcs)
        if is_linear:
            a = [[ufl.derivative(row, item) for item in (u, w)] for row in history.residual]
            L = [
                -ufl.replace(row, {item: fem.Function(item.function_space) for item in (u, w)})
                for row in history.residual
            ]
            options = {"petsc_options": DIRECT, "petsc_options_prefix": "blocked_"}
            solver = dolfinx.fem.petsc.LinearProblem(a, L, bcs=bcs, u=[u, w], **options)
        stepped(history, u, graded(1, 200), solver=solver)
        found.append(at(u, [0.5])[0])
    assert found[0] == pytest.approx(-0.11527435, rel=3e-3)
    assert found[1] == pytest.approx(found[0], rel=1e-9)


def test_bounds():
    """C^0.5 u = -2 from 1 gives 1 - 4 sqrt(t / pi), until an obstacle stops it."""
    u, v = uniform()
    history, (lower, upper) = fd.FormHistory((fd.Caputo(u, 0.5) + 2) * v * dx, 1.0), (u.copy(), u.copy())
    lower.x.array[:], upper.x.array[:] = 0.25, 10
    solver = newton(history.residual, u, snes_type="vinewtonrsls")
    solver.solver.setVariableBounds(lower.x.petsc_vec, upper.x.petsc_vec)
    stepped(history, u, graded(1, 100)[:30], solver=solver)
    assert u.x.array == pytest.approx(1 - 1.2 / np.sqrt(np.pi), rel=1e-3)
    stepped(history, u, graded(1, 100)[30:], solver=solver)
    assert u.x.array == pytest.approx(0.25)


def test_an_edge_element():
    mesh = meshes.create_unit_square(MPI.COMM_WORLD, 2, 2)
    V = fem.functionspace(mesh, basix.ufl.element("N1curl", "triangle", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: np.array([-x[1], x[0]]))
    start = u.x.array.copy()
    stepped(fd.FormHistory(inner(fd.Caputo(u, 0.5) + u, v) * dx, 1.0), u, graded(1, 40))
    assert u.x.array == pytest.approx(DECAYED * start, abs=1e-4)


def test_restart_keeps_the_order_through_a_jump():
    def value(steps):
        u, v = bar(lambda x: 0 * x[0], cells=1, degree=1)
        load = fem.Constant(u.function_space.mesh, 1.0)
        history = fd.FormHistory((fd.Dt(u) + u - load) * v * dx, 2.0)
        solver = newton(history.residual, u)
        for number in range(2 * steps):
            load.value = number < steps
            history.begin(1 / steps, restart=number == steps)
            solver.solve()
            history.accept()
        return u.x.array

    assert_second_order(value, (1 - np.exp(-1)) * np.exp(-1), within=2e-3)


def test_a_repeated_step_and_every_misuse_leave_no_trace():
    order = []
    for is_misused in (False, True):
        u, v = uniform()
        g = fem.Constant(u.function_space.mesh, 0.5)
        history = fd.FormHistory((fd.Caputo(u, g) + u) * v * dx, 1.0, min_step=1e-3)
        solver = newton(history.residual, u)
        stepped(history, u, [0.01, 0.02], solver=solver)
        if is_misused:
            with pytest.raises(fd.InputError, match="No step has begun"):
                history.accept()
            history.begin(0.02)
            solver.solve()
            for dt, words in [
                (1.0, "pass end"),
                (1e-4, "below min_step"),
                (0.1, "too fast"),
                (-1, "dt"),
                (np.nan, "dt"),
            ]:
                with pytest.raises(fd.InputError, match=words):
                    history.begin(dt)
            g.value = 0.6
            with pytest.raises(fd.InputError, match="has changed since begin"):
                history.accept()
            g.value = 1.5
            with pytest.raises(fd.InputError, match="order of Caputo"):
                history.begin(0.01)
            g.value, u.x.array[0] = 0.5, np.nan
            with pytest.raises(fd.InputError, match="not finite"):
                history.accept()
            u.x.array[:] = 0
        stepped(history, u, [0.03, 0.05], solver=solver)
        order.append(u.x.array.copy())
    assert order[1] == pytest.approx(order[0], rel=1e-13)


def test_steps_may_double_and_return_from_a_short_one_but_not_keep_tripling():
    history, u = decay(end=10.0)
    stepped(history, u, [*(2.0 ** np.arange(-20, -4)), *np.arange(2, 15) / 32, 0.44, *np.arange(15, 33) / 32])
    assert u.x.array == pytest.approx(DECAYED, rel=1e-3)
    history, u = decay()
    with pytest.raises(fd.InputError, match="too fast"):
        stepped(history, u, 3.0 ** np.arange(-15, 1))


def test_what_cannot_be_stepped_is_refused():
    u, v = uniform()
    k, n = fem.Constant(u.function_space.mesh, 1.0), ufl.FacetNormal(u.function_space.mesh)
    for F, words in [
        (u * v * dx, "no operator"),
        (fd.Dt(u), "must be a UFL form"),
        (fd.Dt(ufl.TrialFunction(u.function_space)) * v * dx, "ufl.system"),
        (fd.Dt(k * inner(grad(u), n)) * v * ds, "only on facets"),
        (fd.Dt(k * ufl.jump(u)) * ufl.jump(v) * dS, "only on facets"),
        (fd.Memory(u, lambda s: -s) * v * dx, "not passive"),
    ]:
        with pytest.raises(fd.InputError, match=words):
            fd.FormHistory(F, 1.0)
    history = fd.FormHistory(fd.Memory(u, fd.kernels.Zener(k, 2, 1)) * v * dx, 1.0)
    k.value = 1.5
    with pytest.raises(fd.InputError, match="kernel has changed"):
        history.begin(0.1)


def test_a_saved_run_goes_on_with_the_same_numbers(tmp_path):
    whole, first, second = plate(), plate(), plate()
    whole.run(0, 8)
    first.run(0, 4)
    first.history.save(tmp_path / "past.npz")
    second.history.load(tmp_path / "past.npz")
    assert np.array_equal(second.u.x.array, first.u.x.array)
    assert np.isnan(second.outputs()[1])
    second.run(4, 8)
    assert second.outputs() == pytest.approx(whole.outputs(), rel=1e-12)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_file_goes_from_two_ranks_to_one_and_to_three(tmp_path):
    whole, resumed = plate(), plate()
    whole.run(0, 8)
    python(SUPPORT / "resumed_loop.py", tmp_path / "past.npz", ranks=2)
    resumed.history.load(tmp_path / "past.npz")
    resumed.run(4, 8)
    assert resumed.outputs() == pytest.approx(whole.outputs(), rel=1e-11)
    found = json.loads(python(SUPPORT / "resumed_loop.py", tmp_path / "past.npz", ranks=3))
    assert found == pytest.approx(whole.outputs(), rel=1e-11)


def test_the_stored_sample_still_opens():
    history, u = decay(min_step=0.01)
    history.load(ROOT / "tests" / "stored" / "history-0.5.0.npz")
    assert history.t == 0.5
    stepped(history, u, np.linspace(0.55, 1, 10))
    assert u.x.array == pytest.approx(DECAYED, abs=1e-4)


def test_another_file_is_refused_and_changes_nothing(tmp_path):
    history, u = decay()
    stepped(history, u, [0.1]).save(path := tmp_path / "past.npz")
    (w, v), (finer, z) = uniform(), bar(cells=5, degree=1)
    others = [decay(order=0.6)[0], decay(end=2.0)[0], fd.FormHistory((fd.Caputo(finer, 0.5) + finer) * z * dx, 1.0)]
    others += [fd.FormHistory((fd.Caputo(w, 0.5) + rest) * v * dx, 1.0) for rest in (3 * w, ufl.sin(w))]
    for other in others:
        with pytest.raises(fd.InputError, match="Make the FormHistory as it was"):
            other.load(path)
        assert other.t == 0
    assert np.all(w.x.array == 1)
    with pytest.raises(fd.InputError, match="no file"):
        history.load(tmp_path / "none.npz")
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(fd.InputError):
        history.load(path)
    assert history.t == 0.1
