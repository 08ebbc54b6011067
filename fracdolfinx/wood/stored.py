"""Wood's own keys in result.json."""

from typing import Any

from ..errors import one_of, positive
from ..storage.json_file import array_entry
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
    return WoodResult(**values, **own, radial=one_of("radial", data["radial"], ("x", "y")), sweep_moisture=moisture)
