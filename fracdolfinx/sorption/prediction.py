"""A sample's uptake after a step, or under a history of the ambient value."""

import dataclasses
import math
import os
import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..errors import AccuracyWarning, InputError, finite, positive
from ..homogenisation.result import Result
from ..homogenisation.result_data import SorptionProperties
from ..kernels.materials import Material
from ..mathematics.schedule import Schedule
from ..phases import Phase
from ..phases import described as described_phase
from .fitting.predicting import add_mass, fit_responses
from .fitting.result import Fit
from .samples.hygroscopic import HygroscopicResponse, tabulated_laws
from .samples.linear import LinearResponse, swing_notes, through_isotherm, warn_of_times
from .samples.materials import axis_name, axis_numbers, of_material, plain_axis
from .samples.scales import (
    checked_error,
    checked_error_without_lag,
    warn_of_few_cells,
    warn_of_heat,
    warn_of_slow_phases,
)
from .samples.shapes import Sample, checked_sample, described
from .samples.uptake import Uptake
from .samples.varying import NonlinearResponse, Varying, exponential_law, nonlinear_sample
from .tables.history import History, checked_history, checked_temperature
from .tables.values import SECONDS

_SHOWN = (0.02, 0.99)  # the uptakes between which times are chosen
_WIDEST_SPAN, _LATEST = 1e10, 1e30


class SampleResponse(Protocol):
    """What one material does in one sample."""

    def without_memory(self) -> "SampleResponse":
        """The same with every order 1 and no relaxation."""

    def time_of(self, level: float) -> float | None:
        """When the uptake after a step first reaches `level`; None if never."""

    def curves(self, times: np.ndarray, schedule: Schedule | None, profiles: bool) -> tuple[np.ndarray, np.ndarray]:
        """Depths in metres, of a profile or else of the centre alone; and the uptake, stacked on u at those."""


def uptake(
    sample: Sample,
    material: Material | Varying,
    times: Any = None,
    *,
    history: Schedule | History | tuple | str | os.PathLike | None = None,
    axis: int | str | None = None,
    between: Sequence[float] | None = None,
    nonlinear: bool = False,
    temperature: Any = None,
    vapour_exchange: float | None = None,
    profiles: bool = True,
) -> Uptake:
    """Predict what a sample takes up after a step of the ambient value, or under a history. SI units throughout.

    With a `Result` that has yet to compute its kernels, call it on every rank.

    Args:
        sample: A `Slab`, a `Cylinder`, a `Sphere`, a `Block` or a `Disc`.
        material: A `Phase`, a `Varying`, a `Result` whose cell is in metres, or a `Fit`. A picture and a fit also give
            a band. Any other object with a `storage_kernel` and a `flux_kernel` serves too.
        times: In seconds, on the history's clock if there is one. By default they cover the step, or are the history's.
        history: The ambient value in place of a unit step at t = 0: a `Schedule`, (times, values), or a file.
            The sample starts in equilibrium with its first row.
        axis: The material's axis across the sample: "x" (the default), "y" or "z", or its number. "mean" takes the
            mean of all, and wood also takes "radial" and "tangential". A disc's thickness lies along it.
        between: For wood, the relative humidities from 0 to 1 before and after a step, under its nonlinear laws.
        nonlinear: For wood, follow a `history` of relative humidity with those laws.
        temperature: With either of those, in place of the cell's own: a number, one for each row of the history,
            (times, values), a `Schedule`, or the name of a column in the history's file. Values are in degrees
            Celsius, or in kelvin if they are above 150.
        vapour_exchange: For wood, in place of the sample's `exchange`: the handbooks' coefficient, in kg/(m2 s Pa).
        profiles: Whether to give u through the thickness at each time.

    Returns:
        An `Uptake`, whose curves each have one value for each time.

    Raises:
        InputError: If the material does not conduct along `axis`, a time lies before the start, or the options do not
            suit the material or each other.
        ConvergenceError: If a nonlinear law varies too sharply for the solver.

    Example:
        >>> found = fd.sorption.uptake(fd.sorption.Slab(2e-3), fd.Phase(1e-10), [1e2, 1e4])
        >>> print(found.uptake.round(4), round(found.half_time))
        [0.1128 0.9313] 1967
    """
    _check_options(checked_sample(sample), material, history, between, nonlinear, temperature, vapour_exchange)
    table, humidity = checked_history(history, temperature), None
    advice = getattr(material, "advice", None) or SorptionProperties()
    if table and advice.isotherm is not None:
        table, humidity = table.as_humidity()
    if axis is None:
        axis = material.inputs.get("axis", 0) if isinstance(material, Fit) else 0
    axis = plain_axis(_cell_of(material), axis)
    responses: Sequence[SampleResponse]
    if nonlinear or between is not None:
        wood = _hygroscopic(sample, material, axis, table, humidity, between, temperature, vapour_exchange)
        responses = [wood]
        notes = wood.notes()
    else:
        if vapour_exchange:
            sample = with_vapour_exchange(sample, material, vapour_exchange)
        responses, notes = _responses(sample, material, axis)
        notes += [] if table else swing_notes(advice)
    found, members = _predicted(responses, times, table, profiles)
    found.notes += notes
    found.inputs |= _inputs(sample, material, axis)
    if isinstance(responses[0], HygroscopicResponse):
        found.moisture = responses[0].moisture
        found.inputs |= {"nonlinear": True, "between": None if between is None else list(map(float, between))}
    elif humidity:
        content = through_isotherm(humidity, advice)
        found.moisture = content.values[0] + responses[0].curves(found.times, content, False)[1][0]
    if isinstance(material, Fit):
        add_mass(material, sample, found, members)
    _check_validity(found, responses[0], sample, material, axis, table)
    return found


def _check_options(
    sample: Sample, material: Any, history: Any, between: Any, nonlinear: bool, temperature: Any, vapour_exchange: Any
) -> None:
    if not isinstance(material, Material | Varying):
        raise InputError(f"material must be a Phase, a Varying, a Result or a Fit, not {type(material).__name__}.")
    if sample.exchange == "fit":
        raise InputError("`exchange='fit'` is for a fit. Give uptake a number in m/s, or leave it out.")
    if between is not None and history is not None:
        raise InputError("`between` is a step, so it does not go with `history`. For a history, pass `nonlinear=True`.")
    if nonlinear and history is None and between is None:
        raise InputError("`nonlinear=True` needs a `history` of humidity. For a step, pass `between=(0.3, 0.9)`.")
    if temperature is not None and not nonlinear and between is None:
        raise InputError("The linear model keeps the cell's temperature, so `temperature` needs `nonlinear=True`.")
    if vapour_exchange is not None and positive("`vapour_exchange`", vapour_exchange) and sample.exchange is not None:
        raise InputError("`vapour_exchange` takes the place of the sample's `exchange`. Leave one of them out.")


def with_vapour_exchange(sample: Sample, material: Any, coefficient: float) -> Sample:
    """The sample with the H that a coefficient in kg/(m2 s Pa) amounts to, for a linear material with an isotherm."""
    advice = getattr(material, "advice", None)
    if not advice or not advice.pressure_slope:
        raise InputError("`vapour_exchange` needs an isotherm, and so a result of wood. Else use `exchange`, in m/s.")
    return dataclasses.replace(sample, exchange=coefficient * advice.pressure_slope / material.capacity)


def _hygroscopic(
    sample: Sample,
    material: Any,
    axis: Any,
    table: History | None,
    humidity: Schedule | None,
    between: Any,
    temperature: Any,
    vapour_exchange: float | None,
) -> HygroscopicResponse:
    laws = tabulated_laws(material)
    if between is not None:
        ends = [finite("`between`", value) for value in between] if np.shape(between) == (2,) else [0, 0]
        if ends[0] == ends[1] or not 0 <= min(ends) < min(max(ends), laws.humidities[:, -1].min()) or max(ends) > 1:
            raise InputError(
                f"`between` takes two different relative humidities from 0 to 1, not {between!r}. Write 30% as 0.3."
            )
        humidity = Schedule([0, 0], ends)
    if humidity is None:
        assert table
        raise InputError(
            f"`nonlinear=True` needs a history of relative humidity, but the column {table.name!r} runs from "
            f"{table.schedule.values.min():g} to {table.schedule.values.max():g}. Choose another with `humidity`, and "
            "empty any cells that mark missing values."
        )
    kelvin = checked_temperature(temperature, table) or Schedule([0], [laws.temperature])
    if between is not None and np.ptp(kelvin.values):
        raise InputError("A step has one `temperature`. For one that changes, pass a `history` and `nonlinear=True`.")
    return HygroscopicResponse(sample, material, axis, humidity, kelvin, vapour_exchange)


def _responses(sample: Sample, material: Any, axis: Any) -> tuple[Sequence[SampleResponse], list[str]]:
    """The material's response, and then any that span its band; and the notes that go with them."""
    if isinstance(material, Fit):
        return fit_responses(material, axis, sample)
    if isinstance(material, Varying):
        law = exponential_law(material.D, material.growth)
        return [NonlinearResponse(nonlinear_sample(sample, law, material.relaxation))], []
    laws = of_material(material, axis, sample)
    return [LinearResponse(sample, law) for law in laws], list(laws[0].advice.caveats)


def _predicted(
    responses: Sequence[SampleResponse], times: Any, table: History | None, profiles: bool
) -> tuple[Uptake, np.ndarray]:
    """The prediction, and the uptake of each of the responses."""
    response, *band = responses
    plain, schedule = response.without_memory(), table.schedule if table else None
    times = _checked_times(times, table) if times is not None or table else _covering_times(response, plain)
    depths, curves = response.curves(times, schedule, profiles)
    found = Uptake(
        times=times,
        uptake=curves[0],
        centre=curves[-1].copy(),
        without_memory=curves[0].copy() if plain is response else plain.curves(times, schedule, False)[1][0],
        half_time=response.time_of(0.5),
        half_time_without_memory=plain.time_of(0.5),
        ambient=schedule(times) if schedule else None,
        depths=depths if profiles else None,
        profiles=curves[1:].T if profiles else None,
        notes=list(table.notes) if table else [],
        inputs={"ambient_at_start": float(schedule.values[0])} if schedule else {},
    )
    members = np.array([found.uptake, *(member.curves(times, schedule, False)[1][0] for member in band)])
    if band:
        found.low, found.high = members.min(axis=0), members.max(axis=0)
    return found, members


def _cell_of(material: Any) -> Result | None:
    return material if isinstance(material, Result) else getattr(material, "cell", None)


def _inputs(sample: Sample, material: Any, axis: Any) -> dict[str, Any]:
    inputs: dict[str, Any] = {"sample": described(sample)}
    if isinstance(material, Phase | Varying):
        inputs["material"] = described_phase(material) if isinstance(material, Phase) else dataclasses.asdict(material)
    elif isinstance(material, Fit | Result):
        inputs["material"] = material.best if isinstance(material, Fit) else material.inputs.get("phases")
    else:
        inputs["material"] = {name: repr(getattr(material, name)) for name in ("storage_kernel", "flux_kernel")}
    if cell := _cell_of(material):
        axes = axis_numbers(axis, len(cell.size))
        inputs["axis"] = axis_name(axes)
        inputs |= {"direction": cell.directions[axes[0]]} if cell.directions and len(axes) == 1 else {}
    return inputs


def _check_validity(
    found: Uptake, response: SampleResponse, sample: Sample, material: Any, axis: Any, table: History | None
) -> None:
    """Warn where a homogenised law may not hold for this sample and these times."""
    if isinstance(response, LinearResponse):
        since = found.times - (table.schedule.times[0] if table else 0)
        warn_of_times(response.law, np.append(since, found.half_time or 0))
    if not (cell := _cell_of(material)):
        return
    warn_of_heat(cell, sample, found.half_time)
    axes = axis_numbers(axis, len(cell.size))
    side, rate = cell.size[axes].max(), 1 / (found.half_time or _LATEST)
    if cell is material and isinstance(response, LinearResponse) and cell.structure:
        times = found.times if table else np.append(found.times, 1 / rate)
        found.model_error = checked_error(sample, cell, response.law, axes, times, table.schedule if table else None)
    elif cell is material and isinstance(response, HygroscopicResponse) and cell.structure_memory():
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # those have been given
            law = of_material(cell, axis, sample)[0]
        found.model_error = checked_error_without_lag(sample, cell, law, axes)
    elif not warn_of_few_cells(sample, side) and cell is material and isinstance(response, LinearResponse):
        warn_of_slow_phases(cell, response.law.flux(rate), side, rate)


def _covering_times(*responses: SampleResponse) -> np.ndarray:
    """Round times, about six a decade, over the rise of the curves."""
    early, late = ([item.time_of(level) or _LATEST for item in responses] for level in _SHOWN)
    counts = np.outer(np.logspace(-30, 30, 61), [1, 1.5, 2, 3, 5, 7]).ravel()
    units = [SECONDS[name] for name in ("s", "min", "h", "d", "y")]
    spans = zip(units, [0, *units[1:]], [*units[1:], math.inf])
    by_span = [unit * counts[(unit * counts >= low) & (unit * counts < 0.8 * high)] for unit, low, high in spans]
    times = np.concatenate(by_span)
    first, last = np.searchsorted(times, [min(early), min(max(late), _WIDEST_SPAN * min(early))])
    return times[max(first - 1, 0) : last + 1]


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
