"""The tensor kernels of cells and phases. A stepper takes each as scalar kernels times constant tensors."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..mathematics.response import Response
from .kernel import Kernel, Sum
from .modes import Modes, summed_modes
from .sampling import ACCEPTED, WANTED, modulus_fitter

FREQUENCIES = np.logspace(-12, 8, 101)
"""A kernel is stored at s = i times these, which serves times from about 1e-6 to 1e10."""
_BEYOND = 100.0  # how far the rates of the modes reach past the frequencies, and how far inside those 1 / t must lie
_NOISE = 1e-12  # of the largest entry


@dataclass(frozen=True, eq=False)
class ModeSum(Kernel):
    """A scalar kernel that is a sum of modes already, and holds between two `times`."""

    given: Modes
    times: tuple[float, float] = (0.0, np.inf)

    # Each is a term of its own in a form, which the checkpoints of that form rely on.
    __eq__, __hash__ = object.__eq__, object.__hash__
    rises = True
    known_times = property(lambda self: self.times)

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return self.given(s)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """Its own modes, whatever the two rates are."""
        return self.given


@dataclass(frozen=True, eq=False)
class Anisotropic(Kernel):
    """A constant `tensor` (d, d) times a scalar `kernel`."""

    tensor: np.ndarray
    kernel: Kernel

    shape = property(lambda self: self.tensor.shape)

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return np.multiply.outer(self.kernel.values(s), self.tensor)

    def terms(self, axes: Sequence[int]) -> list[tuple[Kernel, np.ndarray]]:
        """Its one term."""
        return [(self.kernel, self.tensor[np.ix_(axes, axes)])]


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Kernel):
    """A symmetric tensor kernel that is known by its `samples` (n, d, d) at s = i `frequencies`.

    The quadratic form of a passive medium along any direction is a sum of modes with positive weights. The entries
    follow from fits along the axes and along their diagonals.
    """

    frequencies: np.ndarray
    samples: np.ndarray

    rises = True
    shape = property(lambda self: self.samples.shape[1:])
    known_times = property(lambda self: (_BEYOND / self.frequencies[-1], 1 / (_BEYOND * self.frequencies[0])))

    def __repr__(self) -> str:
        return f"Spectrum({len(self.frequencies)} samples of the shape {self.shape})"

    def _fitted(self, direction: np.ndarray) -> Modes:
        values, floor = self.samples @ direction @ direction, _NOISE * np.abs(self.samples).max(axis=(1, 2))
        span, sizes = self.frequencies[[0, -1]] * [1 / _BEYOND, _BEYOND], np.maximum(np.abs(values), floor)
        fitter = modulus_fitter(1j * self.frequencies, values * np.any(sizes > floor), span, sizes=sizes)
        # Where the whole grid serves, a checkpoint does not depend on which of its rates the fit has used.
        series = series if (series := fitter.at()).worst <= ACCEPTED else fitter.refined(WANTED)
        return Modes(series.fixed[0], series.rates, series.weights[0], series.fixed[1])

    @functools.cached_property
    def _entries(self) -> dict[tuple[int, int], Modes]:
        """Those on the diagonal, and those above it that are not zero."""
        axes = np.eye(self.shape[0])
        entries = {(k, k): self._fitted(axis) for k, axis in enumerate(axes)}
        for i, j in itertools.combinations(range(len(axes)), 2):
            if self.samples[:, i, j].any():
                entries[i, j] = summed_modes((sign / 4, self._fitted(axes[i] + sign * axes[j])) for sign in (1, -1))
        return entries

    def values(self, s: np.ndarray) -> Any:
        """The values of the fit at the points `s`."""
        lowest, highest = self.frequencies[[0, -1]]
        if np.any((np.abs(s) < lowest) | (np.abs(s) > highest)):
            raise InputError(f"A sampled kernel holds abs(s) from {lowest:g} to {highest:g} only.")
        return sum(np.multiply.outer(kernel(s), tensor) for kernel, tensor in self.terms(range(self.shape[0])))

    def terms(self, axes: Sequence[int]) -> list[tuple[Kernel, np.ndarray]]:
        """One term for each entry."""
        terms: list[tuple[Kernel, np.ndarray]] = []
        for i, j in itertools.combinations_with_replacement(range(len(axes)), 2):
            modes = self._entries.get((min(axes[i], axes[j]), max(axes[i], axes[j])))
            places = np.zeros((len(axes),) * 2)
            places[i, j] = places[j, i] = 1
            if modes and (i == j or modes.weights.any()):
                terms.append((ModeSum(modes, self.known_times), places))
        return terms


@dataclass(frozen=True, eq=False, repr=False)
class TwoPhaseKernel(Kernel):
    """The kernel of a cell with a `response`, whose phases have these scalar `kernels`. It may be that of one axis."""

    response: Response
    kernels: tuple[Kernel, ...]
    is_scalar: bool = False

    is_fitted = True
    shape = property(lambda self: () if self.is_scalar else self.response.alone.shape[1:])

    def __repr__(self) -> str:
        return f"TwoPhaseKernel{self.kernels}"

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        tensors = self.response(*(kernel.values(s) for kernel in self.kernels))
        return tensors[..., 0, 0] if self.is_scalar else tensors

    def terms(self, axes: Sequence[int]) -> list[tuple[Kernel, np.ndarray]]:
        """Those of its spectrum."""
        return super().terms(axes) if self.is_scalar else Spectrum(FREQUENCIES, self(1j * FREQUENCIES)).terms(axes)

    def along(self, axes: Sequence[int]) -> Kernel:
        """The mean of some diagonal entries, which holds at all times."""
        if self.is_scalar:
            return self
        return Sum(tuple((1 / len(axes), TwoPhaseKernel(self.response.along(k), self.kernels, True)) for k in axes))
