"""Lets the pickles of earlier versions load. A pickle names each class by its module, and these have moved since."""

import importlib
import sys
import types
from collections.abc import Callable

# For each module that is gone, the old names of its classes, and the module and name that each has now.
_GONE = {
    "kernels.response": {"Response": "mathematics.response.Response"},
    "kernels.schedule": {"Schedule": "mathematics.schedule.Schedule"},
    "kernels.symbols": {"Modes": "kernels.modes.Modes"},
    "mathematics.spectrum": {"Spectrum": "kernels.spectrum.Spectrum"},
    "mathematics.symbols": {"Modes": "kernels.modes.Modes"},
    "problems": {},
    "problems.conditions": {"Exchange": "transient.conditions.Exchange"},
    "problems.mixture": {"Constituent": "homogenisation.mixture.Constituent"},
    "problems.result": {
        "Advice": "homogenisation.result_data.SorptionProperties",
        "Result": "homogenisation.result.Result",
    },
    "problems.two_phase": {"TwoPhase": "homogenisation.two_phase.TwoPhase"},
    "solvers.adaptive": {"Adaptive": "stepping.adaptive.Adaptive"},
    "solvers.wsgl": {"WSGL": "stepping.wsgl.WSGL"},
    "sorption.curves": {"Curve": "sorption.tables.curves.Curve"},
    "sorption.fits": {name: f"sorption.fitting.result.{name}" for name in ("Fit", "Model", "Parameter")},
}
# The same for modules that remain. Each sets its `__getattr__` to its `old_names`.
_CHANGED = {
    "pictures.slabs": {"Slab": "pictures.slabs.PictureSlab"},
    "sorption.samples": {name: f"sorption.samples.shapes.{name}" for name in ("Cylinder", "Slab", "Sphere")},
}


def old_names(module: str) -> Callable[[str], type]:
    """The `__getattr__` of a module, which imports a class when it is asked for by its old name."""

    def moved_class(name: str) -> type:
        if not (path := (_GONE | _CHANGED)[module].get(name)):
            raise AttributeError(f"module '{__package__}.{module}' has no attribute '{name}'")
        new_module, _, new_name = path.rpartition(".")
        return getattr(importlib.import_module(f".{new_module}", __package__), new_name)

    return moved_class


def register_old_modules() -> None:
    """Put a stand-in for each module that is gone where Python looks for it first."""
    for name in _GONE:
        module = sys.modules[f"{__package__}.{name}"] = types.ModuleType(f"{__package__}.{name}")
        vars(module)["__getattr__"] = old_names(name)
