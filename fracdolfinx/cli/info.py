"""fracdolfinx info."""

import json
import sys
from argparse import ArgumentParser, Namespace

from ..backend.build_info import facts, is_launcher_foreign
from ..errors import warn
from .console import Console, show

NAMES = ("info",)
SUMMARY = "the versions, the MPI and the solvers in use, for a bug report"


def add_options(command: ArgumentParser) -> None:
    """Add the options of the command."""
    command.add_argument("--json", action="store_true", help="print JSON and nothing else")
    command.set_defaults(out=None, quiet=True)


def run(args: Namespace, console: Console) -> None:
    """Carry out the command."""
    found = facts()
    show(json.dumps(found) if args.json else "\n".join(f"{name:14}{text}" for name, text in found.items()), sys.stdout)
    if is_launcher_foreign():
        warn(
            f"mpirun belongs to another MPI than {found['MPI']}, which DOLFINx uses. Each rank would solve the whole "
            "problem alone. Use the mpirun that came with DOLFINx."
        )
