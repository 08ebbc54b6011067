"""The values of a function at points, on any number of ranks."""

import math
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse

from .. import _compat
from ..errors import InputError
from .geometry import Box, cell_dofs, place
from .parallel import total

_ON_THE_RIM = 1e-9  # of the mesh's size


class Sensors:
    """Finds points among some owned `cells` of a mesh."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, cells: np.ndarray) -> None:
        self._mesh, self._reach = mesh, _ON_THE_RIM * Box.of(mesh).size.max()
        entities = cells.astype(np.int32)
        self._tree = dolfinx.geometry.bb_tree(mesh, mesh.topology.dim, entities=entities, padding=self._reach)

    def _located(self, points: Any) -> tuple[tuple[int, ...], np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The shape of a list of `points`; those that this rank has, their numbers and cells; and the share of each."""
        mesh, dim = self._mesh, self._mesh.geometry.dim
        try:
            given = np.array(points, dtype=float)
        except (TypeError, ValueError):
            given = np.full(1, np.nan)
        given = given[..., None] if dim == 1 and given.ndim < 2 else given
        if given.ndim not in (1, 2) or given.shape[-1] not in (dim, 3) or not np.isfinite(given).all():
            raise InputError(f"points must be finite, in the shape (n, {dim}).")
        x = np.pad(np.atleast_2d(given), ((0, 0), (0, 3 - given.shape[-1])))
        hits = dolfinx.geometry.compute_collisions_points(self._tree, x)
        owners = np.repeat(np.arange(len(x)), np.diff(hits.offsets))
        distances = _compat.squared_distances(mesh, hits.array, x[owners])
        order = np.flatnonzero(distances <= self._reach**2)
        order = order[np.argsort(distances[order])]
        found, first = np.unique(owners[order], return_index=True)
        counts = total(mesh.comm, np.bincount(found, minlength=len(x)))
        if not counts.all():
            outside = place(x[counts.argmin(), :dim])
            raise InputError(f"The point {outside} lies outside the mesh, or in a hole. Move it.")
        return given.shape[:-1], x[found], found, hits.array[order[first]], 1 / counts[found, None]

    def values(self, function: dolfinx.fem.Function, points: Any) -> np.ndarray:
        """At `points` (n, d), as (n, *shape), or at one point (d,). In 1D a flat list is n points. Collective."""
        shape, x, numbers, cells, shares = self._located(points)
        values = np.zeros((math.prod(shape), math.prod(function.ufl_shape)))
        values[numbers] = shares * _evaluated(function, x, cells)
        return total(self._mesh.comm, values).reshape(shape + function.ufl_shape)[()]

    def matrix(self, V: dolfinx.fem.FunctionSpace, points: Any) -> scipy.sparse.csr_array:
        """What takes the whole array of a function on `V` to this rank's part of its flat `values`. Collective.

        Any element is served by evaluating sums of basis functions, of which no two lie in the cell of one point.
        """
        (shape, x, numbers, cells, shares), function = self._located(points), dolfinx.fem.Function(V)
        dofs, width = cell_dofs(V)[cells], math.prod(function.ufl_shape)
        priorities = 1.0 + np.random.default_rng(0).permutation(len(function.x.array))
        entries = np.zeros((*dofs.shape, width))
        while (waiting := priorities[dofs]).any():
            is_beaten = np.zeros(len(priorities), bool)
            is_beaten[dofs[waiting < waiting.max(axis=1, keepdims=True)]] = True
            function.x.array[:] = is_chosen = (priorities > 0) & ~is_beaten
            entries += is_chosen[dofs][..., None] * (shares * _evaluated(function, x, cells))[:, None]
            priorities[is_chosen] = 0
        rows, columns = np.broadcast_arrays(width * numbers[:, None, None] + np.arange(width), dofs[..., None])
        size = math.prod(shape) * width, len(priorities)
        return scipy.sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), size)


def _evaluated(function: dolfinx.fem.Function, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The components at some points, (points, components). DOLFINx evaluates no mixed function as a whole."""
    if function.function_space.ufl_element().is_mixed:
        # The parts are not collapsed: DOLFINx 0.11 misplaces the values of a cubic vector on tetrahedra then.
        return np.hstack([_evaluated(part, x, cells) for part in function.split()])
    return function.eval(x, cells).reshape(len(x), math.prod(function.ufl_shape))
