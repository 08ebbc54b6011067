"""python benchmarks/scatter.py [PICTURES [STUDIES]] sets the stated standard error beside the true scatter.

The pictures are seeded and synthetic, of 160^2 pixels and 40^3 voxels. The scatter is over all of them, and the stated
error is the median over the first few.
"""

import sys
import warnings

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

import fracdolfinx as fd

MARGIN = 8


def blobs(random, shape):
    return gaussian_filter(random.normal(size=shape), 1.5) > 0


def spheres(random, shape):
    return distance_transform_edt(random.random(shape) > (0.01 if len(shape) == 2 else 0.004)) > 3


def squares(random, shape):
    return np.kron(random.random([length // 2 for length in shape]) < 0.4, np.ones((2,) * len(shape), bool))


def solved(medium, poor, shape, seed, **options):
    labels = medium(np.random.default_rng(seed), [length + 2 * MARGIN for length in shape])
    cell = fd.cells.from_labels(labels[(slice(MARGIN, -MARGIN),) * len(shape)], corners="join")
    return fd.homogenise(cell, {0: fd.Phase(poor), 1: fd.Phase(1.0)}, **options)


if __name__ == "__main__":
    pictures, studies = [*map(int, sys.argv[1:]), 100, 100][:2]
    warnings.simplefilter("ignore", fd.AccuracyWarning)
    for shape in ((160,) * 2, (40,) * 3):
        for medium, poor in ((blobs, 0.02), (spheres, 0.0), (squares, 0.1)):
            results = [solved(medium, poor, shape, seed, representative=seed < studies) for seed in range(pictures)]
            scatter = np.std([result.estimate.diagonal() for result in results], axis=0, ddof=1)
            found = [result.representative for result in results[:studies]]
            ratio = np.median([study.standard_error / scatter for study in found])
            doubted = np.mean([bool(study.doubts) for study in found])
            print(f"  {medium.__name__}, {len(shape)}D: stated / true = {ratio:.2f}; {doubted:.0%} warn", flush=True)
