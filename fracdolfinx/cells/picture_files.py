"""Hands each rank its slab of a volume in a file.

Each rank decodes its own slices where the format allows that. If some rank does not see the file that rank 0 sees,
rank 0 decodes that rank's slab and sends it. A format that is only decoded whole is cut on rank 0.
"""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from .._partition import span
from ..backend.parallel import here_or_on_root, on_root
from ..errors import InputError
from ..pictures.slabs import Slabs, is_cut
from ..pictures.source import Picture, Request
from ..readers.pictures.files import read_picture


def shared_picture(comm: MPI.Comm, path: Path, request: Request) -> Picture | None:
    """This rank's slab. A picture that is not cut goes to rank 0 alone, and the others get None. Collective."""

    def read(rank: int) -> Picture:
        return read_picture(path, replace(request, share=(rank, comm.size)))

    first = on_root(comm, lambda: read(0), share=False)
    is_slab, shape = comm.bcast(first and (first.is_slab, first.values.shape[:-1]))
    if not is_slab and not is_cut(shape, comm.size):
        return first

    def slab_of(rank: int) -> Picture:
        if is_slab:
            return read(rank) if rank else first
        return replace(first, values=first.values[slice(*span(rank, comm.size, shape[0]))].copy())

    sees_the_file = _identity(path) == comm.bcast(_identity(path))
    own = here_or_on_root(comm, slab_of, comm.rank, is_able=is_slab and sees_the_file)
    if len(set(comm.allgather(own.values.dtype))) > 1:
        raise InputError(f"{path}: Its slices differ in their bits a pixel. Save them all alike.")
    return replace(own, is_slab=True, slabs=Slabs(comm))


def _identity(path: Path) -> tuple | None:
    """What tells that two ranks see the same file, or the same folder."""
    try:
        status = path.stat()
    except OSError:
        return None
    return str(path.resolve()), status.st_size, status.st_mtime_ns
