"""Whether a picture is large enough to stand for its material, from the tensors of its parts.

The picture is cut into 2, 4 and 8 parts along each axis, and each part gets its own estimate, with mirrored edges.
The variance of a tensor falls as one over the volume, so the scatter among the quarters gives the standard error of the
whole. Parts that are not far larger than the features scatter too little for that law, by a factor that the
picture's autocorrelation gives. The means of the parts drift with their size, about as one over their side.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import scipy

from .._partition import span
from ..backend.linalg import Scope
from ..backend.parallel import one_blas_thread, shared_errors, total
from ..errors import warn
from ..pictures.slabs import PictureSlab, Slabs, Window
from ..voxels.solver import VoxelSolver
from .grid_problem import GridProblem

_CUTS = (2, 4, 8)
_THINNEST = 4  # pixels across a part
_FINEST_SOLVED = 8  # of the smallest parts, which only show the trend
_RTOL = 1e-3
_TARGET = 0.01
_MOST_CORRECTION = 2.5  # of the variance, beyond which the parts are too small to tell
_FEWEST_PARTS, _LEAST_SIDE = 8, 6  # that give a standard error; pixels along one of them
_GRADED = 1e-3  # the chance that a uniform picture shows such differences between its layers
_MOST_SAMPLED = 1e6  # pixels, for the autocorrelation


@dataclass(frozen=True, eq=False)
class Representative:
    """How well a picture stands for its material, for the diagonal of `estimate`.

    Attributes:
        standard_error: The scatter that pictures of this size would show, (d,), in the unit of the tensor.
        trend: The mean of the largest sub-volumes over the whole picture's value, less 1, (d,). A far larger picture
            may differ from this one by about as much, the other way.
        size_needed: The sides of a picture whose standard error would be 1% along every axis, (d,).
        sizes: The sides of the sub-volumes of each size, from the largest, (sizes, d).
        values: For each size, the diagonals of its sub-volumes, (count, d).
        doubts: Why these figures cannot be trusted: the picture is too small or too graded. Usually there are none.
    """

    standard_error: np.ndarray
    trend: np.ndarray
    size_needed: np.ndarray
    sizes: np.ndarray
    values: list[np.ndarray]
    doubts: list[str]


def study(problem: GridProblem, whole: np.ndarray, report: Callable[[float], None]) -> Representative | None:
    """For a problem whose estimate has the diagonal `whole`. Collective: the ranks share out the sub-volumes."""
    grid, D = problem.as_given.grid(), problem.as_given.diffusivities(problem.as_given.present)
    layouts = list(dict.fromkeys(tuple(int(np.clip(n // _THINNEST, 1, cuts)) for n in grid.shape) for cuts in _CUTS))
    if math.prod(layouts[0]) == 1:
        warn("The picture is too small to be cut into sub-volumes, so it has no standard error.")
        return None
    windows = [_windows(grid.shape, layout) for layout in layouts]
    shuffled = (np.random.default_rng(0).permutation(np.array(part, object)) for part in windows[2:])
    windows[2:] = [part[:_FINEST_SOLVED].tolist() for part in shuffled]
    work = np.cumsum([0] + [len(part) / math.prod(layout) for part, layout in zip(windows, layouts)])

    def report_size(number: int, done: float) -> None:
        report((work[number] + done * (work[number + 1] - work[number])) / work[-1])

    values = [_diagonals(problem, grid, part, functools.partial(report_size, k)) for k, part in enumerate(windows)]
    layout, quarters = layouts[:2][-1], values[:2][-1]
    correction = _correction(grid, D, layout)
    is_open = (whole > 0) & (quarters.mean(axis=0) > 0)
    scatter = quarters.std(axis=0, ddof=1) / np.where(is_open, quarters.mean(axis=0), np.inf)
    relative = scatter * math.sqrt(correction / len(quarters))
    is_coarse = np.max(np.divide(grid.shape, layout)) < _LEAST_SIDE
    doubts = _doubts(quarters, layout, math.inf if is_coarse else correction, is_open)
    for doubt in doubts:
        warn(f"{doubt} Its standard error cannot be trusted.")
    return Representative(
        standard_error=relative * whole,
        trend=np.where(is_open, values[0].mean(axis=0) / np.where(is_open, whole, 1) - 1, 0),
        size_needed=problem.size * (relative.max() / _TARGET) ** (2 / len(grid.shape)),
        sizes=problem.size / np.array(layouts)[:, ::-1],
        values=values,
        doubts=doubts,
    )


def _windows(shape: tuple[int, ...], layout: tuple[int, ...]) -> list[Window]:
    edges = [np.linspace(0, length, cuts + 1).round().astype(int) for length, cuts in zip(shape, layout)]
    return list(itertools.product(*([slice(*pair) for pair in itertools.pairwise(along)] for along in edges)))


def _diagonals(problem: GridProblem, grid: PictureSlab, windows: list, report: Callable[[float], None]) -> np.ndarray:
    """The geometric mean of the two bounds in each window, (windows, d).

    Each rank solves windows of its own. If there are fewer windows than ranks, a team of ranks shares each.
    """
    comm, medium, found = problem.comm, problem.as_given, np.zeros((len(windows), len(grid.shape)))
    teams, D = min(comm.size, len(windows)), medium.diffusivities(medium.present)
    team = comm.Split(comm.rank % teams)

    def bound(part: PictureSlab, corners: bool) -> np.ndarray:
        with Scope(team) as scope:
            solver = VoxelSolver(scope, part, D, medium.sides, corners, False, problem.options)
            return np.diag(solver.solve(_RTOL, None, range(len(grid.shape)), lambda done: None))

    for start in range(0, len(windows), teams):
        number = start + comm.rank % teams
        part = _team_slab(grid, windows[number % len(windows)], team)
        with shared_errors(comm), one_blas_thread():
            if number < len(windows):
                found[number] = np.sqrt(bound(part, False) * bound(part, True)) * (team.rank == 0)
        report(min((start + teams) / len(windows), 1))
    team.Free()
    return total(comm, found)


def _team_slab(grid: PictureSlab, window: Window, team: MPI.Comm) -> PictureSlab:
    """This rank's layers of a window, from the ranks that hold them. All ranks fetch theirs together."""
    shape = tuple(int(part.stop - part.start) for part in window)
    first, end = span(team.rank, team.size, shape[0])
    layers = np.arange(first - 1, max(end, first + 1) + 1).clip(0, shape[0] - 1)
    block = grid.slabs.layers(grid.own, window[0].start + layers, tuple(window[1:]))
    return PictureSlab(block[1:-1], block[[0, -1]], first, shape, Slabs(team))


def _correction(grid: PictureSlab, D: np.ndarray, layout: tuple[int, ...]) -> float:
    """The volume times the variance of the mean of D: for the whole picture, over that for its parts."""
    factor = 1.0
    for axis, cuts in enumerate(layout):
        length, step = grid.shape[axis], math.ceil((math.prod(grid.shape) / _MOST_SAMPLED) ** (1 / (len(layout) - 1)))
        sampled = tuple(slice(None, None, 1 if k == axis else step) for k in range(len(layout)))
        lines = grid.slabs.window(grid.own, sampled)
        field = (D / D.max())[np.moveaxis(lines, axis, -1)].reshape(-1, length)
        power = np.abs(np.fft.rfft(field - field.mean(), 2 * length)) ** 2
        lags = np.arange(length)
        covariance = np.fft.irfft(power.mean(axis=0))[:length] / (length - lags)
        # Beyond its first zero, a measured covariance is mostly noise.
        weights = np.where(lags, 2, 1) * covariance * np.cumprod(covariance > 1e-20)
        if weights[0] > 0:
            factor *= (weights @ (1 - lags / length)) / (weights @ (1 - lags * cuts / length).clip(0))
    return float(factor)


def _doubts(values: np.ndarray, layout: tuple[int, ...], correction: float, is_open: np.ndarray) -> list[str]:
    doubts, count = [], len(values)
    mean = values.mean(axis=1).reshape(layout)
    for axis, cuts in enumerate(layout):
        layers = np.moveaxis(mean, axis, 0).reshape(cuts, -1)
        if cuts < 2 or count == cuts or np.ptp(layers.mean(axis=1)) <= 10 * _RTOL * mean.mean():
            continue
        between, within = layers.mean(axis=1).var(ddof=1) * layers.shape[1], layers.var(axis=1, ddof=1).mean()
        ratio = between / (min(correction, _MOST_CORRECTION) * within + 1e-300)
        if scipy.special.fdtrc(cuts - 1, count - cuts, ratio) < _GRADED:
            name = "zyx"[-len(layout) :][axis]
            doubts.append(f"The picture seems graded along {name}, so no one tensor stands for it.")
    is_blocked = np.any(np.mean(values == 0, axis=0) > 0.25) and is_open.any()
    is_uniform = np.ptp(values, axis=0).max() <= 10 * _RTOL * values.max()
    # A gradient is a feature as large as the picture, so it would count twice.
    if not doubts and not is_uniform and (correction > _MOST_CORRECTION or count < _FEWEST_PARTS or is_blocked):
        doubts.append("The picture is too small for its features: a quarter of its side holds too few of them.")
    return doubts
