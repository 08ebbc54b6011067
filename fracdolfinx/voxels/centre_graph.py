"""The links between the centres of a picture's pixels, with further nodes on the faces between its phases.

Each rank has its own copy of the far end of every link, so its operators are local. The prolongation joins the copies.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from .._partition import first_index
from .lattice import Lattice
from .medium import GridMedium


class CentreGraph:
    """The nodes and the links of this rank's pixels. Each link belongs to one phase, or to the interfaces.

    `resistances` has an array on the `lattice` for each axis, with that of the face ahead of each pixel, per area.

    Attributes:
        coordinates: Of the nodes, (d, nodes).
        phases: That of each centre. The centres are the first nodes.
    """

    def __init__(self, medium: GridMedium, lattice: Lattice, resistances: np.ndarray) -> None:
        self._lattice, self._count, dim, sides = lattice, len(medium.phases), medium.dim, medium.sides
        phases = lattice.labels(medium.grid(), self._count).ravel()
        D = np.append(medium.diffusivities(medium.present), 0)[phases]
        self._points = points = lattice.points(D.reshape(lattice.shape) > 0)
        self.phases = phases[points]
        at = np.unravel_index(points, lattice.shape)
        centres = np.array([(lattice.indices(k)[at[k]] + 0.5) * sides[k] for k in range(dim)])
        # For each group of nodes: their coordinates, the points of the lattice that they copy, and the face that they
        # lie on.
        self._nodes, self._links = [(centres, points, -1)], list[tuple]()
        own = np.full(len(phases), -1)
        own[points] = np.arange(len(points))
        for axis, stride in enumerate(lattice.strides):
            half, area = sides * np.eye(dim)[axis] / 2, np.prod(sides) / sides[axis]
            halves = 2 * area / sides[axis] * D
            for layer, sign in () if lattice.wraps else ((0, -1), (lattice.counts[axis] - 1, 1)):
                tails = np.flatnonzero(lattice.indices(axis)[at[axis]] == layer)
                face = self._added(centres[:, tails] + sign * half[:, None], face=dim - 1 - axis)
                self._links.append((tails, face, halves[points[tails]], phases[points[tails]]))
            resistance = resistances[axis].ravel()[points]
            tails = np.flatnonzero((D[points + stride] > 0) & np.isfinite(resistance))
            here, there, resistance = points[tails], points[tails] + stride, resistance[tails]
            heads, is_far = own[there], own[there] < 0
            heads[is_far] = self._added(centres[:, tails[is_far]] + 2 * half[:, None], there[is_far])
            is_plain = phases[here] == phases[there]
            self._links.append((tails[is_plain], heads[is_plain], halves[here[is_plain]] / 2, phases[here[is_plain]]))
            links = tails, heads, here, there, resistance
            tails, heads, here, there, resistance = (item[~is_plain] for item in links)
            near, jumps = self._added(centres[:, tails] + half[:, None]), resistance > 0
            far = near.copy()
            far[jumps] = self._added(centres[:, tails[jumps]] + half[:, None])
            self._links += [(tails, near, halves[here], phases[here]), (far, heads, halves[there], phases[there])]
            self._links.append((near[jumps], far[jumps], area / resistance[jumps], np.full(jumps.sum(), self._count)))
        self.coordinates = np.hstack([places for places, _, _ in self._nodes])[::-1].copy()

    def _added(self, places: np.ndarray, copied: np.ndarray | None = None, face: int = -1) -> np.ndarray:
        """Add nodes at some `places`, and give their numbers."""
        first = sum(len(points) for _, points, _ in self._nodes)
        self._nodes.append((places, np.full(places.shape[1], -1) if copied is None else copied, face))
        return first + np.arange(places.shape[1])

    def unknowns(self, dirichlet_axis: int | None) -> tuple[np.ndarray, int]:
        """Each node's unknown, or -1 on the faces across `dirichlet_axis`, and how many this rank owns. Collective."""
        copied = np.concatenate([points for _, points, _ in self._nodes])
        is_dirichlet = np.concatenate([np.full(len(points), face == dirichlet_axis) for _, points, face in self._nodes])
        is_own = ((copied < 0) & ~is_dirichlet) | (np.arange(len(copied)) < len(self._points))
        numbers = np.where(is_own, first_index(self._lattice.comm, int(is_own.sum())) + np.cumsum(is_own) - 1, -1)
        on_lattice = np.full(self._lattice.shape, -1)
        on_lattice.ravel()[self._points] = numbers[: len(self._points)]
        self._lattice.fill_rim(on_lattice)
        return np.where(copied >= 0, on_lattice.ravel()[copied], numbers), int(is_own.sum())

    def operator(self, members: Sequence[int]) -> scipy.sparse.csr_array:
        """The flux operator of the links of some phases, among this rank's nodes."""
        tails, heads, conductances, phases = map(np.concatenate, zip(*self._links))
        count, chosen = self.coordinates.shape[1], np.isin(phases, members)
        links = scipy.sparse.coo_array((conductances[chosen], (tails[chosen], heads[chosen])), (count, count))
        links = links + links.T
        rows = (scipy.sparse.diags_array(links.sum(axis=1)) - links).tocsr()
        rows.sort_indices()
        return rows
