"""A measured curve of mass against time."""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError, finite
from ...mathematics.schedule import Schedule

_OUTFLOW = re.compile(r"releas|loss|lost|desorbed|leach", re.I)


@dataclass(frozen=True, eq=False)
class Curve:
    """A measured curve of mass against time, after one step of the ambient value or under a history of it.

    Args:
        times: Ascending times in seconds, (n,).
        masses: The mass at each time, in any unit, (n,). A row with NaN is skipped.
        start: When the step was made, in seconds; by default at the first time, even if that has no mass.
        ambient: In place of a step, the history of the ambient value, as a `Schedule` on the same clock. The sample
            starts in equilibrium with its first row.
        previous: The curve of the step before it in a log. A fit counts what that still adds.
        source: Where it was read from: the file, its columns and the step, as plain data.
        notes: What was skipped or assumed.
        is_start_known: Whether a fit must leave the step at `start`; by default, if `start` is given.

    Raises:
        InputError: If the lengths differ, time runs backwards, or `start` is after the first row.
    """

    times: Any
    masses: Any
    _: KW_ONLY
    start: Any = None
    ambient: Schedule | None = None
    previous: "Curve | None" = field(default=None, repr=False)
    source: dict[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    is_start_known: bool | None = None

    def __post_init__(self) -> None:
        try:
            times, masses = np.array(self.times, dtype=float), np.array(self.masses, dtype=float)
        except (TypeError, ValueError):
            raise InputError("The times and masses of a curve must be lists of numbers.") from None
        if times.ndim != 1 or times.shape != masses.shape:
            raise InputError(f"A curve needs one mass for each time, not the shapes {times.shape} and {masses.shape}.")
        whole = np.isfinite(times) & np.isfinite(masses)
        table = Schedule(times[whole], masses[whole])
        first = np.diff(table.times, prepend=-np.inf) > 0
        counts = {"an empty cell": np.count_nonzero(~whole), "a repeated time": np.count_nonzero(~first)}
        skipped = [f"{count} rows with {cause} were skipped." for cause, count in counts.items() if count]
        start = times[np.isfinite(times)].min() if self.start is None else finite("start", self.start)
        if start > table.times[0]:
            raise InputError(f"start is {start:g} s, after the first row. Leave out the rows before the step.")
        if self.ambient is not None and not (isinstance(self.ambient, Schedule) and np.ptp(self.ambient.values)):
            raise InputError("The ambient value must be a Schedule that changes. For one step, leave it out.")
        if self.is_start_known is None:
            object.__setattr__(self, "is_start_known", self.start is not None)
        vars(self).update(start=float(start), times=table.times[first], masses=table.values[first])
        object.__setattr__(self, "notes", [*self.notes, *skipped])

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of version 0.4 has a start, whether or not that was given.
        vars(self).update({"is_start_known": False} | state)

    def earlier_steps(self) -> list["Curve"]:
        """The curves of all the steps before it, the first one first."""
        steps, curve = [], self.previous
        while curve:
            steps.append(curve)
            curve = curve.previous
        return steps[::-1]

    def half_time(self) -> float:
        """How long the mass takes to go half of its whole way, in seconds."""
        change = np.abs(self.masses - self.masses[0])
        return float(self.times[max(1, np.argmax(change >= change.max() / 2))] - self.start)

    @property
    def direction(self) -> float:
        """1 if the mass rises, and -1 if it falls."""
        return 1.0 if np.mean(self.masses[len(self.masses) // 2 :]) >= np.mean(self.masses[:2]) else -1.0

    @property
    def is_drying(self) -> bool:
        """Whether the sample loses mass: the mass falls, or its column is named as a release or a loss."""
        return self.direction < 0 or bool(_OUTFLOW.search(self.source.get("mass", "")))
