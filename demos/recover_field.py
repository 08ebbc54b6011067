"""Recovers a diffusivity for each cell, and an order, from synthetic noisy sensors, with SciPy's L-BFGS.

One adjoint run gives the gradient by all of them. The unknown is log D, and a penalty on its jumps keeps it smooth.

Run it with: mpirun -n 2 python demos/recover_field.py
"""

import itertools
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scipy.optimize
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

import fracdolfinx as fd

SIDE, TRUE_ORDER, NOISE, SMOOTHNESS = 16, 0.6, 0.002, 60.0
SCHEME, SENSORS = fd.Laplace(np.geomspace(0.003, 3, 12)), list(itertools.product(np.linspace(0.1, 0.9, 6), repeat=2))
ORDER_SCALE = 0.02  # L-BFGS does best when all its variables weigh about alike

comm = MPI.COMM_WORLD
square = mesh.create_unit_square(comm, SIDE, SIDE, mesh.CellType.quadrilateral)
V, cells = fem.functionspace(square, ("Lagrange", 1)), fem.functionspace(square, ("DG", 0))
u, v, log_D, order = fem.Function(V), ufl.TestFunction(V), fem.Function(cells), fem.Constant(square, TRUE_ORDER)
F = (fd.Caputo(u, order) * v + ufl.exp(log_D) * ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx
wetted = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * x[1], 0))
problem = fd.FormProblem(F, u, [fem.dirichletbc(1.0, wetted, V)])

# Every rank makes the same search over all the cells, which it numbers as the pixels of a picture.
x, y = (SIDE * cells.tabulate_dof_coordinates()[:, :2]).astype(int).T
pixels, owned = SIDE * y + x, cells.dofmap.index_map.size_local
rows, columns = (np.indices((SIDE, SIDE)) + 0.5) / SIDE
truth = -1.5 * np.exp(-25 * ((columns - 0.35) ** 2 + (rows - 0.55) ** 2))
truth += np.exp(-25 * ((columns - 0.7) ** 2 + (rows - 0.3) ** 2))
log_D.x.array[:] = truth.ravel()[pixels]
measured = problem.observe(SCHEME, points=SENSORS).values
measured += NOISE * np.random.default_rng(0).normal(size=measured.shape)


def objective(variables):
    picture = variables[1:].reshape(SIDE, SIDE)
    order.value, log_D.x.array[:] = ORDER_SCALE * variables[0], variables[1:][pixels]
    seen = problem.observe(SCHEME, points=SENSORS)
    misfits = (seen.values - measured) / NOISE
    by_order, by_field = seen.gradient(misfits / NOISE, [order, log_D])
    slopes = comm.allreduce(np.bincount(pixels[:owned], by_field.x.array[:owned], SIDE**2)).reshape(SIDE, SIDE)
    value = np.sum(misfits**2) / 2
    for axis in (0, 1):
        jumps = np.diff(picture, axis=axis)
        value += SMOOTHNESS * np.sum(jumps**2) / 2
        slopes -= SMOOTHNESS * np.diff(jumps, axis=axis, prepend=0, append=0)
    return value, np.append(ORDER_SCALE * by_order, slopes)


start, bounds = np.append(0.9 / ORDER_SCALE, np.zeros(SIDE**2)), [(0.1 / ORDER_SCALE, 1 / ORDER_SCALE)]
bounds += [(-4, 4)] * SIDE**2
found = scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-4})

if comm.rank == 0:
    recovered = found.x[1:].reshape(SIDE, SIDE)
    print(f"order {ORDER_SCALE * found.x[0]:.4f} (true: {TRUE_ORDER}), after {found.nfev} gradients")
    print(f"error of log D {np.std(recovered - truth):.3f}, where it varies by {np.std(truth):.3f}")
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    for axes, picture, title in zip(figure.subplots(1, 2), (truth, recovered), ("Synthetic truth", "Recovered")):
        image = axes.imshow(picture, "RdBu_r", origin="lower", extent=(0, 1, 0, 1), vmin=-1.5, vmax=1.5)
        axes.plot(*np.transpose(SENSORS), "k.", markersize=4)
        axes.set(title=title, xlabel="x", ylabel="y")
    figure.colorbar(image, ax=figure.axes, label="log D; the dots are the sensors")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/recover_field.png", dpi=150)
