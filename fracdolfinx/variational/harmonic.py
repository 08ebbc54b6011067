"""The steady response of a linear form to data that oscillate as exp(i omega t): its transform at s = i omega."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.parallel import total
from ..errors import InputError
from ..kernels.kernel import Kernel, Power
from ..solvers.reduced_fields import FieldModel
from ..solvers.resonances import ResonantModel
from ..stepping.evolution import Evolution
from ..stepping.transform import Transform
from .amplitudes import check_amplitudes, without_rest_states
from .extraction import markers_in, with_markers
from .separation import Separation

_RTOL = 1e-7

type Model = FieldModel | ResonantModel


def valid_frequencies(frequencies: Any) -> np.ndarray:
    """Some angular frequencies as an array, (n,)."""
    try:
        values = np.atleast_1d(np.asarray(frequencies, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"Angular frequencies must be positive and finite numbers, not {frequencies!r}.")
    return values


def responses(evolution: Evolution, frequencies: np.ndarray) -> Iterator[tuple[Model, np.ndarray, np.ndarray]]:
    """Models, each with the positions of some of the `frequencies` and their complex coefficients. Collective."""
    transform = Transform(replace(evolution, initial=0 * evolution.initial), _RTOL, "A frequency response")
    check_amplitudes(evolution, any(term.constant is not None and term.constant.any() for term in transform.pencil))
    offset, load, _ = evolution.data(0.0)
    within = {k: values[None] for k, values in zip(evolution.data.operands, evolution.data.within())}
    transform.take(offset[None], load[None], within)
    yield from transform.at_points(1j * frequencies)


class Functional:
    """A scalar `form` that is linear in `u`, and may hold uniform operators. Making it is collective."""

    def __init__(self, form: Any, u: dolfinx.fem.Function, entity_maps: Any) -> None:
        if not isinstance(form, ufl.Form) or form.arguments():
            raise InputError("`of` must list scalar forms, such as u * dx, without test or trial functions.")
        self._u, self._maps, self._comm = u, entity_maps, u.function_space.mesh.comm
        self._parts: list[tuple[Kernel, np.ndarray, float]] = []
        rest = without_rest_states(with_markers(form, u.function_space.mesh.ufl_domain()), u, entity_maps)
        for marker in markers_in(rest):
            parts = Separation(rest, marker)
            has_factor = len(markers_in(parts.dependent)) > 1 or u in parts.dependent.coefficients()
            self._require(parts.is_linear and not has_factor and marker.is_uniform(()))
            self._add(marker.symbol(), ufl.replace(parts.dependent, {marker: marker.operand}))
            rest = parts.free
        self._add(Power(0.0), rest)

    @staticmethod
    def _require(is_linear: bool) -> None:
        if not is_linear:
            raise InputError(
                "Each form in `of` must be linear in u, and its operators must have one order and shift everywhere. "
                "For any other quantity, take the field from `harmonic`."
            )

    def _add(self, symbol: Kernel, form: ufl.Form) -> None:
        parts, u = Separation(ufl.algorithms.expand_derivatives(form), self._u), self._u
        self._require(parts.is_linear)
        weights = np.zeros(owned_nodes(u.function_space)) if parts.dependent.empty() else self._weights(parts.dependent)
        rest = 0.0 if parts.free.empty() else assembly.integral(assembly.compiled(parts.free, self._maps))
        self._parts.append((symbol, weights, rest))

    def _weights(self, form: ufl.Form) -> np.ndarray:
        derivative = ufl.derivative(form, self._u, ufl.TestFunction(self._u.function_space))
        return assembly.nodal_vector(assembly.compiled(derivative, self._maps))

    def values(self, frequencies: np.ndarray, coefficients: np.ndarray, model: Model) -> np.ndarray:
        """Its complex amplitudes at some `frequencies`, for the `coefficients` of a `model` there. Collective."""
        return sum(
            symbol(1j * frequencies) * (coefficients @ total(self._comm, model.weighed(weights)) + rest)
            for symbol, weights, rest in self._parts
        )


def frequency_response(evolution: Evolution, frequencies: np.ndarray, functionals: Sequence[Functional]) -> np.ndarray:
    """The complex amplitude of each functional, (frequencies, functionals). Collective."""
    found = np.zeros((len(frequencies), len(functionals)), complex)
    for model, members, coefficients in responses(evolution, frequencies):
        found[members] = np.transpose([item.values(frequencies[members], coefficients, model) for item in functionals])
    return found
