"""Warns where a form asks more of a material's kernels than they hold, or leaves out the memory of its storage."""

from collections.abc import Sequence

import numpy as np

from ..errors import warn
from ..kernels.materials import warn_of_unknown_time
from .extraction import Marker

_FELT = np.logspace(0, 2, 5)  # times 1 / end: the values of s that a run feels most
_MOST_CHANGE = 0.01  # of the capacity


def check_materials(markers: Sequence[Marker], end: float) -> None:
    """For the `markers` of a form, and a run to `end`. Collective."""
    tokens = [marker.token for marker in markers]
    warn_of_unknown_time([token.law for token in tokens if token.law], end, "The run ends at")
    if any(marker.key[:2] != (None, 1.0) for marker in markers if not marker.token.material):
        return
    for material in {id(token.material): token.material for token in tokens if token.material}.values():
        shares = material.storage_kernel(_FELT / end).real / getattr(material, "capacity", np.nan)
        if np.abs(shares - 1).max() > _MOST_CHANGE:
            warn(
                f"The form takes a material's flux, but leaves out the memory of its storage, which in this run holds "
                f"{shares.min():.3g} to {shares.max():.3g} times its capacity. Write the storage as "
                "Dt(u, kernel=material.storage_kernel). To leave it out on purpose, pass material.flux_kernel to "
                "Memory."
            )
