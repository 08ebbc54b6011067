"""What homogenisation returns."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from ..backend.assembly import assign
from ..backend.parallel import total
from ..errors import InputError, integer, valid_times
from ..kernels.symbols import Modes, fit_modes
from .cell_problem import CellProblem

FREQUENCIES = np.logspace(-12, 8, 101)
"""The kernel is stored at s = i times these, which serves times from about 1e-6 to 1e10."""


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

    Entry (i, j) is the flux along i under a unit mean gradient along j.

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
    _constituents: list[Constituent]
    _problem: CellProblem | None = None
    _steady_fields: dict[float | None, np.ndarray] = field(default_factory=dict)
    _versions: dict[str, str] | None = None
    _spectrum: tuple[np.ndarray, np.ndarray] | None = None

    def __repr__(self) -> str:
        return f"Result(classical={self.classical.tolist()}, limit={self.limit.tolist()}, {len(self.times)} times)"

    @property
    def _flux_orders(self) -> set[float]:
        return {1.0} if self.model == "caputo" else {item.order for item in self._constituents}

    def kernel(self, s: Any) -> np.ndarray:
        """The memory law of the homogenised medium: its mean flux is -kernel(s) grad u in Laplace space.

        `s` is a real or complex number off the negative real axis, or an array of them, which is faster
        than one call each. The result has the shape (*s.shape, d, d). Collective.
        """
        points = np.asarray(s)
        if (
            points.dtype.kind not in "iufc"
            or not np.isfinite(points).all()
            or np.any((points.imag == 0) & (points.real <= 0))
        ):
            raise InputError(f"s must be finite and off the negative real axis, which includes 0; it is {s!r}.")
        flat = points.ravel().astype(complex)
        if len(self._flux_orders) == 1 or not flat.size:
            values = flat[:, None, None] ** (1 - min(self._flux_orders)) * self.classical
        elif self._problem:
            with self._problem.operators() as operators:
                values = operators.kernel(flat)
        else:
            frequencies = self._sampled_kernel()[0]
            if np.abs(flat).min() < frequencies[0] or np.abs(flat).max() > frequencies[-1]:
                raise InputError(f"A loaded kernel holds abs(s) from {frequencies[0]:g} to {frequencies[-1]:g} only.")
            values = np.array([self._kernel_modes(point) for point in flat])
        return (values if np.iscomplexobj(points) else values.real).reshape(*points.shape, *self.classical.shape)

    def _sampled_kernel(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the kernel at i times them."""
        if self._spectrum is None:
            if not self._problem:
                raise InputError("This result was stored without its kernel. Run homogenise again with --out.")
            self._spectrum = FREQUENCIES, self.kernel(1j * FREQUENCIES)
        return self._spectrum

    @functools.cached_property
    def _kernel_modes(self) -> Modes:
        return fit_modes(*self._sampled_kernel())

    def field(self, t: float | None = None, direction: int = 0) -> dolfinx.fem.Function:
        """The field under a unit mean gradient along axis `direction`, in the unit of length. Collective.

        `t` is any time from 0; infinity gives the field of `limit`, and None that of `classical`.
        """
        problem = self._problem
        if not problem:
            raise InputError("A loaded result has no mesh, and so no fields. Open its fields.xdmf instead.")
        if integer("direction", direction, 0) >= len(self.size):
            raise InputError(f"direction must be below {len(self.size)}, not {direction}.")
        if t is None or t == math.inf:
            values = self._steady_fields[t][direction]
            if problem.cell.edges == "wrap":
                # A steady state fixes no level. Take the one that keeps the initial mass.
                mass = problem.medium.storage(problem.medium.present)
                excess, capacity = total(problem.comm, [mass @ (values - problem.start()[direction]), mass.sum()])
                values = values - excess / capacity
        elif t == 0:
            values = problem.start()[direction]
        else:
            with problem.operators() as operators:
                values = operators.field(valid_times([t])[0], direction)
        return assign(dolfinx.fem.Function(problem.V, name=f"phi_{'xyz'[direction]}"), values)
