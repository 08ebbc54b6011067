"""Seeded runs with a pulse or a jump, and seeded conditions for `until`, against the matrix exponential.

The free node of one lumped cell obeys u' + k u + (u - g) + Memory(u, s / (s + 1), shift=a) = f. One of the load f, the
Dirichlet value g, the coefficient k and the shift a changes. An order has no such answer, so it is compared with a
ramp. python seeded_events.py FIRST LAST prints a summary.
"""

import sys
import warnings

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.linalg
import scipy.optimize
import ufl
from form_cases import held

import fracdolfinx as fd

NAMES = ("load", "value", "coefficient", "shift", "order")
WAYS = ("Schedule", "listed", "time", "long")
END, RTOL = 10.0, 1e-4


def _exact(values, state, span):
    f, g, k, a = (values[name] for name in NAMES[:4])
    return scipy.linalg.expm(np.array([[-k - 2, 1, f + g], [1 / a, -1 / a, 0], [0, 0, 0]]) * span) @ state


def _problem(usual, name=None, course=None, window=None):
    """`course` gives the value of `name` at a time; or with a `window` (start, stop, value), the form does."""
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1), ("Lagrange", 1))
    u, v, t = dolfinx.fem.Function(V), ufl.TestFunction(V), dolfinx.fem.Constant(V.mesh, 0.0)
    constants = {key: dolfinx.fem.Constant(V.mesh, value) for key, value in usual.items()}
    given, options = dict(constants), {}
    if window:
        start, stop, value = (dolfinx.fem.Constant(V.mesh, item) for item in window)
        given[name], options = ufl.conditional(ufl.And(t > start, t <= stop), value, constants[name]), {"time": t}
    elif course:
        options = {"update": lambda now: setattr(constants[name], "value", course(now))}
    memory = fd.Memory(u, fd.kernels.Prony(0, [1], [1]), shift=given["shift"])
    memory = fd.Caputo(u, given["order"]) if name == "order" else memory
    left = fd.Dt(u) + given["coefficient"] * u + memory - given["load"]
    F = (2 * left * v + u.dx(0) * v.dx(0)) * ufl.dx(scheme="GLL", degree=1)
    return fd.FormProblem(F, u, [held(V, lambda x: x[0] < 0.5, constants["value"])], **options)


def _usual(random):
    return dict(zip(NAMES, random.uniform([0.5, 0.1, 0.1, 0.5, 0.3], [2, 1, 2, 2, 0.7])))


def error_of_event(seed):
    """The error over `RTOL` soon after the event and at the end, and whether the run has warned."""
    random, name, way = np.random.default_rng(seed), NAMES[seed % 5], WAYS[seed // 5 % 4]
    usual, start = _usual(random), random.uniform(0.5, 8)
    width = 10 ** random.uniform(*((-1.2, 0) if way == "long" else (-4, -1)))
    stop = start + width if random.random() < 0.8 else 2 * END
    size = random.uniform(0.3, 2) / min(stop - start, 1)
    value = {"shift": 0.1 / size, "order": 0.95}.get(name, size)
    table = fd.Schedule([start, start, stop, stop], [usual[name], value, value, usual[name]])
    course = table if way == "Schedule" else lambda t: value if start < t <= stop else usual[name]
    problem = _problem(usual, name, course, (start, stop, value) if way == "time" and name != "value" else None)
    outputs, listed = [start + width + 0.3, END], [start, min(stop, END)] if way in ("listed", "time") else []

    def run(problem, **options):
        scheme = fd.Adaptive(end=END, outputs=outputs, **options)
        return np.array([problem.values_at([1.0])[0] for _ in problem.steps(scheme)])

    with warnings.catch_warnings(record=True, action="always") as caught:
        found = run(problem, rtol=RTOL, times=listed)
    if name == "order":
        rows = [start, start + 1e-4 * width, stop, stop + 1e-4 * width]
        exact = run(
            _problem(usual, name, fd.Schedule(rows, table.values)), rtol=RTOL / 10, times=[t for t in rows if t < END]
        )
    else:
        begun = _exact(usual, [0, 0, 1], start)
        ended = [_exact(usual | {name: value}, begun, min(stop, t) - start) for t in outputs]
        exact = np.array([_exact(usual, state, max(t - stop, 0))[0] for state, t in zip(ended, outputs)])
    return np.abs(found - exact).max() / max(np.abs(exact).max(), usual["value"]) / RTOL, bool(caught)


def error_of_root(seed):
    """The relative error of the time at which u first reaches a level: early, late, or just below an overshoot."""
    random = np.random.default_rng(seed)
    usual, is_peak = _usual(random), seed % 2
    table = fd.Schedule([0, 2, 4, 6, 8], [0, 1, 0, 3, 0] if is_peak else [1] * 5)

    def exact(t):
        state = np.array([0.0, 0, 1, 0])
        for start in table.times[table.times < t]:
            k, a, slope = usual["coefficient"], usual["shift"], (table(start + 2) - table(start)) / 2
            matrix = [[-k - 2, 1, table(start), slope], [1 / a, -1 / a, 0, 0], [0] * 4, [0, 0, 1, 0]]
            state = scipy.linalg.expm(np.array(matrix) * min(t - start, 2)) @ (state * [1, 1, 1, 0])
        return state[0]

    if is_peak:
        peak = scipy.optimize.minimize_scalar(lambda t: -exact(t), bounds=(2, 4))
        level = -peak.fun * (1 - 10 ** random.uniform(-2.7, -1))
        root = scipy.optimize.brentq(lambda t: exact(t) - level, 0, peak.x)
    else:
        root = 10 ** random.uniform(-9, 0)
    problem, level = _problem(usual | {"value": 0.0}, "load", table), exact(root)
    problem.solve(fd.Adaptive(end=END, rtol=RTOL, until=lambda t, u: problem.values_at([1.0])[0] - level))
    return abs(problem.t / root - 1)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    errors, warned = np.transpose([error_of_event(seed) for seed in seeds])
    print(f"Events: within {errors.max():.2g} times rtol, and {warned.sum():g} warn.", np.array(seeds)[errors > 10])
    roots = np.array([error_of_root(seed) for seed in seeds[::3]])
    print(f"{len(roots)} roots: within {roots.max():.2g}.", np.array(seeds[::3])[roots > 5e-3])
