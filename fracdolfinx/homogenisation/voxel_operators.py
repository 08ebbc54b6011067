"""The operators and solvers of a mirrored volume without holes, for its curves and its response. None has a matrix.

A sum of flux and storage terms is itself a resistor network, whose every corner is also tied to the ground.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..backend.linalg import Scope
from ..backend.network import Network
from ..cells.voxels import WHOLE, network_of, unit_pixel
from ..medium.on_grid import GridMedium
from ..solvers.options import SolverOptions
from ..solvers.uniform_box import UniformBox
from .voxel_solver import HELD, VoxelSolver

# These solves only propose vectors for a reduced basis, which makes up for their errors. Rough ones save a third.
_SLACK = 30


class VoxelFlux:
    """The flux operator of some `members` of a medium, on this rank's corners.

    Attributes:
        diffusivities: Of each phase in it; 0 for the others.
    """

    symmetric = True

    def __init__(self, medium: GridMedium, members: Sequence[int]) -> None:
        self.diffusivities, length = medium.diffusivities(members), medium.sides.min()
        best = self.diffusivities.max()
        D = self.diffusivities / best * WHOLE
        self._network: Network = network_of(medium.lattice, medium.grid(), D, medium.sides / length, corners=True)
        self._unit = best / WHOLE * length ** (medium.dim - 2)
        self._work = np.zeros((2, *self._network.shape))

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        """The sum of the conductances at each corner."""
        return self._unit * self._network.at_nodes(self._network.diagonal())

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        network, (field, flows) = self._network, self._work
        network.put(x, field)
        network.free_outflow(field, np.zeros(3), flows)
        return np.multiply(network.at_nodes(flows), self._unit, out=out)


class VoxelSystem:
    """Solves with a combination of `operators`, as a `LinearSolver` does, with the faces across an `axis` held."""

    def __init__(
        self, scope: Scope, medium: GridMedium, operators: Sequence, axis: int, options: SolverOptions
    ) -> None:
        self.comm, self._scope, self._options = scope.comm, scope.own(Scope(scope.comm)), options
        self._medium, self._operators, self._held = medium, operators, medium.dim - 1 - axis
        self.unknowns = int(np.prod(medium.lattice.counts))
        self._solver: VoxelSolver | None = None

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Build the multigrid for the sum of `coefficients` times the operators."""
        self._scope.destroy()
        self._solver, medium, terms = None, self._medium, list(zip(coefficients, self._operators))
        D = np.sum([c * item.diffusivities for c, item in terms if isinstance(item, VoxelFlux)], axis=0)
        self._solver = solver = VoxelSolver(self._scope, medium.grid(), D, medium.sides, True, False, self._options)
        storage = sum(c * item.diagonal for c, item in terms if not isinstance(item, VoxelFlux)) / solver.unit
        self._faces, everywhere = solver.faces(self._held)[0], np.zeros(solver.network.shape)
        solver.network.put(storage + np.zeros(len(solver.network.nodes)), everywhere)
        solver.multigrid.hold(self._faces, np.full(len(self._faces), HELD), everywhere)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). No region is free, so `supplies` do not matter."""
        assert self._solver
        network, multigrid, solutions = self._solver.network, self._solver.multigrid, np.empty_like(loads)
        for load, solution in zip(loads, solutions):
            multigrid.finest.load[:] = 0
            network.put(load / self._solver.unit, multigrid.finest.load)
            multigrid.finest.load.ravel()[self._faces] = 0
            field = multigrid.solve(_SLACK * rtol)
            field.ravel()[self._faces] = 0
            solution[:] = network.at_nodes(field)
        return solutions


def uniform_box(medium: GridMedium, axis: int) -> UniformBox:
    """The solver for D = 1 everywhere, with the faces across an `axis` held."""
    held, flux = 2 - axis, unit_pixel(medium.lattice.comm, 3)[0]
    along = np.take(np.take(flux, 1, 3 + held), 0, held)
    return UniformBox(medium.lattice, medium.sides, held, -np.einsum("ijij->ij", along))
