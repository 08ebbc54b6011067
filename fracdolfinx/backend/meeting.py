"""Finds out whether all ranks have come to one place, for work that a program may also ask of a single rank.

Each rank tells the first one when it arrived, and waits for its word. The first one gives that word only while all the
others have half of their wait ahead of them. So either all go on together, or each gives up on its own.
"""

import time
from collections.abc import Iterator

from mpi4py import MPI

WAIT = 20.0
"""Seconds."""
_ARRIVED, _GO = 32101, 32102  # tags


def _messages(comm: MPI.Comm, tag: int, until: float) -> Iterator:
    while time.time() < until:
        if message := comm.improbe(tag=tag):
            yield message.recv()
        else:
            time.sleep(1e-4)


def all_arrive(comm: MPI.Comm) -> bool:
    """Whether every rank makes this call within a few seconds of the others."""
    now = time.time()
    if comm.rank:
        comm.send((comm.rank, now), 0, _ARRIVED)
        return now in _messages(comm, _GO, now + WAIT)
    arrivals: dict[int, float] = {}
    messages = _messages(comm, _ARRIVED, now + WAIT / 2)
    while sum(when > time.time() - WAIT / 2 for when in arrivals.values()) < comm.size - 1:
        if not (message := next(messages, None)):
            return False
        arrivals.update([message])
    for rank, when in arrivals.items():
        comm.send(when, rank, _GO)
    return True
