"""The words and further rows with which an application shows its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Style:
    """Plain data for the table and the plots. The defaults suit a result in the caller's own units.

    Attributes:
        axis_names: For the diagonal entries.
        labels: For the rows of the steady tensors, by the result's attribute.
        heading: Lines above the table.
        rows: Further labelled tensors (d, d), below the steady ones.
        tag_names: For the legend of the phases.
        length_scale: What lengths are multiplied by to be in `length_unit`.
    """

    axis_names: Sequence[str] = ("xx", "yy", "zz")
    labels: Mapping[str, str] = field(
        default_factory=lambda: {
            "classical": "classical",
            "limit": "limit",
            "harmonic": "harmonic mean",
            "arithmetic": "arithmetic mean",
        }
    )
    heading: Sequence[str] = ()
    rows: Sequence[tuple[str, np.ndarray]] = ()
    tag_names: Mapping[Any, str] = field(default_factory=dict)
    tensor_label: str = "diffusivity (unit of D)"
    time_label: str = "t"
    length_scale: float = 1.0
    length_unit: str = ""
