"""The modes of a kernel that has none in closed form. It is sampled on the imaginary axis, and fitted there.

The modes are s / (s + r) for a kernel that rises with s, and also r / (s + r) for one that does not.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from .fitter import Fitter, falling, rising
from .modes import Modes

WANTED, ACCEPTED = 2e-6, 1e-4
"""The relative error that a fit aims at, and the most that it may have."""
_SAMPLE_SPACING = 0.25  # in the logarithm
_BEYOND, _FAR_BEYOND = 100.0, 3e4  # how far the rates reach past the samples; and below them, for a kernel that falls
_SURVEYED, _ROUGH = (1e-6, 1e6), 1e-2  # the range and the error of the check that comes before any run
_SLOWEST, _FASTEST = 1e3, 0.1  # times a stepper's extreme rates: the range of s that it feels
_OVER_SLOWEST, _OF_FASTEST = 1e9, 1e-6  # the same for a hundred times the rate of its first output
_NEAR_OVERFLOW = 3  # samples


def check_passive(kernel: Callable[[Any], Any]) -> None:
    """Refuse a function of s that is plainly not a sum of relaxations."""
    _fitted(kernel, *_SURVEYED, needed=0.0, wanted=_ROUGH, accepted=_ROUGH)


def fitted_modes(kernel: Callable[[Any], Any], slowest: float, fastest: float) -> Modes:
    """A function of s as a sum of modes, for abs(s) well inside the two rates."""
    needed = max(_OVER_SLOWEST * slowest, _OF_FASTEST * fastest)
    return _fitted(kernel, _SLOWEST * slowest, _FASTEST * fastest, needed, WANTED, ACCEPTED)


def _samples(kernel: Callable[[Any], Any], lowest: float, highest: float, needed: float) -> tuple[np.ndarray, ...]:
    """The points and the values. They end where the formula overflows, if that is above the rate that is `needed`."""
    s = 1j * np.exp(np.arange(np.log(lowest), np.log(highest), _SAMPLE_SPACING))
    values = kernel(s)
    if np.isfinite(values).all():
        return s, values
    first = np.argmin(np.isfinite(values))
    if abs(s[first]) < needed:
        raise InputError(
            f"The kernel is not finite at s = {s[first]:.2g}, which this run needs. Rewrite it so that it cannot "
            "overflow, as with scipy.special.ive in place of iv."
        )
    return s[: max(first - _NEAR_OVERFLOW, 0)], values[: max(first - _NEAR_OVERFLOW, 0)]


def _fitted(
    kernel: Callable[[Any], Any], lowest: float, highest: float, needed: float, wanted: float, accepted: float
) -> Modes:
    s, values = _samples(kernel, lowest, highest, needed)
    if not values.any():
        return Modes(0.0, np.empty(0), np.empty(0), 0.0)
    if np.any(is_active := (values.real < -_ROUGH * np.abs(values)) | (kernel(s.imag).real < 0)):
        raise InputError(
            f"The kernel is not passive: its real part is negative at abs(s) = {s[is_active][0].imag:.2g}. Put a minus "
            "sign in the form, not in the kernel. Write an order above 1 as a system: Dt(u) = w, and "
            "Caputo(w, order - 1). The kernel of Dt is multiplied by s, so it must not rise with s."
        )
    for kinds, below in (([rising], _BEYOND), ([rising, falling], _FAR_BEYOND)):
        span = abs(s[0]) / below, abs(s[-1]) * _BEYOND
        series = modulus_fitter(s, values, span, kinds).refined(wanted)
        if series.worst <= accepted:
            # r / (s + r) is 1 - s / (s + r).
            falls = series.weights[1:].sum(axis=0)
            return Modes(series.fixed[0] + falls.sum(), series.rates, series.weights[0] - falls, series.fixed[1])
    raise InputError(
        f"The kernel is not a passive sum of relaxations: the closest misses it by {series.worst:.2%} at "
        f"s = {s[np.abs(series.errors).argmax()]:.2g}. Delays and resonances cannot be stepped as memory. Give a "
        "resonance its own unknown and its own equation with Dt."
    )


def modulus_fitter(s: np.ndarray, values: np.ndarray, span: Any, kinds: Any = (rising,), sizes: Any = None) -> Fitter:
    """The fitter of some `values` at the points `s`, by a constant, a multiple of s, and modes of some `kinds`."""
    fixed = np.column_stack([np.ones_like(s), s])
    return Fitter(values, lambda rates: np.hstack([kind(s, rates) for kind in kinds]), fixed, span, sizes)
