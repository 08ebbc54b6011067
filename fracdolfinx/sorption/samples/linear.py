"""The curves of a linear material in a sample, by inverting its closed-form Laplace transform."""

import functools
import math
import warnings

import numpy as np

from ...errors import AccuracyWarning
from ...homogenisation.result_data import SorptionProperties
from ...mathematics.contour import talbot
from ...mathematics.schedule import Schedule, respond
from ..tables.values import SECONDS
from .materials import Material
from .shapes import Sample, given_exchange

_NODES = 24
SEARCHED_TIMES = np.logspace(-30, 30, 121)
_SHOWN = (0.02, 0.99)  # the uptakes between which times are chosen
_WIDEST_SPAN = 1e10
_FINEST_HUMIDITY = 0.005  # the widest change over which the isotherm is taken as straight


def linear_curves(sample: Sample, law: Material, times: np.ndarray, schedule: Schedule | None = None) -> np.ndarray:
    """The uptake and the centre, (2, len(times))."""
    transform = functools.partial(law.step, sample, given_exchange(sample, law.exchange), centre=True)
    if schedule:
        return respond(transform, schedule, times)
    curves, later = np.zeros((2, len(times))), times > 0
    s, weights = talbot(times[later], _NODES)
    # Rounding would leave the centre a little below 0 before the front arrives.
    curves[:, later] = (transform(s) * weights / s).sum(axis=-1).real.clip(0)
    return curves


def time_of(level: float, sample: Sample, law: Material) -> float | None:
    """When the uptake after a step first reaches `level`."""
    from scipy.optimize import brentq

    first = int(np.argmax(linear_curves(sample, law, SEARCHED_TIMES)[0] >= level))
    if not first:
        return None
    ends = np.log(SEARCHED_TIMES[first - 1 : first + 1])
    return math.exp(brentq(lambda x: linear_curves(sample, law, np.exp([x]))[0, 0] - level, *ends, xtol=1e-12))


def covering_times(sample: Sample, *laws: Material) -> np.ndarray:
    """Round times, about six a decade, over the rise of the curves."""
    early, late = ([time_of(level, sample, law) or SEARCHED_TIMES[-1] for law in laws] for level in _SHOWN)
    counts = np.outer(np.logspace(-30, 30, 61), [1, 1.5, 2, 3, 5, 7]).ravel()
    units = [SECONDS[name] for name in ("s", "min", "h", "d", "y")]
    spans = zip(units, [0, *units[1:]], [*units[1:], math.inf])
    times = np.concatenate(
        [unit * counts[(unit * counts >= low) & (unit * counts < 0.8 * high)] for unit, low, high in spans]
    )
    first, last = np.searchsorted(times, [min(early), min(max(late), _WIDEST_SPAN * min(early))])
    return times[max(first - 1, 0) : last + 1]


def through_isotherm(humidity: Schedule, advice: SorptionProperties) -> Schedule:
    """The content that is in equilibrium with a history of relative humidity."""
    from scipy.interpolate import CubicSpline

    assert advice.isotherm is not None
    pieces = np.ceil(np.abs(np.diff(humidity.values)) / _FINEST_HUMIDITY).clip(1)
    rows = np.append(0, np.cumsum(pieces))
    times, values = (np.interp(np.arange(rows[-1] + 1), rows, column) for column in (humidity.times, humidity.values))
    humidities, contents = advice.isotherm
    content = CubicSpline(humidities, contents)(values.clip(max=humidities[-1]))
    low, high = advice.linear_range or (-math.inf, math.inf)
    if content.min() < low or content.max() > high:
        warnings.warn(
            f"The humidity swings from {values.min():.0%} to {values.max():.0%}, a content of {content.min():.3f} to "
            f"{content.max():.3f}, but the linear model holds from about {low:.3f} to {high:.3f}. Its rates are those "
            "at the middle of that range. Run the cell at the mean humidity, or step a nonlinear TransientProblem.",
            AccuracyWarning,
            stacklevel=3,
        )
    return Schedule(times, content)


def warn_of_times(law: Material, times: np.ndarray) -> None:
    """Warn of times at which a stored kernel is extrapolated."""
    first, last = law.times
    if len(outside := times[(times > 0) & ((times < first) | (times > last))]):
        warnings.warn(
            f"The stored kernel serves times from {first:.0e} to {last:.0e} s, so {outside[-1]:.3g} s "
            "is extrapolated to. A cell of two phases that is run again stores its response, which has no such limit.",
            AccuracyWarning,
            stacklevel=3,
        )
