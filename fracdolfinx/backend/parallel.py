"""Keeps the ranks in step: shared errors, shared reductions and one BLAS thread a rank."""

import atexit
import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from ..errors import InputError

PIECE = 1 << 23
"""The most bytes in one message of a large array. MPI's counts end at 2 GiB, and each message is copied on its way."""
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


def here_or_on_root[A, T](comm: MPI.Comm, work: Callable[[A], T], argument: A, is_able: bool) -> T:
    """`work`(`argument`) for every rank. Rank 0 does it, one at a time, for those that are not able to.

    That serves ranks which cannot see a file. A failure is raised on every rank.
    """
    unable = [rank for rank, able in enumerate(comm.allgather(is_able)) if rank and not able]
    result: Any = None
    with shared_errors(comm):
        if comm.rank not in unable:
            result = work(argument)
    for rank in unable:
        if comm.rank == rank:
            comm.send(argument, 0)
        theirs: Any = comm.recv(source=rank) if comm.rank == 0 else None
        answer = on_root(comm, functools.partial(work, theirs), share=False)
        if comm.rank == 0:
            comm.send(answer, rank)
        elif comm.rank == rank:
            result = comm.recv(source=0)
    return result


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


def _reduced(comm: MPI.Comm, values: Any, operation: MPI.Op) -> np.ndarray:
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def total(comm: MPI.Comm, values: Any) -> np.ndarray:
    """Sum an array over the ranks."""
    return _reduced(comm, values, MPI.SUM)


def largest(comm: MPI.Comm, values: Any) -> float:
    """The largest entry on any rank; minus infinity if there is none, and NaN if one is."""
    return float(largest_in_rows(comm, [np.asarray(values, dtype=float)])[0])


def largest_size(comm: MPI.Comm, values: np.ndarray) -> float:
    """The largest absolute value on any rank: 0 if there is none, and infinity if one is NaN."""
    here = max(values.max(initial=0), -values.min(initial=0))
    return float(_reduced(comm, math.inf if math.isnan(here) else here, MPI.MAX))


def largest_in_rows(comm: MPI.Comm, rows: Any) -> np.ndarray:
    """The largest entry of each row on any rank. The rows may differ in length."""
    here = np.array([row.max(initial=-np.inf) for row in rows], dtype=float)
    if comm.size == 1:
        return here
    # MPI's maximum drops a NaN on some ranks and keeps it on others, which would then take different branches.
    found, is_nan = _reduced(comm, [here, np.isnan(here)], MPI.MAX)
    return np.where(is_nan, np.nan, found)


def extremes(comm: MPI.Comm, values: np.ndarray) -> tuple[float, float]:
    """The smallest and the largest entry on any rank."""
    return -largest(comm, -values), largest(comm, values)


def anywhere(comm: MPI.Comm, flags: Any) -> bool:
    """Whether any entry on any rank is true."""
    return bool(total(comm, np.asarray(flags).any()))


def joined(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Every rank's rows, in rank order, on every rank."""
    return np.concatenate(comm.allgather(values))


def sent(comm: MPI.Comm, ranks: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Send the entries of some `arrays` to their ascending `ranks`. Gives those that arrive, in rank order."""
    if comm.size == 1:
        return list(arrays)
    cuts = np.searchsorted(ranks, np.arange(1, comm.size))
    arrived = comm.alltoall(list(zip(*(np.split(array, cuts) for array in arrays))))
    return [np.concatenate(pieces) for pieces in zip(*arrived)]


def pieces_on_root(comm: MPI.Comm, rows: np.ndarray) -> Iterator[np.ndarray | None]:
    """Every rank's `rows` in rank order, a few megabytes at a time. All ranks iterate, and the others get None."""
    row_bytes = rows.itemsize * int(np.prod(rows.shape[1:]))
    length = max(PIECE // max(row_bytes, 1), 1)
    for rank, count in enumerate(comm.allgather(len(rows))):
        for start in range(0, count, length):
            piece = rows[start : start + length] if comm.rank == rank else None
            gathered = comm.gather(piece if rank else None)
            yield gathered[rank] if rank and gathered else piece if comm.rank == 0 else None


def piece_from_root(comm: MPI.Comm, parts: Sequence[np.ndarray] | None, out: np.ndarray) -> None:
    """Fill each rank's flat array `out` with its one of the root's `parts`, a few megabytes at a time."""
    length = PIECE // out.itemsize
    for start in range(0, int(largest(comm, len(out))), length):
        out[start : start + length] = comm.scatter(parts and [part[start : start + length] for part in parts])


@functools.cache
def _thread_pools() -> Any:
    import threadpoolctl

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
    """The exits of PETSc and MPI wait for the other ranks, which may be waiting for this one. So end them first."""
    traceback = getattr(getattr(sys, "last_exc", None), "__traceback__", None)
    # Test runners and notebooks keep an error here too, but they have caught it below the outermost frame.
    has_ended_the_script = traceback is not None and traceback.tb_frame.f_back is None and not sys.flags.inspect
    if has_ended_the_script and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
        abort()
