"""Smoothed aggregation multigrid for the matrix of one scalar field, as a preconditioner for PETSc.

Each level groups its strongly linked rows into aggregates. The interpolation P is the constants on those, smoothed by
one Jacobi step, and the next level is P^T A P. A cycle makes one Gauss-Seidel sweep on the way down and the reverse
sweep on the way up, so it is symmetric if A is. Within a sweep, the other ranks' values stay as they were.

When the matrix changes, as it does with the size of a time step, P is kept unless the strengths of the links have
changed much. A cycle ends at the first level whose storage outweighs its links.

PETSc's GAMG is the same method. This one is built and applied in half the time, with one sweep each way over triangles
in single precision. Vectors and row sums keep double precision, as a region that hardly conducts outwards needs.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from .._partition import first_index
from ..backend.linalg import Product, Scope
from ..backend.parallel import largest, total
from . import multigrid_loops as loops
from .options import SolverOptions, set_up
from .plan import coarse_defaults
from .unknowns import common_pattern

_COARSEST = 500  # unknowns, below which a level is factorised
_LEAST_COARSENING = 1.5
_COUPLED = 0.5  # of its diagonal: what the links of some row must add up to, for a coarser level to be of use
_OUTDATED = 8.0  # the factor by which the strength of a link may change before the aggregates are made again


def _empty_rows(count: int, entries: int, index: Any = np.uint32) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Room for CSR rows. What stays unused is never touched, and so takes no memory."""
    return np.zeros(count + 1, index), np.empty(entries, index), np.empty(entries, np.float32)


class _Vectors:
    """A level's `rhs` and `solution`: this rank's entries, and then those of the other ranks that its rows reach."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, columns: np.ndarray) -> None:
        self._first, end = matrix.getOwnershipRange()
        self.count, self._ghosts = end - self._first, np.unique(columns[(columns < self._first) | (columns >= end)])
        self.rhs, self.solution = np.zeros((2, self.count + len(self._ghosts)))
        self._loads, self._solutions = (self._views(scope, array) for array in (self.rhs, self.solution))
        wanted = scope.own(PETSc.IS().createGeneral(self._ghosts, comm=PETSc.COMM_SELF))
        self._scatter = scope.own(PETSc.Scatter().create(self._loads[0], wanted, self._loads[1], None))

    def _views(self, scope: Scope, array: np.ndarray) -> list[PETSc.Vec]:
        parts = (array[: self.count], scope.comm), (array[self.count :], PETSc.COMM_SELF)
        return [scope.own(PETSc.Vec().createWithArray(part, comm=comm)) for part, comm in parts]

    def local(self, columns: np.ndarray) -> np.ndarray:
        """The positions in these vectors of some global `columns`, which are overwritten."""
        loops.renumber(columns, self._first, self.count, self._ghosts)
        return columns.astype(np.uint32)

    def share_solution(self) -> None:
        """Fetch the other ranks' entries of the solution."""
        self._scatter.scatter(*self._solutions)

    def gather_load(self) -> None:
        """Add to this rank's load what the others hold for it."""
        self._scatter.scatter(*self._loads[::-1], PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)

    def solve(self, ksp: PETSc.KSP) -> None:
        """Find the solution for the load."""
        self._loads[0].stateIncrease()
        ksp.solve(self._loads[0], self._solutions[0])


class _Level:
    """The smoother of a `matrix`, and all the levels below it. Its methods are collective."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, options: SolverOptions) -> None:
        self.matrix, self._options, self._comm = matrix, options, scope.comm
        starts, columns, _ = matrix.getValuesCSR()
        self.vectors = _Vectors(scope, matrix, columns)
        self._pattern = starts.astype(np.uint32), self.vectors.local(columns)
        self._lower, self._upper = (_empty_rows(self.vectors.count, len(columns)) for _ in range(2))
        self._inverse, self._strengths = np.empty(self.vectors.count), np.ones(len(columns), np.float32)
        self._scope_below = scope.own(Scope(scope.comm))
        self._below: _Level | _Coarsest | None = None
        self._is_coupled = False

    def update(self) -> None:
        """Take in the present values of the matrix."""
        rows = *self._pattern, self.matrix.getValuesCSR()[2]
        self._is_coupled = largest(self._comm, loops.split(rows, self._inverse, self._lower, self._upper)) > _COUPLED
        if not self._is_coupled:
            return
        strengths = np.empty_like(self._strengths)
        change = largest(self._comm, loops.strengths_of(rows, self._strengths, strengths))
        if self._below and change < _OUTDATED:
            self._interpolation.project(self.matrix, self._below.matrix)
        else:
            self._strengths, self._below = strengths, self._coarsened(rows)
        if self._below:
            self._below.update()

    def _coarsened(self, rows: tuple) -> "_Level | _Coarsest | None":
        """The level below, or None if no row needs one."""
        scope, vectors = self._scope_below, self.vectors
        scope.destroy()
        limits = loops.strong_limits(rows)
        numbers = loops.aggregate(rows, limits)
        count = int(numbers.max(initial=loops.NO_AGGREGATE)) + 1
        if not (coarse_size := total(self._comm, count)):
            return None
        numbers[numbers >= 0] += first_index(self._comm, count)
        vectors.solution[: vectors.count] = numbers
        vectors.share_solution()
        starts, columns, weights = _empty_rows(vectors.count, len(rows[2]), PETSc.IntType)
        loops.interpolation(rows, limits, vectors.solution.astype(int), (starts, columns, weights))
        columns, weights = columns[: starts[-1]], weights[: starts[-1]]
        self._interpolation = Product(scope, scope.sparse(count, starts, columns, weights))
        coarse = scope.own(self._interpolation.project(self.matrix))
        is_last = not _COARSEST < coarse_size < self.matrix.getSize()[0] / _LEAST_COARSENING
        below = (_Coarsest if is_last else _Level)(scope, coarse, self._options)
        # A row of P reaches only aggregates that the coarse row of its own aggregate reaches too.
        self._rows = starts.astype(np.uint32), below.vectors.local(columns), weights
        return below

    def cycle(self, rhs: np.ndarray) -> None:
        """Put the result of one cycle into the solution."""
        x = self.vectors.solution
        loops.smooth_forward(self._lower, self._inverse, rhs, x)
        if self._is_coupled and self._below:
            below = self._below.vectors
            below.rhs.fill(0)
            self.vectors.share_solution()
            loops.restrict(self._upper, self._rows, x, below.rhs)
            below.gather_load()
            self._below.cycle(below.rhs)
            below.share_solution()
            loops.interpolate(self._rows, below.solution, x)
        self.vectors.share_solution()
        loops.smooth_backward(self._lower, self._upper, self._inverse, rhs, x)


class _Coarsest:
    """The last level, which is factorised."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, options: SolverOptions) -> None:
        self.matrix, self._scope = matrix, scope.own(Scope(scope.comm))
        self.vectors = _Vectors(scope, matrix, matrix.getValuesCSR()[1])
        self._options = SolverOptions(options.dim, None, options.full_prefix + "coarsest_")

    def update(self) -> None:
        """Take in the present values of the matrix."""
        scope, prefix = self._scope, self._options.full_prefix
        scope.destroy()
        matrix, self._ksp = common_pattern(scope, [self.matrix]), scope.own(PETSc.KSP().create(scope.comm))
        matrix.axpy(1.0, self.matrix, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        matrix.setOptionsPrefix(prefix)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(matrix)
        with self._options.applied(coarse_defaults(matrix.getSize()[0], is_symmetric=False)):
            self._ksp.setFromOptions()
            set_up(self._ksp)

    def cycle(self, rhs: np.ndarray) -> None:
        """Solve for the load, which is that of its own vectors."""
        self.vectors.solve(self._ksp)


class Multigrid:
    """The context of a `python` preconditioner of PETSc, for a matrix of fixed pattern and entries up to about 1."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, options: SolverOptions) -> None:
        self._finest = _Level(scope, matrix, options)

    @property
    def latest(self) -> np.ndarray:
        """The result of the latest cycle, which estimates the error whose residual it was given."""
        return self._finest.vectors.solution[: self._finest.vectors.count]

    def setUp(self, pc: PETSc.PC) -> None:
        """Take in the present values of the matrix. PETSc calls this when they have changed."""
        self._finest.update()

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        """One cycle from a solution of zero. PETSc calls this."""
        self._finest.cycle(rhs.array_r)
        solution.array_w[:] = self.latest

    # The cycle is nearly symmetric, so it also preconditions the transposed matrix.
    applyTranspose = apply
