"""The paper's first problem: without corrections the error stalls, and with them it falls at second order.

Run it with: mpirun -n 2 python demos/convergence.py
"""

import functools

from mpi4py import MPI

import dolfinx
import numpy as np

import fracdolfinx as fd

comm = MPI.COMM_WORLD


def error(cells, order, corrections):
    """The lumped L2 error at t = 1, on `cells` x `cells` squares and with steps of 1e-3."""
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_square(comm, cells, cells), ("Lagrange", 1))
    problem = fd.TransientProblem(
        V,
        None,
        {1: fd.Phase(0.5, order)},
        initial=lambda x: fd.exact.mittag_leffler(x, 0, order),
        flux=functools.partial(fd.exact.mittag_leffler_flux, order=order),
    )
    u, exact = problem.solve(fd.WSGL(step=1e-3, end=1, corrections=corrections)), dolfinx.fem.Function(V)
    exact.interpolate(lambda x: fd.exact.mittag_leffler(x, 1, order))
    u.x.array[:] -= exact.x.array
    squared = fd.forms.lumped_mass(u, u)
    return np.sqrt(comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(squared))))


if __name__ == "__main__":
    rows = [(1 / cells, error(cells, 0.5, 0), error(cells, 0.5, 3)) for cells in (8, 16, 32)]
    if comm.rank == 0:
        print(f"{'h':>10}{'no corrections':>16}{'3 corrections':>16}")
        for row in rows:
            print("{:10.5f}{:16.3e}{:16.3e}".format(*row))
