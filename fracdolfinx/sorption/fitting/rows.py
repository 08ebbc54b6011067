"""Reduces the rows of a curve to about a hundred, whatever their number.

The uptake at all the rows is a fixed matrix times about a hundred coefficients. One QR factorisation of that matrix
beside the masses leaves as many rows, with the same sum of squares.
"""

import math

import numpy as np

from ..tables.curves import Curve
from .bases import Basis
from .nuisance import Limits

_MOST_BLOCKS = 100


def innovations(rows: np.ndarray, correlation: float, previous: np.ndarray | None = None) -> np.ndarray:
    """What is new in each row, given the one before. Noise of that correlation becomes white, and keeps its size."""
    before = np.concatenate([rows[:1] if previous is None else previous, rows[:-1]])
    found = (rows - correlation * before) / math.sqrt(1 - correlation**2)
    found[0] = rows[0] if previous is None else found[0]
    return found


class CurveRows:
    """One curve of one sample, in some `basis`. `amplitude` is its final change, if that is known.

    `limits` are those of its nuisance parameters, and `tail` is the shape of that nuisance parameter in the unit of the
    masses. With a `correlation`, the reduced rows are those of the `innovations`.

    Attributes:
        size: The range of the masses, in which unit all else here is.
        unit: What turns an amplitude in that unit into one in the curve's own.
        shapes: What each of the added nuisance parameters adds to each row, (rows, 3).
        matrix: From the basis's coefficients and then the added nuisance parameters to the reduced rows, which `data`
            are compared with.
        means: The mean of each of those columns over all the rows.
        block_matrix: The same for the means over blocks of `block_rows` rows, less their mean; likewise `block_data`.
    """

    def __init__(
        self,
        curve: Curve,
        basis: Basis,
        amplitude: float | None,
        limits: Limits,
        tail: np.ndarray,
        correlation: float = 0.0,
    ) -> None:
        self.curve, self.basis, self.count, self.size = curve, basis, len(curve.times), float(np.ptp(curve.masses))
        self.unit = self.size / float(np.ptp(curve.ambient.values)) if curve.ambient else self.size
        self.amplitude = None if amplitude is None else amplitude / self.unit
        self.limits, self._given = limits, (curve, basis, amplitude, limits, tail)
        self.shapes = np.column_stack([np.arange(self.count) == 0, basis.since / basis.since[-1], tail / self.size])
        masses, blocks = (curve.masses - curve.masses.mean()) / self.size, min(self.count, _MOST_BLOCKS)
        owners, self.block_rows = np.arange(self.count) * blocks // self.count, self.count / blocks
        triangle = np.empty((0, basis.design(slice(1)).shape[1] + self.shapes.shape[1] + 2))
        sums = np.zeros((blocks, triangle.shape[1]))
        previous = None
        for rows in basis.chunks():
            table = np.column_stack([np.ones_like(masses[rows]), basis.design(rows), self.shapes[rows], masses[rows]])
            triangle = np.linalg.qr(np.vstack([triangle, innovations(table, correlation, previous)]), mode="r")
            previous = table[-1:]
            np.add.at(sums, owners[rows], table)
        # The first row and column take up the start.
        self.matrix, self.data = triangle[1:, 1:-1], triangle[1:, -1]
        self.means = sums[:, 1:-1].sum(axis=0) / self.count
        means = sums[:, 1:] / sums[:, :1] - sums[:, 1:].sum(axis=0) / self.count
        self.block_matrix, self.block_data = means[:, :-1], means[:, -1]

    def on_innovations(self, correlation: float) -> "CurveRows":
        """The same curve, reduced for noise of this `correlation`."""
        return CurveRows(*self._given, correlation)
