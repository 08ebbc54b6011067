"""Weights that give the response of a linear system to piecewise polynomial data, from its transform on one contour.

With Phi the transform of the response to an impulse, the response to f is the contour integral of Phi(s) y(s, t), where
y is the integral of exp(s (t - tau)) f(tau) up to t. That is carried exactly from piece to piece. For large s it tends
to -(f / s + f' / s^2 + ...), which decays slowly, but adds nothing to the integral. So that series is taken away, in
powers of 1 / (s + k) for a k like the data's own rate, which avoids cancellation at small s.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

_TERMS = 6
_RATE = 4.0  # k, times the length of the piece
_RESOLVED = 20.0  # the length of a piece over the shortest lag that the contour must serve
_BY_PARTS = 30.0  # abs(s) times a span, above which integration by parts is accurate and Gauss's rule is not
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some functions of time from `start` to `end`, by their Chebyshev `coefficients` (degree + 1, functions)."""

    start: float
    end: float
    coefficients: np.ndarray

    def derivatives(self, t: float) -> np.ndarray:
        """The values and all the derivatives at `t`, (degree + 1, functions)."""
        scale, orders = 2 / (self.end - self.start), range(len(self.coefficients))
        series = itertools.accumulate(
            orders[1:], lambda c, _: chebyshev.chebder(c, scl=scale), initial=self.coefficients
        )
        return np.array([chebyshev.chebval((t - self.start) * scale - 1, c) for c in series])

    def carried(self, s: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        """y (points, functions) at `t`, from that at the start."""
        span, is_far = t - self.start, np.abs(s) * (t - self.start) > _BY_PARTS
        decay, y = np.exp(s * span)[:, None], y.copy()
        powers = s[is_far, None] ** -np.arange(1.0, len(self.coefficients) + 1)
        y[is_far] = decay[is_far] * (y[is_far] + powers @ self.derivatives(self.start)) - powers @ self.derivatives(t)
        values = chebyshev.chebval((_NODES + 1) * span / (self.end - self.start) - 1, self.coefficients).T
        kernel = np.exp(np.outer(s[~is_far], (1 - _NODES) * span / 2)) * _WEIGHTS * span / 2
        y[~is_far] = decay[~is_far] * y[~is_far] + kernel @ values
        return y

    def tail(self, s: np.ndarray, t: float) -> np.ndarray:
        """The series that y(s, t) tends to, without its sign, (points, functions)."""
        rate, derivatives = _RATE / (self.end - self.start), np.pad(self.derivatives(t), ((0, _TERMS), (0, 0)))
        series = np.zeros((len(s), derivatives.shape[1]), complex)
        for power in range(1, _TERMS + 1):
            series += np.outer((s + rate) ** -power, derivatives[0])
            derivatives = derivatives[1:] + rate * derivatives[:-1]
        return series


def shortest_lag(pieces: Sequence[Piece], stops: np.ndarray, times: np.ndarray) -> float:
    """The first time that the contour must serve, for outputs at `times` and jumps or kinks at `stops`, from 0."""
    ends, lengths = np.transpose([(piece.end, piece.end - piece.start) for piece in pieces])
    since_stop = times - stops[np.searchsorted(stops, times) - 1]
    return float(min(since_stop.min(), lengths[np.searchsorted(ends, times)].min() / _RESOLVED))


def convolved(pieces: Sequence[Piece], s: np.ndarray, times: np.ndarray) -> np.ndarray:
    """What multiplies Phi(`s`) at each of the `times`, (times, points, functions). The pieces run on from 0."""
    found, y = [], np.zeros((len(s), pieces[0].coefficients.shape[1]), complex)
    for piece in pieces:
        inside = times[(times > piece.start) & (times <= piece.end)].tolist()
        found += [piece.carried(s, y, t) + piece.tail(s, t) for t in inside]
        y = piece.carried(s, y, piece.end)
    return np.array(found)
