"""The state of a run in one file, which any number of ranks can read. docs/formats.md describes it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from .._partition import first_index
from ..backend.geometry import matching_points
from ..backend.parallel import PIECE, on_root, piece_from_root, pieces_on_root
from ..errors import InputError, reading
from ..stepping.state import State
from .archive import Archive, write_archive

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Columns:
    """This rank's columns of the arrays, by coordinates `x` of some `size`; and `settings` that a reader must share."""

    comm: MPI.Comm
    x: np.ndarray
    size: np.ndarray
    settings: dict[str, Any]


def write_state(path: Path, columns: Columns, state: State, **further: np.ndarray) -> None:
    """Write a `state`, and `further` arrays (rows, all columns). Collective."""
    start, split = first_index(columns.comm, len(columns.x)), {"x": columns.x.T} | further
    for name, (values, nodes) in state.nodal.items():
        split |= {f"nodal_{name}": values, f"nodes_{name}": start + nodes.astype(np.int64)}
    shared = {f"shared_{name}": values for name, values in state.shared.items()}
    shared["header"] = np.array(json.dumps({"format": FORMAT, "settings": columns.settings, "numbers": state.numbers}))
    write_archive(columns.comm, path, shared, split)


class StoredState:
    """The file at `path`, if it is whole and has some `columns`. If not, the error ends with a `fix`. Collective."""

    def __init__(self, path: Path, columns: Columns, fix: str) -> None:
        self._path, self._comm, self._count = path, columns.comm, len(columns.x)
        self._archive: Any = None
        points = [piece for piece in pieces_on_root(columns.comm, columns.x) if piece is not None]
        counts = columns.comm.allgather(len(columns.x))

        def read() -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
            self._archive = Archive(path)
            header = json.loads(str(self._archive.whole("header")))
            if header["format"] != FORMAT:
                raise InputError(
                    f"It has format {header['format']!r}, and this version reads {FORMAT}. Upgrade fracdolfinx."
                )
            self._archive.verify()
            for name, value in columns.settings.items():
                if (stored := header["settings"].get(name)) != value:
                    raise InputError(f"The checkpoint was written with {name} {stored!r}, not {value!r}. {fix}")
            theirs, ours = self._archive.whole("x").T, np.concatenate(points)
            if (order := matching_points(theirs, ours, columns.size)) is None:
                raise InputError(f"It was written on another mesh ({len(theirs)} nodes; this has {len(ours)}). {fix}")
            self._owners = np.split(order, np.cumsum(counts)[:-1])
            return header["numbers"], self._archive.shapes

        try:
            self.numbers, self.shapes = self._comm.bcast(self._on_root(read))
        except InputError:
            self.close()
            raise

    def _on_root[T](self, work: Callable[[], T]) -> T:
        return on_root(self._comm, reading(self._path, "Remove it to start again")(work), share=False)

    def shared(self, name: str) -> np.ndarray:
        """An array that is the same on every rank."""
        return self._comm.bcast(self._on_root(lambda: self._archive.whole(name)))

    def fits(self, name: str, values: np.ndarray, nodes: np.ndarray) -> bool:
        """Whether the state's nodal array of this name has the rows of `values`, and as many columns as all `nodes`."""
        return self.shapes.get(f"nodal_{name}") == (len(values), self._comm.allreduce(len(nodes)))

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
