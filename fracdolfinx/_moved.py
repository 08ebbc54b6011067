"""Lets pickles of version 0.2 load. A pickle names each class by its module, and these modules have moved since."""

import importlib
import sys
import types

# For each old module, the old names of its classes, and the module and name that each has now.
_MOVED = {
    "kernels.response": {"Response": "mathematics.response.Response"},
    "kernels.schedule": {"Schedule": "mathematics.schedule.Schedule"},
    "kernels.spectrum": {"Spectrum": "mathematics.spectrum.Spectrum"},
    "kernels.symbols": {"Modes": "mathematics.symbols.Modes"},
    "problems.conditions": {"Exchange": "transient.conditions.Exchange"},
    "problems.mixture": {"Constituent": "homogenisation.mixture.Constituent"},
    "problems.result": {
        "Advice": "homogenisation.result_data.SorptionProperties",
        "Result": "homogenisation.result.Result",
    },
    "problems.two_phase": {"TwoPhase": "homogenisation.two_phase.TwoPhase"},
    "sorption.curves": {"Curve": "sorption.tables.curves.Curve"},
    "sorption.fits": {name: f"sorption.fitting.result.{name}" for name in ("Fit", "Model", "Parameter")},
    "sorption.prediction": {"Uptake": "sorption.samples.uptake.Uptake"},
    "sorption.samples": {name: f"sorption.samples.shapes.{name}" for name in ("Cylinder", "Slab", "Sphere")},
}


def register_old_names() -> None:
    """Make each class available under its old name too."""
    for package in ("kernels", "problems"):
        _module(package)
    for old_module, classes in _MOVED.items():
        for old_name, path in classes.items():
            module, _, name = path.rpartition(".")
            setattr(_module(old_module), old_name, getattr(importlib.import_module(f".{module}", __package__), name))


def _module(name: str) -> types.ModuleType:
    """The loaded module of this name, or else an empty one in its place."""
    name = f"{__package__}.{name}"
    return sys.modules.setdefault(name, types.ModuleType(name))
