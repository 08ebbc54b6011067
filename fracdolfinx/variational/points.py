"""Values at some points of each cell: where they lie, how an expression is read there, and how a form takes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_coefficients

from .. import _compat
from ..backend import assembly
from ..backend.geometry import cell_points, owned_cells, place
from ..errors import InputError
from .extraction import Marker, markers_in


@dataclass(frozen=True, eq=False)
class Points:
    """The `reference` points with their quadrature `weights`, in some owned `cells` of a `mesh`."""

    mesh: dolfinx.mesh.Mesh
    reference: np.ndarray
    weights: np.ndarray
    cells: np.ndarray
    entity_maps: Any = None
    degree: int | None = None
    """That of the discontinuous element whose nodes they are, if their functions are to have values everywhere."""

    @classmethod
    def of_degree(cls, mesh: dolfinx.mesh.Mesh, degree: int, entity_maps: Any) -> "Points":
        """The nodes of the discontinuous Lagrange element of a `degree`."""
        return replace(cls.of_space(dolfinx.fem.functionspace(mesh, ("DG", degree)), entity_maps), degree=degree)

    @classmethod
    def of_space(cls, space: dolfinx.fem.FunctionSpace, entity_maps: Any) -> "Points":
        """Those at which a space interpolates."""
        reference, cells = _compat.interpolation_points(space), np.arange(owned_cells(space.mesh), dtype=np.int32)
        return cls(space.mesh, reference, np.ones(len(reference)), cells, entity_maps)

    def __len__(self) -> int:
        return len(self.cells) * len(self.reference)

    def reader(self, expression: Any) -> Callable[[], np.ndarray]:
        """A function that gives the present values of an expression, (points, components)."""
        if isinstance(expression, ufl.classes.ScalarValue | ufl.classes.Zero) and not expression.ufl_shape:
            return lambda: np.full((len(self), 1), float(expression))
        if self.entity_maps and self.mesh.ufl_domain() not in ufl.domain.extract_domains(expression):
            # An expression that lives on a submesh alone must name the mesh on which it is read.
            zero = dolfinx.fem.Constant(self.mesh, np.zeros(expression.ufl_shape))
            expression += zero * ufl.SpatialCoordinate(self.mesh)[0]
        compiled = assembly.expression(expression, self.reference, self.mesh.comm, self.entity_maps)
        shape = len(self), int(np.prod(expression.ufl_shape))
        return lambda: compiled.eval(self.mesh, self.cells).reshape(shape)

    def space(self, shape: tuple[int, ...]) -> dolfinx.fem.FunctionSpace:
        """That of the functions with values of some shape at the points of all cells."""
        if self.degree is not None:
            return dolfinx.fem.functionspace(self.mesh, ("DG", self.degree, shape or None))
        cell = self.mesh.basix_cell()
        element = basix.ufl.quadrature_element(cell, shape, points=self.reference, weights=self.weights)
        return dolfinx.fem.functionspace(self.mesh, element)

    def function(self, shape: tuple[int, ...]) -> dolfinx.fem.Function:
        """A function of that space."""
        return dolfinx.fem.Function(self.space(shape))

    def fill(self, function: dolfinx.fem.Function, values: np.ndarray) -> None:
        """Set such a function from its `values` (points, components). Collective."""
        dofmap = function.function_space.dofmap
        function.x.array.reshape(-1, dofmap.bs)[dofmap.list[self.cells].ravel()] = values.reshape(-1, dofmap.bs)
        function.x.scatter_forward()

    def place(self, number: int) -> str:
        """Where one of the points lies, for a message."""
        cell, point = divmod(number, len(self.reference))
        return place(cell_points(self.mesh, self.reference)[self.cells[cell], point])


def at_quadrature_points[T](
    form: ufl.Form, mesh: dolfinx.mesh.Mesh, entity_maps: Any, make: Callable[[Marker, Points], T]
) -> list[tuple[ufl.Form, dict[Marker, T]]]:
    """Each integral of a form with its quadrature rule fixed, and what `make` gives for its markers at those points."""
    found = []
    for integral in form.integrals():
        markers = markers_in(integral.integrand())
        if markers and integral.integral_type() != "cell":
            raise InputError(
                "In a facet integral an operator must have a fixed order and shift, and a factor that depends on "
                "neither u nor t. Otherwise give it an unknown of its own on a mixed space, and use that on the facets."
            )
        if markers:
            points = Points(mesh, *_rule(integral, markers, mesh), _cells_of(integral, mesh), entity_maps)
            arrays = {"quadrature_points": points.reference, "quadrature_weights": points.weights}
            rule = {name: _compat.as_metadata(values) for name, values in arrays.items()}
            integral = integral.reconstruct(metadata={"quadrature_rule": "custom", **rule})
        found.append((ufl.Form([integral]), {marker: make(marker, points) for marker in markers}))
    return found


def _rule(integral: ufl.Integral, markers: list[Marker], mesh: dolfinx.mesh.Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The rule of a quadrature element or of the caller, or else DOLFINx's own with the operands in place."""
    given, cell = integral.metadata(), mesh.basix_cell()
    name, parts = given.get("quadrature_rule", "default"), [p for m in markers for p in (m.operand, *m.parameters)]
    for item in (item for part in (integral.integrand(), *parts) for item in extract_coefficients(part)):
        if item.ufl_element().has_custom_quadrature:
            return item.ufl_element().custom_quadrature()
    if name == "custom":
        return np.array(given["quadrature_points"], float), np.array(given["quadrature_weights"], float)
    if name == "vertex":
        vertices = basix.geometry(cell)
        return vertices, np.full(len(vertices), basix.cell.volume(cell) / len(vertices))
    plain = expand_derivatives(ufl.replace(integral.integrand(), {marker: marker.operand for marker in markers}))
    # FFCx takes a negative degree for an automatic one.
    if (degree := given.get("quadrature_degree", -1)) < 0:
        degree = estimate_total_polynomial_degree(plain)
    return basix.make_quadrature(cell, degree, basix.quadrature.string_to_type(name))


def _cells_of(integral: ufl.Integral, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    count, data = owned_cells(mesh), integral.subdomain_data()
    if integral.subdomain_id() == "everywhere":
        return np.arange(count, dtype=np.int32)
    find = data.find if isinstance(data, dolfinx.mesh.MeshTags) else lambda tag: dict(data or ()).get(tag, ())
    cells = np.unique(np.concatenate([find(tag) for tag in np.ravel(integral.subdomain_id())])).astype(np.int32)
    return cells[cells < count]
