"""Which of the data of a form oscillate in a frequency response, and a warning where that is in doubt.

The part of an operand that does not depend on u is one of two things. A mean strain beside grad(u) is a load, and it
oscillates. The u0 in Memory(u - u0, law) is the state of rest, and does not. It is known by cancelling the initial u.
"""

import contextlib
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import has_type

from ..backend import assembly
from ..backend.parallel import anywhere, largest_size
from ..errors import InputError, warn
from ..stepping.evolution import Evolution
from ..stepping.foresight import StartAgain
from .extraction import Marker, markers_in
from .separation import Separation

_CANCELLED = 1e-10
_LATER = (1.234e-6, 0.01234, 0.7654, 765.4, 7.654e6)  # times at which data that start from zero are looked for
_AT_ZERO = (
    "The amplitudes of a frequency response are the data at t = 0, and {} zero then, as sin(t) is. Give each load, "
    "Dirichlet value and jump its amplitude as a constant."
)


def without_rest_states(form: ufl.Form, u: dolfinx.fem.Function, entity_maps: Any) -> ufl.Form:
    """A residual or a scalar `form` with markers, whose operands have lost what cancels the present `u`. Collective."""
    mesh = u.function_space.mesh

    def size(part: ufl.Form, marker: Marker, operand: Any) -> float:
        if (part := expand_derivatives(ufl.replace(part, {marker: operand}))).empty():
            return 0.0
        compiled = assembly.compiled(part, entity_maps)
        if part.arguments():
            return largest_size(mesh.comm, assembly.nodal_vector(compiled))
        return abs(assembly.integral(compiled))

    for marker in markers_in(form):
        dependent, free = Separation(ufl.Form([]), u).of(expand_derivatives(marker.operand))
        part = Separation(form, marker).dependent
        is_affine = not any(isinstance(item, ufl.classes.Zero) for item in (dependent, free))
        if not is_affine or markers_in(part) != [marker] or not (alone := size(part, marker, free)):
            continue
        if size(part, marker, marker.operand) <= _CANCELLED * alone:
            form = ufl.replace(form, {marker: Marker(mesh.ufl_domain(), marker.token, dependent, *marker.parameters)})
        elif not has_type(dependent, ufl.classes.Grad):
            warn(
                "An operator in time holds a part that does not depend on u, and the frequency response lets it "
                "oscillate, as a load. If it is the state of rest, as u0 in Memory(u - u0, law), leave it out, or set "
                "u to it before you make the problem."
            )
    return form


def check_amplitudes(evolution: Evolution, is_driven: bool) -> None:
    """Warn of data that are zero at t = 0. `is_driven` says that an operand has a fixed load. Collective."""
    comm, data = evolution.scope.comm, evolution.data

    def read(t: float) -> np.ndarray:
        return np.concatenate([*data(t)[:2], *data.within()])

    at_start, wakes = read(0.0), False
    for t in _LATER if data.signals or data.schedules else ():
        with contextlib.suppress(StartAgain, InputError, ArithmeticError, LookupError, ValueError):
            later = np.abs(read(t))
            wakes |= bool(np.any(np.abs(at_start) < _CANCELLED * later * (later > _CANCELLED * later.max(initial=0))))
    data(0.0)
    if anywhere(comm, wakes):
        warn(_AT_ZERO.format("some of them are"))
    elif not anywhere(comm, is_driven or at_start.any()):
        warn(_AT_ZERO.format("all of them are"))
