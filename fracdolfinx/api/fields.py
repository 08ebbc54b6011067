"""Writes a cell's steady fields for ParaView, and draws one of them."""

from pathlib import Path

import numpy as np

from ..backend.files import remove, save_figure
from ..backend.parallel import on_root
from ..cells.pixels import PixelGrid
from ..errors import InputError, one_of
from ..phases import is_hole
from ..problems.budget import require_memory
from ..problems.cell_problem import STEADY, CellProblem
from ..problems.recipe import Recipe
from ..problems.result import Result
from ..reports.sampling import Section, grid_section, section
from ..storage.fields import FieldWriter
from ..storage.grid_file import save_grid
from .showing import style_of

FILES = {"mesh": ("fields.xdmf", "fields.h5", "cell.png"), "grid": ("fields.vti", "cell.png"), "none": ()}


def check_fields(recipe: Recipe | None, kind: str) -> None:
    """Refuse fields that a cell cannot give, or that would not fit in memory. Collective."""
    one_of("fields", kind, FILES)
    if recipe and kind == "grid" and not recipe.is_grid:
        raise InputError("--fields grid needs a picture that is meshed by pixels, with scalar D. Use --fields mesh.")
    if recipe and kind == "mesh":
        require_memory(recipe, fields=True)


def save_fields(result: Result, folder: Path, kind: str) -> None:
    """Write the `FILES` of one kind, and remove the others. Collective."""
    assert result.recipe
    comm, phases = result.recipe.blueprint.comm, result.recipe.phases
    sampled = None
    if kind != "none":
        problem = result.problem()
        values = problem.steady_values(STEADY, range(len(result.size)))
        fields = {f"{name}_{axis}": field for name in STEADY for axis, field in zip("xyz", values[name])}
        sampled = (_on_grid if kind == "grid" else _on_mesh)(problem, fields, folder)

    def finish() -> None:
        from ..reports.plots import cell_figure

        remove(*(folder / name for names in FILES.values() for name in names if name not in FILES[kind]))
        if sampled:
            holes = [is_hole(phase) for phase in phases.values()]
            save_figure(cell_figure(sampled, result, holes, style_of(result)), folder / "cell.png")

    on_root(comm, finish)


def _on_mesh(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> Section | None:
    blueprint, shown = problem.recipe.blueprint, problem.function(fields["classical_x"], "shown")
    mesh = shown.function_space.mesh
    tags = blueprint.cell_tags(mesh)
    tags.name = "phase"
    with FieldWriter(folder / "fields.xdmf", mesh, tags) as writer:
        for name, values in fields.items():
            writer.write(problem.function(values, name))
    return section(shown, blueprint.phase_index(mesh, list(problem.recipe.phases)))


def _on_grid(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> Section | None:
    grid, comm = problem.recipe.blueprint, problem.comm
    assert isinstance(grid, PixelGrid)
    slabs = {name: comm.gather(values.astype(np.float32)) for name, values in fields.items()}

    def write() -> Section:
        whole = {name: np.concatenate(slabs.pop(name) or []) for name in fields}
        tags = grid.as_grid(grid.tagging.numbers()[grid.labels.regions])
        save_grid(folder / "fields.vti", grid.spacing / grid.parts, tags, whole)
        return grid_section(problem.as_given.grid(), whole["classical_x"], grid.size)

    return on_root(comm, write, share=False)
