"""A run of `Laplace` that is kept for its derivatives, and what each control acts on in it."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import dolfinx
import numpy as np

from .. import _compat
from ..backend.parallel import anywhere, total
from ..errors import InputError
from ..solvers.pencil import Term
from ..solvers.reduced import terms_of
from ..solvers.reduced_fields import FieldModel
from ..stepping.evolution import Evolution
from ..stepping.foresight import between
from ..stepping.laplace import Inversion
from .derivatives import Control, differences
from .expansions import Bands, Expansion
from .outputs import Outputs
from .parts import DataPart, OperatorPart, Parts, SymbolPart
from .samples import Samples, sampled

_NUDGE = 1e-3
_SAME = 1e-6


@dataclass(eq=False)
class Reach:
    """The parts on which a `control` acts. Each of the `symbols` has its derivatives (components, points)."""

    control: Control
    is_initial: bool = False
    in_dirichlet: bool = False
    operators: list[OperatorPart] = field(default_factory=list)
    symbols: list[tuple[SymbolPart, np.ndarray]] = field(default_factory=list)
    data: list[DataPart] = field(default_factory=list)
    samples: Samples | None = None


class ObservedRun:
    """A finished `inversion` for `u`, with its `outputs`. Making it leaves the data at t = 0. It is collective.

    Attributes:
        times: Those of the inversion, after 0.
    """

    def __init__(
        self, u: dolfinx.fem.Function, evolution: Evolution, inversion: Inversion, outputs: Outputs, parts: Parts
    ) -> None:
        self.u, self.evolution, self.inversion, self.outputs, self.parts = u, evolution, inversion, outputs, parts
        self.comm, self.times, self.rtol = evolution.scope.comm, np.append(0.0, inversion.times), inversion.rtol
        models = [(cast(FieldModel, model), members) for model, members in inversion.bands]
        self.bands = Bands(self.comm, inversion.transform, inversion.s, models, inversion.rtol)
        forms = [part.form for part in parts.operators] + [part.form for part in parts.data]
        forms += [form for _, form in outputs.plain]
        terminals = dict.fromkeys(item for form in forms for item in form.terminals if item is not u)
        self._arrays = [*map(_compat.array_of, terminals), *parts.dirichlet.arrays]

    def fingerprint(self) -> np.ndarray:
        """This rank's values at t = 0 of all that the run depends on, but for its initial values."""
        self.parts.set_time(0.0)
        symbols = [part.read()(self.inversion.s[:8]) for part in self.parts.symbols]
        return np.concatenate([np.empty(0), *map(np.ravel, self._arrays), *map(np.abs, symbols)])

    def images(self, term: Term, solution: Expansion, tests: np.ndarray) -> np.ndarray:
        """The products of some `tests` with a `term` of the `solution` before its symbol, (points, loads, tests)."""
        images = np.array([term.operator(vector) for vector in solution.vectors])
        rest = terms_of(term, np.zeros((solution.coefficients.shape[1], solution.vectors.shape[1])))
        return solution.coefficients @ total(self.comm, images @ tests.T) + total(self.comm, rest @ tests.T)

    def terms_of_outputs(self) -> np.ndarray:
        """What the operators in time add to the outputs, (times, outputs). At t = 0 that is nothing."""
        values, run = np.zeros((len(self.times), self.outputs.count)), self.inversion
        solution = self.bands.solution() if self.outputs.terms else None
        for number, term in self.outputs.terms:
            images = self.images(term, cast(Expansion, solution), np.ones((1, 1)))[..., 0]
            values[1:, number] += np.einsum("tpl,p,pl->t", run.weights, term.symbol(run.s), images).real
        return values

    def reach(self, control: Any) -> Reach:
        """What a control acts on, unless that is nothing or cannot be followed."""
        if not isinstance(control, dolfinx.fem.Constant | dolfinx.fem.Function):
            raise InputError(f"A control must be a DOLFINx Constant or Function, not {type(control).__name__}.")
        if control is self.u:
            return Reach(control, is_initial=True)
        parts, found = self.parts, Reach(control, in_dirichlet=self.parts.dirichlet.holds(control))
        found.operators = [part for part in parts.operators if part.form.holds(control)]
        found.data = [part for part in parts.data if part.form.holds(control)]
        self._check_update(control)
        if isinstance(control, dolfinx.fem.Constant):
            pairs = [(part, self._symbol_derivatives(part, control)) for part in parts.symbols]
            found.symbols = [(part, values) for part, values in pairs if values.any()]
        if not all(part.is_exact for part in found.data):
            raise InputError(
                "What stands in `boundary` or in an ambient value is a control only if that expression is continuous. "
                "Write it with Functions on Lagrange elements, and without their derivatives."
            )
        is_shown = any(form.holds(control) for _, form in self.outputs.plain)
        if not (found.operators or found.data or found.symbols or found.in_dirichlet or is_shown):
            raise InputError(
                "A control stands nowhere in the forms, the Dirichlet values or the kernels of this run. What only a "
                "Python function reads cannot be followed, so write it in UFL. For the initial values, pass the "
                "problem's `u` itself."
            )
        if found.data:
            found.samples = sampled(control, found.data, parts.set_time, self.evolution, self.inversion)
        return found

    def _symbol_derivatives(self, part: SymbolPart, constant: dolfinx.fem.Constant) -> np.ndarray:
        s = self.inversion.s
        derivatives = differences(constant, lambda: part.read()(s), InputError)
        if derivatives.any() and not np.allclose(part.term().symbol(s), part.read()(s), rtol=_SAME, atol=0):
            raise InputError(
                "The formula of a kernel takes another branch in the left half plane of s, so its derivative is not "
                "known there. Write it with powers of s + c alone, or use one of fracdolfinx.kernels."
            )
        return derivatives

    def _check_update(self, control: Control) -> None:
        """The time and `update` must neither set a control, nor pass it on to other Constants and Functions."""
        if not self.evolution.data.signals:
            return
        array = _compat.array_of(control)
        others = [item for item in self._arrays if not np.shares_memory(item, array)]
        self.parts.set_time(0.0)
        given = array.copy()
        nudged = given * (1 + _NUDGE) + _NUDGE * (given == 0)
        try:
            times = np.append(between(self.times), self.times).tolist()
            updates = [functools.partial(self.parts.set_time, t) for t in times]
            is_tangled = [_is_tangled(array, others, (given, nudged), update) for update in updates]
        finally:
            array[...] = given
            self.parts.set_time(0.0)
        if anywhere(self.comm, is_tangled):
            raise InputError(
                "`time` or `update` sets a control, or sets other data from it, which a derivative cannot follow. "
                "Multiply the control by what changes within the form, as in amplitude * pulse."
            )


def _is_tangled(
    array: np.ndarray, others: Sequence[np.ndarray], trials: Sequence[Any], update: Callable[[], Any]
) -> bool:
    """Whether `update` changes an `array` that has some `trials` of values, or sets the `others` by those."""
    seen, is_kept = [], True
    for values in trials:
        array[...] = values
        update()
        is_kept &= np.array_equal(array, values)
        seen.append(np.concatenate([np.empty(0), *map(np.ravel, others)]))
    return not is_kept or not np.array_equal(seen[0], seen[1], equal_nan=True)
