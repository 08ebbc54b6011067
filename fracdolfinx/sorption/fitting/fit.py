"""Fits the memory of a material to measured curves."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ...backend.parallel import one_blas_thread
from ...backend.progress import Report, reporter
from ...errors import AccuracyWarning, InputError, one_of
from ...homogenisation.result import Result
from ..samples.materials import axis_name, warn_of_anisotropy, warn_of_few_cells, warn_of_missing_axis
from ..samples.shapes import Sample, checked_sample, described
from ..tables.curves import FEWEST_ROWS, Curve
from . import verdict
from .intervals import RESOLUTION, Profiles
from .models import FittedPhase, model_parameters
from .objective import Objective, Point, Rows
from .result import Fit, Model, Parameter
from .search import descend, minima

_WIDEST_SPAN = 1e12  # of a curve's last time over its first
# The ends that a parameter can reach, rather than only tend to.
_NATURAL = {("order", 1): 1.0, ("spread", 1): 1.0, ("share", 0): 0.0, ("share", 1): 1.0}


class FlatCurveError(InputError):
    """A curve holds no step to fit."""


def fit(
    curves: Curve | Sequence[Curve],
    samples: Sample | Sequence[Sample],
    *,
    models: Sequence[str] | str | None = None,
    spread: str | None = None,
    cell: Result | None = None,
    vary: Any = None,
    axis: int | str | None = None,
    progress: bool | Report = False,
) -> Fit:
    """Fit one material to a curve, or to several together, and say how sure each number is. SI units throughout.

    Args:
        curves: One `Curve` or a list of them. Each gets its own starting mass and amplitude.
        samples: The sample of each curve, or one for all. With `exchange=None`, models with and without it are tried.
        models: The models to try, among "fick", "fractional" and "relaxation"; by default all.
        spread: "fit" frees the relaxation's spread, which is otherwise 1.
        cell: A cell in metres, of which one phase is fitted. D is then that phase's, in the cell's own unit.
        vary: That phase's tag, unless the cell's application has named one.
        axis: The cell's axis across the samples; "x" by default.
        progress: Draw a bar on standard error, or call this function with (fraction done, text).

    Returns:
        A `Fit`, with each model's parameters and a verdict. Intervals are 95% profile-likelihood intervals, widened
        for autocorrelated residuals.

    Raises:
        InputError: If a curve is flat or has too few rows, or the options do not go together.

    Example:
        >>> import numpy as np
        >>> slab, times = fd.sorption.Slab(2e-3, exchange="none"), np.linspace(0, 4e4, 50)
        >>> noise = np.random.default_rng(0).normal(0, 1e-3, 50)
        >>> masses = fd.sorption.uptake(slab, fd.Phase(1e-10), times).uptake + noise
        >>> found = fd.sorption.fit(fd.sorption.Curve(times, masses), slab, models=["fick"])
        >>> print(found.best, f"{found.models['fick'].parameters['D'].value:.1e}")
        fick 1.0e-10
    """
    curves, samples = _paired(curves, samples)
    names = model_parameters(models, samples, fit_spread=one_of("spread", spread, (None, "fit")) == "fit")
    host = FittedPhase.of(cell, vary, axis)
    with reporter(MPI.COMM_WORLD, progress) as report, one_blas_thread(), np.errstate(all="ignore"):
        rows = [Rows(curve, sample) for curve, sample in zip(curves, samples)]
        objectives, found = _searched(names, rows, host, report)
        closest = min(found, key=lambda name: found[name][0].squares)
        for curve, masses in zip(curves, _fitted(objectives[closest], found[closest][0])[0]):
            if verdict.is_flat(curve.masses, curve.masses - masses, len(names[closest]) + 1):
                raise FlatCurveError(_flat(curve))
        profiles: dict[str, Profiles] = {}
        for name in names:
            report(0.3 + 0.7 * len(profiles) / len(names), f"intervals of {name}")
            profiles[name] = Profiles(objectives[name], found[name])
        fitted = {name: _model(objectives[name], profiles[name]) for name in names}

    floor = sum(item.count * (RESOLUTION * weight) ** 2 for item, weight in zip(rows, objectives[closest].weights))
    squares = {name: profiles[name].best.squares + floor for name in names}
    closest = min(squares, key=lambda name: squares[name])
    residuals = [curve.masses - masses for curve, masses in zip(curves, fitted[closest].fitted)]
    scores = verdict.criteria(squares, {name: len(names[name]) + len(curves) for name in names}, residuals)
    supported = verdict.choose(scores, names)
    best = supported[0]
    if reasons := [why for curve, rest in zip(curves, residuals) if (why := verdict.misfit(curve.masses, rest))]:
        supported, sentence = [], f"None of the models fits: {reasons[0]}, so their numbers have no intervals."
        for model in fitted.values():
            model.parameters = {name: Parameter(item.value, None, None) for name, item in model.parameters.items()}
    else:
        unfixed = [name for name, item in fitted[best].parameters.items() if None in (item.low, item.high)]
        sentence = verdict.sentence(supported, list(names), unfixed)
    for name in set(names) - set(supported):
        fitted[name].band = []
    inputs: dict[str, Any] = {"samples": [described(item) for item in samples], "curves": [c.source for c in curves]}
    inputs |= {"vary": host.tag, "axis": axis_name(host.axes)} if cell else {}
    notes = [note for curve in curves for note in curve.notes] + _cell_notes(host, samples, fitted[best])
    return Fit(
        best=best,
        verdict=sentence,
        supported=supported,
        models=fitted,
        start=curves[0].start,
        end=float(max(curve.times[-1] for curve in curves)),
        notes=list(dict.fromkeys(notes)),
        inputs=inputs,
        cell=cell and replace(cell, definition=None),
        curves=curves,
    )


def _paired(curves: Any, samples: Any) -> tuple[list[Curve], list[Sample]]:
    curves = list(curves) if isinstance(curves, list | tuple) else [curves]
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise InputError("curves must be a Curve(times, masses), or a list of them such as read_curves gives.")
    samples = list(samples) if isinstance(samples, list | tuple) else [samples] * len(curves)
    if len(samples) != len(curves):
        raise InputError(f"There are {len(curves)} curves and {len(samples)} sizes. Give one size for each.")
    for curve in curves:
        since = curve.times - curve.start
        if len(since) < FEWEST_ROWS:
            raise InputError(f"{_name(curve)} has only {len(since)} rows. A fit needs at least {FEWEST_ROWS}.")
        if not 1e-20 < since[1] < since[-1] < min(1e20, _WIDEST_SPAN * since[1]) or np.abs(curve.masses).max() > 1e100:
            raise InputError(f"{_name(curve)} has times or masses that no balance gives. Check its columns.")
        if np.ptp(curve.masses) <= max(1e-14 * np.abs(curve.masses).max(), 1e-100):
            raise FlatCurveError(_flat(curve))
    return curves, [checked_sample(sample) for sample in samples]


def _name(curve: Curve) -> str:
    source = curve.source
    if "file" not in source:
        return "The curve"
    return f"Step {source['step']} of {source['file']} ({source['mass']!r} against {source['time']!r})"


def _flat(curve: Curve) -> str:
    return f"{_name(curve)} is flat: the mass does not rise or fall beyond its noise. Check the column (`mass`)."


def _searched(
    names: dict[str, tuple[str, ...]], rows: list[Rows], host: FittedPhase, report: Report
) -> tuple[dict[str, Objective], dict[str, list[Point]]]:
    """Each model's problem, and its local minima."""
    weights = np.ones(len(rows))
    objectives = {name: Objective(parameters, rows, host, weights) for name, parameters in names.items()}
    found: dict[str, list[Point]] = {}
    for name, objective in objectives.items():
        report(0.3 * len(found) / len(names), f"fitting {name}")
        parts = [other for other in found if set(names[other]) < set(names[name])]
        found[name] = minima(objective, [dict(zip(names[other], found[other][0].x)) for other in parts])
    if len(rows) > 1:
        # Curves count by their own noise, so that neither their units nor their sizes matter.
        closest = min(found, key=lambda name: found[name][0].squares)
        fitted = _fitted(objectives[closest], found[closest][0])[0]
        noise = np.array(
            [np.std(item.curve.masses - masses) / item.size + RESOLUTION for item, masses in zip(rows, fitted)]
        )
        weights[:] = noise.min() / noise
        for name, objective in objectives.items():
            found[name] = sorted((descend(objective, point.x, 1e-8) for point in found[name]), key=lambda p: p.squares)
    return objectives, found


def _fitted(objective: Objective, point: Point) -> tuple[list[np.ndarray], list[float]]:
    """For each curve, the model's masses and its start."""
    masses, starts = [], []
    for item, transform, amplitude in zip(objective.rows, objective.transforms(point.x[None]), point.amplitudes):
        change = amplitude * item.size * item.uptakes(transform)[0]
        starts.append(float(np.mean(item.curve.masses - change)))
        masses.append(starts[-1] + change)
    return masses, starts


def _model(objective: Objective, profiles: Profiles) -> Model:
    best, count = profiles.best, len(objective.names)
    ends = objective.values(np.transpose(profiles.edges[:count]))
    parameters = {}
    for j, (name, value) in enumerate(objective.values(best.x).items()):
        low, high = (
            float(ends[name][side]) if math.isfinite(profiles.edges[j][side]) else _NATURAL.get((name, side))
            for side in (0, 1)
        )
        parameters[name] = Parameter(float(value), low, high)
    for k, (item, amplitude) in enumerate(zip(objective.rows, best.amplitudes)):
        unit = math.copysign(item.size, amplitude)
        sizes = [unit * math.exp(edge) if math.isfinite(edge) else None for edge in profiles.edges[count + k]]
        name = "amplitude" if len(objective.rows) == 1 else f"amplitude_{k + 1}"
        parameters[name] = Parameter(float(amplitude * item.size), *(sizes if unit > 0 else sizes[::-1]))
    masses, starts = _fitted(objective, best)
    residuals = np.concatenate([item.curve.masses - fitted for item, fitted in zip(objective.rows, masses)])
    band = [{name: float(value) for name, value in objective.values(point.x).items()} for point in profiles.rim]
    return Model(float(np.sqrt(np.mean(residuals**2))), parameters, starts, band, masses)


def _cell_notes(host: FittedPhase, samples: list[Sample], best: Model) -> list[str]:
    if not (cell := host.cell):
        return []
    for sample in samples:
        warn_of_anisotropy(sample, cell.classical, host.axes)
        warn_of_missing_axis(sample, cell, host.axes)
        warn_of_few_cells(sample, cell.size[list(host.axes)].max())
    diffusivities = [item.diffusivity for item in cell.constituents]
    diffusivities[host.position] = best.parameters["D"].value
    if cell.two_phase and not cell.two_phase.serves(diffusivities):
        warnings.warn(
            "At the fitted contrast the corner rule would change the picture, but the fit kept it as it was solved. "
            "Run the cell again with about the fitted D, or with `corners='join'`.",
            AccuracyWarning,
            stacklevel=3,
        )
    capacity = cell.constituents[host.position].capacity
    return [
        f"The parameters are those of phase {host.tag!r}, and D is in the unit of the cell's: divide it by that "
        f"phase's capacity, {capacity:g}, for a diffusivity. The intervals take the rest of the cell as exact."
    ]
