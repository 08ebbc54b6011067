"""fracdolfinx impedance."""

from argparse import ArgumentParser, Namespace

from ..homogenisation.impedance import impedance
from . import parse
from .cell_input import add_picture_options
from .cells_and_phases import CELLS, add_phase_options, cell_and_phases, given_phases
from .console import Console
from .options import add_output_options, hand_over, petsc_options

NAMES = ("impedance",)
SUMMARY = "the diffusion impedance of a shape, a mesh or a picture"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    add = command.add_argument
    add("cell", metavar="CELL", help=CELLS)
    add_phase_options(command)
    add("--frequencies", required=True, metavar="W0:W1:N|W,W,...", help="angular, in 1 / time; log-spaced or listed")
    add("--axis", choices=["x", "y", "z", "0", "1", "2"], default="x", help="u oscillates where it begins (default x)")
    add("--far-face", choices=["open", "closed"], default="open", help="held at 0 (the default), or sealed")
    add("--mesh-size", metavar="H", help="element size; for pictures in the unit of --pixel-size")
    add("--rtol", type=float, default=1e-5, help="tolerance of each value on the given mesh (default 1e-5)")
    add("--petsc-option", action="append", default=[], metavar="NAME=VALUE", help="an option for the linear solver")
    add_picture_options(command, "pixels")
    add_output_options(command, "impedance.json, impedance.csv and impedance.png")
    command.set_defaults(edges=None)


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    given, frequencies = given_phases(args), parse.series("--frequencies", args.frequencies, logarithmic=True)
    settings = {"model": args.model, "rtol": args.rtol}
    settings |= {"petsc_options": petsc_options(args), "progress": console.report}
    console.report(0, "meshing")
    cell, phases, options = cell_and_phases(args, given)
    axis = int(args.axis) if args.axis.isdigit() else args.axis
    result = impedance(cell, phases, frequencies, axis, args.far_face, **settings)
    result.inputs |= {"cell": args.cell, "command": args.line, **options}
    hand_over(result, args, console)
