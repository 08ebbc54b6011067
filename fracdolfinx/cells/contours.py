"""Meshes a two-valued picture with gmsh, along its traced outlines."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..backend.geometry import place
from ..errors import InputError
from ..pictures.labels import Labels
from ..pictures.outlines import Outlines, trace
from ..readers.meshes.elements import MeshArrays
from ..readers.meshes.gmsh_model import gmsh_model

_OFFER = "Use `meshing='pixels'`."
_MOST_NODES = 8e6


def contour_arrays(labels: Labels, spacing: np.ndarray, mesh_size: float | None) -> MeshArrays:
    """A mesh with matching nodes on opposite edges. `mesh_size` is in the unit of `spacing`."""
    if labels.regions.ndim != 2:
        raise InputError(f"Contours are traced in 2D pictures only, and this is a volume. {_OFFER}")
    if (count := int(labels.regions.max()) + 1) > 2:
        raise InputError(
            f"Contours part two values, and the picture has {count}. Use `threshold`, or `meshing='pixels'`."
        )
    # The larger tag is the pore, which is not joined across corners.
    mask = np.flipud(labels.regions) == 1
    size = np.array(mask.shape[::-1])
    outlines = trace(mask)
    step = _default_step(mask, outlines) if mesh_size is None else mesh_size / np.sqrt(spacing.prod())
    if mask.size / step**2 > _MOST_NODES:
        raise InputError(
            f"Elements of {step:.2g} pixels would give more than {_MOST_NODES:,.0f} nodes. "
            "Use `crop`, or a larger `mesh_size`, which is in the unit of `pixel_size`."
        )
    points, frame = _frame(outlines.points, size)
    points, segments, parents = _subdivided(points, np.vstack([outlines.segments, frame]), step)
    inner = parents < len(outlines.segments)
    points, cells = _triangulate(points, segments[~inner], segments[inner], step)
    regions = _sides(points, cells, segments[inner]) if inner.any() else np.zeros(len(cells), np.uint8)
    return MeshArrays(points * spacing, cells, regions, labels.namings, labels.notes)


def _default_step(mask: np.ndarray, outlines: Outlines) -> float:
    """About two elements across the thinner phase, but no finer than the pixels can tell."""
    length = np.linalg.norm(np.diff(outlines.points[outlines.segments], axis=1), axis=2).sum()
    thickness = 2 * min(mask.sum(), (~mask).sum()) / max(length, 1)
    return max(2.5, min(0.45 * thickness if length else np.inf, max(mask.shape) / 50))


def _frame(points: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the frame's nodes, the same on opposite edges, and list its segments in order around it."""
    on_edge = (points == 0) | (points == size)
    xs, ys = (np.unique([0, size[axis], *points[on_edge[:, 1 - axis], axis]]) for axis in (0, 1))
    loop = np.concatenate([xs[:-1], size[0] + 1j * ys[:-1], xs[:0:-1] + 1j * size[1], 1j * ys[:0:-1]])
    known = points @ [1, 1j]
    keys = np.concatenate([known, loop[~np.isin(loop, known)]])
    order = np.argsort(keys)
    nodes = order[np.searchsorted(keys, loop, sorter=order)]
    return np.stack([keys.real, keys.imag], axis=1), np.stack([nodes, np.roll(nodes, -1)], axis=1)


def _subdivided(points: np.ndarray, segments: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Cut segments into equal pieces about `step` long. Also gives each piece's original segment."""
    starts, vectors = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    counts = np.maximum(1, np.ceil(np.linalg.norm(vectors, axis=1) / step - 0.3)).astype(int)
    parents = np.repeat(np.arange(len(segments)), counts)
    position = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
    added = position > 0
    first = np.where(added, len(points) + np.cumsum(added) - 1, segments[parents, 0])
    second = np.where(position + 1 < counts[parents], np.roll(first, -1), segments[parents, 1])
    between = starts[parents] + vectors[parents] * (position / counts[parents])[:, None]
    return np.vstack([points, between[added]]), np.stack([first, second], axis=1), parents


def _triangulate(points: np.ndarray, frame: np.ndarray, inner: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Fill the frame with triangles that keep the `inner` segments. The given points keep their numbers."""
    with gmsh_model({"Mesh.MeshSizeMax": step, "Mesh.Renumber": 0, "Mesh.MeshOnlyEmpty": 1}) as gmsh:
        model = gmsh.model
        # One surface with all outlines embedded in it needs no nesting of pores and islands.
        corner = model.addDiscreteEntity(0)
        rim, lines = model.addDiscreteEntity(1, boundary=[corner, corner]), model.addDiscreteEntity(1)
        numbers, solid = np.arange(len(points)), np.pad(points, ((0, 0), (0, 1)))
        start = frame[0, :1]
        on_lines = np.setdiff1d(numbers, frame)
        for dim, entity, nodes in ((0, corner, start), (1, rim, frame[1:, 0]), (1, lines, on_lines)):
            model.mesh.addNodes(dim, entity, nodes + 1, solid[nodes].ravel())
        model.mesh.addElementsByType(corner, 15, [], start + 1)
        model.mesh.addElementsByType(rim, 1, [], frame.ravel() + 1)
        model.mesh.addElementsByType(lines, 1, [], inner.ravel() + 1)
        surface = model.geo.addPlaneSurface([model.geo.addCurveLoop([rim])])
        model.geo.synchronize()
        model.mesh.embed(1, [lines], 2, surface)
        try:
            model.mesh.generate(2)
        except Exception as error:  # gmsh raises nothing more specific
            at = "".join(f" near pixel {_pixel(points[n - 1], points)}" for n in model.mesh.getLastNodeError()[:1])
            raise InputError(f"gmsh could not mesh the outlines{at}: {error}. {_OFFER}") from None
        tags, coordinates, _ = model.mesh.getNodes()
        order = np.argsort(tags)
        cells = np.searchsorted(tags[order], model.mesh.getElementsByType(2)[1]).reshape(-1, 3)
        return coordinates.reshape(-1, 3)[order, :2], cells


def _pixel(point: np.ndarray, points: np.ndarray) -> str:
    return place(np.floor([points[:, 1].max() - point[1], point[0]])) + " (row, column of the crop)"


def _sides(points: np.ndarray, cells: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """1 for the triangles on the left of the outlines, and 0 for those on the right."""
    u, v = (points[cells[:, k]] - points[cells[:, 0]] for k in (1, 2))
    cells = np.where((u[:, 0] * v[:, 1] > u[:, 1] * v[:, 0])[:, None], cells, cells[:, ::-1])
    # Each directed edge has one triangle on its left, stored here as its number plus one.
    tails, heads, shape = cells.ravel(), np.roll(cells, -1, axis=1).ravel(), (len(points),) * 2
    left_of = scipy.sparse.csr_array((np.arange(cells.size, dtype=np.int32) // 3 + 1, (tails, heads)), shape=shape)
    left, right = left_of[tuple(segments.T)] - 1, left_of[tuple(segments.T[::-1])] - 1
    fences = scipy.sparse.csr_array((np.ones(len(segments), np.int8), tuple(segments.T)), shape=shape)
    beyond = left_of[heads, tails] - 1
    passable = np.flatnonzero((beyond >= 0) & ((fences + fences.T)[tails, heads] == 0))
    neighbours = (passable // 3, beyond[passable])
    links = scipy.sparse.coo_array((np.ones(len(passable), np.int8), neighbours), (len(cells),) * 2)
    count, parts = connected_components(links, directed=False)
    inside = np.zeros(count, dtype=np.uint8)
    inside[parts[left]] = 1
    if (wrong := (left < 0) | (right < 0) | (inside[parts[right]] == 1)).any():
        raise InputError(f"gmsh lost an outline near pixel {_pixel(points[segments[wrong][0, 0]], points)}. {_OFFER}")
    return inside[parts]
