"""Running convolutions of a growing sequence of vectors with the WSGL weights.

After n - 1 pushes, `past()` is the sum over j < n of weight(n - j) times vector j. `arrays` is the
whole state: a history with the same arrays and `count` carries on identically.
"""

import numpy as np
from scipy.linalg import toeplitz

from ..solvers.long_rows import combinations
from .grunwald import tail_modes, weights

_BLOCK = 16


class ShortHistory:
    """For whole orders, whose weights end after the third."""

    def __init__(self, a: float, centred: bool, size: int) -> None:
        self.count, self._weights = 0, np.trim_zeros(weights(a, 3, centred), "b")[1:]
        self.arrays = {"recent": np.zeros((len(self._weights), size))}

    def past(self) -> np.ndarray:
        """The convolution without its newest term."""
        return combinations(self._weights[None], self.arrays["recent"])[0]

    def push(self, values: np.ndarray) -> None:
        """Add the values of the latest step to the history."""
        recent = self.arrays["recent"]
        recent[1:] = recent[:-1]
        recent[:1] = values
        self.count += 1


class FullHistory:
    """The paper's sum over every earlier step: O(n) time for each step, and O(n) memory."""

    def __init__(self, a: float, centred: bool, size: int, steps: int) -> None:
        self.count, self._reversed = 0, weights(a, steps + 2, centred)[:0:-1].copy()
        self._values = np.zeros((steps, size))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The vectors so far."""
        return {"values": self._values[: self.count]}

    def past(self) -> np.ndarray:
        """The convolution without its newest term."""
        return self._reversed[len(self._reversed) - self.count :] @ self._values[: self.count]

    def push(self, values: np.ndarray) -> None:
        """Add the values of the latest step to the history."""
        self._values[self.count] = values
        self.count += 1


class CompressedHistory:
    """The latest steps exactly, and all older ones as decaying modes: constant time and memory.

    The modes are read and updated once for each block of steps, in matrix products.
    """

    def __init__(self, a: float, centred: bool, size: int, horizon: int) -> None:
        exact, (rates, amplitudes) = weights(a, 2 * _BLOCK, centred), tail_modes(a, centred, _BLOCK, horizon)
        steps = np.arange(_BLOCK)
        from_modes = amplitudes * np.exp(-np.outer(_BLOCK + 1 + steps, rates))
        self._foresee = np.hstack([from_modes, toeplitz(exact[_BLOCK:], exact[_BLOCK:0:-1])])
        self._decay, self._absorb = np.exp(-_BLOCK * rates)[:, None], np.exp(-np.outer(rates, steps[::-1]))
        self.count, self._reversed = 0, exact[_BLOCK:0:-1].copy()
        # Row b of "block" holds the older steps' share of step b until that step's own vector replaces it.
        self.arrays = {"older": np.zeros((len(rates) + _BLOCK, size)), "block": np.zeros((_BLOCK, size))}

    def past(self) -> np.ndarray:
        """The convolution without its newest term."""
        done = self.count % _BLOCK
        return np.append(self._reversed[_BLOCK - done :], 1) @ self.arrays["block"][: done + 1]

    def push(self, values: np.ndarray) -> None:
        """Add the values of the latest step to the history."""
        older, block = self.arrays["older"], self.arrays["block"]
        block[self.count % _BLOCK] = values
        self.count += 1
        if self.count % _BLOCK == 0:
            # Slices of this width stay in the cache through all four operations.
            for start in range(0, block.shape[1], 1024):
                part, new = older[:, start : start + 1024], block[:, start : start + 1024]
                part[:-_BLOCK] *= self._decay
                part[:-_BLOCK] += self._absorb @ part[-_BLOCK:]
                part[-_BLOCK:] = new
                new[:] = self._foresee @ part


type History = ShortHistory | FullHistory | CompressedHistory
