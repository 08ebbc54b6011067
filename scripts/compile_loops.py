"""Fills Numba's cache, so that the first picture, large mesh, shift and fit do not wait for the compiler."""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

import fracdolfinx as fd
from fracdolfinx.readers.pictures.run_length_loops import expanded
from fracdolfinx.solvers.long_rows import combinations, inner_products

layers = np.indices((6, 6))[1] // 3
# One conducting phase and several have loops of their own.
for poorer in (0.0, 0.5):
    fd.homogenise(fd.cells.from_labels(layers), {0: fd.Phase(poorer), 1: fd.Phase(1.0)})
# So have tensors on a large picture.
fd.homogenise(fd.cells.from_labels(np.ones((200, 200))), {1: fd.Phase(np.diag([1.0, 2.0]))})
# A large mesh takes multigrid for its time steps.
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 180, 180)
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
fd.TransientProblem(V, None, {1: fd.Phase(1.0)}, source=1.0).solve(fd.WSGL(step=1.0, end=1.0))
# A shift that varies in space keeps its history at points.
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
u, shift = dolfinx.fem.Function(V), 1 + ufl.SpatialCoordinate(mesh)[0]
F = (fd.Caputo(u, 0.5, shift=shift) - 1) * ufl.TestFunction(V) * ufl.dx(degree=2)
fd.FormProblem(F, u).solve(fd.Adaptive(end=1.0, rtol=0.1))
rows = np.ones((1, 10**6))
combinations(inner_products(rows, rows), rows)
expanded(np.frombuffer(b"\1\0", np.uint8), 1)
fd.sorption.uptake(fd.sorption.Slab(1e-3), fd.sorption.Varying(1e-10, 1.0), [100.0])
