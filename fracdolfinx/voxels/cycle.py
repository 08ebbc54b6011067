"""One multigrid cycle, as a preconditioner for PETSc: a Gauss-Seidel sweep down each level and one back up.

PETSc's own cycle makes a new vector for each sweep in parallel. On a large volume, that costs half as much as the
sweep. Here each rank moves its neighbours' values into the load, and sweeps over its own block.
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
    """A symmetric matrix, with `constants` (rows, aggregates) to carry a change up from the level below.

    Attributes:
        summed: Gives the sum of this rank's values over each aggregate.
    """

    def __init__(self, scope: Scope, rows: MatrixRows, constants: PETSc.Mat, visits: int) -> None:
        self.matrix, self.constants, self.visits = rows.matrix(scope), constants, visits
        self.summed = Product(scope, constants).transposed
        self.load_below, self.change_below = (scope.own(constants.createVecRight()) for _ in range(2))
        self._work = scope.own(self.matrix.createVecLeft())
        self._inflow = None
        if scope.comm.size > 1:
            self._inflow = MatrixRows(scope.comm, csr_array(rows.own.shape), -rows.remote).matrix(scope)
            self._views = [scope.own(self._work.createLocalVector()) for _ in range(2)]

    def sweep(self, load: PETSc.Vec, change: PETSc.Vec, kind: int) -> None:
        """Smooth the `change`. The other ranks' values stay as they were before the sweep."""
        if self._inflow is None or kind & _SWEEP.ZERO_INITIAL_GUESS:
            self.matrix.SOR(load, change, sortype=kind)
            return
        self._inflow.multAdd(change, load, self._work)
        with _seen_in(self._views[0], self._work) as own_load, _seen_in(self._views[1], change) as own_change:
            self.matrix.getDiagonalBlock().SOR(own_load, own_change, sortype=kind)

    def restrict(self, load: PETSc.Vec, change: PETSc.Vec) -> None:
        """Make what the `change` leaves of the `load` the load of the level below."""
        self.matrix.mult(change, self._work)
        self._work.aypx(-1, load)
        self.constants.multTranspose(self._work, self.load_below)


class Cycle:
    """The context of a PETSc preconditioner of type `python`. `coarsest` solves below the last of the `levels`.

    `load` and `change` are vectors of the first level below the `finest`.

    Attributes:
        latest: The vector that the latest cycle wrote. It belongs to the caller of that cycle.
    """

    def __init__(
        self, finest: FinestLevel, levels: Sequence[Level], coarsest: PETSc.KSP, load: PETSc.Vec, change: PETSc.Vec
    ) -> None:
        self._finest, self._levels, self._coarsest, self._load, self._change = finest, levels, coarsest, load, change
        self.latest: PETSc.Vec | None = None

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, change: PETSc.Vec) -> None:
        """One cycle from a change of zero."""
        self._finest.cycle(load.array_r, change.array_w, self._below)
        self.latest = change

    def _below(self, load: np.ndarray) -> np.ndarray:
        self._load.array_w[:] = load
        for is_first in (True, False):
            self._visit(0, self._load, self._change, is_first)
        return self._change.array_r

    def _visit(self, depth: int, load: PETSc.Vec, change: PETSc.Vec, is_first: bool) -> None:
        if depth == len(self._levels):
            if is_first:
                self._coarsest.solve(load, change)
            return
        level = self._levels[depth]
        level.sweep(load, change, _SWEEP.LOCAL_FORWARD_SWEEP | (_SWEEP.ZERO_INITIAL_GUESS if is_first else 0))
        level.restrict(load, change)
        for visit in range(level.visits):
            self._visit(depth + 1, level.load_below, level.change_below, is_first=visit == 0)
        level.constants.multAdd(level.change_below, change, change)
        level.sweep(load, change, _SWEEP.LOCAL_BACKWARD_SWEEP)


@contextlib.contextmanager
def _seen_in(view: PETSc.Vec, vector: PETSc.Vec) -> Iterator[PETSc.Vec]:
    """Lend this rank's entries of a distributed vector to a sequential one."""
    vector.getLocalVector(view)
    try:
        yield view
    finally:
        vector.restoreLocalVector(view)
