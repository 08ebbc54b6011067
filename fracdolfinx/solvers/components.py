"""The connected regions of a distributed matrix. On those that nothing holds, a flux operator is singular.

Each rank labels the graph of its own rows, and names each of its regions by a leader: the row of highest priority.
The links that cross ranks then form a small graph among the leaders, which every rank labels too. A held row has
the top priority, so a region is free exactly when its leader is not held.
"""

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from .._partition import first_index
from ..backend.linalg import ColumnProduct, Product, Scope, diagonal_of, fetch
from ..backend.parallel import anywhere, joined
from ..backend.rows import MatrixRows


def _best_of_each(labels: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """For each label 0, 1, ..., the position of one of its members of highest priority."""
    highest = np.full(labels.max(initial=-1) + 1, -np.inf)
    np.maximum.at(highest, labels, priority)
    best = np.empty(len(highest), dtype=np.int64)
    winners = np.flatnonzero(priority == highest[labels])
    best[labels[winners]] = winners
    return best


def _leaders(scope: Scope, matrix: PETSc.Mat, priority: np.ndarray) -> np.ndarray:
    """For each local row, the global row of highest priority in its connected region."""
    comm, rows = scope.comm, MatrixRows.of(matrix)
    labels = connected_components(rows.own, directed=False)[1]
    leaders = matrix.getOwnershipRange()[0] + _best_of_each(labels, priority)[labels]
    if comm.size == 1:
        return leaders
    # Only the links between the ranks' own regions are shared, and they are few.
    here, there = leaders[rows.remote.row], fetch(comm, leaders, rows.remote.col)
    links = joined(comm, np.unique(np.column_stack([here, there]), axis=0))
    if not len(links):
        return leaders
    regions, ends = np.unique(links, return_inverse=True)
    between = scipy.sparse.coo_array((np.ones(len(links)), tuple(ends.T)), shape=(len(regions),) * 2)
    merged = connected_components(between, directed=False)[1]
    best = _best_of_each(merged, fetch(comm, priority, regions))
    winners = regions[best[merged]]
    position = np.searchsorted(regions, leaders).clip(max=len(regions) - 1)
    return np.where(regions[position] == leaders, winners[position], leaders)


class FreeRegions:
    """The connected regions of `matrix` = P^T A P that contain no `grounded` unknown.

    Attributes:
        pins: The local unknowns at which to anchor them: the best-conducting one of each.
        grounded: For each local unknown, 0 within them and 1 in the other regions.
    """

    def __init__(self, scope: Scope, matrix: PETSc.Mat, grounded: np.ndarray) -> None:
        self._scope = scope
        self._leaders = own = np.arange(*matrix.getOwnershipRange())
        if anywhere(scope.comm, ~grounded):
            self._leaders = _leaders(scope, matrix, np.where(grounded, np.finfo(float).max, diagonal_of(matrix)))
        self.pins = np.flatnonzero((self._leaders == own) & ~grounded)
        self.grounded = 1.0 * fetch(scope.comm, grounded, self._leaders)

    def indicators(self, prolongation: PETSc.Mat) -> Product:
        """The matrix (nodes, regions) whose columns are 1 on one region each."""
        scope = self._scope
        numbers = np.full(len(self._leaders), -1)
        numbers[self.pins] = first_index(scope.comm, len(self.pins)) + np.arange(len(self.pins))
        columns = fetch(scope.comm, numbers, self._leaders)
        by_unknown = scope.selection(len(self.pins), columns)
        matrix = scope.own(prolongation.matMult(by_unknown))
        return (ColumnProduct if matrix.getSize()[1] == 1 else Product)(scope, matrix)
