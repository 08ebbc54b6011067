"""Which solver runs, and what the caller's PETSc options do to that choice."""

import json

from mpi4py import MPI

import numpy as np
import pytest
from helpers import SUPPORT, python
from large_case import on_a_line

import fracdolfinx as fd
from fracdolfinx.backend.linalg import Scope
from fracdolfinx.solvers.matrix_sum import MatrixSum

PHASES = {1: fd.Phase(10.0), 2: fd.Phase(1.0)}
LABELS = np.kron(np.random.default_rng(0).integers(1, 3, (6, 7, 7)), np.ones((2, 2, 2), int))


def scan(edges="mirror", **options):
    return fd.homogenise(fd.cells.from_labels(LABELS, edges=edges), PHASES, petsc_options=options)


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.parametrize("options", [{"ksp_converged_reason": None}, {"ksp_type": "gmres"}, {"ksp_rtol": 1e-9}])
def test_an_option_that_names_no_preconditioner_keeps_the_voxel_solver(options, edges, capfd):
    plain, found = scan(edges), scan(edges, **options)
    assert found.solver == f"voxel multigrid with {options.get('ksp_type', 'cg')}"
    assert found.classical == pytest.approx(plain.classical, abs=1e-5)
    assert found.notes == plain.notes
    assert ("solve converged due to" in capfd.readouterr().out) == ("ksp_converged_reason" in options)


def test_the_voxel_solver_honours_a_limit_on_its_iterations():
    assert "voxel multigrid" in scan(ksp_max_it=100).solver
    with pytest.raises(fd.ConvergenceError):
        scan(ksp_max_it=1)


@pytest.mark.usefixtures("unrendered")
def test_a_named_preconditioner_replaces_the_default_and_a_note_says_so(tmp_path):
    result = scan(pc_type="gamg")
    assert "GAMG" in result.solver
    assert any("replaces the default solver: voxel multigrid" in note for note in result.notes)
    fd.save_result(result, tmp_path)
    assert fd.load_result(tmp_path).solver == result.solver


@pytest.mark.slow
def test_two_orders_on_right_angles_are_factorised():
    # Rounding leaves entries whose transposes are zero, on which PETSc's ordering would crash or never end.
    found = json.loads(python(SUPPORT / "large_case.py", "crossed", 120, "two", "periodic", "WSGL"))["WSGL"]
    assert found["solver"] == "sparse factorisation (cholesky by petsc)"
    assert found["values"] == pytest.approx(on_a_line("two", "periodic"), abs=1e-4)


def test_the_pattern_of_a_sum_is_symmetric():
    with Scope(MPI.COMM_WORLD) as scope:
        upper = scope.sparse(3, [0, 2, 3, 4], [0, 2, 1, 2], [1.0, 1e-17, 1.0, 1.0])
        starts, columns, _ = MatrixSum(scope, [upper], spares_memory=False).matrix.getValuesCSR()
    assert (starts.tolist(), columns.tolist()) == ([0, 2, 3, 5], [0, 2, 1, 0, 2])
