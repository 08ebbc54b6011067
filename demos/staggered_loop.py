"""A viscoelastic strip heats itself as it is shaken. Two solvers of DOLFINx take turns within a plain loop over time.

The mechanics has a fractional Zener law whose times shorten as it warms, and the heat equation has no memory. Each step
is solved again until the two agree. The numbers are without units.

Run it with: mpirun -n 2 python demos/staggered_loop.py
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from matplotlib.figure import Figure

import fracdolfinx as fd

AMPLITUDE, HEATING, CONDUCTIVITY, CYCLES, STEPS_A_CYCLE = 0.25, 0.3, 0.02, 12, 40
DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

strip = mesh.create_unit_interval(MPI.COMM_WORLD, 40)
V, dx = fem.functionspace(strip, ("Lagrange", 1)), ufl.dx(degree=2)
u, warmth, earlier = fem.Function(V), fem.Function(V), fem.Function(V)
v, trial, grip = ufl.TestFunction(V), ufl.TrialFunction(V), fem.Constant(strip, 0.0)
left, right = (fem.locate_dofs_geometrical(V, lambda x, at=at: np.isclose(x[0], at)) for at in (0, 1))

stress = fd.Memory(u.dx(0), fd.kernels.Zener(1.0, 10.0, 0.05, 0.6), shift=ufl.exp(-2 * warmth))
history = fd.FormHistory(stress * v.dx(0) * dx, end=CYCLES, min_step=1 / STEPS_A_CYCLE)
mean_stress = fem.form(history.expression(stress * dx))
# Over a cycle, all the work of the stress becomes heat.
power = history.expression(stress * fd.Dt(u.dx(0)) * v * dx)
heating = fd.FormHistory((fd.Dt(warmth) * v + CONDUCTIVITY * warmth.dx(0) * v.dx(0)) * dx, end=CYCLES)


def solver(residual, unknown, bcs, name):
    a, L = ufl.system(ufl.replace(residual, {unknown: trial}))
    return LinearProblem(a, L, bcs=bcs, u=unknown, petsc_options=DIRECT, petsc_options_prefix=name)


clamp, cooled = fem.dirichletbc(0.0, left, V), fem.dirichletbc(0.0, np.append(left, right), V)
mechanics = solver(history.residual, u, [clamp, fem.dirichletbc(grip, right, V)], "mechanics_")
# The power takes the temperature of the last exchange, so that the heat equation stays linear.
heat = solver(heating.residual - HEATING * ufl.replace(power, {warmth: earlier}), warmth, [cooled], "heat_")

rows, exchanges, dt = [], 0, 1 / STEPS_A_CYCLE
while history.t < CYCLES:
    grip.value = AMPLITUDE * np.sin(2 * np.pi * (history.t + dt))
    history.begin(dt)
    heating.begin(dt)
    change = np.inf
    while change > 1e-8:
        earlier.x.array[:] = warmth.x.array
        mechanics.solve()
        heat.solve()
        change = strip.comm.allreduce(np.abs(warmth.x.array - earlier.x.array).max(), MPI.MAX)
        exchanges += 1
    history.accept()
    heating.accept()
    force, peak = strip.comm.allreduce(fem.assemble_scalar(mean_stress)), warmth.x.array.max()
    rows.append([history.t, float(grip.value), force, strip.comm.allreduce(peak, MPI.MAX)])

if strip.comm.rank == 0:
    times, strains, forces, peaks = np.transpose(rows)
    first, last = slice(STEPS_A_CYCLE + 1), slice(-STEPS_A_CYCLE - 1, None)
    print(f"{len(rows)} steps took {exchanges} exchanges. The middle warms by {peaks[-1]:.3f}.")
    print(f"The largest stress falls from {abs(forces[first]).max():.3f} to {abs(forces[last]).max():.3f}.")
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    loops, course = figure.subplots(1, 2)
    loops.plot(strains[first], forces[first], label="first cycle")
    loops.plot(strains[last], forces[last], label="last cycle")
    loops.set(xlabel="mean strain", ylabel="stress")
    loops.legend()
    course.plot(times, peaks)
    course.set(xlabel="cycles", ylabel="rise of the temperature in the middle")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/staggered_loop.png", dpi=150)
