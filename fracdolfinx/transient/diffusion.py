"""What the transient and the macroscopic problem share: their conditions, and what an experiment measures."""

import abc
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..backend.geometry import Box, is_vertex_space, owned_nodes
from ..backend.linalg import Diagonal, Scope
from ..backend.parallel import total
from ..backend.progress import Report
from ..constraints import Constraints, QuasiPeriodic
from ..constraints.jumps import changing_jumps, described
from ..errors import InputError, one_of, valid_times
from ..kernels.cole_cole import Relaxation
from ..kernels.kernel import Kernel, Power
from ..medium.on_mesh import Medium
from ..sensitivity.observable import ObservableProblem
from ..sensitivity.parts import DirichletValues, Parts
from ..solvers.options import SolverOptions
from ..solvers.pencil import Pencil, Term
from ..stepping.adaptive import Adaptive
from ..stepping.data_reader import DataReader
from ..stepping.equations import Equations
from ..stepping.evolution import DiffusionModel, Dynamics, Evolution, Fields
from ..stepping.restart import RunIdentity, irregular, perturbed
from ..stepping.scheme import Scheme
from ..stepping.state import Snapshot
from .accuracy_checks import AccuracyMonitor
from .conditions import Conditions, Nodal, Supply, as_shares
from .flows import REACTION, FlowLabels, flow_accounts, rows_by_name
from .observed import data_parts


class DiffusionProblem(ObservableProblem):
    """A scalar of degree 1 under lumped storage, with named boundary conditions and their flows."""

    _medium: Medium
    _has_reaction = False
    _capacities: np.ndarray
    _time_scale: float
    _orders: Sequence[float]
    _caputo: bool
    _stores: Mapping[Kernel, Any]

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        *,
        periodic: QuasiPeriodic | None = None,
        bcs: Sequence[dolfinx.fem.DirichletBC] | None = None,
        boundary: Any = None,
        flux: Any = None,
        exchange: Any = None,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        update: Callable[[float], None] | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str | None = None,
    ) -> None:
        if not isinstance(V, dolfinx.fem.FunctionSpace) or not is_vertex_space(V):
            raise InputError("V must be a scalar space of degree 1: dolfinx.fem.functionspace(mesh, ('Lagrange', 1)).")
        if V.mesh.geometry.dim != V.mesh.topology.dim or V.mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh must be in double precision, with one coordinate for each of its dimensions.")
        options = SolverOptions(V.mesh.topology.dim, petsc_options, petsc_options_prefix)
        super().__init__(dolfinx.fem.Function(V, name="u"), periodic, bcs, update, options)
        bcs, self._has_own_bcs = self._bcs, bool(self._bcs)
        self._outflow: np.ndarray | None = None
        self._lags: dict[int, np.ndarray] = {}
        self._conditions = conditions = Conditions(V, facet_tags, periodic)
        dirichlet, exchanges = conditions.boundary_values(boundary), conditions.exchanges(exchange)
        self._bcs = bcs + [bc for bc, _, _ in dirichlet]
        self._setters = [set_time for _, set_time, _ in dirichlet]
        own_areas = [conditions.dirichlet_areas(bcs)] if bcs else []
        self._dirichlet_shares = as_shares([areas for _, _, areas in dirichlet] + own_areas)
        self._supplies = conditions.fluxes(flux) + exchanges
        self._conductances = [np.sum([item.conductance for item in exchanges], axis=0)] if exchanges else []
        self._flows: np.ndarray | None = None

    @abc.abstractmethod
    def _equations(self, scope: Scope, prolongation: PETSc.Mat) -> Equations:
        """The discrete equations, with `_exchange_terms` among them."""

    @abc.abstractmethod
    def _identity(self) -> dict:
        """Plain data about the problem that a restart must share."""

    @abc.abstractmethod
    def _materials(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """The capacity (phases,) and the conductivity (phases, d, d) that a change at this rate meets."""

    def _add_source(self, load: Nodal) -> None:
        self._supplies.append(Supply({"source": np.ones(owned_nodes(self.V))}, load))

    def _exchange_terms(self, scope: Scope) -> list[Term]:
        return [Term(Power(0), Diagonal(scope, conductance)) for conductance in self._conductances]

    def mass(self) -> float:
        """Return the stored amount: the integral of capacity times `u`. Call it on every rank.

        A share of the capacity that relaxes counts only as far as it has filled.
        """
        return float(total(self.V.mesh.comm, self._capacities @ self.u.x.array[: owned_nodes(self.V)] - self._lag()))

    def _lag(self) -> float:
        """This rank's share of the amount that relaxation has yet to store."""
        return sum(lag.sum() for lag in self._lags.values())

    def flows(self) -> dict[Any, float]:
        """Return the amount that flows in per time at `t`, by condition. Call it on every rank.

        Returns:
            A dictionary whose values are negative where the flow is outwards. Its keys are the facet tags and the other
            keys of the conditions. What has neither is under the name of its argument: "boundary", "bcs", "flux",
            "exchange", "source" or "reaction". With `WSGL` each value is the mean over the last step.

        Raises:
            InputError: After `WSGL` with corrections or under the Caputo model, which keeps no flows.
        """
        return self._named_flows(0)

    def flow_totals(self) -> dict[Any, float]:
        """Return the integrals of `flows` from 0 to `t`, under the same keys. Call it on every rank.

        Except under the Caputo model, they add up to the rise of `mass`.
        """
        return self._named_flows(1)

    def _flow_names(self) -> list[Any]:
        shares = [self._dirichlet_shares, *(item.shares for item in self._supplies)]
        names = [*self._conditions.tags, *(name for item in shares for name in item)]
        return list(dict.fromkeys(names)) + [REACTION] * self._has_reaction

    def _named_flows(self, row: int) -> dict[Any, float]:
        names = self._flow_names()
        values = np.zeros(len(names)) if self._flows is None else total(self.V.mesh.comm, self._flows[row, :-1])
        if np.isnan(values).any():
            raise InputError(
                "This run keeps no such flows. Use Adaptive, or WSGL without corrections on the Riemann-Liouville "
                "model. For the totals, resume with the same conditions, and not from a checkpoint of version 0.1."
            )
        return dict(zip(names, values.tolist()))

    def imbalance(self) -> float:
        """Return the amount that the solvers have gained since t = 0 beyond the flows. Call it on every rank.

        It is the residual that they have left at the free nodes, summed over the steps, and is counted in no flow.
        A run warns if it is not negligible.
        """
        return 0.0 if self._flows is None else float(total(self.V.mesh.comm, self._flows[1, -1]))

    def _sensor_cells(self) -> np.ndarray:
        return self._medium.cells(self._medium.present)

    def uptake(self, times: Any, *, of: str = "u", rtol: float = 1e-4, progress: bool | Report = False) -> np.ndarray:
        """Run with `Adaptive`, and give the rise since t = 0 at each of `times`. Call it on every rank.

        Args:
            times: Times of 0 or more, (n,), in any order.
            of: "u" gives the rise of the mean of u, weighted by the capacities at the start. A share that relaxes lags
                in it, and after a step of 1 on the boundary it runs from 0 to 1. "mass" gives the rise of `mass`. The
                two are proportional unless a storage is nonlinear.
            rtol: The relative tolerance of `Adaptive`.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).

        Returns:
            The rises, (n,), on every rank.

        Raises:
            InputError: If `times` is empty or has a negative entry.
            ConvergenceError: If a step cannot be solved.
        """
        if not len(times := valid_times(times, from_zero=True)):
            raise InputError("times is empty. Give at least one time.")
        comm, is_mass = self.V.mesh.comm, one_of("of", of, ("u", "mass")) == "mass"
        capacity, rises = float(total(comm, self._capacities.sum())), dict.fromkeys(times.tolist(), 0.0)
        scheme = Adaptive(end=times.max(), times=times, rtol=rtol) if times.any() else None
        for t, u in self.steps(scheme, progress=progress) if scheme else ():
            if t and t in rises:
                rise = self._capacities @ (u.x.array[: len(self._initial)] - self._initial) - self._lag()
                rises[t] = self.mass() - self._initial_mass() if is_mass else float(total(comm, rise)) / capacity
        return np.array([rises[t] for t in times.tolist()])

    def _initial_mass(self) -> float:
        return float(total(self.V.mesh.comm, self._capacities @ self._initial))

    def _show(self, snapshot: Snapshot) -> dolfinx.fem.Function:
        self._outflow = None if snapshot.terms is None else snapshot.terms[self._is_flux].sum(axis=0)
        self._lags, self._flows = snapshot.lags, snapshot.flows
        return super()._show(snapshot)

    def _moments(self) -> list[np.ndarray]:
        """Across periodic faces the flux belongs to no flow, but it is the moment of the flux terms."""
        box = Box.of(self.V.mesh)
        coordinates = ((self._conditions.x[: len(self._initial)] - box.lower) / box.size).T
        return list(coordinates) if self._periodic else []

    def _restart_identity(self, evolution: Evolution, scheme: Scheme) -> RunIdentity:
        jumps = described(self._periodic.jumps) if self._periodic else None
        relaxing = [_fingerprint(kernel) for kernel in self._stores if kernel.exponent is None]
        settings = scheme.identity() | self._identity() | {"jumps": jumps, "relaxation": relaxing or None}
        x, terms = self._conditions.x[: len(self._initial)], "phases, cell tags, exchange or reaction"
        return RunIdentity(self.V.mesh, x, Box.of(self.V.mesh), evolution, scheme.end, settings, terms)

    @functools.cached_property
    def _random_probe(self) -> np.ndarray:
        box = Box.of(self.V.mesh)
        return irregular((self._conditions.x[: len(self._initial)] - box.lower) / box.size)

    @functools.cached_property
    def _labels(self) -> FlowLabels:
        kinds = [self._dirichlet_shares, {}, {}]
        for supply in self._supplies:
            kinds[1 + (supply.conductance is not None)] |= supply.shares
        return FlowLabels(self.V.mesh.comm, self._flow_names(), kinds, 2 + self._random_probe)

    def _to_store(self, numbers: dict[str, Any]) -> dict[str, Any]:
        return self._labels.stored(numbers)

    def _from_store(self, numbers: dict[str, Any]) -> dict[str, Any]:
        return self._labels.restored(numbers)

    def _monitor(self, scheme: Scheme, only_the_end: bool) -> AccuracyMonitor:
        return AccuracyMonitor(self._medium, self._materials, self._initial, scheme, only_the_end)

    def _prepare(self, scheme: Scheme) -> Callable[[float], None]:
        """Get ready for a run. Gives a check to make whenever the data have been set to a time."""
        return lambda t: None

    def _parts(self, evolution: Evolution, pencil: Pencil) -> Parts:
        given, active = len(self._bcs) - len(self._setters), self._medium.active()
        dirichlet = DirichletValues(self.V, self._constraints, self._bcs, given, changing_jumps(self._periodic))
        data, inactive = data_parts(self._conditions, self.V), None if active is None else ~active
        return Parts(self._update or (lambda t: None), dirichlet, data=data, inactive=inactive)

    def _evolution(self, scope: Scope, scheme: Scheme) -> Evolution:
        medium, names, count = self._medium, self._flow_names(), len(self._initial)
        active = medium.active()
        constraints = scope.own(Constraints(self.V, self._periodic, self._bcs, active=active))
        check, self._constraints = self._prepare(scheme), constraints
        volumes = medium.control_volumes(medium.present)
        accounts = [rows_by_name(names, item.shares, count) for item in self._supplies]

        def read(t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            for update in filter(None, [self._update, *self._setters]):
                update(t)
            check(t)
            offset = constraints.offset(t) if active is None else np.where(active, constraints.offset(t), self._initial)
            loads = [item.load(t) for item in self._supplies]
            supplied = sum((account @ load for account, load in zip(accounts, loads)), np.zeros(len(names) + 1))
            return offset, sum(loads, np.zeros(count)), supplied

        data = DataReader(medium.comm, read, self._coefficients)
        data.schedules = self._conditions.schedules
        jumps_change = data.watch(changing_jumps(self._periodic))
        has_own_data = self._has_own_bcs or self._conditions.may_change or self._terminals
        data.may_change = bool(jumps_change or self._update or has_own_data)
        equations = self._equations(scope, constraints.matrix)
        self._is_flux = ~np.array(equations.is_storage)
        probe = perturbed(medium.comm, self._initial, volumes[None], 2 + self._random_probe)
        is_set_in_time = bool(self._update or jumps_change)
        data.signals = self._conditions.signals + [data.signal(equations, probe, self._late)] * is_set_in_time
        flows = flow_accounts(names, self._supplies, self._dirichlet_shares, constraints, count)
        return Evolution(
            scope=scope,
            equations=equations,
            prolongation=constraints.matrix,
            options=self._options,
            initial=self._initial,
            data=data,
            accounts=replace(flows, moments=self._moments()),
            fields=Fields(volumes[None] > 0, np.ones(1, bool), volumes[None], self._random_probe),
            dynamics=Dynamics(relaxes=not self._has_reaction, may_grow=self._has_reaction, time_scale=self._time_scale),
            show=self._show,
            diffusion=DiffusionModel(self._orders, is_centred=not self._caputo),
        )


def _fingerprint(kernel: Kernel) -> list[float]:
    """The numbers by which a checkpoint knows a storage kernel."""
    if isinstance(kernel, Relaxation):
        return list(astuple(kernel))
    return [float(f"{abs(value):.4e}") for value in kernel(np.logspace(-8, 8, 5))]
