"""What the commands do: from parsed arguments to a result."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .. import cells
from ..api.saving import save_figure
from ..backend.parallel import on_root
from ..backend.progress import Report
from ..cells.cell import Cell
from ..cells.reading import read_cell
from ..errors import InputError
from ..pictures.files import SUFFIXES, read_picture
from ..pictures.segmentation import cropped, grey, segment
from ..problems.homogenise import homogenise
from ..problems.result import Result
from ..wood.run import check_state, homogenise_wood
from . import parse

_SHAPES: dict[str, Callable[..., Cell]] = {
    "laminate": cells.laminate,
    "circle": cells.circle,
    "l-shape": cells.l_shape,
    "sphere": cells.sphere,
}


def run_homogenise(args: Namespace, report: Report) -> Result:
    """The homogenise command."""
    phases, settings, options = parse.phases(args.phase), _settings(args), _cell_options(args)
    if args.fraction is not None:
        if args.cell not in _SHAPES or args.cell == "l-shape":
            raise InputError("--fraction is for the laminate, the circle and the sphere. Leave it out.")
        options["fraction"] = args.fraction
    report(0, "meshing")
    if args.cell in _SHAPES:
        if options.get("edges") == "wrap":
            del options["edges"]
        if unused := sorted(set(options) - {"mesh_size", "fraction"}):
            raise InputError(f"--{unused[0].replace('_', '-')} does not apply to the shape {args.cell}. Leave it out.")
        cell = _SHAPES[args.cell](**options)
    elif not Path(args.cell).suffix:
        raise InputError(f"{args.cell} is neither a shape ({', '.join(_SHAPES)}) nor a mesh or picture file.")
    else:
        if args.times and not args.pixel_size and Path(args.cell).suffix.lower() in SUFFIXES:
            raise InputError("--times needs --pixel-size, in the length unit of D: diffusion times depend on it.")
        cell = _from_file(args, options)
    # Without this, a run with no --phase would not say which tags there are.
    cell._phase_index(list(phases))
    result = homogenise(cell, phases, model=args.model, progress=report, **settings)
    result.inputs |= {"cell": args.cell, **options}
    return result


def run_wood(args: Namespace, report: Report) -> Result:
    """The wood command."""
    settings, options = _settings(args), {"meshing": "contours"} | _cell_options(args)
    sweep = parse.series("--sweep", args.sweep, logarithmic=False).tolist() if args.sweep else []
    if "pixel_size" not in options:
        raise InputError("wood needs --pixel-size, in metres: 0.441e-6 for 0.441 micrometres.")
    check_state([args.moisture, *sweep], args.temperature, args.wall_order)
    report(0, "meshing")
    if args.threshold is None:
        on_root(MPI.COMM_WORLD, lambda: _require_mask(args.cell, options))
    result = homogenise_wood(
        _from_file(args, {"threshold": "otsu"} | options),
        moisture=args.moisture,
        temperature=args.temperature,
        wall_order=args.wall_order,
        radial=args.radial,
        sweep=sweep,
        gradient=args.gradient,
        progress=report,
        **settings,
    )
    result.inputs |= {"cell": args.cell, **options}
    return result


def _require_mask(path: str, options: dict[str, Any]) -> None:
    """Only a picture of two values may be split without the user asking for it."""
    values = list(segment(cropped(read_picture(Path(path), options.get("shape")), options.get("crop"))).namings[0])
    if len(values) > 2:
        raise InputError(f"{path} has the values {values}, not just wall and lumen. Split them with --threshold.")


def _from_file(args: Namespace, options: dict[str, Any]) -> Cell:
    def draw_overlay() -> None:
        from ..reports.plots import overlay_figure

        picture = cropped(read_picture(Path(args.cell), options.get("shape")), options.get("crop"))
        labels = segment(picture, options["threshold"], args.invert, args.specks)
        bright = labels.regions == labels.namings[0].get(1, [-1])[0]
        save_figure(overlay_figure(grey(picture), bright), Path(args.out, "overlay.png"))

    # The overlay comes first, since it is most needed when meshing then fails.
    if args.out and "threshold" in options and Path(args.cell).suffix.lower() in SUFFIXES:
        on_root(MPI.COMM_WORLD, draw_overlay)
    return read_cell(args.cell, **options)


def _settings(args: Namespace) -> dict[str, Any]:
    pairs = [text.partition("=") for text in args.petsc_option]
    if not all(name.strip("- ") for name, _, _ in pairs):
        raise InputError("--petsc-option takes NAME=VALUE, as in pc_type=gamg.")
    return {
        "times": None if args.times is None else parse.times(args.times),
        "initial": args.initial,
        "rtol": args.rtol,
        "estimate_error": args.estimate_error,
        "petsc_options": {name.strip("- "): value or None for name, _, value in pairs},
    }


def _cell_options(args: Namespace) -> dict[str, Any]:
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
