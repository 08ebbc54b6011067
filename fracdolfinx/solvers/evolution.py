"""What the time steppers are given, and what they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..backend.linalg import Product, Scope
from ..mathematics.schedule import Schedule
from ..mathematics.symbols import Symbol
from .event_detection import Signal
from .linear import LinearSolver
from .options import SolverOptions
from .pencil import Pencil

type Residual = Callable[[list[np.ndarray]], np.ndarray]
type Tolerance = Callable[[np.ndarray], float]


class Equations(Protocol):
    """The terms z_k(u) of: sum over k of symbol_k(d/dt) z_k(u) = load, within the constraints."""

    symbols: list[Symbol]
    lumped: list[bool]
    supports: list[np.ndarray]

    @property
    def factorisations(self) -> int:
        """How many have been made."""

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """Each term at the owned nodes."""

    def correction(self, factors: np.ndarray, u: np.ndarray, rest: Residual, tolerance: Tolerance) -> np.ndarray | None:
        """The constrained change of `u` that zeroes a residual, or None if not found to `tolerance`(new u).

        `rest`(values) gives the residual's flux part and its lumped part, (2, nodes). It falls by
        `factors` times any rise of the values.
        """


class LinearEquations(Equations):
    """The equations of a pencil."""

    def __init__(self, scope: Scope, pencil: Pencil, prolongation: PETSc.Mat, options: SolverOptions) -> None:
        self.pencil = pencil
        self.symbols, self.lumped = [term.symbol for term in pencil], [term.lumped for term in pencil]
        self.supports = [np.flatnonzero(term.operator.diagonal) for term in pencil]
        # Three serve the present step size, the one before it, and a short step onto an output time.
        self.solver = LinearSolver(scope, [term.operator for term in pencil], prolongation, options, keep=3)

    @property
    def factorisations(self) -> int:
        """As counted by the solver."""
        return self.solver.factorisations

    def values(self, u: np.ndarray) -> list[np.ndarray]:
        """Each term at the owned nodes."""
        return [term(u) for term in self.pencil]

    def correction(self, factors: np.ndarray, u: np.ndarray, rest: Residual, tolerance: Tolerance) -> np.ndarray:
        """One linear solve."""
        fluxes, supply = rest(self.values(u))
        self.solver.factorise(factors)
        return self.solver.solve((fluxes + supply)[None], supply[None])[0]


@dataclass(frozen=True, eq=False)
class FlowAccounts:
    """This rank's part of each flow is what the load adds, less `drains` times u, less `holds` times the residual.

    Both are sparse, (flows, nodes). The residual is zero at a free node, and at a held one it is what must flow in
    there. So the flows add up to the rate of the storage terms, as the flux terms add up to zero.
    """

    drains: scipy.sparse.csr_array
    holds: scipy.sparse.csr_array

    def flows(self, supplied: np.ndarray, u: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """This rank's part of each flow, to which the load adds `supplied`."""
        return supplied - self.drains @ u - self.holds @ residual


@dataclass(frozen=True, eq=False)
class Evolution:
    """An initial value problem for u = offset(t) + a vector in the range of `prolongation`.

    Attributes:
        data: From t to the offset and the load at the owned nodes, and what that load adds to each flow.
        signals: Those of the data that are functions of time; `schedules` holds the tabulated ones.
        accounts: How the nodes add up to the flows.
        volumes: The weight of each node in a norm.
        orders: The orders of memory, whose multiples are the powers of t in the solution.
        time_scale: The shortest time in which a phase relaxes across the whole mesh.
        centred: Whether storage has order 1, which the Crank-Nicolson scheme needs to damp its start.
    """

    scope: Scope
    equations: Equations
    prolongation: PETSc.Mat
    options: SolverOptions
    initial: np.ndarray
    data: Callable[[float], tuple[np.ndarray, np.ndarray, np.ndarray]]
    signals: Sequence[Signal]
    schedules: Sequence[Schedule]
    accounts: FlowAccounts
    volumes: np.ndarray
    orders: Sequence[float]
    time_scale: float
    centred: bool

    def free_part(self, values: np.ndarray) -> np.ndarray:
        """A vector in the range of `prolongation` that is near `values`: their mean over each node's copies."""
        product = Product(self.scope, self.prolongation)
        return product(product.transposed(values) / np.maximum(product.transposed(np.ones(len(values))), 1e-3))


@dataclass(eq=False)
class State:
    """All that a stepper needs to carry on.

    Attributes:
        numbers: Plain numbers.
        shared: Arrays that are the same on every rank.
        nodal: Arrays (rows, nodes), each with the owned nodes that its columns belong to.
    """

    numbers: dict[str, Any]
    shared: dict[str, np.ndarray]
    nodal: dict[str, tuple[np.ndarray, np.ndarray]]


class Stepper(Protocol):
    """A run of a scheme. The arrays of `state()` are its own, so that filling them restores a run."""

    count: int
    u: np.ndarray
    flows: np.ndarray
    """This rank's part of each flow now and of its integral so far, (2, flows); NaN where the scheme cannot tell."""
    latest_jump: float
    """The time of the latest jump in the data, or 0."""
    memory_outflow: np.ndarray | None
    """The flux terms after their symbols at the present time, where the scheme has them."""

    @property
    def t(self) -> float:
        """The present time."""

    def advance(self) -> None:
        """Take one step."""

    def lags(self) -> dict[int, np.ndarray]:
        """For the position of each relaxing term, how much of its value is not yet stored at the owned nodes."""

    def done(self) -> float:
        """The fraction of the run that is behind; exactly 1 at its end."""

    def state(self) -> State:
        """The present state."""


def restored_flows(evolution: Evolution, numbers: dict[str, Any]) -> np.ndarray:
    """A stepper's `flows` at the start, or from the `numbers` of a state. One of version 0.1 has none."""
    flows = np.zeros((2, evolution.accounts.holds.shape[0]))
    if not numbers:
        return flows
    stored = np.array(numbers.get("flows", ()), dtype=float)
    return stored * (evolution.scope.comm.rank == 0) if stored.shape == flows.shape else flows * np.nan
