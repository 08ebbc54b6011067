"""Writes a cell's steady fields for ParaView, and draws one of them."""

from pathlib import Path

import numpy as np

from ..backend.files import remove, save_figure
from ..backend.parallel import on_root
from ..cells.pixels import PixelGrid
from ..errors import InputError, one_of
from ..homogenisation.cell_problem import STEADY, CellProblem
from ..homogenisation.definition import CellDefinition
from ..homogenisation.memory_limit import require_memory
from ..homogenisation.result import Result
from ..phases import is_hole
from ..storage.fields import FieldWriter
from ..storage.grid_file import save_grid
from .sampling import Section, grid_section, section
from .style import Style

FILES = {"mesh": ("fields.xdmf", "fields.h5", "cell.png"), "grid": ("fields.vti", "cell.png"), "none": ()}


def check_fields(definition: CellDefinition | None, kind: str) -> None:
    """Refuse fields that a cell cannot give, or that would not fit in memory. Collective."""
    one_of("fields", kind, FILES)
    if definition and kind == "grid" and not definition.is_grid:
        raise InputError(
            "`fields='grid'` needs a picture that is meshed by pixels, with scalar D. Use `fields='mesh'`."
        )
    if definition and kind == "mesh":
        require_memory(definition, fields=True)


def save_fields(result: Result, style: Style, folder: Path, kind: str) -> None:
    """Write the `FILES` of one kind, and remove the others. Collective."""
    assert result.definition
    comm, phases = result.definition.mesh_source.comm, result.definition.phases
    sampled = None
    if kind != "none":
        problem = result.problem()
        values = problem.steady_values(STEADY, range(len(result.size)))
        fields = {f"{name}_{axis}": field for name in STEADY for axis, field in zip("xyz", values[name])}
        sampled = (_on_grid if kind == "grid" else _on_mesh)(problem, fields, folder)

    def finish() -> None:
        from .plots import cell_figure

        remove(*(folder / name for names in FILES.values() for name in names if name not in FILES[kind]))
        if sampled:
            holes = [is_hole(phase) for phase in phases.values()]
            save_figure(cell_figure(sampled, result, holes, style), folder / "cell.png")

    on_root(comm, finish)


def _on_mesh(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> Section | None:
    mesh_source, shown = problem.definition.mesh_source, problem.function(fields["classical_x"], "shown")
    mesh = shown.function_space.mesh
    tags = mesh_source.cell_tags(mesh)
    tags.name = "phase"
    with FieldWriter(folder / "fields.xdmf", mesh, tags) as writer:
        for name, values in fields.items():
            writer.write(problem.function(values, name))
    return section(shown, mesh_source.phase_index(mesh, list(problem.definition.phases)))


def _on_grid(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> Section | None:
    grid, comm = problem.definition.mesh_source, problem.comm
    assert isinstance(grid, PixelGrid)
    slabs = {name: comm.gather(values.astype(np.float32)) for name, values in fields.items()}

    def write() -> Section:
        whole = {name: np.concatenate(slabs.pop(name) or []) for name in fields}
        tags = grid.as_grid(grid.tagging.numbers()[grid.labels.regions])
        save_grid(folder / "fields.vti", grid.spacing / grid.parts, tags, whole)
        return grid_section(problem.as_given.grid(), whole["classical_x"], grid.size)

    return on_root(comm, write, share=False)
