"""Turns a model's least squares and profiles into its parameters and their intervals."""

import math
from collections.abc import Mapping

import numpy as np

from .intervals import Profiles
from .objective import Objective, Point
from .result import Model, Parameter

# The ends that a parameter can reach, rather than only tend to.
_NATURAL = {("order", 1): 1.0, ("spread", 1): 1.0, ("share", 0): 0.0, ("share", 1): 1.0}
# Where a parameter changes nothing. None is an open side: an infinite exchange, or any time.
_IDLE = {
    "order": (1.0, 1.0),
    "growth": (0.0, 0.0),
    "share": (0.0, 0.0),
    "time": (None, None),
    "exchange": (math.inf, None),
}


def estimated(objective: Objective, best: Point, profiles: Profiles | None) -> Model:
    """The model at its `best` point. Without `profiles`, it has no intervals."""
    count, parameters = len(objective.names), {}
    edges = np.full((len(best.coordinates), 2), [-math.inf, math.inf])
    if profiles:
        edges[: len(profiles.edges)] = profiles.edges
    ends = objective.values(edges[:count].T)
    for j, (name, value) in enumerate(objective.values(best.x).items()):
        natural = _NATURAL if profiles else {}
        sides = [float(ends[name][k]) if math.isfinite(edges[j, k]) else natural.get((name, k)) for k in (0, 1)]
        parameters[name] = Parameter(float(value), *sides)
    for k, (item, amplitude) in enumerate(zip(objective.rows, best.amplitudes)):
        unit, value = math.copysign(item.unit, amplitude), float(amplitude * item.unit)
        sides = [unit * math.exp(edge) if math.isfinite(edge) else None for edge in edges[count + k]]
        sides = [value, value] if item.amplitude else sides if unit > 0 else sides[::-1]
        parameters["amplitude" if len(objective.rows) == 1 else f"amplitude_{k + 1}"] = Parameter(value, *sides)
    masses, starts = objective.fitted(best)
    residuals = np.concatenate([item.curve.masses - fitted for item, fitted in zip(objective.rows, masses)])
    rim = profiles.rim if profiles else []
    band = [{name: float(value) for name, value in objective.values(point.x).items()} for point in rim]
    factors = objective.factors.tolist() if np.ptp(objective.factors) else None
    return Model(float(np.sqrt(np.mean(residuals**2))), parameters, starts, band, masses, factors)


def cover(outer: Model, inner: Mapping[str, Parameter]) -> None:
    """Widen a model's intervals over those of an `inner` model that it contains, and that does as well."""
    for name, item in outer.parameters.items():
        low, high = (inner[name].low, inner[name].high) if name in inner else _IDLE.get(name, (item.low, item.high))
        low = None if low is None or item.low is None else min(low, item.low)
        high = None if high is None or item.high is None else max(high, item.high)
        outer.parameters[name] = Parameter(item.value, low, high)
