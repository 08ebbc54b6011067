"""A parameter is a number, or a Constant or an expression of Constants, which is read when it is needed."""

from typing import Any

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_constants
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import InputError


def fields_within(expression: Any) -> list[Any]:
    """The Functions and the geometric quantities in an expression, by which it may vary in space."""
    kinds = ufl.Coefficient | ufl.classes.GeometricQuantity
    return [node for node in unique_pre_traversal(expression) if isinstance(node, kinds)]


def present_value(expression: Any) -> Any:
    """The number, or the list of numbers, that a UFL expression of Constants has now."""
    # UFL takes milliseconds to evaluate even a plain number.
    if isinstance(expression, ufl.classes.ScalarValue):
        return float(expression)
    if isinstance(expression, ufl.Constant):
        return np.asarray(expression.value).tolist()
    if fields_within(expression) or expression.ufl_shape:
        raise InputError(
            "A kernel's parameter must be a number or a Constant. If a Function or the position scales its relaxation "
            "times, pass that factor as `shift`. If it scales the whole kernel, multiply the operand by it."
        )
    return float(ufl.replace(expression, {item: _as_literal(item) for item in extract_constants(expression)})(()))


def _as_literal(constant: Any) -> Any:
    return ufl.as_tensor(present_value(constant)) if constant.ufl_shape else present_value(constant)


def number_list(name: str, values: Any, kind: type = float) -> np.ndarray:
    """Return some finite numbers as a vector that cannot be changed, or refuse them by `name`."""
    try:
        array: np.ndarray = np.atleast_1d(np.array(values)).astype(kind, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of {'real ' * (kind is float)}numbers.") from None
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat list of finite numbers. Leave out the rows that are not.")
    array.flags.writeable = False
    return array
