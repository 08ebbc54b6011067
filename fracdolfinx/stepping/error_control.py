"""The size of a step's error estimate, relative to its tolerance.

Every field and component is measured on its own scale, at the node where its error is largest. A field with memory is
held to rtol times its range in space and time, in which a past peak fades. So is a nonlinear storage: where it is
steep, u stays put while the stored amount changes. What follows from those at each instant, such as a stress, a
pressure or a flow, may be singular after a jump and then decay for ever. So it is held to rtol times its present size.

Nothing is followed below its rounding error. That of a field comes from a solve for a load of the size of the rounding
errors in the equations. It is therefore right in any units, and for a field that should be zero.

An inexact solver starts with a tolerance well below rtol. After each step one more multigrid cycle estimates the error
that it has left in the fields and the flows. If that is not small beside their tolerances, the solver's is tightened.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..backend.linalg import Product
from ..backend.parallel import largest_in_rows, total
from ..solvers.long_rows import inner_products
from .adaptive_state import AdaptiveState, Scales
from .evolution import Evolution
from .stages import Step
from .tracked_errors import TrackedErrors

NOISE = 1e-11
"""Of the size of a quantity, below which its changes are rounding errors."""
_EPSILON = np.finfo(float).eps
_MARGIN = 100.0  # times a sample of the rounding error: the part of an error estimate that may be nothing else
_MOST_LEFT = 1e-9  # of the terms: the residual of a solver that still counts as rounding
_NEWTON = 1e-3  # of the step's tolerance
_PRECISION, _TIGHTEST = 1e-2, 1e-11  # an inexact solver's tolerance over rtol, and the least that it may be
_LOOSEST_NEWTON = 1e-3  # the most for Newton's method, whose errors a reaction may amplify
_ONE_CYCLE = 0.9  # the tolerance of the solve that estimates its error
_WANTED_UNSOLVED, _MOST_UNSOLVED = 5e-3, 0.3  # of a step's tolerance: the solver's error that is aimed at, and allowed
_AHEAD = 3.0  # steps: a quantity that passes through zero is as large as it gets within them
_MATTERS = 1e-4  # of all the terms together: a flow that was never larger is followed only on this scale
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """The errors of a step over their tolerances, and the `scales` that the run has if it accepts the step.

    Attributes:
        lasting: That of the fields with memory and of the stored amounts, which later steps inherit.
        error: The largest of all.
        unsolved: The largest that an inexact solver has left.
    """

    lasting: float
    error: float
    scales: Scales
    unsolved: float


def present_sizes(values: np.ndarray) -> np.ndarray:
    """The size in a step of some quantities, from their `values` at the stages, (stages, ...)."""
    return np.maximum(np.abs(values).max(axis=0), _AHEAD * np.abs(values[-1] - values[0]))


class ErrorControl:
    """For the fields of an evolution. It keeps the scales, the noise and the precision of a `state`.

    Every method is collective. The precision is 0 where values are tracked, which may be derivatives of u.

    Attributes:
        since: The time of the latest jump.
    """

    def __init__(self, evolution: Evolution, rtol: float, atol: float, state: AdaptiveState) -> None:
        comm, fields, accounts = evolution.scope.comm, evolution.fields.masks, evolution.accounts
        self._evolution, self._comm, self._rtol, self._atol = evolution, comm, rtol, atol
        self._nodes = evolution.fields.nodes
        self._initial = evolution.fields.extremes(comm, evolution.initial)
        self._prolong, self._signs = Product(evolution.scope, evolution.prolongation), np.sign(evolution.fields.probe)
        # A storage that starts far from zero cannot tell a change of u from its own rounding error.
        amounts, slopes = total(comm, evolution.equations.starts @ fields.T)
        self._offsets = np.divide(amounts, slopes, out=np.zeros_like(amounts), where=slopes > 0)
        self._stored_noise = NOISE * amounts[0] / total(comm, evolution.fields.volumes[0].sum())
        self._moments = np.reshape(accounts.moments, (len(accounts.moments), len(evolution.initial)))
        reach = total(comm, accounts.dirichlet_shares @ fields.T).reshape(-1, len(fields))
        self._field_of_flow = np.append(reach.argmax(axis=1), np.zeros(len(evolution.accounts.moments), int))
        self._noise = np.array(state.noise or np.zeros(len(fields)))
        self._is_flux = ~np.array(evolution.equations.is_storage)
        self._tracked = TrackedErrors(evolution)
        loosest = _PRECISION * rtol if evolution.equations.is_linear else min(_PRECISION * rtol, _LOOSEST_NEWTON)
        self._loosest = 0.0 if evolution.tracking.components else loosest
        self._state, state.precision = state, min(state.precision, self._loosest)
        self.since, self._floors = 0.0, np.zeros(len(fields))
        old, count = state.scales, len(fields) + len(self._field_of_flow) + evolution.tracking.components
        ranges = old.ranges if len(old.ranges) == len(fields) else np.zeros(len(fields))
        state.scales = Scales(ranges, old.stored, old.peaks if len(old.peaks) == count else np.zeros(count))

    def note_jump(self, t: float) -> None:
        """Forget the peaks, since a flow that has died away may now rise again from nothing."""
        self.since = t
        self._state.scales = replace(self._state.scales, peaks=np.zeros_like(self._state.scales.peaks))

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """The largest of some nodal values within each field."""
        return largest_in_rows(self._comm, [values[nodes] for nodes in self._nodes])

    def _ranges_with(self, u: np.ndarray) -> np.ndarray:
        extremes = np.maximum(self._evolution.fields.extremes(self._comm, u), self._initial)
        # A field that is constant to rounding must not be stepped as if its noise mattered.
        noise = NOISE * np.maximum(extremes.max(axis=0), self._offsets)
        return np.max([self._state.scales.ranges, extremes.sum(axis=0), noise / self._rtol], axis=0)

    def _tolerances(self, ranges: np.ndarray, stages: np.ndarray) -> np.ndarray:
        """That of each field, for the values of u at some `stages`."""
        scales, has_memory = ranges, self._evolution.fields.has_memory
        if not has_memory.all():
            present = np.maximum(self._largest(present_sizes(stages)), self._floors)
            scales = np.where(has_memory, ranges, np.minimum(present, ranges))
        return self._rtol * scales + self._atol + self._noise + _TINY

    def is_negligible(self, change: np.ndarray, u: np.ndarray) -> bool:
        """Whether Newton's method may stop after this `change`, which has led to `u`."""
        is_inexact = self._evolution.equations.is_inexact and self._state.precision
        share = self._state.precision / self._rtol if is_inexact else _NEWTON
        allowed = share * self._tolerances(self._ranges_with(u), u[None]) + self._noise / _MARGIN
        return bool(np.all(self._largest(np.abs(change)) <= allowed))

    def by_node(self, by_field: np.ndarray) -> np.ndarray:
        """Give each owned node the value of its field."""
        values = np.zeros(len(self._signs))
        for nodes, value in zip(self._nodes, by_field):
            values[nodes] = value
        return values

    def estimate(self, step: Step, renews_noise: bool) -> ErrorEstimate:
        """The errors of the step that was solved last. With `renews_noise`, or if it fails, this may cost a solve."""
        ranges, has_memory = self._ranges_with(step.u[-1]), self._evolution.fields.has_memory
        ends = np.cumsum([len(ranges), len(self._field_of_flow)])
        field_peaks, flow_peaks, tracked_peaks = np.split(self._state.scales.peaks, ends)
        field_peaks = np.maximum(field_peaks, self._largest(np.abs(step.u[-1])))
        self._floors = NOISE * field_peaks
        estimates = self._largest(np.abs(step.tableau.estimate @ (step.u - step.u[0])))
        if len(ranges) > 1 and (renews_noise or np.any(estimates > self._tolerances(ranges, step.u))):
            self._noise = self._field_noise(step)
            self._state.noise = self._noise.tolist()
        tolerances = self._tolerances(ranges, step.u)
        errors = np.maximum(estimates - self._noise, 0) / tolerances
        equations, left = self._evolution.equations, None
        if equations.is_inexact and self._state.precision:
            # The residual of each stage enters the end of the step with that stage's weight.
            left = equations.correction(step.tableau.matrix[-1] / step.tableau.diagonal @ step.residuals, _ONE_CYCLE)
        stored_error, stored = self._stored_error(step, ranges)
        flow_error, unsolved, flow_peaks = self._flow_error(step, flow_peaks, left)
        if left is not None:
            unsolved = max(unsolved, float(np.max(self._largest(np.abs(left)) / tolerances)))
        tracked_error, tracked_peaks = self._tracked_error(step, tracked_peaks, renews_noise)
        # A singularity is weaker than 1 / t. So what fades as 1 / t keeps its peak from hiding the later values.
        fading = (step.start - self.since) / (step.end - self.since) or 1.0
        peaks = fading * np.concatenate([field_peaks, flow_peaks, tracked_peaks])
        lasting = max(float(errors[has_memory].max(initial=0)), stored_error)
        error = max(lasting, float(errors.max()), flow_error, tracked_error)
        return ErrorEstimate(lasting, error, Scales(fading * ranges, stored, peaks), unsolved)

    def accepts_solves(self, estimate: ErrorEstimate) -> bool:
        """Adapt the `precision` to the error that the solver has left, and say whether the step may keep that error."""
        is_tightest = self._state.precision <= _TIGHTEST
        factor = min(_WANTED_UNSOLVED / (estimate.unsolved + _TINY), 2.0)
        self._state.precision = min(max(factor * self._state.precision, _TIGHTEST), self._loosest)
        return is_tightest or not estimate.unsolved > _MOST_UNSOLVED

    def _term_sizes(self, step: Step, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """The size of the numbers from which the equation at each node is formed, with any `noise` of the fields."""
        equations = self._evolution.equations
        # Each field is taken at its largest, so that the far tail of one does not set the scale of another.
        rough = self._signs * self.by_node(self._largest(np.abs(step.u[-1])) + noise / (_MARGIN * _EPSILON))
        sizes = np.abs(step.factors) @ (np.abs(equations.linearised(rough)) + np.abs(step.values))
        return sizes + np.abs(step.terms[-1]).sum(axis=0) + np.abs(step.factors).max() * equations.starts[0]

    def _field_noise(self, step: Step) -> np.ndarray:
        sizes = self._term_sizes(step)
        at_free_nodes = self._prolong(self._prolong.transposed(step.residuals[-1]))
        left = np.clip(at_free_nodes, -_MOST_LEFT * sizes, _MOST_LEFT * sizes)
        rounding = _EPSILON * np.sin(1e3 * self._evolution.fields.probe) * sizes
        errors = self._evolution.equations.correction(left + rounding)
        return _MARGIN * self._largest(np.abs(errors))

    def _flow_error(self, step: Step, peaks: np.ndarray, left: np.ndarray | None) -> tuple[float, float, np.ndarray]:
        """The largest error of a flow or a mean flux, that which the error `left` in u makes, and the new `peaks`."""
        evolution = self._evolution
        if not len(peaks):
            return 0.0, 0.0, peaks
        accounts, moments, sizes = evolution.accounts, self._moments, self._term_sizes(step, self._noise)
        by_term = [inner_products(moments, step.terms[:, k]) for k in np.flatnonzero(self._is_flux)]
        fluxes = sum(by_term, np.zeros((len(moments), len(step.u)))).T
        flows = total(self._comm, np.hstack([step.flows[:, 0], fluxes]))
        rounding = total(self._comm, _EPSILON * np.append(accounts.dirichlet_shares @ sizes, np.abs(moments) @ sizes))
        # What an exact solver leaves at the free nodes is missing from the flows, and no step could do better.
        missing = np.zeros(len(self._signs))
        if left is None:
            missing = self._prolong(np.abs(self._prolong.transposed(step.residuals[1:])).max(axis=0))
        terms = np.abs(step.terms[-1]).sum(axis=0)
        sums = [[values[nodes].sum() for nodes in self._nodes] for values in (missing, terms)]
        unsolved, gross = total(self._comm, sums)[:, self._field_of_flow]
        present = present_sizes(flows)
        peaks = np.maximum(peaks, np.where(present >= _MATTERS * gross, present, 0))
        scales = np.maximum(present, np.where(peaks > 0, NOISE * peaks, _MATTERS * gross))
        # atol is in the unit of u, so it counts as the same share of a flow's peak as of the range of u.
        share = self._atol / (self._state.scales.ranges[self._field_of_flow] + self._atol + _TINY)
        noise = _MARGIN * rounding + np.abs(step.tableau.estimate).sum() * unsolved
        estimates = np.maximum(np.abs(step.tableau.estimate @ flows) - noise, 0)
        allowed = self._rtol * scales + share * peaks + noise + _TINY
        changes = 0.0 if left is None else np.maximum(np.abs(self._flow_changes(step, left)) - noise, 0)
        return float(np.max(estimates / allowed)), float(np.max(changes / allowed)), peaks

    def _flow_changes(self, step: Step, change: np.ndarray) -> np.ndarray:
        """What a `change` of u at the end of a step would add to each flow and mean flux."""
        evolution = self._evolution
        values = evolution.equations.linearised(change)
        fluxes = (step.factors * self._is_flux) @ (values @ self._moments.T)
        flows = evolution.accounts.flows(np.zeros(step.flows.shape[-1]), change, -step.factors @ values, values)
        if evolution.accounts.has_imbalance:
            flows[-1] = 0
        return total(self._comm, np.append(flows, fluxes))

    def _tracked_error(self, step: Step, peaks: np.ndarray, renews_noise: bool) -> tuple[float, np.ndarray]:
        """The largest error of a tracked value, and the `peaks` with this step."""
        if not len(peaks):
            return 0.0, peaks
        noise_of_u = self.by_node(self._noise + _MARGIN * _MARGIN * _EPSILON * self._largest(np.abs(step.u[-1])))
        estimates, present, noise = self._tracked.estimates(step, noise_of_u if renews_noise else None)
        peaks = np.maximum(peaks, present)
        share = self._atol / (self._state.scales.ranges.max() + self._atol + _TINY)
        allowed = self._rtol * np.maximum(present, NOISE * peaks) + share * peaks + noise + _TINY
        return float(np.max(np.maximum(estimates - noise, 0) / allowed)), peaks

    def _stored_error(self, step: Step, ranges: np.ndarray) -> tuple[float, float]:
        """The error of the amounts in nonlinear storages, and their range with this step."""
        if not (stores := self._evolution.equations.nonlinear_storages):
            return 0.0, 0.0
        nodes = self._nodes[0]
        amounts = step.values[stores].sum(axis=0), step.tableau.estimate @ step.increments[:, stores].sum(axis=1)
        volumes = self._evolution.fields.volumes[0, nodes]
        stored, estimate = largest_in_rows(self._comm, [np.abs(amount[nodes]) / volumes for amount in amounts])
        widest = max(float(self._state.scales.stored), float(stored))
        share = self._rtol + self._atol / (ranges[0] + _TINY)
        return float(estimate / (share * widest + self._stored_noise + _TINY)), widest
