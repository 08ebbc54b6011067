"""Writes a cell's steady fields for ParaView, and draws one of them."""

import math
from pathlib import Path

import numpy as np

from .._partition import span
from ..backend.files import remove, remove_figures, save_figure
from ..backend.parallel import on_root
from ..cells.pixels import PixelGrid
from ..errors import InputError, one_of
from ..homogenisation.cell_problem import STEADY, CellProblem
from ..homogenisation.definition import CellDefinition
from ..homogenisation.memory_limit import require_memory
from ..homogenisation.result import Result
from ..pictures.coordinates import Placement
from ..pictures.slabs import Slabs
from ..storage.fields import FieldWriter
from ..storage.grid_file import grid_file
from .sampling import Section, grid_section, planes, section
from .style import Style

FILES = {"mesh": ("fields.xdmf", "fields.h5"), "grid": ("fields.vti",), "none": ()}
_KEPT_TOGETHER = 2**22  # pixels, above which each field is written before the next is solved


def check_fields(definition: CellDefinition | None, kind: str) -> None:
    """Refuse fields that a cell cannot give, or that would not fit in memory. Collective."""
    one_of("fields", kind, FILES)
    if definition and kind == "grid" and not definition.is_grid:
        raise InputError(
            "`fields='grid'` needs a picture that is meshed by pixels, and no D that is a UFL field. Use "
            "`fields='mesh'`."
        )
    if definition and kind != "none" and not definition.interfaces:
        require_memory(definition, fields=kind)


def axis_of_load(load: str, dim: int) -> int:
    """The number of the axis that the caller names."""
    return "xyz".index(one_of("`load`", load, tuple("xyz"[:dim])))


def save_fields(result: Result, style: Style, folder: Path, kind: str, load: int, figures: str) -> None:
    """Write the `FILES` of one kind, and remove the others. The figure shows the axis `load`. Collective."""
    assert result.definition
    comm, phases = result.definition.mesh_source.comm, result.definition.phases
    sampled, kind = None, "none" if result.definition.interfaces else kind
    if kind != "none":
        problem = result.problem()
        sampled = (_on_grid if kind == "grid" else _on_mesh)(problem, folder, load)

    def finish() -> None:
        from .plots import cell_figure

        remove(*(folder / name for names in FILES.values() for name in names if name not in FILES[kind]))
        if sampled:
            tensors = np.zeros((len(phases), *result.classical.shape))
            tensors[list(problem.as_given.means)] = [means[0] for means in problem.as_given.means.values()]
            save_figure(cell_figure(sampled, result, tensors, style, load), folder / "cell", figures)
        else:
            remove_figures(folder / "cell")

    on_root(comm, finish)


def _fields(problem: CellProblem, axes: list[int]) -> dict[str, np.ndarray]:
    values = problem.steady_values(STEADY, axes)
    return {f"{name}_{'xyz'[axis]}": field for name in STEADY for axis, field in zip(axes, values[name])}


def _on_mesh(problem: CellProblem, folder: Path, load: int) -> list[Section]:
    fields = _fields(problem, list(range(len(problem.size))))
    mesh_source, shown = problem.definition.mesh_source, problem.function(fields[f"classical_{'xyz'[load]}"], "shown")
    mesh = shown.function_space.mesh
    tags = mesh_source.cell_tags(mesh)
    tags.name = "phase"
    with FieldWriter(folder / "fields.xdmf", mesh, tags) as writer:
        for name, values in fields.items():
            writer.write(problem.function(values, name))
    phases = mesh_source.phase_index(mesh, list(problem.definition.phases))
    return [found for plane in planes(len(problem.size)) if (found := section(shown, phases, plane))]


def _on_grid(problem: CellProblem, folder: Path, load: int) -> list[Section]:
    grid, comm, axes = problem.definition.mesh_source, problem.comm, list(range(len(problem.size)))
    assert isinstance(grid, PixelGrid)
    names, sections = [f"{name}_{'xyz'[axis]}" for name in STEADY for axis in axes], []
    placed = grid.labels.placement or Placement(np.zeros(3), np.diag(np.resize(grid.spacing, 3)))
    with grid_file(comm, folder / "fields.vti", placed.corner, placed.steps / grid.parts, grid.shape, names) as write:
        layers = np.arange(*span(comm.rank, comm.size, grid.shape[0]))
        write("phase", grid.tagging.numbers()[grid.as_grid(grid.picture).take(layers)])
        for group in [axes] if math.prod(grid.shape) <= _KEPT_TOGETHER else [[axis] for axis in axes]:
            fields = _fields(problem, group)
            for name in fields:
                write(name, fields[name])
            if load in group:
                phases, shown = problem.as_given.grid(), fields[f"classical_{'xyz'[load]}"]
                sections = [grid_section(phases, shown, Slabs(comm), grid.size, plane) for plane in planes(len(axes))]
                del shown
            del fields
    return sections
