"""The options that say how a file becomes a cell."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..backend.files import save_figure
from ..backend.parallel import on_root
from ..cells.cell import Cell
from ..cells.reading import read_cell
from ..pictures.files import SUFFIXES, read_picture
from ..pictures.segmentation import cropped, grey, segment
from . import parse


def add_picture_options(command: ArgumentParser, meshing: str) -> None:
    """Add the options that `cell_options` reads. `meshing` is the command's default."""
    add = command.add_argument_group("pictures and volumes").add_argument
    add("--crop", metavar="R0:R1,C0:C1", help="rows and columns, after Z0:Z1 for a volume")
    add("--pixel-size", metavar="X[,Y[,Z]]", help="one length, or one for each axis")
    add("--meshing", choices=["pixels", "contours"], help=f"default {meshing}")
    add("--corners", choices=["seal", "join"], help="pixels that touch only at a corner (default seal)")
    add("--threshold", metavar="otsu|VALUE", help="split a scan: brighter pixels get tag 1, the others tag 0")
    add("--invert", action="store_true", help="swap those two tags")
    add("--specks", type=int, metavar="N", help="remove regions of up to N pixels (default 4 in a scan)")
    add("--shape", metavar="Z,Y,X", help="the size of a .raw file")


def cell_options(args: Namespace) -> dict[str, Any]:
    """The arguments of `read_cell` that were given."""
    readers: dict[str, Callable[[str], Any]] = {
        "crop": parse.crop,
        "pixel_size": lambda text: parse.numbers("--pixel-size", text),
        "threshold": lambda text: "otsu" if text.lower() == "otsu" else parse.number("--threshold", text),
        "shape": lambda text: [parse.whole_number("--shape", item) for item in text.split(",")],
    }
    names = [*readers, "edges", "meshing", "mesh_size", "corners", "specks"]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    options = {name: readers[name](value) if name in readers else value for name, value in given.items()}
    return options | ({"invert": True} if args.invert else {})


def from_file(args: Namespace, options: dict[str, Any], tag_names: Mapping[int, str]) -> Cell:
    """Read the cell, and draw the overlay of a thresholded picture."""

    def draw_overlay() -> None:
        from ..reports.plots import overlay_figure

        picture = cropped(read_picture(Path(args.cell), options.get("shape")), options.get("crop"))
        labels = segment(picture, options["threshold"], args.invert, args.specks)
        bright = labels.regions == labels.namings[0].get(1, [-1])[0]
        save_figure(overlay_figure(grey(picture), bright, tag_names), Path(args.out, "overlay.png"))

    # The overlay comes first, since it is most needed when meshing then fails.
    if args.out and "threshold" in options and Path(args.cell).suffix.lower() in SUFFIXES:
        on_root(MPI.COMM_WORLD, draw_overlay)
    return read_cell(args.cell, defer_mesh=True, **options)
