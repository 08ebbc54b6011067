"""python taped_loop.py prints the rates of Taylor tests by pyadjoint, and what FormHistory refuses on its tape."""

import json

from mpi4py import MPI

import fracdolfinx as fd

# isort: split
import dolfinx
import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from own_loops import DIRECT, NEWTON, graded
from ufl import dx, grad, inner

MESH = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
V, CELLS = (dolfinx.fem.functionspace(MESH, element) for element in (("Lagrange", 1), ("DG", 0)))


def field(space, values):
    function = adjoint.Function(space)
    function.interpolate(values)
    return function


def recorded(hook=lambda number, history, plain: None):
    """The misfit of a nonlinear run, its controls by name, and its solver, which must outlive the replays."""
    pyadjoint.get_working_tape().clear_tape()
    given = {
        "D": field(CELLS, lambda x: 1 + x[0]),
        "initial": field(V, lambda x: np.cos(2 * x[0]) + x[1]),
        "source": field(V, lambda x: x[0] * x[1]),
        "rate": adjoint.Constant(MESH, 0.7),
        "order": field(CELLS, lambda x: 0.3 + 0.2 * x[1]),
    }
    controls = {name: pyadjoint.Control(item) for name, item in given.items()}
    u, v, plain = adjoint.Function(V), ufl.TestFunction(V), dolfinx.fem.Constant(MESH, 1.0)
    adjoint.assign(given["initial"], u)
    flux = fd.RiemannLiouville(given["D"] * (1 + u**2) * grad(u), given["order"])
    F = (fd.Caputo(u, 0.6) + fd.Dt(given["rate"] * u**2) - plain * given["source"]) * v * dx(degree=2)
    history = fd.FormHistory(F + 0.05 * inner(flux, grad(v)) * dx(degree=2), 1.0)
    work = history.expression(fd.Memory(u, fd.kernels.Zener(1, 2, 0.3)) * u * dx)
    solver = adjoint.NonlinearProblem(history.residual, u, petsc_options=NEWTON, adjoint_petsc_options=DIRECT)
    misfit = 0.0
    for number, t in enumerate(graded(1, 6)):
        hook(number, history, plain)
        for dt in [0.5 * (t - history.t)] * (number == 3) + [t - history.t]:
            history.begin(dt)
            solver.solve()
        history.accept()
        misfit = misfit + adjoint.assemble_scalar(work + (u - 1) ** 4 * dx)
    return misfit, controls, given, solver


def refusal(work):
    try:
        work()
    except fd.InputError as error:
        return str(error)


def main():
    misfit, controls, given, _solver = recorded()
    found = {}
    for name in ("D", "initial", "source", "rate"):
        change = (
            adjoint.Constant(MESH, 0.3)
            if name == "rate"
            else field(given[name].function_space, lambda x: np.sin(5 * x[0]))
        )
        reduced = pyadjoint.ReducedFunctional(misfit, controls[name])
        found[name] = pyadjoint.taylor_test(reduced, given[name], change)
        found["replay"] = abs(reduced(given[name]) / float(misfit) - 1)
    by_order, other = pyadjoint.ReducedFunctional(misfit, controls["order"]), field(CELLS, lambda x: 0.5 + 0 * x[0])
    found["by the order"] = refusal(by_order.derivative)
    found["tangent"] = refusal(lambda: reduced.tlm(change))
    found["another order"] = refusal(lambda: by_order(other))
    misfit, controls, given, _solver = recorded(lambda number, history, plain: plain.value.fill(number))
    found["constant"] = refusal(pyadjoint.ReducedFunctional(misfit, controls["D"]).derivative)
    switch = {2: pyadjoint.pause_annotation, 3: pyadjoint.continue_annotation}
    found["gap"] = refusal(lambda: recorded(lambda number, history, plain: switch.get(number, int)()))
    found["load"] = refusal(lambda: recorded(lambda number, history, plain: history.load("past.npz")))
    if MESH.comm.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    main()
