"""Wall and lumen as phases: bound water in the wall (tag 0), with memory, and vapour in the lumens (tag 1)."""

from collections.abc import Sequence

from ..errors import InputError, finite, positive, valid_order
from ..phases import NonlinearPhase, Phase, Relaxation
from .laws import FREEZING, Laws

WALL, LUMEN = 0, 1
DEFAULT_LAWS = Laws()


class _Default(float):
    """A number that can be told from the same number given by the caller."""


UNCALIBRATED = _Default(0.5)
"""The wall's default order, which is the paper's example and was fitted to no wood."""


def chosen_order(wall_order: float, wall_relaxation: Relaxation | None) -> float:
    """The order to solve with: a relaxation replaces the default memory, but not one that was asked for."""
    if wall_order is not UNCALIBRATED:
        return wall_order
    return 1.0 if wall_relaxation else float(wall_order)


def check_state(moistures: Sequence[float], temperature: float, wall_order: float, laws: Laws = DEFAULT_LAWS) -> None:
    """Refuse a state of the wood before any time is spent on it."""
    try:
        valid_order(wall_order)
    except InputError as error:
        raise InputError(f"wall_order (--wall-order): {error}") from None
    for moisture in moistures:
        laws.check(finite("moisture", moisture), finite("temperature", temperature) + FREEZING)


def linear_phases(
    moisture: float,
    temperature: float = 20.0,
    wall_order: float = UNCALIBRATED,
    laws: Laws = DEFAULT_LAWS,
    *,
    wall_relaxation: Relaxation | None = None,
    reference_time: float = 1.0,
) -> dict[int, Phase]:
    """Wall and lumen, linearised about a moisture content (kg/kg) at a temperature (degrees Celsius).

    Time is in seconds. The wall's memory law is rho_s D_b (s `reference_time`)^(1 - `wall_order`). With
    `wall_relaxation`, the order is 1 unless it is given.
    """
    wall_order = chosen_order(wall_order, wall_relaxation)
    check_state([moisture], temperature, wall_order, laws)
    T = temperature + FREEZING
    wall = laws.wall_coefficient(moisture, T) * positive("reference_time", reference_time) ** (1 - wall_order)
    return {
        WALL: Phase(wall, wall_order, laws.wall_density, wall_relaxation),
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
