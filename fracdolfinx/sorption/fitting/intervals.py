"""95% intervals from the profile of the sum of squares.

One quantity is moved and the others are fitted again, until the sum of squares has risen by what the noise allows in
that quantity's direction. In a linear model that is the sandwich interval. It also follows a curved valley, and a side
on which the sum never rises that far is open. A tabulated model's own error counts beside the noise. The nuisance
parameters for the errors of the measurement are fitted again too, each within its bounds.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..solutions.varying_steps import TABLE_ERROR
from .noise import Noise, span
from .objective import Objective, Point
from .search import FINE, descend

RESOLUTION = 1e-8
"""Residuals below this share of a curve's range are the rounding errors of the model itself."""
_CLOSE = 0.03  # to the edge of an interval, as a share of its half width
_FARTHEST_AMPLITUDE = math.log(1e3)
_MOST_POINTS = 30


class Profiles:
    """The intervals of one model, from its local `minima`.

    Attributes:
        best: The lowest point, which may be one that a profile has found.
        edges: For each parameter and each fitted amplitude, its low and its high end; infinite where a side is open.
        rim: Points at the edge of what the data allow.
    """

    def __init__(self, objective: Objective, minima: Sequence[Point]) -> None:
        self._objective, self._known = objective, list(minima)
        # The final mass moves most with the drift, so a prediction's band needs the ends of that too.
        drifts = self._drifts = [j for j, key in enumerate(objective.keys) if key == ("drift", 0)]
        for _ in range(3):
            self.best = descend(objective, min(self._known, key=lambda point: point.squares).x, FINE)
            self._allowances, self._widths = self._linearised()
            self.rim: list[Point] = []
            self.edges = [[self._edge(j, side) for side in (-1, 1)] for j in self._widths if j not in drifts]
            if min(point.squares for point in self._known) > self.best.squares - 0.1 * min(self._allowances.values()):
                break
        for j, side in itertools.product(drifts, (-1, 1)):
            self._edge(j, side)
        self.rim += self._across_the_valley()

    def _linearised(self) -> tuple[dict[int, float], dict[int, float]]:
        """For each coordinate with a profile: the rise that the noise allows, and the half width if all were linear."""
        blocks = self._objective.blocks(self.best)
        weighted = zip(self._objective.weights, self._objective.rows)
        floors = [RESOLUTION * weight * math.sqrt(rows.block_rows) for weight, rows in weighted]
        count = len(self.best.x) + self._objective.free_amplitudes
        noises = [Noise(residuals, slopes[:, :count], floor) for (residuals, slopes), floor in zip(blocks, floors)]
        slopes = np.vstack([slopes for _, slopes in blocks])
        slopes, curve = slopes[:, :count], slopes[:, -len(blocks) :].sum(axis=1)
        ends = np.cumsum([len(residuals) for residuals, _ in blocks])[:-1]
        model_squares = self._model_squares()
        is_term = np.isin(np.arange(count), np.arange(len(self._objective.names), len(self.best.x)))
        allowances, widths = {}, {}
        for j in np.flatnonzero(~is_term).tolist() + self._drifts:
            is_other, found = np.arange(count) != j, []
            # Terms at their bounds no longer move, so the direction lies between those without and with them.
            for others in [span(slopes[:, is_other & ~is_term]), span(slopes[:, is_other])][: 1 + is_term.any()]:
                own = slopes[:, j] - others @ (others.T @ slopes[:, j])
                size = np.linalg.norm(own)
                # A parameter without effect has no direction. It could only act smoothly, as the curve itself does.
                direction = own if size > 1e-9 * np.abs(slopes).max() else curve
                parts = np.split(direction / np.linalg.norm(direction), ends)
                found.append((sum(noise.allowance(part) for noise, part in zip(noises, parts)), size))
            allowances[j] = max(found)[0] + model_squares
            widths[j] = math.sqrt(allowances[j]) / (found[0][1] + 1e-300)
        return allowances, widths

    def _model_squares(self) -> float:
        """The sum of squares by which the model may miss a curve at its true parameters."""
        objective = self._objective
        error = TABLE_ERROR if "growth" in objective.names else 0.0
        return sum(rows.count * (weight * error) ** 2 for rows, weight in zip(objective.rows, objective.weights))

    def _height(self, point: Point, allowance: float) -> float:
        """1 at the edge, and linear in the distance from the best point where the model is linear."""
        return math.sqrt(max(point.squares - self.best.squares, 0) / allowance)

    def _fixed_at(self, j: int, value: float, guess: np.ndarray) -> Point:
        count = len(guess)
        tolerance = float(np.clip(1e-3 * self._allowances[j] / (self.best.squares + self._allowances[j]), 1e-12, 1))
        if j < count:
            point = descend(self._objective, np.where(np.arange(count) == j, value, guess), tolerance, fixed=j)
        else:
            amplitude = math.copysign(math.exp(value), self.best.amplitudes[j - count])
            point = descend(self._objective, guess, tolerance, pinned=(j - count, amplitude))
        self._known.append(point)
        return point

    def _edge(self, j: int, side: int) -> float:
        allowance, objective = self._allowances[j], self._objective
        is_amplitude = j >= len(self.best.x)
        bound = side * _FARTHEST_AMPLITUDE if is_amplitude else (objective.upper if side > 0 else objective.lower)[j]
        # Another minimum that the data allow too may lie farther out.
        allowed = [point for point in [self.best, *self._known] if self._height(point, allowance) < 1]
        inner = behind = max(allowed, key=lambda point: side * point.coordinates[j])
        outer, step = None, min(self._widths[j], 0.1 * abs(bound) if abs(bound) > 1 else 0.15)
        for _ in range(_MOST_POINTS):
            at, low = inner.coordinates[j], self._height(inner, allowance)
            if side * (bound - at) <= 1e-9:
                self.rim.append(inner)
                return side * math.inf
            if outer:
                share = (1 - low) / (self._height(outer, allowance) - low)
                step = float(np.clip(share, 0.15, 0.85)) * abs(outer.coordinates[j] - at)
            value = at + side * min(step, abs(bound - at))
            # Carry on along the valley.
            run = at - behind.coordinates[j]
            guess = inner.x + ((value - at) / run * (inner.x - behind.x) if run else 0)
            point = self._fixed_at(j, value, guess)
            if run and self._height(point, allowance) > 1 + _CLOSE:
                point = min(point, self._fixed_at(j, value, inner.x), key=lambda item: item.squares)
            height = self._height(point, allowance)
            if abs(height - 1) < _CLOSE or (outer and step < _CLOSE * abs(at - self.best.coordinates[j]) / 5):
                self.rim.append(point if height < 1 + _CLOSE else inner)
                return value
            if height > 1:
                outer = point
            else:
                step *= min(2.5, max(0.1, (1 - height) / max(height - low, 1e-9)))
                behind, inner = inner, point
        self.rim.append(inner)
        return outer.coordinates[j] if outer else side * math.inf

    def _across_the_valley(self) -> list[Point]:
        """The profiles run along the valley of the sum of squares. These points bound it in the other directions."""
        objective, allowance = self._objective, max(self._allowances.values())
        slopes = objective.linearised(self.best.x, slice(len(objective.names)))[2]
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        axes = directions * np.minimum(math.sqrt(allowance) / (sizes + 1e-300), 1)[:, None]
        axes = np.pad(axes, ((0, 0), (0, len(objective.nuisances))))
        between = [(a + sign * b) / math.sqrt(2) for a, b in itertools.combinations(axes, 2) for sign in (-1, 1)]
        points = []
        for step in [sign * axis for axis in [*axes, *between] for sign in (-1, 1)]:
            # Where the valley bends, a straight step must be shorter.
            trials = (np.clip(self.best.x + step * 0.8**k, objective.lower, objective.upper) for k in range(20))
            allowed = (point for point in map(objective.point, trials) if self._height(point, allowance) < 1.2)
            points.append(next(allowed, self.best))
        return points
