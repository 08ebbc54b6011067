"""The file of a `FormHistory`, which has the layout of a checkpoint. docs/formats.md describes it."""

import collections
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from ..backend import assembly
from ..backend.files import check_writable
from ..backend.geometry import owned_nodes
from ..backend.parallel import extremes, largest_in_rows, on_root
from ..errors import InputError
from ..kernels.modes import Modes
from ..stepping.state import State
from ..storage.state_file import Columns, StoredState, write_state
from ..variational.spaces import cell_centres, labels_of_unknowns
from .bdf import Past
from .clock import Clock
from .operands import AtNodes, AtPoints
from .operators import ShiftedOperator, SteppedOperator
from .rewriting import has_plain_nodes

_FIX = "Make the FormHistory as it was when the file was saved, or choose another file."
_RATES = np.array([1e-3, 1, 1e3]) / 1.1  # times 1 / end: where the kernels are compared
_PARTS = ("Grad", "Div", "Curl", "Power", "Division", "Conditional", "MathFunction", "MinValue", "MaxValue")


class HistoryFile:
    """For some `operators`, in the caller's `forms` whose test functions have some `spaces`. It is collective."""

    def __init__(
        self, comm: MPI.Comm, forms: Sequence[ufl.Form], spaces: Sequence[Any], operators: Sequence[SteppedOperator]
    ) -> None:
        self._comm, self._forms, self._spaces, self._operators = comm, forms, spaces, operators

    def _unknowns(self) -> list[dolfinx.fem.Function]:
        found = dict.fromkeys(item for operator in self._operators for item in operator.operand.functions)
        # Two spaces of a blocked problem may differ only by the block's number.
        kinds = [(space.mesh, space.ufl_element()) for space in self._spaces]
        return [f for f in found if (f.function_space.mesh, f.ufl_element()) in kinds and has_plain_nodes(f)]

    def _columns(self, clock: Clock) -> tuple[Columns, list[np.ndarray]]:
        """The columns of the file; and those of each operator, and then of each unknown."""
        labels: dict[int, np.ndarray] = {}
        firsts, found = {}, []
        for operand in [*(operator.operand for operator in self._operators), *map(AtNodes, self._unknowns())]:
            V, is_nodal = operand.space(()), not isinstance(operand, AtPoints)
            if (key := id(V if is_nodal else V.mesh)) not in labels:
                x = labels_of_unknowns(V)[0] if is_nodal else cell_centres(V.mesh)
                firsts[key] = sum(map(len, labels.values()))
                # The last coordinate tells the spaces and the meshes apart.
                labels[key] = np.column_stack([x, np.zeros((len(x), 4 - x.shape[1])), np.full(len(x), len(labels))])
            own = operand.points.cells if isinstance(operand, AtPoints) else np.arange(owned_nodes(V))
            found.append(firsts[key] + own)
        x = np.vstack(list(labels.values()))
        size = largest_in_rows(self._comm, np.abs(x.T))
        settings = {
            "model": "FormHistory",
            "end": clock.end,
            "min_step": clock.min_step,
            "operators in time": [self._described(operator, clock.end) for operator in self._operators],
            "terms of the form": [_outline(form) for form in self._forms],
        }
        return Columns(self._comm, x, 10 * np.where(size > 0, size, 1), settings), found

    def _described(self, operator: SteppedOperator, end: float) -> list:
        marker = operator.marker
        shift = marker.key[2] if isinstance(marker.key[2], float) else 1.0
        values = [*extremes(self._comm, operator.first_orders), *np.abs(marker.symbol_at(1.0, shift)(_RATES / end))]
        kind = marker.token.kind, type(operator.operand).__name__
        return [*kind, list(operator.operand.expression.ufl_shape), [float(f"{value:.6e}") for value in values]]

    def save(self, path: Path, clock: Clock) -> None:
        """Write the state at the time of a `clock`."""
        on_root(self._comm, lambda: check_writable(path))
        (columns, places), nodal = self._columns(clock), {}
        for number, (operator, place) in enumerate(zip(self._operators, places)):
            for name, array in _arrays(number, operator.past, operator.reduced_time):
                view = _by_column(operator, array)
                nodal[name] = view.reshape(view.shape[0] * view.shape[1], len(place)), place
        for number, (function, place) in enumerate(zip(self._unknowns(), places[len(self._operators) :])):
            nodal[f"unknown{number}"] = function.x.array[None, : len(place)], place
        laws = [[*astuple(item.law.modes), item.law.shift_range] for item in self._operators]
        numbers = {"clock": asdict(clock), "modes": [[np.asarray(part).tolist() for part in law] for law in laws]}
        write_state(path, columns, State(numbers, {}, nodal))

    def load(self, path: Path, clock: Clock) -> Clock:
        """Take the state in a file, and give its clock. All is read before anything is changed."""
        columns, places = self._columns(clock)
        if not on_root(self._comm, path.is_file):
            raise InputError(f"There is no file {path}. Check the path, or call save first.")
        with contextlib.closing(StoredState(path, columns, _FIX)) as stored:
            laws = [(Modes(c, np.array(r), np.array(w), s), np.array(a)) for c, r, w, s, a in stored.numbers["modes"]]
            pasts = [self._read(stored, k, len(modes.rates), places[k]) for k, (modes, _) in enumerate(laws)]
            unknowns = [np.empty((1, len(place))) for place in places[len(laws) :]]
            for number, (values, place) in enumerate(zip(unknowns, places[len(laws) :])):
                _fill(stored, f"unknown{number}", values, place)
        for function, values in zip(self._unknowns(), unknowns):
            assembly.assign(function, values[0])
        for operator, law, state in zip(self._operators, laws, pasts):
            operator.law.modes, operator.law.shift_range = law
            operator.adopt(*state)
        return replace(clock, **stored.numbers["clock"])

    def _read(self, stored: StoredState, number: int, rates: int, place: np.ndarray) -> tuple[Past, np.ndarray]:
        operator = self._operators[number]
        if isinstance(operator, ShiftedOperator) and rates != len(operator.law.modes.rates):
            raise InputError(f"The file was written for other initial values of a shift. {_FIX}")
        past, reduced_time = Past.at_rest(rates, operator.past.origin), np.empty_like(operator.reduced_time)
        for name, array in _arrays(number, past, reduced_time):
            view = _by_column(operator, array)
            values = np.empty((view.shape[0] * view.shape[1], len(place)))
            _fill(stored, name, values, place)
            view[...] = values.reshape(view.shape)
        return past, reduced_time


def _fill(stored: StoredState, name: str, values: np.ndarray, place: np.ndarray) -> None:
    if not stored.fits(name, values, place):
        raise InputError(f"The file was written with another quadrature rule, subdomain or element. {_FIX}")
    stored.fill(f"nodal_{name}", values, place)


def _arrays(number: int, past: Past, reduced_time: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Those of one operator by name, each (rows, entries, components)."""
    arrays = {"now": past.now, "earlier": past.earlier, "origin": past.origin[None], "time": reduced_time[None]}
    return ((f"operator{number}_{name}", array) for name, array in arrays.items())


def _by_column(operator: SteppedOperator, array: np.ndarray) -> np.ndarray:
    """A view of an array of an `operator` as (rows, values at a node or in a cell, nodes or cells)."""
    points = len(operator.operand.points.reference) if isinstance(operator.operand, AtPoints) else 1
    return array.reshape(len(array), array.shape[1] // points, points * array.shape[2]).mT


def _outline(form: ufl.Form) -> list:
    """The integrals, numbers and functions in a form. UFL's own signature depends on its version."""
    nodes = {node for integral in form.integrals() for node in unique_pre_traversal(integral.integrand())}
    numbers = {float(f"{float(node):.9e}") for node in nodes if isinstance(node, ufl.classes.RealValue)}
    kinds = tuple(getattr(ufl.classes, name) for name in _PARTS)
    parts = collections.Counter(type(node).__name__ for node in nodes if isinstance(node, kinds))
    integrals = sorted(f"{item.integral_type()} {item.subdomain_id()}" for item in form.integrals())
    return [integrals, sorted(numbers), dict(sorted(parts.items())), len(form.coefficients()), len(form.constants())]
