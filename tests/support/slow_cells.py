"""Seeded synthetic cells with slow parts, and the uptake of a row of them by direct simulation.

python slow_cells.py FIRST LAST prints the true and the estimated error of each.
"""

import sys
import warnings

import numpy as np
from helpers import space

import fracdolfinx as fd

KINDS = ("grains", "fractures", "dead ends", "two paths")


def cell_of(seed):
    """Its kind, its picture, its phases, and how many cells thick the sample is. Each sixteenth is 3D."""
    random, kind = np.random.default_rng(seed), KINDS[seed % 4]
    slow = fd.Phase(10 ** -random.uniform(0, 6), capacity=10 ** random.uniform(-0.3, 1))
    phases, count = {0: fd.Phase(0.0), 1: slow, 2: fd.Phase(1.0)}, int(random.integers(8, 33))
    if kind == "grains":
        shape = (10, 10, 10) if seed % 16 == 0 else (24, 24)
        x, picture = np.indices(shape) + 0.5, np.full(shape, 2)
        for _ in range(random.integers(1, 4)):
            centre = random.uniform(0.15, 0.85, len(shape)) * shape
            picture[(random.uniform(0.15, 0.3) * shape[0]) ** 2 > ((x.T - centre) ** 2).sum(-1).T] = 1
        return kind, picture, phases, 8 if len(shape) == 3 else count
    if kind == "fractures":
        picture = np.ones((24, random.integers(6, 25)), int)
        picture[: random.integers(1, 6)] = 2
    elif kind == "dead ends":
        picture = np.zeros((40, 10), int)
        picture[: random.integers(2, 6)] = picture[:, 4 : 4 + random.integers(1, 3)] = 2
        picture[-random.integers(5, 30) :, 1:-1] = 2 if random.random() < 0.5 else 1
    else:
        picture, width = np.ones((24, 12), int), random.integers(2, 8)
        picture[:width], picture[-random.integers(2, 8) :] = 2, 3
        phases[3] = fd.Phase(10 ** -random.uniform(0, 2), capacity=10 ** random.uniform(-0.3, 1))
    return kind, picture, phases, count


def direct_uptake(picture, phases, count, times):
    """Of `count` mirrored pictures in a row with pixels of size 1, over its value at the last time."""
    length = count * picture.shape[-1]
    row = np.pad(picture, [(0, 0)] * (picture.ndim - 1) + [(0, length - picture.shape[-1])], "symmetric")
    strip = fd.cells.from_labels(row, pixel_size=1.0)
    ends = {lambda x: (x[0] < 0.5) | (x[0] > length - 0.5): 1.0}
    problem = fd.TransientProblem(space(strip.mesh), strip.cell_tags, phases, boundary=ends)
    with warnings.catch_warnings(action="ignore"):
        masses = np.array([problem.mass() for _ in problem.steps(fd.Laplace(times, rtol=1e-4))])
    return masses / masses[-1]


def errors_of(seed):
    """The kind, the true error, the estimate, and whether it has warned that the scales are not separated."""
    (kind, picture, phases, count), times = cell_of(seed), np.logspace(0, 12, 37)
    phases = {tag: phase for tag, phase in phases.items() if tag in picture}
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fd.homogenise(fd.cells.from_labels(picture, pixel_size=1.0, corners="join"), phases, bounds=False)
        found = fd.sorption.uptake(fd.sorption.Slab(float(count * picture.shape[-1])), result, times, profiles=False)
    error = float(np.abs(found.uptake - direct_uptake(picture, phases, count, times)).max())
    return kind, error, found.model_error, any("not separated" in str(item.message) for item in caught)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        print(seed, "{}: {:.4f}, estimated {:.4f}, warned {}".format(*errors_of(seed)), flush=True)
