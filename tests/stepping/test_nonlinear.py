"""Steep laws, reactions and singular loads, against exact solutions and a separate solver."""

import functools
import math
import warnings

from mpi4py import MPI

import dolfinx
import method_of_lines
import numpy as np
import pytest
import ufl
from helpers import THIN_LAYERS, slow, space, tagged

import fracdolfinx as fd

SORPTIVITIES = {4: 4.833, 8: 26.405}
MOST_ERROR = 3  # times rtol, in the root mean square and relative to the range of u


def left(x):
    return x[0] == 0


def right(x):
    return np.isclose(x[0], 1)


def bar(cells, phase=None, **conditions):
    V = space(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, cells))
    return fd.TransientProblem(V, None, {1: phase or fd.Phase(1.0)}, **conditions)


def langmuir(u):
    return u + 10 * 1e7 * u / (1 + 1e7 * u)


def with_warnings(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = work()
    assert all(item.category is fd.AccuracyWarning for item in caught)
    return found, any("thinner than the elements" in str(item.message) for item in caught)


@pytest.mark.parametrize("storage", [slow(langmuir), lambda u: u + 10 * ufl.min_value(1e6 * u, 1)])
def test_a_steep_storage_gives_stefans_solution_and_loses_nothing(storage):
    problem = bar(50, fd.NonlinearPhase(lambda u: 1.0, storage=storage), boundary={left: 1.0, right: 0.0})
    problem.solve(fd.Adaptive(end=1.0, rtol=3e-3))
    assert problem.mass() == pytest.approx(4.618572, rel=1e-3)
    assert abs(problem.flow_totals()[right]) < 1e-8
    assert abs(problem.imbalance()) < 1e-8


@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_draining_trap_stays_on_the_physical_branch():
    """Just below u = 0 the isotherm has a pole, and beyond it the traps would stay full."""
    problem = bar(10, fd.NonlinearPhase(lambda u: 1.0, storage=langmuir), initial=1.0, boundary=0.0)
    assert min(u.x.array.min() for _, u in problem.steps(fd.Adaptive(end=1e8, rtol=1e-2))) > -1e-7
    assert problem.mass() < 1e-3


def test_a_latent_heat_is_integrated_while_u_stands_still():
    phase = fd.NonlinearPhase(lambda u: 1.0, storage=lambda u: u + 50 * ufl.tanh((u - 1) / 1e-4))
    problem = bar(2, phase, source=lambda t: 3 * t**2)
    assert problem.solve(fd.Adaptive(end=102 ** (1 / 3), rtol=1e-3)).x.array == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("b", "cells"), [(4, 10), (8, 10), (8, 30), (4, 400), slow(4, 30), slow(4, 60), slow(8, 60), slow(8, 400)]
)
def test_a_wetting_front_is_right_or_warns(b, cells):
    problem = bar(cells, fd.NonlinearPhase(lambda u: ufl.exp(b * u)), boundary={left: 1.0})
    (found,), has_warned = with_warnings(lambda: problem.uptake([(0.3 / SORPTIVITIES[b]) ** 2], rtol=1e-3))
    assert has_warned or found == pytest.approx(0.3, rel=0.03)
    if cells == 400:
        assert (found, has_warned) == (pytest.approx(0.3, rel=5e-3), False)


def test_a_dry_skin_warns():
    with pytest.warns(fd.AccuracyWarning, match="thinner than the elements"):
        bar(100, fd.NonlinearPhase(lambda u: ufl.exp(8 * u)), initial=1.0, boundary={left: 0.0}).uptake([2e-5])


@pytest.mark.parametrize("seed", [1, *map(slow, [5, *range(20, 38)])])
def test_a_random_problem_is_within_its_tolerance_or_warns(seed):
    case, cells, rtol = method_of_lines.random_case(seed), (10, 30, 60)[seed % 3], 1e-3
    problem = case.problem(cells)
    start = problem.mass()
    u, has_warned = with_warnings(lambda: problem.solve(fd.Adaptive(end=case.end, rtol=rtol)))
    ours = u.x.array[np.argsort(problem.V.tabulate_dof_coordinates()[:, 0])]
    on_this_mesh = method_of_lines.solved(case, cells, exact_flux=False, rtol=1e-7)[0]
    assert np.sqrt(np.mean((ours - on_this_mesh) ** 2)) < MOST_ERROR * rtol, case.name
    totals = np.array(list(problem.flow_totals().values()))
    assert abs(totals.sum() - (problem.mass() - start)) < 1e-8 * np.abs(totals).sum()
    converged = method_of_lines.solved(case, 300, exact_flux=True, rtol=1e-5)[1]
    assert has_warned or problem.mass() - start == pytest.approx(converged, rel=0.03), case.name


@pytest.mark.slow
def test_reactions_by_tag_follow_their_ordinary_equations():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 100)
    phases = {1: fd.Phase(1e6), 2: fd.Phase(1e6, capacity=3.0)}
    tags, reaction = tagged(mesh, lambda x: 1 + (x[0] > 0.5)), {2: lambda u: 4 * u * (1 - u)}
    problem = fd.TransientProblem(space(mesh), tags, phases, initial=0.01, reaction=reaction)
    problem.solve(fd.Adaptive(end=5.0))
    logistic = 1 / (1 + 99 * math.exp(-5))
    assert problem.values_at([0.2]) == pytest.approx([logistic], rel=3e-4)
    assert problem.flow_totals() == pytest.approx({"reaction": 2 * (logistic - 0.01)}, rel=3e-4)


@pytest.mark.slow
def test_a_reaction_under_caputo_decays_as_mittag_leffler():
    problem = bar(2, fd.Phase(1.0, order=0.5), initial=1.0, reaction=lambda u: -u, model="caputo")
    assert problem.solve(fd.Adaptive(end=1.0)).x.array == pytest.approx(math.e * math.erfc(1), rel=2e-4)


@pytest.mark.parametrize(("cells", "warns"), [(8, True), (200, False)])
def test_a_thin_reaction_layer_warns(cells, warns):
    problem = bar(cells, boundary={left: 1.0}, reaction=lambda u: -400 * u)
    assert with_warnings(lambda: problem.solve(fd.Adaptive(end=1.0, rtol=1e-2)))[1] == warns
    assert warns or problem.flows()[left] == pytest.approx(20, rel=2e-3)


@pytest.mark.parametrize("reaction", [1.0, lambda u: ufl.grad(u), {3: lambda u: u}, lambda u: math.exp(u)])
def test_a_reaction_that_is_none_is_refused(reaction):
    with pytest.raises(fd.InputError, match="reaction"):
        bar(4, reaction=reaction)


@pytest.mark.parametrize("order", [0.02, 0.1, 0.5])
def test_a_singular_source_delivers_its_whole_amount(order):
    problem = bar(4, fd.Phase(1.0, order), source=lambda t: order * t ** (order - 1))
    assert problem.uptake([1e-3, 1.0], rtol=1e-3) == pytest.approx([1e-3**order, 1], rel=1e-5)


def test_a_singular_source_may_begin_later():
    problem = bar(4, source=lambda t: 0.3 * (t - 0.5) ** -0.7 if t > 0.5 else 0.0)
    assert problem.uptake([1.5], rtol=1e-3) == pytest.approx([1], rel=1e-3)


def test_a_source_that_has_no_integral_is_refused():
    with pytest.raises(fd.InputError, match="infinite amount"):
        bar(4, source=lambda t: 1 / t).uptake([1.0])


@pytest.mark.parametrize("order", [0.1, 0.3])
def test_a_singular_flux_is_within_the_tolerance(order):
    """On this mesh the nodal values of cos x decay exactly as E(-rate t^order), and so give the flux at x = 1."""
    h = 0.1
    rate = (2 * math.sin(h / 2) / h) ** 2
    along = functools.partial(fd.exact.mittag_leffler_flux, np.array([[0.0], [np.pi / 2]]), order=order)
    problem = bar(
        10,
        fd.Phase(1 / rate, order),
        initial=lambda x: np.cos(x[0]),
        flux={right: lambda t: -2 * along(t)[0, 0] * math.sin(1) * math.sin(h) / (h * rate)},
    )
    problem.solve(fd.Adaptive(end=1.0, rtol=1e-4))
    exact = fd.exact.mittag_leffler(np.full((2, 1), np.pi / 2), 1.0, order) * np.cos([0, 0.5, 1])
    assert problem.values_at([0, 0.5, 1]) == pytest.approx(exact, rel=1e-4)


def test_a_law_that_is_undefined_below_zero_gives_barenblatts_solution():
    def exact(x, t):
        tau, k = t / 2.5, 1 / 3.5
        return tau**-k * np.maximum(0.01 - 0.3 * k * (x - 0.5) ** 2 * tau ** (-2 * k), 0) ** (1 / 1.5)

    problem = bar(200, fd.NonlinearPhase(lambda u: u**1.5), initial=lambda x: exact(x[0], 0.1))
    problem.solve(fd.Adaptive(end=2.0, rtol=1e-3))
    assert problem.values_at([0.5]) == pytest.approx([exact(0.5, 2.1)], rel=2e-3)


def test_a_law_that_is_undefined_where_u_must_go_is_named():
    problem = bar(4, fd.NonlinearPhase(lambda u: ufl.sqrt(u)), initial=1.0, source=-1.0)
    with pytest.raises(fd.InputError, match="a law is undefined") as caught:
        problem.solve(fd.Adaptive(end=2.0))
    assert isinstance(caught.value, fd.ConvergenceError)


def test_a_solution_that_blows_up_gives_no_number():
    with pytest.raises(fd.ConvergenceError), warnings.catch_warnings(action="ignore"):
        bar(2, initial=1.0, reaction=lambda u: u**2).solve(fd.Adaptive(end=2.0, rtol=1e-2))


def test_what_a_loose_solver_leaves_is_measured_and_is_no_flow():
    options = {"ksp_type": "richardson", "pc_type": "jacobi", "ksp_rtol": 0.5, "ksp_max_it": 10000}
    problem = bar(40, boundary={left: 1.0, right: 0.0}, petsc_options=options)
    with pytest.warns(fd.AccuracyWarning, match="miss the change of mass"):
        problem.solve(fd.Adaptive(end=0.01, rtol=1e-3))
    assert abs(problem.flow_totals()[right]) < 1e-8 < abs(problem.imbalance())
    assert sum(problem.flow_totals().values()) + problem.imbalance() == pytest.approx(problem.mass(), rel=1e-10)


def test_newtons_own_tolerances_give_a_warning():
    with pytest.warns(fd.AccuracyWarning, match="snes_rtol have no effect"):
        bar(4, reaction=lambda u: -u, initial=1.0, petsc_options={"snes_rtol": 1e-2}).uptake([0.1])


def test_wsgl_warns_of_a_singular_source():
    with pytest.warns(fd.AccuracyWarning, match="singular at t = 0"):
        bar(4, source=lambda t: 0.2 * t**-0.8).solve(fd.WSGL(step=0.1, end=1.0))
