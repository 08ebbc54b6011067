"""What a material is: its diffusivity, its order of memory and its capacity."""

import numbers
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import ufl

from .errors import InputError, finite, positive, valid_order
from .kernels.cole_cole import Relaxation
from .kernels.kernel import Kernel, Power
from .kernels.spectrum import Anisotropic
from .pixel_maps import PixelMap

_POSITION = re.compile(r"_?x\w*|y|pts?|points?|pos\w*|coord\w*|loc\w*", re.I)


@dataclass(frozen=True, eq=False)
class Phase:
    """A material that obeys capacity du/dt = div(RL^(1 - order)[diffusivity grad u]).

    Args:
        diffusivity: In length^2 / time^order. A number (0 makes a hole), a symmetric positive definite
            (d, d) array, a scalar or (d, d) UFL expression or Function, or a function that builds such an
            expression from the UFL coordinate x. In a picture, also what `cells.on_pixels` or `cells.oriented` gives.
        order: In (0, 1]; 1 means no memory.
        capacity: The amount stored per unit volume and unit of u.
        relaxation: A share of that capacity which lags.

    Raises:
        InputError: If a value is outside its range, or a tensor is not symmetric and positive definite.

    Example:
        >>> slow = fd.Phase(1e-10, order=0.7)  # D in m2/s^0.7
        >>> anisotropic = fd.Phase([[2.0, 0.5], [0.5, 1.0]], capacity=3.0)
        >>> lagging = fd.Phase(1e-10, relaxation=fd.Relaxation(share=0.4, time=2e5))
        >>> lagging.relaxation.share
        0.4
    """

    diffusivity: Any
    order: float = 1.0
    capacity: float = 1.0
    relaxation: Relaxation | None = None

    def __post_init__(self) -> None:
        check_relaxation(self.relaxation)
        vars(self).update(order=valid_order(self.order), capacity=positive("capacity", self.capacity))
        if not varies_in_space(self):
            object.__setattr__(self, "diffusivity", _constant(self.diffusivity))

    @property
    def storage_kernel(self) -> Kernel:
        """The kernel c(s) of the storage: the capacity, times any relaxation."""
        return self.capacity * relative_storage(self, caputo=False)

    @property
    def flux_kernel(self) -> Kernel:
        """The kernel k(s) of the flux, D s^(1 - order). A D that is 0 or varies in space raises an InputError."""
        if varies_in_space(self) or is_hole(self):
            raise InputError("The material's D must be a number above 0, or a tensor. A field needs TransientProblem.")
        power = Power(1 - self.order)
        return Anisotropic(self.diffusivity, power) if np.ndim(self.diffusivity) else self.diffusivity * power


@dataclass(frozen=True, eq=False)
class NonlinearPhase:
    """A material that obeys d storage(u)/dt = div(RL^(1 - order)[diffusivity(u) grad u]).

    Args:
        diffusivity: A function from the UFL expression u to a scalar or (d, d) UFL expression. Its unit is that of
            the storage per unit of u, times length^2 / time^order.
        order: In (0, 1]; 1 means no memory.
        storage: A function from u to the amount stored per unit volume. It must increase with u.

    Raises:
        InputError: If a law is not a function, or the order is outside its range.

    Example:
        >>> import ufl
        >>> phase = fd.NonlinearPhase(lambda u: ufl.exp(4 * u), storage=lambda u: u + 10 * u / (1 + u))
        >>> phase.storage(1.0)
        6.0
    """

    diffusivity: Callable[[Any], Any]
    order: float = 1.0
    storage: Callable[[Any], Any] = lambda u: u

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", valid_order(self.order))
        for name in ("diffusivity", "storage"):
            if not callable(getattr(self, name)) or isinstance(getattr(self, name), ufl.core.expr.Expr):
                raise InputError(f"{name} of a NonlinearPhase must be a function, such as lambda u: 1 + u.")


def check_relaxation(relaxation: Any) -> None:
    """Refuse anything but None or a `Relaxation` of plain numbers."""
    if relaxation is not None and (not isinstance(relaxation, Relaxation) or relaxation.has_constants):
        raise InputError(f"relaxation must be a Relaxation(share, time) of plain numbers, not {relaxation!r}.")


def relative_storage(phase: Any, caputo: bool) -> Kernel:
    """The kernel that multiplies the capacity of anything with an `order`, and perhaps a `relaxation`."""
    relaxation = getattr(phase, "relaxation", None)
    if not relaxation or not relaxation.share:
        return Power(phase.order - 1 if caputo else 0.0)
    if caputo:
        raise InputError("The Caputo model has its own memory in the storage. Drop the relaxation, or that model.")
    return relaxation


def names_a_position(argument: str) -> bool:
    """Whether the argument of a caller's function is named like a point in space, and so is no u and no time."""
    return bool(_POSITION.fullmatch(argument))


def is_field(phase: Phase | NonlinearPhase) -> bool:
    """Whether the diffusivity is anything but a plain number or array."""
    return isinstance(phase.diffusivity, ufl.core.expr.Expr) or callable(phase.diffusivity)


def is_map(phase: Phase | NonlinearPhase) -> bool:
    """Whether the diffusivity has a value for each pixel."""
    return isinstance(phase.diffusivity, PixelMap)


def varies_in_space(phase: Phase | NonlinearPhase) -> bool:
    """Whether the diffusivity may differ from place to place within the phase."""
    return is_field(phase) or is_map(phase)


def is_hole(phase: Phase | NonlinearPhase) -> bool:
    """Whether the phase neither conducts nor stores."""
    return isinstance(phase.diffusivity, float) and phase.diffusivity == 0


def _constant(value: Any) -> float | np.ndarray:
    if isinstance(value, numbers.Real):
        if finite("diffusivity D", value) < 0:
            raise InputError(f"diffusivity D must be positive, or 0 for a hole, not {value}.")
        return float(value)
    try:
        tensor = np.array(value, dtype=float)
    except (TypeError, ValueError):
        tensor = np.empty(0)
    if tensor.shape not in ((1, 1), (2, 2), (3, 3)) or not np.isfinite(tensor).all():
        raise InputError(f"diffusivity D must be a finite number, a (d, d) array or a field, not {value!r}.")
    if not tensor.any():
        return 0.0
    unit = tensor / np.abs(tensor).max()
    if np.abs(unit - unit.T).max() > 1e-10 or np.linalg.eigvalsh(unit)[0] <= 0:
        raise InputError(f"diffusivity D must be symmetric and positive definite, not {tensor.tolist()}.")
    tensor.flags.writeable = False
    return tensor


def described(phase: Phase) -> dict[str, Any]:
    """A phase as plain data."""
    D = "field" if is_field(phase) else "map" if is_map(phase) else np.asarray(phase.diffusivity).tolist()
    data = {"D": D, "order": phase.order, "capacity": phase.capacity}
    return data | ({"relaxation": asdict(phase.relaxation)} if phase.relaxation else {})
