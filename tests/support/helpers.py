"""Meshes, measures and process launchers that the tests share."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest

import fracdolfinx as fd

SUPPORT = Path(__file__).parent
ROOT = SUPPORT.parents[1]
MEMORY = {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0)}
# For tests of the discrete problem, whose coarse meshes and rough starts are rightly warned of.
THIN_LAYERS = "ignore:.*thinner than the elements:fracdolfinx.AccuracyWarning"
RIPPLES = "ignore:.*u has a ripple:fracdolfinx.AccuracyWarning"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
CORES = 2  # the fewest that the tests are meant for
# MPICH's ranks spin while they wait. With more processes than cores, that starves the one which they wait for.
YIELDING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1", "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "100"}


def slow(*values):
    """A case of a parametrised test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def large(*values):
    """A case that only `make test-large` runs."""
    return pytest.param(*values, marks=[pytest.mark.slow, pytest.mark.large])


def error(ours, reference):
    """The largest difference, relative to the largest entry of each reference tensor."""
    reference = np.asarray(reference)
    axes = tuple(range(-min(reference.ndim, 2), 0))
    return np.max(np.abs(ours - reference).max(axis=axes) / np.abs(reference).max(axis=axes))


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def tensor(xx, yy=None, xy=0.0):
    return np.array([[xx, xy], [xy, xx if yy is None else yy]])


def space(mesh):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def tagged(mesh, rule):
    """Cell tags from a function of the midpoints, (3, n)."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim, dim)
    cells = np.arange(mesh.topology.index_map(dim).size_local + mesh.topology.index_map(dim).num_ghosts, dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(mesh, dim, cells).T
    return dolfinx.mesh.meshtags(mesh, dim, cells, np.asarray(rule(midpoints), dtype=np.int32))


def block_tags(x):
    """An off-centre block with a step in it, so that no symmetry hides a mistake."""
    return np.where((x[0] > 0.25) & (x[0] < 0.75) & (x[1] > 0.125) & (x[1] < np.where(x[0] > 0.5, 0.75, 0.5)), 1, 2)


def layer_tags(x):
    return np.where(np.abs(x[0] - 0.5) < 0.125, 1, 2)


def square(n=16, rule=block_tags, comm=MPI.COMM_WORLD, **options):
    mesh = dolfinx.mesh.create_unit_square(comm, n, n, **options)
    return mesh, tagged(mesh, rule)


def write_empty(figure, path, **options):
    """Stands in for `Figure.savefig` where nobody looks at the figure."""
    Path(path).touch()


def free_communicators():
    """How many more communicators can be made, counted up to 4096. MPICH has 2048 in all."""
    made = []
    with contextlib.suppress(MPI.Exception):
        while len(made) < 4096:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)


def launch(*words, ranks=1, **options):
    launcher = [shutil.which("mpirun", path=ENVIRONMENT["PATH"]), "-n", str(ranks)] if ranks > 1 else []
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    if ranks > CORES or "PYTEST_XDIST_WORKER" in os.environ:
        options["env"] = options["env"] | YIELDING
    return subprocess.Popen([*launcher, *map(str, words)], stdin=subprocess.DEVNULL, start_new_session=True, **options)


def finish(process, timeout=400):
    """(exit code, standard output, standard error). A run that hangs is killed with all its ranks."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        process.terminate()
        os.killpg(process.pid, signal.SIGKILL)
        raise
    return process.returncode, out, err


def python(*words, **options):
    """The standard output of a Python run that must succeed."""
    code, out, err = finish(launch(sys.executable, "-m", "mpi4py", *words, **options))
    assert code == 0, err
    return out
