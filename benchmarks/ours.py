"""Our side of the benchmarks. A small run first fills the form cache, as any earlier use would have."""

import contextlib
import io
import itertools
import math
import tempfile

from mpi4py import MPI

import dolfinx
import numpy as np
from job import WALL, serve, spruce, timed
from PIL import Image
from study import SLAB, synthetic

import fracdolfinx as fd
from fracdolfinx.cli.main import main

TIMES = np.logspace(-3, 7, 41)
CIRCLE = {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0)}


def wood(order=1.0):
    return {0: fd.Phase(WALL, order), 1: fd.Phase(1.0)}


def space(mesh):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


def picture(side, order=1.0, curve=False, meshing="pixels", rtol=1e-6, repeats=1):
    """From the array of labels to the tensor, or to its curves, with `order` in the wall and on the unit square."""

    def solve(labels):
        cell = fd.cells.from_labels(labels, pixel_size=1 / len(labels), meshing=meshing)
        return fd.homogenise(cell, wood(order), TIMES if curve else None, rtol=rtol)

    labels = spruce(side)
    solve(labels[:40, :40])
    MPI.COMM_WORLD.barrier()
    result, seconds = timed(lambda: solve(labels), repeats)
    curves = [result.equivalent, result.apparent]
    return {"seconds": seconds, "diagonal": np.diag(result.classical), "curves": curves, "unknowns": result.unknowns}


def bounds(side):
    """Lower and upper bounds on the exact diagonal of the pixel geometry: the dual and the primal solution."""
    cell = fd.cells.from_labels(spruce(side), mesh_size=0.5, corners="join")
    dual = fd.homogenise(cell, {0: fd.Phase(1 / WALL), 1: fd.Phase(1.0)})
    return {"lower": 1 / np.diag(dual.classical)[::-1], "upper": np.diag(fd.homogenise(cell, wood()).classical)}


def circle():
    """The whole curve, and the paper's scheme to t = 100 for the same two loads."""
    cell = fd.cells.circle()
    result, seconds = timed(lambda: fd.homogenise(cell, CIRCLE, TIMES), repeats=4)

    def stepped(axis):
        options = {"initial": lambda x: x[axis], "periodic": fd.QuasiPeriodic(np.eye(2)[axis])}
        problem = fd.TransientProblem(space(cell.mesh), cell.cell_tags, CIRCLE, **options)
        problem.solve(fd.WSGL(step=0.01, end=100, history="full"))
        return problem.mean_flux()[axis]

    values, slow = timed(lambda: [stepped(0), stepped(1)])
    return {"seconds": seconds, "stepped": slow, "values": [result.equivalent[20, 0, 0], values[0]]}


def relaxation(error):
    """A sine wave that relaxes as E(-t^0.5) on 961 unknowns, in the fewest steps that reach `error`."""

    def solve(steps):
        V = space(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 32, 32))
        phases = {1: fd.Phase(1 / (8 * (32 * math.sin(math.pi / 64)) ** 2), 0.5)}
        problem = fd.TransientProblem(V, None, phases, initial=lambda x: np.sin(np.pi * x[:2]).prod(0), boundary=0.0)
        u = problem.solve(fd.WSGL(step=1 / steps, end=1, corrections=3))
        return abs(u.x.array.max() - math.e * math.erfc(1))

    # Doubling the steps must reach it too, or the error has only changed its sign.
    steps = next(n for n in itertools.count(8, 4) if max(solve(n), solve(2 * n)) <= error)
    reached, seconds = timed(lambda: solve(steps), repeats=5)
    return {"seconds": seconds, "error": reached, "steps": steps}


def _stepping(labels, order, count):
    cell = fd.cells.from_labels(labels, pixel_size=1 / len(labels))
    ends = {lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-9: lambda x, t: x[0]}
    problem = fd.TransientProblem(space(cell.mesh), cell.cell_tags, wood(order), boundary=ends)
    return problem.steps(fd.WSGL(step=1e-3, end=count * 1e-3))


def _advance(steps, count):
    return timed(lambda: sum(1 for _ in itertools.islice(steps, count)))[1]


def step():
    """One step after 10,000, with memory in the wall and without, timed in alternate runs of 64."""
    runs = [_stepping(spruce(256), order, 11_000) for order in (0.5, 1)]
    for steps, count in zip(runs, (10_000, 16)):
        _advance(steps, count)
    seconds = np.median([[_advance(steps, 64) / 64 for steps in runs] for _ in range(7)], axis=0)
    return {"seconds": seconds[0], "plain": seconds[1]}


def long_run(count):
    labels = np.pad(np.ones((24, 24)), 4)
    _advance(_stepping(labels, 0.5, 2), 2)
    return {"seconds": _advance(_stepping(labels, 0.5, count), count)}


def wood_command(*more):
    """The wood command on the 1000 x 1000 spruce crop, in this process."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        Image.fromarray(255 * spruce(1000)).save(f"{folder}/spruce.png")
        words = ["wood", f"{folder}/spruce.png", "--pixel-size", "0.55e-6", "--quiet", *more]
        main([*words, "--crop", "0:80,0:80"])
        return timed(lambda: main(words))[1]


def sweep():
    """Seconds of a plain run and of one with 20 moistures and the kernel: the command, and on a given mesh."""
    cell = fd.cells.from_labels(spruce(1000), pixel_size=0.55e-6, meshing="contours")

    def swept():
        fd.wood.homogenise_wood(cell, moisture=0.12, sweep=np.linspace(0.05, 0.2, 20)).sampled_kernel()

    return {
        "command": [wood_command("--sweep", "0.05:0.2:20"), wood_command()],
        "solves": [timed(swept, 2)[1], timed(lambda: fd.wood.homogenise_wood(cell, moisture=0.12), 2)[1]],
    }


def year(rows):
    """A board of synthetic earlywood under hourly humidities."""
    result = fd.wood.homogenise_wood(fd.wood.synthetic_cell("earlywood"), humidity=0.6, wall_order=0.9)
    hours = np.arange(rows)
    history = 3600 * hours, 0.6 + 0.06 * np.sin(hours / 1394) + 0.04 * np.sin(hours / 3.82)
    return {"seconds": timed(lambda: fd.sorption.uptake(fd.sorption.Slab(0.01), result, history=history))[1]}


def fit(rows):
    """All six models on a synthetic curve, from its file."""
    curve = synthetic("relaxation", 0, rows)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/run.txt", np.c_[curve.times, curve.masses], header="time_s mass")
        return {"seconds": timed(lambda: fd.sorption.fit(fd.sorption.read_curves(f"{folder}/run.txt"), SLAB))[1]}


if __name__ == "__main__":
    serve(globals(), MPI.COMM_WORLD.rank)
