"""Least energies on a large resistor network, by conjugate gradients with a multigrid of plain aggregates.

Each level joins the strongly linked parts of small blocks of the level above. Such coarse matrices cost little to
form, but overstate the energy of a smooth field, so they are scaled down and visited twice. Points are held by adding
to the diagonal, which adds to that of every level and changes nothing else. So one hierarchy serves the loads along
all the axes. The iteration stops on the energy, whose error is the square of the field's.
"""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse import coo_array, csr_array, diags_array

from .._partition import first_index
from ..backend.linalg import Scope, fetch
from ..backend.rows import MatrixRows
from ..solvers.components import FreeRegions
from ..solvers.options import SolverOptions, calling_back, require_converged, set_up
from ..solvers.plan import System, Use, choose_solver, coarse_defaults, follow
from ..solvers.unknowns import anchor
from .aggregates import STRONG, aggregates, constants_on
from .cycle import Cycle, Level
from .finest_level import FinestLevel
from .lattice import Lattice
from .network import BLACK, Network

_BLOCK = 4  # points along each side of an aggregate of the finest level; each later level doubles that
_COARSEST = 3000  # unknowns, below which no further level is made
_LEAST_COARSENING = 1.3
_WORTH_TWO_VISITS = 3  # a level that is not this much smaller than the last would make the cycle's cost grow
_SOFTENING = {1: 1.0, 2: 0.6}  # by the number of visits; above 1/2, or a second visit would undo the first
_ROUNDING = 1e-13  # of a solve's starting energy, below which its own sums cannot follow the energy
_NOISE = 1e-20  # of the energy: what the rounding errors of a residual seem to offer, in no direction that exists
_CONFIRMED = 0.1  # of the tolerance: the gain of a pass that shows that the one before it had converged
_FASTEST, _SLOWEST = 0.25, 0.97  # the ratios of one gain to the last that are believed
_RESIDUAL_RTOL = 1e-6  # of one pass, where the caller's options rule out our test on the energy
_OTHER_SOLVER = "choose the general solver with `petsc_options={'pc_type': 'gamg'}` and add `bounds=False`"


class Multigrid:
    """For a `network`. `is_even` says that none of its links is much weaker than its neighbours.

    Attributes:
        finest: Its finest level, whose `load` is solved for, and is overwritten by the answer.
        free: One point of each connected region that is not tied to the ground.
    """

    def __init__(self, scope: Scope, network: Network, is_even: bool, options: SolverOptions) -> None:
        # Only this solver gives bounds, so it also serves a caller who has named another. It then takes no options.
        own = SolverOptions(options.dim, None, options.full_prefix + "grid_")
        self._scope, self._coarse_options = scope, replace(own, prefix=own.full_prefix + "coarse_")
        self._options = own if options.named_preconditioner() else options
        self._levels: list[Level] = []
        self.free: np.ndarray = np.empty(0, int)
        lattice, layers = network.lattice, [np.arange(count) for count in network.counts]
        layers[0] += lattice.first
        blocks = [_blocks(lattice, axis, indices, 0) for axis, indices in enumerate(layers)]
        self.finest = FinestLevel(network, blocks, 0.0 if is_even else STRONG)
        own, remote = self.finest.coarse_links()
        rows, diagonal = _with_diagonal(scope.comm, -_SOFTENING[2] * own, -_SOFTENING[2] * remote)
        del own
        self._diagonals = [diagonal]  # of each level, where no point is held
        members = np.arange(rows.own.shape[0], dtype=np.int32)
        self._members = [members]  # for each row of each level, one aggregate of the finest level that it holds
        while rows.width > _COARSEST:
            places = enumerate(self.finest.members)
            patches = sum(3**axis * _blocks(lattice, axis, at[members], 1 + len(self._levels)) for axis, at in places)
            # Two rows that are linked only across ranks need the coarse levels: smoothing just swaps their errors.
            numbers = aggregates(rows, np.asarray(patches, np.uint8), self._diagonals[-1] > 0)
            constants = constants_on(scope.comm, numbers)
            if not 0 < _LEAST_COARSENING * constants.width < rows.width:
                break
            visits = 2 if rows.width > _WORTH_TWO_VISITS * constants.width else 1
            self._levels.append(Level(scope, rows, constants.matrix(scope), visits))
            rows, diagonal = _joined(rows, numbers, constants, _SOFTENING[visits])
            self._diagonals.append(diagonal)
            # One member of each aggregate stands for it. Those without one go to the spare place at the end.
            chosen = np.empty(len(diagonal) + 1, dtype=members.dtype)
            chosen[numbers] = members
            members = chosen[:-1]
            self._members.append(members)
        self._coarsest = rows.matrix(scope)
        self._coarsest.setOption(PETSc.Mat.Option.SPD, True)
        self._configure()

    def _configure(self) -> None:
        scope, matrix = self._scope, self._levels[0].matrix if self._levels else self._coarsest
        change, load = map(scope.own, matrix.createVecs())
        arrays = self.finest.load[BLACK], self.finest.blacks
        self._load, self._change = (scope.own(PETSc.Vec().createWithArray(array, comm=scope.comm)) for array in arrays)
        finest = scope.own(PETSc.Mat().createPython([self._load.getSizes()] * 2, self.finest, comm=scope.comm))
        finest.setUp()
        self._ksp, self._direct = (scope.own(PETSc.KSP().create(scope.comm)) for _ in range(2))
        self._ksp.setOptionsPrefix(self._options.full_prefix)
        self._ksp.setOperators(finest)
        self._ksp.getPC().setType("python")
        self._cycle = Cycle(self.finest, self._levels, self._direct, load, change)
        self._ksp.getPC().setPythonContext(self._cycle)
        self._direct.setOptionsPrefix(self._coarse_options.full_prefix)
        self._direct.setOperators(self._coarsest)
        system = System(unknowns=self._load.getSize(), use=Use.STEADY, is_network=True)
        plan = follow(choose_solver(system, self._options), self._options)
        with self._options.applied(plan.defaults):
            self._ksp.setFromOptions()
        self._ksp.setInitialGuessNonzero(False)
        # Our tests hold only for conjugate gradients in their natural norm, and would override a caller's tolerance.
        is_natural = self._ksp.getType() == "cg" and self._ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        self._tests_energy = is_natural and all(self._options.chosen(name) is None for name in ("ksp_rtol", "ksp_atol"))
        self._coarse_defaults = coarse_defaults(self._coarsest.getSize()[0], is_symmetric=True)
        with self._coarse_options.applied(self._coarse_defaults):
            self._direct.setFromOptions()

    def ground(self, points: np.ndarray, conductances: np.ndarray, everywhere: np.ndarray | None = None) -> None:
        """Tie some `points` to the ground, and perhaps all by a field of conductances, in place of the earlier ones."""
        conductances = _SOFTENING[2] * self.finest.ground(points, conductances, everywhere)
        free = []
        for level, diagonal, members in zip(self._levels, self._diagonals, self._members):
            # A row without links is a whole region, which the levels below leave out.
            free.append(members[diagonal + conductances == 0])
            _set_diagonal(level.matrix, diagonal + conductances)
            conductances = _SOFTENING[level.visits] * level.summed(conductances)
        _set_diagonal(self._coarsest, self._diagonals[-1] + conductances)
        with Scope(self._scope.comm) as scope:
            pins = FreeRegions(scope, self._coarsest, conductances > 0).pins
        anchor(self._coarsest, pins, 1.0)
        numbers = np.concatenate([*free, self._members[-1][pins]])
        self.free = self.finest.firsts[numbers[numbers > 0]]
        self._direct.setOperators(self._coarsest)
        with self._coarse_options.applied(self._coarse_defaults):
            set_up(self._direct)

    def descend(self, energy: float, rtol: float, report: Callable[[float], None]) -> tuple[np.ndarray, bool]:
        """The change that lowers a field's `energy` most, where the load is minus its residual.

        Also gives whether the new energy is within `rtol` of the least. If not, start again from the new field.
        """
        energies, is_settled = [], False
        reduced = energy - self.finest.reduce()
        if not self._tests_energy:
            gain = energy - reduced + abs(self._iterate_on_residual(_RESIDUAL_RTOL, _NOISE * energy))
            return self.finest.expand(), gain <= _CONFIRMED * rtol * energy

        def is_converged(norms: list[float]) -> bool:
            nonlocal is_settled
            energies.append(now := reduced - self._load.dot(self._change))
            # The norm estimates what is left to gain, unless the cycle misses a slow mode. The gains show that.
            left = 2 * norms[-1] ** 2
            if len(norms) > 2 and left > _ROUNDING * energy:
                before, latest = -np.diff(energies[-3:])
                rate = np.clip(latest / (before + 1e-300), _FASTEST, _SLOWEST)
                left = max(left, latest * rate / (1 - rate))
            fallen = np.log(max(left, 1e-300) / energy)
            report(float(np.clip(fallen / np.log(rtol * max(now / energy, _ROUNDING)), 0, 1)))
            is_settled = left <= rtol * now and rtol * now > 10 * _ROUNDING * energy
            return is_settled or left <= _ROUNDING * energy

        self._iterate(is_converged)
        return self.finest.expand(), is_settled

    def solve(self, rtol: float) -> np.ndarray:
        """The field for the load, to a relative tolerance in the norm of the energy."""
        gain = self.finest.reduce()
        if self._tests_energy:
            self._iterate(lambda norms: norms[-1] ** 2 <= rtol**2 * (norms[0] ** 2 + gain), uses_last_cycle=True)
        else:
            self._iterate_on_residual(rtol)
        return self.finest.expand()

    def approximate(self) -> np.ndarray:
        """The answer of one cycle to the load. It is linear and symmetric, and so can precondition another solver."""
        self.finest.reduce()
        self._cycle.apply(None, self._load, self._change)
        return self.finest.expand()

    def _iterate_on_residual(self, rtol: float, noise: float = 0.0) -> float:
        """Solve for the black change until the residual has fallen by `rtol`, or as the caller's options say.

        It also stops once only the energy `noise` is left to gain. Returns the energy that it gains.
        """
        own_rtol, atol = (float(self._options.chosen(name) or 0) for name in ("ksp_rtol", "ksp_atol"))
        self._ksp.getPC().apply(self._load, self._change)
        reachable = (noise / (abs(self._load.dot(self._change)) + 1e-300)) ** 0.5
        # An absolute tolerance means nothing in the network's units, so it counts as for a unit load.
        allowed = max(own_rtol or rtol, atol, reachable)
        self._iterate(lambda norms: norms[-1] <= allowed * norms[0] * (len(norms) > 1))
        return self._load.dot(self._change)

    def _iterate(self, is_converged: Callable[[list[float]], bool], uses_last_cycle: bool = False) -> None:
        """Solve for the black change, until `is_converged` holds for the norms of the residuals so far.

        Conjugate gradients spend their last cycle only on the norm. `uses_last_cycle` adds its answer too, which gains
        nearly as much as one more iteration.
        """
        reasons, norms = PETSc.KSP.ConvergedReason, []

        def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
            norms.append(norm)
            if not np.isfinite(norm):
                return reasons.DIVERGED_NANORINF
            return reasons.CONVERGED_RTOL if is_converged(norms) else reasons.ITERATING

        self._load.stateIncrease()
        self._change.stateIncrease()
        self._ksp.setConvergenceTest(test)
        with calling_back():
            self._ksp.solve(self._load, self._change)
        latest, self._cycle.latest = self._cycle.latest, None
        if uses_last_cycle and latest is not None:
            self._change.axpy(1.0, latest)
        # PETSc would keep the test, and through it this object, alive.
        self._ksp.setConvergenceTest(None)
        require_converged(self._ksp, _OTHER_SOLVER)


def _blocks(lattice: Lattice, axis: int, indices: np.ndarray, level: int) -> np.ndarray:
    """A colour for each layer, which differs between neighbouring blocks. Layers that may be held have their own."""
    colours = (indices - (not lattice.wraps)) // (_BLOCK * 2**level) % 2
    return colours if lattice.wraps else np.where((indices == 0) | (indices == lattice.counts[axis] - 1), 2, colours)


def _joined(
    rows: MatrixRows, numbers: np.ndarray, constants: MatrixRows, softening: float
) -> tuple[MatrixRows, np.ndarray]:
    """The flux operator among the aggregates that `numbers` gives the rows, and its diagonal. Collective.

    No aggregate crosses ranks, so each rank sums its own rows. PETSc's own product gains nothing from two ranks.
    """
    comm, own, remote, count = rows.comm, rows.own, rows.remote, constants.own.shape[1]
    # A row without an aggregate has no link, so the product never reads a column of -1.
    by_aggregate = csr_array((own.data, numbers[own.indices], own.indptr), constants.own.shape)
    links = softening * (constants.own.T.tocsr() @ by_aggregate)
    links -= diags_array(links.diagonal())
    ends = (numbers[remote.row], fetch(comm, numbers + first_index(comm, count), remote.col))
    across = coo_array((softening * remote.data, ends), (count, constants.width))
    across.sum_duplicates()
    return _with_diagonal(comm, links, across)


def _with_diagonal(comm: MPI.Comm, links: csr_array, across: coo_array) -> tuple[MatrixRows, np.ndarray]:
    """The flux operator with these entries beside its diagonal, and that diagonal."""
    # A product's own diagonal is a difference of large numbers wherever a good conductor is nearly cut off.
    diagonal = -links.sum(axis=1) - across.sum(axis=1)
    links += diags_array(_or_one(diagonal))
    links.sort_indices()
    return MatrixRows(comm, links, across), diagonal


def _or_one(diagonal: np.ndarray) -> np.ndarray:
    """A row that nothing conducts to gets a unit entry."""
    return np.where(diagonal > 0, diagonal, 1.0)


def _set_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    vector = PETSc.Vec().createWithArray(_or_one(values), matrix.getSizes()[0], comm=matrix.comm)
    matrix.setDiagonal(vector)
    vector.destroy()
