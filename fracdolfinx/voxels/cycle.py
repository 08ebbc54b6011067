"""One multigrid cycle, as a preconditioner for PETSc: a Gauss-Seidel sweep down each level and one back up.

PETSc's own cycle makes a new vector for each sweep in parallel. On a large volume, that costs half as much as the
sweep. Here each rank moves its neighbours' values into the right-hand side, and sweeps over its own block.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from ..backend.linalg import Product, Scope
from ..backend.rows import MatrixRows
from .finest_level import FinestLevel

_SWEEP = PETSc.Mat.SORType


class Level:
    """A symmetric matrix, with `constants` (rows, aggregates) to carry a correction up from the level below.

    Attributes:
        summed: Gives the sum of this rank's values over each aggregate.
    """

    def __init__(self, scope: Scope, rows: MatrixRows, constants: PETSc.Mat, visits: int) -> None:
        self.matrix, self.constants, self.visits = rows.matrix(scope), constants, visits
        self.summed = Product(scope, constants).transposed
        self.rhs_below, self.correction_below = (scope.own(constants.createVecRight()) for _ in range(2))
        self._work = scope.own(self.matrix.createVecLeft())
        self._inflow = None
        if scope.comm.size > 1:
            self._inflow = MatrixRows(scope.comm, csr_array(rows.own.shape), -rows.remote).matrix(scope)
            self._views = [scope.own(self._work.createLocalVector()) for _ in range(2)]

    def smooth(self, rhs: PETSc.Vec, correction: PETSc.Vec, kind: int) -> None:
        """Smooth the `correction`. The other ranks' values stay as they were before the sweep."""
        if self._inflow is None or kind & _SWEEP.ZERO_INITIAL_GUESS:
            self.matrix.SOR(rhs, correction, sortype=kind)
            return
        self._inflow.multAdd(correction, rhs, self._work)
        with _seen_in(self._views[0], self._work) as own_rhs, _seen_in(self._views[1], correction) as own_correction:
            self.matrix.getDiagonalBlock().SOR(own_rhs, own_correction, sortype=kind)

    def restrict(self, rhs: PETSc.Vec, correction: PETSc.Vec) -> None:
        """Make what the `correction` leaves of the `rhs` the right-hand side of the level below."""
        self.matrix.mult(correction, self._work)
        self._work.aypx(-1, rhs)
        self.constants.multTranspose(self._work, self.rhs_below)


class Cycle:
    """The context of a PETSc preconditioner of type `python`. `coarsest` solves below the last of the `levels`.

    `rhs` and `correction` are vectors of the first level below the `finest`.

    Attributes:
        latest: The vector that the latest cycle wrote. It belongs to the caller of that cycle.
    """

    def __init__(
        self, finest: FinestLevel, levels: Sequence[Level], coarsest: PETSc.KSP, rhs: PETSc.Vec, correction: PETSc.Vec
    ) -> None:
        self._finest, self._levels, self._coarsest = finest, levels, coarsest
        self._rhs, self._correction = rhs, correction
        self.latest: PETSc.Vec | None = None

    def apply(self, pc: PETSc.PC, rhs: PETSc.Vec, correction: PETSc.Vec) -> None:
        """One cycle from a correction of zero."""
        self._finest.cycle(rhs.array_r, correction.array_w, self._below)
        self.latest = correction

    def _below(self, rhs: np.ndarray) -> np.ndarray:
        self._rhs.array_w[:] = rhs
        for is_first in (True, False):
            self._visit(0, self._rhs, self._correction, is_first)
        return self._correction.array_r

    def _visit(self, depth: int, rhs: PETSc.Vec, correction: PETSc.Vec, is_first: bool) -> None:
        if depth == len(self._levels):
            if is_first:
                self._coarsest.solve(rhs, correction)
            return
        level = self._levels[depth]
        level.smooth(rhs, correction, _SWEEP.LOCAL_FORWARD_SWEEP | (_SWEEP.ZERO_INITIAL_GUESS if is_first else 0))
        level.restrict(rhs, correction)
        for visit in range(level.visits):
            self._visit(depth + 1, level.rhs_below, level.correction_below, is_first=visit == 0)
        level.constants.multAdd(level.correction_below, correction, correction)
        level.smooth(rhs, correction, _SWEEP.LOCAL_BACKWARD_SWEEP)


@contextlib.contextmanager
def _seen_in(view: PETSc.Vec, vector: PETSc.Vec) -> Iterator[PETSc.Vec]:
    """Lend this rank's entries of a distributed vector to a sequential one."""
    vector.getLocalVector(view)
    try:
        yield view
    finally:
        vector.restoreLocalVector(view)
