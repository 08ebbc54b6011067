"""Data that a run could pass over, misread or ignore."""

import functools
import math
import re

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import MEMORY, slow, space

import fracdolfinx as fd

DAY = 86400.0
ODD = 2 * np.arange(4000) + 1


def line(cells, length=1.0):
    return space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, cells, [0, length]))


def slab(cells=100, phase=None, **conditions):
    return fd.TransientProblem(line(cells), None, {1: phase or fd.Phase(1.0)}, **conditions)


def crank(t):
    """The uptake of a slab with D = L = 1 after a step on both faces."""
    return 1 - 8 / np.pi**2 * np.exp(-np.outer(t, ODD**2) * np.pi**2) @ (1.0 / ODD**2)


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: float(11 < t <= 11.01),
        lambda x, t: 0 * x[0] + (11 <= t < 11.01),
        fd.Schedule([11, 11, 11.01, 11.01], [0, 1, 1, 0]),
    ],
)
def test_a_pulse_after_a_long_calm_is_seen(pulse):
    times = np.array([11.1, 11.3])
    exact = crank(times - 11) - crank(times - 11.01)
    assert slab(boundary=pulse).uptake(times) == pytest.approx(exact, rel=3e-3)


def test_a_tabulated_pulse_is_seen_however_short():
    pulse = fd.Schedule([5, 5 + 1e-7, 5 + 2e-7], [0, 1e7, 0])
    assert slab(10, source=pulse).uptake([1e3]) == pytest.approx([1], rel=1e-6)


def test_a_smooth_pulse_is_seen():
    found = slab(10, source=lambda t: math.exp(-(((t - 70) / 0.05) ** 2))).uptake([100])
    assert found == pytest.approx([0.05 * math.sqrt(math.pi)], rel=1e-3)


def test_a_pulse_that_update_sets_is_seen():
    V = line(10)
    rate = dolfinx.fem.Constant(V.mesh, 0.0)
    problem = fd.TransientProblem(
        V, None, {1: fd.Phase(1.0)}, source=rate, update=lambda t: setattr(rate, "value", float(61 < t < 62))
    )
    assert problem.uptake([100]) == pytest.approx([1], rel=1e-6)


@pytest.mark.parametrize("order", [1.0, 0.6])
def test_either_side_of_a_jump_gives_the_same(order):
    steps = (lambda t: float(t > 0.3), lambda t: float(t >= 0.3))
    after, on = (slab(phase=fd.Phase(1.0, order), boundary=step).uptake([0.3, 0.4]) for step in steps)
    assert after == pytest.approx(on, abs=1e-9)
    assert after == pytest.approx([0, *slab(phase=fd.Phase(1.0, order), boundary=1.0).uptake([0.1])], abs=3e-4)


@pytest.mark.parametrize(
    "ramp",
    [
        lambda x, t=0.0, rate=1.0: rate * t + 0 * x[0],
        lambda x, time=0: time + 0 * x[0],
        lambda x, *, t: t + 0 * x[0],
        lambda t=0.0: t,
        functools.partial(lambda rate, x, t: rate * t + 0 * x[0], 1.0),
        functools.partial(lambda x, t, rate: rate * t + 0 * x[0], rate=1.0),
    ],
)
def test_a_function_gets_the_time(ramp):
    exact = 1 - 1 / 12 + 8 / np.pi**4 * np.exp(-(np.pi**2))
    assert slab(boundary=ramp).uptake([1.0]) == pytest.approx([exact], rel=2e-4)


@pytest.mark.parametrize("function", [lambda x, tau=0.0: tau, lambda a, b, c: a, lambda x, t, time: t])
def test_an_ambiguous_function_is_refused(function):
    with pytest.raises(fd.InputError, match="Name its time t"):
        slab(boundary=function)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_diffusivity_that_update_changes_is_followed_or_refused(as_function):
    V = line(100)
    D = dolfinx.fem.Function(V) if as_function else dolfinx.fem.Constant(V.mesh, 0.0)

    def update(t):
        (D.x.array if as_function else D.value)[...] = 0.02 + 0.2 * t

    update(0.0)
    problem = fd.TransientProblem(V, None, {1: fd.Phase(D)}, boundary=1.0, update=update)
    first, second = problem.uptake([1.0]), problem.uptake([1.0])
    assert first == pytest.approx(crank([0.12]), rel=5e-4)  # the integral of D acts as the time
    assert second == pytest.approx(first, rel=1e-12)
    with pytest.raises(fd.InputError, match="Use Adaptive"):
        problem.solve(fd.WSGL(step=0.01, end=1))


def test_an_exchange_coefficient_that_changes_is_refused():
    V = line(10)
    h = dolfinx.fem.Constant(V.mesh, 1.0)
    with pytest.raises(fd.InputError, match="coefficient"):
        fd.TransientProblem(
            V, None, {1: fd.Phase(1.0)}, exchange=fd.Exchange(h, 1.0), update=lambda t: setattr(h, "value", 1 + t)
        ).uptake([1.0])


def test_inner_facets_are_held_or_refused():
    V = line(200)
    facets = dolfinx.mesh.locate_entities(V.mesh, 0, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 0.5))
    tags = dolfinx.mesh.meshtags(V.mesh, 0, np.sort(facets), np.full(2, 7, np.int32))
    problem = functools.partial(fd.TransientProblem, V, None, {1: fd.Phase(1.0)}, facet_tags=tags)
    assert problem(boundary={7: 1.0}).uptake([0.004]) == pytest.approx([6 * math.sqrt(0.004 / math.pi)], rel=2e-3)
    for condition in ({"flux": {7: 1.0}}, {"exchange": {7: fd.Exchange(1.0, 1.0)}}):
        with pytest.raises(fd.InputError, match=r"inner|inside"):
            problem(**condition)


def test_the_start_is_among_the_times():
    problem = slab(boundary=1.0, initial=0.25)
    assert problem.uptake([0, 0.1]) == pytest.approx([0, 0.75 * crank([0.1])[0]], rel=5e-4)
    t, u = next(problem.steps(fd.Adaptive(end=0.1, times=[0, 0.1])))
    assert (t, set(u.x.array)) == (0, {0.25})


def test_uptake_of_a_nonlinear_storage_is_of_u_or_of_the_mass():
    problem = slab(20, fd.NonlinearPhase(lambda u: 1.0, storage=lambda u: u + u**3), boundary=2.0)
    assert [problem.uptake([100], of=of, rtol=1e-2)[0] for of in ("u", "mass")] == pytest.approx([2, 10], rel=1e-3)


def earliest(caught):
    return float(re.search(r"earliest trustworthy time .* t = (\S+)\. ", str(caught[0].message))[1])


@pytest.mark.parametrize("order", [1.0, 0.5])
def test_a_thin_layer_is_reported_with_a_time_that_is_trustworthy(order):
    phase = fd.Phase(1e-13, order)
    problem = fd.TransientProblem(line(200, 1e-2), None, {1: phase}, boundary=1.0)
    with pytest.warns(fd.AccuracyWarning, match="thinner than the elements") as caught:
        problem.uptake([3600.0])
    t = 1.1 * earliest(caught)
    half_space = 2 * math.sqrt(1e-13 * t**order) / math.gamma(1 + order / 2) / 1e-2
    assert 1e-3 < abs(problem.uptake([t])[0] / half_space - 1) < 0.02


def test_a_smooth_change_is_no_layer_however_early():
    problem = slab(16, initial=lambda x: np.sin(np.pi * x[0]), boundary=0.0)
    assert problem.uptake([1e-4]) == pytest.approx([2 / np.pi * np.expm1(-1e-4 * np.pi**2)], rel=0.01)


def test_a_thin_layer_in_a_cell_is_reported():
    cell = fd.cells.circle(mesh_size=0.05)
    with pytest.warns(fd.AccuracyWarning, match="thinner than the elements") as caught:
        fd.homogenise(cell, MEMORY, [1e-7, 1], initial="uniform")
    times = [1.1 * earliest(caught)]
    coarse, fine = (fd.homogenise(c, MEMORY, times, initial="uniform") for c in (cell, fd.cells.circle(mesh_size=0.01)))
    assert coarse.apparent[0, 0, 0] == pytest.approx(fine.apparent[0, 0, 0], rel=0.03)


def test_wsgl_warns_of_its_ripple():
    with pytest.warns(fd.AccuracyWarning, match="ripple"):
        slab(initial=lambda x: 1.0 * (x[0] > 0.5)).solve(fd.WSGL(step=0.05, end=1))


def test_ctrl_c_inside_newtons_method(monkeypatch):
    problem, calls = slab(10, fd.NonlinearPhase(lambda u: ufl.exp(u)), boundary=1.0), iter(range(5))
    assemble = dolfinx.fem.petsc.assemble_matrix

    def interrupted(*args, **options):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return assemble(*args, **options)

    monkeypatch.setattr(dolfinx.fem.petsc, "assemble_matrix", interrupted)
    with pytest.raises(KeyboardInterrupt):
        problem.solve(fd.Adaptive(end=1))


def test_a_misspelt_petsc_option_is_reported():
    with pytest.warns(fd.AccuracyWarning, match="ksp_rtoll"):
        slab(boundary=1.0, petsc_options={"ksp_rtoll": 1e-3}).uptake([0.1])
    with pytest.warns(fd.AccuracyWarning, match="pc_typ"):
        fd.homogenise(fd.cells.laminate(mesh_size=0.2), MEMORY, petsc_options={"pc_typ": "lu"})


@pytest.mark.parametrize(("days", "order"), [(20, 1.0), (20, 0.8), slow(365, 0.8), slow(365, 1.0)])
def test_daily_values_give_the_uptake_of_the_closed_form(days, order):
    times = DAY * np.arange(days + 1)
    weather = np.sin(2 * np.pi * np.arange(days + 1) / 365) + 0.5 * np.random.default_rng(0).normal(size=days + 1)
    history, phase = fd.Schedule(times, weather - weather[0]), fd.Phase(1e-10 * DAY ** (1 - order), order)
    stepped = fd.TransientProblem(line(200, 0.02), None, {1: phase}, boundary=history).uptake(times, rtol=1e-3)
    exact = fd.sorption.uptake(fd.sorption.Slab(0.02), phase, times, history=history).uptake
    assert np.abs(stepped - exact).max() < 1e-3 * np.ptp(exact)


@pytest.mark.parametrize("ramp", [lambda t: max(0, t - 5), fd.Schedule([5, 1e7 + 5], [0, 1e7])])
def test_a_ramp_from_rest_is_right_early_and_late(ramp):
    times = np.array([6, 1e3, 1e7])
    assert slab(4, source=ramp).uptake(times) == pytest.approx((times - 5) ** 2 / 2, rel=1e-3)


@pytest.mark.parametrize(
    "data",
    [
        {"flux": lambda u: -(u**2)},
        {"flux": lambda tau: np.exp(-tau)},
        {"flux": lambda x: np.exp(-x)},
        {"flux": lambda c, t: -c * t},
        {"flux": lambda x, u: -u},
        {"boundary": lambda s: math.sin(s)},
        {"boundary": lambda tau, x: tau},
        {"source": lambda u: -u},
    ],
)
def test_a_function_of_u_or_of_a_misnamed_time_is_refused(data):
    with pytest.raises(fd.InputError, match="Name its time t"):
        slab(4, **data)


def test_a_law_of_u_in_a_plain_phase_is_refused():
    with pytest.raises(fd.InputError, match="NonlinearPhase"):
        slab(4, fd.Phase(lambda u: 1 + u**2))


@pytest.mark.parametrize("flux", [lambda x: x, lambda p: p[:1], lambda s, tau: s[0], lambda _: 0.5])
def test_true_functions_of_the_points_may_have_any_name(flux):
    assert slab(4, flux=flux).uptake([20.0], rtol=1e-2) == pytest.approx([20])


def test_an_update_that_reads_the_solution_is_refused_or_warned_of():
    V = line(4)
    w = dolfinx.fem.Function(V)
    problem = fd.TransientProblem(
        V, None, {1: fd.Phase(1.0)}, initial=1.0, source=-w, update=lambda t: np.copyto(w.x.array, problem.u.x.array)
    )
    with pytest.raises(fd.InputError, match="`reaction`"):
        problem.solve(fd.Adaptive(end=1.0))
    with pytest.warns(fd.AccuracyWarning, match="`reaction`"):
        problem.solve(fd.WSGL(step=0.1, end=1.0))


def test_a_constant_that_the_loop_sets_is_followed_at_listed_times_and_refused_elsewhere():
    V = line(4)
    rate = dolfinx.fem.Constant(V.mesh, 1.0)
    problem = fd.TransientProblem(V, None, {1: fd.Phase(1.0)}, source=rate)
    for t, _ in problem.steps(fd.Adaptive(end=1.0, times=[0.25])):
        rate.value = 1.0 if t < 0.25 else 3.0
    assert problem.mass() == pytest.approx(2.5, rel=1e-9)
    with pytest.raises(fd.InputError, match="`update`"):
        for t, _ in problem.steps(fd.Adaptive(end=1.0)):
            rate.value = t


def test_a_nonzero_initial_guess_changes_nothing():
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_initial_guess_nonzero": True}
    assert slab(boundary=1.0, petsc_options=options).uptake([0.1]) == pytest.approx(crank([0.1]), rel=5e-4)
