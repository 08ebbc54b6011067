"""Steps the caller's own residual, which holds operators in time."""

import contextlib
import enum
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.linalg import Product, Scope
from ..backend.parallel import anywhere, one_blas_thread, total
from ..constraints import Constraints, QuasiPeriodic
from ..constraints.jumps import changing_jumps, described
from ..errors import InputError
from ..sensitivity.observable import ObservableProblem
from ..sensitivity.outputs import OutputForm
from ..sensitivity.parts import DirichletValues, Parts
from ..solvers.options import SolverOptions
from ..solvers.pencil import Pencil
from ..stepping.data_reader import DataReader, terminals_of
from ..stepping.equations import Equations
from ..stepping.evolution import Dynamics, Evolution, Fields, Tracking
from ..stepping.foresight import Changes, changes_in_run
from ..stepping.laplace import Laplace
from ..stepping.restart import RunIdentity, perturbed
from ..stepping.scheme import Scheme, events_of
from ..stepping.state import Snapshot
from .amplitudes import without_rest_states
from .conditions import floating_pins, reaction_accounts
from .data import FormData, data_within, with_fixed_laws
from .equations import FormEquations
from .extraction import markers_in, with_markers
from .harmonic import Functional, frequency_response, responses, valid_frequencies
from .materials import check_materials
from .observed import add_residual, output_form
from .point_history import PointHistory
from .point_terms import point_terms
from .points import at_quadrature_points
from .residual import Residual, check_form, given_terminals
from .spaces import Unknowns, cell_centres, fields_in, is_lagrange, rigid_motions
from .time_scale import block_sizes, fastest_rate, time_scale
from .tracking import KnownOperand, Tracked, Tracker


class _Purpose(enum.Enum):
    STEPS = enum.auto()
    TRANSFORM = enum.auto()
    OSCILLATION = enum.auto()


class FormProblem(ObservableProblem):
    """Solves F = 0 in time, where F holds `Dt`, `Caputo`, `RiemannLiouville` or `Memory`. Make it on every rank.

    F may be linear or nonlinear, on any function space. Step it with `Adaptive`, which controls the error of each field
    and component on its own scale.

    Args:
        F: The residual: a UFL form of the Function `u` and a test function. Each operator in time must enter it
            linearly.
        u: The solution. Its values now are the initial ones, from which every run starts.
        bcs: DOLFINx Dirichlet conditions.
        time: A Constant, which is set to t whenever the form or the conditions are read.
        periodic: Jumps across the bounding box, for continuous Lagrange elements.
        update: Called with t at the same moments, to set other Constants and Functions. It is called at times in any
            order and ahead of the run, so it must depend on t alone.
        entity_maps: As in DOLFINx, for coefficients on a submesh.
        petsc_options: Options for the solvers, as in DOLFINx. The default is a direct solver, or multigrid if
            the problem is large and suits it.
        petsc_options_prefix: Their prefix in PETSc's options database; "fracdolfinx_" by default.

    Attributes:
        u: The solution at time `t`. Every step overwrites it, so copy what you keep.
        t: The time of `u`.
        statistics: The work of the latest run: its `steps`, `rejected`, `solves`, `factorisations` and
            `newton_iterations`, and its `solver` in words.
        factorisations: The same as `statistics.factorisations`.

    Raises:
        InputError: If the form has no operator in time, or if one is nested or enters nonlinearly. The message gives
            the rewriting that works. A law that is not passive is refused by a run in time.

    Example:
        >>> import dolfinx, ufl
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4), ("Lagrange", 2))
        >>> u, v = dolfinx.fem.Function(V), ufl.TestFunction(V)
        >>> u.x.array[:] = 1
        >>> problem = fd.FormProblem((fd.Caputo(u, 0.5) + u) * v * ufl.dx, u)
        >>> _ = problem.solve(fd.Adaptive(end=1.0))
        >>> print(problem.values_at([0.5]).round(3))  # e erfc(1)
        [0.428]
    """

    def __init__(
        self,
        F: ufl.Form,
        u: dolfinx.fem.Function,
        bcs: Sequence[dolfinx.fem.DirichletBC] | None = None,
        *,
        time: dolfinx.fem.Constant | None = None,
        periodic: QuasiPeriodic | None = None,
        update: Callable[[float], None] | None = None,
        entity_maps: Any = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str | None = None,
    ) -> None:
        check_form(F, u)
        if time is not None and (not isinstance(time, dolfinx.fem.Constant) or time.ufl_shape):
            raise InputError(f"time must be a scalar dolfinx.fem.Constant, not {time!r}.")
        V = u.function_space
        self._unknowns = unknowns = Unknowns(V)
        fields = unknowns.volumes > 0 if len(unknowns.volumes) > 1 else unknowns.components
        is_body = V.mesh.topology.dim == 3 and is_lagrange(V, (3,))
        options = SolverOptions(
            V.mesh.topology.dim,
            petsc_options,
            petsc_options_prefix,
            is_diffusion=False,
            is_scalar=is_lagrange(V, ()),
            fields=fields,
            rigid_motions=functools.partial(rigid_motions, V) if is_body else None,
        )
        super().__init__(u, periodic, bcs, update, options)
        self._comm, self._time, self._entity_maps = V.mesh.comm, time, entity_maps
        self._form = self._on_known_meshes(with_markers(F, V.mesh.ufl_domain()))
        self._initial = u.x.array[: owned_nodes(V)].copy()
        if anywhere(self._comm, ~np.isfinite(self._initial)):
            raise InputError("The initial values of u are not finite everywhere. Check what was interpolated into it.")
        self._tracked: list[Tracked] = []
        self._tracker: Tracker | None = None
        self._reactions: np.ndarray | None = None
        # What cannot be stepped, or cannot be periodic, is refused now and not at the first step.
        Residual(self._form, u, [] if time is None else [time])
        with Constraints(V, periodic, self._bcs) as constraints:
            self._accounts, self._account_owners = reaction_accounts(self._bcs, unknowns, constraints)

    def _on_known_meshes(self, given: Any) -> Any:
        functions = [item for item in given_terminals(given, self.u) if isinstance(item, dolfinx.fem.Function)]
        if not self._entity_maps and any(item.function_space.mesh is not self.V.mesh for item in functions):
            raise InputError(
                "A coefficient lives on another mesh than the solution. For a submesh, pass `entity_maps` as in "
                "DOLFINx. Otherwise interpolate it to the mesh of the solution."
            )
        return given

    def track(self, expression: Any, space: dolfinx.fem.FunctionSpace | None = None) -> Any:
        """Follow a quantity, such as a stress, through the later runs. Call it on every rank, before the run.

        Args:
            expression: A UFL expression of the solution, or a scalar form. It may hold operators in time.
            space: For an expression, the space into which it is interpolated. It has the same shape.

        Returns:
            A Function on `space`; or for a form a Constant, which is the same on every rank. It holds the value at each
            time that a run yields, and at its end. Its error is controlled, relative to its present size.

        Raises:
            InputError: If the space does not fit the expression, or a run is under way.
        """
        if self._running:
            raise InputError("track needs the whole past, so call it before the run, and not within its loop.")
        tracked = Tracked.of(expression, space, self.V.mesh)
        self._on_known_meshes(tracked.given)
        self._tracked.append(tracked)
        return tracked.target

    def reaction(self, bc: dolfinx.fem.DirichletBC) -> np.ndarray:
        """Return the residual at `t`, summed over the unknowns of a Dirichlet condition. Call it on every rank.

        That is the force which holds them, or the amount that flows in there per time. Its error is controlled. An
        unknown that several conditions fix counts for the last of them, whose value it takes.

        Args:
            bc: One of the problem's `bcs`.

        Returns:
            One number for each component that the condition fixes, (components,). Before the first step they are 0.

        Raises:
            InputError: If `bc` is not among the problem's conditions.
        """
        if not (numbers := [number for number, item in enumerate(self._bcs) if item is bc]):
            raise InputError("reaction takes one of the DirichletBC objects that were passed as `bcs`.")
        values = np.zeros(len(self._account_owners)) if self._reactions is None else total(self._comm, self._reactions)
        if np.isnan(values).any():
            raise InputError("The checkpoint holds no reactions for these conditions. They are known after one step.")
        return values[self._account_owners == numbers[-1]]

    def frequency_response(self, frequencies: Any, of: Sequence[ufl.Form]) -> np.ndarray:
        """Give the steady response of a linear form to data that oscillate. Call it on every rank.

        The loads, the Dirichlet values and the periodic jumps oscillate as exp(i omega t). Their values at t = 0 are
        their amplitudes. So does a part of an operand that does not depend on u, such as a mean strain, unless it
        cancels the initial values, as u0 does in Memory(u - u0, law). A law may be any function of s, such as a
        measured modulus, or s**2 for inertia.

        Args:
            frequencies: The angular frequencies omega, (n,).
            of: Scalar forms that are linear in `u`. They may hold operators in time.

        Returns:
            The complex amplitude of each form, (n, forms), on every rank. The field behind it is accurate to about
            1e-7.

        Raises:
            InputError: If the problem or one of the forms is not linear, or a frequency is not positive.
            ConvergenceError: If a frequency is that of an undamped resonance.
        """
        frequencies, of = valid_frequencies(frequencies), [of] if isinstance(of, ufl.Form) else of
        with self._oscillating() as evolution:
            return frequency_response(evolution, frequencies, [Functional(f, self.u, self._entity_maps) for f in of])

    def harmonic(self, frequency: float) -> tuple[dolfinx.fem.Function, dolfinx.fem.Function]:
        """Give the field behind `frequency_response` at one angular frequency. Call it on every rank.

        Args:
            frequency: The angular frequency omega.

        Returns:
            The real and the imaginary part of the amplitude, as new Functions. The solution at the time t is the first
            times cos(omega t), less the second times sin(omega t).

        Raises:
            InputError: If the problem is not linear, or the frequency is not positive.
        """
        with self._oscillating() as evolution:
            ((model, _, (amplitude,)),) = responses(evolution, valid_frequencies([frequency]))
            real, imaginary = (dolfinx.fem.Function(self.V, name=f"{self.u.name}_{part}") for part in ("real", "imag"))
            assembly.assign(real, model.nodal(amplitude.real))
            return real, assembly.assign(imaginary, model.nodal(amplitude.imag))

    @contextlib.contextmanager
    def _oscillating(self) -> Iterator[Evolution]:
        """The problem with its coefficients at t = 0, and without what it tracks. `u` keeps its values."""
        if self._running:
            raise InputError("Ask for a frequency response before or after a run, and not within its loop.")
        values = self.u.x.array.copy()
        try:
            with Scope(self._comm) as scope, one_blas_thread():
                self._set_time(0.0)
                form = without_rest_states(self._form, assembly.assign(self.u, self._initial), self._entity_maps)
                yield (evolution := self._posed(scope, form, self._set_time, np.ones(1), _Purpose.OSCILLATION))
                self._count_work(evolution)
        finally:
            self._forget(None)
            self.u.x.array[:] = values

    def _set_time(self, t: float) -> None:
        if self._time is not None:
            self._time.value = t
        if self._update:
            self._update(t)

    def _show(self, snapshot: Snapshot) -> dolfinx.fem.Function:
        self._reactions = snapshot.flows[0]
        if self._tracker and self._tracked:
            self._tracker.evaluate(snapshot)
        return super()._show(snapshot)

    def _forget(self, evolution: Evolution | None) -> None:
        if self._running is evolution:
            self._tracker = None
        super()._forget(evolution)

    def _changing(self, events: np.ndarray, set_time: Callable[[float], None], givens: Sequence[Any]) -> Changes:
        """The Constants and Functions in some `givens` that `set_time` changes in a run with some `events`."""
        terminals = list(dict.fromkeys(item for given in givens for item in given_terminals(given, self.u)))
        changes = changes_in_run(self._comm, set_time, terminals if self._update else [], events, self._late)
        set_time(0.0)
        return replace(changes, terminals=changes.terminals + ([] if self._time is None else [self._time]))

    def _evolution(self, scope: Scope, scheme: Scheme) -> Evolution:
        if scheme.tolerance is None:
            raise InputError(
                "A FormProblem takes Adaptive(end=...) or Laplace(times). To limit its steps, pass max_step."
            )
        markers = [marker for given in (self._form, *(i.given for i in self._tracked)) for marker in markers_in(given)]
        set_time = with_fixed_laws(self._set_time, markers)
        for law in dict.fromkeys(marker.token.law for marker in markers if marker.token.law):
            law.checked()
        check_materials(markers_in(self._form), scheme.end)
        purpose = _Purpose.TRANSFORM if isinstance(scheme, Laplace) else _Purpose.STEPS
        return self._posed(scope, self._form, set_time, events_of(scheme), purpose)

    def _posed(
        self, scope: Scope, form: ufl.Form, set_time: Callable[[float], None], events: np.ndarray, purpose: _Purpose
    ) -> Evolution:
        """The discrete problem of a `form`, for a run with some `events`."""
        u, unknowns, maps = assembly.assign(self.u, self._initial), self._unknowns, self._entity_maps
        changes = self._changing(events, set_time, [self._form, *(item.given for item in self._tracked)])
        has_past = purpose is not _Purpose.OSCILLATION
        changing, tracked = changes.terminals, self._tracked if has_past else []
        self._residual = residual = Residual(form, u, changing)
        if not has_past:
            residual.terms = [replace(term, from_initial=False) for term in residual.terms]
        moved = {} if purpose is _Purpose.STEPS else residual.without_changing_data(u, changing)
        at_points = functools.partial(PointHistory, u=u, set_time=set_time, changes=changes)
        integrals = at_quadrature_points(residual.at_points, self.V.mesh, maps, at_points)
        self._tracker = tracker = Tracker(tracked, u, changing, at_points, maps, purpose is not _Purpose.STEPS)
        assembled = terminals_of([term.form for term in residual.terms], u)
        self._terminals = assembled + given_terminals(residual.at_points, u)
        is_fixed = not any(item in changing for item in self._terminals)
        is_linear = is_fixed and not integrals and all(term.is_linear for term in residual.terms)
        extra = point_terms(scope, integrals, u, maps) if integrals else []
        parts = FormEquations(scope, residual, u, unknowns.components, extra, is_linear, maps)
        constraints, equations = self._constrained(scope, parts, may_pin=is_fixed)
        self._constraints = constraints
        fixed = [*(self._terminals if is_linear else ()), *residual.factors, *tracker.factors]
        read = FormData(residual.load, u, constraints, set_time, fixed, len(self._account_owners), maps)
        data = DataReader(self._comm, read, self._coefficients)
        probe = perturbed(self._comm, self._initial, unknowns.volumes, 2 + unknowns.random_probe)
        operands = [ufl.algorithms.expand_derivatives(marker.operand) for marker in markers_in(self._form)]
        is_stored = fields_in(operands, u)
        has_memory, scale, fastest = self._memory_and_time_scale(equations, is_stored, has_past)
        data.operands = {k: data_within(term, maps) for k, term in moved.items()}
        data.operands |= {item: item.read for item in tracker.histories if isinstance(item, KnownOperand)}
        jumps_change = data.watch(changing_jumps(self._periodic))
        is_set_in_time = self._update or self._time is not None or jumps_change
        data.signals = [data.signal(equations, probe, self._late)] if is_set_in_time else []
        stores = fields_in([term.form for term in residual.marked], u) | (is_stored & bool(extra))
        return Evolution(
            scope=scope,
            equations=equations,
            prolongation=constraints.matrix,
            options=self._options,
            initial=self._initial,
            data=data,
            accounts=self._accounts,
            fields=Fields(unknowns.components, has_memory, unknowns.volumes[stores], unknowns.random_probe),
            dynamics=Dynamics(parts.relaxes(), parts.may_grow(), scale, fastest, residual.follows_path),
            show=self._show,
            operators=[*tracker.histories, *(history for _, found in integrals for history in found.values())],
            tracking=Tracking(tracker.evaluate, sum(item.components for item in tracked)),
        )

    def _parts(self, evolution: Evolution, pencil: Pencil) -> Parts:
        jumps = changing_jumps(self._periodic)
        parts = Parts(self._set_time, DirichletValues(self.V, self._constraints, self._bcs, len(self._bcs), jumps))
        add_residual(parts, self._residual, pencil, self.u, self._entity_maps)
        return parts

    def _output_form(self, form: ufl.Form, scheme: Laplace) -> OutputForm:
        marked = self._on_known_meshes(with_markers(form, self.V.mesh.ufl_domain()))
        changing = self._changing(events_of(scheme), self._set_time, [marked]).terminals if markers_in(marked) else []
        return output_form(marked, self.u, changing)

    def _probe(self, roughness: float) -> np.ndarray:
        random_probe = 2 + roughness * self._unknowns.random_probe
        return perturbed(self._comm, self._initial, 1.0 * self._unknowns.components, random_probe)

    def _constrained(self, scope: Scope, parts: FormEquations, may_pin: bool) -> tuple[Constraints, Equations]:
        """The constraints and the equations, in which a field whose level is undetermined is held at one node."""
        constraints = scope.own(Constraints(self.V, self._periodic, self._bcs))
        equations = parts.constrained(constraints.matrix, self._options)
        pins = floating_pins(equations, Product(scope, constraints.matrix), self._unknowns, self._probe(1), may_pin)
        if pins is None:
            return constraints, equations
        constraints = scope.own(Constraints(self.V, self._periodic, self._bcs, active=~pins))
        return constraints, parts.constrained(constraints.matrix, self._options)

    def _memory_and_time_scale(
        self, equations: Equations, is_stored: np.ndarray, has_past: bool
    ) -> tuple[np.ndarray, float, float]:
        """Which components stand within an operator, given which fields do; the time scale; and the fastest rate."""
        components, marked = self._unknowns.components, self._residual.marked
        rough, uniform = (block_sizes(self._comm, equations, components, self._initial, self._probe(k)) for k in (1, 0))
        has_memory = is_stored[self._unknowns.field_of_component]
        # A nonlinear operand may not respond at the start, so for it the form decides.
        if all(term.is_linear for term in marked) and self._residual.at_points.empty():
            has_memory = rough[:, :, : len(marked)].any(axis=(1, 2))
        if not has_past:
            # A measured law has no values far from its frequencies.
            return has_memory, math.inf, 0.0
        return has_memory, time_scale(rough, uniform, equations.symbols), fastest_rate(rough, equations.symbols)

    def _restart_identity(self, evolution: Evolution, scheme: Scheme) -> RunIdentity:
        rates, unknowns = np.array([1e-3, 1, 1e3]) / 1.1, self._unknowns
        symbols = [term.symbol for term in self._residual.terms] + [item.symbol for item in evolution.operators]
        laws = [[float(f"{abs(value):.6e}") for value in symbol(rates)] for symbol in symbols]
        given_jumps = self._periodic and self._periodic.jumps
        jumps = given_jumps and [None if jump is None else np.ravel(described(jump)).tolist() for jump in given_jumps]
        settings = scheme.identity() | {"model": "form", "operators in time": laws, "jumps": jumps}
        with Constraints(self.V, self._periodic, self._bcs) as unpinned:
            given = replace(evolution, prolongation=unpinned.matrix)
            terms = "coefficients or terms of the form"
            run = RunIdentity(self.V.mesh, unknowns.labels, unknowns.box, given, scheme.end, settings, terms)
        if any(isinstance(item, PointHistory) for item in evolution.operators):
            run.add_cells(cell_centres(self.V.mesh))
        return run
