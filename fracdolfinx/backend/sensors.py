"""The values of a function at points, on any number of ranks."""

import math
from typing import Any

import dolfinx
import numpy as np

from .. import _compat
from ..errors import InputError
from .geometry import Box, place
from .parallel import total

_ON_THE_RIM = 1e-9  # of the mesh's size


class Sensors:
    """Finds points among some owned `cells` of a mesh."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, cells: np.ndarray) -> None:
        self._mesh, self._reach = mesh, _ON_THE_RIM * Box.of(mesh).size.max()
        self._tree = dolfinx.geometry.bb_tree(
            mesh, mesh.topology.dim, entities=cells.astype(np.int32), padding=self._reach
        )

    def values(self, function: dolfinx.fem.Function, points: Any) -> np.ndarray:
        """At `points` (n, d), as (n, *shape), or at one point (d,). In 1D a flat list is n points. Collective."""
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
        sums = np.zeros((len(x), 1 + math.prod(function.ufl_shape)))
        sums[found, 0], sums[found, 1:] = 1, _evaluated(function, x[found], hits.array[order[first]])
        counts, values = np.split(total(mesh.comm, sums), [1], axis=1)
        if not counts.all():
            raise InputError(
                f"The point {place(x[counts.argmin(), :dim])} lies outside the mesh, or in a hole. Move it."
            )
        return (values / counts).reshape(given.shape[:-1] + function.ufl_shape)[()]


def _evaluated(function: dolfinx.fem.Function, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The components at some points, (points, components). DOLFINx evaluates no mixed function as a whole."""
    if function.function_space.ufl_element().is_mixed:
        # The parts are not collapsed: DOLFINx 0.11 misplaces the values of a cubic vector on tetrahedra then.
        return np.hstack([_evaluated(part, x, cells) for part in function.split()])
    return function.eval(x, cells).reshape(len(x), math.prod(function.ufl_shape))
