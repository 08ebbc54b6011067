"""Turns a model's least squares and profiles into its parameters and their intervals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .intervals import Profiles
from .objective import Objective, Point
from .result import Model, Parameter, of_curve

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


def estimated(objective: Objective, best: Point, full: Objective, profiles: Profiles | None) -> Model:
    """The model at its `best` point. Its intervals are from the `profiles` of the problem `full`, if there are any."""
    count, parameters, terms = len(objective.names), {}, objective.nuisance_values(best.x)
    own = np.delete(best.coordinates, slice(count, len(best.x)))
    edges = np.full((len(own), 2), [-math.inf, math.inf])
    if profiles:
        edges[: len(profiles.edges)] = profiles.edges
        if objective.shares_amplitude:
            edges[count:] = edges[count] + (own[count:] - own[count])[:, None]
        edges = np.column_stack([np.minimum(edges[:, 0], own), np.maximum(edges[:, 1], own)])
    ends = objective.values(edges[:count].T)
    for j, (name, value) in enumerate(objective.values(best.x).items()):
        natural = _NATURAL if profiles else {}
        sides = [float(ends[name][k]) if math.isfinite(edges[j, k]) else natural.get((name, k)) for k in (0, 1)]
        parameters[name] = Parameter(float(value), *sides)
    for k, (item, amplitude) in enumerate(zip(objective.rows, best.amplitudes)):
        unit, value = math.copysign(item.unit, amplitude), float(amplitude * item.unit)
        sides = [unit * math.exp(edge) if math.isfinite(edge) else None for edge in edges[count + k]]
        # A first row that lags behind the model may be right, if the sample made a quick start that the model lacks.
        head_start = -terms[k].get("first_row", 0.0) * math.copysign(1, amplitude)
        if head_start > 0 and sides[1] is not None and not item.curve.ambient:
            sides[1] += head_start * unit
        sides = [value, value] if item.amplitude else sides if unit > 0 else sides[::-1]
        parameters[of_curve("amplitude", k, len(objective.rows))] = Parameter(value, *sides)
    masses = objective.fitted(best)
    residuals = np.concatenate([item.curve.masses - fitted for item, fitted in zip(objective.rows, masses)])
    return Model(
        rms=float(np.sqrt(np.mean(residuals**2))),
        parameters=parameters,
        start_masses=objective.starts([best])[0].tolist(),
        band=_band(full, profiles.rim) if profiles else [],
        fitted=masses,
        terms=[
            {kind: float(value) * (item.size if kind in ("first_row", "drift") else 1) for kind, value in own.items()}
            for item, own in zip(objective.rows, terms)
        ],
    )


def _band(objective: Objective, rim: Sequence[Point]) -> list[dict[str, float]]:
    """The parameters of each point, with the amplitude and the starting mass of each curve."""
    band, count = [], len(objective.rows)
    for point, starts in zip(rim, objective.starts(rim)):
        band.append({name: float(value) for name, value in objective.values(point.x).items()})
        for k, (item, amplitude, start) in enumerate(zip(objective.rows, point.amplitudes, starts)):
            band[-1][of_curve("amplitude", k, count)] = float(amplitude * item.unit)
            band[-1][of_curve("start_mass", k, count)] = float(start)
    return band


def cover(outer: Model, inner: Mapping[str, Parameter]) -> None:
    """Widen a model's intervals over those of an `inner` model that it contains, and that does as well."""
    for name, item in outer.parameters.items():
        low, high = (inner[name].low, inner[name].high) if name in inner else _IDLE.get(name, (item.low, item.high))
        low = None if low is None or item.low is None else min(low, item.low)
        high = None if high is None or item.high is None else max(high, item.high)
        outer.parameters[name] = Parameter(item.value, low, high)
