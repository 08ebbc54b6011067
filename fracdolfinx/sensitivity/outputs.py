"""What is observed: u at some points, and scalar forms."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dolfinx
import numpy as np
import scipy.sparse
import ufl
from ufl.algorithms import expand_derivatives

from ..backend import assembly
from ..backend.geometry import owned_nodes
from ..backend.parallel import total
from ..kernels.kernel import Kernel
from ..solvers.pencil import Term
from ..stepping.data_reader import DataReader
from .derivatives import FormDerivatives
from .parts import DataPart, OperatorPart, Parts, SymbolPart


@dataclass(frozen=True, eq=False)
class OutputTerm:
    """A kernel, which `read` gives, applied to `dependent` + `free`: scalar forms, linear in u and without it."""

    read: Callable[[], Kernel]
    from_initial: bool
    dependent: ufl.Form
    free: ufl.Form


@dataclass(frozen=True, eq=False)
class OutputForm:
    """A `plain` scalar form, which may be nonlinear or empty, plus some `terms` with operators in time."""

    plain: ufl.Form
    terms: Sequence[OutputTerm] = ()


@dataclass(frozen=True, eq=False)
class OneRow:
    """The operator whose one row is the vector `diagonal`. It gives this rank's part of the product."""

    diagonal: np.ndarray
    symmetric = False

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return (x @ self.diagonal)[..., None]


class Outputs:
    """The rows of `sensors` (outputs, local nodes) times `u`, and then some `forms`. Its methods are collective.

    Attributes:
        terms: Each term with an operator in time, after the number of its output.
        plain: The derivatives of each plain form, after that number.
    """

    def __init__(
        self, u: dolfinx.fem.Function, sensors: scipy.sparse.csr_array, forms: Sequence[OutputForm], entity_maps: Any
    ) -> None:
        self._u, self._sensors, self._maps, self._comm = u, sensors, entity_maps, u.function_space.mesh.comm
        numbered = list(enumerate(forms, sensors.shape[0]))
        self.count = sensors.shape[0] + len(forms)
        self._plain = {number: form.plain for number, form in numbered if not form.plain.empty()}
        self._compiled = {number: assembly.compiled(form, entity_maps) for number, form in self._plain.items()}
        self._given = [(number, term) for number, form in numbered for term in form.terms]
        self.plain = [(number, self._derivatives(form)) for number, form in self._plain.items()]
        self.terms: list[tuple[int, Term]] = []

    def _derivatives(self, form: ufl.Form) -> FormDerivatives:
        return FormDerivatives(form, self._u.function_space, has_test=False, entity_maps=self._maps)

    def _by_solution(self, form: ufl.Form) -> ufl.Form:
        return expand_derivatives(ufl.derivative(form, self._u, ufl.TestFunction(self._u.function_space)))

    def prepare(self, initial: np.ndarray, data: DataReader) -> list[Kernel]:
        """Make the terms at t = 0, and have the `data` of a run read their parts without u. Gives their symbols."""
        for number, given in self._given:
            row = np.zeros(len(initial))
            if not given.dependent.empty():
                row = assembly.nodal_vector(assembly.compiled(self._by_solution(given.dependent), self._maps))
            self.terms.append((number, Term(given.read(), OneRow(row), initial if given.from_initial else 0.0)))
            if not given.free.empty():
                form = assembly.compiled(given.free, self._maps)
                origin = dolfinx.fem.assemble_scalar(form) * given.from_initial
                data.operands[given] = functools.partial(_own_part, form, origin)
        return [term.symbol for _, term in self.terms]

    def complete(self, symbols: Sequence[Kernel], within: dict[Any, np.ndarray], parts: Parts) -> None:
        """Give the terms the `symbols` and the data that the run has found, and add them to its `parts`."""
        for k, (symbol, (number, given)) in enumerate(zip(symbols, self._given)):
            term = replace(self.terms[k][1], symbol=symbol, data=within.get(given))
            self.terms[k] = number, term
            parts.symbols.append(SymbolPart(number, functools.partial(replace, term), given.read))
            if not given.dependent.empty():
                derivatives = self._derivatives(self._by_solution(given.dependent))
                parts.operators.append(OperatorPart(number, term, derivatives))
            if not given.free.empty():
                parts.data.append(DataPart(number, symbol, self._derivatives(given.free), 1.0, given.from_initial))

    def values(self) -> np.ndarray:
        """Each output without its terms, for the present `u` and time."""
        values = np.zeros(self.count)
        values[: self._sensors.shape[0]] = self._sensors @ self._u.x.array
        for number, form in self._compiled.items():
            values[number] = dolfinx.fem.assemble_scalar(form)
        return total(self._comm, values)

    def load(self, weights: np.ndarray) -> np.ndarray:
        """The derivative of the sum of some `weights` times those `values`, by the owned entries of `u`."""
        V = self._u.function_space
        vector = dolfinx.la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
        vector.array[:] = weights[: self._sensors.shape[0]] @ self._sensors
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        load = vector.array[: owned_nodes(V)].copy()
        for number, form in self.plain:
            if weights[number]:
                load += form.by_function(self._u, weights[[number]])
        return load


def _own_part(form: dolfinx.fem.Form, origin: float) -> np.ndarray:
    return np.array([dolfinx.fem.assemble_scalar(form) - origin])
