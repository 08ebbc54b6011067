"""The steady tensor of a picture, from a resistor network between the corners or the centres of its pixels.

The field is the coordinate along the load plus a correction w, so a link along the load carries a rise of one pixel
beside the difference of w. The tensor is the least energy, the sum of conductance times rise squared, per volume.
A mirrored cell has w = 0 on the two faces across the load: at its corners, or half a pixel from its centres.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from ..backend.lattice import Lattice
from ..backend.linalg import Scope
from ..backend.parallel import total
from ..cells.voxels import centre_links, corner_links
from ..errors import ConvergenceError
from ..solvers.multigrid import Multigrid
from ..solvers.options import SolverOptions

_BLOCK = 3  # points along each side of an aggregate of the first level; each later level doubles that
_EVEN = 4  # the ratio between links, from the phases and the pixel's sides, up to which none is weak
_HELD = 1e25  # the conductance to the ground that stands for a fixed value, where the best link is about 1
_BLOCKED = 1e-14  # of the poorest conductor's D, below which no path crosses the cell
_MOST_RESTARTS = 8


class VoxelSolver:
    """The picture `grid`, with y up, whose values index `diffusivities`. `sides` are those of a pixel, as (z, y, x).

    Every method is collective.
    """

    def __init__(
        self,
        scope: Scope,
        grid: np.ndarray,
        diffusivities: np.ndarray,
        sides: np.ndarray,
        corners: bool,
        wraps: bool,
        options: SolverOptions,
    ) -> None:
        self.lattice = lattice = Lattice(scope.comm, grid.shape, corners, wraps)
        self._corners, self._unit, self._length = corners, diffusivities.max(), sides.min()
        self._sides, self._volume = sides / self._length, grid.size * np.prod(sides / self._length)
        self._poorest = diffusivities[diffusivities > 0].min() / self._unit
        D = lattice.sample(grid, diffusivities / self._unit)
        self._links = (corner_links if corners else centre_links)(lattice, D, self._sides)
        self._points = lattice.points(touched(lattice, D > 0) if corners else D > 0)
        self._faces = [] if wraps else [self._face_points(axis, D) for axis in range(grid.ndim)]
        del D
        is_even = self._sides.max() ** 2 / self._poorest <= _EVEN
        self._multigrid = Multigrid(scope, lattice.rows(self._links, self._points), self._blocks, is_even, options)
        held = [len(np.unique(rows)) for rows, _, _ in self._faces] or [0]
        self.unknowns = int(total(scope.comm, len(self._points) - np.array(held)).max())

    def _face_points(self, axis: int, D: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of the points at the two faces across an axis, their conductances to it, and the rise from it."""
        lattice, parts = self.lattice, []
        for layer, sign in ((0, 1), (lattice.counts[axis] - 1, -1)):
            on_face = np.broadcast_to(lattice.along(axis, lattice.indices(axis) == layer), lattice.shape)
            rows = np.flatnonzero(on_face.reshape(-1)[self._points])
            half_pixels = 2 * D.ravel()[self._points[rows]] * np.prod(self._sides) / self._sides[axis] ** 2
            rise = 0.0 if self._corners else sign * self._sides[axis] / 2
            parts.append((rows, np.full(len(rows), _HELD) if self._corners else half_pixels, np.full(len(rows), rise)))
        rows, conductances, rises = map(np.concatenate, zip(*parts))
        return rows, conductances, rises

    def _blocks(self, level: int, rows: np.ndarray) -> np.ndarray:
        """A colour that differs between neighbouring blocks. Points that may be held form blocks of their own."""
        lattice, colours = self.lattice, np.zeros((), dtype=np.uint8)
        for axis, count in enumerate(lattice.counts):
            indices = lattice.indices(axis)
            own = (indices - (not lattice.wraps)) // (_BLOCK * 2**level) % 2
            if not lattice.wraps:
                own[(indices == 0) | (indices == count - 1)] = 2
            colours = colours + lattice.along(axis, (3**axis * own).astype(np.uint8))
        return colours.ravel()[self._points[rows]]

    def _rises(self, w: np.ndarray, load: int, axis: int) -> np.ndarray:
        """Of the field of `load`, along each link from a flat position to the next along `axis`."""
        stride, flat = self.lattice.strides[axis], w.ravel()
        rises = np.zeros(len(flat))
        np.subtract(flat[stride:], flat[:-stride], out=rises[:-stride])
        if axis == load:
            rises += self._sides[axis]
        return rises.reshape(w.shape)

    def _state(self, w: np.ndarray, load: int, with_inflow: bool = True) -> tuple[float, np.ndarray]:
        """A field's energy, and the net inflow at each point."""
        lattice, energy, inflow = self.lattice, 0.0, np.zeros(len(self._points))
        for axis in range(w.ndim) if w.any() else [load]:
            rises = self._rises(w, load, axis)
            flows = self._links[axis] * rises
            energy += _dot(flows[lattice.inner], rises[lattice.inner])
            if with_inflow:
                inflow += flows.ravel()[self._points] - flows.ravel()[self._points - lattice.strides[axis]]
        if self._faces and not self._corners:
            rows, conductances, rises = self._faces[load]
            rises = rises + w.ravel()[self._points[rows]]
            energy += conductances @ rises**2
            np.subtract.at(inflow, rows, conductances * rises)
        return float(total(lattice.comm, energy)), inflow

    def _relaxed(self, load: int, w: np.ndarray, rtol: float) -> float:
        """Bring the correction `w` to its least energy, and give that."""
        is_settled = False
        for _ in range(_MOST_RESTARTS):
            energy, inflow = self._state(w, load, with_inflow=not is_settled)
            if energy < _BLOCKED * self._poorest * self._volume:
                return 0.0
            if is_settled:
                return energy
            change, is_settled = self._multigrid.descend(inflow, energy, rtol)
            w.ravel()[self._points] += change
            self.lattice.fill_rim(w)
        raise ConvergenceError(
            "The steady solve on the pixels did not converge. Give the poorest conductor D = 0, or lower the contrast."
        )

    def solve(self, rtol: float, fields: dict[int, np.ndarray] | None, axes: Sequence[int]) -> np.ndarray:
        """The tensor (d, d) for the loads along `axes`. Each diagonal entry is at most `rtol` too high.

        Here axes are numbered as (x, y, z). `fields` gets the correction of each load, as an array on the lattice.
        """
        dim, lattice = len(self._sides), self.lattice
        tensor = np.zeros((dim, dim))
        kept: dict[int, np.ndarray] = {}
        for load in (dim - 1 - axis for axis in axes if axis < dim):
            # Only a mirrored cell's loads differ in what they hold.
            if self._faces or not kept:
                rows, conductances, _ = self._faces[load] if self._faces else (np.empty(0, int), None, None)
                self._multigrid.hold(np.bincount(rows, conductances, len(self._points)).astype(float))
            w = np.zeros(lattice.shape)
            tensor[load, load] = self._relaxed(load, w, rtol)
            if lattice.wraps:
                kept[load] = w
            if fields is not None:
                fields[dim - 1 - load] = self._length * w
        for i, j in itertools.combinations(kept, 2):
            if tensor[i, i] and tensor[j, j]:
                tensor[i, j] = tensor[j, i] = self._shared_energy(kept, i, j)
        return tensor[::-1, ::-1] * (self._unit / self._volume)

    def _shared_energy(self, corrections: dict[int, np.ndarray], i: int, j: int) -> float:
        inner, energy = self.lattice.inner, 0.0
        for axis, link in enumerate(self._links):
            flows = link * self._rises(corrections[i], i, axis)
            energy += _dot(flows[inner], self._rises(corrections[j], j, axis)[inner])
        return float(total(self.lattice.comm, energy))


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    axes = list(range(first.ndim))
    return float(np.einsum(first, axes, second, axes, axes[:1]).sum())


def touched(lattice: Lattice, conducts: np.ndarray) -> np.ndarray:
    """Which corners belong to a conducting pixel. It overwrites `conducts`."""
    flat = conducts.ravel()
    for stride in lattice.strides:
        flat[stride:] = flat[stride:] | flat[:-stride]
    return flat.reshape(conducts.shape)
