"""NetCDF files of every version, whose dimensions have names and may have coordinates."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...pictures.coordinates import along_axes, even_step
from ...pictures.slabs import Window
from ...pictures.source import Facts, Request, Source, chosen, metres_in
from .arrays import ARRAY, bare, is_picture

CLASSIC_MARKS = (b"CDF\1", b"CDF\2", b"CDF\5")
_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # of a value, by the number of its type
_AXIS = re.compile(r"(?:^|_)(?:n|dim)?([xyz])(?:dim)?(?:$|[_\d])|^(t)(?:ime)?$", re.I)


def is_netcdf4(path: Path) -> bool:
    """Whether an HDF5 file was written by NetCDF's library."""
    import h5py

    with h5py.File(path, "r") as file:
        return "_NCProperties" in file.attrs or any(
            "_Netcdf4Dimid" in getattr(file.get(name), "attrs", ()) for name in file
        )


@contextlib.contextmanager
def open_netcdf(path: Path, request: Request) -> Iterator[Source]:
    """One variable, with the values that are stored."""
    import netCDF4

    require_whole(path)
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        found = {name: item for name, item in _variables(file) if is_picture(item.shape) and not name.endswith("_bnds")}
        found = {name: item for name, item in found.items() if getattr(item.dtype, "kind", "") in ("i", "u", "f")}
        variable = list(found.values())[chosen(list(found), request.dataset, ARRAY)]

        def read(window: Window) -> np.ndarray:
            values = np.asarray(variable[window])
            is_unsigned = str(getattr(variable, "_Unsigned", "")).lower() == "true"
            return values.view(values.dtype.str.replace("i", "u")) if is_unsigned else values

        listed = [_listed(dimension) for dimension in variable.get_dims()]
        axes = "".join(map(_letter, variable.dimensions, listed))
        if axes.count("X") == axes.count("Y") == 1 and axes.count("Z") == 0 and axes.count("C") == 1:
            # The one dimension without a known name is the depth, unless it is a last one of colours.
            axes = axes.replace("C", "S" if axes[-1] == "C" and variable.shape[-1] in (3, 4) else "Z")
        if axes.count("X") == axes.count("Y") == 1 >= axes.count("Z"):
            yield Source(variable.shape, axes, read, True, _facts(file, dict(zip(axes, listed))))
            return
        source = bare(variable.shape, read, True)
        is_listed = any(item is not None for item in listed)
        facts = _facts(file, dict(zip(source.axes, listed))) if is_listed else None
        yield Source(source.shape, source.axes, read, True, facts) if facts else source


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from ((prefix + name, item) for name, item in group.variables.items())
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def _listed(dimension: Any) -> Any:
    """The variable that lists the coordinates of a dimension, or None."""
    variable = dimension.group().variables.get(dimension.name)
    is_numeric = variable is not None and getattr(variable.dtype, "kind", "") in ("i", "u", "f")
    return variable if is_numeric and variable.ndim == 1 else None


def _letter(name: str, listed: Any) -> str:
    found = _AXIS.search(str(getattr(listed, "axis", name)))
    return (found[1] or found[2]).upper() if found else "C"


def _facts(file: Any, listed: dict[str, Any]) -> Facts:
    """From the coordinates that are `listed` for each axis, or else from the attributes that tomographs write."""
    sizes = np.ravel(getattr(file, "voxel_size_xyz", []))
    steps, first = dict(zip("XYZ", map(float, sizes))), dict.fromkeys("XYZ", 0.0)
    units: dict[str, float | None] = dict.fromkeys(steps, metres_in(getattr(file, "voxel_unit", "")))
    for axis in (axis for axis in "XYZ" if listed.get(axis) is not None and len(listed[axis]) > 1):
        values = listed[axis][:] * float(getattr(listed[axis], "scale_factor", 1))
        steps[axis], first[axis] = even_step(values, f"coordinates along {axis.lower()}"), float(values[0])
        units[axis] = metres_in(getattr(listed[axis], "units", ""))
    metres = next(iter(units.values()), None)
    if len(set(units.values())) > 1 and None in units.values():
        raise InputError("Only some of its coordinates have a unit of length. Give them all one.")
    factors = {axis: (unit or 1) / (metres or 1) for axis, unit in units.items()}
    steps = {axis: step * factors[axis] for axis, step in steps.items()}
    centre = [first[axis] * factors.get(axis, 1) for axis in "XYZ"]
    coordinates = along_axes(centre, [steps.get(axis, abs(steps.get("X", 1.0))) for axis in "XYZ"])
    return Facts(coordinates=coordinates, spacing={axis: abs(step) for axis, step in steps.items()}, metres=metres)


def require_whole(path: Path) -> None:
    """Refuse a file of the classic formats that is shorter than its header says. The library would fill in zeros."""
    with path.open("rb") as file:
        if (mark := file.read(4)) in CLASSIC_MARKS and _declared_size(file, mark[3]) > path.stat().st_size:
            raise InputError("It is cut off: some of its values are missing. Copy or export it again.")


def _declared_size(file: IO[bytes], version: int) -> int:
    """Where the last value ends, by the header that follows the mark."""

    def number(width: int = 8 if version == 5 else 4) -> int:
        if len(data := file.read(width)) < width:
            raise InputError("It is cut off within its header. Copy or export it again.")
        return int.from_bytes(data)

    def skip(count: int) -> None:
        file.seek(count + -count % 4, 1)

    def items() -> Iterator[None]:
        """Go through a list, and pass over the name of each item."""
        number(4)
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in items():
            skip(_BYTES[number(4)] * number())

    records, lengths = number(), [number() for _ in items()]
    skip_attributes()
    fixed, growing = [0], []
    for _ in items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size, _, begin = _BYTES[number(4)] * math.prod(filter(None, shape)), number(), number(4 if version == 1 else 8)
        if 0 in shape:
            growing.append((begin, size))
        else:
            fixed.append(begin + size)
    record = sum(size + -size % 4 * (len(growing) > 1) for _, size in growing)
    is_counted = 0 < records < 2**32 - 1
    return max(fixed + [begin + (records - 1) * record + size for begin, size in growing if is_counted])
