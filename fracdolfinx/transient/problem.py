"""Time-fractional diffusion on any tagged mesh."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..backend import assembly
from ..backend.geometry import Box
from ..backend.linalg import Diagonal, Scope
from ..backend.parallel import anywhere, total
from ..cells.regions import tagged_regions
from ..constraints import QuasiPeriodic
from ..errors import InputError, valid_model
from ..kernels.kernel import Kernel, Power
from ..medium.groups import checked_phases
from ..medium.on_mesh import Medium
from ..phases import NonlinearPhase, Phase, relative_storage
from ..sensitivity.derivatives import FormDerivatives
from ..sensitivity.parts import OperatorPart, Parts, Row
from ..solvers.pencil import Pencil, Term
from ..stepping.equations import Equations
from ..stepping.evolution import Evolution
from ..stepping.foresight import changes_in_run, late_change
from ..stepping.linear_equations import LinearEquations
from ..stepping.newton import NonlinearEquations
from ..stepping.scheme import Scheme, events_of
from ..stepping.terms import NonlinearTerm, fixed_term, nonlinear_term, without_overflow
from .accuracy_checks import AccuracyMonitor
from .diffusion import DiffusionProblem
from .laws import PhaseLaws
from .nonlinear_checks import NonlinearMonitor


class TransientProblem(DiffusionProblem):
    """Solves capacity du/dt = div(RL^(1 - order)[D grad u]) + source + reaction(u) in each phase.

    Make it on every rank.

    A value that may vary is a number, a UFL expression or Function, a `Schedule`, or a NumPy function f(x, t), f(x)
    or f(t), with x of shape (3, n). A boundary condition is one value for the whole boundary that is not periodic, or a
    dictionary of values whose keys are facet tags or functions that mark points x. Elsewhere the boundary is sealed.

    Args:
        V: A scalar space of degree-1 Lagrange elements.
        cell_tags: The phase of each cell, or None for one phase with tag 1.
        phases: A `Phase` or a `NonlinearPhase` for each tag.
        initial: u at t = 0, or a dictionary of such values by tag.
        source: The amount added per volume and time, or a dictionary of such values by tag.
        reaction: A source that depends on u: a function from the UFL expression u to a scalar one, or a dictionary
            of such functions by tag. It is lumped like the storage, and needs `Adaptive`.
        model: "riemann-liouville" keeps the memory flux continuous. "caputo" puts the memory in the
            storage, capacity C^order u = div(D grad u) + source, and keeps the classical flux continuous.
        periodic: Jumps across the bounding box.
        bcs: DOLFINx Dirichlet conditions.
        boundary: Dirichlet values on the boundary, and on any inner facets of a tag.
        flux: The memory flux into the mesh, per area and time. A vector psi stands for psi . n.
        exchange: An `Exchange` with the surroundings.
        facet_tags: The tags that `boundary`, `flux` and `exchange` refer to.
        update: Called with t before the data are read, to set the Constants and Functions in them and in D.
            It is called at times in any order, and ahead of the run.
        petsc_options: Options for the solvers, as in DOLFINx.
        petsc_options_prefix: Their prefix in PETSc's options database; "fracdolfinx_" by default.

    Attributes:
        u: The solution at time `t`, as a DOLFINx function. Every step overwrites it, so copy what you keep.
        t: The time of `u`.
        statistics: The work of the latest run: its `steps`, `rejected`, `solves`, `factorisations` and
            `newton_iterations`, and its `solver` in words.
        factorisations: The same as `statistics.factorisations`.

    Raises:
        InputError: If the space is not of degree 1, a tag has no phase, or a condition applies to no facet.

    Example:
        >>> import dolfinx
        >>> from mpi4py import MPI
        >>> V = dolfinx.fem.functionspace(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 100), ("Lagrange", 1))
        >>> problem = fd.TransientProblem(V, None, {1: fd.Phase(1.0, order=0.7)}, boundary=1.0)
        >>> u = problem.solve(fd.Adaptive(end=0.01))
        >>> round(problem.mass(), 2)
        0.45
    """

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        cell_tags: dolfinx.mesh.MeshTags | None,
        phases: Mapping[Any, Phase | NonlinearPhase],
        *,
        initial: Any = 0.0,
        source: Any = None,
        reaction: Any = None,
        model: str = "riemann-liouville",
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
        super().__init__(
            V,
            periodic=periodic,
            bcs=bcs,
            boundary=boundary,
            flux=flux,
            exchange=exchange,
            facet_tags=facet_tags,
            update=update,
            petsc_options=petsc_options,
            petsc_options_prefix=petsc_options_prefix,
        )
        phases = checked_phases(phases, (Phase, NonlinearPhase))
        self._tags, self._caputo = list(phases), valid_model(model) == "caputo"
        regions, tagging = tagged_regions(V.mesh, cell_tags)
        self._medium = medium = Medium(V, list(phases.values()), tagging.table(self._tags)[regions])
        self._laws = PhaseLaws(medium, self.u, self._by_phase("reaction", reaction))
        self._has_reaction, self._terminals = bool(self._laws.reactions), self._laws.terminals()
        self._orders, self._linear = medium.orders, len(medium.means) == len(medium.present)
        self._reassembles = not self._linear or self._has_reaction
        # The phases that share each function of s.
        self._stores = medium.stores(self._caputo)
        self._conducts = {Power(1 - g): group for g, group in medium.groups(with_memory=not self._caputo).items()}
        for members, value in self._by_phase("source", source):
            volumes = medium.control_volumes(members)
            self._add_source(self._conditions.source(value, medium.cells(members), volumes))
        self._storages = {p: medium.storage([p]) for p in medium.means}
        self._conductivities: tuple[float | None, dict[int, np.ndarray]] = None, {}  # a time, and D by phase then
        self._begin(initial)

    def _by_phase(self, name: str, given: Any) -> list[tuple[list[int], Any]]:
        """Each value with the conducting phases that it is for."""
        if not isinstance(given, Mapping):
            return [] if given is None else [(self._medium.present, given)]
        if unknown := [tag for tag in given if tag not in self._tags]:
            raise InputError(f"{name} names the tag {unknown[0]!r}, but the phases have the tags {self._tags}.")
        return [([p], given[self._tags[p]]) for p in self._medium.present if self._tags[p] in given]

    def _begin(self, initial: Any) -> None:
        """Find what each storage term holds at t = 0, and the nodal values that go with that."""
        medium = self._medium
        values: dict[int, np.ndarray] = {}
        for members, value in self._by_phase("initial", initial):
            values |= dict.fromkeys(members, self._conditions.at_nodes("initial", value)())
        if missing := [self._tags[p] for p in medium.present if p not in values]:
            raise InputError(f"initial has no value for the tags {missing}. Give one for each phase.")
        amounts, slopes = {}, {}
        for p in medium.present:
            assembly.assign(self.u, values[p])
            amounts[p], slopes[p] = self._stored(p)
        self._capacities = np.sum(list(slopes.values()), axis=0)
        stores = self._stores.items()
        self._initial_amounts = {kernel: np.sum([amounts[p] for p in group], axis=0) for kernel, group in stores}
        # A node between phases starts at their mean; under Caputo, at that of the highest order's phases.
        self._initial = values[medium.present[0]].copy()
        for group in reversed(medium.groups(with_memory=self._caputo).values()):
            weight = sum(slopes[p] for p in group)
            shift = sum(slopes[p] * (values[p] - self._initial) for p in group)
            self._initial += np.divide(shift, weight, out=np.zeros_like(shift), where=weight > 0)
        assembly.assign(self.u, self._initial)
        length = Box.of(self.V.mesh).size.max()
        self._mean_capacities = {p: total(medium.comm, slopes[p].sum()) / medium.volumes[p] for p in medium.present}
        capacities = self._mean_capacities.items()
        times = [(c * length**2 / self._mean_diffusivity(p), medium.phases[p].order) for p, c in capacities]
        self._time_scale = float(np.exp(np.clip(min(np.log(time) / order for time, order in times), -600, 600)))

    def _stored(self, p: int, checked: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The amount that one phase stores at each node for the present `u`, and its derivative."""
        medium = self._medium
        if isinstance(medium.phases[p], Phase):
            slope = self._storages[p]
            return slope * self.u.x.array[: len(slope)], slope
        form, ones = self._laws.storage_form([p]), dolfinx.fem.Constant(self.V.mesh, 1.0)
        derivative = ufl.derivative(without_overflow(form), self.u, ones)
        amount, slope = (assembly.nodal_vector(assembly.compiled(f)) for f in (form, derivative))
        touched = medium.control_volumes([p]) > 0
        if checked and anywhere(medium.comm, ~(np.isfinite(amount) & (slope > 0))[touched]):
            raise InputError(
                f"The storage of phase {self._tags[p]!r} must be finite and increasing at the initial values."
            )
        return amount, slope

    def _is_fixed(self, p: int) -> bool:
        """Whether a phase's D stays as it was first assembled."""
        return p in self._medium.means and not (self._reassembles and self._terminals)

    def _integral(self, p: int, integrand: Callable[[Any], Any]) -> float:
        """Over a phase, of a function of the present size of its D."""
        medium = self._medium
        D, (dx,) = medium.diffusivity(p, self.u), assembly.over("dx", self.V.mesh, [medium.cells([p])])
        size = ufl.tr(D) / medium.dim if D.ufl_shape else D
        return assembly.integral(assembly.compiled(integrand(size) * dx(degree=1)))

    def _mean_diffusivity(self, p: int) -> float:
        medium = self._medium
        if self._is_fixed(p):
            return float(np.trace(medium.means[p][0]) / medium.dim)
        mean = self._integral(p, lambda D: D)
        if not 0 <= mean < np.inf:
            raise InputError(
                f"The diffusivity of phase {self._tags[p]!r} must be finite and not negative at the initial values."
            )
        return mean / medium.volumes[p] + 1e-300

    def _greatest_diffusivity(self, p: int) -> np.ndarray:
        """A tensor for a D that varies: its mean weighted by itself, since a layer lies where D is large."""
        medium, squares = self._medium, self._integral(p, lambda D: D * D)
        return np.eye(medium.dim) * (squares / (self._mean_diffusivity(p) * medium.volumes[p]) + 1e-300)

    def _materials(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        medium = self._medium
        if self._conductivities[0] != self.t:
            means = {
                p: medium.means[p][0] if self._is_fixed(p) else self._greatest_diffusivity(p) for p in medium.present
            }
            self._conductivities = self.t, means
        capacities, tensors = np.zeros(len(medium.phases)), np.zeros((len(medium.phases), medium.dim, medium.dim))
        for p, tensor in self._conductivities[1].items():
            phase = medium.phases[p]
            capacities[p] = self._mean_capacities[p] * relative_storage(phase, caputo=False)(rate)
            tensors[p] = tensor * rate ** (1 - phase.order)
        return capacities, tensors

    def _prepare(self, scheme: Scheme) -> Callable[[float], None]:
        """A D that `update` changes is assembled at every stage, as a nonlinear one is."""
        comm, changes = self.V.mesh.comm, False
        self._conductivities = None, {}
        if self._update and self._terminals and self._linear and not self._has_reaction:
            changes = bool(changes_in_run(comm, self._update, self._terminals, events_of(scheme), self._late).terminals)
        if changes and scheme.tolerance is None:
            raise InputError("update changes a diffusivity, but WSGL factorises once. Use Adaptive, which follows it.")
        self._reassembles, assembled = changes or not self._linear or self._has_reaction, self._coefficients()

        def check(t: float) -> None:
            if self._terminals and not self._reassembles and anywhere(comm, self._coefficients() != assembled):
                set_time = self._update or (lambda t: None)
                raise late_change(comm, t, set_time, self._terminals, assembled, "A diffusivity")

        return check

    def _initial_mass(self) -> float:
        return float(total(self.V.mesh.comm, sum(amounts.sum() for amounts in self._initial_amounts.values())))

    def masses(self) -> dict[Any, float]:
        """Return the amount stored in each phase, by its tag. They add up to `mass`. Call it on every rank."""
        amounts = np.zeros(len(self._tags))
        for k, group in enumerate(self._stores.values()):
            for p in group:
                amount, slope = self._stored(p, checked=False)
                whole = sum(self._storages[q] for q in group) if k in self._lags else 1
                share = np.divide(slope, whole, out=0 * slope, where=slope > 0)
                amounts[p] = np.sum(amount - share * self._lags.get(k, 0))
        return dict(zip(self._tags, total(self.V.mesh.comm, amounts).tolist()))

    def _identity(self) -> dict:
        model = "caputo" if self._caputo else "riemann-liouville"
        return {"model": model, "orders": list(self._orders), "linear": self._linear}

    def _equations(self, scope: Scope, prolongation: PETSc.Mat) -> Equations:
        medium, exchanges = self._medium, self._exchange_terms(scope)

        if not self._reassembles:
            pencil = []
            for kernel, group in self._stores.items():
                storage = medium.storage(group)
                start = np.divide(self._initial_amounts[kernel], storage, out=self._initial.copy(), where=storage > 0)
                pencil.append(Term(kernel.times_s(), Diagonal(scope, storage), start))
            pencil += [Term(symbol, medium.flux(scope, group)) for symbol, group in self._conducts.items()]
            return LinearEquations(scope, pencil + exchanges, prolongation, self._options)

        assembly.assign(self.u, self._initial)

        def term(symbol: Kernel, group: Sequence[int], form: ufl.Form, **kind: Any) -> NonlinearTerm:
            return nonlinear_term(scope, symbol, form, self.u, np.flatnonzero(medium.control_volumes(group)), **kind)

        terms, laws = [], self._laws
        # A product with a fixed matrix is many times quicker than assembling.
        for kernel, group in self._stores.items():
            symbol = kernel.times_s()
            is_linear = all(map(laws.stores_linearly, group))
            kind: dict[str, Any] = {"start": self._initial_amounts[kernel], "stores": True, "is_linear": is_linear}
            if all(p in medium.means for p in group):
                terms.append(replace(fixed_term(Term(symbol, Diagonal(scope, medium.storage(group))), self.u), **kind))
            else:
                terms.append(term(symbol, group, laws.storage_form(group), is_storage=True, **kind))
        for symbol, group in self._conducts.items():
            if all(map(self._is_fixed, group)):
                fixed = Term(symbol, medium.flux(scope, group))
                terms.append(replace(fixed_term(fixed, self.u), support=fixed.support))
            else:
                terms.append(term(symbol, group, laws.flux_form(group)))
        terms += [fixed_term(exchange, self.u) for exchange in exchanges]
        if self._has_reaction:
            terms.append(term(Power(0), list(laws.reactions), -laws.reaction_form(), is_storage=True))
        links = medium.with_unit_phases().flux(scope, medium.present)
        set_u, one_field = functools.partial(assembly.assign, self.u), np.ones((1, len(self._initial)))
        return NonlinearEquations(scope, terms, set_u, links, one_field, prolongation, self._options)

    def _parts(self, evolution: Evolution, pencil: Pencil) -> Parts:
        parts = super()._parts(evolution, pencil)
        for group, term in zip(self._conducts.values(), pencil[len(self._stores) :]):
            form = FormDerivatives(self._medium.flux_form(group), self.V, has_test=True)
            parts.operators.append(OperatorPart(Row.RESIDUAL, term, form))
        return parts

    def _start_from_u(self) -> None:
        self._begin(self.u.copy())

    def _monitor(self, scheme: Scheme, only_the_end: bool) -> AccuracyMonitor:
        if self._linear and not self._has_reaction:
            return super()._monitor(scheme, only_the_end)
        return NonlinearMonitor(self._medium, self._materials, self._initial, scheme, only_the_end, self._laws)

    @functools.cached_property
    def _whole_forms(self) -> list[dolfinx.fem.Form]:
        makers = self._laws.storage_form, self._laws.flux_form
        return [assembly.compiled(make(self._medium.present)) for make in makers]

    def mass(self) -> float:
        """Return the stored amount: the integral of capacity times `u`, or of storage(`u`). Call it on every rank.

        A share of the capacity that relaxes counts only as far as it has filled.
        """
        if self._linear:
            return super().mass()
        return float(total(self.V.mesh.comm, assembly.nodal_vector(self._whole_forms[0]).sum() - self._lag()))

    def mean_flux(self) -> np.ndarray:
        """Return the mean of D grad `u` over the bounding box, (d,). Call it on every rank.

        It is the paper's equivalent diffusivity times the mean gradient.
        """
        return self._mean_of(assembly.nodal_vector(self._whole_forms[1]))

    def mean_memory_flux(self) -> np.ndarray:
        """Return the mean of RL^(1 - order)[D grad `u`] over the bounding box, (d,). Call it on every rank.

        Raises:
            InputError: Unless `Adaptive` has taken a step.
        """
        if self._outflow is None:
            raise InputError("The memory flux is known only after a step of the Adaptive scheme.")
        return self._mean_of(self._outflow)

    def _mean_of(self, outflow: np.ndarray) -> np.ndarray:
        """The mean flux whose divergence is `outflow`, which is its moment with the coordinates."""
        box = Box.of(self.V.mesh)
        return total(self.V.mesh.comm, outflow @ (self._conditions.x[: len(outflow)] - box.lower)) / box.size.prod()
