"""The uptake after a step where D goes as exp(growth u), tabulated so that a fit can try thousands of them.

In a slab, a cylinder or a sphere, that uptake depends on the growth, the Biot number and a scaled time alone. Its
logarithm is smooth in all three, once the time is counted in that which the mean D and the surface would need together.
So a few hundred solutions, on two fixed grids each, give splines for all of them.
"""

import functools
import math
from typing import Any

import numpy as np

from .nonlinear_sample import STORED, Ambient, NonlinearSample, extrapolate, graded, tabulated, ungraded

MOST_GROWTH = 10.0
TABLE_ERROR = 3e-4
"""The root mean square error of the splines over a curve, where it is large: at a strong growth, or with exchange."""
_GROWTHS = np.linspace(-MOST_GROWTH, MOST_GROWTH, 21)
_LOG_BIOTS = np.arange(-11.0, 14.0, 1.2)
_SPACING = 0.1
_LOG_TIMES = np.arange(-12.0, 11.0, _SPACING)
_GRADING = 1e-6  # the scaled time below which the steps no longer shrink geometrically
_INTERVALS, _STEPS = 36, 150
_COORDINATES = np.linspace(0, graded(math.exp(_LOG_TIMES[-1]), _GRADING), 2 * _STEPS + 1)
_LEVELS = np.linspace(0, 1, 1025)


def _mean_time(dimensions: int, biot: Any) -> Any:
    """The mean time of uptake under Fick's law, for a unit length and D."""
    return 1 / (dimensions * (dimensions + 2)) + 1 / (dimensions * biot)


def mean_over_middle(growth: Any) -> Any:
    """The mean of D over its value halfway through the step."""
    half = np.maximum(np.abs(growth) / 2, 1e-8)
    return np.sinh(half) / half


def _solved(dimensions: int, D: np.ndarray, biot: float) -> np.ndarray:
    """The uptake at `_COORDINATES`, for a diffusivity that is proportional to `D` at `_LEVELS`."""
    sample, levels = NonlinearSample(dimensions, 1.0, tabulated(D[None] / np.trapezoid(D, _LEVELS)), biot), []
    for level in (0, 1):
        times = _mean_time(dimensions, biot) * ungraded(_COORDINATES[:: 2 - level], _GRADING)
        depths = sample.depths(math.sqrt(_GRADING), _INTERVALS, level)
        levels.append(sample.on_grids(depths, times, np.ones(len(times) - 1, bool), Ambient(), len(depths))[:, STORED])
    return extrapolate(*levels)


@functools.cache
def _table(dimensions: int, has_exchange: bool) -> Any:
    """A spline in the growth, and perhaps in the Biot number's logarithm. Its values are log uptake at `_LOG_TIMES`."""
    from scipy.interpolate import CubicSpline, NdBSpline, make_interp_spline

    biots = np.exp(_LOG_BIOTS) if has_exchange else [math.inf]
    uptakes = np.array([[_solved(dimensions, np.exp(g * _LEVELS), biot) for biot in biots] for g in _GROWTHS])
    in_time = CubicSpline(_COORDINATES, uptakes, axis=2)
    logs = np.log(in_time(graded(np.exp(_LOG_TIMES), _GRADING)))
    in_growth = make_interp_spline(_GROWTHS, logs, 5)
    if not has_exchange:
        return NdBSpline((in_growth.t,), in_growth.c[:, 0], 5)
    in_both = make_interp_spline(_LOG_BIOTS, in_growth.c, 5, axis=1)
    return NdBSpline((in_growth.t, in_both.t), np.ascontiguousarray(in_both.c.swapaxes(0, 1)), 5)


def cubic_weights(positions: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For interpolation among `count` evenly spaced points: four indices and four weights for each position."""
    first = (positions.astype(int) - 1).clip(0, count - 4)
    a, b, c, d = positions - first - np.arange(4).reshape(4, *[1] * positions.ndim)
    weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=-1)
    return first[..., None] + np.arange(4), weights


def varying_uptake(dimensions: int, length: float, D: Any, growth: Any, exchange: Any, times: np.ndarray) -> np.ndarray:
    """The uptake (materials, times) as u goes from 0 to 1, at positive `times`, (times,) or one row for each material.

    `D`, which is that at u = 1/2, and `growth` are columns. `exchange` is one too, or one number, perhaps infinity.
    """
    mean = D * mean_over_middle(growth)
    biot, has_exchange = exchange * length / mean, np.ndim(exchange) > 0 or math.isfinite(exchange)
    places = np.hstack([growth, np.log(biot).clip(_LOG_BIOTS[0], _LOG_BIOTS[-1])]) if has_exchange else growth
    logs = _table(dimensions, has_exchange)(places)
    positions = (np.log(times * mean / (length**2 * _mean_time(dimensions, biot))) - _LOG_TIMES[0]) / _SPACING
    indices, weights = cubic_weights(positions.clip(0, len(_LOG_TIMES) - 1), len(_LOG_TIMES))
    inside = np.vecdot(logs[np.arange(len(logs))[:, None, None], indices], weights)
    # Before the table begins, the uptake is a power of the time.
    return np.exp(inside + np.minimum(positions, 0) * (logs[:, 5:6] - logs[:, :1]) / 5)


def power_uptake(
    dimensions: int, length: float, D: Any, growth: Any, bend: Any, exchange: Any, times: np.ndarray
) -> np.ndarray:
    """The same for D = a + b u^n with n = exp(`bend`), or with 1 - u for u if D falls. This is solved directly.

    `growth` is the logarithm of D at u = 1 over D at u = 0, and the mean of D is that of the exponential law.
    """

    @functools.cache
    def solved(rise: float, power: float, biot: float) -> np.ndarray:
        shape = 1 + math.expm1(abs(rise)) * (_LEVELS if rise > 0 else 1 - _LEVELS) ** power
        return _solved(dimensions, shape, max(biot, math.exp(_LOG_BIOTS[0])))

    means, found = (D * mean_over_middle(growth)).ravel(), []
    rows = np.broadcast_to(times, (len(means), times.shape[-1]))
    biots = np.ravel(exchange) * length / means
    for mean, rise, power, biot, own in zip(means, growth.ravel(), np.exp(bend).ravel(), biots, rows):
        uptakes = solved(rise, power, biot)
        positions = graded(own * mean / (length**2 * _mean_time(dimensions, biot)), _GRADING) / _COORDINATES[1]
        indices, weights = cubic_weights(positions.clip(0, len(uptakes) - 1), len(uptakes))
        # A solve that failed gives a curve that fits nothing.
        found.append(np.nan_to_num(np.vecdot(uptakes[indices], weights)))
    return np.array(found)
