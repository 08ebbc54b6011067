"""The Runge-Kutta methods of `Adaptive`, as data.

Each is L-stable, ends on its last stage, and has one value on its diagonal, so that all its stages share a matrix.
Stage 0 is the start of the step. The error estimate and the interpolation are weights on the values at the stages. So
they apply alike to the solution and to all that follows from it, such as a flow or a stress, and cost no solve.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

# Of h^4 times the fourth derivative. At this size the estimate bounds the error of the interpolation, and the errors
# of the steps add up to less than the tolerance over one period of a wave.
_FOURTH_ORDER_CONSTANT = 2.5e-3
_PARABOLA_CONSTANT = 2.0  # at which the estimate bounds the error for a square root of t


@dataclass(frozen=True, eq=False)
class Tableau:
    """A Butcher `matrix` (stages, stages), whose first row is zero.

    Attributes:
        estimate: The weights of the step's end less an embedded solution of lower order, (stages,).
        estimate_order: The power of the step size in that difference.
        polynomials: The weights of the interpolation, by powers of the share of the step, (powers, stages).
    """

    matrix: np.ndarray
    estimate: np.ndarray
    estimate_order: int
    polynomials: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """The time of each stage, as a share of the step."""
        return self.matrix.sum(axis=1)

    @property
    def diagonal(self) -> float:
        """The weight of each implicit stage on itself."""
        return float(self.matrix[-1, -1])

    def interpolation(self, share: float | np.ndarray) -> np.ndarray:
        """The weights of the stages for the value at a `share` of the step, or at a column of them."""
        return share ** np.arange(len(self.polynomials)) @ self.polynomials


def _matrix(diagonal: float, rows: Sequence[Sequence[float]]) -> np.ndarray:
    matrix = np.zeros((len(rows) + 1,) * 2)
    for number, row in enumerate(rows, 1):
        matrix[number, : number + 1] = [*row, diagonal]
    return matrix


def _with_straight_line(matrix: np.ndarray) -> Tableau:
    """The first implicit stage, extrapolated, is the embedded solution. It has order 1, as the interpolation has."""
    start, first, last = np.eye(len(matrix))[[0, 1, -1]]
    return Tableau(matrix, last - start - (first - start) / matrix[1].sum(), 2, np.array([start, last - start]))


def _with_quartic(matrix: np.ndarray) -> Tableau:
    """For six stages of stage order 2, which miss a cubic by a multiple of 3 A c^2 - c^3.

    The interpolation is exact for quartics and blind to that defect. Its coefficient of the fourth power is the
    estimate: without it, the interpolation is the embedded solution of order 3.
    """
    c = matrix.sum(axis=1)
    conditions = np.array([*(c**power for power in range(5)), 3 * matrix @ c**2 - c**3])
    polynomials = np.linalg.inv(conditions).T[:5]
    return Tableau(matrix, _FOURTH_ORDER_CONSTANT * math.factorial(4) * polynomials[4], 4, polynomials)


def _with_parabola(tableau: Tableau, stages: list[int]) -> Tableau:
    """The estimate is how far the second of four `stages` lies from the parabola through the others."""
    estimate = np.zeros(len(tableau.matrix))
    estimate[stages] = np.linalg.inv(np.vander(tableau.shares[stages]))[0]
    return replace(tableau, estimate=_PARABOLA_CONSTANT * estimate / estimate[stages[1]], estimate_order=3)


FOURTH_ORDER = _with_quartic(
    _matrix(
        1 / 4,
        [
            [1 / 4],
            [8611 / 62500, -1743 / 31250],
            [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
            [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
            [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211],
        ],
    )
)
"""The implicit half of Kennedy and Carpenter's ARK4(3)6L[2]SA. It needs the rates of change at the step's start."""

AFTER_KINK = _with_parabola(FOURTH_ORDER, [0, 2, 3, 5])
"""The same with a cruder estimate. The finer one hardly sees the powers of t below 2 that follow a kink in the data."""

AFTER_JUMP = _with_straight_line(
    _matrix(
        1 / 4,
        [
            [0],
            [0, 1 / 2],
            [0, 17 / 50, -1 / 25],
            [0, 371 / 1360, -137 / 2720, 15 / 544],
            [0, 25 / 24, -49 / 48, 125 / 16, -85 / 12],
        ],
    )
)
"""Hairer and Wanner's SDIRK of order 4. It needs no rates at the start, and shares the matrix of `FOURTH_ORDER`."""

SECOND_ORDER = _with_straight_line(_matrix(1 - math.sqrt(0.5), [[0], [0, math.sqrt(0.5)]]))
"""Alexander's two stages, which overshoot less where a law is steep or undefined."""
