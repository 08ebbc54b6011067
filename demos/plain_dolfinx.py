"""An ordinary DOLFINx script with memory added: a plate soaks through its left edge and dries through its right.

Run it with: mpirun -n 2 python demos/plain_dolfinx.py
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem, mesh

import fracdolfinx as fd

plate = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [40, 20])
V = fem.functionspace(plate, ("Lagrange", 1))

cells = mesh.locate_entities(plate, 2, lambda x: x[0] >= 0)
right_half = mesh.locate_entities(plate, 2, lambda x: x[0] >= 1 - 1e-9)
tags = mesh.meshtags(plate, 2, cells, np.where(np.isin(cells, right_half), 2, 1).astype(np.int32))
wet = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)

problem = fd.TransientProblem(
    V,
    tags,
    {1: fd.Phase(1.0), 2: fd.Phase(2.0, order=0.7, capacity=3.0)},
    bcs=[wet],
    exchange={lambda x: np.isclose(x[0], 2): fd.Exchange(coefficient=0.5, ambient=0.0)},
)

times = [0.1, 1.0, 10.0, 100.0]
with fd.FieldWriter("output/plate.xdmf", plate) as writer:
    for t, u in problem.steps(fd.Adaptive(end=100, times=times), progress=True):
        if t in times:
            writer.write(u, t)
            stored = problem.mass()
            if plate.comm.rank == 0:
                print(f"t = {t:5g}: stored {stored:.5f}")
