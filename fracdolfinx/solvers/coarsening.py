"""The coarse matrices P^T A P of `multigrid`, from each rank's rows of A and of the interpolation P.

A rank fetches the rows of P at the other ranks' nodes that its rows of A reach, and multiplies on its own. What it
finds for the coarse rows of other ranks, it sends to them. So only the layers beside a cut travel. PETSc's own product
takes two to three times as long for a new P, and keeps A P in memory.
"""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array, vstack

from ..backend.parallel import sent
from . import multigrid_loops as loops

type Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""CSR starts, columns and values, as the compiled loops take them."""


def empty_rows(count: int, entries: int, index: type = np.uint32, value: type = np.float32) -> Rows:
    """Room for CSR rows. What stays unused is never touched, and so takes no memory."""
    return np.zeros(count + 1, index), np.empty(entries, index), np.empty(entries, value)


class LocalNumbering:
    """Numbers this rank's `count` unknowns from 0, and then those of other ranks among some global `columns`.

    Making one is collective.

    Attributes:
        first: The global number of this rank's first unknown; `size` counts those of all ranks.
        ghosts: The ascending global numbers of the other ranks' unknowns.
        width: How many unknowns have a local number.
    """

    def __init__(self, comm: MPI.Comm, count: int, columns: np.ndarray) -> None:
        self.comm, self.count, self._ends = comm, count, np.cumsum(comm.allgather(count))
        self.first, self.size = int(self._ends[comm.rank]) - count, int(self._ends[-1])
        self.ghosts = np.unique(columns[(columns < self.first) | (columns >= self.first + count)]).astype(int)
        self.width = count + len(self.ghosts)

    def owners(self, numbers: np.ndarray) -> np.ndarray:
        """The ranks that own the unknowns with some global `numbers`."""
        return np.searchsorted(self._ends, numbers, side="right")

    def to_local(self, numbers: np.ndarray) -> np.ndarray:
        """The local numbers for some global ones."""
        return loops.renumbered(numbers, self.first, self.count, self.ghosts)

    def to_global(self, numbers: np.ndarray) -> np.ndarray:
        """The global numbers for some local ones."""
        return np.append(self.first + np.arange(self.count), self.ghosts)[numbers]


def _rows_of_ghosts(numbering: LocalNumbering, rows: csr_array) -> csr_array:
    """The rows of a distributed matrix at the ghosts. This rank has `rows`, with global column numbers. Collective."""
    comm, ghosts = numbering.comm, numbering.ghosts
    wanted, askers = sent(comm, numbering.owners(ghosts), ghosts, np.full(len(ghosts), comm.rank))
    found = rows[wanted - numbering.first].tocoo()
    numbers, columns, values = sent(comm, askers[found.row], wanted[found.row], found.col, found.data)
    return csr_array((values, (np.searchsorted(ghosts, numbers), columns)), (len(ghosts), rows.shape[1]))


class Coarsening:
    """From the `fine` unknowns to coarse ones, of which this rank owns `count`. Its methods are collective.

    `matrix` has this rank's rows of A, with local column numbers, and `interpolation` those of P, with global ones.

    Attributes:
        numbering: That of the coarse unknowns. It has all that this rank's rows of P and of P^T A P reach.
        restriction: The transpose of this rank's rows of P, with a row for each unknown of that numbering.
    """

    def __init__(self, fine: LocalNumbering, matrix: Rows, interpolation: csr_array, count: int) -> None:
        reached = vstack([interpolation, _rows_of_ghosts(fine, interpolation)], format="csr")
        near = LocalNumbering(fine.comm, count, reached.indices)
        self._take(near, reached, fine.count)
        # The places of what the ranks send each other are exchanged only once. They may add to the ghosts.
        starts, columns, _ = self._for_others(matrix)
        rows = near.ghosts.repeat(np.diff(starts))
        self._receivers = near.owners(rows)
        rows, columns = sent(fine.comm, self._receivers, rows, near.to_global(columns))
        self._widen(LocalNumbering(fine.comm, count, np.append(near.ghosts, columns)))
        self._order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[self._order], near.first + np.arange(count + 1))
        self._added = starts.astype(np.uint32), self.numbering.to_local(columns[self._order])

    def _take(self, numbering: LocalNumbering, reached: csr_array, own_rows: int) -> None:
        """Keep the rows of P that are `reached`, and the transpose of this rank's own."""
        starts, columns = reached.indptr.astype(np.uint32), numbering.to_local(reached.indices)
        own = csr_array((reached.data, columns, starts[: own_rows + 1]), (own_rows, numbering.width)).T.tocsr()
        self.numbering, self._reached = numbering, (starts, columns, reached.data)
        self.restriction = own.indptr.astype(np.uint32), own.indices.astype(np.uint32), own.data

    def _widen(self, wider: LocalNumbering) -> None:
        """Change to a numbering with more ghosts, whose rows of the restriction are empty."""
        (starts, nodes, weights), columns, count = self.restriction, self._reached[1], wider.count
        at_ghosts, ghosts = np.flatnonzero(columns >= count), self.numbering.ghosts
        columns[at_ghosts] = wider.to_local(ghosts)[columns[at_ghosts] - count]
        of_ghosts = starts[count + np.searchsorted(ghosts, wider.ghosts)]
        self.restriction = np.concatenate([starts[:count], of_ghosts, starts[-1:]]), nodes, weights
        self.numbering = wider

    def __call__(self, matrix: Rows) -> Rows:
        """This rank's rows of P^T A P, in no order within a row. A must keep its pattern, and then they keep theirs."""
        (values,) = sent(self.numbering.comm, self._receivers, self._for_others(matrix)[2])
        return self._product(0, matrix, (*self._added, values[self._order]))

    def _for_others(self, matrix: Rows) -> Rows:
        """What this rank adds to the rows of its ghosts."""
        return self._product(self.numbering.count, matrix, empty_rows(len(self.numbering.ghosts), 0, value=float))

    def _product(self, first: int, matrix: Rows, added: Rows) -> Rows:
        """The sum of some rows `added` and as many of this rank's part of P^T A P, from the `first`."""
        (starts, columns, weights), count, width = self.restriction, len(added[0]) - 1, self.numbering.width
        factors = (starts[first : first + count + 1], columns, weights), matrix, self._reached
        room = width + 1 + len(matrix[1]) * count // max(width, 1)
        while not loops.triple_product(*factors, added, width, out := empty_rows(count, room, value=float)):
            room *= 2
        starts, columns, values = out
        return starts, columns[: starts[-1]], values[: starts[-1]]
