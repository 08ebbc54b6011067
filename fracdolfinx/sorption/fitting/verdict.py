"""Which model the data support.

Models are ranked by the Bayesian information criterion, n log(sum of squares) + parameters log n. Rows whose errors
are correlated by rho count as only n (1 - rho) / (1 + rho), or the criterion would find memory in noise.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .models import EXCHANGE

_FEWEST_EACH = 4  # independent rows for each parameter
_WORTH_IT = 2.0  # the gain in the criterion for which a further parameter is taken
_RULED_OUT = 6.0
_PARTS = 16  # of a curve, whose mean residuals show its misfit
_MISFIT = 0.01  # of the range of the masses
_SYSTEMATIC = 0.7  # of the residuals' variance
_OVERSHOOT = 0.03  # of that range
_ABOVE_NOISE = 4.0
_WORDS = {"fick": "Fick's law", "fractional": "fractional memory", "relaxation": "relaxation"}


def _means(values: np.ndarray, count: int) -> np.ndarray:
    return np.array([part.mean() for part in np.array_split(values, max(2, count))])


def _independent_share(residuals: np.ndarray) -> float:
    rho = float(np.clip(residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300), 0, 1))
    return (1 - rho) / (1 + rho)


def independent_rows(residuals: np.ndarray) -> float:
    """How many rows the residuals are worth. White noise hides a slow drift from rho, but not from blocks of rows."""
    blocks = _means(residuals, min(len(residuals), 50))
    by_blocks = len(blocks) * _independent_share(blocks) * np.mean(residuals**2) / (np.mean(blocks**2) + 1e-300)
    return min(len(residuals) * _independent_share(residuals), by_blocks)


def criteria(
    squares: Mapping[str, float], counts: Mapping[str, int], residuals: Sequence[np.ndarray]
) -> dict[str, float]:
    """For each model. `residuals` are those of the closest, by curve, and `counts` the numbers of parameters."""
    fewest = _FEWEST_EACH * (max(counts.values()) + len(residuals))
    rows = min(max(sum(map(independent_rows, residuals)), fewest), sum(map(len, residuals)))
    return {name: rows * math.log(squares[name]) + counts[name] * math.log(rows) for name in squares}


def is_flat(masses: np.ndarray, residuals: np.ndarray, parameters: int) -> bool:
    """Whether the closest model, with these residuals, does no better than a constant would by chance."""
    rows = min(max(independent_rows(residuals), _FEWEST_EACH * parameters), len(masses))
    gain = rows * math.log(np.var(masses) / (np.mean(residuals**2) + 1e-300))
    return gain < parameters * math.log(rows) + _RULED_OUT


def misfit(masses: np.ndarray, residuals: np.ndarray) -> str | None:
    """Why a model with these residuals does not describe the masses, if it does not."""
    size, count = np.ptp(masses), min(_PARTS, len(masses) // 3)
    smooth = _means(residuals, count)
    # Parts of half that length see less of the misfit itself.
    noise = math.sqrt(max(np.mean(residuals**2) - np.mean(_means(residuals, 2 * count) ** 2), 0))
    course = _means(masses, count) - masses[0]
    course *= np.sign(course[np.argmax(np.abs(course))])
    retreat = course.max() - course[np.argmax(course) :].min()
    if retreat > max(_OVERSHOOT * size, 2 * _ABOVE_NOISE * noise):
        return f"the mass turns back by {retreat / size:.0%} of its range, which none of these models can do"
    error = math.sqrt(np.mean(smooth**2))
    if error > _MISFIT * size and error**2 > _SYSTEMATIC * np.mean(residuals**2):
        return f"the closest misses the curve systematically, by {error / size:.1%} of its range (rms)"
    return None


def choose(scores: Mapping[str, float], names: Mapping[str, Sequence[str]]) -> list[str]:
    """The best model, and after it those that the data do not rule out. `names` lists each one's parameters."""
    lowest = min(scores.values())
    good = [name for name in scores if scores[name] <= lowest + _WORTH_IT]
    best = min(good, key=lambda name: (len(names[name]), scores[name]))
    # A model that only adds idle parameters to the best is no rival.
    rivals = [
        name
        for name in sorted(scores, key=lambda name: scores[name])
        if name != best and scores[name] <= lowest + _RULED_OUT
        if not set(names[best]) < set(names[name]) or scores[name] < scores[best]
    ]
    return [best, *rivals]


def in_words(name: str) -> str:
    """A model's name, for a sentence."""
    return _WORDS[name.removesuffix(EXCHANGE)] + " with surface exchange" * name.endswith(EXCHANGE)


def sentence(supported: Sequence[str], tried: Sequence[str], unfixed: Sequence[str]) -> str:
    """The verdict where some model fits. `unfixed` names the best one's parameters that have an open side."""
    best, *rivals = map(in_words, supported)
    if rivals:
        text = f"The data cannot tell {best} from {', or from '.join(rivals)}"
    elif len(tried) == 1:
        text = f"The data are consistent with {best}, the only model tried"
    elif supported[0].startswith("fick") and not all(name.startswith("fick") for name in tried):
        text = f"The data support {best}, and need no memory"
    else:
        text = f"The data support {best}"
    return text + (f"; they do not fix {' or '.join(unfixed)}." if unfixed else ".")
