"""The parts of a linear problem and of its outputs through which a control may act.

The residual is the sum over k of symbol_k(d/dt) (A_k (u - start) + data_k), where a load is such data with the symbol
-1. An output with operators in time is a sum of the same kind, whose matrices have one row.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dolfinx
import numpy as np

from .. import _compat
from ..backend.geometry import local_dofs, owned_nodes
from ..backend.parallel import anywhere, largest_size, total
from ..constraints import Constraints
from ..solvers.pencil import Term
from .derivatives import Control, FormDerivatives

type Symbol = Callable[[Any], Any]


class Row(enum.Enum):
    """Where a part stands, unless that is the output of some number."""

    RESIDUAL = enum.auto()
    DIRICHLET = enum.auto()


@dataclass(frozen=True, eq=False)
class OperatorPart:
    """The matrix of a `term`, which is that of a `form`."""

    row: Row | int
    term: Term
    form: FormDerivatives


@dataclass(frozen=True, eq=False)
class SymbolPart:
    """The symbol of a `term`, which `read` gives for the present Constants. The term is made when it is needed."""

    row: Row | int
    term: Callable[[], Term]
    read: Callable[[], Symbol]


@dataclass(frozen=True, eq=False)
class DataPart:
    """A `symbol` applied to `weights` times the vector of a `form`, less its value at t = 0 if `from_initial`.

    Attributes:
        is_exact: Whether that is exactly the problem's data.
    """

    row: Row | int
    symbol: Symbol
    form: FormDerivatives
    weights: Any = 1.0
    from_initial: bool = False
    is_exact: bool = True


class DirichletValues:
    """The offset of some `constraints` on `V`, which is linear in the values of the `bcs` and in some `jumps`.

    Attributes:
        arrays: Those of the jumps that are Constants, and of the values of the first `given` conditions.
    """

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        constraints: Constraints,
        bcs: Sequence[Any],
        given: int,
        jumps: Sequence[Any],
    ) -> None:
        self._V, self._comm, self.constraints, self._bcs = V, V.mesh.comm, constraints, bcs
        constants = [item for item in jumps if isinstance(item, dolfinx.fem.Constant)]
        self.arrays = [_compat.array_of(item) for item in (*constants, *(bc.g for bc in bcs[:given]))]

    def holds(self, control: Control) -> bool:
        """Whether the control is one of those values. Collective."""
        return anywhere(self._comm, [np.shares_memory(_compat.array_of(control), item) for item in self.arrays])

    def pulled_back(self, control: Control, tests: np.ndarray) -> np.ndarray:
        """The derivative of the offset's product with each of some `tests`, (tests, entries). Collective."""
        array = _compat.array_of(control)
        given = array.copy()
        try:
            is_function = isinstance(control, dolfinx.fem.Function)
            return (self._by_function if is_function else self._by_constant)(control, tests)
        finally:
            array[...] = given
            self.constraints.offset()

    def _by_constant(self, constant: dolfinx.fem.Constant, tests: np.ndarray) -> np.ndarray:
        values, before, changes = constant.value.reshape(-1), self.constraints.offset(), []
        step = largest_size(self._comm, before) or 1.0
        for number in range(len(values)):
            values[number] += step
            after = self.constraints.offset()
            changes.append((after - before) / step)
            before = after
        return total(self._comm, tests @ np.transpose(changes))

    def _by_function(self, function: dolfinx.fem.Function, tests: np.ndarray) -> np.ndarray:
        """With its entries set to their own numbers, the conditions show which node takes which."""
        array, fixed = function.x.array, np.zeros((2, local_dofs(self._V)))
        for values, numbers in zip(fixed, (0, 1 + np.arange(len(array)))):
            array[:] = numbers
            for bc in self._bcs:
                bc.set(values)
        sources, found = np.diff(fixed, axis=0)[0, : owned_nodes(self._V)].astype(int), []
        for test in tests:
            array[:] = np.bincount(sources, self.constraints.gathered(test), 1 + len(array))[1:]
            function.x.scatter_reverse(dolfinx.la.InsertMode.add)
            found.append(array[: owned_nodes(function.function_space)].copy())
        return np.array(found)


@dataclass(eq=False)
class Parts:
    """All that may depend on a control.

    Attributes:
        set_time: Sets the caller's Constants and Functions to a time.
        inactive: Which owned nodes keep their initial values, since they lie within holes; or None.
    """

    set_time: Callable[[float], None]
    dirichlet: DirichletValues
    operators: list[OperatorPart] = field(default_factory=list)
    symbols: list[SymbolPart] = field(default_factory=list)
    data: list[DataPart] = field(default_factory=list)
    inactive: np.ndarray | None = None


def negated(s: Any) -> np.ndarray:
    """The symbol of a load in the residual."""
    return -np.ones_like(s)
