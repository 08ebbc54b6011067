"""The options that give a cell and its phases, for the commands that take any cell."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .. import cells
from ..backend.parallel import on_root
from ..cells.cell import Cell
from ..errors import InputError
from ..phases import Phase
from ..pictures.tags import OTHER, Tag, ends_of_range
from ..readers.meshes.formats import is_mesh
from . import parse
from .cell_input import cell_options, from_file
from .phase_maps import with_maps
from .phase_table import phase_texts

CELLS = "laminate, circle, l-shape, sphere, a mesh, a picture, a volume or a folder of slices"
_ANY_NUMBER = 2**22
_SHAPES: dict[str, Callable[..., Cell]] = {
    "laminate": cells.laminate,
    "circle": cells.circle,
    "l-shape": cells.l_shape,
    "sphere": cells.sphere,
}


def add_phase_options(command: ArgumentParser) -> None:
    """Add the options that `given_phases` and `cell_and_phases` read."""
    add = command.add_argument
    add("--phase", action="append", default=[], metavar="TAG:D=..[,order=..][,capacity=..][,share=..,time=..]",
        help="one for each tag or name, range of tags (0-90), or all the rest (other); D=0 is a hole, D=FILE.npy a "
        "map, and along=..,across=.. a fibre")  # fmt: skip
    add("--phases", metavar="FILE", help="a table with the column tag and those keys; a tensor as Dxx, Dxy, ...")
    add("--directions", metavar="FILE.npy|auto[:PIXELS]", help="of the fibres in each pixel, or found from their shape")
    add("--model", choices=["riemann-liouville", "caputo"], default="riemann-liouville")
    add("--fraction", type=float, help="the inclusion's share of a laminate, circle or sphere (default 0.25)")


def given_phases(args: Namespace) -> dict[Tag, Any]:
    """The phases as they were typed. Those with a map are completed by `cell_and_phases`."""
    listed = on_root(MPI.COMM_WORLD, lambda: phase_texts(Path(args.phases))) if args.phases else []
    return parse.phases([*listed, *args.phase])


def cell_and_phases(args: Namespace, given: dict[Tag, Any]) -> tuple[Cell, dict[Tag, Phase], dict[str, Any]]:
    """The cell `args.cell`, its phases, and the options with which it was made."""
    options = cell_options(args)
    if args.fraction is not None:
        if args.cell not in _SHAPES or args.cell == "l-shape":
            raise InputError("--fraction is for the laminate, the circle and the sphere. Leave it out.")
        options["fraction"] = args.fraction
    if args.cell in _SHAPES:
        if options.get("edges") == "wrap":
            del options["edges"]
        if unused := sorted(set(options) - {"mesh_size", "fraction"}):
            raise InputError(f"--{unused[0].replace('_', '-')} does not apply to the shape {args.cell}. Leave it out.")
        cell = _SHAPES[args.cell](**options)
    elif not Path(args.cell).suffix and not on_root(MPI.COMM_WORLD, Path(args.cell).exists):
        raise InputError(f"{args.cell} is neither a shape ({', '.join(_SHAPES)}) nor a mesh or picture file.")
    else:
        is_picture = not on_root(MPI.COMM_WORLD, lambda: is_mesh(Path(args.cell)))
        if getattr(args, "times", None) and not args.pixel_size and is_picture:
            raise InputError("--times needs --pixel-size, in the length unit of D: diffusion times depend on it.")
        # Ranges may cover any number of values, so a picture of very many is then no scan that lacks its threshold.
        count = _ANY_NUMBER if any(tag == OTHER or ends_of_range(tag) for tag in given) else len(given)
        cell = from_file(args, options | {"margins": "flat", "phases": count} if is_picture else options, {})
    # Without this, a run with no --phase would not say which tags there are.
    cell.mesh_source.tagging.table(list(given))
    return cell, with_maps(given, cell, args.directions, options.get("crop")), options
