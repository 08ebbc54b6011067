"""Solves with a combination of a pencil's operators under constraints: P (P^T A P)^-1 P^T."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..backend.flux import Flux
from ..backend.linalg import Assembled, Diagonal, MatrixOperator, Product, Scope
from ..backend.parallel import anywhere, largest, largest_size, total
from ..errors import ConvergenceError
from .components import FreeRegions
from .guess import SolutionSpace
from .matrix_solver import MatrixSolver
from .matrix_sum import MatrixSum
from .options import SolverOptions
from .plan import Method, System, Use, choose_solver, fallback, follow
from .unknowns import anchor, dirichlet_unknowns, in_whole_blocks, loose_unknowns, projected, prolonging

# A free region is tied to the ground at one node, by this fraction of that node's diagonal entry. The tie
# carries no load, since each region's total is balanced separately.
_ANCHOR = 1e-8
# Three serve the present step size, the one before it, and a short step onto an output time.
_KEPT_FOR_STEPS = 3
_KEPT_FOR_BANDS = 12
_REFINEMENT = 1e-5  # the tolerance of a solve for what is left in the constraints of a saddle point
_PROOF = 1e-7  # of a random load: far less than its part along any one vector


class Solver(Protocol):
    """Solves with one combination of some operators at a time. Its methods are collective.

    Attributes:
        unknowns: How many there are on all ranks together.
    """

    comm: MPI.Comm
    unknowns: int

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Make the sum of `coefficients` times the operators the matrix to solve with."""

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). `supplies` is their part that no flux term made."""


class TransposedSolver:
    """Solves with the transposes of the matrices of a `solver`, by its own factorisations."""

    def __init__(self, solver: "LinearSolver") -> None:
        self._solver, self.comm, self.unknowns = solver, solver.comm, solver.unknowns

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Make the sum of `coefficients` times the transposed operators the matrix to solve with."""
        self._solver.factorise(coefficients)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes)."""
        return self._solver.solve_transposed(loads, supplies, rtol)


@dataclass
class _Factor:
    """The `product` with the sum of `coefficients` times the operators, over its `scale`, and its `solver`."""

    product: Product
    scope: Scope
    solver: MatrixSolver | None = None
    coefficients: tuple[float, ...] = ()
    scale: float = 1.0
    checked: bool = False


class LinearSolver:
    """Factorises, or builds multigrid for, one combination of the operators at a time.

    For time steps the last few factorisations are kept, and a new one reuses the symbolic analysis of the oldest.
    `stores_everywhere` says that there is one field, each node of which stores. Our multigrid multiplies the
    tolerances of `solve` by `slack`.
    """

    def __init__(
        self,
        scope: Scope,
        operators: Sequence[MatrixOperator],
        prolongation: PETSc.Mat,
        options: SolverOptions,
        use: Use,
        stores_everywhere: bool = False,
        slack: float = 1.0,
    ) -> None:
        self.comm, self._scope, self._options, self._operators = scope.comm, scope, options, operators
        self.unknowns = prolongation.getSize()[1]
        self.symmetric = all(operator.symmetric for operator in operators)
        self._is_diffusion = not any(isinstance(operator, Assembled) for operator in operators)
        self.factorisations, self.solves, self._slack = 0, 0, slack
        is_serial_scalar = stores_everywhere and self.comm.size == 1
        self._system = System(
            unknowns=self.unknowns, use=use, is_symmetric=self.symmetric, is_serial_scalar=is_serial_scalar
        )
        self._plan, fillers = follow(choose_solver(self._system, options), options), np.empty(0, int)
        if self._plan.method is Method.GAMG and options.rigid_motions:
            prolongation, fillers = in_whole_blocks(scope, prolongation)
        self.prolong = prolonging(scope, prolongation)
        parts = projected(scope, self.prolong, operators)
        self._sum = MatrixSum(scope, parts, spares_memory=use is Use.STEADY)
        self.projected, self._factors = self._sum.parts, [self._new_factor(self._sum.matrix)]
        grounded = dirichlet_unknowns(self.prolong, [item for item in operators if isinstance(item, Flux)])
        # Only in diffusion is a region without Dirichlet nodes free to shift by a constant.
        self.regions = FreeRegions(scope, self._sum.matrix, grounded | (not self._is_diffusion))
        loose = loose_unknowns(scope, prolongation, operators)
        self.anchored = functools.reduce(np.union1d, [self.regions.pins, loose, fillers])
        stores = any(isinstance(operator, Diagonal) for operator in operators)
        balanced = stores and self.comm.allreduce(len(self.regions.pins)) > 0
        self._indicators = self.regions.indicators(prolongation) if balanced else None
        self._space = SolutionSpace(prolongation.getLocalSize()[1], self.symmetric)
        self._stepped: tuple[float, ...] = ()
        self._is_kept = False
        self._constraints: np.ndarray | None = None

    def keep_factorisations(self) -> None:
        """Keep the factorisations of a contour's bands, for later solves with them."""
        self._is_kept = True

    def refine_constraints(self, nodes: np.ndarray) -> None:
        """Follow each iterative solve by one for its residual at some `nodes`, whose rows may be far below the rest."""
        self._constraints = self.prolong.transposed(nodes) > 0

    def serve(self, use: Use) -> None:
        """Before the first factorisation, say that the solves are for another `use`."""
        self._options.followed.pop(self._plan.words, None)
        self._system = replace(self._system, use=use)
        self._plan = follow(choose_solver(self._system, self._options), self._options)

    @property
    def is_direct(self) -> bool:
        """Whether it factorises."""
        return self._plan.method is Method.DIRECT and self._options.chosen("ksp_type") in (None, "preonly")

    @property
    def is_inexact(self) -> bool:
        """Whether it is our multigrid, whose tolerance may follow that of a run."""
        return self._plan.is_inexact

    def is_inexact_for(self, use: Use) -> bool:
        """Whether it would be so for another `use`."""
        return choose_solver(replace(self._system, use=use), self._options).is_inexact

    def grounded_constants(self) -> np.ndarray:
        """The nodal field that is 1 in the regions with Dirichlet nodes, as one row; or no row if there are none."""
        rows = self.prolong(self.regions.grounded[None])
        return rows if self._is_diffusion and anywhere(self.comm, rows) else rows[:0]

    def _new_factor(self, matrix: PETSc.Mat) -> _Factor:
        return _Factor(Product(self._scope, matrix), self._scope.own(Scope(self.comm)))

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Make the sum of `coefficients` times the operators the matrix to solve with."""
        key = tuple(map(float, coefficients))
        if key == self._factors[-1].coefficients or not self.unknowns:
            return
        # Our multigrid takes in a new matrix for the price of a solve.
        keeps = (self._is_kept or self._system.use is Use.STEPS) and self._plan.method is not Method.MULTIGRID
        most = _KEPT_FOR_BANDS if self._is_kept else _KEPT_FOR_STEPS
        factor = next((item for item in self._factors if item.coefficients in (key, ())), None)
        if factor is None and keeps and len(self._factors) < most:
            factor = self._new_factor(self._scope.own(self._sum.matrix.duplicate()))
        factor = factor or self._factors[0]
        self._factors = [item for item in self._factors if item is not factor] + [factor]
        if factor.coefficients != key:
            self._fill(factor, key)
        if self._indicators:
            pairs = zip(key, self._operators)
            self._storage = np.sum([c * item.diagonal for c, item in pairs if isinstance(item, Diagonal)], 0)
            self._capacities = self._indicators.transposed(self._storage)

    def _fill(self, factor: _Factor, key: tuple[float, ...]) -> None:
        matrix = factor.product.matrix
        diagonal = sum(abs(c) * np.abs(operator.diagonal) for c, operator in zip(key, self._operators))
        factor.scale = largest(self.comm, diagonal) or 1.0
        self._sum.fill(matrix, np.divide(key, factor.scale))
        anchor(matrix, self.anchored, _ANCHOR)
        is_definite = self.symmetric and self._is_diffusion
        matrix.setOption(PETSc.Mat.Option.SPD if is_definite else PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        factor.coefficients, factor.checked = key, False
        factor.solver = factor.solver or MatrixSolver(factor.scope, matrix, self._plan, self._options, self.prolong)
        self.factorisations += 1
        self._or_by_factors(MatrixSolver.set_up)

    def _or_by_factors[T](self, work: Callable[[MatrixSolver], T]) -> T:
        """Do some `work` with the present solver; or, if our own multigrid fails at it, with a factorisation."""
        factor = self._factors[-1]
        assert factor.solver
        try:
            return work(factor.solver)
        except ConvergenceError:
            if not (plan := fallback(self._plan, self._system, self._options)):
                raise
        self._plan, key = follow(plan, self._options), factor.coefficients
        for item in self._factors:
            item.scope.destroy()
            item.solver, item.coefficients = None, ()
        self._fill(factor, key)
        return self._or_by_factors(work)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). `rtol` applies to iterative solvers.

        `supplies` is the part of the loads that no flux term made. It alone sets the total in each free
        region: the rounding errors of the flux terms would be magnified without bound as s goes to 0.
        """
        rtol *= self._slack if self.is_inexact else 1
        return self._constrained(loads, supplies, lambda solver, units, _: self._checked(solver, units, rtol))

    def solve_transposed(self, loads: np.ndarray, supplies: np.ndarray | None, rtol: float) -> np.ndarray:
        """As `solve`, with the transposed matrix."""
        if self.symmetric:
            return self.solve(loads, supplies, rtol)
        return self._constrained(loads, supplies, lambda solver, units, _: solver.solve(units, rtol, True))

    def solve_step(self, load: np.ndarray, supply: np.ndarray, rtol: float, negligible: float) -> np.ndarray:
        """As `solve`, for one of many loads whose solutions are alike. An error that is `negligible` is left."""

        def work(solver: MatrixSolver, units: np.ndarray, scales: np.ndarray) -> np.ndarray:
            if solver.is_direct or self._options.named_preconditioner():
                return self._checked(solver, units, rtol)
            return self._from_guess(solver, units[0], rtol, negligible / scales.item())[None]

        return self._constrained(load[None], supply[None], work)[0]

    def _constrained(self, loads: np.ndarray, supplies: np.ndarray | None, work: Callable) -> np.ndarray:
        """The nodal solutions. `work` takes a solver, unit loads on the unknowns, and the scales of their solutions."""
        if not self.unknowns:
            return np.zeros_like(loads)
        regions, self.solves = self._indicators, self.solves + len(loads)
        if regions:
            loads = loads - self._storage * self._level(regions, loads)
        units = self.prolong.transposed(loads)
        # Unit loads keep PETSc's absolute tolerance out of play.
        sizes = np.array([[largest_size(self.comm, load) or 1.0] for load in units])
        if not np.isfinite(sizes).all():
            raise ConvergenceError("The solution is no longer finite. Check the sources and boundary values.")
        units /= sizes
        scales = sizes / self._factors[-1].scale
        solutions = self._or_by_factors(lambda solver: work(solver, units, scales))
        solutions *= scales
        solutions = self.prolong(solutions)
        if regions and supplies is not None:
            solutions += self._level(regions, supplies - self._storage * solutions)
        return solutions

    def _from_guess(self, solver: MatrixSolver, load: np.ndarray, rtol: float, negligible: float) -> np.ndarray:
        factor, grounded = self._factors[-1], self.regions.grounded
        if self._stepped != factor.coefficients:
            self._stepped, self._drains = factor.coefficients, factor.product.transposed(grounded)
            self._conductance = total(self.comm, self._drains @ grounded) if self._is_diffusion else 0
            self._space.use(factor.product)
        guess = self._space.guess(load)
        solution, iterations = solver.improve(load, guess, rtol, negligible)
        if iterations:
            self._space.add(solution - guess)
        # What is left of the residual would add to the mass. Where Dirichlet nodes reach, a constant takes it up.
        if self._conductance:
            solution += grounded * (total(self.comm, grounded @ load - self._drains @ solution) / self._conductance)
        return solution

    def _checked(self, solver: MatrixSolver, loads: np.ndarray, rtol: float) -> np.ndarray:
        """A single application of a preconditioner reports success even when it is no factorisation."""
        factor, solutions = self._factors[-1], solver.solve(loads, rtol)
        if self._constraints is not None and not solver.is_direct:
            residuals = self._constraints * (loads - factor.product(solutions))
            size = largest_size(self.comm, residuals) or 1.0
            solutions += size * solver.solve(residuals / size, _REFINEMENT)
        if solver.is_direct and not factor.checked:
            residual = np.nan_to_num(np.abs(factor.product(solutions[0]) - loads[0]), nan=np.inf)
            if not largest(self.comm, residual) <= 1e-8 * (1 + largest(self.comm, np.nan_to_num(np.abs(solutions[0])))):
                raise ConvergenceError(
                    "The linear solver did not converge: the matrix is singular, or ksp_type is preonly while pc_type "
                    "is neither lu nor cholesky."
                )
            factor.checked = True
        return solutions

    def summed(self, scope: Scope, coefficients: np.ndarray) -> PETSc.Mat:
        """A new matrix on the unknowns: the sum of `coefficients` times the operators, up to a positive factor."""
        matrix = scope.own(self._sum.matrix.duplicate())
        self._sum.fill(matrix, coefficients / np.abs(coefficients).max())
        anchor(matrix, self.anchored, _ANCHOR)
        return matrix

    def is_definite(self, coefficients: np.ndarray, random: np.ndarray) -> bool:
        """Whether conjugate gradients show a symmetric sum to be positive definite, by solving for a `random` load.

        While they meet only positive curvature, they cannot reduce any part of it along a negative eigenvector.
        """
        self.factorise(coefficients)
        solver, load = self._factors[-1].solver, self.prolong.transposed(random)
        if not solver or solver.ksp.getType() != "cg":
            return False
        try:
            return bool(total(self.comm, solver.solve(load[None], _PROOF)[0] @ load) > 0)
        except ConvergenceError:
            return False

    def _level(self, regions: Product, amounts: np.ndarray) -> np.ndarray:
        """The fields, constant in each free region, that store the same totals there as the rows of `amounts`."""
        return regions(regions.transposed(amounts) / self._capacities)
