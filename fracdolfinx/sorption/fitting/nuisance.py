"""The errors of a real measurement, as bounded nuisance parameters that every model may use.

    mass(t) = start + amplitude uptake(t - delay; lag, size) + drift t / duration + tail(t), plus first_row in that row

`delay` moves the step, and the ambient value then settles exponentially with the time `lag`. `size` is the logarithm of
the true size over the stated one. `tail` scales the uncertain part of what earlier steps still add.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, finite
from ..samples.report import duration
from ..samples.shapes import Sample
from ..tables.curves import Curve

type Limits = dict[str, tuple[float, float]]

ADDED = ("first_row", "drift", "tail")
"""Those that add a fixed shape to the masses. Their values are shares of the curve's range, or of that shape."""
KINDS = (*ADDED, "delay", "lag", "size")
ERRORS = ("first_row", "delay", "lag", "drift")
"""Those that the caller may rule out."""
_FEWEST_ROWS = 15  # below which a curve cannot tell these errors from its own shape
_FIRST_ROW = 0.07  # of the range
_LATE_ROWS, _MOST_LATE_ROWS, _LATE = 5, 30, 0.1  # the last is a share of the half time
_EARLY_ROWS, _EARLY = 3, 0.5  # likewise
_MOVED = 0.15  # of the range: the step cannot come after a row that has moved so far
_LAG, _LONGEST_LAG = 0.5, 86400.0  # of the half time; seconds
_SPECIMENS = math.log(10) / 2  # their sizes stand for up to ten times the D, or a tenth


@dataclass(frozen=True)
class Allowances:
    """How far each stated `size` may be off, and how far the balance may `drift` over a curve, as shares.

    `errors` are those of `ERRORS` that the models may use.
    """

    size: float
    drift: float
    errors: tuple[str, ...] = ERRORS

    def __post_init__(self) -> None:
        for name, value in (("size_tolerance", self.size), ("drift", self.drift)):
            if not 0 <= finite(f"`{name}`", value) <= 0.5:
                raise InputError(f"`{name}` must lie between 0 and 0.5, not {value:g}. Write 3% as 0.03.")


def chosen_errors(given: Any) -> tuple[str, ...]:
    """The argument `errors` of a fit, as some of `ERRORS`."""
    if given is None:
        return ERRORS
    listed = given.split(",") if isinstance(given, str) else given if isinstance(given, Collection) else [given]
    names = {str(name).strip().lower().replace("-", "_") for name in listed}
    if names != {"none"} and not names <= set(ERRORS):
        raise InputError(f"`errors` must be 'none', or some of first-row, delay, lag and drift, not {given!r}.")
    return tuple(kind for kind in ERRORS if kind in names)


def are_specimens(curves: Sequence[Curve], samples: Sequence[Sample]) -> bool:
    """Whether the curves repeat one experiment: the same size and the same direction."""
    return len(curves) > 1 and len({(sample, curve.is_drying) for curve, sample in zip(curves, samples)}) == 1


def limits_of(curves: Sequence[Curve], samples: Sequence[Sample], allowances: Allowances) -> list[Limits]:
    """For each curve, the limits of each nuisance parameter that it may have. Times are in seconds."""
    shared: Limits = {}
    if are_specimens(curves, samples):
        shared["size"] = -_SPECIMENS, _SPECIMENS
    elif allowances.size and len({sample.length for sample in samples}) > 1:
        shared["size"] = -math.log1p(allowances.size), math.log1p(allowances.size)
    own = [_own_limits(curve, allowances.drift) for curve in curves]
    return [shared | {kind: ends for kind, ends in limits.items() if kind in allowances.errors} for limits in own]


def _own_limits(curve: Curve, drift: float) -> Limits:
    if len(curve.times) < _FEWEST_ROWS:
        return {}
    limits: Limits = {"first_row": (-_FIRST_ROW, _FIRST_ROW)} | ({"drift": (-drift, drift)} if drift else {})
    if curve.ambient:
        return limits
    since, half = curve.times - curve.start, curve.half_time()
    moved = np.argmax(np.abs(curve.masses - curve.masses[0]) > _MOVED * np.ptp(curve.masses)) if since[0] == 0 else 0
    row = min(np.clip(np.searchsorted(since, _LATE * half), _LATE_ROWS, _MOST_LATE_ROWS), moved, len(since) // 2)
    earliest = min(_EARLY_ROWS * (since[1] - since[0]), _EARLY * half)
    limits |= {} if curve.is_start_known else {"delay": (-earliest, float(since[row]))}
    return limits | {"lag": (0.0, min(_LAG * half, _LONGEST_LAG))}


def in_words(terms: Mapping[str, float], size: float) -> list[str]:
    """The errors of one curve whose masses have this range, each as a part of a sentence."""
    words = {
        "first_row": lambda value: f"a first weighing that is off by {value / size:+.1%} of the range",
        "delay": lambda value: f"a step that came {duration(abs(value))} {'late' if value > 0 else 'early'}",
        "lag": lambda value: f"a lag of the humidity, which settles with a time constant of {duration(value)}",
        "drift": lambda value: f"a drift of the balance by {value / size:+.1%} of the range",
        "size": lambda value: f"a size that is {math.expm1(value):+.1%} off the stated one",
        "tail": lambda value: f"a {'longer' if value > 0 else 'shorter'} tail of the earlier steps than they suggest",
    }
    return [words[kind](value) for kind, value in terms.items()]
