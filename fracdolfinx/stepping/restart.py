"""What a run hands to a store of checkpoints, which knows nothing of the problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, Protocol, runtime_checkable

from mpi4py import MPI

import numpy as np

from ..backend.geometry import Box
from ..backend.parallel import total
from ..errors import InputError
from .evolution import Evolution
from .run_link import RunLink
from .scheme import Stepper
from .state import State

_SHARES = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, -0.15, 1.15, 2.0, 10.0)  # of a range
_BEYOND = 4  # of those, the last, lie outside it
_SPREAD = 0.1  # of that range, within one rough state
_SAME, _ROUNDING, _HUGE = 1e-8, 1e-11, 1e200


def irregular(points: np.ndarray) -> np.ndarray:
    """Values between -1 and 1 with no symmetry, at `points` (n, d) whose coordinates are about 1."""
    return np.sin(points @ [37.1, 61.7, 83.9, 19.3][: points.shape[1]] + 0.3)


def perturbed(comm: MPI.Comm, initial: np.ndarray, volumes: np.ndarray, random_probe: np.ndarray) -> np.ndarray:
    """The initial values plus a `random_probe`, at a hundredth of the size of each field that `volumes` weighs."""
    squares, volume = total(comm, [volumes @ initial**2, volumes.sum(axis=1)])
    sizes = np.sqrt(squares / volume)
    return initial + 1e-2 * np.where(sizes > 0, sizes, 1)[volumes.argmax(axis=0)] * random_probe


class RunIdentity:
    """What tells one run from another, whatever the number of ranks.

    Attributes:
        x: For each owned node, coordinates that no other node has.
        size: The range of each of those coordinates.
        settings: Plain data that must be equal.
        link: What the run and writers on other meshes know of each other.
        marks: Nodal vectors that must agree, by the words for what they depend on.
    """

    def __init__(
        self, mesh: Any, x: np.ndarray, box: Box, evolution: Evolution, end: float, settings: dict, terms: str
    ) -> None:
        """`terms` says in words what the terms of the equations depend on."""
        self.mesh, self.comm, self.end, self.x, self.size, self.settings = mesh, mesh.comm, end, x, box.size, settings
        self.link, self._evolution, self._terms = RunLink(id(mesh)), evolution, terms
        self._reached = evolution.fields.extremes(self.comm, evolution.initial)
        self._probed: list[Any] | None = None
        # Any change of a coefficient or of the constraints changes what they make of an irregular field.
        rough = irregular((x - box.lower) / box.size)
        u = perturbed(self.comm, evolution.initial, evolution.fields.volumes, rough)
        constrained = evolution.free_part(rough)
        self.marks = {"initial values": evolution.initial, "periodic or Dirichlet conditions": constrained}
        for k, values in enumerate(evolution.equations.values(u)):
            # A law may be undefined on one side of the initial values.
            self.marks[f"{terms} (term {k})"] = np.where(np.isfinite(values), values, 0)

    def see(self, u: np.ndarray) -> None:
        """Note the values that a nonlinear run has reached, at which a restart must have the same laws. Collective."""
        if not self._evolution.equations.is_linear:
            self._reached = np.maximum(self._reached, self._evolution.fields.extremes(self.comm, u))

    def _sums(self, t: float, states: Iterable[np.ndarray]) -> list:
        """For each state and term, an irregular sum of its values at the time `t`, and that of their sizes."""
        evolution, sums = self._evolution, []
        evolution.data(t)
        for u in states:
            with np.errstate(all="ignore"):
                values = np.nan_to_num(evolution.equations.values(u), posinf=0, neginf=0).clip(-_HUGE, _HUGE)
            sums.append([values @ evolution.fields.probe, np.abs(values).sum(axis=1)])
        return total(self.comm, sums).tolist()

    def _across(self, reached: np.ndarray) -> Iterator[np.ndarray]:
        """Rough states that together cover the range that each field has `reached`, and some way beyond it."""
        highest, lowest = reached[0] @ self._evolution.fields.masks, -reached[1] @ self._evolution.fields.masks
        for share in _SHARES:
            yield lowest + (highest - lowest) * (share + _SPREAD * self._evolution.fields.probe)

    def law_numbers(self, t: float, u: np.ndarray) -> dict[str, Any]:
        """What tells nonlinear laws apart, over all that the run has reached by its state `u` at `t`. Collective."""
        if self._evolution.equations.is_linear:
            return {}
        probed = np.array(self._probed[1] if self._probed else 0 * self._reached)
        if not self._probed or np.any(self._reached > probed + _SPREAD * probed.sum(axis=0)):
            self._probed = [t, self._reached.tolist(), self._sums(t, self._across(self._reached))]
        return {"laws": [*self._probed, self._sums(t, [u])]}

    def check_laws(self, numbers: dict[str, Any], u: np.ndarray) -> None:
        """Raise unless those are the laws of the stored state `u`. Versions before 0.4 stored none. Collective."""
        if "laws" not in numbers:
            return
        t, reached, across, at_state = numbers["laws"]
        self._reached, stored = np.array(reached), np.array(across + at_state)
        found = np.array(self._sums(t, self._across(self._reached)) + self._sums(numbers["t"], [u]))
        # Terms that cancel within a state leave only the rounding errors of the rough ones.
        allowed = _SAME * stored[:, 1:] + _ROUNDING * stored[: len(_SHARES) - _BEYOND, 1:].max(axis=0)
        if found.shape != stored.shape or np.any(np.abs(found - stored) > allowed):
            raise InputError(
                f"It was written with other {self._terms}: they differ at values that the run has reached, or near "
                "them."
            )

    def add_cells(self, centres: np.ndarray) -> None:
        """Give the state columns for the owned cells, after those of the nodes. Their last coordinate is 0."""
        self.x = np.vstack([self.x, np.column_stack([centres, np.zeros(len(centres))])])
        self.marks = {name: np.pad(values, (0, len(centres))) for name, values in self.marks.items()}


@runtime_checkable
class CheckpointStore(Protocol):
    """Somewhere to keep the state of a run, as `fracdolfinx.Checkpoint` does."""

    @property
    def every(self) -> int:
        """How many steps lie between two writes."""

    def resume(self, run: RunIdentity, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
        """A stepper in the stored state, or at t = 0 if there is none. `start` makes one from its numbers."""

    def held(self, comm: MPI.Comm) -> AbstractContextManager:
        """A block within which no other run may use this store."""

    def stored_settings(self, comm: MPI.Comm) -> dict[str, Any]:
        """Those of the state from which a run would resume, if there is one."""

    def is_unwritten(self, t: float, run: RunIdentity) -> bool:
        """Whether the run may have stopped between storing its state at `t` and writing its fields there."""

    def save(self, run: RunIdentity, state: State) -> None:
        """Keep a state in place of the last."""
