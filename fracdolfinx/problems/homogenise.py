"""From a cell and its phases to its effective tensors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.assembly import nodal_space
from ..backend.progress import Report, reporter
from ..cells.cell import Cell
from ..errors import InputError, one_of, positive, valid_model, valid_times
from ..kernels.symbols import storage_symbol
from ..phases import Phase, described, is_field
from ..solvers.options import SolverOptions
from .cell_problem import CellProblem, checked_phases
from .mixture import mixture, warn_of_contrast
from .recipe import Recipe
from .result import Result

_MIRROR_NOTE = "The edges are mirrored, so the off-diagonal entries are zero by construction."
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
    reference_time: float = 1.0,
    progress: bool | Report = False,
    petsc_options: Mapping[str, Any] | None = None,
    petsc_options_prefix: str | None = None,
) -> Result:
    """Compute the steady tensors of a cell, and their curves at `times`. Collective.

    Args:
        cell: The unit cell.
        phases: A `Phase` for each cell tag, physical name or pixel value.
        times: Positive times, in the unit of the diffusivities. Without them the curves are empty.
        initial: Each field starts as its coordinate ("linear") or as a constant ("uniform").
        model: "riemann-liouville" keeps the memory flux continuous, "caputo" the classical flux.
        rtol: The tolerance of the curves on this mesh, relative to each tensor's largest entry.
        estimate_error: Also solve on the mesh refined once, to fill `Result.error`.
        reference_time: T in the memory flux D (s T)^(1 - order): the time at which D holds as it stands.
        progress: Draw a bar on standard error, or call this function with (fraction done, text).
        petsc_options: Options for the linear solver, as in DOLFINx.
        petsc_options_prefix: Its prefix in PETSc's options database; "fracdolfinx_" by default.
    """
    checked_cell(cell)
    phases, times = checked_phases(phases, (Phase,)), valid_times(times)
    if not 1e-12 <= positive("rtol", rtol) <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol}.")
    for phase in phases.values():
        storage_symbol(phase, caputo=model == "caputo")
    if model == "caputo" and reference_time != 1:
        raise InputError("reference_time is for the Riemann-Liouville model. Scale the capacities instead.")
    has_fields = any(map(is_field, phases.values()))
    recipe = Recipe(
        cell.blueprint,
        cell.edges,
        phases,
        one_of("initial", initial, ("linear", "uniform")),
        valid_model(model),
        rtol,
        SolverOptions(cell.mesh.topology.dim, dict(petsc_options or {}), petsc_options_prefix),
        positive("reference_time", reference_time),
        held=nodal_space(cell.mesh) if has_fields or not cell.blueprint.describes(cell.mesh) else None,
    )
    with reporter(cell.mesh.comm, progress) as report:
        report(0, "assembling")
        problem = CellProblem(recipe)
        finer = None
        if estimate_error:
            finer = CellProblem(replace(recipe, blueprint=cell.blueprint.refined(cell.mesh), held=None))
        with problem.operators() as operators:
            report(0.05, f"steady tensors, {operators.unknowns:,} unknowns")
            steady = operators.steady_states()
            curves = operators.curves(times, lambda done, text: report(0.1 + 0.9 * done, text))
        if has_fields:
            recipe.steady_fields.update({name: fields for name, (_, fields) in steady.items()})
        result = Result(
            classical=steady["classical"][0],
            limit=steady["limit"][0],
            times=times,
            equivalent=curves[0],
            apparent=curves[1],
            unknowns=operators.unknowns,
            model=model,
            size=problem.box.size,
            notes=cell.notes + [_MIRROR_NOTE] * (cell.edges == "mirror") + problem.notes(),
            inputs={
                "phases": {str(tag): described(phase) for tag, phase in phases.items()},
                "edges": cell.edges,
                "initial": initial,
                "model": model,
                "rtol": rtol,
            },
            recipe=recipe,
            reference_time=recipe.reference_time,
            **_mixture(problem, list(phases)),
        )
        if finer:
            report(1, "error estimate")
            with finer.operators() as operators:
                pairs = operators.steady_states().items()
                result.error = {name: _ERROR_FACTOR * np.abs(tensor - steady[name][0]) for name, (tensor, _) in pairs}
    warn_of_contrast(result.constituents, (reference_time / times).tolist() if len(result.flux_orders) > 1 else [])
    return result


def checked_cell(cell: Any) -> Cell:
    """The caller's cell."""
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a Cell, not {type(cell).__name__}. Use Cell(mesh, tags) or read_cell(path).")
    return cell


def _mixture(problem: CellProblem, tags: list[Any]) -> dict[str, Any]:
    medium = problem.as_given
    fractions, present = medium.volumes / problem.volume, medium.present
    has_holes = fractions[present].sum() < 1 - _UNFILLED or medium.active() is not None
    phases, means = [medium.phases[p] for p in present], [medium.means[p] for p in present]
    return {"fractions": dict(zip(tags, fractions.tolist()))} | mixture(phases, fractions[present], means, has_holes)
