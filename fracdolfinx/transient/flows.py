"""Which flow each node's load and residual belong to."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import scipy.sparse

from ..backend.parallel import total
from ..constraints import Constraints
from ..solvers.evolution import FlowAccounts
from .conditions import Supply


def rows_by_name(names: Sequence[Any], shares: Mapping[Any, np.ndarray], count: int) -> scipy.sparse.csr_array:
    """The matrix (names, `count` nodes) of some shares. A name without one gets a row of zeros."""
    rows = [scipy.sparse.csr_array(shares[name][None] if name in shares else (1, count)) for name in names]
    return scipy.sparse.vstack([scipy.sparse.csr_array((0, count)), *rows], format="csr")


def flow_accounts(
    names: Sequence[Any],
    supplies: Sequence[Supply],
    held: Mapping[Any, np.ndarray],
    constraints: Constraints,
    count: int,
    comm: MPI.Comm,
) -> FlowAccounts:
    """`held` gives each flow's share of the held ones among the `count` owned nodes."""
    drains = rows_by_name(names, {}, count)
    for supply in supplies:
        if supply.conductance is not None:
            drains += rows_by_name(names, {name: s * supply.conductance for name, s in supply.shares.items()}, count)
    shares = {name: constraints.spread(share) for name, share in held.items()}
    # What an iteration leaves of the residual at the free nodes goes to the held flows too, or they would not balance.
    sizes, free = total(comm, [share.sum() for share in shares.values()]), 1 - sum(shares.values())
    shares = {name: share + free * size / sizes.sum() for (name, share), size in zip(shares.items(), sizes)}
    return FlowAccounts(drains, rows_by_name(names, shares, count))
