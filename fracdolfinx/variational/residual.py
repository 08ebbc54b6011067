"""Writes the caller's residual as the sum over k of symbol_k(d/dt) z_k(u) = load, which is what the steppers solve.

Where a uniform operator stands under a factor that depends on neither u nor t, it commutes with the integral. So z_k
is that part of the form with the operand in the operator's place, and its history is kept on assembled vectors. That
holds for any element, subdomain and facet term. Every other operator keeps its history at the quadrature points.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..backend.parallel import anywhere
from ..errors import InputError
from ..kernels.kernel import Kernel, Power
from ..stepping.data_reader import terminals_of
from .extraction import Marker, markers_in, with_gradients_inside
from .separation import Separation


@dataclass(frozen=True, eq=False)
class FormTerm:
    """`symbol`(d/dt) applied to the vector of `form`, less its initial value if `from_initial`.

    Attributes:
        is_linear: Whether the vector is a matrix times u, plus that of the form `free`.
        dependent: The rest of the form, which depends on u.
        marker: That of its operator, if it has one.
    """

    symbol: Kernel
    from_initial: bool
    form: ufl.Form
    is_linear: bool
    free: ufl.Form
    dependent: ufl.Form
    marker: Marker | None = None


def given_terminals(given: Any, u: dolfinx.fem.Function) -> list[Any]:
    """The Constants and Functions other than `u` in a form or an expression, and within its operators."""
    parts = [part for marker in markers_in(given) for part in (marker.operand, *marker.parameters)]
    return [item for item in terminals_of([given, *parts], u) if not isinstance(item, Marker)]


class Residual:
    """The parts of the form `F`, which has markers, for the solution `u` and a run with some `changing` terminals.

    Attributes:
        marked: One term for each distinct operator whose history is assembled.
        terms: Those, and then any term that has no operator.
        at_points: The part of the form with the other operators. It may be empty.
        load: The form of all that does not depend on u, on the right-hand side. It may be empty.
        factors: The Constants and Functions that must not change, since assembled histories rest on them.
        follows_path: Whether a factor that depends on u multiplies a first derivative.
    """

    def __init__(self, F: ufl.Form, u: dolfinx.fem.Function, changing: Collection[Any]) -> None:
        rest, self.at_points = F, ufl.Form([])
        groups: dict[tuple, tuple[Marker, ufl.Form]] = {}
        self.factors: list[Any] = []
        self.follows_path = False
        for marker in markers_in(F):
            parts = Separation(rest, marker)
            factors, rest = _checked_factors(marker, parts, u), parts.free
            self.follows_path |= marker.is_rate and u in parts.dependent.coefficients()
            is_fixed = u not in parts.dependent.coefficients() and not any(item in changing for item in factors)
            if is_fixed and marker.is_uniform(changing):
                self.factors += [*factors, *terminals_of(marker.parameters, u)]
                earlier = groups[marker.key][1] if marker.key in groups else 0
                groups[marker.key] = marker, earlier + ufl.replace(parts.dependent, {marker: marker.operand})
            else:
                self.at_points += with_gradients_inside(parts.dependent, [marker])
        self.marked = [_term(marker, form, u) for marker, form in groups.values()]
        _check_views(given_terminals(F, u), u)
        if not any(u in ufl.algorithms.extract_coefficients(marker.operand) for marker in markers_in(F)):
            raise InputError(
                "The form has no time derivative of the solution. Mark one with Dt, Caputo, RiemannLiouville or "
                "Memory, as in Dt(u) * v * dx. A steady problem needs only DOLFINx's own solvers."
            )
        parts = Separation(rest, u)
        unmarked = FormTerm(Power(0.0), False, parts.dependent, parts.is_linear, ufl.Form([]), parts.dependent)
        plain = [] if parts.dependent.empty() else [unmarked]
        self.terms, self.load = self.marked + plain, -parts.free

    def without_changing_data(self, u: dolfinx.fem.Function, changing: Collection[Any]) -> dict[int, FormTerm]:
        """Take out of each term any part without u that changes. Gives those terms as they were, by their numbers."""
        moved = {k: t for k, t in enumerate(self.terms) if any(item in changing for item in terminals_of([t.free], u))}
        for k, term in moved.items():
            nothing = dolfinx.fem.Constant(u.function_space.mesh, 0.0) * ufl.inner(u, *term.form.arguments()) * ufl.dx
            self.terms[k] = replace(term, form=nothing if term.dependent.empty() else term.dependent, free=ufl.Form([]))
        return moved


def check_form(F: Any, u: Any) -> None:
    """Refuse what is not a residual for one whole Function."""
    if isinstance(u, list | tuple) or (isinstance(F, ufl.Form) and any(v.part() is not None for v in F.arguments())):
        raise InputError(
            "A ufl.MixedFunctionSpace cannot be stepped. Write the same form on one space: W = functionspace(mesh, "
            "basix.ufl.mixed_element([first, second])); w = Function(W); u, p = ufl.split(w); v, q = "
            "ufl.TestFunctions(W). Then pass w."
        )
    if not isinstance(u, dolfinx.fem.Function) or u.function_space.component() or u.x.array.dtype != np.float64:
        raise InputError("u must be a whole DOLFINx Function in double precision, and not a part of a mixed one.")
    if not isinstance(F, ufl.Form):
        raise InputError(
            f"F must be a UFL form, such as Dt(u) * v * dx, not {type(F).__name__}. Write a == L as a - L."
        )
    arguments = F.arguments()
    if len(arguments) != 1 or arguments[0].ufl_function_space() != u.function_space:
        raise InputError(
            "F must be a residual: write it with the Function u, not a TrialFunction, and with a TestFunction on the "
            "space of u. No operand may hold a trial function."
        )


def _check_views(terminals: list[Any], u: dolfinx.fem.Function) -> None:
    """The parts that u.split() gives are other coefficients to UFL, so they would pass for data."""
    functions = [item for item in terminals if isinstance(item, dolfinx.fem.Function)]
    if anywhere(u.function_space.mesh.comm, [np.shares_memory(item.x.array, u.x.array) for item in functions]):
        raise InputError("The form uses u.sub or u.split, which UFL cannot differentiate. Use ufl.split(u).")


def _checked_factors(marker: Marker, parts: Separation, u: dolfinx.fem.Function) -> list[Any]:
    """The Constants and Functions that multiply a marker, if it enters the form linearly."""
    factors = [item for item in terminals_of([parts.dependent], u) if item is not marker]
    if not parts.is_linear or any(isinstance(item, Marker) for item in factors):
        raise InputError(
            "An operator in time must enter the form linearly, and not be multiplied by another. Add an unknown w on a "
            "mixed space, with the equation w = Dt(u), and use w in the nonlinear term."
        )
    return factors


def _term(marker: Marker, form: ufl.Form, u: dolfinx.fem.Function) -> FormTerm:
    form = expand_derivatives(form)
    parts = Separation(form, u)
    return FormTerm(marker.symbol(), marker.from_initial, form, parts.is_linear, parts.free, parts.dependent, marker)
