"""Water in wood: bound water in the wall (tag 0), with memory, and vapour in the lumens (tag 1)."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ..backend.progress import Report, reporter
from ..cells.cell import Cell
from ..constraints import QuasiPeriodic
from ..errors import AccuracyWarning, InputError, finite, one_of, valid_order, valid_times
from ..phases import NonlinearPhase, Phase
from ..problems.homogenise import checked_cell, homogenise
from ..problems.result import Result
from ..problems.transient import TransientProblem
from ..solvers.adaptive import Adaptive
from .laws import FREEZING, Laws

WALL, LUMEN = 0, 1
_LAWS = Laws()


@dataclass(eq=False, repr=False, kw_only=True)
class WoodResult(Result):
    """A `Result` for wood, with tensors in kg/(m s). `classical` is without memory and `limit` with it.

    Attributes:
        wall: The wall's coefficient, in kg/(m s).
        lumen: The lumen's coefficient, in kg/(m s).
        bound_water_diffusivity: The wall's D_b, in m2/s.
        effective_diffusivity: `classical` over the mean capacity: Fick's coefficient of the wood, in m2/s.
        radial: The radial axis, "x" or "y".
        sweep_moisture: The moisture contents of the sweep, (n,).
        sweep_classical: `classical` at those, (n, d, d); likewise `sweep_limit`, `sweep_harmonic` and
            `sweep_arithmetic`.
    """

    wall: float
    lumen: float
    bound_water_diffusivity: float
    effective_diffusivity: np.ndarray
    radial: str
    sweep_moisture: np.ndarray
    sweep_classical: np.ndarray
    sweep_limit: np.ndarray
    sweep_harmonic: np.ndarray
    sweep_arithmetic: np.ndarray

    @property
    def axis_names(self) -> list[str]:
        """The anatomical direction of each axis."""
        plane = ["radial", "tangential"] if self.radial == "x" else ["tangential", "radial"]
        return (plane + ["longitudinal"])[: len(self.size)]


def check_state(moistures: Sequence[float], temperature: float, wall_order: float, laws: Laws = _LAWS) -> None:
    """Refuse a state of the wood before any time is spent on it."""
    try:
        valid_order(wall_order)
    except InputError as error:
        raise InputError(f"wall_order (--wall-order): {error}") from None
    for moisture in moistures:
        laws.check(finite("moisture", moisture), finite("temperature", temperature) + FREEZING)


def linear_phases(
    moisture: float, temperature: float = 20.0, wall_order: float = 0.5, laws: Laws = _LAWS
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
    temperature: float = 20.0, wall_order: float = 0.5, laws: Laws = _LAWS
) -> dict[int, NonlinearPhase]:
    """Wall and lumen for a `TransientProblem` whose u is the moisture content."""
    T = finite("temperature", temperature) + FREEZING
    return {
        WALL: NonlinearPhase(lambda X: laws.wall_coefficient(X, T), wall_order, lambda X: laws.wall_density * X),
        LUMEN: NonlinearPhase(lambda X: laws.lumen_coefficient(X, T), 1.0, lambda X: laws.vapour_density(X, T)),
    }


def homogenise_wood(
    cell: Cell,
    *,
    moisture: float,
    temperature: float = 20.0,
    wall_order: float = 0.5,
    times: Any = None,
    radial: str = "x",
    sweep: Any = (),
    gradient: float | None = None,
    laws: Laws = _LAWS,
    progress: bool | Report = False,
    **options: Any,
) -> WoodResult:
    """The effective transport of water through a cell of wood, in metres, with wall 0 and lumen 1. Collective.

    Args:
        cell: The cell.
        moisture: In kg of water per kg of dry wall.
        temperature: In degrees Celsius.
        wall_order: The order of the wall's memory.
        times: In seconds.
        radial: The radial axis, "x" or "y".
        sweep: Further moisture contents at which to give the steady tensors.
        gradient: dX/dx in 1/m. If given, the curves come from the nonlinear model under this gradient, at
            21 times from 1e-3 to 1e7 s unless `times` says otherwise. All else stays linearised.
        laws: The closure laws.
        progress: As in `homogenise`.
        **options: `initial`, `rtol`, `estimate_error` and the PETSc options of `homogenise`.
    """
    sweep, times = np.atleast_1d(np.array(sweep, dtype=float)), valid_times(times)
    check_state([moisture, *sweep], temperature, wall_order, laws)
    one_of("radial", radial, ("x", "y"))
    if checked_cell(cell).size.max() > 0.1:
        warnings.warn(
            f"The cell is {cell.size.max():g} m wide. Is the pixel size in metres?", AccuracyWarning, stacklevel=2
        )
    if gradient is not None:
        reach = abs(finite("gradient", gradient)) * cell.size.max() / 2
        if not 1e-8 * moisture <= reach < min(moisture, laws.fibre_saturation(temperature + FREEZING) - moisture):
            raise InputError(
                f"gradient {gradient:g} per metre takes the moisture from {moisture - reach:.9g} to "
                f"{moisture + reach:.9g} across the cell. It must vary, and stay between 0 and fibre saturation."
            )
        times = times if len(times) else np.logspace(-3, 7, 21)
    phases = linear_phases(moisture, temperature, wall_order, laws)
    with reporter(cell.mesh.comm, progress) as report:
        result = homogenise(cell, phases, times if gradient is None else None, progress=report, **options)
        swept: list[list[np.ndarray]] = []
        for value in sweep:
            report(len(swept) / len(sweep), f"sweep at X = {value:.4g}")
            other = homogenise(
                cell, linear_phases(value, temperature, wall_order, laws), **options | {"estimate_error": False}
            )
            swept.append([other.classical, other.limit, other.harmonic, other.arithmetic])
        if gradient is not None:
            result.times = times
            result.equivalent, result.apparent = _nonlinear_curves(
                result, nonlinear_phases(temperature, wall_order, laws), moisture, gradient, report
            )
    channels = [axis for axis, value in zip("xyz", np.diag(result.limit)) if value > 1.05 * phases[WALL].diffusivity]
    if wall_order < 1 and channels:
        result.notes.append(
            f"Lumens join up right across the cell along {' and '.join(channels)}, so vapour bypasses the walls. "
            "If the wood has no such channel, check the overlay for torn walls or a bright margin."
        )
    result.inputs |= {"moisture": moisture, "temperature": temperature, "wall_order": wall_order, "gradient": gradient}
    tensors = np.reshape(swept, (len(sweep), 4, *result.classical.shape)).swapaxes(0, 1)
    return WoodResult(
        **{item.name: getattr(result, item.name) for item in dataclasses.fields(result)},
        wall=phases[WALL].diffusivity,
        lumen=phases[LUMEN].diffusivity,
        bound_water_diffusivity=phases[WALL].diffusivity / laws.wall_density,
        effective_diffusivity=result.classical / sum(item.fraction * item.capacity for item in result._constituents),
        radial=radial,
        sweep_moisture=sweep,
        sweep_classical=tensors[0],
        sweep_limit=tensors[1],
        sweep_harmonic=tensors[2],
        sweep_arithmetic=tensors[3],
    )


def _nonlinear_curves(
    linear: Result, phases: Mapping[int, NonlinearPhase], moisture: float, gradient: float, report: Report
) -> np.ndarray:
    """The mean plain and memory fluxes per unit gradient, (2, len(times), d, d)."""
    cell_problem, times, dim = linear._problem, linear.times, len(linear.size)
    assert cell_problem
    V, box, index = cell_problem.V, cell_problem.box, cell_problem.medium.index
    tags = dolfinx.mesh.meshtags(V.mesh, dim, np.arange(len(index), dtype=np.int32), index.astype(np.int32))
    present = {tag: phases[tag] for tag in cell_problem.medium.present}
    wrapped, curves = cell_problem.cell.edges == "wrap", np.zeros((2, len(times), dim, dim))
    # The memory flux keeps decaying after u has settled, which error control on u cannot see. So the steps
    # may double only after every eight.
    octaves = 2.0 ** np.arange(np.floor(np.log2(times.min())) - 4, np.log2(times.max()))
    stops = np.outer(octaves, np.arange(8, 16) / 8).ravel()
    scheme = Adaptive(end=times.max(), times=[*times, *stops[stops < times.max()]], rtol=3e-5)
    for axis in range(dim):

        def ramp(x: np.ndarray, axis: int = axis) -> np.ndarray:
            return moisture + gradient * (x[axis] - box.lower[axis] - box.size[axis] / 2)

        def faces(x: np.ndarray, axis: int = axis) -> np.ndarray:
            return box.on_face(x.T, axis, 0) | box.on_face(x.T, axis, 1)

        problem = TransientProblem(
            V,
            tags,
            present,
            initial=ramp if cell_problem.initial == "linear" else moisture,
            periodic=QuasiPeriodic(gradient * box.size * np.eye(dim)[axis]) if wrapped else None,
            boundary=None if wrapped else {faces: ramp},
            petsc_options=cell_problem.options.given,
            petsc_options_prefix=cell_problem.options.prefix,
        )
        mass, entries = problem.mass(), slice(None) if wrapped else axis
        for stepper in problem._run(scheme, None, False):
            report((axis + stepper.done()) / dim, f"nonlinear model along {'xyz'[axis]}, t = {stepper.t:.3g} s")
            for row in np.flatnonzero(times == stepper.t):
                fluxes = np.array([problem.mean_flux(), problem._mean_of(stepper.memory_outflow)]) / gradient
                curves[:, row, entries, axis] = fluxes[:, entries]
        if wrapped:
            drift = abs(problem.mass() / mass - 1)
            linear.notes.append(f"Along {'xyz'[axis]}, the nonlinear model kept the mass of water to {drift:.0e}.")
    return curves
