"""Finds a model's least squares: a scan of the parameters, and then a descent from the best few points of it."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .objective import Objective, Point

# Where the scan looks, in coordinates. D is that of a curve with the same half time, whatever the order.
_SCANNED = {
    "D": (-5, 6),
    "order": (0.2, 1),
    "share": (0.03, 1),
    "time": (-5, 6),
    "spread": (0.2, 1),
    "growth": (-9, 9),
    "exchange": (-3, 5),
}
_APART = 0.25  # between two starts, as a share of the scanned range
_ROUGH = 1e-3
_RETUNED = np.linspace(-0.1, 0.6, 15)  # the changes of log D that are tried with a later step
FINE = 1e-6
"""The relative fall of the sum of squares at which a last descent stops."""
_SHORTEST_STEP = 1e-13


def descend(
    objective: Objective,
    x: np.ndarray,
    tolerance: float,
    fixed: int | slice | None = None,
    pinned: tuple[int, float] | None = None,
) -> Point:
    """The nearest minimum, with perhaps some coordinates `fixed` or one amplitude `pinned`."""
    from scipy.optimize import least_squares

    x, free = np.clip(x, objective.lower, objective.upper), np.ones(len(x), dtype=bool)
    if fixed is not None:
        free[fixed] = False

    @functools.lru_cache(maxsize=4)
    def linearised(*part: float) -> tuple[Point, np.ndarray, np.ndarray]:
        values = x.copy()
        # SciPy's first step is as long as its starting point, so that point is made 1.
        values[free] += np.subtract(part, 1)
        return objective.linearised(values.clip(objective.lower, objective.upper), free, pinned)

    start = linearised(*np.ones(free.sum()))[0]
    if not free.any() or not start.squares:
        return start
    size = np.sqrt(start.squares)
    found = least_squares(
        lambda part: linearised(*part)[1] / size,
        np.ones(free.sum()),
        lambda part: linearised(*part)[2] / size,
        bounds=((objective.lower - x + 1)[free], (objective.upper - x + 1)[free]),
        ftol=tolerance,
        xtol=_SHORTEST_STEP,
        gtol=1e-15,
        max_nfev=200 if tolerance == FINE else 40 if tolerance == _ROUGH else 60,
    )
    end = linearised(*found.x)[0]
    return end if end.squares < start.squares else start


def minima(objective: Objective, simpler: Sequence[Mapping[Any, float]]) -> list[Point]:
    """Local minima, the lowest first. `simpler` holds the coordinates of those of models that are part of this one."""
    from scipy.stats import qmc

    names = objective.names
    low, high = np.array([_SCANNED[name] for name in names]).T
    unit = qmc.Sobol(len(names), seed=0).random_base2(min(4 + 2 * len(names), 10))
    scan = low + unit * (high - low)
    if "order" in names:
        scan[:, 0] += (1 - scan[:, names.index("order")]) * np.log(objective.half_time)
    scan = np.pad(scan, ((0, 0), (0, len(objective.nuisances))))
    squares = np.concatenate([np.square(objective.residuals(part)[0]).sum(axis=1) for part in np.split(scan, 16)])
    starts = []
    for _ in range(3 * len(names) - 2):
        best = np.argmin(squares)
        starts.append(scan[best])
        squares[np.abs(unit - unit[best]).max(axis=1) < _APART] = np.inf
    nested = list(map(objective.placed, simpler))
    found = sorted((descend(objective, x, _ROUGH) for x in [*starts, *nested]), key=lambda point: point.squares)
    # A slow descent along a valley may yet overtake the leader.
    found[:3] = [descend(objective, point.x, FINE) for point in found[:3]]
    return sorted([*found, *map(objective.point, nested)], key=lambda point: point.squares)


def lowest(objective: Objective, starts: Sequence[Mapping[Any, float]]) -> Point:
    """The lowest minimum near some `starts`, which are coordinates by their keys."""
    found = [descend(objective, x, _ROUGH) for x in np.unique(list(map(objective.placed, starts)), axis=0)]
    return descend(objective, min(found, key=lambda point: point.squares).x, FINE)


def moved_steps(objective: Objective, known: Mapping[Any, float]) -> dict[Any, float]:
    """The coordinates `known`, with each curve's step in the gap between rows that suits it best.

    The sum of squares has a minimum in each gap, since the uptake starts with an infinite slope.
    """
    x = objective.placed(known)
    for j, key in enumerate(objective.keys):
        if isinstance(key, tuple) and key[0] == "delay":
            since, limits = objective.rows[key[1]].basis.since, objective.rows[key[1]].limits["delay"]
            edges = np.append(limits[0], since[since <= limits[1]]) / np.abs(limits).max()
            trials = np.tile(x, (len(edges) - 1, len(_RETUNED), 1))
            trials[..., j] = (edges[:-1] + 0.1 * np.diff(edges))[:, None]
            trials[..., 0] += _RETUNED
            trials = np.vstack([x, trials.reshape(-1, len(x))])
            x = trials[np.square(objective.residuals(trials)[0]).sum(axis=1).argmin()]
    return objective.named(x)
