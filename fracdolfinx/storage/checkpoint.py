"""Checkpoints: the whole state of a run in one file. docs/formats.md describes it."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._partition import first_index
from ..backend.files import Lock, check_writable
from ..backend.geometry import matching_points
from ..backend.parallel import PIECE, largest, on_root, piece_from_root, pieces_on_root, shared_errors
from ..errors import InputError, integer, reading
from ..stepping.restart import RunIdentity
from ..stepping.run_link import writers_on
from ..stepping.scheme import Stepper
from ..stepping.state import State
from .archive import Archive, write_archive

FORMAT = 1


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
        start = first_index(run.comm, len(run.x))
        split = {"x": run.x.T, "marks": np.array(list(run.marks.values()))}
        for name, (values, nodes) in state.nodal.items():
            split |= {f"nodal_{name}": values, f"nodes_{name}": start + nodes.astype(np.int64)}
        numbers = state.numbers | {"other writers": run.link.has_other_writers}
        shared = {f"shared_{name}": values for name, values in state.shared.items()}
        shared["header"] = np.array(json.dumps({"format": FORMAT, "settings": run.settings, "numbers": numbers}))
        # The fields of the earlier steps must be on the disk before the state that would skip them is.
        with shared_errors(run.comm):
            for writer in writers_on(run.mesh):
                writer.flush()
        write_archive(run.comm, Path(self.path), shared, split)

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
        with contextlib.closing(_StoredRun(path, run)) as stored:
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


class _StoredRun:
    """The file at `path`, if it is whole and has the settings and the mesh of a `run`. Its methods are collective."""

    def __init__(self, path: Path, run: RunIdentity) -> None:
        self._path, self._comm, self._count = path, run.comm, len(run.x)
        self._archive: Any = None
        points = [piece for piece in pieces_on_root(run.comm, run.x) if piece is not None]
        counts = run.comm.allgather(len(run.x))

        def read() -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
            self._archive = Archive(path)
            header = json.loads(str(self._archive.whole("header")))
            if header["format"] != FORMAT:
                raise InputError(
                    f"It has format {header['format']!r}, and this version reads {FORMAT}. Upgrade fracdolfinx."
                )
            self._archive.verify()
            for name, value in run.settings.items():
                if (stored := header["settings"].get(name)) != value:
                    raise InputError(f"The checkpoint was written with {name} {stored!r}, not {value!r}. {_FIX}")
            theirs, ours = self._archive.whole("x").T, np.concatenate(points)
            if (order := matching_points(theirs, ours, run.size)) is None:
                raise InputError(f"It was written on another mesh ({len(theirs)} nodes; this has {len(ours)}). {_FIX}")
            self._owners = np.split(order, np.cumsum(counts)[:-1])
            return header["numbers"], self._archive.shapes

        try:
            self.numbers, self.shapes = self._comm.bcast(self._on_root(read))
        except InputError:
            self.close()
            raise

    def _on_root[T](self, work: Callable[[], T]) -> T:
        def guarded() -> T:
            with reading(self._path, "Remove it to start again"):
                return work()

        return on_root(self._comm, guarded, share=False)

    def shared(self, name: str) -> np.ndarray:
        """An array that is the same on every rank."""
        return self._comm.bcast(self._on_root(lambda: self._archive.whole(name)))

    def fill(self, name: str, values: np.ndarray, nodes: Any) -> None:
        """Fill the rows of `values`, whose columns are some owned `nodes`, from the array of this name."""
        total = self.shapes["x"][1]
        count, numbered = max(PIECE // (8 * total), 1), name.replace("nodal_", "nodes_")
        blocks = self._on_root(lambda: self._archive.rows(name, count))
        columns = self._on_root(lambda: slice(None) if numbered == name else self._archive.whole(numbered))

        def parts() -> list[np.ndarray]:
            block = next(blocks)
            everywhere = np.zeros((len(block), total))
            everywhere[:, columns] = block
            return [everywhere[:, own].ravel() for own in self._owners]

        for start in range(0, len(values), count):
            own = np.empty((len(values[start : start + count]), self._count))
            piece_from_root(self._comm, self._on_root(parts), own.reshape(-1))
            values[start : start + count] = own[:, nodes]

    def close(self) -> None:
        """Close the file. This alone is not collective."""
        if self._archive:
            self._archive.close()


def _restored(stored: _StoredRun, run: RunIdentity, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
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
