"""Reads the data of a run at any time, and notices if they depend on anything but that time."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from ..backend.parallel import anywhere, total
from ..errors import InputError
from ..mathematics.schedule import Schedule
from .equations import Equations
from .event_detection import FINGERPRINT, Signal, fingerprint
from .foresight import SAMPLES

type Data = tuple[np.ndarray, np.ndarray, np.ndarray]

_ROUNDING = 1e-12


class DataReader:
    """`read` gives the offset, the load and the load's flows at a time. `coefficients` gives those that it has set.

    Attributes:
        may_change: Whether the caller has any means to change the data. If not, they are never read twice.
        signals: Those of the data that are functions of time; `schedules` holds the tabulated ones.
        operands: For a transform, what gives the present data within a term, by its number, or within an operator.
    """

    def __init__(self, comm: MPI.Comm, read: Callable[[float], Data], coefficients: Callable[[], np.ndarray]) -> None:
        self._comm, self._read, self._coefficients = comm, read, coefficients
        self.may_change = True
        self.signals: list[Signal] = []
        self.schedules: Sequence[Schedule] = ()
        self.operands: dict[Any, Callable[[], np.ndarray]] = {}
        self._time = 0.0
        self._latest: tuple[np.ndarray, ...] = ()

    def __call__(self, t: float) -> Data:
        data = self._read(t)
        self._time, self._latest = t, (*data[:2], self._coefficients())
        return data

    def watch(self, functions: Sequence[Any]) -> bool:
        """Add the Schedules among some `functions` of time, and say whether there are others, which need a signal."""
        schedules = [item for item in functions if isinstance(item, Schedule)]
        self.schedules = [*self.schedules, *schedules]
        return len(functions) > len(schedules)

    def within(self) -> list[np.ndarray]:
        """The values of the `operands` at the time that was read last. Collective."""
        return [read().ravel() for read in self.operands.values()]

    def has_changed(self) -> bool:
        """Whether the data that were read last are different when they are read again. Collective."""
        if not self.may_change:
            return False
        before = self._latest
        self(self._time)
        moved = [np.abs(new - old) > _ROUNDING * np.abs(old) for new, old in zip(self._latest, before)]
        return anywhere(self._comm, [part.any() for part in moved])

    def signal(self, equations: Equations, u: np.ndarray, late: Sequence[float]) -> Signal:
        """The data as a signal, in which to look for pulses and jumps. Those within nonlinear terms show at `u`.

        It is also sampled at some times at which changes have turned up `late`.
        """

        def sampled(times: np.ndarray) -> np.ndarray:
            samples = np.full((len(times), 3, FINGERPRINT), np.nan)
            for sample, t in zip(samples, times.tolist()):
                # The run reports a failure, if it ever gets to that time.
                with contextlib.suppress(InputError, ArithmeticError, LookupError, ValueError):
                    offset, load, _ = self(t)
                    terms = np.concatenate([[], *self.within()]) if equations.is_linear else equations.values(u)
                    sample[:] = [fingerprint(part) for part in (offset, load, terms[np.isfinite(terms)])]
            return total(self._comm, samples.reshape(len(times), -1))

        return Signal(sampled, SAMPLES, late)


def terminals_of(forms: Iterable[Any], u: dolfinx.fem.Function) -> list[Any]:
    """The Constants and Functions other than `u` in some forms or expressions, each once."""
    found = [item for form in forms for item in (*extract_constants(form), *extract_coefficients(form))]
    return [item for item in dict.fromkeys(found) if item is not u]
