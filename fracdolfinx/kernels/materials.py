"""What the caller may pass as a kernel, or as a material with a pair of them."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from ufl.core.expr import Expr

from ..errors import InputError, warn
from .kernel import Kernel
from .parameters import fields_within

_RATES = np.logspace(-30, 30, 61)
_LEAST_ANGLE = 1e-3  # of a value on the imaginary axis, in radians: a kernel that rises or falls
_SLACK = 3.0  # how far a time may lie outside those for which a kernel is known


@dataclass(frozen=True, eq=False)
class FunctionKernel(Kernel):
    """The caller's `function` of s, whose traits are found by sampling it."""

    function: Callable[[np.ndarray], Any]

    is_fitted = True
    rises = property(lambda self: bool(np.any(self._angles() > _LEAST_ANGLE)))
    falls = property(lambda self: bool(np.any(self._angles() < -_LEAST_ANGLE)))

    def key(self) -> Any:
        """The function itself."""
        return self.function if getattr(self.function, "__hash__", None) else id(self.function)

    def _angles(self) -> np.ndarray:
        values = self(1j * _RATES)
        return np.angle(values[np.isfinite(values)])

    def values(self, s: np.ndarray) -> Any:
        """The complex values at the points `s`."""
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(self.function(np.asarray(s, complex)), complex), np.shape(s))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A kernel must take an array of complex s and give one number for each ({error}). Write it with "
                "NumPy, as in lambda s: np.sqrt(s + 2)."
            ) from None


def as_kernel(name: str, given: Any) -> Kernel:
    """Return a kernel or a function of s as a kernel, or refuse it by `name`."""
    if isinstance(given, Kernel):
        return given
    if not callable(given) or isinstance(given, Expr):
        raise InputError(f"{name} must be one of fracdolfinx.kernels or a function of s, not {type(given).__name__}.")
    # NumPy would try to make a number of a value that holds a field, and never finish.
    for s in (1j, np.array([1j])):
        values = []
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # the function's own faults are reported later
            values = value.ravel().tolist() if isinstance(value := given(s), np.ndarray) else [value]
        if any(isinstance(value, Expr) and fields_within(value) for value in values):
            raise InputError(
                "A kernel must be a function of s alone, but this one holds a Function or the position. If they scale "
                "its relaxation times, pass that factor as `shift`."
            )
    return FunctionKernel(given)


@runtime_checkable
class Material(Protocol):
    """Whatever obeys c(s) (s u - u0) = div(k(s) grad u) in Laplace space: a `Phase`, a `Result`, a `Fit` or another."""

    @property
    def storage_kernel(self) -> Kernel:
        """The capacity c(s)."""

    @property
    def flux_kernel(self) -> Kernel:
        """The conductivity k(s), a scalar or a tensor."""


def kernels_of(material: Material) -> tuple[Kernel, Kernel]:
    """The storage kernel and the flux kernel of a material, with the present values of their Constants. Collective."""
    storage, flux = (as_kernel(name, getattr(material, name)).present() for name in ("storage_kernel", "flux_kernel"))
    if storage.shape or storage.rises or flux.falls:
        raise InputError(
            "A material's storage_kernel must be a scalar that does not rise with s, and its flux_kernel must not fall "
            "with s. Any other may carry waves, so write it into a FormProblem."
        )
    return storage, flux


def warn_of_unknown_time(kernels: Iterable[Kernel], t: float, what: str) -> None:
    """Warn if some kernels were not sampled for the time `t`, which `what` introduces."""
    for first, last in {kernel.known_times for kernel in kernels}:
        if not first / _SLACK <= t <= last * _SLACK:
            warn(
                f"{what} t = {t:.0e}, but the kernel was sampled for times from {first:.0e} to {last:.0e}. Do not "
                "trust results beyond those."
            )
