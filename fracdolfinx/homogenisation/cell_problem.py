"""What the cell problems on a mesh and on a grid of pixels share."""

import abc
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from ..backend.linalg import Operator, Scope
from ..backend.parallel import one_blas_thread, total
from ..backend.progress import SolveCounter
from ..solvers.linear import LinearSolver, Solver
from ..solvers.plan import Use
from ..solvers.steady import solve_steady, solve_steady_in_turn
from ..voxels.medium import GridMedium
from .definition import CellDefinition
from .mixture import corner_notes
from .operators import CellOperators, Loading

STEADY = ("classical", "limit")

SLACK = 100
"""How much rougher than asked multigrid may solve for a reduced model, which makes up for it with further vectors."""


class CellProblem(abc.ABC):
    """A cell with its phases. It holds no PETSc object: `operators` makes them for a while. Methods are collective.

    Attributes:
        as_given: The phases where the cell has them; `medium` has them after the corner rule.
        sealed_pixels: How many that rule has changed.
        unknowns: The size of the largest system that has been set up.
        progress: Is told how far the long steady solves have got.
    """

    as_given: Any
    medium: Any

    def __init__(self, definition: CellDefinition, comm: MPI.Comm, size: np.ndarray) -> None:
        self.definition, self.comm, self.size, self.volume = definition, comm, size, size.prod()
        self.edges, self.rtol, self.caputo = definition.edges, definition.rtol, definition.model == "caputo"
        self.options = definition.options
        self.sealed_pixels = self.unknowns = 0
        self.progress = SolveCounter()

    @property
    @abc.abstractmethod
    def ramps(self) -> np.ndarray:
        """The coordinates of the owned nodes from the cell's first corner, (d, nodes)."""

    @abc.abstractmethod
    def _prolongation(self, scope: Scope, dirichlet_axis: int | None, faces: int = 2) -> Any:
        """P for a field that is held on the first one or two `faces` across an axis, or else is periodic."""

    @abc.abstractmethod
    def function(self, values: np.ndarray, name: str) -> dolfinx.fem.Function:
        """A function on the cell's mesh, from its `values` at the owned nodes."""

    @property
    def orders_differ(self) -> bool:
        """Whether the flux has terms of different orders. If not, the limit is the classical state."""
        return len(self.medium.orders) > 1 and not self.caputo

    def strengths(self) -> np.ndarray:
        """How well each phase conducts. One that is absent counts as the best, so that it opens no gap."""
        medium = self.as_given
        strengths = np.zeros(len(medium.phases))
        strengths[list(medium.means)] = [np.trace(means[0]) for means in medium.means.values()]
        return np.where(medium.volumes > 0, strengths, strengths.max())

    def contrast(self) -> float:
        """The ratio of the largest D to the smallest. For a field on a mesh it is a lower bound, from its means."""
        medium = self.as_given
        if isinstance(medium, GridMedium):
            return medium.contrast(medium.present)
        means, inverses = np.diagonal(list(medium.means.values()), axis1=2, axis2=3).swapaxes(0, 1)
        return float(means.max() * inverses.max())

    def notes(self) -> list[str]:
        """What the corner rule has changed."""
        changed = np.abs(self.medium.volumes - self.as_given.volumes).sum() / 2
        return corner_notes(self.sealed_pixels, changed / self.volume)

    def solver_notes(self) -> list[str]:
        """Which default solvers the caller's options have replaced."""
        return list(dict.fromkeys(filter(None, self.options.followed.values())))

    def solve_count(self, with_bounds: bool) -> int:
        """How many long solves report to `progress`. Those on a mesh count as one."""
        return 1

    def start(self) -> np.ndarray:
        """The initial fields, (d, nodes). The uniform one lies midway between the mirrored cell's faces."""
        is_linear = self.definition.initial == "linear"
        return self.ramps if is_linear else np.broadcast_to(self.size[:, None] / 2, self.ramps.shape)

    @contextlib.contextmanager
    def operators(self) -> Iterator[CellOperators]:
        """Assemble, and destroy everything afterwards."""
        with Scope(self.comm) as scope, one_blas_thread():
            yield CellOperators(self, scope)

    def load_groups(self) -> dict[int | None, list[int]]:
        """The axes of the loads, by the axis across the faces that they hold. None stands for periodic faces."""
        axes = list(range(len(self.size)))
        # By symmetry, the mirrored cell's faces across the load keep their values and the others are sealed.
        return {None: axes} if self.edges == "wrap" else {axis: [axis] for axis in axes}

    def loadings(self, scope: Scope) -> list[Loading]:
        """The axes, grouped by the constraints that their loads share."""
        groups = self.load_groups()
        matrices = [self._prolongation(scope, dirichlet_axis) for dirichlet_axis in groups]
        self.unknowns = max(matrix.getSize()[1] for matrix in matrices)
        return list(map(Loading, groups.values(), groups, matrices))

    def dirichlet_faces(self, scope: Scope, axis: int, faces: int) -> Loading:
        """The load along an axis, with the first one or two of the faces across it held. The other faces are sealed."""
        matrix = self._prolongation(scope, axis, faces)
        self.unknowns = matrix.getSize()[1]
        return Loading([axis], axis, matrix, faces)

    def flux(self, scope: Scope, medium: Any, members: Sequence[int]) -> Operator:
        """The flux operator of some phases of a medium, as `solver` and `uniform_solver` take it."""
        return medium.flux(scope, members)

    def sealed_faces(self, scope: Scope) -> Loading:
        """No load, with the faces periodic if the cell is, and else sealed."""
        return self.loadings(scope)[0] if self.edges == "wrap" else self.dirichlet_faces(scope, 0, faces=0)

    def unit_flux(self, scope: Scope) -> Operator:
        """The flux operator with D = 1 in all that conducts."""
        return self.flux(scope, self.medium.with_unit_phases(), self.medium.present)

    def storage(self, members: Sequence[int]) -> np.ndarray:
        """The lumped mass of some phases, capacities included."""
        return self.medium.storage(members)

    def solver(self, scope: Scope, operators: Sequence[Any], loading: Loading) -> Solver:
        """A solver for combinations of such operators and of storage."""
        return LinearSolver(scope, operators, loading.prolongation, self.options, Use.ROUGH, slack=SLACK)

    def uniform_solver(self, scope: Scope, fluxes: Sequence[Any], loading: Loading) -> Solver:
        """A solver for `fluxes` that have D = 1 and cover all that conducts, and are only added."""
        return LinearSolver(scope, fluxes, loading.prolongation, self.options, Use.EXACT)

    def steady_state(
        self,
        medium: Any,
        fluxes: Sequence[Any],
        loading: Loading,
        fields: np.ndarray,
        in_turn: bool,
        factors: Any = 1.0,
    ) -> np.ndarray:
        """The steady `fields` of some `fluxes` times `factors`, or if each is infinitely stronger than the next."""
        with Scope(self.comm) as scope:
            if in_turn:
                return solve_steady_in_turn(scope, fluxes, loading.prolongation, fields, self.options)
            solver = LinearSolver(scope, fluxes, loading.prolongation, self.options, Use.STEADY)
            return solve_steady(solver, fluxes, fields, factors)

    def field(self, t: float, axis: int) -> np.ndarray:
        """The field of the load along `axis` at a time `t`, at the owned nodes."""
        with self.operators() as operators:
            return operators.field(t, axis)

    def steady_tensors(self, operators: CellOperators) -> dict[str, np.ndarray]:
        """The tensors that are named in `STEADY`."""
        return {name: tensor for name, (tensor, _) in operators.steady_states().items()}

    def _steady_values(self, names: Sequence[str], axes: Sequence[int]) -> dict[str, Any]:
        with self.operators() as operators:
            return {name: fields for name, (_, fields) in operators.steady_states(names, axes).items()}

    def steady_values(self, names: Sequence[str], axes: Sequence[int]) -> dict[str, list[np.ndarray]]:
        """For each name in `STEADY`, the fields of the loads along `axes`, at the owned nodes."""
        found = self.definition.steady_fields or self._steady_values(names, axes)
        values = {name: [found[name][axis] for axis in axes] for name in names}
        if self.edges == "wrap":
            # A steady state fixes no level. Take the one that keeps the initial mass.
            mass = self.medium.storage(self.medium.present)
            for fields in values.values():
                excess = total(self.comm, [mass @ (field - self.start()[axis]) for axis, field in zip(axes, fields)])
                fields[:] = [field - level for field, level in zip(fields, excess / total(self.comm, mass.sum()))]
        return values
