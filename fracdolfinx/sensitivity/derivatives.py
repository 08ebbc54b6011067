"""The derivative of a UFL form by a control, which is a Constant or a Function.

The form has a test function if it belongs to the residual, and none if it is an output. It has a trial function if it
is an operator on the solution. Without a test function, each rank's part of the integral is a vector of length 1.
"""

from collections.abc import Callable, Iterator
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.linalg import Assembled, Scope
from ..backend.parallel import total
from ..stepping.data_reader import terminals_of

type Control = dolfinx.fem.Constant | dolfinx.fem.Function


def entries_of(control: Control) -> int:
    """How many entries this rank has of the derivative by a control. Each rank has all those of a Constant."""
    return owned_nodes(control.function_space) if isinstance(control, dolfinx.fem.Function) else control.value.size


class FormDerivatives:
    """Those of a `form` on the space `V`, with or without a test function. Its methods are collective.

    Attributes:
        terminals: The Constants and Functions in the form.
    """

    def __init__(self, form: ufl.Form, V: dolfinx.fem.FunctionSpace, has_test: bool, entity_maps: Any = None) -> None:
        self._form, self._V, self._has_test, self._maps = expand_derivatives(form), V, has_test, entity_maps
        self.terminals = terminals_of([self._form], None)
        self._compiled: dict[Any, Any] = {}

    def holds(self, control: Control) -> bool:
        """Whether the control stands in the form."""
        return any(item is control for item in self.terminals)

    def _directions(self, constant: dolfinx.fem.Constant) -> Iterator[Any]:
        """The derivative by each component of a `constant` in turn, and that form compiled; or None where it is 0."""
        if constant not in self._compiled:
            # UFL differentiates only by Functions, so one stands in for the Constant for a while.
            domain, direction = constant.ufl_domain(), dolfinx.fem.Constant(self._V.mesh, 0 * constant.value)
            stand_in, change = (ufl.Coefficient(assembly.placeholder_space(domain, constant.ufl_shape)) for _ in "ab")
            form = expand_derivatives(ufl.derivative(ufl.replace(self._form, {constant: stand_in}), stand_in, change))
            form = ufl.replace(form, {stand_in: constant, change: direction})
            self._compiled[constant] = direction, None if form.empty() else (form, assembly.compiled(form, self._maps))
        direction, forms = self._compiled[constant]
        for unit in np.eye(constant.value.size):
            direction.value[...] = unit.reshape(constant.value.shape)
            yield forms

    def vectors(self, constant: dolfinx.fem.Constant) -> np.ndarray:
        """The derivative of a form without a trial function by each component of a `constant`, (components, rows)."""
        found = np.zeros((constant.value.size, owned_nodes(self._V) if self._has_test else 1))
        for row, forms in zip(found, self._directions(constant)):
            if forms:
                row[:] = (assembly.nodal_vector if self._has_test else dolfinx.fem.assemble_scalar)(forms[1])
        return found

    def products(self, constant: dolfinx.fem.Constant, tests: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The same for an operator, between some `tests` and `trials`, (components, tests, trials)."""
        found = np.zeros((constant.value.size, len(tests), len(trials)))
        for matrix, forms in zip(found, self._directions(constant)):
            if forms and self._has_test:
                with Scope(self._V.mesh.comm) as scope:
                    (rows,) = assembly.assembled_rows(forms[:1], self._maps)
                    matrix[:] = tests @ Assembled(scope, *rows)(trials).T
            elif forms:
                matrix[:] = np.outer(tests, trials @ assembly.nodal_vector(forms[1]))
        return total(self._V.mesh.comm, found)

    def by_function(self, function: dolfinx.fem.Function, test: np.ndarray, *trial: np.ndarray) -> np.ndarray:
        """The derivative by the owned entries of a `function`, for the values of a `test` and of any `trial`."""
        if function not in self._compiled:
            arguments = {item: dolfinx.fem.Function(self._V) for item in self._form.arguments()}
            direction = ufl.TestFunction(function.function_space)
            form = ufl.derivative(ufl.replace(self._form, arguments), function, direction)
            is_zero = expand_derivatives(form).empty()
            code = None if is_zero else assembly.compiled(form, self._maps)
            self._compiled[function] = (list(arguments.values()), code)
        fields, compiled = self._compiled[function]
        if compiled is None:
            return np.zeros(entries_of(function))
        for field, values in zip(fields, [test] * self._has_test + list(trial)):
            assembly.assign(field, values)
        return assembly.nodal_vector(compiled) * (1 if self._has_test else test[0])

    def pulled_back(self, control: Control, tests: np.ndarray) -> np.ndarray:
        """The derivative of a form without a trial function for each of some `tests`, (tests, entries)."""
        if isinstance(control, dolfinx.fem.Function):
            return np.array([self.by_function(control, test) for test in tests])
        return total(self._V.mesh.comm, tests @ self.vectors(control).T)


_RELATIVE_STEP = 3e-6  # at which the errors of rounding and of truncation are both about 1e-10
_AT_ZERO = 1e-7


def differences(constant: dolfinx.fem.Constant, read: Callable[[], np.ndarray], refusal: type[Exception]) -> np.ndarray:
    """The derivative of `read`() by each component of a `constant`, by finite differences of second order.

    At the end of a parameter's range, where `read` raises a `refusal`, they are taken to one side.
    """
    values, here, found = constant.value.reshape(-1), read(), []
    for number, value in enumerate(values.tolist()):
        step, near = _RELATIVE_STEP * abs(value) or _AT_ZERO, {}
        for count in (1, -1, 2, -2):
            values[number] = value + count * step
            try:
                near[count] = read() - here
            except refusal:
                pass
            finally:
                values[number] = value
        side = 1 if 2 in near else -1
        is_central = 1 in near and -1 in near
        found.append((near[1] - near[-1] if is_central else side * (4 * near[side] - near[2 * side])) / (2 * step))
    return np.array(found)
