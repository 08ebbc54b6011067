"""Pine dowels that were weighed outdoors for 21 months, beside the model under the measured weather. Nothing is tuned.

Run it with: python demos/wood_dowels.py FOLDER
The folder holds the real data of docs/verification.md. The dowels are cylinders of the whole conifer mask's wood.
"""

import csv
import sys
import warnings
from pathlib import Path

import numpy as np

import fracdolfinx as fd

DAY = 86400.0
# The file, the diameter, and the days without rain that a weighing needs.
DOWELS = [("dowel_13mm.csv", "fm10", 12.8e-3, 4), ("dowel_40mm.csv", "fm100", 40e-3, 10)]
folder = Path(sys.argv[1])
# The wide swings, the frost and the wood's anisotropy are all known, and part of what is being tested.
warnings.simplefilter("ignore", fd.AccuracyWarning)


def table(name, *columns):
    """The seconds since 1970, and some columns with NaN for their empty cells."""
    with (folder / name).open() as file:
        rows = [row for row in csv.DictReader(file) if row["date"]]
    seconds = np.array([row["date"] for row in rows], dtype="datetime64[s]").astype(float)
    return seconds, *(np.array([row[column] or "nan" for row in rows], dtype=float) for column in columns)


clock, rain, humidity, temperature = table("dowel_weather.csv", "rain", "rh", "temp")
known = np.isfinite(humidity + temperature)
history, showers = (clock[known], np.minimum(humidity[known] / 100, 0.98)), np.append(-np.inf, clock[rain > 0])
cell = fd.read_cell(folder / "conifer_mask.png", pixel_size=0.441e-6, meshing="contours", threshold="otsu")
isotherms = {"built in": fd.wood.Laws()}
for branch in ("adsorption", "desorption"):
    isotherms[branch] = fd.wood.Laws(isotherm=fd.sorption.read_isotherm(folder / "spruce_isotherm.csv", branch=branch))

lines = ["| Isotherm | Dowel | Linear, 20 °C | D(X), 20 °C | D(X, T) |", "| --- | --- | --- | --- | --- |"]
for label, laws in isotherms.items():
    wood = fd.wood.homogenise_wood(cell, moisture=0.12, wall_order=1, laws=laws)
    for name, column, diameter, dry_days in DOWELS:
        times, percent = table(name, column)
        since_rain = times - showers[np.searchsorted(showers, times, side="right") - 1]
        counts = (times > clock[0] + 14 * DAY) & (times <= clock[-1]) & (since_rain > dry_days * DAY) & (percent > 0)
        entries, measured = [], percent[counts] / 100
        for options in ({}, {"nonlinear": True}, {"nonlinear": True, "temperature": temperature[known]}):
            sample = fd.sorption.Cylinder(diameter)
            found = fd.sorption.uptake(sample, wood, times[counts], history=history, axis="mean", **options).moisture
            misses = found - measured
            entries.append(f"{misses.mean():+.3f}, {misses.std():.3f}, {np.corrcoef(found, measured)[0, 1]:.2f}")
        lines.append(f"| {label} | {1e3 * diameter:g} mm, {counts.sum()} weighings | {' | '.join(entries)} |")
if cell.mesh.comm.rank == 0:
    print("Bias and scatter in kg/kg, and correlation", *lines, sep="\n")
