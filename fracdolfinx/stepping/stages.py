"""Solves the stages of one Runge-Kutta step, and keeps the state from which the next one starts."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..kernels.modes import Modes
from ..solvers.long_rows import add_combinations
from .data_reader import Data
from .equations import Stage
from .evolution import Evolution
from .history import History
from .state import Nodal, Snapshot, final_capacities
from .tableaus import FOURTH_ORDER, Tableau

_REACH = 3.5  # times the age of the earliest stage of the last step: the longest step that it helps to predict


@dataclass(frozen=True, eq=False)
class _Known:
    """A solution at the time `t` from the start of a step, with its `free` part and the `values` of the terms."""

    t: float
    u: np.ndarray
    free: np.ndarray
    values: np.ndarray


def _predicted(known: Sequence[_Known], t: float, *names: str) -> tuple[np.ndarray, ...]:
    """Some fields of the solution at `t`, from the parabola through the nearest three that are `known`."""
    nearest, *others = chosen = sorted(known, key=lambda item: abs(item.t - t))[:3]
    gaps = np.array([item.t - t for item in chosen])
    weights = np.linalg.inv(np.vander(gaps / np.abs(gaps).max()))[-1, 1:]
    fields = [getattr(nearest, name) for name in names]
    # Only the changes are weighed, so that a value which stands still keeps all its digits.
    return tuple(
        field + sum(w * (getattr(item, name) - field) for w, item in zip(weights, others))
        for name, field in zip(names, fields)
    )


@dataclass(frozen=True, eq=False)
class Step:
    """A solved step of size `h`. Each array has one row for each stage, and the start in row 0.

    Attributes:
        factors: The symbols at the step's shift, (terms,).
        terms: Each term after its symbol, (stages, terms, nodes).
        increments: Each term before its symbol, less its value at the start, (stages, terms, nodes).
        values: Each term before its symbol at the end, (terms, nodes); `free` is the free part of u there.
        residuals: The load less the terms, (stages, nodes).
        flows: This rank's part of each flow and of its integral, (stages, 2, flows).
        lags: For each relaxing term, what it has yet to store, (stages, nodes).
        operators: The values of each of the evolution's operators, (stages, values).
        known: The start and the stages, as far as they may predict others.
    """

    tableau: Tableau
    start: float
    h: float
    end: float
    factors: np.ndarray
    u: np.ndarray
    terms: np.ndarray
    increments: np.ndarray
    values: np.ndarray
    free: np.ndarray
    residuals: np.ndarray
    flows: np.ndarray
    lags: dict[int, np.ndarray]
    operators: list[np.ndarray]
    known: list[_Known]

    def at(self, t: float) -> Snapshot:
        """The interpolated state at a time within the step."""
        return self._combined(t, self.tableau.interpolation((t - self.start) / (self.end - self.start)))

    def stage(self, number: int) -> Snapshot:
        """The state that one stage has computed."""
        t = self.start + self.tableau.shares[number] * (self.end - self.start)
        return self._combined(float(t), np.eye(len(self.u))[number])

    def embedded(self) -> Snapshot:
        """The solution of lower order at the end, whose distance from the last stage is the error estimate."""
        return self._combined(self.end, np.eye(len(self.u))[-1] - self.tableau.estimate)

    def _combined(self, t: float, weights: np.ndarray) -> Snapshot:
        lags = {k: weights @ lag for k, lag in self.lags.items()}
        flows, terms = (np.tensordot(weights, values, 1) for values in (self.flows, self.terms))
        # Only the changes are weighed, so that a value which stands still keeps all its digits.
        u = self.u[0] + weights @ (self.u - self.u[0])
        return Snapshot(t, u, flows, terms, lags, [weights @ values for values in self.operators])


class Stages:
    """The state of an `evolution` whose terms have these `symbols`, and the steps that lead on from it.

    Attributes:
        flows: This rank's part of each flow now and of its integral so far, (2, flows).
        nodal: The arrays of the state. Filling them restores it.
    """

    def __init__(self, evolution: Evolution, symbols: Sequence[Modes], t: float, flows: np.ndarray) -> None:
        self._evolution, self._equations, self.t, self.flows = evolution, evolution.equations, t, flows
        size = len(evolution.initial)
        self.u, self._free = evolution.initial.copy(), np.zeros(size)
        self._values, slopes = np.zeros((2, len(symbols), size))
        self._histories = list(map(History, symbols, self._equations.supports, self._values, slopes))
        whole = {"u": self.u[None], "free": self._free[None], "values": self._values, "slopes": slopes}
        self.nodal: Nodal = {name: (values, np.arange(size)) for name, values in whole.items()}
        self.nodal |= {f"modes{k}": (item.modes, item.support) for k, item in enumerate(self._histories)}
        self._capacities = final_capacities(self._equations.symbols)
        self._terms: np.ndarray | None = None
        self._earlier: list[_Known] = []

    def present(self) -> Snapshot:
        """The state now."""
        if self._terms is None and self.t:
            self._terms = np.array([history.present() for history in self._histories])
        operators = [operator.value.ravel() for operator in self._evolution.operators]
        return Snapshot(self.t, self.u, self.flows, self._terms, self._lags(), operators)

    def _lags(self) -> dict[int, np.ndarray]:
        return {k: self._histories[k].lag(capacity) for k, capacity in self._capacities.items()}

    def solve(
        self,
        tableau: Tableau,
        h: float,
        end: float,
        data: Callable[[int], Data],
        tolerances: tuple[float, float, Callable[[np.ndarray, np.ndarray], bool]],
    ) -> Step | None:
        """A step with the `data` of each stage, or None if one of them cannot be solved. The state stays as it is.

        `tolerances` are the last three fields of a `Stage`.
        """
        count, accounts = len(tableau.matrix), self._evolution.accounts
        factors = np.array([history.symbol(1 / (tableau.diagonal * h)) for history in self._histories])
        # The stages of one term lie side by side in memory, since they are combined with each other.
        terms, increments = (np.empty((len(factors), count, len(self.u))).swapaxes(0, 1) for _ in range(2))
        couplings = [history.begin(tableau, h, terms[:, k]) for k, history in enumerate(self._histories)]
        # These are two arrays, so that a row of u which predicts the next step does not keep the residuals.
        u, residuals = (np.empty((count, len(self.u))) for _ in range(2))
        u[0], increments[0], residuals[0] = self.u, 0, 0
        rates, free = np.tile(self.flows[0], (count, 1)), self._free
        # Newton's method starts from the earlier stages' curve, unless a jump or a steep storage may have bent it.
        is_excluded = self._equations.is_linear or self._equations.nonlinear_storages
        is_predicted = tableau.matrix[:, 0].any() and not is_excluded
        operators = [operator.begin(tableau, h) for operator in self._evolution.operators]
        is_near = self._earlier and h <= _REACH * -self._earlier[0].t
        earlier = self._earlier if is_near and tableau is FOURTH_ORDER else []
        known = [*earlier, _Known(0.0, self.u, free, self._values)]
        for number in range(1, count):
            offset, load, supplied = data(number)
            for operator in self._evolution.operators:
                operator.enter(number, self.t + tableau.shares[number] * h)
            if number == 1 and not self.t:
                free = self._evolution.free_part(self.u - offset)
            for k, coupling in enumerate(couplings):
                if coupling[number - 1].any():
                    weights = coupling[None, number - 1, : number - 1]
                    add_combinations(weights, increments[1:number, k], np.ones(1), terms[number, k][None])
            stage = Stage(tableau.diagonal * h, factors, terms[number], self._values, load, *tolerances)
            solution = None
            if is_predicted and (len(known) > 1 or self._equations.is_inexact):
                predicted = functools.partial(_predicted, known, tableau.shares[number] * h)
                (guess,) = predicted("free")
                solution = self._equations.solve(stage, offset, guess, functools.partial(predicted, "u", "values"))
            if (solution := solution or self._equations.solve(stage, offset, free)) is None:
                return None
            free, values = solution
            np.add(offset, free, out=u[number])
            if is_predicted:
                known.append(_Known(tableau.shares[number] * h, u[number], free, values))
            for operator in self._evolution.operators:
                operator.leave(u[number])
            residuals[number] = load
            for k, factor in enumerate(factors):
                terms[number, k] += factor * np.subtract(values[k], self._values[k], out=increments[number, k])
                residuals[number] -= terms[number, k]
            rates[number] = accounts.flows(supplied, u[number], residuals[number], values)
        # A checkpoint of version 0.1 has no flows. The first step after it gives their rates no weight at its start.
        integrals = self.flows[1] + h * tableau.matrix @ np.nan_to_num(rates)
        flows = np.stack([np.nan_to_num(rates), integrals], axis=1)
        lags = self._lags()
        for k, capacity in self._capacities.items():
            lags[k] = lags[k] + capacity * increments[:, k] - h * tableau.matrix @ terms[:, k]
        results = u, terms, increments, values, free, residuals, flows, lags, operators
        return Step(tableau, self.t, h, end, factors, *results, known[len(earlier) :])

    def accept(self, step: Step) -> None:
        """Move to the end of a step."""
        # A checkpoint does not hold these, so they serve only a solver that is inexact anyway.
        inner = step.known[1:-1] if self._equations.is_inexact else []
        self._earlier = [replace(item, t=item.t - step.h) for item in sorted(inner, key=lambda item: item.t)]
        for k, history in enumerate(self._histories):
            history.advance(step.tableau, step.h, step.increments[1:, k], step.values[k])
        for operator in self._evolution.operators:
            operator.accept()
        self.u[:], self._free[:] = step.u[-1], step.free
        # A view would keep the arrays of all the stages through the next step.
        self.t, self.flows, self._terms = step.end, step.flows[-1], step.terms[-1].copy()

    def remembered(self) -> Callable[[], None]:
        """A function that brings the present state back."""
        t, flows, terms = self.t, self.flows, self._terms
        # At t = 0 the modes are empty, which needs no copy.
        copies = [0.0 if "modes" in name and not t else values.copy() for name, (values, _) in self.nodal.items()]

        def restore() -> None:
            self.t, self.flows, self._terms, self._earlier = t, flows, terms, []
            for (values, _), copy in zip(self.nodal.values(), copies):
                values[...] = copy

        return restore
