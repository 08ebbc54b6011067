"""How much memory is left."""

import contextlib
import resource
from pathlib import Path

from mpi4py import MPI

# A container's limit and its use, under the two versions of Linux's control groups.
_GROUPS = [
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
]


def available(comm: MPI.Comm) -> float:
    """The bytes that each rank can still take, on the host that has least. Collective."""
    import psutil

    on_host = [psutil.virtual_memory().available]
    for limit, statistics, key in _GROUPS:
        with contextlib.suppress(OSError, ValueError, KeyError):
            used = dict(line.split() for line in Path(statistics).read_text().splitlines())[key]
            on_host.append(int(Path(limit).read_text()) - int(used))
    host = MPI.Get_processor_name()
    share = min(on_host) / comm.allgather(host).count(host)
    if (limit_of_rank := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        share = min(share, limit_of_rank - psutil.Process().memory_info().vms)
    return comm.allreduce(share, MPI.MIN)
