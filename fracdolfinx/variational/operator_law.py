"""The order and the shift of one operator, which may vary, and the relaxation modes that follow from them.

An order changes only the weights of the modes, so the order of the present acts on the whole past. A shift a divides
every rate, and multiplies the slope. So one set of rates serves a whole run.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

from ..backend.memory import available
from ..backend.parallel import extremes, largest
from ..errors import InputError, warn
from ..kernels.kernel import Kernel, Power
from ..kernels.modes import Modes, power_weights
from ..kernels.parameters import present_value
from .extraction import Marker, shift_error
from .markers import order_error
from .points import Points

_UNFORESEEN = 1e4  # how far a shift that is not known ahead may go beyond its first values, at full accuracy
_WORKING_ARRAYS = 24  # of the size of one mode
_MOST_MISFIT = 1e-4

type Weights = tuple[Any, tuple[np.ndarray, np.ndarray, np.ndarray], Any]
"""The constant, (base, scale, ratio) and the slope. Mode j has the weight base[j] scale[p] ratio[p] ** j at point p."""


class OperatorLaw:
    """That of a `marker` at some `points`; or without them, at one point that stands for all. It is collective.

    Attributes:
        failure: What was wrong with the order or the shift when they were last checked, or None.
        shift_range: The least and the greatest shift that is expected.
    """

    modes: Modes
    shift_range: np.ndarray

    def __init__(self, comm: MPI.Comm, marker: Marker, points: Points | None) -> None:
        self._comm, self._marker, self._points = comm, marker, points
        self.order, self.shift = map(points.reader if points is not None else _uniform_reader, marker.parameters)
        self._is_fractional = marker.token.law is None and not marker.is_rate
        self._symbol = Power(0.5) if self._is_fractional else marker.symbol_at(1.0, 1.0)
        self.failure: InputError | None = None
        self._has_warned = False

    def checked(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        """The present orders and shifts, at the time `t`. The first that is outside its range becomes the `failure`."""
        orders, shifts, kind = self.order()[:, 0], self.shift()[:, 0], self._marker.token.kind
        is_bad_order = ~self._marker.is_valid_order(orders)
        bad, failure = np.flatnonzero(is_bad_order | ~((shifts > 0) & np.isfinite(shifts))), None
        if len(bad):
            place = "" if self._points is None else f"x = {self._points.place(bad[0])} and "
            where = f" at {place}t = {t:.6g}"
            k = bad[0]
            failure = order_error(kind, orders[k], where) if is_bad_order[k] else shift_error(shifts[k], where)
        self.failure = next(filter(None, self._comm.allgather(failure)), None)
        return orders, shifts

    def extreme_shifts(self) -> list[float]:
        """The least and the greatest of the present shifts that are valid, if any is."""
        shifts = self.shift()
        valid = shifts[(shifts > 0) & np.isfinite(shifts)]
        return [value for value in extremes(self._comm, valid) if np.isfinite(value)]

    def choose_modes(self, as_modes: Callable[[Kernel, float, float], Modes], is_foreseen: bool) -> None:
        """Find the `modes` for the `shift_range`, and for a margin around it unless the shift `is_foreseen`."""
        margin = 1.0 if is_foreseen else _UNFORESEEN
        self.modes = as_modes(self._symbol, self.shift_range[0] / margin, self.shift_range[1] * margin)

    def require_room(self, values: np.ndarray, copies: int) -> None:
        """Refuse some `copies` of the modes of `values` (entries, components), if they do not fit into the memory."""
        count, free = len(self.modes.rates), available(self._comm)
        if (need := largest(self._comm, values.nbytes * (copies * count + _WORKING_ARRAYS))) > free:
            raise InputError(
                f"The history of an operator needs {need / 1e9:.3g} GB on a rank, for {count} modes of "
                f"{values.shape[1]} components at each point, and {free / 1e9:.3g} GB are free. Lower the quadrature "
                "degree, as in dx(degree=2), or use a coarser mesh or more machines."
            )

    def weights(self, orders: np.ndarray) -> Weights:
        """Those of the modes, for the `orders` at the points."""
        modes, ones = self.modes, np.ones(len(orders))
        if not self._is_fractional:
            # A read-only array would make Numba compile its loop a second time.
            return modes.constant, (modes.weights.copy(), ones, ones), modes.slope
        constant, first, ratio, slope = power_weights(modes.rates, orders)
        return constant, (np.ones(len(modes.rates)), first, ratio), slope

    def warn_beyond_modes(self, t: float, reduced_time: np.ndarray, shifts: np.ndarray) -> None:
        """The modes were chosen before the run, for the values that the shift was then expected to take."""
        if self._has_warned:
            return
        least, most = self.shift_range
        s = np.array([1 / largest(self._comm, reduced_time), largest(self._comm, shifts) / t])
        exact, is_beyond = np.abs(self._symbol(1j * s)), [s[0] < least / t, s[1] > most / t]
        if np.any(is_beyond & (np.abs(np.abs(self.modes(1j * s)) - exact) > _MOST_MISFIT * exact)):
            self._has_warned = True
            warn(
                f"By t = {t:g} a shift has moved so far from its first values, {least:.3g} to {most:.3g}, that the "
                f"memory is off by more than {_MOST_MISFIT:g}. Bound the shift with ufl.min_value and ufl.max_value."
            )


def _uniform_reader(expression: Any) -> Callable[[], np.ndarray]:
    return lambda: np.full((1, 1), present_value(expression))


def require_finite_start(comm: MPI.Comm, origin: np.ndarray) -> None:
    """Refuse the `origin` of an operator unless it is finite."""
    if largest(comm, ~np.isfinite(origin)) > 0:
        raise InputError("The operand of Dt or Caputo is not finite at t = 0. Check the initial values of u.")
