"""An L with memory. Its tensor is full, and the off-diagonal entry changes sign with time.

Run it with: mpirun -n 2 python demos/l_shape_cell.py
"""

import numpy as np

import fracdolfinx as fd

cell = fd.cells.l_shape()
phases = {1: fd.Phase(diffusivity=10.0, order=0.5), 2: fd.Phase(diffusivity=1.0)}
result = fd.homogenise(cell, phases, times=np.logspace(-3, 7, 41))

fd.save_result(result, "output/l_shape")
if cell.mesh.comm.rank == 0:
    print(fd.format_result(result))
    print("\nThe curves are in output/l_shape/curves.png; ParaView opens output/l_shape/fields.xdmf.")
