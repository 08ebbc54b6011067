"""The relaxation modes of one operator under the second-order backward differentiation formula, BDF2.

An operator with the symbol w0 + sum w s / (s + r) + w1 s has one mode y' = -r y + e' for each rate, where e is its
operand. A step of size h, after one of size h / k, is a backward Euler step of the span h (1 + k) / (1 + 2 k), from
the state y* = y + c (y - y_earlier) with c = k^2 / (1 + 2 k). So with q = 1 / (1 + span r),

    y_new = q (y* + e - e*),       operator = w0 (e - e(0)) + sum w y_new + w1 (e - e*) / span = factor e + known.

The first step has k = 0. All of this is linear in e, so the adjoint is the transposed recurrence, run backwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..variational.operator_law import Weights


@dataclass(frozen=True)
class Step:
    """A step of some `size`, which is `ratio` times that of the one before it. A ratio of 0 is backward Euler."""

    size: float
    ratio: float

    @property
    def extrapolation(self) -> float:
        """c, which is also the factor by which the step carries on an error in the last one's increment."""
        return self.ratio**2 / (1 + 2 * self.ratio)

    @property
    def span(self) -> float:
        """The inverse of the value of s at which the step takes the symbols."""
        return self.size * (1 + self.ratio) / (1 + 2 * self.ratio)


@dataclass(eq=False)
class Past:
    """The state of an operator, or its adjoint.

    Attributes:
        now: The modes and then the operand after the latest step, (rates + 1, entries, components).
        earlier: The same one step before.
        origin: e(0), or 0 for an operator that starts from zero, (entries, components).
    """

    now: np.ndarray
    earlier: np.ndarray
    origin: np.ndarray

    @classmethod
    def at_rest(cls, rates: int, origin: np.ndarray) -> "Past":
        """Before the first step."""
        now, earlier = (np.zeros((rates + 1, *origin.shape)) for _ in range(2))
        now[-1] = origin
        return cls(now, earlier, origin.copy())

    def origin_adjoint(self) -> np.ndarray:
        """The transpose of `at_rest`."""
        return self.now[-1] + self.origin

    def extrapolated(self, row: int, c: float) -> np.ndarray:
        """One row of the state from which a step starts."""
        values = self.now[row] - self.earlier[row]
        values *= c
        values += self.now[row]
        return values


class Recurrence:
    """One `step` of the modes of some `rates`, with their `weights` and the `shifts` at the entries or at all."""

    def __init__(self, step: Step, rates: np.ndarray, weights: Weights, shifts: np.ndarray) -> None:
        self.step, self.rates, self._shifts = step, rates, shifts[:, None]
        constant, self._weights, slope = weights
        self.constant, self.slope = np.reshape(constant, (-1, 1)), np.reshape(slope, (-1, 1)) / step.span

    def weights(self) -> Iterator[np.ndarray]:
        """w for each mode, (entries, 1)."""
        base, scale, ratio = self._weights
        for weight in base:
            yield weight * scale[:, None]
            scale = scale * ratio

    def _shares(self) -> Iterator[Any]:
        """q for each mode."""
        return (self._shifts / (self._shifts + self.step.span * rate) for rate in self.rates)

    def operator(self, past: Past) -> tuple[np.ndarray, np.ndarray]:
        """The factor on the operand (entries, 1), and the part that is known from the `past` (entries, components)."""
        c, gain, known = self.step.extrapolation, self.slope * self._shifts, -self.constant * past.origin
        for row, (weight, share) in enumerate(zip(self.weights(), self._shares())):
            mode = past.extrapolated(row, c)
            mode *= weight * share
            known += mode
            gain += weight * share
        return self.constant + gain, known - gain * past.extrapolated(-1, c)

    def add_operator_adjoint(self, adjoint: Past, of_known: np.ndarray) -> None:
        """Add to the `adjoint` of the past what that of the known part gives."""
        c, gain = self.step.extrapolation, self.slope * self._shifts
        for row, (weight, share) in enumerate(zip(self.weights(), self._shares())):
            adjoint.now[row] += (1 + c) * weight * share * of_known
            adjoint.earlier[row] -= c * weight * share * of_known
            gain += weight * share
        adjoint.now[-1] -= (1 + c) * gain * of_known
        adjoint.earlier[-1] += c * gain * of_known
        adjoint.origin -= self.constant * of_known

    def advance(self, past: Past, operand: np.ndarray) -> None:
        """Move the `past` to the end of the step, where the `operand` has some values."""
        c = self.step.extrapolation
        increment = operand - past.extrapolated(-1, c)
        for row, share in enumerate(self._shares()):
            mode = past.extrapolated(row, c)
            mode += increment
            np.multiply(mode, share, out=past.earlier[row])
        past.earlier[-1] = operand
        past.now, past.earlier = past.earlier, past.now

    def advance_adjoint(self, adjoint: Past) -> np.ndarray:
        """Move the `adjoint` of the past back to the start of the step, and give that of the operand."""
        c, of_increment = self.step.extrapolation, np.zeros_like(adjoint.origin)
        for row, share in enumerate(self._shares()):
            of_mode = share * adjoint.now[row]
            of_increment += of_mode
            adjoint.earlier[row] += (1 + c) * of_mode
            adjoint.now[row] = -c * of_mode
        of_operand = adjoint.now[-1] + of_increment
        adjoint.earlier[-1] -= (1 + c) * of_increment
        adjoint.now[-1] = c * of_increment
        adjoint.now, adjoint.earlier = adjoint.earlier, adjoint.now
        return of_operand
