"""The paper's figures 13 to 15, for synthetic earlywood, latewood and hardwood and for a picture of yours.

Run it with: mpirun -n 2 python demos/wood_cells.py [PICTURE PIXEL_SIZE_IN_METRES]
In a picture, bright is lumen and x is radial.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

import fracdolfinx as fd

comm = MPI.COMM_WORLD
MOISTURE = 0.085  # the paper gives none; this one has its ratio of wall to lumen
DIRECTIONS = ("radial", "tangential")


def synthetic_cells():
    return {f"synthetic {kind}": fd.wood.synthetic_cell(kind) for kind in ("earlywood", "latewood", "hardwood")}


def draw_mesh(axes, cell):
    tags = cell.cell_tags.values
    V = dolfinx.fem.functionspace(cell.mesh, ("Lagrange", 1))
    parts = comm.allgather((1e6 * V.tabulate_dof_coordinates().T[:2], V.dofmap.list[: len(tags)], tags))
    colours = ListedColormap(["burlywood", "white"])
    for x, triangles, values in parts:
        axes.tripcolor(*x, triangles, facecolors=values, cmap=colours, vmin=0, vmax=1, edgecolors="0.3", linewidth=0.1)
    axes.set(aspect="equal", xlabel="x, radial (µm)", ylabel="y, tangential (µm)", xmargin=0, ymargin=0)


def draw_bounds(axes, result):
    wall, ratio = np.linspace(0, 1, 1001), result.wall / result.lumen
    axes.semilogy(wall, 1 - wall + wall * ratio, "k--", label="parallel")
    axes.semilogy(wall, 1 / (1 - wall + wall / ratio), "k-", label="series")
    for k, (direction, marker) in enumerate(zip(DIRECTIONS, "o+")):
        for tensor, colour, case in ((result.classical, "C0", "no memory"), (result.limit, "C3", "memory")):
            style = {"color": colour, "fillstyle": "none", "markersize": 8, "label": f"{direction}, {case}"}
            axes.plot(result.fractions[0], tensor[k, k] / result.lumen, marker, **style)
    axes.set(xlabel="wall fraction", ylabel="equivalent / lumen's coefficient")


def draw_curves(axes, result, plain):
    for k, direction in enumerate(DIRECTIONS):
        axes.loglog(result.times, result.equivalent[:, k, k] / result.lumen, f"C{k}-", label=f"{direction}, order 0.5")
        axes.loglog(plain.times, plain.equivalent[:, k, k] / result.lumen, f"C{k}--", label=f"{direction}, no memory")
    axes.axhline(result.wall / result.lumen, color="k", linestyle=":", label="wall")
    axes.set(xlabel="t (s)", ylabel="equivalent / lumen's coefficient")


def study(cells, folder):
    """Draw the three figures into `folder`, and return each cell's result with memory."""
    names = ("figure13_wood_meshes", "figure14_wood_bounds", "figure15_wood_curves")
    figures, results = [Figure(figsize=(4.2 * len(cells), 4.3), layout="constrained") for _ in names], {}
    for column, (name, cell) in enumerate(cells.items(), 1):
        options = {"moisture": MOISTURE, "times": np.logspace(1, 7, 31)}
        results[name], plain = (fd.wood.homogenise_wood(cell, wall_order=order, **options) for order in (0.5, 1))
        panels = [figure.add_subplot(1, len(cells), column) for figure in figures]
        draw_mesh(panels[0], cell)
        draw_bounds(panels[1], results[name])
        draw_curves(panels[2], results[name], plain)
        for axes in panels:
            axes.set_title(f"{name}, wall {plain.fractions[0]:.4f}", parse_math=False)
    for figure in figures[1:]:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    if comm.rank == 0:
        folder.mkdir(parents=True, exist_ok=True)
        for name, figure in zip(names, figures):
            figure.savefig(folder / f"{name}.png", dpi=130)
    return results


if __name__ == "__main__":
    cells = synthetic_cells()
    if len(sys.argv) > 1:
        options = {"pixel_size": float(sys.argv[2]), "threshold": "otsu", "meshing": "contours"}
        cells[Path(sys.argv[1]).stem] = fd.read_cell(sys.argv[1], **options)
    for name, result in study(cells, Path("output/wood")).items():
        radial, tangential, _, memory = np.append(np.diag(result.classical), np.diag(result.limit)) / result.lumen
        if comm.rank == 0:
            print(f"{name}: radial {radial:.4e}, tangential {tangential:.4e}, with memory {memory:.4e} of the lumen's")
