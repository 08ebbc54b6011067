"""Solutions to check a solver against: the paper's Mittag-Leffler one, and layered media in one dimension."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, finite, positive, valid_model, valid_order
from ..mathematics.contour import talbot
from .layers import Layer, layered_transform

__all__ = ["layered", "mittag_leffler", "mittag_leffler_flux"]


def _relaxation(t: float, order: float, beta: float) -> float:
    from pymittagleffler import mittag_leffler as evaluate

    return float(np.real(evaluate(-(t**order), valid_order(order), beta)))


def mittag_leffler(x: np.ndarray, t: float, order: float) -> np.ndarray:
    """Evaluate u = E_order(-t^order) sin x sin y, which solves the model for D = 1/2. All is dimensionless.

    Args:
        x: The points, (2, n) or (3, n).
        t: A time of 0 or more.
        order: The order of the memory, in (0, 1].

    Returns:
        u at the points, (n,).

    Raises:
        InputError: If `t` or `order` is outside its range.
    """
    if finite("t", t) < 0:
        raise InputError(f"t must be 0 or more, not {t}.")
    return _relaxation(t, order, 1.0) * np.sin(x[0]) * np.sin(x[1])


def mittag_leffler_flux(x: np.ndarray, t: float, order: float) -> np.ndarray:
    """Evaluate the memory flux RL^(1 - order)[D grad u] of `mittag_leffler`, for the `flux` of a problem.

    Args:
        x: The points, (2, n) or (3, n).
        t: A positive time. The flux grows as t^(order - 1) towards 0.
        order: The order of the memory, in (0, 1].

    Returns:
        The flux vectors, (2, n).

    Raises:
        InputError: If `t` or `order` is outside its range.
    """
    gradient = np.array([np.cos(x[0]) * np.sin(x[1]), np.sin(x[0]) * np.cos(x[1])])
    return positive("t", t) ** (order - 1) * _relaxation(t, order, order) * gradient / 2


def layered(
    x: Any,
    t: float,
    *,
    interfaces: Sequence[float],
    diffusivities: Any,
    orders: Any,
    capacities: Any = 1.0,
    initial: Any = 0.0,
    jump: float = 0.0,
    ends: tuple[float | None, float | None] | None = None,
    model: str = "riemann-liouville",
) -> np.ndarray:
    """Evaluate u(x, t) in a stack of layers, from the closed-form Laplace transform in each layer.

    Args:
        x: Positions within the stack.
        t: A positive time.
        interfaces: The n + 1 ascending positions that bound the n layers.
        diffusivities: In length^2 / time^order: one for each layer, or one for all.
        orders: The orders of the memory, in (0, 1]: one for each layer, or one for all.
        capacities: The amounts stored per unit length and unit of u, given likewise.
        initial: A number or a function of x, or one of either for each layer.
        jump: u(right end) - u(left end), with equal fluxes there.
        ends: In place of the jump, the values (left, right) of Dirichlet conditions. None seals that end.
        model: "riemann-liouville" or "caputo".

    Returns:
        u at `x`, in the shape of `x`.

    Raises:
        InputError: If a point lies outside the stack, or the lists do not fit the number of layers.
    """
    bounds, points = np.array([finite("interfaces", at) for at in interfaces]), np.asarray(x, dtype=float)
    count = len(bounds) - 1
    if count < 1 or np.diff(bounds).min() <= 0:
        raise InputError(f"interfaces must be two or more ascending positions, not {interfaces}.")
    if not np.all(np.abs(points - bounds[[0, -1]].mean()) <= np.ptp(bounds) * (0.5 + 1e-9)):
        raise InputError(f"x must lie between {bounds[0]:g} and {bounds[-1]:g}.")

    def each(name: str, values: Any, check: Callable[[Any], Any]) -> list:
        values = list(values) if np.iterable(values) else [values] * count
        if len(values) != count:
            raise InputError(f"{name} has {len(values)} entries, but there are {count} layers.")
        return [check(value) for value in values]

    columns = zip(
        bounds[:-1],
        np.diff(bounds),
        each("diffusivities", diffusivities, lambda value: positive("diffusivities", value)),
        each("orders", orders, valid_order),
        each("capacities", capacities, lambda value: positive("capacities", value)),
        each("initial", initial, lambda value: value if callable(value) else finite("initial", value)),
    )
    layers = [Layer(*column) for column in columns]
    (s,), (weights,) = talbot(np.array([positive("t", t)]), nodes=24)
    values = layered_transform(layers, points.ravel(), s, finite("jump", jump), ends, valid_model(model) == "caputo")
    return (values @ (weights / s)).real.reshape(points.shape)
