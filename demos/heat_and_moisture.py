"""Coupled heat and moisture in a thick wall: the test case of EN 15026, Annex A. All in SI units.

The wall is at 20 degrees Celsius and 50% relative humidity, and its surface at 30 degrees and 95% from t = 0.
Run it with: mpirun -n 2 python demos/heat_and_moisture.py [SHARE DAYS]
With those two numbers, that share of the moisture storage relaxes over that many days.
"""

import sys

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import grad, inner

import fracdolfinx as fd

DAY, RT = 86400.0, 461.9 * 293.15
share, lag = (float(sys.argv[1]), float(sys.argv[2]) * DAY) if len(sys.argv) > 1 else (0.0, DAY)


def water(suction):
    return 146 * (1 + (8e-8 * suction) ** 1.6) ** -0.375


wall = mesh.create_unit_interval(MPI.COMM_WORLD, 300)
wall.geometry.x[:, 0] = 30 * np.expm1(9 * wall.geometry.x[:, 0]) / np.expm1(9)  # graded towards the surface
P1 = basix.ufl.element("Lagrange", "interval", 1)
W = fem.functionspace(wall, basix.ufl.mixed_element([P1, P1]))
state, bcs = fem.Function(W), []
surface = mesh.locate_entities_boundary(wall, 0, lambda x: x[0] == 0)
for k, (start, outside) in enumerate([(0.5, 0.95), (20.0, 30.0)]):
    state.sub(k).interpolate(lambda x, start=start: np.full(x.shape[1], start))
    bcs.append(fem.dirichletbc(outside, fem.locate_dofs_topological(W.sub(k), 0, surface), W.sub(k)))

(humidity, T), (v, z) = ufl.split(state), ufl.TestFunctions(W)
suction = -1000 * RT * ufl.ln(humidity)
w, w0 = water(suction), water(-1000 * RT * np.log(0.5))
air, y = 1 - w / 146, w - 73
permeability = 26.1e-6 / (200 * RT) * air / (0.503 * air**2 + 0.497)
K = ufl.exp(-39.2619 + 0.0704 * y - 1.7420e-4 * y**2 - 2.7953e-6 * y**3 - 1.1566e-7 * y**4 + 2.5969e-9 * y**5)
vapour_flux = -permeability * grad(humidity * 611 * ufl.exp(17.08 * T / (234.18 + T)))

storing = fd.Memory(w - w0, lambda s: s * (1 - share + share / (1 + s * lag))) if share else fd.Dt(w)
heating = fd.Dt((1.824e6 + 4180 * w) * (T - 20))
dx, lumped = ufl.dx(degree=3), ufl.dx(scheme="GLL", degree=1)
F = (storing * v + heating * z) * lumped - inner(vapour_flux + K * grad(suction), grad(v)) * dx
F += inner((1.5 + 0.0158 * w) * grad(T) - 2.5e6 * vapour_flux, grad(z)) * dx

problem, times = fd.FormProblem(F, state, bcs=bcs), [7 * DAY, 30 * DAY, 365 * DAY]
for t, _ in problem.steps(fd.Adaptive(end=times[-1], rtol=1e-4, times=times)):
    if t in times:
        contents = water(-1000 * RT * np.log(problem.values_at([0.01, 0.02, 0.03, 0.05])[:, 0]))
        temperatures = problem.values_at([0.5, 1, 2, 4])[:, 1]
        if wall.comm.rank == 0:
            print(f"After {t / DAY:g} days")
            print("  equilibrium w at 1, 2, 3 and 5 cm, kg/m3:", *contents.round(2))
            print("  T at 0.5, 1, 2 and 4 m, degrees Celsius:", *temperatures.round(3))
