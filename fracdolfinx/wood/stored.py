"""Wood's own keys in result.json."""

import math
from typing import Any

from ..errors import finite, one_of, positive
from ..phases import Phase
from ..storage.json_file import array_entry
from .handbook import handbook_values
from .laws import kelvin
from .phases import DEFAULT_LAWS, LUMEN, WALL
from .result import WoodResult


def is_wood(data: dict) -> bool:
    """Whether the entries of a result.json are those of wood."""
    return "wall" in data


def wood_result(values: dict[str, Any], data: dict) -> WoodResult:
    """The result with the `values` that every result has, and wood's own from the file's `data`."""
    tensor = values["classical"].shape
    moisture = array_entry(data, "sweep_moisture", -1)
    own: dict[str, Any] = {name: positive(name, data[name]) for name in ("wall", "lumen", "bound_water_diffusivity")}
    for name in ("sweep_classical", "sweep_limit", "sweep_harmonic", "sweep_arithmetic"):
        own[name] = array_entry(data, name, len(moisture), *tensor)
    own["effective_diffusivity"] = array_entry(data, "effective_diffusivity", *tensor)
    if "permeability" in data:
        humidity = data["relative_humidity"]
        own["relative_humidity"] = None if humidity is None else finite("relative_humidity", humidity)
        own["dry_density"] = finite("dry_density", data["dry_density"])
        own["permeability"] = array_entry(data, "permeability", *tensor)
        own["vapour_resistance"] = array_entry(data, "vapour_resistance", tensor[0])
    else:
        own |= _handbook_values(values)
    return WoodResult(**values | own, radial=one_of("radial", data["radial"], ("x", "y")), sweep_moisture=moisture)


def _handbook_values(values: dict[str, Any]) -> dict[str, Any]:
    """What version 0.1 did not store. Its isotherm is known only if the lumen's capacity is that of our own laws."""
    inputs = values["inputs"]
    given = {tag: inputs["phases"][str(tag)] for tag in (WALL, LUMEN)}
    phases = {tag: Phase(item["D"], item["order"], item["capacity"]) for tag, item in given.items()}
    X, T = positive("moisture", inputs["moisture"]), kelvin(inputs["temperature"])
    is_ours = math.isclose(phases[LUMEN].capacity, DEFAULT_LAWS.lumen_capacity(X, T), rel_tol=1e-6)
    known_laws = DEFAULT_LAWS if is_ours else None
    return handbook_values(values["classical"], values["fractions"], phases, X, T, 1.0, known_laws)
