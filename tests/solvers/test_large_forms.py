"""Large forms in 3D take algebraic multigrid. The limit is lowered here, so that small ones count as large."""

import re

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from form_cases import held

import fracdolfinx as fd
from fracdolfinx.solvers import plan


@pytest.fixture(autouse=True)
def low_limit(monkeypatch):
    monkeypatch.setattr(plan, "_BODY_DIRECT_LIMIT", 500)


def sag(scheme, roller=False, stiffening=0, across=4, **options):
    mesh = dolfinx.mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [8, 1, 1]], [32, across, across])
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (3,)))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    strain = ufl.sym(ufl.grad(u))
    stress = strain + ufl.tr(strain) * ufl.Identity(3) + fd.Caputo(strain, 0.5)
    F = (ufl.inner(stress, ufl.grad(v)) + 1e-3 * v[2] + stiffening * u[2] ** 3 * v[2]) * ufl.dx
    bcs = [held(V, lambda x: np.isclose(x[0], 0)), *[held(V.sub(1), lambda x: np.isclose(x[1], 0))] * roller]
    problem = fd.FormProblem(F, u, bcs, petsc_options=options)
    problem.solve(scheme)
    return problem.values_at([8, 0.5, 0.5])[2], problem.statistics.solver


@pytest.mark.parametrize("roller", [False, True])
def test_multigrid_knows_the_rigid_motions_of_a_beam(roller, capfd):
    found, solver = sag(fd.Laplace([1.0]), roller, ksp_converged_reason=None)
    assert solver == "algebraic multigrid (GAMG) with cg"
    assert max(map(int, re.findall(r"iterations (\d+)", capfd.readouterr().out))) < 45
    assert found == pytest.approx(sag(fd.Laplace([1.0]), roller, pc_type="lu")[0], rel=1e-6)


@pytest.mark.parametrize("stiffening", [0, 1e-3])
def test_a_factorisation_takes_over_if_multigrid_fails(stiffening, monkeypatch):
    scheme = fd.Adaptive(end=1.0, rtol=0.1)
    expected = sag(scheme, stiffening=stiffening, across=2, pc_type="lu")[0]
    monkeypatch.setattr(plan, "_MOST_ITERATIONS", 2)
    with pytest.warns(fd.AccuracyWarning, match="a factorisation takes over"):
        found, solver = sag(scheme, stiffening=stiffening, across=2)
    assert (found, "then sparse factorisation" in solver) == (pytest.approx(expected, rel=1e-3), True)


def tip_on_rollers(side, pc_type, stiffening=0):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, side, side, side)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1, (3,)))
    u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
    strain = ufl.sym(ufl.grad(u))
    stress = strain + ufl.tr(strain) * ufl.Identity(3) + fd.Caputo(strain, 0.5)
    F = (ufl.inner(stress, ufl.grad(v)) + 1e-3 * v[2] + stiffening * u[2] ** 3 * v[2]) * ufl.dx
    bcs = [held(V.sub(k), lambda x, k=k: np.isclose(x[k], 0)) for k in range(3)]
    problem = fd.FormProblem(F, u, bcs, petsc_options={"pc_type": pc_type})
    problem.solve(fd.Adaptive(end=1.0, rtol=0.1, min_step=0.5) if stiffening else fd.Laplace([1.0], 1e-4))
    return problem.values_at([1, 1, 1])[2]


@pytest.mark.parametrize(("side", "stiffening"), [(3, 0), (4, 0), (5, 0), (8, 0), (4, 1e-3)])
def test_multigrid_solves_a_body_on_rollers(side, stiffening):
    assert tip_on_rollers(side, "gamg", stiffening) == pytest.approx(tip_on_rollers(side, "lu", stiffening), rel=1e-4)


@pytest.mark.parametrize("pc_type", ["fieldsplit", "asm"])
def test_an_unsymmetric_preconditioner_gets_a_krylov_method_that_suits_it(pc_type):
    found, solver = sag(fd.Laplace([1.0], 1e-4), pc_type=pc_type, ksp_gmres_restart=300)
    assert solver == f"{pc_type} with gmres"
    assert found == pytest.approx(sag(fd.Laplace([1.0]), pc_type="lu")[0], rel=1e-4)
