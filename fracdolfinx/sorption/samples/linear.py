"""The curves of a linear material in a sample, by inverting its closed-form Laplace transform."""

import functools
import math

import numpy as np

from ...errors import warn
from ...homogenisation.result_data import SorptionProperties
from ...mathematics.contour import talbot
from ...mathematics.schedule import Schedule, respond
from .materials import LinearMaterial
from .shapes import Sample, given_exchange

_NODES = 24
_SEARCHED = np.logspace(-30, 30, 121)
_DEPTHS = np.linspace(0, 1, 41) ** 2  # of a profile, as shares of the sample's length
_FINEST_HUMIDITY = 0.005  # the widest change over which the isotherm is taken as straight


class LinearResponse:
    """The `SampleResponse` of a linear material in a sample."""

    def __init__(self, sample: Sample, law: LinearMaterial) -> None:
        self.sample, self.law = sample, law

    def without_memory(self) -> "LinearResponse":
        """The same under Fick's law."""
        return LinearResponse(self.sample, self.law.without_memory())

    def curves(self, times: np.ndarray, schedule: Schedule | None, profiles: bool) -> tuple[np.ndarray, np.ndarray]:
        """The depths in metres; and the uptake, stacked on u at those depths."""
        depths = _DEPTHS if profiles else _DEPTHS[-1:]
        return depths * self.sample.length, self._inverted(times, schedule, depths)

    def _inverted(self, times: np.ndarray, schedule: Schedule | None, depths: np.ndarray = _DEPTHS[:0]) -> np.ndarray:
        exchange = given_exchange(self.sample, self.law.exchange)
        transform = functools.partial(self.law.step, self.sample, exchange, depths=depths)
        if schedule:
            return respond(transform, schedule, times)
        curves, later = np.zeros((1 + len(depths), len(times))), times > 0
        s, weights = talbot(times[later], _NODES)
        # Rounding would leave the centre a little below 0 before the front arrives.
        curves[:, later] = (transform(s) * weights / s).sum(axis=-1).real.clip(0)
        return curves

    def time_of(self, level: float) -> float | None:
        """When the uptake after a step first reaches `level`."""
        from scipy.optimize import brentq

        first = int(np.argmax(self._inverted(_SEARCHED, None)[0] >= level))
        if not first:
            return None
        ends = np.log(_SEARCHED[first - 1 : first + 1])
        return math.exp(brentq(lambda x: self._inverted(np.exp([x]), None)[0, 0] - level, *ends, xtol=1e-12))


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
        warn(
            f"The humidity swings from {values.min():.0%} to {values.max():.0%}, a content of {content.min():.3f} to "
            f"{content.max():.3f}, but the linear model holds from about {low:.3f} to {high:.3f}. Its rates are those "
            "at the middle of that range. Pass `nonlinear=True` to follow the moisture, and `temperature` to follow "
            "that too."
        )
    return Schedule(times, content)


def swing_notes(advice: SorptionProperties) -> list[str]:
    """For a material with an isotherm, which steps of humidity its linear model holds for."""
    if advice.isotherm is None or not advice.linear_range:
        return []
    low, high = np.interp(advice.linear_range, advice.isotherm[1], advice.isotherm[0])
    return [
        f"This linear model holds for a step within about {low:.0%} to {high:.0%} relative humidity. For a wider one, "
        "pass its two humidities, as in `between=(0.3, 0.9)`."
    ]


def warn_of_times(law: LinearMaterial, times: np.ndarray) -> None:
    """Warn of times at which a stored kernel is extrapolated."""
    first, last = law.flux.known_times
    if len(outside := times[(times > 0) & ((times < first) | (times > last))]):
        warn(
            f"The stored kernel serves times from {first:.0e} to {last:.0e} s, so {outside[-1]:.3g} s "
            "is extrapolated to. A cell of two phases that is run again stores its response, which has no such limit."
        )
