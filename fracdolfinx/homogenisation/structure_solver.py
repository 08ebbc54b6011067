"""Builds the reduced cell of `structure`: a rational Krylov space of the cell's own pencil, for the load w.

The shift goes down from the rate at which a front is far thinner than the cell, until all that can be reached keeps up.
One basis serves all the shifts, so each adds only a few vectors: its answers to the residuals at some real s nearby.
"""

import bisect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend.linalg import Diagonal, Operator, Product, Scope
from ..backend.parallel import extremes, largest, one_blas_thread, total
from ..errors import ConvergenceError
from ..kernels.kernel import Power
from ..phases import varies_in_space
from ..solvers.galerkin import GalerkinModel
from ..solvers.linear import Solver
from ..solvers.long_rows import combinations
from ..solvers.pencil import Pencil, Term, symbols_at
from .cell_problem import CellProblem
from .mixture import Constituent
from .operators import Loading
from .structure import ReducedCell, SlowSurface

_RATES = np.logspace(-40, 40, 641)
_THINNEST = 1 / 60  # of the cell's side: the depth of the front at the first shift
_BAND = 60.0  # how far the ratio of two terms changes from one shift to the next
# The energy that a solve adds, as a share of the solution's: for w, for one axis alone, and for the check.
_SETTLED, _AXIS_SETTLED, _CHECK_SETTLED = 1e-7, 1e-4, 3e-4
_MOST_ROUNDS, _CHECK_ROUNDS = 30, 3
_ROUGH = 1e-3  # the tolerance of those solves, before the solver's slack
_KEEPS_UP = 3e-4  # the share that still lags at the last shift
_FAR_BETTER = 30.0  # times a phase's D: a neighbour from whose surface it fills
_MOST_SURFACES = 4
_MOST_CONTRAST = 1e14  # between the orders, which grows without end as s falls
_WEAKEST_FACTOR = 1e-6  # between the orders, in the steady flux
_CROSSING, _MOST_LEVELS = 4.0, 32  # s c / k times the side squared; and the points of a profile
_NOISE = 16 * np.finfo(float).eps
_FAINT = 1e-7  # of the mean of w: what is only the error of the steady solve
_LEAKY, _REACHED = 1e-4, 1e-3  # a rate over that of the cell for D = 1; and the share of the mean value that counts


class _LoadModel(GalerkinModel):
    """The solutions of a `pencil` for some `loads`, one for each axis, within the nodes that are `reached`.

    Its last terms are the dissipations, whose factor is not their symbol but a squared wave number.
    """

    def __init__(self, pencil: Pencil, solver: Solver, loads: np.ndarray, reached: np.ndarray) -> None:
        super().__init__(pencil, solver, loads, block=1)
        self._offset_terms, self._reached = loads[:, None], reached
        self._is_physical = np.arange(len(pencil)) < len(pencil) - len(loads)
        self._is_storage = np.array([term.is_storage for term in pencil])
        self._clear(1.0 * self._is_storage)
        self._project_loads()
        self._extend(1.0 * reached[None])
        self._unit = 1 / largest(self._comm, self._basis[0])  # makes the first vector 1

    def _factors(self, s: Any) -> np.ndarray:
        return symbols_at(self._pencil, s) * self._is_physical

    def start_at(self, shift: float) -> None:
        """Factorise at the `shift`."""
        self._solver.factorise(self._factors(shift)[self._is_physical])

    def _solved(self, factors: np.ndarray, load: np.ndarray) -> np.ndarray:
        self._at_shift = factors
        self._orthonormalise()
        return self._frame @ (self._frame.T @ load)

    def lagging(self, s: float, mix: np.ndarray) -> tuple[float, float]:
        """For a `mix` of the loads at `s`: s c(s) times the volume, and the share of what can be reached that lags."""
        factors, load = self._factors(s), mix @ self._loads[..., 0]
        rate = load[0] ** 2 / (load @ self._solved(factors, load))
        return rate * self._unit**2, 1 - rate / (factors @ self._gram[:, 0, 0])

    def filled(self, s: float, mix: np.ndarray) -> np.ndarray:
        """How far each node keeps up with the paths of a `mix` of the loads at `s`, from 0 to 1."""
        load = mix @ self._loads[..., 0]
        coordinates = self._solved(self._factors(s), load)
        return combinations(coordinates[None] * self._unit * load[0] / (load @ coordinates), self._basis)[0].clip(0, 1)

    def enrich(self, s: float, mix: np.ndarray, settled: float) -> bool:
        """Add what the basis lacks for a `mix` of the loads at `s`, unless that is `settled`. Says whether it is."""
        return self._enrich(self._factors(s), mix @ self._offsets, mix @ self._loads[..., 0], settled)

    def enrich_check(self, s: float, wave: float) -> bool:
        """The same for the storage of the uniform field as the load, under a squared `wave` number."""
        factors = self._factors(s)
        load = sum(f * term.operator.diagonal for f, term in zip(factors, self._pencil) if term.is_storage and f)
        in_basis = self._unit * factors @ self._gram[:, 0]
        return self._enrich(factors + wave * ~self._is_physical, load * self._reached, in_basis, _CHECK_SETTLED)

    def _enrich(self, factors: np.ndarray, load: np.ndarray, in_basis: np.ndarray, settled: float) -> bool:
        coordinates, count = self._solved(factors, in_basis), self._count
        applied = self._applied(combinations(coordinates[None], self._basis))[:, 0]
        parts = load - combinations(np.array([factors, factors * self._is_storage]), applied)
        change = self._solver.solve(parts[:1], parts[1:], _ROUGH) * self._reached
        if abs(total(self._comm, change[0] @ parts[0])) > settled * (coordinates @ in_basis):
            self._extend(change)
        return self._count == count

    def matrices(self, volume: float, slowest: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Each term per volume, and the loads, in the basis whose first vector is 1.

        What has not filled at the `slowest` rate never will. It is constant on paths that are not joined to each other,
        and gets vectors of its own that have no flux at all.
        """
        gram, vectors = (self._gram + self._gram.mT) / 2, np.eye(self._count)
        if slowest:
            self._solved(factors := self._factors(slowest), vectors[0])
            shares, modes = np.linalg.eigh(np.tensordot(factors * self._is_storage, self._small, 1))
            vectors = np.hstack([vectors, self._frame @ modes[:, shares > 0.5]])
        gram, has_flux = self._unit**2 * vectors.T @ gram @ vectors / volume, np.arange(vectors.shape[1]) < self._count
        has_flux[0] = False
        gram[~self._is_storage] *= np.outer(has_flux, has_flux)
        return gram, self._unit * self._loads[..., 0] @ vectors


def _dissipation(operator: Operator, field: np.ndarray) -> np.ndarray:
    """Each node's half of the energy of its links. What rounding could have made is taken off."""
    squares = field**2
    return np.maximum(field * operator(field) - operator(squares) / 2 - _NOISE * operator.diagonal * squares, 0)


class StructureSolver:
    """For a `problem` with these `constituents`, whose cell conducts along some axes that `are_open`. Collective."""

    def __init__(self, problem: CellProblem, constituents: Sequence[Constituent], are_open: np.ndarray) -> None:
        self._problem, self._constituents, self._are_open, self._comm = problem, constituents, are_open, problem.comm
        self._groups = problem.medium.groups(with_memory=not problem.caputo)
        self._time = problem.definition.reference_time
        self._stores, self._length = problem.as_given.stores(problem.caputo), problem.size.max()
        self._by_order = np.zeros(len(self._groups))  # the mean dissipation along an axis, before each order's factor
        self._levels: dict[int, np.ndarray] = {}  # the steady field along each open axis, from 0 to 1 over a period
        self._period = 1 if problem.edges == "wrap" else 2  # in cells

    def solve(self, has_holes: bool) -> tuple[ReducedCell, list[SlowSurface]]:
        """The reduced cell, and the surfaces of its slow phases."""
        problem, present = self._problem, self._problem.as_given.present
        numbers, dim = [present.index(group[0]) for group in self._stores.values()], len(problem.size)
        if not self._are_open.any() or (not has_holes and self._is_uniform()):
            capacities = dict(zip(present, (item.fraction * item.capacity for item in self._constituents)))
            masses = np.array([[[sum(map(capacities.__getitem__, group))]] for group in self._stores.values()])
            no_fluxes = np.empty((0, 1, 1))
            return ReducedCell(numbers, masses, [], no_fluxes, np.ones((dim, 1, 1)), np.ones((dim, 1)), []), []
        with Scope(self._comm) as scope, one_blas_thread():
            fluxes = [problem.flux(scope, problem.medium, members) for members in self._groups.values()]
            stores = [Diagonal(scope, problem.storage(group)) for group in self._stores.values()]
            sealed = problem.sealed_faces(scope)
            with Scope(self._comm) as inner:
                loads, dissipations, reached, surfaces = self._paths(inner, fluxes, stores, sealed, has_holes)
            pencil = [Term(kernel.times_s(), store) for kernel, store in zip(self._stores, stores)]
            pencil += [Term(Power(1 - order, self._time), flux) for order, flux in zip(self._groups, fluxes)]
            pencil += [Term(Power(0.0), Diagonal(scope, values)) for values in dissipations]
            solver = problem.solver(scope, [term.operator for term in pencil[:-dim]], sealed)
            model = _LoadModel(pencil, solver, loads, reached)
            slowest, longest = self._descend(model, pencil[:-dim], loads, float(total(self._comm, dissipations.sum())))
            masses = np.sum([store.diagonal for store in stores], axis=0)
            profiles = [self._profile(model, masses, dissipations, axis) for axis in range(dim)]
            gram, in_basis = model.matrices(problem.volume, slowest)
        mass_matrices, flux_matrices, shares = np.split(gram, [len(stores), len(gram) - dim])
        shares = shares / np.maximum(shares[:, :1, :1], 1e-300)
        orders = list(self._groups)
        return ReducedCell(numbers, mass_matrices, orders, flux_matrices, shares, in_basis, profiles, longest), surfaces

    def _is_uniform(self) -> bool:
        phases = [self._problem.as_given.phases[p] for p in self._problem.as_given.present]
        if self._problem.definition.interfaces or any(map(varies_in_space, phases)):
            return False
        return len({(np.asarray(p.diffusivity).tobytes(), p.order, p.capacity, p.relaxation) for p in phases}) == 1

    def _steady_factors(self) -> np.ndarray:
        """The factors of the orders at the rate at which the slowest phase would fill a cell."""
        logs = [-math.log(item.lag(1.0, self._length, self._time)) / item.order for item in self._constituents]
        powers = (1 - np.array(list(self._groups))) * (min(logs) + math.log(self._time))
        return np.maximum(np.exp(powers - powers.max()), _WEAKEST_FACTOR)

    def _paths(
        self, scope: Scope, fluxes: Sequence[Operator], stores: Sequence[Diagonal], sealed: Loading, has_holes: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[SlowSurface]]:
        """The load and the dissipation along each axis, which nodes the paths reach, and the slow surfaces."""
        problem, factors, unit = self._problem, self._steady_factors(), self._problem.unit_flux(scope)
        dissipations, gradients = np.zeros((len(problem.size), len(unit.diagonal))), np.zeros(len(unit.diagonal))
        for loading in problem.loadings(scope):
            for axis in (axis for axis in loading.axes if self._are_open[axis]):
                start = problem.ramps[[axis]]
                (field,) = problem.steady_state(problem.medium, fluxes, loading, start, in_turn=False, factors=factors)
                self._levels[axis] = (field / (self._period * problem.size[axis]) % 1).astype(np.float32)
                field -= problem.size[axis] / 2
                for k, (factor, flux) in enumerate(zip(factors, fluxes)):
                    dissipations[axis] += factor * (part := _dissipation(flux, field))
                    self._by_order[k] += total(self._comm, part.sum()) / self._are_open.sum()
                gradients += _dissipation(unit, field)
        masses, D = sum(store.diagonal for store in stores), sum(f * flux.diagonal for f, flux in zip(factors, fluxes))
        parts = np.array([dissipations.sum(axis=0), gradients, D, unit.diagonal, masses, *dissipations])
        if sealed.prolongation:
            # The copies of a node count as one.
            prolong = Product(scope, sealed.prolongation)
            parts = prolong(prolong.transposed(parts))
        energy, gradients, D, links, all_masses = np.maximum(parts[:5], 1e-300)
        # The square of the flux is D times the dissipation. On a poor element their own ratio could be any number.
        ratios, dissipations = np.minimum(energy / gradients, 3 * D / links), parts[5:] * (masses / all_masses)
        loads = dissipations * ratios
        sizes = total(self._comm, [loads.sum(axis=1), np.count_nonzero(loads, axis=1)])
        loads *= loads > (_FAINT * sizes[0] / np.maximum(sizes[1], 1))[:, None]
        loads /= sizes[0].sum()
        reached = self._reached(scope, unit, loads.sum(axis=0), sealed) if has_holes else unit.diagonal > 0
        surfaces = self._surfaces(np.where(reached, D / links, 0), dict(zip(self._groups, factors)), unit)
        return loads * reached, dissipations * reached, reached, surfaces

    def _reached(self, scope: Scope, unit: Operator, w: np.ndarray, sealed: Loading) -> np.ndarray:
        """With D = 1 and a slight leak, the load w fills all that is joined to it, and nothing else."""
        leak = Diagonal(scope, unit.diagonal * self._problem.as_given.element_sizes().min() ** 2 / self._length**2)
        solver = self._problem.uniform_solver(scope, [unit, leak], sealed)
        solver.factorise([1.0, _LEAKY])
        (values,) = solver.solve(w[None], w[None], 1e-7)
        return values * _LEAKY * total(self._comm, leak.diagonal.sum()) > _REACHED

    def _surfaces(self, D: np.ndarray, factors: dict[float, float], unit: Operator) -> list[SlowSurface]:
        """Those of the phases that store most, among the ones that meet a far higher nodal `D`."""
        problem, best, found = self._problem, largest(self._comm, D), []
        own = [_FAR_BETTER * item.diffusivity * factors.get(item.order, 1.0) for item in self._constituents]
        slow = [k for k, value in enumerate(own) if value < best]
        slow.sort(key=lambda k: -self._constituents[k].fraction * self._constituents[k].capacity)
        for k in slow[:_MOST_SURFACES]:
            is_near = own[k] < D
            # The surfaces lie between the unknowns if there are interfaces.
            is_near = is_near | (unit(1.0 * is_near) < 0) if problem.definition.interfaces else is_near
            capacity = float(total(self._comm, problem.storage([problem.as_given.present[k]]) @ is_near))
            found.append(SlowSurface(k, float(capacity / problem.volume), float(problem.as_given.element_sizes()[k])))
        return [item for item in found if item.capacity]

    def _descend(self, model: _LoadModel, pencil: Pencil, loads: np.ndarray, dissipation: float) -> tuple[Any, Any]:
        """Go through the shifts. `dissipation` is the sum of all of it, under the steady factors.

        Returns:
            The last shift, if some part never fills; and the last time that it holds for, if rounding has stopped it.
        """
        symbols, whole = symbols_at(pencil, _RATES), np.ones(len(loads))
        top, bottom = self._extreme_rates(pencil, symbols, loads.sum(axis=0))
        distances = np.append(0, np.cumsum(np.ptp(np.diff(np.log(symbols), axis=0), axis=1)))
        fluxes = [(row, term.operator) for row, term in zip(symbols.T, pencil) if not term.is_storage]
        strengths = np.log([row * largest(self._comm, flux.diagonal) for row, flux in fluxes])
        contrasts = np.ptp(strengths, axis=0)
        in_reach = np.flatnonzero(contrasts <= max(math.log(_MOST_CONTRAST), contrasts.min()))
        top, last = min(top, in_reach[-1]), in_reach[0]
        distance, step, axes = distances[top], math.log(_BAND), np.eye(len(loads))[self._are_open]
        while True:
            logs = np.interp(distance + np.array([0, -0.5, 0.5]) * step, distances, np.log(_RATES))
            shift, below, _ = rates = np.exp(logs).tolist()
            if distance < distances[min(last, top)] and last:
                return None, 1 / rates[-1]
            model.start_at(shift)
            left = [(s, whole, _SETTLED) for s in rates]
            left += [(shift, mix, _AXIS_SETTLED) for mix in axes if len(axes) > 1]
            for _ in range(_MOST_ROUNDS):
                if not (left := [target for target in left if not model.enrich(*target)]):
                    break
            else:
                raise ConvergenceError(
                    f"The storage kernel did not converge near s = {shift:.1e}. Lower the contrast between the phases, "
                    "or give the poorest one D = 0."
                )
            wave = model.lagging(shift, whole)[0] / dissipation * len(axes)
            for _ in range(_CHECK_ROUNDS):
                if model.enrich_check(shift, wave):
                    break
            if max(model.lagging(below, mix)[1] for mix in axes) < _KEEPS_UP:
                return None, None
            if distance <= distances[bottom]:
                return shift, None
            distance -= step

    def _profile(self, model: _LoadModel, masses: np.ndarray, dissipations: np.ndarray, axis: int) -> np.ndarray:
        """The capacity that keeps up while a front crosses the cell, against the level of the steady field."""
        if axis not in self._levels:
            return np.zeros(1)
        problem, mix = self._problem, np.eye(len(dissipations))[axis]
        conductance = total(self._comm, dissipations[axis].sum()) / (self._steady_factors() @ self._by_order)

        def is_crossed(s: float) -> bool:
            fluxes = (s * self._time) ** (1 - np.array(list(self._groups)))
            stored = model.lagging(s, mix)[0]
            return stored * problem.size[axis] ** 2 > _CROSSING * conductance * fluxes @ self._by_order

        rate = _RATES[min(bisect.bisect(_RATES, False, key=is_crossed), len(_RATES) - 1)]
        elements = round(problem.size[axis] / problem.as_given.element_sizes().max())
        count = self._period * int(np.clip(elements, 1, _MOST_LEVELS))
        weights, (beyond, below) = masses * model.filled(rate, mix) ** 2, np.modf(self._levels[axis] * count)
        levels = (below.astype(int) + np.arange(2)[:, None]) % count
        shares = [np.bincount(level, weights * part, count) for level, part in zip(levels, [1 - beyond, beyond])]
        return total(self._comm, sum(shares)) * count / problem.volume

    def _extreme_rates(self, pencil: Pencil, symbols: np.ndarray, w: np.ndarray) -> tuple[int, int]:
        """The positions among the rates of the first shift, and of one at which any part must have filled."""
        problem, is_storage = self._problem, np.array([term.is_storage for term in pencil])
        diagonals = [term.operator.diagonal for term in pencil]
        stores, fluxes = symbols[:, is_storage], symbols[:, ~is_storage]
        masses = [item for item, stores_here in zip(diagonals, is_storage) if stores_here]
        whole, size = sum(masses), problem.as_given.element_sizes().min()
        # At first only the paths themselves store.
        on_paths = np.divide(w, whole, out=np.zeros_like(w), where=whole > 0) ** 2
        on_paths = total(self._comm, [item @ on_paths for item in masses]) / total(self._comm, whole @ on_paths) ** 2
        depth = max(_THINNEST * self._length, size)
        top = np.argmax(np.append(stores @ on_paths * depth**2 > fluxes @ self._by_order, True)[1:])
        # Nothing is slower than the whole capacity behind a neck of one element, or one face of an interface.
        least = [extremes(self._comm, item[item > 0])[0] for item, flag in zip(diagonals, is_storage) if not flag]
        faces = [h * size ** (len(problem.size) - 1) for h in problem.definition.interfaces.values() if h]
        weakest = np.minimum((fluxes * least).min(axis=1), min(faces, default=np.inf)) * size / self._length
        bottom = np.argmax(stores @ total(self._comm, [item.sum() for item in masses]) > 0.01 * weakest)
        return int(top), int(bottom)
