"""fracdolfinx homogenise."""

from argparse import ArgumentParser, Namespace

from ..homogenisation.homogenise import homogenise
from ..homogenisation.result import Result
from . import parse
from .cell_input import add_picture_options, cell_options
from .cells_and_phases import CELLS, add_phase_options, cell_and_phases, given_phases
from .console import Console
from .options import add_result_options, add_solver_options, check_output, hand_over_cell, settings_of
from .several import run_each

NAMES = ("homogenise", "homogenize")
SUMMARY = "effective tensors of a shape, a mesh or a picture"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    add = command.add_argument
    add("cells", nargs="+", metavar="CELL", help=f"{CELLS}; several get one run each, and a summary.csv in --out")
    add_phase_options(command)
    add("--interface", action="append", default=[], metavar="TAG,TAG:h=..", help="a conductance between two phases")
    add_solver_options(command)
    add_picture_options(command, "pixels")
    add_result_options(command)


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    given, settings = given_phases(args), settings_of(args)
    settings |= {"model": args.model, "interfaces": parse.interfaces(args.interface)}
    # A mistake in these is one of the command, and not of each file.
    cell_options(args)

    def run_one(args: Namespace) -> Result:
        console.report(0, "meshing")
        cell, phases, options = cell_and_phases(args, given)
        check_output(cell, phases, args)
        result = homogenise(cell, phases, progress=console.report, **settings)
        result.inputs |= {"cell": args.cell, "command": args.line, **options}
        hand_over_cell(result, args, console)
        return result

    run_each(args, console, run_one)
