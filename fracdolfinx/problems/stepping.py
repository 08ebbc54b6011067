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
from ..kernels.symbols import Power, Relaxing
from ..solvers.adaptive import Adaptive
from ..solvers.evolution import Equations, Evolution, Stepper
from ..solvers.forecast import FINGERPRINT, Signal, fingerprint
from ..solvers.options import SolverOptions
from ..solvers.pencil import Term
from ..solvers.wsgl import WSGL
from .conditions import Conditions, Nodal, Supply, as_shares
from .doubts import Watch
from .ledger import ledger_of, rows_by_name
from .medium import Medium
from .restart import Run, Store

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
        """The amount stored in the whole mesh: the integral of capacity times `u`, less what lags. Collective."""
        return float(total(self.V.mesh.comm, self._capacities @ self.u.x.array[: owned_nodes(self.V)] - self._lag()))

    def _lag(self) -> float:
        """This rank's share of the amount that relaxation has yet to store."""
        return sum(lag.sum() for lag in self._lags.values())

    def flows(self) -> dict[Any, float]:
        """The amount that flows in per time at `t`, which is negative where it flows out. Collective.

        The keys are the facet tags and the other keys of the conditions. What has neither is under the name of its
        argument: "boundary", "bcs", "flux", "exchange" or "source". With `WSGL` it is the mean over the last step.
        """
        return self._named_flows(0)

    def flow_totals(self) -> dict[Any, float]:
        """The integrals of `flows` from 0 to `t`. Except under Caputo they add up to the rise of `mass`. Collective."""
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
        """`u` at `points` (n, d), as (n,) on every rank. In 1D a flat list is n points. Collective."""
        return self._sensors.values(self.u, points)

    def solve(
        self, scheme: WSGL | Adaptive, *, checkpoint: Store | None = None, progress: bool | Report = False
    ) -> dolfinx.fem.Function:
        """Run to the scheme's end and return a copy of `u` there. The arguments are those of `steps`."""
        _check_run(scheme, checkpoint)
        for _ in self._run(scheme, checkpoint, progress, only_the_end=True):
            pass
        return assign(dolfinx.fem.Function(self.V, name=self.u.name), self.u.x.array[: owned_nodes(self.V)])

    def uptake(self, times: Any, *, of: str = "u", rtol: float = 1e-4, progress: bool | Report = False) -> np.ndarray:
        """The rise since t = 0, at each of `times`, by `Adaptive`. Collective.

        With `of="u"` it is that of the mean of u, weighted by the capacities at the start; a share that relaxes lags
        in it. After a step of 1 on the boundary it runs from 0 to 1. With `of="mass"` it is that of `mass`, the stored
        amount. The two are proportional unless a storage is nonlinear.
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
        self, scheme: WSGL | Adaptive, *, checkpoint: Store | None = None, progress: bool | Report = False
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        """Yield (t, u) after each step. Every call starts from t = 0, or from its checkpoint. Collective.

        At the scheme's `times` and at its end, it warns of a layer that is thinner than the elements.

        Args:
            scheme: `WSGL` or `Adaptive`.
            checkpoint: A `Checkpoint` to resume from and to write to.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).
        """
        _check_run(scheme, checkpoint)
        return self._run(scheme, checkpoint, progress, only_the_end=False)

    def _run(
        self, scheme: WSGL | Adaptive, checkpoint: Store | None, progress: bool | Report, only_the_end: bool
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        comm, listed = self.V.mesh.comm, getattr(scheme, "times", ())
        with Scope(comm) as scope, reporter(comm, progress) as report:
            evolution = self._evolution(scope, scheme)
            start = functools.partial(scheme.stepper, evolution)
            jumps = list(self._periodic.jumps) if self._periodic else None
            relaxing = [list(astuple(symbol)) for symbol in self._stores if isinstance(symbol, Relaxing)]
            settings = scheme.identity() | self._identity() | {"jumps": jumps, "relaxation": relaxing or None}
            run = Run(self.V, evolution, scheme.end, settings) if checkpoint else None
            stepper: Stepper = checkpoint.resume(run, start) if checkpoint and run else start({})
            self._show(stepper, evolution)
            watch = Watch(self._medium, self._materials, self._initial, scheme, only_the_end)
            if 0 in listed and not stepper.count:
                yield self.t, self.u
            while stepper.t < scheme.end:
                with one_blas_thread():
                    stepper.advance()
                self._show(stepper, evolution)
                if checkpoint and run and (stepper.count % checkpoint.every == 0 or stepper.t >= scheme.end):
                    checkpoint.save(run, stepper.state())
                self._options.warn_of_unused(comm)
                watch.see(stepper)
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
            ledger=ledger_of(names, self._supplies, self._held_shares, constraints, count, medium.comm),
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
    if checkpoint is not None and not isinstance(checkpoint, Store):
        raise InputError(f"checkpoint must be a Checkpoint(path), not {checkpoint!r}.")
