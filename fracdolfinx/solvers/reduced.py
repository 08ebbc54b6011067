"""Solves A(s) at many complex s with one real factorisation, by projection on a growing real basis.

The unknown Phi(s) is s times the transform of the field: a given offset g plus a constrained correction. With
the rows of V as a basis for the correction, Galerkin's condition is a small dense system at each s:

    Phi = g + V^T y,      (sum over k of factor_k(s) V A_k V^T) y = -sum over k of factor_k(s) V load_k

The basis grows by what A(shift) makes of the residual. `reduced_fields` does that by exact solves, for any equations.
`galerkin` does it by rough ones, for definite equations.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .linear import Solver
from .long_rows import add_combinations, combinations
from .pencil import Pencil, Term, symbols_at

_LEAST_CHANGE = 0.01
_FIRST_ROWS = 128  # of the basis; rows that are never filled take no memory


def bands(sizes: np.ndarray, ratio: float) -> Iterator[np.ndarray]:
    """Split the positions of `sizes` into runs, ascending in size, that each span at most `ratio`."""
    if not len(sizes):
        return
    order = np.argsort(sizes)
    logs = np.log(sizes[order] / sizes[order[0]])
    count = max(1, np.ceil(logs[-1] / np.log(ratio) - 1e-9))
    numbers = np.minimum(np.floor(logs * count / max(logs[-1], 1e-300) + 1e-9), count - 1)
    yield from np.split(order, np.flatnonzero(np.diff(numbers)) + 1)


def terms_of(term: Term, fields: np.ndarray) -> np.ndarray:
    """A term for each of some `fields` (loads, nodes). Its part that does not depend on u belongs to the first."""
    values = np.array([term(row, share=float(not number)) for number, row in enumerate(fields)])
    return values if term.data is None else values + term.data


def inverse_changes(pencil: Pencil, s: np.ndarray, at_shift: np.ndarray) -> np.ndarray:
    """Some eigenvalues of A(s)^-1 A(shift) at the points `s`: where each term rules, and then where all count alike."""
    symbols = symbols_at(pencil, s)
    changes = np.divide(symbols, at_shift, out=np.ones_like(symbols), where=at_shift != 0)
    changes = np.vstack([changes.T, changes.mean(axis=1)])
    # A term whose symbol passes through zero does not rule there.
    return changes.conj() / (np.abs(changes) ** 2 + _LEAST_CHANGE**2)


@dataclass(frozen=True, eq=False)
class FieldProblem:
    """The whole fields of a `pencil` for some `offsets` and `loads`, each (loads, nodes).

    Attributes:
        scales_of: Gives the scale of each node's field, from the solutions and the symbols at a shift, and that shift.
        precision: The relative tolerance of an iterative solver, where a solve needs all its digits.
    """

    pencil: Pencil
    solver: Solver
    offsets: np.ndarray
    loads: np.ndarray
    scales_of: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    precision: float

    def solved_at(self, shift: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Factorise at a shift. Gives the symbols, the solutions and the scales there. Collective."""
        factors = symbols_at(self.pencil, shift).real
        self.solver.factorise(factors)
        terms = [factor * terms_of(term, self.offsets) for factor, term in zip(factors, self.pencil)]
        supplies = self.loads - sum(part for part, term in zip(terms, self.pencil) if term.is_storage)
        solutions = self.offsets + self.solver.solve(self.loads - sum(terms), supplies, self.precision)
        return factors, solutions, self.scales_of(solutions, factors, shift)


class ReducedModel:
    """The corrections to some `offsets` (loads, nodes).

    A subclass keeps `_frame` (basis, r), an orthonormal set of combinations of the basis; `_small` (terms, r, r), the
    terms within that frame; and `_loads` (factors, basis, loads), where further factors may follow those of the terms.
    """

    _pencil: Pencil
    _frame: np.ndarray
    _small: np.ndarray
    _loads: np.ndarray

    def __init__(self, offsets: np.ndarray) -> None:
        self._offsets, self._store, self._count = offsets, np.empty((_FIRST_ROWS, offsets.shape[1])), 0

    def _factors(self, s: np.ndarray) -> np.ndarray:
        """The factor of each term at the points `s`, (*s.shape, terms)."""
        return symbols_at(self._pencil, s)

    @property
    def _basis(self) -> np.ndarray:
        return self._store[: self._count]

    def _room(self, count: int) -> np.ndarray:
        """The rows of `count` new vectors of the basis, to be filled."""
        old, new = self._count, self._count + count
        if new > len(self._store):
            self._store, basis = np.empty((2 * new, self._store.shape[1])), self._basis
            self._store[:old] = basis
        self._count = new
        return self._store[old:new]

    def _coordinates(self, s: np.ndarray) -> np.ndarray:
        """The corrections at the points `s` in terms of the basis, (*s.shape, basis, loads)."""
        factors = self._factors(s)
        loads = np.tensordot(factors, self._frame.T @ self._loads, 1)
        return -self._frame @ np.linalg.solve(self._matrices(factors), loads)

    def _matrices(self, factors: np.ndarray) -> np.ndarray:
        return np.tensordot(factors[..., : len(self._small)], self._small, 1)

    @staticmethod
    def _coefficients(weights: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        """Those of the offsets and the basis, in the sums of `weights` (..., points, loads) times Phi at the points."""
        return np.concatenate([weights.sum(axis=-2), np.tensordot(weights, coordinates, ([-2, -1], [0, 2]))], axis=-1)

    def nodal(self, coefficients: np.ndarray) -> np.ndarray:
        """The fields (..., nodes) of some real coefficients of the offsets and the basis."""
        rows, loads = coefficients.reshape(-1, coefficients.shape[-1]), len(self._offsets)
        fields = combinations(rows[:, loads:], self._basis)
        add_combinations(rows[:, :loads], self._offsets, np.ones(len(rows)), fields)
        return fields.reshape(*coefficients.shape[:-1], fields.shape[1])

    def fields(self, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Re sum of `weights` Phi(`s`), (loads, nodes)."""
        coordinates = np.tensordot(weights, self._coordinates(s), 1).real
        return weights.sum().real * self._offsets + coordinates.T @ self._basis
