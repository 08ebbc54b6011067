"""Fits the memory of a material to measured curves."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ...backend.parallel import one_blas_thread
from ...backend.progress import Report, reporter
from ...errors import InputError, one_of
from ...homogenisation.result import Result
from ..samples.materials import axis_name
from ..samples.shapes import Sample, checked_sample, described
from ..tables.curves import Curve
from ..tables.layout import FEWEST_ROWS
from . import cautions, verdict
from .comparison import Comparison, Settings, curve_name, flat_error
from .models import FittedPhase
from .nuisance import Allowances, chosen_errors
from .result import Fit, memory_finding
from .tails import tail_of

_WIDEST_SPAN = 1e12  # of a curve's last time over its first
_NOTED_TAIL = 1e-3  # of the range of the masses


def fit(
    curves: Curve | Sequence[Curve],
    samples: Sample | Sequence[Sample],
    *,
    models: Sequence[str] | str | None = None,
    spread: str | None = None,
    cell: Result | None = None,
    vary: Any = None,
    axis: int | str | None = None,
    amplitude: float | str | None = None,
    errors: Sequence[str] | str | None = None,
    size_tolerance: float = 0.05,
    drift: float = 0.03,
    earlier: Sequence[Fit] = (),
    progress: bool | Report = False,
) -> Fit:
    """Fit one material to a curve, or to several together, and say how sure each number is. SI units throughout.

    Args:
        curves: One `Curve` or a list of them. Each gets its own starting mass and amplitude. Curves of one size
            and direction are specimens of one material, whose scatter widens the intervals.
        samples: The sample of each curve, or one for all. With `exchange=None`, models with and without it are tried.
        models: The models to try, among "fick", "varying", "fractional" and "relaxation". By default, all that the
            samples and the number of rows allow.
        spread: "fit" frees the relaxation's spread, which is otherwise 1.
        cell: A cell in metres, of which one phase is fitted. D is then that phase's, in the cell's own unit.
        vary: That phase's tag, unless the cell's application has named one.
        axis: The cell's axis across the samples; "x" by default.
        amplitude: The final change of every curve in the unit of its masses, if that is known. Under a history it is
            the change for each unit of the ambient value. "shared" fits one for all the curves, which suits masses that
            are shares of the dry mass.
        errors: The errors of the measurement that the models may use: "none", or some of "first-row", "delay", "lag"
            and "drift". By default all, which widens the intervals. A curve whose `start` was given has no delay.
        size_tolerance: How far each stated size may be off, as a share of it, where sizes are compared.
        drift: The most that the balance may drift over a curve, as a share of its range. 0 rules that out.
        earlier: Fits that have been made of the earlier steps of a log. Any that are missing are made first, since
            their tails count in the later steps.
        progress: Draw a bar on standard error, or call this function with (fraction done, text).

    Returns:
        A `Fit`, with each model's parameters and a verdict. Intervals are 95% profile-likelihood intervals, widened
        for autocorrelated residuals. They allow for the `errors`, and for the tolerance of the sizes.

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
    host, fit_spread = FittedPhase.of(cell, vary, axis), one_of("spread", spread, (None, "fit")) == "fit"
    allowances, is_shared = Allowances(size_tolerance, drift, chosen_errors(errors)), isinstance(amplitude, str)
    if is_shared and amplitude != "shared":
        raise InputError(f"`amplitude` must be a number or 'shared', not {amplitude!r}.")
    known = None if isinstance(amplitude, str) else amplitude
    settings = Settings(models, fit_spread, host, known, allowances, shares_amplitude=is_shared and len(curves) > 1)
    with reporter(MPI.COMM_WORLD, progress) as report:
        found, before = fit_after_earlier_steps(curves, samples, settings, earlier, report)
    found.notes += cautions.cell_notes(host, curves, samples, found.models[found.best])
    cautions.warn_of_fit(found, before)
    return found


def fit_after_earlier_steps(
    curves: list[Curve], samples: list[Sample], settings: Settings, earlier: Sequence[Fit], report: Report
) -> tuple[Fit, list[Fit]]:
    """The fit of some curves, and those of the steps before the first curve. Any that are not `earlier` are made."""
    known = {curve: (item, k) for item in earlier for k, curve in enumerate(item.curves)}
    brief = replace(settings, amplitude=None, shares_amplitude=False, is_brief=True)
    with one_blas_thread(), np.errstate(all="ignore"):
        for curve, sample in zip(curves, samples):
            for step in (step for step in curve.earlier_steps() if step not in known):
                report(0, f"fitting the earlier step at {step.start:g} s")
                # A step that cannot be fitted, such as a flat one, leaves no tail.
                with contextlib.suppress(InputError):
                    known[step] = _fitted(*_paired(step, sample), brief, known, lambda *_: None), 0
        found = _fitted(curves, samples, settings, known, report)
    return found, [known[step][0] for step in curves[0].earlier_steps() if step in known]


def _fitted(
    curves: list[Curve], samples: list[Sample], settings: Settings, known: dict[Curve, tuple[Fit, int]], report: Report
) -> Fit:
    """The fit of some curves, where those of the earlier steps are `known`."""
    before = [[known[step] for step in curve.earlier_steps() if step in known] for curve in curves]
    tails, tail_errors = zip(*map(tail_of, curves, before))
    own = [replace(curve, masses=curve.masses - tail, notes=()) for curve, tail in zip(curves, tails)]
    comparison = Comparison(own, samples, tail_errors, settings, report)
    notes = [n for curve in curves for n in curve.notes]
    if (lone := comparison.deciding_row()) is not None:
        k, row = lone
        notes.append(f"The row at {curves[k].times[row]:g} s was left out, since it alone spoke for memory.")
        fewer = replace(curves[k], times=np.delete(curves[k].times, row), masses=np.delete(curves[k].masses, row))
        unchecked = replace(settings, checks_rows=False)
        other = _fitted([*curves[:k], fewer, *curves[k + 1 :]], samples, unchecked, known, report)
        if other.memory == "not needed":
            return replace(other, notes=[*other.notes, notes[-1]])
        notes.pop()
    fitted, is_shown, host = comparison.models(report), comparison.shows_memory(), settings.host
    for model in fitted.values():
        model.fitted = [masses + tail for masses, tail in zip(model.fitted, tails)]
    if (most := max(abs(tail[-1]) / np.ptp(curve.masses) for tail, curve in zip(tails, own))) > _NOTED_TAIL:
        notes.append(
            f"The earlier steps had not ended. Their tails add {most:.1%} of this step's range, and were counted."
        )
    inputs: dict[str, Any] = {"samples": [described(item) for item in samples], "curves": [c.source for c in curves]}
    inputs |= {"drying": [curve.is_drying for curve in own]}
    inputs |= {"size_tolerance": settings.allowances.size, "drift": settings.allowances.drift}
    inputs["errors"] = list(settings.allowances.errors)
    inputs |= {"amplitude": "shared"} if settings.shares_amplitude else {}
    inputs |= {"vary": host.tag, "axis": axis_name(host.axes)} if host.cell else {}
    inputs |= {"ambient_at_start": float(curves[0].ambient.values[0])} if curves[0].ambient else {}
    best, supported = comparison.best, comparison.supported
    notes += verdict.notes(comparison.left_out, fitted[best], own, comparison.is_bent) if supported else []
    return Fit(
        best=best,
        verdict=verdict.verdict(
            memory_finding(supported, is_shown), supported, fitted, comparison.misfit, own, samples, settings
        ),
        supported=supported,
        models=fitted,
        start=curves[0].start,
        end=float(max(curve.times[-1] for curve in curves)),
        notes=list(dict.fromkeys(notes)),
        inputs=inputs,
        cell=host.cell and replace(host.cell, definition=None),
        curves=curves,
        is_shown=is_shown,
        tails=tails,
    )


def _paired(curves: Any, samples: Any) -> tuple[list[Curve], list[Sample]]:
    curves = list(curves) if isinstance(curves, list | tuple) else [curves]
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise InputError("curves must be a Curve(times, masses), or a list of them such as read_curves gives.")
    samples = list(samples) if isinstance(samples, list | tuple) else [samples] * len(curves)
    if len(samples) != len(curves):
        raise InputError(f"There are {len(curves)} curves and {len(samples)} sizes. Give one size for each.")
    if len({curve.ambient is None for curve in curves}) > 1:
        raise InputError("Curves that are fitted together must all have an ambient history, or all follow a step.")
    for curve in curves:
        since = curve.times - curve.start
        if len(since) < FEWEST_ROWS:
            raise InputError(f"{curve_name(curve)} has only {len(since)} rows. A fit needs at least {FEWEST_ROWS}.")
        if not 1e-20 < since[1] < since[-1] < min(1e20, _WIDEST_SPAN * since[1]) or np.abs(curve.masses).max() > 1e100:
            raise InputError(f"{curve_name(curve)} has times or masses that no balance gives. Check its columns.")
        if np.ptp(curve.masses) <= max(1e-14 * np.abs(curve.masses).max(), 1e-100):
            raise flat_error(curve)
    return curves, [checked_sample(sample) for sample in samples]
