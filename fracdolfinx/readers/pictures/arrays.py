"""Files that hold plain arrays: .raw, NumPy, HDF5 and MATLAB. Nothing is unpickled."""

import contextlib
import json
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import InputError, integer
from ...pictures.coordinates import along_axes
from ...pictures.quality_checks import misread_shape
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, chosen

ARRAY = "array of 2 or more dimensions"
_MATLAB_NOTE = "A MATLAB volume A(i, j, k) is taken with i as z, j as rows and k as columns. Permute it if k is z."


def bare(shape: tuple[int, ...], read: Callable[[Window], np.ndarray], is_partial: bool, **facts: Any) -> Source:
    """An array with unnamed axes: they are ([z,] y, x[, colour]), once those of length 1 at the ends are gone."""
    first, last = 0, len(shape)
    while last - first > 2 and 1 in (shape[first], shape[last - 1]):
        first, last = (first + 1, last) if shape[first] == 1 else (first, last - 1)
    core = shape[first:last]
    is_colour = len(core) > 2 and core[-1] in (3, 4) and min(core[-3:-1]) > 4
    is_channel = len(core) > 3 and not is_colour and core[-1] < core[0]
    space = len(core) - (is_colour or is_channel)
    letters = "C" * (space - 3) + "ZYX"[-min(space, 3) :][: max(space, 0)] + "S" * is_colour + "C" * is_channel
    notes = [f"Axes of length 1 were dropped from the shape {shape}; `shape` keeps them."] * (core != shape)
    notes += facts.pop("notes", [])
    axes = "C" * first + letters + "C" * (len(shape) - last)
    return Source(shape, axes, read, is_partial, Facts(notes=notes, **facts))


def is_picture(shape: tuple[int, ...] | None) -> bool:
    """Whether an array of this shape is longer than 1 along two axes or more."""
    return sum(length > 1 for length in shape or ()) > 1


@contextlib.contextmanager
def open_raw(path: Path, request: Request) -> Iterator[Source]:
    """Values without a header."""
    if request.shape is None or len(request.shape) not in (2, 3):
        raise InputError(
            "A .raw file does not hold its own size. Pass `shape=(Z, Y, X)`, or only Y and X for a picture."
        )
    shape = tuple(integer("`shape`", length, 1) for length in request.shape)
    size, count = path.stat().st_size, math.prod(shape)
    dtype = np.dtype("<u2" if size == 2 * count else "u1") if request.dtype is None else _dtype(request.dtype)
    if size != count * dtype.itemsize:
        guesses = f"{count:,} (8-bit) or {2 * count:,} (16-bit)"
        needs = guesses if request.dtype is None else f"{count * dtype.itemsize:,}"
        raise InputError(
            f"It has {size:,} bytes, but `shape` needs {needs}. Either the shape or `dtype` (such as float32) is "
            "wrong, or the file is cut off."
        )
    is_guess = request.dtype is None and dtype.itemsize > 1
    notes = ["The values were read as unsigned and little-endian; `dtype` says otherwise."] * is_guess
    values = np.memmap(path, dtype, "r", shape=shape)
    facts = Facts(notes=notes, cautions=misread_shape(values.reshape(-1), shape))
    yield Source(shape, "ZYX"[-len(shape) :], values.__getitem__, True, facts)


def _dtype(given: Any) -> np.dtype:
    with contextlib.suppress(TypeError, ValueError, SyntaxError):
        if (dtype := np.dtype(given)).kind in "biuf":
            return dtype
    raise InputError(f"`dtype={given!r}` is no type of number. Spell it as NumPy does: uint8, int16, float32, '>i2'.")


def _npy_shape(file: IO[bytes]) -> tuple[int, ...]:
    is_old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(file)
    return shape if dtype.kind in "biuf" else ()


@contextlib.contextmanager
def open_npy(path: Path, request: Request) -> Iterator[Source]:
    """Open a file that holds one NumPy array."""
    with path.open("rb") as file:
        if len(shape := _npy_shape(file)) < 2:
            raise InputError(f"It holds no {ARRAY} of numbers. Pickled objects are never loaded.")
    yield bare(shape, lambda window: np.load(path, mmap_mode="r", allow_pickle=False)[window], True)


@contextlib.contextmanager
def open_npz(path: Path, request: Request) -> Iterator[Source]:
    """One array of a NumPy archive."""
    with zipfile.ZipFile(path) as archive:
        shapes = {name: _npy_shape(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
        names = [name for name, shape in shapes.items() if is_picture(shape)]
        name = names[chosen([name.removesuffix(".npy") for name in names], request.dataset, ARRAY)]
        yield bare(shapes[name], lambda window: np.lib.format.read_array(archive.open(name), False)[window], False)


def _fields(struct: dict, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The pictures in a MATLAB struct, at any depth."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and is_picture(value.shape):
            yield prefix + name, value


@contextlib.contextmanager
def open_mat(path: Path, request: Request) -> Iterator[Source]:
    """One variable of a MATLAB file before version 7.3."""
    import scipy.io

    numeric = re.compile(r"u?int\d+|double|single|logical")
    variables = scipy.io.whosmat(path)
    shapes = {name: shape for name, shape, kind in variables if numeric.fullmatch(kind) and is_picture(shape)}
    structs = [name for name, _, kind in scipy.io.whosmat(path) if kind == "struct"]
    # A plain array is taken before any that lies in a struct, unless one of those is named.
    is_wanted = structs and (not shapes or request.dataset not in (None, *shapes))
    fields = dict(_fields(scipy.io.loadmat(path, variable_names=structs, simplify_cells=True))) if is_wanted else {}
    shapes |= {name: values.shape for name, values in fields.items()}
    dataset = request.dataset and str(request.dataset).replace(".", "/")
    name = list(shapes)[chosen(list(shapes), dataset, ARRAY)]

    def read(window: Window) -> np.ndarray:
        return (fields or scipy.io.loadmat(path, variable_names=[name]))[name][window]

    yield bare(shapes[name], read, False, notes=[_MATLAB_NOTE] * (len(shapes[name]) > 2))


@contextlib.contextmanager
def open_hdf5(path: Path, request: Request) -> Iterator[Source]:
    """One data set of an HDF5 file, or of a MATLAB file of version 7.3."""
    import h5py

    with h5py.File(path, "r") as file:
        found: dict[str, Any] = {}
        file.visititems(found.__setitem__)
        names = [n for n, item in found.items() if isinstance(item, h5py.Dataset) and is_picture(item.shape)]
        names = [name for name in names if found[name].dtype.kind in "biuf" and not name.startswith("#")]
        data = found[names[chosen(names, request.dataset, ARRAY)]]
        settings = data.id.get_create_plist()
        for number in (settings.get_filter(k)[0] for k in range(settings.get_nfilters())):
            if not h5py.h5z.filter_avail(number):
                raise InputError(f"There is no decoder for its HDF5 filter {number}. Save it with gzip, or without.")
        if "MATLAB_class" in data.attrs:
            notes = [_MATLAB_NOTE] * (data.ndim > 2)
            yield bare(data.shape[::-1], lambda window: data[window[::-1]].T, True, notes=notes)
            return
        # Fiji and ilastik state the size of a voxel and the names of the axes so.
        sizes = np.ravel(data.attrs.get("element_size_um", []))[::-1]
        facts: dict[str, Any] = {"spacing": dict(zip("XYZ", map(float, sizes))), "metres": 1e-6}
        tags = json.loads(data.attrs["axistags"])["axes"] if "axistags" in data.attrs else []
        axes = "".join([tag["key"] for tag in tags] or [axis.label for axis in data.dims]).upper() or _axis_order(data)
        if (stated := _dream3d_geometry(data, "SPACING")) is not None:
            corner = _dream3d_geometry(data, "ORIGIN")
            coordinates = along_axes(stated / 2 + (0 if corner is None else corner), stated)
            facts = {"spacing": coordinates.spacing, "coordinates": coordinates}
            axes = axes or "ZYXC" * (data.ndim == 4)
        if len(set(axes)) == len(axes) == data.ndim and {"X", "Y"} <= set(axes) <= set("XYZCT"):
            yield Source(data.shape, axes, data.__getitem__, True, Facts(**facts))
        else:
            yield bare(data.shape, data.__getitem__, True, **facts)


def _axis_order(data: Any) -> str:
    """The letters of a data set's axes, if an attribute of it or of its group gives them, or else ""."""
    for key, value in [*data.attrs.items(), *data.parent.attrs.items()]:
        items = np.ravel(value)[:9]
        words = [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]
        letters = re.sub(r"\W", "", "".join(words)).upper()
        if re.search("order|axes|axis|dim", key, re.I) and len(letters) == data.ndim and set(letters) <= set("XYZCT"):
            return letters
    return ""


def _dream3d_geometry(data: Any, name: str) -> np.ndarray | None:
    """DREAM.3D states it in the geometry above the cell data: as a data set up to version 6, then as an attribute."""
    geometry = data.parent.parent
    if f"_SIMPL_GEOMETRY/{name}" in geometry:
        return geometry[f"_SIMPL_GEOMETRY/{name}"][()]
    return next((np.ravel(value) for key, value in geometry.attrs.items() if key.upper() == f"_{name}"), None)
