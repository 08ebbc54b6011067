"""Inversion of Laplace transforms on contours around the negative real axis."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

CIRCLE_POINTS = 16
_RADIUS = 0.003  # of the rate at which a pole decays
_LEAST_STEP, _TRIALS = 0.95, 50  # of the usual step; and how many steps down to that are tried
_STEP = 0.18  # for an error of 1e-11
_DECAYED = 28.0  # -s t at the hyperbola's last point, for the first time
_PANEL, _PANEL_POINTS = 0.4, 12  # for an error of 1e-8 with a pole 10 degrees away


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


def hyperbola(
    first: float, last: float, tilt: float = np.pi / 4, fineness: float = 1.0, circles: ArrayLike = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Points s and weights w, each (n,), with f(t) = Re sum w F(s) exp(s t) for all t from `first` to `last`.

    One contour serves all those times, so f is a sum of exponentials. It is the trapezoid rule in u on
    s = (1 + sin(i u - `tilt`)) / `last`, whose error is about exp(-2 pi tilt / step). n grows as log(last / first).
    A greater `fineness` suits poles of high order.

    F must be analytic where abs(arg s) < pi / 2 + 2 tilt, but for poles within some `circles` in the upper half plane,
    and their conjugates. The rule misses the share 1 / (1 + exp(-2 pi i u / step)) of the residue at each. So the
    points of those circles come last, with that share of their weights.
    """
    end, step = np.arccosh((_DECAYED * last / first + 1) / np.sin(tilt)), _STEP * (4 * tilt / np.pi) / fineness
    around = np.array(circles, complex).reshape(-1, CIRCLE_POINTS)
    u = -1j * (np.arcsin(around.ravel() * last - 1) + tilt)
    # That share is singular at the rule's own points, so the step is chosen to keep them far from the circles.
    steps = step * np.linspace(1, _LEAST_STEP, _TRIALS)[:, None]
    step = steps[np.abs(u.real % steps - steps / 2 + 1j * u.imag).min(axis=1, initial=np.inf).argmax(), 0]
    angle = 1j * np.arange(step / 2, end + step, step) - tilt
    s, weights = (1 + np.sin(angle)) / last, step * np.cos(angle) / (np.pi * last)
    return np.append(s, around), np.append(weights, residue_weights(around) * (1 + np.tanh(1j * np.pi * u / step)))


def circle(pole: complex, last: float) -> np.ndarray:
    """The points of a circle around a `pole`, so small that exp(s t) is smooth on it for any t up to `last`."""
    return pole + _RADIUS * (abs(pole.real) + 1 / last) * np.exp(2j * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS)


def residue_weights(circles: np.ndarray) -> np.ndarray:
    """The flat weights w for the points s of some `circles`, whose sum of w F(s) is that of the residues within."""
    return (circles - circles.mean(axis=1, keepdims=True)).ravel() / CIRCLE_POINTS


def around_sector(least: float, most: float, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Points s and weights w on the upper half of the edge of a sector: least < abs(s) < most, abs(arg s) < `angle`.

    Re sum w F(s) is the sum of the residues of F(s) / s within it. Gauss's rule runs along each side in log s.
    """
    corners = np.log([most, most, least, least]) + 1j * angle * np.array([0, 1, 1, 0])
    nodes, weights = np.polynomial.legendre.leggauss(_PANEL_POINTS)
    sides = [np.linspace(a, b, int(abs(b - a) / _PANEL) + 2) for a, b in itertools.pairwise(corners)]
    starts, spans = np.concatenate([side[:-1] for side in sides]), np.concatenate([np.diff(side) for side in sides])
    logs = starts[:, None] + np.outer(spans, (nodes + 1) / 2)
    return np.exp(logs).ravel(), (np.outer(spans, weights / 2) / (1j * np.pi)).ravel()
