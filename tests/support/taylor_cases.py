"""python taylor_cases.py prints, for each control of some linear problems, the rate of a Taylor test and an error.

That is the error of the derivative along one direction, against differences of whole runs.
"""

import json
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from helpers import block_tags, square
from ufl import div, ds, dx, grad, inner

import fracdolfinx as fd

COMM, SCHEME = MPI.COMM_WORLD, fd.Laplace([0.0, 0.03, 0.2, 1.0], rtol=1e-8)
POINTS = [[0.3, 0.4], [0.5, 0.5], [0.9, 0.15]]


def field(mesh, element, values):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(values)
    return function


def at_side(V, axis, value):
    return fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[axis], value))


def constants(mesh, **values):
    return {name: fem.Constant(mesh, np.array(value, float)) for name, value in values.items()}


def symmetric():
    mesh = square(6)[0]
    u = field(mesh, ("Lagrange", 1), lambda x: np.cos(2 * x[0]) + x[1])
    c = constants(mesh, order=0.6, shift=1.3, instant=2.0, time=0.2, flux=0.4, held=0.7, pulse=0.0, omega=5.0, rest=0.2)
    c |= {"D": field(mesh, ("DG", 0), lambda x: 1 + x[0]), "source": field(mesh, ("Lagrange", 2), lambda x: x[1] ** 2)}
    c["u"] = u
    V, t, named = u.function_space, fem.Constant(mesh, 0.0), SimpleNamespace(**c)
    c["wall"] = wall = fem.Function(V)
    v, law = ufl.TestFunction(V), fd.kernels.Zener(1.0, named.instant, named.time, 0.8)
    flux = fd.Memory(0.2 * named.D * grad(u) - named.rest * ufl.as_vector([t, 1]), law)
    F = fd.Caputo(named.D * u + named.rest * t, named.order, shift=named.shift) * v * dx + inner(flux, grad(v)) * dx
    F -= (named.source * ufl.sin(named.omega * t) + named.pulse * ufl.exp(-4 * t)) * v * dx + named.flux * v * ds
    bcs = [fem.dirichletbc(named.held, at_side(V, 0, 0), V), fem.dirichletbc(wall, at_side(V, 1, 1))]
    forms = [flux[0] * dx, (named.D * u**2 + t * named.flux) * dx, fd.Caputo(named.source * u, named.order) * ds]
    return fd.FormProblem(F, u, bcs, time=t), forms, c


def advective():
    mesh = square(5)[0]
    u = field(mesh, ("Lagrange", 2), lambda x: np.sin(np.pi * x[0]))
    c = constants(mesh, velocity=[1.5, 0.5], order=1.0, jump=0.3, exchange=0.5) | {"u": u}
    c |= {"D": field(mesh, ("Lagrange", 1), lambda x: 1 + x[0] * x[1])}
    V, v = u.function_space, ufl.TestFunction(u.function_space)
    F = (fd.Caputo(u, c["order"]) + inner(c["velocity"], grad(u))) * v * dx + c["D"] * inner(grad(u), grad(v)) * dx
    c["wall"] = fem.Function(V)
    bc = fem.dirichletbc(c["wall"], fem.locate_dofs_geometrical(V, lambda x: np.hypot(x[0] - 0.4, x[1]) < 0.11))
    periodic = fd.QuasiPeriodic((None, c["jump"]))
    return fd.FormProblem(F + c["exchange"] * u * v * ds, u, [bc], periodic=periodic), [u * dx], c


def mixed():
    mesh = meshes.create_unit_square(COMM, 4, 4)
    parts = [basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)), basix.ufl.element("Lagrange", "triangle", 1)]
    W = fem.functionspace(mesh, basix.ufl.mixed_element(parts))
    both, alone = fem.Function(W), W.sub(0).collapse()[0]
    (u, p), (v, q) = ufl.split(both), ufl.TestFunctions(W)
    c = constants(mesh, order=0.6, force=[1.0, -0.5]) | {"viscosity": field(mesh, ("DG", 0), lambda x: 1 + x[1])}
    c["wall"] = wall = fem.Function(alone)
    F = inner(fd.Caputo(u, c["order"]) - c["force"], v) * dx + c["viscosity"] * inner(grad(u), grad(v)) * dx
    dofs = fem.locate_dofs_geometrical((W.sub(0), alone), lambda x: np.isclose(x[1] % 1, 0))
    problem = fd.FormProblem(F - (p * div(v) + q * div(u)) * dx, both, [fem.dirichletbc(wall, dofs, W.sub(0))])
    return problem, [p * ufl.SpatialCoordinate(mesh)[0] * dx], c


def transient():
    mesh, tags = square(8, lambda x: np.where(np.hypot(x[0] - 0.1, x[1] - 0.85) < 0.12, 3, block_tags(x)))
    V, t = fem.functionspace(mesh, ("Lagrange", 1)), fem.Constant(mesh, 0.0)
    c = constants(mesh, inner=2.0, ambient=0.5, flux=0.3)
    c |= {name: field(mesh, ("Lagrange", 1), lambda x: 1 + x[0] * x[1]) for name in ("D", "boundary", "source")}
    phases = {1: fd.Phase(c["inner"], order=0.6), 2: fd.Phase(c["D"], capacity=0.5), 3: fd.Phase(0.0)}
    sides = [lambda x, axis=axis, at=at: np.isclose(x[axis], at) for axis, at in ((0, 1), (1, 0), (1, 1))]
    problem = fd.TransientProblem(
        V,
        tags,
        phases,
        initial=lambda x: x[1],
        source=c["source"] * t,
        boundary={sides[0]: c["boundary"] ** 2 * (1 + t)},
        flux={sides[1]: c["flux"]},
        exchange={sides[2]: fd.Exchange(2.0, c["ambient"] ** 2)},
        update=t.value.fill,
    )
    return problem, [problem.u * dx], c | {"u": problem.u}


def macroscopic():
    mesh = square(8)[0]
    c = constants(mesh, share=0.3, capacity=1.5, order=0.3, D=0.8, boundary=1.0)
    flux = c["D"] * fd.kernels.Power(c["order"]) + 0.2
    material = SimpleNamespace(storage_kernel=c["capacity"] * fd.Relaxation(c["share"], 0.3), flux_kernel=flux)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    problem = fd.MacroscopicProblem(V, material, boundary={(lambda x: np.isclose(x[0], 0)): c["boundary"]})
    return problem, [problem.u * dx], c | {"u": problem.u}


CASES = [symmetric, advective, mixed, transient, macroscopic]


def array(item):
    return item.x.array if isinstance(item, fem.Function) else item.value if isinstance(item, fem.Constant) else item


def direction(control):
    """Irregular, but the same on any number of ranks. It is negative, so that an order of 1 stays valid."""
    if isinstance(control, fem.Constant):
        return -0.3 - 0.1 * np.arange(control.value.size).reshape(control.value.shape)
    change, width = fem.Function(control.function_space), max(control.ufl_shape, default=1)
    change.interpolate(lambda x: np.sin(np.outer(2 + np.arange(width), 3 * x[0] + x[1]) + 1))
    return change.x.array


def product(control, derivative, change):
    if isinstance(control, fem.Constant):
        return np.sum(derivative * change)
    count = control.x.index_map.size_local * control.x.block_size
    return COMM.allreduce(derivative.x.array[:count] @ change[:count])


def taylor(case):
    problem, forms, controls = case()
    seen = problem.observe(SCHEME, points=POINTS, forms=forms)
    measured = np.cos(np.arange(seen.values.size)).reshape(seen.values.shape)
    gradients, found = seen.gradient(seen.values - measured, list(controls.values())), {}
    for (name, control), derivative in zip(controls.items(), gradients):
        start, change, rises = array(control).copy(), direction(control), []
        for step in (0.002, 0.001):
            array(control)[...] = start + step * change
            values = problem.observe(SCHEME, points=POINTS, forms=forms).values
            rises.append(np.sum((values - measured) ** 2 - (seen.values - measured) ** 2) / 2)
        array(control)[...] = start
        slope = product(control, derivative, change)
        rate = np.log2(abs((rises[0] - 0.002 * slope) / (rises[1] - 0.001 * slope)))
        found[name] = rate, abs((4 * rises[1] - rises[0]) / 0.002 / slope - 1)
    return found


if __name__ == "__main__":
    import warnings

    warnings.filterwarnings("ignore", ".*(thinner than the elements|ripple)")
    results = {case.__name__: taylor(case) for case in CASES}
    if COMM.rank == 0:
        print(json.dumps(results))
