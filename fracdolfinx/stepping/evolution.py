"""The initial value problem that a time stepper is given."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from ..backend.linalg import Product, Scope
from ..backend.parallel import largest_in_rows
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from ..solvers.options import SolverOptions
from .data_reader import DataReader
from .equations import Equations
from .state import Nodal, Snapshot
from .tableaus import Tableau


@dataclass(frozen=True, eq=False)
class FlowAccounts:
    """This rank's part of each flow is what the load adds, less `drains` times u, less `dirichlet_shares` times the
    residual.

    Both are sparse, (flows, nodes). At a Dirichlet node the residual is what must flow in there. At a free node it is
    what the solver has left, which has an account of its own: the imbalance. So the accounts add up to the rate of the
    storage terms, as the flux terms add up to zero.

    Attributes:
        reaction: The account of the reaction, which is then the last term of the equations; or None.
        has_imbalance: Whether the last account is the imbalance.
        moments: Weights on the flux terms, each (nodes,), that give mean fluxes. They are controlled as flows are.
    """

    drains: scipy.sparse.csr_array
    dirichlet_shares: scipy.sparse.csr_array
    reaction: int | None = None
    has_imbalance: bool = False
    moments: Sequence[np.ndarray] = ()

    def restored(self, stored: Any, rank: int) -> np.ndarray:
        """This rank's flows and their integrals, (2, flows): 0 for None, and NaN if the `stored` ones do not fit."""
        flows = np.zeros((2, self.dirichlet_shares.shape[0]))
        if stored is None:
            return flows
        return np.array(stored, float) * (rank == 0) if np.shape(stored) == flows.shape else flows * np.nan

    def flows(self, supplied: np.ndarray, u: np.ndarray, residual: np.ndarray, values: Any = None) -> np.ndarray:
        """This rank's part of each flow, to which the load adds `supplied`. `values` are those of the terms."""
        flows = supplied - self.drains @ u - self.dirichlet_shares @ residual
        if self.reaction is not None:
            flows[self.reaction] -= values[-1].sum()
        return flows


class OperatorHistory(Protocol):
    """The past of an operator in time that is no term of the equations. Its methods are collective."""

    symbol: Kernel
    value: np.ndarray
    is_uniform: bool
    """Whether the value is the symbol applied to u less the `origin`, at the nodes."""
    origin: Any

    @property
    def failure(self) -> Exception | None:
        """Why it had no value in the latest stage, or None."""

    def start(self, as_modes: Callable[[Kernel, float, float], Modes]) -> Nodal:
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


@dataclass(frozen=True, eq=False)
class Fields:
    """How the owned nodes divide into the fields and components of the solution.

    Attributes:
        masks: Which nodes belong to each field or component, (fields, nodes).
        has_memory: Which of those stand within an operator in time.
        volumes: Each node's volume within each whole field that has an operator in time, (fields, nodes).
        probe: A random probe vector between -1 and 1, which is the same at a node on any number of ranks.
    """

    masks: np.ndarray
    has_memory: np.ndarray
    volumes: np.ndarray
    probe: np.ndarray

    @functools.cached_property
    def nodes(self) -> list[Any]:
        """What picks the nodes of each field from a vector."""
        return [slice(None) if row.all() else np.flatnonzero(row) for row in self.masks]

    def extremes(self, comm: MPI.Comm, u: np.ndarray) -> np.ndarray:
        """The largest value of each field, and of its negative, (2, fields). Collective."""
        parts = [u[nodes] for nodes in self.nodes]
        return largest_in_rows(comm, parts + [-part for part in parts]).reshape(2, -1)


@dataclass(frozen=True)
class Dynamics:
    """What is known of small disturbances before a run.

    Attributes:
        relaxes: Whether they are known not to oscillate.
        may_grow: Whether some of them might grow.
        time_scale: The shortest time in which one relaxes across the whole mesh.
        fastest_rate: Where they may oscillate, a rate above which one term rules even on the finest scale.
        follows_path: Whether a factor that depends on u multiplies a rate of change, so that the path of a jump
            matters.
    """

    relaxes: bool
    may_grow: bool
    time_scale: float
    fastest_rate: float = 0.0
    follows_path: bool = False


@dataclass(frozen=True)
class Tracking:
    """`values` gives each tracked value in a state, (entries, components). They have so many `components` in all."""

    values: Callable[[Snapshot], list[np.ndarray]] = lambda snapshot: []
    components: int = 0


@dataclass(frozen=True)
class DiffusionModel:
    """The `orders` of the phases; and whether storage has order 1, so that the Crank-Nicolson scheme `is_centred`."""

    orders: Sequence[float]
    is_centred: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Evolution:
    """An initial value problem for u = offset(t) + a vector in the range of `prolongation`.

    Attributes:
        data: From t to the offset and the load at the owned nodes, and what that load adds to each flow.
        show: Puts a state into the problem, and gives its function.
        operators: The histories of operators beside the terms; first those of the tracked values.
        diffusion: What the paper's scheme needs, if the problem is one of phases.
    """

    scope: Scope
    equations: Equations
    prolongation: PETSc.Mat
    options: SolverOptions
    initial: np.ndarray
    data: DataReader
    accounts: FlowAccounts
    fields: Fields
    dynamics: Dynamics
    show: Callable[[Snapshot], Any]
    operators: Sequence[OperatorHistory] = ()
    tracking: Tracking = field(default_factory=Tracking)
    diffusion: DiffusionModel | None = None

    def free_part(self, values: np.ndarray) -> np.ndarray:
        """A vector in the range of `prolongation` that is near `values`: their mean over each node's copies."""
        product = Product(self.scope, self.prolongation)
        return product(product.transposed(values) / np.maximum(product.transposed(np.ones(len(values))), 1e-3))
