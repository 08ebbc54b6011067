"""Tracked values, reactions, and operators whose order, shift or factor varies."""

import json
import math

from mpi4py import MPI

import basix.ufl
import numpy as np
import operator_cases
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from form_cases import bar, held, integral, laplace
from helpers import SUPPORT, python, slow, space, square
from ufl import div, dx, grad, inner

import fracdolfinx as fd
from fracdolfinx.variational import operator_law

HALF = math.e * math.erfc(1)  # the solution of Caputo(u, 0.5) = -u at t = 1
END = fd.Adaptive(end=1.0)


def one():
    """A function that is 1, its test function, and a Constant for the time."""
    u, v = bar(lambda x: 1 + 0 * x[0], cells=4, degree=1)
    return u, v, fem.Constant(u.function_space.mesh, 0.0)


def final(F, u, scheme=END, **options):
    return fd.FormProblem(F, u, **options).solve(scheme).x.array[0]


@pytest.mark.parametrize("case", [*operator_cases.CASES[:-1], slow(operator_cases.CASES[-1])])
def test_the_reference_values(case):
    assert np.abs(np.divide(*case()) - 1).max() < 1e-4


@pytest.mark.ranks
@pytest.mark.slow
def test_the_reference_values_on_two_ranks():
    errors = json.loads(python(SUPPORT / "operator_cases.py", ranks=2))
    assert (len(errors), max(errors.values()) < 1e-4) == (5, True)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_tracked_stress_and_a_shift_resume_on_another_number_of_ranks(tmp_path):
    script = SUPPORT / "resumed_stress.py"
    python(script, tmp_path / "parts", 0.5, ranks=2)
    (first, *ours), (_, *theirs) = (json.loads(python(script, tmp_path / name, 3.0)) for name in ("parts", "whole"))
    assert (first > 0.5, ours) == (True, pytest.approx(theirs, rel=1e-5))


@pytest.mark.parametrize("is_shifted", [False, True])
def test_a_tracked_value_is_controlled_while_u_stands_still(is_shifted):
    u, v, t = one()
    problem = fd.FormProblem(fd.Dt(u) * v * dx, u, time=t)
    shift, times = (1 / (1 + t), [0.1, 1, 4]) if is_shifted else (2.0, [0.1, 5, 30])
    stress = problem.track(fd.Memory(u, lambda s: s / (1 + s), shift=shift) * dx)
    found = [float(stress.value) for _ in problem.steps(fd.Adaptive(end=times[-1], outputs=times))]
    assert found == pytest.approx([math.exp(-now - now**2 / 2 if is_shifted else -now / 2) for now in times], rel=3e-4)


def test_a_nonlinear_operand_and_a_facet_integral_are_tracked():
    u, v, _ = one()
    problem = fd.FormProblem((fd.Dt(u) - 1) * v * dx, u)
    field = problem.track(fd.Caputo(u**2, 0.5) ** 2, u.function_space)
    on_ends = problem.track(fd.Caputo(u, 0.5) * ufl.ds)
    problem.solve(END)
    assert field.x.array == pytest.approx((2 / math.gamma(1.5) + 2 / math.gamma(2.5)) ** 2, rel=1e-4)
    assert float(on_ends.value) == pytest.approx(2 / math.gamma(1.5), rel=1e-4)


def test_reactions_balance_the_loads_even_where_conditions_overlap():
    V = fem.functionspace(square(4)[0], ("Lagrange", 2, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    strain, weight = ufl.sym(grad(u)), np.array([0.3, -2.0])
    clamp, roller = held(V, lambda x: np.isclose(x[0], 0)), held(V.sub(1), lambda x: np.isclose(x[1], 0))
    F = inner(strain + fd.Caputo(strain, 0.4), grad(v)) * dx - inner(ufl.as_vector(weight), v) * dx
    problem = fd.FormProblem(F, u, [clamp, roller])
    for _ in problem.steps(fd.Adaptive(end=1.0, rtol=1e-2, outputs=[0.01, 0.3, 1])):
        assert problem.reaction(clamp) + np.append(0, problem.reaction(roller)) == pytest.approx(-weight, rel=1e-10)
    with pytest.raises(fd.InputError, match="passed as `bcs`"):
        problem.reaction(held(V))


def test_a_reaction_equals_the_flow_of_the_transient_problem():
    V, scheme = space(square(12)[0]), fd.Adaptive(end=1.0, rtol=1e-7)
    u, v, value = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    value.x.array[:] = 1
    bc = held(V, lambda x: np.isclose(x[0], 0), value)
    ours = fd.FormProblem(fd.forms.lumped_mass(fd.Dt(u), v) + fd.forms.flux(fd.RiemannLiouville(u, 0.4), v, 1), u, [bc])
    theirs = fd.TransientProblem(V, None, {1: fd.Phase(1.0, 0.6)}, bcs=[bc])
    ours.solve(scheme), theirs.solve(scheme)
    assert ours.reaction(bc) == pytest.approx([theirs.flows()["bcs"]], rel=1e-7)


def test_a_constant_order_is_read_by_each_run_and_followed_if_it_changes():
    u, v, _ = one()
    order = fem.Constant(u.function_space.mesh, 0.5)
    problem = fd.FormProblem((fd.Caputo(u, order) + u) * v * dx, u)
    for order.value, exact in ((0.5, HALF), (1.0, 1 / math.e)):
        assert problem.solve(END).x.array[0] == pytest.approx(exact, rel=1e-4)
        assert problem.statistics.newton_iterations == 0
    order.value, u.x.array[:] = 0.5, 1
    problem = fd.FormProblem((fd.Dt(u) - 1) * v * dx, u, update=lambda now: setattr(order, "value", 0.2 + 0.4 * now))
    rate = problem.track(fd.Caputo(u, order) * dx)
    problem.solve(fd.Adaptive(end=2.0))
    assert float(rate.value) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("factor", [lambda u, t: 1 + u**2, slow(lambda u, t: 2 + ufl.sin(5 * t))])
def test_an_operator_under_a_factor_that_varies(factor):
    u, v, t = one()
    assert final(factor(u, t) * (fd.Caputo(u, 0.5) + u) * v * dx, u, time=t) == pytest.approx(HALF, rel=1e-4)


def test_a_shift_in_time_alone_may_stand_under_a_gradient_and_in_a_subdomain():
    u, v = bar()
    mesh = u.function_space.mesh
    t, cells = fem.Constant(mesh, 0.0), np.arange(24, dtype=np.int32)
    part = ufl.Measure("dx", mesh, subdomain_data=meshes.meshtags(mesh, 1, cells, 1 + cells % 2))
    flux = grad(fd.RiemannLiouville(u, 0.5, shift=4 + t * 1e-9)) / (2 * np.pi**2)
    F = fd.Dt(u) * v * part + inner(flux, grad(v)) * (part(1) + part(2))
    problem = fd.FormProblem(F, u, [held(u.function_space)], time=t)
    problem.solve(END)
    assert problem.values_at([0.5]) == pytest.approx([HALF], rel=1e-4)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (lambda u, x, t: fd.Caputo(u, 0.5 + x * t), r"at most 1, not 1\.\d+ at x = \(0\.\d+\) and t = 0\.\d+"),
        (lambda u, x, t: fd.RiemannLiouville(u, 2 * x), r"below 1, not 1\.\d+ at x = \(0\.\d+\) and t = 0\."),
        (lambda u, x, t: fd.Caputo(u, 0.5, shift=x - 0.2), r"positive and finite, but it is -0\.\d+ at x = \(0\.\d+\)"),
        (lambda u, x, t: fd.Caputo(u, 0.5, shift=ufl.conditional(u > 0.7, 1, -1)), r"is -1 at x = .* and t = 0\.1"),
        (lambda u, x, t: fd.Caputo(u, u / 2), "not on the solution"),
        (lambda u, x, t: fd.Caputo(u, 0.5, shift=0), "shift"),
        (lambda u, x, t: fd.Caputo(u, 0.2 + x / 2).dx(0), "gradient inside"),
        (lambda u, x, t: fd.Memory(u, lambda s: s / (1 + s * ufl.exp(u))), "`shift`"),
        (lambda u, x, t: fd.Memory(u, lambda s: (s * (1 + t.value)) ** 0.5), "`shift`.*`order`"),
        (lambda u, x, t: ufl.diff(fd.Caputo(w := ufl.variable(u), 0.5), w) + fd.Dt(u), "differentiate the operand"),
    ],
)
def test_what_leaves_its_range_or_cannot_be_followed_is_refused(operator, message):
    u, v, t = one()
    with pytest.raises(fd.InputError, match=message):
        x = ufl.SpatialCoordinate(u.function_space.mesh)[0]
        final((operator(u, x, t) + u) * v * dx, u, fd.Adaptive(end=1.0, rtol=1e-2), time=t)


def test_replace_reaches_the_operand_and_derivative_is_refused():
    u, v, _ = one()
    other = fem.Function(u.function_space)
    assert final(ufl.replace((fd.Caputo(other, 0.5) + u) * v * dx, {other: u}), u) == pytest.approx(HALF, rel=1e-4)
    with pytest.raises(fd.InputError, match="differentiate"):
        fd.FormProblem(ufl.derivative(fd.Caputo(u, 0.5) * u * dx, u, v), u)


def test_an_operator_outside_a_run_names_track():
    u = one()[0]
    with pytest.raises(fd.InputError, match="`track`"):
        fem.form(fd.Dt(u) * dx)


def test_what_cannot_be_tracked_is_refused():
    u, v, _ = one()
    problem = fd.FormProblem((fd.Dt(u) + u) * v * dx, u)
    for arguments, message in [((u,), "function space"), ((grad(u), problem.V), "shape"), ((u * v * dx,), "test")]:
        with pytest.raises(fd.InputError, match=message):
            problem.track(*arguments)
    with pytest.raises(fd.InputError, match="before the run"):
        for _ in problem.steps(END):
            problem.track(u * dx)


def test_a_moving_mesh_and_a_block_space_are_refused():
    u, v, _ = one()
    nodes = u.function_space.mesh.geometry.x
    with pytest.raises(fd.InputError, match="moves the mesh"):
        final((fd.Dt(u) + u) * v * dx, u, update=lambda t: np.multiply(nodes, 1 + t, out=nodes))
    assert nodes.max() == 1
    with pytest.raises(fd.InputError, match="mixed_element"):
        fd.FormProblem(fd.Dt(u) * v * dx, [u, u])


def test_a_coefficient_on_a_submesh():
    u, v, _ = one()
    mesh, cells = u.function_space.mesh, np.arange(4, dtype=np.int32)
    part, entity_map = meshes.create_submesh(mesh, 1, cells)[:2]
    rate = fem.Function(fem.functionspace(part, ("DG", 0)))
    rate.x.array[:] = 1
    F = (fd.Caputo(u, 0.5) + rate * u) * v * dx(domain=mesh)
    with pytest.raises(fd.InputError, match="entity_maps"):
        fd.FormProblem(F, u)
    maps = {part: cells} if isinstance(entity_map, np.ndarray) else [entity_map]
    assert final(F, u, entity_maps=maps) == pytest.approx(HALF, rel=1e-4)


@pytest.mark.parametrize("cubic", [0, 1])
def test_fieldsplit_knows_the_fields(cubic):
    P1, mesh = basix.ufl.element("Lagrange", "interval", 1), meshes.create_unit_interval(MPI.COMM_WORLD, 4)
    both = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element([P1, P1])))
    (u, w), (v, z) = ufl.split(both), ufl.TestFunctions(both.function_space)
    both.x.array[:] = 1
    F = (fd.Caputo(u, 0.5) + w) * v * dx + (w - u + cubic * (w - u) ** 3) * z * dx
    options = {"pc_type": "fieldsplit", "fieldsplit_1_pc_type": "lu"}
    assert final(F, both, petsc_options=options) == pytest.approx(HALF, rel=1e-4)


def test_a_floating_pressure_is_held_with_a_warning():
    elements = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
    flow = fem.Function(W := fem.functionspace(square(4)[0], basix.ufl.mixed_element(elements)))
    (u, p), (v, q) = ufl.split(flow), ufl.TestFunctions(W)
    F = inner(fd.Caputo(u, 0.6), v) * dx + laplace(u, v) - (p * div(v) + q * div(u) + v[0]) * dx
    with pytest.warns(fd.AccuracyWarning, match="component 2 .* up to a constant"):
        fd.FormProblem(F, flow, [held(W.sub(0))]).solve(END)
    assert (integral(p.dx(0) * dx), abs(integral(p * dx)) <= 0.5 + 1e-9) == (pytest.approx(1), True)


def test_a_history_that_would_not_fit_is_refused(monkeypatch):
    u, v, t = one()
    monkeypatch.setattr(operator_law, "available", lambda comm: 1000)
    with pytest.raises(fd.InputError, match="GB are free"):
        final((fd.Caputo(u, 0.5, shift=1 + t) + u) * v * dx, u, time=t)


def test_a_shift_that_outruns_the_modes_warns():
    u, v, _ = one()
    problem = fd.FormProblem((fd.Dt(u) - 1) * v * dx, u)
    problem.track(fd.Caputo(u, 0.3, shift=ufl.exp(-40 * (u - 1))) * dx)
    with pytest.warns(fd.AccuracyWarning, match="shift has moved so far"):
        problem.solve(fd.Adaptive(end=1.0, rtol=1e-2))
