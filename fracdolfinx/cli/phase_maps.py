"""Completes the phases of the command line that have a map of D, or fibres with directions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..backend.parallel import shared_errors
from ..cells import directions, on_pixels, oriented
from ..cells.cell import Cell
from ..cells.pixels import PixelGrid
from ..errors import InputError, positive, reading
from ..phases import Phase
from ..pictures.source import Crop
from ..pictures.tags import Tag
from . import parse

_THINNEST = 2.0  # pixels, for the scale of the directions


def with_maps(given: dict[Tag, Any], cell: Cell, source: str | None, crop: Crop | None) -> dict[Tag, Phase]:
    """The phases, with each `parse.Unfinished` one made whole. `source` is the value of --directions. Collective."""
    grid, waiting = cell.mesh_source, {tag: item for tag, item in given.items() if isinstance(item, parse.Unfinished)}
    if bool(source) != any(item.strengths for item in waiting.values()):
        raise InputError("--directions goes with a phase that has along= and across=. Give both, or neither.")
    if not waiting:
        return given
    if not isinstance(grid, PixelGrid):
        raise InputError("A map of D, or along= and across=, needs a picture that is meshed by pixels.")
    phases = dict(given)
    for tag, item in waiting.items():
        if item.strengths:
            kind, _, scale = str(source).partition(":")
            found = _found(grid, list(given), tag, scale) if kind == "auto" else _loaded(grid, str(source), crop)
            phases[tag] = replace(item.phase, diffusivity=oriented(found, *item.strengths))
        else:
            phases[tag] = replace(item.phase, diffusivity=on_pixels(_loaded(grid, item.path, crop)))
    return phases


def _loaded(grid: PixelGrid, name: str, crop: Crop | None) -> np.ndarray:
    """The array in a file that every rank sees. One for the whole picture is cropped as that was."""
    with shared_errors(grid.comm), reading(Path(name), "Save it with numpy.save"):
        values = np.load(name, mmap_mode="r", allow_pickle=False)
    shape = grid.picture.shape
    if not crop or values.shape[: len(shape)] == shape or values.ndim < len(shape):
        return values
    return values[tuple(slice(*ends) for ends in [(None, None)] * (len(shape) - len(crop)) + list(crop))]


def _found(grid: PixelGrid, tags: list[Tag], tag: Tag, scale: str) -> np.ndarray:
    """The directions of a phase in the order and the coordinates of its file. Every rank finds all of them."""
    phases, placement = grid.phases(tags), grid.labels.placement
    mask = phases.slabs.window(phases.own == tags.index(tag), (slice(None),))
    # Half the mean chord of the phase is about the radius of a fibre, or the thickness of a wall.
    ends = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in range(mask.ndim))
    usual = max(_THINNEST, mask.ndim * np.count_nonzero(mask) / max(ends, 1))
    length = positive("--directions", parse.number("--directions", scale)) if scale else usual
    found = directions(mask, length, pixel_size=grid.spacing)
    found = found if grid.turn is None else found @ grid.turn.T
    return np.flip(found, placement.reversed_axes if placement else ())
