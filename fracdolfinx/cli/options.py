"""What the commands share: the options of the solver and of the output."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from ..api import format_result, save_result
from ..backend.files import FIGURE_FORMATS
from ..cells.cell import Cell
from ..errors import InputError
from ..homogenisation.homogenise import definition_of
from ..homogenisation.result import Result
from ..phases import Phase
from ..presentation import presenter_of
from ..reports.cell_fields import axis_of_load, check_fields
from ..reports.storage import MEANINGS, storage_rows
from ..sorption import Fit
from . import parse
from .console import Console, show
from .flags import with_flags


def add_solver_options(command: ArgumentParser) -> None:
    """Add the options that `settings_of` reads, and those of the mesh."""
    add = command.add_argument
    add("--times", metavar="T0:T1:N|T,T,...", help="log-spaced or listed; without it, steady results only")
    add("--initial", choices=["linear", "uniform"], default="linear")
    add("--mesh-size", metavar="H", help="element size; for pictures in the unit of --pixel-size")
    add(
        "--edges",
        choices=["mirror", "wrap", "open"],
        help="default: mirror for pictures, wrap for meshes; open gives the full tensor of a picture",
    )
    add("--rtol", type=float, default=1e-6, help="tolerance of the curves on the given mesh (default 1e-6)")
    add("--estimate-error", action="store_true", help="refine once to estimate the steady tensors' error")
    add("--representative", action="store_true", help="solve parts of a picture too, to say whether it is large enough")
    add("--no-bounds", action="store_true", help="save time by leaving out a picture's lower and upper bound")
    add("--petsc-option", action="append", default=[], metavar="NAME=VALUE", help="an option for the linear solver")


def add_output_options(command: ArgumentParser, files: str) -> Any:
    """Add --out, which writes `files`, and --json and --quiet. Returns the function that adds to their group."""
    add = command.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help=f"write {files}")
    add("--figures", choices=FIGURE_FORMATS, default="png", help="the format of the plots in --out (default png)")
    add("--json", action="store_true", help="print JSON and nothing else")
    add("--quiet", action="store_true", help="show no progress")
    return add


def add_result_options(command: ArgumentParser) -> None:
    """Add the options that `hand_over_cell` reads."""
    add = add_output_options(command, "result.json, CSV files, plots and fields for ParaView")
    add(
        "--fields",
        choices=["mesh", "grid", "none"],
        default="mesh",
        help="in --out; grid is a small file for a large volume",
    )
    add("--load", choices=["x", "y", "z"], default="x", help="the gradient whose field cell.png shows (default x)")
    add("--no-kernel", action="store_true", help="save time in --out by not storing the memory kernel")
    add("--response", action="store_true", help="store the two-phase response even for a large volume without memory")


def settings_of(args: Namespace) -> dict[str, Any]:
    """The arguments of `homogenise` that were given."""
    return {
        "times": None if args.times is None else parse.times(args.times),
        "initial": args.initial,
        "rtol": args.rtol,
        "estimate_error": args.estimate_error,
        "representative": args.representative,
        "bounds": not args.no_bounds,
        "petsc_options": petsc_options(args),
    }


def petsc_options(args: Namespace) -> dict[str, str | None]:
    """The values of --petsc-option."""
    pairs = [text.partition("=") for text in args.petsc_option]
    if not all(name.strip("- ") for name, _, _ in pairs):
        raise InputError("--petsc-option takes NAME=VALUE, as in pc_type=gamg.")
    return {name.strip("- "): value or None for name, _, value in pairs}


def check_output(cell: Cell, phases: Mapping[Any, Phase], args: Namespace) -> None:
    """Refuse now, and not after the solve, fields that --out could not write."""
    if args.out:
        check_fields(definition_of(cell, phases), args.fields)
        axis_of_load(args.load, cell.dim)


def hand_over(result: Any, args: Namespace, console: Console, **saving: Any) -> None:
    """Print any kind of result, and save it if asked. `saving` goes to `save_result`."""
    items = result if isinstance(result, list) else [result]
    for item in items:
        item.notes = [with_flags(note) for note in item.notes]
        if isinstance(item, Fit):
            item.verdict = with_flags(item.verdict)
    if not args.json:
        show(format_result(result), sys.stdout)
    for item in items:
        item.notes += [caution for caution in console.cautions if caution not in item.notes]
        if isinstance(item, Result) and console.cautions:
            item.inputs["warnings"] = list(console.cautions)
    if args.out:
        console.report(1, f"writing {args.out}")
        save_result(result, args.out, figures=args.figures, **saving)
    if args.json and not getattr(args, "is_one_of_several", False):
        show(presenter_of(result).json().rstrip(), sys.stdout)


def hand_over_cell(result: Result, args: Namespace, console: Console) -> None:
    """The same for a cell's result, under the options of `add_result_options`."""
    if args.response:
        console.report(1, "two-phase response")
        result.required_response()
    hand_over(result, args, console, kernel=not args.no_kernel, fields=args.fields, load=args.load)
    # The tensors are printed before the storage kernel, which only --out computes.
    if (rows := storage_rows(result)) and not args.json:
        lines = [f"{name:<22}{value:>13}" for name, value in rows] + [f"{k}: {text}" for k, text in MEANINGS.items()]
        show("\n".join(["", *lines]), sys.stdout)
