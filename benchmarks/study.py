"""python benchmarks/study.py [RUNS] fits seeded synthetic curves, and counts how often the intervals and verdicts hold.

Each curve is a slab of 2 mm in 400 even rows, to about 97% of its step. Its noise is 0.5% of the amplitude, with a
correlation of 0.9 from row to row. All six models are fitted to each.
"""

import collections
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.signal import lfilter

import fracdolfinx as fd

ROWS, NOISE, CORRELATION, AMPLITUDE = 400, 0.005, 0.9, 2.0
SLAB = fd.sorption.Slab(2e-3)
# For each true model: its parameters, and the last time.
TRUTHS = {
    "fick": ({"D": 1e-10}, 1.5e4),
    "fractional": ({"D": 4e-10, "order": 0.85}, 4e4),
    "relaxation": ({"D": 1e-10, "share": 0.4, "time": 2e4}, 6e4),
}


def synthetic(name, seed, rows=ROWS):
    truth, end = TRUTHS[name]
    relaxation = fd.Relaxation(truth["share"], truth["time"]) if "share" in truth else None
    times = np.linspace(0, end, rows)
    clean = fd.sorption.uptake(SLAB, fd.Phase(truth["D"], truth.get("order", 1), relaxation=relaxation), times)
    white = np.random.default_rng([seed, list(TRUTHS).index(name)]).normal(size=rows + 200)
    noise = lfilter([np.sqrt(1 - CORRELATION**2)], [1, -CORRELATION], white)[200:]
    return fd.sorption.Curve(times, 10 + AMPLITUDE * (clean + NOISE * noise))


def findings(name, seed):
    fit = fd.sorption.fit(synthetic(name, seed), SLAB)
    found = {
        "memory is claimed": not fit.best.startswith("fick"),
        "the true model is best": fit.best == name,
        "the true model is among those supported": name in fit.supported,
        "none fits": not fit.supported,
    }
    for key, value in (TRUTHS[name][0] | {"amplitude": AMPLITUDE}).items():
        item = fit.models[name].parameters[key]
        is_inside = (item.low is None or item.low <= value) and (item.high is None or value <= item.high)
        found[f"the interval holds {key}"] = is_inside and bool(fit.supported)
    return found


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, (truth, _) in TRUTHS.items():
            counts = collections.Counter()
            for found in pool.map(findings, [name] * runs, range(runs)):
                counts.update(found)
            print(f"  {name} {truth}, {runs} curves")
            print(*(f"    {count / runs:6.1%}  {what}" for what, count in counts.items()), sep="\n", flush=True)
