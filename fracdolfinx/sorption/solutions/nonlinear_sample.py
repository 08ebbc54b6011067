"""Nonlinear diffusion into a sample, with its error under control.

Nodes crowd towards the surface, and steps towards each sudden change. Halving both quarters the error, so two such
levels give an extrapolated answer, and half its distance from the best answer before it estimates its error.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import ConvergenceError
from ...kernels.cole_cole import Relaxation

TOLERANCE = 1.5e-4
"""Of the stored amount, as a share of the range of u."""
STORED, ENTERED, PROFILE = 0, 1, slice(2, None)
"""The columns of a solution: the stored amount, what has flowed in, and u from the surface inwards."""
_NODE_SPACING, _STEP_SPACING = 0.04, 0.06  # on the coarsest level, in the graded coordinates
_CHANGE_SPACING = 0.05  # likewise for a history, as a share of its range
_MOST_LEVELS = 8
_MOST_WORK = 1e9  # nodes times steps on one level
_AFTER_JUMP, _AFTER_KINK = 3, 2  # the time goes as this power of its graded coordinate, at first


@dataclass(frozen=True)
class Ambient:
    """u outside the sample, and the row of the laws' tables, as functions of time. At a jump the earlier one holds."""

    value: Callable[[np.ndarray], np.ndarray] = np.ones_like
    row: Callable[[np.ndarray], np.ndarray] = np.zeros_like
    start: float = 0.0


def tabulated(values: np.ndarray) -> np.ndarray:
    """A law's table, from its `values` (rows, points) at evenly spaced u from 0 to 1."""
    table = np.zeros((*values.shape, 2))
    table[..., 0] = values
    np.cumsum(values[:, 1:] + values[:, :-1], axis=1, out=table[:, 1:, 1])
    table[..., 1] /= 2 * (values.shape[1] - 1)
    return table


def graded(times: Any, scale: float, power: Any = _AFTER_JUMP) -> Any:
    """A coordinate that goes as a root of the time below the `scale`, and as its logarithm above."""
    return np.arcsinh((times / scale) ** (1 / power)) * power / _AFTER_JUMP


def ungraded(coordinates: Any, scale: float, power: Any = _AFTER_JUMP) -> Any:
    """The inverse of `graded`."""
    return scale * np.sinh(coordinates * _AFTER_JUMP / power) ** power


@dataclass(frozen=True, eq=False)
class NonlinearSample:
    """A slab, a cylinder or a sphere, with 1, 2 or 3 `dimensions`, whose u lies between 0 and 1.

    Attributes:
        length: The half thickness or the radius.
        law: The table of the diffusivity.
        exchange: H. The inflow is H times the integral of `surface_law` from the surface's u to the ambient one.
    """

    dimensions: int
    length: float
    law: np.ndarray
    exchange: float = math.inf
    relaxing: Relaxation | None = None
    surface_law: np.ndarray | None = field(default=None, repr=False)

    @functools.cached_property
    def diffusivity(self) -> float:
        """The mean of D."""
        return float(self.law[:, -1, 1].mean())

    @property
    def time_scale(self) -> float:
        """The time in which diffusion at the mean D crosses the sample."""
        return self.length**2 / (self.dimensions * self.diffusivity)

    def settling_time(self) -> float:
        """A time by which a step is all but complete, unless a spread relaxation has a longer tail than a million."""
        slope = 1.0 if self.surface_law is None else self.surface_law[..., 0].min()
        slowest = self.length**2 / self.law[..., 0].min() + self.length / (self.exchange * slope)
        lag = self.relaxing.time * min(200 ** (1 / self.relaxing.spread - 1), 1e6) if self.relaxing else 0.0
        return 8 * (slowest + lag)

    def depths(self, layer: float, intervals: int | None = None, level: int = 0) -> np.ndarray:
        """The nodes' distances from the surface. They grow as a square within the `layer`, and geometrically beyond."""
        end = math.asinh(math.sqrt(self.length / layer))
        count = (intervals or math.ceil(end / _NODE_SPACING)) * 2**level
        return self.length * (np.sinh(np.linspace(0, end, count + 1)) / math.sinh(end)) ** 2

    def on_grids(
        self, depths: np.ndarray, times: np.ndarray, recorded: np.ndarray, ambient: Ambient, stride: int = 1
    ) -> np.ndarray:
        """The solution at the start and at the `recorded` ones of `times[1:]`, in rows. NaN marks a failure."""
        from .finite_volumes import STAGE, march

        n, inner = self.dimensions, (depths[1:] + depths[:-1]) / (2 * self.length)
        # The shells are differences of this polynomial, which keeps the thinnest ones exact.
        shells = np.polyval([[1, 0], [-1, 2, 0], [1, -3, 3, 0]][n - 1], np.concatenate([[0], inner, [1]]))
        links = np.append(n * (1 - inner) ** (n - 1) / (self.length * np.diff(depths)), 0)
        steps = np.diff(times)
        stages = np.column_stack([times[:-1] + STAGE * steps, times[1:]])
        instant, rates, shares = 1.0, np.empty(0), np.empty(0)
        if self.relaxing:
            modes = self.relaxing.times_s().modes(1e-6 / (times[-1] - times[0]), 1e3 / steps[steps > 0].min())
            instant, rates, shares = float(modes.slope), modes.rates, modes.weights / modes.rates
        surface_law = tabulated(np.ones((len(self.law), 2))) if self.surface_law is None else self.surface_law
        surface = surface_law, float(n * self.exchange / self.length)
        history = float(ambient.start), steps, ambient.value(stages), ambient.row(stages)
        found = march(np.diff(shells), links, self.law, *surface, instant, rates, shares, *history, recorded, stride)
        return np.vstack([np.zeros(found.shape[1]), found])

    def after_step(self, earliest: float, end: float, ambient: Ambient, tolerance: float) -> "StepSolution":
        """The solution up to `end`, after the ambient value has jumped at t = 0. It resolves the `earliest` time."""
        scale = self.time_scale * np.clip(1e3 * earliest / self.time_scale, 1e-12, 1)
        layer, span = self.length * math.sqrt(scale / self.time_scale), graded(end, scale)
        count = max(math.ceil(span / _STEP_SPACING), 8)

        def solved(level: int) -> np.ndarray:
            times = ungraded(np.linspace(0, span, count * 2**level + 1), scale)
            every_step = np.ones(len(times) - 1, dtype=bool)
            return self.on_grids(self.depths(layer, None, level), times, every_step, ambient, 2**level)

        solution = _extrapolated(solved, tolerance, count * len(self.depths(layer)), is_step=True)
        return StepSolution(self.depths(layer), scale, np.linspace(0, span, len(solution)), solution)

    def under_history(
        self, knots: np.ndarray, jumps: np.ndarray, ambient: Ambient, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The depths, and the solution at the `knots`. The ambient value is smooth but there, and `jumps` at some."""
        gaps, powers = np.diff(knots), np.where(jumps[:-1], _AFTER_JUMP, _AFTER_KINK)
        spans = graded(gaps, self.time_scale, powers)
        middles, ends = ambient.value(knots[:-1] + gaps / 2), ambient.value(knots[1:])
        changes = 2 * np.abs(ends - middles) / (np.ptp(np.append(ends, ambient.start)) + 1e-300)
        counts = np.ceil(spans / _STEP_SPACING + changes / _CHANGE_SPACING).astype(int)
        briefest = np.median(gaps) if not jumps[:-1].any() else min(np.median(gaps), gaps[jumps[:-1]].min())
        layer = self.length * math.sqrt(np.clip(1e3 * briefest / self.time_scale, 1e-12, 1))

        def solved(level: int) -> np.ndarray:
            parts = counts * 2**level
            ends, owners = np.cumsum(parts), np.repeat(np.arange(len(gaps)), parts)
            shares = 1 - (ends[owners] - 1 - np.arange(ends[-1])) / parts[owners]
            times = knots[owners] + ungraded(shares * spans[owners], self.time_scale, powers[owners])
            times[ends - 1] = knots[1:]
            # Late in a history, rounding may leave a step of no length, or one that starts before its jump.
            kept = (times > knots[owners] * (1 + 1e-13)) & (times < knots[owners + 1] * (1 - 1e-13)) | (shares == 1)
            grid = np.append(knots[0], times[kept])
            return self.on_grids(self.depths(layer, None, level), grid, (shares == 1)[kept], ambient, 2**level)

        depths = self.depths(layer)
        return depths, _extrapolated(solved, tolerance, counts.sum() * len(depths), is_step=False)


def _on_rows(values: np.ndarray, count: int) -> np.ndarray:
    """Evenly spaced rows as they are, or with cubics through their midpoints added, whichever makes `count`."""
    if len(values) == count:
        return values
    beyond = [[4, -6, 4, -1] @ rows[:4] for rows in (values, values[::-1])]
    padded, found = np.concatenate([[beyond[0]], values, [beyond[1]]]), np.empty((count, *values.shape[1:]))
    found[::2], found[1::2] = values, (9 * (values[1:] + values[:-1]) - padded[3:] - padded[:-3]) / 16
    return found


def extrapolate(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The limit of a method of second order, from two levels. The fine one may have rows between the coarse one's."""
    shared = fine if len(fine) == len(coarse) else fine[::2]
    return fine + _on_rows(shared - coarse, len(fine)) / 3


def _extrapolated(solved: Callable[[int], np.ndarray], tolerance: float, work: float, is_step: bool) -> np.ndarray:
    """Refine until the stored amount is within the tolerance. `work` is that of the coarsest level.

    The first estimate of a step is not halved, since its early values are small and must be right too.
    """
    coarse, earlier, error = solved(0), None, math.nan
    for level in range(1, min(_MOST_LEVELS, max(3, 1 + int(math.log(_MOST_WORK / work, 4))))):
        fine = solved(level)
        found = extrapolate(coarse, fine)
        # The rows in between make the estimate cover interpolation too.
        other = fine[:, STORED] if earlier is None else _on_rows(earlier[:, STORED], len(found))
        error = np.abs(found[:, STORED] - other).max() / (1 if is_step and earlier is None else 2)
        if error <= tolerance:
            return found
        coarse, earlier = fine, found
    raise ConvergenceError(
        f"The nonlinear sample did not converge: its error is still {error:.1e} of the range. The diffusivity varies "
        "too sharply. Narrow the range of the ambient value, or use TransientProblem on a graded mesh."
    )


class StepSolution:
    """A solution at any time up to its end.

    Attributes:
        depths: Those of its profile.
    """

    def __init__(self, depths: np.ndarray, scale: float, coordinates: np.ndarray, values: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        self.depths, self._scale, self._coordinates, self._values = depths, scale, coordinates, values
        self._spline = CubicSpline(coordinates, values)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self._spline(graded(times, self._scale))

    def time_of(self, amount: float) -> float | None:
        """When the size of the stored amount first reaches a value, or None if it does not."""
        sizes = np.abs(self._values[:, STORED])
        if not (after := int(np.argmax(sizes >= amount))):
            return None
        fine = np.linspace(self._coordinates[after - 1], self._coordinates[after], 33)
        return float(ungraded(np.interp(amount, np.abs(self._spline(fine)[:, STORED]), fine), self._scale))
