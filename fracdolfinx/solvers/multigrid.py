"""Smoothed aggregation multigrid for the matrix of one scalar field, as a preconditioner for PETSc.

Each level groups its strongly linked rows into aggregates. The interpolation P is the constants on those, smoothed by
one Jacobi step, and the next level is P^T A P. A cycle makes one Gauss-Seidel sweep on the way down and the reverse
sweep on the way up, so it is symmetric if A is. Within a sweep, the other ranks' values stay as they were.

When the matrix changes, as it does with the size of a time step, P is kept unless the strengths of the links have
changed much. A cycle ends at the first level whose storage outweighs its links.

PETSc's GAMG is the same method. This one is built and applied in half the time, with one sweep each way over triangles
in single precision. Vectors and row sums keep double precision, as a region that hardly conducts outwards needs.
"""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from .._partition import first_index
from ..backend.linalg import Scope
from ..backend.parallel import largest, total
from . import multigrid_loops as loops
from .coarsening import Coarsening, LocalNumbering, Rows, empty_rows
from .options import SolverOptions, set_up
from .plan import coarse_defaults
from .unknowns import common_pattern

_COARSEST = 500  # unknowns, below which a level is factorised
_LEAST_COARSENING = 1.5
_COUPLED = 0.5  # of its diagonal: what the links of some row must add up to, for a coarser level to be of use
_OUTDATED = 8.0  # the factor by which the strength of a link may change before the aggregates are made again


class _Vectors:
    """A level's `rhs` and `solution`, with an entry for each unknown of a local `numbering`."""

    def __init__(self, scope: Scope, numbering: LocalNumbering) -> None:
        self.count = numbering.count
        self.rhs, self.solution = np.zeros((2, numbering.width))
        self._loads, self._solutions = (self._views(scope, array) for array in (self.rhs, self.solution))
        wanted = scope.own(PETSc.IS().createGeneral(numbering.ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF))
        self._scatter = scope.own(PETSc.Scatter().create(self._loads[0], wanted, self._loads[1], None))

    def _views(self, scope: Scope, array: np.ndarray) -> list[PETSc.Vec]:
        parts = (array[: self.count], scope.comm), (array[self.count :], PETSc.COMM_SELF)
        return [scope.own(PETSc.Vec().createWithArray(part, comm=comm)) for part, comm in parts]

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
    """The smoother for the pattern of some `rows`, and all the levels below it. Its methods are collective."""

    def __init__(self, scope: Scope, numbering: LocalNumbering, rows: Rows, options: SolverOptions) -> None:
        self._numbering, self._options, self._comm = numbering, options, scope.comm
        self.vectors, entries = _Vectors(scope, numbering), len(rows[1])
        self._lower, self._upper = (empty_rows(numbering.count, entries) for _ in range(2))
        self._inverse, self._residual = np.empty((2, numbering.count))
        self._strengths = np.ones(entries, np.float32)
        self._scope_below = scope.own(Scope(scope.comm))
        self._below: _Level | _Coarsest | None = None
        self._is_coupled = False

    def update(self, rows: Rows) -> None:
        """Take in the present `rows` of the matrix."""
        self._is_coupled = largest(self._comm, loops.split(rows, self._inverse, self._lower, self._upper)) > _COUPLED
        if not self._is_coupled:
            return
        strengths = np.empty_like(self._strengths)
        change = largest(self._comm, loops.strengths_of(rows, self._strengths, strengths))
        if self._below and change < _OUTDATED:
            self._below.update(self._coarsening(rows))
        else:
            self._strengths, self._below = strengths, self._coarsened(rows)

    def _coarsened(self, rows: Rows) -> "_Level | _Coarsest | None":
        """A new level below, or None if no row needs one."""
        scope, vectors, fine = self._scope_below, self.vectors, self._numbering
        scope.destroy()
        # The old levels are freed before the new ones take their memory.
        self._below = None
        limits = loops.strong_limits(rows)
        numbers = loops.aggregate(rows, limits)
        count = int(numbers.max(initial=loops.NO_AGGREGATE)) + 1
        if not (coarse_size := int(total(self._comm, count))):
            return None
        numbers[numbers >= 0] += first_index(self._comm, count)
        vectors.solution[: fine.count] = numbers
        vectors.share_solution()
        starts, columns, weights = empty_rows(fine.count, len(rows[2]), PETSc.IntType)
        loops.interpolation(rows, limits, vectors.solution.astype(int), (starts, columns, weights))
        interpolation = csr_array((weights, columns, starts), (fine.count, coarse_size))
        self._coarsening = Coarsening(fine, rows, interpolation, count)
        coarse = self._coarsening(rows)
        is_last = not _COARSEST < coarse_size < fine.size / _LEAST_COARSENING
        below = (_Coarsest if is_last else _Level)(scope, self._coarsening.numbering, coarse, self._options)
        below.update(coarse)
        return below

    def cycle(self, rhs: np.ndarray) -> None:
        """Put the result of one cycle into the solution."""
        x = self.vectors.solution
        loops.smooth_forward(self._lower, self._inverse, rhs, x)
        if self._is_coupled and self._below:
            below, restriction = self._below.vectors, self._coarsening.restriction
            self.vectors.share_solution()
            # After a forward sweep, only the upper triangle leaves a residual.
            loops.multiply(self._upper, -1.0, x, self._residual)
            loops.multiply(restriction, 1.0, self._residual, below.rhs)
            below.gather_load()
            self._below.cycle(below.rhs)
            below.share_solution()
            # This is P times that solution. P's own rows are so short that the processor would mispredict their ends.
            loops.add_transposed(restriction, below.solution, x)
        self.vectors.share_solution()
        loops.smooth_backward(self._lower, self._upper, self._inverse, rhs, x)


class _Coarsest:
    """The last level, which is factorised."""

    def __init__(self, scope: Scope, numbering: LocalNumbering, rows: Rows, options: SolverOptions) -> None:
        self.vectors = _Vectors(scope, numbering)
        self._pattern = rows[0].astype(PETSc.IntType), numbering.to_global(rows[1]).astype(PETSc.IntType)
        self._matrix = common_pattern(scope, [scope.sparse(numbering.count, *self._pattern, rows[2])])
        self._options = SolverOptions(options.dim, None, options.full_prefix + "coarsest_")
        self._defaults = coarse_defaults(numbering.size, is_symmetric=False)
        self._ksp = scope.own(PETSc.KSP().create(scope.comm))
        self._matrix.setOptionsPrefix(self._options.full_prefix)
        self._ksp.setOptionsPrefix(self._options.full_prefix)
        self._ksp.setOperators(self._matrix)
        with self._options.applied(self._defaults):
            self._ksp.setFromOptions()

    def update(self, rows: Rows) -> None:
        """Take in the present `rows` of the matrix."""
        self._matrix.setValuesCSR(*self._pattern, rows[2])
        self._matrix.assemble()
        self._ksp.setOperators(self._matrix)
        with self._options.applied(self._defaults):
            set_up(self._ksp)

    def cycle(self, rhs: np.ndarray) -> None:
        """Solve for the load, which is that of its own vectors."""
        self.vectors.solve(self._ksp)


class Multigrid:
    """The context of a `python` preconditioner of PETSc, for a matrix of fixed pattern and entries up to about 1."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, options: SolverOptions) -> None:
        starts, columns, values = matrix.getValuesCSR()
        numbering = LocalNumbering(scope.comm, len(starts) - 1, columns)
        self._matrix, self._pattern = matrix, (starts.astype(np.uint32), numbering.to_local(columns))
        self._finest = _Level(scope, numbering, (*self._pattern, values), options)

    @property
    def latest(self) -> np.ndarray:
        """The result of the latest cycle, which estimates the error whose residual it was given."""
        return self._finest.vectors.solution[: self._finest.vectors.count]

    def setUp(self, pc: PETSc.PC) -> None:
        """Take in the present values of the matrix. PETSc calls this when they have changed."""
        self._finest.update((*self._pattern, self._matrix.getValuesCSR()[2]))

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, solution: PETSc.Vec) -> None:
        """One cycle from a solution of zero. PETSc calls this."""
        self._finest.cycle(rhs.array_r)
        solution.array_w[:] = self.latest

    # The cycle is nearly symmetric, so it also preconditions the transposed matrix.
    applyTranspose = apply
