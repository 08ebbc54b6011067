"""The diffusivities on a rank's pixels, as an index into a table.

The table has a row for each phase. After those, it has a row for each pixel of a phase with a map, on this rank or its
rim.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cells.pixels import PixelGrid
from ..errors import InputError
from ..phases import Phase, is_map
from ..pictures.slabs import PictureSlab
from ..pixel_maps import as_tensors, inverted, pairs


class DiffusivityTable:
    """For the `phases` at the positions that a `picture` of the `grid` has. Making it is collective.

    Attributes:
        index: The row of each pixel.
        entries: Of each row's tensor, (pairs, rows); or (1, rows) if all are scalars.
        owners: The phase of each row.
        means: Of each phase's D and of its inverse, (phases, 2, d, d).
    """

    def __init__(self, grid: PixelGrid, phases: Sequence[Phase], picture: PictureSlab) -> None:
        self._grid, self._picture, self._dim = grid, picture, len(picture.shape)
        dim, mapped = self._dim, [p for p, phase in enumerate(phases) if is_map(phase)]
        for shape in (np.shape(phase.diffusivity) for phase in phases):
            if shape not in ((), (dim, dim)):
                raise InputError(f"diffusivity D has shape {shape}, but the picture is {dim}D.")
        tensors = [np.dot(0.0 if is_map(phase) else phase.diffusivity, np.eye(dim)) for phase in phases]
        self.means = np.stack([tensors, np.linalg.pinv(tensors, 0, hermitian=True)], axis=1)
        is_scalar = all([phases[p].diffusivity.is_scalar(picture.shape) for p in mapped])
        is_scalar &= not any(np.ndim(phase.diffusivity) for phase in phases)
        self.index, rows = picture, []
        if mapped:
            labels = np.concatenate([picture.own, picture.rim])
            index = labels.astype(np.int32)
            for p in mapped:
                rows.append(self._of_map(p, phases[p], labels == p))
                first = len(phases) + sum(item.shape[1] for item in rows[:-1])
                index[labels == p] = first + np.arange(rows[-1].shape[1])
            self.index = replace(picture, own=index[:-2], rim=index[-2:])
        kept = pairs(dim)[: 1 if is_scalar else None]
        columns = [np.array([self.means[:, 0, i, j] for i, j in kept]), *rows]
        self.entries = np.hstack([item if len(item) == len(kept) else self._isotropic(item) for item in columns])
        self.owners = np.append(np.arange(len(phases)), np.repeat(mapped, [item.shape[1] for item in rows])).astype(int)

    def _isotropic(self, scalars: np.ndarray) -> np.ndarray:
        return scalars * np.array([[i == j] for i, j in pairs(self._dim)])

    def _of_map(self, p: int, phase: Phase, where: np.ndarray) -> np.ndarray:
        """The entries of a phase's map `where` it lies among this rank's layers and its rim. It also sets its means."""
        picture, dim, placement = self._picture, self._dim, self._grid.labels.placement
        layers = (picture.first + np.append(np.arange(len(picture.own)), [-1, len(picture.own)])) % picture.shape[0]
        reversed_axes = placement.reversed_axes if placement else ()
        entries = phase.diffusivity.entries(lambda array: np.flip(array, reversed_axes)[layers][where], dim)
        if len(entries) == 1:
            with np.errstate(divide="ignore"):
                inverses, is_valid = 1 / entries, np.isfinite(entries[0]) & (entries[0] > 0)
        else:
            if (turn := self._grid.turn) is not None:
                along_grid = np.einsum("ia,ijn,jb->abn", turn, as_tensors(entries, dim), turn)
                entries = np.array([along_grid[pair] for pair in pairs(dim)])
            inverses, is_valid = inverted(entries, dim)
        place = None if is_valid.all() else np.argwhere(where)[np.argmin(is_valid)]
        fault = place is not None and (layers[place[0]], *place[1:])
        if faults := [item for item in picture.slabs.gathered(fault) if item]:
            along_axes = enumerate(zip(faults[0], picture.shape))
            at = tuple(int(n - 1 - k if axis in reversed_axes else k) for axis, (k, n) in along_axes)
            what = "D is not finite, symmetric and positive definite"
            if phase.diffusivity.strengths:
                what = "A direction is zero or not finite"
            raise InputError(
                f"{what} at the pixel {at} of its array. Correct it there, or give that pixel another phase."
            )
        own = np.count_nonzero(where[:-2])
        sums = picture.slabs.total(np.array([item[:, :own].sum(axis=1) for item in (entries, inverses)]).T)
        sums = self._isotropic(sums) if len(sums) == 1 else sums
        self.means[p] = np.moveaxis(as_tensors(sums, dim), -1, 0) / max(picture.slabs.total(own), 1)
        return entries
