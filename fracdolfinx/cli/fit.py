"""fracdolfinx fit."""

import functools
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpi4py import MPI

from ..api import load_result
from ..backend.parallel import on_root
from ..errors import AccuracyWarning, InputError
from ..sorption import Curve, fit, read_curves
from ..sorption.fitting.fit import FlatCurveError
from ..sorption.prediction import with_vapour_exchange
from .console import Console
from .options import add_output_options, hand_over
from .sample_input import (
    add_column_options,
    add_sample_options,
    chosen_step,
    column_options,
    samples_of,
    vapour_exchange,
)

NAMES = ("fit",)
SUMMARY = "the memory of a material, from measured curves of mass against time"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    add = command.add_argument
    add("files", nargs="+", metavar="FILE", help="a table or a workbook; several, one size each, are fitted together")
    add("--model", metavar="NAME,...", help="of fick, fractional and relaxation (default all)")
    add("--spread", choices=["fit"], help="free the relaxation's spread")
    add("--from", dest="source", metavar="DIR", help="fit one phase of this saved cell")
    add("--vary", metavar="TAG", help="that phase; by default wood's wall")
    add("--step", type=int, metavar="N", help="fit only this step of each file, counted from 1")
    add_sample_options(command, "the surface transfer in m/s, or fit, or none; by default both of those are tried")
    add_column_options(command)("--mass", metavar="COL")
    add_output_options(command, "fit.json, fit.csv and fit.png")


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    cell = args.source and load_result(args.source)
    samples = samples_of(args)
    if coefficient := vapour_exchange(args):
        samples = [with_vapour_exchange(sample, cell, coefficient) for sample in samples]
    if len(samples) != len(args.files):
        raise InputError(
            f"There are {len(args.files)} files and {len(samples)} sizes. Give one size for each file, as in --slab "
            "1mm,4mm, and write decimals with a point."
        )
    console.report(0, f"reading {', '.join(Path(name).name for name in args.files)}")
    files = on_root(MPI.COMM_WORLD, lambda: [_steps(name, args) for name in args.files])
    jobs = list(zip(*files))
    options = {"models": args.model, "spread": args.spread, "cell": cell, "vary": args.vary, "axis": args.axis}

    def report(number: int, done: float, text: str) -> None:
        console.report((number + done) / len(jobs), f"step{number + 1}/{len(jobs)}: {text}" if len(jobs) > 1 else text)

    fits = []
    for number, curves in enumerate(jobs):
        try:
            fits.append(fit(curves, samples, progress=functools.partial(report, number), **options))
        except FlatCurveError as error:
            if not fits and number == len(jobs) - 1:
                raise
            warnings.warn(f"{error} That step was left out.", AccuracyWarning, stacklevel=1)
    hand_over(fits, args, console)


def _steps(name: str, args: Namespace) -> list[Curve]:
    curves = read_curves(name, mass=args.mass, **column_options(args))
    if args.step is not None:
        return [chosen_step(curves, args.step, name)]
    if len(curves) > 1 and len(args.files) > 1:
        raise InputError(
            f"{name} has {len(curves)} steps, and files are fitted together on one. Choose it with --step."
        )
    return curves
