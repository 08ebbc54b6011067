"""Solves the uniform medium on the corners of a box of voxels exactly, by sine and cosine transforms.

Two opposite faces are held and the others are sealed. The operator is then separable, but for the four edges that join
the Dirichlet faces, where the tetrahedra weigh a link by other than a quarter. That leaves each sine mode on its own,
so a low-rank update corrects for them with a matrix of 4 x 4 a mode. The transforms are dense products along each axis,
and the ranks trade their slabs for columns to do the one across the slabs. A wrapped box is separable as it is.
"""

import functools
from typing import Any

import numpy as np

from ..backend.parallel import total
from .lattice import Lattice


def _modes(pixels: int, is_dirichlet: bool) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a row of links, and its eigenvectors (corners, modes), of unit size under the lumped mass."""
    numbers = np.arange(1, pixels) if is_dirichlet else np.arange(pixels + 1)
    angles = np.outer(np.arange(pixels + 1), numbers) * np.pi / pixels
    vectors = np.sin(angles) if is_dirichlet else np.cos(angles)
    vectors[[0, -1]] *= not is_dirichlet
    sizes = np.where(numbers % pixels, pixels / 2, pixels)
    return 4 * np.sin(numbers * np.pi / (2 * pixels)) ** 2, vectors / np.sqrt(sizes)


def _periodic_modes(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for a ring of links. The eigenvectors are those of Hartley's transform."""
    angles = 2 * np.pi / pixels * (np.outer(np.arange(pixels), np.arange(pixels)) % pixels)
    return 4 * np.sin(np.arange(pixels) * np.pi / pixels) ** 2, (np.cos(angles) + np.sin(angles)) / np.sqrt(pixels)


class UniformBox:
    """For D = 1 on a `lattice` of voxels with these `sides`, whose faces across `dirichlet_axis` are fixed unless it
    wraps.

    `edges` (2, 2) are the weights of the links along that axis in one voxel, by their corner. Axes are (z, y, x).
    """

    def __init__(self, lattice: Lattice, sides: np.ndarray, dirichlet_axis: int, edges: np.ndarray) -> None:
        self.comm, self._dirichlet_axis = lattice.comm, dirichlet_axis
        self._shape = tuple(count - 2 for count in lattice.shape)
        counts = enumerate(lattice.counts)
        modes = (_periodic_modes(n) if lattice.wraps else _modes(n - 1, k == dirichlet_axis) for k, n in counts)
        values, self._vectors = zip(*modes)
        self._cut, self._layers = 2 if dirichlet_axis == 1 else 1, np.cumsum(self.comm.allgather(self._shape[0]))[:-1]
        own: list[Any] = [slice(None)] * 3
        own[self._cut] = np.array_split(np.arange(len(values[self._cut])), self.comm.size)[self.comm.rank]
        rates = [np.prod(sides) / side**2 * value[part] for side, value, part in zip(sides, values, own)]
        sums = np.moveaxis(functools.reduce(np.add, np.ix_(*rates)), dirichlet_axis, 0)
        self._inverse = np.reciprocal(sums, out=sums, where=sums > 0)
        self._first, self._second = (
            self._vectors[axis][[0, -1]][:, own[axis]] for axis in range(3) if axis != dirichlet_axis
        )
        pairs = [(ends[:, None] * ends).reshape(4, -1) for ends in (self._first, self._second)]
        among_edges = total(self.comm, pairs[0] @ self._inverse @ pairs[1].T).reshape(-1, 2, 2, 2, 2)
        excess = np.outer(rates[dirichlet_axis], (edges.ravel() - 1 / 4) * (not lattice.wraps))[:, :, None]
        among_edges = among_edges.swapaxes(2, 3).reshape(-1, 4, 4)
        self._correction = np.linalg.solve(np.eye(4) + excess * among_edges, excess * np.eye(4))

    def solve(self, load: np.ndarray) -> np.ndarray:
        """The solution for a `load` at this rank's points. Collective."""
        (z, y, x), comm = self._vectors, self.comm
        modes = y.T @ (load.reshape(self._shape) @ x)
        if comm.size > 1:
            modes = np.concatenate(comm.alltoall(np.array_split(modes, comm.size, self._cut)))
        modes = np.tensordot(z.T, modes, 1)
        by_mode = np.moveaxis(modes, self._dirichlet_axis, 0)
        by_mode *= self._inverse
        at_edges = total(comm, self._first @ by_mode @ self._second.T)
        sources = (self._correction @ at_edges.reshape(-1, 4, 1)).reshape(-1, 2, 2)
        by_mode -= self._inverse * (self._first.T @ sources @ self._second)
        modes = np.tensordot(z, modes, 1)
        if comm.size > 1:
            modes = np.concatenate(comm.alltoall(np.split(modes, self._layers)), self._cut)
        return (y @ modes @ x.T).ravel()
