"""Three forms on a square of 66,000 unknowns: ours, and for two of them also a loop that is written by hand.

The error is the largest at any node at the end, over the largest value, against a far tighter run on the same mesh.
The clock starts once the mesh is there, so it counts the space, the assembly and all other set-up.
"""

import functools
import itertools
import math
import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import scipy.sparse.linalg
import ufl
from job import serve, timed
from quadrature_loop import stepped

import fracdolfinx as fd
from fracdolfinx.mathematics.contour import talbot

ORDER, SIDE, TRIAL_SIDE, TIGHT = 0.5, 256, 32, 3e-6
SHORT = 5.0  # seconds: a run is repeated until it has taken so long, and its best time counts
TOLERANCES = np.geomspace(1, 1e-7, 29).tolist()


@functools.cache
def mesh_of(side):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, side, side)


def square(side):
    V = dolfinx.fem.functionspace(mesh_of(side), ("Lagrange", 1))
    left = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return dolfinx.fem.Function(V), ufl.TestFunction(V), left


def posed_jump(side):
    """The left side jumps from 0 to 1, and D varies tenfold."""
    u, v, left = square(side)
    D = dolfinx.fem.Function(dolfinx.fem.functionspace(u.function_space.mesh, ("DG", 0)))
    D.interpolate(lambda x: 0.1 * 10 ** (0.5 * np.sin(7 * x[0]) * np.cos(5 * x[1])))
    return u, v, D, dolfinx.fem.dirichletbc(1.0, left, u.function_space)


def jump(side):
    u, v, D, bc = posed_jump(side)
    return fd.FormProblem(fd.forms.lumped_mass(fd.Caputo(u, ORDER), v) + fd.forms.flux(u, v, D), u, bcs=[bc]), 1.0


def posed_front(side):
    """A Fisher front of order 0.8 spreads from a corner."""
    u, v, _ = square(side)
    u.interpolate(lambda x: np.exp(-50 * (x[0] ** 2 + x[1] ** 2)))
    return u, v


def front(side):
    u, v = posed_front(side)
    F = fd.Caputo(u, 0.8) * v + 0.003 * ufl.inner(ufl.grad(u), ufl.grad(v)) - u * (1 - u) * v
    return fd.FormProblem(F * ufl.dx, u), 8.0


def periodic(side):
    """Ten periods of the value on the left side, at order 0.7."""
    u, v, left = square(side)
    value = dolfinx.fem.Constant(u.function_space.mesh, 0.0)
    F = (fd.Caputo(u, 0.7) * v + 0.1 * ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx
    bcs = [dolfinx.fem.dirichletbc(value, left, u.function_space)]
    return fd.FormProblem(F, u, bcs, update=lambda t: setattr(value, "value", math.sin(2 * math.pi * t))), 10.25


def by_steps(case, side, rtol, outputs=0):
    problem, end = globals()[case](side)
    more = {"outputs": np.linspace(0, end, outputs + 1)[1:]} if outputs else {}
    count = sum(1 for _ in problem.steps(fd.Adaptive(end=end, rtol=rtol, **more)))
    return problem.u.x.array, f"{count} steps, {problem.factorisations} factorisations"


def by_transient(side, rtol):
    u, _, D, bc = posed_jump(side)
    problem = fd.TransientProblem(u.function_space, None, {1: fd.Phase(D, ORDER)}, bcs=[bc], model="caputo")
    problem.solve(fd.Adaptive(end=1.0, rtol=rtol))


def jump_by_bdf2(side, steps):
    u, v, D, bc = posed_jump(side)
    w = ufl.TrialFunction(u.function_space)
    bc.set(u.x.array)
    return stepped(u, fd.forms.lumped_mass(w, v), fd.forms.flux(w, v, D), ORDER, 1.0, steps, bc.dof_indices()[0])


def front_by_bdf2(side, steps):
    u, v = posed_front(side)
    w = ufl.TrialFunction(u.function_space)
    mass, stiffness = w * v * ufl.dx, 0.003 * ufl.inner(ufl.grad(w), ufl.grad(v)) * ufl.dx
    return stepped(u, mass, stiffness, 0.8, 8.0, steps, reaction=u * (1 - u) * v * ufl.dx)


def lifted(u, bc):
    values = dolfinx.fem.Function(u.function_space)
    bc.set(values.x.array)
    return values


def reference(case, side):
    """The tight run takes long, so the processes of one day's benchmarks share it."""
    path = Path(tempfile.gettempdir(), f"fracdolfinx-{case}-{side}-{np.datetime64('today')}.npy")
    if not path.exists():
        np.save(path, by_steps(case, side, TIGHT)[0])
    return np.load(path)


def prepare(case):
    return {"nodes": [len(reference(case, side)) for side in (TRIAL_SIDE, SIDE)]}


def cheapest(run, case, settings, error, trial_side=TRIAL_SIDE):
    """Time the first setting that reaches the error: on the trial mesh, as its successor does, and on the large one."""

    def missed(values, side):
        return np.abs(values - reference(case, side)).max() / np.abs(values).max()

    tried = functools.cache(lambda setting: missed(run(trial_side, setting)[0], trial_side))
    first = next(k for k, pair in enumerate(itertools.pairwise(settings)) if max(map(tried, pair)) <= error)
    mesh_of(SIDE)
    for setting in settings[first:]:
        runs = [timed(functools.partial(run, SIDE, setting))]
        if missed(runs[0][0][0], SIDE) <= error:
            break
    while sum(seconds for _, seconds in runs) < SHORT or len(runs) < 2 * (runs[0][1] < 4 * SHORT):
        runs.append(timed(lambda: run(SIDE, setting)))
    (values, work), seconds = min(runs, key=lambda pair: pair[1])
    return {"error": missed(values, SIDE), "work": work, "setting": setting, "seconds": seconds}


def form(case, error):
    # A small mesh is factorised, and so takes other steps. That matters where they are few.
    return cheapest(functools.partial(by_steps, case), case, TOLERANCES, error, SIDE if case == "jump" else TRIAL_SIDE)


def bdf2(case, error):
    return cheapest(
        globals()[f"{case}_by_bdf2"], case, np.unique(np.geomspace(4, 4096, 101).astype(int)).tolist(), error
    )


def by_transform(side, rtol):
    problem, end = jump(side)
    return problem.solve(fd.Laplace([end], rtol)).x.array, str(problem.statistics)


def by_contour(side, nodes):
    """Talbot's contour, with one complex factorisation by SuperLU for each pair of its nodes."""
    u, v, D, bc = posed_jump(side)
    w, free = ufl.TrialFunction(u.function_space), lifted(u, bc).x.array == 0
    forms = fd.forms.lumped_mass(w, v), fd.forms.flux(w, v, D)
    M, K = (dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy()[free] for form in forms)
    load, M, K = -K @ (1.0 * ~free), M[:, free], K[:, free]
    u.x.array[~free] = 1
    for s, weight in zip(*(item[0] for item in talbot(np.ones(1), nodes))):
        factors = scipy.sparse.linalg.splu((s**ORDER * M + K).tocsc(), permc_spec="MMD_AT_PLUS_A")
        u.x.array[free] += (weight * factors.solve(load / s)).real
    return u.x.array, f"{nodes // 2} complex factorisations"


def transform(error):
    return cheapest(by_transform, "jump", TOLERANCES, error)


def contour(error):
    return cheapest(by_contour, "jump", range(2, 30, 2), error)


def frequencies():
    """100 frequencies over four decades, against one steady solve by MUMPS with its assembly."""

    def response(side):
        problem = jump(side)[0]
        return timed(lambda: problem.frequency_response(np.logspace(-2, 2, 100), [problem.u * ufl.dx]))[1]

    def steady(side):
        u, v, D, bc = posed_jump(side)
        a, L = fd.forms.flux(ufl.TrialFunction(u.function_space), v, D), D * v * ufl.dx
        options = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        problem = dolfinx.fem.petsc.LinearProblem(a, L, bcs=[bc], petsc_options=options, petsc_options_prefix="steady_")
        return timed(problem.solve)[1]

    return {run.__name__: min([run(side) for side in (TRIAL_SIDE, SIDE, SIDE)][1:]) for run in (response, steady)}


def in_turns(**runs):
    """The best time of each run, after one on a small mesh has compiled its forms."""
    times = [[timed(functools.partial(run, side))[1] for run in runs.values()] for side in (TRIAL_SIDE, SIDE, SIDE)]
    return dict(zip(runs, np.min(times[1:], axis=0)))


def both():
    return in_turns(form=lambda side: by_steps("jump", side, 1e-4), transient=lambda side: by_transient(side, 1e-4))


def outputs(case):
    return in_turns(plain=lambda side: by_steps(case, side, 1e-4), many=lambda side: by_steps(case, side, 1e-4, 200))


def membrane(side=158, wavelengths=10):
    """The 200 frequencies rise evenly to the one that is timed alone. SciPy solves at three of them."""

    def posed(side):
        V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, side, side), ("Lagrange", 2))
        u, v, x = dolfinx.fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
        source = ufl.exp(-500 * ((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2))
        F = (fd.Memory(u, lambda s: s**2) - source) * v + ufl.inner(fd.Memory(ufl.grad(u), tension), ufl.grad(v))
        return fd.FormProblem(F * ufl.dx, u), [source * u * ufl.dx], source

    def tension(s):
        return 1 + 0.01 * s**0.5

    frequencies = 2 * np.pi * wavelengths * np.arange(1, 201) / 200
    problem, of, _ = posed(4)
    problem.frequency_response(frequencies[::20], of)
    problem, of, source = posed(side)
    one, alone = timed(lambda: problem.frequency_response(frequencies[-1:], of)[0, 0])
    many, together = timed(lambda: problem.frequency_response(frequencies, of)[:, 0])
    p, q = ufl.TrialFunction(problem.V), ufl.TestFunction(problem.V)
    forms = (dolfinx.fem.form(item * ufl.dx) for item in (p * q, ufl.inner(ufl.grad(p), ufl.grad(q))))
    mass, stiffness = (dolfinx.fem.assemble_matrix(form).to_scipy().tocsc() for form in forms)
    load = dolfinx.fem.assemble_vector(dolfinx.fem.form(source * q * ufl.dx)).array + 0j
    matrices = (tension(1j * omega) * stiffness - omega**2 * mass for omega in frequencies[[17, 120, -1]])
    exact, seconds = zip(*(timed(lambda A=A: load @ scipy.sparse.linalg.spsolve(A, load)) for A in matrices))
    error = np.abs(np.array([*many[[17, 120, -1]], one]) / [*exact, exact[-1]] - 1).max()
    return {"one": alone, "many": together, "scipy": min(seconds), "error": error, "work": str(problem.statistics)}


if __name__ == "__main__":
    serve(globals())
