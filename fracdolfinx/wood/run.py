"""From a cell of wood and its state to its effective transport of water."""

import dataclasses
from typing import Any

import numpy as np

from ..backend.progress import Report, reporter
from ..cells.cell import Cell
from ..errors import InputError, finite, one_of, valid_times, warn
from ..homogenisation.homogenise import checked_cell, homogenise, warn_of_early_times
from ..homogenisation.result import Result
from ..homogenisation.sweep import swept_tensors
from ..kernels.cole_cole import Relaxation
from .handbook import handbook_values
from .laws import Laws, kelvin
from .nonlinear import nonlinear_curves
from .phases import DEFAULT_LAWS, LUMEN, WALL, check_state, chosen_order, linear_phases, nonlinear_phases
from .result import WoodResult
from .tables import tabulate

_COOLING = 1.5e6  # s/m in still air: 25 minutes for each millimetre of volume over surface


def homogenise_wood(
    cell: Cell,
    *,
    moisture: float | None = None,
    humidity: float | None = None,
    temperature: float = 20.0,
    wall_order: float | None = None,
    wall_relaxation: Relaxation | None = None,
    reference_time: float = 1.0,
    times: Any = None,
    radial: str = "x",
    sweep: Any = (),
    gradient: float | None = None,
    laws: Laws = DEFAULT_LAWS,
    progress: bool | Report = False,
    **options: Any,
) -> WoodResult:
    """Compute the effective transport of water through a cell of wood. Call it on every rank.

    Args:
        cell: A unit cell in metres, with the tag 0 for the wall and 1 for the lumens.
        moisture: In kg of water per kg of dry wall.
        humidity: In place of `moisture`, the relative humidity in equilibrium with it, from 0 to 1.
        temperature: In degrees Celsius.
        wall_order: The order of the memory in the wall's flux. None is 1 with a `wall_relaxation`, and otherwise 0.5,
            which is the paper's example and is not calibrated.
        wall_relaxation: Memory in the wall's storage.
        reference_time: T in the wall's memory law rho_s D_b (s T)^(1 - order), in seconds.
        times: The times of the curves, in seconds.
        radial: The radial axis, "x" or "y".
        sweep: Further moisture contents at which to give the steady tensors.
        gradient: dX/dx in 1/m. If given, the curves come from the nonlinear model under this gradient, at
            21 times from 1e-3 to 1e7 s unless `times` says otherwise. All else stays linearised.
        laws: The closure laws.
        progress: As in `homogenise`.
        **options: `initial`, `rtol`, `estimate_error`, `bounds`, `representative` and the PETSc options of
            `homogenise`.

    Returns:
        A `WoodResult`, whose tensors are (d, d) and in kg/(m s).

    Raises:
        InputError: If the state is above fibre saturation, or the options do not go together.
        ConvergenceError: If a solve does not converge.

    Example:
        >>> cell = fd.cells.from_labels(fd.wood.synthetic_picture("earlywood", pixels=100), pixel_size=1e-6)
        >>> round(fd.wood.homogenise_wood(cell, humidity=0.65, wall_order=1).dry_density)  # kg/m3
        524
    """
    if (moisture is None) == (humidity is None):
        raise InputError("Give either moisture or humidity: each follows from the other.")
    T = kelvin(temperature)
    moisture = laws.moisture(finite("humidity", humidity), T) if moisture is None else moisture
    wall_order = chosen_order(wall_order, wall_relaxation)
    sweep, times = np.atleast_1d(np.array(sweep, dtype=float)), valid_times(times)
    check_state([moisture, *sweep], temperature, wall_order, laws)
    one_of("radial", radial, ("x", "y"))
    if checked_cell(cell).size.max() > 0.1:
        warn(f"The cell is {cell.size.max():g} m wide. Is the pixel size in metres?")
    if gradient is not None:
        reach = abs(finite("gradient", gradient)) * cell.size.max() / 2
        if not 1e-8 * moisture <= reach < min(moisture, laws.fibre_saturation(T) - moisture):
            raise InputError(
                f"gradient {gradient:g} per metre takes the moisture from {moisture - reach:.9g} to "
                f"{moisture + reach:.9g} across the cell. It must vary, and stay between 0 and fibre saturation."
            )
        times = times if len(times) else np.logspace(-3, 7, 21)
        if wall_relaxation:
            raise InputError("The nonlinear model (`gradient`) takes no `wall_relaxation`. Leave one of them out.")
    phases = linear_phases(moisture, temperature, wall_order, laws, wall_relaxation=wall_relaxation)
    options["reference_time"] = reference_time
    with reporter(cell.mesh_source.comm, progress) as report:
        result = homogenise(cell, phases, times if gradient is None else None, progress=report, **options)
        sets = [linear_phases(value, temperature, wall_order, laws) for value in sweep]
        swept = _swept(result, sweep, sets, options, cell, report)
        if gradient is not None:
            result.times = times
            warn_of_early_times(result.problem(), result.constituents, times)
            laws_of_phases = nonlinear_phases(temperature, wall_order, laws)
            result.equivalent, result.apparent = nonlinear_curves(result, laws_of_phases, moisture, gradient, report)
    channels = [axis for axis, value in zip("xyz", np.diag(result.limit)) if value > 1.05 * phases[WALL].diffusivity]
    if wall_order < 1 and channels:
        result.notes.append(
            f"Lumens join up right across the cell along {' and '.join(channels)}, so vapour bypasses the walls. "
            "If the wood has no such channel, check the overlay for torn walls or a bright margin."
        )
    result.inputs |= {"moisture": moisture, "temperature": temperature, "wall_order": wall_order, "gradient": gradient}
    tensors = np.reshape(swept, (len(sweep), 4, *result.classical.shape)).swapaxes(0, 1)
    values = {item.name: getattr(result, item.name) for item in dataclasses.fields(result) if item.init}
    steady = result.classical if cell.edges != "open" else _along_principal_axes(result)
    values |= handbook_values(steady, result.fractions, phases, moisture, T, reference_time, laws)
    values["advice"] = dataclasses.replace(values["advice"], laws=tabulate(laws, T), cooling=_COOLING)
    result.notes += values["advice"].caveats
    return WoodResult(
        **values,
        wall=phases[WALL].diffusivity,
        lumen=phases[LUMEN].diffusivity,
        bound_water_diffusivity=phases[WALL].diffusivity / laws.wall_density,
        effective_diffusivity=steady / result.capacity,
        radial=radial,
        sweep_moisture=sweep,
        sweep_classical=tensors[0],
        sweep_limit=tensors[1],
        sweep_harmonic=tensors[2],
        sweep_arithmetic=tensors[3],
    )


def _swept(
    result: Result, moistures: np.ndarray, sets: list[dict], options: dict[str, Any], cell: Cell, report: Report
) -> Any:
    """The four steady tensors of a sweep for each of its `sets` of phases, by the cheapest way that the cell has."""
    if (tensors := swept_tensors(result, sets)) is not None:
        return tensors
    swept: list[list[np.ndarray]] = []
    for moisture, phases in zip(moistures, sets):
        report(len(swept) / len(sets), f"sweep at X = {moisture:.4g}")
        if result.response():
            result = result.with_phases(phases)
        else:
            tensors_only = {"estimate_error": False, "bounds": False, "representative": False}
            result = homogenise(cell, phases, **options | tensors_only)
        swept.append([result.classical, result.limit, result.harmonic, result.arithmetic])
    return swept


def _along_principal_axes(result: Result) -> np.ndarray:
    """The diagonal tensor of the principal values, each in the place of the picture's axis that it is nearest to."""
    from scipy.optimize import linear_sum_assignment

    return np.diag(result.principal_values[linear_sum_assignment(result.principal_axes**2, maximize=True)[1]])
