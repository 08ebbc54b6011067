"""A UFL form of the solution becomes a term for Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from ufl.classes import Exp, Power, Sqrt, Tanh

from ..backend import assembly
from ..backend.linalg import MatrixOperator, Scope
from ..backend.rewriting import rewritten
from ..kernels.kernel import Kernel
from ..solvers.pencil import Term

_LARGEST_ARGUMENT = 150.0  # of exp and tanh, so that the squares in their derivatives stay finite
_BESIDE_ZERO = 1e-100  # added to the base of a root, whose slope at 0 is infinite


@dataclass(frozen=True, eq=False)
class NonlinearTerm:
    """A term's `value` at the owned nodes and its `jacobian`, both for the u that was last set.

    Attributes:
        support: The owned nodes at which the value can be other than zero.
        start: What is subtracted from the value: the amount at t = 0, for a term that stores.
        stores: Whether it is a lumped storage. `is_linear` says that it is proportional to u.
    """

    symbol: Kernel
    is_storage: bool
    support: np.ndarray
    value: Callable[[], np.ndarray]
    jacobian: Callable[[], PETSc.Mat]
    start: np.ndarray | float = 0.0
    stores: bool = False
    is_linear: bool = False


def nonlinear_term(
    scope: Scope,
    symbol: Kernel,
    form: ufl.Form,
    u: dolfinx.fem.Function,
    support: np.ndarray,
    is_storage: bool = False,
    entity_maps: Any = None,
    **kind: Any,
) -> NonlinearTerm:
    """The term of a `form` that is linear in its test function. `kind` holds further fields of the term."""
    value, derivative = (assembly.compiled(item, entity_maps) for item in (form, jacobian_form(form, u)))
    matrix = scope.own(dolfinx.fem.petsc.create_matrix(derivative))

    def jacobian() -> PETSc.Mat:
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, derivative).assemble()
        return matrix

    return NonlinearTerm(symbol, is_storage, support, lambda: assembly.nodal_vector(value), jacobian, **kind)


def fixed_term(term: Term, u: dolfinx.fem.Function) -> NonlinearTerm:
    """A linear `term` of the function `u`, to stand among nonlinear ones."""
    operator, count = cast(MatrixOperator, term.operator), len(term.operator.diagonal)
    support = term.support if term.is_storage else np.arange(count)
    return NonlinearTerm(
        term.symbol, term.is_storage, support, lambda: term(u.x.array[:count]), lambda: operator.matrix
    )


def jacobian_form(form: ufl.Form, u: dolfinx.fem.Function) -> ufl.Form:
    """The derivative of a form in `u`. FFCx cannot compile an empty one, so that of a constant is a zero matrix."""
    derivative = ufl.derivative(without_overflow(form), u)
    if not ufl.algorithms.expand_derivatives(derivative).empty():
        return derivative
    V, (v,) = u.function_space, form.arguments()
    return dolfinx.fem.Constant(V.mesh, 0.0) * ufl.inner(ufl.TrialFunction(V), v) * ufl.dx


def _clamped(node: Any) -> Any:
    if isinstance(node, Sqrt):
        return ufl.sqrt(node.ufl_operands[0] + _BESIDE_ZERO)
    if isinstance(node, Power):
        base, exponent = node.ufl_operands
        is_smooth = isinstance(exponent, ufl.classes.ScalarValue) and not 0 < float(exponent) < 1
        return node if is_smooth else (base + _BESIDE_ZERO) ** exponent
    argument = ufl.min_value(node.ufl_operands[0], _LARGEST_ARGUMENT)
    return ufl.exp(argument) if isinstance(node, Exp) else ufl.tanh(ufl.max_value(argument, -_LARGEST_ARGUMENT))


def without_overflow(form: Any) -> Any:
    """A form or an expression to differentiate. UFL's derivative of a sharp step, or of a root at 0, is no number."""
    return rewritten(form, (Exp, Tanh, Power, Sqrt), _clamped)
