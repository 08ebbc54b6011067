"""What the stepper needs to know of any function space: its fields, their weights, and a name for each unknown."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import basix
import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from ..backend.assembly import cell_volumes
from ..backend.geometry import Box, cell_dofs, cell_points, owned_cells, owned_nodes
from ..backend.parallel import largest_in_rows
from ..stepping.restart import irregular


class Unknowns:
    """The owned unknowns of a space `V`. Making this is collective.

    Attributes:
        volumes: Each one's share of the volume within each field, (fields, unknowns).
        components: Which belong to each component of each field, (components, unknowns).
        field_of_component: The field of each component.
        labels: Coordinates that tell them apart on any partition, within the `box`.
        random_probe: Irregular values between -1 and 1, which do not depend on the partition.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace) -> None:
        self.comm, self.volumes = V.mesh.comm, field_volumes(V)
        self.components, self.field_of_component = component_unknowns(V)
        self.labels, self.box = labels_of_unknowns(V)
        self.random_probe = irregular((self.labels - self.box.lower) / self.box.size)


def field_spaces(V: dolfinx.fem.FunctionSpace) -> Iterator[dolfinx.fem.FunctionSpace]:
    """The parts of a mixed space, or else the space itself."""
    if not V.ufl_element().is_mixed:
        yield V
        return
    for k in range(V.num_sub_spaces):
        yield from field_spaces(V.sub(k))


def _summed(
    V: dolfinx.fem.FunctionSpace, part: dolfinx.fem.FunctionSpace, amounts: Any = 1.0, by_position: Any = 1.0
) -> np.ndarray:
    """Add up, at each unknown in a `part` of the space, the `amounts` of the owned cells that have it. Collective.

    `amounts` is (cells,) or (quantities, cells). They are weighed `by_position` of the unknown within a cell.
    """
    dofs = cell_dofs(part)[: owned_cells(V.mesh)]
    vector = dolfinx.la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    weights = np.tile(by_position * np.ones(dofs.shape[1]), len(dofs))
    starts = np.arange(0, dofs.size + 1, dofs.shape[1], dtype=dofs.dtype)
    incidence = scipy.sparse.csc_array((weights, dofs.ravel(), starts), (len(vector.array), len(dofs)))
    sums = []
    for row in np.atleast_2d(amounts * np.ones(len(dofs))):
        vector.array[:] = incidence @ row
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        sums.append(vector.array[: owned_nodes(V)].copy())
    return np.reshape(sums, (*np.shape(amounts)[:-1], owned_nodes(V)))


def field_volumes(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """Each owned unknown's share of the volume within each field, (fields, unknowns). It is 0 in the other fields."""
    volumes = cell_volumes(dolfinx.fem.functionspace(V.mesh, ("DG", 0)))
    return np.array([_summed(V, part, volumes / part.element.space_dimension) for part in field_spaces(V)])


def _components(part: dolfinx.fem.FunctionSpace) -> list[dolfinx.fem.FunctionSpace]:
    return [part.sub(k) for k in range(part.num_sub_spaces)] or [part]


def component_unknowns(V: dolfinx.fem.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
    """Which owned unknowns belong to each component of each field, (components, unknowns), and the field of each."""
    pairs = [(k, component) for k, part in enumerate(field_spaces(V)) for component in _components(part)]
    return np.array([_summed(V, part) > 0 for _, part in pairs]), np.array([k for k, _ in pairs])


def fields_in(forms: Iterable[Any], u: dolfinx.fem.Function) -> np.ndarray:
    """Which fields of `u` appear in some forms or expressions, with expanded derivatives. In doubt, all do."""
    sizes = [math.prod(part.value_shape) for part in field_spaces(u.function_space)]
    owners, used = np.repeat(np.arange(len(sizes)), sizes), np.zeros(len(sizes), dtype=bool)
    wrappers = ufl.classes.Grad | ufl.classes.Restricted

    def is_u(node: Any) -> bool:
        return is_u(node.ufl_operands[0]) if isinstance(node, wrappers) else node is u

    for expression in (item for form in forms for item in ufl.algorithms.traversal.iter_expressions(form)):
        used |= is_u(expression)
        for node in unique_pre_traversal(expression):
            if not isinstance(node, wrappers) and any(map(is_u, node.ufl_operands)):
                index = node.ufl_operands[1][0] if isinstance(node, ufl.classes.Indexed) else None
                used[owners[int(index)] if isinstance(index, ufl.classes.FixedIndex) and len(sizes) > 1 else ...] = True
    return used


def cell_centres(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The centre of each owned cell, (cells, gdim)."""
    return cell_points(mesh, basix.geometry(mesh.basix_cell()).mean(axis=0, keepdims=True))[: owned_cells(mesh), 0]


def labels_of_unknowns(V: dolfinx.fem.FunctionSpace) -> tuple[np.ndarray, Box]:
    """Coordinates that tell the owned unknowns apart on any partition, and the box around them. Collective.

    Several unknowns may share a point, and some have none. So these are means over an unknown's cells: of their
    centres, and of an irregular function of its position within them.
    """
    centres = cell_centres(V.mesh)
    positions = np.sqrt(2.0 + np.arange(V.element.space_dimension))
    counts, *sums = _summed(V, V, np.vstack([np.ones(len(centres)), centres.T]))
    labels = np.array([*sums, _summed(V, V, by_position=positions)]) / counts
    upper, lower = largest_in_rows(V.mesh.comm, [*labels, *-labels]).reshape(2, -1)
    # A mesh of one layer has no extent in some of these, and rounding grows with their size.
    sizes = np.maximum(upper + lower, 1e-2 * np.abs([upper, lower]).max(axis=0))
    return labels.T, Box(-lower, np.where(sizes > 0, sizes, 1) - lower)


def is_lagrange(V: dolfinx.fem.FunctionSpace, shape: tuple[int, ...]) -> bool:
    """Whether a space is one continuous Lagrange field whose values have this `shape`, as multigrid needs it."""
    element = V.ufl_element()
    is_continuous = not element.is_mixed and element.family_name == "P" and not element.discontinuous
    return is_continuous and tuple(V.value_shape) == shape


def rigid_motions(V: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The fields without energy in such a space of vectors in 3D, (6, owned unknowns)."""
    box = Box.of(V.mesh)
    x = (V.tabulate_dof_coordinates()[: owned_nodes(V) // 3] - box.lower) / box.size.max()
    return np.array([motion.ravel() for axis in np.eye(3) for motion in (0 * x + axis, np.cross(axis, x))])
