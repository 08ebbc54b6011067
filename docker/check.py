"""Runs the demo and the commands inside the image, and compares their numbers with values from elsewhere."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

TIME_OUT = 600  # seconds for each command
THICKNESS, DIFFUSIVITY = 2e-3, 1e-10
WALL = 1530 * np.exp(-12.8183993 + 10.8951601 * 0.1 - 4300 / 293.15)  # at a moisture content of 0.1
LUMEN = WALL / 2.16e-3


def run(command: str) -> str:
    done = subprocess.run(command.split(), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, timeout=TIME_OUT)
    if done.returncode:
        sys.exit(f"WRONG: {command} ended with code {done.returncode}")
    return done.stdout.decode()


def agrees(name: str, found: object, expected: object, rtol: float) -> bool:
    error = np.abs(np.array(found, dtype=float) / np.array(expected) - 1).max()
    print(f"{'right' if error <= rtol else 'WRONG'}: {name} is off by {error:.1e}; {rtol:g} is allowed", flush=True)
    return bool(error <= rtol)


def crank(times: np.ndarray) -> np.ndarray:
    """The series for the uptake of a slab."""
    rates = (np.pi * np.arange(1, 2000, 2)) ** 2
    return 1 - np.exp(-np.outer(times * DIFFUSIVITY / THICKNESS**2, rates)) @ (8 / rates)


def circle() -> list[bool]:
    run("mpirun -n 2 python3 /opt/fracdolfinx/demos/circle_cell.py")
    result = json.loads(Path("output/circle/result.json").read_text())
    return [
        agrees("the circle's tensor", np.diag(result["classical"]), 1.514803, 5e-4),
        agrees("its value at t = 1e7", np.diag(result["equivalent"][-1]), 4.599562, 5e-4),
    ]


def wood() -> list[bool]:
    """Layers of wall and lumen, which conduct in series along x and in parallel along y."""
    Image.fromarray(np.tile(np.repeat(np.uint8([0, 255, 0]), [5, 30, 5]), (40, 1))).save("layers.png")
    result = json.loads(run("fracdolfinx wood layers.png --pixel-size 1e-6 --moisture 0.1 --json"))
    means = [1 / (0.25 / WALL + 0.75 / LUMEN), 0.25 * WALL + 0.75 * LUMEN]
    return [agrees("layered wood", np.diag(result["classical"]), means, 3e-3)]


def uptake() -> list[bool]:
    text = run(f"fracdolfinx uptake --slab {THICKNESS} --material D={DIFFUSIVITY} --times 60,1h,4h --json")
    return [agrees("a slab's uptake", json.loads(text)["uptake"], crank(np.array([60, 3600, 14400])), 1e-6)]


def fit() -> list[bool]:
    times = np.linspace(0, 2e4, 200)
    masses = 800 + 40 * crank(times) + np.random.default_rng(0).normal(0, 0.02, len(times))
    np.savetxt("run.csv", np.c_[times, masses], delimiter=",", header="Time (s),Mass (mg)", comments="")
    (found,) = json.loads(run(f"fracdolfinx fit run.csv --slab {THICKNESS} --json"))["fits"]
    return [agrees("the fitted D", found["models"][found["best"]]["parameters"]["D"]["value"], DIFFUSIVITY, 3e-3)]


if os.getuid() == 0:
    sys.exit("WRONG: the image runs as root")
sys.exit(not all([*circle(), *wood(), *uptake(), *fit()]))
