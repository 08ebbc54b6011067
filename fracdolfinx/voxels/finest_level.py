"""The finest level of the multigrid on a network, which has no matrix.

No red point is linked to another, so the red ones are eliminated exactly. PETSc's conjugate gradients then run on the
black half alone, whose operator is the Schur complement. One sweep on it smooths the red points and then the black.
Memory bandwidth limits a large solve, so the red values are never stored, and an iteration takes three passes.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from .._partition import first_index
from ..backend.parallel import total
from .network import BLACK, RED, Network, given, read_only
from .seams import HERE


class FinestLevel:
    """The context of a PETSc matrix of type `python`. `blocks` numbers this rank's layers along each axis.

    Within a block, points are joined by links that have this `strength`, as a share of the best at either end.

    Attributes:
        numbers: A field of each point's aggregate. Number 0 has the points without links.
        firsts: The position in a field of one point of each aggregate.
        members: Where on the lattice those lie, for each axis.
        load: A field for the caller's load, which a solve replaces by the change.
        blacks: Room for the black half of that change.
    """

    def __init__(self, network: Network, blocks: list[np.ndarray], strength: float) -> None:
        from . import aggregate_loops, network_loops

        self.network = network
        strongest = np.zeros(network.shape, np.float32)
        for seam in network.seams:
            np.maximum.at(strongest.ravel(), seam.points, seam.conductances.astype(np.float32))
        aggregate_loops.strongest_links(network.grid, strongest)
        joins = _strong_seams(network, blocks, strongest.ravel(), strength)
        self.numbers, firsts = aggregate_loops.aggregate(
            network.grid, network.origin, network.blocks(blocks), strongest, strength, network.copies, joins
        )
        self.members, self.count = [indices.astype(np.int32) for indices in network.indices(firsts)], len(firsts)
        self.firsts = network.positions(firsts)
        self.load, self.blacks = np.zeros(network.shape), np.zeros(network.shape[1])
        # It holds the reds of two layers, and the chunks at which the blacks and the reds are worked on.
        ring = np.zeros(network.grid[2][0] + 5 * network_loops.CHUNK)
        self._loops, self._rings = network_loops, (ring, read_only(ring))
        self._end_weights = np.empty(0)

    def coarse_links(self) -> tuple[csr_array, coo_array]:
        """The conductances between aggregates: of this rank, and from those to others by their global numbers."""
        from .aggregate_loops import coarse_links

        network, count = self.network, self.count
        ends, conductances, used = coarse_links(network.grid, self.numbers, count, 2 * count)
        if used > len(conductances):
            ends, conductances, used = coarse_links(network.grid, self.numbers, count, used)
        own = coo_array((conductances[:used], tuple(ends[:, :used])), (count, count)).tocsr()
        own, first = own + own.T, first_index(network.comm, count)
        remote = coo_array((count, int(total(network.comm, count))))
        for seam in network.seams:
            here = self.numbers.ravel()[seam.points]
            there = seam.far(network.lattice, here + np.int64(first))
            is_link = (seam.conductances > 0) & (there != here + first)
            is_own = (there >= first) & (there < first + count)
            near, far = is_link & is_own, is_link & ~is_own
            own = own + coo_array((seam.conductances[near], (here[near], there[near] - first)), own.shape)
            remote = (remote + coo_array((seam.conductances[far], (here[far], there[far])), remote.shape)).tocoo()
        return own, remote

    def ground(self, points: np.ndarray, conductances: np.ndarray, everywhere: np.ndarray | None) -> np.ndarray:
        """Tie the network to the ground, as its own `ground` does. Returns the sums over the aggregates."""
        network, numbers = self.network, self.numbers.ravel()
        network.ground(points, conductances, everywhere)
        ends, (dense, places, values) = network.ends.places[BLACK], network.grounds[BLACK]
        to_ground = dense[ends] if len(dense) else values[np.searchsorted(places, ends)]
        diagonal = network.link_sums(ends + network.shape[1]) + to_ground
        self._end_weights = np.reciprocal(diagonal, out=diagonal, where=diagonal > 0)
        sums = np.bincount(numbers[points], conductances, self.count)
        return sums if everywhere is None else sums + np.bincount(numbers, everywhere.ravel(), self.count)

    def _through_reds(
        self, task: int, blacks: np.ndarray, at_ends: np.ndarray, load: np.ndarray, coarse: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """One pass, in which the reds see the blacks `at_ends` across the seams. Returns what they send back there."""
        network, ends, (first, end) = self.network, self.network.ends, self.network.grid[3]
        out[:first] = out[end:] = 0
        inflow = given(None, ends.places[RED], ends.inflow(RED, at_ends))
        coarser = (self.numbers[BLACK], coarse)
        reds = self._loops.through_reds(
            network.grid, task, network.grounds, given(blacks), inflow, self._rings, given(load), coarser, out
        )
        return ends.inflow(BLACK, reds)

    def mult(self, matrix: PETSc.Mat, values: PETSc.Vec, product: PETSc.Vec) -> None:
        """The net outflow at the black points, once the red ones have followed them."""
        blacks, out, ends, unused = values.array_r, product.array_w, self.network.ends.places[BLACK], np.empty(0)
        np.subtract.at(out, ends, self._through_reds(self._loops.PRODUCT, blacks, blacks[ends], unused, unused, out))

    def cycle(self, load: np.ndarray, change: np.ndarray, below: Callable[[np.ndarray], np.ndarray]) -> None:
        """One symmetric cycle from a `change` of zero. `below` gives the aggregates' change for their load."""
        ends, sums = self.network.ends.places[BLACK], np.zeros(self.count + self._loops.SPARE_SUMS)
        aggregates, at_ends = self.numbers[BLACK, ends], self._end_weights * load[ends]
        np.add.at(sums, aggregates, self._through_reds(self._loops.RESTRICT, change, at_ends, load, sums, change))
        sums[: self.count] = below(sums[: self.count])
        inflow = self._through_reds(self._loops.SMOOTH, change, at_ends + sums[aggregates], load, sums, change)
        np.add.at(change, ends, self._end_weights * inflow)

    def reduce(self) -> float:
        """Add what the red `load` sends to the black points to theirs. Returns the energy that the reds gain."""
        network, load, reds = self.network, self.load, self.blacks
        network.smooth(RED, None, load[RED], reds)
        network.add_inflow(BLACK, reds, load[BLACK])
        return float(total(network.comm, load[RED] @ reds))

    def expand(self) -> np.ndarray:
        """Let the reds follow the `blacks`, and return that change. It is in the room of the `load`."""
        self.network.smooth(RED, self.blacks, self.load[RED], self.load[BLACK])
        self.load[RED] = self.load[BLACK]
        self.load[BLACK] = self.blacks
        return self.load


def _strong_seams(network: Network, blocks: list[np.ndarray], strongest: np.ndarray, strength: float) -> np.ndarray:
    """The flat indices (2, n) of the ends of the seams' links that are strong, and lie within one block."""
    pairs = [np.empty((2, 0), int)]
    for seam in (seam for seam in network.seams if seam.way == HERE and len(network.copies)):
        ends = seam.points.reshape(2, -1)
        is_joined = seam.conductances[: seam.heads] > strength * strongest[ends].max(axis=0)
        ends = network.flat_indices(ends)
        for axis, (heads, tails) in enumerate(zip(*map(network.indices, ends))):
            first = network.lattice.first * (axis == 0)
            is_joined &= (blocks[axis][heads - first] == blocks[axis][tails - first]) & (abs(heads - tails) <= 1)
        pairs.append(ends[:, is_joined])
    return np.concatenate(pairs, axis=1)
