"""Fills a folder with everything about a result."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..backend.files import check_writable, whole, writing
from ..backend.parallel import on_root
from ..phases import is_hole
from ..problems.result import Result
from ..reports.sampling import section
from ..reports.table import tensor_csv
from ..storage.fields import FieldWriter
from ..storage.result_file import result_json
from ..wood.run import WoodResult


def save_result(result: Result, folder: str | os.PathLike, *, kernel: bool = True) -> None:
    """Write result.json, curves.csv, plots and fields.xdmf into `folder`. Collective.

    With `kernel`, the memory law is sampled and stored for `MacroscopicProblem`. Where the orders differ
    that costs about as much as a curve.
    """
    folder, problem = Path(folder), result._problem
    comm = problem.comm if problem else MPI.COMM_WORLD
    on_root(comm, lambda: check_writable(folder / "result.json"))
    # The numbers go first, so that a failure further on loses none of them.
    on_root(comm, lambda: _save_numbers(result, folder))
    if problem:
        _save_fields(result, folder)
        if kernel and len(result._flux_orders) > 1:
            result._sampled_kernel()
            on_root(comm, lambda: _save_text(folder / "result.json", result_json(result)))


def save_figure(figure: Any, path: Path) -> None:
    """Write a matplotlib figure whole or not at all."""
    with whole(path) as draft:
        figure.savefig(draft, dpi=130)


def _save_text(path: Path, text: str) -> None:
    with whole(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _save_numbers(result: Result, folder: Path) -> None:
    from ..reports import plots

    _save_text(folder / "result.json", result_json(result))
    curves = {"equivalent": result.equivalent, "apparent": result.apparent}
    _save_text(folder / "curves.csv", tensor_csv("t", result.times, curves))
    # An earlier run's figures must not pass for this one's.
    with writing(folder):
        for name in ("curves.png", "sweep.csv", "sweep.png"):
            if not len(result.times if name == "curves.png" else getattr(result, "sweep_moisture", ())):
                (folder / name).unlink(missing_ok=True)
    if len(result.times):
        save_figure(plots.curves_figure(result), folder / "curves.png")
    if isinstance(result, WoodResult) and len(result.sweep_moisture):
        tensors = {name: getattr(result, f"sweep_{name}") for name in ("classical", "limit", "harmonic", "arithmetic")}
        _save_text(folder / "sweep.csv", tensor_csv("moisture", result.sweep_moisture, tensors))
        save_figure(plots.sweep_figure(result), folder / "sweep.png")


def _save_fields(result: Result, folder: Path) -> None:
    problem = result._problem
    assert problem
    tags = problem.cell.cell_tags
    tags.name = "phase"
    with FieldWriter(folder / "fields.xdmf", problem.cell.mesh, tags) as writer:
        for name, t in (("classical", None), ("limit", math.inf)):
            for direction in range(len(result.size)):
                field = result.field(t, direction)
                field.name = f"{name}_{'xyz'[direction]}"
                writer.write(field)
    sampled = section(result.field(None, 0), problem.as_given.index)

    def draw() -> None:
        from ..reports import plots

        assert sampled
        phases, wood = problem.as_given.phases, isinstance(result, WoodResult)
        names = [{0: "wall", 1: "lumen"}[tag] if wood else f"tag {tag}" for tag in result.fractions]
        labels = [f"{name} ({fraction:.1%})" for name, fraction in zip(names, result.fractions.values())]
        title = "classical field, load along x" + ", middle slice" * (len(result.size) == 3)
        scale, unit = (1e6, " (µm)") if wood else (1, "")
        shown = dataclasses.replace(
            sampled, values=scale * sampled.values, extent=tuple(scale * np.array(sampled.extent))
        )
        save_figure(plots.cell_figure(shown, labels, list(map(is_hole, phases)), title, unit), folder / "cell.png")

    on_root(problem.comm, draw)
