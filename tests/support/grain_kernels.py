"""The storage kernels of slow inclusions beside their closed forms. As a script it prints the errors as JSON."""

import json
import sys

from mpi4py import MPI

import numpy as np
from scipy.special import ive

import fracdolfinx as fd

S, GRAIN = 1j * np.array([1e-6, 1e-4, 1e-3]), {1: fd.Phase(1e-4, capacity=10.0), 2: fd.Phase(1.0)}


def in_a_disc(z):
    q = np.sqrt(z * 0.25 / np.pi)
    return 2 * ive(1, q) / (q * ive(0, q))


def discs():
    return fd.homogenise(fd.cells.circle(mesh_size=0.02), GRAIN), 0.75 + 2.5 * in_a_disc(S * 1e5)


def discs_with_an_order_and_a_relaxation():
    lag = fd.Relaxation(0.5, 1e3, 0.6)
    result = fd.homogenise(fd.cells.circle(mesh_size=0.02), GRAIN | {1: fd.Phase(3e-3, 0.5, 10.0, lag)})
    return result, 0.75 + 2.5 * lag(S) * in_a_disc(S**0.5 * lag(S) * 10 / 3e-3)


def discs_of_the_caputo_model():
    result = fd.homogenise(fd.cells.circle(mesh_size=0.02), GRAIN | {1: fd.Phase(3e-3, 0.5, 10.0)}, model="caputo")
    return result, 0.75 + 2.5 * S**-0.5 * in_a_disc(S**0.5 * 10 / 3e-3)


def layers():
    q = 0.125 * np.sqrt(S * 1e5)
    return fd.homogenise(fd.cells.laminate(mesh_size=0.02), GRAIN), 0.75 + 2.5 * np.tanh(q) / q


def a_coated_grain():
    picture = np.where(np.hypot(*(np.indices((120, 120)) - 59.5)) < 36, 1, 2)
    phases, cell = GRAIN | {1: fd.Phase(10.0, capacity=10.0)}, fd.cells.from_labels(picture, pixel_size=1 / 120)
    share = np.mean(picture == 1)
    filling = 10 * np.sqrt(share / np.pi) / (2 * 1e-3)
    return fd.homogenise(cell, phases, interfaces={(1, 2): 1e-3}), 1 - share + 10 * share / (1 + S * filling)


def balls():
    q = (0.75 / 4 / np.pi) ** (1 / 3) * np.sqrt(S * 1e4)
    result = fd.homogenise(fd.cells.sphere(mesh_size=0.04), GRAIN | {1: fd.Phase(1e-3, capacity=10.0)})
    return result, 0.75 + 2.5 * 3 * (q / np.tanh(q) - 1) / q**2


CASES = (discs, discs_with_an_order_and_a_relaxation, discs_of_the_caputo_model, layers, a_coated_grain, balls)


def error_of(case):
    result, exact = case()
    return float(np.abs(result.storage_kernel(S) / exact - 1).max())


if __name__ == "__main__":
    errors = {case.__name__: error_of(case) for case in CASES}
    # One rank alone gets the answer of a result without the kernel, and does not wait for the others.
    fd.backend.meeting.WAIT = 2.0
    result = fd.homogenise(
        fd.cells.from_labels([[1, 2], [2, 2]], pixel_size=1e-3), {1: fd.Phase(1.0), 2: fd.Phase(2.0)}
    )
    for rank in (0, 1):
        if MPI.COMM_WORLD.rank == rank:
            assert fd.sorption.uptake(fd.sorption.Slab(1.0), result).model_error is None
        MPI.COMM_WORLD.barrier()
    assert fd.sorption.uptake(fd.sorption.Slab(1.0), result).model_error < 1e-4
    if MPI.COMM_WORLD.rank == 0:
        json.dump(errors, sys.stdout)
