"""Scores the models of a fit by the Bayesian information criterion, n log(sum of squares) + parameters log n.

Rows whose errors are correlated by rho count as only n (1 - rho) / (1 + rho), or the criterion would find memory in
noise. Where rows are few, a parameter costs more. Strong correlated noise would also hide real memory, which shows in
how the curve bends from row to row. So there the models are fitted again, to what is new in each row.

A term for an error of the measurement costs as much as a parameter, and is kept only if it gains that. But memory must
also beat Fick's law where both have all the nuisance parameters for free. And the model `varying` gets a second chance,
with a D that is a constant plus any power of u. That covers linear laws too. Other shapes are allowed a small misfit on
top.

Memory is shown only against a twin of each model with memory, whose own time grows as the square of the size. Such
curves collapse against time over size squared, as those of any uneven material without memory do.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..solutions.varying_steps import MOST_GROWTH, mean_over_middle
from .candidates import Candidate, closest
from .intervals import RESOLUTION
from .models import has_memory
from .objective import Objective, Point
from .rows import CurveRows, innovations
from .search import descend, lowest, minima
from .selection import RULED_OUT, choose, correlation, counted_rows, independent_rows

_OTHER_SHAPES = 1e-3  # rms, as a share of the curves' ranges
_STRONG_NOISE = 2e-3  # likewise
_CORRELATED = 0.3
_FEWEST_ROWS, _FEWEST_INDEPENDENT = 60, 8  # below which correlated residuals may be misfit rather than noise
_TOLERANCE = 1e-3  # of the sum of squares
AT_LIMIT = 0.98
"""The share of the largest growth from which it counts as being at its limit."""
_FIRST_BENDS = (-0.5, 0.3, 1.2)
_FIRST_GROWTHS = (0.7, 1.0, 1.5, 2.5)  # over that of the exponential law


class Scores:
    """For the `candidates`. `unknowns` counts the starts and the amplitudes that are fitted.

    Attributes:
        values: Each model's criterion.
        needed: The kinds of nuisance parameters that each model needs.
        is_bent: Whether only the second chance has kept memory from winning.
    """

    def __init__(self, candidates: Mapping[str, Candidate], unknowns: int) -> None:
        residuals, first = closest(candidates).residuals(), next(iter(candidates.values())).full
        most = max(len(item.plain.names) for item in candidates.values()) + unknowns
        self._unknowns, self._total = unknowns, sum(map(len, residuals))
        self._rows = self._independent = counted_rows(residuals, most)
        rhos = [_noise_correlation(rest / item.size) for rest, item in zip(residuals, first.rows)]
        if any(rhos):
            candidates = _on_innovations(candidates, rhos)
            self._rows = counted_rows(list(map(innovations, residuals, rhos)), most)
        # Times a squared share of the curves' ranges, this is the sum of squares of a smooth misfit.
        self._scale = sum(item.count * w**2 * (1 - r) / (1 + r) for item, w, r in zip(first.rows, first.weights, rhos))
        self._candidates, self.is_bent = candidates, False
        pruned = {name: self._pruned(item) for name, item in candidates.items()}
        self.values, self.needed = ({name: pair[k] for name, pair in pruned.items()} for k in (0, 1))
        # A growth that the search has driven to its limit describes no material, and must not hide one that does.
        self._extreme = {name: RULED_OUT * _is_extreme(item) for name, item in candidates.items()}
        self.values = {name: value + self._extreme[name] for name, value in self.values.items()}
        if has_memory(self.supported()[0]):
            self._favour_plain_models()

    def supported(self) -> list[str]:
        """The best model, and after it those that the data do not rule out."""
        parameters = {name: [*item.plain.names, *self.needed[name]] for name, item in self._candidates.items()}
        return choose(self.values, parameters)

    def _criterion(self, squares: float, parameters: int) -> float:
        count = parameters + self._unknowns
        cost = count * math.log(self._independent) * self._total / max(self._total - count, 1)
        return self._rows * math.log(squares + self._scale * RESOLUTION**2) + cost

    def _pruned(self, item: Candidate) -> tuple:
        """A model's criterion and the kinds of nuisance parameters that it needs. Any that raise it are dropped."""
        plain = self._criterion(item.minima[0].squares, len(item.plain.keys)), item.plain.kinds
        if plain[0] <= self._criterion(item.best.squares, len(item.plain.keys) + 1):
            return plain
        objective, point = item.full, item.best
        while len(objective.nuisances) > len(item.plain.nuisances):
            optional = [kind for kind in objective.kinds if kind not in item.plain.kinds]
            fewer = [objective.changed(kinds=set(objective.kinds) - {kind}) for kind in optional]
            named = objective.named(point.x)
            tried = [(other, descend(other, other.placed(named), _TOLERANCE / 10)) for other in fewer]
            points = [*tried, (objective, point)]
            kept = min(points, key=lambda pair: self._criterion(pair[1].squares, len(pair[0].keys)))
            if kept[0] is objective:
                break
            objective, point = kept
        return min(plain, (self._criterion(point.squares, len(objective.keys)), objective.kinds))

    def _favour_plain_models(self) -> None:
        """Give Fick's law its standing where all nuisance parameters are free, and a varying D its second chance."""
        items, best = self._candidates, self.supported()[0]
        gap = self.values[best] - self._criterion(items[best].best.squares, len(items[best].plain.names))
        for name in (name for name in items if name.startswith("fick")):
            free = self._criterion(items[name].best.squares, len(items[name].plain.names))
            self.values[name] = min(self.values[name], gap + free)
        least = items[best].with_nuisances(self.needed[best])[1].squares
        for name in (name for name in items if name.startswith("varying") and not self._extreme[name]):
            for kinds in dict.fromkeys(map(tuple, (items[name].plain.kinds, self.needed[name]))):
                if not has_memory(self.supported()[0]):
                    return
                objective, point = items[name].with_nuisances(kinds)
                squares = max(_as_a_power(objective, point) - self._scale * _OTHER_SHAPES**2, least)
                if (value := self._criterion(squares, len(objective.keys) + 1)) < self.values[name]:
                    self.values[name], self.needed[name] = value, list(kinds)
                self.is_bent = not has_memory(self.supported()[0])

    def do_not_collapse(self, chosen: Sequence[int]) -> bool:
        """Whether the curves at these positions rule out the twin of every model with memory."""
        share = sum(self._candidates[self.supported()[0]].full.rows[k].count for k in chosen) / self._total
        least = [math.inf, math.inf]
        for item, collapses in itertools.product(self._candidates.values(), (False, True)):
            if not {"order", "share"} & set(item.plain.names):
                continue
            full, x = item.full.only(chosen, item.best.x, item.full.kinds)
            full.collapses = collapses
            # Both sides may stretch the time within the sizes' tolerance, at no cost.
            plain = full.changed(kinds={"size"})
            starts = [full.named(x), item.plain.named(item.minima[0].x)]
            points = minima(plain, starts) if collapses else [lowest(plain, starts)]
            candidate = Candidate(plain, points, full, lowest(full, [full.named(x), plain.named(points[0].x)]))
            least[collapses] = min(least[collapses], self._pruned(candidate)[0])
        return share * (least[True] - least[False]) > RULED_OUT


def _is_extreme(item: Candidate) -> bool:
    return abs(item.full.named(item.best.x).get("growth", 0)) > AT_LIMIT * MOST_GROWTH


def _noise_correlation(residuals: np.ndarray) -> float:
    """The correlation of residuals, given as shares of the curve's range, if they are strong noise; or else 0."""
    rho = correlation(residuals)
    is_noise = len(residuals) >= _FEWEST_ROWS and independent_rows(residuals) >= _FEWEST_INDEPENDENT
    return rho if is_noise and rho > _CORRELATED and np.std(residuals) > _STRONG_NOISE else 0.0


def _on_innovations(candidates: Mapping[str, Candidate], rhos: Sequence[float]) -> dict[str, Candidate]:
    reduced, found = functools.cache(CurveRows.on_innovations), {}
    for name, item in candidates.items():
        problems = (item.plain, item.full)
        plain, full = (problem.changed(rows=list(map(reduced, problem.rows, rhos))) for problem in problems)
        point = descend(plain, item.minima[0].x, 1e-6)
        found[name] = Candidate(plain, [point], full, lowest(full, [full.named(item.best.x), plain.named(point.x)]))
    return found


def _as_a_power(objective: Objective, point: Point) -> float:
    """The least sum of squares with such a law, from that of the exponential one at its `point`."""
    bent, known = objective.changed([*objective.names, "bend"]), objective.named(point.x)
    changes: Iterable[dict] = (
        {"growth": factor * known["growth"], "bend": bend} for bend in _FIRST_BENDS for factor in _FIRST_GROWTHS
    )
    starts = [bent.placed({**known, **change}).clip(bent.lower, bent.upper) for change in changes]
    for x in starts:
        x[0] += np.log(mean_over_middle(point.x[1]) / mean_over_middle(x[1]))
    return descend(bent, min(starts, key=lambda x: bent.point(x).squares), _TOLERANCE).squares
