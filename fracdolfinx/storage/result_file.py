"""result.json: writing it, and reading it back. docs/formats.md describes it."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from .._version import __version__
from ..backend.parallel import on_root
from ..errors import InputError, finite, integer, one_of, positive, reading, valid_model, valid_order
from ..problems.result import Constituent, Result
from ..wood.run import WoodResult

FORMAT = 1
_TENSORS = ("classical", "limit", "harmonic", "arithmetic")


def result_json(result: Result) -> str:
    """The text of result.json. It holds the kernel if that has been sampled."""
    data = {"format": FORMAT}
    data |= {item.name: getattr(result, item.name) for item in dataclasses.fields(result) if item.name[0] != "_"}
    frequencies, samples = result._spectrum or (None, np.empty(0))
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    more = {
        "tags": list(result.fractions),
        "fractions": {str(tag): fraction for tag, fraction in result.fractions.items()},
        "constituents": [dataclasses.asdict(item) for item in result._constituents],
        "kernel": result._spectrum and {"frequencies": frequencies, "real": samples.real, "imag": samples.imag},
        "versions": result._versions
        or {"fracdolfinx": __version__, "dolfinx": dolfinx.__version__, "petsc": petsc, "numpy": np.__version__},
    }
    entries = (f"  {_compact(name)}: {_compact(value)}" for name, value in (data | more).items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _compact(value: Any) -> str:
    return json.dumps(value, allow_nan=False, default=lambda item: item.tolist())


def load_result(path: str | os.PathLike, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Result:
    """Read a result.json, or the folder that holds it. The result has everything but its fields. Collective."""

    def read() -> Result:
        file = Path(path, "result.json") if Path(path).is_dir() else Path(path)
        with reading(file):
            text = file.read_bytes()
            # Given bytes, json itself finds the encoding that an editor or a shell has used.
            data = json.loads(text)
            if not isinstance(data, dict) or "format" not in data:
                raise InputError("It has no 'format' entry, so it is no result of fracdolfinx.")
            if data["format"] != FORMAT:
                raise InputError(
                    f"It has format {data['format']!r}, and this version reads {FORMAT}. Upgrade fracdolfinx."
                )
            try:
                return _result(data)
            except KeyError as error:
                raise InputError(f"The entry {error} is missing. Write the result again.") from None

    return on_root(comm, read)


def _array(data: dict, name: str, *shape: int) -> np.ndarray:
    values = np.array(data[name], dtype=float)
    wanted = tuple(len(values) if length < 0 else length for length in shape)
    if (values.shape != wanted and (values.size or np.prod(wanted))) or not np.isfinite(values).all():
        raise InputError(f"The entry '{name}' must hold finite numbers in the shape {wanted}.")
    return values.reshape(wanted)


def _result(data: dict) -> Result:
    size, times = _array(data, "size", -1), _array(data, "times", -1)
    tensor = (one_of("The length of size", len(size), (2, 3)),) * 2
    values: dict[str, Any] = {name: _array(data, name, *tensor) for name in _TENSORS}
    values |= {name: _array(data, name, len(times), *tensor) for name in ("equivalent", "apparent")}
    values |= {
        "size": np.array([positive("size", length) for length in size]),
        "times": times,
        "fractions": {tag: finite("fractions", data["fractions"][str(tag)]) for tag in data["tags"]},
        "unknowns": integer("unknowns", data["unknowns"], 0),
        "error": {name: _array(data["error"], name, *tensor) for name in data["error"] or ()} or None,
        "model": valid_model(data["model"]),
        "notes": [str(note) for note in data["notes"]],
        "inputs": dict(data["inputs"]),
        "_versions": dict(data["versions"]),
        "_constituents": [
            Constituent(
                order=valid_order(item["order"]),
                **{key: positive(key, item[key]) for key in ("fraction", "diffusivity", "capacity")},
            )
            for item in data["constituents"]
        ],
    }
    if not values["_constituents"]:
        raise InputError("The entry 'constituents' is empty. Write the result again.")
    if kernel := data["kernel"]:
        frequencies = _array(kernel, "frequencies", -1)
        if len(frequencies) < 2 or frequencies[0] < 1e-40 or frequencies[-1] > 1e40 or np.diff(frequencies).min() <= 0:
            raise InputError("The kernel's frequencies must be positive and ascending.")
        real, imag = (_array(kernel, part, len(frequencies), *tensor) for part in ("real", "imag"))
        values["_spectrum"] = frequencies, real + 1j * imag
    if "wall" not in data:
        return Result(**values)
    values |= {name: positive(name, data[name]) for name in ("wall", "lumen", "bound_water_diffusivity")}
    moisture = _array(data, "sweep_moisture", -1)
    values |= {f"sweep_{name}": _array(data, f"sweep_{name}", len(moisture), *tensor) for name in _TENSORS}
    return WoodResult(
        **values,
        effective_diffusivity=_array(data, "effective_diffusivity", *tensor),
        radial=one_of("radial", data["radial"], ("x", "y")),
        sweep_moisture=moisture,
    )
