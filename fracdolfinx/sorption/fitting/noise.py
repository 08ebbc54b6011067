"""How far a curve's errors can move an estimate, when they are correlated from row to row.

The errors are taken as white noise plus noise with an exponential correlation. Neither the correlation's length nor
the two shares are well known from one curve, and plain estimates of them are too low, since the fit absorbs the slowest
errors. So all pairs are kept, each weighed by its restricted likelihood, which allows for that. Misfit counts as noise.
"""

import functools

import numpy as np
import scipy

_LEVEL = 0.95
_LENGTHS = 12
_WHITE_SHARES = np.array([0.0, 0.02, 0.06, 0.2, 0.5, 0.85])
_PRIOR = 0.6  # a length counts as its power -_PRIOR, or drifts too faint to see would widen every interval by half
_RANK = 1e-7


def _lengths(count: int) -> np.ndarray:
    return np.geomspace(0.2, count / 2, _LENGTHS)


@functools.lru_cache(maxsize=8)
def _covariances(count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each length, the eigenvectors (lengths, count, count); with each share, the eigenvalues."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    rates = 1 / _lengths(count)[:, None, None]
    # Between the means over two blocks of rows, and within one.
    between = (np.cosh(rates) - 1) / (rates + np.expm1(-rates)) * np.exp(-lags * rates)
    values, vectors = np.linalg.eigh(np.where(lags == 0, 1, between))
    return vectors, values[:, None] * (1 - _WHITE_SHARES[:, None]) + _WHITE_SHARES[:, None]


def span(columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the columns, whatever their sizes."""
    sizes = np.linalg.norm(columns, axis=0)
    kept = sizes > _RANK * sizes.max(initial=0)
    if not kept.any():
        return columns[:, :0]
    basis, values, _ = np.linalg.svd(columns[:, kept] / sizes[kept], full_matrices=False)
    return basis[:, values > _RANK * values[0]]


class Noise:
    """From the `residuals` (n,) of a fit whose derivatives are `slopes` (n, parameters). None is below `floor`."""

    def __init__(self, residuals: np.ndarray, slopes: np.ndarray, floor: float) -> None:
        count = len(residuals)
        self._vectors, self._values = _covariances(count)
        fitted = span(np.column_stack([np.full(count, np.abs(slopes).max()), slopes]))
        self._freedom = count - fitted.shape[1]
        turned = self._vectors.mT @ np.column_stack([fitted, residuals + floor * (-1.0) ** np.arange(count)])
        whitened = turned[:, None] / np.sqrt(self._values)[..., None]  # (lengths, shares, n, parameters + 1)
        diagonal = np.abs(np.diagonal(np.linalg.qr(whitened, mode="r"), axis1=-2, axis2=-1)) + 1e-300
        logs = np.log(diagonal)
        of_values = -np.log(self._values).sum(axis=-1) / 2
        likelihood = of_values - logs[..., :-1].sum(axis=-1) - self._freedom * logs[..., -1]
        self._variances = diagonal[..., -1] ** 2 / self._freedom
        self._weights = np.exp(likelihood - likelihood.max()) * _lengths(count)[:, None] ** -_PRIOR
        self._weights /= self._weights.sum()

    def allowance(self, direction: np.ndarray) -> float:
        """The square of the size that the errors' part along `direction` stays below in 95% of runs."""
        from scipy.optimize import brentq

        if not direction.any():
            return 0.0
        along = (direction @ self._vectors)[:, None] ** 2
        deviations = np.sqrt(self._variances * (along * self._values).sum(axis=-1))

        def excess(size: float) -> float:
            return (self._weights * (2 * scipy.special.stdtr(self._freedom, size / deviations) - 1)).sum() - _LEVEL

        return brentq(excess, deviations.min(), 100 * deviations.max(), xtol=1e-3 * deviations.min()) ** 2
