"""fracdolfinx wood."""

import functools
from argparse import ArgumentParser, Namespace

from mpi4py import MPI

from ..backend.parallel import on_root
from ..errors import InputError, positive
from ..sorption import read_isotherm
from ..wood import homogenise_wood
from ..wood.laws import Laws, kelvin
from ..wood.phases import DEFAULT_LAWS, check_state, chosen_order, linear_phases
from ..wood.report import TAG_NAMES
from ..wood.sections import check_section, meshing_for
from . import parse
from .cell_input import add_picture_options, cell_options, from_file
from .console import Console
from .options import add_result_options, add_solver_options, check_output, hand_over_cell, settings_of

NAMES = ("wood",)
SUMMARY = "radial and tangential transport of water in wood, from a micrograph"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    add = command.add_argument
    add("cell", metavar="PICTURE", help="a cross-section; bright is lumen unless --invert")
    state = command.add_mutually_exclusive_group().add_argument
    state("--moisture", type=float, default=0.12, metavar="X", help="kg of water per kg of dry wall (default 0.12)")
    state("--humidity", type=float, metavar="H", help="the relative humidity, from 0 to 1, in place of --moisture")
    add("--temperature", type=float, default=20.0, metavar="CELSIUS", help="default 20")
    add(
        "--wall-order",
        type=float,
        metavar="G",
        help="in (0, 1]; 1 is no memory (default 0.5, which is not calibrated)",
    )
    add("--reference-time", default="1", metavar="T", help="at which the wall's memory law equals D_b (default 1 s)")
    add(
        "--wall-relaxation",
        metavar="share=..,time=..[,spread=..]",
        help="memory in the wall's storage; the order is then 1 unless given",
    )
    add("--isotherm", metavar="FILE", help="a table of relative humidity and moisture content, in place of our law")
    add("--branch", choices=["adsorption", "desorption"], help="where that table has both")
    add("--sheet", metavar="NAME", help="the sheet of that table, in a workbook")
    add("--radial", choices=["x", "y"], default="x", help="x runs along the columns, y up the rows (default x)")
    add("--sweep", metavar="X0:X1:N", help="also give the steady values at these moisture contents")
    add("--gradient", type=float, metavar="PER_METRE", help="take the curves from the nonlinear model at this dX/dx")
    add_solver_options(command)
    add_picture_options(command, "contours, and pixels for a volume")
    add_result_options(command)


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    settings, options = settings_of(args), cell_options(args)
    sweep = parse.series("--sweep", args.sweep, logarithmic=False).tolist() if args.sweep else []
    if "pixel_size" not in options:
        raise InputError("wood needs --pixel-size, in metres or with a unit: 0.441e-6 or 0.441um.")
    relaxation = args.wall_relaxation and parse.relaxation("--wall-relaxation", args.wall_relaxation)
    reference_time = positive("--reference-time", parse.duration("--reference-time", args.reference_time))
    laws = _laws(args)
    moisture = args.moisture if args.humidity is None else laws.moisture(args.humidity, kelvin(args.temperature))
    check_state([moisture, *sweep], args.temperature, chosen_order(args.wall_order, relaxation), laws)
    console.report(0, "meshing")
    if args.edges == "open" or args.representative:
        options.setdefault("meshing", "pixels")
    check = functools.partial(check_section, is_mask=args.threshold is None, is_open=args.edges == "open")
    cell = from_file(args, {"threshold": "otsu", "meshing": meshing_for} | options, TAG_NAMES, check)
    options.setdefault("meshing", meshing_for(cell.dim))
    phases = linear_phases(moisture, args.temperature, args.wall_order, laws, wall_relaxation=relaxation)
    check_output(cell, phases, args)
    result = homogenise_wood(
        cell,
        moisture=moisture,
        temperature=args.temperature,
        wall_order=args.wall_order,
        wall_relaxation=relaxation,
        reference_time=reference_time,
        radial=args.radial,
        sweep=sweep,
        gradient=args.gradient,
        laws=laws,
        progress=console.report,
        **settings,
    )
    result.inputs |= {"cell": args.cell, "command": args.line, **options}
    hand_over_cell(result, args, console)


def _laws(args: Namespace) -> Laws:
    if args.isotherm:
        isotherm = on_root(MPI.COMM_WORLD, lambda: read_isotherm(args.isotherm, branch=args.branch, sheet=args.sheet))
        return Laws(isotherm=isotherm)
    if args.branch or args.sheet:
        raise InputError("--branch and --sheet choose a part of --isotherm. Give that file too, or leave it out.")
    return DEFAULT_LAWS
