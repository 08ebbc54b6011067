"""Memory in the caller's own form, against closed forms and against the problems that are built in."""

import json
import math

from mpi4py import MPI

import basix.ufl
import dolfinx
import form_cases
import numpy as np
import pytest
import ufl
from form_cases import bar, held, integral, laplace
from helpers import MEMORY, SUPPORT, error, python, slope, slow, space
from ufl import dx, grad, inner

import fracdolfinx as fd


def relaxation(t, order):
    return fd.exact.mittag_leffler(np.full((2, 1), np.pi / 2), t, order)[0]


def constant(start=1.0):
    return bar(lambda x: start + 0 * x[0], cells=2, degree=1)


def final(F, u, end=1.0, rtol=1e-4, **options):
    return fd.FormProblem(F, u, **options).solve(fd.Adaptive(end=end, rtol=rtol)).x.array[0]


# Each case compiles forms of its own, so the quick tests take only the first four.
@pytest.mark.parametrize("case", [case if k < 4 else slow(case) for k, case in enumerate(form_cases.CASES)])
def test_the_reference_equations(case):
    found, exact = case()
    assert found == pytest.approx(exact, rel=1e-4)


@pytest.mark.ranks
@pytest.mark.slow
def test_the_reference_equations_on_two_ranks():
    errors = json.loads(python(SUPPORT / "form_cases.py", ranks=2))
    assert (len(errors), max(errors.values()) < 1e-4) == (10, True)


def test_quadratic_elements_converge_at_third_order():
    errors = []
    for cells in (2, 4, 8):
        u, v = bar(cells=cells)
        form_cases.middle(fd.Caputo(u, 0.5) * v * dx + np.pi**-2 * laplace(u, v), u)
        exact = relaxation(1.0, 0.5) * ufl.sin(np.pi * ufl.SpatialCoordinate(u.function_space.mesh)[0])
        errors.append(math.sqrt(integral((u - exact) ** 2 * dx)))
    assert slope([1 / 2, 1 / 4, 1 / 8], errors) == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_the_circle_written_with_forms_equals_the_transient_problem():
    cell, periodic = fd.cells.circle(mesh_size=0.05), fd.QuasiPeriodic((1.0, 0.0))
    V, over = space(cell.mesh), ufl.Measure("dx", domain=cell.mesh, subdomain_data=cell.cell_tags)
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: x[0])
    F = fd.forms.lumped_mass(fd.Dt(u), v) + fd.forms.flux(u, v, 1.0, over(2))
    F += fd.forms.flux(fd.RiemannLiouville(u, 0.5), v, 10.0, over(1))
    ours = fd.FormProblem(F, u, periodic=periodic)
    theirs = fd.TransientProblem(V, cell.cell_tags, MEMORY, initial=lambda x: x[0], periodic=periodic)
    for end in (1.0, 1e7):
        assert error(*(problem.solve(fd.Adaptive(end=end)).x.array for problem in (ours, theirs))) < 1e-5
        assert ours.factorisations < 1.3 * theirs.factorisations


@pytest.mark.slow
def test_memory_with_a_result_equals_the_macroscopic_problem():
    result = fd.homogenise(fd.cells.l_shape(mesh_size=0.1), MEMORY)
    V = space(dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [40, 30]], [20, 16]))
    u, v, edge = dolfinx.fem.Function(V), ufl.TestFunction(V), dolfinx.fem.Function(V)
    edge.x.array[:] = 1
    F = (
        fd.forms.lumped_mass(fd.Dt(u, kernel=result.storage_kernel), v)
        + inner(fd.Memory(grad(u), result), grad(v)) * dx
    )
    problems = fd.FormProblem(F, u, bcs=[held(V, value=edge)]), fd.MacroscopicProblem(V, result, boundary=1.0)
    assert error(*(problem.solve(fd.Adaptive(end=100.0)).x.array for problem in problems)) < 1e-5


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (lambda s: s / (s + 3), (3 + math.exp(-4)) / 4),
        (lambda s: 1 / (s + 2), 2 / math.e),
        (lambda s: 2.0, math.exp(-2)),
        (lambda s: s**0.5, math.e * math.erfc(1)),
        (lambda s: s**-0.5, 0.39662937),  # E_1.5(-1)
    ],
)
@pytest.mark.slow
def test_kernels_that_rise_or_fall(law, exact):
    """u' + law u = 0 has the transform 1 / (s + law(s))."""
    u, v = constant()
    assert final((fd.Dt(u) + fd.Memory(u, law)) * v * dx, u) == pytest.approx(exact, rel=2e-4)


@pytest.mark.slow
def test_data_and_coefficients_that_depend_on_the_time():
    u, v = constant()
    t = dolfinx.fem.Constant(u.function_space.mesh, 5.0)
    assert final((fd.Dt(u) + 2 * t * u) * v * dx, u, time=t) == pytest.approx(math.exp(-1), rel=1e-4)
    u.x.array[:] = 1
    assert final(fd.Dt((1 + t) * u) * v * dx, u, time=t) == pytest.approx(0.5, rel=1e-4)
    u.x.array[:] = 0
    assert final(fd.Caputo(u - t**2, 0.3) * v * dx, u, 3.0, 1e-2, time=t) == pytest.approx(9)
    u.x.array[:] = 0
    assert final((fd.Dt(u + u**3) - 0.4 * t**-0.8) * v * dx, u, 1.0, 1e-3, time=t) == pytest.approx(1, rel=1e-4)
    u.x.array[:] = 1
    pulse = ufl.conditional(abs(t - 7) < 0.25, 2.0, 0.0)
    assert final((fd.Dt(u) + pulse * u**2) * v * dx, u, 50.0, time=t) == pytest.approx(0.5, rel=1e-4)


def test_each_field_has_its_own_scale():
    mesh, P1 = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 2), basix.ufl.element("Lagrange", "interval", 1)
    both = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, basix.ufl.mixed_element([P1, P1])))
    both.sub(0).interpolate(lambda x: 1e6 * x[0])
    both.sub(1).interpolate(lambda x: 1e-3 + 0 * x[0])
    (large, small), (v, z) = ufl.split(both), ufl.TestFunctions(both.function_space)
    problem = fd.FormProblem((fd.Dt(large) * v + (fd.Dt(small) + 1e4 * small**2) * z) * dx, both)
    problem.solve(fd.Adaptive(end=1.0))
    assert problem.values_at([0.5]) == pytest.approx(np.array([[5e5, 1e-3 / 11]]), rel=3e-4)


@pytest.mark.slow
def test_a_steep_lumped_storage_gives_stefans_solution():
    u, v = bar(lambda x: 0 * x[0], cells=50, degree=1)
    stored, inlet = u + 1e8 * u / (1 + 1e7 * u), u.copy()
    inlet.x.array[:] = 1
    F = fd.forms.lumped_mass(fd.Dt(stored), v) + laplace(u, v)
    final(F, u, rtol=1e-2, bcs=[held(u.function_space, lambda x: x[0] == 0, inlet)])
    assert integral(stored * dx(scheme="GLL", degree=1)) == pytest.approx(4.618572, rel=2e-3)


def test_an_edge_element_on_quadrilaterals():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8, dolfinx.mesh.CellType.quadrilateral)
    V = dolfinx.fem.functionspace(mesh, ("RTCE", 2))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    u.interpolate(lambda x: np.array([0 * x[0], np.sin(np.pi * x[0])]))
    problem = fd.FormProblem(inner(fd.Caputo(u, 0.5), v) * dx + ufl.curl(u) * ufl.curl(v) / np.pi**2 * dx, u, [held(V)])
    problem.solve(fd.Adaptive(end=1.0))
    assert problem.values_at([0.5, 0.4]) == pytest.approx([0, relaxation(1.0, 0.5)], abs=2e-4)


@pytest.mark.parametrize(
    ("integrand", "advice"),
    [
        (lambda u, t: u, "no time derivative"),
        (lambda u, t: fd.Dt(t) + u, "no time derivative"),
        (lambda u, t: fd.Caputo(fd.Dt(u), 0.5), r"Dt\(u\) = w"),
        (lambda u, t: fd.Dt(u) * fd.Caputo(u, 0.5), "linearly"),
        (lambda u, t: fd.Dt(u) ** 3, "linearly"),
        (lambda u, t: ufl.conditional(fd.Dt(u) > 0, 1.0, 2.0), "linearly"),
        (lambda u, t: fd.Dt(ufl.TrialFunction(u.function_space)), "trial function"),
        (lambda u, t: fd.Dt(u) + ufl.TrialFunction(u.function_space), "TrialFunction"),
        (lambda u, t: fd.Memory(u, lambda s: -s), "not passive"),
        (lambda u, t: fd.Memory(u, lambda s: s**1.5), "not passive"),
        (lambda u, t: fd.Memory(u, lambda s: np.exp(-s)), "not passive"),
        (lambda u, t: fd.Memory(u, lambda s: s / (s**2 + s + 1)), "not a passive sum"),
        (lambda u, t: fd.Memory(u, lambda s: math.sqrt(s)), "NumPy"),
        (lambda u, t: fd.Caputo(u, 1.5), "system"),
    ],
)
def test_what_cannot_be_stepped_is_refused_with_the_rewriting(integrand, advice):
    u, v = constant()
    t = dolfinx.fem.Constant(u.function_space.mesh, 0.0)
    with pytest.raises(fd.InputError, match=advice):
        fd.FormProblem(integrand(u, t) * v * dx, u, time=t).solve(fd.Adaptive(end=1.0))


def test_a_factor_that_update_changes_is_followed_and_wsgl_is_refused():
    u, v = constant()
    c = dolfinx.fem.Constant(u.function_space.mesh, 1.0)
    found = final((c * fd.Dt(u) + u) * v * dx, u, update=lambda t: setattr(c, "value", 1 + t))
    assert found == pytest.approx(0.5, rel=1e-4)
    with pytest.raises(fd.InputError, match="Adaptive"):
        fd.FormProblem(fd.Dt(u) * v * dx, u).solve(fd.WSGL(step=0.1, end=1))


def test_a_checkpoint_of_another_form_is_refused(tmp_path):
    def run(order, rate):
        u, v = constant()
        problem = fd.FormProblem((fd.Caputo(u, order) + rate * u) * v * dx, u)
        problem.solve(fd.Adaptive(end=1.0, rtol=0.1), checkpoint=fd.Checkpoint(tmp_path / "run.npz"))

    run(0.5, 1)
    for other, cause in (((0.6, 1), "operators in time"), ((0.5, 2), "coefficients")):
        with pytest.raises(fd.InputError, match=cause):
            run(*other)


@pytest.mark.ranks
@pytest.mark.slow
def test_a_run_resumes_on_another_number_of_ranks(tmp_path):
    script = SUPPORT / "resumed_form.py"
    python(script, tmp_path / "parts", 0.5, ranks=2)
    resumed, whole = (json.loads(python(script, tmp_path / name, 1.0)) for name in ("parts", "whole"))
    for (first, *ours), (_, *theirs) in zip(resumed, whole):
        assert (first > 0.5, ours) == (True, pytest.approx(theirs, rel=1e-5))
