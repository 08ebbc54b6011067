"""The options that say how a file becomes a cell."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..backend.files import remove_figures, save_figure
from ..backend.parallel import on_root
from ..cells.cell import Cell
from ..cells.reading import Inspection, cell_from_file
from ..pictures.labels import Labels, grey
from ..pictures.slabs import Slabs
from ..pictures.source import Picture
from . import parse


def add_picture_options(command: ArgumentParser, meshing: str) -> None:
    """Add the options that `cell_options` reads. `meshing` is the command's default."""
    add = command.add_argument_group("pictures and volumes").add_argument
    add("--crop", metavar="R0:R1,C0:C1", help="rows and columns, after Z0:Z1 for a volume")
    add(
        "--pixel-size",
        metavar="X[,Y[,Z]]|file",
        help="one length or one for each axis, in metres if it has a unit (0.441um); or the file's own",
    )
    add("--meshing", choices=["pixels", "contours"], help=f"default {meshing}")
    add("--corners", choices=["seal", "join"], help="pixels that touch only at a corner (default seal)")
    add(
        "--threshold",
        metavar="otsu|otsu3|local|A[,B]",
        help="split a scan: the darkest pixels get tag 0, brighter ones 1 and 2",
    )
    add(
        "--window",
        type=int,
        metavar="N",
        help="the width of a local threshold in pixels (default a quarter of the picture)",
    )
    add("--invert", action="store_true", help="swap those two tags")
    add("--specks", type=int, metavar="N", help="remove regions of up to N pixels (default 4 in a scan)")
    add("--shape", metavar="Z,Y,X", help="the size of a .raw file; for others, what the axes are")
    add("--dtype", help="the type of a .raw file as NumPy spells it, such as float32 or '>i2'")
    add("--channel", metavar="N", help="the channel or time frame to take, counted from 0")
    add("--dataset", metavar="NAME", help="the array, series or cell data to take, where a file has several")


def cell_options(args: Namespace) -> dict[str, Any]:
    """The arguments of `read_cell` that were given."""
    readers: dict[str, Callable[[str], Any]] = {
        "crop": parse.crop,
        "pixel_size": parse.pixel_size,
        "mesh_size": lambda text: parse.length("--mesh-size", text),
        "threshold": parse.threshold,
        "channel": lambda text: [parse.whole_number("--channel", item) for item in text.split(",")],
        "shape": lambda text: [parse.whole_number("--shape", item) for item in text.split(",")],
    }
    names = [*readers, "edges", "meshing", "corners", "specks", "window", "dtype", "dataset"]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    options = {name: readers[name](value) if name in readers else value for name, value in given.items()}
    if parse.has_unit(args.pixel_size):
        options["length_unit"] = "m"
    return options | ({"invert": True} if args.invert else {})


def from_file(
    args: Namespace, options: dict[str, Any], tag_names: Mapping[int, str], check: Inspection | None = None
) -> Cell:
    """Read the cell, and draw the overlay of a thresholded picture. Its holders also show the picture to `check`."""

    def inspect(picture: Picture, labels: Labels) -> None:
        if check:
            check(picture, labels)
        # The overlay comes before the mesh, since it is most needed when meshing fails.
        holders, path = MPI.COMM_WORLD if picture.is_slab else MPI.COMM_SELF, Path(args.out or "", "overlay")
        if args.out and "threshold" in options:
            from ..reports.plots import overlay_figure

            shades, regions = (_middle_slice(values, picture.slabs) for values in (grey(picture), labels.regions))
            tags = np.array(list(labels.namings[0]), dtype=np.uint8)[regions]
            on_root(holders, lambda: save_figure(overlay_figure(shades, tags, tag_names), path, args.figures))
        elif args.out:
            on_root(holders, lambda: remove_figures(path))

    return cell_from_file(Path(args.cell), options, MPI.COMM_WORLD, defer_mesh=True, inspect=inspect)


def _middle_slice(values: np.ndarray, slabs: Slabs) -> np.ndarray:
    middle = slabs.shape(values)[0] // 2
    return values if values.ndim == 2 else slabs.window(values, (slice(middle, middle + 1),))[0]
