"""Wood in the handbooks' terms, and what a prediction or a fit should know of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..homogenisation.result_data import SorptionProperties
from ..phases import Phase
from .laws import GAS_CONSTANT, WATER_MOLAR_MASS, Laws
from .phases import LUMEN, UNCALIBRATED, WALL

_LINEAR_SWING = 0.03  # in X, over which the wall's diffusivity changes by 40%
_ISOTHERM_POINTS = 101


def handbook_values(
    classical: np.ndarray,
    fractions: Mapping[Any, float],
    phases: Mapping[int, Phase],
    X: float,
    T: float,
    reference_time: float,
    laws: Laws | None,
) -> dict[str, Any]:
    """Those entries of a `WoodResult`, at T in kelvin. Without `laws` there is no isotherm, and so no humidity."""
    pressure_slope = phases[LUMEN].capacity * GAS_CONSTANT * T / WATER_MOLAR_MASS
    isotherm = None
    if laws:
        moistures = np.linspace(0, laws.fibre_saturation(T), _ISOTHERM_POINTS)
        isotherm = np.array([[laws.humidity(value, T) for value in moistures], moistures])
    return {
        "relative_humidity": float(laws.humidity(X, T)) if laws else None,
        "dry_density": phases[WALL].capacity * fractions[WALL],
        "permeability": classical / pressure_slope,
        "vapour_resistance": phases[LUMEN].diffusivity / np.diag(classical),
        "advice": SorptionProperties(
            vary=WALL,
            caveats=_caveats(phases[WALL].order, reference_time),
            isotherm=isotherm,
            linear_range=[X - _LINEAR_SWING, X + _LINEAR_SWING],
            pressure_slope=pressure_slope,
        ),
    }


def _caveats(order: float, reference_time: float) -> list[str]:
    fix = "Use `wall_order=1` or `wall_relaxation`, or fit the memory to a measured curve."
    if (order, reference_time) == (UNCALIBRATED, 1):
        return [
            "The wall's order 0.5 at a reference time of 1 s is not calibrated, and not plausible for a board: 10 mm "
            "of softwood would take up about 3% of a step in a day and 13% in a year, against half in a day without "
            f"memory. {fix}"
        ]
    if order < 1:
        return [
            f"The wall's order {order:g} at a reference time of {reference_time:g} s is not calibrated unless you "
            "have fitted it. An order below 1 slows a board's uptake ever more with time, and stops all steady flow."
        ]
    return []
