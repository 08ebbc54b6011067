"""Solves with a combination of a pencil's operators under constraints: P (P^T A P)^-1 P^T."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Assembled, Diagonal, Flux, MatrixOperator, Product, Scope
from ..backend.parallel import largest
from ..errors import ConvergenceError
from .components import FreeRegions
from .matrix_sum import MatrixSum
from .options import SolverOptions, is_mumps, require_converged, set_up
from .plan import Method, System, choose_solver, coarse_defaults, fallback, follow
from .smoothed_aggregation import add_coarse_level, patches_of_unknowns
from .unknowns import anchor, attach_rigid_motions, held_unknowns, loose_unknowns, name_fields, projected

# A free region is tied to the ground at one node, by this fraction of that node's diagonal entry. The tie
# carries no load, since each region's total is balanced separately.
_ANCHOR = 1e-8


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


@dataclass
class _Factor:
    matrix: PETSc.Mat
    scope: Scope
    ksp: PETSc.KSP = None
    coefficients: tuple[float, ...] = ()
    scale: float = 1.0
    checked: bool = False


class LinearSolver:
    """Factorises, or builds multigrid for, one combination of the operators at a time.

    The last `keep` factorisations are kept, and a new one reuses the symbolic analysis of the oldest.
    `brief` says that each will serve only a few solves, and `steps_scalar` that they are time steps of one field.
    """

    def __init__(
        self,
        scope: Scope,
        operators: Sequence[MatrixOperator],
        prolongation: PETSc.Mat,
        options: SolverOptions,
        keep: int = 1,
        brief: bool = False,
        steps_scalar: bool = False,
    ) -> None:
        self.comm, self._scope, self._options, self.keep = scope.comm, scope, options, keep
        self._operators = operators
        self._prolong = Product(scope, prolongation)
        self.unknowns = prolongation.getSize()[1]
        self.symmetric = all(operator.symmetric for operator in operators)
        self._is_diffusion = not any(isinstance(operator, Assembled) for operator in operators)
        self.factorisations = self.solves = 0
        self._system = system = System(
            unknowns=self.unknowns,
            is_symmetric=self.symmetric,
            is_brief=brief,
            is_serial_scalar=steps_scalar and self.comm.size == 1,
            has_patches=bool(options.patches),
        )
        self._plan, self._patches = follow(choose_solver(system, options), options), None
        if self._plan.method is Method.TWO_LEVELS and options.patches:
            self._patches = patches_of_unknowns(prolongation, options.patches())
        self._own_tolerance = options.chosen("ksp_rtol") is not None
        parts = projected(scope, self._prolong, [operator.matrix for operator in operators])
        # Our multigrid serves the largest problems, where memory counts most.
        self._sum = MatrixSum(scope, parts, spares_memory=brief or self._patches is not None)
        self.projected, self._factors = self._sum.parts, [self._new_factor(self._sum.matrix)]
        held = held_unknowns(self._prolong, [item for item in operators if isinstance(item, Flux)])
        # Only in diffusion is a region without Dirichlet nodes free to shift by a constant.
        self.regions = FreeRegions(scope, self._factors[0].matrix, held | (not self._is_diffusion))
        self._anchored = np.union1d(self.regions.pins, loose_unknowns(scope, prolongation, operators))
        stores = any(isinstance(operator, Diagonal) for operator in operators)
        balanced = stores and self.comm.allreduce(len(self.regions.pins)) > 0
        self._indicators = self.regions.indicators(prolongation) if balanced else None

    def serve_reduced_model(self) -> None:
        """Before the first factorisation, say that each will serve some ten solves and is then not needed again."""
        self._options.followed.pop(self._plan.words, None)
        self.keep, self._system = 1, replace(self._system, is_reduced=True)
        self._plan = follow(choose_solver(self._system, self._options), self._options)

    def _new_factor(self, matrix: PETSc.Mat) -> _Factor:
        matrix.setOptionsPrefix(self._options.full_prefix)
        return _Factor(matrix, self._scope.own(Scope(self.comm)))

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Make the sum of `coefficients` times the operators the matrix to solve with."""
        key = tuple(map(float, coefficients))
        if key == self._factors[-1].coefficients or not self.unknowns:
            return
        factor = next((item for item in self._factors if item.coefficients in (key, ())), None)
        if factor is None and len(self._factors) < self.keep:
            factor = self._new_factor(self._scope.own(self._factors[0].matrix.duplicate()))
        factor = factor or self._factors[0]
        self._factors = [item for item in self._factors if item is not factor] + [factor]
        if factor.coefficients != key:
            self._fill(factor, key)
        if self._indicators:
            pairs = zip(key, self._operators)
            self._storage = np.sum([c * item.diagonal for c, item in pairs if isinstance(item, Diagonal)], 0)
            self._capacities = self._indicators.transposed(self._storage)

    def _fill(self, factor: _Factor, key: tuple[float, ...]) -> None:
        matrix = factor.matrix
        # PETSc tests pivots against absolute sizes, so bring the entries near 1 whatever the units.
        diagonal = sum(abs(c) * np.abs(operator.diagonal) for c, operator in zip(key, self._operators))
        factor.scale = largest(self.comm, diagonal) or 1.0
        self._sum.fill(matrix, np.divide(key, factor.scale))
        anchor(matrix, self._anchored, _ANCHOR)
        is_definite = self.symmetric and self._is_diffusion
        matrix.setOption(PETSc.Mat.Option.SPD if is_definite else PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        self._set_up(factor)
        factor.coefficients, factor.checked = key, False
        self.factorisations += 1

    def _set_up(self, factor: _Factor) -> None:
        # A factorisation keeps its symbolic analysis, but the aggregates change with the coefficients.
        fresh = factor.ksp is None or self._patches is not None
        if fresh:
            factor.scope.destroy()
            factor.ksp = factor.scope.own(PETSc.KSP().create(self.comm))
            factor.ksp.setOptionsPrefix(self._options.full_prefix)
        factor.ksp.setOperators(factor.matrix)
        defaults = dict(self._plan.defaults)
        if self._patches is not None:
            unknowns = add_coarse_level(factor.scope, factor.ksp.getPC(), factor.matrix, self._patches)
            coarse = coarse_defaults(self._plan.method, self._options.dim, unknowns)
            defaults |= {f"mg_coarse_{name}": value for name, value in coarse.items()}
        with self._options.applied(defaults):
            if fresh:
                factor.ksp.setFromOptions()
                name_fields(factor.scope, factor.ksp, self._prolong, self._options.fields)
                if self._options.rigid_motions and factor.ksp.getPC().getType() == "gamg":
                    attach_rigid_motions(factor.scope, factor.matrix, self._prolong, self._options.rigid_motions())
            set_up(factor.ksp)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). `rtol` applies to iterative solvers.

        `supplies` is the part of the loads that no flux term made. It alone sets the total in each free
        region: the rounding errors of the flux terms would be magnified without bound as s goes to 0.
        """
        if not self.unknowns:
            return np.zeros_like(loads)
        regions, self.solves = self._indicators, self.solves + len(loads)
        if regions:
            loads = np.array([load - self._storage * self._level(regions, load) for load in loads])
        solutions = self._prolong(self._solve(self._prolong.transposed(loads), rtol))
        if regions and supplies is not None:
            for solution, supply in zip(solutions, supplies):
                solution += self._level(regions, supply - self._storage * solution)
        return solutions

    @property
    def is_direct(self) -> bool:
        """Whether it factorises."""
        return self._plan.method is Method.DIRECT and self._options.chosen("ksp_type") in (None, "preonly")

    def negative_pivots(self) -> int:
        """How many negative eigenvalues the present matrix has, if its factorisation is a symmetric one; or else 0."""
        pc = self._factors[-1].ksp.getPC() if self.unknowns else None
        if pc is None or pc.getType() != "cholesky":
            return 0
        return pc.getFactorMatrix().getMumpsInfog(12) if is_mumps(pc) else pc.getFactorMatrix().getInertia()[0]

    def _level(self, regions: Product, amount: np.ndarray) -> np.ndarray:
        """The field, constant in each free region, that stores the same total there as `amount`."""
        return regions(regions.transposed(amount) / self._capacities)

    def _solve(self, loads: np.ndarray, rtol: float) -> np.ndarray:
        factor = self._factors[-1]
        ksp, direct = factor.ksp, factor.ksp.getType() == "preonly"
        # Unit loads keep PETSc's absolute tolerance out of play.
        sizes = np.array([largest(self.comm, np.abs(load)) or 1.0 for load in loads])[:, None]
        loads = loads / sizes
        if not np.isfinite(sizes).all():
            raise ConvergenceError("The solution is no longer finite. Check the sources and boundary values.")
        if not self._own_tolerance:
            ksp.setTolerances(rtol=rtol)
        try:
            solutions = self._applied(ksp, loads)
        except ConvergenceError:
            if not (plan := fallback(self._plan, self._system, self._options)):
                raise
            self._plan, key = plan, factor.coefficients
            for item in self._factors:
                item.ksp, item.coefficients = None, ()
            self._fill(factor, key)
            return self._solve(loads * sizes, rtol)
        if direct and not factor.checked:
            with Scope(self.comm) as scope:
                self._check(Product(scope, factor.matrix), loads[0], solutions[0])
            factor.checked = True
        solutions *= sizes / factor.scale
        return solutions

    def _applied(self, ksp: PETSc.KSP, loads: np.ndarray) -> np.ndarray:
        # PETSc starts from these values under ksp_initial_guess_nonzero.
        solutions = np.zeros_like(loads)
        with Scope(self.comm) as scope:
            # MUMPS gains much from taking loads together. SuperLU_DIST answers wrongly when their number changes.
            if ksp.getType() == "preonly" and len(loads) > 1 and is_mumps(ksp.getPC()):
                shape = ((loads.shape[1], None), (None, len(loads)))
                block = scope.own(PETSc.Mat().createDense(shape, array=loads.ravel(), comm=self.comm))
                answer = scope.own(PETSc.Mat().createDense(shape, array=solutions.ravel(), comm=self.comm))
                ksp.matSolve(block, answer)
                require_converged(ksp)
            else:
                for values, solution in zip(loads, solutions):
                    load = scope.own(PETSc.Vec().createWithArray(values, comm=self.comm))
                    ksp.solve(load, scope.own(PETSc.Vec().createWithArray(solution, comm=self.comm)))
                    require_converged(ksp)
        return solutions

    def _check(self, product: Product, load: np.ndarray, solution: np.ndarray) -> None:
        """A single application of a preconditioner reports success even when it is no factorisation."""
        residual = np.nan_to_num(np.abs(product(solution) - load), nan=np.inf)
        if not largest(self.comm, residual) <= 1e-8 * (1 + largest(self.comm, np.nan_to_num(np.abs(solution)))):
            raise ConvergenceError(
                "The linear solver did not converge: the matrix is singular, or ksp_type is preonly while pc_type is "
                "neither lu nor cholesky."
            )
