"""The impedance of a cell: the amplitude of u on one face, over that of the mean flux through it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backend.progress import Report, reporter
from ..cells.cell import Cell
from ..errors import InputError, one_of, positive, valid_model, valid_times, warn
from ..medium.groups import checked_phases
from ..phases import Phase, described, relative_storage
from ..presentation import Displayable
from ..solvers.options import SolverOptions
from .cell_problem import CellProblem
from .grid_problem import GridProblem
from .homogenise import checked_cell, definition_of
from .memory_limit import require_memory
from .operators import CellOperators
from .solver import posed

_RESOLVED = 0.3  # elements times the wave number, at which the impedance of a slab is off by 1%
_SEALED_NOTE = "The faces along the axis are sealed, as those of a sample are, though the cell is periodic."


@dataclass(eq=False, repr=False, kw_only=True)
class Impedance(Displayable):
    """What `impedance` returns: plain data, the same on every rank.

    Attributes:
        frequencies: Angular, in 1 / time, (n,).
        impedance: For u that goes as exp(i omega t), in the unit of length over D, (n,). It is complex, and its
            imaginary part is negative.
        uniform: That of a uniform slab with the cell's length, mean capacity and effective conductivity at each
            frequency, (n,). It is NaN if the cell is blocked. While the front is many pores deep, the difference is
            the structure's own memory. At higher frequencies it comes from the first face: with one conducting phase,
            the ratio tends to sqrt(porosity * D_eff / D) over the open share of that face.
        axis: The axis across the two faces, from 0.
        far_face: "open" or "closed".
        size: The cell's side lengths, (d,).
        unknowns: The size of the linear system.
        solver: The linear solvers that ran, in words.
        notes: What was changed or assumed along the way.
        inputs: The arguments, as plain data.
    """

    PRESENTER = "reports.impedance.ImpedancePresenter"

    frequencies: np.ndarray
    impedance: np.ndarray
    uniform: np.ndarray
    axis: int
    far_face: str
    size: np.ndarray
    unknowns: int
    solver: str
    notes: list[str]
    inputs: dict[str, Any]
    versions: dict[str, str] | None = None

    def __repr__(self) -> str:
        return f"Impedance({len(self.frequencies)} frequencies along {'xyz'[self.axis]}, far face {self.far_face})"


def impedance(
    cell: Cell,
    phases: Mapping[Any, Phase],
    frequencies: Any,
    axis: int | str = 0,
    far_face: str = "open",
    *,
    model: str = "riemann-liouville",
    rtol: float = 1e-5,
    progress: bool | Report = False,
    petsc_options: Mapping[str, Any] | None = None,
    petsc_options_prefix: str | None = None,
) -> Impedance:
    """Compute the diffusion impedance of a cell, as a laboratory measures that of a sample. Call it on every rank.

    u oscillates on the face where the axis begins. The faces along the axis are sealed.

    Args:
        cell: A picture, a volume or a mesh.
        phases: A `Phase` for each tag. They may have memory.
        frequencies: Positive angular frequencies, in 1 / time.
        axis: 0, 1 or 2; or "x", "y" or "z".
        far_face: "open" holds the opposite face at u = 0, and "closed" seals it.
        model: As in `homogenise`.
        rtol: The relative tolerance of each value on this mesh.
        progress: Draw a bar on standard error, or call this function with (fraction done, text).
        petsc_options: Options for the linear solver, as in DOLFINx.
        petsc_options_prefix: Its prefix in PETSc's options database; "fracdolfinx_" by default.

    Returns:
        An `Impedance`, with the `frequencies` and the complex `impedance`, each (n,).

    Raises:
        InputError: If an argument is outside its range, or nothing conducts on the first face.
        ConvergenceError: If a solve does not converge.

    Example:
        >>> cell = fd.cells.from_labels([[1] * 100] * 2, pixel_size=0.01)
        >>> print(fd.impedance(cell, {1: fd.Phase(1.0)}, [1.0]).impedance.round(3))  # tanh(sqrt(i)) / sqrt(i)
        [0.885-0.287j]
    """
    phases, names = checked_phases(phases, (Phase,)), "xyz"[: checked_cell(cell).dim]
    one_of("`axis`", axis, (*range(len(names)), *names))
    number = names.index(axis) if isinstance(axis, str) else int(axis)
    is_open, omega = one_of("`far_face`", far_face, ("open", "closed")) == "open", _checked(frequencies)
    if not 1e-10 <= positive("rtol", rtol) <= 0.1:
        raise InputError(f"rtol must lie between 1e-10 and 0.1, not {rtol}.")
    options = SolverOptions(cell.dim, dict(petsc_options or {}), petsc_options_prefix)
    given = definition_of(cell, phases)
    definition = replace(given, edges="mirror", model=valid_model(model), rtol=rtol, options=options)
    require_memory(definition, curves=True)
    with reporter(cell.mesh_source.comm, progress) as report:
        report(0, "assembling")
        problem = posed(definition)
        with problem.operators() as operators:
            admittance = operators.admittance(1j * omega, number, is_open, report)
            unknowns, uniform = problem.unknowns, _uniform(problem, operators, 1j * omega, number, is_open)
    if not _conducts_at_first_face(problem, admittance, omega):
        raise InputError(
            f"Nothing conducts on the face where {names[number]} begins. Crop it, or choose another `axis`."
        )
    options.warn_of_unused(problem.comm)
    _warn_of_thin_layers(problem, omega)
    return Impedance(
        frequencies=omega,
        impedance=1 / admittance,
        uniform=uniform,
        axis=number,
        far_face=far_face,
        size=problem.size.copy(),
        unknowns=unknowns,
        solver=options.solver_words(),
        notes=cell.notes + [_SEALED_NOTE] * (cell.edges == "wrap") + problem.notes() + problem.solver_notes(),
        inputs={
            "phases": {str(tag): described(phase) for tag, phase in phases.items()},
            "model": model,
            "rtol": rtol,
            "length_unit": cell.mesh_source.length_unit,
        },
    )


def _checked(frequencies: Any) -> np.ndarray:
    try:
        if len(values := valid_times(frequencies)):
            return values
    except InputError:
        pass
    raise InputError("`frequencies` must be a list of positive numbers, between 1e-30 and 1e30.")


def _laws(problem: CellProblem, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each conducting phase, its storage and the factor on its D at the points `s`, each (phases, n)."""
    members = [problem.as_given.phases[p] for p in problem.as_given.present]
    storages = [phase.capacity * s * relative_storage(phase, problem.caputo)(s) for phase in members]
    return np.array(storages), np.array([s ** (0 if problem.caputo else 1 - phase.order) for phase in members])


def _conducts_at_first_face(problem: CellProblem, admittance: np.ndarray, omega: np.ndarray) -> bool:
    """The first layer of elements takes up at least a share of what it can store, or else of what it can pass."""
    medium, (storages, factors) = problem.as_given, _laws(problem, 1j * omega)
    sizes, D = medium.element_sizes()[:, None], np.array([[mean[0, 0, 0]] for mean in medium.means.values()])
    least = np.minimum(np.abs(storages) * sizes, np.abs(factors) * D / problem.size.max()).min(axis=0)
    return bool(np.any(np.abs(admittance) > 1e-9 * least))


def _uniform(problem: CellProblem, operators: CellOperators, s: np.ndarray, axis: int, is_open: bool) -> np.ndarray:
    """The impedance of the slab that the homogenised law gives."""
    medium, (storages, factors), length = problem.as_given, _laws(problem, s), problem.size[axis]
    if problem.orders_differ:
        conductivity = operators.kernel(s, [axis])[:, axis, axis]
    elif isinstance(problem, GridProblem) and problem.plans.is_matrix_free:
        conductivity = factors[0] * problem.steady(axes=[axis])[axis, axis]
    else:
        conductivity = factors[0] * operators.steady_states(["classical"], [axis])["classical"][0][axis, axis]
    with np.errstate(all="ignore"):
        q = length * np.sqrt(medium.volumes[medium.present] @ storages / problem.volume / conductivity)
        return np.where(conductivity != 0, length / conductivity * np.tanh(q) ** (1 if is_open else -1) / q, np.nan)


def _warn_of_thin_layers(problem: CellProblem, omega: np.ndarray) -> None:
    medium, (storages, factors) = problem.as_given, _laws(problem, 1j * omega)
    D = np.array([[np.linalg.eigvalsh(mean[0])[0]] for mean in medium.means.values()])
    is_thin = np.any(np.sqrt(np.abs(storages / (D * factors))) * medium.element_sizes()[:, None] > _RESOLVED, axis=0)
    if is_thin.any():
        warn(
            f"From the frequency {omega[is_thin].min():.3g} on, u varies in a layer of only a few elements in some "
            "phase, so the impedance may be off by 1% and more. Lower `mesh_size`, or leave out those frequencies."
        )
