"""Fits each model twice: with no nuisance parameters for the errors of the measurement, and with all of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ...backend.progress import Report
from .intervals import RESOLUTION
from .objective import Objective, Point
from .search import descend, lowest, minima, moved_steps

_TIGHT = 1e-8


@dataclass(eq=False)
class Candidate:
    """A model's `plain` problem with its local `minima`, and its `full` problem with the `best` point of that."""

    plain: Objective
    minima: list[Point]
    full: Objective
    best: Point

    def residuals(self) -> list[np.ndarray]:
        """Those of each curve, with all the nuisance parameters."""
        return [item.curve.masses - masses for item, masses in zip(self.full.rows, self.full.fitted(self.best))]

    def with_nuisances(self, kinds: Collection[str]) -> tuple[Objective, Point]:
        """The problem with the nuisance parameters of some `kinds`, and its lowest point."""
        if set(kinds) == set(self.plain.kinds):
            return self.plain, self.minima[0]
        objective = self.full.changed(kinds=kinds)
        return objective, lowest(objective, [self.full.named(self.best.x), self.plain.named(self.minima[0].x)])


def closest(candidates: Mapping[str, Candidate]) -> Candidate:
    """The model that comes nearest to the data."""
    return min(candidates.values(), key=lambda item: item.best.squares)


def searched(objectives: Mapping[str, Objective], report: Report) -> dict[str, Candidate]:
    """From the plain problem of each model, the simplest first. For several curves this also settles their weights."""
    found: dict[str, Candidate] = {}
    for name, plain in objectives.items():
        report(0.3 * len(found) / len(objectives), f"fitting {name}")
        parts = [item for item in found.values() if set(item.plain.names) < set(plain.names)]
        own = minima(plain, [item.plain.named(item.minima[0].x) for item in parts])
        full, start = plain.changed(kinds={kind for item in plain.rows for kind in item.limits}), plain.named(own[0].x)
        # The simplest model has found the step and the other errors, which the others then start from.
        errors = [item.full.named(item.best.x) for item in list(found.values())[:1]]
        starts = [start, *(known | start for known in errors), *(item.full.named(item.best.x) for item in parts)]
        best = lowest(full, starts if errors else [start, moved_steps(full, start)]) if full.nuisances else own[0]
        if not errors and full.nuisances:
            best = lowest(full, [full.named(best.x), moved_steps(full, full.named(best.x))])
        found[name] = Candidate(plain, own, full, best)
    if len(plain.rows) > 1:
        # Curves count by their own noise, so that neither their units nor their sizes matter.
        pairs = zip(plain.rows, closest(found).residuals())
        noise = np.array([np.std(residuals) / item.size + RESOLUTION for item, residuals in pairs])
        for item in found.values():
            item.plain.weights = item.full.weights = noise.min() / noise
            item.minima = sorted((descend(item.plain, p.x, _TIGHT) for p in item.minima), key=lambda p: p.squares)
            item.best = lowest(item.full, [item.full.named(item.best.x), item.plain.named(item.minima[0].x)])
    return found
