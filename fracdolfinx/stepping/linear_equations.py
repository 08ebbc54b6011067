"""Linear equations with fixed matrices, of which a stage is one solve."""

from typing import cast

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import MatrixOperator, Scope
from ..backend.parallel import anywhere, largest_size
from ..kernels.kernel import Power
from ..solvers.linear import LinearSolver
from ..solvers.options import SolverOptions
from ..solvers.pencil import Pencil
from ..solvers.plan import Use
from .equations import ESTIMATE, Equations, Nearby, Stage, split_residual

_ROUGH, _ACCURATE, _BALANCED = 1e-6, 1e-9, 1e-11  # tolerances of iterative solves; the first serves only estimates
_ROUNDING = 4 * np.finfo(float).eps
_CANCELLED = 1e-12  # of its diagonal: the sum of a row that is only rounding


class LinearEquations(Equations):
    """The equations of a pencil. `is_scalar` says that they have one field, each node of which stores."""

    def __init__(
        self, scope: Scope, pencil: Pencil, prolongation: PETSc.Mat, options: SolverOptions, is_scalar: bool = True
    ) -> None:
        self.pencil = pencil
        self.symbols, self.is_storage = [term.symbol for term in pencil], [term.is_storage for term in pencil]
        self.supports = [term.support for term in pencil]
        operators = cast(list[MatrixOperator], [term.operator for term in pencil])
        self.solver = LinearSolver(scope, operators, prolongation, options, Use.STEPS, is_scalar)
        self.nonlinear_storages, self.is_undefined, self.is_linear, self.newton_iterations = [], False, True, 0
        self.starts = np.zeros((2, prolongation.getLocalSize()[0]))
        # A mass balance needs more digits than a form's fields do.
        self._precision = _BALANCED if options.is_diffusion else _ACCURATE
        self._comm = scope.comm
        # A source in proportion to u may make a seed grow that lies far below any tolerance. A guess would swamp it.
        plain = [term.operator for term in pencil if term.symbol == Power(0.0)]
        sums = [item(np.ones(self.starts.shape[1])) + _CANCELLED * np.abs(item.diagonal) for item in plain]
        self._has_source = options.is_scalar and anywhere(scope.comm, [np.any(values < 0) for values in sums])
        self._latest: tuple[np.ndarray, np.ndarray] = np.empty(0), np.empty(0)

    @property
    def factorisations(self) -> int:
        """How many matrix factorisations have been made."""
        return self.solver.factorisations

    @property
    def solves(self) -> int:
        """How many linear systems have been solved."""
        return self.solver.solves

    @property
    def is_inexact(self) -> bool:
        """Whether a stage is solved only to its `precision`."""
        return self.solver.is_inexact and not self._has_source

    def linearised(self, change: np.ndarray) -> np.ndarray:
        """What a `change` of u adds to each term, (terms, nodes)."""
        changes = np.empty((len(self.pencil), len(change)))
        for term, row in zip(self.pencil, changes):
            term.operator(change, row)
        return changes

    def correction(self, residual: np.ndarray, precision: float = ESTIMATE) -> np.ndarray:
        """The change of u with which the latest stage's matrix answers a nodal `residual`."""
        return self.solver.solve(residual[None], residual[None], precision if self.is_inexact else _ROUGH)[0]

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each term at the owned nodes. A stage mostly starts where the last one ended, so those values are kept."""
        if anywhere(self._comm, self._latest[1].ndim < 2 or not np.array_equal(u, self._latest[0])):
            values = np.empty((len(self.pencil), len(u)))
            for k, term in enumerate(self.pencil):
                term(u, out=values[k])
            self._latest = u.copy(), values
        return self._latest[1]

    def solve(
        self, stage: Stage, offset: np.ndarray, free: np.ndarray, nearby: Nearby | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve a stage by one linear solve. Gives the new free part and the values there."""
        u = offset + free
        supply, fluxes = split_residual(stage.load, stage.terms(self.values(u)), self.is_storage)
        free = free + self.change(stage.factors, supply + fluxes, supply, u, stage.precision)
        return free, self.values(offset + free)

    def change(
        self, factors: np.ndarray, residual: np.ndarray, supply: np.ndarray, u: np.ndarray, precision: float
    ) -> np.ndarray:
        """The change of `u` that removes a nodal `residual`, where the symbols have the values `factors`.

        `supply` is the part of the residual that no flux term makes. `precision` is as in a `Stage`.
        """
        self.solver.factorise(factors)
        if self._has_source:
            return self.solver.solve(residual[None], supply[None], self._precision)[0]
        rtol = max(precision * self.is_inexact, self._precision)
        return self.solver.solve_step(residual, supply, rtol, _ROUNDING * largest_size(self._comm, u))
