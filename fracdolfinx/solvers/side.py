"""Factorisations beside the solver of a run, whatever that is: to count negative pivots, and to solve at complex s."""

import contextlib
from collections.abc import Sequence

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..backend.linalg import Product, Scope, diagonal_of, local_rows
from ..backend.parallel import largest, largest_size
from ..errors import ConvergenceError, InputError
from .linear import LinearSolver
from .matrix_solver import MatrixSolver
from .matrix_sum import MatrixSum
from .options import SolverOptions, is_mumps
from .plan import System, Use, choose_solver, follow, has_package
from .unknowns import anchor

_SOLVED = 1e-8  # the most residual of a factorisation, over the sizes of the load and the solution


def _factorisation(scope: Scope, matrix: PETSc.Mat, is_symmetric: bool, options: SolverOptions) -> MatrixSolver:
    """The caller's options are meant for other matrices, so this one has a prefix of its own."""
    own = SolverOptions(options.dim, None, options.full_prefix + "side_", is_scalar=False)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, is_symmetric)
    plan = choose_solver(System(unknowns=matrix.getSize()[0], use=Use.EXACT, is_symmetric=is_symmetric), own)
    return MatrixSolver(scope, matrix, plan, own, Product(scope, matrix))


def negative_pivots(solver: LinearSolver, factors: np.ndarray, options: SolverOptions, lift: float) -> int | None:
    """How many eigenvalues of a symmetric sum of the solver's operators are negative, or None if that is not found.

    The diagonal is first raised by the share `lift` of its size. Collective.
    """
    with Scope(solver.comm) as scope, contextlib.suppress(ConvergenceError, InputError):
        matrix = solver.summed(scope, factors)
        diagonal, sizes = diagonal_of(matrix), abs(local_rows(matrix)).sum(axis=1)
        scales, raised = (scope.own(matrix.createVecLeft()) for _ in range(2))
        # Neither a row of zeros nor a scaling changes a sign.
        raised.array_w[:] = np.where(sizes > 0, diagonal + lift * np.abs(diagonal), 1)
        scales.array_w[:] = np.where(sizes > 0, np.where(diagonal != 0, np.abs(diagonal), sizes), 1) ** -0.5
        matrix.setDiagonal(raised)
        matrix.diagonalScale(scales, scales)
        (side := _factorisation(scope, matrix, True, options)).set_up()
        if (pc := side.ksp.getPC()).getType() == "cholesky" and not pc.getFailedReason():
            return pc.getFactorMatrix().getMumpsInfog(12) if is_mumps(pc) else pc.getFactorMatrix().getInertia()[0]
    return None


class ComplexSolver:
    """Solves with a complex sum of the operators of a `solver`, as one real system. Its methods are collective.

    The real and the imaginary part of each unknown stand side by side. With the second equation negated, the blocks are
    [[Re A, -Im A], [-Im A, -Re A]], which is symmetric if A is.
    """

    def __init__(self, scope: Scope, solver: LinearSolver, options: SolverOptions) -> None:
        self._solver, self.comm, parts = solver, solver.comm, []
        for matrix in solver.projected:
            rows = local_rows(matrix)
            for block in ([[1, 0], [0, -1]], [[0, -1], [-1, 0]]):
                wide = scipy.sparse.kron(rows, scipy.sparse.coo_array(block), "csr")
                parts.append(scope.sparse(wide.shape[0], wide.indptr, wide.indices, wide.data))
        self._sum = MatrixSum(scope, parts, spares_memory=True)
        self._product, self._scale, self._is_checked = Product(scope, self._sum.matrix), 1.0, False
        # Only MUMPS pivots in a symmetric factorisation.
        self._side = _factorisation(scope, self._sum.matrix, solver.symmetric and has_package("mumps"), options)
        follow(self._side.plan, options)

    def factorise(self, factors: Sequence[complex] | np.ndarray) -> None:
        """Make the sum of these `factors` times the operators the matrix to solve with."""
        solver, matrix = self._solver, self._sum.matrix
        self._scale = sum(abs(f) * part.norm(PETSc.NormType.INFINITY) for f, part in zip(factors, solver.projected))
        self._sum.fill(matrix, np.array(factors, complex).view(float) / self._scale)
        anchor(matrix, np.concatenate([2 * solver.anchored, 2 * solver.anchored + 1]), 0.0)
        self._side.set_up()
        solver.factorisations, self._is_checked = solver.factorisations + 1, False

    def solve(self, load: np.ndarray) -> np.ndarray:
        """The complex nodal solution for a complex nodal `load`."""
        solver, comm = self._solver, self._solver.comm
        right = solver.prolong.transposed(np.array([load.real, -load.imag])).T.ravel()
        size, solver.solves = largest_size(comm, right) or 1.0, solver.solves + 1
        (found,) = self._side.solve(right[None] / size, _SOLVED)
        if not self._is_checked:
            residual = np.nan_to_num(np.abs(self._product(found) - right / size), nan=np.inf)
            if not largest(comm, residual) <= _SOLVED * (1 + largest_size(comm, np.nan_to_num(found))):
                raise ConvergenceError("The matrix is singular.")
        self._is_checked, (real, imaginary) = True, solver.prolong(found.reshape(-1, 2).T * (size / self._scale))
        return real + 1j * imaginary
