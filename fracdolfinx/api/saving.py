"""Fills a folder with everything about a result."""

import functools
import os
from pathlib import Path

from mpi4py import MPI

from ..backend.files import check_writable, remove, save_figure, save_text
from ..backend.parallel import on_root
from ..problems.result import Result
from ..reports.table import tensor_csv
from ..sorption import Uptake
from ..sorption.fit_report import save_fits
from ..sorption.uptake_report import save_uptake
from ..wood.report import SWEEP_FILES, save_sweep
from ..wood.result import WoodResult
from .fields import check_fields, save_fields
from .showing import AnyResult, checked_result, fits_in, result_json, style_of

# Each step of the response is an iterative solve in a large volume. Without memory nobody may need it.
_MOST_UNASKED = 150_000


def save_result(result: AnyResult, folder: str | os.PathLike, *, kernel: bool = True, fields: str = "mesh") -> None:
    """Write the JSON, CSV and plots of any result into `folder`, and a cell's fields. Collective.

    With `kernel`, the memory law is stored too, and the response of a cell of two phases. The response costs a
    few steady solves. With more phases of different orders, the law costs about as much as a curve.

    `fields` is "mesh" for fields.xdmf, "grid" for the fields.vti of a pixel cell, which is far smaller, or "none".
    """
    folder = Path(folder)
    if isinstance(result, Uptake):
        return on_root(MPI.COMM_WORLD, functools.partial(save_uptake, result, folder))
    if fits := fits_in(result):
        return on_root(MPI.COMM_WORLD, lambda: save_fits(fits, folder))
    result = checked_result(result)
    check_fields(result.recipe, fields)
    comm = result.recipe.blueprint.comm if result.recipe else MPI.COMM_WORLD
    on_root(comm, lambda: check_writable(folder / "result.json"))
    # The numbers go first, so that a failure further on loses none of them.
    on_root(comm, lambda: _save_numbers(result, folder))
    if result.recipe:
        save_fields(result, folder, fields)
        if kernel:
            if len(result.flux_orders) > 1:
                result.sampled_kernel()
            elif len(result.size) == 2 or result.unknowns <= _MOST_UNASKED:
                result.response()
            on_root(comm, lambda: save_text(folder / "result.json", result_json(result)))


def _save_numbers(result: Result, folder: Path) -> None:
    from ..reports.plots import curves_figure

    save_text(folder / "result.json", result_json(result))
    curves = {"equivalent": result.equivalent, "apparent": result.apparent}
    save_text(folder / "curves.csv", tensor_csv("t", result.times, curves))
    remove(*(folder / name for name in ("curves.png", *SWEEP_FILES)))
    if len(result.times):
        save_figure(curves_figure(result, style_of(result)), folder / "curves.png")
    if isinstance(result, WoodResult):
        save_sweep(result, folder)
