"""fracdolfinx uptake."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..backend.parallel import on_root
from ..errors import InputError
from ..sorption import uptake
from ..sorption.tables.history import read_history
from . import parse
from .console import Console
from .options import add_output_options, hand_over
from .sample_input import (
    add_column_options,
    add_sample_options,
    chosen_step,
    column_options,
    load_source,
    samples_of,
    vapour_exchange,
)

NAMES = ("uptake",)
SUMMARY = "what a sample takes up after a step, or under a history"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    source = command.add_mutually_exclusive_group(required=True).add_argument
    source("--from", dest="source", metavar="DIR", help="the --out of homogenise, wood or fit")
    source(
        "--material",
        metavar="D=..[,order=..|,growth=..][,share=..,time=..[,spread=..]]",
        help="a uniform material, in SI units",
    )
    add = command.add_argument
    add("--times", metavar="T0:T1:N|T,T,...", help="in seconds, or with min, h, d or y; chosen for you if left out")
    add("--step", type=int, metavar="N", help="which of the fits in --from, counted from 1")
    add("--history", metavar="FILE", help="columns of time and ambient value, in place of a step")
    add("--between", metavar="H0,H1", help="for wood: a step between two relative humidities, under its nonlinear laws")
    add("--nonlinear", action="store_true", help="for wood: follow --history with those laws")
    add("--profiles", action="store_true", help="also give u through the thickness, in --out and --json")
    add_sample_options(command, "the surface transfer in m/s, per unit of mean capacity; none drops that of a fit")
    add_column_options(command)("--temperature", metavar="COL", help="with --nonlinear: in kelvin or degrees Celsius")
    add_output_options(command, "uptake.json, uptake.csv and uptake.png")


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    material = parse.material(args.material) if args.source is None else _loaded(args)
    sample, *others = samples_of(args)
    if others:
        raise InputError("uptake takes one size. Write decimals with a point, as in 1.5mm.")
    times = None if args.times is None else parse.series("--times", args.times, logarithmic=True, read=parse.duration)
    if args.temperature and not args.history:
        raise InputError("--temperature names a column of --history. A step has the temperature of the wood command.")
    columns = column_options(args) | {"temperature": args.temperature}
    found = uptake(
        sample,
        material,
        times,
        history=args.history and on_root(MPI.COMM_WORLD, lambda: read_history(args.history, **columns)),
        axis=args.axis,
        between=None if args.between is None else parse.numbers("--between", args.between),
        nonlinear=args.nonlinear,
        temperature=args.temperature,
        vapour_exchange=vapour_exchange(args),
        profiles=args.profiles,
    )
    found.inputs |= {"from": args.source, "history": args.history}
    hand_over(found, args, console)


def _loaded(args: Namespace) -> Any:
    files = [Path(args.source, name) for name in ("result.json", "fit.json")]
    if on_root(MPI.COMM_WORLD, lambda: all(file.is_file() for file in files)):
        raise InputError(f"{args.source} holds both a cell and a fit. Give --from {files[0]} or --from {files[1]}.")
    loaded = load_source(args.source)
    if not isinstance(loaded, list):
        return chosen_step([loaded], args.step or 1, args.source)
    if args.step is None:
        raise InputError(f"{args.source} holds {len(loaded)} fits, one for each step. Choose one with --step N.")
    return chosen_step(loaded, args.step, args.source)
