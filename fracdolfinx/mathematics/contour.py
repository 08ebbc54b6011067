"""Inversion of Laplace transforms on contours around the negative real axis."""

import numpy as np

_STEP = 0.18  # for an error of 1e-11
_DECAYED = 28.0  # -s t at the hyperbola's last point, for the first time


def talbot(times: np.ndarray, nodes: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Points s and weights w, each (len(times), nodes / 2), with f(t) = Re sum w F(s).

    F must be analytic off the negative real axis and real on the positive one. The contour is the
    modified one of Trefethen, Weideman and Schmelzer, whose error is about 3.89 ** -nodes.
    """
    angle = (2 * np.arange(nodes // 2) + 1) * np.pi / nodes
    bent = 0.6407 * angle
    z = nodes * (0.5017 * angle / np.tan(bent) - 0.6122 + 0.2645j * angle)
    slope = 0.5017 * (1 / np.tan(bent) - bent / np.sin(bent) ** 2) + 0.2645j
    t = np.asarray(times, dtype=float)[:, None]
    return z / t, -2j * np.exp(z) * slope / t


def hyperbola(first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Points s and weights w, each (n,), with f(t) = Re sum w F(s) exp(s t) for all t from `first` to `last`.

    One contour serves all those times, so f is a sum of exponentials. It is the trapezoid rule in u on
    s = (1 + sin(i u - pi / 4)) / `last`, whose error is about exp(-pi^2 / (2 step)). n grows as log(last / first).
    """
    end = np.arccosh(np.sqrt(2) * (_DECAYED * last / first + 1))
    angle = 1j * np.arange(_STEP / 2, end + _STEP, _STEP) - np.pi / 4
    return (1 + np.sin(angle)) / last, _STEP * np.cos(angle) / (np.pi * last)
