"""Questions about a distributed mesh: where its nodes are, and how it meets its bounding box."""

from dataclasses import dataclass

import basix
import basix.ufl
import dolfinx
import numpy as np
import scipy
import ufl

from .. import _compat
from .parallel import largest


@dataclass(frozen=True, eq=False)
class Box:
    """The bounding box of a mesh, and how near to a face a node must be to lie on it, by axis."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, mesh: dolfinx.mesh.Mesh) -> "Box":
        """The box around all ranks' nodes."""
        x = mesh.geometry.x.T[: mesh.topology.dim]
        return cls(*(sign * np.array([largest(mesh.comm, sign * row) for row in x]) for sign in (-1, 1)))

    @property
    def size(self) -> np.ndarray:
        """The length of the box along each axis."""
        return self.upper - self.lower

    @property
    def tolerance(self) -> np.ndarray:
        """Wide enough for coordinates that were stored in single precision or far from the origin."""
        return 5e-7 * self.size + 1e-14 * np.maximum(np.abs(self.lower), np.abs(self.upper))

    def on_face(self, x: np.ndarray, axis: int, side: int) -> np.ndarray:
        """Which points `x` (..., dim) lie on the lower (0) or upper (1) face across `axis`."""
        return np.abs(x[..., axis] - (self.lower, self.upper)[side][axis]) <= self.tolerance[axis]


def owned_cells(mesh: dolfinx.mesh.Mesh) -> int:
    """How many cells this rank owns. They come before its ghosts."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def owned_nodes(V: dolfinx.fem.FunctionSpace) -> int:
    """How many degrees of freedom this rank owns. They come before its ghosts."""
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def node_coordinates(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The exact coordinates of the owned and ghost nodes of a degree-1 space, (nodes, gdim)."""
    dofs, geometry = V.dofmap.list, V.mesh.geometry
    source = np.zeros(owned_nodes(V) + V.dofmap.index_map.num_ghosts, dtype=np.int32)
    source[dofs] = _compat.geometry_nodes(V.mesh)[:, : dofs.shape[1]]
    return geometry.x[source, : geometry.dim]


def local_facets(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The vertices of each facet of the reference cell, (facets, vertices)."""
    return np.array(basix.cell.topology(mesh.basix_cell())[mesh.topology.dim - 1])


def facets_among(mesh: dolfinx.mesh.Mesh, cell_nodes: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The nodes (facets, vertices) of the owned cells' facets whose nodes are all `marked`.

    This spares DOLFINx from numbering every facet of the mesh.
    """
    cells, pattern = cell_nodes[: owned_cells(mesh)], local_facets(mesh)
    near = cells[marked[cells[:, 0]] | marked[cells[:, 1]] | marked[cells[:, pattern.max()]]]
    facets = near[:, pattern].reshape(-1, pattern.shape[1])
    return facets[marked[facets].all(axis=1)]


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Normals as long as the facets are large, of either sign, from `corners` (facets, vertices, dim)."""
    count, vertices, _ = corners.shape
    if vertices == 1:
        return np.ones((count, 1))
    if vertices == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    return np.cross(corners[:, -1] - corners[:, 0], corners[:, 2] - corners[:, 1]) / 2


def boundary_facets(mesh: dolfinx.mesh.Mesh, cell_nodes: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """The owned exterior facets: their numbers, (cell, local facet) pairs, nodes and outward area vectors."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    numbers = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    pairs = _compat.exterior_pairs(mesh, numbers)
    nodes = cell_nodes[pairs[:, :1], local_facets(mesh)[pairs[:, 1]]]
    areas = area_vectors(x[nodes])
    outward = x[nodes].mean(axis=1) - x[cell_nodes[pairs[:, 0]]].mean(axis=1)
    return numbers, pairs, nodes, areas * np.sign(np.vecdot(areas, outward))[:, None]


def place(point: np.ndarray) -> str:
    """A point, for a message."""
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def simplex_domain(dim: int) -> ufl.Mesh:
    """The UFL domain of a mesh of linear triangles or tetrahedra."""
    return ufl.Mesh(basix.ufl.element("Lagrange", ("triangle", "tetrahedron")[dim - 2], 1, shape=(dim,)))


def matching_points(stored: np.ndarray, ours: np.ndarray, size: np.ndarray) -> np.ndarray | None:
    """Where each of our points is among the stored ones, or None. Coordinates do not depend on the partition."""
    if stored.shape != ours.shape:
        return None
    if np.array_equal(stored, ours):
        return np.arange(len(ours))
    distance, order = scipy.spatial.KDTree(stored / size).query(ours / size)
    return order if distance.max() <= 1e-12 and len(np.unique(order)) == len(order) else None


def is_vertex_space(V: dolfinx.fem.FunctionSpace) -> bool:
    """Whether a space is scalar and continuous, with one degree of freedom at each vertex and no other."""
    if V.ufl_element().is_mixed or V.value_size != 1 or V.dofmap.index_map_bs != 1:
        return False
    return V.dofmap.list.shape[1] == _compat.vertex_count(V.mesh) and len(V.dofmap.dof_layout.entity_dofs(0, 0)) == 1


def local_dofs(V: dolfinx.fem.FunctionSpace) -> int:
    """How many degrees of freedom this rank has, its ghosts included."""
    return owned_nodes(V) + V.dofmap.index_map.num_ghosts * V.dofmap.index_map_bs


def cell_dofs(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """Each cell's degrees of freedom with all their components, (cells, dofs). A subspace gives those of its parent."""
    blocks, size = V.dofmap.list, V.dofmap.bs
    if size == 1:
        return blocks
    return (size * blocks[:, :, None] + np.arange(size)).reshape(len(blocks), size * blocks.shape[1])


def cell_points(mesh: dolfinx.mesh.Mesh, reference: np.ndarray) -> np.ndarray:
    """Where some `reference` points lie in each cell, (cells, points, gdim)."""
    geometry, coordinates = mesh.geometry, mesh.ufl_domain().ufl_coordinate_element().basix_element
    corners = np.take(geometry.x[:, : geometry.dim], _compat.geometry_nodes(mesh).T, axis=0)
    return np.tensordot(coordinates.tabulate(0, reference)[0, :, :, 0], corners, 1).swapaxes(0, 1)
