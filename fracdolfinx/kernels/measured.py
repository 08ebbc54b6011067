"""A Prony series from a measured relaxation curve, creep curve or complex modulus.

A creep curve is fitted by a Kelvin chain, J(s) = J0 + fluidity / s + sum of J r / (s + r). The rates of the Prony
series 1 / J(s) are the zeros of J(-rate), of which one lies between each two poles, and its moduli follow from the
residues.
"""

import math
from typing import Any

import numpy as np

from ..errors import InputError, warn
from .fitter import Fitter, Series, rising
from .kernel import Prony
from .parameters import number_list

_MOST_MISFIT = 0.02
# A shorter series may add to the best misfit, in quadrature, this many times as much; but within these limits.
_ADDED, _ADDED_LIMITS = 1.7, (1e-5, 2e-3)
_REACHES = (2.0, 1e3)  # how far the rates may lie beyond the data; the wider one must halve the misfit
_MOST_ROWS = 600  # from which the rates are chosen
_LEAST_INSTANT = 1e-6  # of the least compliance; a Prony series has a finite modulus at the first instant
_BISECTIONS, _ROUNDING = 80, 1e-12


def fit(
    *, times: Any = None, relaxation: Any = None, creep: Any = None, frequencies: Any = None, modulus: Any = None
) -> Prony:
    """Fit a short Prony series to measured data: `times` with `relaxation` or `creep`, or `frequencies` with `modulus`.

    Args:
        times: The times since the step, (n,), in any order.
        relaxation: The stress over the strain at those times, after a step of the strain.
        creep: The strain over the stress at those times, after a step of the stress.
        frequencies: Angular frequencies, (n,), which are 2 pi times those in Hz.
        modulus: The storage modulus plus i times the loss modulus at those frequencies.

    Returns:
        A `Prony` in the units of the data. Its `misfit` is the root mean square of the relative errors, and above 2% a
        warning says that no passive material gives such data. It says nothing about times beyond the data.

    Raises:
        InputError: If the arguments are no such pair, their lengths differ, or a value is not positive.

    Example:
        >>> import numpy as np
        >>> t = np.logspace(-2, 3, 30)
        >>> series = fd.kernels.fit(times=t, relaxation=70 + 30 * np.exp(-t / 4))
        >>> print(round(series.long_term, 1), series.moduli.round(1), series.times.round(2))
        70.0 [30.] [4.]
    """
    given = dict(times=times, frequencies=frequencies, relaxation=relaxation, creep=creep, modulus=modulus)
    names = tuple(name for name, value in given.items() if value is not None)
    if names not in (("times", "relaxation"), ("times", "creep"), ("frequencies", "modulus")):
        raise InputError("Pass `times` with `relaxation` or with `creep`, or `frequencies` with `modulus`.")
    x, kind = number_list(names[0], given[names[0]]), names[1]
    values = number_list(kind, given[kind], complex if kind == "modulus" else float)
    if len(x) != len(values) or np.any(x < 0) or len(np.unique(x[x > 0])) < 2:
        raise InputError(f"{kind} needs one value at each of at least two positive {names[0]}, and none is negative.")
    if np.any((values.real < 0) | (values == 0)):
        raise InputError(f"Each value of {kind} must be above 0, since its error is relative. Leave out the others.")
    series = _series(kind, x, values)
    if series.misfit > _MOST_MISFIT:
        warn(
            f"No passive material gives these data: the closest misses them by {series.misfit:.1%} in the root mean "
            "square. They may be noisy, or shifted wrongly onto a master curve. A relaxation curve must fall, a creep "
            "curve must rise, and the loss modulus must be positive and fit the slope of the storage modulus."
        )
    if kind == "creep":
        long_term, moduli, rates = _maxwell_terms(series, values, x.max())
    else:
        long_term, moduli, rates = series.fixed[0], series.weights[0], series.rates
    return Prony(long_term, moduli[::-1], 1 / rates[::-1], misfit=series.misfit)


def _fitter(kind: str, x: np.ndarray, values: np.ndarray, reach: float) -> Fitter:
    ones, ends = np.ones((len(x), 1)), np.array([x[x > 0].min(), x.max()])
    span = tuple((ends if kind == "modulus" else 1 / ends[::-1]) * [1 / reach, reach])
    if kind == "modulus":
        return Fitter(values, lambda rates: rising(1j * x, rates), ones, span)
    if kind == "creep":
        return Fitter(values, lambda rates: -np.expm1(-np.outer(x, rates)), np.column_stack([ones, x]), span)
    # A mode that has died out before the first time could take any modulus.
    return Fitter(values, lambda rates: np.exp(-np.outer(x, rates)), ones, (span[0], min(span[1], 5 / ends[0])))


def _series(kind: str, x: np.ndarray, values: np.ndarray) -> Series:
    """The shortest series that is nearly as good as the best."""
    rows = np.argsort(x)
    if len(rows) > _MOST_ROWS:
        wanted = np.geomspace(x[x > 0].min(), x.max(), _MOST_ROWS)
        rows = rows[np.union1d(0, np.searchsorted(x[rows], wanted).clip(max=len(x) - 1))]
    fitters = [_fitter(kind, x[rows], values[rows], reach) for reach in _REACHES]
    narrow, wide = (fitter.refined(_ADDED_LIMITS[0]) for fitter in fitters)
    fitter, best = (fitters[1], wide) if 2 * wide.misfit + _ADDED_LIMITS[0] < narrow.misfit else (fitters[0], narrow)
    allowed = math.hypot(best.misfit, np.clip(_ADDED * best.misfit, *_ADDED_LIMITS))
    rates = fitter.shortened(best, lambda series: series.misfit <= allowed).rates
    return _fitter(kind, x, values, 1.0).at(rates).used()


def _maxwell_terms(chain: Series, creep: np.ndarray, end: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The long-term modulus, the moduli and the rates of a Kelvin `chain` that fits a `creep` up to the `end`."""
    (instant, fluidity), compliances = chain.fixed, chain.weights[0]
    instant, is_liquid = max(instant, _LEAST_INSTANT * creep.min()), int(fluidity * end > _ROUNDING * creep.max())
    # The dashpot is one more pole, at the rate 0.
    poles, strengths = np.array([[0, *chain.rates], [fluidity, *compliances * chain.rates]])[:, 1 - is_liquid :]
    low, high = np.maximum(poles, 1e-150), np.append(poles[1:], poles[-1:] + strengths.sum() / instant)
    for _ in range(_BISECTIONS):
        rates = np.sqrt(low * high)
        with np.errstate(divide="ignore"):
            is_below = instant + 1 / (poles - rates[:, None]) @ strengths < 0
        low, high = np.where(is_below, rates, low), np.where(is_below, high, rates)
    moduli = 1 / (rates * ((poles - rates[:, None]) ** -2.0 @ strengths))
    return 0.0 if is_liquid else 1 / (instant + compliances.sum()), moduli, rates
