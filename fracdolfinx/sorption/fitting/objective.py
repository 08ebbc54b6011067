"""The least-squares problem of a model and some curves, at a cost that does not grow with their rows.

mass(t) = start + amplitude uptake(t - t0). On one contour, the uptake at all the rows is a fixed matrix times the
transform at about a hundred points. One QR factorisation of that matrix beside the masses reduces the rows to as many.
The start and the amplitude are linear, and are solved for in each evaluation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mathematics.contour import hyperbola
from ..samples.shapes import Sample, given_exchange
from ..tables.curves import Curve
from .models import FittedPhase

_CHUNK = 4000  # rows
_MOST_BLOCKS = 100
_DIFFERENCE = 1e-5
_FRACTIONS = {"order": (0.05, 1.0), "share": (0.0, 1.0), "spread": (0.05, 1.0)}
_WIDEST = {"D": 30.0, "time": 16.0, "exchange": 20.0}  # logarithms, to either side of the curves' own scales


class Rows:
    """One curve of one sample.

    Attributes:
        s: The points of the contour.
        size: The range of the masses, in which unit all else here is.
        matrix: From the transform's real and imaginary parts to the reduced rows, which `data` are compared with.
        block_matrix: The same for the means over blocks of `block_rows` rows, less their mean; likewise `block_data`.
    """

    def __init__(self, curve: Curve, sample: Sample) -> None:
        self.curve, self.sample, self.count = curve, sample, len(curve.times)
        self.size, self._since = float(np.ptp(curve.masses)), curve.times - curve.start
        self.s, weights = hyperbola(self._since[self._since > 0][0], self._since[-1])
        self._weights = weights / self.s
        masses, blocks = (curve.masses - curve.masses.mean()) / self.size, min(self.count, _MOST_BLOCKS)
        self._blocks, self.block_rows = np.arange(self.count) * blocks // self.count, self.count / blocks
        triangle = np.empty((0, 2 * len(self.s) + 2))
        sums = np.zeros((blocks, triangle.shape[1]))
        for rows, design in self._designs():
            table = np.column_stack([np.ones(len(design)), design, masses[rows]])
            triangle = np.linalg.qr(np.vstack([triangle, table]), mode="r")
            np.add.at(sums, self._blocks[rows], table)
        # The first row and column take up the start.
        self.matrix, self.data = triangle[1:, 1:-1], triangle[1:, -1]
        means = sums[:, 1:] / sums[:, :1] - sums[:, 1:].sum(axis=0) / self.count
        self.block_matrix, self.block_data = means[:, :-1], means[:, -1]

    def _designs(self) -> Iterator[tuple[slice, np.ndarray]]:
        for first in range(0, self.count, _CHUNK):
            since = self._since[first : first + _CHUNK, None]
            terms = np.where(since > 0, self._weights * np.exp(self.s * since), 0)
            yield slice(first, first + _CHUNK), np.hstack([terms.real, -terms.imag])

    def uptakes(self, transforms: np.ndarray) -> np.ndarray:
        """At every row, (models, rows), for the rows of `transforms`."""
        return np.concatenate([transforms @ design.T for _, design in self._designs()], axis=1)


@dataclass(frozen=True, eq=False)
class Point:
    """Coordinates `x` of the parameters, each curve's amplitude over its range, and the weighted sum of squares."""

    x: np.ndarray
    amplitudes: np.ndarray
    squares: float

    @property
    def coordinates(self) -> np.ndarray:
        """`x`, and then the logarithms of the amplitudes' sizes."""
        return np.append(self.x, np.log(np.abs(self.amplitudes) + 1e-300))


class Objective:
    """The parameters `names` against all the `rows`. The coordinates are fractions, and logarithms of the others."""

    def __init__(self, names: Sequence[str], rows: Sequence[Rows], host: FittedPhase, weights: np.ndarray) -> None:
        self.names, self.rows, self.host, self.weights = list(names), rows, host, weights
        length, time = np.exp(np.log([[item.sample.length, item.curve.half_time()] for item in rows]).mean(axis=0))
        speed = length / (rows[0].sample.dimensions * time)
        self.half_time = time
        self._scales = {"D": host.diffusivity_for(0.15 * speed * length), "time": time, "exchange": speed}
        self.lower, self.upper = np.array([_FRACTIONS.get(n) or (-_WIDEST[n], _WIDEST[n]) for n in names]).T

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """The parameters at coordinates (names,) or (points, names)."""
        pairs = zip(self.names, x.T)
        return {name: value if name in _FRACTIONS else self._scales[name] * np.exp(value) for name, value in pairs}

    def transforms(self, x: np.ndarray) -> list[np.ndarray]:
        """For each curve, the real and imaginary parts of s times its transform at the points `x` (points, names)."""
        material = self.host.material({name: value[:, None] for name, value in self.values(x).items()})
        found = [
            material.step(item.sample, given_exchange(item.sample, material.exchange), item.s)[0] for item in self.rows
        ]
        return [np.hstack([values.real, values.imag]) for values in found]

    def residuals(self, x: np.ndarray, held: tuple[int, float] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The reduced residuals (points, n) and the amplitudes (points, curves). `held` fixes one curve's."""
        residuals, amplitudes = [], []
        for k, (item, transform) in enumerate(zip(self.rows, self.transforms(x))):
            shapes = transform @ item.matrix.T
            amplitude = shapes @ item.data / (np.vecdot(shapes, shapes) + 1e-300)
            if held and held[0] == k:
                amplitude = np.full(len(x), held[1])
            residuals.append(self.weights[k] * (item.data - amplitude[:, None] * shapes))
            amplitudes.append(amplitude)
        return np.hstack(residuals), np.transpose(amplitudes)

    def point(self, x: np.ndarray, held: tuple[int, float] | None = None) -> Point:
        """One evaluation."""
        (residuals,), (amplitudes,) = self.residuals(x[None], held)
        return Point(x, amplitudes, float(residuals @ residuals))

    def jacobian(self, x: np.ndarray, free: Any = slice(None), held: tuple[int, float] | None = None) -> np.ndarray:
        """Of the residuals in the `free` coordinates, (n, free)."""
        steps = _DIFFERENCE * np.eye(len(x))[free]
        ahead, behind = np.split(self.residuals(x + np.vstack([steps, -steps]), held)[0], 2)
        return (ahead - behind).T / (2 * _DIFFERENCE)

    def blocks(self, point: Point) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each curve, its weighted block residuals, and their derivatives in all the `coordinates` of a point."""
        count = len(point.x)
        steps = _DIFFERENCE * np.eye(count)
        transforms = self.transforms(point.x + np.vstack([np.zeros(count), steps, -steps]))
        found = []
        for k, (item, transform) in enumerate(zip(self.rows, transforms)):
            model = point.amplitudes[k] * transform @ item.block_matrix.T
            slopes = (model[1 : count + 1] - model[count + 1 :]) / (2 * _DIFFERENCE)
            own = np.outer(np.eye(len(self.rows))[k], model[0])
            weight = self.weights[k] * math.sqrt(item.block_rows)
            found.append((weight * (item.block_data - model[0]), weight * np.vstack([slopes, own]).T))
        return found
