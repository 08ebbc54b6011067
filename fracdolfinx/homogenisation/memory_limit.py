"""Refuses a picture that cannot fit in memory before anything is solved, and says which crop would."""

import math
from dataclasses import replace

import numpy as np

from ..backend.memory import available
from ..cells.pixels import PixelGrid
from ..errors import InputError
from ..phases import Phase, is_field, is_hole, is_map
from ..solvers.plan import Method
from ..voxels.medium import GridMedium
from .definition import CellDefinition
from .grid_plans import GridPlans, grid_plans

# Measured peaks in bytes, for each pixel and for each conducting pixel, by dimension.
_BYTES = {
    "voxels": {2: (100, 20), 3: (52, 12)},
    "one phase": {2: (70, 20), 3: (32, 9)},
    "operators": {2: (400, 620), 3: (450, 870)},
    "curves": {2: (1400, 1500), 3: (1800, 700)},
    # Under wrapped edges all the loads share one basis.
    "wrapped curves": {2: (2800, 1500), 3: (4200, 600)},
    "fields": {2: (500, 260), 3: (900, 100)},
    "grid fields": {2: (150, 20), 3: (85, 12)},
    "open edges": {2: (200, 20), 3: (170, 12)},
    "limit on voxels": {2: (400, 620), 3: (290, 20)},
    "limit of many orders": {2: (400, 620), 3: (380, 20)},
    "mesh": {2: (530, 590), 3: (1500, 820)},
}
_KEPT_FIELDS = 20  # bytes for each pixel, since a wrapped cell needs the fields of all its loads together
_TENSORS = {2: 45, 3: 80}  # bytes for each pixel of the links of one order of tensors, and half of those of a map
_PICTURE = 2  # bytes for each pixel of the copies of the labels that a rank holds
_RIM = 3  # further layers in the solvers' arrays, which outweigh those of a thin volume
_ALWAYS_FITS = 200_000  # pixels
_MARGIN = 0.85  # of what is free, for the crop that is offered


def require_memory(definition: CellDefinition, *, curves: bool = False, fields: str | None = None) -> None:
    """Refuse a definition whose steady tensors, `curves` or kind of `fields` need more than is free. Collective."""
    grid, phases = definition.mesh_source, list(definition.phases.values())
    if not isinstance(grid, PixelGrid) or (pixels := math.prod(side + _RIM for side in grid.shape)) < _ALWAYS_FITS:
        return
    if fields == "mesh" or not definition.is_grid:
        grid.require_mesh()
    picture, shape = grid.picture, grid.picture.shape
    stand_ins = [_stand_in(phase, len(grid.shape)) for phase in phases]
    medium = GridMedium(grid, stand_ins, grid.phases(list(definition.phases)))
    share = float(medium.volumes[medium.present].sum() / medium.volumes.sum())
    stages = _stages(definition, grid_plans(definition, medium) if definition.is_grid else None, curves, fields)
    further = _TENSORS[len(shape)] * (medium.has_tensors * (1 + len(medium.orders)) + 2 * any(map(is_map, phases)))
    each = {name: np.dot(_BYTES[name][len(grid.shape)], [1, share]) for name in stages}
    most = max(each.values()) + _KEPT_FIELDS * (definition.edges == "wrap") + further
    thickest = max(picture.slabs.gathered(len(picture.own))) / shape[0]
    need, free = pixels * (most / grid.comm.size + thickest * _PICTURE), max(available(grid.comm), 0)
    if need <= free:
        return
    crop = [(0, side) for side in _crop_of(shape, _MARGIN * free / need)]
    other = " Or use `fields='grid'`." if max(each, key=lambda name: each[name]) == "fields" else ""
    raise InputError(
        f"{' x '.join(map(str, shape))} pixels need about {need * grid.comm.size / 1e9:.2g} GB, and "
        f"{free * grid.comm.size / 1e9:.2g} GB are free. This would fit: `crop={crop}`.{other}"
    )


def _stand_in(phase: Phase, dim: int) -> Phase:
    """A phase of the same kind whose D is constant, so that nothing large is built for it."""
    if is_map(phase):
        return replace(phase, diffusivity=1.0 if phase.diffusivity.values.ndim == dim else np.eye(dim))
    return replace(phase, diffusivity=1.0) if is_field(phase) else phase


def _stages(definition: CellDefinition, plans: GridPlans | None, curves: bool, fields: str | None) -> list[str]:
    """The entries of `_BYTES` that a run passes through."""
    conducting = [phase for phase in definition.phases.values() if not is_hole(phase)]
    orders = len({phase.order for phase in conducting})
    orders_differ = orders > 1 and definition.model != "caputo"
    # The limit of two phases without holes follows from a steady tensor, but its fields do not.
    solves_limit = orders_differ and (not len(definition.phases) == len(conducting) == 2 or fields == "grid")
    assembles_limit = solves_limit and not (plans and plans.is_matrix_free)
    assembles_classical = bool(plans and plans.classical.method is not Method.VOXELS)
    needed = {
        "one phase": len(conducting) == 1,
        "voxels": len(conducting) != 1,
        "mesh": not definition.is_grid,
        "limit on voxels": solves_limit,
        "limit of many orders": solves_limit and orders > 2,
        "operators": assembles_limit or assembles_classical or (orders_differ and bool(definition.interfaces)),
        "curves": curves,
        "wrapped curves": curves and definition.edges == "wrap",
        "fields": fields == "mesh",
        "grid fields": fields == "grid",
        "open edges": definition.edges == "open",
    }
    return [name for name, is_needed in needed.items() if is_needed]


def _crop_of(shape: tuple[int, ...], share: float) -> list[int]:
    """The most nearly cubic part that has at most this share of the pixels."""
    sides = np.minimum(shape, np.arange(1, max(shape) + 1)[:, None])
    return sides[max(0, int(np.count_nonzero(sides.prod(axis=1) <= share * math.prod(shape))) - 1)].tolist()
