"""Finds the decoder of a picture, a volume or a folder of slices, by its content."""

import contextlib
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError, reading
from . import arrays, voxel_files
from .images import open_image
from .slabs import Window
from .source import Picture, Request, Source, chosen, taken
from .tiff import open_tiff

SLICE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pbm", ".pgm", ".ppm", ".npy")
type Opener = Callable[[Path, Request], contextlib.AbstractContextManager[Source]]
_BY_CONTENT: dict[tuple[bytes, ...], Opener] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): open_tiff,
    (b"\x93NUMPY",): arrays.open_npy,
    (b"PK\x03\x04",): arrays.open_npz,
    (b"\x89HDF", b"MATLAB 7.3"): arrays.open_hdf5,
    (b"MATLAB",): arrays.open_mat,
    (b"NRRD",): arrays.open_nrrd,
    (b"# vtk DataFile",): voxel_files.open_structured_points,
}
# These formats need not begin with their mark.
_BY_SUFFIX: dict[str, Opener] = {".h5": arrays.open_hdf5, ".hdf5": arrays.open_hdf5, ".mat": arrays.open_mat}
_BY_SUFFIX |= {".vti": voxel_files.open_vti, ".mhd": voxel_files.open_metaimage, ".mha": voxel_files.open_metaimage}
_ONE_ARRAY = (arrays.open_raw, arrays.open_npy, arrays.open_nrrd, voxel_files.open_metaimage, open_image)


def read_picture(path: Path, request: Request) -> Picture:
    """Decode the part of a file or a folder that is asked for."""
    if path.is_dir():
        try:
            return taken(_slices(path, request), request)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    with reading(path), _opener(path, request)(path, request) as source:
        return taken(source, request)


def _opener(path: Path, request: Request) -> Opener:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(16)
    opener = next((opener for marks, opener in _BY_CONTENT.items() if head.startswith(marks)), None)
    if suffix == ".raw" or (not opener and request.dtype is not None and suffix not in SLICE_SUFFIXES):
        opener = arrays.open_raw
    elif request.dtype is not None:
        raise InputError("`dtype` is for .raw files. Leave it out.")
    opener = opener or _BY_SUFFIX.get(suffix, open_image)
    if request.dataset is not None and opener in _ONE_ARRAY:
        raise InputError("It holds only one array. Leave `dataset` out.")
    return opener


def _slices(folder: Path, request: Request) -> Source:
    if request.dtype is not None:
        raise InputError("`dtype` is for .raw files. Leave it out.")
    paths, notes, cautions = _numbered(folder, request.dataset)
    with reading(paths[0]), _opener(paths[0], Request())(paths[0], Request()) as first:
        if "Z" in first.axes and first.shape[first.axes.index("Z")] > 1:
            raise InputError("It is a volume, but the files of a folder must be single slices. Name that file instead.")
    axes = first.axes.replace("Z", "C")

    def read_one(path: Path, window: Window) -> np.ndarray:
        with reading(path), _opener(path, Request())(path, Request()) as source:
            if (source.shape, source.axes, source.facts.stretch) != (first.shape, first.axes, first.facts.stretch):
                raise InputError(f"It differs from {paths[0].name} in size or in colours. Move it out of the folder.")
            if not np.array_equal(np.asarray(source.facts.palette), np.asarray(first.facts.palette)):
                raise InputError(f"It has another palette than {paths[0].name}. Save the slices as grey or RGB.")
            return np.array(source.read(window))

    def read(window: Window) -> np.ndarray:
        slices = [read_one(path, window[1:]) for path in paths[window[0]]]
        if len({values.dtype for values in slices}) > 1:
            raise InputError("Its slices differ in their bits a pixel. Save them all alike.")
        return np.stack(slices)

    if not first.is_partial:
        # Each slice is decoded whole, so it must be within the limit by itself.
        taken(replace(first, read=lambda window: np.zeros((1,) * len(window))), Request(channel=request.channel))
    facts = replace(first.facts, notes=[*first.facts.notes, *notes], cautions=[*first.facts.cautions, *cautions])
    return Source((len(paths), *first.shape), "Z" + axes, read, is_partial=True, facts=facts)


def _numbered(folder: Path, dataset: str | int | None) -> tuple[list[Path], list[str], list[str]]:
    """The files of one series in the order of their numbers, and the notes and the cautions on that."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    series: dict[str, list[Path]] = {}
    for path in files:
        if path.suffix.lower() in SLICE_SUFFIXES and re.search("[0-9]", path.stem):
            series.setdefault(re.sub("[0-9]+", "#", path.name.lower()), []).append(path)
    if dataset is not None and (matching := [path for path in files if path.match(str(dataset))]):
        series, dataset = {"": matching}, None
    longest = max(map(len, series.values()), default=0)
    names = [name for name, paths in series.items() if dataset is not None or 2 * len(paths) > longest]
    paths = series[names[chosen(names, dataset, "series of numbered pictures")]]

    digits = [tuple(map(int, re.findall("[0-9]+", path.stem))) for path in paths]
    varying = [run for run in zip(*digits) if len(set(run)) > 1]
    if len(paths) > 1 and (not varying or any(np.ptp(np.subtract(run, varying[0])) for run in varying)):
        raise InputError(
            "The names of its files hold several numbers that vary. Choose some, as in `dataset='*_c1.tif'`."
        )
    numbers, ordered = zip(*sorted(zip(varying[0] if varying else [0], paths)))
    steps = np.diff(numbers)
    is_regular = len(steps) > 2 and steps[0] > 0 and not np.ptp(steps)
    for step, (before, after) in zip(steps, itertools.pairwise(ordered)):
        if step != 1 and not is_regular:
            cause = "a gap" if step else "one number twice"
            raise InputError(f"Its slices have {cause}, at {before.name} and {after.name}. Copy the series again.")
    notes = [
        f"The slices are {ordered[0].name} to {ordered[-1].name}; {len(files) - len(paths)} other files were left out."
    ]
    sparse = is_regular and steps[0] > 1
    return (
        list(ordered),
        notes,
        [f"The slices are numbered in steps of {steps[0]}. Check their spacing."] if sparse else [],
    )
