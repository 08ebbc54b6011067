"""The Laplace transform of diffusion through layers, in closed form.

In a layer, U = s times the transform obeys U'' = mu^2 (U - u0) with mu^2 = c s^order / D. The straight
part of u0 solves this as it is. Only what is left of u0 needs a series, and since that vanishes at both
ends its sine series converges quickly.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_TERMS = 4096


@dataclass(frozen=True)
class Layer:
    """One layer. `initial` is a number or a function of x."""

    start: float
    width: float
    diffusivity: float
    order: float
    capacity: float
    initial: Any

    @functools.cached_property
    def expansion(self) -> tuple[float, float, np.ndarray]:
        """The initial values at the two ends, and the sine coefficients of the rest."""
        if not callable(self.initial):
            return self.initial, self.initial, np.empty(0)
        from scipy.fft import dst

        # The ends are read from just inside, where a function that jumps there has this layer's value.
        grid = np.linspace(0, 1, 4 * _TERMS + 1).clip(1e-13, 1 - 1e-13)
        values = self.initial(self.start + self.width * grid) + 0 * grid
        rest = values - values[0] - (values[-1] - values[0]) * grid
        return values[0], values[-1], dst(rest[1:-1], type=1)[:_TERMS] / (4 * _TERMS)

    def decay(self, s: np.ndarray) -> np.ndarray:
        """mu times the width."""
        return np.sqrt(self.capacity * s**self.order / self.diffusivity) * self.width

    def series(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Wave numbers, and the amplitudes (terms, len(s)) of the sine series in U, for a unit width."""
        waves, squared = np.pi * np.arange(1, len(self.expansion[2]) + 1), self.decay(s) ** 2
        return waves, self.expansion[2][:, None] * squared / (squared + waves[:, None] ** 2)


def _sinh_ratio(z: np.ndarray, share: np.ndarray) -> np.ndarray:
    """sinh(share z) / sinh(z), without overflow or cancellation."""
    return np.exp((share - 1) * z) * np.expm1(-2 * share * z) / np.expm1(-2 * z)


def _interface_values(
    layers: Sequence[Layer], s: np.ndarray, jump: float, ends: Sequence[float | None] | None, caputo: bool
) -> np.ndarray:
    """U at the interfaces, (len(s), layers + 1), from the continuity of the flux."""
    size = len(layers) + 1
    # The last row is the sum of the others, without the terms that cancel in it: the mass balance.
    matrix, load = (np.zeros((len(s), size + 1, size), dtype=complex), np.zeros((len(s), size + 1), dtype=complex))
    for i, layer in enumerate(layers):
        (left, right, _), z, (waves, amplitudes) = layer.expansion, layer.decay(s), layer.series(s)
        conductance = layer.diffusivity / layer.width * s ** (0 if caputo else 1 - layer.order)
        across, stored = (-2 * conductance * z * np.exp(-z) / np.expm1(-2 * z), conductance * z * np.tanh(z / 2))
        slopes = conductance * (waves @ amplitudes), conductance * ((waves * np.cos(waves)) @ amplitudes)
        through = (across - conductance) * (right - left)
        conduction = np.multiply.outer(across, [[1, -1], [-1, 1]])
        matrix[:, i : i + 2, i : i + 2] += conduction + np.multiply.outer(stored, np.eye(2))
        matrix[:, -1, i : i + 2] += stored[:, None]
        load[:, i] += stored * left + slopes[0] - through
        load[:, i + 1] += stored * right - slopes[1] + through
        load[:, -1] += stored * (left + right) + slopes[0] - slopes[1]
    unit = np.eye(size)
    if ends is None or all(end is None for end in ends):
        matrix[:, 0], load[:, 0] = matrix[:, -1], load[:, -1]
    if ends is None:
        matrix[:, size - 1], load[:, size - 1] = unit[-1] - unit[0], jump
    for row, value in zip((0, size - 1), ends or ()):
        if value is not None:
            matrix[:, row], load[:, row] = unit[row], value
    scale = np.abs(matrix[:, :-1]).max(axis=2, keepdims=True)
    return np.linalg.solve(matrix[:, :-1] / scale, load[:, :-1, None] / scale)[..., 0]


def layered_transform(
    layers: Sequence[Layer],
    x: np.ndarray,
    s: np.ndarray,
    jump: float,
    ends: Sequence[float | None] | None,
    caputo: bool,
) -> np.ndarray:
    """U at the positions `x` and the points `s`, (len(x), len(s))."""
    at_interfaces = _interface_values(layers, s, jump, ends, caputo)
    owner = np.searchsorted([layer.start for layer in layers[1:]], x)
    values = np.empty((len(x), len(s)), dtype=complex)
    for i, layer in enumerate(layers):
        share = ((x[owner == i, None] - layer.start) / layer.width).clip(0, 1)
        (left, right, _), z, (waves, amplitudes) = layer.expansion, layer.decay(s), layer.series(s)
        values[owner == i] = left + (right - left) * share + np.sin(share * waves) @ amplitudes
        values[owner == i] += (at_interfaces[:, i] - left) * _sinh_ratio(z, 1 - share)
        values[owner == i] += (at_interfaces[:, i + 1] - right) * _sinh_ratio(z, share)
    return values
