"""A caller's function of s as a sum of relaxation modes, which a stepper can carry.

The law is sampled on the imaginary axis and fitted with weights that are not negative, so that the fit is passive too.
The modes are s / (s + r) for a law that rises with s, and also r / (s + r) for one that does not. A fixed grid of rates
misses a single relaxation time by 2%, so the grid is halved again and again around the rates that the fit uses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from .symbols import Modes

_SAMPLE_SPACING, _RATE_SPACING = 0.25, 0.7  # in the logarithm
_BEYOND = 100.0  # how far the rates reach past the samples
_MOST_HALVINGS = 12
_WANTED, _ACCEPTED = 2e-6, 1e-4  # relative errors of the fit
_SURVEYED, _ROUGH = (1e-6, 1e6), 1e-2  # the range and the error of the check that comes before any run
_SLOWEST, _FASTEST = 1e3, 0.1  # times a stepper's extreme rates: the range of s that it feels


@dataclass(frozen=True)
class FittedLaw:
    """The symbol `function`(s). Making one refuses a law that is plainly not a sum of relaxations."""

    function: Callable[[np.ndarray], Any]

    def __post_init__(self) -> None:
        self._fitted(*_SURVEYED, wanted=_ROUGH, accepted=_ROUGH)

    def __call__(self, s: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(self.function(np.asarray(s, complex)), complex), np.shape(s))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The law of Memory must take an array of complex s and give one number for each ({error}). Write it "
                "with NumPy, as in lambda s: np.sqrt(s + 2)."
            ) from None

    def modes(self, slowest: float, fastest: float) -> Modes:
        """The law as a sum of modes, for abs(s) well inside the two rates."""
        return self._fitted(_SLOWEST * slowest, _FASTEST * fastest, _WANTED, _ACCEPTED)

    def _fitted(self, lowest: float, highest: float, wanted: float, accepted: float) -> Modes:
        s = 1j * np.exp(np.arange(np.log(lowest), np.log(highest), _SAMPLE_SPACING))
        values = self(s)
        if not np.isfinite(values).all():
            raise InputError(f"The law of Memory is not finite at s = {s[~np.isfinite(values)][0]:.2g}. Rewrite it.")
        if not values.any():
            return Modes(0.0, np.empty(0), np.empty(0), 0.0)
        if np.any(is_active := (values.real < -_ROUGH * np.abs(values)) | (self(s.imag).real < 0)):
            raise InputError(
                f"The law of Memory is not passive: its real part is negative at abs(s) = {s[is_active][0].imag:.2g}. "
                "Put a minus sign in the form, not in the law. Write an order above 1 as a system: "
                "Dt(u) = w, and Caputo(w, order - 1)."
            )
        for may_fall in (False, True):
            modes, errors = _refined_fit(s, values, may_fall, wanted)
            if errors.max() <= accepted:
                return modes
        raise InputError(
            f"The law of Memory is not a passive sum of relaxations: the closest misses it by {errors.max():.2%} at "
            f"s = {s[errors.argmax()]:.2g}. Delays and resonances cannot be stepped as memory. Give a resonance "
            "its own unknown and its own equation with Dt."
        )


def _refined_fit(s: np.ndarray, values: np.ndarray, may_fall: bool, wanted: float) -> tuple[Modes, np.ndarray]:
    """The best fit that was found, and its relative error at each sample."""
    spacing, fits = _RATE_SPACING, []
    logs = np.arange(np.log(abs(s[0]) / _BEYOND ** (1 + 2 * may_fall)), np.log(abs(s[-1]) * _BEYOND), spacing)
    for _ in range(_MOST_HALVINGS):
        fits.append(_fit(s, values, np.exp(logs), may_fall))
        modes, errors = fits[-1]
        if errors.max() <= wanted or errors.max() > 0.5:
            break
        spacing /= 2
        logs = np.unique(np.add.outer(np.log(modes.rates), [-spacing, 0, spacing]).round(9))
    return min(fits, key=lambda fit: fit[1].max())


def _fit(s: np.ndarray, values: np.ndarray, rates: np.ndarray, may_fall: bool) -> tuple[Modes, np.ndarray]:
    from scipy.optimize import nnls

    points = s[:, None]
    rising, falling = points / (points + rates), may_fall * rates / (points + rates)
    sizes = np.maximum(np.abs(values), 1e-300)
    basis, target = np.hstack([np.ones_like(points), points, rising, falling]) / sizes[:, None], values / sizes
    scales = np.abs(basis).max(axis=0) + 1e-300
    real = np.vstack([basis.real, basis.imag]) / scales
    found = nnls(real, np.concatenate([target.real, target.imag]), maxiter=100 * len(scales))[0] / scales
    rises, falls = found[2:].reshape(2, -1)
    used = rises + falls > 0
    # r / (s + r) is 1 - s / (s + r).
    return Modes(found[0] + falls.sum(), rates[used], (rises - falls)[used], found[1]), np.abs(basis @ found - target)
