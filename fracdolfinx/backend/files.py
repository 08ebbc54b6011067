"""Writes files whole or not at all."""

import contextlib
import errno
import fcntl
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

FIGURE_FORMATS = {"png": 130, "pdf": 300, "svg": 300}
"""The dots per inch of each, for the parts that are pictures."""
_TEXT_AS_TEXT: dict[Any, Any] = {"svg.fonttype": "none", "pdf.fonttype": 42}
_MOST_SHAPES = 5000


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as a fault of `path`."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror or error}). Choose another place.") from None


def draft_beside(path: Path) -> Path:
    """A new hidden name, from which a rename to `path` is atomic. Drafts of killed runs are cleared."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for stale in path.parent.glob(f".{glob.escape(path.stem)}-{'[0-9a-f]' * 8}.part{glob.escape(path.suffix)}"):
        with contextlib.suppress(OSError):
            shutil.rmtree(stale) if stale.is_dir() else stale.unlink()
    return path.with_name(f".{path.stem}-{uuid.uuid4().hex[:8]}.part{path.suffix}")


def publish(places: dict[Path, Path]) -> None:
    """Move each finished draft to its place, once the bytes of all are on the disk."""
    for draft in places:
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
    for draft, path in places.items():
        draft.replace(path)


@contextlib.contextmanager
def whole(path: Path) -> Iterator[Path]:
    """Give a path to write to. It replaces `path` only if the block ends without an error."""
    with writing(path):
        draft = draft_beside(path)
        try:
            yield draft
            publish({draft: path})
        finally:
            draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Fail now, and not after the solve, if `path` cannot be written."""
    with writing(path):
        if path.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        draft = draft_beside(path)
        draft.touch()
        draft.unlink()


def save_text(path: Path, text: str) -> None:
    """Write text whole or not at all."""
    with whole(path) as draft:
        draft.write_text(text, encoding="utf-8")


def save_figure(figure: Any, stem: Path, kind: str) -> None:
    """Write a matplotlib figure whole or not at all, in one of the `FIGURE_FORMATS`, and remove it in the others."""
    import matplotlib
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D

    if kind != "png":
        # A mesh or a long log would make a file that no viewer opens. The axes and the text stay vectors.
        for item in figure.findobj(Line2D):
            item.set_rasterized(item.get_marker() != "None" and len(item.get_xdata()) > _MOST_SHAPES)
        for item in figure.findobj(Collection):
            shapes = np.size(item.get_array()) + len(item.get_offsets())
            item.set_rasterized(item.get_rasterized() or shapes > _MOST_SHAPES)
    with whole(stem.with_suffix(f".{kind}")) as draft, matplotlib.rc_context(_TEXT_AS_TEXT):
        figure.savefig(draft, dpi=FIGURE_FORMATS[kind])
    remove(*(stem.with_suffix(f".{other}") for other in FIGURE_FORMATS if other != kind))


def remove_figures(*stems: Path) -> None:
    """Delete the figures of an earlier run, in every format."""
    remove(*(stem.with_suffix(f".{kind}") for stem in stems for kind in FIGURE_FORMATS))


def remove(*paths: Path) -> None:
    """Delete the files of an earlier run, so that they cannot pass for this one's."""
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


class Lock:
    """Keeps other runs from writing `path`, until `release` or the end of this process, however it ends.

    With `is_shared_here`, other locks of this process do not count. A file system without locks gives no protection.
    """

    def __init__(self, path: Path, is_shared_here: bool = False) -> None:
        self._path = path.with_name(f".{path.name}.lock")
        while True:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self._path.open("ab")
            try:
                (fcntl.lockf if is_shared_here else fcntl.flock)(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    self._file.close()
                    raise InputError(
                        f"{path} is being written by another run, or by a writer that is still open. Let that end, or "
                        "choose another path."
                    ) from None
            # The last holder may have removed the file between our opening and our locking it.
            if self._is_in_place():
                return
            self._file.close()

    def _is_in_place(self) -> bool:
        with contextlib.suppress(OSError):
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        return False

    def release(self) -> None:
        """Let others write."""
        if not self._file.closed and self._is_in_place():
            self._path.unlink(missing_ok=True)
        self._file.close()
