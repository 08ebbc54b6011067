"""Whether any model describes a curve, and which of them the data support.

A model with memory is the best only if every model without it is ruled out.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..tables.steps import scatter
from .models import has_memory
from .nuisance import KINDS

_FEWEST_EACH = 4  # independent rows for each parameter
_WORTH_IT = 4.0  # the gain in the criterion for which a further parameter is taken
RULED_OUT = 6.0
"""By how much a model's criterion must be worse."""
_PARTS = 16  # of a curve, whose mean residuals show its misfit
_MISFIT = 0.01  # of the range of the masses
_SYSTEMATIC = 0.7  # of the residuals' variance
_LOCAL_MISFIT, _STANDS_OUT = 0.03, 6.0  # of that range; times the usual size of the residuals
_LOCAL_ROWS = 3
_OVERSHOOT = 0.03  # of that range
_ABOVE_NOISE = 4.0
_CLEAR = 10.0  # times the differences from row to row: a range that noise does not reach
_SMOOTH = 0.2  # of the masses' variance: what their differences from row to row show of it, if they are no noise


def _means(values: np.ndarray, count: int) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(values, max(2, count))])


def correlation(residuals: np.ndarray) -> float:
    """From each row to the next, between 0 and 1."""
    return float(np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 1))


def _independent_share(residuals: np.ndarray) -> float:
    rho = correlation(residuals)
    return (1 - rho) / (1 + rho)


def independent_rows(residuals: np.ndarray) -> float:
    """How many rows the residuals are worth. White noise hides a slow drift from rho, but not from blocks of rows."""
    blocks = _means(residuals, min(len(residuals), 50))
    by_blocks = len(blocks) * _independent_share(blocks) * np.mean(residuals**2) / (np.mean(blocks**2) + 1e-300)
    return min(len(residuals) * _independent_share(residuals), by_blocks)


def counted_rows(residuals: Sequence[np.ndarray], parameters: int) -> float:
    """How many rows the curves with these residuals count as, for models of up to so many parameters."""
    return min(max(sum(map(independent_rows, residuals)), _FEWEST_EACH * parameters), sum(map(len, residuals)))


def is_flat(masses: np.ndarray, residuals: np.ndarray, parameters: int) -> bool:
    """Whether the closest model, with these residuals, does no better than a constant would by chance."""
    if np.var(np.diff(masses)) / 2 < _SMOOTH * np.var(masses) and np.ptp(masses) > _CLEAR * np.std(np.diff(masses)):
        return False
    rows = min(max(independent_rows(residuals), _FEWEST_EACH * parameters), len(masses))
    gain = rows * math.log(np.var(masses) / (np.mean(residuals**2) + 1e-300))
    return gain < parameters * math.log(rows) + RULED_OUT


def misfit(masses: np.ndarray, residuals: np.ndarray, is_step: bool) -> str | None:
    """Why a model with these residuals does not describe the masses, if it does not."""
    size, count = np.ptp(masses), min(_PARTS, len(masses) // 3)
    smooth = _means(residuals, count)
    # Parts of half that length see less of the misfit itself.
    noise = math.sqrt(max(np.mean(residuals**2) - np.mean(_means(residuals, 2 * count) ** 2), 0))
    course = _means(masses, count) - masses[0]
    course *= np.sign(course[np.argmax(np.abs(course))])
    retreat = course.max() - course[np.argmax(course) :].min()
    if is_step and retreat > max(_OVERSHOOT * size, 2 * _ABOVE_NOISE * noise):
        return f"the mass turns back by {retreat / size:.0%} of its range, which none of these models can do"
    error = math.sqrt(np.mean(smooth**2))
    if error > _MISFIT * size and error**2 > _SYSTEMATIC * np.mean(residuals**2):
        return f"the closest misses the curve systematically, by {error / size:.1%} of its range (rms)"
    # A misfit that is confined to a part of the curve hardly shows in a mean over all of it.
    worst = np.abs(np.median(np.lib.stride_tricks.sliding_window_view(residuals, _LOCAL_ROWS), axis=1)).max()
    if is_step and worst > max(_LOCAL_MISFIT * size, _STANDS_OUT * scatter(residuals)):
        return f"the closest misses a part of the curve by {worst / size:.1%} of its range"
    return None


def nested(scores: Mapping[str, float], names: Mapping[str, Sequence[str]]) -> list[tuple[str, str]]:
    """The pairs of a model and one that it contains, where the second does as well. Simpler ones come first."""
    contained = [(outer, inner) for outer in scores for inner in scores if set(names[inner]) < set(names[outer])]
    return [(outer, inner) for outer, inner in contained if scores[inner] <= scores[outer] + _WORTH_IT]


def choose(scores: Mapping[str, float], names: Mapping[str, Sequence[str]]) -> list[str]:
    """The best model, and after it those that the data do not rule out. `names` has all that each one fits."""
    ranked = sorted(scores, key=lambda name: scores[name])
    allowed = [name for name in ranked if scores[name] <= min(scores.values()) + RULED_OUT]
    eligible = [name for name in allowed if not has_memory(name)] or allowed
    good = [name for name in eligible if scores[name] <= scores[eligible[0]] + _WORTH_IT]
    # Of two that are as simple, the one that blames the measurement less comes first.
    best = min(good, key=lambda name: (len(names[name]), sum(key in KINDS for key in names[name])))
    # A model that only adds idle parameters to the best is no rival.
    rivals = [name for name in allowed if not set(names[best]) <= set(names[name]) or scores[name] < scores[best]]
    return [best, *rivals]
