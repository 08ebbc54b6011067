"""The one fitter: samples of a kernel become relaxation modes whose weights are not negative, and so are passive.

For given rates the weights solve a non-negative least squares problem in the relative error. That sign constraint keeps
the fit well posed. A fixed grid of rates misses a single relaxation time by 2%, so the gaps beside the rates that the
fit uses are halved again and again. A short series then comes from merging neighbouring modes, and moving the rates
that are left by variable projection.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from .modes import rate_grid

_MOST_HALVINGS = 14
_STALLED, _PATIENCE = 0.97, 2  # the fall of the misfit at which halving has stalled, and over how many halvings
_NUDGE = 1e-6  # of a rate, for the derivative in it
_MOST_MOVES = 30
_TINY = 1e-300


def rising(s: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The modes s / (s + r), (points, rates)."""
    return s[:, None] / (s[:, None] + rates)


def falling(s: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The modes r / (s + r), (points, rates)."""
    return rates / (s[:, None] + rates)


@dataclass(frozen=True, eq=False)
class Series:
    """The `weights` (kinds, rates) of the modes, those of the `fixed` columns, and each sample's relative error."""

    rates: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    errors: np.ndarray

    @property
    def misfit(self) -> float:
        """The root mean square of the errors."""
        return float(np.sqrt(np.mean(np.abs(self.errors) ** 2)))

    @property
    def worst(self) -> float:
        """The largest of the errors."""
        return float(np.abs(self.errors).max())

    def used(self) -> "Series":
        """The same without the rates that have no weight."""
        is_used = self.weights.any(axis=0)
        return Series(self.rates[is_used], self.weights[:, is_used], self.fixed, self.errors)


class Fitter:
    """Fits some real or complex `values`, whose errors are relative to their `sizes`, with rates within a `span`.

    `columns` gives the modes of some rates at the samples, (samples, kinds * rates). `fixed` holds further columns.
    """

    def __init__(
        self,
        values: np.ndarray,
        columns: Callable[[np.ndarray], np.ndarray],
        fixed: np.ndarray,
        span: tuple[float, float],
        sizes: np.ndarray | None = None,
    ) -> None:
        self._sizes = np.maximum(np.abs(values) if sizes is None else sizes, _TINY)[:, None]
        self._target, self._fixed, self._columns = values / self._sizes[:, 0], fixed / self._sizes, columns
        self._grid = rate_grid(*span)

    def _real(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag]) if np.iscomplexobj(self._target) else values

    def _basis(self, rates: np.ndarray) -> np.ndarray:
        return np.hstack([self._fixed, self._columns(rates) / self._sizes])

    def at(self, rates: np.ndarray | None = None) -> Series:
        """The best series with these rates, or with all those of the grid."""
        rates, count = self._grid if rates is None else rates, self._fixed.shape[1]
        basis = self._basis(rates)
        scales = np.abs(basis).max(axis=0) + _TINY
        found = scipy.optimize.nnls(self._real(basis / scales), self._real(self._target), maxiter=100 * len(scales))[0]
        found /= scales
        weights = found[count:].reshape(-1, len(rates)) if len(rates) else np.empty((1, 0))
        return Series(rates, weights, found[:count], basis @ found - self._target)

    def refined(self, wanted: float) -> Series:
        """A series whose errors are all within `wanted`, or else the best that halving finds."""
        fits = [self.at()]
        while fits[-1].worst > wanted and len(fits) <= _MOST_HALVINGS:
            if len(fits) > _PATIENCE and fits[-1].misfit > _STALLED * fits[-1 - _PATIENCE].misfit:
                break
            rates, used = fits[-1].rates, np.flatnonzero(fits[-1].weights.any(axis=0))
            neighbours = rates[np.clip([used - 1, used + 1], 0, len(rates) - 1)]
            # The grid stays, since a weak mode shows only once the strong ones are well fitted.
            candidates = [self._grid, rates[used], *neighbours, *np.sqrt(neighbours) * np.sqrt(rates[used])]
            fits.append(self.at(np.unique(np.concatenate(candidates))))
        return fits[-1].used()

    def shortened(self, series: Series, is_enough: Callable[[Series], bool]) -> Series:
        """A series of one kind of mode with as few rates as are enough. Their number is found by bisection."""
        starts, too_few = self._merged(series), -1
        while len(series.rates) > too_few + 1:
            count = (too_few + len(series.rates)) // 2
            trial = self._moved(starts[count], is_enough).used()
            series, too_few = (trial, too_few) if is_enough(trial) else (series, count)
        return series

    def _merged(self, series: Series) -> dict[int, np.ndarray]:
        """For each number of modes, the rates that are left when the pairs that matter least are merged in turn."""
        logs, starts = np.log(series.rates), {0: np.empty(0)}
        sizes = series.weights[0] * np.abs(self._columns(series.rates) / self._sizes).max(axis=0)
        while len(logs) > 1:
            k = np.argmin(np.diff(logs) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1]))
            logs[k], sizes[k] = np.average(logs[k : k + 2], weights=sizes[k : k + 2]), sizes[k : k + 2].sum()
            logs, sizes = np.delete(logs, k + 1), np.delete(sizes, k + 1)
            starts[len(logs)] = np.exp(logs)
        return starts

    def _moved(self, rates: np.ndarray, is_enough: Callable[[Series], bool]) -> Series:
        """The series after Levenberg-Marquardt steps in the logarithms of its rates, with Kaufman's Jacobian."""
        series, damping = self.at(rates), 1.0
        for _ in range(_MOST_MOVES if len(rates) else 0):
            if is_enough(series):
                break
            rates, weights = series.rates, series.weights[0]
            changes = (self._columns(rates * (1 + _NUDGE)) - self._columns(rates)) * weights / (_NUDGE * self._sizes)
            active = np.linalg.qr(self._real(self._basis(rates)[:, np.append(series.fixed, weights) > 0]))[0]
            slopes, errors = self._real(changes), self._real(series.errors)
            slopes = slopes - active @ (active.T @ slopes)
            normal = slopes.T @ slopes + damping * (errors @ errors) * np.eye(len(rates))
            step = -np.linalg.lstsq(normal, slopes.T @ errors)[0]
            trial = self.at(np.sort(np.clip(rates * np.exp(step), self._grid[0], self._grid[-1])))
            series, damping = (trial, damping / 3) if trial.misfit < series.misfit else (series, damping * 10)
        return series
