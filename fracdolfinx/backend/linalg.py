"""Distributed PETSc matrices that act on NumPy arrays of each rank's own entries."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, Self

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._partition import first_index
from ..errors import AccuracyWarning, ConvergenceError, InputError
from .option_database import temporary_options
from .parallel import anywhere, total

COMPILED_FROM = 25_000
"""The entries of a vector on one rank from which compiled loops are worth the time to load them."""
_FEW_RANKS = 16  # up to which each can afford a work array as long as a whole vector
_RAISED_ON_EVERY_RANK = (InputError, ConvergenceError, AccuracyWarning)


class Scope:
    """Owns PETSc objects on one communicator, and destroys them when it closes."""

    def __init__(self, comm: MPI.Comm) -> None:
        # Objects that are left to petsc4py wait on their communicator, and that of a mesh may not last long enough.
        self.comm = MPI.COMM_WORLD if comm.size > 1 and comm.Compare(MPI.COMM_WORLD) == MPI.CONGRUENT else comm
        self._owned: list[Any] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        # Destroying is collective. After an error that only this rank may have met, or in a generator that is dropped,
        # it could wait for ever. Then petsc4py destroys each object later, once every rank has dropped it.
        if self.comm.size == 1 or error is None or isinstance(error, _RAISED_ON_EVERY_RANK):
            self.destroy()
        self._owned.clear()

    def destroy(self) -> None:
        """Destroy the objects, the newest first. The scope can be used again."""
        while self._owned:
            self._owned.pop().destroy()
        # petsc4py parks the handles that Python drops in parallel until this is called.
        PETSc.garbage_cleanup(self.comm)

    def own(self, item: Any) -> Any:
        """Return `item`, to be destroyed with the scope."""
        self._owned.append(item)
        return item

    def sparse(self, columns: int, starts: Any, indices: Any, values: Any) -> PETSc.Mat:
        """A matrix from this rank's CSR rows, with global `indices` and `columns` local columns."""
        first, width = first_index(self.comm, columns), self.comm.allreduce(columns)
        # The arrays are sorted in place, and then kept. Taking out the other ranks' columns copies them anyway.
        rows = scipy.sparse.csr_array((values, indices, starts), (len(starts) - 1, width), float, copy=columns == width)
        own, remote = own_and_remote(rows, first, first + columns)
        own.sum_duplicates()
        return self.adopted(own, remote.tocsr())

    def adopted(self, own: scipy.sparse.csr_array, remote: scipy.sparse.csr_array) -> PETSc.Mat:
        """A matrix that works in the sorted arrays of this rank's rows, which is many times faster than inserting them.

        `own` has this rank's columns, numbered from 0. In parallel, `remote` has the rest, by their global numbers.
        """
        arrays = (csr_arrays(own), csr_arrays(remote)) if self.comm.size > 1 else csr_arrays(own)
        sizes = [(count, None) for count in own.shape]
        return self.own(row_by_row(PETSc.Mat().createAIJWithArrays(sizes, arrays, comm=self.comm)))

    def selection(self, columns: int, indices: np.ndarray) -> PETSc.Mat:
        """A matrix whose rows each pick the entry at one of the global `indices`, or none where that is negative."""
        picks = indices >= 0
        return self.sparse(columns, np.append(0, np.cumsum(picks)), indices[picks], np.ones(picks.sum()))

    def diagonal(self, values: np.ndarray) -> PETSc.Mat:
        """A diagonal matrix from this rank's entries."""
        count = len(values)
        return self.sparse(count, np.arange(count + 1), first_index(self.comm, count) + np.arange(count), values)


class Product:
    """x -> A x and x -> A^T x for a PETSc matrix. `x` is one vector, or one in each row."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat) -> None:
        self.matrix, self.comm = matrix, scope.comm
        # The products borrow other arrays, so these stay untouched and take no memory.
        vectors = (PETSc.Vec().createWithArray(np.empty(size[0]), size, comm=scope.comm) for size in matrix.getSizes())
        self.left, self.right = map(scope.own, vectors)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return _multiplied(self.matrix.mult, self.right, self.left, x, out)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """The product of the transposed matrix with `x`."""
        return _multiplied(self.matrix.multTranspose, self.left, self.right, x, None)

    def in_place(self, work: Callable[[PETSc.Vec, PETSc.Vec], None], x: np.ndarray, out: np.ndarray) -> None:
        """Call any other `work` of PETSc on vectors that hold the arrays `x` and `out`."""
        _multiplied(work, self.left, self.right, x, out)

    def project(self, other: PETSc.Mat, result: PETSc.Mat | None = None) -> PETSc.Mat:
        """A^T `other` A, as a new matrix or in the `result` of an earlier call."""
        if result or not 1 < self.comm.size <= _FEW_RANKS:
            return other.ptap(self.matrix, result=result)
        # PETSc sees no memory of its own in an adopted matrix, and would save some by a way that takes twice as long.
        with temporary_options({"matptap_via": "nonscalable"}):
            return other.ptap(self.matrix)


class IdentityProduct(Product):
    """The same for the identity matrix, which needs no messages between the ranks."""

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.positive(x, out=out, dtype=float, order="C")

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """A copy of `x`."""
        return self(x)

    def project(self, other: PETSc.Mat, result: PETSc.Mat | None = None) -> PETSc.Mat:
        """A copy of `other`, as a new matrix or in the `result` of an earlier call."""
        return other.copy(result, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


class ColumnProduct(Product):
    """The same for a matrix of one column, which a dense vector applies several times as fast."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat) -> None:
        super().__init__(scope, matrix)
        self._is_here = np.ones(self.right.getLocalSize())
        self._column = super().__call__(self._is_here)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(total(self.comm, x.sum(axis=-1, keepdims=True)), self._column, out=out)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """The product of the column with `x`, on the rank that owns that column."""
        return total(self.comm, x @ self._column)[..., None] * self._is_here


def _multiplied(
    multiply: Callable, source: PETSc.Vec, target: PETSc.Vec, x: np.ndarray, out: np.ndarray | None
) -> np.ndarray:
    """PETSc works in the caller's arrays, since copying them would cost a third of the products."""
    x = np.require(x, float, ["C", "W"])
    out = np.empty((*x.shape[:-1], target.getLocalSize())) if out is None else out
    for given, wanted in zip(x, out) if x.ndim > 1 else [(x, out)]:
        source.placeArray(given)
        target.placeArray(wanted)
        try:
            multiply(source, target)
        finally:
            source.resetArray()
            target.resetArray()
    return out


class Operator(Protocol):
    """A square linear operator on the nodes that each rank owns. It need have no matrix."""

    @property
    def symmetric(self) -> bool:
        """Whether it equals its transpose."""

    @property
    def diagonal(self) -> np.ndarray:
        """This rank's diagonal entries."""

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The product with `x`, which is put in `out` if that is given. Collective."""


class MatrixOperator(Operator, Protocol):
    """An operator that a PETSc solver can take."""

    @property
    def matrix(self) -> PETSc.Mat:
        """Its sparse matrix. Collective."""


class Diagonal:
    """A lumped operator: storage, or exchange through a surface."""

    symmetric = True

    def __init__(self, scope: Scope, diagonal: np.ndarray) -> None:
        self.diagonal, self._scope = diagonal, scope

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        """The diagonal as a PETSc matrix. Collective."""
        return self._scope.diagonal(self.diagonal)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(self.diagonal, x, out=out)


class Assembled:
    """Any square operator, which need be neither definite nor of one field.

    Attributes:
        support: This rank's rows that are not zero.
        is_dominant: Whether each diagonal entry is at least as large as the rest of its row together.
    """

    def __init__(self, scope: Scope, starts: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """From this rank's CSR rows, with global column numbers."""
        count, first = len(starts) - 1, first_index(scope.comm, len(starts) - 1)
        rows = np.repeat(np.arange(count, dtype=columns.dtype), np.diff(starts))
        # Lumping and right angles leave exact zeros, which would only add to the factorisation's fill.
        keep = np.flatnonzero((values != 0) | (columns == first + rows))
        rows, values = rows[keep], values[keep]
        self.matrix = scope.sparse(count, np.searchsorted(keep, starts), columns[keep], values)
        self.diagonal, self._product = diagonal_of(self.matrix), Product(scope, self.matrix)
        self._is_lumped = not anywhere(scope.comm, columns[keep] != first + rows)
        sizes = np.bincount(rows, np.abs(values), count)
        self.support = np.flatnonzero(sizes)
        self.is_dominant = not anywhere(scope.comm, 2 * self.diagonal < (1 - 1e-12) * sizes)
        probe = np.random.default_rng(0).random(count)
        self.symmetric = not anywhere(scope.comm, np.abs(self(probe) - self._product.transposed(probe)) > 1e-13 * sizes)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.multiply(self.diagonal, x, out=out) if self._is_lumped else self._product(x, out)

    def transposed(self, x: np.ndarray) -> np.ndarray:
        """The product of its transpose with `x`."""
        return self._product.transposed(x)


@dataclass(frozen=True, eq=False)
class _Transposed:
    """The transpose of an `operator` that can multiply by it."""

    operator: Any
    symmetric = False

    @property
    def diagonal(self) -> np.ndarray:
        return self.operator.diagonal

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return np.positive(self.operator.transposed(x), out=out)


def transposed(operator: Operator) -> Operator:
    """The transpose of an operator."""
    return operator if operator.symmetric else _Transposed(operator)


def own_and_remote(
    rows: scipy.sparse.csr_array, first: int, end: int
) -> tuple[scipy.sparse.csr_array, scipy.sparse.coo_array]:
    """The columns of some `rows` from `first` to `end`, numbered from 0; and the rest, by their global numbers."""
    if end - first == rows.shape[1]:
        return rows, scipy.sparse.coo_array(rows.shape)
    is_own = (rows.indices >= first) & (rows.indices < end)
    remote = np.flatnonzero(~is_own)
    places = np.searchsorted(rows.indptr, remote, side="right") - 1, rows.indices[remote]
    starts = rows.indptr.copy()
    starts[1:] -= np.cumsum(np.bincount(places[0], minlength=rows.shape[0]), dtype=starts.dtype)
    columns = rows.indices[is_own]
    columns -= first
    own = scipy.sparse.csr_array((rows.data[is_own], columns, starts), (rows.shape[0], end - first))
    return own, scipy.sparse.coo_array((rows.data[remote], places), rows.shape)


def csr_arrays(rows: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three arrays of some rows, in the order and the types in which PETSc takes them."""
    return np.asarray(rows.indptr, PETSc.IntType), np.asarray(rows.indices, PETSc.IntType), rows.data


def row_by_row(matrix: PETSc.Mat) -> PETSc.Mat:
    """Return `matrix`, kept from taking its runs of empty rows for blocks, which halves the speed of its products."""
    matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
    return matrix


def diagonal_of(matrix: PETSc.Mat) -> np.ndarray:
    """This rank's diagonal entries."""
    vector = matrix.getDiagonal()
    values = vector.array_r.copy()
    vector.destroy()
    return values


def local_rows(matrix: PETSc.Mat) -> scipy.sparse.csr_array:
    """This rank's rows, with global column numbers."""
    starts, columns, values = matrix.getValuesCSR()
    return scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, matrix.getSize()[1]))


def fetch(comm: MPI.Comm, values: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The entries at global `indices` of a distributed vector of which this rank holds `values`."""
    if comm.size == 1:
        return values[indices]
    with Scope(comm) as scope:
        return Product(scope, scope.selection(len(values), indices))(values).astype(values.dtype)
