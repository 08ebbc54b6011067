"""A kernel as a sum of relaxation modes, which is the form in which a time stepper carries it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

SPACING = 0.7
"""Of the rates, in their logarithm. The trapezoid rule's error is about 2 exp(-pi^2 / spacing) = 1.5e-6."""
_SLOWEST_RATE, _FASTEST_RATE = 1e-7, 1e2  # times the end of a run, and times its least step


@dataclass(frozen=True, eq=False)
class Modes:
    """constant + sum of weights s / (s + rates) + slope s."""

    constant: Any
    rates: np.ndarray
    weights: np.ndarray
    slope: Any

    def __call__(self, s: Any) -> Any:
        points = np.asarray(s)[..., None]
        return self.constant + (points / (points + self.rates)) @ self.weights + s * self.slope


def summed_modes(parts: Iterable[tuple[float, Modes]]) -> Modes:
    """The sum of some factors times modes. Those of one rate become one mode."""
    scaled = [(f * item.constant, item.rates, f * item.weights, f * item.slope) for f, item in parts]
    constants, rates, weights, slopes = zip(*scaled)
    distinct, positions = np.unique(np.concatenate(rates), return_inverse=True)
    return Modes(sum(constants), distinct, np.bincount(positions, np.concatenate(weights)) * 1.0, sum(slopes))


def rates_of_run(end: float, least_step: float) -> tuple[float, float]:
    """The slowest and the fastest rate that the modes of a run need."""
    return _SLOWEST_RATE / end, _FASTEST_RATE / least_step


def rate_grid(slowest: float, fastest: float) -> np.ndarray:
    """Rates that span two others. All such grids are parts of one, so that sums of kernels share their modes."""
    first, last = np.floor(np.log(slowest) / SPACING), np.ceil(np.log(fastest) / SPACING)
    return np.exp(SPACING * np.arange(first, last + 1))


def power_weights(rates: np.ndarray, a: Any) -> tuple[np.ndarray, ...]:
    """The modes of s^a on a `rate_grid`, for exponents `a` from 0 to 1.

    This is the trapezoid rule in log r on s^a = sin(pi a) / pi * integral of r^(a-1) s / (s + r) dr.
    Both tails of the rule are geometric series, and each is summed into one term.

    Returns:
        For each exponent, the constant, the first weight, the ratio of each weight to the one before it, and the slope.
    """
    sine = np.sin(np.pi * np.minimum(a, 1 - a)) / np.pi
    constant = np.sinc(a) * rates[0] ** a / scipy.special.exprel(a * SPACING)
    slope = np.sinc(1 - a) * rates[-1] ** (a - 1) / scipy.special.exprel((1 - a) * SPACING)
    return constant, SPACING * sine * rates[0] ** a, np.exp(a * SPACING), slope
