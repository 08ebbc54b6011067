"""What homogenisation returns."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx
import numpy as np

from ..errors import ConvergenceError, InputError, integer, valid_times
from ..kernels.spectrum import FREQUENCIES, Spectrum
from ..kernels.symbols import Power, Relaxing, storage_symbol
from ..phases import Phase, described, is_hole
from .cell_problem import CellProblem, checked_phases
from .grid_problem import GridProblem
from .mesh_problem import MeshProblem
from .mixture import BELOW_NOTE, CORNER_NOTE, Constituent, mixture, scalar_means, warn_of_contrast
from .recipe import Recipe
from .two_phase import TwoPhase, solve_two_phase

_WIDEST_ANGLE = 0.65 * np.pi  # of the ratio of two coefficients, within which the response keeps its accuracy


def posed(recipe: Recipe) -> CellProblem:
    """The cell problem of a recipe, on its pixels if it can be and else on its mesh. Collective."""
    return GridProblem(recipe) if recipe.is_grid else MeshProblem(recipe)


@dataclass(frozen=True, eq=False)
class Advice:
    """What the application that made a result tells those who predict or fit a sample with it.

    Attributes:
        vary: The phase to fit.
        caveats: Sentences to repeat beside a prediction.
        isotherm: Relative humidities, and the values of u in equilibrium with them, (2, n).
        linear_range: The values of u between which the linear model holds.
        pressure_slope: The rise of the vapour pressure with u, in Pa.
    """

    vary: Any = None
    caveats: Sequence[str] = ()
    isotherm: np.ndarray | None = None
    linear_range: Sequence[float] | None = None
    pressure_slope: float | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The effective tensors of a cell, in the unit of its diffusivities and the same on every rank.

    Entry (i, j) is the flux along i under a unit mean gradient along j. A result is plain data: keep as many as
    you like. A pickled one has what a loaded one has, and the kernel as far as it has been computed.

    Attributes:
        classical: The steady tensor with every order set to 1, (d, d).
        limit: `equivalent` as t goes to infinity, (d, d).
        times: As asked for, (n,).
        equivalent: The mean of D grad u at those times, (n, d, d). It is the paper's quantity.
        apparent: The mean memory flux, which is what a gradient really drives, (n, d, d).
        harmonic: The series bound on `classical`, (d, d).
        arithmetic: The parallel bound on `classical`, (d, d).
        fractions: The share of the box that each tag fills.
        unknowns: The size of the largest linear system.
        error: With `estimate_error`, the discretisation errors of "classical" and "limit", each (d, d).
        bounds: For a pixel cell with scalar D, the lower and the upper bound on the exact classical tensor of
            those pixels, (2, d, d). They say nothing of the picture's resolution or segmentation.
        estimate: Their geometric mean, which is the best guess at that tensor, (d, d).
        model: "riemann-liouville" or "caputo".
        size: The cell's side lengths, (d,).
        notes: What was changed or assumed along the way.
        inputs: The arguments, as plain data.
        reference_time: T in each phase's coefficient D (s T)^(1 - order).

    The other attributes serve the package's own modules, and may change.
    """

    classical: np.ndarray
    limit: np.ndarray
    times: np.ndarray
    equivalent: np.ndarray
    apparent: np.ndarray
    harmonic: np.ndarray
    arithmetic: np.ndarray
    fractions: dict[Any, float]
    unknowns: int
    error: dict[str, np.ndarray] | None = None
    bounds: np.ndarray | None = None
    estimate: np.ndarray | None = None
    model: str
    size: np.ndarray
    notes: list[str]
    inputs: dict[str, Any]
    constituents: list[Constituent]
    reference_time: float = 1.0
    versions: dict[str, str] | None = None
    spectrum: Spectrum | None = None
    two_phase: TwoPhase | None = None
    advice: Advice | None = None
    recipe: Recipe | None = None
    _unsettled: bool = field(default=False, init=False)
    _evaluated: dict[complex, np.ndarray] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Result(classical={self.classical.tolist()}, limit={self.limit.tolist()}, {len(self.times)} times)"

    @property
    def flux_orders(self) -> set[float]:
        """The orders in the flux. Only where they differ is the kernel more than a power times `classical`."""
        return {1.0} if self.model == "caputo" else {item.order for item in self.constituents}

    @property
    def tortuosity(self) -> np.ndarray | None:
        """With one conducting phase: its fraction times D over `estimate` or else `classical`, (d,); inf if blocked."""
        if len(self.constituents) > 1:
            return None
        with np.errstate(divide="ignore"):
            return np.diag(self.arithmetic) / np.diag(self.classical if self.estimate is None else self.estimate)

    @property
    def capacity(self) -> float:
        """The mean capacity of the cell."""
        return sum(item.fraction * item.capacity for item in self.constituents)

    def stores(self) -> dict[Power | Relaxing, float]:
        """The mean capacity that goes with each symbol of the storage."""
        stores: dict[Power | Relaxing, float] = {}
        for item in self.constituents:
            symbol = storage_symbol(item, self.model == "caputo")
            stores[symbol] = stores.get(symbol, 0) + item.fraction * item.capacity
        return stores

    def kernel(self, s: Any) -> np.ndarray:
        """The memory law of the homogenised medium: its mean flux is -kernel(s) grad u in Laplace space.

        `s` is a real or complex number off the negative real axis, or an array of them, which is faster
        than one call each. The result has the shape (*s.shape, d, d). Collective.
        """
        points = np.asarray(s)
        is_finite = points.dtype.kind in "iufc" and np.isfinite(points).all()
        if not is_finite or np.any((points.imag == 0) & (points.real <= 0)):
            raise InputError(f"s must be finite and off the negative real axis, which includes 0; it is {s!r}.")
        values = self._kernel_at(points.ravel().astype(complex))
        return (values if np.iscomplexobj(points) else values.real).reshape(*points.shape, *self.classical.shape)

    def _kernel_at(self, points: np.ndarray) -> np.ndarray:
        if len(self.flux_orders) == 1 or not points.size:
            return (points[:, None, None] * self.reference_time) ** (1 - min(self.flux_orders)) * self.classical
        if all(point in self._evaluated for point in points):
            return np.array([self._evaluated[point] for point in points])
        # Near the negative axis lie the response's poles, so a live result solves there.
        angle = np.abs(np.angle(points)).max() * np.ptp(list(self.flux_orders))
        if (angle <= _WIDEST_ANGLE or not self.recipe) and self.response():
            return self._broad_kernel(points)
        if not self.recipe:
            return self.sampled_kernel()(points)
        values = self._solved_kernel(points)
        self._evaluated.update(zip(points.tolist(), values.copy()))
        return values

    def _broad_kernel(self, points: np.ndarray) -> np.ndarray:
        """The kernel from the response if there is one, and else from solves."""
        if pair := self.response():
            return pair.response(*(item.conductivity(points, self.reference_time) for item in self.constituents))
        return self._solved_kernel(points)

    def _solved_kernel(self, points: np.ndarray) -> np.ndarray:
        with self.problem().operators() as operators:
            return operators.kernel(points)

    def sampled_kernel(self) -> Spectrum:
        """The kernel over all the frequencies that are stored, computed at the first call. Collective."""
        if self.spectrum is None:
            if not self.recipe and not self.two_phase:
                raise InputError(f"This result was stored without its kernel. {self._again()}")
            self.spectrum = Spectrum(FREQUENCIES, self._broad_kernel(1j * FREQUENCIES))
        return self.spectrum

    def _command(self) -> str:
        return f"fracdolfinx homogenise {self.inputs.get('cell', 'CELL')} ..."

    def _again(self) -> str:
        """How to get what a stored result lacks."""
        command = self.inputs.get("command") or self._command()
        flags = "--out DIR" + " --response" * self.has_two_phases()
        return f"Run it again, without --no-kernel: {command} {flags}. In Python, pass the new result to save_result."

    def has_two_phases(self) -> bool:
        """Whether exactly two phases conduct, each with a scalar D."""
        given = self.inputs.get("phases", {})
        values = [given.get(str(tag), {}).get("D") for tag, fraction in self.fractions.items() if fraction > 0]
        return len(self.constituents) == 2 and all(isinstance(value, float) for value in values)

    def response(self) -> TwoPhase | None:
        """The two-phase response, computed at the first call; None if there can be none. Collective."""
        if self.recipe and not self.two_phase and not self._unsettled and self.has_two_phases():
            with contextlib.suppress(ConvergenceError):
                self.two_phase = solve_two_phase(self.problem())
            self._unsettled = not self.two_phase
        return self.two_phase

    def required_response(self) -> TwoPhase:
        """The response, or an error that says why there is none. Collective."""
        if pair := self.response():
            return pair
        if not self.has_two_phases():
            raise InputError("This needs a cell of two conducting phases, each with a scalar D. Use homogenise.")
        if self.recipe:
            raise ConvergenceError("The two-phase response did not settle. Call homogenise for each set of phases.")
        raise InputError(f"This result was stored without its two-phase response. {self._again()}")

    def with_phases(self, phases: Mapping[Any, Phase]) -> "Result":
        """The steady tensors and the kernel of this cell for other values of its two conducting phases.

        `phases` needs only those that change. The first call computes the cell's response, which costs a few
        steady solves; later ones cost nothing. The new result has no curves and no bounds. Collective.
        """
        pair = self.required_response()
        phases = self._merged(pair, checked_phases(phases, (Phase,)))
        members = [phases[tag] for tag in pair.tags]
        diffusivities = [phase.diffusivity for phase in members]
        recipe = self.recipe and replace(self.recipe, phases={**self.recipe.phases, **phases}, reference_time=1.0)
        notes = [note for note in self.notes if note not in (BELOW_NOTE, *(self.advice.caveats if self.advice else ()))]
        if not pair.serves(diffusivities):
            if not recipe:
                raise InputError(
                    "The corner rule would change the picture at this contrast, so the stored response does not hold. "
                    "Run the cell again with these phases, or with --corners join, whose response holds for all."
                )
            problem = posed(recipe)
            pair, notes = solve_two_phase(problem), [n for n in notes if CORNER_NOTE not in n] + problem.notes()
        classical, dim = pair.response(*diffusivities), len(self.size)
        is_ranked = members[0].order != members[1].order and self.model != "caputo"
        fractions = [self.fractions[tag] for tag in pair.tags]
        given = self.inputs["phases"] | {str(tag): described(phase) for tag, phase in phases.items()}
        result = Result(
            classical=classical,
            limit=pair.limit(members) if is_ranked else classical.copy(),
            times=np.empty(0),
            equivalent=np.empty((0, dim, dim)),
            apparent=np.empty((0, dim, dim)),
            fractions=dict(self.fractions),
            unknowns=self.unknowns,
            model=self.model,
            size=self.size.copy(),
            notes=notes,
            inputs={key: self.inputs.get(key) for key in ("edges", "initial", "model", "rtol")} | {"phases": given},
            two_phase=pair,
            recipe=recipe,
            **mixture(members, fractions, scalar_means(members, dim), has_holes=not self.harmonic.any()),
        )
        result.stores()
        warn_of_contrast(result.constituents, [])
        return result

    def _merged(self, pair: TwoPhase, given: dict[Any, Phase]) -> dict[Any, Phase]:
        """The two conducting phases, as `given` or else as they were."""
        phases = {
            tag: Phase(item.conductivity(1.0, self.reference_time), item.order, item.capacity, item.relaxation)
            for tag, item in zip(pair.tags, self.constituents)
        }
        for tag, phase in given.items():
            if tag in phases and isinstance(phase.diffusivity, float) and not is_hole(phase):
                phases[tag] = phase
            elif tag in phases or tag not in self.fractions or (self.fractions[tag] and not is_hole(phase)):
                raise InputError(
                    f"with_phases cannot give the tag {tag!r} that phase: it takes a scalar D above 0 for the tags "
                    f"{pair.tags[0]!r} and {pair.tags[1]!r}, and holes stay holes. Use homogenise."
                )
        return phases

    def problem(self) -> CellProblem:
        """The cell problem, posed again from the recipe. Collective."""
        if not self.recipe:
            raise InputError("A loaded or pickled result has no mesh, and so no fields. Open its fields.xdmf instead.")
        return posed(self.recipe)

    def field(self, t: float | None = None, direction: int = 0) -> dolfinx.fem.Function:
        """The field under a unit mean gradient along axis `direction`, in the unit of length. Collective.

        `t` is any time from 0; infinity gives the field of `limit`, and None that of `classical`. Each call
        solves for its field, on the cell's mesh while that is alive and else on a new copy of it.
        """
        if integer("direction", direction, 0) >= len(self.size):
            raise InputError(f"direction must be below {len(self.size)}, not {direction}.")
        problem = self.problem()
        if t is None or t == math.inf:
            name = "classical" if t is None else "limit"
            (values,) = problem.steady_values([name], [direction])[name]
        elif t == 0:
            values = problem.start()[direction]
        else:
            with problem.operators() as operators:
                values = operators.field(valid_times([t])[0], direction)
        return problem.function(values, f"phi_{'xyz'[direction]}")
