"""The caller's residual and scalar forms, as the parts through which a control acts."""

import functools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import dolfinx
import ufl
from ufl.algorithms import expand_derivatives

from ..errors import InputError
from ..sensitivity.derivatives import FormDerivatives
from ..sensitivity.outputs import OutputForm, OutputTerm
from ..sensitivity.parts import DataPart, OperatorPart, Parts, Row, SymbolPart, negated
from ..solvers.pencil import Pencil
from .extraction import markers_in
from .residual import Residual, given_terminals
from .separation import Separation


def add_residual(parts: Parts, residual: Residual, pencil: Pencil, u: dolfinx.fem.Function, entity_maps: Any) -> None:
    """Add to some `parts` those of a linear `residual`, whose terms have become those of a `pencil`."""
    derivatives = functools.partial(FormDerivatives, V=u.function_space, has_test=True, entity_maps=entity_maps)
    for given, term in zip(residual.terms, pencil):
        if not given.dependent.empty():
            parts.operators.append(OperatorPart(Row.RESIDUAL, term, derivatives(ufl.derivative(given.dependent, u))))
    for given, term in zip(residual.marked, pencil):
        assert given.marker
        parts.symbols.append(SymbolPart(Row.RESIDUAL, functools.partial(replace, term), given.marker.symbol))
        if not given.free.empty():
            parts.data.append(DataPart(Row.RESIDUAL, term.symbol, derivatives(given.free), 1.0, given.from_initial))
    if not residual.load.empty():
        parts.data.append(DataPart(Row.RESIDUAL, negated, derivatives(residual.load)))


def output_form(form: ufl.Form, u: dolfinx.fem.Function, changing: Collection[Any]) -> OutputForm:
    """A scalar `form` with markers, in a run in which some terminals are `changing`."""
    terms = []
    for marker in markers_in(form):
        parts = Separation(form, marker)
        within = Separation(expand_derivatives(ufl.replace(parts.dependent, {marker: marker.operand})), u)
        factors = [*parts.dependent.coefficients(), *parts.dependent.constants(), *given_terminals(within.dependent, u)]
        has_factor = len(markers_in(parts.dependent)) > 1 or any(item is u or item in changing for item in factors)
        if has_factor or not (parts.is_linear and within.is_linear and marker.is_uniform(changing)):
            raise InputError(
                "In an observed form, an operator in time must have one order and shift everywhere, an operand that "
                "is linear in u, and a factor that depends on neither u nor t. Observe the linear quantities, and "
                "combine their values yourself."
            )
        terms.append(OutputTerm(marker.symbol, marker.from_initial, within.dependent, within.free))
        form = parts.free
    return OutputForm(form, terms)
