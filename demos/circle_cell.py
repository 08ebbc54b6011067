"""A disc with memory in a matrix without: the effective tensors, and how they change up to t = 1e7.

Run it with: mpirun -n 2 python demos/circle_cell.py
"""

import numpy as np

import fracdolfinx as fd

cell = fd.cells.circle(fraction=0.25, mesh_size=0.01)
phases = {1: fd.Phase(diffusivity=10.0, order=0.5), 2: fd.Phase(diffusivity=1.0)}
result = fd.homogenise(cell, phases, times=np.logspace(-3, 7, 41))

fd.save_result(result, "output/circle")
if cell.mesh.comm.rank == 0:
    print(fd.format_result(result))
    print("\nThe curves are in output/circle/curves.png; ParaView opens output/circle/fields.xdmf.")
