"""Checkpoints: the whole state of a run in one file. docs/formats.md describes it."""

import json
import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..cells.mesh_files import reading
from ..errors import InputError, finite, integer
from ..parallel import anywhere, first_index, largest, on_root
from ..problems.stepping import Run
from ..solvers.evolution import State, Stepper
from .files import check_writable, whole

FORMAT = 1


@dataclass(frozen=True)
class Checkpoint:
    """A file from which a run resumes, on any number of ranks, with its memory intact.

    Args:
        path: The file, a NumPy .npz archive. It is replaced atomically.
        every: How many steps lie between two writes. The last step is always written.
        restart: Whether to resume from the file if it exists. If not, it is overwritten.
    """

    path: str | os.PathLike
    _: KW_ONLY
    every: int = 100
    restart: bool = True

    def __post_init__(self) -> None:
        integer("every", self.every, 1)

    def _save(self, run: Run, state: State) -> None:
        comm, start = run.comm, first_index(run.comm, len(run.x))
        pieces = {"x": run.x.T, "marks": np.array(list(run.marks.values()))}
        for name, (values, nodes) in state.nodal.items():
            pieces |= {f"nodal_{name}": values, f"nodes_{name}": start + nodes}
        gathered = {name: comm.gather(piece) if comm.size > 1 else [piece] for name, piece in pieces.items()}

        def write() -> None:
            header = {"format": FORMAT, "settings": run.settings, "numbers": state.numbers}
            arrays: dict[str, Any] = {
                name: np.concatenate(parts or [], axis=-1) for name, parts in gathered.items()
            }
            arrays |= {f"shared_{name}": values for name, values in state.shared.items()}
            with whole(Path(self.path)) as draft, draft.open("wb") as file:
                np.savez(file, header=json.dumps(header), **arrays)

        on_root(comm, write)

    def _resume(self, run: Run, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
        comm, path = run.comm, Path(self.path)
        on_root(comm, lambda: check_writable(path))
        if not self.restart or not on_root(comm, path.exists):
            return start({})
        points = comm.gather(run.x)
        shares = on_root(comm, lambda: _read(path, run, points or []), share=False)
        numbers, marks, arrays = comm.scatter(shares)
        try:
            if len(marks) != len(run.marks):
                raise InputError("It was written with other phases or another exchange.")
            for (name, ours), theirs in zip(run.marks.items(), marks):
                if not largest(comm, np.abs(ours - theirs)) <= 1e-8 * largest(comm, np.abs(ours)):
                    raise InputError(f"It was written with other {name}.")
            if numbers["t"] > run.end * (1 + 1e-12):
                raise InputError(f"It is at t = {numbers['t']:g}, beyond end = {run.end:g}.")
            stepper = start(numbers)
            state = stepper.state()
            targets = {f"shared_{name}": (values, ...) for name, values in state.shared.items()}
            targets |= {
                f"nodal_{name}": (values, (..., nodes)) for name, (values, nodes) in state.nodal.items()
            }  # type: ignore[misc]
            fits = all(
                name in arrays and arrays[name][where].shape == values.shape
                for name, (values, where) in targets.items()
            )
            if anywhere(comm, not fits) or set(numbers) != set(state.numbers):
                raise InputError("Its arrays do not fit this problem.")
        except InputError as error:
            raise InputError(f"The checkpoint {path} cannot be resumed. {error} {_MEND}") from None
        for name, (values, where) in targets.items():
            values[...] = arrays[name][where]
        return stepper


_MEND = "Pose the same problem, or choose another path, or pass restart=False to overwrite it."


def _read(path: Path, run: Run, points: list[np.ndarray]) -> list[tuple]:
    """For each rank, the numbers, marks and arrays in the order of that rank's nodes."""
    with reading(path), path.open("rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError(
                "It is no checkpoint of fracdolfinx, or is cut off. Choose another path, or remove it."
            )
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            if header["format"] != FORMAT:
                raise InputError(
                    f"It has format {header['format']!r}, and this version reads {FORMAT}. Upgrade fracdolfinx."
                )
            for name, value in run.settings.items():
                if (stored := header["settings"].get(name)) != value:
                    raise InputError(
                        f"The checkpoint was written with {name} {stored!r}, not {value!r}. {_MEND}"
                    )
            numbers = {name: finite(name, value) for name, value in header["numbers"].items()}
            if min(numbers["t"], numbers["count"], numbers["horizon"], numbers.get("least", 1)) <= 0:
                raise InputError("The checkpoint is damaged: its time is not positive.")
            stored_points, ours = file["x"].T, np.concatenate(points)
            order = (
                _matching(stored_points, ours, run.box.size) if stored_points.shape == ours.shape else None
            )
            if order is None:
                raise InputError(
                    f"The checkpoint was written on another mesh ({len(stored_points)} nodes; this has {len(ours)}). {_MEND}"
                )
            shared = {name: file[name] for name in file if name.startswith("shared_")}
            nodal = {}
            for name in (name for name in file if name.startswith("nodal_")):
                values = file[name]
                nodal[name] = np.zeros((len(values), len(ours)))
                nodal[name][:, file[name.replace("nodal_", "nodes_")]] = values
            marks = file["marks"]
        owners = np.split(order, np.cumsum([len(part) for part in points])[:-1])
        return [
            (numbers, marks[:, own], shared | {name: values[:, own] for name, values in nodal.items()})
            for own in owners
        ]


def _matching(stored: np.ndarray, ours: np.ndarray, size: np.ndarray) -> np.ndarray | None:
    """Where each of our nodes is among the stored ones. Coordinates do not depend on the partition."""
    if np.array_equal(stored, ours):
        return np.arange(len(ours))
    distance, order = KDTree(stored / size).query(ours / size)
    return order if distance.max() <= 1e-12 and len(np.unique(order)) == len(order) else None
