"""Least energies on a large network, by conjugate gradients with a multigrid of plain aggregates.

Each level joins the strongly linked parts of small blocks of the level above. Such coarse matrices cost little to
form, but overstate the energy of a smooth field, so they are scaled down and visited twice. Points are held by adding
to the diagonal, which adds to that of every level and changes nothing else. So one hierarchy serves the loads along
all the axes. The iteration stops on the energy, whose error is the square of the field's.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Product, Scope, diagonal_of
from ..errors import ConvergenceError
from .components import FreeRegions
from .multigrid import aggregates, constants_on
from .options import SolverOptions, calling_back, set_up
from .unknowns import anchor

_COARSEST = 3000  # the most unknowns that are factorised
_LEAST_COARSENING = 1.3
_WORTH_TWO_VISITS = 3  # a level that is not this much smaller than the last would make the cycle's cost grow
_SOFTENING = 0.6  # above 1/2, or a second visit would undo the first
_STRONG = 0.1
_ROUNDING = 1e-13  # of a solve's starting energy, below which its own sums cannot follow the energy
_FASTEST, _SLOWEST = 0.25, 0.97  # the ratios of one gain to the last that are believed
_MOST_ITERATIONS = 2000


@dataclass(frozen=True, eq=False)
class _Level:
    matrix: PETSc.Mat
    diagonal: np.ndarray  # where no point is held
    from_below: Product | None = None
    softening: float = 1.0  # of the level below, which is visited twice if this is under 1


class Multigrid:
    """For the symmetric flux `matrix`. `blocks`(level, rows) tells apart the blocks of some of its local rows.

    `is_even` says that no link of the matrix is much weaker than its neighbours, which spares looking for such.
    """

    def __init__(
        self,
        scope: Scope,
        matrix: PETSc.Mat,
        blocks: Callable[[int, np.ndarray], np.ndarray],
        is_even: bool,
        options: SolverOptions,
    ) -> None:
        self._scope, self._options = scope, SolverOptions(2, None, options.full_prefix + "grid_")
        self._levels: list[_Level] = []
        rows, diagonal = np.arange(matrix.getLocalSize()[0]), diagonal_of(matrix)
        while matrix.getSize()[0] > _COARSEST:
            is_coarse = bool(self._levels)
            strength = _STRONG if is_coarse or not is_even else 0
            # Two rows that are linked only across ranks need the coarse levels: smoothing just swaps their errors.
            numbers = aggregates(matrix, blocks(len(self._levels), rows), strength, diagonal > 0, is_coarse)
            constants = constants_on(scope, numbers)
            if not 0 < _LEAST_COARSENING * constants.getSize()[1] < matrix.getSize()[0]:
                break
            softening = _SOFTENING if matrix.getSize()[0] > _WORTH_TWO_VISITS * constants.getSize()[1] else 1.0
            self._levels.append(_Level(matrix, diagonal, Product(scope, constants), softening))
            matrix, count = scope.own(matrix.ptap(constants)), constants.getLocalSize()[1]
            matrix.scale(softening)
            # The product's own diagonal is a difference of large numbers wherever a good conductor is nearly cut off.
            _set_diagonal(matrix, np.zeros(count))
            diagonal = -Product(scope, matrix)(np.ones(count))
            # One member of each aggregate stands for it. Those without one go to the spare place at the end.
            members = np.empty(count + 1, dtype=rows.dtype)
            members[numbers] = rows
            rows = members[:-1]
        self._levels.append(_Level(matrix, diagonal))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._change, self._load = map(scope.own, self._levels[0].matrix.createVecs())
        self._ksp = scope.own(PETSc.KSP().create(scope.comm))
        self._defaults = self._configure()

    def _configure(self) -> dict:
        ksp, prefix = self._ksp, self._options.full_prefix
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(self._levels[0].matrix)
        defaults = self._options.direct(symmetric=True)
        if len(self._levels) > 1:
            self._add_levels(ksp.getPC())
            # Every rank factorises so small a level for itself. MUMPS would spend more on its messages.
            if self._levels[-1].matrix.getSize()[0] <= _COARSEST:
                defaults = {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_type": "cholesky"}
                defaults |= {"redundant_pc_factor_mat_ordering_type": "nd"}
            defaults = {f"mg_coarse_{name}": value for name, value in defaults.items()}
            defaults |= {"mg_levels_pc_sor_local_forward": None, "mg_levels_up_pc_sor_local_backward": None}
        defaults |= {"ksp_type": "cg", "ksp_norm_type": "natural", "ksp_max_it": _MOST_ITERATIONS}
        with self._options.applied(defaults):
            ksp.setFromOptions()
        return defaults

    def _add_levels(self, pc: PETSc.PC) -> None:
        own, finest = self._scope.own, len(self._levels) - 1
        pc.setType("mg")
        pc.setMGLevels(len(self._levels))
        own(pc.getMGCoarseSolve()).setOperators(self._levels[-1].matrix)
        for number, level in enumerate(reversed(self._levels[:-1]), 1):
            assert level.from_below
            pc.setMGInterpolation(number, level.from_below.matrix)
            pc.setMGCycleTypeOnLevel(number, 2 if level.softening < 1 else 1)
            down, up = own(pc.getMGSmootherDown(number)), own(pc.getMGSmootherUp(number))
            for smoother in (down, up):
                smoother.setOperators(level.matrix)
                smoother.setType("richardson")
                smoother.setTolerances(max_it=1)
                smoother.getPC().setType("sor")
            # A second visit must go on from the first.
            down.setInitialGuessNonzero(number < finest)
            up.setOptionsPrefix(self._options.full_prefix + "mg_levels_up_")

    def hold(self, conductances: np.ndarray) -> None:
        """Tie each point to the ground by these, in place of the earlier ones."""
        for level in self._levels:
            diagonal = level.diagonal + conductances
            diagonal[diagonal <= 0] = 1
            _set_diagonal(level.matrix, diagonal)
            if level.from_below:
                conductances = level.softening * level.from_below.transposed(conductances)
        coarsest = self._levels[-1].matrix
        with Scope(self._scope.comm) as scope:
            anchor(coarsest, FreeRegions(scope, coarsest, conductances > 0).pins, 1.0)
        self._ksp.setOperators(self._levels[0].matrix)
        with self._options.applied(self._defaults):
            set_up(self._ksp)

    def descend(self, load: np.ndarray, energy: float, rtol: float) -> tuple[np.ndarray, bool]:
        """The change that lowers a field's `energy` most, where `load` is minus its residual.

        Also gives whether the new energy is within `rtol` of the least. If not, start again from the new field.
        """
        reasons, energies, is_settled = PETSc.KSP.ConvergedReason, [], False

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
            nonlocal is_settled
            energies.append(now := energy - self._load.dot(self._change))
            if not np.isfinite(norm):
                return reasons.DIVERGED_NANORINF
            # The norm estimates what is left to gain, unless the cycle misses a slow mode. The gains show that.
            left = 2 * norm**2
            if iteration > 1 and left > _ROUNDING * energy:
                before, latest = -np.diff(energies[-3:])
                rate = np.clip(latest / (before + 1e-300), _FASTEST, _SLOWEST)
                left = max(left, latest * rate / (1 - rate))
            is_settled = left <= rtol * now and rtol * now > 10 * _ROUNDING * energy
            return reasons.CONVERGED_RTOL if is_settled or left <= _ROUNDING * energy else reasons.ITERATING

        self._load.array_w[:] = load
        self._ksp.setConvergenceTest(test)
        with calling_back():
            self._ksp.solve(self._load, self._change)
        # PETSc would keep the test, and through it this object, alive.
        self._ksp.setConvergenceTest(None)
        if self._ksp.getConvergedReason() < 0:
            raise ConvergenceError(
                "The multigrid on the pixels did not converge. Choose the general solver with --petsc-option "
                "pc_type=gamg, and add --no-bounds."
            )
        return self._change.array_r.copy(), is_settled


def _set_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    vector = matrix.createVecLeft()
    vector.array_w[:] = values
    matrix.setDiagonal(vector)
    vector.destroy()
