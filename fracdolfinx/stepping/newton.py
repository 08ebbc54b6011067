"""Nonlinear stages, solved by PETSc's SNES. `convergence` says when they are.

Each update is made safe before it is taken: it is shortened where a law is undefined or the residual explodes, and
rescaled where a storage is steep (see `damping`). In a region that no Dirichlet condition reaches, the flux terms
cancel but their rounding errors do not, so its level is set from its storage and sources alone.

A stage that is solved only to a precision ends with one more small change, which balances the mass. A nonlinear storage
needs every digit for that, so it has no such precision. Where a reaction makes u grow, nothing is spread evenly over a
region: ahead of a front, the least constant would grow into a wrong solution.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from ..backend.flux import Flux
from ..backend.linalg import Product, Scope, diagonal_of
from ..backend.parallel import anywhere, largest, largest_in_rows, largest_size, total
from ..errors import ConvergenceError
from ..kernels.kernel import Kernel
from ..solvers.components import FreeRegions
from ..solvers.matrix_solver import MatrixSolver
from ..solvers.options import SolverOptions, calling_back, require_converged
from ..solvers.plan import Method, Plan, System, Use, choose_solver, fallback, follow
from ..solvers.unknowns import anchor, common_pattern, dirichlet_unknowns, in_whole_blocks, prolonging
from .convergence import Convergence, Iterate
from .damping import StorageDamping
from .equations import ESTIMATE, Nearby, Stage, split_residual
from .terms import NonlinearTerm

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_REASONS = PETSc.SNES.ConvergedReason
_DEFAULTS = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_max_it": 40}
_ROUNDING = 4 * np.finfo(float).eps
_FAR_ABOVE = 1e5
_LINEAR = 1e-5  # the tolerance of an iterative solver other than our multigrid
_EXPLODED = 100.0  # times the residual before an update
_MOST_HALVINGS = 30
_WELL_MIXED = 1e-8  # the share of storage in the diagonal, below which a linear solve may miss the level of a region
_NOISE_TESTS, _STALLED = range(4, 40, 3), 0.3  # iterations at which a residual that falls so slowly may be rounding
_SPANS, _SAME_NOISE, _STRAIGHT = (30.0, 3000.0), 5.0, 0.01  # times the latest update; and two ratios of differences
_SHORT_OF_ZERO = 0.9  # of the way, for a value that may not become negative


def _ratio(amounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Their quotient, which is 0 where there is no weight."""
    return np.where(weights != 0, amounts, 0) / np.where(weights != 0, weights, 1)


class NonlinearEquations:
    """The equations of some `terms`, which `set_u` prepares for a nodal vector.

    Args:
        links: For diffusion, any flux operator with the connections of the terms. The residual is then brought low
            enough for a mass balance. None is for any other equations.
        fields: Which nodes belong to each field, (fields, nodes).
        is_scalar: Whether there is one field, each node of which stores.
    """

    def __init__(
        self,
        scope: Scope,
        terms: Sequence[NonlinearTerm],
        set_u: Callable[[np.ndarray], object],
        links: Flux | None,
        fields: np.ndarray,
        prolongation: PETSc.Mat,
        options: SolverOptions,
        is_scalar: bool = True,
    ) -> None:
        self._terms, self._set_u, self._options, self._comm = terms, set_u, options, scope.comm
        self.symbols: list[Kernel] = [term.symbol for term in terms]
        self.is_storage = [term.is_storage for term in terms]
        self.supports, self.factorisations, self.is_undefined = [term.support for term in terms], 0, False
        self.is_linear, self.solves, self.newton_iterations = False, 0, 0
        self.nonlinear_storages = [k for k, term in enumerate(terms) if term.stores and not term.is_linear]
        self._stores, self._is_storage = [k for k, term in enumerate(terms) if term.stores], np.array(self.is_storage)
        self._starts = np.array([np.broadcast_to(term.start, fields.shape[1]) for term in terms])
        is_serial_scalar = is_scalar and scope.comm.size == 1
        self._system = System(
            unknowns=prolongation.getSize()[1], use=Use.NEWTON, is_symmetric=False, is_serial_scalar=is_serial_scalar
        )
        plan, self._pins = choose_solver(self._system, options), np.empty(0, int)
        if plan.method is Method.GAMG and options.rigid_motions:
            prolongation, self._pins = in_whole_blocks(scope, prolongation)
        self._prolong = prolonging(scope, prolongation)
        self._fields, self._unknown_fields = 1.0 * fields, 1.0 * (self._prolong.transposed(1.0 * fields) > 0)
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], fields.shape[1])
        self._keeps_balance, self._regions = links is not None, None
        if links:
            grounded = dirichlet_unknowns(self._prolong, [links])
            regions = FreeRegions(scope, scope.own(self._prolong.project(links.matrix)), grounded)
            self._grounded = regions.grounded
            if anywhere(scope.comm, len(regions.pins)):
                self._pins, self._regions = regions.pins, regions.indicators(prolongation)
        self.starts = np.zeros((2, fields.shape[1]))
        self._jacobians = [Product(scope, term.jacobian()) for term in terms]
        self._sum = Product(scope, common_pattern(scope, [jacobian.matrix for jacobian in self._jacobians]))
        for term, start, jacobian in zip(terms, self._starts, self._jacobians):
            if np.ndim(term.start):
                self.starts += np.nan_to_num(np.abs([start, diagonal_of(jacobian.matrix)]))
        self._projected = self._matrix = scope.own(self._prolong.project(self._sum.matrix))
        if plan.method is Method.GAMG and options.rigid_motions:
            # The unknowns that fill up the blocks need a diagonal entry.
            self._matrix = common_pattern(scope, [self._projected])
        self._span, self._scale, self._rate = 0.0, 1.0, 0.0
        self._update = np.zeros(prolongation.getLocalSize()[1])
        self._scope = scope.own(Scope(scope.comm))
        self._follow(plan)
        options.warn_of_newton_tolerances()

    def _follow(self, plan: Plan) -> None:
        """Make the solvers, in place of any earlier ones."""
        scope, options = self._scope, self._options
        scope.destroy()
        self._plan, self._defaults = follow(plan, options), {**plan.defaults, **_DEFAULTS}
        self._solver = MatrixSolver(scope, self._matrix, plan, options, self._prolong)
        self._unknown, residual = (scope.own(self._matrix.createVecRight()) for _ in range(2))
        self._snes = snes = scope.own(PETSc.SNES().create(scope.comm))
        snes.setOptionsPrefix(options.full_prefix)
        snes.setKSP(self._solver.ksp)
        snes.setFunction(self._residual, residual)
        # The convergence test decides when a new Jacobian is worth its cost, and assembles it.
        snes.setJacobian(lambda *_: None, self._matrix)
        with options.applied(self._defaults):
            snes.setFromOptions()
        snes.setConvergenceTest(self._test)
        snes.setLineSearchPreCheck(self._make_safe)

    @property
    def is_inexact(self) -> bool:
        """Whether a stage is solved only to its `precision`."""
        return self._plan.is_inexact and not self.nonlinear_storages

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each term at the owned nodes, (terms, nodes)."""
        self._set_u(u)
        return np.array([term.value() for term in self._terms]) - self._starts

    def solve(
        self, stage: Stage, offset: np.ndarray, free: np.ndarray, nearby: Nearby | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Iterate from u = `offset` + `free`. Gives the new free part and the values there, or None."""
        self._stage, self._start, self.is_undefined = stage, offset + free, False
        self._precision = stage.precision * self.is_inexact
        if not self._unknown.getSize():
            return free, self.values(self._start)
        with np.errstate(all="ignore"):
            is_ready = stage.span == self._span or self._linearise(self._start, rescale=True)
            if not is_ready or not self._iterated(nearby if self._precision else None):
                self._span = 0.0
                return None
        free, values = free + self._prolong(self._iterate.unknown), self._iterate.values
        if not (self._keeps_balance and self._precision):
            return free, values
        shift = self._balancing_shift(self._iterate)
        return free + shift, values + self.linearised(shift)

    def _balancing_shift(self, now: Iterate) -> np.ndarray:
        """The multiple of the step's change in each region that makes the residuals at the free nodes sum to zero."""
        increments = self._stored(now) - self._stage.factors[self._stores] @ self._stage.before[self._stores]
        stores = self._prolong.transposed(self._storage)
        shape = self._prolong(_ratio(np.abs(self._prolong.transposed(increments)), stores))
        grounded = self._prolong(self._grounded)
        sums = total(self._comm, [self._grounded @ now.residual, self._scale * grounded @ self._sum(shape)])
        multiples = grounded * _ratio(*sums)
        if regions := self._regions:
            multiples += regions(_ratio(*regions.transposed(np.array([now.supply, self._local_slopes * shape]))))
        return multiples * shape

    def linearised(self, change: np.ndarray) -> np.ndarray:
        """What a small `change` of u adds to each term, (terms, nodes), as the latest Jacobian has it."""
        return np.array([jacobian(change) for jacobian in self._jacobians])

    def correction(self, residual: np.ndarray, precision: float = ESTIMATE) -> np.ndarray:
        """The change of u with which the latest Jacobian answers a nodal `residual`."""
        load = self._prolong.transposed(residual)
        if not 0 < (size := largest_size(self._comm, load)) < math.inf:
            return np.zeros_like(residual)
        self.solves, plan = self.solves + 1, self._plan
        try:
            self._solver.set_up()
            change = self._solver.solve(load[None] / size, precision if self._plan.is_inexact else _LINEAR)[0]
        except ConvergenceError:
            self._follow(fallback(self._plan, self._system, self._options) or self._plan)
            return self.correction(residual) if self._plan is not plan else np.zeros_like(residual)
        return self._prolong(change * (size / self._scale))

    def _iterated(self, nearby: Nearby | None) -> bool:
        """Run SNES, and say whether it converged."""
        self._unknown.zeroEntries()
        unknown, values = self._unknown.array_r.copy(), None
        if nearby:
            u, values = nearby()
            # They differ where the Dirichlet values do not follow the same curve.
            if largest_size(self._comm, gap := self._start - u) > _FAR_ABOVE * _ROUNDING * largest_size(self._comm, u):
                values = values + self.linearised(gap)
        self._iterate = self._evaluate(unknown, values)
        kind = self._keeps_balance, bool(self.nonlinear_storages)
        self._convergence = Convergence(self._stage, self._precision, *kind, self._rounding, self._rate)
        try:
            with self._options.applied(self._defaults), calling_back():
                self._snes.solve(None, self._unknown)
            reason = self._snes.getConvergedReason()
        except ConvergenceError:  # the coarsest level of multigrid is singular
            reason = _REASONS.DIVERGED_LINEAR_SOLVE
        self.newton_iterations += self._snes.getIterationNumber()
        self.solves += self._snes.getIterationNumber()
        self._rate = self._convergence.rate
        if reason != _REASONS.DIVERGED_LINEAR_SOLVE:
            return reason > 0
        if plan := fallback(self._plan, self._system, self._options):
            self._follow(plan)
            return self._iterated(None)
        if not self._solver.is_direct:
            require_converged(self._solver.ksp)
        # PETSc never uses a failed factor again.
        self._follow(self._plan)
        return False

    def _linearise(self, u: np.ndarray, rescale: bool = False) -> bool:
        """Assemble the Jacobian at `u`, and say whether it is finite."""
        self._set_u(u)
        factors, matrix = self._stage.factors, self._sum.matrix
        matrix.zeroEntries()
        self._storage, self._local_slopes = np.zeros_like(u), np.zeros_like(u)
        for factor, term in zip(factors, self._terms):
            jacobian = term.jacobian()
            matrix.axpy(factor, jacobian, _SUBSET)
            if term.is_storage:
                slopes = factor * diagonal_of(jacobian)
                self._local_slopes += slopes
                self._storage += slopes * term.stores
        if not math.isfinite(matrix.norm(PETSc.NormType.FROBENIUS)):
            self.is_undefined = True
            return False
        self._diagonal, self._grows = diagonal_of(matrix), anywhere(self._comm, self._local_slopes < self._storage)
        # The scale changes only between solves, where no residual has been formed with the old one.
        if rescale:
            self._span, self._scale = self._stage.span, largest(self._comm, np.abs(self._diagonal)) or 1.0
        matrix.scale(1 / self._scale)
        self._prolong.project(matrix, self._projected)
        if self._matrix is not self._projected:
            self._matrix.zeroEntries()
            self._matrix.axpy(1.0, self._projected, _SUBSET)
        if anywhere(self._comm, len(self._pins)):
            anchor(self._matrix, self._pins, 1e-12)
        self.factorisations += 1
        self._known_rounding: np.ndarray | None = None
        return True

    def _evaluate(self, unknown: np.ndarray, modelled: np.ndarray | None = None) -> Iterate:
        """The iterate at the `unknown`, with the terms' own values there unless some are `modelled`."""
        u = self._start + self._prolong(unknown)
        values = self.values(u) if modelled is None else modelled
        terms, load = self._stage.terms(values), self._stage.load
        supply, fluxes = split_residual(load, terms, self.is_storage)
        missing = 0.0
        if regions := self._regions:
            weights = np.abs(fluxes) if self._grows else self._storage
            fluxes -= weights * regions(_ratio(regions.transposed(fluxes), regions.transposed(weights)))
            missing = np.abs(regions.transposed(supply)).sum()
        residual = self._prolong.transposed(fluxes + supply)
        sizes, load_sizes = np.abs(terms, out=terms), np.abs(load)
        scales = self._fields @ (sizes.sum(axis=0) + load_sizes)
        norms = np.append(self._unknown_fields @ np.abs(residual), missing)
        # Over a long step the flux terms dwarf the storage, but they add nothing to a region's total.
        scales = np.append(scales, sum(map(np.sum, itertools.compress(sizes, self.is_storage))) + load_sizes.sum())
        norms, scales = total(self._comm, [norms, scales])
        return Iterate(unknown, u, values, supply, residual, norms, scales, modelled is None)

    def _rounding(self, iterate: Iterate) -> np.ndarray:
        """The `norms` that rounding alone would leave."""
        stage = self._stage
        # A target far above the rounding errors needs no new estimate of them.
        known = self._known_rounding
        if known is not None and np.all(_FAR_ABOVE * known <= self._precision * iterate.scales):
            return known
        sizes = stage.factors[:, None] * (np.abs(iterate.values) + np.abs(self._starts)) + np.abs(stage.known)
        # Random signs stand for the rounding errors of u.
        through_u = self._scale * np.abs(self._sum(self._signs * iterate.u))
        is_storage = sizes[self._is_storage].sum() + np.abs(self._local_slopes * iterate.u).sum()
        rounding = _ROUNDING * total(self._comm, np.append(self._fields @ (sizes.sum(axis=0) + through_u), is_storage))
        self._known_rounding = rounding
        return rounding

    def _residual(self, snes: PETSc.SNES, unknown: PETSc.Vec, residual: PETSc.Vec) -> None:
        if anywhere(self._comm, unknown.array_r != self._iterate.unknown):
            self._iterate = self._evaluate(unknown.array_r.copy())
        self.is_undefined |= not self._iterate.is_finite
        residual.array_w[:] = -self._iterate.residual / self._scale

    def _make_safe(self, unknown: PETSc.Vec, step: PETSc.Vec) -> bool:
        """Change the `step` that PETSc is about to subtract."""
        now = self._iterate
        update = self._with_levels(now, -step.array_r)
        if self._convergence.will_be_reached(change := self._prolong(update)):
            self._iterate = self._evaluate(now.unknown + update, now.values + self.linearised(change))
            step.array_w[:] = -update
            return True
        trial = self._evaluate(now.unknown + update)
        if not trial.is_finite:
            self.is_undefined = True
            update = self._short_of_zero(now, update)
            trial = self._evaluate(now.unknown + update)
        if self.nonlinear_storages and trial.is_finite:
            multipliers = self._damping(now).multipliers(now.u, self._stored(now), update, self._stored(trial))
            if anywhere(self._comm, multipliers != 1):
                update = update * multipliers
                trial = self._evaluate(now.unknown + update)
        for _ in range(_MOST_HALVINGS):
            # The residuals of several fields have different units, and one may grow from nothing.
            has_exploded = len(self._fields) == 1 and trial.norms[0] > _EXPLODED * (now.norms[0] + now.scales[0])
            if trial.is_finite and not has_exploded:
                break
            update = update / 2
            trial = self._evaluate(now.unknown + update)
        self._iterate, step.array_w[:], self._update = trial, -update, update
        return True

    def _with_levels(self, now: Iterate, update: np.ndarray) -> np.ndarray:
        """The update, plus the constant in each free region that balances its total."""
        if not (regions := self._regions):
            return update
        missing = regions.transposed(now.supply - self._local_slopes * self._prolong(update))
        if self._grows:
            missing *= regions.transposed(self._storage - _WELL_MIXED * self._diagonal) < 0
        return update + self._mean_of_copies(regions(missing / regions.transposed(self._local_slopes)))

    def _mean_of_copies(self, values: np.ndarray) -> np.ndarray:
        return self._prolong.transposed(values) / np.maximum(self._prolong.transposed(np.ones(len(values))), 1e-300)

    def _short_of_zero(self, now: Iterate, update: np.ndarray) -> np.ndarray:
        """The update, shortened where it would make u negative. Roots and logarithms are mostly undefined there."""
        change = self._prolong(update)
        crosses = (now.u >= 0) & (now.u + change < 0)
        return update * self._mean_of_copies(np.where(crosses, -_SHORT_OF_ZERO * now.u / change, 1.0))

    def _stored(self, iterate: Iterate) -> np.ndarray:
        return self._stage.factors[self._stores] @ iterate.values[self._stores]

    def _damping(self, now: Iterate) -> StorageDamping:
        factors, starts = self._stage.factors[self._stores], self._starts[self._stores]

        def storage(u: np.ndarray) -> np.ndarray:
            self._set_u(u)
            return factors @ (np.array([self._terms[k].value() for k in self._stores]) - starts)

        sizes = np.abs(self._stored(now)) + factors @ np.abs(starts) + np.abs(self._diagonal * now.u)
        others = np.maximum(self._diagonal - self._storage, 0)
        by_unknown = self._prolong.transposed(np.array([self._storage, others, sizes]))
        return StorageDamping(self._prolong, storage, *by_unknown)

    def _is_rounding(self, now: Iterate) -> bool:
        """Whether the residual is no more than the rounding errors within the laws, such as those of C - I.

        They show in a second difference that is the same over two spans, where that of a curve or a kink would grow,
        and that is small beside the first difference.
        """
        if anywhere(self._comm, ~np.isfinite(update := self._prolong(self._update))):
            return False
        sizes = largest_in_rows(self._comm, self._fields * np.abs(update)) @ self._fields

        def differences(span: float) -> np.ndarray:
            changes = span * sizes * self._signs
            up, down = (self._stage.factors @ (self.values(now.u + sign * changes) - now.values) for sign in (1, -1))
            return total(self._comm, np.abs([up - down, up + down]) @ self._fields.T)

        (_, near), (slope, far) = map(differences, _SPANS)
        self._set_u(now.u)
        is_noise = far.sum() < _SAME_NOISE * near.sum() and np.all(far <= _STRAIGHT * slope)
        noise = _SAME_NOISE * np.maximum(near, far)
        return bool(is_noise and np.all(now.norms[:-1] <= noise + self._rounding(now)[:-1]))

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        now, convergence = self._iterate, self._convergence
        if not now.is_finite:
            return _REASONS.DIVERGED_MAX_IT
        if convergence.is_reached(now):
            return _REASONS.CONVERGED_FNORM_RELATIVE
        if iteration in _NOISE_TESTS and convergence.rate > _STALLED and self._is_rounding(now):
            return _REASONS.CONVERGED_FNORM_RELATIVE
        if iteration >= snes.getTolerances()[3] or (convergence.wants_jacobian and not self._linearise(now.u)):
            return _REASONS.DIVERGED_MAX_IT
        self._solver.set_tolerance(convergence.forcing() if self._plan.is_inexact else _LINEAR)
        return _REASONS.ITERATING
