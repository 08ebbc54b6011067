"""What a run hands to a store of checkpoints, which knows nothing of the problem."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import dolfinx
import numpy as np

from ..backend.geometry import Box, node_coordinates, owned_nodes
from ..backend.parallel import total
from ..solvers.evolution import Evolution, State, Stepper


class RunIdentity:
    """What tells one run from another, whatever the number of ranks.

    Attributes:
        x: The owned nodes' coordinates.
        settings: Plain data that must be equal.
        marks: Nodal vectors that must agree, by the words for what they depend on.
    """

    def __init__(self, V: dolfinx.fem.FunctionSpace, evolution: Evolution, end: float, settings: dict) -> None:
        self.comm, self.end, self.box, self.settings = V.mesh.comm, end, Box.of(V.mesh), settings
        self.x = node_coordinates(V)[: owned_nodes(V)]
        # Any change of a coefficient or of the constraints changes what they make of an irregular field.
        within = (self.x - self.box.lower) / self.box.size
        rough = np.sin(within @ [37.1, 61.7, 83.9][: self.x.shape[1]] + 0.3)
        squares, volume = total(self.comm, [evolution.volumes @ evolution.initial**2, evolution.volumes.sum()])
        size = np.sqrt(squares / volume)
        self.marks = {
            "initial values": evolution.initial,
            "periodic or Dirichlet conditions": evolution.free_part(rough),
        }
        for k, values in enumerate(evolution.equations.values(evolution.initial + 1e-2 * (size or 1) * rough)):
            self.marks[f"phases, cell tags or exchange (term {k})"] = values


@runtime_checkable
class CheckpointStore(Protocol):
    """Somewhere to keep the state of a run, as `fracdolfinx.Checkpoint` does."""

    @property
    def every(self) -> int:
        """How many steps lie between two writes."""

    def resume(self, run: RunIdentity, start: Callable[[dict[str, float]], Stepper]) -> Stepper:
        """A stepper in the stored state, or at t = 0 if there is none. `start` makes one from its numbers."""

    def save(self, run: RunIdentity, state: State) -> None:
        """Keep a state in place of the last."""
