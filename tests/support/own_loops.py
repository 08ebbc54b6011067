"""A caller's own loop over time, with DOLFINx's own solver."""

import itertools

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
import pytest

from fracdolfinx.backend.geometry import owned_cells
from fracdolfinx.backend.sensors import Sensors

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
NEWTON = DIRECT | {"snes_rtol": 1e-13, "snes_atol": 1e-14, "snes_stol": 1e-12, "snes_error_if_not_converged": True}
NEWTON |= {"snes_linesearch_type": "none"}
needs_snes = pytest.mark.skipif(
    not hasattr(dolfinx.fem.petsc.NonlinearProblem, "solve"), reason="The solvers of DOLFINx 0.9 have another interface"
)
PREFIXES = (f"own{number}_" for number in itertools.count())


def newton(F, u, bcs=None, library=dolfinx.fem.petsc, **options):
    options = {"petsc_options": NEWTON | options, "petsc_options_prefix": next(PREFIXES)}
    return library.NonlinearProblem(F, u, bcs=bcs or [], **options)


def graded(end, steps):
    return end * (np.arange(1, steps + 1) / steps) ** 2


def stepped(history, u, times, bcs=None, update=None, solver=None):
    solver = solver or newton(history.residual, u, bcs)
    for t in times:
        if update:
            update(t)
        history.begin(t - history.t)
        solver.solve()
        history.accept()
    return history


def at(u, points):
    mesh = u.function_space.mesh
    return Sensors(mesh, np.arange(owned_cells(mesh))).values(u, points)
