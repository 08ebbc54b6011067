"""python resumed_loop.py FILE takes the first steps of a loop and saves them; or if the file exists, the last ones.

Its form keeps history at nodes, at the points of a subdomain, on facets and in an expression.
"""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from form_cases import integral
from helpers import square
from own_loops import graded, newton, stepped
from ufl import grad, inner

import fracdolfinx as fd


def plate():
    mesh, tags = square(4)
    V, dx = fem.functionspace(mesh, ("Lagrange", 2)), ufl.Measure("dx", mesh, subdomain_data=tags)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
    u.interpolate(lambda x: np.sin(3 * x[0]) + x[1] ** 2)
    flux = fd.RiemannLiouville((1 + u**2) * grad(u), 0.2 + 0.3 * x[0])
    F = fd.Caputo(u, 0.7) * v * dx + inner(flux, grad(v)) * dx(1, degree=2) + 0.1 * inner(grad(u), grad(v)) * dx
    history = fd.FormHistory(F + fd.Dt(u + 0.1 * u**3) * v * ufl.ds, 1.0)
    shown, solver = history.expression(flux), newton(history.residual, u)
    return SimpleNamespace(
        history=history,
        u=u,
        run=lambda first, last: stepped(history, u, graded(1, 8)[first:last], solver=solver),
        outputs=lambda: [integral(x[0] * u * dx), integral(shown[0] * dx(degree=2))],
    )


if __name__ == "__main__":
    path, case = Path(sys.argv[1]), plate()
    if MPI.COMM_WORLD.bcast(path.exists()):
        case.history.load(path)
        case.run(4, 8)
    else:
        case.run(0, 4)
        case.history.save(path)
    outputs = case.outputs()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(outputs))
