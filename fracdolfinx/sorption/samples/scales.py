"""Whether a homogenised cell describes a sample of its material."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import warn
from ...homogenisation.model_error import MOST_ERROR, ModelErrors, model_errors, warn_of_errors
from ...homogenisation.result import Result
from ...mathematics.schedule import Schedule
from ..solutions.samples import mean_and_surface
from .materials import LinearMaterial
from .report import duration
from .shapes import Block, Disc, Sample, given_exchange

_FEWEST_CELLS = 5  # a strip of 4 cells is off by 0.6%, and that grows as their square
_ISOTHERMAL = 10  # the half time over that of cooling, from which the heat does not matter
_MOST_LAG = 0.1
_BYPASSED = 30  # how much better than a phase the cell conducts, if that phase fills from its surface
_INCLUSION = 1 / 7  # a ball half a cell wide lags as a slab this many cells wide does


def volume_over_surface(sample: Sample) -> float:
    """In metres, for the faces that are open."""
    bounds = sample.bounds if isinstance(sample, Block | Disc) else [(sample.dimensions, sample.length)]
    return 1 / sum(n / length for n, length in bounds)


def warn_of_heat(cell: Result, sample: Sample, half_time: float | None) -> None:
    """Warn if a sample fills so fast that its own warming slows it."""
    cooling = ((cell.advice and cell.advice.cooling) or 0.0) * volume_over_surface(sample)
    if half_time and half_time < _ISOTHERMAL * cooling:
        warn(
            "The heat of sorption is left out. It warms a sample that gains water, and cools one that dries. In still "
            f"air this sample needs about {duration(cooling, 3)} to even that out, beside a half time of "
            f"{duration(half_time, 3)}. So the real one is slower, and seems to have a relaxation. Moving air, or a "
            "thicker sample, lessens that."
        )


def _errors(
    sample: Sample, cell: Result, law: LinearMaterial, axes: Sequence[int], times: Any, schedule: Schedule | None
) -> ModelErrors:
    assert cell.structure
    # A slab with the same surface for its volume stands for a block or a disc.
    shape = (1, volume_over_surface(sample)) if isinstance(sample, Block | Disc) else (sample.dimensions, sample.length)
    transfer = given_exchange(sample) * law.capacity

    def mean(k: Any, sc: Any, is_fixed: bool = False) -> np.ndarray:
        return mean_and_surface(*shape, k, sc, np.inf if is_fixed else transfer)[0]

    return model_errors(cell, cell.structure, (law.storage, law.flux), axes, mean, times, schedule)


def checked_error(
    sample: Sample, cell: Result, law: LinearMaterial, axes: Sequence[int], times: np.ndarray, schedule: Schedule | None
) -> float:
    """The error of the homogenised model at some `times` of a step or of a `schedule`. It warns if that matters."""
    errors, side = _errors(sample, cell, law, axes, times, schedule), cell.size[list(axes)].max()
    if not warn_of_few_cells(sample, side, fewest=1):
        warn_of_errors(errors, sample.width / side)
    return errors.model


def checked_error_without_lag(sample: Sample, cell: Result, law: LinearMaterial, axes: Sequence[int]) -> float:
    """The same over a whole step, for a model that leaves out the memory of the structure."""
    errors, side = _errors(sample, cell, law, axes, None, None), cell.size[list(axes)].max()
    error = errors.model + errors.lag
    if not warn_of_few_cells(sample, side, fewest=1) and error > MOST_ERROR:
        warn(
            f"The scales are not separated: the nonlinear model has every part of the cell keep up with the sample, "
            f"and may be off by {error:.1%} of the uptake. The linear model allows for slow parts. For a wide step, "
            "simulate the cells directly with TransientProblem."
        )
    return error


def warn_of_few_cells(sample: Sample, side: float, fewest: float = _FEWEST_CELLS) -> bool:
    """Warn if the sample is under so many cells of this `side` thick, and say whether it is."""
    if (cells := sample.width / side) < fewest:
        warn(
            f"The sample is only {cells:.3g} cells thick (the cell is {side:.3g} m wide), so the homogenised law may "
            "be off by a percent or more. That does not apply if the cell itself spans many pores. If that width is "
            "wrong, give the cell its size in metres (`pixel_size`)."
        )
    return cells < fewest


def warn_of_slow_phases(cell: Result, k: float, side: float, rate: float) -> None:
    """For a result that was stored without its structure: a phase that the flux bypasses may lag at this `rate`."""
    bypassed = [item for item in cell.constituents if k > _BYPASSED * item.flux_kernel(cell.reference_time)(rate)]
    lag = max((item.lag(rate, _INCLUSION * side, cell.reference_time) for item in bypassed), default=0)
    if lag > _MOST_LAG:
        warn(
            f"The scales may not be separated, so the real uptake may be slower than this. A phase of the cell "
            f"conducts so poorly that it may need about {duration(lag / rate, 2)} to fill, while the sample is half "
            f"full after {duration(1 / rate, 2)}. This result ignores that delay. Homogenise the cell again, which "
            "includes it."
        )
