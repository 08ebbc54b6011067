"""Samples a cell and a field on a grid of points, so that a plot costs the same for any mesh."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from .. import _compat
from ..backend.geometry import Box, node_coordinates, owned_cells
from ..pictures.slabs import PictureSlab, Slabs

_RESOLUTION = 700


@dataclass(frozen=True, eq=False)
class Section:
    """Rasters along two `axes`: each point's phase position (-1 outside the mesh), field value and gradient."""

    phases: np.ndarray
    values: np.ndarray
    gradients: np.ndarray
    extent: tuple[float, float, float, float]
    axes: str


def planes(dim: int) -> list[list[int]]:
    """The sections that are shown: the two axes of each, and in a volume the one across it."""
    return [[0, 1]] if dim == 2 else [[0, 1, 2], [0, 2, 1], [1, 2, 0]]


def section(function: dolfinx.fem.Function, phases: np.ndarray, plane: list[int] | None = None) -> Section | None:
    """A 2D cell, or a middle `plane` of a 3D one. Collective; only rank 0 gets the rasters."""
    V, mesh = function.function_space, function.function_space.mesh
    box, dim, is_simplex = Box.of(mesh), mesh.topology.dim, _compat.is_simplex(mesh)
    plane = plane or planes(dim)[0]
    lower, size = box.lower[plane], box.size[plane]
    counts = np.maximum(2, np.round(_RESOLUTION / (dim - 1) * size[:2] / size[:2].max())).astype(int)
    # In these coordinates the points of the raster are the whole numbers, in the plane z = 0.
    x = (node_coordinates(V)[:, plane] - lower) / size
    x = x * np.append(counts, 1)[:dim] - [0.5, 0.5, 0.5001][:dim]
    nodes, cells = V.dofmap.list[: owned_cells(mesh)], np.arange(owned_cells(mesh))
    if dim == 3:
        below = (x[:, 2] < 0)[nodes]
        cells = np.flatnonzero(below.any(axis=1) & ~below.all(axis=1))
    which, points = _candidates(x[:, :2][nodes[cells]], counts)
    # A coarse cell has many points, and most cells of a fine mesh have none. Each that has any is inverted once.
    sampled_cells, which = np.unique(which, return_inverse=True)
    cells = cells[sampled_cells]

    # The first corner and its neighbours along the reference axes span any cell, simplex or not.
    frame = nodes[cells][:, range(dim + 1) if is_simplex else [0, 1, 2, 4][: dim + 1]]
    inverses = np.linalg.inv(x[frame[:, 1:]] - x[frame[:, :1]])
    values = function.x.array[frame]
    rises = values[:, 1:] - values[:, :1]
    slopes = np.einsum("cij,cj->ci", inverses, rises) * np.append(counts, 1)[:dim] / size
    offsets = np.pad(points, ((0, 0), (0, dim - 2))) - x[frame[:, 0]][which]
    later = np.einsum("pi,pij->jp", offsets, inverses[which], order="C")
    depth = np.minimum(later.min(axis=0), 1 - (later.sum(axis=0) if is_simplex else later.max(axis=0)))
    # A frame only approximates a distorted quadrilateral or hexahedron.
    inside = np.flatnonzero(depth > (-1e-9 if is_simplex else -0.5))
    which = which[inside]
    at_points = values[which, 0] + np.einsum("jp,pj->p", later[:, inside], rises[which])
    gradients = slopes[:, np.argsort(plane)][which]
    found = np.column_stack([depth[inside], points[inside], phases[cells][which], at_points, gradients])

    gathered = mesh.comm.gather(found)
    if gathered is None:
        return None
    found = np.concatenate(gathered)
    # Where several cells claim a point, the one that it lies deepest in is written last.
    found = found[np.argsort(found[:, 0])]
    at, shape = (found[:, 2].astype(int), found[:, 1].astype(int)), counts[::-1]
    extent, names = (lower[0], lower[0] + size[0], lower[1], lower[1] + size[1]), "".join("xyz"[k] for k in plane[:2])
    sampled = Section(np.full(shape, -1), np.full(shape, np.nan), np.zeros((*shape, dim)), extent, names)
    sampled.phases[at], sampled.values[at], sampled.gradients[at] = found[:, 3], found[:, 4], found[:, 5:]
    return sampled


def _candidates(corners: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each whole point within the box around each cell's `corners` (cells, vertices, 2): its cell, and (x, y)."""
    first = np.ceil(corners.min(axis=1) - 1e-9).astype(int).clip(0)
    last = np.floor(corners.max(axis=1) + 1e-9).astype(int).clip(max=counts - 1)
    sides = (last - first + 1).clip(0)
    sizes = sides.prod(axis=1)
    cells = np.repeat(np.arange(len(corners)), sizes)
    position = np.arange(len(cells)) - (np.cumsum(sizes) - sizes)[cells]
    rows, columns = np.divmod(position, sides[cells, 0])
    return cells, first[cells] + np.column_stack([columns, rows])


def grid_section(grid: PictureSlab, field: np.ndarray, slabs: Slabs, size: np.ndarray, plane: list[int]) -> Section:
    """From the phases of a `grid` of pixels, with y up, and a flat `field` at their corners in `slabs`. Collective."""
    dim, sides = len(size), size / grid.shape[::-1]
    order = [dim - 1 - axis for axis in plane[::-1]]

    def middle(layers: int) -> tuple[slice, ...]:
        is_across = [dim == 3 and axis == order[0] for axis in range(dim)]
        return tuple(slice(n // 2, n // 2 + layers) if cut else slice(None) for n, cut in zip(grid.shape, is_across))

    field = field.reshape(-1, *(count + 1 for count in grid.shape[1:]))
    corners = slabs.window(field, middle(2)).transpose(order)
    phases = grid.slabs.window(grid.own, middle(1)).transpose(order)
    phases = phases[0] if dim == 3 else phases

    def at_centres(derivative: int | None) -> np.ndarray:
        values = corners
        for k, axis in enumerate(plane[::-1]):
            before, after = np.delete(values, -1, k), np.delete(values, 0, k)
            values = (after - before) / sides[axis] if axis == derivative else (after + before) / 2
        return values.reshape(phases.shape)[shown]

    shown = (slice(None, None, 1 + max(phases.shape) // (3 * _RESOLUTION)),) * 2
    gradients = np.stack([at_centres(axis) for axis in range(dim)], -1)
    extent = (0.0, size[plane[0]], 0.0, size[plane[1]])
    return Section(phases[shown].astype(int), at_centres(None), gradients, extent, "".join("xyz"[k] for k in plane[:2]))
