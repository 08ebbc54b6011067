"""A storage that fills at many rates, as in the model of multirate mass transfer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .fitter import Fitter, falling
from .kernel import Kernel
from .modes import Modes

_WANTED = 3e-6  # the relative error of a fit
_BEYOND = 100.0  # how far its rates reach past the samples


@dataclass(frozen=True, eq=False, repr=False)
class Multirate(Kernel):
    """instant + sum of shares rates / (s + rates).

    Attributes:
        is_bounded: Whether it has a final value. If not, it stands for a kernel that grows without end as s falls.
        by_axis: For each axis of a cell, the kernel that a gradient along it alone feels; or None if that is this one.
    """

    instant: float
    rates: np.ndarray
    shares: np.ndarray
    is_bounded: bool = True
    by_axis: tuple["Multirate | None", ...] = ()

    falls = True

    @classmethod
    def fitted(cls, s: np.ndarray, values: np.ndarray, is_bounded: bool) -> "Multirate":
        """The fit to some `values` at ascending imaginary points `s`."""
        span = abs(s[0]) / _BEYOND, abs(s[-1]) * _BEYOND
        series = Fitter(values, lambda rates: falling(s, rates), np.ones((len(s), 1)), span).refined(_WANTED)
        return cls(float(series.fixed[0]), series.rates, series.weights[0], is_bounded)

    def __repr__(self) -> str:
        return f"Multirate(instant={self.instant:.6g}, {len(self.rates)} rates)"

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return self.instant + 1 / (s[..., None] + self.rates) @ (self.rates * self.shares)

    def along(self, axes: Sequence[int]) -> "Multirate":
        """The kernel for gradients along some `axes`."""
        return (self.by_axis[axes[0]] if self.by_axis and len(axes) == 1 else None) or self

    def limit(self, s: float) -> Any:
        """Its limit as s goes to 0 or to infinity."""
        return self.instant if s else self.instant + self.shares.sum() if self.is_bounded else np.inf

    def modes(self, slowest: float, fastest: float) -> Modes:
        """Its own modes. Within the run a faster one keeps up, and all the slower ones act as one."""
        is_kept, is_slow = (self.rates > slowest) & (self.rates <= fastest), self.rates <= slowest
        slow = self.shares[is_slow] @ self.rates[is_slow] / slowest
        rates, shares = np.append(slowest, self.rates[is_kept]), np.append(slow, self.shares[is_kept])
        return Modes(self.instant + slow + self.shares[~is_slow].sum(), rates, -shares, 0.0)

    def split(self, share: float) -> tuple["Multirate", "Multirate"]:
        """Its slowest modes, as far as they hold this `share` of the capacity; and the rest."""
        shares = np.append(self.shares, self.instant)
        slow = np.minimum(np.maximum(share - shares.cumsum() + shares, 0), shares)
        first, second = (Multirate(p[-1], self.rates[p[:-1] > 0], p[:-1][p[:-1] > 0]) for p in (slow, shares - slow))
        return first, second


@dataclass(frozen=True, eq=False)
class Subordinated(Kernel):
    """The storage of parts that lag as `plain` ones do at some `diffusivity`, if they have other kernels.

    How far they fill depends on s only through the depth of penetration, and so through s `storage` / `flux`.
    """

    plain: Multirate
    diffusivity: float
    storage: Kernel
    flux: Kernel

    is_fitted, rises = True, False

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        storage = self.storage.values(s)
        return storage * self.plain.values(s * storage * self.diffusivity / self.flux.values(s))
