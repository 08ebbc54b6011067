"""A material along one direction, as two scalar kernels, and what it gives in a sample."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...homogenisation.result import Result
from ...homogenisation.result_data import SorptionProperties
from ...homogenisation.two_phase import TwoPhase
from ...kernels.kernel import Kernel, Power
from ...kernels.materials import Material, kernels_of
from ..solutions.product_samples import Direction, mean_and_inside
from ..solutions.samples import inside_over_surface, mean_and_surface
from .shapes import Block, Disc, Sample, Slab

DIRECTIONS = ("radial", "tangential", "longitudinal")
"""Those of wood, which may stand for an axis."""
_NO_DEPTHS = np.empty(0)
_PRISMATIC = 3.0  # how much better a 2D cell may conduct along its missing axis without a warning
_NEAR_MEAN = 0.25  # the mean of two values this near to it errs by the square of that, or about 2%
_ISOTROPIC = 0.05


@dataclass(frozen=True, eq=False)
class LinearMaterial:
    """The kernels k(s) of the flux and c(s) of the storage, whose final value is `capacity`.

    Attributes:
        plain: The conductivity without memory.
        caputo: Whether the storage has no final value, so that the mean of u stands for the uptake.
        exchange: H, unless the sample has its own.
        ratios: For a block or a disc, the conductivity across each of its `bounds`, over `flux`.
    """

    flux: Kernel
    storage: Kernel
    capacity: float
    plain: float
    caputo: bool = False
    exchange: float = math.inf
    advice: SorptionProperties = field(default_factory=SorptionProperties)
    ratios: Sequence[float] = (1.0, 1.0, 1.0)

    def without_memory(self) -> "LinearMaterial":
        """The same under Fick's law."""
        laws = self.plain * Power(0.0), self.capacity * Power(0.0)
        return LinearMaterial(*laws, self.capacity, self.plain, exchange=self.exchange, ratios=self.ratios)

    def step(self, sample: Sample, exchange: Any, s: np.ndarray, depths: np.ndarray = _NO_DEPTHS) -> np.ndarray:
        """s times the transforms after a unit step: of the uptake, and of u at `depths` over the sample's length."""
        k, sc, transfer = self.flux(s), s * self.storage(s), exchange * self.capacity
        if isinstance(sample, Block | Disc):
            found = self._with_edges(sample, k, sc, transfer, depths)
        else:
            law = sample.dimensions, sample.length, k, sc
            mean, surface = mean_and_surface(*law, transfer)
            inside = surface * inside_over_surface(*law, depths) if len(depths) else None
            found = mean[None] if inside is None else np.concatenate([mean[None], inside])
        found[0] *= 1 if self.caputo else sc / (s * self.capacity)
        return found

    def _with_edges(self, sample: Block | Disc, k: Any, sc: Any, transfer: Any, depths: np.ndarray) -> np.ndarray:
        directions = [Direction(*bound, ratio) for bound, ratio in zip(sample.bounds, self.ratios)]
        directions.sort(key=lambda item: item.length)
        if np.all(transfer == math.inf):
            return mean_and_inside(directions, sc / k, math.inf, depths)
        if not np.allclose(k, self.plain, rtol=1e-6, atol=0):
            raise InputError(
                "A block or a disc cannot have surface exchange together with an order below 1. Pass "
                "`exchange='none'`, or use MacroscopicProblem or TransientProblem on a mesh of the sample."
            )
        return mean_and_inside(directions, sc / k, transfer / self.plain, depths)


def axis_numbers(axis: Any, dim: int) -> list[int]:
    """The axes whose mean conductivity is meant by "x", "y", "z", the number of one, or "mean" for all."""
    if axis == "mean":
        return list(range(dim))
    number = "xyz".index(axis) if axis in ("x", "y", "z") else axis
    if number not in range(dim):
        raise InputError(f"axis must be {' or '.join('xyz'[:dim])} for this {dim}D material, or mean, not {axis!r}.")
    return [int(number)]


def plain_axis(cell: Result | None, axis: Any) -> Any:
    """The axis that an anatomical direction of wood stands for. Any other `axis` is passed on."""
    if not isinstance(axis, str) or axis not in DIRECTIONS:
        return axis
    if not cell or axis not in cell.directions:
        raise InputError(
            f"`axis='{axis}'` needs a result of wood that has this direction along an axis of its picture. Name x, y "
            "or z. If the rows of cells are oblique, turn the picture first."
        )
    return cell.directions.index(axis)


def axis_name(axes: Sequence[int]) -> str:
    """The inverse of `axis_numbers`."""
    return "xyz"[axes[0]] if len(axes) == 1 else "mean"


def of_material(material: Material, axis: Any, sample: Sample) -> list[LinearMaterial]:
    """A material along an axis, and then at any bounds of a picture. Collective, if it has yet to be solved for."""
    cell = material if isinstance(material, Result) else None
    axes = open_axes(cell, axis) if cell else None
    storage, flux = kernels_of(material)
    tensor = cell.classical if cell else flux(1.0).real * (1 if flux.shape else np.eye(3))
    axes = axes or axis_numbers(axis, len(tensor))
    # Only in a slab does the gradient lie along one axis.
    storage = storage.along(axes) if isinstance(sample, Slab) else storage
    final = float(storage.limit(0.0))
    # Where the orders differ, the ratios between the axes change with s.
    is_fixed = len(cell.flux_orders) == 1 if cell else not flux.shape or len(flux.terms(range(len(tensor)))) == 1
    factors = cell.flux_factors(axes) if cell else np.ones(1)
    ratios = _ratios(sample, tensor if factors[0] == 1 else getattr(cell, "estimate", tensor), axes, is_fixed)
    if cell:
        warn_of_missing_axis(sample, cell, axes)
    found = LinearMaterial(
        flux.along(axes),
        storage,
        final if final < math.inf else getattr(material, "capacity", float(storage(1.0).real)),
        tensor[axes, axes].mean(),
        caputo=final == math.inf,
        advice=getattr(material, "advice", None) or SorptionProperties(),
        ratios=ratios,
    )
    return [replace(found, flux=factor * found.flux, plain=factor * found.plain) for factor in factors.tolist()]


def open_axes(result: Result, axis: Any) -> list[int]:
    """The `axis_numbers`, if the cell conducts along some of them."""
    axes, diagonal = axis_numbers(plain_axis(result, axis), len(result.size)), np.diag(result.classical)
    if not diagonal[axes].any():
        others = " or ".join(f"`axis='{name}'`" for name, value in zip("xyz", diagonal) if value > 0)
        fix = f"Use {others}." if others else "It conducts along no axis: check its phases and its threshold."
        raise InputError(f"The cell is blocked along {axis_name(axes)}, so a sample takes nothing up. {fix}")
    return axes


def response_along(pair: TwoPhase, axes: Sequence[int]) -> Callable[[Any, Any], Any]:
    """A cell's mean conductivity along some axes, as a function of those of its two phases."""
    responses = [pair.response.along(axis) for axis in axes]
    return lambda first, second: sum(response(first, second)[..., 0, 0] for response in responses) / len(axes)


def _ratios(sample: Sample, tensor: np.ndarray, axes: list[int], is_fixed: bool) -> Sequence[float]:
    """The `ratios` of a material whose conductivity is that along `axes`. It warns where one value must serve."""
    diagonal = np.diag(tensor)
    is_aligned = np.all(np.abs(tensor - np.diag(diagonal)) <= _ISOTROPIC * np.sqrt(np.outer(diagonal, diagonal)))
    ratios = np.maximum(diagonal / diagonal[axes].mean(), 1e-30)
    if is_fixed and is_aligned and len(diagonal) == 3:
        if isinstance(sample, Block):
            return ratios.tolist()
        is_disc = isinstance(sample, Disc) and len(axes) == 1
        if is_disc and np.ptp(across := np.delete(ratios, axes)) <= _ISOTROPIC * across.mean():
            return [1.0, float(across.mean())]
    warn_of_anisotropy(sample, tensor, axes)
    return (1.0, 1.0, 1.0)


def warn_of_anisotropy(sample: Sample, tensor: np.ndarray, axes: Sequence[int]) -> None:
    """Warn if one conductivity, that along `axes`, is taken for directions that differ."""
    diagonal, directions = np.diag(tensor), 3 if isinstance(sample, Block | Disc) else sample.dimensions
    values = np.linalg.eigvalsh(tensor) if directions >= len(diagonal) else diagonal
    alike = np.abs(values / diagonal[list(axes)].mean() - 1) <= (_ISOTROPIC if len(axes) == 1 else _NEAR_MEAN)
    if directions > 1 and alike.sum() < min(directions, len(diagonal)):
        warn(
            f"The material conducts differently along its axes ({', '.join(f'{value:.3g}' for value in values)}), "
            f"but this sample is solved with one value in every direction, that for `axis='{axis_name(axes)}'`. "
            "Compare the other axes, or use MacroscopicProblem on a mesh of the sample."
        )


def warn_of_missing_axis(sample: Sample, result: Result, axes: Sequence[int]) -> None:
    """A 2D cell is a section. If its phases run on through the third axis, they conduct side by side there."""
    gain = result.arithmetic[0, 0] / np.diag(result.classical)[list(axes)].mean()
    if isinstance(sample, Block | Disc) and len(result.size) == 2 and gain > _PRISMATIC:
        warn(
            f"The cell is a 2D section, and its conductivity is also taken for the third axis. Along that axis it "
            f"could be {gain:.3g} times as large. To allow for that, use a uniform material with a 3D tensor."
        )
