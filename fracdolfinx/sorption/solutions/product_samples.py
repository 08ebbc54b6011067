"""Diffusion into a block or a disc after a unit step, in Laplace space.

Without memory, what such a sample still lacks is the product of what its slabs and its cylinder lack. With memory that
is wrong in time, but the transform still depends on s only through p = s c(s) / k(s), as Fick's does through s. So
Fick's product is written as a sum of terms a (1 - exp(-r t)), and s times the transform is the sum of a r / (p + r).

The rates are a fixed geometric series from just below the slowest true one. So the amplitudes are one fixed linear map
of Fick's solution at fixed times, and that solution another of the slabs' own transforms. The error is below 1e-7.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mathematics.contour import hyperbola
from .samples import inside_over_surface, mean_and_surface

_RATES = np.exp(np.arange(-3, 35, 0.25))  # over the slowest true rate
_TIMES = np.exp(np.arange(-37, 6, 0.125))  # times that rate
_FIRST_EIGENVALUES = {1: 2.47, 2: 5.78}
_RANK = 1e-9


@dataclass(frozen=True)
class Direction:
    """A slab or a cylinder that bounds a sample. `conductivity` is that across it, relative to the material's k."""

    dimensions: int
    length: float
    conductivity: float = 1.0


@functools.cache
def _maps() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points of a contour, the matrix that inverts s times a transform on it, and that which gives amplitudes."""
    s, weights = hyperbola(_TIMES[0], _TIMES[-1])
    to_modes = np.linalg.pinv(-np.expm1(-np.outer(_RATES, _TIMES)), _RANK)
    return (s, np.exp(np.outer(s, _TIMES)) * (weights / s)[:, None], to_modes)


def mean_and_inside(directions: Sequence[Direction], p: Any, biot: Any, depths: np.ndarray) -> np.ndarray:
    """s times the transforms of the mean of u, and of u at some `depths`, (1 + depths, *p.shape).

    `biot` is the surface transfer over k, in 1 / length: a number, or a column with one for each row of p. The depths
    are shares of the first direction's length, on the line through the middle of the others.
    """
    s, inversion, amplitudes = _maps()
    biot = np.asarray(biot, dtype=float).reshape(-1, 1)
    inside = [item.length**2 / (_FIRST_EIGENVALUES[item.dimensions] * item.conductivity) for item in directions]
    slowest = sum(1 / (time + item.length / (item.dimensions * biot)) for time, item in zip(inside, directions))
    lacking: Any = 1.0
    for item in directions:
        law = item.dimensions, item.length, item.conductivity, slowest * s
        mean, surface = mean_and_surface(*law, biot)
        transforms = [mean]
        if len(depths):
            transforms += list(surface * inside_over_surface(*law, depths if item is directions[0] else 0 * depths + 1))
        lacking = lacking * (1 - (np.array(transforms) @ inversion).real)
    terms = _RATES / (np.atleast_2d(p)[..., None] / slowest[..., None] + _RATES)
    found = terms @ ((1 - lacking) @ amplitudes)[..., None]
    return found.reshape(len(found), *np.shape(p)) if len(slowest) == 1 else found[..., 0]
