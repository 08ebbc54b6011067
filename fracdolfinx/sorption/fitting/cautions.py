"""The warnings on a fit whose numbers are not plausible, or whose cell does not suit it."""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import warn
from ..samples.materials import warn_of_anisotropy, warn_of_missing_axis
from ..samples.scales import warn_of_few_cells, warn_of_heat
from ..samples.shapes import Sample
from ..tables.curves import Curve
from .models import FittedPhase
from .result import Fit, Model, of_curve

_MOST_CHANGE = 100.0  # of D
_MOST_UNSEEN = 2.0  # the amplitude over the change that a flat curve has made
_END, _FLAT = 4, 0.03  # parts of the time; the change of the mass in the last of them, over its range
_UNSTEADY = (
    "The logged humidity is no clean step, but the fit takes it as one, so its numbers may be wrong. Read the curves "
    "with `follow_humidity=True`."
)


def warn_of_fit(fit: Fit, earlier: Sequence[Fit]) -> None:
    """Give the warnings on a fit. `earlier` are those of the steps before it."""
    messages = [_UNSTEADY] * any(curve.source.get("unsteady") for curve in fit.curves)
    if fit.supported:
        messages += [*_steep_law(fit), *_unlike_steps(fit, earlier), *_unseen_amplitude(fit)]
    for message in messages:
        warn(message)


def _steep_law(fit: Fit) -> list[str]:
    growth = fit.models[fit.best].parameters.get("growth")
    if not growth or abs(growth.value) < math.log(_MOST_CHANGE):
        return []
    return [
        f"The fitted D changes {math.exp(abs(growth.value)):.0f}-fold within one step, which few materials do. Another "
        "cause, such as a front, a phase change or a bed of powder, is more likely. Measure smaller steps."
    ]


def _unlike_steps(fit: Fit, earlier: Sequence[Fit]) -> list[str]:
    own = fit.models[fit.best].parameters
    direction = fit.inputs["drying"][:1]
    for other in (item for item in earlier[::-1] if item.supported and item.inputs["drying"] == direction):
        theirs = other.models[other.best].parameters
        ratio = own["D"].value / theirs["D"].value
        if "order" not in {*own, *theirs} and max(ratio, 1 / ratio) > _MOST_CHANGE:
            return [
                f"The step at {fit.start:g} s has {ratio:.2g} times the D of the like step at {other.start:g} s. At "
                "least one of them is not limited by diffusion, or does not fix D. Do not quote either."
            ]
    return []


def _unseen_amplitude(fit: Fit) -> list[str]:
    for k, (curve, tail) in enumerate(zip(fit.curves, fit.tails)):
        masses, times = curve.masses - tail, curve.times
        amplitude = fit.models[fit.best].parameters[of_curve("amplitude", k, len(fit.curves))]
        is_late = times >= min(times[-1] - (times[-1] - curve.start) / _END, times[-2])
        rise = np.polyfit((times[is_late] - curve.start) / (times[-1] - curve.start), masses[is_late], 1)[0] / _END
        ratio = abs(amplitude.value) / np.ptp(masses)
        if not curve.ambient and abs(rise) < _FLAT * np.ptp(masses) and ratio >= _MOST_UNSEEN:
            return [
                f"The fitted amplitude is {ratio:.2g} times the change at which the curve has levelled off, so it and "
                "D rest on the model alone. Give the final change with `amplitude`, or measure for longer."
            ]
    return []


def cell_notes(host: FittedPhase, curves: list[Curve], samples: list[Sample], best: Model) -> list[str]:
    """The note on a phase of a cell that has been fitted. It also warns where the cell does not suit the samples."""
    if not (cell := host.cell):
        return []
    for curve, sample in zip(curves, samples):
        warn_of_heat(cell, sample, None if curve.ambient else curve.half_time())
        warn_of_anisotropy(sample, cell.classical, host.axes)
        warn_of_missing_axis(sample, cell, host.axes)
        warn_of_few_cells(sample, cell.size[list(host.axes)].max())
    diffusivities = [item.diffusivity for item in cell.constituents]
    diffusivities[host.position] = best.parameters["D"].value
    if cell.two_phase and not cell.two_phase.serves(diffusivities):
        warn(
            "At the fitted contrast the corner rule would change the picture, but the fit kept it as it was solved. "
            "Run the cell again with about the fitted D, or with `corners='join'`."
        )
    capacity = cell.constituents[host.position].capacity
    return [
        f"The parameters are those of phase {host.tag!r}, and D is in the unit of the cell's: divide it by that "
        f"phase's capacity, {capacity:g}, for a diffusivity. The intervals take the rest of the cell as exact."
    ]
