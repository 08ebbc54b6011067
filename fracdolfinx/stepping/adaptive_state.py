"""The numbers of an `Adaptive` run beside its nodal arrays, and the keys that they have in a checkpoint."""

from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np

from ..kernels.modes import Modes


@dataclass
class ControllerState:
    """Steps are the `least` one times 2 to the `level`. The present `size` has been taken so many `repeats`."""

    least: float = 0.0
    level: int = 0
    size: float = 0.0
    repeats: int = 0


@dataclass
class AttemptCounts:
    """The steps of second order that are still to come, the failures in a row, and the steps that were accepted."""

    cautious: int = 0
    failures: int = 0
    taken: int = 0


@dataclass
class GrowthState:
    """The `rate` of growth at the step size last `tried`, so many steps `since`; and its exponent while `unseen`."""

    rate: float = 0.0
    tried: float = 0.0
    unseen: float = 0.0
    since: int = 0
    frequency: float = 0.0
    """The angular one at which that growth oscillates."""
    is_lost: bool = False
    """Whether a field of nonlinear equations has fallen to about its tolerance, which then says nothing of it."""


@dataclass(frozen=True, eq=False)
class Scales:
    """What the accepted steps have shown, against which errors are measured.

    Attributes:
        ranges: The widest range of each field; `stored` is that of a nonlinear storage per volume.
        peaks: The largest size of each field, of each flow that has mattered, and of each tracked component.
    """

    ranges: np.ndarray
    stored: float
    peaks: np.ndarray


@dataclass(eq=False)
class AdaptiveState:
    """The parts of a run keep their numbers here. What is None or empty has yet to be found.

    Attributes:
        horizon: The end for which the modes were chosen.
        flows: Each flow and its integral, (2, flows). A checkpoint of version 0.1 gives an empty list.
        data: The sizes of the offset and of the load, which show whether they have changed between two runs.
        root: The value and the size of the function `until`, if the run has ended on it.
        fits: The modes of each kernel that might come out otherwise in another run.
        noise: The rounding error of each field.
        precision: The tolerance of an inexact solver.
    """

    horizon: float
    t: float = 0.0
    count: int = 0
    flows: list | None = None
    data: list[float] | None = None
    root: list[float] | None = None
    noise: list[float] | None = None
    precision: float = 1.0
    scales: Scales = field(default_factory=lambda: Scales(np.empty(0), 0.0, np.empty(0)))
    controller: ControllerState = field(default_factory=ControllerState)
    attempts: AttemptCounts = field(default_factory=AttemptCounts)
    growth: GrowthState = field(default_factory=GrowthState)
    fits: dict[str, Modes] = field(default_factory=dict)

    @classmethod
    def restored(cls, numbers: dict[str, Any]) -> "AdaptiveState":
        """From the numbers of a checkpoint of any version."""
        # Versions before 0.4 took a vector for one field, and had only these two scales.
        scales = {"ranges": [np.max(numbers.get("variation", 0.0))], "stored": numbers.get("stored_variation", 0.0)}
        scales |= numbers.get("scales", {})
        fits = {name: parts for name, parts in numbers.items() if name.startswith(("fit", "operator"))}
        return cls(
            **{"flows": []} | {name: numbers[name] for name in _PLAIN if name in numbers},
            scales=Scales(np.array(scales["ranges"]), scales["stored"], np.array(scales.get("peaks", []))),
            controller=ControllerState(*(numbers.get(name, 0) for name in asdict(ControllerState()))),
            attempts=AttemptCounts(*numbers.get("attempts", ())),
            growth=GrowthState(*numbers.get("growth", ())),
            fits={name: Modes(c, np.array(r), np.array(w), slope) for name, (c, r, w, slope) in fits.items()},
        )

    def numbers(self) -> dict[str, Any]:
        """As plain data for a checkpoint."""
        numbers = {name: value for name in _PLAIN if (value := getattr(self, name)) is not None}
        numbers |= asdict(self.controller) | {"attempts": astuple(self.attempts), "growth": astuple(self.growth)}
        numbers["scales"] = {name: np.asarray(values).tolist() for name, values in asdict(self.scales).items()}
        return numbers | {name: [np.asarray(part).tolist() for part in astuple(fit)] for name, fit in self.fits.items()}


_PLAIN = ("horizon", "t", "count", "flows", "data", "root", "noise", "precision")
