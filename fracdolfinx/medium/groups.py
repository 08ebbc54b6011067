"""The caller's phases, grouped by the terms of the equation that they share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.kernel import Kernel
from ..phases import Phase, is_hole, relative_storage


def checked_phases(phases: Any, kinds: tuple[type, ...]) -> dict:
    """The caller's phases as a dictionary."""
    if not isinstance(phases, Mapping) or not phases or not all(isinstance(p, kinds) for p in phases.values()):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"phases must map each tag to a {names}, as in {{1: Phase(10.0, order=0.5), 2: Phase(1.0)}}.")
    return dict(phases)


class PhaseGroups:
    """Phases that fill some `volumes`, grouped by the terms that they share.

    Attributes:
        present: The positions of the phases that are there and conduct.
        orders: Their distinct orders, highest first.
    """

    def __init__(self, phases: Sequence[Any], volumes: np.ndarray) -> None:
        self.phases, self.volumes = phases, volumes
        self.present = [p for p, phase in enumerate(phases) if volumes[p] > 0 and not is_hole(phase)]
        if not self.present:
            raise InputError("Every phase that is present has D = 0. At least one must conduct.")
        self.orders = sorted({phases[p].order for p in self.present}, reverse=True)
        self.has_holes = len(self.present) < np.count_nonzero(volumes)

    def groups(self, with_memory: bool) -> dict[float, list[int]]:
        """The conducting phases by order, for the term that carries the memory. For the other, all have order 1.

        The memory is in the storage under Caputo, and in the flux otherwise.
        """
        if not with_memory:
            return {1.0: self.present}
        return {order: [p for p in self.present if self.phases[p].order == order] for order in self.orders}

    def stores(self, caputo: bool) -> dict[Kernel, list[int]]:
        """The conducting phases by the kernel of their storage."""
        stores: dict[Kernel, list[int]] = {}
        for members in self.groups(with_memory=caputo).values():
            for p in members:
                stores.setdefault(relative_storage(self.phases[p], caputo), []).append(p)
        return stores


def scalar_means(phases: Sequence[Phase], dim: int) -> np.ndarray:
    """The mean of D and of its inverse for phases with scalar D, (phases, 2, dim, dim)."""
    return np.multiply.outer([[phase.diffusivity, 1 / phase.diffusivity] for phase in phases], np.eye(dim))
