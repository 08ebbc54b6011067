"""python form_cases.py solves equations whose answers are known in closed form, and prints each error as JSON.

With SCHEME=Laplace in the environment, it solves the linear ones by that scheme. With SCHEME=FormHistory, it solves all
in a loop of its own, and also prints the order of convergence.
"""

import json
import math
import os

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from own_loops import at, graded, stepped
from pymittagleffler import mittag_leffler
from ufl import avg, div, dS, ds, dx, grad, inner, jump

import fracdolfinx as fd

COMM = MPI.COMM_WORLD


def sine(x):
    return np.sin(np.pi * x[0])


def held(V, where=lambda x: np.isfinite(x[0]), value=None):
    """A Dirichlet condition on a space or a subspace, on the boundary facets that `where` marks."""
    dim = V.mesh.topology.dim - 1
    facets = meshes.locate_entities_boundary(V.mesh, dim, where)
    if not V.component():
        dofs, space = fem.locate_dofs_topological(V, dim, facets), V if isinstance(value, fem.Constant) else None
        return fem.dirichletbc(fem.Function(V) if value is None else value, dofs, space)
    alone = V.collapse()[0]
    return fem.dirichletbc(fem.Function(alone), fem.locate_dofs_topological((V, alone), dim, facets), V)


def bar(start=sine, cells=24, degree=2):
    V = fem.functionspace(meshes.create_unit_interval(COMM, cells), ("Lagrange", degree))
    u = fem.Function(V)
    u.interpolate(start)
    return u, ufl.TestFunction(V)


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def scheme(end, rtol):
    return fd.Laplace([end]) if os.environ.get("SCHEME") == "Laplace" else fd.Adaptive(end=end, rtol=rtol)


def run(F, u, end, rtol, **options):
    if steps := os.environ.get("STEPS"):
        # The ends of a channel may as well be open as periodic.
        stepped(fd.FormHistory(F, end), u, graded(end, int(steps)), options.get("bcs"), options.get("update"))
    else:
        fd.FormProblem(F, u, **options).solve(scheme(end, rtol))


def middle(F, u, end=1.0, rtol=2e-5, bcs=None, **options):
    run(F, u, end, rtol, bcs=bcs or [held(u.function_space)], **options)
    return at(u, [0.5] * u.function_space.mesh.geometry.dim).ravel()[0]


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def decay():
    u, v = bar()
    return middle((fd.Caputo(u, 0.5) + 3 * u) * v * dx + laplace(u, v), u), 0.04370776


def two_orders():
    u, v = bar()
    return middle((fd.Caputo(u, 0.8) + fd.Caputo(u, 0.3)) * v * dx + laplace(u, v), u), 0.09942403


def advection():
    u, v = bar(lambda x: np.exp(x[0]) * sine(x))
    return middle((fd.Caputo(u, 0.7) + 2 * u.dx(0)) * v * dx + laplace(u, v), u), 0.05453389


def wave():
    line, P2 = meshes.create_unit_interval(COMM, 24), basix.ufl.element("Lagrange", "interval", 2)
    W = fem.functionspace(line, basix.ufl.mixed_element([P2, P2]))
    both = fem.Function(W)
    both.sub(0).interpolate(sine)
    (u, w), (v, z) = ufl.split(both), ufl.TestFunctions(W)
    F = (fd.Dt(u) - w) * v * dx + fd.Caputo(w, 0.5) * z * dx + laplace(u, z)
    return middle(F, both, bcs=[held(W.sub(0)), held(W.sub(1))]), -0.11527435


def tempered():
    u, v = bar()
    flux = fd.Memory(grad(u), lambda s: s / (np.sqrt(s + 2) - np.sqrt(2)))
    return middle(fd.Dt(u) * v * dx + inner(flux, grad(v)) * dx, u, end=0.2), 0.04174570


def nonlinear():
    u, v = bar(lambda x: np.exp(x[0]))
    shape, ends = u.copy(), u.copy()

    def update(t):
        ends.x.array[:] = shape.x.array * mittag_leffler(t**0.6, 0.6, 1).real

    F = (fd.Caputo(u, 0.6) - u + 2 * u**2) * v * dx + u * u.dx(0) * v.dx(0) * dx
    return middle(F, u, bcs=[held(u.function_space, value=ends)], update=update, rtol=1e-3), 7.0048149


def creep():
    V = fem.functionspace(meshes.create_unit_cube(COMM, 2, 2, 2), ("Lagrange", 1, (3,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    strain, n = ufl.sym(grad(u)), ufl.FacetNormal(V.mesh)
    F = inner(strain + 2 * fd.Caputo(strain, 0.4), grad(v)) * dx - n[0] * v[0] * ds
    return 2 * middle(F, u, bcs=[held(V, lambda x: np.isclose(x[0], 0))]), 0.37650360


def stokes():
    channel = meshes.create_unit_square(COMM, 3, 16)
    elements = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
    W = fem.functionspace(channel, basix.ufl.mixed_element(elements))
    flow = fem.Function(W)
    (u, p), (v, q) = ufl.split(flow), ufl.TestFunctions(W)
    F = inner(fd.Caputo(u, 0.6), v) * dx + laplace(u, v) - (p * div(v) + q * div(u) + v[0]) * dx
    corner = fem.locate_dofs_geometrical((W.sub(1), W.sub(1).collapse()[0]), lambda x: np.hypot(*x[:2]) < 1e-9)[0]
    bcs = [held(W.sub(0), lambda x: np.isclose(x[1] % 1, 0)), fem.dirichletbc(0.0, corner, W.sub(1))]
    return middle(F, flow, end=0.1, bcs=bcs, periodic=fd.QuasiPeriodic((0.0, None))), 0.10026249


def cylinder():
    u, v = bar(lambda x: 0 * x[0])
    V, surface = u.function_space, u.copy()
    surface.x.array[:] = 1
    r = ufl.SpatialCoordinate(V.mesh)[0]
    middle(r * (fd.Caputo(u, 0.7) * v + u.dx(0) * v.dx(0)) * dx, u, 0.1, bcs=[held(V, lambda x: x[0] > 0.9, surface)])
    return integral(2 * r * u * dx), 0.7428872


def contact():
    V = fem.functionspace(meshes.create_unit_interval(COMM, 8), ("DG", 1))
    u, v, x, n = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0], ufl.FacetNormal(V.mesh)
    penalty, miss = 100.0, u - (1 - x)
    bonded = penalty * jump(u) * jump(v) - inner(avg(grad(u)), jump(v, n)) - inner(avg(grad(v)), jump(u, n))
    at_contact = ufl.conditional(abs(avg(x) - 0.5) < 1e-9, 1.0, 0.0)
    F = fd.Dt(u) * v * dx + laplace(u, v) + (at_contact * jump(u) * jump(v) + (1 - at_contact) * bonded) * dS
    F += (penalty * miss * v - inner(grad(u), n) * v - inner(grad(v), n) * miss) * ds
    run(F, u, 20.0, 1e-3)
    return -integral(u.dx(0) * dx), 0.5


CASES = [decay, two_orders, advection, wave, tempered, nonlinear, creep, stokes, cylinder, contact]


def in_own_loop(case):
    """The error of the value that is extrapolated from the finest steps, and the order of convergence."""
    values = []
    for steps in (100, 200, 400):
        os.environ["STEPS"] = str(steps)
        value, exact = case()
        values.append(value)
    del os.environ["STEPS"]
    coarse, fine = np.diff(values)
    return math.fabs((value + fine / 3) / exact - 1), math.log2(abs(coarse / fine)) if case is not contact else None


if __name__ == "__main__":
    if os.environ.get("SCHEME") == "FormHistory":
        errors = {case.__name__: in_own_loop(case) for case in CASES}
    else:
        cases = [case for case in CASES if case is not nonlinear or "SCHEME" not in os.environ]
        errors = {case.__name__: math.fabs(np.divide(*case()) - 1) for case in cases}
    if COMM.rank == 0:
        print(json.dumps(errors))
