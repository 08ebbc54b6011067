"""The loop over time that every problem shares: its scheme, checkpoints, progress and checks."""

import abc
import contextlib
import functools
import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import dolfinx
import numpy as np

from .. import _compat
from ..backend.assembly import assign
from ..backend.geometry import owned_cells, owned_nodes
from ..backend.linalg import Scope
from ..backend.parallel import anywhere, one_blas_thread
from ..backend.progress import Report, reporter
from ..backend.sensors import Sensors
from ..constraints import QuasiPeriodic
from ..errors import InputError, warn
from ..solvers.options import SolverOptions
from .data_reader import DataReader
from .evolution import Evolution
from .foresight import StartAgain, values_of
from .restart import CheckpointStore, RunIdentity
from .run_link import RunTime
from .scheme import Scheme, Stepper
from .state import Snapshot
from .termination import Termination

_FEEDBACK = (
    "The data at t = {t:g} have changed since the step to that time was solved. Either they read the solution, or the "
    "loop over the steps has set them. {effect} Pass a source that depends on u as `reaction`, and set Constants and "
    "Functions in `update`, from t alone. To switch a value within the loop, list that time in the scheme's `times`."
)


class Monitor(Protocol):
    """Checks the accuracy of a run."""

    def see(self, snapshot: Snapshot, stepper: Stepper) -> None:
        """Look at the end of a step that has just been taken."""

    def see_output(self, snapshot: Snapshot, stepper: Stepper) -> None:
        """Look at an output within that step, before its end."""


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """The work of a run so far. A run that has resumed counts only its own.

    Attributes:
        steps: The accepted steps. The first one after a jump is made of several short ones, and counts once.
        rejected: The attempts that were given up and made again with a shorter step.
        solves: The linear systems that were solved.
        factorisations: The matrices that were factorised, or for which a preconditioner was built.
        newton_iterations: The iterations of Newton's method; 0 for a linear problem.
        solver: The linear solver, in words.
    """

    steps: int = 0
    rejected: int = 0
    solves: int = 0
    factorisations: int = 0
    newton_iterations: int = 0
    solver: str = ""


class TimeProblem(abc.ABC):
    """A problem in time for the function `u`.

    Attributes:
        V: The function space.
        u: The solution at time `t`. Every step overwrites it, so copy what you keep.
        t: The time of `u`.
        statistics: The work of the latest run; `factorisations` repeats one of its counts.
    """

    _initial: np.ndarray

    def __init__(
        self,
        u: dolfinx.fem.Function,
        periodic: QuasiPeriodic | None,
        bcs: Sequence[dolfinx.fem.DirichletBC] | None,
        update: Callable[[float], None] | None,
        options: SolverOptions,
    ) -> None:
        V = u.function_space
        if periodic is not None and not isinstance(periodic, QuasiPeriodic):
            raise InputError(f"periodic must be a QuasiPeriodic(jumps=...), not {periodic!r}.")
        if update is not None and not callable(update):
            raise InputError(f"update must be a function of t, not {update!r}.")
        bcs = [bcs] if isinstance(bcs, dolfinx.fem.DirichletBC) else list(bcs or ())
        if not all(isinstance(bc, dolfinx.fem.DirichletBC) and _compat.acts_on(bc, V) for bc in bcs):
            raise InputError("bcs must be DirichletBC objects on the space of the solution.")
        self.V, self.u, self.t, self.factorisations = V, u, 0.0, 0
        self.statistics = Statistics()
        self._late: list[float] = []
        self._left: np.ndarray | None = None  # what the latest run has left in u, unless that is the initial values
        self._periodic, self._bcs = periodic, bcs
        self._update, self._options = update and _on_fixed_mesh(update, V.mesh), options
        self._terminals: list[Any] = []  # the Constants and Functions in the terms of the equations
        self._running: Evolution | None = None
        self._stored_settings: dict[str, Any] = {}  # those of the checkpoint from which the latest run has resumed

    @abc.abstractmethod
    def _evolution(self, scope: Scope, scheme: Scheme) -> Evolution:
        """The discrete problem."""

    @abc.abstractmethod
    def _restart_identity(self, evolution: Evolution, scheme: Scheme) -> RunIdentity:
        """What a checkpoint must share with this run."""

    def _to_store(self, numbers: dict[str, Any]) -> dict[str, Any]:
        return numbers

    def _from_store(self, numbers: dict[str, Any]) -> dict[str, Any]:
        return numbers

    def _monitor(self, scheme: Scheme, only_the_end: bool) -> Monitor | None:
        return None

    def _coefficients(self) -> np.ndarray:
        """This rank's values of the Constants and Functions in the terms."""
        return values_of(self._terminals)

    def _sensor_cells(self) -> np.ndarray:
        return np.arange(owned_cells(self.V.mesh))

    @functools.cached_property
    def _sensors(self) -> Sensors:
        return Sensors(self.V.mesh, self._sensor_cells())

    def values_at(self, points: Any) -> np.ndarray:
        """Evaluate `u` at some points. Call it on every rank, with the same points.

        Args:
            points: Their coordinates, (n, d). In 1D a flat list is n points.

        Returns:
            The values, (n,), on every rank. A vector or mixed function gives (n, components).

        Raises:
            InputError: If a point lies outside the mesh or in a hole.
        """
        return self._sensors.values(self.u, points)

    def solve(
        self, scheme: Scheme, *, checkpoint: CheckpointStore | None = None, progress: bool | Report = False
    ) -> dolfinx.fem.Function:
        """Run to the end of the scheme. Call it on every rank.

        Args:
            scheme: The time scheme: `Adaptive`; `Laplace` for a linear problem; `WSGL` for a linear `TransientProblem`.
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

    def steps(
        self, scheme: Scheme, *, checkpoint: CheckpointStore | None = None, progress: bool | Report = False
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        """Run step by step. Call it on every rank.

        At the scheme's `times` and at its end, it warns of a layer that is thinner than the elements.

        Args:
            scheme: The time scheme: `Adaptive`; `Laplace` for a linear problem; `WSGL` for a linear `TransientProblem`.
            checkpoint: A `Checkpoint` to resume from and to write to. Without one, every call starts from t = 0.
            progress: Draw a bar on standard error, or call this function with (fraction done, text).

        Returns:
            An iterator of (t, u) after each step, or at the scheme's `outputs`. Each overwrites `u`, so copy what you
            keep.

        Raises:
            InputError: If the scheme does not suit the problem, or the checkpoint belongs to another one.
            ConvergenceError: If a step cannot be solved.
        """
        _check_run(scheme, checkpoint)
        return self._run(scheme, checkpoint, progress, only_the_end=False)

    def _run(
        self, scheme: Scheme, checkpoint: CheckpointStore | None, progress: bool | Report, only_the_end: bool
    ) -> Iterator[tuple[float, dolfinx.fem.Function]]:
        """A run that learns something late is posed again, and passes in silence over the times that were yielded."""
        self._late, time_scale, reached = [], math.inf, -math.inf
        try:
            while True:
                self._can_repeat = True
                try:
                    with contextlib.closing(self._tried(scheme, checkpoint, progress, only_the_end, time_scale)) as run:
                        for t, u in run:
                            if t > reached:
                                reached = float(t)
                                yield t, u
                    return
                except StartAgain as news:
                    if not self._can_repeat or news.t in self._late:
                        raise InputError(str(news)) from None
                    self._late.append(news.t)
                    time_scale = news.t if news.is_root else time_scale
        finally:
            self._late, self._left = [], self.u.x.array[: len(self._initial)].copy()

    def _tried(
        self,
        scheme: Scheme,
        checkpoint: CheckpointStore | None,
        progress: bool | Report,
        only_the_end: bool,
        time_scale: float,
    ) -> Generator[tuple[float, dolfinx.fem.Function]]:
        """A run in which nothing changes within less than a `time_scale`, if that is shorter than the problem's."""
        comm = self.V.mesh.comm
        with (
            Termination(comm, is_wanted=checkpoint is not None) as termination,
            Scope(comm) as scope,
            reporter(comm, progress) as report,
            contextlib.ExitStack() as at_the_end,
        ):
            self._stored_settings = checkpoint.stored_settings(comm) if checkpoint else {}
            evolution, run = self._evolution(scope, scheme), None
            if time_scale < evolution.dynamics.time_scale:
                evolution = replace(evolution, dynamics=replace(evolution.dynamics, time_scale=time_scale))
            self._running = evolution
            at_the_end.callback(self._forget, evolution)
            if checkpoint:
                run = self._restart_identity(evolution, scheme)
                at_the_end.enter_context(checkpoint.held(comm))
                stepper = checkpoint.resume(run, lambda numbers: scheme.stepper(evolution, self._from_store(numbers)))
            else:
                stepper = scheme.stepper(evolution, {})
            outputs = np.minimum(scheme.outputs or (), scheme.end)
            is_finished, first_count, must_stop = stepper.is_finished, stepper.count, False
            self._show(stepper.present())
            self._count_work(evolution)
            monitor = self._monitor(scheme, only_the_end)

            def shown() -> tuple[float, dolfinx.fem.Function]:
                return RunTime.of(self.t, run.link) if run else self.t, self.u

            def is_wanted(t: float) -> bool:
                return scheme.outputs is None or t in outputs

            is_owed = 0 in (*scheme.listed_times, *outputs)
            if checkpoint and run and stepper.count:
                is_owed = checkpoint.is_unwritten(self.t, run)
            if is_owed and is_wanted(self.t):
                yield shown()
            while not (is_finished or must_stop):
                start = stepper.t
                with one_blas_thread():
                    stepper.advance()
                is_finished, must_stop = stepper.is_finished, termination.is_requested()
                # A stored state belongs to the problem as it was posed.
                self._can_repeat &= checkpoint is None
                self._count_work(evolution, stepper.count - first_count, stepper.rejected)
                self._options.warn_of_unused(comm)
                # These come before the checkpoint, from which a resumed run could not go back to them.
                for t in () if only_the_end else outputs[(outputs > start) & (outputs < stepper.t)].tolist():
                    self._show(snapshot := stepper.at(t))
                    if monitor:
                        monitor.see_output(snapshot, stepper)
                    yield shown()
                    self._check_data(evolution.data, stepper, scheme, may_jump=False)
                snapshot = stepper.present()
                if checkpoint and run:
                    run.see(snapshot.u)
                    if stepper.count % checkpoint.every == 0 or is_finished or must_stop:
                        self._save(checkpoint, run, stepper, snapshot)
                self._show(snapshot)
                if monitor:
                    monitor.see(snapshot, stepper)
                report(stepper.done(), f"t = {stepper.t:.4g}")
                if is_wanted(stepper.t) and stepper.t > start:
                    yield shown()
                if not is_finished:
                    may_jump = not only_the_end and stepper.t in scheme.listed_times
                    self._check_data(evolution.data, stepper, scheme, may_jump)

    def _save(self, checkpoint: CheckpointStore, run: RunIdentity, stepper: Stepper, snapshot: Snapshot) -> None:
        laws, state = run.law_numbers(snapshot.t, snapshot.u), stepper.state()
        checkpoint.save(run, replace(state, numbers=self._to_store(state.numbers) | laws))

    def _forget(self, evolution: Evolution | None) -> None:
        """A run refers back to this problem, which would keep its mesh until Python next collects cycles."""
        if self._running is evolution:
            self._running = None

    def _check_data(self, data: DataReader, stepper: Stepper, scheme: Scheme, may_jump: bool) -> None:
        """Error control assumes that the data depend on t alone. If they do not, they lag by a step of any size."""
        is_adaptive, is_power_of_two = scheme.tolerance is not None, stepper.count.bit_count() == 1
        if not (is_adaptive or is_power_of_two) or not data.has_changed():
            return
        if not is_adaptive:
            data.may_change = False
            message = _FEEDBACK.format(t=stepper.t, effect="They lag by a step, so the run is only of first order.")
            warn(message)
        elif may_jump:
            self._can_repeat = False
            stepper.note_jump()
        else:
            raise InputError(_FEEDBACK.format(t=self.t, effect="Adaptive cannot control the error of that."))

    def _show(self, snapshot: Snapshot) -> dolfinx.fem.Function:
        self.t = snapshot.t
        return assign(self.u, snapshot.u)

    def _count_work(self, evolution: Evolution, steps: int = 0, rejected: int = 0) -> None:
        equations, self.factorisations = evolution.equations, evolution.equations.factorisations
        self.statistics = Statistics(
            steps=steps,
            rejected=rejected,
            solves=equations.solves,
            factorisations=equations.factorisations,
            newton_iterations=equations.newton_iterations,
            solver=evolution.options.solver_words(),
        )


def _on_fixed_mesh(update: Callable[[float], None], mesh: dolfinx.mesh.Mesh) -> Callable[[float], None]:
    """The caller's `update`, which is refused if it moves the mesh: the matrices and the history would not follow."""

    def guarded(t: float) -> None:
        before = mesh.geometry.x.copy()
        update(t)
        if anywhere(mesh.comm, not np.array_equal(before, mesh.geometry.x)):
            mesh.geometry.x[:] = before
            raise InputError(
                f"`update` moves the mesh at t = {t:g}, which the memory cannot follow. Keep the mesh fixed, and write "
                "the motion into the form, with the deformation gradient and its determinant."
            )

    return guarded


def _check_run(scheme: Any, checkpoint: Any) -> None:
    if not isinstance(scheme, Scheme):
        raise InputError(
            f"scheme must be Adaptive(end=...), Laplace(times) or WSGL(step=..., end=...), not {scheme!r}."
        )
    if checkpoint is not None and not isinstance(checkpoint, CheckpointStore):
        raise InputError(f"checkpoint must be a Checkpoint(path), not {checkpoint!r}.")
