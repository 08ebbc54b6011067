"""Where the poles of a linear problem lie, as far as that can be proved. The proof does not depend on the solver.

Let every operator be symmetric, those with memory positive semi-definite, and no kernel fall with s. Off the real axis,
the imaginary part of u* A(s) u then has the sign of that of s, so all poles are real. On the positive axis the
eigenvalues of A(s) only rise, and a pole is where one passes zero. So there is none if A has equally many negative ones
at the slowest rate and at the fastest. Those that stay negative are the constraints of a saddle point.

A matrix is semi-definite if its diagonal dominates. Otherwise a symmetric factorisation counts its negative pivots.
A body too large for that, with one kernel k(s), has its poles where k(s) is real. So there is none if A is definite at
both ends of the positive axis, which conjugate gradients show.
"""

import enum
import math
from typing import cast

import numpy as np

from ..backend.linalg import Assembled
from ..kernels.kernel import Power
from ..solvers.pencil import symbols_at
from ..solvers.side import negative_pivots
from .evolution import Evolution
from .linear_equations import LinearEquations

_SLOWEST = 0.01  # times 1 / end: growth that is slower does not disturb a contour
_FASTEST, _BEYOND_MESH = 1e12, 1e4  # times 1 / end, and times the fastest rate of the mesh
_ROUNDING = 1e-12  # of the diagonal
_MOST_FACTORISED = {1: math.inf, 2: 3_000_000, 3: 120_000}  # unknowns


class Poles(enum.Enum):
    """What has been proved of them."""

    DECAYING = "they are real and not positive, and the equations are definite"
    REAL = "they are real and not positive, but the equations may be those of a saddle point"
    GROWING = "one is positive"
    UNKNOWN = "nothing"


def poles_of(evolution: Evolution, equations: LinearEquations, end: float) -> Poles:
    """For a run to `end`. Collective."""
    pencil, solver, options = equations.pencil, equations.solver, evolution.options
    # Our own equations of diffusion meet the conditions by the way in which they are made.
    if options.is_diffusion or not solver.unknowns:
        return Poles.DECAYING if evolution.dynamics.relaxes else Poles.UNKNOWN
    if not solver.symmetric or any(term.symbol.falls for term in pencil):
        return Poles.UNKNOWN
    doubtful = [k for k, term in enumerate(pencil) if not cast(Assembled, term.operator).is_dominant]
    if not doubtful:
        return Poles.DECAYING
    if len({term.symbol for term in pencil}) == 1:
        return Poles.REAL
    # A caller's formula may overflow before the fastest rate.
    rates = np.geomspace(_SLOWEST / end, max(_FASTEST / end, _BEYOND_MESH * evolution.dynamics.fastest_rate), 40)
    factors = symbols_at(pencil, rates).real
    if not len(factors := factors[np.isfinite(factors).all(axis=1)]):
        return Poles.UNKNOWN
    if solver.unknowns > _MOST_FACTORISED[options.dim]:
        is_one = len({term.symbol for term in pencil} - {Power(0.0)}) == 1
        is_proved = is_one and all(solver.is_definite(factors[k], evolution.fields.probe) for k in (0, -1))
        return Poles.DECAYING if is_proved else Poles.UNKNOWN

    def is_semi_definite(k: int) -> bool:
        return negative_pivots(solver, np.eye(len(pencil))[k], options, _ROUNDING) == 0

    with_memory = [k for k in doubtful if pencil[k].symbol != Power(0.0)]
    are_real = all(map(is_semi_definite, with_memory))
    if are_real and with_memory == doubtful:
        return Poles.DECAYING
    if (slow := negative_pivots(solver, factors[0], options, _ROUNDING)) is None:
        return Poles.UNKNOWN
    if are_real and not slow:
        return Poles.DECAYING
    fast = negative_pivots(solver, factors[-1], options, _ROUNDING)
    if fast is not None and fast != slow:
        return Poles.GROWING
    return Poles.REAL if are_real and fast == slow else Poles.UNKNOWN
