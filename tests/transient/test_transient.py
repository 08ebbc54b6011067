import functools
import math

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import MEMORY, RIPPLES, THIN_LAYERS, error, layer_tags, slope, slow, space, square, tagged

import fracdolfinx as fd

STACK = {"interfaces": [0, 0.375, 0.625, 1], "diffusivities": [1, 10, 1]}
JUMP = fd.QuasiPeriodic((1.0, 0.0))


def mittag_leffler_run(n, order, scheme):
    """The lumped L2 error at t = 1 on the paper's first problem, and the solution."""
    V = space(square(n)[0])
    flux = functools.partial(fd.exact.mittag_leffler_flux, order=order)
    problem = fd.TransientProblem(
        V, None, {1: fd.Phase(0.5, order)}, initial=lambda x: np.sin(x[0]) * np.sin(x[1]), flux=flux
    )
    u = problem.solve(scheme).x.array
    volumes = dolfinx.fem.assemble_vector(dolfinx.fem.form(fd.forms.lumped_mass(1, ufl.TestFunction(V)))).array
    return np.sqrt(volumes @ (u - fd.exact.mittag_leffler(V.tabulate_dof_coordinates().T, 1, order)) ** 2), u


@pytest.mark.slow
def test_table_1_stalls_without_corrections():
    assert [mittag_leffler_run(n, 0.5, fd.WSGL(step=1e-3, end=1))[0] for n in (32, 64)] == pytest.approx(
        [2.28e-3] * 2, rel=0.02
    )


@pytest.mark.parametrize(("order", "corrections"), [(0.5, 3), (0.8, 2)])
@pytest.mark.slow
def test_table_1_is_of_second_order_in_space_with_corrections(order, corrections):
    sizes = [8, 16, 32]
    errors = [mittag_leffler_run(n, order, fd.WSGL(step=1e-3, end=1, corrections=corrections))[0] for n in sizes]
    assert slope(sizes, errors) == pytest.approx(-2, abs=0.1)


@pytest.mark.parametrize(("model", "corrections"), [("riemann-liouville", 3), ("caputo", 0)])
def test_second_order_in_time(model, corrections):
    """A cosine is an eigenvector of the discrete problem too, so the error in time stands alone."""
    V, steps = space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 8, [0, np.pi])), [1 / 100, 1 / 200, 1 / 400]
    phase = fd.Phase((np.pi / 16 / np.sin(np.pi / 16)) ** 2, 0.5)
    problem = fd.TransientProblem(V, None, {1: phase}, initial=lambda x: np.cos(x[0]), model=model)
    amplitudes = [problem.solve(fd.WSGL(step=step, end=1, corrections=corrections)).x.array.max() for step in steps]
    assert slope(steps, np.abs(np.subtract(amplitudes, math.e * math.erfc(1)))) > 1.8


def laminate(orders, n=32, **options):
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 2 / n]], [n, 2])
    V, phases = space(mesh), {1: fd.Phase(10, orders[0]), 2: fd.Phase(1, orders[1])}
    return fd.TransientProblem(V, tagged(mesh, layer_tags), phases, **options), V.tabulate_dof_coordinates()[:, 0]


@pytest.mark.parametrize("inner", [slow(0.2), 0.5, slow(0.8)])
@pytest.mark.parametrize("outer", [0.2, 0.5, 0.8, 1.0])
def test_table_2(inner, outer):
    problem, x = laminate((inner, outer), initial=1.0, periodic=JUMP)
    exact = fd.exact.layered(x, 1, orders=[outer, inner, outer], initial=1, jump=1, **STACK)
    assert np.abs(problem.solve(fd.WSGL(step=1e-3, end=1)).x.array - exact).max() <= 3.2e-4
    assert problem.factorisations == 1


@pytest.mark.parametrize("model", ["riemann-liouville", "caputo"])
@pytest.mark.parametrize("scheme", [fd.WSGL(step=2.5e-5, end=0.05), fd.Adaptive(end=0.05)], ids=["wsgl", "adaptive"])
@pytest.mark.slow
def test_initial_values_by_phase_and_a_held_end(model, scheme):
    problem, x = laminate(
        (0.6, 0.9), 64, initial={1: 2.0, 2: lambda x: x[0] ** 2}, model=model, boundary={lambda x: x[0] < 1e-9: 0.0}
    )
    exact = fd.exact.layered(
        x, 0.05, orders=[0.9, 0.6, 0.9], initial=[np.square, 2, np.square], ends=(0, None), model=model, **STACK
    )
    # Crank-Nicolson hardly damps the ripple of a rough start.
    tolerance = 1e-2 if model != "caputo" and isinstance(scheme, fd.WSGL) else 2e-4
    assert np.abs(problem.solve(scheme).x.array - exact).max() < tolerance


@pytest.mark.parametrize("order", [0.1, 0.5])
@pytest.mark.parametrize("shape", ["circle", "l_shape"])
@pytest.mark.filterwarnings(THIN_LAYERS)
@pytest.mark.slow
def test_adaptive_meets_the_curves_of_homogenise(shape, order):
    cell, phases, times = (
        getattr(fd.cells, shape)(mesh_size=0.04),
        {1: fd.Phase(10, order), 2: fd.Phase(1)},
        np.logspace(-3, 7, 11),
    )
    problem = fd.TransientProblem(space(cell.mesh), cell.cell_tags, phases, initial=lambda x: x[0], periodic=JUMP)
    mass, fluxes = problem.mass(), {}
    for t, _ in problem.steps(fd.Adaptive(end=1e7, times=times)):
        fluxes[t] = problem.mean_flux()
        assert problem.mass() == pytest.approx(mass, rel=1e-10)
    assert len(fluxes) < 1000
    assert problem.factorisations < len(fluxes) / 2
    assert error([fluxes[t][:, None] for t in times], fd.homogenise(cell, phases, times).equivalent[:, :, :1]) < 2e-4


def manufactured(n, scheme, order=0.6):
    """u = 1 + t^2 w, with storage u + u^3 and D = 1 + u, so that the flux is a polynomial in t."""
    mesh = square(n)[0]
    V, t, x = space(mesh), dolfinx.fem.Constant(mesh, 0.0), ufl.SpatialCoordinate(mesh)
    w = ufl.cos(np.pi * x[0]) * ufl.cos(np.pi * x[1]) / 2
    memory = {k: math.gamma(k + 1) / math.gamma(k + order) * t ** (k - 1 + order) for k in (2, 4)}
    source = (1 + 3 * (1 + t**2 * w) ** 2) * 2 * t * w - ufl.div((2 * memory[2] + memory[4] * w) * ufl.grad(w))
    phase = fd.NonlinearPhase(lambda u: 1 + u, order, storage=lambda u: u + u**3)
    problem = fd.TransientProblem(
        V, None, {1: phase}, initial=1.0, source=source, update=lambda time: setattr(t, "value", time)
    )
    u = problem.solve(scheme).x.array
    return u - 1 - np.cos(np.pi * V.tabulate_dof_coordinates()[:, :2]).prod(axis=1) / 2


@pytest.mark.slow
@pytest.mark.filterwarnings(THIN_LAYERS)
def test_a_manufactured_nonlinear_solution_converges_at_second_order():
    sizes = [16, 32, 64]
    errors = [manufactured(n, fd.Adaptive(end=1, min_step=1 / n, max_step=1 / n)).std() for n in sizes]
    assert slope(sizes, errors) == pytest.approx(-2, abs=0.15)
    runs = [manufactured(6, fd.Adaptive(end=1, min_step=1 / n, max_step=1 / n, rtol=1e-6)) for n in (32, 64, 128, 256)]
    assert slope([32, 64, 128], np.abs(np.diff(runs, axis=0)).max(axis=1)) < -1.8


NONLINEAR = {1: fd.NonlinearPhase(lambda u: 1 + u**2, 0.4, lambda u: u + u**3), 2: fd.Phase(0.3, capacity=2)}


@pytest.mark.parametrize(
    ("phases", "scheme"),
    [
        (MEMORY, fd.WSGL(step=0.01, end=2)),
        (MEMORY, fd.WSGL(step=0.01, end=2, corrections=2)),
        (MEMORY, fd.WSGL(step=1e5, end=1e7)),
        (MEMORY | {1: fd.Phase(0)}, fd.Adaptive(end=1e9, rtol=1e-2)),
        (NONLINEAR, fd.Adaptive(end=1e7, rtol=1e-2)),
    ],
)
@pytest.mark.filterwarnings(RIPPLES)
def test_mass_is_kept(phases, scheme):
    mesh, tags = square(8)
    problem = fd.TransientProblem(
        space(mesh), tags, phases, initial=lambda x: 1 + x[0] * x[1], periodic=fd.QuasiPeriodic((0.5, None))
    )
    before = problem.mass()
    assert [problem.mass() for _ in problem.steps(scheme)][-1] == pytest.approx(before, rel=1e-10)


@pytest.mark.parametrize("scheme", [fd.WSGL(step=0.05, end=1), fd.Adaptive(end=1)], ids=["wsgl", "adaptive"])
@pytest.mark.parametrize("kind", ["triangle", "quadrilateral"])
def test_sources_and_fluxes_add_their_totals(scheme, kind):
    mesh, tags = square(8, layer_tags, cell_type=dolfinx.mesh.to_type(kind))
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    flux = {
        4: 3.0,
        lambda x: x[1] > 1 - 1e-9: lambda x, t: t * x[0],
        lambda x: x[0] > 1 - 1e-9: ufl.SpatialCoordinate(mesh),
    }
    source = {1: lambda t: 8 * t, 2: lambda x: 8 * x[0]}
    problem = fd.TransientProblem(
        space(mesh), tags, MEMORY, source=source, flux=flux, facet_tags=dolfinx.mesh.meshtags(mesh, 1, left, 4)
    )
    problem.solve(scheme)
    assert problem.mass() == pytest.approx(3 + 0.25 + 1 + 1 + 3, rel=1e-10)


@pytest.mark.parametrize("phase", [fd.Phase(1), fd.NonlinearPhase(lambda u: 1.0)])
@pytest.mark.slow
def test_surface_exchange_meets_the_series_solution(phase):
    from scipy.optimize import brentq

    V, biot, times = (space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 200, [-1, 1])), 2.0, np.array([0.05, 0.5, 2]))
    roots = np.array(
        [brentq(lambda b: b * np.sin(b) - biot * np.cos(b), k * np.pi, (k + 0.5) * np.pi) for k in range(30)]
    )
    exact = 1 - np.exp(-np.outer(times, roots**2)) @ (2 * biot**2 / (roots**2 * (roots**2 + biot**2 + biot)))
    assert fd.TransientProblem(V, None, {1: phase}, exchange=fd.Exchange(biot, 1.0)).uptake(times) == pytest.approx(
        exact, abs=1e-4
    )


@pytest.mark.parametrize("scheme", [fd.WSGL(step=0.01, end=1), fd.Adaptive(end=1)], ids=["wsgl", "adaptive"])
def test_dirichlet_conditions_follow_their_functions(scheme):
    V = space(square(6)[0])
    g, x = dolfinx.fem.Function(V), V.tabulate_dof_coordinates().T
    bc = dolfinx.fem.dirichletbc(
        g, dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.abs(x[:2] - 0.5).max(axis=0) > 0.49)
    )
    options = {
        "bcs": [bc],
        "update": lambda t: g.interpolate(lambda x: x[0] ** 2 + 2 * t),
        "initial": lambda x: x[0] ** 2,
    }
    assert fd.TransientProblem(V, None, {1: fd.Phase(1)}, **options).solve(scheme).x.array == pytest.approx(
        x[0] ** 2 + 2, abs=1e-9
    )


@pytest.mark.parametrize("model", ["riemann-liouville", slow("caputo")])
@pytest.mark.parametrize("corrections", [slow(0), 2])
def test_compressed_and_full_history_agree(model, corrections):
    problem, _ = laminate((0.3, 0.8), 8, initial=lambda x: x[0] + np.sin(2 * np.pi * x[0]), periodic=JUMP, model=model)
    runs = [
        problem.solve(fd.WSGL(step=1e-3, end=1.5, corrections=corrections, history=h)).x.array
        for h in ("compressed", "full")
    ]
    assert error(*runs) < 1e-7


@pytest.mark.slow
def test_solving_twice_and_through_the_nonlinear_path_gives_the_same():
    (mesh, tags), scheme = square(8), fd.Adaptive(end=10, rtol=1e-3)
    disguised = {1: fd.NonlinearPhase(lambda u: 10, 0.5), 2: fd.NonlinearPhase(lambda u: 1 + 0 * u)}
    linear, nonlinear = (
        fd.TransientProblem(space(mesh), tags, p, initial={1: 1.0, 2: 0.0}, periodic=JUMP) for p in (MEMORY, disguised)
    )
    first = linear.solve(scheme).x.array
    assert np.array_equal(first, linear.solve(scheme).x.array)
    assert error(nonlinear.solve(scheme).x.array, first) < 1e-9


@pytest.mark.parametrize("order", [0.01, 0.999, 1])
@pytest.mark.parametrize("D", [1e-9, 1e9])
@pytest.mark.filterwarnings(THIN_LAYERS)
def test_extreme_orders_and_contrasts(order, D):
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 256)
    V, phases = space(mesh), {1: fd.Phase(D, order), 2: fd.Phase(1)}
    u = fd.TransientProblem(
        V, tagged(mesh, layer_tags), phases, initial=lambda x: x[0], boundary=lambda x, t: x[0]
    ).solve(fd.Adaptive(end=0.05))
    x = V.tabulate_dof_coordinates()[:, 0]
    stack = STACK | {"diffusivities": [1, D, 1], "orders": [1, order, 1], "initial": lambda x: x, "ends": (0, 1)}
    # A phase that hardly conducts has a boundary layer thinner than the mesh, and half a cell's storage on its rim.
    assert np.abs(u.x.array - fd.exact.layered(x, 0.05, **stack)).max() < (1e-4 if D > 1 else 5e-3)


@pytest.mark.parametrize(
    ("phases", "options"), [(MEMORY, {"pc_type": "none", "ksp_max_it": 1}), (NONLINEAR, {"snes_max_it": 0})]
)
def test_a_solver_that_does_not_converge_gives_no_number(phases, options):
    mesh, tags = square(8)
    with pytest.raises(fd.ConvergenceError):
        fd.TransientProblem(space(mesh), tags, phases, periodic=JUMP, petsc_options=options).solve(
            fd.Adaptive(end=1, min_step=0.1)
        )


@pytest.mark.parametrize(
    ("options", "scheme", "words"),
    [
        (
            {"phases": {1: fd.Phase(1, 0.1)}},
            lambda: fd.WSGL(step=0.01, end=1, corrections=19),
            "ill-conditioned.*corrections=. or fewer",
        ),
        ({"phases": {1: NONLINEAR[1]}}, lambda: fd.WSGL(step=0.1, end=1), "Adaptive"),
        ({"phases": {1: fd.NonlinearPhase(lambda u: 1, storage=lambda u: -u)}}, None, "increasing"),
        ({"phases": {1: fd.NonlinearPhase(math.exp)}}, None, "ufl.exp"),
        ({}, lambda: fd.WSGL(step=0.3, end=1), "whole number"),
        ({}, lambda: fd.Adaptive(end=1, times=[2]), "beyond end"),
        ({}, lambda: fd.Adaptive(end=-1), "end"),
        ({"initial": {3: 1.0}}, None, "tag 3"),
        ({"initial": lambda x: x}, None, "one value"),
        ({"source": lambda x, t: np.nan}, None, "source is not finite"),
        ({"flux": {1: 1.0}}, None, "facet_tags"),
        ({"flux": 1.0, "periodic": JUMP}, None, "no facet"),
        ({"periodic": fd.QuasiPeriodic((1,))}, None, "jumps"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, scheme, words):
    with pytest.raises(fd.InputError, match=words):
        problem = fd.TransientProblem(space(square(4)[0]), None, **{"phases": {1: fd.Phase(1)}} | options)
        problem.solve(scheme() if scheme else fd.Adaptive(end=1))
