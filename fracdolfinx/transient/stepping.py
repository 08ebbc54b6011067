"""What the transient and the macroscopic problem share: their conditions, and the loop over time."""

import abc
import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..backend.assembly import assign
from ..backend.geometry import owned_nodes
from ..backend.linalg import Diagonal, Scope
from ..backend.parallel import one_blas_thread, total
from ..backend.progress import Report, reporter
from ..backend.sensors import Sensors
from ..constraints import Constraints, QuasiPeriodic
from ..errors import InputError, one_of, valid_times
from ..mathematics.symbols import Power, Relaxing
from ..medium.on_mesh import Medium
from ..solvers.adaptive import Adaptive
from ..solvers.event_detection import FINGERPRINT, Signal, fingerprint
from ..solvers.evolution import Equations, Evolution, Stepper
from ..solvers.options import SolverOptions
from ..solvers.pencil import Term
from ..solvers.wsgl import WSGL
from .accuracy_checks import AccuracyMonitor
from .conditions import Conditions, Nodal, Supply, as_shares
from .flows import flow_accounts, rows_by_name
from .restart import CheckpointStore, RunIdentity

_SAMPLES_OF_UPDATE = 400  # each assembles the loads


class SteppedProblem(abc.ABC):
    """A problem in time on the space `V`.

    Attributes:
        u: The solution at time `t`. Every step overwrites it, so copy what you keep.
        t: The time of `u`.
        factorisations: How many the latest run has made.
    """

    _medium: Medium
    _initial: np.ndarray
    _capacities: np.ndarray
    _time_scale: float
    _orders: Sequence[float]
    _caputo: bool
    _stores: Mapping[Power | Relaxing, Any]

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
        if (
            not isinstance(V, dolfinx.fem.FunctionSpace)
            or V.value_size != 1
            or V.ufl_element().embedded_superdegree > (1 if V.mesh.ufl_cell().is_simplex else 3)
            or V.dofmap.list.shape[1] != V.mesh.ufl_cell().num_vertices
            or not V.dofmap.dof_layout.entity_dofs(0, 0)
        ):
            raise InputError("V must be a scalar space of degree 1: dolfinx.fem.functionspace(mesh, ('Lagrange', 1)).")
        if V.mesh.geometry.dim != V.mesh.topology.dim or V.mesh.geometry.x.dtype != np.float64:
            raise InputError("The mesh must be in double precision, with one coordinate for each of its dimensions.")
        if periodic is not None and not isinstance(periodic, QuasiPeriodic):
            raise InputError(f"periodic must be a QuasiPeriodic(jumps=...), not {periodic!r}.")
        bcs = [bcs] if isinstance(bcs, dolfinx.fem.DirichletBC) else list(bcs or ())
        if not all(isinstance(bc, dolfinx.fem.DirichletBC) and V._cpp_object.contains(bc.function_space) for bc in bcs):
            raise InputError("bcs must be DirichletBC objects on the space V.")
        self.V, self.u, self.t, self.factorisations = V, dolfinx.fem.Function(V, name="u"), 0.0, 0
        self._periodic, self._options = (
            periodic,
            SolverOptions(V.mesh.topology.dim, petsc_options, petsc_options_prefix),
        )
        self._outflow: np.ndarray | None = None
        self._lags: dict[int, np.ndarray] = {}
        self._conditions = conditions = Conditions(V, facet_tags, periodic)
        held, exchanges = conditions.boundary_values(boundary), conditions.exchanges(exchange)
        self._bcs, self._update = bcs + [bc for bc, _, _ in held], update
        self._setters = [set_time for _, set_time, _ in held]
        self._held_shares = as_shares([areas for _, _, areas in held] + ([conditions.held_areas(bcs)] if bcs else []))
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
            "exchange" or "source". With `WSGL` each value is the mean over the last step.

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
        shares = [self._held_shares, *(item.shares for item in self._supplies)]
        return list(dict.fromkeys([*self._conditions.tags, *(name for item in shares for name in item)]))

    def _named_flows(self, row: int) -> dict[Any, float]:
        names = self._flow_names()
        values = np.zeros(len(names)) if self._flows is None else total(self.V.mesh.comm, self._flows[row])
        if np.isnan(values).any():
            raise InputError(
                "This run keeps no such flows. Use Adaptive, or WSGL without corrections on the Riemann-Liouville "
                "model; and for the totals, start from t = 0 rather than from a checkpoint of version 0.1."
            )
        return dict(zip(names, values.tolist()))

    @functools.cached_property
    def _sensors(self) -> Sensors:
        return Sensors(self.V.mesh, self._medium.cells(self._medium.present))

    def values_at(self, points: Any) -> np.ndarray:
        """Evaluate `u` at some points. Call it on every rank, with the same points.

        Args:
            points: Their coordinates, (n, d). In 1D a flat list is n points.

        Returns:
            The values, (n,), on every rank.

        Raises:
            InputError: If a point lies outside the mesh or in a hole.
        """
        return self._sensors.values(self.u, points)

    def solve(
        self, scheme: WSGL | Adaptive, *, checkpoint: CheckpointStore | None = None, progress: bool | Report = False
    ) -> dolfinx.fem.Function:
        """Run to the end of the scheme. Call it on every rank.

        Args:
            scheme: The time scheme, `WSGL` or `Adaptive`.
            checkpoint: A `Checkpoint` to resume from and to write to. Without one, every call starts from t = 0.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).

        Returns:
            A copy of `u` at the end, as a DOLFINx function.

        Raises:
            InputError: If the scheme does not suit the problem, or the checkpoint belongs to another one.
            ConvergenceError: If a step cannot be solved.
        """
        _check_run(scheme, checkpoint)
        for _ in self._run(scheme, checkpoint, progress, only_the_end=True):
            pass
        return assign(dolfinx.fem.Function(self.V, name=self.u.name), self.u.x.array[: owned_nodes(self.V)])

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

    def steps(
        self, scheme: WSGL | Adaptive, *, checkpoint: CheckpointStore | None = None, progress: bool | Report = False
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        """Run step by step. Call it on every rank.

        At the scheme's `times` and at its end, it warns of a layer that is thinner than the elements.

        Args:
            scheme: The time scheme, `WSGL` or `Adaptive`.
            checkpoint: A `Checkpoint` to resume from and to write to. Without one, every call starts from t = 0.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).

        Returns:
            An iterator of (t, u) after each step. Every step overwrites `u`, so copy what you keep.

        Raises:
            InputError: If the scheme does not suit the problem, or the checkpoint belongs to another one.
            ConvergenceError: If a step cannot be solved.
        """
        _check_run(scheme, checkpoint)
        return self._run(scheme, checkpoint, progress, only_the_end=False)

    def _run(
        self, scheme: WSGL | Adaptive, checkpoint: CheckpointStore | None, progress: bool | Report, only_the_end: bool
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        comm, listed = self.V.mesh.comm, getattr(scheme, "times", ())
        with Scope(comm) as scope, reporter(comm, progress) as report:
            evolution = self._evolution(scope, scheme)
            start = functools.partial(scheme.stepper, evolution)
            jumps = list(self._periodic.jumps) if self._periodic else None
            relaxing = [list(astuple(symbol)) for symbol in self._stores if isinstance(symbol, Relaxing)]
            settings = scheme.identity() | self._identity() | {"jumps": jumps, "relaxation": relaxing or None}
            run = RunIdentity(self.V, evolution, scheme.end, settings) if checkpoint else None
            stepper: Stepper = checkpoint.resume(run, start) if checkpoint and run else start({})
            self._show(stepper, evolution)
            monitor = AccuracyMonitor(self._medium, self._materials, self._initial, scheme, only_the_end)
            if 0 in listed and not stepper.count:
                yield self.t, self.u
            while stepper.t < scheme.end:
                with one_blas_thread():
                    stepper.advance()
                self._show(stepper, evolution)
                if checkpoint and run and (stepper.count % checkpoint.every == 0 or stepper.t >= scheme.end):
                    checkpoint.save(run, stepper.state())
                self._options.warn_of_unused(comm)
                monitor.see(stepper)
                report(stepper.done(), f"t = {stepper.t:.4g}")
                yield self.t, self.u

    def _show(self, stepper: Stepper, evolution: Evolution) -> None:
        assign(self.u, stepper.u)
        self._outflow, self._lags, self._flows = stepper.memory_outflow, stepper.lags(), stepper.flows
        self.t, self.factorisations = stepper.t, evolution.equations.factorisations

    def _prepare(self, scheme: WSGL | Adaptive) -> Callable[[float], None]:
        """Get ready for a run. Gives a check to make whenever the data have been set to a time."""
        return lambda t: None

    def _evolution(self, scope: Scope, scheme: WSGL | Adaptive) -> Evolution:
        medium, names, count = self._medium, self._flow_names(), len(self._initial)
        active, self._options = medium.active(), replace(self._options, patches=medium.patches)
        constraints = scope.own(Constraints(self.V, self._periodic, self._bcs, active=active))
        check = self._prepare(scheme)
        volumes = medium.control_volumes(medium.present)
        accounts = [rows_by_name(names, item.shares, count) for item in self._supplies]

        def data(t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            for update in filter(None, [self._update, *self._setters]):
                update(t)
            check(t)
            offset = constraints.offset() if active is None else np.where(active, constraints.offset(), self._initial)
            loads = [item.load(t) for item in self._supplies]
            supplied = sum((account @ load for account, load in zip(accounts, loads)), np.zeros(len(names)))
            return offset, sum(loads, np.zeros(count)), supplied

        def sampled(times: np.ndarray) -> np.ndarray:
            samples = np.full((len(times), 3, FINGERPRINT), np.nan)
            for sample, t in zip(samples, times.tolist()):
                # The run reports a failure, if it ever gets to that time.
                with contextlib.suppress(InputError, ArithmeticError, LookupError, ValueError):
                    sample[:] = [fingerprint(values) for values in (*data(t)[:2], self._coefficients())]
            return total(medium.comm, samples.reshape(len(times), -1))

        return Evolution(
            scope=scope,
            equations=self._equations(scope, constraints.matrix),
            prolongation=constraints.matrix,
            options=self._options,
            initial=self._initial,
            data=data,
            signals=self._conditions.signals + [Signal(sampled, _SAMPLES_OF_UPDATE)] * bool(self._update),
            schedules=self._conditions.schedules,
            accounts=flow_accounts(names, self._supplies, self._held_shares, constraints, count, medium.comm),
            volumes=volumes,
            orders=self._orders,
            time_scale=self._time_scale,
            centred=not self._caputo,
        )

    def _coefficients(self) -> np.ndarray:
        """This rank's values of the Constants and Functions in the phases."""
        return np.empty(0)


def _check_run(scheme: Any, checkpoint: Any) -> None:
    if not isinstance(scheme, WSGL | Adaptive):
        raise InputError(f"scheme must be WSGL(step=..., end=...) or Adaptive(end=...), not {scheme!r}.")
    if checkpoint is not None and not isinstance(checkpoint, CheckpointStore):
        raise InputError(f"checkpoint must be a Checkpoint(path), not {checkpoint!r}.")
