"""A Fisher front under a fractional derivative: Caputo^g u = u'' + u (1 - u), on quadratic elements.

Its speed tends from below to the least value of s / sqrt(s^g - 1): 2 without memory, and 2.52 for g = 0.7.

Run it with: mpirun -n 2 python demos/reaction_front.py
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import fracdolfinx as fd

line = mesh.create_interval(MPI.COMM_WORLD, 200, [0, 80])
V = fem.functionspace(line, ("Lagrange", 2))

for order in (1.0, 0.7):
    u, v = fem.Function(V, name="u"), ufl.TestFunction(V)
    u.interpolate(lambda x: 1 / (1 + np.exp(2 * (x[0] - 5))))
    F = (fd.Caputo(u, order) - u * (1 - u)) * v * ufl.dx + ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    behind, times, positions = fem.form(u * ufl.dx), [5.0, 15.0, 25.0], []
    with fd.FieldWriter(f"output/front_{order}.xdmf", line) as writer:
        for t, _ in fd.FormProblem(F, u).steps(fd.Adaptive(end=25.0, rtol=1e-3, times=times)):
            if t in times:
                writer.write(u, t)
                positions.append(line.comm.allreduce(fem.assemble_scalar(behind)))
    if line.comm.rank == 0:
        print(f"order {order}: the front is at {positions[-1]:.2f}, with the speed {np.diff(positions)[-1] / 10:.3f}")
