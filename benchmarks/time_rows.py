"""The rows of the benchmarks for forms, time steps, samples and fits."""

import functools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from job import timed
from measuring import bodies, forms, inverse, large_cells, long_history, ours, peer, ratio, samples, script


def pycaputo():
    """Order 0.5 to t = 1 on 961 unknowns, as a form, against pycaputo's trapezoidal method at equal error."""
    for sparse in (False, True):
        theirs = peer("pycaputo", steps=32, sparse=sparse)
        mine = ours("relaxation", error=float(f"{theirs['error']:.3g}"))
        ratio(
            f"{'our sparse solve in its place' if sparse else 'dense Jacobian'} / ours",
            theirs["seconds"],
            mine["seconds"],
        )
        print(f"  errors: pycaputo {theirs['error']:.1e} in 32 steps, ours {mine['error']:.1e} in {mine['steps']}")


def step():
    """One WSGL step at 65,000 unknowns after 10,000 steps, against one of order 1."""
    found = ours("step")
    ratio("memory / none", found["seconds"], found["plain"])


def history():
    """100,000 WSGL steps against 10,000, on 1,000 unknowns."""
    long, short = (ours("long_run", count=count) for count in (100_000, 10_000))
    ratio("time", long["seconds"], short["seconds"])
    ratio("memory", long["gigabytes"], short["gigabytes"], "GB")


def _report(name, run):
    print(f"    {name}: {run['seconds']:.3g} s, error {run['error']:.1e}, {run['work']}", flush=True)


def _against_the_loop(case, errors):
    forms("prepare", case=case)
    for error in errors:
        runs = {"loop": forms("bdf2", case=case, error=error), "ours": forms("form", case=case, error=error)}
        ratio(f"at {error:g}, loop / ours", *(run["seconds"] for run in runs.values()))
        ratio("  memory", *(run["gigabytes"] for run in runs.values()), "GB")
        for name, run in runs.items():
            _report(name, run)


def form():
    """A jump at the boundary on 66,000 unknowns, against a loop of BDF2 convolution quadrature at equal errors."""
    found = forms("both")
    ratio("FormProblem / TransientProblem", found["form"], found["transient"])
    _against_the_loop("jump", (1e-3, 1e-5))


def fronts():
    """On that mesh: a nonlinear front against that loop, and ten periods of a boundary value."""
    _against_the_loop("front", (1e-3, 6e-5))
    forms("prepare", case="periodic")
    for error in (1e-3, 1e-5):
        _report("periodic", forms("form", case="periodic", error=error))


def _two_at_once(run):
    """The slower of two separate processes. Neither waits for the other, so they show what a second core is worth."""
    with ThreadPoolExecutor(2) as pool:
        started = [pool.submit(run) for _ in range(2)]
    return max((item.result() for item in started), key=lambda found: found["seconds"])


def _on_two_ranks(work, **cell):
    run = functools.partial(large_cells, "run", work=work, **cell)
    # The three take turns, and the best of each counts, since the machine's speed drifts.
    turns = [(run(ranks=1), run(ranks=2), _two_at_once(run)) for _ in range(3)]
    one, two, separate = (min(side, key=lambda found: found["seconds"]) for side in zip(*turns))
    ratio(f"{work}, 1 rank / 2 ranks", one["seconds"], two["seconds"])
    ratio("  the machine's own gain, two serial runs in turn / at once", 2 * one["seconds"], separate["seconds"])
    ratio("  memory above the imports, a rank of 2 / 1 rank", two["above"], one["above"], "GB")
    print(f"    the values differ by {abs(two['value'] / one['value'] - 1):.0e}", flush=True)
    return one["seconds"]


def transients():
    """The paper's circle with 290,000 nodes: on one rank against two, and against 73,000 nodes."""
    for mesh_size in (0.002, 0.004):
        large_cells("prepare", mesh_size=mesh_size)
    for work in ("WSGL", "Adaptive", "front", "Laplace", "curves"):
        seconds = _on_two_ranks(work, mesh_size=0.002)
        ratio("  290,000 / 73,000 nodes", seconds, large_cells("run", work=work, mesh_size=0.004)["seconds"])


def cube():
    """Adaptive for a ball in a cube of 250,000 nodes, on one rank against two."""
    _on_two_ranks("Adaptive", side=62)


def outputs():
    """The jump and the front with 200 outputs against none."""
    for case in ("jump", "front"):
        found = forms("outputs", case=case)
        ratio(f"{case}, with / without", found["many"], found["plain"])


def tracking():
    """A 3D body of 32,000 unknowns: with its stress tracked, and with its history at points, against neither."""
    plain, tracked, shifted = bodies("stepped"), bodies("stepped", tracks=True), bodies("stepped", shift=1.0)
    ratio("tracked / plain", tracked["seconds"], plain["seconds"])
    ratio("at points / assembled", shifted["seconds"], plain["seconds"])
    ratio("  memory above the imports", shifted["above"], plain["above"], "GB")
    print(*(f"    {run['work']}" for run in (plain, tracked, shifted)), sep="\n")
    print(f"  forms compiled after the first of ten orders: {bodies('sweep')['later']}")


def laplace():
    """The jump of the row `form` without steps: against its loop and a complex contour; and 100 frequencies."""
    forms("prepare", case="jump")
    for error, rounds in ((1e-3, 2), (1e-5, 1)):
        # The short runs take turns, and the best of each counts, since the machine's speed drifts.
        runs = {"contour": forms("contour", error=error)}
        turns = [[forms("transform", error=error), forms("bdf2", case="jump", error=error)] for _ in range(rounds)]
        runs["transform"], runs["loop"] = (min(side, key=lambda run: run["seconds"]) for side in zip(*turns))
        for name in ("loop", "contour"):
            ratio(f"at {error:g}, {name} / ours", runs[name]["seconds"], runs["transform"]["seconds"])
        print(*(f"    {name}: error {run['error']:.1e}, {run['work']}" for name, run in runs.items()), sep="\n")
    found = forms("frequencies")
    ratio("100 frequencies / a steady solve", found["response"], found["steady"])


def loop():
    """A step of the caller's own loop on 66,000 unknowns: with FormHistory, against the same without memory."""
    plain = inverse("loop", memory="none")
    for memory in ("storage", "flux"):
        found = inverse("loop", memory=memory)
        ratio(f"memory in the {memory} / none", found["seconds"], plain["seconds"])
        print(f"  ten more steps add {found['growth']:.3f} GB to {found['gigabytes']:.2f} GB")


def gradient():
    """The gradient by 131,000 values of D and an order, from 16 sensors at 12 times: against the run itself."""
    found = inverse("gradient")
    ratio("gradient / observe", found["gradient"], found["forward"])
    print(f"  its largest error is {found['error']:.0e} of its largest entry")


def membrane():
    """A damped membrane ten wavelengths wide, of 100,000 unknowns: against SciPy's complex sparse solve."""
    found = forms("membrane")
    ratio("one frequency / SciPy", found["one"], found["scipy"])
    ratio("200 frequencies / 200 times SciPy", found["many"], 200 * found["scipy"])
    print(f"  they differ by {found['error']:.0e}; {found['work']}")


def creep():
    """A creeping 3D body of 310,000 unknowns at 50 times: against an elastic solve, a tenth of it, and two ranks."""
    large, small = bodies("creep", side=46), bodies("creep", side=21)
    ratio("creep / elastic", large["seconds"], bodies("elastic", side=46)["seconds"])
    ratio("310,000 / 32,000 unknowns", large["seconds"], small["seconds"])
    ratio("1 rank / 2 ranks", large["seconds"], bodies("creep", 2, side=46)["seconds"])
    print(f"  {large['gigabytes']:.2f} GB, {large['work']}")


def checkpoints():
    """A history of over 2 GB on two ranks: each rank's peak memory with a checkpoint, against that without."""
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/run.npz"
        plain = long_history(steps=40)
        for name, steps in (("saving", 40), ("resuming", 41)):
            found = long_history(steps=steps, path=path)
            for rank, pair in enumerate(zip(found["peaks"], plain["peaks"])):
                ratio(f"{name}, rank {rank}", *pair, "GB")
        print(f"  the file has {os.path.getsize(path) / 1e9:.2f} GB")


def imports():
    """What importing FormProblem and its operators adds to importing DOLFINx."""
    theirs = "import mpi4py.MPI, dolfinx.fem.petsc"
    scripts = theirs, f"{theirs}; from fracdolfinx import Adaptive, Caputo, FormProblem", f"{theirs}, fracdolfinx"
    runs = [functools.partial(subprocess.run, [sys.executable, "-c", script], check=True) for script in scripts]
    plain, used, bare = np.min([[timed(run)[1] for run in runs] for _ in range(10)], axis=0)
    ratio("with the package / without", bare, plain)
    ratio("with FormProblem loaded / without", used, plain)


def year():
    """A board's uptake under hourly humidities: ten years against one."""
    ratio("ten years / one", samples("year", rows=87_600)["seconds"], samples("year", rows=8760)["seconds"])


def weather():
    """The nonlinear solver for samples: a step, and a board under hourly weather."""
    found = samples("weather")
    print(f"  a step: {1e3 * found['step']:.1f} ms for wood, {1e3 * found['varying']:.1f} ms for Varying")
    ratio("ten years / one", found["decade"], found["year"])


def daily():
    """A stepped slab under daily values: two years against half a year, and its error against the closed form."""
    long, short = (samples("daily", rows=rows) for rows in (730, 182))
    ratio("730 rows / 182", long["seconds"], short["seconds"])
    print(f"  error over the range: {long['error']:.1e}")


def fit():
    """Reading and fitting all default models: 100,000 rows against 10,000."""
    ratio("100,000 rows / 10,000", samples("fit", rows=100_000)["seconds"], samples("fit", rows=10_000)["seconds"])


def study():
    """How often the intervals and the verdicts of fits hold."""
    script("study.py")


def laboratory():
    """The same, for curves that a laboratory has spoilt."""
    script("laboratory.py")
