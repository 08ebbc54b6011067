"""The operators and solvers of a volume, for its limit, its curves and its response. None has a matrix.

A sum of flux and storage terms is itself a resistor network, whose every corner is also tied to the ground. Vectors
have an entry for each corner of the box. A wrapped cell's network has one point for all the copies of a corner.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backend.linalg import Diagonal, Scope
from ..backend.parallel import anywhere, largest, total
from ..errors import ConvergenceError
from ..solvers.options import SolverOptions
from ..solvers.steady import solve_steady
from .lattice import Lattice
from .links import WHOLE, network_of, unit_pixel
from .medium import GridMedium
from .multigrid import Multigrid
from .network import Network
from .solver import DIRICHLET, VoxelSolver
from .uniform_box import UniformBox

WEAKER = 1e-6
"""In the limit, the factor that stands for being infinitely weaker. Further solves remove its effect."""
_SETTLED = 1e-11  # the energy of the last of those, as a share of that of the weaker phase's ramp
_TOLERANCES = (1e-7, *[1e-3] * 20)
_MOST_ROUGH_CONTRAST = 1e4
_LEAST_STORAGE = 1e-13  # of a corner's links; less would be lost in the rounding of a region that nothing holds


class VoxelFlux:
    """The flux operator of some `members` of a medium, on this rank's corners. With `is_unit` their D is 1.

    Attributes:
        diffusivities: For each row of the medium's table; 0 for the other phases.
    """

    symmetric = True

    def __init__(self, medium: GridMedium, members: Sequence[int], is_unit: bool = False) -> None:
        self.diffusivities = 1.0 * medium.is_in(members) if is_unit else medium.diffusivities(members)
        best, length = largest(medium.lattice.comm, self.diffusivities), medium.sides.min()
        D = self.diffusivities / best * WHOLE
        self._network: Network = network_of(medium.lattice, medium.rows(), D, medium.sides / length, corners=True)
        self._unit = best / WHOLE * length ** (medium.dim - 2)
        self._work = np.zeros((2, *self._network.shape))

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        """The sum of the conductances at each corner."""
        return self._unit * self._network.at_nodes(self._network.diagonal())

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        network, (field, flows) = self._network, self._work
        network.put(x, field)
        network.free_outflow(field, np.zeros(3), flows, self._unit)
        return network.at_nodes(flows, out)


class Corners:
    """Carries values between the corners of a `medium`'s box and the points that are solved for. Collective.

    Attributes:
        lattice: Of those points.
    """

    def __init__(self, medium: GridMedium, wraps: bool) -> None:
        self._box = medium.lattice
        self.lattice = Lattice(self._box.comm, [count - 1 for count in self._box.counts], corners=True, wraps=wraps)

    def folded(self, values: np.ndarray) -> np.ndarray:
        """At each point, the sum over the corners that are copies of it."""
        if not self.lattice.wraps:
            return values
        array = values.reshape([count - 2 for count in self._box.shape])
        for axis in range(array.ndim):
            layers, count = np.moveaxis(array, axis, 0), self.lattice.shape[axis] - 2
            last = layers[count:].sum(axis=0)
            array = np.moveaxis(layers[:count].copy(order="K"), 0, axis)
            np.moveaxis(array, axis, 0)[:1] += self.lattice.across(axis, np.array([last, last]))[0]
        return array.ravel()

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """At each point, the value of the first of the corners that are copies of it."""
        array = values.reshape([count - 2 for count in self._box.shape])
        return array[tuple(slice(count - 2) for count in self.lattice.shape)].ravel()

    def unfolded(self, values: np.ndarray) -> np.ndarray:
        """At each corner, the value of its point."""
        if not self.lattice.wraps:
            return values
        array = np.zeros(self.lattice.shape)
        array[self.lattice.inner] = values.reshape(array[self.lattice.inner].shape)
        self.lattice.fill_rim(array)
        return self.of_array(array)

    def of_array(self, array: np.ndarray) -> np.ndarray:
        """At each corner, the value in an array on the lattice. If that wraps, the last faces are those of its rim."""
        return array[tuple(slice(1, count - 1) for count in self._box.shape)].ravel()


class VoxelSystem:
    """A `Solver` for combinations of `operators`, which are voxel fluxes and storages.

    The first `faces` across the axis `dirichlet_axis` are fixed, or with None the cell wraps. Tolerances are multiplied
    by `slack`, unless the contrast is so high that a rough solve would overlook the poorer phase.

    Attributes:
        looseness: The factor on the tolerances of the present combination.
    """

    def __init__(
        self,
        scope: Scope,
        medium: GridMedium,
        operators: Sequence[Any],
        dirichlet_axis: int | None,
        options: SolverOptions,
        slack: float = 1.0,
        faces: int = 2,
    ) -> None:
        self.comm, self._scope, self.options = scope.comm, scope.own(Scope(scope.comm)), options
        self._medium, self.operators, self._slack, self._face_count = medium, operators, slack, faces
        self._dirichlet_axis = medium.dim - 1 - (dirichlet_axis or 0)
        self.corners = Corners(medium, wraps=dirichlet_axis is None)
        self.unknowns = int(np.prod(medium.lattice.counts))
        self._solver: VoxelSolver | None = None

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Build the multigrid for the sum of `coefficients` times the operators."""
        terms, medium, wraps = list(zip(coefficients, self.operators)), self._medium, self.corners.lattice.wraps
        D = functools.reduce(np.add, [c * item.diffusivities for c, item in terms if not isinstance(item, Diagonal)])
        stores = [c * item.diagonal for c, item in terms if isinstance(item, Diagonal)]
        self._scope.destroy()
        self._solver = None
        self._solver = solver = VoxelSolver(self._scope, medium.rows(), D, medium.sides, True, wraps, self.options)
        self.looseness, self._everywhere = self._slack if solver.contrast <= _MOST_ROUGH_CONTRAST else 1.0, None
        if stores:
            self._everywhere = everywhere = np.zeros(solver.network.shape)
            solver.network.put(self.corners.folded(sum(stores) / solver.unit), everywhere)
            if wraps or medium.has_holes:
                np.maximum(everywhere, _LEAST_STORAGE * solver.network.diagonal(), out=everywhere)
        self._ground()

    def fix_across(self, axis: int) -> None:
        """Fix the faces across another axis, in place of the present ones. The multigrid stays."""
        self._dirichlet_axis = self._medium.dim - 1 - axis
        self._ground()

    def _ground(self) -> None:
        assert self._solver
        self._faces, multigrid = self._solver.faces(self._dirichlet_axis, self._face_count)[0], self._solver.multigrid
        fixed = np.full(len(self._faces), DIRICHLET)
        multigrid.ground(self._faces, fixed, self._everywhere)
        # The load on a free region sums to zero only up to rounding. A tie to the ground takes the rest.
        if anywhere(self.comm, len(multigrid.free)):
            multigrid.ground(np.append(self._faces, multigrid.free), np.append(fixed, np.ones(len(multigrid.free))))

    def through_network(self, load: np.ndarray, out: np.ndarray, work: Callable[[Multigrid], np.ndarray]) -> np.ndarray:
        """Give `out` what some `work` of the multigrid makes of a `load`. Both are on the unknowns."""
        assert self._solver
        network, multigrid = self._solver.network, self._solver.multigrid
        network.put(load, multigrid.finest.load, 1 / self._solver.unit)
        multigrid.finest.load.ravel()[self._faces] = 0
        multigrid.finest.load.ravel()[network.spare] = 0
        field = work(multigrid)
        field.ravel()[self._faces] = 0
        return network.at_nodes(field, out)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes).

        `supplies` are not used, so the level of a region that nothing holds is rough. No flux depends on it.
        """
        solutions, corners = np.empty_like(loads), self.corners
        for load, solution in zip(map(corners.folded, loads), solutions):
            out = np.empty(len(load)) if corners.lattice.wraps else solution
            self.through_network(load, out, lambda multigrid: multigrid.solve(self.looseness * rtol))
            if out is not solution:
                solution[:] = corners.unfolded(out)
        return solutions


def solve_steady_by_contrast(
    medium: GridMedium, fluxes: Sequence[Any], fields: np.ndarray, system_of: Callable[[Sequence[Any]], VoxelSystem]
) -> np.ndarray:
    """As `solve_steady_in_turn`: the steady state when each of `fluxes` is infinitely stronger than the next.

    The change that relaxes a later flux must be constant on each region of the earlier ones. Giving those a far
    higher D nearly does that. What they still conduct is then fed back, as in the method of multipliers.
    """
    comm = medium.lattice.comm
    # The fields start as ramps, whose energy for D = 1 is the volume times the square of their slope.
    size = medium.sides[::-1] * (np.array(medium.lattice.counts[::-1]) - 1)
    ramp_energy = size.prod() * (largest(comm, fields) / size.max()) ** 2
    fields = solve_steady(system_of(fluxes[:1]), fluxes[:1], fields)
    members = _phases_of(medium, fluxes[0])
    for flux in fluxes[1:]:
        factor, earlier = WEAKER / largest(comm, flux.diffusivities), VoxelFlux(medium, members, is_unit=True)
        system = system_of([earlier, flux])
        system.factorise([1.0, factor])
        for field in fields:
            load, change = factor * flux(field), np.zeros_like(field)
            for rtol in _TOLERANCES:
                (step,) = system.solve(load[None], rtol=rtol)
                change -= step
                if abs(total(comm, step @ load)) <= _SETTLED * WEAKER * ramp_energy:
                    break
                load = earlier(change)
            else:
                raise ConvergenceError(
                    "The limit did not converge. Choose the general solver with `petsc_options={'pc_type': 'gamg'}`."
                )
            field += change
        members += _phases_of(medium, flux)
    return fields


def _phases_of(medium: GridMedium, flux: Any) -> list[int]:
    return np.flatnonzero(np.atleast_2d(flux.diffusivities)[0, : len(medium.phases)]).tolist()


class UniformSystem:
    """Solves for D = 1 everywhere, with the faces across the `dirichlet_axis` fixed, or with None in a wrapped cell."""

    def __init__(self, medium: GridMedium, dirichlet_axis: int | None) -> None:
        self.comm, self._corners = medium.lattice.comm, Corners(medium, wraps=dirichlet_axis is None)
        self.unknowns = int(np.prod(medium.lattice.counts))
        axis, flux = 2 - (dirichlet_axis or 0), unit_pixel(self.comm, 3)[0]
        edges = -np.einsum("ijij->ij", np.take(np.take(flux, 1, 3 + axis), 0, axis))
        self._box = UniformBox(self._corners.lattice, medium.sides, axis, edges)

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Nothing is left to do, since the operators always add up to the uniform medium."""

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 0.0) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes). Collective."""
        return np.array([self._corners.unfolded(self._box.solve(self._corners.folded(load))) for load in loads])
