"""The jumps of a quasi-periodic field, which may change in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..errors import InputError, finite


@dataclass(frozen=True)
class QuasiPeriodic:
    """u(upper face) = u(lower face) + jump, across each axis of the mesh's bounding box.

    Args:
        jumps: One for each axis, in the unit of u. 0 is plain periodicity; None leaves that axis alone.
            On a vector or mixed space, a jump other than 0 is a list with one number for each component.
            A jump or a component that changes in time is a `Schedule`, a function of t, or a DOLFINx Constant.

    Raises:
        InputError: If a jump is not finite.
    """

    jumps: Sequence[Any]

    def __post_init__(self) -> None:
        if not np.iterable(self.jumps):
            raise InputError(f"jumps must hold one number or None for each axis, not {self.jumps!r}.")
        object.__setattr__(self, "jumps", tuple(map(_checked, self.jumps)))


def _may_change(jump: Any) -> bool:
    return callable(jump) or isinstance(jump, dolfinx.fem.Constant)


def _is_list(jump: Any) -> bool:
    return isinstance(jump, list | tuple) or (isinstance(jump, np.ndarray) and jump.ndim == 1)


def _checked(jump: Any) -> Any:
    if _is_list(jump):
        return tuple(part if _may_change(part) else finite("jumps", part) for part in jump)
    return jump if jump is None or _may_change(jump) else finite("jumps", jump)


def value_at(jump: Any, t: float) -> Any:
    """A jump at the time `t`, as a number or a list of them. None counts as 0."""
    if isinstance(jump, dolfinx.fem.Constant):
        return value_at(jump.value.tolist(), t)
    if isinstance(jump, ufl.core.expr.Expr):
        raise InputError("A jump cannot be a UFL expression. Pass a function of t, a Schedule or a Constant.")
    if callable(jump):
        return value_at(np.asarray(jump(t)).tolist(), t)
    if _is_list(jump):
        return [value_at(part, t) for part in jump]
    return 0.0 if jump is None else finite(f"The jump at t = {t:g}", jump)


def changing_jumps(periodic: QuasiPeriodic | None) -> list[Any]:
    """The Schedules, functions and Constants among the jumps and their components."""
    jumps = periodic.jumps if periodic else ()
    return [part for jump in jumps for part in (jump if _is_list(jump) else [jump]) if _may_change(part)]


def described(jump: Any) -> Any:
    """A jump as plain data, for a checkpoint. One that may change is free to, as other data are."""
    if _is_list(jump):
        return [described(part) for part in jump]
    return "changing" if _may_change(jump) else jump
