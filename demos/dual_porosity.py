"""Memory that a structure makes: slow grains and a comb of dead ends, beside direct simulation. Both are synthetic.

Run it with: mpirun -n 2 python demos/dual_porosity.py
"""

import warnings
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import fracdolfinx as fd

# The direct simulation has the same pixels as the cell, so the layers that they miss are missed by both.
warnings.filterwarnings("ignore", ".*thinner than the elements")
count, is_first_rank = 12, MPI.COMM_WORLD.rank == 0
grains = np.where(np.hypot(*(np.indices((24, 24)) - 11.5)) < 9, 1, 2)
comb = np.zeros((200, 6), int)
comb[:2] = comb[:-1, 2:4] = 2
cases = {
    "slow grains": (grains, {1: fd.Phase(1e-4, capacity=10.0), 2: fd.Phase(1.0)}, np.logspace(2, 8, 25)),
    "comb": (comb, {0: fd.Phase(0.0), 2: fd.Phase(1.0)}, np.logspace(0, 6, 25)),
}


def direct_uptake(picture, phases, times):
    """Of a row of cells, with every pixel meshed."""
    row, length = fd.cells.from_labels(np.tile(picture, (1, count)), pixel_size=1.0), count * picture.shape[1]
    ends = {lambda x: (x[0] < 0.5) | (x[0] > length - 0.5): 1.0}
    problem = fd.TransientProblem(
        dolfinx.fem.functionspace(row.mesh, ("Lagrange", 1)), row.cell_tags, phases, boundary=ends
    )
    masses = np.array([problem.mass() for _ in problem.steps(fd.Laplace(times, rtol=1e-4))])
    return masses / masses[-1]


figure = Figure(figsize=(13, 4), layout="constrained")
panels = figure.subplots(1, 3)
for axes, (name, (picture, phases, times)) in zip(panels, cases.items()):
    result = fd.homogenise(fd.cells.from_labels(picture, pixel_size=1.0), phases, bounds=False)
    model = fd.sorption.uptake(fd.sorption.Slab(float(count * picture.shape[1])), result, times)
    direct = direct_uptake(picture, phases, times)
    axes.semilogx(times, direct, "ko", fillstyle="none", label="direct simulation")
    axes.semilogx(times, model.uptake, label="with the storage kernel")
    axes.semilogx(times, model.without_memory, "--", label="with the mean capacity")
    axes.set(title=f"{name}, {count} cells", xlabel="t", ylabel="uptake")
    axes.legend(loc="upper left", fontsize="small")
    errors = [np.abs(curve - direct).max() for curve in (model.uptake, model.without_memory)]
    if is_first_rank:
        print(f"{name}: off by {errors[0]:.4f} with the storage kernel, and by {errors[1]:.4f} with the mean capacity")

omega = np.logspace(-7, 0, 141)
orders = np.gradient(np.log(np.abs(omega * result.storage_kernel(1j * omega))), np.log(omega))
panels[2].semilogx(omega, orders)
panels[2].axhline(0.5, color="0.5", linestyle=":", label="an endless comb")
panels[2].set(title="the comb's local order", xlabel="angular frequency", ylabel="slope of log abs(s c(s))")
panels[2].legend()
if is_first_rank:
    print(f"the comb's order at omega = 1e-3 is {np.interp(1e-3, omega, orders):.3f}")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/dual_porosity.png", dpi=130)
