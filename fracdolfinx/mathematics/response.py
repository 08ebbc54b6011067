"""The steady tensor of a cell of two conducting phases, for any pair of coefficients a and b.

It is a Stieltjes function, which a short sum of positive terms holds for all complex a and b:

    T(a, b) = a A + b B + sum over i of v_i v_i^T a b / (a (1 - m_i) + b m_i),      0 < m_i < 1

A and B are the tensors of each phase alone, with the other a hole. No terms cancel, so the sum is as accurate at a
contrast of 1e12 as at 1. It follows from the matrix J of the second phase's energy in a basis that is orthonormal for
a = b = 1: T is the Schur complement of a (1 - J) + b J on the first block, split into partial fractions.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

_AT_AN_END = 1e-10  # a pole this near 0 or 1 is a field that one phase does not feel, and no load excites it
_LEAST_PATH = 1e-9  # a phase alone that conducts less than this does not cross the cell
_NEGLIGIBLE = 1e-9  # of the largest diagonal entry: the least size against which a change is measured
_RATIOS = np.outer([1, 1j], np.logspace(-12, 12, 49)).ravel()  # of b to a, at which two responses are compared


@dataclass(frozen=True, eq=False)
class Response:
    """`alone` holds A and B, (2, d, d); `poles` the m_i, (n,); and `vectors` the v_i, (n, d)."""

    alone: np.ndarray
    poles: np.ndarray
    vectors: np.ndarray

    def __call__(self, a: Any, b: Any) -> np.ndarray:
        """T for arrays of coefficients of one shape, as (*shape, d, d)."""
        a, b = (np.asarray(value)[..., None] for value in np.broadcast_arrays(a, b))
        in_series = 1 / ((1 - self.poles) * (1 / b) + self.poles * (1 / a))
        alone = np.tensordot(np.concatenate([a, b], axis=-1), self.alone, 1)
        return alone + np.tensordot(in_series, self.vectors[:, :, None] * self.vectors[:, None], 1)

    def change_from(self, earlier: "Response") -> float:
        """The largest relative change of a diagonal entry at any ratio, however small that entry is."""
        now, then = (np.diagonal(item(1, _RATIOS), axis1=1, axis2=2) for item in (self, earlier))
        floor = _NEGLIGIBLE * np.abs(now).max(axis=1, keepdims=True)
        return float(np.max(np.abs(now - then) / (np.abs(now) + floor + 1e-300)))

    def along(self, axis: int) -> "Response":
        """One diagonal entry, as a response of one dimension."""
        matters = self.vectors[:, axis] != 0
        return Response(self.alone[:, [axis]][:, :, [axis]], self.poles[matters], self.vectors[matters][:, [axis]])


def from_energies(J: np.ndarray, loads: np.ndarray) -> Response:
    """The response from J, and the fields at a = b = 1 in terms of its first rows, `loads` (first, d)."""
    first = len(loads)
    poles, modes = scipy.linalg.eigh(J[first:, first:]) if len(J) > first else (np.empty(0), np.empty((0, 0)))
    inner = (poles > _AT_AN_END) & (poles < 1 - _AT_AN_END)
    poles, couplings = poles[inner], modes[:, inner].T @ J[first:, :first] @ loads
    second = loads.T @ J[:first, :first] @ loads
    first_alone = loads.T @ loads - second - (couplings.T / (1 - poles)) @ couplings
    alone = [first_alone, second - (couplings.T / poles) @ couplings]
    vectors = couplings / np.sqrt(poles * (1 - poles))[:, None]
    return Response(np.array([_without_noise(tensor) for tensor in alone]), poles, vectors)


def _without_noise(tensor: np.ndarray) -> np.ndarray:
    """Make a blocked direction exactly that, or its rounding error would outweigh a poor conductor."""
    values, directions = np.linalg.eigh(tensor)
    cleaned = (directions * np.where(values > _LEAST_PATH, values, 0)) @ directions.T
    is_open = np.diag(tensor) > _LEAST_PATH
    return cleaned * np.outer(is_open, is_open)


def combined(parts: list[tuple[list[int], Response]], dim: int) -> Response:
    """One response from those for separate groups of axes."""
    alone, vectors = np.zeros((2, dim, dim)), []
    for axes, part in parts:
        alone[(..., *np.ix_(axes, axes))] = part.alone
        vectors.append(part.vectors @ np.eye(dim)[axes])
    return Response(alone, np.concatenate([part.poles for _, part in parts]), np.concatenate(vectors))
