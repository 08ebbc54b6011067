"""The part of a residual whose operators keep their history at points, as terms for Newton's method.

The first term is that part itself. Its Jacobian holds the operators' values fixed. The second is zero, but its Jacobian
is what the operators add, and its symbol is a typical one of theirs. So the stepper can tell what stores from what
does not, as it can for assembled histories.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..backend.geometry import owned_nodes
from ..backend.linalg import Scope
from ..kernels.kernel import Power
from ..stepping.terms import NonlinearTerm, nonlinear_term
from .extraction import Marker
from .point_history import PointHistory


def point_terms(
    scope: Scope,
    integrals: Sequence[tuple[ufl.Form, dict[Marker, PointHistory]]],
    u: dolfinx.fem.Function,
    entity_maps: Any,
) -> list[NonlinearTerm]:
    """The two terms for some `integrals`, each with the histories of its markers."""
    histories = [history for _, found in integrals for history in found.values()]
    slopes = {item: (item.points.function(()), item.points.function(item.marker.ufl_shape)) for item in histories}
    frozen = dolfinx.fem.Function(u.function_space)

    def linear_part(history: PointHistory) -> Any:
        by_operand, by_shift = slopes[history]
        through_shift = [by_shift * history.marker.shift] if history.follows_solution else []
        return sum(through_shift, by_operand * history.marker.operand)

    def summed(stand_in: Callable[[PointHistory], Any], solution: dolfinx.fem.Function) -> ufl.Form:
        forms = [(ufl.replace(form, {u: solution}), found) for form, found in integrals]
        stand_ins = [{marker: stand_in(item) for marker, item in found.items()} for _, found in forms]
        return sum(ufl.replace(form, replaced) for (form, _), replaced in zip(forms, stand_ins))

    make = functools.partial(nonlinear_term, scope, u=u, entity_maps=entity_maps)
    nodes, symbol = np.arange(owned_nodes(u.function_space)), histories[0].typical
    outer = make(Power(0.0), summed(lambda history: history.function, u), support=nodes)
    inner = make(symbol, summed(linear_part, frozen), support=nodes[:0])

    def value(is_outer: bool) -> np.ndarray:
        # Before the run, the stand-ins count for the second term, which gives the form its time scale.
        if is_outer != histories[0].has_begun:
            return np.zeros(len(nodes))
        for history in histories:
            history.read()
        return outer.value()

    def outer_jacobian() -> Any:
        for history in histories:
            history.read()
        return outer.jacobian()

    def inner_jacobian() -> Any:
        frozen.x.array[:] = u.x.array
        typical = abs(symbol(histories[0].rate)) or 1.0
        for history in histories:
            for function, values in zip(slopes[history], history.derivatives()):
                history.points.fill(function, values / typical)
        return inner.jacobian()

    return [
        replace(outer, value=functools.partial(value, True), jacobian=outer_jacobian),
        replace(inner, value=functools.partial(value, False), jacobian=inner_jacobian),
    ]
