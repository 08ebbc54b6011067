"""Keeps the ranks in step: shared errors, shared reductions and one BLAS thread a rank."""

import atexit
import contextlib
import functools
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import threadpoolctl

from ..errors import InputError

_TIME_TO_FORWARD = 0.5  # seconds


def on_root[T](comm: MPI.Comm, work: Callable[[], T], *, share: bool = True) -> T:
    """Run `work` on rank 0 and raise its failure on every rank.

    With `share=False` the other ranks get None in place of the result.
    """
    result: Any = None
    with shared_errors(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result) if share and comm.size > 1 else result


@contextlib.contextmanager
def shared_errors(comm: MPI.Comm) -> Any:
    """Raise on every rank what any rank raises inside. The body must not communicate."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    report = failure and (isinstance(failure, InputError), type(failure).__name__, str(failure))
    reports = [(rank, *item) for rank, item in enumerate(comm.allgather(report)) if item]
    if failure:
        raise failure
    if reports:
        rank, is_input, kind, message = reports[0]
        raise InputError(message) if is_input else RuntimeError(f"{kind} on rank {rank}: {message}")


def total(comm: MPI.Comm, values: Any) -> np.ndarray:
    """Sum an array over the ranks."""
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result)
    return result


def largest(comm: MPI.Comm, values: Any) -> float:
    """The largest entry on any rank; minus infinity if there is none."""
    here = float(np.asarray(values, dtype=float).max(initial=-np.inf))
    return comm.allreduce(here, MPI.MAX) if comm.size > 1 else here


def largest_in_rows(comm: MPI.Comm, rows: Any) -> np.ndarray:
    """The largest entry of each row on any rank. The rows may differ in length."""
    result = np.array([row.max(initial=-np.inf) for row in rows])
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return result


def extremes(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """The smallest and the largest entry on any rank."""
    return -largest(comm, -values), largest(comm, values)


def anywhere(comm: MPI.Comm, flags: Any) -> bool:
    """Whether any entry on any rank is true."""
    here = bool(np.asarray(flags).any())
    return comm.allreduce(here, MPI.LOR) if comm.size > 1 else here


def joined(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Every rank's rows, in rank order, on every rank."""
    return np.concatenate(comm.allgather(values))


def first_index(comm: MPI.Comm, count: int) -> int:
    """How many items the lower ranks hold, when this one holds `count`."""
    return sum(comm.allgather(int(count))[: comm.rank])


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> contextlib.AbstractContextManager:
    """Keep BLAS to one thread. Our dense products are small, and threads would fight the other ranks."""
    return _thread_pools().limit(limits=1, user_api="blas")


def abort() -> None:
    """End all ranks after an error on this one."""
    sys.stdout.flush()
    sys.stderr.flush()
    # The launcher drops the output that it has not yet passed on.
    time.sleep(_TIME_TO_FORWARD)
    MPI.COMM_WORLD.Abort(1)


@atexit.register
def _abort_after_uncaught_error() -> None:
    """`python -m mpi4py` aborts all ranks when one has failed, but only after PETSc's exit, which waits for them."""
    has_failed = "mpi4py.run" in sys.modules and hasattr(sys, "last_exc")
    if has_failed and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        abort()
