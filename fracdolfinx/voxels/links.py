"""The two discrete flux operators of a picture, as links between the points of a lattice.

With a scalar D, the diagonals of the pixel mesh carry no flux. So a link between two corners is a weighted sum of D
over the pixels around it, with the weights of one pixel's element matrix. Its energy is never below the exact one.
A link between two centres is their two half pixels in series, and that energy is never above the exact one.
"""

import functools
import itertools
import math
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from .. import forms
from ..backend import assembly
from ..backend.geometry import node_coordinates
from ..backend.parallel import anywhere, on_root
from ..cells.pixels import grid_mesh
from ..pictures.slabs import PictureSlab
from ..pixel_maps import pairs
from .contacts import contacts_of
from .lattice import Lattice, with_zero
from .network import Network

WHOLE = 6.0
"""The D at which the links between like pixels are whole numbers."""
_CHUNK = 2**15  # pixels, whose edges stay in the cache


@functools.cache
def _unit_pixel(dim: int) -> tuple[np.ndarray, np.ndarray]:
    V = assembly.nodal_space(grid_mesh(MPI.COMM_SELF, (1,) * dim, np.ones(dim)))
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    order = np.lexsort(node_coordinates(V).T)
    flux = dolfinx.fem.assemble_matrix(assembly.compiled(forms.flux(u, v, 1.0))).to_dense()
    mass = assembly.nodal_vector(assembly.compiled(forms.lumped_mass(1, v)))
    return flux[np.ix_(order, order)].reshape((2,) * 2 * dim), mass[order].reshape((2,) * dim)


def unit_pixel(comm: MPI.Comm, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The flux matrix and the control volumes of a pixel of side 1, indexed by corners as (z, y, x). Collective."""
    return on_root(comm, lambda: _unit_pixel(dim))


def _around(lattice: Lattice, values: np.ndarray, weights: dict[tuple[int, ...], float]) -> np.ndarray:
    """At each point, the weighted sum of the `values` of the pixels of which it is one of the given corners."""
    flat, result = values.ravel(), np.zeros(values.size, values.dtype)
    by_weight: dict[float, list[int]] = {}
    for corner, weight in weights.items():
        by_weight.setdefault(float(f"{weight:.14e}"), []).append(int(np.dot(corner, lattice.strides)))
    for weight, offsets in by_weight.items():
        start = max(offsets)
        result[start:] += weight * functools.reduce(np.add, (flat[start - k : len(flat) - k] for k in offsets))
    return result.reshape(values.shape)


def corner_links(flux: np.ndarray, lattice: Lattice, D: np.ndarray, sides: np.ndarray) -> list[np.ndarray]:
    """For each axis, the conductance from each corner to the next. `flux` is that of the `unit_pixel`.

    `D` is an array on the lattice, or one for each axis.
    """
    links, dim = [], len(sides)
    for axis, side in enumerate(sides):
        step, scale, own = np.eye(dim, dtype=int)[axis], np.prod(sides) / side**2, D[axis] if D.ndim > dim else D
        corners = [corner for corner in itertools.product((0, 1), repeat=dim) if not corner[axis]]
        links.append(_around(lattice, own, {corner: -scale * flux[*corner, *(corner + step)] for corner in corners}))
    return links


def corner_volumes(lattice: Lattice, capacity: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The control volume of each corner, weighted by a `capacity` that is sampled on the lattice. Collective."""
    mass = np.prod(sides) * unit_pixel(lattice.comm, capacity.ndim)[1]
    return _around(lattice, capacity, dict(np.ndenumerate(mass)))


def centre_links(
    lattice: Lattice, D: np.ndarray, sides: np.ndarray, resistances: np.ndarray | None = None
) -> list[np.ndarray]:
    """For each axis, the conductance between the pixels' centres, with any `resistances` in units of side / D."""
    with np.errstate(divide="ignore"):
        resistance = 1 / D.ravel()
    links = []
    for axis, (stride, side) in enumerate(zip(lattice.strides, sides)):
        link = np.zeros(D.size, D.dtype)
        np.add(resistance[:-stride], resistance[stride:], out=link[:-stride])
        if resistances is not None:
            link += 2 * resistances[axis].ravel()
        np.divide(float(2 * np.prod(sides) / side**2), link[:-stride], out=link[:-stride])
        links.append(link.reshape(D.shape))
    return links


def along_axes(links: Sequence[np.ndarray]) -> dict[tuple[int, ...], np.ndarray]:
    """The links along each axis, by their offsets."""
    return dict(zip(map(tuple, np.eye(len(links), dtype=int).tolist()), links))


def _edge_weights(sides: np.ndarray) -> tuple[list[tuple[tuple[int, ...], tuple[int, ...]]], np.ndarray]:
    """The edges of a pixel's simplices, each as its first corner and its offset; and what each entry of D adds to each.

    Each order of the axes gives a path through the pixel, and so a simplex, whose gradient is the rise along each step.
    """
    dim = len(sides)
    matrices = np.zeros((dim, dim, 2**dim, 2**dim))
    for order in itertools.permutations(range(dim)):
        path, gradient = np.cumsum([0, *(2 ** (dim - 1 - axis) for axis in order)]), np.zeros((dim, 2**dim))
        gradient[order, path[1:]], gradient[order, path[:-1]] = 1 / sides[list(order)], -1 / sides[list(order)]
        matrices += np.einsum("ia,jb->ijab", gradient[::-1], gradient[::-1]) * np.prod(sides) / math.factorial(dim)
    corners = list(itertools.product((0, 1), repeat=dim))
    ends = [(a, b) for a, b in itertools.combinations(range(2**dim), 2) if a & b == a]
    weights = [[-(matrices[i, j, a, b] + matrices[j, i, a, b] * (i != j)) for i, j in pairs(dim)] for a, b in ends]
    return [(corners[a], corners[b - a]) for a, b in ends], np.array(weights)


def tensor_links(
    lattice: Lattice, grid: PictureSlab, entries: np.ndarray, sides: np.ndarray
) -> dict[tuple[int, ...], np.ndarray]:
    """The links along every edge of the pixel mesh, for a `grid` whose values index the `entries` of tensors.

    The diagonals of the pixels now carry flux too, and some conductances are negative.
    """
    (edges, weights), table = _edge_weights(sides), with_zero(entries)
    labels = lattice.labels(grid, entries.shape[1]).ravel()
    links = {offset: np.zeros(len(labels) + sum(lattice.strides)) for _, offset in edges}
    for first in range(0, len(labels), _CHUNK):
        for (corner, offset), values in zip(edges, weights @ table.take(labels[first : first + _CHUNK], 1)):
            start = first + int(np.dot(corner, lattice.strides))
            links[offset][start : start + len(values)] += values
    return {offset: values[: len(labels)].reshape(lattice.shape) for offset, values in links.items()}


def network_of(
    lattice: Lattice,
    grid: PictureSlab,
    D: np.ndarray,
    sides: np.ndarray,
    corners: bool,
    split: bool = False,
    resistances: np.ndarray | None = None,
) -> Network:
    """The links between the corners or the centres of the pixels of a `grid`, whose values index `D`. Collective.

    `D` may have a row for each axis. With `split`, no flux passes between pixels that share only a corner or an edge
    between holes. Links between centres may have further `resistances`, an array for each axis, in units of side / D.
    """
    is_whole = resistances is None and not anywhere(lattice.comm, (D != 0) & (D != WHOLE))
    flux, table = unit_pixel(lattice.comm, len(sides))[0], with_zero(D.astype(np.float32) if is_whole else D)
    ones = np.ones(len(sides))

    def links(part: Lattice) -> list[np.ndarray]:
        sampled, first = table.take(part.labels(grid, D.shape[-1]), -1), part.first - lattice.first
        if corners:
            return corner_links(flux, part, sampled, ones)
        own = None if resistances is None else resistances[:, first : first + part.shape[0]]
        return centre_links(part, sampled, ones, own)

    contacts = contacts_of(lattice, grid, table[:-1], flux) if split else None
    return Network(lattice, links, np.prod(sides) / sides**2, is_whole, contacts)
