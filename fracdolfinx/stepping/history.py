"""The memory of the terms, as relaxation modes, and what it adds to the stages of a Runge-Kutta step.

A term z with symbol w0 + sum w s / (s + r) + w1 s has one mode y' = -r y + z' for each rate, and contributes
w0 z + sum w y + w1 z'. With A the Butcher matrix and dz the increments of z at the stages, the modes there are
(I + h r A)^-1 (y + dz). So they are eliminated, and a stage is one solve with the symbols at s = 1 / (a_ii h).
Starting y and z from zero makes the method take the jump at t = 0 exactly as the transform does.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..kernels.modes import Modes
from ..solvers.long_rows import add_combinations, combinations
from .tableaus import Tableau


@dataclass(frozen=True, eq=False)
class StageWeights:
    """How the implicit stages of one step follow from the start and from the increments, for some rates.

    Attributes:
        start_weights: The share of each mode that is left at each stage, (rates, stages).
        increment_weights: What each stage's increment adds to each mode at each stage, (rates, stages, stages).
        differences: What each increment adds to z' at each stage, (stages, stages).
        carried: What z' at the start adds to it, (stages,).
    """

    start_weights: np.ndarray
    increment_weights: np.ndarray
    differences: np.ndarray
    carried: np.ndarray

    @classmethod
    def of(cls, tableau: Tableau, h: float, rates: np.ndarray) -> "StageWeights":
        """For a step of size `h`."""
        explicit, implicit = tableau.matrix[1:, 0], tableau.matrix[1:, 1:]
        increment_weights = np.linalg.inv(np.eye(len(implicit)) + np.multiply.outer(h * rates, implicit))
        start_weights = np.einsum("rij,rj->ri", increment_weights, 1 - np.outer(h * rates, explicit))
        inverse = np.linalg.inv(implicit)
        return cls(start_weights, increment_weights, inverse / h, -inverse @ explicit)


class History:
    """The past of one term with a `symbol`. The term is zero outside the owned nodes of its `support`.

    Attributes:
        value: The term before its symbol, at the present time. This array and the next are the caller's.
        slope: w1 z' at that time.
        modes: y at the nodes of the support, (rates, nodes).
    """

    def __init__(self, symbol: Modes, support: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
        self.symbol, self.support, self.value, self.slope = symbol, support, value, slope
        self._nodes = slice(None) if len(support) == len(value) else support
        self.modes = np.zeros((len(symbol.rates), len(support)))
        self._weights = functools.lru_cache(maxsize=4)(functools.partial(StageWeights.of, rates=symbol.rates))

    def present(self) -> np.ndarray:
        """The term after its symbol, now."""
        term = self.symbol.constant * self.value + self.slope
        term[self._nodes] += self.symbol.weights @ self.modes
        return term

    def begin(self, tableau: Tableau, h: float, known: np.ndarray) -> np.ndarray:
        """Put what the past gives at each stage into the contiguous array `known`, (stages, nodes).

        Returns:
            What each implicit stage's increment adds to each later one, as a strictly lower triangle.
        """
        symbol, weights = self.symbol, self._weights(tableau, h)
        now = np.array([self.value, self.slope])
        combinations(np.array([[symbol.constant, carried] for carried in (1.0, *weights.carried)]), now, out=known)
        of_modes = np.vstack([symbol.weights, symbol.weights * weights.start_weights.T])
        if isinstance(self._nodes, slice):
            add_combinations(of_modes, self.modes, np.ones(len(known)), known)
        elif self.modes.size:
            for row, added in zip(known, combinations(of_modes, self.modes)):
                row[self._nodes] += added
        through_modes = np.tensordot(symbol.weights, weights.increment_weights, 1)
        return np.tril(through_modes + symbol.slope * weights.differences, -1)

    def advance(self, tableau: Tableau, h: float, increments: np.ndarray, value: np.ndarray) -> None:
        """Move to the end of a step, with the `increments` of its implicit stages and the `value` at its end."""
        weights = self._weights(tableau, h)
        self.value[:] = value
        if self.symbol.slope:
            self.slope[:] = self.symbol.slope * weights.differences[-1] @ increments
        if self.modes.size:
            on_support = increments if isinstance(self._nodes, slice) else increments.take(self._nodes, axis=1)
            add_combinations(weights.increment_weights[:, -1], on_support, weights.start_weights[:, -1], self.modes)

    def lag(self, capacity: float) -> np.ndarray:
        """What a storage lacks of `capacity` times the value. It has w1 z, and (z - y) w / r for each mode."""
        shares = self.symbol.weights / self.symbol.rates
        lag = (capacity - self.symbol.slope - shares.sum()) * self.value
        lag[self._nodes] += shares @ self.modes
        return lag
