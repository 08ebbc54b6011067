"""fracdolfinx fit."""

import functools
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mpi4py import MPI

from ..backend.parallel import on_root
from ..errors import ConvergenceError, InputError, warn
from ..sorption import Curve, Fit, fit, read_curves
from ..sorption.prediction import with_vapour_exchange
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

NAMES = ("fit",)
SUMMARY = "the memory of a material, from measured curves of mass against time"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    add = command.add_argument
    add("files", nargs="+", metavar="FILE", help="a table or a workbook; several, one size each, are fitted together")
    add("--model", metavar="NAME,...", help="of fick, varying, fractional and relaxation (default all)")
    add("--spread", choices=["fit"], help="free the relaxation's spread")
    add("--from", dest="source", metavar="DIR", help="fit one phase of this saved cell")
    add("--vary", metavar="TAG", help="that phase; by default wood's wall")
    add("--step", type=int, metavar="N", help="fit only this step of each file, counted from 1")
    add("--start", metavar="T", help="the exact time of the step on the file's clock, in its unit or as in 2.5h")
    add("--amplitude", metavar="A|shared", help="the final change in the unit of the mass, or one for all the curves")
    add(
        "--errors",
        metavar="none|NAME,...",
        help="allow only these of first-row, delay, lag and drift",
    )
    add(
        "--size-tolerance",
        default="5%",
        metavar="P",
        help="how far each size may be off, where sizes are compared (default 5%%)",
    )
    add(
        "--drift",
        default="3%",
        metavar="P",
        help="the most that the balance may drift, of a curve's range (default 3%%)",
    )
    add("--follow-humidity", action="store_true", help="fit under the logged humidity, and do not cut it into steps")
    add_sample_options(command, "the surface transfer in m/s, or fit, or none; by default both of those are tried")
    add = add_column_options(command)
    add("--mass", metavar="COL", action="append", help="repeat it for several specimens of one material")
    add("--group", metavar="COL", help="names the runs, which get one fit each")
    add_output_options(command, "fit.json, fit.csv and fit.png")


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    cell = args.source and load_source(args.source)
    samples = samples_of(args)
    if coefficient := vapour_exchange(args):
        samples = [with_vapour_exchange(sample, cell, coefficient) for sample in samples]
    if len(samples) != len(args.files):
        raise InputError(
            f"There are {len(args.files)} files and {len(samples)} sizes. Give one size for each file, as in --slab "
            "1mm,4mm, and write decimals with a point."
        )
    console.report(0, f"reading {', '.join(Path(name).name for name in args.files)}")
    files = on_root(MPI.COMM_WORLD, lambda: [_experiments(name, args) for name in args.files])
    options = {"models": args.model, "spread": args.spread, "cell": cell, "vary": args.vary, "axis": args.axis}
    is_number = args.amplitude not in (None, "shared")
    options["amplitude"] = parse.number("--amplitude", args.amplitude) if is_number else args.amplitude
    options["errors"] = args.errors
    options["size_tolerance"] = parse.share("--size-tolerance", args.size_tolerance)
    options["drift"] = parse.share("--drift", args.drift)
    jobs = list(zip(*files))

    def report(number: int, done: float, text: str) -> None:
        console.report((number + done) / len(jobs), f"fit {number + 1}/{len(jobs)}: {text}" if len(jobs) > 1 else text)

    fits: list[Fit] = []
    failures = []
    for number, job in enumerate(jobs):
        curves, sizes = zip(*((curve, sample) for specimens, sample in zip(job, samples) for curve in specimens))
        try:
            fits.append(fit(curves, sizes, earlier=fits, progress=functools.partial(report, number), **options))
        except (InputError, ConvergenceError) as error:
            failures.append((curves[0].source, error))
    if not fits:
        raise failures[-1][1]
    for source, failure in failures:
        what = f"The run {source['group']!r}" if "group" in source else f"Step {source['step']}"
        warn(f"{what} was left out. {failure}")
    hand_over(fits, args, console)


def _experiments(name: str, args: Namespace) -> list[list[Curve]]:
    """For each run and step of a file that is to be fitted, the curves of its specimens."""
    options = {key: getattr(args, key) for key in ("mass", "group", "start", "follow_humidity")}
    runs: dict[str | None, dict[int, list[Curve]]] = {}
    for curve in read_curves(name, **options, **column_options(args)):
        runs.setdefault(curve.source.get("group"), {}).setdefault(curve.source["step"], []).append(curve)
    steps = [list(run.values()) for run in runs.values()]
    found = [step for run in steps for step in (run if args.step is None else [chosen_step(run, args.step, name)])]
    if len(runs) > 1 and len(args.files) > 1:
        raise InputError(f"{name} has {len(runs)} runs, and files are fitted together on one. Fit it by itself.")
    if len(found) > 1 and len(args.files) > 1:
        raise InputError(f"{name} has {len(found)} steps, and files are fitted together on one. Choose it with --step.")
    return found
