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
from ..storage.fields import FieldWriter
from ..storage.grid_file import save_grid
from .sampling import Section, grid_section, planes, section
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
            tensors = np.zeros((len(phases), *result.classical.shape))
            tensors[list(problem.as_given.means)] = [means[0] for means in problem.as_given.means.values()]
            save_figure(cell_figure(sampled, result, tensors, style), folder / "cell.png")

    on_root(comm, finish)


def _on_mesh(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> list[Section]:
    mesh_source, shown = problem.definition.mesh_source, problem.function(fields["classical_x"], "shown")
    mesh = shown.function_space.mesh
    tags = mesh_source.cell_tags(mesh)
    tags.name = "phase"
    with FieldWriter(folder / "fields.xdmf", mesh, tags) as writer:
        for name, values in fields.items():
            writer.write(problem.function(values, name))
    phases = mesh_source.phase_index(mesh, list(problem.definition.phases))
    return [found for plane in planes(len(problem.size)) if (found := section(shown, phases, plane))]


def _on_grid(problem: CellProblem, fields: dict[str, np.ndarray], folder: Path) -> list[Section]:
    grid, comm = problem.definition.mesh_source, problem.comm
    assert isinstance(grid, PixelGrid)
    slabs = {name: comm.gather(values.astype(np.float32)) for name, values in fields.items()}

    def write() -> list[Section]:
        whole = {name: np.concatenate(slabs.pop(name) or []) for name in fields}
        tags = grid.as_grid(grid.tagging.numbers()[grid.labels.regions])
        save_grid(folder / "fields.vti", grid.spacing / grid.parts, tags, whole)
        phases = problem.as_given.grid()
        return [grid_section(phases, whole["classical_x"], grid.size, plane) for plane in planes(phases.ndim)]

    return on_root(comm, write, share=False)
