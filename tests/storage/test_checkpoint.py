import itertools
import json
import shutil
import sys
import time

import numpy as np
import pytest
import ufl
from helpers import ENVIRONMENT, MEMORY, RIPPLES, ROOT, SUPPORT, THIN_LAYERS, error, finish, launch, python, slow
from long_run import SCHEMES, moments, problem

import fracdolfinx as fd

pytestmark = pytest.mark.filterwarnings(RIPPLES, THIN_LAYERS)

NONLINEAR = {1: fd.NonlinearPhase(lambda u: 1 + u**2, 0.5), 2: fd.Phase(1)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.mark.parametrize(
    ("scheme", "phases"),
    [
        *((scheme, MEMORY) for scheme in SCHEMES.values()),
        (fd.WSGL(step=0.01, end=0.5, history="full"), MEMORY),
        (SCHEMES["adaptive"], NONLINEAR),
    ],
)
@pytest.mark.parametrize("stop", [1, 21])
def test_a_restart_gives_the_uninterrupted_result(path, scheme, phases, stop):
    whole = [(t, u.x.array.copy()) for t, u in problem(phases=phases).steps(scheme)]
    stop = min(stop, len(whole) - 3)
    checkpoint = fd.Checkpoint(path, every=stop)
    assert len(list(itertools.islice(problem(phases=phases).steps(scheme, checkpoint=checkpoint), stop))) == stop
    rest = [(t, u.x.array.copy()) for t, u in problem(phases=phases).steps(scheme, checkpoint=checkpoint)]
    assert [t for t, _ in rest] == [t for t, _ in whole[stop:]]
    assert error(rest[-1][1], whole[-1][1]) < (1e-12 if phases is MEMORY else 1e-6)
    assert np.array_equal(problem(phases=phases).solve(scheme, checkpoint=checkpoint).x.array, rest[-1][1])


def test_a_finished_run_can_be_extended(path):
    problem().solve(fd.WSGL(step=0.01, end=0.2), checkpoint=fd.Checkpoint(path))
    longer = fd.WSGL(step=0.01, end=0.5)
    assert (
        error(problem().solve(longer, checkpoint=fd.Checkpoint(path)).x.array, problem().solve(longer).x.array) < 1e-12
    )


@pytest.mark.parametrize(("name", "ranks", "delay"), [("wsgl", 1, 0.0), ("wsgl", 3, 0.004), ("adaptive", 3, 0.002)])
@pytest.mark.slow
def test_a_killed_run_restarts_on_other_ranks(path, name, ranks, delay):
    script = SUPPORT / "long_run.py"
    with launch(sys.executable, script, name, path) as victim:
        assert all(victim.stdout.readline() for _ in range(3))
        time.sleep(delay)
        victim.kill()
    *times, result = python(script, name, path, ranks=ranks).splitlines()
    run = problem()
    assert 0 < len(times) <= len(list(run.steps(SCHEMES[name]))) - 3
    assert error(json.loads(result), moments(run)) < 1e-9


@pytest.mark.parametrize(
    ("options", "scheme", "cause"),
    [
        ({"n": 16}, None, "another mesh"),
        ({"phases": MEMORY | {2: fd.Phase(1.001)}}, None, "other phases"),
        ({"phases": MEMORY | {2: fd.Phase(1, capacity=2)}}, None, "other phases"),
        ({"phases": MEMORY | {1: fd.Phase(10, 0.6)}}, None, "orders"),
        ({"model": "caputo"}, None, "model"),
        ({"initial": 0.0}, None, "other initial values"),
        ({"jumps": (1, None)}, None, "jumps"),
        ({"jumps": (2, 0)}, None, "jumps"),
        ({}, fd.WSGL(step=0.02, end=1), "step"),
        ({}, fd.WSGL(step=0.01, end=0.05), "beyond end"),
        ({}, fd.Adaptive(end=1), "scheme"),
    ],
)
def test_another_problem_is_refused_and_the_file_kept(path, options, scheme, cause):
    problem().solve(fd.WSGL(step=0.01, end=0.1), checkpoint=fd.Checkpoint(path))
    before = path.read_bytes()
    with pytest.raises(fd.InputError, match=rf"run\.npz.*{cause}"):
        problem(**options).solve(scheme or fd.WSGL(step=0.01, end=0.2), checkpoint=fd.Checkpoint(path))
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", SCHEMES)
def test_checkpoints_of_format_1_resume(path, name):
    shutil.copy(ROOT / "tests" / "stored" / f"{name}-format-1.npz", path)
    resumed = problem()
    assert len(list(resumed.steps(SCHEMES[name], checkpoint=fd.Checkpoint(path)))) < len(
        list(problem().steps(SCHEMES[name]))
    )
    # The stored steps of Adaptive were of second order, so they agree with today's only to the tolerance.
    assert error(resumed.u.x.array, problem().solve(SCHEMES[name]).x.array) < {"wsgl": 1e-9, "adaptive": 1e-5}[name]


@pytest.mark.parametrize("level", [slow(20), 150])
def test_a_law_that_differs_only_far_from_the_initial_value_is_refused(path, level):
    def run(slope):
        phases = MEMORY | {2: fd.NonlinearPhase(lambda u: 1 + slope * ufl.max_value(u - level, 0))}
        return problem(4, phases, (100, 0), initial=0.0).solve(
            fd.Adaptive(end=0.1, rtol=0.1), checkpoint=fd.Checkpoint(path)
        )

    assert np.array_equal(run(0.01).x.array, run(0.01).x.array)
    with pytest.raises(fd.InputError, match="other phases"):
        run(0.3)


@pytest.mark.ranks
def test_a_checkpoint_goes_through_messages_of_any_size(path):
    script = """
import sys, fracdolfinx as fd, long_run
from fracdolfinx.backend import parallel
from fracdolfinx.storage import archive, checkpoint
parallel.PIECE = archive.PIECE = checkpoint.PIECE = 200
run = long_run.problem()
for end in (0.2, 0.4):
    run.solve(fd.WSGL(step=0.01, end=end), checkpoint=fd.Checkpoint(sys.argv[1]))
assert run.statistics.steps == 20
"""
    python("-c", script, path, ranks=2, env=ENVIRONMENT | {"PYTHONPATH": str(SUPPORT)})
    scheme = fd.WSGL(step=0.01, end=0.5)
    assert (
        error(problem().solve(scheme, checkpoint=fd.Checkpoint(path)).x.array, problem().solve(scheme).x.array) < 1e-8
    )


def test_a_second_process_is_refused_a_checkpoint_that_is_in_use(path):
    for _ in problem().steps(fd.WSGL(step=0.01, end=0.01), checkpoint=fd.Checkpoint(path)):
        code, _, err = finish(launch(sys.executable, SUPPORT / "long_run.py", "wsgl", path))
        assert (code, "another run" in err) == (1, True)
    assert [item.name for item in path.parent.iterdir()] == [path.name]
