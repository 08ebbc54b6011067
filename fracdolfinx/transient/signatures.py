"""Works out whether a caller's function takes the position, the time or both."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..mathematics.schedule import Schedule

_TIME = ("t", "time")
_LIKE_TIME = re.compile(r"_?t_?[tnks]?|tau|now|when|clock|s|secs?|seconds|times|time_\w+|\w+_time", re.I)


@dataclass(frozen=True)
class SpaceTimeFunction:
    """A function as `call`(x, t), and which of the two it depends on."""

    call: Callable[[Any, float], Any]
    of_x: bool
    of_t: bool


def space_time_function(name: str, function: Callable) -> SpaceTimeFunction:
    """The time goes to an argument that is named t or time, or else to the second of two that are required."""
    if isinstance(function, Schedule):
        return SpaceTimeFunction(lambda x, t: function(t), of_x=False, of_t=True)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        raise InputError(f"{name} has no signature. Wrap it, as in lambda x, t: ...") from None
    bound = function.keywords if isinstance(function, functools.partial) else {}
    free = [item for item in signature.parameters.values() if item.name not in bound and item.kind != item.VAR_KEYWORD]
    timed = [item for item in free if item.name in _TIME]
    positional = [item for item in free if item.kind != item.KEYWORD_ONLY]
    needed = [item for item in free if item.default is item.empty and item.kind != item.VAR_POSITIONAL]
    refusal = InputError(
        f"{name} must be a function of (x, t), of x or of t, not of {signature}. Name its time t, and give "
        "other arguments their values in a lambda."
    )
    if len(needed) == 2 and not timed and needed == positional[:2]:
        return SpaceTimeFunction(function, of_x=True, of_t=True)
    if not timed and positional and positional[-1].kind == inspect.Parameter.VAR_POSITIONAL and len(needed) < 2:
        return SpaceTimeFunction(function, of_x=True, of_t=True)
    timed = [item for item in timed if item in needed] or timed
    others = [item for item in positional if item not in timed]
    place = others[0] if others and (not timed or others[0] in needed or others[0].name == "x") else None
    could_be_time = [item for item in others[1:] if _LIKE_TIME.fullmatch(item.name) and _is_unset(item.default)]
    unfilled = [item for item in needed if item is not place and item not in timed]
    if len(timed) > 1 or (could_be_time and not timed) or not (place or timed) or unfilled:
        raise refusal

    def call(x: Any, t: float) -> Any:
        given = {item.name: t for item in timed} | ({place.name: x} if place else {})
        leading = [item for item in positional if item.kind == item.POSITIONAL_ONLY and item.name in given]
        return function(*(given.pop(item.name) for item in leading), **given)

    # Wrappers often pass on only positional arguments, so those are used where they will do.
    order = [item for item in positional[: bool(place) + len(timed)] if item is place or item in timed]
    if len(order) == bool(place) + len(timed):
        return SpaceTimeFunction(
            lambda x, t: function(*(x if item is place else t for item in order)), bool(place), bool(timed)
        )
    return SpaceTimeFunction(call, bool(place), bool(timed))


def _is_unset(default: Any) -> bool:
    return default is None or (isinstance(default, int | float) and default == 0)
