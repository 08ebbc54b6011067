"""Bounds the step by the fastest rate at which a small disturbance grows.

No error estimate sees a seed that is still below the tolerance, and a long implicit step erases it. With A(s) the
linearised equations and s the shift of the step, a disturbance that grows at a rate near s is an eigenvector of
A(s)^-1 (A(s) - A(0)) whose eigenvalue exceeds 1 in size. All that decay lie within the unit circle, so a few steps of
Arnoldi's method find it. Its rate is the root of A along that vector. Steps grow gradually, so they meet each rate.
Where that root is complex, the steps must follow its oscillation too.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..backend.parallel import largest_in_rows, total
from ..errors import warn
from ..kernels.kernel import Kernel
from ..kernels.modes import Modes
from .adaptive_state import GrowthState
from .evolution import Evolution
from .stages import Step

_LEAST_ITERATIONS, _MOST_ITERATIONS = 5, 20
_LEAST_EXCESS, _SETTLED = 0.004, 0.2  # of an eigenvalue over 1, and the share of that by which it may be in doubt
_EXHAUSTED = 1e-9  # the size of a new direction that is only rounding
_SLOWEST = 0.1  # times 1 / end: the least rate that matters
_ERROR_CONSTANT = 0.016  # a seed that grows by e^20 at the rate r is off by this times (r h)^4
_LEAST_SEEN, _LONGEST = 0.1, 1.0  # the limits of r h
_EVERY = 5  # steps between two looks at a nonlinear problem
_QUIET = 1e-3  # an error, over its tolerance, at which nothing is happening
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 31)
_REAL, _CANCELLED = 1e-9, 0.1  # of the terms: an imaginary part that is rounding, and a sum that is a root
_LOST, _REGROWN = 30.0, 100.0  # times its tolerance, where a field has few digits; and times its size there
_BLIND = 1 / 16  # of the run: the longest step then, since a longer one would pass over the onset of growth
_MOST_GROWTH = 70.0  # exponent: a seed that has not shown after such growth is taken for absent


class GrowthLimit:
    """For a run to `end` with these `symbols`, in some `state`. Its methods are collective."""

    def __init__(
        self, evolution: Evolution, symbols: Sequence[Modes], rtol: float, end: float, state: GrowthState
    ) -> None:
        self._evolution, self._symbols, self._slowest = evolution, symbols, _SLOWEST / end
        self._reach = min(max((rtol / _ERROR_CONSTANT) ** 0.25, _LEAST_SEEN), _LONGEST)
        self._state, self._rtol, self._blind = state, rtol, _BLIND * end
        self._troughs = np.full(len(evolution.fields.masks), np.inf)

    @property
    def longest(self) -> float:
        """The longest step that follows the growth that was last found."""
        state = self._state
        if state.rate and state.unseen < _MOST_GROWTH:
            return self._reach / math.hypot(state.rate, state.frequency)
        return self._blind if state.is_lost else math.inf

    def look(self, step: Step, scales: np.ndarray) -> None:
        """Seek growth around the step that was solved last, if that is due. `scales` is the size of u at each node."""
        is_due = self._state.since >= _EVERY and (bool(self._state.rate) or not self._evolution.equations.is_linear)
        is_due = is_due or self._state.is_lost or step.h > 1.5 * self._state.tried
        if is_due and self._evolution.dynamics.may_grow and self._state.unseen < _MOST_GROWTH:
            shift = 1 / (step.tableau.diagonal * step.h)
            root = fastest_growth(self._evolution, self._symbols, shift, self._slowest, scales)
            self._state.rate, self._state.frequency = root.real, abs(root.imag)
            self._state.tried, self._state.since = step.h, 0

    def passed(self, step: Step, error: float) -> None:
        """Count an accepted step. The limit is lifted, with a warning, if no seed ever shows."""
        self._state.since += 1
        if self._state.unseen >= _MOST_GROWTH:
            return
        self._state.unseen = self._state.unseen + self._state.rate * step.h if error < _QUIET else 0.0
        if self._state.unseen >= _MOST_GROWTH:
            warn(
                f"At t = {step.end:g} the solution is unstable: a disturbance would grow at the rate "
                f"{self._state.rate:.3g}, but none has shown. The steps no longer follow that growth. If they should, "
                f"pass max_step = {self._reach / math.hypot(self._state.rate, self._state.frequency):.2g}."
            )

    def check_regrowth(self, step: Step, ranges: np.ndarray) -> None:
        """Warn of a field that fell to about its tolerance, for these `ranges`, and that an instability brings back."""
        fields = self._evolution.fields
        # In fixed linear equations, what grows has been followed from the start, whatever else decays.
        if self._evolution.equations.is_linear or not self._evolution.dynamics.may_grow:
            return
        largest = np.abs(step.u).max(axis=0)
        sizes = largest_in_rows(self._evolution.scope.comm, [largest[nodes] for nodes in fields.masks])
        if self._state.rate and np.any(sizes / _REGROWN > self._troughs):
            warn(
                f"The solution fell to {self._troughs.min():.2g}, where rtol leaves it few digits or none, and by "
                f"t = {step.end:g} it has grown back from there. Lower rtol until the result no longer changes, or "
                "solve for its logarithm."
            )
            self._troughs[:] = np.inf
        is_lost = fields.has_memory & (sizes > 0) & (sizes < min(_LOST * self._rtol, 1 / _REGROWN) * ranges)
        self._state.is_lost = bool(is_lost.any())
        kept = np.where((sizes / _REGROWN > self._troughs) & ~is_lost, np.inf, self._troughs)
        self._troughs = np.where(is_lost, np.minimum(kept, sizes), kept)


def fastest_growth(
    evolution: Evolution, symbols: Sequence[Kernel | Modes], shift: float, slowest: float, scales: np.ndarray
) -> complex:
    """The complex rate of the fastest growth above the `slowest` that shows in the matrix at the `shift`, or 0.

    That matrix must be the one that the equations hold. `scales` is the size of u at each node. Collective.
    """
    equations, comm = evolution.equations, evolution.scope.comm
    # A symbol that falls with s stores nothing, so it stays as it is.
    storing = np.maximum(np.real([symbol(shift) - symbol(slowest) for symbol in symbols]), 0)
    if len(evolution.fields.masks) > 1 and not evolution.dynamics.relaxes:
        scales = _balanced(evolution, storing, scales)
    if (vector := _unstable_vector(evolution, storing, scales)) is None:
        return 0.0
    parts = equations.linearised(vector.real) + 1j * equations.linearised(vector.imag)
    along = parts @ (storing @ parts).conj()
    along = total(comm, along.real) + 1j * total(comm, along.imag)
    rates = np.geomspace(slowest, 1e2 * shift, 400)
    is_negative = along.real @ np.real([symbol(rates) for symbol in symbols]) < 0
    rate = float(rates[is_negative].max(initial=0))
    oscillates = rate and np.abs(along.imag).max() > _REAL * np.abs(along).max()
    return _complex_root(along, symbols, rates, rate) if oscillates else rate


def _complex_root(along: np.ndarray, symbols: Sequence[Kernel | Modes], rates: np.ndarray, rate: float) -> complex:
    """The s in the right half plane, and no smaller than `rate`, at which the terms `along` a vector cancel best."""
    s = np.outer(rates[rates >= rate][::4], np.exp(1j * _ANGLES)).ravel()
    terms = along[:, None] * np.array([symbol(s) for symbol in symbols])
    left = np.nan_to_num(np.abs(terms.sum(axis=0)) / np.abs(terms).sum(axis=0), nan=1)
    return complex(rate, s[left.argmin()].imag) if left.min() < _CANCELLED else rate


def _balanced(evolution: Evolution, storing: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The scales at which the fields drive each other equally. At others, a stable wave would seem to grow."""
    equations, fields = evolution.equations, evolution.fields.masks
    starts = fields * scales * evolution.fields.probe
    images = np.array([equations.correction(storing @ equations.linearised(start)) / scales for start in starts])
    couplings = np.sqrt(total(evolution.scope.comm, fields @ images.T**2)) * (1 - np.eye(len(fields)))
    return scales * (scipy.linalg.matrix_balance(np.nan_to_num(couplings), permute=False, separate=True)[1][0] @ fields)


def _unstable_vector(evolution: Evolution, storing: np.ndarray, scales: np.ndarray) -> np.ndarray | None:
    """The complex eigenvector with the largest eigenvalue, if that is surely outside the unit circle."""
    equations, comm = evolution.equations, evolution.scope.comm
    basis, hessenberg = np.empty((0, len(scales))), np.zeros((_MOST_ITERATIONS, _MOST_ITERATIONS))
    vector, excesses = evolution.fields.probe + 0.5, [math.inf, math.inf]
    for count in range(_MOST_ITERATIONS):
        vector = equations.correction(storing @ equations.linearised(scales * vector)) / scales
        for _ in range(2):
            overlaps = total(comm, basis @ vector)
            hessenberg[:count, count] += overlaps
            vector = vector - overlaps @ basis
        hessenberg[count, count] = size = math.sqrt(total(comm, vector @ vector))
        is_exhausted = size <= _EXHAUSTED * np.abs(hessenberg[:, count]).max()
        if not math.isfinite(size) or (is_exhausted and not count):
            return None
        # The first product only brings the start within the constraints, so its column is left out.
        if count:
            values, vectors = np.linalg.eig(hessenberg[:count, 1 : count + 1])
            largest = np.abs(values).argmax()
            excesses.append(abs(values[largest]) - 1)
            # Where fields drive each other, as in a wave, values outside the circle come and go.
            doubt = 0 if is_exhausted else max(size * abs(vectors[-1, largest]), np.ptp(excesses[-3:]))
            if excesses[-1] > _LEAST_EXCESS and doubt < _SETTLED * excesses[-1]:
                return scales * (vectors[:, largest] @ basis)
            if is_exhausted or (count >= _LEAST_ITERATIONS and excesses[-1] <= _LEAST_EXCESS):
                return None
        vector = vector / size
        basis = np.vstack([basis, vector])
    return None
