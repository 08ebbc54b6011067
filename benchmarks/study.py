"""python benchmarks/study.py [RUNS [KIND ...]] fits seeded synthetic curves, and counts what the verdicts get right.

Each curve has 400 even rows, and is of a slab of 2 mm unless it is of a block. All default models are fitted to it.
Its noise is a share of the amplitude, with a correlation of 0.9 from row to row. For the curves whose D varies, and for
blocks, half of the seeds have white noise instead. Those, and all at the lower noise, get a fifth of the runs.
ERRORS=none in the environment rules out the errors of the measurement.
"""

import collections
import functools
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter

import fracdolfinx as fd
from fracdolfinx.sorption.samples.varying import NonlinearResponse, nonlinear_sample
from fracdolfinx.sorption.solutions.nonlinear_sample import tabulated

ROWS, NOISES, CORRELATION, AMPLITUDE = 400, (0.005, 0.001), 0.9, 2.0
SLAB = fd.sorption.Slab(2e-3)
# For each true model: its parameters, and the last time.
TRUTHS = {
    "fick": ({"D": 1e-10}, 1.5e4),
    "fractional": ({"D": 4e-10, "order": 0.85}, 4e4),
    "relaxation": ({"D": 1e-10, "share": 0.4, "time": 2e4}, 6e4),
}
# D(u) for a strength from 0 to 1: up to e^6 or 100 times as much at the wet end, or up to the fourth power.
LAWS = {
    "exponential": lambda u, strength: np.exp((1 + 5 * strength) * u),
    "linear": lambda u, strength: 1 + 2 * 50**strength * u,
    "power": lambda u, strength: 0.01 + u ** (0.5 + 3.5 * strength),
}
KINDS = [*TRUTHS, *(f"{law}-{way}" for law in LAWS for way in ("up", "down")), "block"]


def noise(key, rows, correlation=CORRELATION):
    white = np.random.default_rng(key).normal(size=rows + 200)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[200:]


def synthetic(name, seed, rows=ROWS, size=NOISES[0]):
    truth, end = TRUTHS[name]
    relaxation = fd.Relaxation(truth["share"], truth["time"]) if "share" in truth else None
    times = np.linspace(0, end, rows)
    clean = fd.sorption.uptake(SLAB, fd.Phase(truth["D"], truth.get("order", 1), relaxation=relaxation), times)
    return fd.sorption.Curve(times, 10 + AMPLITUDE * (clean + size * noise([seed, KINDS.index(name)], rows)))


def without_memory(kind, seed, size):
    """A curve of 6 to 30 half times, and its sample. "Up" is adsorption, and "down" desorption."""
    strength, length, width = np.random.default_rng([seed, 100]).random(3)
    law, _, way = kind.partition("-")
    halves = np.linspace(0, 6 * 5**length, ROWS)
    if kind == "block":
        sample = fd.sorption.Block(2e-3 * 20**strength, 2e-3 * 5**width, 2e-3)
        times = halves * fd.sorption.uptake(sample, fd.Phase(1e-10), [1.0]).half_time
        clean = fd.sorption.uptake(sample, fd.Phase(1e-10), times).uptake
    else:
        sample, D = SLAB, 1e-10 * LAWS[law](np.linspace(0, 1, 1025), strength)
        response = NonlinearResponse(nonlinear_sample(SLAB, tabulated(D[None])), is_drying=way == "down")
        times = halves * response.time_of(0.5)
        clean = response.curves(times, None, False)[1][0] * (-1 if way == "down" else 1)
    errors = size * noise([seed, KINDS.index(kind)], ROWS, CORRELATION * (seed % 2))
    return fd.sorption.Curve(times, 10 + AMPLITUDE * (clean + errors)), sample


def findings(kind, size, seed):
    curve, sample = (synthetic(kind, seed, size=size), SLAB) if kind in TRUTHS else without_memory(kind, seed, size)
    with warnings.catch_warnings(action="ignore"):  # the steepest laws are rightly warned of
        fit = fd.sorption.fit(curve, sample, errors=os.environ.get("ERRORS"))
    found = {"memory is claimed": not fit.best.startswith(("fick", "varying")), "none fits": not fit.supported}
    if kind not in TRUTHS:
        return found
    found |= {"the true model is best": fit.best == kind, "it is supported": kind in fit.supported}
    for key, value in (TRUTHS[kind][0] | {"amplitude": AMPLITUDE}).items():
        item = fit.models[kind].parameters[key]
        is_inside = (item.low is None or item.low <= value) and (item.high is None or value <= item.high)
        found[f"the interval holds {key}"] = is_inside and bool(fit.supported)
        if key == "order":
            found["width"] = 1.0 if item.low is None or item.high is None else item.high - item.low
    return found


if __name__ == "__main__":
    most = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for kind in sys.argv[2:] or KINDS:
            for size in NOISES:
                runs, counts = most if kind in TRUTHS and size == NOISES[0] else most // 5, collections.Counter()
                widths = []
                for found in pool.map(functools.partial(findings, kind, size), range(runs)):
                    widths += [found.pop("width")] if "width" in found else []
                    counts.update(found)
                shares = "; ".join(f"{what} {count / runs:.1%}" for what, count in counts.items())
                shares += f"; the order's interval has a median width of {np.median(widths):.3f}" if widths else ""
                print(f"  {kind}, noise {size:.1%}, {runs} curves: {shares}", flush=True)
