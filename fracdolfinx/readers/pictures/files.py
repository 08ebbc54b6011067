"""Finds the decoder of a picture, a volume or a folder of slices, by its content."""

import contextlib
import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError, reading
from ...pictures.slabs import Window
from ...pictures.source import Picture, Request, Source, chosen, taken
from . import arrays, voxel_files
from .amira import open_amira
from .dicom import is_dicom, open_dicom
from .images import open_image
from .netcdf import CLASSIC_MARKS, is_netcdf4, open_netcdf
from .nrrd_files import open_nrrd
from .tiff import open_tiff
from .tomograms import open_mrc, open_nifti
from .xdmf_grids import open_xdmf_grid
from .zarr_stores import is_zarr, open_zarr

SLICE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".pbm", ".pgm", ".ppm", ".npy")
type Opener = Callable[[Path, Request], contextlib.AbstractContextManager[Source]]
_BY_CONTENT: dict[tuple[bytes, ...], Opener] = {
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): open_tiff,
    (b"\x93NUMPY",): arrays.open_npy,
    (b"PK\x03\x04",): arrays.open_npz,
    (b"\x89HDF", b"MATLAB 7.3"): arrays.open_hdf5,
    (b"MATLAB",): arrays.open_mat,
    (b"NRRD",): open_nrrd,
    CLASSIC_MARKS: open_netcdf,
    (b"# Avizo", b"# AmiraMesh"): open_amira,
    (b"# vtk DataFile",): voxel_files.open_structured_points,
}
# These formats need not begin with their mark.
_BY_SUFFIX: dict[str, Opener] = {".h5": arrays.open_hdf5, ".hdf5": arrays.open_hdf5, ".mat": arrays.open_mat}
_BY_SUFFIX |= {".vti": voxel_files.open_vti, ".mhd": voxel_files.open_metaimage, ".mha": voxel_files.open_metaimage}
_BY_SUFFIX |= dict.fromkeys((".xdmf", ".xmf"), open_xdmf_grid) | dict.fromkeys((".nii", ".hdr"), open_nifti)
_BY_SUFFIX |= dict.fromkeys((".mrc", ".mrcs", ".rec", ".map", ".ccp4", ".st"), open_mrc)
_ONE_ARRAY = (arrays.open_raw, arrays.open_npy, open_nrrd, voxel_files.open_metaimage, open_image, open_nifti, open_mrc)
# What users bring that holds no labels on a grid: its suffixes, a pattern of its start, and how to get labels from it.
_OTHER_KINDS = {
    "an EBSD map of orientations": (
        ".ang .ctf .osc .ebsd .crc .cpr .h5oina .h5ebsd .oh5 .edaxh5",
        rb"Channel Text File|# *(TEM_PIXperUM|HEADER)",
        "Segment its grains, as MTEX or DREAM.3D do, and save their numbers as a picture.",
    ),
    "a tessellation of Neper (.tesr or .tess)": (
        ".tesr .tess",
        rb"\s*\*\*\*tes",
        "Let Neper write it with -format vtk.",
    ),
    "a medical volume of FreeSurfer, AFNI, ECAT or Philips": (
        ".mgh .mgz .head .brik .v .par",
        rb"MATRIX7",
        "Convert it to NIfTI, as nibabel's nib-convert does.",
    ),
    "a surface, such as STL, or a CAD model": (
        ".stl .obj .ply .off .step .stp .iges .igs .brep",
        rb"solid\b|ply\s|ISO-10303",
        "Mesh its volume with gmsh, or turn it into voxels.",
    ),
}


def read_picture(path: Path, request: Request) -> Picture:
    """Decode the part of a file or a folder that is asked for."""
    if path.is_dir() and (opener := _folder_opener(path, request)):
        with reading(path, is_folder=True), opener(path, request) as source:
            return taken(source, request)
    if path.is_dir():
        try:
            return taken(_slices(path, request), request)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    with reading(path), _opener(path, request)(path, request) as source:
        return taken(source, request)


def _folder_opener(folder: Path, request: Request) -> Opener | None:
    """For a folder that is a Zarr store, or mostly holds DICOM files."""
    if is_zarr(folder):
        return open_zarr
    files = [path for path in folder.iterdir() if path.is_file()]
    others = [path for path in files if path.suffix.lower() not in SLICE_SUFFIXES]
    return open_dicom if 2 * sum(map(is_dicom, others)) > len(files) - len(others) and request.dtype is None else None


def _refuse_other_kinds(suffix: str, head: bytes) -> None:
    for kind, (suffixes, start, fix) in _OTHER_KINDS.items():
        if suffix in suffixes.split() or re.match(start, head):
            raise InputError(f"It is {kind}, which we do not read. {fix}")


def _opener(path: Path, request: Request) -> Opener:
    suffix = Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix
    suffix = suffix if _BY_SUFFIX.get(suffix) in (open_nifti, open_mrc) else path.suffix.lower()
    with path.open("rb") as file:
        head = file.read(212)
    opener = next((opener for marks, opener in _BY_CONTENT.items() if head.startswith(marks)), None)
    if suffix == ".raw" or (not opener and request.dtype is not None and suffix not in SLICE_SUFFIXES):
        opener = arrays.open_raw
    elif request.dtype is not None:
        raise InputError("`dtype` is for .raw files. Leave it out.")
    elif opener is arrays.open_hdf5 and head.startswith(b"\x89HDF") and is_netcdf4(path):
        opener = open_netcdf
    elif is_dicom(path):  # its first 128 bytes are free, and are often those of a TIFF file
        opener = open_dicom
    elif not opener and (head[208:] == b"MAP " or (suffix == ".img" and path.with_suffix(".hdr").is_file())):
        opener = open_nifti if suffix == ".img" else open_mrc
    elif not opener or (opener is arrays.open_hdf5 and request.dataset is None):
        _refuse_other_kinds(suffix, head)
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
    left_out = len(files) - len(paths)
    notes = [f"The slices are {ordered[0].name} to {ordered[-1].name}; {left_out} other files were left out."]
    sparse = is_regular and steps[0] > 1
    cautions = [f"The slices are numbered in steps of {steps[0]}. Check their spacing."] if sparse else []
    return (list(ordered), notes, cautions)
