"""One operator in time as plain UFL for one step, and its past."""

from collections.abc import Callable
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ..backend.parallel import anywhere
from ..errors import InputError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from ..stepping.data_reader import terminals_of
from ..variational.extraction import Marker
from ..variational.operator_law import OperatorLaw, require_finite_start
from .bdf import Past, Recurrence, Step
from .operands import AtPoints, Operand

_SAME = 1e-12


class Coefficients:
    """Makes the Functions and the uniform numbers that stand in the residual."""

    is_recorded = False

    def function(self, space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.Function:
        """A Function that is zero."""
        return dolfinx.fem.Function(space)

    def number(self, mesh: dolfinx.mesh.Mesh) -> Any:
        """A scalar that is zero everywhere."""
        return dolfinx.fem.Constant(mesh, 0.0)


class SteppedOperator:
    """The operator of a `marker` on an `operand`, as `factor` times that operand plus `known`. It is collective.

    `as_modes` takes a kernel, and the least and the greatest shift.

    Attributes:
        recurrence: That of the step which was begun last.
        parameters: The caller's Functions in the order and the shift.
    """

    recurrence: Recurrence
    _COPIES = 2  # of the modes

    def __init__(
        self,
        marker: Marker,
        operand: Operand,
        mesh: dolfinx.mesh.Mesh,
        as_modes: Callable[[Kernel, float, float], Modes],
        make: Coefficients,
    ) -> None:
        self.marker, self.operand, self._comm = marker, operand, mesh.comm
        self._points = operand.points if isinstance(operand, AtPoints) and not marker.is_uniform(()) else None
        self.law = law = OperatorLaw(mesh.comm, marker, self._points)
        self.parameters = [item for part in marker.parameters for item in extract_coefficients(part)]
        self.first_orders = self._checked(0.0)[0]
        self._shift_may_change = bool(terminals_of([marker.shift], None))
        law.shift_range = np.array(law.extreme_shifts() or [1.0, 1.0])
        law.choose_modes(as_modes, is_foreseen=not self._shift_may_change)
        origin = self.origin()
        require_finite_start(mesh.comm, origin)
        law.require_room(origin, self._COPIES)
        self.past, self.reduced_time = Past.at_rest(len(law.modes.rates), origin), np.zeros((len(origin), 1))
        self.known = make.function(operand.space(operand.expression.ufl_shape))
        self.factor = make.number(mesh) if self._points is None else make.function(operand.space(()))
        operand.anchor()

    def origin(self) -> np.ndarray:
        """What the operator subtracts from its operand, if that now has its initial values."""
        values = self.operand.read()
        return values if self.marker.from_initial else np.zeros_like(values)

    @property
    def expression(self) -> Any:
        """The operator in UFL."""
        return self.factor * self.operand.expression + self.known

    def _checked(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        parameters = self.law.checked(t)
        if self.law.failure:
            raise self.law.failure
        return parameters

    def prepared(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The orders and the shifts for a step to `t`. It changes nothing."""
        return self._checked(t)

    def begin(self, step: Step, orders: np.ndarray, shifts: np.ndarray) -> None:
        """Set the coefficients for a `step`."""
        self._orders, self._shifts = orders, shifts
        self.recurrence = Recurrence(step, self.law.modes.rates, self.law.weights(orders), shifts)
        self._show()

    def _show(self) -> None:
        factor, known = self.recurrence.operator(self.past)
        self.operand.fill(self.known, known + factor * self.operand.offset())
        self._set_factor(factor)

    def _set_factor(self, values: np.ndarray) -> None:
        if self._points is None:
            self.factor.value[...] = values.item()
        else:
            self.operand.fill(self.factor, values)

    def solved(self, t: float) -> np.ndarray:
        """The operand at the end `t` of the step, unless the step cannot be accepted. It changes no past."""
        values = self.operand.read()
        if anywhere(self._comm, ~np.isfinite(values)):
            raise InputError(
                f"An operand is not finite at t = {t:g}, so the step is not accepted. Restore the solution, and call "
                "begin with a shorter step."
            )
        self._require_same(*self._checked(t))
        return values

    def _require_same(self, orders: np.ndarray, shifts: np.ndarray) -> None:
        pairs = (orders, self._orders), (shifts, self._shifts)
        if anywhere(self._comm, [not np.allclose(new, old, rtol=_SAME, atol=0) for new, old in pairs]):
            raise InputError(
                "An order or a shift has changed since begin read it, so the step is not accepted. Set the time and "
                "the other data first, then call begin, and solve again. An order cannot depend on the solution, and "
                "under dolfinx-adjoint neither can a shift."
            )

    def accept(self, values: np.ndarray) -> None:
        """Move the past to the end of the step, where the operand has the `values` that `solved` gave."""
        self.recurrence.advance(self.past, values)
        self.reduced_time += self.recurrence.step.size / self._shifts[:, None]
        self.operand.anchor()

    def warn_beyond_modes(self, t: float) -> None:
        """Warn if by the time `t` the shift has left the range of the modes."""
        if self._shift_may_change:
            self.law.warn_beyond_modes(t, self.reduced_time, self._shifts)

    def adopt(self, past: Past, reduced_time: np.ndarray) -> None:
        """Go on from another `past`. Until a step begins, the operator has no value."""
        self.past, self.reduced_time = past, reduced_time
        self.operand.anchor()
        self.known.x.array[:] = np.nan


class ShiftedOperator(SteppedOperator):
    """The same for a shift that holds a Function, which may be the solution. The sum over the modes then stands in UFL.

    So the caller's solver sees how the operator depends on the shift.
    """

    _COPIES = 5

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        shape, count, mesh = self.marker.ufl_shape, max(len(self.law.modes.rates), 1), self.known.function_space.mesh
        shapes = shape, (), (count,), (count * int(np.prod(shape)),)
        functions = map(dolfinx.fem.Function, map(self.operand.space, shapes))
        self._start, self._slope, self._weights, self._modes = functions
        self._rates = dolfinx.fem.Constant(mesh, np.zeros(count))

    @property
    def expression(self) -> Any:
        a, shape, count = self.marker.shift, self.marker.ufl_shape, len(self._rates)
        shares = [a / (a + self._rates[j]) for j in range(count)]

        def summed(values: Any, first: int) -> Any:
            return ufl.dot(ufl.as_vector(shares), ufl.as_vector([values[first + j] for j in range(count)]))

        of_modes = np.empty(shape, object)
        for number, index in enumerate(np.ndindex(shape)):
            of_modes[index] = summed(self._modes, number * count)
        gain = summed(self._weights, 0) + self._slope * a
        plain = super().expression + ufl.as_tensor(of_modes.tolist())
        return plain + gain * (self.operand.expression - self._start)

    def prepared(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        # The shift is checked when the step is accepted. Here its Functions may hold a failed attempt.
        orders = self.law.order()[:, 0]
        if anywhere(self._comm, ~self.marker.is_valid_order(orders)):
            self._checked(t)
        return orders, np.ones(len(orders))

    def _show(self) -> None:
        recurrence, past, operand = self.recurrence, self.past, self.operand
        c, offset = recurrence.step.extrapolation, operand.offset()
        modes = np.zeros((*past.origin.shape, len(self._rates)))
        weights = np.zeros((len(modes), len(self._rates)))
        for row, weight in enumerate(recurrence.weights()):
            modes[:, :, row], weights[:, row] = weight * past.extrapolated(row, c), weight[:, 0]
        self._rates.value[: len(recurrence.rates)] = recurrence.step.span * recurrence.rates
        self._set_factor(recurrence.constant)
        operand.fill(self.known, recurrence.constant * (offset - past.origin))
        operand.fill(self._start, past.extrapolated(-1, c) - offset)
        operand.fill(self._slope, recurrence.slope)
        operand.fill(self._weights, weights)
        operand.fill(self._modes, modes.reshape(len(modes), self._modes.ufl_shape[0]))

    def _require_same(self, orders: np.ndarray, shifts: np.ndarray) -> None:
        self._shifts = shifts
        super()._require_same(orders, shifts)
        self.recurrence = Recurrence(self.recurrence.step, self.law.modes.rates, self.law.weights(orders), shifts)
