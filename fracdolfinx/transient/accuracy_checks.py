"""Signs in a solution that its mesh or its steps are too coarse for it.

Layers. After a sudden change, u varies over the depth d = sqrt(D t / c). Lumped linear elements of size h then store
sqrt(r^2 + 1/4) - r too much, with r = 1.74 d / h, in units of the change across the first element times its capacity.
That is half an element where d is far below h, and 1% of the uptake where d is 2.5 h. Summed over the elements across
which u changes steeply, it estimates the error of all that has been stored since the change. A smooth change is steep
too where it passes through zero, so an element counts only as far as its gradient differs from its neighbours'.

Ripples. Crank-Nicolson hardly damps the shortest waves, which then change their sign at every step.
"""

from collections.abc import Callable

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.geometry import node_coordinates, owned_cells
from ..backend.parallel import extremes, largest, total
from ..errors import warn
from ..medium.on_mesh import Medium
from ..stepping.scheme import Scheme, Stepper
from ..stepping.state import Snapshot

type Materials = Callable[[float], tuple[np.ndarray, np.ndarray]]
"""For a rate, the capacity (phases,) and the conductivity (phases, d, d) that it meets."""

_DEPTH = 1.74
_STEEP = 0.2  # of the largest value in an element
_KINK = 4.0  # times the square of a kink, which is about 1/2 in the sharpest layer, bounds an element's excess
TRUSTED = 0.01
"""The largest estimated error that gives no warning."""
_RESOLVED = 2.5  # elements in a layer's depth, for that error
_NEGLIGIBLE = 1e-9  # of u, below which its change is a rounding error
_RIPPLE = 0.005  # of the range of u, at the end of a run
_EARLY_STEP, _EARLY_RIPPLE = 8, 0.05  # the same for a caller who sees every step
_BALANCED = 1e-4  # the imbalance that a scheme without a tolerance may leave
_LATER = np.logspace(0, 30, 301)


def gradient_weights(V: dolfinx.fem.FunctionSpace, nodes: np.ndarray) -> np.ndarray:
    """The weights (cells, d, corners) of the values at some cells' `nodes` in the gradients that fit them best."""
    corners = node_coordinates(V)[nodes]
    corners -= corners.mean(axis=1, keepdims=True)
    return np.linalg.solve(corners.mT @ corners, corners.mT)


def gradients(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The gradients (cells, d) of some `values` (cells, corners), by their `gradient_weights`."""
    return np.einsum("cdk,ck->cd", weights, values - values[:, :1])


def _kinks(V: dolfinx.fem.FunctionSpace, nodes: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """How far each chosen cell's gradient is from the mean around one of its corners, as a share of it. Collective."""
    slopes = gradients(gradient_weights(V, nodes), values)
    width = slopes.shape[1] + 1
    sums = dolfinx.la.vector(V.dofmap.index_map, width)
    around = sums.array.reshape(-1, width)
    np.add.at(around, nodes, np.column_stack([slopes, np.ones(len(nodes))])[:, None])
    sums.scatter_reverse(dolfinx.la.InsertMode.add)
    sums.scatter_forward()
    means = around[nodes[chosen], :-1] / around[nodes[chosen], -1:]
    distances = np.linalg.norm(means - slopes[chosen, None], axis=2).max(axis=1)
    return distances / (np.linalg.norm(slopes[chosen], axis=1) + 1e-300)


def layer_error(
    medium: Medium, materials: Materials, changes: np.ndarray, elapsed: float
) -> tuple[float, float | None]:
    """The relative error of what was stored in layers that the mesh misses, or 0 if that is below `TRUSTED`.

    `changes` holds the change at the corners of each owned cell, over the time `elapsed`. Also gives the time that must
    elapse for the mesh to resolve those layers, or None if it never does. Collective.
    """
    comm, V = medium.comm, medium.V
    nodes = V.dofmap.list[: owned_cells(V.mesh)]
    capacities = materials(1 / elapsed)[0]
    stored, rises = capacities[medium.index] * medium.cell_volumes, np.ptp(changes, axis=1)
    steep = np.flatnonzero((rises > _STEEP * np.abs(changes).max(axis=1)) & (stored > 0))
    directions = gradients(gradient_weights(V, nodes[steep]), changes[steep]) / rises[steep, None]

    def depths(time: float) -> np.ndarray:
        """The depth of a layer in each steep element, over that element's size along the gradient."""
        capacities, tensors = materials(1 / time)
        phases = medium.index[steep]
        return np.sqrt(time * np.einsum("ci,cij,cj->c", directions, tensors[phases], directions) / capacities[phases])

    r = _DEPTH * depths(elapsed)
    jumps, shares = stored[steep] * rises[steep], 0.25 / (np.sqrt(r**2 + 0.25) + r)
    error, amount = total(comm, [jumps @ shares, stored @ np.abs(changes).mean(axis=1)])
    if error <= TRUSTED * amount:
        return 0.0, None
    excess = jumps * np.minimum(shares, _KINK * _kinks(V, nodes, changes, steep) ** 2)
    if (error := total(comm, excess.sum())) <= TRUSTED * amount:
        return 0.0, None
    # The first time at which most of that error lies in elements that resolve the layer.
    trials = (factor * elapsed for factor in _LATER[1:])
    enough = next((time for time in trials if total(comm, excess @ (depths(time) >= _RESOLVED)) > 0.8 * error), None)
    return error / max(amount - error, 0.1 * amount), enough


def warn_of_layer(t: float, error: float, outlook: str) -> None:
    """Warn that the amount stored by `t` has about this relative `error`."""
    warn(
        f"At t = {t:g} the solution varies in a layer thinner than the elements can resolve, so what it has stored is "
        f"off by about {error:.0%} or more. {outlook} Refine the mesh where the layer is."
    )


class AccuracyMonitor:
    """Follows a run, and warns once of each sign. A caller who gets `only_the_end` is warned only of that."""

    def __init__(
        self, medium: Medium, materials: Materials, initial: np.ndarray, scheme: Scheme, only_the_end: bool
    ) -> None:
        self._medium, self._materials, self._initial, self._scheme = medium, materials, initial, scheme
        self._wanted = set() if only_the_end else {*scheme.listed_times, *(scheme.outputs or ())}
        self._seeks_layer, self._checked = True, 0.0
        self._only_the_end, self._seeks_ripple = only_the_end, scheme.tolerance is None
        self._before, self._since, self._recent = initial, 0.0, [initial]
        corners = np.ascontiguousarray(medium.V.dofmap.list.T)
        self._widest = largest(medium.comm, np.ptp(node_coordinates(medium.V).take(corners, axis=0), axis=0))

    def see(self, snapshot: Snapshot, stepper: Stepper) -> None:
        """Look at the end of a step that has just been taken."""
        t, is_end = snapshot.t, stepper.is_finished
        self._follow_jumps(stepper)
        self._recent = [*self._recent[-3:], snapshot.u.copy()]
        if is_end or t in self._wanted:
            self._check_mesh(snapshot)
        if self._seeks_ripple and (is_end or (stepper.count == _EARLY_STEP and not self._only_the_end)):
            self._seeks_ripple = not self._warn_of_ripple(t, _RIPPLE if is_end else _EARLY_RIPPLE)
        if is_end:
            self._warn_of_imbalance(snapshot)

    def see_output(self, snapshot: Snapshot, stepper: Stepper) -> None:
        """Look at an output within that step. A layer changes little until its age has doubled, so most are skipped."""
        self._follow_jumps(stepper)
        if snapshot.t - self._since >= 2 * (self._checked - self._since):
            self._check_mesh(snapshot)

    def _follow_jumps(self, stepper: Stepper) -> None:
        if stepper.latest_jump > self._since:
            self._before, self._since = self._recent[-1], stepper.latest_jump

    def _check_mesh(self, snapshot: Snapshot) -> None:
        self._checked = snapshot.t
        if self._seeks_layer and self._has_changed(snapshot.u):
            self._seeks_layer = not self._warn_of_mesh(snapshot.u, snapshot.t)

    def _has_changed(self, u: np.ndarray) -> bool:
        comm = self._medium.comm
        return largest(comm, np.abs(u - self._before)) > _NEGLIGIBLE * largest(comm, np.abs(u))

    def _at_corners(self, values: np.ndarray) -> np.ndarray:
        """Nodal values at the corners of each owned cell, (cells, corners)."""
        V = self._medium.V
        return assign(dolfinx.fem.Function(V), values).x.array[V.dofmap.list[: owned_cells(V.mesh)]]

    def _warn_of_mesh(self, u: np.ndarray, t: float) -> bool:
        """Warn if the mesh is too coarse for the change since the latest jump, and say whether it is."""
        if not self._may_be_thin(t - self._since):
            return False
        return self._warn_of_layer(self._materials, self._at_corners(u - self._before), t)

    def _warn_of_layer(self, materials: Materials, changes: np.ndarray, t: float) -> bool:
        error, enough = layer_error(self._medium, materials, changes, t - self._since)
        if error and enough:
            earliest = self._since + enough
            warn_of_layer(t, error, f"The earliest trustworthy time on this mesh is about t = {earliest:.3g}.")
        elif error:
            warn_of_layer(t, error, "No later time is trustworthy on this mesh.")
        return bool(error)

    def _warn_of_imbalance(self, snapshot: Snapshot) -> None:
        """Warn if the solvers' residuals add up to more than the tolerance, as a share of all that has moved."""
        medium = self._medium
        *flows, imbalance = total(medium.comm, snapshot.flows[1])
        contents = np.abs(self._at_corners(snapshot.u)).mean(axis=1) * medium.cell_volumes
        amount = np.abs(flows).sum() + total(medium.comm, self._materials(1 / snapshot.t)[0][medium.index] @ contents)
        if abs(imbalance) > (self._scheme.tolerance or _BALANCED) * amount:
            warn(
                f"The flows miss the change of mass by {abs(imbalance) / amount:.1e} of the amounts involved, because "
                "the solvers left that much of their residuals. Lower ksp_rtol, or choose a direct solver."
            )

    def _may_be_thin(self, elapsed: float) -> bool:
        capacities, tensors = self._materials(1 / elapsed)
        least = np.linalg.eigvalsh(tensors[capacities > 0])[:, 0] / capacities[capacities > 0]
        return bool(elapsed * least.min() < (2 * _RESOLVED * self._widest) ** 2)

    def _warn_of_ripple(self, t: float, allowed: float) -> bool:
        """Warn if the last four steps alternate by more than an `allowed` share of the range of u."""
        if len(self._recent) < 4:
            return False
        comm, (first, second) = self._medium.comm, np.diff(self._recent, 2, axis=0)
        ripple = largest(comm, np.minimum(np.abs(first), np.abs(second))[first * second < 0]) / 4
        low, high = extremes(comm, np.append(self._recent[-1], self._initial))
        if ripple <= max(allowed * (high - low), _NEGLIGIBLE * max(high, -low)):
            return False
        warn(
            f"At t = {t:g}, u has a ripple of {ripple / (high - low):.1%} of its range, which changes sign at every "
            "step. WSGL does not damp a rough start. Use Adaptive, or a much smaller step."
        )
        return True
