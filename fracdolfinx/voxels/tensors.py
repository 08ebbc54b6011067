"""Tensor diffusivities on a grid of pixels, without a matrix.

The operator is that of the pixel mesh, with a link along each of its edges. The network of the tensors' diagonals
differs from it by a factor that depends on the anisotropy alone. So PETSc's conjugate gradients run on the full
operator, with one cycle of that network's multigrid as their preconditioner.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from ..backend.linalg import Operator, Scope
from ..backend.parallel import total
from ..errors import ConvergenceError
from ..solvers.options import SolverOptions, calling_back, require_converged
from ..solvers.plan import System, Use, choose_solver
from ..solvers.steady import BLOCKED_ENERGY
from .medium import GridMedium
from .operators import VoxelSystem

_SAFETY = 10  # the energy that is left, over the squared norm of the residual
_ROUNDING = 1e-12  # of a pass's starting energy
_MOST_PASSES = 10


class TensorFlux:
    """The flux operator of some `members` of a medium that has tensors, on this rank's corners.

    Attributes:
        diffusivities: Those of its preconditioner, for each row of the medium's table.
    """

    symmetric = True

    def __init__(self, medium: GridMedium, members: Sequence[int]) -> None:
        self._lattice, self.diffusivities, links = medium.lattice, medium.diffusivities(members), medium.links(members)
        # Tensors along the axes leave the diagonals of the pixels without flux.
        offsets = [offset for offset in links if sum(offset) == 1 or links[offset].any()]
        self._strides, self._field = np.dot(offsets, self._lattice.strides), np.zeros(self._lattice.shape)
        self._links = np.empty((len(offsets), self._field.size))
        for row, offset in zip(self._links, offsets):
            row[:] = links.pop(offset).ravel()
        self._starts = np.arange(0, self._field.size, self._field.shape[-1]).reshape(self._field.shape[:-1])
        self._starts = self._starts[self._lattice.inner[1:]].ravel() + 1

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        """The sum of the conductances at each corner."""
        sums = sum(link + np.roll(link, stride) for link, stride in zip(self._links, self._strides))
        return np.reshape(sums, self._lattice.shape)[self._lattice.inner].ravel()

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        from .tensor_loops import net_outflow

        inner, out = self._field[self._lattice.inner], np.empty(len(x)) if out is None else out
        inner[...] = x.reshape(inner.shape)
        self._lattice.fill_rim(self._field)
        net_outflow(self._links, self._strides, self._field.ravel(), self._starts, out.reshape(-1, inner.shape[-1]))
        return out


class TensorSystem(VoxelSystem):
    """A `VoxelSystem` with a `TensorFlux` among its operators. It serves as PETSc's matrix and preconditioner."""

    def factorise(self, coefficients: Sequence[float] | np.ndarray) -> None:
        """Build the multigrid for the diagonals of the sum of `coefficients` times the operators."""
        super().factorise(coefficients)
        self._terms: list[tuple[float, Operator]] = list(zip(map(float, coefficients), self.operators))

    def mult(self, matrix: PETSc.Mat | None, values: PETSc.Vec, product: PETSc.Vec) -> None:
        """The sum of the operators, among the points that are solved for."""
        field, out, ((factor, first), *others) = self.corners.unfolded(values.array_r), product.array_w, self._terms
        flows = first(field, None if self.corners.lattice.wraps else out)
        if factor != 1:
            flows *= factor
        for factor, operator in others:
            flows += factor * operator(field)
        if flows is not out:
            out[:] = self.corners.folded(flows)

    def apply(self, pc: PETSc.PC, load: PETSc.Vec, change: PETSc.Vec) -> None:
        """One cycle of the multigrid. It ignores the load on the Dirichlet faces, and leaves them at 0."""
        self.through_network(load.array_r, change.array_w, lambda multigrid: multigrid.approximate())

    def _iterated(self, load: np.ndarray, is_converged: Callable[[list[float], float], bool]) -> np.ndarray:
        """The solution for a nodal `load`. `is_converged` gets the norms of the residuals, and the energy gained."""
        folded, norms, reasons = self.corners.folded(load), [], PETSc.KSP.ConvergedReason
        solution, options = np.zeros(len(folded)), self.options
        if options.named_preconditioner():
            options = SolverOptions(options.dim, None, options.full_prefix + "grid_")
        with Scope(self.comm) as scope:
            given = scope.own(PETSc.Vec().createWithArray(folded, comm=self.comm))
            found = scope.own(PETSc.Vec().createWithArray(solution, comm=self.comm))
            matrix = scope.own(PETSc.Mat().createPython([given.getSizes()] * 2, self, comm=self.comm))
            matrix.setUp()
            ksp = scope.own(PETSc.KSP().create(self.comm))
            ksp.setOptionsPrefix(options.full_prefix)
            ksp.setOperators(matrix)
            ksp.getPC().setType("python")
            ksp.getPC().setPythonContext(self)
            with options.applied(
                choose_solver(System(unknowns=self.unknowns, use=Use.STEADY, is_network=True), options).defaults
            ):
                ksp.setFromOptions()
            # Our tests need the norm of the energy.
            ksp.setType("cg")
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)

            def test(ksp: PETSc.KSP, iteration: int, norm: float) -> int:
                norms.append(norm)
                if not np.isfinite(norm):
                    return reasons.DIVERGED_NANORINF
                return reasons.CONVERGED_RTOL if is_converged(norms, given.dot(found)) else reasons.ITERATING

            ksp.setConvergenceTest(test)
            with calling_back():
                ksp.solve(given, found)
            ksp.setConvergenceTest(None)
            require_converged(ksp, "choose the general solver with `petsc_options={'pc_type': 'gamg'}`")
        return self.corners.unfolded(solution)

    def solve(self, loads: np.ndarray, supplies: np.ndarray | None = None, rtol: float = 1e-11) -> np.ndarray:
        """The nodal solutions for the rows of `loads`, (k, nodes), to a relative tolerance in the energy norm."""
        allowed = self.looseness * rtol
        return np.array([self._iterated(load, lambda norms, _: norms[-1] <= allowed * norms[0]) for load in loads])

    def steady_state(self, field: np.ndarray, rtol: float) -> np.ndarray:
        """The steady state of its one flux from a `field`, with an energy that is at most `rtol` too high."""
        (flux,), ramp_energy = self.operators, None
        for _ in range(_MOST_PASSES):
            load = flux(field)
            energy = float(total(self.comm, field @ load))
            ramp_energy = ramp_energy or energy
            if energy <= BLOCKED_ENERGY * ramp_energy:
                return field
            is_settled = False

            def is_converged(norms: list[float], gained: float, energy: float = energy) -> bool:
                nonlocal is_settled
                left = _SAFETY * norms[-1] ** 2
                is_settled = _ROUNDING * energy < rtol * (energy - gained) >= left
                return is_settled or left <= _ROUNDING * energy

            field = field - self._iterated(load, is_converged)
            if is_settled:
                return field
        raise ConvergenceError("The steady solve on the pixels did not converge. Lower the contrast or the anisotropy.")
