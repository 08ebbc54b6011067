"""How much memory is left."""

import contextlib
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from mpi4py import MPI

# Under the two versions of Linux's control groups, by their controller: the root, the limit's file, and the keys of
# what cannot be given back. Files in tmpfs count as shmem.
_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", ("anon", "shmem")),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}


def _left_in_groups() -> Iterator[int]:
    """What each control group above this process still allows. A container limits the root, and Slurm the job's own."""
    own = {}
    with contextlib.suppress(OSError, ValueError):
        lines = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
        own = {controller: group for _, controllers, group in lines for controller in controllers.split(",")}
    for controller, (root, limit, (own_key, shared_key)) in _GROUPS.items():
        group = PurePosixPath(own.get(controller, "/"))
        for folder in (Path(root, *item.parts[1:]) for item in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError, KeyError):
                used = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit).read_text()) - int(used[own_key]) - int(used.get(shared_key, 0))


def available(comm: MPI.Comm) -> float:
    """The bytes that each rank can still take, on the host that has least. Collective."""
    import psutil

    host, used = MPI.Get_processor_name(), psutil.Process().memory_info()
    share = min([psutil.virtual_memory().available, *_left_in_groups()]) / comm.allgather(host).count(host)
    for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, getattr(used, "data", used.rss))):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            share = min(share, limit - taken)
    return comm.allreduce(share, MPI.MIN)
