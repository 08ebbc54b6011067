"""Loads, shows and saves any kind of result. The last two go through the presenter that its kind names."""

import functools
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .backend.files import FIGURE_FORMATS
from .backend.parallel import on_root, shared_errors
from .errors import InputError, one_of
from .homogenisation.result import Result
from .presentation import Displayable, SaveOptions, presenter_of
from .storage import result_file
from .storage.json_file import read_json

type AnyResult = Displayable | Sequence[Displayable]

_FILES = ("result.json", "fit.json", "uptake.json", "impedance.json")


def format_result(result: AnyResult) -> str:
    """Format a result as the table that the command line prints.

    Args:
        result: A `Result`, an `Impedance`, an `Uptake`, a `Fit` or a list of fits.

    Returns:
        The table and its notes, as several lines of text.

    Raises:
        InputError: If `result` is none of those.
    """
    return presenter_of(result).text()


def save_result(
    result: AnyResult,
    folder: str | os.PathLike,
    *,
    kernel: bool = True,
    fields: str = "mesh",
    load: str = "x",
    figures: str = "png",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> None:
    """Write a result's JSON, CSV and plots, and a cell's fields. Call it on every rank.

    Each file is written whole or not at all. `load_result` reads the folder back.

    Args:
        result: A `Result`, an `Impedance`, an `Uptake`, a `Fit` or a list of fits.
        folder: Where to write. It is made if it does not exist.
        kernel: For a cell, also store the memory kernel, and the response of a cell of two phases. The response costs
            a few steady solves. With more phases of different orders, the kernel costs about as much as a curve.
        fields: For a cell, "mesh" writes fields.xdmf, "grid" writes the far smaller fields.vti of a pixel cell, and
            "none" writes neither.
        load: For a cell, the axis of the gradient whose field cell.png shows.
        figures: The format of the plots: "png", or "pdf" or "svg", whose text stays text.
        comm: The ranks that make this call. Each may pass a result and a folder of its own. A cell's result that still
            has its mesh is written by the ranks of that mesh.

    Raises:
        InputError: If the folder cannot be written, ranks pass different results for one folder, or the fields do not
            fit in memory.
        ConvergenceError: If a solve for the fields or the kernel fails. The tensors have been saved by then.
    """
    presenter = presenter_of(result)
    options = SaveOptions(one_of("`figures`", figures, tuple(FIGURE_FORMATS)), kernel, fields, load)
    save = functools.partial(presenter.save, Path(folder), options)
    if comm.size == 1 or getattr(result, "definition", None):
        save()
        return
    place, digest = os.path.abspath(folder), zlib.crc32(presenter.json().encode())
    places, digests = zip(*comm.allgather((place, digest)))
    if len(set(zip(places, digests))) > len(set(places)):
        raise InputError(
            "The ranks have different results for one folder. Give each its own folder, or save on one rank alone with "
            "`comm=MPI.COMM_SELF`."
        )
    with shared_errors(comm):
        if places.index(place) == comm.rank:
            save()


def load_result(path: str | os.PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Any:
    """Read what `save_result` or the command line has written. Call it on every rank.

    Args:
        path: A result.json, fit.json, uptake.json or impedance.json, or a folder, from which the first of those is
            read.
        comm: The ranks that get the result. Only the first opens the file.

    Returns:
        A `Result`, which has everything but its fields; an `Impedance`; an `Uptake`; a `Fit`; or a list, if the file
        has several fits.

    Raises:
        InputError: If the file is missing or damaged, or was written in a newer format.
    """
    return on_root(comm, lambda: read_json(_file(Path(path)), result_file.FORMAT, _result))


def _file(path: Path) -> Path:
    if not path.is_dir():
        return path
    return next((path / name for name in _FILES if (path / name).exists()), path / _FILES[0])


def _result(data: dict) -> Any:
    """The result of a file's entries. An application is imported only for a file of its own."""
    if "fits" in data:
        from .sorption.fitting.stored import fits_of

        fits = fits_of(data, _result)
        return fits if len(fits) > 1 else fits[0]
    if "far_face" in data:
        from .storage.impedance_file import impedance_of

        return impedance_of(data)
    if "uptake" in data:
        from .sorption.samples.report import uptake_of

        return uptake_of(data)
    from .wood.stored import is_wood, wood_result

    values = result_file.result_values(data)
    return wood_result(values, data) if is_wood(data) else Result(**values)
