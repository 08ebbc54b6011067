"""Weights of the weighted shifted Grunwald-Letnikov (WSGL) formula, and of its corrections."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..errors import InputError

_SPACING = 0.35  # of the trapezoid rule in log x; the weights are then good to about 1e-10
_WORST_CONDITION = 1e8
_HIGHEST_EXPONENT = 3


def _filter(a: float, centred: bool) -> np.ndarray:
    """What turns the Grunwald weights into WSGL's at t_n, or if `centred` into their mean at t_(n-1/2)."""
    if centred and a == 1:
        return np.ones(1)
    return np.convolve([1 + a / 2, -a / 2], [0.5, 0.5] if centred else [1])


def weights(a: float, count: int, centred: bool) -> np.ndarray:
    """The first `count` convolution weights of the derivative of order `a`, for a unit step."""
    grunwald = np.cumprod(np.append(1, 1 - (a + 1) / np.arange(1, count)))
    return np.convolve(grunwald, _filter(a, centred))[:count]


def switched_on(a: np.ndarray, n: int) -> np.ndarray:
    """The uncentred formula of each order `a` at step `n`, applied to the sequence 1.5, 1, 1, ..."""
    # The sum of the first k + 1 Grunwald weights is binomial(k - a, k).
    k = n - 1 - np.arange(3)[:, None]
    sums = np.where(k > 0, scipy.special.poch(k.clip(1) + 1, -a) * scipy.special.rgamma(1 - a), k == 0)
    sequence = 1.5 * sums[:2] - 0.5 * sums[1:]
    return (1 + a / 2) * sequence[0] - a / 2 * sequence[1]


def tail_modes(a: float, centred: bool, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Decay rates x and amplitudes b with weight k = sum of b exp(-k x), for `first` <= k <= `last`.

    The Grunwald weight is -sin(pi a) / pi times the integral over x > 0 of (e^x - 1)^a e^(-k x).
    """
    slow = np.log(1e-2 / last)
    x = np.exp(np.arange(np.log(32 / (first - 3)), slow - 30, -_SPACING))
    b = -np.sin(np.pi * a) / np.pi * _SPACING * x * np.expm1(x) ** a
    b *= np.polynomial.polynomial.polyval(np.exp(x), _filter(a, centred))
    # Modes too slow to decay within the run act as one.
    merged = np.log(x) < slow
    return np.append(x[~merged], np.average(x[merged], weights=b[merged])), np.append(b[~merged], b[merged].sum())


def correction_exponents(orders: Sequence[float], count: int) -> np.ndarray:
    """The `count` lowest powers of t in the solution, which are sums of the orders. For one order g: r g."""
    found = {0.0}
    for _ in range(min(count, 20)):
        found = set(sorted(found | {round(power + g, 12) for power in found for g in orders})[: count + 1])
    exponents = np.array(sorted(found)[1 : min(count, 20) + 1])
    usable = 0
    while usable < len(exponents) and _is_usable(exponents[: usable + 1]):
        usable += 1
    if usable < count:
        raise InputError(
            f"corrections={count} is ill-conditioned for the orders {list(orders)}: the starting weights would "
            f"amplify errors instead of removing them. Use corrections={usable} or fewer, or the Adaptive scheme, "
            "which needs none."
        )
    return exponents


def _is_usable(exponents: np.ndarray) -> bool:
    return bool(exponents[-1] <= _HIGHEST_EXPONENT and np.linalg.cond(power_table(exponents)) <= _WORST_CONDITION)


def power_table(exponents: np.ndarray) -> np.ndarray:
    """k ** exponent, with a row for each exponent and a column for each of the first steps k."""
    return np.arange(1, len(exponents) + 1) ** exponents[:, None]
