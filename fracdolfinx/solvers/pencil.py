"""The one type that every solver takes: a sum of functions of s times fixed sparse operators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.linalg import Assembled, Diagonal, Operator
from ..kernels.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Term:
    """symbol(d/dt) applied to operator (u - start) + constant, where u is zero before t = 0.

    Storage terms start from the initial value, which makes their derivative Caputo's. Flux terms start
    from zero, which makes theirs Riemann-Liouville's. In a transform, `data` (loads, nodes) adds a vector for each
    load.
    """

    symbol: Kernel
    operator: Operator
    start: Any = 0.0
    constant: np.ndarray | None = None
    data: np.ndarray | None = None

    @property
    def is_storage(self) -> bool:
        """Whether the term changes the total in a sealed region, as no flux term does."""
        return isinstance(self.operator, Diagonal)

    @property
    def support(self) -> np.ndarray:
        """The owned nodes at which the term can be other than zero."""
        if self.constant is not None:
            return np.arange(len(self.constant))
        return self.operator.support if isinstance(self.operator, Assembled) else np.flatnonzero(self.operator.diagonal)

    def __call__(self, u: np.ndarray, share: float = 1.0, out: np.ndarray | None = None) -> np.ndarray:
        """The term before its symbol, with a `share` of its part that does not depend on u. It fills any `out`."""
        has_start = share and (np.ndim(self.start) or self.start)
        value = self.operator(u - (self.start if share == 1 else share * self.start) if has_start else u, out)
        if self.constant is not None:
            value += share * self.constant
        return value


type Pencil = Sequence[Term]
"""A(s): the sum of its terms. Vectors hold one entry for each node that the rank owns."""


def symbols_at(pencil: Pencil, s: Any) -> np.ndarray:
    """The factor of each term at the points `s`, with shape (*s.shape, terms)."""
    return np.stack([term.symbol(np.asarray(s)) for term in pencil], axis=-1)
