"""A tensor function of s that is known by its samples on the imaginary axis."""

import functools
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .symbols import Modes, fit_modes

FREQUENCIES = np.logspace(-12, 8, 101)
"""A kernel is stored at s = i times these, which serves times from about 1e-6 to 1e10."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The `samples` (n, d, d) at s = i `frequencies`."""

    frequencies: np.ndarray
    samples: np.ndarray

    @functools.cached_property
    def modes(self) -> Modes:
        """A sum of relaxation modes that is fitted to the samples."""
        return fit_modes(self.frequencies, self.samples)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The fit at complex `points` (m,), as (m, d, d)."""
        lowest, highest = self.frequencies[[0, -1]]
        if np.abs(points).min() < lowest or np.abs(points).max() > highest:
            raise InputError(f"A loaded kernel holds abs(s) from {lowest:g} to {highest:g} only.")
        return np.array([self.modes(point) for point in points])
