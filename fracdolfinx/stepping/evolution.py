"""What the time steppers are given, and what they share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..backend.linalg import MatrixOperator, Product, Scope
from ..backend.parallel import anywhere, largest_size
from ..mathematics.schedule import Schedule
from ..mathematics.symbols import Modes, Power, Symbol
from .tableaus import Tableau
from ..solvers.linear import LinearSolver
from ..solvers.options import SolverOptions
from ..solvers.pencil import Pencil
from ..solvers.plan import Use
from .event_detection import Signal

type Nodal = dict[str, tuple[np.ndarray, np.ndarray]]
"""Arrays (rows, nodes) by name, each with the owned nodes that its columns belong to."""
type Nearby = Callable[[], tuple[np.ndarray, ...]]
"""Gives a u that is near the start of a search, and about the values of the terms there."""

_ROUGH, _ACCURATE, _BALANCED = 1e-6, 1e-9, 1e-11  # tolerances of iterative solves; the first serves only estimates
_ROUNDING = 4 * np.finfo(float).eps
_CANCELLED = 1e-12  # of its diagonal: the sum of a row that is only rounding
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


def split_residual(load: np.ndarray, terms: np.ndarray, lumped: Sequence[bool]) -> tuple[np.ndarray, np.ndarray]:
    """The `load` less those of the `terms` that are lumped, and minus the sum of the others, which are fluxes."""
    supply, fluxes = load.copy(), np.zeros_like(load)
    for term, is_lumped in zip(terms, lumped):
        part = supply if is_lumped else fluxes
        part -= term
    return supply, fluxes


class Equations(Protocol):
    """The terms z_k(u) of: sum over k of symbol_k(d/dt) z_k(u) = load, within the constraints."""

    symbols: list[Symbol]
    lumped: list[bool]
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


class LinearEquations(Equations):
    """The equations of a pencil. `is_scalar` says that they have one field, each node of which stores."""

    def __init__(
        self, scope: Scope, pencil: Pencil, prolongation: PETSc.Mat, options: SolverOptions, is_scalar: bool = True
    ) -> None:
        self.pencil = pencil
        self.symbols, self.lumped = [term.symbol for term in pencil], [term.lumped for term in pencil]
        self.supports = [term.support for term in pencil]
        operators = cast(list[MatrixOperator], [term.operator for term in pencil])
        self.solver = LinearSolver(scope, operators, prolongation, options, Use.STEPS, is_scalar)
        self.nonlinear_storages, self.is_undefined, self.is_linear, self.newton_iterations = [], False, True, 0
        self.starts = np.zeros((2, prolongation.getLocalSize()[0]))
        # A mass balance needs more digits than a form's fields do.
        self._precision = _BALANCED if options.is_diffusion else _ACCURATE
        self._comm = scope.comm
        # A source in proportion to u may make a seed grow that lies far below any tolerance. A guess would swamp it.
        plain = [term.operator for term in pencil if term.symbol == Power(0.0)]
        sums = [item(np.ones(self.starts.shape[1])) + _CANCELLED * np.abs(item.diagonal) for item in plain]
        self._has_source = options.is_scalar and anywhere(scope.comm, [np.any(values < 0) for values in sums])
        self._latest: tuple[np.ndarray, np.ndarray] = np.empty(0), np.empty(0)

    @property
    def factorisations(self) -> int:
        """How many matrix factorisations have been made."""
        return self.solver.factorisations

    @property
    def solves(self) -> int:
        """How many linear systems have been solved."""
        return self.solver.solves

    @property
    def is_inexact(self) -> bool:
        """Whether a stage is solved only to its `precision`."""
        return self.solver.is_inexact and not self._has_source

    def linearised(self, change: np.ndarray) -> np.ndarray:
        """What a `change` of u adds to each term, (terms, nodes)."""
        changes = np.empty((len(self.pencil), len(change)))
        for term, row in zip(self.pencil, changes):
            term.operator(change, row)
        return changes

    def correction(self, residual: np.ndarray, precision: float = ESTIMATE) -> np.ndarray:
        """The change of u with which the latest stage's matrix answers a nodal `residual`."""
        return self.solver.solve(residual[None], residual[None], precision if self.is_inexact else _ROUGH)[0]

    def values(self, u: np.ndarray) -> np.ndarray:
        """Each term at the owned nodes. A stage mostly starts where the last one ended, so those values are kept."""
        if anywhere(self._comm, self._latest[1].ndim < 2 or not np.array_equal(u, self._latest[0])):
            values = np.empty((len(self.pencil), len(u)))
            for k, term in enumerate(self.pencil):
                term(u, out=values[k])
            self._latest = u.copy(), values
        return self._latest[1]

    def solve(
        self, stage: Stage, offset: np.ndarray, free: np.ndarray, nearby: Nearby | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve a stage by one linear solve. Gives the new free part and the values there."""
        u = offset + free
        supply, fluxes = split_residual(stage.load, stage.terms(self.values(u)), self.lumped)
        free = free + self.change(stage.factors, supply + fluxes, supply, u, stage.precision)
        return free, self.values(offset + free)

    def change(
        self, factors: np.ndarray, residual: np.ndarray, supply: np.ndarray, u: np.ndarray, precision: float
    ) -> np.ndarray:
        """The change of `u` that removes a nodal `residual`, where the symbols have the values `factors`.

        `supply` is the part of the residual that no flux term makes. `precision` is as in a `Stage`.
        """
        self.solver.factorise(factors)
        if self._has_source:
            return self.solver.solve(residual[None], supply[None], self._precision)[0]
        rtol = max(precision * self.is_inexact, self._precision)
        return self.solver.solve_step(residual, supply, rtol, _ROUNDING * largest_size(self._comm, u))


@dataclass(frozen=True, eq=False)
class FlowAccounts:
    """This rank's part of each flow is what the load adds, less `drains` times u, less `holds` times the residual.

    Both are sparse, (flows, nodes). At a Dirichlet node the residual is what must flow in there. At a free node it is
    what the solver has left, which has an account of its own: the imbalance. So the accounts add up to the rate of the
    storage terms, as the flux terms add up to zero.

    Attributes:
        reaction: The account of the reaction, which is then the last term of the equations; or None.
        has_imbalance: Whether the last account is the imbalance.
    """

    drains: scipy.sparse.csr_array
    holds: scipy.sparse.csr_array
    reaction: int | None = None
    has_imbalance: bool = False

    def flows(self, supplied: np.ndarray, u: np.ndarray, residual: np.ndarray, values: Any = None) -> np.ndarray:
        """This rank's part of each flow, to which the load adds `supplied`. `values` are those of the terms."""
        flows = supplied - self.drains @ u - self.holds @ residual
        if self.reaction is not None:
            flows[self.reaction] -= values[-1].sum()
        return flows


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The state of a run at the time `t`, at the owned nodes.

    Attributes:
        flows: This rank's part of each flow and of its integral so far, (2, flows); NaN where the scheme cannot tell.
        terms: Each term after its symbol, (terms, nodes), where the scheme has them.
        lags: For the position of each relaxing term, how much of its value is not yet stored.
        operators: The values of each of the evolution's operators.
    """

    t: float
    u: np.ndarray
    flows: np.ndarray
    terms: np.ndarray | None = None
    lags: dict[int, np.ndarray] = field(default_factory=dict)
    operators: Sequence[np.ndarray] = ()


class OperatorHistory(Protocol):
    """The past of an operator in time that is no term of the equations. Its methods are collective."""

    symbol: Symbol
    value: np.ndarray
    is_uniform: bool
    """Whether the value is the symbol applied to u less the `origin`, at the nodes."""
    origin: Any

    @property
    def failure(self) -> Exception | None:
        """Why it had no value in the latest stage, or None."""

    def start(self, as_modes: Callable[[Symbol, float, float], Modes]) -> Nodal:
        """Give the arrays of its state. `as_modes` takes a symbol, and the least and the greatest shift of its time."""

    def begin(self, tableau: Tableau, h: float) -> np.ndarray:
        """Start a step. Gives the array (stages, values) that its stages will fill."""

    def enter(self, number: int, t: float) -> None:
        """Start a stage, to whose time `t` the data have been set."""

    def leave(self, u: np.ndarray) -> None:
        """End the stage with its solution `u`."""

    def noise(self) -> float:
        """The size of the rounding errors of the value in the latest stage."""

    def accept(self) -> None:
        """Move to the end of the step that was solved last."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolution:
    """An initial value problem for u = offset(t) + a vector in the range of `prolongation`.

    Attributes:
        data: From t to the offset and the load at the owned nodes, and what that load adds to each flow.
        signals: Those of the data that are functions of time; `schedules` holds the tabulated ones.
        accounts: How the nodes add up to the flows.
        moments: Weights on the flux terms that give the mean fluxes, (fluxes, nodes). They are controlled as flows are.
        volumes: Each node's volume within each whole field that has an operator in time, (fields, nodes).
        fields: Which nodes belong to each field or component, (fields, nodes).
        has_memory: Which of those stand within an operator in time.
        pattern: Irregular values between -1 and 1, which are the same at a node on any number of ranks.
        relaxes: Whether disturbances are known not to oscillate.
        may_grow: Whether some of them might grow.
        operators: The histories of operators beside the terms; first those of the tracked values.
        tracked: Gives each tracked value in a state, (entries, components).
        fastest_rate: Where disturbances may oscillate, a rate above which one term rules even on the finest scale.
        show: Puts a state into the problem, and gives its function.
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
    moments: np.ndarray
    volumes: np.ndarray
    fields: np.ndarray
    has_memory: np.ndarray
    pattern: np.ndarray
    relaxes: bool
    may_grow: bool
    show: Callable[[Snapshot], Any]
    orders: Sequence[float]
    time_scale: float
    centred: bool
    operators: Sequence[OperatorHistory] = ()
    tracked: Callable[[Snapshot], list[np.ndarray]] = lambda snapshot: []
    tracked_components: int = 0
    fastest_rate: float = 0.0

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
    """

    numbers: dict[str, Any]
    shared: dict[str, np.ndarray]
    nodal: Nodal


class Stepper(Protocol):
    """A run of a scheme. The arrays of `state()` are its own, so that filling them restores a run."""

    count: int
    rejected: int
    latest_jump: float
    """The time of the latest jump in the data, or 0."""

    @property
    def t(self) -> float:
        """The present time."""

    @property
    def is_finished(self) -> bool:
        """Whether the run has ended."""

    def advance(self) -> None:
        """Take one step."""

    def present(self) -> Snapshot:
        """The state now."""

    def at(self, t: float) -> Snapshot:
        """The state at one of the scheme's `outputs`, which the latest step has passed."""

    def note_jump(self) -> None:
        """Learn that the caller has changed the data at the present time."""

    def done(self) -> float:
        """The fraction of the run that is behind; exactly 1 at its end."""

    def state(self) -> State:
        """All that a checkpoint needs to carry on from the present step."""


@runtime_checkable
class Scheme(Protocol):
    """A method in time with its settings, such as `Adaptive` or `WSGL`."""

    @property
    def end(self) -> float:
        """The last time of a run."""

    @property
    def tolerance(self) -> float | None:
        """The relative tolerance to which the error is controlled, or None if it is not."""

    @property
    def listed_times(self) -> tuple[float, ...]:
        """The times that the caller has asked the steps to land on, ascending."""

    @property
    def outputs(self) -> tuple[float, ...] | None:
        """The only times that the caller is to see, ascending; or None for every step."""

    def identity(self) -> dict:
        """The settings that a restart must share."""

    def stepper(self, evolution: Evolution, numbers: dict[str, Any]) -> Stepper:
        """A run from t = 0, or from the `numbers` of a stored state."""


def restored_flows(evolution: Evolution, numbers: dict[str, Any]) -> np.ndarray:
    """A stepper's `flows` at the start, or from the `numbers` of a state. One of version 0.1 has none."""
    flows = np.zeros((2, evolution.accounts.holds.shape[0]))
    if not numbers:
        return flows
    stored = np.array(numbers.get("flows", ()), dtype=float)
    return stored * (evolution.scope.comm.rank == 0) if stored.shape == flows.shape else flows * np.nan
