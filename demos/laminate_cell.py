"""A layer with memory. Across it, the equivalent diffusivity leaves the harmonic mean for the layer's own D.

Run it with: mpirun -n 2 python demos/laminate_cell.py
"""

import numpy as np

import fracdolfinx as fd

cell = fd.cells.laminate(fraction=0.25)
phases = {1: fd.Phase(diffusivity=10.0, order=0.5), 2: fd.Phase(diffusivity=1.0)}
result = fd.homogenise(cell, phases, times=np.logspace(-3, 7, 41))

fd.save_result(result, "output/laminate")
if cell.mesh.comm.rank == 0:
    print(fd.format_result(result))
    print("\nThe curves are in output/laminate/curves.png; ParaView opens output/laminate/fields.xdmf.")
