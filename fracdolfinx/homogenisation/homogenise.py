"""From a cell and its phases to its effective tensors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.assembly import nodal_space
from ..backend.progress import Report, SolveCounter, reporter
from ..cells.cell import Cell
from ..errors import InputError, one_of, positive, valid_model, valid_times, warn
from ..medium.groups import checked_phases
from ..phases import Phase, described, is_field, relative_storage, varies_in_space
from ..solvers.options import SolverOptions
from .cell_problem import CellProblem
from .definition import CellDefinition
from .grid_problem import GridProblem
from .interfaces import describe_interfaces, with_interfaces
from .memory_limit import require_memory
from .mixture import Constituent, mixture, warn_of_contrast
from .picture_checks import add_bounds, add_open_estimate, morphology, warn_of_long_pixels, warn_of_mirroring
from .representative import study
from .result import Result
from .solver import posed
from .turning import phases_on_grid, turn_result

_EDGE_NOTES = {
    "wrap": [],
    "mirror": ["The edges are mirrored, so the off-diagonal entries are zero by construction."],
    "open": [
        "The edges are open: the estimate is the full tensor within the picture. It has no bounds, and it scatters "
        "more from picture to picture than a mirrored one. The classical tensor, the limit, the curves and the kernel "
        "are those of mirrored edges."
    ],
}
_THINNEST_LAYER = 0.8  # of an element, at which the curves of laminates are off by up to 2%
_UNFILLED = 1e-5  # of the box, above which the mesh has holes
_ERROR_FACTOR = 1.5  # halving the elements removes between half (at corners) and three quarters of the error


def homogenise(
    cell: Cell,
    phases: Mapping[Any, Phase],
    times: Any = None,
    *,
    initial: str = "linear",
    model: str = "riemann-liouville",
    rtol: float = 1e-6,
    estimate_error: bool = False,
    bounds: bool = True,
    representative: bool = False,
    interfaces: Mapping[tuple[Any, Any], float] | None = None,
    reference_time: float = 1.0,
    progress: bool | Report = False,
    petsc_options: Mapping[str, Any] | None = None,
    petsc_options_prefix: str | None = None,
) -> Result:
    """Compute the effective tensors of a cell, steady and at `times`. Call it on every rank.

    Args:
        cell: The unit cell, from `cells`, `read_cell` or `Cell`.
        phases: A `Phase` for each cell tag, physical name or pixel value. A key such as "0-90" stands for a range of
            tags, and "other" for all that are not named.
        times: Positive times, in the unit of the diffusivities. Without them the curves are empty.
        initial: Each field starts as its coordinate ("linear") or as a constant ("uniform").
        model: "riemann-liouville" keeps the memory flux continuous, "caputo" the classical flux.
        rtol: The tolerance of the curves on this mesh, relative to each tensor's largest entry. It is
            also that of the classical tensor of a large volume.
        estimate_error: Also solve on the mesh refined once, to fill `Result.error`.
        bounds: For a pixel cell with scalar D, also fill `Result.bounds` and `Result.estimate`.
        representative: For such a cell, also solve sub-volumes, to fill `Result.representative`.
        interfaces: For a pixel cell with scalar D, the conductance h between pairs of tags, in the unit of D over
            length. The flux across that interface is h times the jump of u. It has no memory.
        reference_time: T in the memory flux D (s T)^(1 - order): the time at which D holds as it stands.
        progress: Draw a bar on standard error, or call this function with (fraction done, text).
        petsc_options: Options for the linear solver, as in DOLFINx.
        petsc_options_prefix: Its prefix in PETSc's options database; "fracdolfinx_" by default.

    Returns:
        A `Result`, whose tensors are (d, d) and in the unit of the diffusivities.

    Raises:
        InputError: If a tag has no phase, an argument is outside its range, or the run would not fit in memory.
        ConvergenceError: If a solve does not converge.

    Example:
        >>> cell = fd.cells.laminate(fraction=0.25, mesh_size=0.2)
        >>> result = fd.homogenise(cell, {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0)})
        >>> print(result.classical.diagonal().round(4))  # the harmonic and the arithmetic mean
        [1.2903 3.25  ]
    """
    checked_cell(cell)
    phases, times = checked_phases(phases, (Phase,)), valid_times(times)
    if not 1e-12 <= positive("rtol", rtol) <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol}.")
    for phase in phases.values():
        relative_storage(phase, caputo=model == "caputo")
    if model == "caputo" and reference_time != 1:
        raise InputError("reference_time is for the Riemann-Liouville model. Scale the capacities instead.")
    definition = replace(
        definition_of(cell, phases),
        initial=one_of("initial", initial, ("linear", "uniform")),
        model=valid_model(model),
        rtol=rtol,
        options=SolverOptions(cell.dim, dict(petsc_options or {}), petsc_options_prefix),
        reference_time=positive("reference_time", reference_time),
    )
    definition = with_interfaces(definition, interfaces, has_times=len(times) > 0, refines=estimate_error)
    if cell.edges == "open" and not definition.is_grid:
        raise InputError("`edges='open'` needs a picture that is meshed by pixels, and no D that is a UFL field.")
    if representative and not (definition.is_plain_grid and bounds and cell.edges != "open"):
        raise InputError(
            "`representative=True` needs a picture that is meshed by pixels, with one scalar D in each phase and with "
            "its bounds."
        )
    finer = None
    if estimate_error:
        halved = cell.mesh_source.refined(lambda: cell.mesh)
        finer = replace(definition, mesh_source=halved, own_space=None, steady_fields={})
        require_memory(finer)
    require_memory(definition, curves=len(times) > 0)
    with reporter(cell.mesh_source.comm, progress) as report:
        report(0, "assembling")
        problem = posed(definition)
        refined = finer and posed(finer)
        with problem.operators() as operators:
            # The curves cost far more than all the steady solves, which then take a tenth of the bar.
            share, solves = 0.1 if len(times) else 1, problem.solve_count(with_bounds=bounds and not len(times))
            problem.progress = SolveCounter(solves, lambda done: report(share * done, "steady tensors"))
            problem.progress.report(0)
            steady = problem.steady_tensors(operators)
            curves = operators.curves(times, lambda done, text: report(0.1 + 0.9 * done, text))
        result = Result(
            classical=steady["classical"],
            limit=steady["limit"].copy(),
            times=times,
            equivalent=curves[0],
            apparent=curves[1],
            unknowns=problem.unknowns,
            solver=definition.options.solver_words(),
            model=model,
            size=problem.size.copy(),
            notes=cell.notes + _EDGE_NOTES[cell.edges] + problem.notes() + problem.solver_notes(),
            inputs={
                "phases": {str(tag): described(phase) for tag, phase in phases.items()},
                "edges": cell.edges,
                "initial": initial,
                "model": model,
                "rtol": rtol,
                "length_unit": cell.mesh_source.length_unit,
            },
            definition=definition,
            follows_estimate=True,
            reference_time=definition.reference_time,
            **_mixture(problem, list(phases)),
            **morphology(problem),
        )
        if definition.interfaces:
            describe_interfaces(result, definition)
        problem.progress.listener = lambda done: report(1 if len(times) else done, "bounds")
        if cell.edges == "open":
            add_open_estimate(result, problem, bounds)
        elif bounds and isinstance(problem, GridProblem):
            add_bounds(result, problem)
        if representative and isinstance(problem, GridProblem) and result.estimate is not None:
            result.representative = study(problem, np.diag(result.estimate), lambda done: report(done, "sub-volumes"))
        if refined:
            report(1, "error estimate")
            with refined.operators() as operators:
                pairs = refined.steady_tensors(operators).items()
                result.error = {name: _ERROR_FACTOR * np.abs(tensor - steady[name]) for name, tensor in pairs}
    turn_result(result, definition.mesh_source.turn)
    warn_of_mirroring(problem)
    warn_of_long_pixels(problem)
    if any(np.ndim(phase.diffusivity) == 2 for phase in phases.values()):
        for caution in cell.mesh_source.tensor_cautions:
            warn(caution)
    definition.options.warn_of_unused(problem.comm)
    warn_of_early_times(problem, result.constituents, times)
    rates = (reference_time / times).tolist() if len(result.flux_orders) > 1 else []
    warn_of_contrast(result.constituents, rates, problem.contrast())
    return result


homogenize = homogenise


def definition_of(cell: Cell, phases: Mapping[Any, Phase]) -> CellDefinition:
    """The definition of a cell and its phases, with the default settings. Collective."""
    needs_space = any(map(is_field, phases.values())) or cell.is_moved()
    phases = phases_on_grid(phases, cell.mesh_source.turn)
    own_space = nodal_space(cell.mesh) if needs_space else None
    return CellDefinition(cell.mesh_source, cell.edges, phases, SolverOptions(cell.dim), own_space)


def warn_of_early_times(problem: CellProblem, constituents: Sequence[Constituent], times: np.ndarray) -> None:
    """At first the field varies in layers along the interfaces, which some phase's elements may not resolve."""
    is_filled = len(constituents) == 1 and constituents[0].fraction > 1 - _UNFILLED
    is_uniform = is_filled and not any(map(varies_in_space, problem.definition.phases.values()))
    if not len(times) or (is_uniform and problem.definition.initial == "linear"):
        return
    depths = _THINNEST_LAYER * problem.as_given.element_sizes()
    lags = [item.lag(1.0, depth, problem.definition.reference_time) for item, depth in zip(constituents, depths)]
    earliest = math.exp(min(max(math.log(lag) / item.order for lag, item in zip(lags, constituents)), 700))
    if times.min() < earliest:
        warn(
            f"At t = {times.min():g} the field varies in a layer thinner than the elements, and the curves may be off "
            f"by 5 to 30%. The earliest trustworthy time on this mesh is about t = {earliest:.3g}. For earlier ones, "
            "lower `mesh_size`. The steady tensors are not affected."
        )


def checked_cell(cell: Any) -> Cell:
    """Return the argument if it is a `Cell`, and refuse anything else."""
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a Cell, not {type(cell).__name__}. Use Cell(mesh, tags) or read_cell(path).")
    return cell


def _mixture(problem: CellProblem, tags: list[Any]) -> dict[str, Any]:
    medium = problem.as_given
    fractions, present = medium.volumes / problem.volume, medium.present
    has_holes = fractions[present].sum() < 1 - _UNFILLED or medium.has_holes
    phases, means = [medium.phases[p] for p in present], [medium.means[p] for p in present]
    return {"fractions": dict(zip(tags, fractions.tolist()))} | mixture(phases, fractions[present], means, has_holes)
