"""The state of a run: as the caller sees it at one time, and as a checkpoint holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..kernels.kernel import Kernel

type Nodal = dict[str, tuple[np.ndarray, np.ndarray]]
"""Arrays (rows, nodes) by name, each with the owned nodes that its columns belong to."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a run at the time `t`, at the owned nodes.

    Attributes:
        flows: This rank's part of each flow and of its integral so far, (2, flows); NaN where the scheme cannot tell.
        terms: Each term after its symbol, (terms, nodes), where the scheme has them.
        lags: For the position of each relaxing term, how much of its value is not yet stored.
        operators: The values of each of the evolution's operators.
    """

    t: float
    u: np.ndarray
    flows: np.ndarray
    terms: np.ndarray | None = None
    lags: dict[int, np.ndarray] = field(default_factory=dict)
    operators: Sequence[np.ndarray] = ()


def final_capacities(symbols: Sequence[Kernel]) -> dict[int, float]:
    """For the position of each term that is a storage which lags, the multiple of its value that it stores at last."""
    return {k: symbol.capacity for k, symbol in enumerate(symbols) if symbol.capacity is not None}


@dataclass(eq=False)
class State:
    """All that a stepper needs to carry on.

    Attributes:
        numbers: Plain numbers.
        shared: Arrays that are the same on every rank.
    """

    numbers: dict[str, Any]
    shared: dict[str, np.ndarray]
    nodal: Nodal
