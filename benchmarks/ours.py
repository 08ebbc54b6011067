"""Our side of the benchmarks. A small run first fills the form cache, as any earlier use would have."""

import itertools
import math
import warnings

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from job import FREQUENCIES, WALL, electrode, peak, serve, spruce, timed

import fracdolfinx as fd

TIMES = np.logspace(-3, 7, 41)
CIRCLE = {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0)}


def wood(order=1.0):
    return {0: fd.Phase(WALL, order), 1: fd.Phase(1.0)}


def space(mesh):
    return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))


# The earliest times are timed too, although the pixels do not resolve them.
warnings.filterwarnings("ignore", ".*thinner than the elements")


def bracket(result):
    if result.bounds is None:
        return {}
    return {
        "lower": np.diag(result.bounds[0]),
        "estimate": np.diag(result.estimate),
        "upper": np.diag(result.bounds[1]),
    }


def picture(side, order=1.0, curve=False, meshing="pixels", rtol=1e-6, repeats=1, bounds=False, **more):
    """From the array of labels to the tensor, or to its curves, with `order` in the wall and on the unit square."""

    def solve(labels):
        cell = fd.cells.from_labels(labels, pixel_size=1 / len(labels), meshing=meshing, defer_mesh=True)
        return fd.homogenise(cell, wood(order), TIMES if curve else None, rtol=rtol, bounds=bounds, **more)

    labels = spruce(side)
    solve(labels[:40, :40])
    MPI.COMM_WORLD.barrier()
    result, seconds = timed(lambda: solve(labels), repeats)
    curves = [result.equivalent, result.apparent]
    return {
        "seconds": seconds,
        "diagonal": np.diag(result.classical),
        "curves": curves,
        "unknowns": result.unknowns,
    } | bracket(result)


def volume(side, bounds=False, repeats=1, **more):
    """From the electrode's pores to their tensor."""

    def solve(labels):
        return fd.homogenise(
            fd.cells.from_labels(labels, defer_mesh=True), {0: fd.Phase(0), 1: fd.Phase(1)}, bounds=bounds, **more
        )

    solve(np.indices((30, 30, 30))[0] // 15)
    imports, labels = peak(), electrode(side)
    MPI.COMM_WORLD.barrier()
    result, seconds = timed(lambda: solve(labels), repeats)
    above = MPI.COMM_WORLD.allreduce(peak() - imports, MPI.MAX)
    return {"seconds": seconds, "diagonal": np.diag(result.classical), "above": above} | bracket(result)


def assembled(side, pc_type):
    """A synthetic volume of blocks, of which half have a D that is a field on the mesh."""
    labels = np.kron(np.random.default_rng(0).integers(0, 2, (side // 4,) * 3), np.ones((4, 4, 4), int))

    def solve(part):
        cell = fd.cells.from_labels(part)
        D = dolfinx.fem.Function(dolfinx.fem.functionspace(cell.mesh, ("DG", 0)))
        D.interpolate(lambda x: 2 + np.sin(x[0]))
        phases = {0: fd.Phase(D), 1: fd.Phase(0.05)}
        return timed(lambda: fd.homogenise(cell, phases, petsc_options=pc_type and {"pc_type": pc_type}))[1]

    solve(labels[:8, :8, :8])
    return {"seconds": solve(labels)}


def fibres(side, along):
    """Straight fibres of radius 5 in random directions, which may conduct `along` times better lengthwise."""
    random, directions = np.random.default_rng(0), np.zeros((side,) * 3 + (3,), np.float32)
    z, y, x = np.ogrid[:side, :side, :side]
    for start, way in zip(side * random.random((80, 3)), random.normal(size=(80, 3))):
        way, offsets = way / np.linalg.norm(way), (x - start[0], start[1] - y, z - start[2])
        lengthwise = sum(offset * part for offset, part in zip(offsets, way))
        directions[sum(offset**2 for offset in offsets) - lengthwise**2 < 25] = way

    def solve(part):
        phases = {0: fd.Phase(0.1), 1: fd.Phase(fd.cells.oriented(part, along, 1.0) if along else 1.0)}
        cell = fd.cells.from_labels(part.any(axis=-1).astype(np.uint8), defer_mesh=True)
        return fd.homogenise(cell, phases, bounds=False)

    with warnings.catch_warnings(action="ignore"):
        solve(directions[:48, :48, :48])
        result, seconds = timed(lambda: solve(directions), repeats=2)
    return {"seconds": seconds, "diagonal": np.diag(result.classical)}


SLOW = {0: fd.Phase(1e-4, capacity=10.0), 1: fd.Phase(1.0)}


def slow_phase(dim, side, curves):
    """From the labels to the storage kernel, or to the curves over ten decades."""

    def solve(count):
        labels = spruce(count) if dim == 2 else electrode(count)
        cell = fd.cells.from_labels(labels, pixel_size=1.0, defer_mesh=True)
        result = fd.homogenise(cell, SLOW, np.logspace(-1, 9, 41) if curves else None, bounds=False)
        return curves or result.storage_kernel

    with warnings.catch_warnings(action="ignore"):
        solve(200 if dim == 2 else 32)
        imports = peak()
        return {"seconds": timed(lambda: solve(side))[1], "above": peak() - imports}


def row_of_grains(count):
    """From the labels of slow grains to the uptake of a row of such cells: homogenised, and with every pixel meshed."""
    grain, times = 1 * (np.hypot(*(np.indices((64, 64)) - 31.5)) > 24), np.logspace(3, 9, 25)

    def homogenised(count):
        result = fd.homogenise(fd.cells.from_labels(grain, pixel_size=1.0, defer_mesh=True), SLOW, bounds=False)
        return fd.sorption.uptake(fd.sorption.Slab(64.0 * count), result, times).uptake

    def direct(count):
        row, ends = fd.cells.from_labels(np.tile(grain, (1, count)), pixel_size=1.0), [0, 64 * count]
        problem = fd.TransientProblem(space(row.mesh), row.cell_tags, SLOW, boundary={lambda x: np.isin(x[0], ends): 1})
        masses = np.array([problem.mass() for _ in problem.steps(fd.Laplace(times, rtol=1e-4))])
        return masses / masses[-1]

    with warnings.catch_warnings(action="ignore"):
        homogenised(8), direct(8)
        (model, seconds), (exact, direct_seconds) = timed(lambda: homogenised(count)), timed(lambda: direct(count))
    return {"seconds": seconds, "direct": direct_seconds, "error": np.abs(model - exact).max()}


def impedance(side):
    """The electrode's pores at 25 frequencies with the far face closed, and their steady tensor."""
    phases = {0: fd.Phase(0), 1: fd.Phase(1.0)}

    def both(count):
        cell = fd.cells.from_labels(electrode(count), pixel_size=1 / count, defer_mesh=True)
        steady = timed(lambda: fd.homogenise(cell, phases), repeats=3)[1]
        seconds = timed(lambda: fd.impedance(cell, phases, FREQUENCIES, "z", "closed"), repeats=2)[1]
        return {"seconds": seconds, "steady": steady}

    with warnings.catch_warnings(action="ignore"):
        both(32)
        return both(side)


def scan(side, holes):
    """The electrode with memory in its solid, whose binder may be a hole: its response, and 33 times of its curves."""
    phases = {0: fd.Phase(0.1, order=0.5), 1: fd.Phase(1.0)} | ({2: fd.Phase(0)} if holes else {})

    def cell_of(count):
        return fd.cells.from_labels(electrode(count, binder=2 * holes), pixel_size=1 / count, defer_mesh=True)

    cell, plain = cell_of(side), {tag: fd.Phase(phase.diffusivity) for tag, phase in phases.items()}
    with warnings.catch_warnings(action="ignore"):
        fd.homogenise(cell_of(32), phases, [1.0], bounds=False)
        classical = timed(lambda: fd.homogenise(cell, plain, bounds=False), repeats=2)[1]
        result, curves = timed(lambda: fd.homogenise(cell, phases, np.logspace(-3, 5, 33), bounds=False))
    return {
        "classical": classical,
        "curves": curves,
        "response": timed(result.response)[1],
        "apparent": result.apparent,
        "kernel": result.kernel(1j).real,
    }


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
    """A sine wave that relaxes as E(-t^0.5) on 961 unknowns, as a form, at the loosest rtol that reaches `error`."""
    V = space(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 32, 32))
    edges = dolfinx.fem.locate_dofs_geometrical(V, lambda x: np.abs(x[:2] - 0.5).max(axis=0) > 0.5 - 1e-9)
    D = 1 / (8 * (32 * math.sin(math.pi / 64)) ** 2)

    def solve(rtol):
        u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
        u.interpolate(lambda x: np.sin(np.pi * x[:2]).prod(0))
        F = fd.forms.lumped_mass(fd.Caputo(u, 0.5), v) + fd.forms.flux(u, v, D)
        problem = fd.FormProblem(F, u, [dolfinx.fem.dirichletbc(0.0, edges, V)])
        problem.solve(fd.Adaptive(end=1.0, rtol=rtol))
        return abs(u.x.array.max() - math.e * math.erfc(1)), problem.statistics.steps

    # A tighter tolerance must reach it too, or the error has only changed its sign.
    rtol = next(r for r in np.geomspace(0.1, 1e-7, 25) if max(solve(r)[0], solve(r / 2)[0]) <= error)
    (reached, steps), seconds = timed(lambda: solve(rtol), repeats=5)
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


if __name__ == "__main__":
    serve(globals(), MPI.COMM_WORLD.rank)
