"""Signs that a mesh is too coarse for nonlinear laws, where no single D tells how deep a layer is.

Layers. The depth is measured instead: it is the stored amount over the total variation of its density. The check for
linear laws then runs on that density, with the diffusivity that would give the same depth. A profile that
has long settled has no layer, however it is shaped, so the depth is at least that of the slowest element.

Fronts. The scheme reads D at one point of each face. Where D changes much within an element, the flux differs from
that of the mean of D, by a share e. A growing reaction adds to e, since it drives a front of the width sqrt(D / r').
Either acts as a delay, which is the integral of e over time. The error is that delay times the present rate of change,
or else e / 2, which is what a front that moves as the root of time is left with.

Skins. Lumping misplaces part of what a steep storage holds in an element. A front that moves on makes that good, so
the difference from the exact integral counts only as far as the element's profile stands still.
"""

import functools
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl

from .. import _compat, forms
from ..backend import assembly
from ..backend.geometry import owned_cells
from ..backend.parallel import extremes, largest_in_rows, total
from ..medium.on_mesh import Medium
from ..phases import NonlinearPhase
from ..stepping.scheme import Scheme, Stepper
from ..stepping.state import Snapshot
from .accuracy_checks import TRUSTED, AccuracyMonitor, Materials, gradient_weights, gradients, warn_of_layer
from .laws import PhaseLaws

_DEGREES = {1: 9, 2: 6, 3: 4}  # of the quadrature that stands for an exact mean, by dimension
_MEAN_DEPTH = 1.13  # a step's uptake over sqrt(D t)
_FRONT_SPEED = 0.2  # e of a reaction front, over r' h^2 / D
_FRONT_STEEPNESS = 12.0  # times the square of an element's share of the range of u, bounds that e


class NonlinearMonitor(AccuracyMonitor):
    """An `AccuracyMonitor` for a medium with nonlinear `laws`, whose function holds each step that it sees."""

    def __init__(
        self,
        medium: Medium,
        materials: Materials,
        initial: np.ndarray,
        scheme: Scheme,
        only_the_end: bool,
        laws: PhaseLaws,
    ) -> None:
        super().__init__(medium, materials, initial, scheme, only_the_end)
        self._laws, self._nodes = laws, medium.V.dofmap.list[: owned_cells(medium.mesh)]
        self._weights = gradient_weights(medium.V, self._nodes)
        self._orders = np.array([phase.order for phase in medium.phases])
        self._nonlinear = [p for p in medium.present if isinstance(medium.phases[p], NonlinearPhase)]
        self._cells = dolfinx.fem.functionspace(medium.mesh, ("DG", 0, (5,)))
        self._form = assembly.compiled(self._cell_integrals())
        self._delay, self._defect, self._time, self._step = 0.0, 0.0, -1.0, np.inf

    def _cell_integrals(self) -> ufl.Form:
        """Over each cell: D, D as the scheme reads it, r' if positive, abs(r'), and the storage."""
        medium, laws, form = self._medium, self._laws, 0
        exact, read, growth, rate, stored = ufl.TestFunction(self._cells)
        for p, dx in laws.measures(medium.present):
            D, fine = laws.diffusivity(p), dx(degree=_DEGREES[medium.dim])
            size = ufl.tr(D) / medium.dim if D.ufl_shape else D
            form += (size * exact + laws.storages[p] * stored) * fine
            # Only a D of u is compared, and only simplices read it at the faces.
            is_read = p in self._nonlinear and _compat.is_simplex(medium.mesh)
            form += size * read * (forms.at_faces(dx, medium.dim) if is_read else fine)
            if p in laws.reactions:
                slope = laws.slope(laws.reactions[p])
                form += (ufl.max_value(slope, 0) * growth + abs(slope) * rate) * fine
        return form

    def see(self, snapshot: Snapshot, stepper: Stepper) -> None:
        """Add a step's delay, and then look at the step as for linear laws."""
        if self._seeks_layer and snapshot.t > self._time:
            # A resumed run cannot know its earlier delay.
            self._step = snapshot.t - self._time if self._time >= 0 else np.inf
            self._defect = self._flux_defect(snapshot.t - stepper.latest_jump)
            self._delay *= stepper.latest_jump <= self._since
            self._delay += self._defect * self._step if self._time >= 0 else 0
            self._time = snapshot.t
        super().see(snapshot, stepper)

    def _integrals(self) -> np.ndarray:
        """The values of `_cell_integrals` for the present solution, (5, cells)."""
        by_dof = assembly.nodal_vector(self._form).reshape(-1, 5)
        return np.nan_to_num(by_dof[self._cells.dofmap.list[: len(self._nodes), 0]].T)

    def _flux_defect(self, elapsed: float) -> float:
        """e for the present solution."""
        medium, u = self._medium, self._laws.u.x.array
        exact, read, growth, _, _ = self._integrals()
        memory = elapsed ** (self._orders[medium.index] - 1)
        corners = u[self._nodes]
        slopes, rises = np.linalg.norm(gradients(self._weights, corners), axis=1), np.ptp(corners, axis=1)
        # An element counts by its flux times its drop of the integral of D, so one that blocks the flux counts fully.
        weights = (memory * slopes) ** 2 * read / medium.cell_volumes
        lost, whole = total(medium.comm, [weights @ np.abs(exact - read), weights @ np.maximum(exact, read)])
        if not self._laws.reactions:
            return float(lost / (whole + 1e-300))
        low, high = extremes(medium.comm, np.append(u, self._initial))
        sizes = np.divide(rises, slopes, out=np.zeros_like(rises), where=slopes > 0)
        by_width = _FRONT_SPEED * sizes**2 * growth / (memory * exact + 1e-150)
        by_steepness = _FRONT_STEEPNESS * (rises / (high - low + 1e-300)) ** 2
        variations = slopes * medium.cell_volumes
        slowed, variation = total(medium.comm, [variations @ np.minimum(by_width, by_steepness), variations.sum()])
        return float(lost / (whole + 1e-300) + slowed / (variation + 1e-300))

    def _densities(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the nodal values `u`: the amount per volume at each cell's corners, and what lumping misses in it."""
        medium, laws = self._medium, self._laws
        present, densities = laws.u.x.array.copy(), np.zeros(self._nodes.shape)
        assembly.assign(laws.u, u)
        for p, expression in self._storages.items():
            cells = medium.cells([p])
            densities[cells] = expression.eval(medium.mesh, cells.astype(np.int32)).reshape(-1, densities.shape[1])
        missed = self._integrals()[-1] - medium.cell_volumes * densities.mean(axis=1)
        laws.u.x.array[:] = present
        return densities, missed * np.isin(medium.index, self._nonlinear)

    @functools.cached_property
    def _storages(self) -> dict[int, dolfinx.fem.Expression]:
        corners, comm = basix.geometry(self._medium.mesh.basix_cell()), self._medium.comm
        pairs = self._laws.storages.items()
        return {p: assembly.expression(law, corners, comm) for p, law in pairs}

    def _warn_of_mesh(self, u: np.ndarray, t: float) -> bool:
        (now, missed), (before, missed_before) = self._densities(u), self._densities(self._before)
        changes, elapsed, volumes = now - before, t - self._since, self._medium.cell_volumes
        if self._warn_of_layer(self._measured_materials(u, changes, elapsed), changes, t):
            return True
        # An output lies after the latest step that was seen.
        is_output = t > self._time >= 0
        earlier, span = (self._recent[-1], t - self._time) if is_output else (self._recent[-2:][0], self._step)
        rates = np.abs(now - self._densities(earlier)[0]) / span
        rises = np.ptp(now, axis=1)
        at_rest = rises / (rises + elapsed * rates.max(axis=1) + 1e-300)
        changed = volumes @ np.abs(changes).mean(axis=1)
        sums = [volumes @ rates.mean(axis=1), at_rest @ (missed - missed_before), changed]
        rate, misplaced, amount = total(self._medium.comm, sums)
        error = max(self._delay * rate, self._defect / 2 * amount, abs(misplaced)) / (amount + 1e-300)
        if error > TRUSTED:
            warn_of_layer(t, error, "A law changes too much within one element, as at a front or in a dry skin.")
        return bool(error > TRUSTED)

    def _measured_materials(self, u: np.ndarray, changes: np.ndarray, elapsed: float) -> Materials:
        """Unit capacities, with each phase's diffusivity; for a nonlinear one, that which gives the measured depth."""
        medium = self._medium
        sizes = np.abs(changes).mean(axis=1), np.linalg.norm(gradients(self._weights, changes), axis=1)
        sums = [np.bincount(medium.index, medium.cell_volumes * size, len(medium.phases)) for size in sizes]
        amounts, variations = total(medium.comm, sums)
        depths = np.minimum(amounts / (_MEAN_DEPTH * variations + 1e-300), 1e100)
        depths = np.maximum(depths, self._least_depths(u, changes, elapsed))
        is_measured = np.isin(np.arange(len(depths)), [*self._nonlinear, *self._laws.reactions])

        def materials(rate: float) -> Any:
            capacities, tensors = self._materials(rate)
            linear = tensors / np.where(capacities > 0, capacities, 1)[:, None, None]
            measured = np.multiply.outer(depths**2 * rate * (rate * elapsed) ** -self._orders, np.eye(medium.dim))
            return 1.0 * (capacities > 0), np.where(is_measured[:, None, None], measured, linear)

        return materials

    def _least_depths(self, u: np.ndarray, changes: np.ndarray, elapsed: float) -> np.ndarray:
        """For each phase, how far a change has spread at the rate of its slowest element."""
        medium = self._medium
        D, _, _, rates, _ = self._integrals() / medium.cell_volumes
        capacities = np.abs(changes).max(axis=1) / (np.abs(self._at_corners(u - self._before)).max(axis=1) + 1e-300)
        slowness = (capacities + rates * elapsed) / (D * elapsed ** self._orders[medium.index] + 1e-150)
        slowest = largest_in_rows(medium.comm, [slowness[medium.index == p] for p in range(len(medium.phases))])
        return np.maximum(slowest, 1e-200) ** -0.5
