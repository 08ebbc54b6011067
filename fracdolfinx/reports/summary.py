"""summary.csv: one row for each of several scans."""

import itertools
from collections.abc import Sequence
from typing import Any

from ..homogenisation.result import Result
from .table import steady_tensors

_MOST_TAGS = 20  # phases, or pairs of them, that get columns


def summary_row(name: str, result: Result, cautions: Sequence[str]) -> dict[str, Any]:
    """The steady numbers of the file `name`, and the warnings of its run."""
    dim, row = len(result.size), dict[str, Any](file=name, error="")
    entries = [(k, k) for k in range(dim)] + list(itertools.combinations(range(dim), 2))
    for kind, tensor in steady_tensors(result).items():
        if kind not in ("harmonic", "arithmetic"):
            row |= {f"{kind}_{'xyz'[i]}{'xyz'[j]}": float(tensor[i, j]) for i, j in entries}
    for kind, values in (("tortuosity", result.tortuosity), ("connected", result.connected)):
        row |= {} if values is None else {f"{kind}_{axis}": value for axis, value in zip("xyz", values.tolist())}
    measured = (result.interface_areas or {}).items()
    areas = {f"interface_area_{first}_{second}": area for (first, second), area in measured}
    for columns in ({f"fraction_{tag}": share for tag, share in result.fractions.items()}, areas):
        row |= columns if len(columns) <= _MOST_TAGS else {}
    return row | {"warnings": " ".join(cautions)}
