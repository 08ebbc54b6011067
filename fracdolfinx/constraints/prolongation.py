"""Quasi-periodic and Dirichlet conditions as u = P w + g, with P a distributed PETSc matrix."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import dolfinx
import numpy as np
import scipy.sparse

from .._partition import first_index
from ..backend.assembly import dirichlet_nodes
from ..backend.geometry import Box, is_vertex_space, local_dofs, node_coordinates, owned_nodes, place
from ..backend.linalg import Scope
from ..backend.parallel import joined, largest
from ..errors import InputError
from .jumps import QuasiPeriodic, changing_jumps, value_at
from .matching import dof_points, matching_seam
from .periodicity import Seam, find_seam


def _periodicity(V: dolfinx.fem.FunctionSpace, jumps: Sequence[Any]) -> tuple[Seam, np.ndarray, Callable]:
    """The seam, the points of the owned degrees of freedom, and what gives the straight field with the jumps at t."""
    axes, count = [axis for axis, jump in enumerate(jumps) if jump is not None], owned_nodes(V)
    if not axes:
        seam = Seam(np.empty(0, dtype=int), slice(0, 0), scipy.sparse.csr_array((0, 0)))
        return seam, np.empty(0), lambda t: np.zeros(count)
    box = Box.of(V.mesh)
    if is_vertex_space(V):
        x, components, width = node_coordinates(V), np.zeros(count, dtype=int), 1
        seam = find_seam(V, x, box, axes)
    else:
        x, components, width = dof_points(V)
        seam = matching_seam(V, x, components, box, axes)

    def ramp(t: float) -> np.ndarray:
        values = [value_at(jump, t) for jump in jumps]
        if any(np.shape(value) not in ((width,), ()) or (np.size(value) != width and value) for value in values):
            raise InputError(f"The function has {width} components, so a jump other than 0 must list {width} numbers.")
        slopes = np.array([np.broadcast_to(value, width) for value in values]).T / box.size
        return np.vecdot(x[:count, : len(jumps)] - box.lower, slopes[components])

    return seam, x[:count], ramp


class Constraints:
    """The fields u = `matrix` w + `offset()` that meet the conditions. Use it in a `with` block.

    Args:
        V: Any function space. Periodicity needs continuous Lagrange elements, which may be vector or mixed ones.
        periodic: The quasi-periodic jumps. Opposite faces must have the same mesh, unless the space is scalar and of
            degree 1.
        bcs: Dirichlet conditions. One on a periodic node holds on all its copies, plus the jumps.
        active: Which owned nodes take part, (owned nodes,). The others get no unknown of their own.

    Attributes:
        matrix: P, a PETSc matrix of (nodes, unknowns). The constrained operator is P^T A P.

    Raises:
        InputError: If the mesh or the element cannot be periodic, or the jumps do not fit them.
    """

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        periodic: QuasiPeriodic | None = None,
        bcs: Sequence[dolfinx.fem.DirichletBC] = (),
        *,
        active: np.ndarray | None = None,
    ) -> None:
        self._comm, self._bcs = V.mesh.comm, bcs
        count, dim = owned_nodes(V), V.mesh.topology.dim
        jumps = periodic.jumps if periodic else (None,) * dim
        if len(jumps) != dim:
            raise InputError(f"jumps has {len(jumps)} entries, but the mesh has {dim} axes. Use None to skip one.")
        self._seam, self._x, self._ramp_at = _periodicity(V, jumps)
        self._ramp, self._changes = self._ramp_at(0.0), bool(changing_jumps(periodic))
        seam, self._with_ghosts = self._seam, local_dofs(V)
        self._fixed = dirichlet_nodes(bcs, count)

        weights, fixed = seam.weights, joined(self._comm, self._fixed[seam.local])
        self._copies = np.flatnonzero(fixed & (np.diff(weights.indptr) == 1))
        self._masters = weights.indices[weights.indptr[self._copies]]
        free = ~self._fixed if active is None else active & ~self._fixed
        needed = abs(weights).T @ joined(self._comm, free[seam.local]) > 0
        needed[self._masters] = False
        free[seam.local] = needed[seam.mine]
        self._scope = Scope(self._comm)
        self.matrix = self._prolongation(free)

    def _prolongation(self, free: np.ndarray) -> Any:
        seam, count = self._seam, int(free.sum())
        numbers = np.where(free, first_index(self._comm, count) + np.cumsum(free) - 1, -1)
        inside = free.copy()
        inside[seam.local] = False
        tied = seam.weights[seam.mine].tocoo()
        rows, columns = seam.local[tied.row], joined(self._comm, numbers[seam.local])[tied.col]
        keep = (columns >= 0) & ~self._fixed[rows]
        where = (np.append(np.flatnonzero(inside), rows[keep]), np.append(numbers[inside], columns[keep]))
        values = np.append(np.ones(inside.sum()), tied.data[keep])
        matrix = scipy.sparse.csr_array((values, where), shape=(len(free), self._comm.allreduce(count)))
        return self._scope.sparse(count, matrix.indptr, matrix.indices, matrix.data)

    def offset(self, t: float = 0.0) -> np.ndarray:
        """Return g, (owned nodes,), from the jumps at `t` and the present Dirichlet values. Call it on every rank."""
        if self._changes:
            self._ramp = self._ramp_at(t)
        if not self._bcs:
            return self._ramp.copy()
        values = np.zeros(self._with_ghosts)
        for bc in self._bcs:
            bc.set(values)
        seam = self._seam
        rest, held = np.zeros(len(self._ramp)), np.flatnonzero(self._fixed)
        rest[held] = values[held] - self._ramp[held]
        if seam.weights.shape[0]:
            given = joined(self._comm, rest[seam.local])
            at_masters = np.zeros_like(given)
            at_masters[self._masters] = given[self._copies]
            scale = max(largest(self._comm, np.abs(values)), largest(self._comm, np.abs(self._ramp)))
            clash = self._copies[np.abs(at_masters[self._masters] - given[self._copies]) > 1e-6 * scale]
            if len(clash):
                raise InputError(
                    f"The Dirichlet values at {place(joined(self._comm, self._x[seam.local])[clash[0]])} and at its "
                    "periodic copy do not differ by the jump. Make them agree, or set only one of them."
                )
        return self._ramp + self.spread(rest)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return `values` (owned nodes,) with those at Dirichlet nodes copied to their periodic images."""
        seam = self._seam
        if not seam.weights.shape[0]:
            return values
        given, spread = joined(self._comm, values[seam.local]), values.copy()
        at_masters = np.zeros_like(given)
        at_masters[self._masters] = given[self._copies]
        spread[seam.local] = np.where(self._fixed[seam.local], values[seam.local], seam.weights[seam.mine] @ at_masters)
        return spread

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `spread`: a Dirichlet node gets the `values` (owned nodes,) of its periodic images."""
        seam, gathered = self._seam, np.where(self._fixed, values, 0)
        if seam.weights.shape[0]:
            at_masters = seam.weights.T @ joined(self._comm, (values - gathered)[seam.local])
            sources, added = np.full(len(at_masters), -1), np.zeros(len(at_masters) + 1)
            sources[self._masters] = self._copies
            added[sources] = at_masters
            gathered[seam.local] += added[:-1][seam.mine]
        return gathered

    def destroy(self) -> None:
        """Destroy the PETSc matrix. Call it on every rank."""
        self._scope.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._scope.__exit__(*exception)
