"""A sample's uptake after a step, or under a history of the ambient value."""

import math
import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..homogenisation.result import Result
from ..mathematics.schedule import Schedule
from ..phases import Phase
from ..phases import described as described_phase
from .fitting.models import FittedPhase
from .fitting.result import Fit
from .samples.linear import SEARCHED_TIMES, covering_times, linear_curves, through_isotherm, time_of, warn_of_times
from .samples.materials import (
    Material,
    axis_number,
    of_phase,
    of_result,
    warn_of_anisotropy,
    warn_of_few_cells,
    warn_of_slow_phases,
)
from .samples.shapes import Sample, checked_sample, described
from .samples.uptake import Uptake
from .tables.history import History, checked_history


def uptake(
    sample: Sample,
    material: Phase | Result | Fit,
    times: Any = None,
    *,
    history: Schedule | History | tuple | str | os.PathLike | None = None,
    axis: int | str | None = None,
) -> Uptake:
    """Predict what a sample takes up after a step of the ambient value, or under a history. SI units throughout.

    Args:
        sample: A `Slab`, a `Cylinder` or a `Sphere`.
        material: A `Phase`, a `Result` whose cell is in metres, or a `Fit`, which also gives a band.
        times: In seconds, on the history's clock if there is one. By default they cover the step, or are the history's.
        history: The ambient value in place of a unit step at t = 0: a `Schedule`, (times, values), or a file.
            The sample starts in equilibrium with its first row.
        axis: The material's axis across the sample: "x" (the default), "y" or "z", or its number.

    Returns:
        An `Uptake`, whose curves each have one value for each time.

    Raises:
        InputError: If the material does not conduct along `axis`, or a time lies before the start.

    Example:
        >>> found = fd.sorption.uptake(fd.sorption.Slab(2e-3), fd.Phase(1e-10), [1e2, 1e4])
        >>> print(found.uptake.round(4), round(found.half_time))
        [0.1128 0.9313] 1967
    """
    sample, table = checked_sample(sample), checked_history(history)
    if sample.exchange == "fit":
        raise InputError("exchange='fit' is for fit. Give uptake a number in m/s, or leave it out.")
    cell = material.cell if isinstance(material, Fit) else material if isinstance(material, Result) else None
    if axis is None:
        axis = material.inputs.get("axis", 0) if isinstance(material, Fit) else 0
    band: list[Material] = []
    inputs: dict[str, Any] = {"sample": described(sample)}
    if isinstance(material, Phase):
        law, inputs["material"] = of_phase(material, axis, sample), described_phase(material)
    elif isinstance(material, Result):
        law, inputs["material"] = of_result(material, axis, sample), material.inputs.get("phases")
    elif isinstance(material, Fit):
        (law, *band), inputs["material"] = _of_fit(material, axis, sample), material.best
    else:
        raise InputError(f"material must be a Phase, a Result or a Fit, not {type(material).__name__}.")

    if cell:
        inputs["axis"] = "xyz"[axis_number(axis, len(cell.size))]
    if table:
        inputs["ambient_at_start"] = float(table.schedule.values[0])
    plain = replace(law.without_memory(), exchange=law.exchange)
    half_time = time_of(0.5, sample, law)
    times = _checked_times(times, table) if times is not None or table else covering_times(sample, law, plain)
    schedule = table.schedule if table else None
    stored, centre = linear_curves(sample, law, times, schedule)
    found = Uptake(
        times=times,
        uptake=stored,
        centre=centre,
        without_memory=linear_curves(sample, plain, times, schedule)[0],
        half_time=half_time,
        half_time_without_memory=time_of(0.5, sample, plain),
        ambient=schedule(times) if schedule else None,
        notes=[*(table.notes if table else ()), *law.advice.caveats],
        inputs=inputs,
    )
    if table and law.advice.isotherm is not None and table.humidity:
        content = through_isotherm(table.humidity, law.advice)
        found.moisture = content.values[0] + linear_curves(sample, law, times, content)[0]
    warn_of_times(law, np.append(times - (schedule.times[0] if schedule else 0), half_time or 0))
    if band:
        members = np.array([stored, *(linear_curves(sample, member, times, schedule)[0] for member in band)])
        found.low, found.high = members.min(axis=0), members.max(axis=0)
    if cell:
        side, rate = cell.size[axis_number(axis, len(cell.size))], 1 / (half_time or SEARCHED_TIMES[-1])
        if not warn_of_few_cells(sample, side) and isinstance(material, Result):
            warn_of_slow_phases(material.constituents, material.reference_time, law.conductivity(rate), side, rate)
    return found


def _of_fit(fit: Fit, axis: Any, sample: Sample) -> list[Material]:
    """The best model's material, and then those at the edge of every model that the data allow."""
    host = FittedPhase.of(fit.cell, fit.inputs.get("vary"), axis)
    if fit.cell:
        warn_of_anisotropy(sample, fit.cell.classical, host.axis)
    if not fit.supported:
        warnings.warn(f"Do not rely on this prediction. {fit.verdict}", AccuracyWarning, stacklevel=3)
    values = {name: {key: item.value for key, item in model.parameters.items()} for name, model in fit.models.items()}
    sets = [values[fit.best], *(item for name in fit.supported for item in [values[name], *fit.models[name].band])]
    given = fit.inputs["samples"][0]["exchange"]
    best, *others = (host.material(({"exchange": given} if isinstance(given, float) else {}) | item) for item in sets)
    caveats = [f"This is the fit's model {fit.best}. {fit.verdict}"]
    if sample.exchange is None and math.isfinite(best.exchange):
        caveats.append(
            f"The exchange is the fit's, {best.exchange:.3g} m/s, which belongs to its chamber (`exchange`)."
        )
    if "order" in values[fit.best]:
        caveats.append("A fractional D has its own unit, so the curve without memory is that for D in m2/s.")
    return [replace(best, advice=replace(best.advice, caveats=caveats)), *others]


def _checked_times(times: Any, table: History | None) -> np.ndarray:
    if times is None and table:
        return np.unique(table.schedule.times)
    try:
        values = np.atleast_1d(np.array(times, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of numbers in seconds, not {times!r}.") from None
    start = table.schedule.times[0] if table else 0.0
    since = values - start
    if values.ndim != 1 or not len(values) or not np.all((since == 0) | ((since >= 1e-30) & (since <= 1e30))):
        raise InputError(f"times must be a list of times from the start, which is at {start:g} s, up to 1e30 s.")
    return values
