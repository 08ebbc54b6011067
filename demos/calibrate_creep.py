"""Recovers an order and a modulus from the synthetic creep curve of a cantilever, with SciPy's least squares.

Both are Constants, so no run compiles anything. The Laplace scheme gives each curve without time steps, and its
derivatives from the same factorisations.

Run it with: mpirun -n 2 python demos/calibrate_creep.py
"""

import functools
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scipy.optimize
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import fracdolfinx as fd

TRUE_ORDER, TRUE_MODULUS, NOISE = 0.35, 2.0, 0.005  # the modulus is in GPa, and the noise is relative
VISCOSITY, WEIGHT, TIMES = 10.0, 1e-4, np.logspace(0, 5, 30)  # GPa s^order, GN/m3 and s
START = 0.7, 1.0

beam = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 0.1]], [20, 3])
V = fem.functionspace(beam, ("Lagrange", 2, (2,)))
u, v, order, modulus = fem.Function(V), ufl.TestFunction(V), fem.Constant(beam, 0.5), fem.Constant(beam, 1.0)
strain = ufl.sym(ufl.grad(u))
stress = modulus * (strain + ufl.tr(strain) * ufl.Identity(2)) + VISCOSITY * fd.Caputo(strain, order)
clamp = fem.dirichletbc(np.zeros(2), fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)
problem = fd.FormProblem((ufl.inner(stress, ufl.grad(v)) + WEIGHT * v[1]) * ufl.dx, u, [clamp])


@functools.lru_cache(maxsize=1)
def tip(*parameters):
    """Its two displacements. SciPy asks for the derivatives where it has just asked for the values."""
    order.value, modulus.value = parameters
    return problem.observe(fd.Laplace(TIMES), points=[1, 0.05])


def misfits(parameters):
    return (tip(*parameters).values[:, 1] / measured - 1) / NOISE


def derivatives(parameters):
    return tip(*parameters).jacobian([order, modulus])[:, 1] / (NOISE * measured[:, None])


# Every rank draws the same noise and makes the same search.
measured = tip(TRUE_ORDER, TRUE_MODULUS).values[:, 1] * (1 + NOISE * np.random.default_rng(1).normal(size=len(TIMES)))
fit = scipy.optimize.least_squares(misfits, START, derivatives, bounds=([0.05, 0.1], [1, 100]))
errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
curves = {"first guess": tip(*START).values[:, 1], "fit": tip(*fit.x).values[:, 1]}
if beam.comm.rank == 0:
    print(f"order {fit.x[0]:.4f} +- {errors[0]:.4f} (true: {TRUE_ORDER})")
    print(f"modulus {fit.x[1]:.4f} +- {errors[1]:.4f} GPa (true: {TRUE_MODULUS})")
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(TIMES, -1e3 * measured, "k.", label="synthetic measurement")
    for name, curve in curves.items():
        axes.semilogx(TIMES, -1e3 * curve, label=name)
    axes.set(xlabel="time (s)", ylabel="sag of the tip (mm)")
    axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/calibrate_creep.png", dpi=150)
