"""Runs that could hang or abort instead of ending."""

import subprocess
import sys

import pytest
from helpers import SUPPORT, finish, large, launch, python, slow

START = """
import fracdolfinx as fd, dolfinx
from mpi4py import MPI
def problem(n, phase):
    V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n), ("Lagrange", 1))
    return fd.TransientProblem(V, None, {1: phase}, boundary=1.0)
"""
FEW = """
for phase in (fd.Phase(1.0), fd.NonlinearPhase(lambda u: 1 + u, storage=lambda u: u + u**3)):
    run = problem(2, phase)
    for _ in run.steps(fd.Adaptive(end=10.0, rtol=1e-2)):
        break
    run.solve(fd.Adaptive(end=10.0, rtol=1e-2))
    assert abs(run.values_at([0.5, 0.5]) - 1) < 1e-4
"""
FAILING = """
run = problem(8, fd.Phase(1.0))
with fd.FieldWriter("u.xdmf", run.V.mesh) as writer:
    for t, u in run.steps(fd.Adaptive(end=1.0)):
        writer.write(u, t)
        if MPI.COMM_WORLD.rank == RANK:
            raise ValueError("the caller's own")
"""


@pytest.mark.ranks
@pytest.mark.slow
def test_one_unknown_on_three_ranks_and_a_loop_that_is_left():
    assert python("-c", START + FEW, ranks=3) == ""


@pytest.mark.ranks
@pytest.mark.parametrize(
    ("ranks", "first", "last"),
    [
        (2, 0, 2),
        slow(2, 2, 40),
        slow(3, 140, 146),
        slow(4, 170, 173),
        large(2, 40, 140),
        large(3, 146, 170),
        large(4, 173, 200),
    ],
)
def test_seeded_problems_agree_with_one_rank(ranks, first, last):
    assert python(SUPPORT / "seeded_problems.py", first, last, ranks=ranks) == ""


@pytest.mark.ranks
@pytest.mark.parametrize("rank", [slow("0"), "1"])
def test_an_error_on_one_rank_is_shown_and_ends_the_run(tmp_path, rank):
    script = START + FAILING.replace("RANK", rank)
    code, _, err = finish(launch(sys.executable, "-c", script, ranks=2, cwd=tmp_path), 60)
    assert (code != 0, "the caller's own" in err) == (True, True)


def test_output_into_a_closed_pipe_ends_quietly_with_its_files(tmp_path):
    words = ["uptake", "--slab", "1mm", "--material", "D=1e-10", "--out", tmp_path]
    with launch(sys.executable, "-m", "fracdolfinx", *words, stderr=subprocess.STDOUT) as process:
        process.stdout.close()
        assert process.wait(60) == 0
    assert (tmp_path / "uptake.png").exists()
