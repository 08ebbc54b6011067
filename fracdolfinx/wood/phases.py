"""Wall and lumen as phases: bound water in the wall (tag 0), with memory, and vapour in the lumens (tag 1)."""

from collections.abc import Sequence

from ..errors import InputError, finite, valid_order
from ..phases import NonlinearPhase, Phase
from .laws import FREEZING, Laws

WALL, LUMEN = 0, 1
DEFAULT_LAWS = Laws()


def check_state(moistures: Sequence[float], temperature: float, wall_order: float, laws: Laws = DEFAULT_LAWS) -> None:
    """Refuse a state of the wood before any time is spent on it."""
    try:
        valid_order(wall_order)
    except InputError as error:
        raise InputError(f"wall_order (--wall-order): {error}") from None
    for moisture in moistures:
        laws.check(finite("moisture", moisture), finite("temperature", temperature) + FREEZING)


def linear_phases(
    moisture: float, temperature: float = 20.0, wall_order: float = 0.5, laws: Laws = DEFAULT_LAWS
) -> dict[int, Phase]:
    """Wall and lumen, linearised about a moisture content (kg/kg) at a temperature (degrees Celsius).

    Time is in seconds: the wall's memory has the reference time 1 s, at which its coefficient is rho_s D_b.
    """
    check_state([moisture], temperature, wall_order, laws)
    T = temperature + FREEZING
    return {
        WALL: Phase(laws.wall_coefficient(moisture, T), wall_order, laws.wall_density),
        LUMEN: Phase(laws.lumen_coefficient(moisture, T), 1.0, laws.lumen_capacity(moisture, T)),
    }


def nonlinear_phases(
    temperature: float = 20.0, wall_order: float = 0.5, laws: Laws = DEFAULT_LAWS
) -> dict[int, NonlinearPhase]:
    """Wall and lumen for a `TransientProblem` whose u is the moisture content."""
    T = finite("temperature", temperature) + FREEZING
    return {
        WALL: NonlinearPhase(lambda X: laws.wall_coefficient(X, T), wall_order, lambda X: laws.wall_density * X),
        LUMEN: NonlinearPhase(lambda X: laws.lumen_coefficient(X, T), 1.0, lambda X: laws.vapour_density(X, T)),
    }
