"""From a cell and its phases to its effective tensors."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.assembly import nodal_space
from ..backend.progress import Report, reporter
from ..cells.cell import Cell
from ..errors import AccuracyWarning, InputError, one_of, positive, valid_model, valid_times
from ..phases import Phase, is_field
from ..solvers.options import SolverOptions
from .cell_problem import CellProblem, checked_phases
from .recipe import Recipe
from .result import Constituent, Result

_TRUSTED_CONTRAST = 1e12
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
        progress: Draw a bar on standard error, or call this function with (fraction done, text).
        petsc_options: Options for the linear solver, as in DOLFINx.
        petsc_options_prefix: Its prefix in PETSc's options database; "fracdolfinx_" by default.
    """
    checked_cell(cell)
    phases, times = checked_phases(phases, (Phase,)), valid_times(times)
    if not 1e-12 <= positive("rtol", rtol) <= 0.1:
        raise InputError(f"rtol must lie between 1e-12 and 0.1, not {rtol}.")
    has_fields = any(map(is_field, phases.values()))
    recipe = Recipe(
        cell.blueprint,
        cell.edges,
        phases,
        one_of("initial", initial, ("linear", "uniform")),
        valid_model(model),
        rtol,
        SolverOptions(cell.mesh.topology.dim, dict(petsc_options or {}), petsc_options_prefix),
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
            notes=cell.notes + _notes(problem),
            inputs={
                "phases": _described(phases),
                "edges": cell.edges,
                "initial": initial,
                "model": model,
                "rtol": rtol,
            },
            recipe=recipe,
            **_mixture(problem, list(phases)),
        )
        if finer:
            report(1, "error estimate")
            with finer.operators() as operators:
                pairs = operators.steady_states().items()
                result.error = {name: _ERROR_FACTOR * np.abs(tensor - steady[name][0]) for name, (tensor, _) in pairs}
    _warn_of_contrast(result)
    return result


def checked_cell(cell: Any) -> Cell:
    """The caller's cell."""
    if not isinstance(cell, Cell):
        raise InputError(f"cell must be a Cell, not {type(cell).__name__}. Use Cell(mesh, tags) or read_cell(path).")
    return cell


def _mixture(problem: CellProblem, tags: list[Any]) -> dict[str, Any]:
    """What follows from the phases' fractions alone."""
    medium = problem.as_given
    fractions = medium.volumes / problem.volume
    arithmetic, resistance = np.sum([fractions[p] * means for p, means in medium.means.items()], axis=0)
    has_holes = fractions[medium.present].sum() < 1 - 1e-5 or medium.active() is not None
    constituents = [
        Constituent(fractions[p], np.linalg.eigvalsh(means[0])[0], medium.phases[p].order, medium.phases[p].capacity)
        for p, means in medium.means.items()
    ]
    return {
        "fractions": dict(zip(tags, fractions.tolist())),
        "arithmetic": arithmetic,
        "harmonic": 0 * arithmetic if has_holes else np.linalg.inv(resistance),
        "constituents": constituents,
    }


def _notes(problem: CellProblem) -> list[str]:
    notes = []
    if problem.edges == "mirror":
        notes.append("The edges are mirrored, so the off-diagonal entries are zero by construction.")
    if problem.sealed_pixels:
        share = np.abs(problem.medium.volumes - problem.as_given.volumes).sum() / 2 / problem.volume
        notes.append(
            f"{problem.sealed_pixels} pixels ({share:.2%}) touched their own phase only at a corner, and were solved "
            "as the poorer conductor so that nothing leaks there (--corners join keeps them)."
        )
        if share > 0.01:
            warnings.warn(f"The picture is too coarse for its features: {notes[-1]}", AccuracyWarning, stacklevel=3)
    return notes


def _described(phases: Mapping[Any, Phase]) -> dict[str, dict[str, Any]]:
    return {
        str(tag): {
            "D": "field" if is_field(phase) else np.asarray(phase.diffusivity).tolist(),
            "order": phase.order,
            "capacity": phase.capacity,
        }
        for tag, phase in phases.items()
    }


def _warn_of_contrast(result: Result) -> None:
    """Memory scales a phase's conductance by t^(order - 1), so the contrast changes with time."""
    times = result.times.tolist() if len(result.flux_orders) > 1 else []
    strengths = np.array([[c.diffusivity * t ** (c.order - 1) for c in result.constituents] for t in (1, *times)])
    if (contrast := (strengths.max(axis=1) / strengths.min(axis=1)).max()) > _TRUSTED_CONTRAST:
        warnings.warn(
            f"The contrast between the phases reaches {contrast:.0e}. Above {_TRUSTED_CONTRAST:.0e}, rounding may "
            "keep the smallest entries from the stated accuracy.",
            AccuracyWarning,
            stacklevel=3,
        )
