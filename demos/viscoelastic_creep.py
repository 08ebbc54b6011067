"""A cantilever creeps under its own weight. Its material is a fractional Kelvin-Voigt solid, in 3D.

The stress is C (strain + tau^g Caputo^g strain), so every displacement is the elastic one times 1 - E_g(-(t / tau)^g).

Run it with: mpirun -n 2 python demos/viscoelastic_creep.py
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import fracdolfinx as fd

YOUNG, POISSON, WEIGHT = 1e9, 0.3, 5e3  # Pa, and N/m3
ORDER, TAU = 0.4, 3600.0  # s

beam = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [1, 0.1, 0.1]], [20, 2, 2])
V = fem.functionspace(beam, ("Lagrange", 2, (3,)))
u, v = fem.Function(V, name="displacement"), ufl.TestFunction(V)


def elastic_stress(strain):
    return YOUNG / (1 + POISSON) * (strain + POISSON / (1 - 2 * POISSON) * ufl.tr(strain) * ufl.Identity(3))


strain = ufl.sym(ufl.grad(u))
stress = elastic_stress(strain + TAU**ORDER * fd.Caputo(strain, ORDER))
F = ufl.inner(stress, ufl.grad(v)) * ufl.dx + WEIGHT * v[2] * ufl.dx
clamp = fem.dirichletbc(np.zeros(3), fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)

problem, times = fd.FormProblem(F, u, bcs=[clamp]), [60.0, 3600.0, 86400.0, 3.15e7]
with fd.FieldWriter("output/creep.xdmf", beam) as writer:
    for t, _ in problem.steps(fd.Adaptive(end=times[-1], rtol=1e-3, times=times)):
        if t in times:
            writer.write(u, t)
            sag = -problem.values_at([1, 0.05, 0.05])[2]
            if beam.comm.rank == 0:
                print(f"t = {t:8g} s: the tip sags by {1e3 * sag:.5f} mm")
