"""What the loop over time asks of a scheme, and of a run of it."""

from typing import Any, Protocol, runtime_checkable

import numpy as np

from .evolution import Evolution
from .state import Snapshot, State


class Stepper(Protocol):
    """A run of a scheme. The arrays of `state()` are its own, so that filling them restores a run."""

    count: int
    rejected: int
    latest_jump: float
    """The time of the latest jump in the data, or 0."""

    @property
    def t(self) -> float:
        """The present time."""

    @property
    def is_finished(self) -> bool:
        """Whether the run has ended."""

    def advance(self) -> None:
        """Take one step."""

    def present(self) -> Snapshot:
        """The state now."""

    def at(self, t: float) -> Snapshot:
        """The state at one of the scheme's `outputs`, which the latest step has passed."""

    def note_jump(self) -> None:
        """Learn that the caller has changed the data at the present time."""

    def done(self) -> float:
        """The fraction of the run that is behind; exactly 1 at its end."""

    def state(self) -> State:
        """All that a checkpoint needs to carry on from the present step."""


@runtime_checkable
class Scheme(Protocol):
    """A method in time with its settings, such as `Adaptive` or `WSGL`."""

    @property
    def end(self) -> float:
        """The last time of a run."""

    @property
    def tolerance(self) -> float | None:
        """The relative tolerance to which the error is controlled, or None if it is not."""

    @property
    def listed_times(self) -> tuple[float, ...]:
        """The times that the caller has asked the steps to land on, ascending."""

    @property
    def outputs(self) -> tuple[float, ...] | None:
        """The only times that the caller is to see, ascending; or None for every step."""

    def identity(self) -> dict:
        """The settings that a restart must share."""

    def stepper(self, evolution: Evolution, numbers: dict[str, Any]) -> Stepper:
        """A run from t = 0, or from the `numbers` of a stored state."""


def events_of(scheme: Scheme) -> np.ndarray:
    """The positive times that the caller has named in any way, ascending to the end."""
    times = np.unique([*scheme.listed_times, *(scheme.outputs or ()), scheme.end])
    return times[(times > 0) & (times <= scheme.end)]
