"""A material along one direction, as two functions of s, and what it gives in a sample."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import AccuracyWarning, InputError
from ...homogenisation.result import Result
from ...homogenisation.result_data import SorptionProperties
from ...mathematics.samples import centre_over_surface, mean_and_surface
from ...mathematics.symbols import Power, storage_symbol
from ...phases import Phase, is_field, is_hole
from .shapes import Sample

_FEWEST_CELLS = 5  # a strip of 4 cells is off by 0.6%, and that grows as their square
_MOST_LAG = 0.1
_BYPASSED = 30  # how much better than a phase the cell conducts, if that phase fills from its surface
_INCLUSION = 1 / 7  # a ball half a cell wide lags as a slab this many cells wide does
_ISOTROPIC = 0.05
_WITHIN_SAMPLES = 100  # how far inside the sampled frequencies 1 / t must lie


@dataclass(frozen=True, eq=False)
class Material:
    """The conductivity k(s) and the storage s c(s), whose mean capacity is `capacity`.

    Attributes:
        plain: The conductivity without memory.
        caputo: Whether the storage has no final value, so that the mean of u stands for the uptake.
        exchange: H, unless the sample has its own.
        times: Those between which the conductivity is known.
    """

    conductivity: Callable[[Any], Any]
    storage: Callable[[Any], Any]
    capacity: float
    plain: float
    caputo: bool = False
    exchange: float = math.inf
    times: tuple[float, float] = (0.0, math.inf)
    advice: SorptionProperties = field(default_factory=SorptionProperties)

    def without_memory(self) -> "Material":
        """The same under Fick's law."""
        return Material(Power(0.0).scaled(self.plain), Power(1.0).scaled(self.capacity), self.capacity, self.plain)

    def step(self, sample: Sample, exchange: Any, s: np.ndarray, centre: bool = False) -> np.ndarray:
        """s times the transform of the uptake after a unit step; with `centre`, stacked on that of u there."""
        k, sc = self.conductivity(s), self.storage(s)
        mean, surface = mean_and_surface(sample.dimensions, sample.length, k, sc, exchange * self.capacity)
        stored = mean if self.caputo else mean * sc / (s * self.capacity)
        if not centre:
            return stored
        return np.array([stored, surface * centre_over_surface(sample.dimensions, sample.length, k, sc)])


def axis_number(axis: Any, dim: int) -> int:
    """0, 1 or 2, from that or from "x", "y" or "z"."""
    number = "xyz".index(axis) if axis in ("x", "y", "z") else axis
    if number not in range(dim):
        raise InputError(f"axis must be {' or '.join('xyz'[:dim])} for this {dim}D material, not {axis!r}.")
    return int(number)


def of_phase(phase: Phase, axis: Any, sample: Sample) -> Material:
    """A uniform material."""
    if is_field(phase) or is_hole(phase):
        raise InputError("The material's D must be a number above 0, or a tensor. A field needs TransientProblem.")
    tensor = np.dot(phase.diffusivity, np.eye(len(phase.diffusivity) if np.ndim(phase.diffusivity) else 3))
    along = axis_number(axis, len(tensor))
    warn_of_anisotropy(sample, tensor, along)
    D, symbol = tensor[along, along], storage_symbol(phase, caputo=False)
    return Material(Power(1 - phase.order).scaled(D), lambda s: phase.capacity * symbol(s), phase.capacity, D)


def open_axis(result: Result, axis: Any) -> int:
    """The number of an axis along which a cell conducts."""
    along, diagonal = axis_number(axis, len(result.size)), np.diag(result.classical)
    if not diagonal[along] > 0:
        others = " or ".join(name for name, value in zip("xyz", diagonal) if value > 0)
        fix = f"Use `axis` {others}." if others else "It conducts along no axis: check its phases and its threshold."
        raise InputError(f"The cell is blocked along {'xyz'[along]}, so a sample takes nothing up. {fix}")
    return along


def of_result(result: Result, axis: Any, sample: Sample) -> Material:
    """A homogenised material. Collective, if the result has yet to compute its kernel."""
    along, stores, times = open_axis(result, axis), result.stores(), (0.0, math.inf)
    warn_of_anisotropy(sample, result.classical, along)
    plain, conductivity = result.classical[along, along], None
    if len(result.flux_orders) == 1:
        conductivity = Power(1 - min(result.flux_orders), result.reference_time).scaled(plain)
    elif pair := result.response():
        response = pair.response.along(along)

        def conductivity(s: Any) -> Any:
            return response(*(item.conductivity(s, result.reference_time) for item in result.constituents))[..., 0, 0]

    else:
        spectrum = result.sampled_kernel()
        conductivity = spectrum.modes.entry(along, along)
        times = (_WITHIN_SAMPLES / spectrum.frequencies[-1], 1 / (_WITHIN_SAMPLES * spectrum.frequencies[0]))
    return Material(
        conductivity,
        lambda s: sum(capacity * symbol(s) for symbol, capacity in stores.items()),
        result.capacity,
        plain,
        caputo=result.model == "caputo",
        times=times,
        advice=result.advice or SorptionProperties(),
    )


def warn_of_anisotropy(sample: Sample, tensor: np.ndarray, along: int) -> None:
    """The closed forms for round samples take one conductivity for all the directions across them."""
    diagonal = np.diag(tensor)
    alike = np.abs(diagonal / diagonal[along] - 1) <= _ISOTROPIC
    if alike.sum() < min(sample.dimensions, len(diagonal)):
        warnings.warn(
            f"The material conducts differently along its axes ({', '.join(f'{value:.3g}' for value in diagonal)}), "
            f"but a round sample is solved with the value along {'xyz'[along]} in every direction. Compare the other "
            "axes, or use MacroscopicProblem on a mesh of the sample.",
            AccuracyWarning,
            stacklevel=4,
        )


def warn_of_few_cells(sample: Sample, side: float) -> bool:
    """Warn if the sample is only a few cells of this `side` thick, and say whether it is."""
    if (cells := sample.width / side) < _FEWEST_CELLS:
        warnings.warn(
            f"The sample is only {cells:.3g} cells thick (the cell is {side:.3g} m wide), so the homogenised law may "
            "be off by a percent or more. That does not apply if the cell itself spans many pores. If that width is "
            "wrong, give the cell its size in metres (`pixel_size`).",
            AccuracyWarning,
            stacklevel=4,
        )
    return cells < _FEWEST_CELLS


def warn_of_slow_phases(constituents: Sequence, reference_time: float, k: float, side: float, rate: float) -> None:
    """A phase that the flux bypasses may fill more slowly than the sample does at this `rate`."""
    bypassed = [item for item in constituents if k > _BYPASSED * item.conductivity(rate, reference_time)]
    lag = max((item.lag(rate, _INCLUSION * side, reference_time) for item in bypassed), default=0)
    if lag > _MOST_LAG:
        warnings.warn(
            f"The scales may not be separated: the poorest conductor could need {lag:.2g} half times of the sample "
            "to fill, while the homogenised law has it fill at once. Simulate the cells with TransientProblem.",
            AccuracyWarning,
            stacklevel=4,
        )
