"""Values of the caller's expressions and scalar forms, which may hold operators in time, at each time of a run.

A uniform operator whose operand is linear in u commutes with that operand. So it needs only the history of u itself,
which is far smaller than one at points. Every other operator keeps its history at the points of the target.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients

from .. import _compat
from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.parallel import largest
from ..errors import InputError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from ..stepping.history import History
from ..stepping.state import Nodal, Snapshot
from ..stepping.tableaus import Tableau
from .extraction import Marker, markers_in, with_gradients_inside, with_markers
from .point_history import PointHistory
from .points import Points, at_quadrature_points
from .residual import given_terminals
from .separation import Separation


@dataclass(frozen=True, eq=False)
class Tracked:
    """A `given` expression or scalar form, with markers, and the Function or Constant that is its `target`."""

    given: Any
    target: Any

    @property
    def components(self) -> int:
        """How many components have a scale of their own."""
        return 1 if isinstance(self.given, ufl.Form) else self.target.function_space.dofmap.index_map_bs

    @classmethod
    def of(cls, given: Any, space: Any, mesh: dolfinx.mesh.Mesh) -> "Tracked":
        """Check what the caller has passed, and make its target."""
        if not isinstance(given, ufl.Form | ufl.core.expr.Expr) or extract_arguments(given):
            raise InputError("track takes a UFL expression or a scalar form, without test or trial functions.")
        if isinstance(given, ufl.Form):
            if space is not None:
                raise InputError("A scalar form is tracked without a space, since it gives one number.")
            return cls(with_markers(given, mesh.ufl_domain()), dolfinx.fem.Constant(mesh, 0.0))
        if not isinstance(space, dolfinx.fem.FunctionSpace) or space.mesh is not mesh:
            raise InputError("To track an expression, pass a function space on the mesh of the solution.")
        if tuple(space.value_shape) != given.ufl_shape or given.ufl_free_indices:
            raise InputError(
                f"The expression has the shape {given.ufl_shape}, but the space has {tuple(space.value_shape)}. Make "
                f'one that fits, such as functionspace(mesh, ("DG", 0, {given.ufl_shape})).'
            )
        return cls(with_markers(given, mesh.ufl_domain()), dolfinx.fem.Function(space, name="tracked"))


class SolutionHistory:
    """A `symbol` applied to u less a `start`, at the owned nodes of the space `V`. It mirrors `PointHistory`."""

    failure, is_uniform = None, True

    def __init__(self, symbol: Kernel, start: Any, V: dolfinx.fem.FunctionSpace) -> None:
        self.symbol, self.origin, self.function = symbol, start, dolfinx.fem.Function(V)
        self._before, self._slope, self.value = np.zeros((3, owned_nodes(V)))

    def start(self, as_modes: Callable[[Kernel, float, float], Modes]) -> Nodal:
        """Make room for the modes, and give the arrays of the state."""
        nodes = np.arange(len(self.value))
        self._history = History(as_modes(self.symbol, 1.0, 1.0), nodes, self._before, self._slope)
        arrays = {"before": self._before[None], "slope": self._slope[None], "value": self.value[None]}
        return {name: (values, nodes) for name, values in (arrays | {"modes": self._history.modes}).items()}

    def begin(self, tableau: Tableau, h: float) -> np.ndarray:
        """Start a step. Gives the array (stages, nodes) that its stages will fill."""
        self._values, self._increments = np.zeros((2, len(tableau.matrix), len(self.value)))
        self._step, self._factor = (tableau, h), self._history.symbol(1 / (tableau.diagonal * h))
        self._couplings = self._history.begin(tableau, h, self._values)
        return self._values

    def enter(self, number: int, t: float) -> None:
        """Start a stage."""
        self._number = number

    def leave(self, u: np.ndarray) -> None:
        """End the stage with its solution `u`."""
        number = self._number
        self._increments[number] = u - self.origin - self._before
        of_earlier = self._couplings[number - 1] @ self._increments[1:]
        self._values[number] += of_earlier + self._factor * self._increments[number]

    def noise(self) -> float:
        """The size of the rounding errors of the value in the latest stage."""
        sizes = np.abs(self._before + self._increments[-1]) + np.abs(self.origin)
        return np.finfo(float).eps * self._factor * largest(self.function.function_space.mesh.comm, sizes)

    def show(self, values: np.ndarray) -> None:
        """Set `function` from one row of the array that `begin` gave."""
        assembly.assign(self.function, values)

    def accept(self) -> None:
        """Move to the end of the step that was solved last."""
        self._history.advance(*self._step, self._increments[1:], self._before + self._increments[-1])
        self.value[:] = self._values[-1]


class KnownOperand:
    """For a transform, a uniform operator at some `points` whose operand does not depend on u. It keeps no history."""

    failure, is_uniform, origin = None, True, 0.0

    def __init__(self, marker: Marker, points: Points) -> None:
        self.symbol, self.function, self._points = marker.symbol(), points.function(marker.ufl_shape), points
        self._operand = points.reader(marker.operand)
        self._start = self._operand() * marker.from_initial
        self.value = np.zeros(self._start.size)

    def read(self) -> np.ndarray:
        """What the operator acts on now."""
        return self._operand() - self._start

    def show(self, values: np.ndarray) -> None:
        """Set `function` from the operator's `values`."""
        self._points.fill(self.function, values.reshape(self._start.shape))


class Tracker:
    """Evaluates some `tracked` quantities in a run of `u` from its `initial` values, with some `changing` terminals.

    `at_points` makes the history of a marker at some points. In a transform, the part of an operand without u is data.

    Attributes:
        histories: Those of all the operators in them.
        factors: The Constants and Functions that must not change, since the histories of u rest on them.
    """

    def __init__(
        self,
        tracked: Collection[Tracked],
        u: dolfinx.fem.Function,
        changing: Collection[Any],
        at_points: Callable[[Marker, Points], PointHistory],
        entity_maps: Any,
        is_transform: bool,
    ) -> None:
        self._is_transform = is_transform
        self._u, self._changing, self._at_points, self._entity_maps = u, changing, at_points, entity_maps
        self._initial = u.x.array[: owned_nodes(u.function_space)].copy()
        self._of_solution: dict[tuple, SolutionHistory] = {}
        self.histories: list[Any] = []
        self.factors: list[Any] = []
        self._evaluators = [self._evaluator(item) for item in tracked]

    def _parted(self, marker: Marker) -> Any:
        """In a transform, the operator as a sum of one on the part of its operand with u and one on the rest."""
        parts = Separation(ufl.Form([]), self._u).of(expand_derivatives(marker.operand)) if self._is_transform else ()
        if not parts or any(isinstance(part, ufl.classes.Zero) for part in parts):
            return marker
        domain = self._u.function_space.mesh.ufl_domain()
        dependent, free = (Marker(domain, marker.token, part, *marker.parameters) for part in parts)
        return dependent + free

    def _through_solution(self, marker: Marker) -> Any:
        """The operator in terms of a history of u, or None if it has none."""
        u, terminals, parts = self._u, given_terminals(marker, self._u), Separation(ufl.Form([]), self._u)
        dependent, free = parts.of(expand_derivatives(marker.operand))
        is_linear = parts.is_linear and (marker.from_initial or isinstance(free, ufl.classes.Zero))
        if not is_linear or not marker.is_uniform(self._changing) or any(item in self._changing for item in terminals):
            return None
        if marker.key not in self._of_solution:
            history = SolutionHistory(marker.symbol(), self._initial * marker.from_initial, u.function_space)
            self._of_solution[marker.key] = history
            self.histories.append(history)
        self.factors += terminals
        return ufl.replace(dependent, {u: self._of_solution[marker.key].function})

    def _function_at(self, marker: Marker, points: Points) -> dolfinx.fem.Function:
        is_known = self._is_transform and self._u not in extract_coefficients(marker.operand)
        make = KnownOperand if is_known and marker.is_uniform(self._changing) else self._at_points
        self.histories.append(history := make(marker, points))
        return history.function

    def _evaluator(self, item: Tracked) -> Callable[[], np.ndarray]:
        """A function that sets the target, and gives its owned values as (entries, components)."""
        mesh, target, maps = self._u.function_space.mesh, item.target, self._entity_maps
        given = ufl.replace(item.given, {marker: self._parted(marker) for marker in markers_in(item.given)})
        found = {marker: self._through_solution(marker) for marker in markers_in(given)}
        given = ufl.replace(given, {marker: value for marker, value in found.items() if value is not None})
        given = with_gradients_inside(given, markers_in(given))
        if isinstance(given, ufl.Form):
            integrals = at_quadrature_points(given, mesh, maps, self._function_at)
            form = assembly.compiled(sum(ufl.replace(*pair) for pair in integrals), maps) if integrals else None

            def integrate() -> np.ndarray:
                target.value = assembly.integral(form) if form else 0.0
                return np.full((1, 1), target.value)

            return integrate
        space = target.function_space
        points = Points.of_space(space, maps)
        given = ufl.replace(given, {marker: self._function_at(marker, points) for marker in markers_in(given)})
        expression = assembly.expression(given, _compat.interpolation_points(space), mesh.comm, maps)

        def interpolate() -> np.ndarray:
            target.interpolate(expression)
            target.x.scatter_forward()
            return target.x.array[: owned_nodes(space)].reshape(-1, space.dofmap.index_map_bs).copy()

        return interpolate

    def evaluate(self, snapshot: Snapshot) -> list[np.ndarray]:
        """Set u and every target from a `snapshot`, and give their owned values. Collective."""
        assembly.assign(self._u, snapshot.u)
        for history, values in zip(self.histories, snapshot.operators):
            history.show(values)
        return [evaluate() for evaluate in self._evaluators]
