"""What a kernel is, and the kinds that its own methods make: powers, Prony series, sums, shifts and rates."""

import abc
import functools
import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr

from ..errors import ConvergenceError, InputError, finite, positive, valid_times
from ..mathematics.contour import talbot
from .fitter import Fitter, rising
from .modes import Modes, power_weights, rate_grid, summed_modes
from .parameters import number_list, present_value
from .sampling import check_passive, fitted_modes

_NODES = 24  # of Talbot's contour
_PER_DECADE = 24  # samples for a Prony series
_DECAYED = 1e-3  # of k(1 / t): the least size against which the relaxation function is measured


def _leaves(value: Any) -> Iterator[Any]:
    yield from (leaf for item in value for leaf in _leaves(item)) if isinstance(value, tuple | list) else [value]


def _hashable(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, Kernel):
        value = list(vars(value).values())
    if isinstance(value, tuple | list):
        return tuple(map(_hashable, value))
    return (value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def _present(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return tuple(map(_present, value))
    return value.present() if isinstance(value, Kernel) else present_value(value) if isinstance(value, Expr) else value


@dataclass(frozen=True, eq=False)
class Kernel(abc.ABC):
    """A memory kernel k(s): the Laplace transform of a convolution in time, with s in 1 / time.

    Call it with a number or an array s. A tensor kernel adds the shape (d, d). Kernels add, and a positive number
    multiplies them. Two are equal if their parameters are. A parameter may be a DOLFINx Constant, which a run reads at
    its start. Only `relaxation`, `creep`, `prony` and `along` are public; the other members serve the package.
    """

    __array_ufunc__ = None  # NumPy's numbers then leave their products with a kernel to it

    def __post_init__(self) -> None:
        if self.has_constants:
            self.present()
        else:
            self._check()

    def _check(self) -> None:  # noqa: B027
        """Refuse parameters outside their ranges, and store the others as plain numbers."""

    @classmethod
    def trial(cls, **parameters: Any) -> Self:
        """The kernel without any check, for a fit. Its parameters may be columns, against a row of s."""
        vars(kernel := object.__new__(cls)).update(parameters, has_constants=False)
        return kernel

    def _parameters(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.compare}

    def key(self) -> Any:
        """What two equal kernels of one kind share."""
        return _hashable(list(self._parameters().values()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and type(other) is type(self) and self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @functools.cached_property
    def _within(self) -> list["Kernel"]:
        return [leaf for leaf in _leaves(list(self._parameters().values())) if isinstance(leaf, Kernel)]

    @functools.cached_property
    def has_constants(self) -> bool:
        """Whether some parameter is a Constant."""
        leaves = _leaves(list(self._parameters().values()))
        return any(isinstance(leaf, Expr) or (isinstance(leaf, Kernel) and leaf.has_constants) for leaf in leaves)

    @functools.cached_property
    def constants(self) -> list[Any]:
        """The Constants in its parameters."""
        leaves = _leaves(list(self._parameters().values()))
        own = [item for leaf in leaves if isinstance(leaf, Expr) for item in extract_constants(leaf)]
        return own + [item for kernel in self._within for item in kernel.constants]

    def present(self) -> Self:
        """The kernel with the present value of each Constant."""
        if not self.has_constants:
            return self
        return replace(self, **{name: _present(value) for name, value in self._parameters().items()})

    @abc.abstractmethod
    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s` of a kernel that has no Constants."""

    def __call__(self, s: Any) -> Any:
        return self.present().values(np.asarray(s))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one value: () or (d, d)."""
        return max((item.shape for item in self._within), default=())

    @property
    def rises(self) -> bool:
        """Whether some part of it rises with s, as a modulus does."""
        return any(item.rises for item in self._within)

    @property
    def falls(self) -> bool:
        """Whether some part of it falls with s, as a capacity does. In a flux that acts as an inertia."""
        return any(item.falls for item in self._within)

    @property
    def is_fitted(self) -> bool:
        """Whether its modes come from a fit, and not from a closed form."""
        return any(item.is_fitted for item in self._within)

    @property
    def exponent(self) -> float | None:
        """The power of s that it is, or None if it is no power."""
        return None

    @property
    def capacity(self) -> float | None:
        """If it is s c(s) for a storage that lags, the final capacity c(0); otherwise None."""
        return None

    @property
    def known_times(self) -> tuple[float, float]:
        """The first and the last time for which it is known."""
        firsts, lasts = zip((0.0, math.inf), *(item.known_times for item in self._within))
        return max(firsts), min(lasts)

    def checked(self) -> Self:
        """The `present` kernel, unless it is plainly not passive."""
        if (kernel := self.present()).is_fitted:
            check_passive(kernel)
        return kernel

    def modes(self, slowest: float, fastest: float) -> Modes:
        """A scalar kernel as a sum of modes, for abs(s) well inside the two rates."""
        return fitted_modes(self, slowest, fastest)

    def terms(self, axes: Sequence[int]) -> list[tuple["Kernel", np.ndarray]]:
        """Its block for some `axes`, as scalar kernels times constant tensors."""
        return [(self, np.eye(len(axes)))]

    def shifted(self, shift: float) -> "Kernel":
        """The kernel k(`shift` s), whose relaxation times are that many times as long."""
        return self if shift == 1 else Shifted(self, shift)

    def times_s(self) -> "Kernel":
        """The kernel s k(s), which gives the rate of storage if k is a capacity."""
        return Rate(self)

    def limit(self, s: float) -> Any:
        """Its limit as s goes to 0 or to infinity. That may be infinite."""
        with np.errstate(all="ignore"):
            near, nearer, exact = np.real(self(np.array([1e100, 1e200, s]) ** [1 if s else -1, 1 if s else -1, 1]))
        return np.where(np.isnan(exact), np.where(np.abs(nearer) > 2 * np.abs(near), np.inf, nearer), exact)

    def along(self, axes: Sequence[int]) -> "Kernel":
        """Return the scalar kernel that is the mean of a tensor's diagonal entries for some `axes`, such as [0]."""
        if not self.shape:
            return self
        return Sum(tuple((tensor.item() / len(axes), part) for k in axes for part, tensor in self.terms([k])))

    def __add__(self, other: Any) -> "Kernel":
        if isinstance(other, numbers.Real | Expr):
            return self if isinstance(other, numbers.Real) and other == 0 else self + Power(0.0) * other
        if not isinstance(other, Kernel):
            return NotImplemented
        if other.shape != self.shape:
            raise InputError(f"Kernels of the shapes {self.shape} and {other.shape} cannot be added.")
        return Sum.of([(1.0, self), (1.0, other)])

    def __mul__(self, factor: Any) -> "Kernel":
        if not isinstance(factor, numbers.Real | Expr):
            return NotImplemented
        value = positive("The factor of a kernel", _present(factor))
        return Sum.of([(factor if isinstance(factor, Expr) else value, self)])

    __radd__, __rmul__ = __add__, __mul__

    def _inverted(self, t: Any, function: Any, at_zero: Any) -> Any:
        times = valid_times(np.ravel(t), from_zero=True)
        found = np.empty((len(times), *self.shape))
        s, weights = talbot(times[times > 0], _NODES)
        found[times > 0] = np.einsum("tp,tp...->t...", weights / s, function(s)).real
        if not times.all():
            found[times == 0] = at_zero()
        return found.reshape(np.shape(t) + self.shape)[()]

    def relaxation(self, t: Any) -> Any:
        """Return the response to a unit step at the times `t`, which is the inverse transform of k(s) / s.

        For a modulus it is the stress under a unit strain. It has the shape of `t`, and the unit of the kernel.
        """
        return self._inverted(t, self, lambda: self.limit(math.inf))

    def creep(self, t: Any) -> Any:
        """Return the history whose response is a unit step, which is the inverse transform of 1 / (s k(s)).

        For a modulus it is the strain under a unit stress. It has the shape of `t`, and the inverse unit.

        Raises:
            InputError: If one part of the kernel rises with s and another falls, so that the creep may oscillate.
        """
        if (kernel := self.present()).rises and kernel.falls:
            raise InputError("This kernel both rises and falls with s, so its creep may oscillate. Step it as a form.")
        inverse = np.linalg.inv if self.shape else np.reciprocal
        with np.errstate(divide="ignore"):
            return self._inverted(t, lambda s: inverse(kernel(s)), lambda: inverse(kernel.limit(math.inf)))

    def prony(self, shortest: float, longest: float, rtol: float = 1e-4) -> "Prony":
        """Return a short Prony series, as other programs take it.

        Args:
            shortest: The first time at which it must hold.
            longest: The last such time.
            rtol: The relative error of its relaxation function at those times, and of its value at s = i / time. Where
                the first has decayed below a thousandth of the second, its error is relative to that thousandth.

        Raises:
            InputError: If the kernel is a tensor, or falls with s.
            ConvergenceError: If no series reaches the tolerance.
        """
        if (kernel := self.present()).shape or kernel.falls:
            raise InputError("A Prony series is a scalar that rises with s. Of a tensor, take `along([0])` first.")
        if not positive("shortest", shortest) <= positive("longest", longest) or not 1e-8 <= finite("rtol", rtol) < 1:
            raise InputError("shortest must not be above longest, and rtol must lie between 1e-8 and 1.")
        t = np.geomspace(shortest, longest, 4 + math.ceil(_PER_DECADE * math.log10(longest / shortest)))
        moduli, relaxations = kernel(1j / t), kernel.relaxation(t)
        sizes = np.append(np.abs(moduli), np.maximum(relaxations, _DECAYED * np.abs(moduli)))

        def columns(rates: np.ndarray) -> np.ndarray:
            return np.vstack([rising(1j / t, rates), np.exp(-np.outer(t, rates))])

        # A dashpot is a mode that is faster than the first time by the inverse of the tolerance.
        span = rtol**0.5 / longest, 10 / (rtol * shortest)
        fitter = Fitter(np.append(moduli, relaxations), columns, np.ones((len(sizes), 1)), span, sizes)
        # Between the samples the error may be a little larger.
        series = fitter.shortened(fitter.refined(rtol / 10), lambda series: series.worst <= 0.8 * rtol)
        if series.worst > rtol:
            raise ConvergenceError(f"The closest Prony series misses this kernel by {series.worst:.1e}. Raise rtol.")
        return Prony(series.fixed[0], series.weights[0, ::-1], 1 / series.rates[::-1], misfit=series.misfit)


@dataclass(frozen=True, eq=False)
class Power(Kernel):
    """The kernel (s time)^order: a fractional derivative, or for a negative order a fractional integral.

    Args:
        order: From -1 to 1.
        time: The time that makes the kernel dimensionless.

    Raises:
        InputError: If a value is outside its range.
    """

    order: Any
    time: Any = 1.0

    def _check(self) -> None:
        if not -1 <= finite("order", self.order) <= 1:
            raise InputError(f"The order of Power must lie between -1 and 1, not {self.order}.")
        vars(self).update(order=float(self.order), time=positive("time", self.time))

    rises = property(lambda self: self.order > 0, doc="Whether the order is above 0.")
    falls = is_fitted = property(lambda self: self.order < 0, doc="Whether the order is below 0.")
    exponent = property(lambda self: self.order, doc="The power of s that it is.")

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return (s * self.time) ** self.order

    def modes(self, slowest: float, fastest: float) -> Modes:
        """The power as a sum of modes, for abs(s) well inside the two rates."""
        if self.is_fitted:
            return super().modes(slowest, fastest)
        if self.order in (0, 1):
            return Modes(1 - self.order, np.empty(0), np.empty(0), self.order * self.time)
        rates, scale = rate_grid(slowest, fastest), self.time**self.order
        constant, first, ratio, slope = power_weights(rates, self.order)
        return Modes(scale * constant, rates, scale * first * ratio ** np.arange(len(rates)), scale * slope)

    def shifted(self, shift: float) -> Kernel:
        """The same power of `shift` times s."""
        return Power(self.order, self.time * shift)

    def times_s(self) -> Kernel:
        """The next power of s, if that is still passive."""
        return Rate(self) if self.has_constants or self.rises or self.time != 1 else Power(self.order + 1)


@dataclass(frozen=True, eq=False)
class Prony(Kernel):
    """The kernel long_term + sum of moduli s time / (1 + s time): a generalised Maxwell model.

    Its relaxation function is long_term + sum of moduli exp(-t / time). Its n terms are stepped as exactly n modes.

    Args:
        long_term: The modulus that is left after a long time. It is 0 for a liquid.
        moduli: That of each term, (n,), in the same unit. None is negative.
        times: The relaxation time of each term, (n,).
        misfit: For a series that was fitted, the root mean square of its relative errors.

    Raises:
        InputError: If the lengths differ, or a value is outside its range.

    Example:
        >>> solid = fd.kernels.Prony(70.0, [20.0, 10.0], [1.0, 100.0])
        >>> print(solid.relaxation([0.0, 10.0]).round(2))
        [100.    79.05]
    """

    long_term: Any
    moduli: Any
    times: Any
    misfit: float | None = field(default=None, kw_only=True, compare=False, repr=False)

    def _check(self) -> None:
        moduli, times = number_list("moduli", self.moduli), number_list("times", self.times)
        if len(moduli) != len(times):
            raise InputError(f"A Prony series needs one modulus for each time, not {len(moduli)} for {len(times)}.")
        if finite("long_term", self.long_term) < 0 or np.any(moduli < 0) or np.any(times <= 0):
            raise InputError("A passive Prony series has no negative modulus, and only times above 0.")
        if not self.long_term and not moduli.any():
            raise InputError("Every modulus of the Prony series is 0. Leave its term out of the form.")
        vars(self).update(long_term=float(self.long_term), moduli=moduli, times=times)

    rises = property(lambda self: bool(self.moduli.any()), doc="Whether some term has a modulus.")

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return self.modes(0.0, math.inf)(s)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """Its own terms, whatever the two rates are."""
        return Modes(self.long_term, 1 / self.times, self.moduli, 0.0)

    def relaxation(self, t: Any) -> Any:
        """Return long_term + sum of moduli exp(-t / time) at the times `t`, in their shape."""
        times, series = valid_times(np.ravel(t), from_zero=True).reshape(np.shape(t)), self.present()
        return series.long_term + np.exp(-times[..., None] / series.times) @ series.moduli


@dataclass(frozen=True, eq=False)
class Sum(Kernel):
    """The sum of some `parts`, each a factor and a kernel."""

    parts: tuple[tuple[Any, Kernel], ...]

    @staticmethod
    def of(parts: Sequence[tuple[Any, Kernel]]) -> Kernel:
        """The sum in its simplest form: with no sum within it, and each kernel once."""
        factors: dict[Kernel, Any] = {}
        for factor, kernel in parts:
            for inner, part in kernel.parts if isinstance(kernel, Sum) else [(1.0, kernel)]:
                factors[part] = factors.get(part, 0.0) + factor * inner
        simplest = tuple((factor, part) for part, factor in factors.items())
        return simplest[0][1] if [factor for factor, _ in simplest] == [1.0] else Sum(simplest)

    def key(self) -> Any:
        """Its parts, in any order."""
        return frozenset(self.parts)

    def __repr__(self) -> str:
        return " + ".join(f"{factor} * {part!r}" for factor, part in self.parts)

    def present(self) -> Self:
        """The sum with the present value of each Constant, which must leave no factor negative."""
        found = super().present()
        if found is not self and any(factor < 0 for factor, _ in found.parts):
            raise InputError("A Constant that multiplies a kernel is negative. Put a minus sign in the form instead.")
        return found

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return sum(factor * part.values(s) for factor, part in self.parts)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """The modes of all its parts."""
        return summed_modes((factor, part.modes(slowest, fastest)) for factor, part in self.parts)

    def terms(self, axes: Sequence[int]) -> list[tuple[Kernel, np.ndarray]]:
        """Those of all its parts. A Constant stays in the kernel, so that each run reads it."""
        terms = [(factor, *term) for factor, part in self.parts for term in part.terms(axes)]
        return [(k * f, tensor) if isinstance(f, Expr) else (k, f * tensor) for f, k, tensor in terms]

    def along(self, axes: Sequence[int]) -> Kernel:
        """The sum of those of its parts."""
        return Sum(tuple((factor, part.along(axes)) for factor, part in self.parts))

    def times_s(self) -> Kernel:
        """The sum of those of its parts."""
        return Sum(tuple((factor, part.times_s()) for factor, part in self.parts))


@dataclass(frozen=True, eq=False)
class Shifted(Kernel):
    """A scalar `kernel` at `shift` times s."""

    kernel: Kernel
    shift: float

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return self.kernel.values(self.shift * s)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """Those of the kernel, with slower rates."""
        modes = self.kernel.modes(self.shift * slowest, self.shift * fastest)
        return replace(modes, rates=modes.rates / self.shift, slope=modes.slope * self.shift)


@dataclass(frozen=True, eq=False)
class Rate(Kernel):
    """s c(s), for a scalar `kernel` c that is a capacity."""

    kernel: Kernel

    rises, falls = True, False
    is_fitted = property(lambda self: self.kernel.is_fitted or self.kernel.rises)

    @functools.cached_property
    def capacity(self) -> float | None:
        """The final capacity c(0), or None if it has none."""
        return final if (final := float(self.kernel.limit(0.0))) < math.inf else None

    def values(self, s: np.ndarray) -> Any:
        """The values at the points `s`."""
        return s * self.kernel.values(s)

    def modes(self, slowest: float, fastest: float) -> Modes:
        """Modes without a constant, so that what each has stored is known."""
        if self.is_fitted:
            modes = super().modes(slowest, fastest)
            rates = np.append(modes.rates, slowest / 100)
            return Modes(0.0, rates, np.append(modes.weights, modes.constant), modes.slope)
        # s (-w s / (s + r)) is w r s / (s + r) - w s.
        modes = self.kernel.modes(slowest, fastest)
        return Modes(0.0, modes.rates, -modes.weights * modes.rates, max(modes.constant + modes.weights.sum(), 0.0))
