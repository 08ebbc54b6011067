"""Inversion of Laplace transforms on Talbot's contour."""

import numpy as np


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
