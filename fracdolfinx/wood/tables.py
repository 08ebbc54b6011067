"""Wood's laws as tables, so that a saved result carries them, whatever functions the caller gave."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..homogenisation.result_data import TabulatedLaws
from .laws import FREEZING, Law, Laws

_BELOW, _ABOVE, _SPACING = FREEZING - 50, FREEZING + 95, 10.0  # K
_SHARES = np.linspace(0, 1, 129).clip(1e-6)  # of fibre saturation


def tabulate(laws: Laws, T: float) -> TabulatedLaws | None:
    """The laws at T, and at those temperatures around it at which they can be evaluated. None if they cannot at T."""
    rows = {}
    for step, end in ((-_SPACING, _BELOW), (_SPACING, _ABOVE)):
        for temperature in [T, *np.arange(T + step, end, step).tolist()]:
            if (row := _row(laws, temperature)) is None:
                break
            rows[temperature] = row
    if not rows:
        return None
    temperatures = sorted(rows)
    saturations, pressures, humidities, wall, lumen = map(np.array, zip(*(rows[key] for key in temperatures)))
    every = [getattr(laws, item.name) for item in dataclasses.fields(laws)]
    lows, highs = zip((temperatures[0], temperatures[-1]), *(law.temperature for law in every if isinstance(law, Law)))
    valid = [max(lows), min(highs)]
    return TabulatedLaws(np.array(temperatures), T, valid, saturations, humidities, pressures, np.array([wall, lumen]))


def _row(laws: Laws, T: float) -> tuple | None:
    """Fibre saturation, the saturation pressure, and the humidity and the two coefficients up to that saturation."""
    try:
        with np.errstate(all="ignore"):
            saturation = float(laws.fibre_saturation(T))
            methods = laws.humidity, laws.wall_coefficient, laws.lumen_coefficient
            columns = [_evaluated(method, saturation * _SHARES, T) for method in methods]
            row: tuple = saturation, float(laws.saturation_pressure(T)), *columns
    except (ArithmeticError, TypeError, ValueError):
        return None
    return row if all(np.all(np.isfinite(part) & (part > 0)) for part in row) else None


def _evaluated(law: Callable, X: np.ndarray, T: float) -> np.ndarray:
    try:
        return np.broadcast_to(np.asarray(law(X, T), dtype=float), X.shape)
    except (TypeError, ValueError):
        # The caller's law may be written for one number at a time.
        return np.array([law(value, T) for value in X.tolist()], dtype=float)
