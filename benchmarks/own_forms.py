"""Caputo^0.5 u = D laplace(u) on a square, from a sine wave that decays as E(-t^0.5): ours, and an L1 loop.

With lumped mass that wave is an exact eigenvector, so the error is that in time alone. It is relative, at t = 1.
"""

import itertools
import math

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import scipy.sparse
import ufl
from job import serve, timed
from petsc4py import PETSc

import fracdolfinx as fd

ORDER, SIDE, EXACT = 0.5, 256, math.e * math.erfc(1)
TOLERANCES = (1, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7)


def wave(x):
    return np.sin(np.pi * x[:2]).prod(axis=0)


def posed(side):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, side, side)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    u, edge = dolfinx.fem.Function(V), dolfinx.fem.locate_dofs_geometrical(V, lambda x: wave(x) < 1e-12)
    u.interpolate(wave)
    D = dolfinx.fem.Constant(mesh, 1 / (8 * (side * math.sin(math.pi / (2 * side))) ** 2))
    return u, ufl.TestFunction(V), D, dolfinx.fem.dirichletbc(0.0, edge, V)


def outcome(u, steps, factorisations):
    return {"error": abs(u.x.array.max() / EXACT - 1), "steps": steps, "factorisations": factorisations}


def by_form(side, rtol):
    u, v, D, bc = posed(side)
    problem = fd.FormProblem(fd.forms.lumped_mass(fd.Caputo(u, ORDER), v) + fd.forms.flux(u, v, D), u, bcs=[bc])
    steps = sum(1 for _ in problem.steps(fd.Adaptive(end=1.0, rtol=rtol)))
    return outcome(u, steps, problem.factorisations)


def by_transient(side, rtol):
    u, _, D, bc = posed(side)
    phases = {1: fd.Phase(float(D.value), ORDER)}
    problem = fd.TransientProblem(u.function_space, None, phases, initial=wave, bcs=[bc], model="caputo")
    problem.solve(fd.Adaptive(end=1.0, rtol=rtol))


def by_l1(side, steps):
    """Optimal grading, one symbolic analysis, Cholesky by MUMPS as ours, and the history as one BLAS product."""
    u, v, D, bc = posed(side)
    w = ufl.TrialFunction(u.function_space)
    M, K = (
        dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form), bcs=[bc])
        for form in (fd.forms.lumped_mass(w, v), fd.forms.flux(w, v, D))
    )
    M.assemble(), K.assemble()
    masses = M.getDiagonal()
    # The exact zeros of the right angles would only add fill.
    rows = scipy.sparse.csr_array(K.getValuesCSR()[::-1])
    rows.eliminate_zeros()
    K = PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))
    A, diagonal, load = K.copy(), K.getDiagonal(), K.createVecRight()
    A.setOption(PETSc.Mat.Option.SPD, True)
    solver = PETSc.KSP().create(A.comm)
    PETSc.Options().insertString("-l1_ksp_type preonly -l1_pc_type cholesky -l1_pc_factor_mat_solver_type mumps")
    PETSc.Options().insertString("-l1_mat_mumps_icntl_7 2")
    solver.setOptionsPrefix("l1_"), A.setOptionsPrefix("l1_"), solver.setFromOptions()
    t, rises = np.linspace(0, 1, steps + 1) ** ((2 - ORDER) / ORDER), np.empty((steps, len(u.x.array)))
    for n in range(steps):
        weights = -np.diff((t[n + 1] - t[: n + 2]) ** (1 - ORDER)) / (np.diff(t[: n + 2]) * math.gamma(2 - ORDER))
        before = u.x.array.copy()
        load.array[:] = masses.array * (weights[-1] * before - weights[:-1] @ rises[:n])
        A.setDiagonal(diagonal + masses * float(weights[-1]))
        solver.setOperators(A)
        solver.solve(load, u.x.petsc_vec)
        rises[n] = u.x.array - before
    return outcome(u, steps, steps)


def both():
    by_form(32, 1e-3), by_transient(32, 1e-3)
    pairs = [[timed(lambda run=run: run(SIDE, 1e-3))[1] for run in (by_form, by_transient)] for _ in range(2)]
    return dict(zip(("form", "transient"), np.min(pairs, axis=0)))


def cheapest(run, settings, error):
    """Time the first setting that reaches the error on a tiny mesh, and whose successor does too."""
    setting = next(a for a, b in itertools.pairwise(settings) if max(run(4, a)["error"], run(4, b)["error"]) <= error)
    found, seconds = timed(lambda: run(SIDE, setting))
    return found | {"seconds": seconds}


def form(error):
    return cheapest(by_form, TOLERANCES, error)


def l1(error):
    return cheapest(by_l1, np.geomspace(8, 4096, 55).round().astype(int).tolist(), error)


if __name__ == "__main__":
    serve(globals())
