"""The model's vapour permeability across the grain at 23 degrees Celsius, beside measured values. Nothing is tuned.

Run it with: mpirun -n 2 python demos/wood_permeability.py [PICTURE PIXEL_SIZE_IN_METRES]
Without a picture it takes synthetic earlywood.
"""

import sys

import numpy as np

import fracdolfinx as fd

HUMIDITIES = [0.1, 0.3, 0.5, 0.7, 0.9]
# M. K. Kumaran's cup tests in ng/(m s Pa), quoted at second hand from the ASHRAE Handbook (Fundamentals, chapter 26).
rows = {
    "Spruce, 400 kg/m3": [0.37, 1.1, 3.1, 9.2, 30],
    "Southern yellow pine, 500 kg/m3": [0.12, 0.41, 1.4, 4.7, 17],
    "Eastern white pine, 460 kg/m3": [0.048, 0.18, 0.67, 2.6, 10],
}

if len(sys.argv) > 1:
    cell = fd.read_cell(sys.argv[1], pixel_size=float(sys.argv[2]), threshold="otsu", meshing="contours")
else:
    cell = fd.wood.synthetic_cell("earlywood")
results = [fd.wood.homogenise_wood(cell, humidity=h, temperature=23, wall_order=1) for h in HUMIDITIES]
rows[f"This model, {results[0].dry_density:.0f} kg/m3"] = [1e12 * np.diag(r.permeability).mean() for r in results]

if cell.mesh.comm.rank == 0:
    print("| Relative humidity |", " | ".join(f"{h:.0%}" for h in HUMIDITIES), "|")
    print("| --- " * (len(HUMIDITIES) + 1) + "|")
    for name, values in rows.items():
        print(f"| {name} |", " | ".join(f"{value:.2g}" for value in values), "|")
