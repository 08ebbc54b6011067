"""The time within which a form's solution starts to change, which sets the least step.

At the earliest times, or the largest s, one term rules each equation. The time scale is 1 / s where another first
matters beside it. Fields that drive each other, as in a wave, show that only in the determinant of their pair. Products
of the sizes of the blocks stand for that determinant, and their ratios do not depend on the units of the fields.
"""

import itertools
import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from ..backend.parallel import total
from ..kernels.kernel import Kernel
from ..stepping.equations import Equations

_RATES = np.logspace(-30, 30, 121)
_SMOOTH = 1e-4  # of what a term makes of a rough field: about what it makes of one as wide as a typical mesh
_FINEST = 1e3  # the same for the most that it makes of any field, on a graded mesh


def block_sizes(
    comm: MPI.Comm, equations: Equations, fields: np.ndarray, start: np.ndarray, probe: np.ndarray
) -> np.ndarray:
    """How much each term changes when one field goes from the `start` to a `probe`. Collective.

    `fields` says which nodes belong to each. The result has the shape (fields, equations, terms).
    """
    with np.errstate(all="ignore"):
        before = equations.values(start)
        changes = (np.abs(equations.values(np.where(nodes, probe, start)) - before) for nodes in fields)
        return total(comm, [fields @ np.nan_to_num(change, posinf=0).T for change in changes])


def time_scale(rough: np.ndarray, uniform: np.ndarray, symbols: Sequence[Kernel]) -> float:
    """For the `block_sizes` of a rough and of a uniform probe. It is infinite if no second term ever matters."""
    return min(_first_change(rough, symbols, _SMOOTH), _first_change(uniform, symbols, 1.0))


def fastest_rate(rough: np.ndarray, symbols: Sequence[Kernel]) -> float:
    """A rate above which one term rules even on the finest scale of the mesh, for the sizes of a rough probe."""
    return 1 / _first_change(rough, symbols, _FINEST)


def _first_change(sizes: np.ndarray, symbols: Sequence[Kernel], weight: float) -> float:
    with np.errstate(all="ignore"):
        factors = np.abs([symbol(_RATES) for symbol in symbols])
        # A caller's formula may overflow far from the rates of the run.
        is_finite = np.isfinite(factors).all(axis=0)
        rates, blocks = _RATES[is_finite], np.log(sizes[..., None]) + np.log(factors[:, is_finite])
    groups = [blocks[f, f] for f in range(len(sizes))]
    for f, g in itertools.combinations(range(len(sizes)), 2):
        products = [blocks[f, f][:, None] + blocks[g, g], blocks[f, g][:, None] + blocks[g, f]]
        groups.append(np.reshape(products, (-1, len(rates))))
    matters = np.zeros(len(rates), bool)
    for group in groups:
        beside = group + math.log(weight) > group[group[:, -1].argmax()]
        # What keeps pace with the ruling term for ever sets no scale.
        matters |= beside[~beside[:, -1]].any(axis=0)
    return float(1 / rates[matters].max()) if matters.any() else math.inf
