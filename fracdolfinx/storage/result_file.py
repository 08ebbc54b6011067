"""result.json: its entries, and the values of a result from its entries. docs/formats.md describes it."""

import dataclasses
from typing import Any

import numpy as np

from ..errors import InputError, finite, integer, one_of, positive, valid_model, valid_order
from ..homogenisation.mixture import Constituent
from ..homogenisation.representative import Representative
from ..homogenisation.result import Result
from ..homogenisation.result_data import SorptionProperties, TabulatedLaws
from ..homogenisation.structure import ReducedCell, SlowSurface, Structure
from ..homogenisation.two_phase import REGIMES, TwoPhase
from ..kernels.cole_cole import Relaxation
from ..kernels.multirate import Multirate
from ..kernels.spectrum import Spectrum
from ..mathematics.response import Response
from .json_file import array_entry, versions

FORMAT = 1
_TENSORS = ("classical", "limit", "harmonic", "arithmetic")
_NOT_AS_THEY_ARE = (
    "constituents",
    "versions",
    "spectrum",
    "two_phase",
    "advice",
    "definition",
    "representative",
    "structure",
)


def result_entries(result: Result) -> dict[str, Any]:
    """The entries of result.json: the kernel and the response as far as computed, and any fields of a subclass."""
    names = [item.name for item in dataclasses.fields(result) if item.init and item.name not in _NOT_AS_THEY_ARE]
    tortuosity, areas = result.tortuosity, result.interface_areas
    data = {"format": FORMAT} | {name: getattr(result, name) for name in names}
    return data | {
        "tortuosity": None if tortuosity is None else [value if value < np.inf else None for value in tortuosity],
        "interface_areas": None if areas is None else [[*pair, area] for pair, area in areas.items()],
        "principal_values": result.principal_values,
        "principal_axes": result.principal_axes,
        "tags": list(result.fractions),
        "fractions": {str(tag): fraction for tag, fraction in result.fractions.items()},
        "constituents": [_set_fields(item) for item in result.constituents],
        "kernel": result.spectrum and _spectrum_entry(result.spectrum),
        "response": result.two_phase and dataclasses.asdict(result.two_phase),
        "structure": result.structure and dataclasses.asdict(result.structure),
        "advice": result.advice and _set_fields(result.advice),
        "representative": result.representative and dataclasses.asdict(result.representative),
        "versions": result.versions or versions(),
    }


def _set_fields(item: Any) -> dict[str, Any]:
    return {name: value for name, value in dataclasses.asdict(item).items() if value is not None}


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
        "solver": data.get("solver") and str(data["solver"]),
        "error": {name: array_entry(data["error"], name, *tensor) for name in data["error"] or ()} or None,
        "model": valid_model(data["model"]),
        "notes": [str(note) for note in data["notes"]],
        "inputs": dict(data["inputs"]),
        "versions": dict(data["versions"]),
        "constituents": [_constituent(item) for item in data["constituents"]],
        "spectrum": _spectrum(data["kernel"], tensor) if data["kernel"] else None,
        "bounds": array_entry(data, "bounds", 2, *tensor) if data.get("bounds") else None,
        "estimate": array_entry(data, "estimate", *tensor) if data.get("estimate") else None,
        "connected": array_entry(data, "connected", len(size)) if data.get("connected") else None,
        "interface_areas": _areas(data.get("interface_areas")),
        "representative": _representative(data["representative"], len(size)) if data.get("representative") else None,
        "reference_time": positive("reference_time", data.get("reference_time", 1.0)),
        "two_phase": two_phase_of(data["response"], tensor) if data.get("response") else None,
        "structure": _structure(data["structure"], data["constituents"], len(size)) if data.get("structure") else None,
        "follows_estimate": bool(data.get("follows_estimate")),
        "advice": sorption_properties_of(data["advice"]) if data.get("advice") else None,
    }


def _areas(rows: list | None) -> dict[tuple[Any, Any], float] | None:
    return None if rows is None else {(first, second): finite("interface_areas", area) for first, second, area in rows}


def _representative(entry: dict, dim: int) -> Representative:
    vectors = {name: array_entry(entry, name, dim) for name in ("standard_error", "trend", "size_needed")}
    values = [array_entry({"values": part}, "values", len(part), dim) for part in entry["values"]]
    sizes, doubts = array_entry(entry, "sizes", len(values), dim), [str(doubt) for doubt in entry["doubts"]]
    return Representative(**vectors, sizes=sizes, values=values, doubts=doubts)


def _constituent(item: dict) -> Constituent:
    sizes = {key: positive(key, item[key]) for key in ("fraction", "diffusivity", "capacity")}
    relaxation = Relaxation(**item["relaxation"]) if "relaxation" in item else None
    return Constituent(order=valid_order(item["order"]), relaxation=relaxation, **sizes)


def _spectrum(kernel: dict, tensor: tuple[int, ...]) -> Spectrum:
    frequencies = array_entry(kernel, "frequencies", -1)
    if len(frequencies) < 2 or frequencies[0] < 1e-40 or frequencies[-1] > 1e40 or np.diff(frequencies).min() <= 0:
        raise InputError("The kernel's frequencies must be positive and ascending.")
    real, imag = (array_entry(kernel, part, len(frequencies), *tensor) for part in ("real", "imag"))
    return Spectrum(frequencies, real + 1j * imag)


def _structure(entry: dict, constituents: list, dim: int) -> Structure:
    given, numbers = entry["reduced"], range(len(constituents))
    size, stores = len(given["loads"][0]), [one_of("stores", k, numbers) for k in given["stores"]]
    counts = {"masses": len(stores), "fluxes": len(given["orders"]), "dissipations": dim}
    arrays = {name: array_entry(given, name, count, size, size) for name, count in counts.items()}
    arrays["loads"] = array_entry(given, "loads", dim, size)
    profiles = [array_entry({"profiles": item}, "profiles", -1) for item in given["profiles"]]
    longest = given["longest"] and positive("longest", given["longest"])
    orders = list(map(valid_order, given["orders"]))
    reduced = ReducedCell(stores=stores, profiles=profiles, longest=longest, orders=orders, **arrays)
    surfaces = [
        SlowSurface(
            one_of("constituent", item["constituent"], numbers), *(positive(k, item[k]) for k in ("capacity", "size"))
        )
        for item in entry["surfaces"]
    ]
    return Structure(reduced, _multirate(entry["lagging"]), surfaces)


def _multirate(entry: dict | None) -> Multirate | None:
    if entry is None:
        return None
    rates = array_entry(entry, "rates", -1)
    shares, instant = array_entry(entry, "shares", len(rates)), finite("instant", entry["instant"])
    if np.any(rates <= 0) or np.any(shares < 0) or instant < 0:
        raise InputError("The storage kernel must have positive rates and shares. Write the result again.")
    return Multirate(instant, rates, shares, bool(entry["is_bounded"]), tuple(map(_multirate, entry["by_axis"])))


def two_phase_of(entry: dict, tensor: tuple[int, ...]) -> TwoPhase:
    """A stored response, for tensors of some shape."""
    poles = array_entry(entry["response"], "poles", -1)
    if len(entry["tags"]) != 2 or np.any((poles <= 0) | (poles >= 1)):
        raise InputError("The response must have two tags, and poles between 0 and 1. Write the result again.")
    alone = array_entry(entry["response"], "alone", 2, *tensor)
    response = Response(alone, poles, array_entry(entry["response"], "vectors", len(poles), tensor[0]))
    regimes = [one_of("regimes", name, REGIMES) for name in entry["regimes"]]
    return TwoPhase(list(entry["tags"]), response, array_entry(entry, "gradients", 2, 2, *tensor), regimes)


def sorption_properties_of(entry: dict) -> SorptionProperties:
    """The sorption properties that are stored in the entry "advice"."""
    return SorptionProperties(
        vary=entry.get("vary"),
        caveats=[str(caveat) for caveat in entry["caveats"]],
        isotherm=array_entry(entry, "isotherm", 2, len(entry["isotherm"][0])) if "isotherm" in entry else None,
        linear_range=array_entry(entry, "linear_range", 2).tolist() if "linear_range" in entry else None,
        pressure_slope=positive("pressure_slope", entry["pressure_slope"]) if "pressure_slope" in entry else None,
        laws=_laws(entry["laws"]) if "laws" in entry else None,
        cooling=positive("cooling", entry["cooling"]) if "cooling" in entry else None,
    )


def _laws(entry: dict) -> TabulatedLaws:
    temperatures = array_entry(entry, "temperatures", -1)
    shape = len(temperatures), len(entry["humidities"][0])
    tables = {name: array_entry(entry, name, len(temperatures)) for name in ("saturations", "pressures")}
    tables["coefficients"] = array_entry(entry, "coefficients", 2, *shape)
    if min(table.min() for table in tables.values()) <= 0 or np.any(np.diff(temperatures) <= 0):
        raise InputError("The tabulated laws must be positive, at ascending temperatures. Write the result again.")
    return TabulatedLaws(
        temperatures=temperatures,
        temperature=positive("temperature", entry["temperature"]),
        valid_temperatures=array_entry(entry, "valid_temperatures", 2).tolist(),
        humidities=array_entry(entry, "humidities", *shape),
        **tables,
    )
