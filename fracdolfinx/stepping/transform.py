"""The transform of a linear problem's solution at many points s, from one reduced model for each band of them.

A contour gives the solution only if it has all the poles on its left. Where `stability` proves nothing of them,
`pole_search` looks for them from the slowest rate of the run to the fastest of the mesh, with the same models.
"""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backend.linalg import transposed
from ..backend.parallel import anywhere, largest_in_rows
from ..errors import ConvergenceError, InputError
from ..kernels.kernel import Kernel
from ..kernels.spectrum import ModeSum
from ..mathematics.contour import CIRCLE_POINTS
from ..solvers.galerkin_fields import GalerkinFields
from ..solvers.linear import TransposedSolver
from ..solvers.pencil import Term, symbols_at
from ..solvers.plan import Use
from ..solvers.reduced import FieldProblem, bands
from ..solvers.reduced_fields import FieldModel
from ..solvers.resonances import ResonantModel, Sweep
from ..solvers.side import ComplexSolver
from .error_control import NOISE
from .evolution import Evolution
from .growth import fastest_growth
from .linear_equations import LinearEquations
from .pole_search import REFUSAL, SEARCHED_TILT, PoleSearch
from .separated_data import SeparatedData
from .stability import Poles, poles_of

# Tilts of the contour. With rough solves it stays near the imaginary axis, since more points cost less than the solves
# that those near a pole need.
_TILT, _ROUGH_TILT = math.radians(45), math.radians(15)
_BAND, _SEARCHED_BAND, _ROUGH_BAND = 400.0, 40.0, 50.0  # how far the ratio of two symbols may change within a band
_SAFETY, _ROUGH_SAFETY = 0.2, 0.5  # of the tolerance, for the estimate
_SEEDS = 10  # vectors that one band of rough solves hands to the next
_PRECISION = 0.03  # of the tolerance, for an iterative solver
_ALL_DIGITS, _PROBED = 1e-11, 1e-8  # the same for a saddle point; and the least amplitude that a probe load shows
_TOGETHER = 256  # frequencies, whose small systems are held at one time
_ROUNDING = 1e-12
_WEIGHTY = 0.1  # of the largest weight: points that count for the bands at any tolerance
_NOISE_MARGIN = 1e3
_SMOOTH = 3.0  # the most that a passive law's logarithm changes along the contour, over that of s
_NOT_LINEAR = (
    "{what} needs a linear problem whose coefficients, orders and shifts are fixed and whose operators have the same "
    "order and shift everywhere, as must those that it tracks. Use Adaptive for this one."
)

type Model = FieldModel | GalerkinFields


def continued(symbol: Kernel, s: np.ndarray) -> Kernel:
    """The symbol; or its fit by modes, if the caller's formula takes another branch along the contour `s`."""
    if not symbol.is_fitted:
        return symbol
    with np.errstate(all="ignore"):
        values = symbol(s)
        is_smooth = np.abs(np.log(values[1:] / values[:-1])) <= _SMOOTH * np.abs(np.diff(np.log(s)))
    return symbol if is_smooth.all() else ModeSum(symbol.modes(1e-4 * abs(s[0]), 1e2 * abs(s[-1])))


class Transform:
    """For an `evolution`, to the tolerance `rtol`. `what` names the method in messages. Its methods are collective."""

    def __init__(self, evolution: Evolution, rtol: float, what: str) -> None:
        if not evolution.equations.is_linear or not all(item.is_uniform for item in evolution.operators):
            raise InputError(_NOT_LINEAR.format(what=what))
        self._evolution, self._rtol, self._comm = evolution, rtol, evolution.scope.comm
        self._equations = cast(LinearEquations, evolution.equations)
        self.pencil, self._solver = self._equations.pencil, self._equations.solver
        self._solver.serve(Use.EXACT)
        self._is_rough, self._are_real, self._durations = False, False, np.empty(0)

    def prepare_contour(self, end: float, is_kept: bool) -> float:
        """Choose how the points of a contour for times up to `end` will be solved for, and give the tilt that suits.

        A large field whose equations are definite takes rough solves by multigrid, unless the run `is_kept` for an
        adjoint, which gains more from factorisations.
        """
        if is_kept:
            self._solver.keep_factorisations()
        if (poles := poles_of(self._evolution, self._equations, end)) is Poles.GROWING:
            raise InputError(REFUSAL)
        self._are_real = poles is not Poles.UNKNOWN
        if not self._are_real:
            return SEARCHED_TILT
        is_plain = poles is Poles.DECAYING and not self._evolution.dynamics.may_grow and not is_kept
        self._is_rough = is_plain and not self._solver.factorisations and self._solver.is_inexact_for(Use.ROUGH)
        if self._is_rough:
            self._solver.serve(Use.ROUGH)
        return _ROUGH_TILT if self._is_rough else _TILT

    def take(self, offsets: np.ndarray, loads: np.ndarray, within: Mapping[Any, np.ndarray]) -> None:
        """Set the data, each (loads, nodes); `within` has those inside a term, by its number."""
        self.pencil = [replace(term, data=within.get(k)) for k, term in enumerate(self.pencil)]
        # A small residual says little of the error in a saddle point, whose constraints have no positive diagonal.
        is_constraint = np.all([term.operator.diagonal <= 0 for term in self.pencil], axis=0)
        self._is_saddle = not self._evolution.options.is_diffusion and anywhere(self._comm, is_constraint)
        if self._is_saddle:
            self._solver.refine_constraints(is_constraint)
        precision = _ALL_DIGITS if self._is_saddle else _PRECISION * self._rtol
        self._problem = FieldProblem(self.pencil, self._solver, offsets, loads, self._scales, precision)

    def take_history(self, data: SeparatedData, contour: np.ndarray) -> None:
        """Set `data` that change in time, and continue the laws along a `contour`."""
        self.pencil = [replace(term, symbol=continued(term.symbol, contour)) for term in self.pencil]
        self._durations = data.durations()
        self.take(data.offsets, data.loads, data.within)

    def loaded(self, loads: np.ndarray, is_transposed: bool) -> FieldProblem:
        """The equations or their transpose, for some `loads` (loads, nodes) and no other data."""
        pencil = [Term(t.symbol, transposed(t.operator) if is_transposed else t.operator) for t in self.pencil]
        solver = TransposedSolver(self._solver) if is_transposed else self._solver

        def scales(solutions: np.ndarray, factors: np.ndarray, shift: float) -> np.ndarray:
            return self._scales_of(np.zeros_like(solutions[:1]), solutions, factors)

        return FieldProblem(pencil, solver, 0 * loads, loads, scales, self._problem.precision)

    def _distances(self, sizes: np.ndarray) -> np.ndarray:
        """A measure along some ascending `sizes` of s, by how much the ratios of the symbols change."""
        with np.errstate(all="ignore"):
            changes = np.diff(np.log(np.abs(symbols_at(self.pencil, 1j * sizes)) + 1e-300), axis=0)
        return np.exp(np.append(0, np.cumsum(np.ptp(changes, axis=1) + 1e-3 * np.diff(np.log(sizes)))))

    def _bands(self, sizes: np.ndarray, ratio: float) -> Iterator[tuple[float, float, float]]:
        """The least size, the shift and the greatest size of each band between the ends of some `sizes`."""
        grid = np.geomspace(sizes.min(), sizes.max(), 400)
        distances, first = self._distances(grid), 0
        for members in bands(distances, ratio):
            last = members.max()
            middle = np.interp(math.sqrt(distances[first] * distances[last]), distances, grid)
            yield float(grid[first]), float(middle), float(grid[last])
            first = last

    def _scales(self, solutions: np.ndarray, factors: np.ndarray, shift: float) -> np.ndarray:
        """For each node, the range of its field in some `solutions`; but no less than rounding allows."""
        # A load that lasts less than 1 / shift does not bring about all of its solution there.
        later = solutions[1:] * np.minimum(shift * self._durations, 1)[:, None]
        return self._scales_of(np.array([solutions[0], self._evolution.initial]), later, factors)

    def _scales_of(self, first: np.ndarray, later: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """The same from the range of the `first` fields, and the sizes of the `later` ones."""
        evolution, comm = self._evolution, self._comm
        # An iterative solver weighs all components alike, which matters unless it keeps all their digits.
        is_exact = self._solver.is_direct or self._is_saddle
        fields = evolution.fields.masks if is_exact else evolution.fields.masks.any(axis=0, keepdims=True)
        lows, highs, others = (
            largest_in_rows(comm, [values.compress(nodes, axis=1) for nodes in fields])
            for values in (-first, first, np.abs(np.vstack([0 * first[0], *later])))
        )
        sizes = np.max([lows, highs, others], axis=0)
        noise = NOISE * sizes
        if len(fields) > 1:
            disturbance = np.sign(evolution.fields.probe) * (sizes @ fields)
            rough = np.abs(factors) @ np.abs(self._equations.linearised(disturbance))
            rounding = np.finfo(float).eps * np.sin(1e3 * evolution.fields.probe) * rough
            errors = np.abs(self._equations.correction(rounding))
            noise += _NOISE_MARGIN * largest_in_rows(comm, [errors[nodes] for nodes in fields])
        ranges = np.where(evolution.fields.has_memory[: len(fields)], lows + highs, np.minimum(lows + highs, sizes))
        scales = np.max([ranges, others, noise / self._rtol], axis=0) @ fields
        return np.where(scales == 0, 1, scales)

    def at_points(self, s: np.ndarray) -> Iterator[tuple[FieldModel | ResonantModel, np.ndarray, np.ndarray]]:
        """Models for one load, each with the positions of some of the points `s` and their complex coefficients.

        Real shifts serve where nothing resonates. Each result of theirs is checked, and what fails is solved directly.
        """
        if not (is_finite := np.isfinite(symbols_at(self.pencil, s)).all(axis=1)).all():
            raise InputError(f"A kernel is not finite at the frequency {abs(s[~is_finite][0]):.6g}. Leave that out.")
        left, evolution = np.ones(len(s), bool), self._evolution
        for _, shift, most in self._bands(np.abs(s), _BAND) if evolution.dynamics.relaxes else ():
            members = np.flatnonzero(left & (np.abs(s) <= most * (1 + 1e-9)))
            for model, served, coefficients in self._by_real_shift(shift, s, members):
                left[served] = False
                yield model, served, coefficients
        if left.any():
            solver, data = ComplexSolver(evolution.scope, self._solver, evolution.options), self._problem
            fields, places = evolution.fields, np.flatnonzero(left)
            sweep = Sweep(self.pencil, solver, (data.offsets[0], data.loads[0]), fields.masks, fields.probe, self._rtol)
            for direct, served, coefficients in sweep.at_points(s[places]):
                yield direct, places[served], coefficients

    def _by_real_shift(
        self, shift: float, s: np.ndarray, members: np.ndarray
    ) -> Iterator[tuple[FieldModel, np.ndarray, np.ndarray]]:
        try:
            # A measured law may have no value on the real axis. One that leaves the first quadrant is an inertia.
            symbols, at_shift = symbols_at(self.pencil, s[members]), symbols_at(self.pencil, shift).real
            is_relaxing = np.minimum(symbols.real, symbols.imag) >= -_ROUNDING * np.abs(symbols)
            if not (len(members) and is_relaxing.all() and np.all((at_shift > 0) & np.isfinite(at_shift))):
                return
            model = FieldModel(self._problem, shift)
        except (InputError, ConvergenceError):
            return
        for group in np.array_split(members, math.ceil(len(members) / _TOGETHER)):
            if not model.refine(s[group], None, self._rtol):
                return
            yield model, group, model.summed(s[group], np.eye(len(group))[..., None])

    def search(self, s: np.ndarray, end: float) -> np.ndarray:
        """The circles around the poles beside a contour `s` for times up to `end`. Raise if some poles get none."""
        if self._are_real:
            return np.empty(0, complex)
        self._end, self._reach = end, float(np.abs(s).max())
        self._searched, circles = self._search(self._problem)
        return circles

    def _search(self, problem: FieldProblem) -> tuple[list[tuple[FieldModel, float, int]], np.ndarray]:
        """The model, greatest size and number of circles of each band that has circles or points; and those circles."""
        search, symbols = PoleSearch(self._comm, self._end, self._rtol), [term.symbol for term in self.pencil]
        sizes = np.array([search.slowest, max(self._reach, self._evolution.dynamics.fastest_rate)])
        kept, probed, may_grow = [], [], False
        for least, shift, most in self._bands(sizes, _SEARCHED_BAND):
            model = FieldModel(problem, shift)
            may_grow |= bool(fastest_growth(self._evolution, symbols, shift, search.slowest, model.scales))
            probed.append((least, shift, most, model.scales))
            if (count := search.look(model, least, most)) or least < self._reach:
                kept.append((model, most if most < self._reach else math.inf, count))
        if may_grow:
            self._rule_out_growth(probed)
        return kept, search.circles

    def _rule_out_growth(self, probed: list[tuple[float, float, float, np.ndarray]]) -> None:
        """A seed far below the tolerance may grow. So search again, under loads that excite every pole of each band."""
        search, probe = PoleSearch(self._comm, self._end, _PROBED), self._evolution.fields.probe + 0.5
        for least, shift, most, scales in probed:
            load = symbols_at(self.pencil, shift).real @ self._equations.linearised(probe * scales)
            problem = replace(self.loaded(load[None], is_transposed=False), precision=_ALL_DIGITS)
            search.look(FieldModel(problem, shift), least, most)

    def check_adjoint(self, loads: np.ndarray) -> None:
        """Raise if the transposed equations have poles beside the contour. Their `loads` may excite new ones."""
        mixed = np.random.default_rng(0).normal(size=(1, len(loads))) @ loads
        if not self._are_real and len(self._search(self.loaded(mixed, is_transposed=True))[1]):
            raise InputError(
                "The derivatives of this problem oscillate with little damping, which the adjoint of Laplace cannot "
                "follow. Take differences of runs, or use FormHistory with dolfinx-adjoint."
            )

    def along_contour(self, s: np.ndarray, weights: np.ndarray) -> Iterator[tuple[Model, np.ndarray]]:
        """For each band, a model that holds for the sums `weights` (sums, points, loads), and its points among `s`."""
        sizes = np.abs(weights).max(axis=2)
        weighty = np.abs(s)[(sizes > min(self._rtol**0.5, _WEIGHTY) * sizes.max(axis=1, keepdims=True)).any(axis=0)]
        if self._is_rough:
            yield from self._by_rough_solves(s, weights, weighty)
            return
        if self._are_real:
            shifts = self._members(s, weighty, _BAND)
            models = ((FieldModel(self._problem, shift), members) for shift, members in shifts)
        else:
            models = self._searched_members(s)
        for model, members in models:
            self._refine(model, s[members], weights[:, members])
            yield model, members

    def _searched_members(self, s: np.ndarray) -> Generator[tuple[FieldModel, np.ndarray], None, None]:
        """The circles come last among the points `s`, and each belongs to the model that has found its pole."""
        models, limits, counts = zip(*self._searched)
        owners = np.repeat(np.arange(len(models)), CIRCLE_POINTS * np.array(counts))
        numbers = np.append(np.searchsorted(limits, np.abs(s[: len(s) - len(owners)])), owners)
        return ((models[number], numbers == number) for number in np.unique(numbers))

    def _members(self, s: np.ndarray, sizes: np.ndarray, ratio: float) -> list[tuple[float, np.ndarray]]:
        """The shift and the points among `s` of each band of some `sizes`. The outer two take the rest."""
        _, shifts, limits = zip(*self._bands(sizes, ratio))
        numbers = np.searchsorted(limits[:-1], np.abs(s))
        return [(shifts[number], numbers == number) for number in np.unique(numbers)]

    def _refine(self, model: FieldModel, s: np.ndarray, weights: np.ndarray) -> None:
        if not model.refine(s, weights, _SAFETY * self._rtol):
            raise InputError(
                f"The Laplace scheme does not converge near s = {model.shift:.3g}. Use Adaptive for this problem."
            )

    def _by_rough_solves(
        self, s: np.ndarray, weights: np.ndarray, weighty: np.ndarray
    ) -> Iterator[tuple[Model, np.ndarray]]:
        # With those constants in the basis, the flows balance the mass.
        seeds = constants = self._solver.grounded_constants()
        for shift, members in self._members(s, weighty, _ROUGH_BAND):
            rough, points = GalerkinFields(self._problem, shift, seeds), s[members]
            if rough.refine(points, weights[:, members], _ROUGH_SAFETY * self._rtol):
                count = math.ceil(_SEEDS / len(self._problem.loads))
                seeds = np.vstack([constants, rough.seeds(points[len(points) // 2 :], count)])
                yield rough, members
            else:
                # Where storage is all but gone, rounding spoils the projection of the flux terms on a constant.
                self._refine(model := FieldModel(self._problem, shift), points, weights[:, members])
                yield model, members
