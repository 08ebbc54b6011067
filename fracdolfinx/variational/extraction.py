"""Finds the operators in time within a form or an expression, and puts one coefficient in the place of each."""

from collections.abc import Collection
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_arguments, extract_coefficients
from ufl.algorithms.analysis import extract_constants, extract_type, has_type
from ufl.checks import is_cellwise_constant
from ufl.classes import CoefficientDerivative, Grad, Variable, VariableDerivative
from ufl.corealg.traversal import unique_pre_traversal

from ..backend.assembly import placeholder_space
from ..backend.rewriting import rewritten
from ..errors import InputError
from ..kernels.kernel import Kernel, Power
from ..kernels.parameters import fields_within, present_value
from .markers import Token, is_valid_order, order_error

_DIFFERENTIATED = (
    "UFL cannot differentiate an operator in time, as in ufl.diff or ufl.derivative. The operators are linear, so "
    "differentiate the operand, and apply the operator to the result."
)


class Marker(ufl.Coefficient):
    """The operator of a `token`, applied to the `operand` with an `order` and a `shift`. All three are UFL."""

    def __init__(self, domain: ufl.Mesh, token: Token, operand: Any, order: Any, shift: Any) -> None:
        super().__init__(placeholder_space(domain, operand.ufl_shape))
        self.token, self.operand, self.order, self.shift = token, operand, order, shift
        self.from_initial = token.kind == "Caputo"

    @property
    def key(self) -> tuple:
        """What two markers share if they are the same operator, whatever their operands."""
        order, shift = (float(item) if isinstance(item, ufl.classes.ScalarValue) else item for item in self.parameters)
        return self.token.law, order, shift, self.from_initial

    @property
    def parameters(self) -> tuple[Any, Any]:
        """The order and the shift."""
        return self.order, self.shift

    @property
    def is_rate(self) -> bool:
        """Whether it is a first derivative, with or without a kernel."""
        return self.from_initial and isinstance(self.key[1], float) and self.key[1] == 1

    def is_valid_order(self, orders: Any) -> Any:
        """Whether each of some orders is within its range. That of a kernel is never read."""
        return is_valid_order(self.token.kind, orders) | (self.token.kind == "Memory")

    def is_uniform(self, changing: Collection[Any]) -> bool:
        """Whether the order and the shift are the same everywhere, and hold none of the `changing` Constants."""
        varies = any(map(fields_within, self.parameters))
        return not varies and not any(c in changing for item in self.parameters for c in extract_constants(item))

    def symbol(self) -> Kernel:
        """The function of s of a uniform operator, for the present values of its Constants."""
        order, shift = map(present_value, self.parameters)
        if not 0 < shift < float("inf"):
            raise shift_error(shift, " everywhere at t = 0")
        if self.token.law is None and not is_valid_order(self.token.kind, order):
            raise order_error(self.token.kind, order, " everywhere at t = 0")
        return self.symbol_at(order, shift)

    def symbol_at(self, order: float, shift: float) -> Kernel:
        """The function of s for some values of the order and the shift."""
        return (Power(order) if self.token.law is None else self.token.law.present()).shifted(shift)


def shift_error(shift: float, where: str) -> InputError:
    """The error for a shift outside its range. `where` gives the place and the time."""
    return InputError(f"A shift must be positive and finite, but it is {shift:.6g}{where}. Bound its expression.")


def _marker_of(node: Variable, tokens: dict[Any, Token], domain: ufl.Mesh) -> Any:
    """The marker for a variable that holds a whole operator. Any other variable stays as it is."""
    if (token := tokens.get(node.label())) is None:
        return node
    parts = {item.label(): item.ufl_operands[0] for item in extract_type(node, Variable)}
    marker = Marker(domain, token, *(parts[token.labels[name]] for name in ("operand", "order", "shift")))
    if any(has_type(part, Marker) for part in (marker.operand, *marker.parameters)):
        raise InputError(
            "Operators in time cannot be nested. Add an unknown for the inner one: write Caputo(Dt(u), order) on a "
            "mixed space as Dt(u) = w, and Caputo(w, order)."
        )
    if any(extract_arguments(part) for part in (marker.operand, *marker.parameters)):
        raise InputError("An operand holds a test or trial function. Write Dt(u) * v, with the Function u.")
    return marker


def with_markers(given: Any, domain: ufl.Mesh) -> Any:
    """A form or an expression on the `domain`, with a `Marker` for each operator and with its derivatives expanded."""
    tokens = {item.labels["whole"]: item for item in extract_coefficients(given) if isinstance(item, Token)}
    marked = rewritten(given, Variable, lambda node: _marker_of(node, tokens, domain))
    derivatives = {*extract_type(given, CoefficientDerivative), *extract_type(given, VariableDerivative)}
    # A derivative that was expanded earlier has left a token without its variable.
    if has_type(marked, Token) or any(_reaches_an_operand(item, tokens) for item in derivatives):
        raise InputError(_DIFFERENTIATED)
    return expand_derivatives(marked)


def _reaches_an_operand(derivative: Any, wholes: Collection[Any]) -> bool:
    """Whether a derivative is taken in something that stands within an operator."""
    function, variables = derivative.ufl_operands[:2]
    wanted = {variables.label()} if isinstance(variables, Variable) else set(extract_coefficients(variables))
    parts = [item.ufl_operands[0] for item in extract_type(function, Variable) if item.label() in wholes]
    return any(node in wanted for part in parts for node in unique_pre_traversal(part))


def markers_in(given: Any) -> list[Marker]:
    """The markers in a form or an expression, in the order in which the caller made their operators."""
    found = [item for item in extract_coefficients(given) if isinstance(item, Marker)]
    return sorted(found, key=lambda marker: marker.token.count())


def with_gradients_inside(given: Any, markers: Collection[Marker]) -> Any:
    """Values at points have no gradient. Gives the form with those of some `markers` moved inside."""
    chosen = set(markers)

    def moved(node: Grad) -> Any:
        if (inner := node.ufl_operands[0]) not in chosen:
            return node
        if not all(is_cellwise_constant(item) for part in inner.parameters for item in fields_within(part)):
            raise InputError(
                "An operator whose order or shift varies within the cells has no gradient. Put the gradient inside, as "
                "in RiemannLiouville(grad(u), order), or integrate by parts."
            )
        domain = inner.ufl_function_space().ufl_domain()
        chosen.add(marker := Marker(domain, inner.token, ufl.grad(inner.operand), *inner.parameters))
        return marker

    return rewritten(given, Grad, moved)
