"""The history of one operator at some points of each cell, where its order and its shift may vary.

The shift is read within Newton's iteration, so it may depend on the solution.
"""

from collections.abc import Callable

import dolfinx
import numpy as np
from ufl.algorithms import extract_coefficients

from ..backend.assembly import assign
from ..backend.geometry import owned_nodes
from ..backend.parallel import extremes, largest
from ..errors import InputError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from ..stepping.foresight import Changes
from ..stepping.history import StageWeights
from ..stepping.state import Nodal
from ..stepping.tableaus import Tableau
from .extraction import Marker
from .operator_law import OperatorLaw, require_finite_start
from .points import Points
from .residual import given_terminals

_NUDGE = 1e-6  # of the shift, for the derivative in it


class PointHistory:
    """For a `marker` at some `points`, in a run of `u` in which `set_time` makes some `changes`.

    Its methods are collective. Between steps, `read` gives a stand-in that changes with the operand,
    the order and the shift.

    Attributes:
        function: The operator's value at the points, for a form or an expression.
        symbol: Its function of s at a shift of 1, and for a typical order.
        typical: The same at a typical shift.
    """

    is_uniform = False

    def __init__(
        self,
        marker: Marker,
        points: Points,
        u: dolfinx.fem.Function,
        set_time: Callable[[float], None],
        changes: Changes,
    ) -> None:
        self.marker, self.points, self._u, self._comm = marker, points, u, points.mesh.comm
        self.function = points.function(marker.ufl_shape)
        self._operand, self._law = points.reader(marker.operand), OperatorLaw(self._comm, marker, points)
        if u in extract_coefficients(marker.order):
            raise InputError("An order may depend on the position and the time, but not on the solution. Use `shift`.")
        self.follows_solution = u in extract_coefficients(marker.shift)
        self._law.shift_range = self._range_of_shift(set_time, changes)
        self._time, self._number = 0.0, 0
        orders, shifts = self._law.checked(0.0)
        if self.failure:
            raise self.failure
        lowest, highest = extremes(self._comm, orders)
        order = np.nan_to_num((lowest + highest) / 2, nan=0.5)
        self.symbol: Kernel = marker.symbol_at(float(order), 1.0)
        self.typical = marker.symbol_at(float(order), float(np.exp(np.log(self._law.shift_range).mean())))
        self.origin = self._operand() * marker.from_initial
        require_finite_start(self._comm, self.origin)
        self._before, self._slope, self.value = np.zeros((3, *self.origin.shape))
        self._first_shift = shifts.copy()

    @property
    def failure(self) -> InputError | None:
        """What was wrong with the order or the shift in the latest stage, or None."""
        return self._law.failure

    @property
    def has_begun(self) -> bool:
        """Whether a step is under way."""
        return self._number > 0

    @property
    def rate(self) -> float:
        """The value of s at which the present step takes its symbols."""
        return 1 / (self._tableau.diagonal * self._h) if self.has_begun else 1.0

    def _range_of_shift(self, set_time: Callable[[float], None], changes: Changes) -> np.ndarray:
        """The least and the greatest valid shift at the initial solution, over the run. It leaves the data at t = 0."""
        found: list[float] = []
        varies = any(item in changes.terminals for item in given_terminals(self.marker.shift, self._u))
        for t in changes.times.tolist() if varies else [0.0]:
            set_time(t)
            found += self._law.extreme_shifts()
        set_time(0.0)
        return np.array([min(found, default=1.0), max(found, default=1.0)])

    def start(self, as_modes: Callable[[Kernel, float, float], Modes]) -> Nodal:
        """Make room for the modes. Gives the arrays of the state, whose columns are cells after the owned nodes."""
        self._law.choose_modes(as_modes, is_foreseen=not self.follows_solution)
        self._law.require_room(self.origin, copies=2)
        shape = *self.origin.shape, len(self._law.modes.rates)
        self._state, self._reduced_time = np.zeros(shape), np.zeros(len(self.points))
        arrays = {"modes": self._state, "before": self._before, "slope": self._slope, "value": self.value}
        arrays |= {"shift": self._first_shift, "time": self._reduced_time}
        cells, count = self.points.cells, len(self.points.reference)
        columns = owned_nodes(self._u.function_space) + cells
        by_cell = {name: a.reshape(len(cells), count * int(np.prod(a.shape[1:]))) for name, a in arrays.items()}
        return {name: (values.T, columns) for name, values in by_cell.items()}

    def begin(self, tableau: Tableau, h: float) -> np.ndarray:
        """Start a step. Gives the array (stages, values) that its stages will fill."""
        count, self._tableau, self._h = len(tableau.matrix), tableau, h
        self._weights = StageWeights.of(tableau, h, np.empty(0))
        self._increments, self._values = np.zeros((count, *self.value.shape)), np.tile(self.value, (count, 1, 1))
        self._shifts = np.tile(self._first_shift, (count, 1))
        return self._values.reshape(count, -1)

    def enter(self, number: int, t: float) -> None:
        """Start a stage, to whose time `t` the data have been set."""
        self._number, self._time = number, t
        orders, self._shifts[number] = self._law.checked(self._time)
        if self.failure and not self.follows_solution:
            raise self.failure
        self._mode_weights = self._law.weights(orders)
        if not self.follows_solution:
            self._known, self.factors = self._sums(self._shifts[: number + 1])

    def _sums(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The operator in this stage, as a known part (points, components) and a factor on the increment (points,)."""
        from .point_loops import stage_sums

        (constant, weights, slope), number = self._mode_weights, self._number
        known, factors = np.zeros_like(self.value), np.zeros(len(self.value))
        if self._state.size:
            rates = self._h * self._law.modes.rates
            stage_sums(self._tableau.matrix, rates, self._state, self._increments, shifts, weights, known, factors)
        differences, slopes = self._weights.differences[number - 1], slope * shifts[-1]
        known_slope = np.tensordot(differences[: number - 1], self._increments[1:number], 1)
        known += slopes[:, None] * (known_slope + self._weights.carried[number - 1] * self._slope)
        known += np.reshape(constant, (-1, 1)) * self._before
        return known, factors + constant + slopes * differences[number - 1]

    def read(self) -> None:
        """Bring `function` up to date with the present u. Where the shift is outside its range, it is NaN."""
        number = self._number
        if not number:
            self.points.fill(self.function, self._operand() * (1 + self._law.order()) * self._law.shift())
            return
        self._increments[number] = self._operand() - self.origin - self._before
        if self.follows_solution:
            self._shifts[number] = self._law.checked(self._time)[1]
            self._known, self.factors = self._sums(self._shifts[: number + 1])
        values = self._known + self.factors[:, None] * self._increments[number]
        self._values[number] = np.nan if self.failure else values
        self.points.fill(self.function, self._values[number])

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the value that was read last, in the operand (points,) and in the shift (points, components)."""
        if not self._number:
            return np.ones(len(self.value)), np.zeros_like(self.value)
        by_shift, number = np.zeros_like(self.value), self._number
        if self.follows_solution:
            shifts = self._shifts[: number + 1].copy()
            shifts[-1] *= 1 + _NUDGE
            known, factors = self._sums(shifts)
            change = known + factors[:, None] * self._increments[number] - self._values[number]
            by_shift = change / (_NUDGE * self._shifts[number, :, None])
        return self.factors, by_shift

    def leave(self, u: np.ndarray) -> None:
        """End the stage with its solution `u`."""
        assign(self._u, u)
        self.read()
        if self.failure:
            raise self.failure

    def noise(self) -> float:
        """The size of the rounding errors of the value in the latest stage."""
        sizes = np.abs(self._before + self._increments[-1]) + np.abs(self.origin)
        return np.finfo(float).eps * largest(self._comm, self.factors[:, None] * sizes)

    def show(self, values: np.ndarray) -> None:
        """Set `function` from one row of the array that `begin` gave."""
        self.points.fill(self.function, values)

    def accept(self) -> None:
        """Move to the end of the step that was solved last."""
        from .point_loops import advance

        if self._state.size:
            advance(self._tableau.matrix, self._h * self._law.modes.rates, self._state, self._increments, self._shifts)
        self._slope[:] = np.tensordot(self._weights.differences[-1], self._increments[1:], 1)
        self._before += self._increments[-1]
        self.value[:], self._first_shift[:] = self._values[-1], self._shifts[-1]
        self._number = 0
        self._reduced_time += self._h * (1 / self._shifts).mean(axis=0)
        if self.follows_solution:
            self._law.warn_beyond_modes(self._time, self._reduced_time, self._first_shift)
