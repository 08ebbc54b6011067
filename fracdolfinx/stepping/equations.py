"""The equations that a time stepper solves, and one implicit stage of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..kernels.kernel import Kernel

type Nearby = Callable[[], tuple[np.ndarray, ...]]
"""Gives a u that is near the start of a search, and about the values of the terms there."""

ESTIMATE = 1e-2
"""The tolerance of our multigrid in a solve that serves only an estimate."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One implicit solve: the sum over the terms of `known` + `factors` (value - `before`) equals the `load`.

    Attributes:
        span: 1 / s for the value of s at which the `factors` are the symbols of the terms.
        known: The share of each term that the past fixes, (terms, nodes).
        before: The values of the terms at the start of the step, (terms, nodes).
        rtol: The relative tolerance of the step.
        precision: The relative tolerance of an inexact solver, or 0 if the stage needs all its digits.
        is_negligible: Says whether a change of u is far below that tolerance, given the change and the new u.
    """

    span: float
    factors: np.ndarray
    known: np.ndarray
    before: np.ndarray
    load: np.ndarray
    rtol: float
    precision: float
    is_negligible: Callable[[np.ndarray, np.ndarray], bool]

    def terms(self, values: np.ndarray) -> np.ndarray:
        """Each term after its symbol, (terms, nodes), for the `values` of the terms."""
        terms = values - self.before
        terms *= self.factors[:, None]
        terms += self.known
        return terms


def split_residual(load: np.ndarray, terms: np.ndarray, is_storage: Sequence[bool]) -> tuple[np.ndarray, np.ndarray]:
    """The `load` less those of the `terms` that are lumped, and minus the sum of the others, which are fluxes."""
    supply, fluxes = load.copy(), np.zeros_like(load)
    for term, stores in zip(terms, is_storage):
        part = supply if stores else fluxes
        part -= term
    return supply, fluxes


class Equations(Protocol):
    """The terms z_k(u) of: sum over k of symbol_k(d/dt) z_k(u) = load, within the constraints."""

    symbols: list[Kernel]
    is_storage: list[bool]
    supports: list[np.ndarray]
    nonlinear_storages: list[int]
    """The positions of the terms whose stored amount is not proportional to u."""
    starts: np.ndarray
    """The sizes of the amounts at t = 0 that are subtracted from nonlinear terms, and of their slopes, (2, nodes)."""
    is_undefined: bool
    """Whether the latest solve failed where some term was not finite."""
    is_linear: bool
    newton_iterations: int

    @property
    def is_inexact(self) -> bool:
        """Whether a stage is solved only to its `precision`."""

    @property
    def solves(self) -> int:
        """How many linear systems have been solved."""

    @property
    def factorisations(self) -> int:
        """How many matrix factorisations have been made."""

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each term at the owned nodes, (terms, nodes)."""

    def solve(
        self, stage: Stage, offset: np.ndarray, free: np.ndarray, nearby: Nearby | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The free part of u that solves a stage, and the values of the terms there; or None if it is not found.

        The search starts from u = `offset` + `free`. A `nearby` state may spare it the values there.
        """

    def linearised(self, change: np.ndarray) -> np.ndarray:
        """What a small `change` of u adds to each term, (terms, nodes), as the latest stage's matrix has it."""

    def correction(self, residual: np.ndarray, precision: float = ESTIMATE) -> np.ndarray:
        """The change of u with which that matrix answers a nodal `residual`, to a `precision` if it is inexact."""
