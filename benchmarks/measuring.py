"""Runs each measurement as a process of its own, with one thread a rank and one at a time."""

import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
PEERS = HERE.parent / ".venv-peers" / "bin" / "python"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Skipped(Exception):
    """A row cannot run on this machine. The message says why."""


def _python(ranks):
    return ["mpirun", "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]


def _measure(words, job, arguments, stderr=None):
    words = [*words, job, json.dumps(arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": stderr, "check": True, "timeout": 3600}
    done = subprocess.run(words, env=os.environ | ONE_THREAD, **options)
    return json.loads([line for line in done.stdout.splitlines() if line.startswith(b"{")][-1])


def script(name, *words):
    """Run a study that prints its own findings."""
    subprocess.run([sys.executable, HERE / name, *words], env=os.environ | ONE_THREAD, check=True)


def long_history(**arguments):
    return _measure([*_python(2), HERE / "long_history.py"], "run", arguments)


@functools.cache
def ours(job, ranks=1, **arguments):
    return _measure([*_python(ranks), "-m", "mpi4py", HERE / "ours.py"], job, arguments)


def samples(job, **arguments):
    return _measure([sys.executable, HERE / "samples.py"], job, arguments)


def forms(job, **arguments):
    return _measure([sys.executable, HERE / "own_forms.py"], job, arguments)


def inverse(job, **arguments):
    return _measure([sys.executable, HERE / "inverse.py"], job, arguments)


def bodies(job, ranks=1, **arguments):
    return _measure([*_python(ranks), HERE / "bodies.py"], job, arguments)


def large_cells(job, ranks=1, **arguments):
    return _measure([*_python(ranks), HERE / "large_cells.py"], job, arguments)


def in_turns(job, rounds=3, **arguments):
    """The best times on 1 and 2 ranks, past the cache and in turns, since their ratio is small beside the drift.

    Gives the last run of each.
    """
    runs = [[ours.__wrapped__(job, count, **arguments) for count in (1, 2)] for _ in range(rounds)]
    ratio("1 rank / 2 ranks", *np.min([[run["seconds"] for run in pair] for pair in runs], axis=0))
    print(f"  the tensors differ by {np.abs(np.divide(*(run['diagonal'] for run in runs[0])) - 1).max():.0e}")
    return runs[-1]


def peer(job, **arguments):
    """Run another program. It may be missing, or abort for want of a system library."""
    if not PEERS.exists():
        raise Skipped("the other programs are not installed; run benchmarks/setup_peers.sh")
    try:
        return _measure([PEERS, HERE / "peers.py"], job, arguments, stderr=subprocess.PIPE)
    except subprocess.CalledProcessError as error:
        lines = error.stderr.decode(errors="replace").strip().splitlines() or [f"exit code {error.returncode}"]
        raise Skipped(f"{job} cannot run here: {lines[-1]}") from error


def ratio(name, first, second, unit="s"):
    print(f"  {name}: {first:.3g} {unit} / {second:.3g} {unit} = {first / second:.3g}", flush=True)
