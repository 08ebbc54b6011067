"""The data of a form at any time, and the check that what a run has taken as fixed stays so."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.parallel import anywhere
from ..constraints import Constraints
from ..errors import InputError
from ..kernels.kernel import Kernel
from ..stepping.data_reader import Data, terminals_of
from ..stepping.foresight import have_changed, late_change, values_of
from .extraction import Marker
from .residual import FormTerm

_PROBES = 1j * np.logspace(-12, 12, 9)


def _watch(law: Kernel) -> Callable[[], np.ndarray]:
    """What gives numbers that change if a law does. The caller's own function may read anything, so it is evaluated."""
    return functools.partial(law, _PROBES) if law.present().is_fitted else functools.partial(values_of, law.constants)


def with_fixed_laws(set_time: Callable[[float], None], markers: Sequence[Marker]) -> Callable[[float], None]:
    """`set_time`, which raises if the law of some marker then differs from what it is at t = 0."""
    set_time(0.0)
    laws = {law for marker in markers if (law := marker.token.law) and (law.has_constants or law.is_fitted)}
    watches = list(map(_watch, laws))
    at_start = [read() for read in watches]

    def guarded(t: float) -> None:
        set_time(t)
        if not all(np.array_equal(read(), values, equal_nan=True) for read, values in zip(watches, at_start)):
            raise InputError(
                f"A kernel has changed by t = {t:g}, but it acts on the whole past, so it must stay as it is. "
                "For relaxation times that change, pass `shift`. For an exponent that changes, pass it as the `order` "
                "of Caputo or RiemannLiouville."
            )

    return guarded


class FormData:
    """Reads the `load` form and the `constraints` of `u` after `set_time`. The terminals `fixed` may not change.

    `flows` is how many accounts the run keeps. The load adds to none of them.
    """

    def __init__(
        self,
        load: ufl.Form,
        u: dolfinx.fem.Function,
        constraints: Constraints,
        set_time: Callable[[float], None],
        fixed: Sequence[Any],
        flows: int,
        entity_maps: Any,
    ) -> None:
        self._constraints, self._set_time, self._comm = constraints, set_time, u.function_space.mesh.comm
        self._form = None if load.empty() else assembly.compiled(load, entity_maps)
        self._fixed, self._at_start, self._supplied = fixed, values_of(fixed), np.zeros(flows)
        self._sources, self._assembled_for = terminals_of([load], u), np.empty(0)
        self._load = None if self._form else np.zeros(owned_nodes(u.function_space))

    def __call__(self, t: float) -> Data:
        self._set_time(t)
        if self._fixed and have_changed(self._comm, self._fixed, self._at_start):
            what = "A coefficient of u in the form, an order or a shift"
            raise late_change(self._comm, t, self._set_time, self._fixed, self._at_start, what)
        if self._load is None or (self._sources and have_changed(self._comm, self._sources, self._assembled_for)):
            self._assembled_for, self._load = values_of(self._sources), assembly.nodal_vector(self._form)
        if anywhere(self._comm, ~np.isfinite(self._load)):
            raise InputError(f"The part of the form that does not depend on u is not finite at t = {t:g}.")
        return self._constraints.offset(t), self._load, self._supplied


def data_within(term: FormTerm, entity_maps: Any) -> Callable[[], np.ndarray]:
    """What assembles the part of a `term` without u; from its present value on, if the term starts from that."""
    form = assembly.compiled(term.free, entity_maps)
    origin = assembly.nodal_vector(form) if term.from_initial else 0.0
    return lambda: assembly.nodal_vector(form) - origin
