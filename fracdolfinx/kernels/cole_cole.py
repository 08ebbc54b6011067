"""Kernels that pass from one value to another over Cole and Cole's distribution of relaxation times.

With z = (s time)^b, z / (1 + z) is a mean of s / (s + r) over that distribution of rates. It has a narrow peak when b
is near 1, so the trapezoid rule runs in v, with sinh(y / 2) = cos(pi b / 2) sinh v and y = b log(r time). The density
in v is sin(pi b / 2) / (pi b cosh v cosh(y / 2)).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, finite, positive
from .kernel import Kernel
from .modes import SPACING, Modes

_TAIL = 20.0  # where the density of rates has fallen to exp(-2 _TAIL)


def _checked(time: Any, name: str, order: Any) -> tuple[float, float]:
    if not 1e-30 <= positive("time", time) <= 1e30:
        raise InputError(f"time must lie between 1e-30 and 1e30, not {time}.")
    if not 0.01 <= finite(name, order) <= 1:
        raise InputError(f"{name} must lie between 0.01 and 1 (a single relaxation time), not {order}.")
    return float(time), float(order)


@dataclass(frozen=True, eq=False)
class Zener(Kernel):
    """The kernel long_term + (instant - long_term) z / (1 + z), with z = (s time)^order: a standard linear solid.

    Args:
        long_term: The modulus after a long time. It is 0 for a liquid.
        instant: The modulus at the first instant, in the same unit.
        time: The relaxation time.
        order: From 0.01 to 1. Below 1 the solid is fractional, and relaxes over more times.

    Raises:
        InputError: If a value is outside its range.

    Example:
        >>> print(fd.kernels.Zener(70, 100, 1, 0.6).relaxation(1.0).round(4))
        82.3998
    """

    long_term: Any
    instant: Any
    time: Any
    order: Any = 1.0

    def _check(self) -> None:
        ends = {name: finite(name, getattr(self, name)) for name in ("long_term", "instant")}
        if min(ends.values()) < 0 or not any(ends.values()):
            raise InputError(f"long_term and instant must not be negative, nor both 0; they are {[*ends.values()]}.")
        time, order = _checked(self.time, "order", self.order)
        vars(self).update(ends, time=time, order=order)

    rises = property(lambda self: self.instant > self.long_term, doc="Whether the instant value is the larger.")
    falls = property(lambda self: self.instant < self.long_term, doc="Whether the instant value is the smaller.")

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        z = (s * self.time) ** self.order
        return (self.long_term + self.instant * z) / (1 + z)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """The same as a sum of modes, for abs(s) well inside the two rates."""
        log_rates, shares = np.zeros(1), np.ones(1)
        if self.order < 1:
            width, step = np.cos(np.pi * self.order / 2), SPACING * self.order / 2
            last = np.ceil((_TAIL - np.log(width)) / step)
            v = step * np.arange(-last, last + 1)
            y = 2 * np.arcsinh(width * np.sinh(v))
            log_rates, shares = y / self.order, 1 / (np.cosh(v) * np.cosh(y / 2))
        log_rates, weights = log_rates - np.log(self.time), (self.instant - self.long_term) * shares / shares.sum()
        # Within the run, a slower mode never relaxes, and a faster one acts as a dashpot.
        is_slow, is_fast = log_rates <= np.log(slowest), log_rates > np.log(fastest)
        is_kept, viscosity = ~(is_slow | is_fast), weights[is_fast] @ np.exp(-log_rates[is_fast])
        constant = self.long_term + weights[is_slow].sum()
        return Modes(constant, np.exp(log_rates[is_kept]), weights[is_kept], max(viscosity, 0.0))


@dataclass(frozen=True, eq=False)
class Relaxation(Kernel):
    """Memory in the storage: the capacity is multiplied by the kernel 1 - share + share / (1 + (s time)^spread).

    It slows the uptake of a sample, and leaves steady flow alone.

    Args:
        share: The part of the capacity that lags, from 0 to 1.
        time: How long it lags, in the unit of time.
        spread: From 0.01 to 1. 1 is a single exponential, and lower values spread it over more times.

    Raises:
        InputError: If a value is outside its range.
    """

    share: float
    time: float
    spread: float = 1.0

    def _check(self) -> None:
        if not 0 <= finite("share", self.share) <= 1:
            raise InputError(f"share must lie between 0 and 1, not {self.share}. Write 30% as 0.3.")
        time, spread = _checked(self.time, "spread", self.spread)
        vars(self).update(share=float(self.share), time=time, spread=spread)

    falls = property(lambda self: self.share > 0, doc="Whether a share of it lags.")

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return 1 - self.share + self.share / (1 + (s * self.time) ** self.spread)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """The same as a sum of modes, for abs(s) well inside the two rates."""
        solid = Zener.trial(long_term=1.0, instant=1 - self.share, time=self.time, order=self.spread)
        return solid.modes(slowest, fastest)
