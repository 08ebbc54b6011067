"""Fits the memory to a synthetic sorption curve, and predicts a thicker sample from it.

Run it with: python demos/fit_curve.py
"""

from mpi4py import MPI

import numpy as np

import fracdolfinx as fd

veneer, board = fd.sorption.Slab(2e-3), fd.sorption.Slab(10e-3)
truth = fd.Phase(1e-10, relaxation=fd.Relaxation(share=0.3, time=3e4))
times = np.linspace(0, 1.2e5, 400)
noise = np.random.default_rng(0).normal(0, 0.1, len(times))
curve = fd.sorption.Curve(times, 800 + 40 * fd.sorption.uptake(veneer, truth, times) + noise)

fit = fd.sorption.fit(curve, veneer)
prediction = fd.sorption.uptake(board, fit, [3600, 86400, 7 * 86400])

fd.save_result(fit, "output/fit")
if MPI.COMM_WORLD.rank == 0:
    print(fd.format_result(fit), fd.format_result(prediction), sep="\n\n")
    print("\nThe figure is output/fit/fit.png.")
