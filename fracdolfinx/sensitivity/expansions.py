"""The transforms of the solution and of the adjoint at the points of a contour, as combinations of a few vectors.

The adjoint solves the transposed equations with the same factorisations, one for each band of the contour. A derivative
is a sum of products of the two transforms. So each reduced model grows until it holds for the sums that the other one
weighs it with.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..backend.parallel import largest_in_rows, total
from ..errors import ConvergenceError
from ..solvers.reduced_fields import FieldModel
from ..stepping.transform import Transform
from .parts import Symbol

_LEADING = 1e-3  # of the largest singular value: the sums that stand for all in an estimate of the error
_UNFELT = 0.03  # of the tolerance: a load that is left out of a band
_RESOLVED = 3e-8  # the least singular value that a Gram matrix still shows


@dataclass(frozen=True, eq=False)
class Expansion:
    """Fields that are `coefficients` (..., n) times `vectors` (n, nodes), with `peaks` relative to their scales."""

    vectors: np.ndarray
    coefficients: np.ndarray
    peaks: np.ndarray


@dataclass(frozen=True, eq=False)
class Request:
    """The adjoint is wanted at the points `s`, for the sums `mix` (objectives, points, sets, loads) of its loads.

    It will be multiplied by some `symbols`, and by the `solution` at those points, whose loads are then the sets.
    """

    s: np.ndarray
    mix: np.ndarray
    symbols: Sequence[Symbol]
    solution: Expansion | None = None


def orthonormalised(comm: MPI.Comm, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates (vectors, n) in an orthonormal basis (n, nodes), which holds each vector to about 3e-8."""
    gram = total(comm, vectors @ vectors.T)
    sizes = np.sqrt(np.diag(gram)) + (np.diag(gram) == 0)
    squares, directions = np.linalg.eigh(gram / np.outer(sizes, sizes))
    is_kept = squares > _RESOLVED**2 * squares[-1]
    roots, directions = np.sqrt(squares[is_kept]), directions[:, is_kept]
    return sizes[:, None] * directions * roots, (directions / roots / sizes[:, None]).T @ vectors


def compressed(
    comm: MPI.Comm, left: np.ndarray, middle: np.ndarray, right: np.ndarray, masks: np.ndarray, rtol: float
) -> tuple[np.ndarray, np.ndarray]:
    """A few pairs of vectors whose outer products add up to `left`^T `middle` `right`, for each pair of fields."""
    first = _balancing(comm, left, np.abs(middle).max(axis=1), masks)
    second = _balancing(comm, right, np.abs(middle).max(axis=0), masks)
    (of_left, left), (of_right, right) = orthonormalised(comm, left / first), orthonormalised(comm, right / second)
    if not (len(left) and len(right)):
        return left[:0], right[:0]
    u, sizes, v = np.linalg.svd(of_left.T @ middle @ of_right, full_matrices=False)
    is_kept = sizes > 0.1 * rtol * sizes[0]
    return (u * sizes)[:, is_kept].T @ left * first, v[is_kept] @ right * second


def _balancing(comm: MPI.Comm, vectors: np.ndarray, weights: np.ndarray, masks: np.ndarray) -> np.ndarray | float:
    """For each node, the size of its field in some weighted vectors, since fields may have any units."""
    if len(masks) == 1:
        return 1.0
    sizes = np.abs(weights[:, None] * vectors).max(axis=0)
    peaks = largest_in_rows(comm, [sizes[nodes] for nodes in masks])
    return np.where(peaks > 0, peaks, 1) @ masks


def _leading(sums: np.ndarray, importance: np.ndarray | float = 1.0) -> np.ndarray:
    """The real combinations of some `sums` (..., points, loads) that matter most, given the `importance` of entries."""
    sums = sums.reshape(-1, *sums.shape[-2:])
    rows = (sums * importance).reshape(len(sums), -1)
    rows = np.hstack([rows.real, rows.imag])
    is_tall = len(rows) > rows.shape[1]
    squares, directions = np.linalg.eigh(rows.T @ rows if is_tall else rows @ rows.T)
    is_kept = squares >= _LEADING**2 * squares[-1]
    directions = directions[:, is_kept]
    if is_tall:
        directions = rows @ directions / (np.sqrt(squares[is_kept]) + 1e-300)
    return np.tensordot(directions.T, sums, 1)


def _relative(symbols: Sequence[Symbol], s: np.ndarray, shift: float) -> np.ndarray:
    """The `symbols` at the points `s` over their sizes at a `shift`, (symbols, points)."""
    return np.array([symbol(s) / (np.abs(symbol(np.array([1j * shift]))) + 1e-300) for symbol in symbols])


def _joined(comm: MPI.Comm, pieces: Sequence[tuple[np.ndarray, FieldModel, np.ndarray]], shape: tuple) -> Expansion:
    """From the points of each band, its model, and its coefficients (..., points, sets, n). The whole has a `shape`."""
    counts = np.cumsum([0, *(coefficients.shape[-1] for _, _, coefficients in pieces)])
    whole = np.zeros((*shape, counts[-1]), complex)
    for (members, _, coefficients), first, last in zip(pieces, counts, counts[1:]):
        whole[..., members, :, first:last] = coefficients
    scaled = [model.vectors() for _, model, _ in pieces]
    peaks = np.concatenate([largest_in_rows(comm, map(np.abs, vectors)) for vectors in scaled])
    fields = np.vstack([vectors * model.scales for vectors, (_, model, _) in zip(scaled, pieces)])
    return Expansion(fields, whole, peaks)


class Bands:
    """The `models` of a `transform`, each with its points among `s`. Its methods are collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        transform: Transform,
        s: np.ndarray,
        models: Sequence[tuple[FieldModel, np.ndarray]],
        rtol: float,
    ) -> None:
        self._comm, self._transform, self._s, self._models, self._rtol = comm, transform, s, models, rtol
        self._limits = [np.abs(s[members]).max() for _, members in models[:-1]]

    def _refine(self, model: FieldModel, s: np.ndarray, sums: np.ndarray) -> None:
        if not model.refine(s, _leading(sums), self._rtol):
            raise ConvergenceError(
                f"The derivative does not converge near s = {model.shift:.3g}. Raise `rtol` of Laplace, or observe "
                "fewer times at once."
            )

    def solution(self, adjoint: Expansion | None = None, symbols: Sequence[Symbol] = ()) -> Expansion:
        """Phi (points, loads); good enough to be multiplied by some `symbols` and an `adjoint`, if one is given."""
        pieces = []
        for model, members in self._models:
            s = self._s[members]
            if adjoint:
                sums = _leading(np.moveaxis(adjoint.coefficients[:, members] * adjoint.peaks, -1, 0))
                self._refine(model, s, _relative(symbols, s, model.shift)[:, None, :, None] * sums)
            pieces.append((members, model, model.coefficients(s)))
        return _joined(self._comm, pieces, (len(self._s), pieces[0][2].shape[1]))

    def adjoints(self, loads: np.ndarray, requests: Sequence[Request]) -> list[Expansion]:
        """For each request, the combinations (objectives, points, sets) of the adjoints of some orthonormal `loads`."""
        self._transform.check_adjoint(loads)
        pieces: list[list] = [[] for _ in requests]
        for number, (forward, _) in enumerate(self._models):
            chosen = [np.searchsorted(self._limits, np.abs(item.s)) == number for item in requests]
            self._add_band(forward.shift, loads, list(zip(requests, chosen)), lambda k, piece: pieces[k].append(piece))
        return [_joined(self._comm, found, item.mix.shape[:-1]) for found, item in zip(pieces, requests)]

    def _add_band(
        self,
        shift: float,
        loads: np.ndarray,
        wanted: list[tuple[Request, np.ndarray]],
        keep: Callable[[int, tuple], None],
    ) -> None:
        symbols = [_relative(item.symbols, item.s[members], shift) for item, members in wanted]
        peaks = [np.abs(own).max(axis=0)[:, None, None] for own in symbols]
        felt = [item.mix[:, members] * peak for (item, members), peak in zip(wanted, peaks)]
        rows = np.vstack([part.reshape(-1, len(loads)) for item in felt for part in (item.real, item.imag)])
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        directions = directions[: max(1, np.count_nonzero(sizes > _UNFELT * self._rtol))]
        model = FieldModel(self._transform.loaded(directions @ loads, is_transposed=True), shift)
        mixes = [item.mix[:, members] @ directions.T for item, members in wanted]
        for (item, members), mix, factors in zip(wanted, mixes, symbols):
            if not members.any():
                continue
            sums = np.moveaxis(mix, 2, 0)
            if item.solution:
                fields = np.moveaxis(item.solution.coefficients[members] * item.solution.peaks, -1, 0)
                sums = np.einsum("bpl,nplr->bnpr", _leading(fields, np.abs(mix).max(axis=(0, 3))), mix)
            self._refine(model, item.s[members], factors[:, None, :, None] * _leading(sums))
        for k, ((item, members), mix) in enumerate(zip(wanted, mixes)):
            keep(k, (members, model, mix @ model.coefficients(item.s[members])))
