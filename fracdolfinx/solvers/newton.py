"""Nonlinear stages, solved by PETSc's SNES."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Flux, Product, Scope, diagonal_of
from ..backend.parallel import largest
from ..mathematics.symbols import Symbol
from .components import FreeRegions
from .evolution import Residual, Tolerance
from .options import SolverOptions, calling_back, require_converged
from .unknowns import anchor, held_unknowns

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_DEFAULTS = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_max_it": 25}


@dataclass(frozen=True, eq=False)
class NonlinearTerm:
    """A term's `value` at the owned nodes and its `jacobian`, both for the u that was last set.

    `support` lists the owned nodes at which the value can be other than zero.
    """

    symbol: Symbol
    lumped: bool
    support: np.ndarray
    value: Callable[[], np.ndarray]
    jacobian: Callable[[], PETSc.Mat]


class NonlinearEquations:
    """Newton's method with a Jacobian that is kept while the step size stays and convergence is quick.

    `links` is any flux operator with the same connections as the terms.
    """

    def __init__(
        self,
        scope: Scope,
        terms: Sequence[NonlinearTerm],
        set_u: Callable[[np.ndarray], object],
        links: Flux,
        prolongation: PETSc.Mat,
        options: SolverOptions,
    ) -> None:
        self._terms, self._set_u, self._options, self._scope = terms, set_u, options, scope
        self.symbols: list[Symbol] = [term.symbol for term in terms]
        self.lumped = [term.lumped for term in terms]
        self.supports, self.factorisations = [term.support for term in terms], 0
        self._prolong = Product(scope, prolongation)
        regions = FreeRegions(scope, scope.own(links.matrix.ptap(prolongation)), held_unknowns(self._prolong, [links]))
        self._pins, self._regions = regions.pins, regions.indicators(prolongation)
        self._sum = scope.diagonal(np.zeros(prolongation.getLocalSize()[0]))
        for term in terms:
            self._sum.axpy(1.0, term.jacobian(), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._matrix = scope.own(self._sum.ptap(prolongation))
        self._factors, self._scale, self._storage = np.empty(0), 1.0, np.empty(0)
        self._unknown, residual = map(scope.own, self._matrix.createVecs())
        self._defaults = options.defaults(prolongation.getSize()[1], symmetric=False) | _DEFAULTS
        self._snes = snes = scope.own(PETSc.SNES().create(scope.comm))
        snes.setOptionsPrefix(options.full_prefix)
        self._matrix.setOptionsPrefix(options.full_prefix)
        snes.setFunction(self._residual, residual)
        snes.setJacobian(self._jacobian, self._matrix)
        with options.applied(self._defaults):
            snes.setFromOptions()
        snes.setConvergenceTest(self._test)

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """Each term at the owned nodes."""
        self._set_u(u)
        return [term.value() for term in self._terms]

    def correction(self, factors: np.ndarray, u: np.ndarray, rest: Residual, tolerance: Tolerance) -> np.ndarray | None:
        """Iterate until Newton's update is below `tolerance`."""
        if not self._unknown.getSize():
            return np.zeros_like(u)
        self._stage = u, rest, tolerance
        if not np.array_equal(factors, self._factors):
            self._linearise(factors, u)
        self._unknown.zeroEntries()
        with self._options.applied(self._defaults), calling_back(), np.errstate(all="ignore"):
            self._snes.solve(None, self._unknown)
        reason = self._snes.getConvergedReason()
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE and self._snes.getKSP().getType() != "preonly":
            require_converged(self._snes.getKSP())
        if reason <= 0:
            self._factors = np.empty(0)
            return None
        change = self._prolong(self._unknown.array_r)
        # The total in each free region must balance far better than the tolerance, and without flux terms.
        for _ in range(2 if self._regions.right.getSize() else 0):
            missing = self._regions.transposed(rest(self.values(u + change))[1])
            change += self._regions(missing / self._regions.transposed(self._storage))
        return change

    def _linearise(self, factors: np.ndarray, u: np.ndarray) -> None:
        self._set_u(u)
        self._sum.zeroEntries()
        self._storage = np.zeros_like(u)
        for factor, term in zip(factors, self._terms):
            jacobian = term.jacobian()
            self._sum.axpy(factor, jacobian, _SUBSET)
            if term.lumped:
                self._storage += factor * diagonal_of(jacobian)
        # The scale changes only between solves, where no residual has been formed with the old one.
        if not np.array_equal(factors, self._factors):
            self._factors, self._scale = (factors, largest(self._scope.comm, np.abs(diagonal_of(self._sum))) or 1.0)
        self._sum.scale(1 / self._scale)
        self._sum.ptap(self._prolong.matrix, result=self._matrix)
        anchor(self._matrix, self._pins, 1e-12)
        self.factorisations += 1

    def _residual(self, snes: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        u, rest, _ = self._stage
        fluxes, supply = rest(self.values(u + self._prolong(unknown.array_r)))
        noise = self._regions(self._regions.transposed(fluxes) / self._regions.transposed(self._storage))
        residual.array_w[:] = -self._prolong.transposed(fluxes - self._storage * noise + supply) / self._scale

    def _jacobian(self, snes: PETSc.SNES, unknown: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        if snes.getIterationNumber() >= 3:
            self._linearise(self._factors, self._stage[0] + self._prolong(unknown.array_r))

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        u, _, tolerance = self._stage
        update = snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY) if iteration else np.inf
        if update <= tolerance(u + self._prolong(self._unknown.array_r)):
            return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else reasons.ITERATING
