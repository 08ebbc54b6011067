"""The memory that a cell's structure makes, and the error that is left in the homogenised model. It is plain data.

Let A(s) be the cell's operator with periodic or sealed faces, and w the square of the steady flux, scaled to the
integral 1. That load marks the paths which conduct, and the storage that they feel is

    c(s) = 1 / (s |Y| w^T A(s)^-1 w)

That flux is summed over the axes. But a dead end for one axis may be a path for another, so an axis whose own flux
gives another kernel keeps that one too.

One macroscopic field cannot describe paths that are hardly linked, nor a slow phase that also fills through the faces
of the sample. So the model is checked against one in which every node is a continuum of its own, A(s) u = E u'', where
u'' is taken across the sample and E holds each node's share of the dissipation under a gradient along that axis. The
model has w w^T in the place of E. The check is exact if the structure does not change along the axis.

Neither sees what lies just behind a face, which matters until the front has crossed the first cell. Against the level X
of the steady field, the capacity has a profile. To first order, its departure from the mean adds its integral with
exp(-2 X / depth) to the uptake.

All this is evaluated in a small basis, whose first vector is 1 wherever the paths reach, and 0 in closed pores.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kernels.kernel import Kernel, Power, Sum
from ..kernels.multirate import Multirate
from ..phases import relative_storage
from .mixture import Constituent

_INDEPENDENT = 1e-11  # the least energy of a combination of unit vectors that is not a rounding error
_SURVEYED = np.logspace(-30, 30, 121)
_NEVER = 1e-40  # a rate
_FLAT = 1e-6  # a relative change of the kernel that does not count
_OWN_KERNEL = 0.02  # the difference from which an axis has its own, at rates at which a front has crossed the cell
_PER_DECADE = 6  # samples for the fit


@dataclass(frozen=True, eq=False)
class ReducedCell:
    """The operators of a cell in a basis of n vectors, each per volume.

    Attributes:
        masses: One (n, n) for each distinct storage kernel, which is that of the constituent numbered in `stores`.
        fluxes: One (n, n) for each of the `orders` of the flux.
        dissipations: E for each axis, (d, n, n), scaled to the sum 1; or 0 where the cell is blocked.
        loads: The square of the steady flux along each axis, (d, n), on one scale.
        profiles: For each axis, the capacity at evenly spaced levels of the steady field, over one period.
            That of a mirrored cell is two cells long.
        longest: The last time for which the basis holds, or None for all.
    """

    stores: Sequence[int]
    masses: np.ndarray
    orders: Sequence[float]
    fluxes: np.ndarray
    dissipations: np.ndarray
    loads: np.ndarray
    profiles: Sequence[np.ndarray]
    longest: float | None = None


@dataclass(frozen=True)
class SlowSurface:
    """The `capacity` that the `constituent` of this number has within half an element `size` of far better ones."""

    constituent: int
    capacity: float
    size: float


@dataclass(frozen=True, eq=False)
class Structure:
    """A `reduced` cell, and the fit of its c(s). There is none if every part that can be reached keeps up."""

    reduced: ReducedCell
    lagging: Multirate | None
    surfaces: Sequence[SlowSurface]


class StructureModel:
    """Evaluates the `reduced` cell of some `constituents`. `conductances` are its D over its sides squared."""

    def __init__(
        self,
        reduced: ReducedCell,
        constituents: Sequence[Constituent],
        is_caputo: bool,
        reference_time: float,
        conductances: np.ndarray,
    ) -> None:
        self._reduced, self._conductances = reduced, conductances
        self._stores = [relative_storage(constituents[k], is_caputo) for k in reduced.stores]
        self._fluxes = [Power(1 - order, reference_time) for order in reduced.orders]

    def reachable(self) -> Kernel:
        """The storage kernel if all that can be reached kept up."""
        return Sum.of([pair for pair in zip(self._reduced.masses[:, 0, 0].tolist(), self._stores) if pair[0]])

    def _framed(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each point: orthonormal combinations of the basis, as columns; A(s) in those; and s M(s) times 1."""
        reduced = self._reduced
        factors = np.transpose([*(s * item(s) for item in self._stores), *(item(s) for item in self._fluxes)])
        terms = np.concatenate([reduced.masses, reduced.fluxes])
        energy = np.tensordot(np.abs(factors), terms, 1)
        scales = np.einsum("pii->pi", energy)[..., None] ** -0.5
        values, vectors = np.linalg.eigh(scales * energy * scales.mT)
        is_kept = values[:, None] > _INDEPENDENT
        frames = scales * vectors * is_kept / np.sqrt(np.where(is_kept, values[:, None], 1))
        matrices = frames.mT @ np.tensordot(factors, terms, 1) @ frames + ~is_kept * np.eye(terms.shape[1])
        return frames, matrices, factors[:, : len(self._stores)] @ reduced.masses[:, 0]

    def storage(self, s: np.ndarray, axes: Any = slice(None)) -> np.ndarray:
        """c(s) at the points `s`, (n,), for the flux along some `axes`."""
        (frames, matrices, _), load = self._framed(s), self._reduced.loads[axes].sum(axis=0)
        loads = frames.mT @ load[:, None] / load[0]
        return 1 / (s * (loads.mT @ np.linalg.solve(matrices, loads))[:, 0, 0])

    def fitted(self) -> Multirate | None:
        """c(s) as a sum of modes, over the capacity that can be reached; or None if it is the `reachable` kernel."""
        values, loads = self.storage(_SURVEYED), self._reduced.loads
        by_axis: list[Multirate | None] = [None] * len(loads)
        slowest = np.min([item(_SURVEYED) for item in self._fluxes or [Power(0.0)]], axis=0)
        for axis in np.flatnonzero(loads[:, 0] > 0).tolist():
            own = self.storage(_SURVEYED, [axis])
            has_crossed = _SURVEYED * own < self._conductances[axis] * slowest
            if np.any((np.abs(own / values - 1) > _OWN_KERNEL) & has_crossed):
                by_axis[axis] = self._fitted(own, [axis])
        if not any(by_axis) and np.abs(values / self.reachable()(_SURVEYED) - 1).max() < _FLAT:
            return None
        return replace(self._fitted(values, slice(None)), by_axis=tuple(by_axis))

    def _fitted(self, values: np.ndarray, axes: Any) -> Multirate:
        """The fit over the range in which the surveyed `values` change."""
        first = np.argmax(np.abs(values / values[0] - 1) > _FLAT)
        last = len(values) - np.argmax(np.abs(values[::-1] / values[-1] - 1) > _FLAT)
        ends, reachable = _SURVEYED[np.clip([first - 1, last], 0, len(values) - 1)], self.reachable()
        s = 1j * np.geomspace(ends[0], ends[1], round(_PER_DECADE * np.log10(ends[1] / ends[0])) + _PER_DECADE)
        capacity, is_bounded = self._reduced.masses[:, 0, 0].sum(), bool(reachable.limit(0.0) < np.inf)
        fit = Multirate.fitted(s, self.storage(s, axes) / capacity, is_bounded)
        if not is_bounded:
            return fit
        # The tail of a relaxation that is still missing at the end of the samples fills later than any run lasts.
        final = values[0] / reachable(_SURVEYED[0])
        if (missing := final - fit.limit(0.0)) > 10 * _FLAT:
            fit = replace(fit, rates=np.append(_NEVER, fit.rates), shares=np.append(missing, fit.shares))
        factor = final / fit.limit(0.0)
        return replace(fit, instant=float(factor * fit.instant), shares=factor * fit.shares)

    def continua(self, s: np.ndarray, axes: Sequence[int], k: np.ndarray, mean: Callable[[Any], Any]) -> np.ndarray:
        """What the continua take up after a unit step: s times the transform, per volume.

        `k` is the conductivity along the `axes` at the points `s`. `mean` gives a sample's mean over its surface value,
        from the inverse depth of penetration.
        """
        (frames, matrices, stored), shares = self._framed(s), self._reduced.dissipations[list(axes)].sum(axis=0)
        depths, modes = np.linalg.eig(np.linalg.solve(matrices, frames.mT @ (shares / shares[0, 0]) @ frames))
        loads = frames.mT @ stored[..., None]
        # The uniform field answers the load of its own storage.
        amplitudes = (loads.mT @ modes)[:, 0] * np.linalg.solve(modes, np.linalg.solve(matrices, loads))[..., 0]
        return (amplitudes * mean(1 / np.sqrt(k[:, None] * depths + 1e-300))).sum(axis=1) / s

    def behind_faces(self, axis: int, crossings: np.ndarray, offset: float) -> np.ndarray:
        """That integral over the period, which is `crossings` depths long, for faces at an `offset` in periods."""
        profile = self._reduced.profiles[axis]
        # The two faces of a sample see the profile from opposite ends.
        excess = np.roll(profile + np.roll(profile[::-1], 1), round(offset * len(profile))) / 2 - profile.mean()
        z = 2 * crossings / len(profile)
        slopes = np.exp(-np.outer(z, np.arange(len(profile)))) @ (np.roll(excess, -1) - excess)
        # The profile is linear between its points, and repeats from cell to cell.
        return (excess[0] + slopes * np.expm1(-z) / (z * np.expm1(-2 * crossings))) / (2 * crossings)


def unresolved(s: np.ndarray, surface: SlowSurface, phase: Constituent, storage: Kernel, flux: Kernel) -> np.ndarray:
    """By how much the elements make c(s) too large, where the layer in a slow `phase` is thinner than they are.

    Behind a plane surface, a row of lumped elements stores c sqrt(h^2 / 4 + depth^2), and the phase itself c depth.
    """
    depth = 2 * np.sqrt(flux(s) / (s * phase.capacity * storage(s))) / surface.size
    return surface.capacity * storage(s) / (np.sqrt(1 + depth**2) + depth)
