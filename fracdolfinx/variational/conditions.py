"""What a form's Dirichlet conditions hold, and which of its fields nothing holds."""

from collections.abc import Sequence

import dolfinx
import numpy as np
import scipy.sparse

from ..backend.assembly import dirichlet_nodes
from ..backend.linalg import Product
from ..backend.parallel import largest, total
from ..constraints import Constraints
from ..errors import warn
from ..stepping.equations import Equations
from ..stepping.evolution import FlowAccounts
from .spaces import Unknowns

_CANCELLED = 1e-11  # of the response to a rough change, below which that to a uniform one is rounding


def reaction_accounts(
    bcs: Sequence[dolfinx.fem.DirichletBC], unknowns: Unknowns, constraints: Constraints
) -> tuple[FlowAccounts, np.ndarray]:
    """One account for each component that each condition fixes, and the number of the condition of each. Collective.

    An unknown that several conditions fix belongs to the last, whose value it takes.
    """
    count = unknowns.components.shape[1]
    masks = [dirichlet_nodes([bc], count) for bc in bcs]
    holder, rows, owners = np.full(count, -1), [scipy.sparse.csr_array((0, count))], []
    for number, mask in enumerate(masks):
        holder[mask] = number
    for number, mask in enumerate(masks):
        for component in unknowns.components[total(unknowns.comm, (unknowns.components & mask).any(axis=1)) > 0]:
            rows.append(scipy.sparse.csr_array(constraints.spread(1.0 * (component & (holder == number)))[None]))
            owners.append(number)
    holds = scipy.sparse.vstack(rows, format="csr")
    return FlowAccounts(scipy.sparse.csr_array(holds.shape), holds), np.array(owners, int)


def floating_pins(
    equations: Equations, prolong: Product, unknowns: Unknowns, probe: np.ndarray, may_pin: bool
) -> np.ndarray | None:
    """One owned node of each component whose level no term feels, with a warning; or None if there is none.

    `probe` is a state near the initial one. Without `may_pin` it only warns, as the terms may change. Collective.
    """
    comm, copies = unknowns.comm, prolong(prolong.transposed(np.ones(len(probe))))
    before, pins = equations.values(probe), np.zeros(len(probe), bool)
    floating = []
    for number, nodes in enumerate(unknowns.components):
        if largest(comm, nodes & (copies == 0)) > 0:
            continue
        size, rough = largest(comm, np.abs(probe[nodes])), prolong(prolong.transposed(nodes * unknowns.random_probe))
        with np.errstate(all="ignore"):
            changes = [equations.values(probe + size * change) - before for change in (nodes, rough)]
        level, scale = (total(comm, np.abs(prolong.transposed(change)).sum(axis=1)) for change in changes)
        if scale.any() and np.all(level <= _CANCELLED * scale):
            candidates = np.where(nodes & (copies == 1), unknowns.random_probe, -2)
            pins |= candidates == max(largest(comm, candidates), -1)
            floating.append(number)
    if not floating:
        return None
    named = " and ".join(f"component {number}" for number in floating)
    warn(
        f"The equations fix {named} of the solution only up to a constant, as for the pressure in a "
        f"closed vessel. {'Each such component is held at 0 at one node. ' * may_pin}To choose its level, add a "
        f"Dirichlet condition at a point."
    )
    return pins if may_pin else None
