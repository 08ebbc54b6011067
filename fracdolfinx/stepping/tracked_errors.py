"""The error of the tracked values in a step, each component relative to its present size.

They are functions of u and of the operators' values. So the estimate is how much they change when those move to the
embedded solution, and their noise is how much they change when those move by their rounding errors.
"""

from dataclasses import replace

import numpy as np

from ..backend.parallel import largest, largest_in_rows
from .evolution import Evolution
from .stages import Step
from .state import Snapshot

_ROUNDING = 1e-12  # of a value: the size of a disturbance that stands for its rounding errors, with a margin
_MARGIN = 100.0
_AHEAD = 3.0  # steps: a quantity that passes through zero is as large as it gets within them


class TrackedErrors:
    """For an `evolution` that tracks some values. Its methods are collective."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution, self._comm = evolution, evolution.scope.comm
        self._noise = np.empty(0)
        self._ends: dict[float, list[np.ndarray]] = {}

    def _largest(self, values: list[np.ndarray]) -> np.ndarray:
        """The largest size of each component of each tracked value."""
        return largest_in_rows(self._comm, [column for item in values for column in np.abs(item).T])

    def _change(self, moved: Snapshot, values: list[np.ndarray]) -> np.ndarray:
        return self._largest([new - old for new, old in zip(self._evolution.tracking.values(moved), values)])

    def estimates(self, step: Step, noise_of_u: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The error estimate, the present size and the noise of each component. `noise_of_u` renews the last."""
        end = step.stage(-1)
        values = self._evolution.tracking.values(end)
        self._ends = {t: item for t, item in self._ends.items() if t == step.start} | {step.end: values}
        if noise_of_u is not None or not len(self._noise):
            self._noise = self._change(self._disturbed(end, 0 if noise_of_u is None else noise_of_u), values)
        sizes = self._largest(values)
        if step.start in self._ends:
            increments = self._largest([new - old for new, old in zip(values, self._ends[step.start])])
            sizes = np.maximum(sizes, _AHEAD * increments)
        return self._change(step.embedded(), values), sizes, self._noise

    def _disturbed(self, end: Snapshot, noise_of_u: np.ndarray | float) -> Snapshot:
        operators = []
        for history, values in zip(self._evolution.operators, end.operators):
            size = _ROUNDING * largest(self._comm, np.abs(values)) + _MARGIN * history.noise()
            operators.append(values + size * np.sin(np.arange(len(values)) ** 2.0 + 1))
        return replace(end, u=end.u + noise_of_u * self._evolution.fields.probe, operators=operators)
