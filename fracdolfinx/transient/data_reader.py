"""Reads the data of a run at any time, and notices if they depend on anything but that time."""

import contextlib
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..backend.parallel import anywhere, total
from ..errors import InputError
from ..solvers.event_detection import FINGERPRINT, Signal, fingerprint

type Data = tuple[np.ndarray, np.ndarray, np.ndarray]

_SAMPLES = 400  # ahead of a run; each assembles the loads
_ROUNDING = 1e-12


class DataReader:
    """`read` gives the offset, the load and the load's flows at a time. `coefficients` gives those that it has set.

    Attributes:
        may_change: Whether the caller has any means to change the data. If not, they are never read twice.
    """

    def __init__(self, comm: MPI.Comm, read: Callable[[float], Data], coefficients: Callable[[], np.ndarray]) -> None:
        self._comm, self._read, self._coefficients = comm, read, coefficients
        self.may_change = True
        self._time = 0.0
        self._latest: tuple[np.ndarray, ...] = ()

    def __call__(self, t: float) -> Data:
        data = self._read(t)
        self._time, self._latest = t, (*data[:2], self._coefficients())
        return data

    def has_changed(self) -> bool:
        """Whether the data that were read last are different when they are read again. Collective."""
        if not self.may_change:
            return False
        before = self._latest
        self(self._time)
        moved = [np.abs(new - old) > _ROUNDING * np.abs(old) for new, old in zip(self._latest, before)]
        return anywhere(self._comm, [part.any() for part in moved])

    def signal(self) -> Signal:
        """The data as a signal, in which to look for pulses and jumps."""
        return Signal(self._sampled, _SAMPLES)

    def _sampled(self, times: np.ndarray) -> np.ndarray:
        samples = np.full((len(times), 3, FINGERPRINT), np.nan)
        for sample, t in zip(samples, times.tolist()):
            # The run reports a failure, if it ever gets to that time.
            with contextlib.suppress(InputError, ArithmeticError, LookupError, ValueError):
                self(t)
                sample[:] = [fingerprint(values) for values in self._latest]
        return total(self._comm, samples.reshape(len(times), -1))
