"""When Newton's method may stop, and when it needs a new Jacobian.

Convergence is judged on the residual, which is an amount per time, field by field. A small change of u proves nothing
where the storage is steep. The Jacobian is kept while the residual falls quickly.

Where the stage has a precision, that is the target, and each linear solve gains only what the next iteration can use.
The last update is then not evaluated, if the fall of the residual so far shows that it will meet the target.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .equations import Stage

_BALANCED = 1e-10  # of the terms' size: the residual at which the flows balance the mass
_ENOUGH = 1e-3  # the same, times rtol, where no balance is kept or rounding stops the residual from falling
_AMPLIFIED = 1e3  # how far a law's own cancellations, or a constraint's solve, may raise the rounding error
_STALLED = 0.5  # the fall of the residual in one iteration with a new Jacobian
_DOUBTED = 3.0  # times the fall of the summed residual, which may be slower at single nodes
_BEST_FALL = 0.1  # that an update which is not evaluated is trusted with
_WORTH_A_JACOBIAN = 4  # iterations that are still needed at the present rate
_OUTDATED = 0.08  # the rate at which a new Jacobian pays anyway, if multigrid spares it a factorisation
_FORCING, _FORCING_LIMITS = 0.3, (1e-4, 0.1)  # the tolerance of a linear solve, over the fall that is of use
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Iterate:
    """One trial of the unknowns. `supply` is the part of the nodal residual that no flux term makes.

    Attributes:
        norms: For each field, the sum of the residual's sizes; and then that of the totals in the free regions.
        scales: For each of those, the size of the terms that make it.
        is_evaluated: Whether the `values` of the terms are their own at u, and not those of a linear model.
    """

    unknown: np.ndarray
    u: np.ndarray
    values: np.ndarray
    supply: np.ndarray
    residual: np.ndarray
    norms: np.ndarray
    scales: np.ndarray
    is_evaluated: bool

    @property
    def is_finite(self) -> bool:
        """Whether every term is."""
        return bool(np.isfinite(self.scales).all())


class Convergence:
    """Follows the iterates of one `stage`. Its methods are collective.

    Args:
        precision: The relative tolerance, or 0 for all the digits that the equations need.
        keeps_balance: Whether they need enough for a mass balance. `is_steep` says that a storage is nonlinear.
        rounding: Gives the `norms` that rounding alone would leave.
        rate: The fall of the residual in the latest iteration, of this stage or the one before.

    Attributes:
        wants_jacobian: Whether the next iteration should have a new one.
    """

    def __init__(
        self,
        stage: Stage,
        precision: float,
        keeps_balance: bool,
        is_steep: bool,
        rounding: Callable[[Iterate], np.ndarray],
        rate: float,
    ) -> None:
        self._stage, self._precision, self._keeps_balance, self._is_steep = stage, precision, keeps_balance, is_steep
        self._rounding, self.rate, self.wants_jacobian = rounding, rate, False
        self._latest: Iterate | None = None
        self._excess, self._has_rate = np.inf, False

    def is_reached(self, now: Iterate) -> bool:
        """Take in the next iterate, and say whether it is the solution."""
        before, self._latest = self._latest, now
        if not now.is_evaluated and before:
            return True
        if now.is_evaluated and np.all(now.norms <= _BALANCED * now.scales):
            return True
        tolerance = max(self._precision, _BALANCED) * now.scales + _TINY
        if before is None:
            self._excess = np.max(now.norms / tolerance)
            return False
        rounding = self._rounding(now) + _TINY
        enough = (tolerance if self._precision else _ENOUGH * self._stage.rtol * now.scales) + _AMPLIFIED * rounding
        target = tolerance + rounding if self._keeps_balance and not self._precision else enough
        self._excess = excess = np.max(now.norms / target)
        self.rate, self._has_rate = excess / (np.max(before.norms / target) + _TINY), True
        has_stalled = self.wants_jacobian and self.rate > _STALLED and np.all(now.norms <= enough)
        # A field that should be zero changes by all its size in every iteration.
        if np.all(now.norms <= (_AMPLIFIED if has_stalled else 1) * rounding):
            return True
        # What is left is the sum of a geometric series of further changes.
        left = (now.u - before.u) * (1 if self._is_steep else min(1, _DOUBTED * self.rate))
        if (excess <= 1 or has_stalled) and self._stage.is_negligible(left, now.u):
            return True
        is_slow = excess * min(self.rate, 1) ** _WORTH_A_JACOBIAN > 1 or (self._precision and self.rate > _OUTDATED)
        self.wants_jacobian = before.is_evaluated and bool(is_slow)
        return False

    def will_be_reached(self, change: np.ndarray) -> bool:
        """Whether the next update, which makes this `change` of u, need not be evaluated."""
        fall = max(_DOUBTED * self.rate, _BEST_FALL)
        if not (self._precision and self._latest and self._has_rate and fall < 1 and self._excess * fall <= 1):
            return False
        return self._stage.is_negligible(fall * change, self._latest.u)

    def forcing(self) -> float:
        """The tolerance of the next linear solve, if that is inexact."""
        useful = max(1 / max(self._excess, 1), min(self.rate, 1))
        return float(np.clip(_FORCING * useful, *_FORCING_LIMITS))
