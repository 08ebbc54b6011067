"""Where the history of an operand is kept: at the nodes of a Function, or at some points of each cell."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..stepping.data_reader import terminals_of
from ..stepping.foresight import set_values, values_of
from ..variational.points import Points

type MakeFunction = Callable[[dolfinx.fem.FunctionSpace], dolfinx.fem.Function]


class Operand(Protocol):
    """Some values (entries, components) that follow from the caller's Functions. Its methods are collective.

    Attributes:
        expression: The UFL expression that has those values, less the `offset`.
        functions: The caller's Functions in it.
    """

    expression: Any
    functions: list[dolfinx.fem.Function]

    def read(self) -> np.ndarray:
        """Its present values."""

    def space(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        """The space of a function with values of some `shape` at its entries."""

    def fill(self, function: dolfinx.fem.Function, values: np.ndarray) -> None:
        """Set such a function from its `values`."""

    def anchor(self) -> None:
        """Note that the caller's Functions hold an accepted state."""

    def offset(self) -> Any:
        """What must be added to the `expression` in the step that now begins."""
        return 0.0

    def entries(self, array: np.ndarray) -> np.ndarray:
        """The values in the whole `array` of such a function."""

    def transposed(self, adjoint: np.ndarray, function: dolfinx.fem.Function) -> np.ndarray:
        """The derivative of sum(`adjoint` times its values) by the owned entries of one of its `functions`."""


class AtNodes(Operand):
    """The values of a `function` itself."""

    def __init__(self, function: dolfinx.fem.Function) -> None:
        self.expression, self.functions = function, [function]

    def read(self) -> np.ndarray:
        return self.entries(self.expression.x.array).copy()

    def space(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        return self.expression.function_space

    def fill(self, function: dolfinx.fem.Function, values: np.ndarray) -> None:
        assembly.assign(function, values[:, 0])

    def anchor(self) -> None:
        pass

    def entries(self, array: np.ndarray) -> np.ndarray:
        return array[: owned_nodes(self.expression.function_space), None]

    def transposed(self, adjoint: np.ndarray, function: dolfinx.fem.Function) -> np.ndarray:
        return adjoint[:, 0]


class AtPoints(Operand):
    """The values of any `expression` at the quadrature `points` of an integral."""

    def __init__(self, expression: Any, points: Points) -> None:
        self.expression, self.points, self._read = expression, points, points.reader(expression)
        self.functions = list(extract_coefficients(expression))
        self._spaces = functools.cache(points.space)
        self._derivatives: dict[dolfinx.fem.Function, tuple[dolfinx.fem.Function, Any]] = {}

    def read(self) -> np.ndarray:
        return self._read()

    def space(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        return self._spaces(shape)

    def fill(self, function: dolfinx.fem.Function, values: np.ndarray) -> None:
        self.points.fill(function, np.broadcast_to(values, (len(self.points), values.shape[1])))

    def anchor(self) -> None:
        pass

    def entries(self, array: np.ndarray) -> np.ndarray:
        dofmap = self.space(self.expression.ufl_shape).dofmap
        return array.reshape(-1, dofmap.bs)[dofmap.list[self.points.cells].ravel()]

    def transposed(self, adjoint: np.ndarray, function: dolfinx.fem.Function) -> np.ndarray:
        if function not in self._derivatives:
            self._derivatives[function] = self._derivative(function)
        weights, form = self._derivatives[function]
        self.points.fill(weights, adjoint)
        return np.zeros(owned_nodes(function.function_space)) if form is None else assembly.nodal_vector(form)

    def _derivative(self, function: dolfinx.fem.Function) -> tuple[dolfinx.fem.Function, Any]:
        """With weights of 1, and without the cell's measure, an integral is the sum over its points."""
        points = replace(self.points, weights=np.ones(len(self.points.weights)))
        weights, mesh = points.function(self.expression.ufl_shape), points.mesh
        summed = ufl.inner(weights, self.expression) / abs(ufl.JacobianDeterminant(mesh)) * ufl.dx(domain=mesh)
        form = expand_derivatives(ufl.derivative(summed, function, ufl.TestFunction(function.function_space)))
        return weights, None if form.empty() else assembly.compiled(form, points.entity_maps)


class Interpolated(AtPoints):
    """The same at the nodes of a discontinuous element, so that the operator has a value everywhere.

    A short step multiplies the operand by a large factor, which would magnify the error of the interpolation. So only
    the change of the operand since the latest accepted step stands in UFL, and the rest is interpolated.
    """

    def __init__(self, expression: Any, points: Points) -> None:
        super().__init__(expression, points)
        self._terminals = terminals_of([expression], None)
        self._copies = [_copy(item, points.mesh) for item in self._terminals]
        self.expression = expression - ufl.replace(expression, dict(zip(self._terminals, self._copies)))

    def anchor(self) -> None:
        self._accepted = values_of(self._terminals), self.read()

    def offset(self) -> Any:
        set_values(self._copies, self._accepted[0])
        return self._accepted[1]


def _copy(terminal: Any, mesh: dolfinx.mesh.Mesh) -> Any:
    is_function = isinstance(terminal, dolfinx.fem.Function)
    return terminal.copy() if is_function else dolfinx.fem.Constant(mesh, terminal.value.copy())
