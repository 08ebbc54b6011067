"""python benchmarks/laboratory.py [RUNS [KIND ...]] fits seeded synthetic curves that a laboratory has spoilt.

A kind is a list of faults, joined by "+". The last kinds have memory, and perhaps a second sample that is two or
four times as thick. Each curve has 150 even rows over 15 half times, and is of a slab of 2 mm, or
of a powder. Its noise is 0.1% or 0.5% of the amplitude: white for even seeds, and correlated by 0.9 for odd ones. All
default models are fitted. The table counts where a model with memory is best, where memory is shown, and where the best
model's interval holds D.
"""

import functools
import itertools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from study import noise

import fracdolfinx as fd
from fracdolfinx.mathematics.contour import talbot
from fracdolfinx.sorption.fitting.comparison import Settings
from fracdolfinx.sorption.fitting.fit import fit_after_earlier_steps
from fracdolfinx.sorption.fitting.models import FittedPhase, has_memory
from fracdolfinx.sorption.fitting.nuisance import Allowances

ROWS, D, SIZE, NOISES = 150, 1e-10, 2e-3, (0.001, 0.005)
# The faults by their cause. In a pair, the seed chooses among those of each cause.
CAUSES = {
    "start": ("first row", "late step"),
    "chamber": ("drift", "lag"),
    "unfinished": ("unfinished",),
    "sizes": ("sizes",),
    "layers": ("skin", "rings"),
    "powder": ("powder",),
}
UNEVEN = {"skin", "rings", "powder", "order", "share"}
KINDS = [*itertools.chain(*CAUSES.values()), *map("+".join, itertools.combinations(CAUSES, 2))]
KINDS += [f"{memory}{second}" for memory in ("order", "share") for second in ("", "+twofold", "+fourfold")]


def transform(s, size, faults, draws):
    """s times the transform of the uptake of a slab of this thickness, or of spheres of this mean diameter."""
    flux = 4 * D * s**0.15 if "order" in faults else D
    storage = s * (0.6 + 0.4 / (1 + 2e4 * s) if "share" in faults else 1)
    sizes = size * np.exp((0.2 + 0.3 * draws["powder"]) * np.linspace(-1.5, 1.5, 7)) if "powder" in faults else [size]
    found = []
    for own, speed in itertools.product(sizes, [1, 3 + 7 * draws["rings"]] if "rings" in faults else [1]):
        q = own / 2 * np.sqrt(storage / (speed * flux))
        mean = 3 * (q / np.tanh(q) - 1) / q**2 if "powder" in faults else np.tanh(q) / q
        if "skin" in faults:
            # A layer of 0.05 to 0.1 mm with a tenth of the D, in series with the core.
            depth, ratio = 5e-5 * (1 + draws["skin"]), own / (6 if "powder" in faults else 2)
            p, core = np.sqrt(10 * s / D), ratio * s * mean
            skin = 0.1 * D * p
            mean = skin * (core + skin * np.tanh(p * depth)) / (skin + core * np.tanh(p * depth)) / s / (ratio + depth)
        found.append(mean * storage / s)
    return np.mean(found, axis=0)


def uptake(times, size, faults, draws, lag=0.0):
    s, weights = talbot(np.maximum(times, 1e-3))
    return (weights * transform(s, size, faults, draws) / (s * (1 + lag * s))).sum(axis=1).real * (times > 0)


def curve(size, faults, draws, errors):
    """The curve of a sample of this true size. That of an unfinished log is its third step."""
    trial = np.geomspace(10, 1e7, 400)
    half, eighty = np.interp([0.5, 0.8], uptake(trial, size, faults, draws), trial)
    end = eighty * (0.8 + draws["unfinished"]) if "unfinished" in faults else 15 * half
    times, found = np.linspace(0, end, ROWS), None
    delay = times[1] * (1 + 3 * draws["late step"]) * ("late step" in faults)
    lag = half * (0.05 + 0.25 * draws["lag"]) * ("lag" in faults)
    for step in range(3 if "unfinished" in faults else 1):
        masses = sum(uptake(times + k * end - delay, size, faults, draws, lag) for k in range(step + 1))
        scale = np.ptp(uptake(times, size, faults, draws)) * np.sign(draws["sign"] - 0.5)
        masses += scale * (0.01 + 0.02 * draws["drift"]) * ("drift" in faults) * (step + times / end)
        masses[0] += scale * (0.02 + 0.03 * draws["first row"]) * ("first row" in faults)
        found = fd.sorption.Curve(times + step * end, 10 + 2 * (masses + errors(step)), previous=found)
    return found


def findings(kind, level, seed):
    random = np.random.default_rng([seed, KINDS.index(kind) if kind in KINDS else 99])
    faults = {str(random.choice(CAUSES.get(word, [word]))) for word in kind.split("+")}
    draws = {name: random.random() for name in [*KINDS, "sign"]}
    sizes = [SIZE, SIZE * (4 if "fourfold" in faults else 2)][: 1 + bool(faults & {"sizes", "twofold", "fourfold"})]
    true = np.array(sizes)
    true[random.integers(len(sizes))] *= 1 + ("sizes" in faults) * random.choice([-1, 1]) * (
        0.02 + 0.02 * draws["sizes"]
    )
    curves = [
        curve(size, faults, draws, lambda step, k=k: level * noise([seed, k, step], ROWS, 0.9 * (seed % 2)))
        for k, size in enumerate(true)
    ]
    samples = list(map(fd.sorption.Sphere if "powder" in faults else fd.sorption.Slab, sizes))
    settings = Settings(None, False, FittedPhase(), None, Allowances(0.05, 0.03), is_brief=True)
    fit = fit_after_earlier_steps(curves, samples, settings, (), lambda *_: None)[0]
    item = fit.models[fit.best].parameters["D"]
    holds = np.nan if faults & UNEVEN else bool(fit.supported) and (item.low or 0) <= D <= (item.high or np.inf)
    return bool(fit.supported) and has_memory(fit.best), fit.memory == "shown", holds


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for kind, level in itertools.product(sys.argv[2:] or KINDS, NOISES):
            best, shown, holds = np.mean(list(pool.map(functools.partial(findings, kind, level), range(runs))), axis=0)
            interval = "" if np.isnan(holds) else f", the interval holds D {holds:.1%}"
            print(f"  {kind}, noise {level:.1%}: memory is best {best:.1%}, shown {shown:.1%}{interval}", flush=True)
