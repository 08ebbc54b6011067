"""What homogenisation returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, integer, valid_times
from ..kernels.spectrum import FREQUENCIES, Spectrum
from .cell_problem import CellProblem
from .recipe import Recipe


@dataclass(frozen=True)
class Constituent:
    """What the macroscopic model needs of a conducting phase. `diffusivity` is its least mean value."""

    fraction: float
    diffusivity: float
    order: float
    capacity: float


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
        model: "riemann-liouville" or "caputo".
        size: The cell's side lengths, (d,).
        notes: What was changed or assumed along the way.
        inputs: The arguments, as plain data.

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
    model: str
    size: np.ndarray
    notes: list[str]
    inputs: dict[str, Any]
    constituents: list[Constituent]
    versions: dict[str, str] | None = None
    spectrum: Spectrum | None = None
    recipe: Recipe | None = None
    _evaluated: dict[complex, np.ndarray] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Result(classical={self.classical.tolist()}, limit={self.limit.tolist()}, {len(self.times)} times)"

    @property
    def flux_orders(self) -> set[float]:
        """The orders in the flux. Only where they differ is the kernel more than a power times `classical`."""
        return {1.0} if self.model == "caputo" else {item.order for item in self.constituents}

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
            return points[:, None, None] ** (1 - min(self.flux_orders)) * self.classical
        if all(point in self._evaluated for point in points):
            return np.array([self._evaluated[point] for point in points])
        if not self.recipe:
            return self.sampled_kernel()(points)
        values = self._solved_kernel(points)
        self._evaluated.update(zip(points.tolist(), values.copy()))
        return values

    def _solved_kernel(self, points: np.ndarray) -> np.ndarray:
        with self.problem().operators() as operators:
            return operators.kernel(points)

    def sampled_kernel(self) -> Spectrum:
        """The kernel over all the frequencies that are stored, computed at the first call. Collective."""
        if self.spectrum is None:
            if not self.recipe:
                raise InputError(
                    "This result was stored without its kernel. Run homogenise again with --out, or call "
                    "save_result before the result is pickled."
                )
            self.spectrum = Spectrum(FREQUENCIES, self._solved_kernel(1j * FREQUENCIES))
        return self.spectrum

    def problem(self) -> CellProblem:
        """The cell problem, posed again from the recipe. Collective."""
        if not self.recipe:
            raise InputError("A loaded or pickled result has no mesh, and so no fields. Open its fields.xdmf instead.")
        return CellProblem(self.recipe)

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
            return problem.steady_fields([name], [direction])[name][0]
        if t == 0:
            return problem.function(problem.start()[direction], direction)
        with problem.operators() as operators:
            return problem.function(operators.field(valid_times([t])[0], direction), direction)
