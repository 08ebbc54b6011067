"""The settings of the scheme with variable steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, finite, positive, valid_times
from .adaptive_run import AdaptiveStepper
from .evolution import Evolution
from .scheme import Stepper


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """Fourth-order steps under error control, for long times and for nonlinear laws.

    Args:
        end: The last time.
        rtol: The error allowed in a step, at any node. For a field with an operator in time it is relative to how much
            that field has varied in space and time so far. For any other field, and for a flow, it is relative to the
            present size. Each component has its own scale.
        atol: A further error allowed, in the unit of u.
        times: Times on which steps must land exactly; 0 gives the initial state first. They also land on the
            kinks of a `Schedule`, and on the jumps that sampling a function finds.
        outputs: If given, `steps` yields these times alone. They are interpolated to the tolerance, and cost no steps.
        until: A function g(t, u) that gives the same number on every rank. The run ends where it changes its sign, and
            the problem's `t` is then that time. It may read the problem's sensors, flows and tracked values.
        min_step: The first and smallest step. By default the first is about a thousandth of the first time of
            interest, and the smallest a millionth.
        max_step: The largest step. Set it if a function has pulses that sampling could miss.

    Raises:
        InputError: If a tolerance is outside its range, or `times` or `outputs` go beyond `end`.
    """

    end: float
    rtol: float = 1e-4
    atol: float = 0.0
    times: Any = ()
    outputs: Any = None
    until: Callable[[float, Any], Any] | None = None
    min_step: float | None = None
    max_step: float | None = None

    def __post_init__(self) -> None:
        valid_times([positive("end", self.end)])
        if not 1e-10 <= positive("rtol", self.rtol) <= 1 or finite("atol", self.atol) < 0:
            raise InputError(
                f"rtol must lie between 1e-10 and 1 and atol be 0 or more, not {self.rtol} and {self.atol}."
            )
        object.__setattr__(self, "times", self._within_run("times"))
        if self.outputs is not None:
            object.__setattr__(self, "outputs", self._within_run("outputs"))
        if self.until is not None and not callable(self.until):
            raise InputError(f"until must be a function of (t, u), not {self.until!r}. The last time is `end`.")
        given = {"min_step": self.min_step, "max_step": self.max_step}
        limits = [positive(name, value) for name, value in given.items() if value is not None]
        if limits != sorted(limits):
            raise InputError(f"min_step = {self.min_step} is above max_step = {self.max_step}.")

    def _within_run(self, name: str) -> tuple[float, ...]:
        times = tuple(np.unique(valid_times(getattr(self, name), from_zero=True)).tolist())
        if times and times[-1] > self.end * (1 + 1e-12):
            raise InputError(f"{name} go on to {times[-1]:g}, beyond end = {self.end:g}. Raise end.")
        return times

    @property
    def tolerance(self) -> float | None:
        """The relative tolerance to which the error is controlled."""
        return self.rtol

    @property
    def listed_times(self) -> tuple[float, ...]:
        """The times that the caller has asked the steps to land on, ascending."""
        return self.times

    def identity(self) -> dict:
        """The settings that a restart must share."""
        return {"scheme": "Adaptive"}

    def stepper(self, evolution: Evolution, numbers: dict[str, Any]) -> Stepper:
        """A run from t = 0, or from the `numbers` of a stored state."""
        return AdaptiveStepper(self, evolution, numbers)
