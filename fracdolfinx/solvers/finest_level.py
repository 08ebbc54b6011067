"""The finest level of the multigrid on a network, which has no matrix.

No red point is linked to another, so the red ones are eliminated exactly. PETSc's conjugate gradients then run on the
black half alone, whose operator is the Schur complement. One sweep on it relaxes the red points and then the black.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array

from ..backend.network import BLACK, RED, Network, read_only
from ..backend.parallel import first_index, total


class FinestLevel:
    """The context of a PETSc matrix of type `python`. `blocks` numbers this rank's layers along each axis.

    Within a block, points are joined by links that have this `strength`, as a share of the best at either end.

    Attributes:
        numbers: A field of each point's aggregate. Number 0 has the points without links.
        members: Where on the lattice one point of each aggregate lies, for each axis.
        load: A field for the caller's load. Its red half is then used as room for the red values.
    """

    def __init__(self, network: Network, blocks: list[np.ndarray], strength: float) -> None:
        from ..backend import network_loops

        self.network, self._loops = network, network_loops
        strongest = np.zeros(network.shape, np.float32)
        for seam in network.seams:
            np.maximum.at(strongest.ravel(), seam.points, seam.conductances)
        network_loops.strongest_links(network.grid, strongest)
        self.numbers, firsts = network_loops.aggregate(
            network.grid, network.origin, network.blocks(blocks), strongest, strength
        )
        self.members, self.count = [indices.astype(np.int32) for indices in network.indices(firsts)], len(firsts)
        self.load = np.zeros(network.shape)

    def coarse_links(self) -> tuple[csr_array, coo_array]:
        """The conductances between aggregates: of this rank, and from those to others by their global numbers."""
        network, count = self.network, self.count
        ends, conductances, used = self._loops.coarse_links(network.grid, self.numbers, count, 2 * count)
        if used > len(conductances):
            ends, conductances, used = self._loops.coarse_links(network.grid, self.numbers, count, used)
        own = coo_array((conductances[:used], tuple(ends[:, :used])), (count, count)).tocsr()
        own, first = own + own.T, first_index(network.comm, count)
        remote = coo_array((count, int(total(network.comm, count))))
        for seam in network.seams:
            here = self.numbers.ravel()[seam.points]
            there = network.lattice.across(seam.axis, here + np.int64(first))
            is_link, is_own = (
                (seam.conductances > 0) & (there != here + first),
                (there >= first) & (there < first + count),
            )
            near, far = is_link & is_own, is_link & ~is_own
            own = own + coo_array((seam.conductances[near], (here[near], there[near] - first)), own.shape)
            remote = (remote + coo_array((seam.conductances[far], (here[far], there[far])), remote.shape)).tocoo()
        return own, remote

    def mult(self, matrix: PETSc.Mat, values: PETSc.Vec, product: PETSc.Vec) -> None:
        """The net outflow at the black points, once the red ones have followed them."""
        network, reds, blacks = self.network, self.load[RED], values.array_r
        network.relax(RED, blacks, network.zeros, reds)
        network.outflow(BLACK, reds, blacks, product.array_w)

    def cycle(self, load: np.ndarray, change: np.ndarray, below: Callable[[np.ndarray], np.ndarray]) -> None:
        """One symmetric cycle from a `change` of zero. `below` gives the aggregates' change for their load."""
        network, reds, numbers = self.network, self.load[RED], self.numbers[BLACK]
        first, end = network.grid[3]
        change[:first] = change[end:] = 0
        network.relax(BLACK, network.zeros, load, change)
        network.relax(RED, change, network.zeros, reds)
        # What is left of the load is now what the red points send back.
        sums = np.zeros(self.count)
        self._loops.restrict(
            network.grid, network.ground[BLACK], read_only(reds), read_only(network.zeros), numbers, sums
        )
        for places, conductances, _, values in network.over_seams(BLACK, reds):
            np.add.at(sums, numbers[places], conductances * values)
        self._loops.prolong(numbers, below(sums), change)
        network.relax(RED, change, network.zeros, reds)
        network.relax(BLACK, reds, load, change)

    def reduce(self, change: np.ndarray) -> float:
        """Move the red `load` onto the black points. The red `change` gets its own part, and this returns its gain."""
        network, load = self.network, self.load
        network.relax(RED, network.zeros, load[RED], change[RED])
        gain = float(total(network.comm, load[RED] @ change[RED]))
        network.outflow(BLACK, change[RED], network.zeros, load[RED])
        load[BLACK] -= load[RED]
        return gain

    def expand(self, change: np.ndarray) -> None:
        """Let the red `change` follow the black."""
        self.network.relax(RED, change[BLACK], self.network.zeros, self.load[RED])
        change[RED] += self.load[RED]
