"""The compiled loop over the relaxation modes at many points, each with its own shift and its own weights.

With the shift a, a mode obeys y' = -(r / a) y + e'. At the stages of a Runge-Kutta step that is the triangular system
(I + h r A / a) Y = y + de. One row of its inverse gives the mode at one stage, for all components of e.
"""

import numpy as np

from .._jit import compiled


@compiled
def _row_of_inverse(matrix: np.ndarray, shifts: np.ndarray, rates: np.ndarray, row: np.ndarray) -> None:
    """Fill `row` (stages, rates) with the last row of the inverse, for the `shifts` at the stages and h r = `rates`."""
    last = len(row) - 1
    for m in range(last, -1, -1):
        inverse, own = 1 / shifts[m], row[m]
        own[:] = 0.0
        for i in range(m + 1, last + 1):
            weight, later = matrix[i, m] * inverse, row[i]
            for j in range(len(rates)):
                own[j] -= weight * rates[j] * later[j]
        for j in range(len(rates)):
            own[j] = (own[j] + (m == last)) / (1 + matrix[m, m] * inverse * rates[j])


@compiled
def stage_sums(
    matrix: np.ndarray,
    rates: np.ndarray,
    modes: np.ndarray,
    increments: np.ndarray,
    shifts: np.ndarray,
    weights: tuple,
    known: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Write the weighted sum of the modes at the last of some stages as `known` + `factors` times its own increment.

    `modes` is (points, components, rates), `increments` (stages, points, components) and `shifts` (stages, points).
    With `weights` = (base, scale, ratio), mode j at the point p has the weight base[j] scale[p] ratio[p] ** j.
    """
    (base, scale, ratio), last = weights, len(shifts) - 1
    row, own, start_weights = np.empty((last + 1, len(rates))), np.empty(len(rates)), np.empty(len(rates))
    increment_weights = np.empty(last + 1)
    for p in range(len(modes)):
        _row_of_inverse(matrix, shifts[:, p], rates, row)
        power = scale[p]
        for j in range(len(rates)):
            own[j], start_weights[j] = base[j] * power, 0.0
            power *= ratio[p]
        for m in range(last + 1):
            total = 0.0
            for j in range(len(rates)):
                start_weights[j] += own[j] * row[m, j]
                total += own[j] * row[m, j]
            increment_weights[m] = total
        factors[p] = increment_weights[last]
        for c in range(modes.shape[1]):
            total = 0.0
            for j in range(len(rates)):
                total += start_weights[j] * modes[p, c, j]
            for m in range(1, last):
                total += increment_weights[m] * increments[m, p, c]
            known[p, c] = total


@compiled
def advance(
    matrix: np.ndarray, rates: np.ndarray, modes: np.ndarray, increments: np.ndarray, shifts: np.ndarray
) -> None:
    """Move the `modes` to the end of the step."""
    row, moved = np.empty((len(shifts), len(rates))), np.empty(len(rates))
    for p in range(len(modes)):
        _row_of_inverse(matrix, shifts[:, p], rates, row)
        for c in range(modes.shape[1]):
            moved[:] = 0.0
            for m in range(len(shifts)):
                increment = increments[m, p, c]
                for j in range(len(rates)):
                    moved[j] += row[m, j] * (modes[p, c, j] + increment)
            for j in range(len(rates)):
                modes[p, c, j] = moved[j]
