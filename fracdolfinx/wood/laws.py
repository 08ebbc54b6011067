"""The closure laws of water in wood, in SI units. Temperatures are in kelvin here.

The default correlations are those of the TransPore model. Every law takes numbers, NumPy arrays and UFL
expressions alike, which is why exp(z) is written e ** z.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from math import e, inf
from typing import Any

from ..errors import InputError, finite, positive, warn
from .isotherm import MeasuredIsotherm

GAS_CONSTANT = 8.314  # J/(mol K)
WATER_MOLAR_MASS = 0.018016  # kg/mol
FREEZING = 273.15  # K


def kelvin(temperature: float) -> float:
    """A temperature of wood, from degrees Celsius."""
    if not 150 < finite("temperature", temperature) + FREEZING < 550:
        raise InputError(f"temperature is {temperature:g} degrees Celsius, which wood does not stand. Is it in kelvin?")
    return temperature + FREEZING


@dataclass(frozen=True)
class Law:
    """A closure law with its range of validity. A state outside that range gives an AccuracyWarning.

    Args:
        function: The law, with the arguments that `Laws` lists for it.
        moisture: The lowest and the highest moisture content at which it holds, in kg/kg.
        temperature: The lowest and the highest temperature at which it holds, in kelvin.
    """

    function: Callable[..., Any]
    moisture: tuple[float, float] = (0.0, inf)
    temperature: tuple[float, float] = (0.0, inf)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


_LIQUID = (FREEZING, FREEZING + 100)


@dataclass(frozen=True, kw_only=True)
class Laws:
    """The laws of wall and lumen. Replace any of them by a `Law` or a plain function.

    Args:
        bound_water_diffusivity: D_b(X, T) of the wall, in m2/s.
        vapour_diffusivity: D_v(T) in air at `pressure`, in m2/s.
        fibre_saturation: X_fsp(T), in kg/kg.
        saturation_pressure: P_vs(T), in Pa.
        isotherm: The relative humidity h(A) in equilibrium with A = X / X_fsp. Or a measured table of (relative
            humidities, moisture contents), as fractions or in percent. That then holds at every temperature, and its
            highest content takes the place of `fibre_saturation`.
        wall_density: Of the dry wall, in kg/m3.
        pressure: Of the air and vapour together, in Pa.

    The methods take the moisture content X in kg/kg, as a number, an array or a UFL expression, and the temperature T
    in kelvin. They return a value of the same kind as X.

    Raises:
        InputError: If a law is not a function, a constant is not positive, or a measured isotherm falls.
    """

    bound_water_diffusivity: Callable[..., Any] = Law(
        lambda X, T: e ** (-12.8183993 + 10.8951601 * X - 4300 / T), (0.0, 0.325), _LIQUID
    )
    vapour_diffusivity: Callable[..., Any] = Law(lambda T: 2.26e-5 * (T / FREEZING) ** 1.81, temperature=_LIQUID)
    fibre_saturation: Callable[..., Any] = Law(lambda T: 0.325 - 0.001 * (T - FREEZING), temperature=_LIQUID)
    saturation_pressure: Callable[..., Any] = Law(lambda T: e ** (25.5058 - 5204.9 / T), temperature=_LIQUID)
    isotherm: Any = Law(lambda A: 1 - e ** (-0.76427 * A - 3.6787 * A**2), temperature=_LIQUID)
    wall_density: float = 1530.0
    pressure: float = 101325.0

    def __post_init__(self) -> None:
        if not callable(self.isotherm):
            measured = MeasuredIsotherm(self.isotherm)
            vars(self).update(isotherm=measured, fibre_saturation=lambda T: measured.highest)
        for item in fields(self):
            if item.name in ("wall_density", "pressure"):
                positive(item.name, getattr(self, item.name))
            elif not callable(getattr(self, item.name)):
                raise InputError(f"{item.name} must be a function or a Law, not {getattr(self, item.name)!r}.")

    def vapour_pressure(self, X: Any, T: float) -> Any:
        """Return the vapour pressure P_v in the lumen, in Pa."""
        return self.humidity(X, T) * self.saturation_pressure(T)

    def humidity(self, X: Any, T: float) -> Any:
        """Return the relative humidity, from 0 to 1, in equilibrium with X."""
        return self.isotherm(X / self.fibre_saturation(T))

    def moisture(self, humidity: float, T: float) -> float:
        """Return X in equilibrium with a relative humidity. One beyond fibre saturation raises an InputError."""
        from scipy.optimize import brentq

        wettest = self.fibre_saturation(T)
        if not 0 < humidity <= self.humidity(wettest, T):
            raise InputError(
                f"humidity must be above 0 and at most {self.humidity(wettest, T):.3f}, where the isotherm reaches "
                f"fibre saturation, not {humidity:g}. Write 65% as 0.65."
            )
        return brentq(lambda X: self.humidity(X, T) - humidity, 0, wettest, xtol=1e-15)

    def vapour_density(self, X: Any, T: float) -> Any:
        """Return the vapour density rho_v, which is what the lumen stores, in kg/m3."""
        return self.vapour_pressure(X, T) * WATER_MOLAR_MASS / (GAS_CONSTANT * T)

    def wall_coefficient(self, X: Any, T: float) -> Any:
        """Return the wall's transport coefficient rho_s D_b, in kg/(m s)."""
        return self.wall_density * self.bound_water_diffusivity(X, T)

    def lumen_capacity(self, X: Any, T: float) -> Any:
        """Return the lumen's capacity d rho_v / dX, in kg/m3."""
        if hasattr(X, "ufl_shape"):
            import ufl

            X = ufl.variable(X)
            return ufl.diff(self.vapour_density(X, T), X)
        return (self.vapour_density(X * (1 + 1e-5), T) - self.vapour_density(X * (1 - 1e-5), T)) / (2e-5 * X)

    def lumen_coefficient(self, X: Any, T: float) -> Any:
        """Return the lumen's transport coefficient rho_g D_v / (1 - w_v) dw_v/dX, in kg/(m s)."""
        # With w_v = rho_v / (rho_v + rho_a) at a constant total pressure, that is D_v P / P_a d rho_v / dX.
        air_pressure = self.pressure - self.vapour_pressure(X, T)
        return self.vapour_diffusivity(T) * self.pressure / air_pressure * self.lumen_capacity(X, T)

    def check(self, X: float, T: float) -> None:
        """Raise an InputError for a state that the model cannot describe, and warn of one outside a law's range."""
        kelvin(T - FREEZING)
        limit = self.fibre_saturation(T)
        if not 0 < X <= limit:
            raise InputError(
                f"moisture must be above 0 and at most {limit:.3f} kg/kg, the fibre saturation point, not {X:g}. "
                "Above that the lumens hold liquid water. Write 12% as 0.12."
            )
        if self.vapour_pressure(X, T) >= self.pressure:
            raise InputError(f"At the temperature {T - FREEZING:g} degrees Celsius this moisture boils. Lower either.")
        for item in fields(self):
            law = getattr(self, item.name)
            if isinstance(law, Law) and not (
                law.moisture[0] <= X <= law.moisture[1] and law.temperature[0] <= T <= law.temperature[1]
            ):
                warn(
                    f"X = {X:g} at {T:g} K is outside the range of {item.name}: "
                    f"X in {law.moisture}, T in {law.temperature} K."
                )
