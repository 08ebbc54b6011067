"""Works out whether a caller's function takes the position, the time or both."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..mathematics.schedule import Schedule
from ..phases import names_a_position

_TIME = ("t", "time")
_LIKE_TIME = re.compile(r"_?t_?[tnks]?|tau|now|when|clock|s|secs?|seconds|times|time_\w+|\w+_time", re.I)
_LIKE_SOLUTION = re.compile(r"u_?[hn0]?|c|conc\w*|phi|theta|sol\w*")
_NOT_OF_U = (
    "Data depend on the points, which you should name x, and on the time. Name its time t. Pass a source that depends "
    "on u as `reaction`. A boundary flux that depends on u needs an Exchange, or a FormProblem."
)


@dataclass(frozen=True)
class SpaceTimeFunction:
    """A function as `call`(x, t), and which of the two it depends on. `place` names the argument that gets x."""

    call: Callable[[Any, float], Any]
    of_x: bool
    of_t: bool
    place: str = "x"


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
        if names_a_position(needed[1].name) and not names_a_position(needed[0].name):
            raise refusal
        if _LIKE_SOLUTION.fullmatch(needed[1].name):
            raise InputError(f"{name} has the argument {needed[1].name}, which would get the time. {_NOT_OF_U}")
        return SpaceTimeFunction(function, of_x=True, of_t=True, place=needed[0].name)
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

    def call_in_order(x: Any, t: float) -> Any:
        return function(*(x if item is place else t for item in order))

    is_positional = len(order) == bool(place) + len(timed)
    argument = place.name if place else "x"
    return SpaceTimeFunction(call_in_order if is_positional else call, bool(place), bool(timed), argument)


def require_function_of_points(name: str, given: SpaceTimeFunction, dim: int) -> None:
    """Refuse a function of one number, such as u or the time, whose argument would get the points.

    NumPy applies such a function to each coordinate, and the result has the shape of a vector flux. It counts as one
    only if its argument is named like a position, and it has no component along an axis that the mesh lacks.
    """
    is_position = names_a_position(given.place)
    if not given.of_x or (is_position and name != "flux"):
        return
    on_number = _tried(given, 0.5)
    if on_number is None or on_number.ndim:
        return
    points = np.zeros((3, 2))
    points[:dim] = [0.25, 0.5]
    on_points = _tried(given, points)
    is_elementwise = on_points is not None and on_points.shape == points.shape
    if (on_points is None and not is_position) or (is_elementwise and (not is_position or on_points[dim:].any())):
        raise InputError(
            f"{name} is a function of one number, {given.place}, but that argument gets the points as an array (3, n). "
            + _NOT_OF_U
        )


def _tried(given: SpaceTimeFunction, x: Any) -> Any:
    """The function's values, or None if it fails."""
    try:
        with np.errstate(all="ignore"):
            return np.asarray(given.call(x, 1.0), dtype=float)
    except Exception:  # the caller's code may raise anything on an argument that it was not written for
        return None


def _is_unset(default: Any) -> bool:
    return default is None or (isinstance(default, int | float) and default == 0)
