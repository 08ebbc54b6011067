"""The options that describe a sample and its table of data."""

from argparse import ArgumentParser, Namespace
from typing import Any

from ..api import load_result
from ..errors import InputError, positive, warn
from ..sorption.samples.materials import DIRECTIONS
from ..sorption.samples.shapes import SHAPES, SIZES, Sample
from . import parse


def add_sample_options(command: ArgumentParser, exchange: str) -> None:
    """Add the options that `samples_of` reads. `exchange` is the help on --exchange."""
    group = command.add_argument_group("the sample, in metres or with a unit such as mm or um")
    shape = group.add_mutually_exclusive_group().add_argument
    shape("--slab", metavar="THICKNESS")
    shape("--cylinder", metavar="DIAMETER")
    shape("--sphere", metavar="DIAMETER")
    shape("--block", metavar="AxBxC", help="a cuboid that is open on all faces, as in 80x10x4mm")
    shape("--disc", metavar="DIAMETERxTHICKNESS", help="a short cylinder that is open on all faces")
    group.add_argument("--one-face", action="store_true", help="the slab's other face is sealed")
    surface = group.add_mutually_exclusive_group().add_argument
    surface("--exchange", metavar="H", help=exchange)
    surface("--vapour-exchange", metavar="B", help="with --from wood: the handbooks' coefficient, in kg/(m2 s Pa)")
    axes = ["x", "y", "z", "mean", *DIRECTIONS]
    group.add_argument("--axis", choices=axes, help="the cell's axis across the sample (default x)")


def load_source(folder: str) -> Any:
    """What --from names. The warnings that its cell got hold for all that follows from it, so they are given again."""
    loaded = load_result(folder)
    first = loaded[0] if isinstance(loaded, list) else loaded
    cell = getattr(first, "cell", first)
    for text in cell.inputs.get("warnings", []) if cell else []:
        warn(f"About the cell: {text}")
    return loaded


def add_column_options(command: ArgumentParser) -> Any:
    """Add the options that `column_options` reads. Returns the function that adds to their group."""
    add = command.add_argument_group("columns, by name or number, where the header does not tell").add_argument
    add("--time", metavar="COL")
    add("--humidity", metavar="COL", help="the ambient humidity or pressure")
    add("--time-unit", metavar="s|min|h|d")
    add("--dates", choices=["dmy", "mdy"], help="whether the day or the month comes first")
    add("--sheet", metavar="NAME", help="of a workbook")
    return add


def column_options(args: Namespace) -> dict[str, Any]:
    """The arguments that the readers of tables share."""
    return {name: getattr(args, name) for name in ("time", "humidity", "time_unit", "dates", "sheet")}


def chosen_step[T](steps: list[T], number: int, source: str) -> T:
    """The step of --step."""
    if not 1 <= number <= len(steps):
        raise InputError(f"--step {number}: {source} has {len(steps)} steps, counted from 1.")
    return steps[number - 1]


def samples_of(args: Namespace) -> list[Sample]:
    """One sample for each size given."""
    shape = next((name for name in SHAPES if getattr(args, name) is not None), None)
    if shape is None:
        raise InputError("The sample's size is never guessed. Give --slab, --cylinder, --sphere, --block or --disc.")
    if args.one_face and shape != "slab":
        raise InputError(f"--one-face is for a slab, not a {shape}. Leave it out.")
    exchange = args.exchange if args.exchange in (None, "fit", "none") else parse.number("--exchange", args.exchange)
    options: dict[str, Any] = {"exchange": exchange} | ({"faces": 1} if args.one_face else {})
    sizes = [parse.sizes(f"--{shape}", text, len(SIZES[shape])) for text in getattr(args, shape).split(",")]
    return [SHAPES[shape](*size, **options) for size in sizes]


def vapour_exchange(args: Namespace) -> float | None:
    """The value of --vapour-exchange."""
    text = args.vapour_exchange
    return None if text is None else positive("--vapour-exchange", parse.number("--vapour-exchange", text))
