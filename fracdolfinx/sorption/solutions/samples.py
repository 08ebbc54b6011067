"""Diffusion into a slab, a cylinder or a sphere after a unit step, in Laplace space.

With the conductivity k(s), the capacity c(s), the half thickness or radius L and q = L sqrt(s c / k), the mean of u
over its surface value is n R / q, where n = 1, 2, 3 and R = tanh q, I1(q) / I0(q), coth q - 1 / q. What flows in is
what is stored, so an inflow h (1 - u) leaves the surface at 1 / (1 + s c L mean / (n h)), times the step's 1 / s.
"""

from typing import Any

import numpy as np
import scipy

_SMALL = 0.05  # abs(q) below which coth q - 1 / q cancels
_CENTRE = 1e-30  # stands for r = 0
_LARGE = 1e4  # abs(q) above which the Bessel functions give way to their asymptotic series


def mean_and_surface(dimensions: int, length: float, k: Any, sc: Any, transfer: Any) -> tuple[np.ndarray, np.ndarray]:
    """s times the transforms of the mean of u and of its surface value. `sc` is s c(s), and `transfer` is h or inf."""
    mean = _mean_over_surface(dimensions, length * np.sqrt(sc / k))
    surface = 1 / (1 + sc * mean * (length / (dimensions * transfer)))
    return mean * surface, surface


def inside_over_surface(dimensions: int, length: float, k: Any, sc: Any, depths: np.ndarray) -> np.ndarray:
    """u over its surface value, (depths, *s.shape), at `depths` that are shares d of the length.

    With r = 1 - d it is cosh(q r) / cosh q, I0(q r) / I0(q) or sinh(q r) / (r sinh q).
    """
    q = length * np.sqrt(sc / k)
    depths = np.reshape(depths, (-1,) + (1,) * np.ndim(q))
    inner = q * np.maximum(1 - depths, _CENTRE)
    if dimensions == 1:
        return np.exp(-q * depths) * (1 + np.exp(-2 * inner)) / (1 + np.exp(-2 * q))
    if dimensions == 2:
        return np.exp(-q * depths) * _damped_bessel(inner) / _damped_bessel(q)
    return np.exp(-q * depths) * (np.expm1(-2 * inner) / inner) / (np.expm1(-2 * q) / q)


def _damped_bessel(q: np.ndarray) -> np.ndarray:
    """The modified Bessel function I0(q) times exp(-q), which cannot overflow."""
    is_large = np.abs(q) > _LARGE
    moderate = np.where(is_large, 1, q)
    series = (1 + (1 + 9 / (16 * q)) / (8 * q)) / np.sqrt(2 * np.pi * q)
    return np.where(is_large, series, scipy.special.ive(0, moderate) * np.exp(-1j * moderate.imag))


def _mean_over_surface(dimensions: int, q: np.ndarray) -> np.ndarray:
    if dimensions == 1:
        return np.tanh(q) / q
    if dimensions == 2:
        is_large = np.abs(q) > _LARGE
        moderate = np.where(is_large, 1, q)
        quotient = scipy.special.ive(1, moderate) / scipy.special.ive(0, moderate)
        return 2 / q * np.where(is_large, 1 - (4 + (1 + 1 / q) / q) / (8 * q), quotient)
    is_small = np.abs(q) < _SMALL
    series = np.polyval([-1 / 1575, 2 / 315, -1 / 15, 1], np.where(is_small, q, 0) ** 2)
    return np.where(is_small, series, 3 * (1 / np.tanh(q) - 1 / q) / q)
