"""Checkpoints: the whole state of a run in one file. docs/formats.md describes it."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..backend.files import Lock, check_writable
from ..backend.parallel import largest, on_root, shared_errors
from ..errors import InputError, integer
from ..stepping.restart import RunIdentity
from ..stepping.run_link import writers_on
from ..stepping.scheme import Stepper
from ..stepping.state import State
from .archive import Archive
from .state_file import Columns, StoredState, write_state


@dataclass(frozen=True)
class Checkpoint:
    """A file from which a run resumes, on any number of ranks, with its memory intact.

    On SIGTERM the run saves after its present step, yields that step, and ends the program with the exit code 143.

    Args:
        path: The file, a NumPy .npz archive. It is replaced atomically.
        every: How many steps lie between two writes. The last step is always written.
        restart: Whether to resume from the file if it exists. If not, it is overwritten.

    Raises:
        InputError: When a run starts, if the file is damaged, cannot be written, belongs to another problem, or is
            in use by another run.
    """

    path: str | os.PathLike
    _: KW_ONLY
    every: int = 100
    restart: bool = True

    def __post_init__(self) -> None:
        integer("every", self.every, 1)

    @contextlib.contextmanager
    def held(self, comm: MPI.Comm) -> Iterator[None]:
        """Keep other processes from the file within a block. The problems call this."""
        lock = on_root(comm, lambda: Lock(Path(self.path), is_shared_here=True), share=False)
        try:
            yield
        finally:
            if lock:
                lock.release()

    def save(self, run: RunIdentity, state: State) -> None:
        """Write a state. The problems call this."""
        state = replace(state, numbers=state.numbers | {"other writers": run.link.has_other_writers})
        # The fields of the earlier steps must be on the disk before the state that would skip them is.
        with shared_errors(run.comm):
            for writer in writers_on(run.mesh):
                writer.flush()
        write_state(Path(self.path), _columns(run), state, marks=np.array(list(run.marks.values())))

    def stored_settings(self, comm: MPI.Comm) -> dict[str, Any]:
        """The settings in the file, if a run would resume from it. The problems call this."""

        def read() -> dict[str, Any]:
            # Whatever is wrong with the file is reported when the run resumes.
            with contextlib.suppress(Exception), contextlib.closing(Archive(Path(self.path))) as archive:
                return dict(json.loads(str(archive.whole("header")))["settings"])
            return {}

        return on_root(comm, read) if self.restart else {}

    def is_unwritten(self, t: float, run: RunIdentity | None = None) -> bool:
        """Whether a `FieldWriter` may lack the state from which a run has resumed. The problems call this."""
        if run is None:
            # Only a run knows its writers, so nothing rules it out.
            return True
        return on_root(run.comm, lambda: run.link.has_other_writers or any(w.resume(t) for w in writers_on(run.mesh)))

    def resume(self, run: RunIdentity, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
        """A stepper in the stored state, or at t = 0 if there is none. The problems call this."""
        comm, path = run.comm, Path(self.path)
        on_root(comm, lambda: check_writable(path))
        if not self.restart or not on_root(comm, path.exists):
            return start({})
        with contextlib.closing(StoredState(path, _columns(run), _FIX)) as stored:
            try:
                stepper = _restored(stored, run, start)
            except InputError as error:
                raise InputError(f"The checkpoint {path} cannot be resumed. {error} {_FIX}") from None
        run.link.is_resumed, run.link.has_other_writers = True, stored.numbers.get("other writers", False)
        with shared_errors(comm):
            for writer in writers_on(run.mesh):
                writer.keep_earlier()
        return stepper


_FIX = "Pose the same problem, or choose another path, or pass restart=False to overwrite it."


def _columns(run: RunIdentity) -> Columns:
    return Columns(run.comm, run.x, run.size, run.settings)


def _restored(stored: StoredState, run: RunIdentity, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
    """A stepper in the stored state, if that belongs to the run."""
    comm, numbers, marks = run.comm, stored.numbers, np.empty((len(run.marks), len(run.x)))
    if stored.shapes["marks"][0] != len(marks):
        raise InputError("It was written with other phases or another exchange.")
    stored.fill("marks", marks, slice(None))
    for (name, ours), theirs in zip(run.marks.items(), marks):
        if not largest(comm, np.abs(ours - theirs)) <= 1e-8 * largest(comm, np.abs(ours)):
            raise InputError(f"It was written with other {name}.")
    if numbers["t"] > run.end * (1 + 1e-12):
        raise InputError(f"It is at t = {numbers['t']:g}, beyond end = {run.end:g}.")
    stepper = start(numbers)
    state = stepper.state()
    fits = [stored.shapes.get(f"shared_{name}") == values.shape for name, values in state.shared.items()]
    fits += [stored.shapes.get(f"nodal_{name}", ())[:1] == (len(values),) for name, (values, _) in state.nodal.items()]
    if not all(fits):
        raise InputError("Its arrays do not fit this problem.")
    for name, values in state.shared.items():
        values[...] = stored.shared(f"shared_{name}")
    for name, (values, nodes) in state.nodal.items():
        stored.fill(f"nodal_{name}", values, nodes)
    run.check_laws(numbers, state.nodal["u"][0][0])
    return stepper
