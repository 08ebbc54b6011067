"""The response of two flux operators K_1 and K_2 to any pair of factors, from one factorisation.

Block Lanczos runs on B^-1 K_2 in the inner product of B = K_1 + K_2, from the steady fields of B. It gives the block
tridiagonal matrix J of the energy of K_2, at one solve a step. The result is a Gauss quadrature, which the loss of
orthogonality only delays, so no basis is kept. It stops when the tensor has settled at every ratio of the factors.

The error of a solve enters the result times the residual of that step, which is about the root of the result's last
change. So an iterative solver may be ever rougher as the result settles.
"""

import itertools

import numpy as np

from ..backend.linalg import Operator
from ..backend.parallel import total
from ..errors import ConvergenceError
from ..mathematics.response import Response, from_energies
from .linear import Solver
from .long_rows import combinations, inner_products

_MOST_STEPS = 1000
_SETTLED = 1e-9
_TIGHT = 1e-11  # the tolerance of the first solves where a phase alone conducts next to nothing
_ACCURACY = 3e-8  # the same, as a share of what the poorer phase conducts alone
_ABOVE_NOISE = 10  # the change that counts as settled, over the tolerance of the first solves
_EXHAUSTED = 1e-18  # the energy of a new vector, from one of unit energy, that is only a rounding error
_DEPENDENT = 1e-14  # the same, relative to the largest in its block


def two_phase_response(
    solver: Solver, first: Operator, second: Operator, fields: np.ndarray, least_share: float = 0.0
) -> Response:
    """The response for the rows of `fields`: steady for the sum of the operators, and scaled to a unit volume.

    The `solver` holds that sum. Each operator alone is known to conduct at least `least_share` of it.
    """
    tolerance, change = max(_TIGHT, _ACCURACY * least_share), 1.0
    settled = max(_SETTLED, _ABOVE_NOISE * tolerance)
    block, loads = _orthonormal(solver, _with_images(fields, first, second))
    J, before, coupling = np.zeros((0, 0)), block[:, :0], np.zeros((block.shape[1], 0))
    checked, next_check = None, 4
    for step in itertools.count():
        vectors, by_first, by_second = block
        if not len(vectors):
            break
        own = total(solver.comm, vectors @ by_second.T)
        J = _extended(J, (own + own.T) / 2, coupling)
        if step == next_check:
            response = from_energies(J, loads)
            change = 1.0 if checked is None else min(1.0, response.change_from(checked))
            if change <= settled:
                break
            checked, next_check = response, step + max(3, step // 8)
        if step > _MOST_STEPS:
            raise ConvergenceError(
                f"The two-phase response has not settled in {_MOST_STEPS} steps: a phase is close to percolating. "
                "Call homogenise for each set of phases instead."
            )
        new = solver.solve(by_second, rtol=tolerance / change**0.5 if tolerance > _TIGHT else _TIGHT)
        # The solve itself leaves out the first block, which alone breaks the constraints.
        if step > 0:
            new -= own @ vectors
        if step > 1:
            new -= coupling @ before[0]
        if step > 0:
            new -= total(solver.comm, new @ (by_first + by_second).T) @ vectors
        before = block
        block, coupling = _orthonormal(solver, _with_images(new, first, second))
    return from_energies(J, loads)


def _with_images(vectors: np.ndarray, first: Operator, second: Operator) -> np.ndarray:
    """The vectors, and each operator times them: (3, vectors, nodes)."""
    block = np.empty((3, *vectors.shape))
    block[0] = vectors
    for vector, by_first, by_second in zip(*block):
        first(vector, by_first)
        second(vector, by_second)
    return block


def _orthonormal(solver: Solver, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A block of unit energy with the same span, and the old vectors in terms of it: (new, old)."""
    energy = total(solver.comm, inner_products(block[1:], block[0]).sum(axis=0))
    values, turn = np.linalg.eigh((energy + energy.T) / 2)
    keep = values > max(_EXHAUSTED, _DEPENDENT * values[-1])
    sizes, turn = np.sqrt(values[keep])[:, None], turn[:, keep].T
    mixed = combinations(np.kron(np.eye(3), turn / sizes), block.reshape(3 * len(values), block.shape[2]))
    return mixed.reshape(3, len(turn), block.shape[2]), turn * sizes


def _extended(J: np.ndarray, own: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """J with one more block, which is coupled to its last."""
    old, previous = len(J), slice(len(J) - coupling.shape[1], len(J))
    J = np.pad(J, (0, len(own)))
    J[old:, old:], J[old:, previous], J[previous, old:] = own, coupling, coupling.T
    return J
