"""A material whose diffusivity varies over the step, and the curves of any nonlinear material in a sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, finite, positive
from ...kernels.cole_cole import Relaxation
from ...mathematics.schedule import Schedule
from ...phases import check_relaxation
from ..solutions.nonlinear_sample import PROFILE, STORED, TOLERANCE, Ambient, NonlinearSample, StepSolution, tabulated
from .shapes import Block, Disc, Sample, given_exchange

MOST_GROWTH = 20.0
_REACH = 50.0  # how much earlier than it was solved for a solution is still used
_LEVELS = np.linspace(0, 1, 1025)


@dataclass(frozen=True)
class Varying:
    """A uniform material with the diffusivity D exp(growth (u - 1/2)), where u runs from 0 to 1 over the step.

    u = 0 is the dry end. To dry a sample, pass the history ([0, 0], [1, 0]). Under a history, u is the ambient value,
    which must lie between 0 and 1.

    Args:
        D: The diffusivity halfway through the step, in m2/s.
        growth: The natural logarithm of the wet end's diffusivity over the dry end's, from -20 to 20.
        relaxation: A share of the storage that lags behind the local u.

    Raises:
        InputError: If a value is outside its range.

    Example:
        >>> found = fd.sorption.uptake(fd.sorption.Slab(2e-3), fd.sorption.Varying(1e-10, growth=3), [1e3])
        >>> print(found.uptake.round(3))
        [0.487]
    """

    D: float
    growth: float
    relaxation: Relaxation | None = None

    def __post_init__(self) -> None:
        vars(self).update(D=positive("D", self.D), growth=finite("growth", self.growth))
        if abs(self.growth) > MOST_GROWTH:
            raise InputError(
                f"growth must lie between -{MOST_GROWTH:g} and {MOST_GROWTH:g}, not {self.growth:g}. It is the natural "
                "logarithm of the ratio of the diffusivities at the two ends of the step."
            )
        check_relaxation(self.relaxation)


def exponential_law(D: float, growth: float) -> np.ndarray:
    """The table of a `Varying` diffusivity."""
    return tabulated(D * np.exp(growth * (_LEVELS[None] - 0.5)))


def nonlinear_sample(
    sample: Sample, law: np.ndarray, relaxation: Relaxation | None = None, exchange: float = math.inf
) -> NonlinearSample:
    """A sample with a tabulated diffusivity. `exchange` applies unless it has its own."""
    if isinstance(sample, Block | Disc):
        raise InputError(
            "A diffusivity that varies is solved in a slab, a cylinder or a sphere, but not in a block or a disc. "
            "Take the nearest of those shapes, or use TransientProblem with a NonlinearPhase on a mesh of the sample."
        )
    relaxing = relaxation if relaxation and relaxation.share else None
    return NonlinearSample(sample.dimensions, sample.length, law, given_exchange(sample, exchange), relaxing)


class NonlinearResponse:
    """The `SampleResponse` of a nonlinear sample. Its step takes u from one end of its range to the other.

    Args:
        is_drying: Whether that step goes from 1 to 0.
        row: The row of the sample's tables at which it is made.
        dry_and_wet: The ambient values of a history at which u is 0 and 1; None takes that history's extremes.
    """

    def __init__(
        self,
        sample: NonlinearSample,
        *,
        is_drying: bool = False,
        row: float = 0.0,
        dry_and_wet: tuple[float, float] | None = (0.0, 1.0),
        tolerance: float = TOLERANCE,
    ) -> None:
        self._sample, self._tolerance, self._dry_and_wet = sample, tolerance, dry_and_wet
        self._is_drying, self._row = is_drying, row
        self._step: StepSolution | None = None
        self._solved_for = (math.inf, 0.0)

    def without_memory(self) -> "NonlinearResponse":
        """The same without a lagging share."""
        if not self._sample.relaxing:
            return self
        options: dict[str, Any] = {"is_drying": self._is_drying, "row": self._row, "dry_and_wet": self._dry_and_wet}
        return NonlinearResponse(replace(self._sample, relaxing=None), tolerance=self._tolerance, **options)

    def _solution(self, times: np.ndarray) -> StepSolution:
        """The solution for the step. It is solved again only if the one before does not cover these `times`."""
        sample = self._sample
        earliest = times[times > 0].min(initial=1e-3 * sample.time_scale)
        end = times.max(initial=sample.settling_time())
        if self._step is None or _REACH * earliest < self._solved_for[0] or end > self._solved_for[1]:
            step = Ambient(
                lambda t: np.full_like(t, not self._is_drying), lambda t: np.full_like(t, self._row), self._is_drying
            )
            self._step, self._solved_for = sample.after_step(earliest, end, step, self._tolerance), (earliest, end)
        return self._step

    def time_of(self, level: float) -> float | None:
        """When the uptake after the step first reaches `level`."""
        return self._solution(np.empty(0)).time_of(level)

    def curves(self, times: np.ndarray, schedule: Schedule | None, profiles: bool) -> tuple[np.ndarray, np.ndarray]:
        """The depths in metres; and the uptake, stacked on u at those depths."""
        if schedule:
            depths, curves = self._under(schedule, times)
        else:
            solution = self._solution(times)
            found = solution(times).T * (-1 if self._is_drying else 1)
            depths, curves = solution.depths, np.vstack([found[STORED], found[PROFILE]]).clip(0, 1)
        return (depths, curves) if profiles else (depths[-1:], curves[[0, -1]])

    def _under(self, schedule: Schedule, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lowest, highest = schedule.values.min(), schedule.values.max()
        dry, wet = self._dry_and_wet or (lowest, highest if highest > lowest else lowest + 1)
        if lowest < dry - 1e-9 * (wet - dry) or highest > wet + 1e-9 * (wet - dry):
            raise InputError(
                f"The history runs from {lowest:g} to {highest:g}, but this diffusivity is known only for ambient "
                f"values from {dry:g} to {wet:g}. Scale the history to that range."
            )
        depths, changes = self.changes(schedule, times, lambda t: (schedule(t) - dry) / (wet - dry))
        return depths, (wet - dry) * changes

    def changes(
        self, schedule: Schedule, times: np.ndarray, value: Callable, row: Callable = np.zeros_like, more: Any = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """The depths, and the changes of the stored amount and of u there, for the ambient u `value`(t).

        That and `row`(t) are smooth but for the times of the `schedule`, and any `more`.
        """
        first, rows = schedule.times[0], np.append(schedule.times, more)
        knots = np.union1d(rows[(rows >= first) & (rows <= times.max())], times)
        knots = knots if len(knots) > 1 else np.append(knots, first + self._sample.time_scale)
        # The solver counts from the start. A step that ends on a jump must see the value before it.
        since = knots - first

        def clock(t: np.ndarray) -> np.ndarray:
            return np.minimum(first + t, knots[np.searchsorted(since, t).clip(max=len(knots) - 1)])

        ambient = Ambient(lambda t: value(clock(t)), lambda t: row(clock(t)), float(value(knots[:1])[0]))
        span = max(np.ptp(value(np.append(knots, np.nextafter(knots, np.inf)))), 1e-9)
        jumps = schedule(knots) != schedule.after(knots)
        depths, found = self._sample.under_history(since, jumps, ambient, self._tolerance * span)
        found = found[np.searchsorted(knots, times)].T
        return depths, np.vstack([found[STORED], found[PROFILE]])
