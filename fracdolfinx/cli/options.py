"""The options of the command line."""

import argparse
from typing import NoReturn

from .._version import __version__
from ..errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parser() -> argparse.ArgumentParser:
    """The parser of all commands. Values with a syntax of their own stay text, for `parse` to read."""
    top = _Parser(prog="fracdolfinx", description="Effective diffusivity of heterogeneous materials with memory.")
    top.add_argument("--version", action="version", version=f"fracdolfinx {__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    text = "effective tensors of a shape, a mesh or a picture"
    cell = commands.add_parser("homogenise", aliases=["homogenize"], help=text, description=text, allow_abbrev=False)
    add = cell.add_argument
    add("cell", metavar="CELL", help="laminate, circle, l-shape, sphere, a .msh or .xdmf mesh, a picture or a volume")
    add("--phase", action="append", default=[], metavar="TAG:D=..[,order=..][,capacity=..]",
        help="one for each cell tag, physical name or pixel value; D=0 is a hole")  # fmt: skip
    add("--model", choices=["riemann-liouville", "caputo"], default="riemann-liouville")
    add("--fraction", type=float, help="the inclusion's share of a laminate, circle or sphere (default 0.25)")
    _shared(cell, "pixels")

    text = "radial and tangential transport of water in wood, from a micrograph"
    wood = commands.add_parser("wood", help=text, description=text, allow_abbrev=False)
    add = wood.add_argument
    add("cell", metavar="PICTURE", help="a cross-section; bright is lumen unless --invert")
    add("--moisture", type=float, default=0.12, metavar="X", help="kg of water per kg of dry wall (default 0.12)")
    add("--temperature", type=float, default=20.0, metavar="CELSIUS", help="default 20")
    add("--wall-order", type=float, default=0.5, metavar="G", help="in (0, 1]; 1 is no memory (default 0.5)")
    add("--radial", choices=["x", "y"], default="x", help="x runs along the columns, y up the rows (default x)")
    add("--sweep", metavar="X0:X1:N", help="also give the steady values at these moisture contents")
    add("--gradient", type=float, metavar="PER_METRE", help="take the curves from the nonlinear model at this dX/dx")
    _shared(wood, "contours")
    return top


def _shared(command: argparse.ArgumentParser, meshing: str) -> None:
    add = command.add_argument
    add("--times", metavar="T0:T1:N|T,T,...", help="log-spaced or listed; without it, steady results only")
    add("--initial", choices=["linear", "uniform"], default="linear")
    add("--mesh-size", type=float, metavar="H", help="element size; for pictures in the unit of --pixel-size")
    add("--edges", choices=["mirror", "wrap"], help="default: mirror for pictures, wrap for meshes")
    add("--rtol", type=float, default=1e-6, help="tolerance of the curves on the given mesh (default 1e-6)")
    add("--estimate-error", action="store_true", help="refine once to estimate the steady tensors' error")
    add("--petsc-option", action="append", default=[], metavar="NAME=VALUE", help="an option for the linear solver")

    add = command.add_argument_group("pictures and volumes").add_argument
    add("--crop", metavar="R0:R1,C0:C1", help="rows and columns, after Z0:Z1 for a volume")
    add("--pixel-size", metavar="X[,Y[,Z]]", help="one length, or one for each axis; in metres for wood")
    add("--meshing", choices=["pixels", "contours"], help=f"default {meshing}")
    add("--corners", choices=["seal", "join"], help="pixels that touch only at a corner (default seal)")
    add("--threshold", metavar="otsu|VALUE", help="split a scan: brighter pixels get tag 1, the others tag 0")
    add("--invert", action="store_true", help="swap those two tags")
    add("--specks", type=int, metavar="N", help="remove regions of up to N pixels (default 4 in a scan)")
    add("--shape", metavar="Z,Y,X", help="the size of a .raw file")

    add = command.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="write result.json, curves.csv, plots and fields for ParaView")
    add("--no-kernel", action="store_true", help="save time in --out by not storing the memory kernel")
    add("--json", action="store_true", help="print result.json and nothing else")
    add("--quiet", action="store_true", help="show no progress")
