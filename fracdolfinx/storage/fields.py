"""Writes fields for ParaView, so that neither a kill nor a resumed run loses any.

Each field goes to a journal at once. When the writer closes, the journal and any earlier file become a new pair of
files, which replaces the old pair. A writer that is killed leaves its journal to the next one.
"""

import contextlib
import math
import os
import weakref
from pathlib import Path
from typing import Self

import dolfinx

from ..backend.files import check_writable, writing
from ..backend.parallel import on_root
from ..errors import InputError, finite, reading
from .field_arrays import FieldSampler, Record, mesh_record, tags_record
from .journal import KEEP, Journal
from .series import Series, read_series, write_series

_OPEN: list[weakref.ref] = []


def open_writers() -> list["FieldWriter"]:
    """The writers that have not been closed, in the order in which they were made."""
    return [writer for reference in _OPEN if (writer := reference())]


class FieldWriter:
    """Writes functions to an XDMF file and its HDF5 data. Use it in a `with` block, on every rank.

    The files appear when the block ends. Until then an earlier pair stays as it is, and it also stays if the block
    raises before anything is written. Fields that a killed run had written are recovered by the run that resumes it.

    Args:
        path: The .xdmf file.
        mesh: The mesh of all the functions, of degree 1 or 2.
        cell_tags: Phases to store with the mesh.
        append: Keep the file's earlier times, and replace those that are written again. A writer that is open when a
            run resumes from a `Checkpoint` keeps them in any case.

    Raises:
        InputError: If the path does not end in .xdmf or cannot be written, if the disk is full, or if the file to
            append to is damaged or has another mesh.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        mesh: dolfinx.mesh.Mesh,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        *,
        append: bool = False,
    ) -> None:
        self._path, self._comm, self._append = Path(path), mesh.comm, append
        if self._path.suffix != ".xdmf":
            raise InputError(f"{path} must end in .xdmf.")
        self._sampler, self._mesh = FieldSampler(mesh), mesh_record(mesh)
        # These wait for the first field, so that a block which writes none leaves no trace.
        self._pending = [self._mesh, *([] if cell_tags is None else [tags_record(mesh, cell_tags)])]
        self._has_written = False
        on_root(self._comm, self._open)
        self._reference = weakref.ref(self)
        _OPEN.append(self._reference)

    def _open(self) -> None:
        check_writable(self._path)
        self._journal = Journal(self._path)
        if not self._append:
            return
        earlier = self._kept()
        if any(Series(self._mesh).orders_in(series) is None for series in earlier):
            raise InputError(f"{self._path} has another mesh, so it cannot be appended to. Choose another path.")
        self._pending.append(KEEP)

    def _kept(self) -> list[Series]:
        """The series that count if nothing replaces them, the oldest first."""
        series, keeps_file = self._journal.series()
        if keeps_file and self._path.exists():
            with reading(self._path, "Remove it, or choose another path"):
                series.insert(0, read_series(self._path))
        return series

    def _record(self, *records: Record) -> None:
        with writing(self._path):
            self._journal.append(*self._pending, *records)
        self._pending, self._has_written = [], True

    def write(self, function: dolfinx.fem.Function, t: float = 0.0) -> None:
        """Add a function under its name, in place of any earlier one of that name and time. Call it on every rank.

        Args:
            function: A scalar, vector or tensor function. One of degree 0 is stored by cell. Any other is
                interpolated to the nodes of the mesh.
            t: Its time.

        Raises:
            InputError: If the function is mixed or on another mesh, or the disk is full.
        """
        if self._reference not in _OPEN:
            raise InputError(f"The writer of {self._path} is closed. Write inside its `with` block.")
        record = self._sampler.record(function, finite("t", t))
        on_root(self._comm, lambda: self._record(record))

    def flush(self) -> None:
        """Wait until the fields so far are on the disk. A `Checkpoint` calls this before it saves."""
        if self._comm.rank == 0:
            with writing(self._path):
                self._journal.flush()

    def resume(self, t: float) -> bool:
        """Keep the earlier fields, since a run resumes at `t`. Returns whether they end before that time.

        A `Checkpoint` calls this, on every rank.
        """

        def keep() -> bool:
            if self._has_written:
                self._record(KEEP)
            else:
                self._pending.append(KEEP)
            times = [item.t for series in self._kept() for item in series.fields.values()]
            is_continued = self._append or bool(times)
            return is_continued and not any(math.isclose(time, t, rel_tol=1e-13) for time in times)

        return on_root(self._comm, keep)

    def close(self) -> None:
        """Put the files in place. The `with` block does this for you. Call it on every rank."""
        if self._reference in _OPEN:
            _OPEN.remove(self._reference)
            on_root(self._comm, self._publish)

    def _publish(self) -> None:
        self._record()
        *earlier, ours = self._kept()
        for series in reversed(earlier):
            ours.inherit(series)
        with writing(self._path):
            write_series(ours, self._path)
            self._journal.remove()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *exception: object) -> None:
        if kind is None:
            self.close()
        elif self._reference in _OPEN:
            # The other ranks may not have met this error, so nothing here may wait for them.
            _OPEN.remove(self._reference)
            if self._has_written:
                # If this fails too, the journal still has the fields, and the first error is the one to show.
                with contextlib.suppress(InputError):
                    self._publish()
