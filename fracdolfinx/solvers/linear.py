"""Solves with a combination of a pencil's operators under constraints: P (P^T A P)^-1 P^T."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..errors import ConvergenceError
from ..linalg import Diagonal, Flux, Product, Scope
from ..parallel import anywhere, largest
from .components import FreeRegions
from .options import SolverOptions, require_converged

# A free region is tied to the ground at one node, by this fraction of that node's diagonal entry. The tie
# carries no load, since each region's total is balanced separately.
_ANCHOR = 1e-8


def held_unknowns(prolongation: Product, fluxes: Sequence[Flux]) -> np.ndarray:
    """Which unknowns exchange flux with a node of fixed value."""
    free = prolongation(np.ones(prolongation.right.getLocalSize()))
    free[np.abs(free - 1) < 1e-9] = 1
    return prolongation.transposed(sum((np.abs(flux(free)) for flux in fluxes), 0 * free)) != 0


def loose_unknowns(scope: Scope, prolongation: PETSc.Mat, operators: Sequence[Diagonal | Flux]) -> np.ndarray:
    """The local unknowns that the operators reach only as part of a mean, across a seam that does not match.

    Several of them may share one conducting node, which then fixes their mean and nothing else.
    """
    starts, columns, weights = prolongation.getValuesCSR()
    if not anywhere(scope.comm, weights != 1):
        return np.empty(0, dtype=int)
    copies = Product(scope, scope.sparse(prolongation.getLocalSize()[1], starts, columns, 1.0 * (weights == 1)))
    return np.flatnonzero(copies.transposed(sum(np.abs(operator.diagonal) for operator in operators)) == 0)


def anchor(matrix: PETSc.Mat, pins: np.ndarray, strength: float) -> None:
    """Tie the local unknowns `pins` to the ground. One that nothing conducts to gets a unit entry."""
    diagonal = matrix.getDiagonal()
    entries = diagonal.array_r[pins]
    diagonal.array[pins] = np.where(entries <= 0, 1, entries * (1 + strength))
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


@dataclass
class _Factor:
    ksp: PETSc.KSP
    matrix: PETSc.Mat
    coefficients: tuple[float, ...] = ()
    scale: float = 1.0
    checked: bool = False


class LinearSolver:
    """Factorises, or builds multigrid for, one combination of the operators at a time.

    The last `keep` factorisations are kept, and a new one reuses the symbolic analysis of the oldest.
    """

    def __init__(
        self,
        scope: Scope,
        operators: Sequence[Diagonal | Flux],
        prolongation: PETSc.Mat,
        options: SolverOptions,
        keep: int = 1,
    ) -> None:
        self.comm, self._scope, self._options, self._keep = scope.comm, scope, options, keep
        self._operators = operators
        self._prolong = Product(scope, prolongation)
        self.projected = [scope.own(operator.matrix.ptap(prolongation)) for operator in operators]
        self.unknowns = prolongation.getSize()[1]
        self.symmetric = all(operator.symmetric for operator in operators)
        self.factorisations = 0
        self._defaults = options.defaults(self.unknowns, self.symmetric)
        self._own_tolerance = options.chosen("ksp_rtol") is not None
        self._factors = [self._new_factor()]
        held = held_unknowns(self._prolong, [item for item in operators if isinstance(item, Flux)])
        self.regions = FreeRegions(scope, self._factors[0].matrix, held)
        self._anchored = np.union1d(self.regions.pins, loose_unknowns(scope, prolongation, operators))
        stores = any(isinstance(operator, Diagonal) for operator in operators)
        balanced = stores and self.comm.allreduce(len(self.regions.pins)) > 0
        self._indicators = self.regions.indicators(prolongation) if balanced else None

    def _new_factor(self) -> _Factor:
        matrix = self._scope.diagonal(np.zeros(self._prolong.right.getLocalSize()))
        for projected in self.projected:
            matrix.axpy(1.0, projected, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        ksp = self._scope.own(PETSc.KSP().create(self.comm))
        ksp.setOptionsPrefix(self._options.full_prefix)
        matrix.setOptionsPrefix(self._options.full_prefix)
        return _Factor(ksp, matrix)

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Make the sum of `coefficients` times the operators the matrix to solve with."""
        key = tuple(map(float, coefficients))
        if key == self._factors[-1].coefficients or not self.unknowns:
            return
        factor = next((item for item in self._factors if item.coefficients in (key, ())), None)
        if factor is None and len(self._factors) < self._keep:
            factor = self._new_factor()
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
        matrix.zeroEntries()
        for coefficient, projected in zip(key, self.projected):
            matrix.axpy(coefficient / factor.scale, projected, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        anchor(matrix, self._anchored, _ANCHOR)
        matrix.setOption(PETSc.Mat.Option.SPD if self.symmetric else PETSc.Mat.Option.SYMMETRIC, self.symmetric)
        factor.ksp.setOperators(matrix)
        with self._options.applied(self._defaults):
            if not factor.coefficients:
                factor.ksp.setFromOptions()
            factor.ksp.setUp()
        if factor.ksp.getPC().getFailedReason():
            raise ConvergenceError(
                "The matrix could not be factorised: it is singular to rounding, or memory ran out. Lower the "
                "contrast between the phases, or choose pc_type gamg in the PETSc options."
            )
        factor.coefficients, factor.checked = key, False
        self.factorisations += 1

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). `rtol` applies to iterative solvers.

        `supplies` is the part of the loads that no flux term made. It alone sets the total in each free
        region: the rounding errors of the flux terms would be magnified without bound as s goes to 0.
        """
        if not self.unknowns:
            return np.zeros_like(loads)
        regions = self._indicators
        if regions:
            loads = np.array([load - self._storage * self._level(regions, load) for load in loads])
        reduced = self._solve(np.array([self._prolong.transposed(load) for load in loads]), rtol)
        solutions = np.array([self._prolong(row) for row in reduced])
        if regions and supplies is not None:
            for solution, supply in zip(solutions, supplies):
                solution += self._level(regions, supply - self._storage * solution)
        return solutions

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
        solutions = np.empty_like(loads)
        with Scope(self.comm) as scope:
            if direct and len(loads) > 1:
                shape = (factor.matrix.getSizes()[0], (None, len(loads)))
                block = scope.own(PETSc.Mat().createDense(shape, array=loads.ravel(), comm=self.comm))
                answer = scope.own(PETSc.Mat().createDense(shape, array=solutions.ravel(), comm=self.comm))
                ksp.matSolve(block, answer)
                require_converged(ksp)
            else:
                load, answer = map(scope.own, factor.matrix.createVecs())
                for row, values in enumerate(loads):
                    load.array_w[:] = values
                    ksp.solve(load, answer)
                    require_converged(ksp)
                    solutions[row] = answer.array_r
            if direct and not factor.checked:
                self._check(Product(scope, factor.matrix), loads[0], solutions[0])
                factor.checked = True
        solutions *= sizes / factor.scale
        return solutions

    def _check(self, product: Product, load: np.ndarray, solution: np.ndarray) -> None:
        """A single application of a preconditioner reports success even when it is no factorisation."""
        residual = np.nan_to_num(np.abs(product(solution) - load), nan=np.inf)
        if not largest(self.comm, residual) <= 1e-8 * (1 + largest(self.comm, np.nan_to_num(np.abs(solution)))):
            raise ConvergenceError(
                "The linear solver did not converge: with ksp_type preonly, pc_type must be lu or cholesky."
            )
