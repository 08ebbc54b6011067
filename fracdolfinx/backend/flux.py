"""Flux operators, which are applied edge by edge."""

import functools

import numpy as np
from petsc4py import PETSc

from .._partition import first_index
from .linalg import COMPILED_FROM, Product, Scope, row_by_row
from .parallel import anywhere
from .rows import MatrixRows


class Flux:
    """A flux operator: a matrix whose rows sum to zero.

    It is applied as sum_j K_ij (x_j - x_i). The plain product leaves rounding errors of the size of the
    best conductor's entries, which at a high contrast outweigh the poor conductor's whole flux.
    """

    def __init__(
        self, scope: Scope, starts: np.ndarray, columns: np.ndarray, values: np.ndarray, symmetric: bool | None
    ) -> None:
        """From this rank's CSR rows, with global column numbers."""
        self._scope, counts = scope, np.diff(starts)
        rows = first_index(scope.comm, len(counts)) + np.arange(len(counts), dtype=columns.dtype)
        own, self.diagonal = np.flatnonzero(columns == rows.repeat(counts)), np.zeros(len(counts))
        self.diagonal[columns[own] - rows[:1]] = values[own]
        # Right angles couple nothing. Dropping those entries makes a pixel mesh a five-point stencil.
        keep = np.flatnonzero(np.abs(values) > (1e-14 * np.abs(self.diagonal)).repeat(counts))
        self.matrix = scope.sparse(len(counts), np.searchsorted(keep, starts), columns[keep], values[keep])
        if symmetric is None:
            probe = np.random.default_rng(0).random(len(counts))
            skew = np.abs(self.plain(probe) - self.plain.transposed(probe))
            symmetric = not anywhere(scope.comm, skew > 1e-13 * np.abs(self.diagonal))
        self.symmetric = symmetric

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._by_edge(x, out)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """The product of its transpose with `x`."""
        return self.plain.transposed(x)

    @functools.cached_property
    def plain(self) -> Product:
        """The ordinary product, and the transposed one."""
        return Product(self._scope, self.matrix)

    @functools.cached_property
    def _by_edge(self) -> "_EdgeMatrices | _EdgeLoop":
        is_large = anywhere(self._scope.comm, len(self.diagonal) >= COMPILED_FROM)
        return (_EdgeLoop if is_large else _EdgeMatrices)(self._scope, self.matrix, self.symmetric)


class _EdgeMatrices:
    """The product with a flux `matrix`, by two others: the differences along the edges, and their weighted sums."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, is_symmetric: bool) -> None:
        starts, columns, values = matrix.getValuesCSR()
        first, last = matrix.getOwnershipRange()
        rows = np.repeat(np.arange(first, last, dtype=columns.dtype), np.diff(starts))
        edge = np.flatnonzero(columns > rows if is_symmetric else columns != rows)
        rows, columns, count = rows[edge], columns[edge], len(edge)
        pairs = np.stack([np.minimum(rows, columns), np.maximum(rows, columns)], axis=1).ravel()
        differences = scope.sparse(last - first, np.arange(0, 2 * count + 1, 2), pairs, np.tile([1.0, -1.0], count))
        ends = differences
        if not is_symmetric:
            ends = scope.sparse(last - first, np.arange(count + 1), rows, 1.0 * np.sign(columns - rows))
        to_ends = Product(scope, scope.own(row_by_row(ends.transpose(PETSc.Mat()))))
        to_ends.right.array_w[:] = -values[edge]
        to_ends.matrix.diagonalScale(R=to_ends.right)
        self._differences, self._to_ends, self._along_edges = Product(scope, differences), to_ends, np.empty(count)

    def __call__(self, x: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        return self._to_ends(self._differences(x, self._along_edges), out)


class _EdgeLoop:
    """The same product by a compiled loop, which takes a third of the time and of the memory."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, is_symmetric: bool) -> None:
        from .flux_loops import sum_over_edges

        rows, self._sum, self._is_symmetric = MatrixRows.of(matrix), sum_over_edges, is_symmetric
        own, self._remote = rows.own, rows.remote
        numbers = np.repeat(np.arange(own.shape[0], dtype=own.indices.dtype), np.diff(own.indptr))
        edges = np.flatnonzero(own.indices > numbers if is_symmetric else own.indices != numbers)
        starts = np.searchsorted(edges, own.indptr)
        self._edges = starts.astype(np.uint32), own.indices[edges].astype(np.uint32), own.data[edges]
        self._far_ends = Product(scope, scope.selection(own.shape[0], rows.remote.col))

    def __call__(self, x: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        x, near = np.require(x, float, ["C", "W"]), self._remote.row
        out, flows = np.empty_like(x) if out is None else out, self._remote.data * (self._far_ends(x) - x[near])
        self._sum(self._edges, self._is_symmetric, x, out)
        np.add.at(out, near, flows)
        return out
