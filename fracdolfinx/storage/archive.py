"""A NumPy .npz archive that rank 0 writes and reads in pieces, so that no rank holds more than its own arrays."""

import contextlib
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from mpi4py import MPI

import numpy as np
from numpy.lib import format as npy

from ..backend.files import whole, writing
from ..backend.parallel import PIECE, on_root, pieces_on_root
from ..errors import InputError


def _chained(checksum: int, name: str, shape: tuple[int, ...]) -> int:
    """The archive checks each array alone. A sum over their names and bytes also notices one that has been replaced."""
    return zlib.crc32(f"{name}{shape}".encode(), checksum)


def _in_file_order(comm: MPI.Comm, values: np.ndarray, columns: int) -> Iterator[np.ndarray | None]:
    """On rank 0, the pieces of the array of so many `columns` that the ranks' `values` make side by side."""
    rows, count = np.atleast_2d(values), PIECE // max(columns * values.itemsize, 1)
    for start in range(0, len(rows), max(count, 1)):
        if count:
            parts = comm.gather(rows[start : start + count])
            yield np.hstack(parts) if parts else None
        else:
            yield from pieces_on_root(comm, rows[start])


def write_archive(comm: MPI.Comm, path: Path, shared: dict[str, np.ndarray], split: dict[str, np.ndarray]) -> None:
    """Write the `shared` arrays of rank 0, and those that are `split` among the ranks by their last axis. Collective.

    The file is replaced whole or not at all, and gets the array "checksum".
    """
    checksum, files = 0, _RootFiles(comm, path)

    def put(piece: Any) -> None:
        nonlocal checksum
        data = np.ravel(piece).view(np.uint8)
        checksum = zlib.crc32(data, checksum)
        files.entry.write(data)

    with files:
        for name in [*sorted(shared | split), "checksum"]:
            values = split[name] if name in split else shared.get(name, np.array(checksum))
            shape = (*values.shape[:-1], comm.allreduce(values.shape[-1])) if name in split else values.shape
            checksum = _chained(checksum, name, shape)
            files.do(files.begin, name, values.dtype, shape)
            for piece in _in_file_order(comm, values, shape[-1]) if name in split else [values]:
                files.do(put, piece)


class _RootFiles:
    """The draft of an archive and its present `entry`, which only rank 0 has. Its failures are raised on every rank."""

    def __init__(self, comm: MPI.Comm, path: Path) -> None:
        self._comm, self._path, self._stack, self._entries = comm, path, contextlib.ExitStack(), contextlib.ExitStack()

    def do(self, work: Callable[..., object], *arguments: Any) -> None:
        """Call `work` on rank 0. Collective."""
        on_root(self._comm, writing(self._path)(lambda: work(*arguments)), share=False)

    def _open(self) -> None:
        self._archive = self._stack.enter_context(zipfile.ZipFile(self._stack.enter_context(whole(self._path)), "w"))
        self._stack.enter_context(self._entries)

    def begin(self, name: str, dtype: np.dtype, shape: tuple[int, ...]) -> None:
        """End the present entry, and start that of an array."""
        self._entries.close()
        self.entry = self._entries.enter_context(self._archive.open(f"{name}.npy", "w", force_zip64=True))
        npy.write_array_header_1_0(self.entry, {"descr": dtype.str, "fortran_order": False, "shape": shape})

    def __enter__(self) -> None:
        self.do(self._open)

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if kind is None:
            self.do(self._stack.close)
            return
        # On a full disk closing fails too, and the first error is the one to show.
        with contextlib.suppress(Exception):
            self._stack.__exit__(kind, error, traceback)


class Archive:
    """Reads the file at `path` on one rank. Close it after use.

    Attributes:
        shapes: That of each array, by its name.
    """

    def __init__(self, path: Path) -> None:
        with path.open("rb") as stream:
            if stream.read(2) != b"PK":
                raise InputError(
                    "It is no checkpoint of fracdolfinx, or is cut off. Choose another path, or remove it."
                )
        self._archive, self.shapes = zipfile.ZipFile(path), {}
        for name in (name.removesuffix(".npy") for name in self._archive.namelist()):
            with self._opened(name) as (_, shape, _, _):
                self.shapes[name] = shape

    @contextlib.contextmanager
    def _opened(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], bool, np.dtype]]:
        with self._archive.open(f"{name}.npy") as entry:
            read_header = npy.read_array_header_1_0 if npy.read_magic(entry) == (1, 0) else npy.read_array_header_2_0
            yield entry, *read_header(entry)

    def whole(self, name: str) -> np.ndarray:
        """One array."""
        with self._archive.open(f"{name}.npy") as entry:
            return npy.read_array(entry, allow_pickle=False)

    def rows(self, name: str, count: int) -> Iterator[np.ndarray]:
        """An array, `count` rows at a time."""
        with self._opened(name) as (entry, shape, is_by_columns, dtype):
            # Earlier versions stored a few small arrays by columns.
            if is_by_columns or len(shape) < 2:
                values = np.atleast_2d(self.whole(name))
                yield from (values[start : start + count] for start in range(0, len(values), count))
                return
            for start in range(0, shape[0], count):
                block = min(count, shape[0] - start), *shape[1:]
                yield np.frombuffer(entry.read(dtype.itemsize * int(np.prod(block))), dtype).reshape(block)

    def verify(self) -> None:
        """Raise if the file is not as it was written."""
        checksum = 0
        for name in sorted(self.shapes.keys() - {"checksum"}):
            checksum = _chained(checksum, name, self.shapes[name])
            for block in self.rows(name, max(PIECE // (8 * int(np.prod(self.shapes[name][1:])) + 1), 1)):
                checksum = zlib.crc32(np.ravel(block).view(np.uint8), checksum)
        if self.whole("checksum") != checksum:
            raise InputError("It has been changed since it was written. Restore it, or remove it to start again.")

    def close(self) -> None:
        """Close the file."""
        self._archive.close()
