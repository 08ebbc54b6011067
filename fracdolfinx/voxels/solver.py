"""The steady tensor of a picture, from a resistor network between the corners or the centres of its pixels.

The field is the coordinate along the load plus a correction w, so a link along the load carries a rise of one pixel
beside the difference of w. The tensor is the least energy, the sum of conductance times rise squared, per volume.
A mirrored cell has w = 0 on the two faces across the load: at its corners, or half a pixel from its centres.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..backend.linalg import Scope
from ..backend.parallel import largest, total
from ..errors import ConvergenceError
from ..pictures.slabs import PictureSlab
from ..solvers.options import SolverOptions
from .lattice import Lattice
from .links import WHOLE, network_of
from .multigrid import Multigrid

DIRICHLET = 2.0**85
"""The conductance to the ground that stands for a fixed value, where the best link is about 1."""
BLOCKED = 1e-14
"""The share of the poorest conductor's D below which no path crosses the cell."""
_EVEN = 4  # the ratio between links, from the phases and the pixel's sides, up to which none is weak
_MOST_RESTARTS = 30


class VoxelSolver:
    """The picture `grid`, with y up, whose values index `diffusivities`. `sides` are those of a pixel, as (z, y, x).

    `split` and `resistances` are those of `network_of`, but the latter are per area, in 1 / (D / length). Every method
    is collective.

    Attributes:
        contrast: Between its best and its poorest conductor.
        unit: The conductance of a link of 1 in its `network`.
    """

    def __init__(
        self,
        scope: Scope,
        grid: PictureSlab,
        diffusivities: np.ndarray,
        sides: np.ndarray,
        corners: bool,
        wraps: bool,
        options: SolverOptions,
        split: bool = False,
        resistances: np.ndarray | None = None,
    ) -> None:
        lattice = Lattice(scope.comm, grid.shape, corners, wraps)
        self._corners, self._best, self._length = corners, largest(scope.comm, diffusivities), sides.min()
        self._sides, self._volume = sides / self._length, math.prod(grid.shape) * np.prod(sides / self._length)
        self._grid, self._D = grid, diffusivities / self._best * WHOLE
        self._poorest = 1 / largest(scope.comm, 1 / self._D[self._D > 0])
        self.contrast = WHOLE / self._poorest
        self.unit = self._best / WHOLE * self._length ** (len(sides) - 2)
        if resistances is not None:
            resistances = resistances * (self._best / WHOLE / sides).reshape(-1, *[1] * len(sides))
        self.network = network_of(lattice, grid, self._D, self._sides, corners, split, resistances)
        is_even = self._sides.max() ** 2 * self.contrast <= _EVEN and resistances is None
        self.multigrid = Multigrid(scope, self.network, is_even, options)
        is_linked = self.multigrid.finest.numbers > 0
        faces = [np.unique(self.faces(axis)[0]) for axis in range(len(sides))]
        fixed = np.array([np.count_nonzero(is_linked.ravel()[points]) for points in faces])
        self.unknowns = int(total(scope.comm, self.network.count(is_linked) - fixed).max())

    def faces(self, axis: int, count: int = 2) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points at the first `count` Dirichlet faces across an axis, their conductances to it, and their rise."""
        lattice, parts = self.network.lattice, [(np.empty(0, int), np.empty(0), np.empty(0))]
        for layer, sign in () if lattice.wraps else ((0, 1), (lattice.counts[axis] - 1, -1))[:count]:
            index = layer - lattice.first * (axis == 0)
            if not len(points := np.append(self.network.layer(axis, index), self.network.copies_in(axis, layer))):
                continue
            conductances, rise = np.full(len(points), DIRICHLET), 0.0
            if not self._corners:
                D, side = self._D[self._face_pixels(axis, layer)].ravel(), self._sides[axis]
                conductances, rise = 2 * D * np.prod(self._sides) / side**2, sign * side / 2
            parts.append((points, conductances, np.full(len(points), rise)))
        points, conductances, rises = map(np.concatenate, zip(*parts))
        return points, conductances, rises

    def _face_pixels(self, axis: int, layer: int) -> np.ndarray:
        """The values of the grid in one layer across an axis, as far as this rank has its points."""
        if axis == 0:
            return self._grid.take(np.array([layer]))
        own, rim = (np.moveaxis(values, axis, 1)[:, layer] for values in (self._grid.own, self._grid.rim))
        return replace(self._grid, own=own, rim=rim).take(self.network.lattice.indices(0)[1:-1])

    def _steady_state(
        self, load: int, rtol: float, report: Callable[[float], None], guess: np.ndarray | None
    ) -> tuple[float, np.ndarray]:
        """The least energy under a load, and its correction w. The next solve overwrites that."""
        network, inflow, rises = self.network, self.multigrid.finest.load, np.diag(self._sides)[load]
        points, conductances, to_face = (values[: 0 if self._corners else None] for values in self.faces(load))
        w, is_settled = np.zeros(network.shape), False
        if guess is not None:
            network.put(guess, w, 1 / self._length)
            network.fill_copies(w)
        for restart in range(_MOST_RESTARTS):
            drops = to_face + w.ravel()[points]
            energy = network.energy(w, rises, w, rises) + float(total(network.comm, conductances @ drops**2))
            if energy < BLOCKED * self._poorest * self._volume:
                return 0.0, w
            if is_settled:
                return energy, w
            w = w.copy() if restart else w
            network.free_outflow(w, rises, inflow, factor=-1.0)
            np.subtract.at(inflow.ravel(), points, conductances * drops)
            change, is_settled = self.multigrid.descend(energy, rtol, report)
            w = np.add(change, w, out=change) if restart or guess is not None else change
        raise ConvergenceError(
            "The steady solve on the pixels did not converge. Give the poorest conductor D = 0, or lower the contrast."
        )

    def solve(
        self,
        rtol: float,
        fields: dict[int, np.ndarray] | None,
        axes: Sequence[int],
        report: Callable[[float], None],
    ) -> np.ndarray:
        """The tensor (d, d) for the loads along `axes`. Each diagonal entry is at most `rtol` too high.

        Here axes are numbered as (x, y, z). `fields` gets the correction of each load, at this rank's points of the
        lattice. A load starts from any that it already holds. `report` gets the share of the work that is done.
        """
        dim, network = len(self._sides), self.network
        tensor, loads = np.zeros((dim, dim)), [dim - 1 - axis for axis in axes if axis < dim]
        rises = np.diag(self._sides)
        kept: dict[int, np.ndarray] = {}

        def report_load(number: int, done: float) -> None:
            report((number + done) / len(loads))

        for number, load in enumerate(loads):
            # Only a mirrored cell's loads differ in what they hold.
            if not kept:
                self.multigrid.ground(*self.faces(load)[:2])
            guess = None if fields is None else fields.pop(dim - 1 - load, None)
            tensor[load, load], w = self._steady_state(load, rtol, functools.partial(report_load, number), guess)
            if network.lattice.wraps:
                kept[load] = w if number == len(loads) - 1 else w.copy()
            if fields is not None:
                fields[dim - 1 - load] = self._length * network.at_nodes(w)
        for i, j in itertools.combinations(kept, 2):
            if tensor[i, i] and tensor[j, j]:
                tensor[i, j] = tensor[j, i] = network.energy(kept[i], rises[i], kept[j], rises[j])
        return tensor[::-1, ::-1] * (self._best / WHOLE / self._volume)
