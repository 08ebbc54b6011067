"""The field across a laminate with memory in its middle layer: numerical against semi-analytical.

Run it with: mpirun -n 2 python demos/laminate_profiles.py
"""

from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import fracdolfinx as fd

comm = MPI.COMM_WORLD


def profile(scheme, orders=(0.5, 1), D=10.0, initial=1.0, jump=1.0, model="riemann-liouville"):
    """The nodes' x, the numerical field there at the scheme's end, and the exact field as a function of x."""
    cell = fd.cells.from_labels([[2] * 12 + [1] * 8 + [2] * 12] * 2, pixel_size=1 / 32)
    V = dolfinx.fem.functionspace(cell.mesh, ("Lagrange", 1))
    phases = {1: fd.Phase(D, orders[0]), 2: fd.Phase(1.0, orders[1])}
    periodic = fd.QuasiPeriodic(jumps=(jump, 0.0))
    u = fd.TransientProblem(V, cell.cell_tags, phases, initial=initial, periodic=periodic, model=model).solve(scheme)
    x, values = np.hstack(comm.allgather([V.tabulate_dof_coordinates()[:, 0], u.x.array]))
    layers = {"interfaces": [0, 0.375, 0.625, 1], "diffusivities": [1, D, 1], "orders": [orders[1], *orders]}
    return x, values, lambda x: fd.exact.layered(x, scheme.end, initial=initial, jump=jump, model=model, **layers)


def draw(axes, title, profiles):
    """Draw labelled profiles, and return the largest error of each."""
    fine = np.linspace(0, 1, 321)
    for label, (x, values, exact) in profiles.items():
        (line,) = axes.plot(fine, exact(fine), label=label)
        axes.plot(x, values, "o", color=line.get_color(), markersize=3.5, fillstyle="none")
    axes.axvspan(0.375, 0.625, color="0.93", zorder=0)
    axes.set(title=title, xlabel="x", ylabel="u (lines exact, circles numerical)")
    axes.legend(fontsize="small")
    return {label: np.abs(values - exact(x)).max() for label, (x, values, exact) in profiles.items()}


def show(name, title, profiles):
    """Print the errors, and save the figure as output/`name`.png."""
    if comm.rank == 0:
        figure = Figure(layout="constrained")
        for label, error in draw(figure.subplots(), title, profiles).items():
            x, values, _ = profiles[label]
            print(f"{label:>28}: u(0.25) = {values[x == 0.25][0]:.6f}, largest error {error:.1e}")
        Path("output").mkdir(exist_ok=True)
        figure.savefig(f"output/{name}.png", dpi=130)


if __name__ == "__main__":
    profiles = {f"t = {t:g}": profile(fd.Adaptive(end=t)) for t in (1, 1e2, 1e4)}
    show("laminate_profiles", "Order 0.5 in the shaded layer", profiles)
