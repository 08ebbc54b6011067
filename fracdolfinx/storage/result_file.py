"""result.json: its text, and the values of a result from its entries. docs/formats.md describes it."""

import dataclasses
from typing import Any

import numpy as np

from ..errors import InputError, finite, integer, one_of, positive, valid_model, valid_order
from ..kernels.spectrum import Spectrum
from ..problems.result import Constituent, Result
from .json_file import array_entry, json_text, versions

FORMAT = 1
_TENSORS = ("classical", "limit", "harmonic", "arithmetic")
_NOT_AS_THEY_ARE = ("constituents", "versions", "spectrum", "recipe")


def result_json(result: Result) -> str:
    """The text of result.json. It holds the kernel if that has been sampled, and any fields of a subclass."""
    names = [item.name for item in dataclasses.fields(result) if item.init and item.name not in _NOT_AS_THEY_ARE]
    data = {"format": FORMAT} | {name: getattr(result, name) for name in names}
    return json_text(
        data
        | {
            "tags": list(result.fractions),
            "fractions": {str(tag): fraction for tag, fraction in result.fractions.items()},
            "constituents": [dataclasses.asdict(item) for item in result.constituents],
            "kernel": result.spectrum and _spectrum_entry(result.spectrum),
            "versions": result.versions or versions(),
        }
    )


def _spectrum_entry(spectrum: Spectrum) -> dict[str, np.ndarray]:
    return {"frequencies": spectrum.frequencies, "real": spectrum.samples.real, "imag": spectrum.samples.imag}


def result_values(data: dict) -> dict[str, Any]:
    """The arguments of `Result`, checked."""
    size, times = array_entry(data, "size", -1), array_entry(data, "times", -1)
    tensor = (one_of("The length of size", len(size), (2, 3)),) * 2
    if not data["constituents"]:
        raise InputError("The entry 'constituents' is empty. Write the result again.")
    values: dict[str, Any] = {name: array_entry(data, name, *tensor) for name in _TENSORS}
    values |= {name: array_entry(data, name, len(times), *tensor) for name in ("equivalent", "apparent")}
    return values | {
        "size": np.array([positive("size", length) for length in size]),
        "times": times,
        "fractions": {tag: finite("fractions", data["fractions"][str(tag)]) for tag in data["tags"]},
        "unknowns": integer("unknowns", data["unknowns"], 0),
        "error": {name: array_entry(data["error"], name, *tensor) for name in data["error"] or ()} or None,
        "model": valid_model(data["model"]),
        "notes": [str(note) for note in data["notes"]],
        "inputs": dict(data["inputs"]),
        "versions": dict(data["versions"]),
        "constituents": [_constituent(item) for item in data["constituents"]],
        "spectrum": _spectrum(data["kernel"], tensor) if data["kernel"] else None,
    }


def _constituent(item: dict) -> Constituent:
    sizes = {key: positive(key, item[key]) for key in ("fraction", "diffusivity", "capacity")}
    return Constituent(order=valid_order(item["order"]), **sizes)


def _spectrum(kernel: dict, tensor: tuple[int, ...]) -> Spectrum:
    frequencies = array_entry(kernel, "frequencies", -1)
    if len(frequencies) < 2 or frequencies[0] < 1e-40 or frequencies[-1] > 1e40 or np.diff(frequencies).min() <= 0:
        raise InputError("The kernel's frequencies must be positive and ascending.")
    real, imag = (array_entry(kernel, part, len(frequencies), *tensor) for part in ("real", "imag"))
    return Spectrum(frequencies, real + 1j * imag)
