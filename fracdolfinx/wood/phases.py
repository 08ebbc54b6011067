"""Wall and lumen as phases: bound water in the wall (tag 0), with memory, and vapour in the lumens (tag 1)."""

from collections.abc import Sequence

from ..errors import InputError, finite, positive, valid_order
from ..kernels.cole_cole import Relaxation
from ..phases import NonlinearPhase, Phase
from .laws import FREEZING, Laws

WALL, LUMEN = 0, 1
DEFAULT_LAWS = Laws()


UNCALIBRATED = 0.5
"""The wall's default order, which is the paper's example and was fitted to no wood."""


def chosen_order(wall_order: float | None, wall_relaxation: Relaxation | None = None) -> float:
    """The order to solve with: a relaxation replaces the default memory, but not one that was asked for."""
    if wall_order is not None:
        return wall_order
    return 1.0 if wall_relaxation else UNCALIBRATED


def check_state(moistures: Sequence[float], temperature: float, wall_order: float, laws: Laws = DEFAULT_LAWS) -> None:
    """Refuse a state of the wood before any time is spent on it."""
    try:
        valid_order(wall_order)
    except InputError as error:
        raise InputError(f"`wall_order`: {error}") from None
    for moisture in moistures:
        laws.check(finite("moisture", moisture), finite("temperature", temperature) + FREEZING)


def linear_phases(
    moisture: float,
    temperature: float = 20.0,
    wall_order: float | None = None,
    laws: Laws = DEFAULT_LAWS,
    *,
    wall_relaxation: Relaxation | None = None,
    reference_time: float = 1.0,
) -> dict[int, Phase]:
    """Make the phases of wall and lumen, linearised about one state. Time is in seconds.

    Args:
        moisture: The moisture content, in kg of water per kg of dry wall.
        temperature: In degrees Celsius.
        wall_order: The order of the memory in the wall's flux. None is 1 with a `wall_relaxation`, and otherwise 0.5,
            which is the paper's example and is not calibrated.
        laws: The closure laws.
        wall_relaxation: Memory in the wall's storage.
        reference_time: T in the wall's memory law rho_s D_b (s T)^(1 - order), in seconds.

    Returns:
        A `Phase` for the wall (tag 0) and for the lumen (tag 1), with D in kg/(m s) and capacities in kg/m3.

    Raises:
        InputError: If the state is above fibre saturation, or the order is not in (0, 1].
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
    temperature: float = 20.0, wall_order: float | None = None, laws: Laws = DEFAULT_LAWS
) -> dict[int, NonlinearPhase]:
    """Make the phases of wall and lumen for a `TransientProblem` whose u is the moisture content, in kg/kg.

    Args:
        temperature: In degrees Celsius.
        wall_order: The order of the memory in the wall's flux. None is 0.5, which is not calibrated.
        laws: The closure laws.

    Returns:
        A `NonlinearPhase` for the wall (tag 0) and for the lumen (tag 1), in SI units.

    Raises:
        InputError: If the order is not in (0, 1].
    """
    T = finite("temperature", temperature) + FREEZING
    order = chosen_order(wall_order)
    return {
        WALL: NonlinearPhase(lambda X: laws.wall_coefficient(X, T), order, lambda X: laws.wall_density * X),
        LUMEN: NonlinearPhase(lambda X: laws.lumen_coefficient(X, T), 1.0, lambda X: laws.vapour_density(X, T)),
    }
