"""The caller's own loop, and a gradient, on the square of 66,000 unknowns whose D varies tenfold."""

import itertools

from mpi4py import MPI  # noqa: F401

import fracdolfinx as fd

# isort: split
import dolfinx.fem.petsc
import numpy as np
import ufl
from job import peak, serve, timed
from own_forms import ORDER, SIDE, posed_jump

DIRECT = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def loop(memory, steps=10):
    """The time of a step with DOLFINx's LinearProblem, whose memory is in the "storage", in the "flux" or "none"."""
    u, v, D, bc = posed_jump(SIDE)
    earlier, flux, dt = u.copy(), D * ufl.grad(u), 1 / steps
    rate = {"none": (u - earlier) / dt, "storage": fd.Caputo(u, ORDER), "flux": fd.Dt(u)}[memory]
    flux = fd.RiemannLiouville(flux, ORDER) if memory == "flux" else flux
    F = rate * v * ufl.dx + ufl.inner(flux, ufl.grad(v)) * ufl.dx
    history = None if memory == "none" else fd.FormHistory(F, end=2.0)
    a, L = ufl.system(ufl.replace(history.residual if history else F, {u: ufl.TrialFunction(u.function_space)}))
    solver = dolfinx.fem.petsc.LinearProblem(a, L, bcs=[bc], u=u, petsc_options=DIRECT, petsc_options_prefix="loop_")

    def step():
        if history:
            history.begin(dt)
        solver.solve()
        earlier.x.array[:] = u.x.array
        if history:
            history.accept()

    timed(step, 3)
    early = peak()
    return {"seconds": timed(step, steps)[1], "growth": peak() - early}


def gradient():
    u, v, D, bc = posed_jump(SIDE)
    order = dolfinx.fem.Constant(u.function_space.mesh, ORDER)
    problem = fd.FormProblem((fd.Caputo(u, order) * v + D * ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx, u, [bc])
    scheme, sensors = fd.Laplace(np.geomspace(0.01, 1, 12)), list(itertools.product([0.2, 0.4, 0.6, 0.8], repeat=2))
    weights, runs = np.random.default_rng(0).normal(size=(12, 16)), []
    for _ in range(3):
        seen, forward = timed(lambda: problem.observe(scheme, points=sensors))
        found, backward = timed(lambda seen=seen: seen.gradient(weights, [D, order]))
        runs.append((forward, backward))
    close = problem.observe(fd.Laplace(scheme.times, rtol=1e-10), points=sensors).gradient(weights, [D])[0].x.array
    error = np.abs(found[0].x.array - close).max() / np.abs(close).max()
    return dict(zip(("forward", "gradient"), np.min(runs, axis=0))) | {"error": error}


if __name__ == "__main__":
    serve(globals())
