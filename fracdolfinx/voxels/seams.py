"""The links of a network that its grid cannot hold: to the next rank, round a wrapped edge, or to a copy of a point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .lattice import Lattice

HERE = 1
"""The way of links whose two ends are on one rank. `Lattice.across` only swaps the ends for any axis but 0."""


@dataclass(frozen=True, eq=False)
class SeamLinks:
    """Links that each run forwards along an axis, from a tail to a head.

    The arrays have an entry for each end on this rank: first the heads, and then the tails.

    Attributes:
        way: 0 if the heads are on the next rank, in the order of this rank's tails; or else `HERE`.
        heads: How many of the ends are heads.
        points: Their positions in a flattened field.
        conductances: Of the link at each end.
        axes: Along which each link runs.
        shares: Of the rise over one pixel, what each link carries.
    """

    way: int
    heads: int
    points: np.ndarray
    conductances: np.ndarray
    axes: np.ndarray | int
    shares: np.ndarray

    def far(self, lattice: Lattice, values: np.ndarray) -> np.ndarray:
        """For `values` at the ends, those at the other end of each link. Collective."""
        sides = np.split(values, [self.heads])
        return np.concatenate(lattice.across(self.way, sides, [len(side) for side in sides]))

    def drops(self, lattice: Lattice, field: np.ndarray, rises: np.ndarray) -> np.ndarray:
        """From each end to the other, for a `field` that also has the `rises` over a pixel. Collective."""
        own, carried = field.ravel()[self.points], self.shares * rises[self.axes]
        carried[self.heads :] *= -1
        return own - self.far(lattice, own) + carried


class SeamEnds:
    """The ends of all the `seams`' links by their colour, in a field with so many `places` for each colour.

    Attributes:
        places: For each colour, those of its ends, ascending. A point with several links occurs several times.
        conductances: For each colour, of the link at each end.
    """

    def __init__(self, lattice: Lattice, seams: Sequence[SeamLinks], places: int) -> None:
        self._lattice, self._ways = lattice, [seam.way for seam in seams]
        sides = [side for seam in seams for side in np.split(seam.points, [seam.heads])]
        points = np.concatenate([np.empty(0, int), *sides])
        conductances = np.concatenate([np.empty(0), *(seam.conductances for seam in seams)])
        self._counts = [[int(np.sum(side // places == colour)) for side in sides] for colour in (0, 1)]
        ends = [np.flatnonzero(points // places == colour) for colour in (0, 1)]
        self._order = [np.argsort(points[own], kind="stable") for own in ends]
        self._by_side = [np.argsort(order) for order in self._order]
        self.places = [points[own[order]] % places for own, order in zip(ends, self._order)]
        self.conductances = [conductances[own[order]] for own, order in zip(ends, self._order)]

    def inflow(self, colour: int, others: np.ndarray) -> np.ndarray:
        """What flows into each end of a colour at a value of 0, from the `others` at the other colour's. Collective."""
        if not self._ways:
            return others
        ends = np.cumsum(self._counts[1 - colour], dtype=int)
        sent = np.split(others.take(self._by_side[1 - colour], mode="clip"), ends)
        arrived = [np.empty(0)]
        for k, way in enumerate(self._ways):
            arrived.extend(self._lattice.across(way, sent[2 * k : 2 * k + 2], self._counts[colour][2 * k : 2 * k + 2]))
        return self.conductances[colour] * np.concatenate(arrived).take(self._order[colour], mode="clip")
