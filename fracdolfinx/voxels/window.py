"""The full tensor of a picture that is not periodic, from the fields of its mirrored loads.

Inside the picture, the mean flux is K times the mean gradient, whatever the boundary does. Both are weighed by w, a
product of sines that vanishes on the faces, and then K = Q G^-1. Among holes there is no mean gradient. So u = c + G .
x is fitted to the part of the conductor that crosses the picture, by testing with w and its derivatives. Without holes
that is the same.
"""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ..backend.parallel import total
from ..pictures.connectivity import crossing_part
from ..pictures.slabs import PictureSlab
from .lattice import Lattice
from .links import corner_volumes
from .medium import GridMedium

_SINGULAR = 1e-6  # of the largest singular value of G, whose columns are about unit vectors


def windowed_tensor(
    medium: GridMedium,
    lattice: Lattice,
    links: Mapping[tuple[int, ...], np.ndarray],
    corrections: Mapping[int, np.ndarray],
) -> np.ndarray:
    """K in the axes (x, y, z), not yet made symmetric. Collective.

    `links` join the corners or the centres of the `lattice`, by their offsets. `corrections` are what each load adds to
    its coordinate at those points.
    """
    dim, sides, pixels = medium.dim, medium.sides, np.array(medium.grid().shape)
    shift = 0.0 if lattice.counts[0] > pixels[0] else 0.5
    places = [(lattice.indices(k) + shift) / pixels[k] for k in range(dim)]
    sines, cosines = ([wave(np.pi * x[1:-1]) for x in places] for wave in (np.sin, np.cos))
    tests = [sines, *([cosines[k] if k == axis else sines[k] for k in range(dim)] for axis in range(dim))]
    ramps = [lattice.along(k, places[k] * pixels[k] * sides[k]) for k in range(dim)]
    weights, field = _conductor(medium, lattice, is_corners=not shift)[lattice.inner], np.zeros(lattice.shape)

    def tested(values: np.ndarray) -> list[float]:
        weighed = weights * np.broadcast_to(values, lattice.shape)[lattice.inner]
        return [_summed(weighed, test) for test in tests]

    moments, flows = [tested(values) for values in (np.ones(()), *ramps)], np.zeros((dim, dim))
    for load in range(dim):
        field[lattice.inner] = corrections[dim - 1 - load].reshape(weights.shape)
        lattice.fill_rim(field)
        field += ramps[load]
        moments.append(tested(field))
        for offset, link in links.items():
            ahead = tuple(slice(1 + step, length - 1 + step) for step, length in zip(offset, lattice.shape))
            middles = [np.sin(np.pi * (places[k][1:-1] + offset[k] / 2 / pixels[k])) for k in range(dim)]
            along_links = link[lattice.inner] * (field[ahead] - field[lattice.inner])
            flows[:, load] += sides * offset * _summed(along_links, middles)
    sums, flows = total(lattice.comm, np.array(moments)).T, total(lattice.comm, flows)
    gradients = np.linalg.lstsq(sums[:, : dim + 1] / np.append(1, pixels * sides), sums[:, dim + 1 :])[0][1:]
    volume = np.prod(sides / np.sin(np.pi / 2 / pixels))  # the sum of w over the pixels
    return (flows / volume @ np.linalg.pinv(gradients / (pixels * sides)[:, None], _SINGULAR))[::-1, ::-1]


def _summed(values: np.ndarray, factors: Sequence[np.ndarray]) -> float:
    """The sum of the `values` times one factor along each axis."""
    return float(functools.reduce(np.matmul, factors[::-1], values))


def _conductor(medium: GridMedium, lattice: Lattice, is_corners: bool) -> np.ndarray:
    """How much of the conductor that crosses the picture belongs to each point."""
    grid = medium.grid()
    crosses = np.isin(np.arange(len(medium.phases)), medium.present)[grid.own]
    if medium.has_holes:
        crosses = crossing_part(crosses, grid.slabs)
    sampled = lattice.sample(PictureSlab.of(crosses.view(np.uint8), grid.slabs), np.array([0.0, 1.0]))
    return corner_volumes(lattice, sampled, np.ones(medium.dim)) if is_corners else sampled
