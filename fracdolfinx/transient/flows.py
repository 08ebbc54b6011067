"""Which flow each node's load and residual belong to, and which stored flow is which when a run resumes."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse

from ..backend.parallel import total
from ..constraints import Constraints
from ..stepping.evolution import FlowAccounts
from .conditions import Supply

REACTION = "reaction"
_SAME_PLACE = 1e-9


def rows_by_name(names: Sequence[Any], shares: Mapping[Any, np.ndarray], count: int) -> scipy.sparse.csr_array:
    """The matrix (accounts, `count` nodes) of some shares. The last account is the imbalance, whose row is zero."""
    rows = [scipy.sparse.csr_array(shares[name][None] if name in shares else (1, count)) for name in names]
    return scipy.sparse.vstack([*rows, scipy.sparse.csr_array((1, count))], format="csr")


def flow_accounts(
    names: Sequence[Any],
    supplies: Sequence[Supply],
    dirichlet: Mapping[Any, np.ndarray],
    constraints: Constraints,
    count: int,
) -> FlowAccounts:
    """One account for each name, and then the imbalance. `dirichlet` gives each flow's share of the Dirichlet nodes."""
    drains = rows_by_name(names, {}, count)
    for supply in supplies:
        if supply.conductance is not None:
            drains += rows_by_name(names, {name: s * supply.conductance for name, s in supply.shares.items()}, count)
    shares = {name: constraints.spread(share) for name, share in dirichlet.items()}
    free = np.ones(count) - sum(shares.values())
    holds = scipy.sparse.vstack([rows_by_name(names, shares, count)[:-1], free[None]], format="csr")
    return FlowAccounts(drains, holds, names.index(REACTION) if REACTION in names else None, has_imbalance=True)


class FlowLabels:
    """Tells the flows apart in a checkpoint, whatever the order in which the conditions are listed.

    A tag or a word is its own label. A function that marks points has no name that lasts, so it is known by its nodes.

    Args:
        conditions: For each kind of condition, each flow's share of the owned nodes.
        random_probe: Irregular values at those nodes.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        names: Sequence[Any],
        conditions: Sequence[Mapping[Any, np.ndarray]],
        random_probe: np.ndarray,
    ) -> None:
        own = [[random_probe @ kind[name] if name in kind else 0 for kind in conditions] for name in names]
        sums = total(comm, own)
        self._labels = [row.tolist() if callable(name) else str(name) for name, row in zip(names, sums)]

    def stored(self, numbers: dict[str, Any]) -> dict[str, Any]:
        """A stepper's numbers as a checkpoint holds them."""
        flows = np.array(numbers["flows"])
        return numbers | {"flows": flows[:, :-1].tolist(), "imbalance": flows[:, -1].tolist(), "labels": self._labels}

    def restored(self, numbers: dict[str, Any]) -> dict[str, Any]:
        """A checkpoint's numbers with the flows in our order. Version 0.2 stored no labels, and 0.1 no flows."""
        if "flows" not in numbers:
            return numbers
        flows = np.array(numbers["flows"], dtype=float)
        if (theirs := numbers.get("labels")) is not None:
            order = [k for ours in self._labels for k, label in enumerate(theirs) if _same(ours, label)]
            is_matched = sorted(order) == list(range(len(theirs))) and len(order) == len(self._labels)
            flows = flows[:, order] if is_matched else np.full((2, len(self._labels)), np.nan)
        return numbers | {"flows": np.column_stack([flows, numbers.get("imbalance", [0.0, 0.0])]).tolist()}


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, str) or isinstance(second, str):
        return first == second
    return len(first) == len(second) and np.allclose(first, second, rtol=_SAME_PLACE, atol=0)
