"""Uptake by a strip of 16 cells: direct simulation, the kernel model, and the paper's postulate.

Run it with: mpirun -n 2 python demos/macroscopic_uptake.py
"""

from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import fracdolfinx as fd

comm, count, times = MPI.COMM_WORLD, 16, np.logspace(-2, 2, 17)
picture = np.pad(np.ones((4, 4), dtype=int), 2, constant_values=2)
cell, strip = (fd.cells.from_labels(np.tile(picture, (1, n)), pixel_size=1 / (8 * count)) for n in (1, count))
line = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(comm, 400), ("Lagrange", 1))
ends = {lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1): 1.0}


def postulate(result, order):
    """One phase of the averaged order, whose diffusivity follows equivalent(t)."""
    D = dolfinx.fem.Constant(line.mesh, 1.0)

    def update(t):
        D.value = np.interp(np.log(t), np.log(result.times), result.equivalent[:, 0, 0])

    return fd.TransientProblem(line, None, {1: fd.Phase(D, order)}, boundary=ends, update=update)


figure = Figure(figsize=(10, 4), layout="constrained")
for axes, orders in zip(figure.subplots(1, 2), [(0.5, 1.0), (0.3, 0.7)]):
    phases = {1: fd.Phase(10.0, orders[0]), 2: fd.Phase(1.0, orders[1])}
    result = fd.homogenise(cell, phases, times=np.logspace(-4, 2, 61))
    V = dolfinx.fem.functionspace(strip.mesh, ("Lagrange", 1))
    direct = fd.TransientProblem(V, strip.cell_tags, phases, boundary=ends).uptake(times)
    models = {
        "kernel model": fd.MacroscopicProblem(line, result, boundary=ends).uptake(times),
        "postulate": postulate(result, np.dot(orders, [result.fractions[1], result.fractions[2]])).uptake(times),
    }
    axes.semilogx(times, direct, "ko", fillstyle="none", label="direct simulation")
    for name, uptake in models.items():
        axes.semilogx(times, uptake, label=name)
        error = np.abs(uptake / direct - 1)[times > 0.099].max()
        if comm.rank == 0:
            print(f"orders {orders}, {name}: off by {error:.2e} from t = 0.1 on")
    axes.set(title=f"orders {orders[0]} (inclusions) and {orders[1]}", xlabel="t", ylabel="uptake")
    axes.legend()

if comm.rank == 0:
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/macroscopic_uptake.png", dpi=130)
