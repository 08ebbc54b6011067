"""A sample's uptake after a step, or under a history of the ambient value."""

import functools
import math
import os
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import AccuracyWarning, InputError
from ..kernels.contour import talbot
from ..kernels.schedule import Schedule, respond
from ..phases import Phase
from ..phases import described as described_phase
from ..problems.result import Advice, Result
from .fits import Fit
from .history import History, checked_history
from .materials import (
    Material,
    axis_number,
    of_phase,
    of_result,
    warn_of_anisotropy,
    warn_of_few_cells,
    warn_of_slow_phases,
)
from .models import Host
from .samples import Sample, checked_sample, described, given_exchange
from .values import SECONDS

_NODES = 24
_SEARCHED = np.logspace(-30, 30, 121)
_SHOWN = (0.02, 0.99)  # the uptakes between which times are chosen
_WIDEST_SPAN = 1e10
_FINEST_HUMIDITY = 0.005  # the widest change over which the isotherm is taken as straight


@dataclass(eq=False, repr=False, kw_only=True)
class Uptake(np.lib.mixins.NDArrayOperatorsMixin):
    """A sample's curves, each (n,). In arithmetic and in NumPy it stands for its `uptake`.

    Attributes:
        times: In seconds.
        uptake: After a step, the stored amount over its final value. Under a history, its change since the start, in
            the unit of the ambient value.
        centre: Likewise u at the centre, or at the sealed face.
        without_memory: `uptake` under Fick's law with the same coefficients.
        half_time: When half of a step is in, in seconds; None if never.
        half_time_without_memory: The same under Fick's law.
        ambient: Under a history, its values.
        moisture: Under a history of relative humidity, the mean content through the material's isotherm.
        low: For a fit, the lower edge of the band on `uptake`; likewise `high`.
        notes: What was assumed.
        inputs: The arguments, as plain data.
    """

    times: np.ndarray
    uptake: np.ndarray
    centre: np.ndarray
    without_memory: np.ndarray
    half_time: float | None
    half_time_without_memory: float | None
    ambient: np.ndarray | None = None
    moisture: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] | None = None

    def __repr__(self) -> str:
        return f"Uptake({self.uptake}, half_time={self.half_time})"

    def __len__(self) -> int:
        return len(self.uptake)

    def __getitem__(self, index: Any) -> Any:
        return self.uptake[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.uptake, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)


def uptake(
    sample: Sample,
    material: Phase | Result | Fit,
    times: Any = None,
    *,
    history: Schedule | History | tuple | str | os.PathLike | None = None,
    axis: int | str | None = None,
) -> Uptake:
    """What a sample takes up, from its closed-form transform. SI units throughout.

    Args:
        sample: A `Slab`, a `Cylinder` or a `Sphere`.
        material: A `Phase`, a `Result` whose cell is in metres, or a `Fit`, which also gives a band.
        times: In seconds, on the history's clock if there is one. By default they cover the step, or are the history's.
        history: The ambient value in place of a unit step at t = 0: a `Schedule`, (times, values), or a file.
            The sample starts in equilibrium with its first row.
        axis: The material's axis across the sample: "x" (the default), "y" or "z", or its number.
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
    half_time = _time_of(0.5, sample, law)
    times = _checked_times(times, table) if times is not None or table else _covering_times(sample, law, plain)
    schedule = table.schedule if table else None
    stored, centre = _curves(sample, law, times, schedule)
    found = Uptake(
        times=times,
        uptake=stored,
        centre=centre,
        without_memory=_curves(sample, plain, times, schedule)[0],
        half_time=half_time,
        half_time_without_memory=_time_of(0.5, sample, plain),
        ambient=schedule(times) if schedule else None,
        notes=[*(table.notes if table else ()), *law.advice.caveats],
        inputs=inputs,
    )
    if table and law.advice.isotherm is not None and table.humidity:
        content = _through_isotherm(table.humidity, law.advice)
        found.moisture = content.values[0] + _curves(sample, law, times, content)[0]
    _warn_of_times(law, np.append(times - (schedule.times[0] if schedule else 0), half_time or 0))
    if band:
        members = np.array([stored, *(_curves(sample, member, times, schedule)[0] for member in band)])
        found.low, found.high = members.min(axis=0), members.max(axis=0)
    if cell:
        side, rate = cell.size[axis_number(axis, len(cell.size))], 1 / (half_time or _SEARCHED[-1])
        if not warn_of_few_cells(sample, side) and isinstance(material, Result):
            warn_of_slow_phases(material.constituents, material.reference_time, law.conductivity(rate), side, rate)
    return found


def _of_fit(fit: Fit, axis: Any, sample: Sample) -> list[Material]:
    """The best model's material, and then those at the edge of every model that the data allow."""
    host = Host.of(fit.cell, fit.inputs.get("vary"), axis)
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
            f"The exchange is the fit's, {best.exchange:.3g} m/s, which belongs to its chamber (--exchange)."
        )
    if "order" in values[fit.best]:
        caveats.append("A fractional D has its own unit, so the curve without memory is that for D in m2/s.")
    return [replace(best, advice=replace(best.advice, caveats=caveats)), *others]


def _curves(sample: Sample, law: Material, times: np.ndarray, schedule: Schedule | None = None) -> np.ndarray:
    """The uptake and the centre, (2, len(times))."""
    transform = functools.partial(law.step, sample, given_exchange(sample, law.exchange), centre=True)
    if schedule:
        return respond(transform, schedule, times)
    curves, later = np.zeros((2, len(times))), times > 0
    s, weights = talbot(times[later], _NODES)
    # Rounding would leave the centre a little below 0 before the front arrives.
    curves[:, later] = (transform(s) * weights / s).sum(axis=-1).real.clip(0)
    return curves


def _time_of(level: float, sample: Sample, law: Material) -> float | None:
    """When the uptake after a step first reaches `level`."""
    from scipy.optimize import brentq

    first = int(np.argmax(_curves(sample, law, _SEARCHED)[0] >= level))
    if not first:
        return None
    ends = np.log(_SEARCHED[first - 1 : first + 1])
    return math.exp(brentq(lambda x: _curves(sample, law, np.exp([x]))[0, 0] - level, *ends, xtol=1e-12))


def _covering_times(sample: Sample, *laws: Material) -> np.ndarray:
    """Round times, about six a decade, over the rise of the curves."""
    early, late = ([_time_of(level, sample, law) or _SEARCHED[-1] for law in laws] for level in _SHOWN)
    counts = np.outer(np.logspace(-30, 30, 61), [1, 1.5, 2, 3, 5, 7]).ravel()
    units = [SECONDS[name] for name in ("s", "min", "h", "d", "y")]
    spans = zip(units, [0, *units[1:]], [*units[1:], math.inf])
    times = np.concatenate(
        [unit * counts[(unit * counts >= low) & (unit * counts < 0.8 * high)] for unit, low, high in spans]
    )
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


def _through_isotherm(humidity: Schedule, advice: Advice) -> Schedule:
    """The content that is in equilibrium with a history of relative humidity."""
    from scipy.interpolate import CubicSpline

    assert advice.isotherm is not None
    pieces = np.ceil(np.abs(np.diff(humidity.values)) / _FINEST_HUMIDITY).clip(1)
    rows = np.append(0, np.cumsum(pieces))
    times, values = (np.interp(np.arange(rows[-1] + 1), rows, column) for column in (humidity.times, humidity.values))
    humidities, contents = advice.isotherm
    content = CubicSpline(humidities, contents)(values.clip(max=humidities[-1]))
    low, high = advice.linear_range or (-math.inf, math.inf)
    if content.min() < low or content.max() > high:
        warnings.warn(
            f"The humidity swings from {values.min():.0%} to {values.max():.0%}, a content of {content.min():.3f} to "
            f"{content.max():.3f}, but the linear model holds from about {low:.3f} to {high:.3f}. Its rates are those "
            "at the middle of that range. Run the cell at the mean humidity, or step a nonlinear TransientProblem.",
            AccuracyWarning,
            stacklevel=3,
        )
    return Schedule(times, content)


def _warn_of_times(law: Material, times: np.ndarray) -> None:
    first, last = law.times
    if len(outside := times[(times > 0) & ((times < first) | (times > last))]):
        warnings.warn(
            f"The stored kernel serves times from {first:.0e} to {last:.0e} s, so {outside[-1]:.3g} s "
            "is extrapolated to. A cell of two phases that is run again stores its response, which has no such limit.",
            AccuracyWarning,
            stacklevel=3,
        )
