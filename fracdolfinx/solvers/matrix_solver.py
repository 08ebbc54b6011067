"""PETSc's solver for one matrix, set up as a plan says.

With our multigrid, conjugate gradients stop on an estimate of the error itself: the last cycle's answer to the
residual. It must be small in the norm of the energy, which bounds the fluxes; and for a time step also at every node,
since a poor conductor holds next to no energy.
"""

import math
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Product, Scope
from ..backend.parallel import largest_size, total
from .options import SolverOptions, calling_back, is_mumps, require_converged, set_up
from .plan import Method, Plan
from .unknowns import attach_rigid_motions, name_fields

if TYPE_CHECKING:
    from .multigrid import Multigrid

_REASONS = PETSc.KSP.ConvergedReason
_SPARE_ITERATIONS = 6  # beyond those that the slowest fall of a plan needs


class MatrixSolver:
    """For a `matrix` on the unknowns of `prolong`. Its values may change, but not its pattern. Collective."""

    def __init__(self, scope: Scope, matrix: PETSc.Mat, plan: Plan, options: SolverOptions, prolong: Product) -> None:
        self.matrix, self.plan, self._options, self._comm = matrix, plan, options, scope.comm
        self.ksp = ksp = scope.own(PETSc.KSP().create(scope.comm))
        self._vectors = Product(scope, matrix)
        self._multigrid: Multigrid | None = None
        matrix.setOptionsPrefix(options.full_prefix)
        ksp.setOptionsPrefix(options.full_prefix)
        ksp.setOperators(matrix)
        if plan.method is Method.MULTIGRID:
            from . import multigrid

            self._multigrid = multigrid.Multigrid(scope, matrix, options)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self._multigrid)
        with options.applied(plan.defaults):
            ksp.setFromOptions()
            name_fields(scope, ksp, prolong, options.fields)
            if options.rigid_motions and ksp.getPC().getType() == "gamg":
                attach_rigid_motions(scope, matrix, prolong, options.rigid_motions())
        self._has_own_tolerance = options.chosen("ksp_rtol") is not None

    @property
    def is_direct(self) -> bool:
        """Whether it applies its preconditioner once, and does not iterate."""
        return self.ksp.getType() == "preonly"

    def set_up(self) -> None:
        """Factorise the matrix, or build its preconditioner."""
        self.ksp.setOperators(self.matrix)
        with self._options.applied(self.plan.defaults), calling_back():
            set_up(self.ksp)

    def set_tolerance(self, rtol: float) -> None:
        """Set the relative tolerance of the next solves, unless the caller's options have set one."""
        if not self._has_own_tolerance:
            self.ksp.setTolerances(rtol=rtol)
        if fall := self.plan.slowest_fall:
            needed = math.log(max(self.ksp.getTolerances()[0], np.finfo(float).eps), fall)
            self.ksp.setTolerances(max_it=_SPARE_ITERATIONS + math.ceil(needed))

    def solve(self, loads: np.ndarray, rtol: float, is_transposed: bool = False) -> np.ndarray:
        """The solutions for the rows of `loads`, whose largest entries are about 1; perhaps with the transpose."""
        self.set_tolerance(rtol)
        # PETSc starts from these values under ksp_initial_guess_nonzero.
        solutions = np.zeros_like(loads)
        if is_transposed:
            with calling_back():
                self._vectors.in_place(self._solve_transposed, loads, solutions)
        # MUMPS gains much from taking loads together. SuperLU_DIST answers wrongly when their number changes.
        elif self.is_direct and len(loads) > 1 and is_mumps(self.ksp.getPC()):
            with Scope(self._comm) as scope:
                shape = ((loads.shape[1], None), (None, len(loads)))
                block = scope.own(PETSc.Mat().createDense(shape, array=loads.ravel(), comm=self._comm))
                answer = scope.own(PETSc.Mat().createDense(shape, array=solutions.ravel(), comm=self._comm))
                self.ksp.matSolve(block, answer)
            require_converged(self.ksp)
        else:
            for load, solution in zip(loads, solutions):
                self._solve(load, solution, _ErrorTest(self._comm, rtol, 0.0))
        return solutions

    def _solve_transposed(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        self.ksp.solveTranspose(load, solution)
        require_converged(self.ksp)

    def improve(self, load: np.ndarray, guess: np.ndarray, rtol: float, negligible: float) -> tuple[np.ndarray, int]:
        """The solution for one `load` from a `guess`, and how many iterations that took.

        `rtol` is relative to the whole solution. An error that is `negligible` at every node also ends the iteration.
        """
        self.set_tolerance(rtol)
        test = _ErrorTest(self._comm, rtol, float(total(self._comm, load @ guess)))
        test.peak, test.negligible = largest_size(self._comm, guess), negligible
        solution = guess.copy()
        self.ksp.setInitialGuessNonzero(True)
        try:
            self._solve(load, solution, test)
        finally:
            self.ksp.setInitialGuessNonzero(False)
        return solution, self.ksp.getIterationNumber()

    def _solve(self, load: np.ndarray, solution: np.ndarray, test: "_ErrorTest") -> None:
        ksp, multigrid = self.ksp, self._multigrid
        if not (multigrid and self.plan.is_inexact and ksp.getNormType() == PETSc.KSP.NormType.NATURAL):
            with calling_back():
                self._vectors.in_place(ksp.solve, load, solution)
            require_converged(ksp)
            return
        ksp.setConvergenceTest(lambda _, iteration, norm: test(iteration, norm, multigrid.latest))
        try:
            with calling_back():
                self._vectors.in_place(ksp.solve, load, solution)
        finally:
            # PETSc would keep the test alive.
            ksp.setConvergenceTest(None)
        require_converged(ksp)
        # The last cycle has served only the test. Its answer gains nearly as much as one more iteration.
        solution += multigrid.latest


class _ErrorTest:
    """The convergence test of conjugate gradients, from a guess that has some `energy`.

    Attributes:
        peak: The largest size in that guess; or None if the energy alone is tested.
    """

    def __init__(self, comm: MPI.Comm, rtol: float, energy: float) -> None:
        self._comm, self._rtol, self._energy = comm, rtol, max(energy, 0.0)
        self.peak: float | None = None
        self.negligible = 0.0

    def __call__(self, iteration: int, norm: float, error: np.ndarray) -> int:
        if not math.isfinite(norm):
            return _REASONS.DIVERGED_NANORINF
        if not iteration:
            self._energy += norm**2
        is_small = norm**2 <= self._rtol**2 * self._energy
        if self.peak is not None:
            peak = largest_size(self._comm, error)
            self.peak = self.peak if iteration else max(self.peak, peak)
            is_small = (is_small and peak <= self._rtol * self.peak) or peak <= self.negligible
        return _REASONS.CONVERGED_RTOL if is_small else _REASONS.ITERATING
