"""How far the homogenised model of a cell may be off in one sample, and the warnings that follow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import warn
from ..kernels.kernel import Kernel
from ..mathematics.schedule import Schedule, respond
from ..phases import relative_storage
from .result_data import ResultData
from .structure import Structure, unresolved

MOST_ERROR = 0.02
"""Of the final uptake, above which a sample warns."""
_STEP = Schedule([0, 0], [0, 1])
_RATES = np.logspace(-30, 30, 241)
_RISING = 2e-3  # a step has hardly begun below this share, and is complete as far from its end


@dataclass(frozen=True)
class ModelErrors:
    """The largest errors of a sample's uptake, as shares of its final change.

    Attributes:
        model: That of describing the cell by one field.
        mesh: That from layers in slow phases which are thinner than the elements.
        lag: What the structure's memory changes, which is the error of a model without it.
    """

    model: float
    mesh: float
    lag: float


def model_errors(
    cell: ResultData,
    structure: Structure,
    kernels: tuple[Kernel, Kernel],
    axes: Sequence[int],
    mean: Callable[..., np.ndarray],
    times: np.ndarray | None = None,
    schedule: Schedule | None = None,
) -> ModelErrors:
    """For the storage and the scalar flux `kernels` along some `axes`, at some `times` of a step or of a `schedule`.

    `mean` gives the sample's mean over the ambient value, from k(s) and s c(s); with `is_fixed` its surface
    has that value. Without times, all of a step count.
    """
    if not structure.lagging:
        return ModelErrors(0.0, 0.0, 0.0)
    model, (storage, flux), is_caputo = cell.structure_model(structure.reduced), kernels, cell.model == "caputo"
    final = model.reachable() if is_caputo else lambda s: float(storage.limit(0.0))

    reached = 1.0 if is_caputo else final(0.0) / model.reachable()(0.0)

    # A sample may end on either face of a mirrored cell.
    offsets = [0.0] if cell.inputs.get("edges") == "wrap" else [0.0, 0.5]

    def uptake(s: np.ndarray, c: Any) -> np.ndarray:
        return c * mean(flux(s), s * c) / final(s)

    def transforms(s: np.ndarray) -> np.ndarray:
        c, k, too_large = storage(s), flux(s), 0 * s
        for surface in structure.surfaces:
            phase = cell.constituents[surface.constituent]
            conductivity = phase.flux_kernel(cell.reference_time)
            too_large += unresolved(s, surface, phase, relative_storage(phase, is_caputo), conductivity)
        # A slow surface hides what happens inside the sample.
        surface = mean(k, s * c) / mean(k, s * c, is_fixed=True)
        continua = model.continua(s, axes, k, lambda q: mean(1.0, q**2, is_fixed=True))
        excess = (continua - c * mean(k, s * c, is_fixed=True)) * surface**2 / final(s)
        crossings = np.outer(len(offsets) * cell.size[list(axes)], np.sqrt(s * c / k))
        behind = [[q * model.behind_faces(a, q, offset) for offset in offsets] for a, q in zip(axes, crossings)]
        faces = np.mean(behind, 0)
        own, reachable = uptake(s, c), model.reachable()(s)
        faces *= own * surface * reachable / (structure.reduced.masses[:, 0, 0].sum() * c)
        others = [own - uptake(s, other) for other in (c * c / (c + too_large), reachable * reached)]
        return np.array([own, excess, *others, *faces])

    if times is None:
        shares = uptake(_RATES, storage(_RATES)).real
        rising = _RATES[(shares > _RISING) & (shares < 1 - _RISING)]
        times = np.geomspace(1 / rising.max(), 1 / rising.min(), 60) if len(rising) else np.ones(1)
    longest = structure.reduced.longest
    if longest and np.ptp(np.append(times, schedule.times[0] if schedule else 0)) > longest:
        warn(
            f"Beyond t = {longest:.0e} the orders make the contrast between the phases too high for double precision, "
            f"so the lag of the slow parts is only extrapolated there."
        )
    own, paths, mesh, lag, *faces = respond(transforms, schedule or _STEP, times)
    # Under a history the sample may never reach the ambient values, so its own range is the scale.
    scale = (np.ptp(np.append(own, 0)) if schedule else 1.0) + 1e-300
    return ModelErrors(*(float(np.abs(error).max() / scale) for error in (np.abs(paths) + np.abs(faces), mesh, lag)))


def warn_of_errors(errors: ModelErrors, cells: float) -> None:
    """Warn of those that matter, in a sample that is so many `cells` thick."""
    if errors.model > MOST_ERROR:
        warn(
            f"The scales are not separated: the homogenised model may be off by {errors.model:.1%} of the uptake, in a "
            f"sample that is {cells:.3g} cells thick. Parts of the cell fill straight through the sample's faces, or "
            f"by paths that are hardly linked to the others. Simulate the cells directly with TransientProblem, or "
            f"take a thicker sample or later times."
        )
    if errors.mesh > MOST_ERROR:
        warn(
            f"At these times a slow phase fills in a layer that is thinner than the elements of the cell, so the "
            f"uptake may be off by {errors.mesh:.1%}. Homogenise the cell with a smaller `mesh_size`."
        )
