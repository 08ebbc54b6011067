"""How a board of 10 mm takes up water, predicted from a picture of its cells.

Run it with: mpirun -n 2 python demos/wood_board.py [PICTURE PIXEL_SIZE_IN_METRES]
Without a picture it takes synthetic earlywood. The water enters along the picture's x.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import fracdolfinx as fd

comm, dry, wet, days = MPI.COMM_WORLD, 0.10, 0.14, np.logspace(-2, 3, 21)
if len(sys.argv) > 1:
    cell = fd.read_cell(sys.argv[1], pixel_size=float(sys.argv[2]), threshold="otsu", meshing="contours")
else:
    cell = fd.wood.synthetic_cell("earlywood")
board = dolfinx.fem.functionspace(dolfinx.mesh.create_interval(comm, 400, [0, 0.01]), ("Lagrange", 1))

figure = Figure(layout="constrained")
axes = figure.subplots()
for order in (1.0, 0.9, 0.8):
    result = fd.wood.homogenise_wood(cell, moisture=(dry + wet) / 2, wall_order=order)
    uptake = fd.MacroscopicProblem(board, result, initial=dry, boundary=wet).uptake(86400 * days)
    axes.semilogx(days, dry + uptake, label=f"wall order {order}")
    if comm.rank == 0:
        half = np.interp(0.5, uptake / (wet - dry), np.sqrt(days)) ** 2
        print(f"wall order {order}: half of the water is in after {half:.3g} days")

if comm.rank == 0:
    axes.set(xlabel="time (days)", ylabel="mean moisture content (kg/kg)", title="Sorption by a board of 10 mm")
    axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/wood_board.png", dpi=130)
