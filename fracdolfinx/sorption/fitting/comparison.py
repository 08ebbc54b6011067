"""Fits all the models to some curves, ranks them, and finds their intervals."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backend.progress import Report
from ...errors import InputError, finite
from ..samples.shapes import Sample
from ..tables.curves import Curve
from . import selection, specimens
from .bases import basis_kind
from .candidates import closest, searched
from .estimates import cover, estimated
from .intervals import Profiles
from .models import FittedPhase, has_memory, model_parameters
from .nuisance import Allowances, are_specimens, limits_of
from .objective import Objective
from .result import Model
from .rows import CurveRows
from .scores import Scores
from .search import descend

_ABOVE_AMPLITUDE = 1.25  # how far the masses may range beyond a known amplitude
_DECIDING = 0.5  # of what memory gains: a row that gives so much may decide alone
_LEAST_TAIL_ERROR = 1e-6  # of the range of the masses, below which a tail is certain
_TIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `fit` that hold for all its curves.

    Attributes:
        shares_amplitude: Whether one amplitude is fitted for all the curves.
        checks_rows: Whether to look for a row that decides alone.
        is_brief: Whether only the supported models need intervals.
    """

    models: Any
    fit_spread: bool
    host: FittedPhase
    amplitude: float | None
    allowances: Allowances
    shares_amplitude: bool = False
    checks_rows: bool = True
    is_brief: bool = False


class Comparison:
    """Of the models for some `curves`. `tail_errors` are the shapes of their nuisance parameters for the tails of
    earlier steps.

    Attributes:
        left_out: Why each model that was not tried was not.
        misfit: Why no model fits, or None if one does.
        supported: The `best` model and those that are not ruled out; none under a misfit.
    """

    def __init__(
        self,
        curves: list[Curve],
        samples: list[Sample],
        tail_errors: Sequence[np.ndarray],
        settings: Settings,
        report: Report,
    ) -> None:
        self._curves, self._samples, self._settings = curves, samples, settings
        amplitudes = [_known_amplitude(settings.amplitude, curve) for curve in curves]
        unknowns = len(curves) + (1 if settings.shares_amplitude else len(curves) * (settings.amplitude is None))
        self._are_specimens = are_specimens(curves, samples)
        self._names, self.left_out = model_parameters(
            settings.models,
            curves,
            samples,
            fit_spread=settings.fit_spread,
            in_cell=bool(settings.host.cell),
            linear_unknowns=unknowns,
        )
        limits = limits_of(curves, samples, settings.allowances)

        @functools.cache
        def rows(kind: Any, k: int) -> CurveRows:
            """Models with one kind of basis share their reduced rows."""
            basis = kind(curves[k], samples[k], curves[k].times, limits[k].get("delay", (0.0, 0.0)))
            is_unsure = abs(tail_errors[k][-1]) > _LEAST_TAIL_ERROR * np.ptp(curves[k].masses)
            tail = {"tail": (-1.0, 1.0)} if is_unsure else {}
            return CurveRows(curves[k], basis, amplitudes[k], limits[k] | tail, tail_errors[k])

        objectives = {
            name: Objective(
                parameters,
                [rows(basis_kind(parameters, curve), k) for k, curve in enumerate(curves)],
                settings.host,
                ["size"] * self._are_specimens,
                settings.shares_amplitude,
            )
            for name, parameters in self._names.items()
        }
        self._candidates = searched(objectives, report)
        self.misfit = self._misfit()
        self._scores = Scores(self._candidates, unknowns)
        self.best, self.is_bent = self._scores.supported()[0], self._scores.is_bent
        self.supported = [] if self.misfit else self._scores.supported()

    def _misfit(self) -> str | None:
        """Why not even the closest model describes the curves. A flat one is refused."""
        item = closest(self._candidates)
        pairs = list(zip(self._curves, item.residuals()))
        for curve, rest in pairs:
            if selection.is_flat(curve.masses, rest, len(item.plain.names) + 1):
                raise flat_error(curve)
        misfits = (selection.misfit(curve.masses, rest, not curve.ambient) for curve, rest in pairs)
        return next(filter(None, misfits), None)

    def deciding_row(self) -> tuple[int, int] | None:
        """The positions of a curve and of its row that gives most of what the best model's memory gains, or None."""
        plain = {name: item for name, item in self._candidates.items() if not has_memory(name)}
        if not (self._settings.checks_rows and self.supported and has_memory(self.best) and plain):
            return None
        best = self._candidates[self.best]
        parts = zip(closest(plain).residuals(), best.residuals(), best.full.rows, best.full.weights)
        gains = [(without**2 - own**2) * (weight / item.size) ** 2 for without, own, item, weight in parts]
        k = int(np.argmax([gain.max() for gain in gains]))
        return (k, int(gains[k].argmax())) if gains[k].max() > _DECIDING * sum(map(np.sum, gains)) else None

    def shows_memory(self) -> bool:
        """Whether memory is best, against Fick's law too, and curves that differ only in their size do not collapse."""
        if not self.supported or not has_memory(self.best) or all(map(has_memory, self._names)):
            return False
        alike: dict[tuple, list[int]] = {}
        for k, (curve, sample) in enumerate(zip(self._curves, self._samples)):
            alike.setdefault((_proportions(sample), curve.is_drying), []).append(k)
        least = (1 + self._settings.allowances.size) ** 2
        lengths = [(chosen, [self._samples[k].length for k in chosen]) for chosen in alike.values()]
        return any(self._scores.do_not_collapse(chosen) for chosen, own in lengths if max(own) > least * min(own))

    def model(self, name: str) -> Model:
        """A model with the nuisance parameters that it needs. If it is supported, its intervals allow for all."""
        item, needed = self._candidates[name], self._scores.needed
        # Terms that only patch the misfit of a model which is ruled out are no errors of the measurement.
        kinds = [kind for kind in needed[name] if name in self.supported or kind in needed[self.best]]
        objective, point = item.with_nuisances(kinds)
        point, full, profiles = descend(objective, point.x, _TIGHT), objective, None
        if name in self.supported or not (self.misfit or self._settings.is_brief):
            full = (item.full if name in self.supported else objective).changed()
            full.is_centred = self._are_specimens
            minima = (item.plain.named(p.x) for p in item.minima)
            starts = [objective.named(point.x), item.full.named(item.best.x), *minima]
            profiles = Profiles(full, [full.point(full.placed(known)) for known in starts])
            if self._are_specimens:
                specimens.widen(objective, point, profiles, full)
        model = estimated(objective, point, full, profiles)
        model.factors = [math.exp(-2 * terms["size"]) for terms in model.terms] if self._are_specimens else None
        return model

    def models(self, report: Report) -> dict[str, Model]:
        """All the models. One that contains a simpler one which does as well covers its intervals."""
        fitted: dict[str, Model] = {}
        for name in self._names:
            report(0.3 + 0.7 * len(fitted) / len(self._names), f"intervals of {name}")
            fitted[name] = self.model(name)
        is_skipped = self.misfit or self._settings.is_brief
        for outer, inner in [] if is_skipped else selection.nested(self._scores.values, self._names):
            cover(fitted[outer], fitted[inner].parameters)
        for name in set(fitted) - set(self.supported):
            fitted[name].band = []
        return fitted


def _proportions(sample: Sample) -> tuple:
    """What two samples have in common if one is the other enlarged."""
    return type(sample), *np.sort([round(bound[1] / sample.length, 1) for bound in getattr(sample, "bounds", [])])


def curve_name(curve: Curve) -> str:
    """A curve's name, to begin a sentence."""
    source = curve.source
    if "file" not in source:
        return "The curve"
    run = f"run {source['group']!r} in " if "group" in source else ""
    return f"Step {source['step']} of {run}{source['file']} ({source['mass']!r} against {source['time']!r})"


def flat_error(curve: Curve) -> InputError:
    """The refusal of a curve that does not move."""
    name = curve_name(curve)
    return InputError(f"{name} is flat: the mass does not rise or fall beyond its noise. Check the column (`mass`).")


def _known_amplitude(amplitude: float | None, curve: Curve) -> float | None:
    """With the sign of the curve's own change, unless it is under a history."""
    if amplitude is None:
        return None
    size, reached = abs(finite("`amplitude`", amplitude)), np.ptp(curve.masses)
    if _ABOVE_AMPLITUDE * size * (np.ptp(curve.ambient.values) if curve.ambient else 1) < reached:
        raise InputError(
            f"{curve_name(curve)} changes by {reached:.4g}, which `amplitude={amplitude:g}` does not allow. Give the "
            "final change in the unit of the mass."
        )
    return float(amplitude) if curve.ambient else curve.direction * size
