"""A fit as the material of another sample."""

import math
import warnings
from typing import Any

from ...errors import AccuracyWarning
from ..samples.linear import LinearResponse
from ..samples.materials import warn_of_anisotropy
from ..samples.shapes import Sample
from .models import FittedPhase
from .result import Fit


def fit_responses(fit: Fit, axis: Any, sample: Sample) -> tuple[list[LinearResponse], list[str]]:
    """The best model's material, and then those at the edge of every model that the data allow."""
    host = FittedPhase.of(fit.cell, fit.inputs.get("vary"), axis)
    if fit.cell:
        warn_of_anisotropy(sample, fit.cell.classical, host.axes)
    if not fit.supported:
        warnings.warn(f"Do not rely on this prediction. {fit.verdict}", AccuracyWarning, stacklevel=3)
    values = {name: {key: item.value for key, item in model.parameters.items()} for name, model in fit.models.items()}
    sets = [values[fit.best], *(item for name in fit.supported for item in [values[name], *fit.models[name].band])]
    given = fit.inputs["samples"][0]["exchange"]
    best, *others = (host.material(({"exchange": given} if isinstance(given, float) else {}) | item) for item in sets)
    caveats = [f"This is the fit's model {fit.best}. {fit.verdict}"]
    if sample.exchange is None and math.isfinite(best.exchange):
        caveats.append(
            f"The exchange is the fit's, {best.exchange:.3g} m/s, which belongs to its chamber (`exchange`)."
        )
    if "order" in values[fit.best]:
        caveats.append("A fractional D has its own unit, so the curve without memory is that for D in m2/s.")
    return [LinearResponse(sample, law) for law in (best, *others)], caveats
