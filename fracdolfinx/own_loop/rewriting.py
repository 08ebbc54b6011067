"""Puts plain UFL in the place of each operator in time, and chooses where its history is kept.

The caller may change any Constant or Function between two steps. So the history is kept at the nodes of a Function only
where that is right whatever they do: if the operator is uniform, and its operand is linear in that Function and has no
other coefficient. Any other history is kept at the quadrature points of its integral. Where those are not known, as
on facets and in expressions, it is interpolated into a discontinuous space.
"""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type

from ..errors import InputError
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from ..stepping.data_reader import terminals_of
from ..variational.extraction import Marker, markers_in, with_gradients_inside
from ..variational.points import Points, at_quadrature_points
from ..variational.separation import Separation
from .operands import AtNodes, AtPoints, Interpolated, Operand
from .operators import Coefficients, ShiftedOperator, SteppedOperator

_HIGHEST_DEGREE = 4  # of the discontinuous space
_OF_FACETS = (ufl.classes.Restricted, ufl.classes.GeometricFacetQuantity)


def has_plain_nodes(function: dolfinx.fem.Function) -> bool:
    """Whether its entries mean the same on any partition. The signs on edge and face elements do not."""
    return not function.function_space.element.needs_dof_transformations


class Rewriter:
    """For forms on some `meshes`. `as_modes` and `make` are as for a `SteppedOperator`. Its methods are collective.

    Attributes:
        operators: All that it has made.
    """

    def __init__(
        self,
        meshes: Sequence[dolfinx.mesh.Mesh],
        entity_maps: Any,
        as_modes: Callable[[Kernel, float, float], Modes],
        make: Coefficients,
    ) -> None:
        self._meshes, self._maps, self._as_modes, self._make = meshes, entity_maps, as_modes, make
        self.operators: list[SteppedOperator] = []
        self._at_nodes: dict[tuple, SteppedOperator] = {}

    def plain(self, marked: Any) -> Any:
        """A form or an expression with markers as one without."""
        if not isinstance(marked, ufl.Form):
            return self._anywhere(marked, self._mesh_of(ufl.domain.extract_domains(marked)[0]))
        return ufl.Form([new for integral in marked.integrals() for new in self._integrals(integral)])

    def _mesh_of(self, domain: ufl.Mesh) -> dolfinx.mesh.Mesh:
        return next((mesh for mesh in self._meshes if mesh.ufl_domain() == domain), self._meshes[0])

    def _integrals(self, integral: ufl.Integral) -> Sequence[ufl.Integral]:
        mesh = self._mesh_of(integral.ufl_domain())
        if integral.integral_type() != "cell":
            return [integral.reconstruct(self._anywhere(integral.integrand(), mesh))]
        form = ufl.Form([integral.reconstruct(self._through_nodes(integral.integrand(), mesh))])

        def at_points(marker: Marker, points: Points) -> Any:
            return self._added(marker, AtPoints(marker.operand, points), mesh).expression

        pairs = at_quadrature_points(with_gradients_inside(form, markers_in(form)), mesh, self._maps, at_points)
        return [new for pair in pairs for new in ufl.replace(*pair).integrals()]

    def _added(self, marker: Marker, operand: Operand, mesh: dolfinx.mesh.Mesh) -> SteppedOperator:
        # The modes would go on the tape if they stood in the form.
        follows_functions = extract_coefficients(marker.shift) and not self._make.is_recorded
        kind = ShiftedOperator if follows_functions else SteppedOperator
        self.operators.append(kind(marker, operand, mesh, self._as_modes, self._make))
        return self.operators[-1]

    def _through_nodes(self, given: Any, mesh: dolfinx.mesh.Mesh) -> Any:
        """An expression in which those markers are replaced whose history can be kept at nodes."""
        found: dict[Marker, Any] = {}
        for marker in markers_in(given):
            for function, part in _linear_parts(marker).items():
                if (key := (marker.key, function, id(mesh))) not in self._at_nodes:
                    self._at_nodes[key] = self._added(marker, AtNodes(function), mesh)
                operator = self._at_nodes[key]
                term = operator.factor * part + ufl.replace(part, {function: operator.known})
                found[marker] = found[marker] + term if marker in found else term
        return ufl.replace(given, found)

    def _anywhere(self, given: Any, mesh: dolfinx.mesh.Mesh) -> Any:
        """An expression without markers, which can be evaluated at any point."""
        given = self._through_nodes(given, mesh)
        given = with_gradients_inside(given, markers_in(given))
        return ufl.replace(given, {marker: self._interpolated(marker, mesh) for marker in markers_in(given)})

    def _interpolated(self, marker: Marker, mesh: dolfinx.mesh.Mesh) -> Any:
        parts = marker.operand, *marker.parameters
        if any(has_type(part, kind) for part in parts for kind in _OF_FACETS):
            raise InputError(
                "This operator has values only on facets, where it can keep no history. Apply it to the quantity "
                "within the cells, and take the normal or the jump of the result, as in dot(Memory(D * grad(u), law), "
                "n) or jump(Memory(k * u, law))."
            )
        if self._make.is_recorded:
            raise InputError(
                "Under dolfinx-adjoint, an operator on facets or in an expression needs a uniform order and shift, and "
                "an operand that is linear in its Functions. Write other factors outside the operator, or pass "
                "`expression` the whole integral over the cells."
            )
        degree = min(sum(map(estimate_total_polynomial_degree, map(expand_derivatives, parts))), _HIGHEST_DEGREE)
        operand = Interpolated(marker.operand, Points.of_degree(mesh, degree, self._maps))
        return self._added(marker, operand, mesh).expression


def _linear_parts(marker: Marker) -> dict[dolfinx.fem.Function, Any]:
    """For each Function, the summand of a uniform operator's operand that is linear in it; or none, unless all are."""
    rest, found = expand_derivatives(marker.operand), {}
    for function in extract_coefficients(rest) if marker.is_uniform(()) else ():
        parts = Separation(ufl.Form([]), function)
        found[function], rest = parts.of(rest)
        if not (parts.is_linear and terminals_of([found[function]], None) == [function] and has_plain_nodes(function)):
            return {}
    # What is left cancels against its initial value, if it cannot change.
    is_settled = isinstance(rest, ufl.classes.Zero) or (marker.from_initial and not terminals_of([rest], None))
    return found if is_settled else {}
