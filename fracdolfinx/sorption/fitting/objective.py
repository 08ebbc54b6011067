"""The least-squares problem of a model and some curves, at a cost that does not grow with their rows.

mass(t) = start + amplitude uptake(t - t0), plus the `nuisances` for the errors of the measurement. The start and the
amplitude are linear, and are solved for in each evaluation. A point's coordinates are those of the parameters, and then
those of the nuisance parameters, each over its largest size. The coordinates of D, time and exchange are logarithms.
"""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..solutions.varying_steps import MOST_GROWTH
from .models import FittedPhase
from .nuisance import ADDED
from .rows import CurveRows

type Nuisance = tuple[str, int]
"""The kind of a term, and the position of its curve."""

_DIFFERENCE, _FORWARD = 1e-5, 1e-6  # the steps of central and of forward differences
_PLAIN = {"order": (0.05, 1.0), "share": (0.0, 1.0), "spread": (0.05, 1.0), "growth": (-MOST_GROWTH, MOST_GROWTH)}
_PLAIN |= {"bend": (-1.2, 2.0)}
_WIDEST = {"D": 30.0, "time": 16.0, "exchange": 20.0}  # logarithms, to either side of the curves' own scales
# Where a parameter changes nothing.
_NEUTRAL = {"order": 1.0, "spread": 1.0, "exchange": _WIDEST["exchange"]}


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
    """The parameters `names` against all the `rows`, with the nuisance parameters of some `kinds`.

    Attributes:
        nuisances: Those that the curves have, in the order of their coordinates.
        keys: The `names`, and then the `nuisances`.
        weights: Of each curve's residuals.
        is_centred: Whether the nuisance parameters "size" add up to 0. If not, D shares their tolerance.
        collapses: Whether the memory's own time grows as the square of the size, so that it is no memory at all.
        shares_amplitude: Whether all curves have one size of amplitude, in the unit of their masses.
    """

    def __init__(
        self,
        names: Sequence[str],
        rows: Sequence[CurveRows],
        host: FittedPhase,
        kinds: Collection[str] = (),
        shares_amplitude: bool = False,
    ) -> None:
        self.shares_amplitude = shares_amplitude
        self.host, self.weights, self.is_centred, self.collapses = host, np.ones(len(rows)), True, False
        sizes = [[item.basis.sample.length, item.curve.half_time()] for item in rows]
        self._length, self.half_time = np.exp(np.log(sizes).mean(axis=0))
        speed = self._length / (rows[0].basis.sample.dimensions * self.half_time)
        diffusivity = host.diffusivity_for(0.15 * speed * self._length)
        self._scales = {"D": diffusivity, "time": self.half_time, "exchange": speed}
        self.pose(names, rows, kinds)

    def pose(self, names: Sequence[str], rows: Sequence[CurveRows], kinds: Collection[str]) -> None:
        """Set the parameters, the rows and the nuisance parameters."""
        self.names, self.rows = list(names), rows
        self.nuisances = [(kind, k) for k, item in enumerate(rows) for kind in item.limits if kind in kinds]
        self.keys: list[str | Nuisance] = [*self.names, *self.nuisances]
        limits = np.reshape([rows[k].limits[kind] for kind, k in self.nuisances], (-1, 2))
        self._units = np.abs(limits).max(axis=1)
        ends = [_PLAIN.get(name) or (-_WIDEST[name], _WIDEST[name]) for name in names]
        self.lower, self.upper = np.vstack([ends, limits / self._units[:, None]]).T
        # A term acts only on its own curve, so one evaluation moves it in all the curves at once.
        # A shared amplitude passes it on to the others.
        groups = self.keys if self.shares_amplitude else [*names, *(kind for kind, _ in self.nuisances)]
        self._groups = np.array([list(dict.fromkeys(groups)).index(group) for group in groups])
        owners = np.repeat(np.arange(len(rows)), [len(item.data) for item in rows])
        self._acts = np.column_stack([*[owners >= 0] * len(names), *(owners == k for _, k in self.nuisances)])
        self._acts |= self.shares_amplitude
        self._sizes = np.append(np.zeros(len(names)), [kind == "size" for kind, _ in self.nuisances] * self._units)

    @property
    def free_amplitudes(self) -> int:
        """How many amplitudes are fitted."""
        return 1 if self.shares_amplitude else sum(item.amplitude is None for item in self.rows)

    @property
    def kinds(self) -> list[str]:
        """The kinds of its nuisance parameters."""
        return list(dict.fromkeys(kind for kind, _ in self.nuisances))

    def changed(
        self,
        names: Sequence[str] | None = None,
        rows: Sequence[CurveRows] | None = None,
        kinds: Collection[str] | None = None,
    ) -> "Objective":
        """The problem with other parameters, rows or nuisance parameters. Coordinates keep their meaning."""
        other = copy.copy(self)
        other.pose(names or self.names, rows or self.rows, self.kinds if kinds is None else kinds)
        return other

    def only(self, chosen: Sequence[int], x: np.ndarray, kinds: Collection[str]) -> tuple["Objective", np.ndarray]:
        """The problem of some curves, with the nuisance parameters of some `kinds`, and the point `x` in it.

        Each curve has its own amplitude there, so that final changes which differ after all cannot show memory.
        """
        other, known = copy.copy(self), self.named(x)
        other.weights, other.shares_amplitude = self.weights[list(chosen)], False
        other.pose(self.names, [self.rows[k] for k in chosen], kinds)
        nuisances = [known.get((kind, chosen[k]), 0.0) for kind, k in other.nuisances]
        return other, np.append(x[: len(self.names)], nuisances)

    def named(self, x: np.ndarray) -> dict[str | Nuisance, float]:
        """The coordinates `x` by their keys."""
        return dict(zip(self.keys, x))

    def placed(self, known: Mapping[str | Nuisance, float]) -> np.ndarray:
        """The coordinates that are `known` by their keys. The others change nothing."""
        return np.array([known.get(key, _NEUTRAL.get(str(key), 0.0)) for key in self.keys])

    def values(self, x: np.ndarray) -> dict[str, Any]:
        """The parameters at coordinates (keys,) or (points, keys)."""
        pairs = zip(self.names, x.T)
        return {name: value if name in _PLAIN else self._scales[name] * np.exp(value) for name, value in pairs}

    def nuisance_values(self, x: np.ndarray) -> list[dict[str, Any]]:
        """For each curve, its nuisance parameters at such coordinates."""
        found: list[dict[str, Any]] = [{} for _ in self.rows]
        for (kind, k), unit, value in zip(self.nuisances, self._units, x.T[len(self.names) :]):
            found[k][kind] = unit * value
        return found

    def _parts(self, x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each curve, the coefficients of its basis and its added nuisance parameters, at the points `x`."""
        values, parts = {name: value[:, None] for name, value in self.values(x).items()}, []
        for item, nuisances in zip(self.rows, self.nuisance_values(x)):
            own = with_nuisances(values, {kind: value[:, None] for kind, value in nuisances.items()})
            if self.collapses:
                slowing = (item.basis.sample.length / self._length) ** 2
                own |= {"time": own.get("time", 1.0) * slowing, "D": own["D"] * slowing ** (1 - own.get("order", 1.0))}
            added = np.column_stack([nuisances.get(kind, np.zeros(len(x))) for kind in ADDED])
            parts.append((item.basis.coefficients(self.host, own), added))
        return parts

    def residuals(self, x: np.ndarray, pinned: tuple[int, float] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The reduced residuals (points, n) and the amplitudes (points, curves). `pinned` fixes one curve's.

        The last residual holds the sum of the sizes' terms at 0.
        """
        count, parts = len(ADDED), list(zip(self.rows, self._parts(x)))
        shapes = [coefficients @ item.matrix[:, :-count].T for item, (coefficients, _) in parts]
        data = [item.data - added @ item.matrix[:, -count:].T for item, (_, added) in parts]
        amplitudes = self._amplitudes(shapes, data, pinned)
        by_curve = zip(self.weights, data, amplitudes.T, shapes)
        residuals = [w * (own - a[:, None] * shape) for w, own, a, shape in by_curve]
        return np.column_stack([*residuals, self.is_centred * x @ self._sizes]), amplitudes

    def _amplitudes(
        self, shapes: list[np.ndarray], data: list[np.ndarray], pinned: tuple[int, float] | None
    ) -> np.ndarray:
        """The factors on each curve's `shapes` that come closest to its `data`, (points, curves)."""
        products = np.column_stack(list(map(np.vecdot, shapes, data)))
        squares = np.column_stack(list(map(np.vecdot, shapes, shapes))) + 1e-300
        if self.shares_amplitude:
            ratios = np.array([(1 if item.curve.ambient else item.curve.direction) / item.unit for item in self.rows])
            ratios /= ratios[pinned[0] if pinned else 0]
            common = products @ (self.weights**2 * ratios) / (squares @ (self.weights * ratios) ** 2)
            return np.outer(np.full(len(common), pinned[1]) if pinned else common, ratios)
        amplitudes = products / squares
        for k, item in enumerate(self.rows):
            if known := pinned[1] if pinned and pinned[0] == k else item.amplitude:
                amplitudes[:, k] = known
        return amplitudes

    def point(self, x: np.ndarray, pinned: tuple[int, float] | None = None) -> Point:
        """Evaluate the misfit at the coordinates `x`."""
        (residuals,), (amplitudes,) = self.residuals(x[None], pinned)
        return Point(x, amplitudes, float(residuals @ residuals))

    def linearised(
        self, x: np.ndarray, free: Any = slice(None), pinned: tuple[int, float] | None = None
    ) -> tuple[Point, np.ndarray, np.ndarray]:
        """The point, its residuals (n,), and their derivatives (n, free). One evaluation of all costs the least."""
        groups, which = np.unique(self._groups[free], return_inverse=True)
        residuals, amplitudes = self.residuals(np.vstack([x, x + _FORWARD * (groups[:, None] == self._groups)]), pinned)
        slopes = (residuals[1:, :-1] - residuals[0, :-1])[which].T * self._acts[:, free] / _FORWARD
        point = Point(x, amplitudes[0], float(residuals[0] @ residuals[0]))
        return point, residuals[0], np.vstack([slopes, self.is_centred * self._sizes[free]])

    def blocks(self, point: Point) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each curve, its weighted block residuals, and their derivatives in all the `coordinates` of a point."""
        count = len(point.x)
        steps, found = _DIFFERENCE * np.eye(count), []
        for k, (coefficients, added) in enumerate(self._parts(point.x + np.vstack([np.zeros(count), steps, -steps]))):
            item = self.rows[k]
            model = np.hstack([point.amplitudes[k] * coefficients, added]) @ item.block_matrix.T
            slopes = (model[1 : count + 1] - model[count + 1 :]) / (2 * _DIFFERENCE)
            column = np.eye(len(self.rows))[0 if self.shares_amplitude else k]
            own = np.outer(column, model[0] - item.block_matrix[:, -len(ADDED) :] @ added[0])
            weight = self.weights[k] * math.sqrt(item.block_rows)
            found.append((weight * (item.block_data - model[0]), weight * np.vstack([slopes, own]).T))
        return found

    def starts(self, points: Sequence[Point]) -> np.ndarray:
        """The mass at the start of each curve, (points, curves)."""
        x, amplitudes = np.array([point.x for point in points]), np.array([point.amplitudes for point in points])
        changes = [np.hstack([a[:, None] * c, added]) for a, (c, added) in zip(amplitudes.T, self._parts(x))]
        start_masses = [item.curve.masses.mean() - item.size * c @ item.means for item, c in zip(self.rows, changes)]
        return np.transpose(start_masses)

    def fitted(self, point: Point) -> list[np.ndarray]:
        """For each curve, the model's masses."""
        parts = zip(self.rows, self._parts(point.x[None]), point.amplitudes, self.starts([point])[0])
        return [
            start + item.size * (amplitude * item.basis.uptakes(coefficients[0]) + item.shapes @ added[0])
            for item, (coefficients, added), amplitude, start in parts
        ]


def with_nuisances(values: Mapping[str, Any], nuisances: Mapping[str, Any]) -> dict[str, Any]:
    """What a basis takes for one curve. A sample that is larger than stated acts as a slower material."""
    found = dict(values) | {kind: nuisances[kind] for kind in ("delay", "lag") if kind in nuisances}
    ratio = np.exp(nuisances.get("size", 0.0))
    found["D"] = values["D"] / ratio**2
    return found | ({"exchange": values["exchange"] / ratio} if "exchange" in values else {})
