"""The vertex-centred control volume method as UFL forms, for degree-1 Lagrange elements.

Each function returns an ordinary `ufl.Form` to add to your own. `measure` selects a subdomain, as in
`dx(1)` or `ds(3)`; its quadrature rule is replaced by the one that the method needs.
"""

import itertools
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.checks import is_cellwise_constant
from ufl.geometry import CellVertices

from . import _compat
from .errors import InputError

__all__ = ["boundary_flux", "flux", "lumped_mass"]

# Barycentric coordinates of the centroid of the face between two control volumes: (near pair, the others).
_FACE_CENTROID = {1: (1 / 2, 0), 2: (5 / 12, 1 / 6), 3: (13 / 36, 5 / 36)}
# The same for a vertex's share of a boundary facet: (that vertex, the others).
_SHARE_CENTROID = {1: (1, 0), 2: (3 / 4, 1 / 4), 3: (11 / 18, 7 / 36)}
_SIMPLEX_VOLUME = {1: 1, 2: 1 / 2, 3: 1 / 6}


def lumped_mass(u: Any, v: Any, capacity: Any = 1.0, measure: ufl.Measure = ufl.dx) -> ufl.Form:
    """Build the lumped mass form, whose matrix is diagonal: each control volume times the capacity.

    Args:
        u: A trial function, or any scalar UFL expression.
        v: The test function.
        capacity: The amount stored per unit volume and unit of u, as a number or a UFL expression.
        measure: Where to integrate, such as `dx(1)`.

    Returns:
        The form capacity u v under the vertex quadrature rule.

    Raises:
        InputError: If `v` is not in a scalar space of degree-1 Lagrange elements.
    """
    domain = _domain(v)
    if _compat.is_simplex(domain):
        return capacity * u * v * _with_rule(measure, *_vertex_rule(measure, domain))
    return capacity * u * v * measure(metadata={"quadrature_rule": "GLL", "quadrature_degree": 1})


def flux(u: Any, v: Any, diffusivity: Any, measure: ufl.Measure = ufl.dx) -> ufl.Form:
    """Build the form of the flux -D grad u . n out of each control volume, taken at the centroids of its faces.

    Where D is constant in each cell this is the stiffness form. Elsewhere its matrix is not symmetric. Quadrilaterals
    and hexahedra get the Galerkin stiffness form.

    Args:
        u: A trial function, or any scalar UFL expression.
        v: The test function.
        diffusivity: D, as a number, a (d, d) array, or a scalar or (d, d) UFL expression.
        measure: Where to integrate, such as `dx(1)`.

    Returns:
        The form, to be added to the left-hand side.

    Raises:
        InputError: If `v` is not in a scalar space of degree-1 Lagrange elements.
    """
    domain = _domain(v)
    is_array = isinstance(diffusivity, np.ndarray | list | tuple)
    D = ufl.as_matrix(np.asarray(diffusivity).tolist()) if is_array else ufl.as_ufl(diffusivity)
    density = D * ufl.grad(u)
    if not _compat.is_simplex(domain) or _constant_in_cells(D):
        return ufl.inner(density, ufl.grad(v)) * measure
    dim = _compat.topological_dimension(domain)
    corners = np.vstack([np.zeros(dim), np.eye(dim)])
    gradients = np.vstack([-np.ones(dim), np.eye(dim)])
    near = _near_vertices(domain, 0.25)
    # The face between vertices a and b has the area vector |T| / (d + 1) (grad l_b - grad l_a). All faces
    # share one rule, since FFCx 0.11 assembles several one-point rules in one form wrongly.
    faces = sum(
        near[a] * near[b] * ufl.as_matrix(np.outer(corners[b] - corners[a], gradients[b] - gradients[a]))
        for a, b in itertools.combinations(range(dim + 1), 2)
    )
    turned = ufl.Jacobian(domain) * faces * ufl.JacobianInverse(domain) * density
    points = face_centroids(dim)
    weights = np.full(len(points), _SIMPLEX_VOLUME[dim] / (dim + 1))
    return ufl.inner(turned, ufl.grad(v)) * _with_rule(measure, points, weights)


def boundary_flux(inflow: Any, v: Any, measure: ufl.Measure = ufl.ds) -> ufl.Form:
    """Build the form of the flux into each control volume through the boundary.

    The flux is read at the quarter points of each edge, and in 3D at the centroid of each vertex's share of a facet.

    Args:
        inflow: The amount per area and time. A vector psi stands for psi . n, with n the outward normal.
        v: The test function.
        measure: Where to integrate, such as `ds(3)`.

    Returns:
        The form, to be added to the right-hand side.

    Raises:
        InputError: If `v` is not in a scalar space of degree-1 Lagrange elements.
    """
    domain = _domain(v)
    inflow = ufl.as_ufl(inflow)
    if inflow.ufl_shape:
        inflow = ufl.dot(inflow, ufl.FacetNormal(domain))
    dim = _compat.topological_dimension(domain)
    if not _compat.is_simplex(domain) or dim == 1:
        return inflow * v * measure
    x, vertices = ufl.SpatialCoordinate(domain), CellVertices(domain)
    to_vertex = sum(near * (vertices[a, :] - x) for a, near in enumerate(_near_vertices(domain, 0.5)))
    points = share_centroids(dim)[:, 1:]
    rule = _with_rule(measure, points, np.full(dim, _SIMPLEX_VOLUME[dim - 1] / dim))
    return inflow * (v + ufl.dot(ufl.grad(v), to_vertex)) * rule


def at_faces(measure: ufl.Measure, dim: int) -> ufl.Measure:
    """A measure of simplices that takes the mean over the points at which `flux` reads the diffusivity."""
    points = face_centroids(dim)
    return _with_rule(measure, points, np.full(len(points), _SIMPLEX_VOLUME[dim] / len(points)))


def face_centroids(dim: int) -> np.ndarray:
    """Reference coordinates of the points at which `flux` reads the diffusivity, (faces, dim)."""
    near, far = _FACE_CENTROID[dim]
    pairs = itertools.combinations(range(dim + 1), 2)
    return np.array([[near if k in pair else far for k in range(1, dim + 1)] for pair in pairs], dtype=float)


def share_centroids(vertices: int) -> np.ndarray:
    """Vertex weights of the points at which `boundary_flux` reads a facet, (vertices, vertices)."""
    if vertices == 4:
        return np.kron(share_centroids(2), share_centroids(2))
    near, far = _SHARE_CENTROID[vertices]
    return far + (near - far) * np.eye(vertices)


def _domain(v: Any) -> ufl.Mesh:
    if v.ufl_shape or v.ufl_element().embedded_superdegree != 1:
        raise InputError("The control volume forms need a scalar space of ('Lagrange', 1) elements.")
    return v.ufl_function_space().ufl_domain()


def _constant_in_cells(expression: Any) -> bool:
    geometry = ufl.algorithms.analysis.extract_type(expression, ufl.classes.GeometricQuantity)
    return all(map(is_cellwise_constant, [*geometry, *extract_coefficients(expression)]))


def _near_vertices(domain: ufl.Mesh, threshold: float) -> list[Any]:
    """For each vertex, 1 where its barycentric coordinate is above `threshold` and 0 elsewhere."""
    # FFCx 0.11 cannot compile CellCoordinate, so map the physical point back.
    X = ufl.JacobianInverse(domain) * (ufl.SpatialCoordinate(domain) - CellVertices(domain)[0, :])
    later = [X[i] for i in range(_compat.topological_dimension(domain))]
    return [ufl.conditional(weight > threshold, 1.0, 0.0) for weight in (1 - sum(later), *later)]


def _vertex_rule(measure: ufl.Measure, domain: ufl.Mesh) -> tuple[np.ndarray, np.ndarray]:
    dim = _compat.topological_dimension(domain) - (measure.integral_type() != "cell")
    weight = _SIMPLEX_VOLUME.get(dim, 1) / (dim + 1)
    return np.vstack([np.zeros(dim), np.eye(dim)]), np.full(dim + 1, weight)


def _with_rule(measure: ufl.Measure, points: np.ndarray, weights: np.ndarray) -> ufl.Measure:
    rule = {"quadrature_points": _compat.as_metadata(points), "quadrature_weights": _compat.as_metadata(weights)}
    return measure(metadata={"quadrature_rule": "custom", **rule})
