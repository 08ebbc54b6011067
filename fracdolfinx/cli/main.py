"""The fracdolfinx command: printing once under MPI, and exit codes."""

import contextlib
import io
import sys
import time
import traceback
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

from ..api.saving import save_result
from ..backend.files import check_writable
from ..backend.parallel import on_root
from ..errors import AccuracyWarning, ConvergenceError, InputError
from ..reports.table import format_result
from ..storage.result_file import result_json
from .cell_input import run_homogenise, run_wood
from .options import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 2 for bad input, and 1 for a solve that did not converge."""
    comm = MPI.COMM_WORLD
    try:
        with contextlib.ExitStack() as stack:
            if comm.rank:
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
                stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            try:
                _run(parser().parse_args(argv), comm)
            except (InputError, ConvergenceError) as error:
                print(f"fracdolfinx: error: {error}", file=sys.stderr, flush=True)
                # Some launchers kill every rank as soon as one exits, which could lose the message.
                comm.barrier()
                return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except Exception:
        if comm.size == 1:
            raise
        # The other ranks may be waiting for this one.
        traceback.print_exc()
        comm.Abort(1)
    return 0


def _run(args: Namespace, comm: MPI.Comm) -> None:
    began, cautions, last_stage, last_time = time.monotonic(), [], "", 0.0

    def report(fraction: float, text: str) -> None:
        nonlocal last_stage, last_time
        elapsed, stage = time.monotonic() - began, text.split()[0]
        if not args.quiet and (stage != last_stage or elapsed > last_time + 2):
            print(f"[{elapsed:6.1f} s] {fraction:4.0%} {text}", file=sys.stderr, flush=True)
            last_stage, last_time = stage, elapsed

    def warn(message: Warning | str, category: type[Warning], *where: object) -> None:
        if issubclass(category, AccuracyWarning) and str(message) not in cautions:
            cautions.append(str(message))
            print(f"fracdolfinx: warning: {message}", file=sys.stderr, flush=True)

    if args.out:
        on_root(comm, lambda: check_writable(Path(args.out, "result.json")))
    with warnings.catch_warnings(action="always", category=AccuracyWarning):
        warnings.showwarning = warn  # type: ignore[assignment]
        result = (run_wood if args.command == "wood" else run_homogenise)(args, report)
    if not args.json:
        print(format_result(result), flush=True)
    result.notes += cautions
    if args.out:
        report(1, f"writing {args.out}")
        save_result(result, args.out, kernel=not args.no_kernel)
    if args.json:
        print(result_json(result), end="", flush=True)
