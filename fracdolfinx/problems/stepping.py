"""What the transient and the macroscopic problem share: their conditions, and the loop over time."""

import abc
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
from ..constraints import Constraints, QuasiPeriodic
from ..errors import InputError, valid_times
from ..kernels.symbols import Power, Relaxing
from ..solvers.adaptive import Adaptive
from ..solvers.evolution import Equations, Evolution, Stepper
from ..solvers.options import SolverOptions
from ..solvers.pencil import Term
from ..solvers.wsgl import WSGL
from .conditions import Conditions, Nodal
from .medium import Medium
from .restart import Run, Store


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
        self._bcs = bcs + [bc for bc, _ in held]
        self._updates = ([update] if update else []) + [set_time for _, set_time in held]
        self._loads: list[Nodal] = conditions.fluxes(flux) + [load for _, load in exchanges]
        self._conductances = [np.sum([conductance for conductance, _ in exchanges], axis=0)] if exchanges else []

    @abc.abstractmethod
    def _equations(self, scope: Scope, prolongation: PETSc.Mat) -> Equations:
        """The discrete equations, with `_exchange_terms` among them."""

    @abc.abstractmethod
    def _identity(self) -> dict:
        """Plain data about the problem that a restart must share."""

    def _exchange_terms(self, scope: Scope) -> list[Term]:
        return [Term(Power(0), Diagonal(scope, conductance)) for conductance in self._conductances]

    def mass(self) -> float:
        """The amount stored in the whole mesh: the integral of capacity times `u`, less what lags. Collective."""
        return float(total(self.V.mesh.comm, self._capacities @ self.u.x.array[: owned_nodes(self.V)] - self._lag()))

    def _lag(self) -> float:
        """This rank's share of the amount that relaxation has yet to store."""
        return sum(lag.sum() for lag in self._lags.values())

    def solve(
        self, scheme: WSGL | Adaptive, *, checkpoint: Store | None = None, progress: bool | Report = False
    ) -> dolfinx.fem.Function:
        """Run to the scheme's end and return a copy of `u` there. The arguments are those of `steps`."""
        for _ in self.steps(scheme, checkpoint=checkpoint, progress=progress):
            pass
        return assign(dolfinx.fem.Function(self.V, name=self.u.name), self.u.x.array[: owned_nodes(self.V)])

    def uptake(self, times: Any, *, rtol: float = 1e-4, progress: bool | Report = False) -> np.ndarray:
        """The rise of the capacity-weighted mean of u since t = 0, at each of `times`, by `Adaptive`.

        After a step of 1 on the boundary it runs from 0 to 1. A share that relaxes lags in it. Collective.
        """
        if not len(times := valid_times(times)):
            raise InputError("times is empty. Give at least one time.")
        comm, rises = self.V.mesh.comm, {}
        for t, u in self.steps(Adaptive(end=times.max(), times=times, rtol=rtol), progress=progress):
            rises[t] = self._capacities @ (u.x.array[: len(self._initial)] - self._initial) - self._lag()
        return total(comm, [rises[t] for t in times]) / total(comm, self._capacities.sum())

    def steps(
        self, scheme: WSGL | Adaptive, *, checkpoint: Store | None = None, progress: bool | Report = False
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        """Yield (t, u) after each step. Every call starts from t = 0, or from its checkpoint. Collective.

        Args:
            scheme: `WSGL` or `Adaptive`.
            checkpoint: A `Checkpoint` to resume from and to write to.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).
        """
        if not isinstance(scheme, WSGL | Adaptive):
            raise InputError(f"scheme must be WSGL(step=..., end=...) or Adaptive(end=...), not {scheme!r}.")
        if checkpoint is not None and not isinstance(checkpoint, Store):
            raise InputError(f"checkpoint must be a Checkpoint(path), not {checkpoint!r}.")
        return self._run(scheme, checkpoint, progress)

    def _run(
        self, scheme: WSGL | Adaptive, checkpoint: Store | None, progress: bool | Report
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        comm = self.V.mesh.comm
        with Scope(comm) as scope, reporter(comm, progress) as report:
            evolution = self._evolution(scope)
            start = functools.partial(scheme.stepper, evolution)
            jumps = list(self._periodic.jumps) if self._periodic else None
            relaxing = [list(astuple(symbol)) for symbol in self._stores if isinstance(symbol, Relaxing)]
            settings = scheme.identity() | self._identity() | {"jumps": jumps, "relaxation": relaxing or None}
            run = Run(self.V, evolution, scheme.end, settings) if checkpoint else None
            stepper: Stepper = checkpoint.resume(run, start) if checkpoint and run else start({})
            self._show(stepper, evolution)
            while stepper.t < scheme.end:
                with one_blas_thread():
                    stepper.advance()
                self._show(stepper, evolution)
                if checkpoint and run and (stepper.count % checkpoint.every == 0 or stepper.t >= scheme.end):
                    checkpoint.save(run, stepper.state())
                report(stepper.done(), f"t = {stepper.t:.4g}")
                yield self.t, self.u

    def _show(self, stepper: Stepper, evolution: Evolution) -> None:
        assign(self.u, stepper.u)
        self._outflow, self._lags = stepper.memory_outflow, stepper.lags()
        self.t, self.factorisations = stepper.t, evolution.equations.factorisations

    def _evolution(self, scope: Scope) -> Evolution:
        medium = self._medium
        active, self._options = medium.active(), replace(self._options, patches=medium.patches)
        constraints = scope.own(Constraints(self.V, self._periodic, self._bcs, active=active))

        def data(t: float) -> tuple[np.ndarray, np.ndarray]:
            for update in self._updates:
                update(t)
            offset = constraints.offset() if active is None else np.where(active, constraints.offset(), self._initial)
            return offset, sum((load(t) for load in self._loads), np.zeros(len(offset)))

        return Evolution(
            scope=scope,
            equations=self._equations(scope, constraints.matrix),
            prolongation=constraints.matrix,
            options=self._options,
            initial=self._initial,
            data=data,
            volumes=medium.control_volumes(medium.present),
            orders=self._orders,
            time_scale=self._time_scale,
            centred=not self._caputo,
        )
