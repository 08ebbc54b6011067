"""Seeded systems M u' + B Memory(u) + K u + G p = f with a listed pulse, against their eigenvectors.

python small_systems.py FIRST LAST prints those that fail, and a summary.
"""

import sys

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy.linalg
import ufl

import fracdolfinx as fd

KINDS = ("definite", "saddle", "growing", "indefinite storage", "indefinite memory", "unsymmetric")
SOLVERS = (
    None,
    {"ksp_type": "preonly", "pc_type": "lu"},
    {"ksp_type": "gmres", "pc_type": "jacobi"},
    {"ksp_type": "gmres", "pc_type": "lu"},
    None,
)
N = 3


def _matrix(random, is_indefinite):
    axes, values = np.linalg.qr(random.normal(size=(N, N)))[0], 10 ** random.uniform(-1, 1, N)
    values[0] *= -1 if is_indefinite else 1
    matrix = axes * values @ axes.T * 10 ** random.uniform(-1, 1)
    return (matrix + matrix.T) / 2


def _exact(M, B, K, free, rate, start, loads, pulse, times):
    """The solution in the span of the columns of `free`, and the least damping ratio of an eigenvalue."""
    M, B, K, count = *(free.T @ item @ free for item in (M, B, K)), free.shape[1]
    one, inverse = np.eye(count), np.linalg.inv(M)
    values, vectors = np.linalg.eig(np.block([[-inverse @ (K + B), inverse @ B], [rate * one, -rate * one]]))
    given = [free.T @ start, *(inverse @ free.T @ load for load in loads)]
    first, steady, brief = (np.linalg.solve(vectors, np.append(item, np.zeros(count))) for item in given)
    with np.errstate(all="ignore"):
        since, within = (
            np.outer(item, values) for item in (np.maximum(times - pulse[1], 0), times.clip(*pulse) - pulse[0])
        )
        whole = np.outer(times, values)
        modes = np.exp(whole) * first + (np.expm1(whole) * steady + np.exp(since) * np.expm1(within) * brief) / values
        return (modes @ vectors[:count].T).real @ free.T, np.min(-values.real / np.abs(values))


def outcome(seed):
    """The error over `rtol`, or None if it is refused; and whether the system is stable."""
    random, kind, rtol = np.random.default_rng(seed), KINDS[seed % 6], 10.0 ** -(3 + seed // 6 % 4)
    M, B, K = (_matrix(random, kind == name) for name in ("indefinite storage", "indefinite memory", "growing"))
    if kind == "unsymmetric":
        K += random.normal(size=(N, N)) * np.abs(K).max() * 10 ** random.uniform(-2, 1)
    G, rate = random.normal(size=N) * (kind == "saddle"), 10 ** random.uniform(-2, 2)
    free = scipy.linalg.null_space(G[None])
    start, decades = free @ random.normal(size=free.shape[1]), random.choice([1, 3, 7.5])
    onset, width = 10 ** random.uniform(-1, 1), 10 ** random.uniform(-4, -1)
    pulse, loads = (onset, onset + width), random.normal(size=(2, N)) * [[1], [random.integers(2) / width]]
    times = np.union1d(np.logspace(-decades, decades, 6), [*pulse, onset + 0.5])

    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
    z = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0, (N + 1,))))
    z.x.array[:N] = start
    bordered = np.block([[K, G[:, None]], [G, 1.0 - G.any()]])
    m, b, k, f = (
        dolfinx.fem.Constant(mesh, item) for item in (np.pad(M, (0, 1)), np.pad(B, (0, 1)), bordered, np.zeros(N + 1))
    )
    left = m * fd.Dt(z) + b * fd.Memory(z, fd.kernels.Prony(0, [1], [1 / rate])) + k * z - f

    def update(t):
        f.value[:N] = loads[0] + loads[1] * (pulse[0] < t <= pulse[1])

    F = ufl.inner(left, ufl.TestFunction(z.function_space)) * ufl.dx
    exact, damping = _exact(M, B, K, free, rate, start, loads, pulse, times)
    is_stable = damping > 0
    try:
        problem = fd.FormProblem(F, z, update=update, petsc_options=SOLVERS[seed % 5])
        found = np.array([w.x.array[:N].copy() for _, w in problem.steps(fd.Laplace(times, rtol))])
    except (fd.InputError, fd.ConvergenceError):
        return None, is_stable
    return np.nan_to_num(np.abs(found - exact).max() / np.abs(exact).max() / rtol, nan=np.inf), is_stable


def is_right(error, is_stable):
    return not is_stable if error is None else error < 5


if __name__ == "__main__":
    outcomes = {seed: outcome(seed) for seed in range(*map(int, sys.argv[1:]))}
    for seed, found in outcomes.items():
        if not is_right(*found):
            print(seed, KINDS[seed % 6], *found)
    errors = [error for error, _ in outcomes.values() if error is not None]
    print(f"{len(errors)} of {len(outcomes)} are solved, within {max(errors):.2g} times rtol.")
