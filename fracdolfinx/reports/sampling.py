"""Samples a cell and a field on a grid of points, so that a plot costs the same for any mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..backend.geometry import Box, node_coordinates, owned_cells

_RESOLUTION = 600
_CANDIDATES = 8


@dataclass(frozen=True, eq=False)
class Section:
    """Rasters with y up: each point's phase position (-1 outside the mesh) and field value."""

    phases: np.ndarray
    values: np.ndarray
    extent: tuple[float, float, float, float]


def section(function: dolfinx.fem.Function, phases: np.ndarray) -> Section | None:
    """A 2D cell, or the middle z plane of a 3D one. Collective; only rank 0 gets the rasters."""
    V, mesh = function.function_space, function.function_space.mesh
    box, dim = Box.of(mesh), mesh.topology.dim
    counts = np.maximum(2, np.round(_RESOLUTION * box.size[:2] / box.size[:2].max())).astype(int)
    lines = [box.lower[k] + (np.arange(counts[k]) + 0.5) * box.size[k] / counts[k] for k in (0, 1)]
    lines += [box.lower[2:] + 0.5001 * box.size[2:]] * (dim - 2)
    points = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, dim)
    x, nodes = node_coordinates(V), V.dofmap.list[: owned_cells(mesh)]
    near = np.arange(len(nodes))
    if dim == 3:
        below = (x[:, 2] < points[0, 2])[nodes]
        near = np.flatnonzero(below.any(axis=1) & ~below.all(axis=1))
    # Rows: how far inside its best cell a point is, that cell's phase, and the value there.
    best = np.full((3, len(points)), -np.inf)
    if len(near):
        # The first corner and its neighbours along the reference axes span any cell, simplex or not.
        frame = nodes[near][:, range(dim + 1) if mesh.ufl_cell().is_simplex else [0, 1, 2, 4][: dim + 1]]
        tree = KDTree(x[nodes[near]].mean(axis=1), balanced_tree=False, compact_nodes=False)
        todo = np.arange(len(points))
        for rank in range(1, min(_CANDIDATES * (dim - 1), len(near)) + 1):
            cells = tree.query(points[todo], k=[rank])[1][:, 0]
            corners = x[frame[cells]]
            later = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, (points[todo] - corners[:, 0])[..., None])[
                ..., 0
            ]
            weights = np.column_stack([1 - later.sum(axis=1), later])
            depth = (weights if mesh.ufl_cell().is_simplex else np.hstack([later, 1 - later])).min(axis=1)
            found = np.array([depth, phases[near[cells]], np.vecdot(weights, function.x.array[frame[cells]])])
            best[:, todo] = np.where(depth > best[0, todo], found, best[:, todo])
            # A point far outside its nearest cell belongs to another rank, or to a hole.
            todo = todo[(best[0, todo] < -1e-9) & (best[0, todo] > -4)]
    gathered = mesh.comm.gather(best)
    if gathered is None:
        return None
    ranks = np.array(gathered)
    depth, phase, value = np.take_along_axis(ranks, ranks[:, :1].argmax(axis=0)[None], 0).reshape(3, *counts[::-1])
    inside = depth > -0.3
    extent = (box.lower[0], box.upper[0], box.lower[1], box.upper[1])
    return Section(np.where(inside, phase, -1).astype(int), np.where(inside, value, np.nan), extent)
