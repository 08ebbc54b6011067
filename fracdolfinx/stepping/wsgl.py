"""The paper's scheme: WSGL weights under Crank-Nicolson, with starting weights (its equations 7 and 10).

For v = u - u0 and the step h, a derivative of order a at step n is a convolution with a few corrections:

    D^a v(t_n) = h^-a (sum over k <= n of w_(n-k) v_k + sum over k <= m of W_(n,k) v_k)

The w are weighted shifted Grunwald weights, of second order. The starting weights W make the formula exact for
the first m powers of t in the solution. Only w_0 multiplies the new v, so every step solves with the same matrix,
the sum of h^-a w_0 times each operator. The first m steps reach forward through W, and are solved together.
"""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.linalg
import scipy.sparse
from petsc4py import PETSc

from ..backend.flux import Flux
from ..backend.linalg import Product, Scope, local_rows
from ..backend.parallel import largest, total
from ..errors import InputError, integer, one_of, positive, warn
from ..solvers.options import require_converged, set_up
from ..solvers.plan import System, Use, choose_solver
from . import singular_loads
from .evolution import Evolution
from .grunwald import correction_exponents, power_table, switched_on, weights
from .linear_equations import LinearEquations
from .scheme import Stepper
from .state import Snapshot, State
from .wsgl_history import CompressedHistory, FullHistory, History, ShortHistory

_ONSET = 1e-3  # of a step: where a load is tried for a singularity
_MOST_MISSED = 0.03
_PRECISION = 1e-7  # of the change in a step, for an inexact solver
_MOST_STORED = 2e9  # numbers in a full history on one rank: 16 GB
# A restart may run this many times longer than the run that wrote the checkpoint, or to this many steps.
_EXTENSION, _LEAST_HORIZON = 10, 10**6


@dataclass(frozen=True, kw_only=True)
class WSGL:
    """Equal steps of the paper's weighted shifted Grunwald-Letnikov scheme, for linear problems. It factorises once.

    Args:
        step: The time step.
        end: The last time, a whole number of steps.
        corrections: How many starting weights make the scheme exact for the first powers of t. They restore
            second order when the initial value meets the boundary conditions, and do harm when it does not.
        history: "compressed" takes constant time and memory for each step; "full" is the paper's sum.

    Raises:
        InputError: If `end` is not a whole number of steps.
    """

    step: float
    end: float
    corrections: int = 0
    history: str = "compressed"
    tolerance: ClassVar[None] = None
    listed_times: ClassVar[tuple[float, ...]] = ()
    outputs: ClassVar[None] = None

    def __post_init__(self) -> None:
        ratio = positive("end", self.end) / positive("step", self.step)
        if not 0.5 < ratio < 1e12 or abs(ratio - round(ratio)) > 1e-6 + 1e-13 * ratio:
            raise InputError(f"end must be a whole number of steps, but end / step is {ratio:.9g}. Adjust step.")
        if integer("corrections", self.corrections, 0) > round(ratio):
            raise InputError(f"corrections={self.corrections} needs at least as many steps. Take a smaller step.")
        one_of("history", self.history, ("compressed", "full"))

    def identity(self) -> dict:
        """The settings that a restart must share."""
        step, corrections = float(self.step), int(self.corrections)
        return {"scheme": "WSGL", "step": step, "corrections": corrections, "history": self.history}

    def stepper(self, evolution: Evolution, numbers: dict[str, Any]) -> Stepper:
        """A run from t = 0, or from the `numbers` of a stored state."""
        return WSGLStepper(self, evolution, numbers)


class WSGLStepper:
    """Steps v = u - u0. The constant part of each term is differentiated apart, in closed form."""

    def __init__(self, scheme: WSGL, evolution: Evolution, numbers: dict[str, Any]) -> None:
        equations, model = evolution.equations, evolution.diffusion
        has_powers = all(symbol.exponent is not None for symbol in equations.symbols)
        if not (model and isinstance(equations, LinearEquations) and has_powers):
            raise InputError(
                "WSGL steps linear laws with powers of s only, so no relaxation. Use Adaptive for this problem."
            )
        self._scheme, self._evolution, self._equations = scheme, evolution, equations
        self._is_centred = model.is_centred
        self._exponents = np.array([symbol.exponent for symbol in equations.symbols], float)
        self._powers = correction_exponents(model.orders, scheme.corrections)
        self._steps, self.count = round(scheme.end / scheme.step), int(numbers.get("count", 0))
        self._horizon = int(numbers.get("horizon", max(_LEAST_HORIZON, _EXTENSION * self._steps)))
        if self._steps > self._horizon:
            raise InputError(
                f"This checkpoint supports at most {self._horizon} steps. Run again from t = 0 with the larger `end`."
            )
        size, corrections = len(evolution.initial), scheme.corrections
        if scheme.history == "full" and largest(evolution.scope.comm, self._steps * size) > _MOST_STORED:
            raise InputError(f"A full history of {self._steps} steps does not fit in memory. Use history='compressed'.")
        self._lag = 0.5 if self._is_centred else 0.0
        self._scales = scheme.step**-self._exponents
        self._leading = np.array([weights(a, 1, self._is_centred)[0] for a in self._exponents])
        # Whole orders cost so little that picking out their nodes would cost more.
        supports = zip(self._exponents, equations.supports)
        self._nodes = [np.arange(size) if a % 1 == 0 else nodes for a, nodes in supports]
        self._histories = [self._history(a, len(nodes)) for a, nodes in zip(self._exponents, self._nodes)]
        # The same sums over k ** power, from which the starting weights follow.
        self._probes = [self._history(a, corrections) for a in self._exponents] if corrections else []
        self._constants = [evolution.initial - term.start for term in equations.pencil]
        self._first = np.zeros((corrections, size))
        self.rejected = 0
        # Starting weights, and the first step of the Caputo scheme, are not in balance with the stored mass.
        self._keeps_flows = self._is_centred and not corrections
        flows = evolution.accounts.restored(numbers.get("flows", ()) if numbers else None, evolution.scope.comm.rank)
        self.flows, self.latest_jump = flows * (1 if self._keeps_flows else np.nan), 0.0
        self._supplied = self.flows[0]
        self._warn_of_tables()
        if evolution.data.signals and not corrections and not self.count:
            self._warn_of_singular_load()
        self.u, self._free = evolution.initial.copy(), np.zeros(size)

    @property
    def t(self) -> float:
        """The present time."""
        return self._scheme.end if self.count == self._steps else self.count * self._scheme.step

    @property
    def is_finished(self) -> bool:
        """Whether the run has reached its end."""
        return self.count >= self._steps

    def present(self) -> Snapshot:
        """The state now."""
        return Snapshot(self.t, self.u, self.flows)

    def at(self, t: float) -> Snapshot:
        """This scheme has no outputs between its steps."""
        raise InputError("WSGL gives the solution only at its steps. Use Adaptive for other times.")

    def note_jump(self) -> None:
        """Do nothing, since equal steps take the data as they come."""

    def done(self) -> float:
        """The fraction of the run that is behind."""
        return self.count / self._steps

    def _warn_of_tables(self) -> None:
        for schedule in self._evolution.data.schedules:
            within = schedule.times[(schedule.times >= 0) & (schedule.times <= self._scheme.end)]
            steps = np.unique(within) / self._scheme.step
            if np.diff(steps).min(initial=np.inf) < 1 - 1e-6 and len(schedule.kinks()):
                warn(
                    "A Schedule has rows that are less than a step apart, so WSGL steps over some of them. Take a "
                    "smaller step, or use Adaptive, which lands on them."
                )

    def _warn_of_singular_load(self) -> None:
        """Without corrections, one value of the load stands for the whole first step."""
        comm, step = self._evolution.scope.comm, self._scheme.step

        def load(t: float) -> np.ndarray:
            return self._evolution.data(t)[1]

        if not singular_loads.is_singular(comm, load, 0.0, _ONSET * step):
            return
        first, whole = (singular_loads.integral(comm, load, 0.0, 0.0, end) for end in (step, self._scheme.end))
        missed, amount = total(comm, [np.abs(first - step * load(step / 2)).sum(), np.abs(whole).sum()])
        if missed > _MOST_MISSED * amount:
            warn(
                f"A source or flux is singular at t = 0, and the first step of WSGL misses about {missed / amount:.0%} "
                "of all that it adds. Use Adaptive, which integrates it, or pass `corrections`."
            )

    @functools.cached_property
    def _reactions(self) -> np.ndarray:
        """What a change of u within a step adds to each flow through the Dirichlet nodes, (flows, nodes)."""
        dirichlet_shares = self._evolution.accounts.dirichlet_shares.toarray()
        reactions = np.zeros_like(dirichlet_shares)
        for factor, term in zip(self._scales * self._leading, self._equations.pencil):
            transposed = term.operator.plain.transposed if isinstance(term.operator, Flux) else term.operator
            for reaction, row in zip(reactions, dirichlet_shares):
                reaction += factor * transposed(row)
        return reactions

    def _account(self, residual: np.ndarray, change: np.ndarray, u: np.ndarray) -> None:
        """Add the flows of a step, which are those at its middle. `residual` is that before the `change` to `u`."""
        rates = self._evolution.accounts.flows(self._supplied, (u + self.u) / 2, residual) + self._reactions @ change
        self.flows = np.array([rates, self.flows[1] + self._scheme.step * rates])

    def _history(self, a: float, size: int) -> History:
        history: History
        if a % 1 == 0:
            history = ShortHistory(a, self._is_centred, size)
        elif self._scheme.history == "full":
            history = FullHistory(a, self._is_centred, size, max(self._steps, self.count))
        else:
            history = CompressedHistory(a, self._is_centred, size, self._horizon)
        history.count = self.count
        return history

    def _starting_weights(self, a: float, n: int, summed: np.ndarray) -> np.ndarray:
        """The weights on the first steps that make step n exact for the powers, whose plain sums are given."""
        powers = self._powers
        exact = scipy.special.gamma(powers + 1) * scipy.special.rgamma(powers + 1 - a) * (n - self._lag) ** (powers - a)
        return np.linalg.solve(power_table(powers), exact - summed)

    def _data(self, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The offset and the load of step n, and the factor of each term's constant part."""
        t = (n - self._lag) * self._scheme.step
        offset, load, self._supplied = self._evolution.data(t)
        if self._lag:
            offset = self._evolution.data(n * self._scheme.step)[0]
        if self._lag or len(self._powers):
            constant = t**-self._exponents * scipy.special.rgamma(1 - self._exponents)
        else:
            # Without Crank-Nicolson, data that switches on at t = 0 must count one and a half times in the
            # first step, or the scheme is only of first order.
            load, constant = load * (1.5 if n == 1 else 1), self._scales * switched_on(self._exponents, n)
        return offset, load, constant

    def advance(self) -> None:
        """Take one step."""
        n, initial = self.count + 1, self._evolution.initial
        offset, load, constant = self._data(n)
        if n == 1 and len(self._first):
            self._first[:] = self._coupled_start()
        if n <= len(self._first):
            self._free[:] = initial + self._first[n - 1] - offset
        else:
            if n == 1:
                self._free[:] = self._evolution.free_part(initial - offset)
            guess, supply, fluxes = offset + self._free - initial, load.copy(), np.zeros_like(load)
            for k, term in enumerate(self._equations.pencil):
                argument = self._leading[k] * guess
                remembered = self._nodes[k] if self._exponents[k] % 1 else ...
                argument[remembered] += self._histories[k].past()
                if self._probes:
                    summed = self._probes[k].past() + self._leading[k] * n**self._powers
                    argument += self._starting_weights(self._exponents[k], n, summed) @ self._first
                argument *= self._scales[k]
                if constant[k]:
                    argument += constant[k] * self._constants[k]
                if term.is_storage:
                    supply -= term.operator(argument)
                else:
                    fluxes -= term.operator(argument)
            residual = supply + fluxes
            change = self._equations.change(self._scales * self._leading, residual, supply, self.u, _PRECISION)
            self._free += change
            if self._keeps_flows and self.flows.size:
                self._account(residual, change, offset + self._free)
        self.u[:] = offset + self._free
        change = self.u - initial
        for a, history, nodes in zip(self._exponents, self._histories, self._nodes):
            history.push(change[nodes] if a % 1 else change)
        for probe in self._probes:
            probe.push(n**self._powers)
        self.count = n

    def _coupled_start(self) -> np.ndarray:
        """v at the first m steps. Their starting weights reach forward, so they form one system."""
        evolution, m = self._evolution, len(self._powers)
        offsets, loads, constants = map(np.array, zip(*map(self._data, range(1, m + 1))))
        guess, couplings = offsets - evolution.initial, []
        for k, (a, term) in enumerate(zip(self._exponents, self._equations.pencil)):
            plain = scipy.linalg.toeplitz(weights(a, m, self._is_centred), np.zeros(m))
            sums = plain @ power_table(self._powers).T
            starting = [self._starting_weights(a, n + 1, sums[n]) for n in range(m)]
            couplings.append(self._scales[k] * (plain + starting))
            arguments = couplings[k] @ guess + np.outer(constants[:, k], self._constants[k])
            loads -= [term.operator(argument) for argument in arguments]
        with Scope(evolution.scope.comm) as scope:
            prolong = Product(scope, evolution.prolongation)
            blocks = zip(self._equations.solver.projected, couplings)
            rows = sum(scipy.sparse.kron(local_rows(matrix), coupling, "csr") for matrix, coupling in blocks)
            right = prolong.transposed(loads).T.ravel()
            solution = _solve_once(scope, scipy.sparse.csr_array(rows), right, evolution)
            return guess + prolong(solution.reshape(-1, m).T)

    def state(self) -> State:
        """All that a checkpoint needs to carry on from the present step."""
        everywhere = np.arange(len(self.u))
        whole = {"u": self.u[None], "free": self._free[None], "first": self._first}
        nodal = {name: (values, everywhere) for name, values in whole.items()}
        for k, (history, nodes) in enumerate(zip(self._histories, self._nodes)):
            nodal |= {f"{name}{k}": (array, nodes) for name, array in history.arrays.items()}
        shared = {f"{name}{k}": array for k, probe in enumerate(self._probes) for name, array in probe.arrays.items()}
        flows = total(self._evolution.scope.comm, self.flows).tolist()
        return State({"t": self.t, "count": self.count, "horizon": self._horizon, "flows": flows}, shared, nodal)


def _solve_once(scope: Scope, rows: scipy.sparse.csr_array, right: np.ndarray, evolution: Evolution) -> np.ndarray:
    """Solve the unsymmetric system of which this rank holds `rows`."""
    if not rows.shape[1]:
        return right
    scale = largest(scope.comm, np.abs(rows.data))
    matrix = scope.sparse(len(right), rows.indptr, rows.indices, rows.data / scale)
    load, solution = map(scope.own, matrix.createVecs())
    load.array_w[:] = right / scale
    ksp = scope.own(PETSc.KSP().create(scope.comm))
    ksp.setOperators(matrix)
    # The caller's options are meant for the symmetric matrix of the later steps.
    options = evolution.options.for_direct_solve("start_")
    ksp.setOptionsPrefix(options.full_prefix)
    system = System(unknowns=rows.shape[1], use=Use.STEADY, is_symmetric=False)
    with options.applied(choose_solver(system, options).defaults):
        ksp.setFromOptions()
        set_up(ksp)
        ksp.solve(load, solution)
    require_converged(ksp)
    return solution.array_r.copy()
