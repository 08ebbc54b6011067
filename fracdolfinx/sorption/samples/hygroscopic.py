"""A cell with tabulated nonlinear laws, such as wood, under a step or a history of relative humidity.

Its conductivity at any moisture content and temperature is the cell's two-phase response to the phases' coefficients
there. The capacity is that of the cell as it was solved: the vapour's share of it, about 1e-4, is not varied. The whole
sample has the ambient temperature.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...homogenisation.result import Result
from ...homogenisation.result_data import TabulatedLaws
from ...kernels.cole_cole import Relaxation
from ...mathematics.schedule import Schedule
from ..solutions.nonlinear_sample import tabulated
from .materials import open_axes, response_along, warn_of_anisotropy
from .shapes import Sample
from .varying import NonlinearResponse, nonlinear_sample

_ROW_SPACING = 0.5  # K; D changes by 2.5% over it, so blending two rows errs by 8e-5
_LEVELS, _ISOTHERM_POINTS = 257, 2049
_FREEZING = 273.15
_LEAST_RANGE = 1e-9  # of the moisture content


def tabulated_laws(material: Any) -> TabulatedLaws:
    """A material's tabulated laws, or an error that says what to run instead."""
    if not isinstance(material, Result) or not material.advice:
        raise InputError(
            "`between` and `nonlinear=True` need a result of wood, which has laws for every humidity. For another "
            "material, give its diffusivity a growth. For a fit of the wall, run the wood again with the fitted values."
        )
    if min(material.flux_orders) < 1:
        raise InputError(
            "The nonlinear laws cannot be combined with a wall order below 1 here. Run the wood again with "
            "`wall_order=1` or `wall_relaxation`, or step a TransientProblem with wood.nonlinear_phases."
        )
    if not material.advice.laws:
        raise InputError(
            "This result has no nonlinear laws: version 0.2 and earlier did not store them. Run the wood again with "
            "`wall_order=1`, and use the new result."
        )
    return material.advice.laws


class Isotherms:
    """The laws at evenly spaced temperatures between two, each of which is a row."""

    def __init__(self, laws: TabulatedLaws, coldest: float, warmest: float) -> None:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        known = laws.temperatures
        if coldest < known[0] or warmest > known[-1]:
            raise InputError(
                f"The temperatures run from {coldest - _FREEZING:.4g} to {warmest - _FREEZING:.4g} degrees Celsius, "
                f"but the laws are stored for {known[0] - _FREEZING:.4g} to {known[-1] - _FREEZING:.4g}."
            )
        self._temperatures = np.linspace(coldest, warmest, 1 + int(np.ceil((warmest - coldest) / _ROW_SPACING)))

        def at_rows(table: np.ndarray, axis: int = 0) -> np.ndarray:
            if len(self._temperatures) == 1 and coldest in known:
                return table.take(np.searchsorted(known, [coldest]), axis)
            return CubicSpline(known, table, axis)(self._temperatures)

        stored, self._shares = np.linspace(0, 1, laws.humidities.shape[1]), np.linspace(0, 1, _ISOTHERM_POINTS)
        self.saturations, self.pressures = at_rows(laws.saturations), np.exp(at_rows(np.log(laws.pressures)))
        self._logs = PchipInterpolator(stored, at_rows(np.log(laws.coefficients), 1), axis=2)(self._shares)
        humidities = CubicSpline(stored, at_rows(laws.humidities), 1)(self._shares)
        self._humidities = np.maximum.accumulate(humidities, axis=1)

    def row(self, T: Any) -> np.ndarray:
        """The position of temperatures among the rows."""
        return np.interp(T, self._temperatures, np.arange(len(self._temperatures)))

    def _blended(self, by_row: Any, values: np.ndarray, T: Any) -> np.ndarray:
        """A function `by_row`(row, values) between its rows."""
        values, rows = np.broadcast_arrays(values, self.row(T))
        below, found = rows.astype(int), np.empty(values.shape)
        order = np.argsort(below, axis=None, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(below.flat[order])) + 1):
            k, part = below.flat[chosen[0]], values.flat[chosen]
            first, second = by_row(k, part), by_row(min(k + 1, len(self.saturations) - 1), part)
            found.flat[chosen] = first + (rows.flat[chosen] - k) * (second - first)
        return found

    def content(self, humidity: np.ndarray, T: Any) -> np.ndarray:
        """The moisture content in equilibrium. Beyond the end of the isotherm it is that of the end."""
        return self._blended(
            lambda k, h: np.interp(h, self._humidities[k], self.saturations[k] * self._shares), humidity, T
        )

    def humidity(self, content: np.ndarray, T: Any) -> np.ndarray:
        """The inverse of `content`."""
        return self._blended(
            lambda k, X: np.interp(X / self.saturations[k], self._shares, self._humidities[k]), content, T
        )

    @property
    def wettest(self) -> float:
        """The relative humidity at which the isotherms end."""
        return float(self._humidities[:, -1].min())

    def tables(self, contents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At some `contents` in each row: the phases' coefficients, and the slope of the vapour pressure."""
        by_share = np.gradient(self._humidities, self._shares, axis=1)
        slopes = self.pressures[:, None] * by_share / self.saturations[:, None]
        rows = np.concatenate([self._logs, slopes[None]]).swapaxes(0, 1)
        by_temperature = zip(self.saturations, rows)
        found = np.array([[np.interp(contents / X, self._shares, part) for part in row] for X, row in by_temperature])
        return np.exp(found[:, :2]).swapaxes(0, 1), found[:, 2]


class HygroscopicResponse:
    """The `SampleResponse` of a cell with tabulated laws. Its step goes from the first to the second of two contents.

    Args:
        humidity: The relative humidity from 0 to 1: a history, or the two values of a step at t = 0.
        temperature: In kelvin.
        vapour_exchange: A surface transfer coefficient in kg/(m2 s Pa), or None for the sample's own.

    Attributes:
        notes: What was clipped.
        moisture: The mean moisture content at the times of the latest `curves`.
    """

    def __init__(
        self,
        sample: Sample,
        cell: Result,
        axis: Any,
        humidity: Schedule,
        temperature: Schedule,
        vapour_exchange: float | None,
        with_memory: bool = True,
    ) -> None:
        self._arguments = sample, cell, axis, humidity, temperature, vapour_exchange
        isotherms = Isotherms(tabulated_laws(cell), temperature.values.min(), temperature.values.max())
        self._isotherms = isotherms
        # Clipping the rows keeps the kink at the end of the isotherm out from between them.
        humidity = Schedule(humidity.times, np.minimum(humidity.values, isotherms.wettest))
        self._humidity, self._temperature = humidity, temperature
        times = np.append(humidity.times, temperature.times[temperature.times > humidity.times[0]])
        humidities = np.append(humidity.values, humidity(times[len(humidity.times) :]))
        contents = isotherms.content(humidities, temperature(times))
        self._driest, self._range = contents.min(), max(np.ptp(contents), _LEAST_RANGE)
        coefficients, slopes = isotherms.tables(self._driest + self._range * np.linspace(0, 1, _LEVELS))
        pair, axes = cell.required_response(), open_axes(cell, axis)
        conductivities = response_along(pair, axes)(*coefficients[np.argsort(np.argsort(pair.tags))])
        conductivities *= cell.flux_factors(axes)[0]
        self._relaxation = _relaxation(cell) if with_memory else None
        solver = nonlinear_sample(sample, tabulated(conductivities / cell.capacity), self._relaxation)
        if vapour_exchange:
            solver = replace(solver, exchange=vapour_exchange / cell.capacity, surface_law=tabulated(slopes.clip(1e-9)))
        is_drying = len(humidity.times) == 2 and contents[1] < contents[0]
        row = float(isotherms.row(temperature.values.mean()))
        self._response = NonlinearResponse(solver, is_drying=is_drying, row=row)
        self._contents, self.moisture = contents, np.empty(0)

    def without_memory(self) -> "HygroscopicResponse":
        """The same without a lagging share."""
        return HygroscopicResponse(*self._arguments, with_memory=False) if self._relaxation else self

    def time_of(self, level: float) -> float | None:
        """When the uptake after the step first reaches `level`. For a history, that step spans its whole range."""
        return self._response.time_of(level)

    def curves(self, times: np.ndarray, schedule: Schedule | None, profiles: bool) -> tuple[np.ndarray, np.ndarray]:
        """Under a history, each content is given as the humidity in equilibrium with it, in the `schedule`'s unit."""
        start = self._contents[0]
        if not schedule:
            depths, curves = self._response.curves(times, None, profiles)
            self.moisture = start + (self._contents[1] - start) * curves[0]
            return depths, curves
        isotherms, temperature = self._isotherms, self._temperature

        def ambient(t: np.ndarray) -> np.ndarray:
            return (isotherms.content(self._humidity(t), temperature(t)) - self._driest) / self._range

        depths, changes = self._response.changes(
            self._humidity, times, ambient, lambda t: isotherms.row(temperature(t)), temperature.times
        )
        depths, changes = (depths, changes) if profiles else (depths[-1:], changes[[0, -1]])
        contents = start + self._range * changes
        self.moisture, unit = contents[0], schedule.values.max() / (self._arguments[3].values.max() or 1)
        at_start = isotherms.humidity(self._contents[:1], temperature(self._humidity.times[0]))
        return depths, unit * (isotherms.humidity(contents, temperature(times)) - at_start)

    def notes(self) -> list[str]:
        """What was clipped. It also warns of what the laws or the shape do not cover."""
        sample, cell, axis, humidity, temperature, _ = self._arguments
        warn_of_anisotropy(sample, cell.classical, open_axes(cell, axis))
        coldest, warmest = tabulated_laws(cell).valid_temperatures
        if outside := np.count_nonzero((temperature.values < coldest) | (temperature.values > warmest)):
            warn(
                f"{outside} temperatures lie outside {coldest - _FREEZING:.4g} to {warmest - _FREEZING:.4g} degrees "
                "Celsius, where the laws are stated to hold. They are extrapolated there."
            )
        wettest = self._isotherms.wettest
        if not (above := np.count_nonzero(humidity.values > wettest)):
            return []
        return [f"{above} humidities lie above {wettest:.1%}, where the isotherm ends, and were taken as that."]


def _relaxation(cell: Result) -> Relaxation | None:
    """The relaxation of the phase which has one, as a share of the whole cell's capacity."""
    for item in cell.constituents:
        if item.relaxation:
            return replace(item.relaxation, share=item.relaxation.share * item.fraction * item.capacity / cell.capacity)
    return None
