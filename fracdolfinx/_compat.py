"""Every difference between the releases of DOLFINx from 0.9 to 0.11, and of the UFL and PETSc beside them.

Where it can, a function asks the object what it has, so that a release in between or after needs no entry of its own.
The package fenicsx-compat does this job only from 0.10 on, and scifem must be compiled, so we use neither.
"""

import ctypes
import inspect
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from ._requirements import dolfinx_release

_PIXEL_TAG = 1101  # of the messages that set up a pixel mesh's ghosts


def _value(member: Any) -> Any:
    """Older releases have methods where newer ones have properties."""
    return member() if callable(member) else member


def is_simplex(domain: Any) -> bool:
    """Whether a DOLFINx or UFL mesh has intervals, triangles or tetrahedra."""
    return _value(domain.ufl_cell().is_simplex)


def cell_name(domain: Any) -> str:
    """The name of a mesh's cell type, such as "triangle"."""
    return _value(domain.ufl_cell().cellname)


def vertex_count(domain: Any) -> int:
    """How many vertices one cell of a mesh has."""
    return _value(domain.ufl_cell().num_vertices)


def topological_dimension(domain: Any) -> int:
    """The dimension of the cells of a UFL mesh."""
    return _value(domain.topological_dimension)


def as_metadata(values: np.ndarray) -> Any:
    """An array for a measure. An older UFL hashes only its rounded text, and warns, but hashes a list in full."""
    return np.ascontiguousarray(values) if dolfinx_release() >= (0, 11) else values.tolist()


def interpolation_points(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The points of the reference cell at which a space's element interpolates."""
    return _value(V.element.interpolation_points)


def geometry_nodes(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The rows of `mesh.geometry.x` that make each cell, (cells, nodes)."""
    geometry: Any = mesh.geometry
    return geometry.dofmaps[0] if isinstance(getattr(geometry, "dofmaps", None), list) else geometry.dofmap


def geometry_degree(mesh: dolfinx.mesh.Mesh) -> int:
    """The polynomial degree of the map from the reference cell to the mesh."""
    geometry: Any = mesh.geometry
    return (geometry.cmaps[0] if isinstance(getattr(geometry, "cmaps", None), list) else geometry.cmap).degree


def belong_to(tags: dolfinx.mesh.MeshTags, mesh: dolfinx.mesh.Mesh) -> bool:
    """Whether the tags were made on this mesh."""
    return getattr(tags.topology, "_cpp_object", tags.topology) is mesh.topology._cpp_object


def exterior_pairs(mesh: dolfinx.mesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """The cell of each of some exterior facets, and the facet's number within it, (facets, 2)."""
    compute: Any = dolfinx.fem.compute_integration_domains
    dim = [mesh.topology.dim - 1] * ("dim" in inspect.signature(compute).parameters)
    mesh.topology.create_connectivity(mesh.topology.dim, mesh.topology.dim - 1)
    return np.reshape(compute(dolfinx.fem.IntegralType.exterior_facet, mesh.topology, facets, *dim), (-1, 2))


def bisected(mesh: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """The mesh with every edge halved, whose cells stay on their ranks, and the parent of each."""
    return dolfinx.mesh.refine(mesh, partitioner=None, option=dolfinx.mesh.RefinementOption.parent_cell)[:2]


def squared_distances(mesh: dolfinx.mesh.Mesh, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each of the `points` (n, 3) to its one of the `cells`."""
    x, dim = mesh.geometry.x, mesh.topology.dim
    if dolfinx_release() >= (0, 11) or not len(cells):
        return dolfinx.geometry.squared_distance(mesh, dim, cells, points)
    # Older releases have an absolute tolerance, which a small mesh falls below. A power of 2 scales without rounding.
    scale = 2.0 ** -np.round(np.log2(np.ptp(x[geometry_nodes(mesh)[cells]], axis=1).max()))
    x *= scale
    try:
        return dolfinx.geometry.squared_distance(mesh, dim, cells, scale * points) / scale**2
    finally:
        x /= scale


def node_map(comm: MPI.Comm, owned: int, ghosts: np.ndarray, owners: np.ndarray) -> Any:
    """An index map with ghosts."""
    tag = [_PIXEL_TAG] * (dolfinx_release() >= (0, 10))
    return dolfinx.common.IndexMap(comm, owned, ghosts, owners, *tag)


def finished_mesh(
    comm: MPI.Comm, domain: Any, nodes: Any, cells: np.ndarray, points: np.ndarray, numbers: np.ndarray
) -> dolfinx.mesh.Mesh:
    """A mesh of linear `cells` without ghost cells, as they are. `nodes` is the index map of the `points`."""
    cpp: Any = dolfinx.cpp
    kind, cell_map = dolfinx.mesh.to_type(cell_name(domain)), dolfinx.common.IndexMap(comm, len(cells))
    links, dim = cpp.graph.AdjacencyList_int32(cells), points.shape[1]
    if dolfinx_release() >= (0, 10):
        topology = cpp.mesh.Topology(kind, nodes, cell_map, links, np.arange(*cell_map.local_range))
    else:
        topology = cpp.mesh.Topology(comm, kind)
        topology.set_index_map(0, nodes)
        topology.set_index_map(dim, cell_map)
        topology.set_connectivity(links, dim, 0)
        topology.set_connectivity(cpp.graph.AdjacencyList_int32(np.arange(len(points), dtype=np.int32)[:, None]), 0, 0)
    element = dolfinx.fem.coordinate_element(kind, 1)
    geometry = cpp.mesh.Geometry_float64(nodes, cells, element._cpp_object, points, numbers)
    return dolfinx.mesh.Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry), domain)


def was_read(option: str) -> bool:
    """Whether PETSc has read an option of its database, which is named with its prefix."""
    if hasattr(PETSc.Options, "used"):
        return PETSc.Options().used(option)
    # An older petsc4py lacks this call, which PETSc itself has.
    flag = ctypes.c_int(0)
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, option.encode(), ctypes.byref(flag))
    return bool(flag.value)


def acts_on(bc: dolfinx.fem.DirichletBC, V: dolfinx.fem.FunctionSpace) -> bool:
    """Whether a condition is on a space or one of its subspaces. Its own space may be a Python or a C++ object."""
    return V._cpp_object.contains(getattr(bc.function_space, "_cpp_object", bc.function_space))


def array_of(item: Any) -> np.ndarray:
    """The values of a Function or a Constant, to read and to write. That of a condition may be a C++ object."""
    return item.x.array if hasattr(item, "x") else item.value
