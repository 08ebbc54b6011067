"""Derivatives of weighted sums of the outputs, by the adjoint method in Laplace space.

An output is y(t) = Re sum over the contour of W(t, s) c^T Phi(s), where Phi = g + P w makes the residual R(s) vanish at
the free nodes. Let lambda(s) solve the transposed equations for the load sum over t of weight(t) W(t, s) c. Then

    dJ = Re sum over s of [(load - A(s)^T lambda)^T dg - lambda^T dR],

where dR is the change of the residual at a fixed Phi: through its matrices, its symbols, its data and its initial
values. The terms of an output enter in the same way, with minus their weights in the place of lambda.
"""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np

from ..backend import assembly
from ..backend.linalg import transposed
from .derivatives import entries_of
from .expansions import Expansion, Request, compressed, orthonormalised
from .parts import DataPart, OperatorPart, Row, Symbol
from .run import ObservedRun, Reach
from .samples import Samples


class Adjoint:
    """For the objectives `shares` (objectives, times) times the sums of `weights` (times, outputs) times the outputs.

    `fields` has u at the times of the `run`, and `reaches` what the controls act on. It is collective.
    """

    def __init__(
        self, run: ObservedRun, fields: np.ndarray, shares: np.ndarray, weights: np.ndarray, reaches: Sequence[Reach]
    ) -> None:
        self._run, self._shares, self._weights, self._reaches = run, shares, weights, reaches
        self._pencil, self._s = run.inversion.transform.pencil, run.inversion.s
        self._found = [np.zeros((len(shares), entries_of(reach.control))) for reach in reaches]
        self._seed(self._observed_loads(fields))
        self._step = Samples(np.zeros(1), self._s, run.inversion.weights[..., :1])
        self._solve()

    def _observed_loads(self, fields: np.ndarray) -> np.ndarray:
        """The derivative by u at each time, (times, nodes). That by controls in the plain forms is added at once."""
        run, loads = self._run, []
        for t, u, weights, shares in zip(run.times.tolist(), fields, self._weights, self._shares.T):
            forms = [(form, weights[[number], None]) for number, form in run.outputs.plain if weights[number]]
            if forms:
                run.parts.set_time(t)
                assembly.assign(run.u, u)
            loads.append(run.outputs.load(weights))
            for reach, found in zip(self._reaches, self._found):
                for form, weight in forms:
                    if not reach.is_initial and form.holds(reach.control):
                        found += shares[:, None] * form.pulled_back(reach.control, weight)
        run.parts.set_time(0.0)
        return np.array(loads)

    def _seed(self, loads: np.ndarray) -> None:
        """Write the loads of the adjoint as combinations (objectives, times, symbols, n) of n orthonormal ones."""
        run, shares, terms = self._run, self._shares[:, 1:], self._run.outputs.terms
        self._at_start = np.outer(self._shares[:, 0], loads[0])
        rows = [term.operator.diagonal for _, term in terms]
        coordinates, self._loads = orthonormalised(run.comm, np.array([*loads[1:], *rows]))
        of_times, of_terms = np.split(coordinates, [shares.shape[1]])
        seeds = [of_times, *(np.outer(self._weights[1:, number], row) for (number, _), row in zip(terms, of_terms))]
        self._seeds = shares[:, :, None, None] * np.stack(seeds, axis=1)
        self._filters: list[Symbol] = [np.ones_like, *(term.symbol for _, term in terms)]
        typical = np.abs([symbol(1j / run.times[1:]) for symbol in self._filters]).T
        sizes = np.linalg.norm(self._seeds * typical[..., None], axis=3).max(axis=(1, 2))
        self._sizes = np.where(sizes > 0, sizes, 1)[:, None, None, None]

    def _mix(self, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The loads at the points `s` of a contour with some `weights` (times, points, sets)."""
        filters = np.array([symbol(s) for symbol in self._filters])
        return np.einsum("ntjr,jp,tpl->nplr", self._seeds, filters, weights, optimize=True)

    def _solve(self) -> None:
        """Find the adjoint for each set of samples, and under the key None that for the products with the solution."""
        run = self._run
        every: list[Symbol] = [np.ones_like, *(term.symbol for term in self._pencil)]
        symbols: list[Symbol] = [part.term.symbol for reach in self._reaches for part in reach.operators]
        symbols += [part.read() for reach in self._reaches for part, _ in reach.symbols]
        sampled = [reach.samples for reach in self._reaches if reach.samples]
        sampled += [self._step] * any(reach.is_initial or reach.in_dirichlet for reach in self._reaches)
        requests: dict[Samples | None, Request] = {
            item: Request(item.s, self._mix(item.s, item.weights) / self._sizes, every) for item in sampled
        }
        if symbols:
            self._solution = run.bands.solution()
            mix = self._mix(self._s, run.inversion.weights) / self._sizes
            requests[None] = Request(self._s, mix, symbols, self._solution)
        self._adjoints = {}
        if len(self._loads) and requests:
            self._adjoints = dict(zip(requests, run.bands.adjoints(self._loads, list(requests.values()))))
        if None in self._adjoints:
            self._solution = run.bands.solution(self._adjoints[None], symbols)

    def _of_row(self, row: Row | int, samples: Samples | None) -> tuple[np.ndarray, np.ndarray]:
        """lambda for one row and some `samples`: vectors and their coefficients (objectives, points, sets, vectors)."""
        weights = samples.weights if samples else self._run.inversion.weights
        if isinstance(row, int):
            return np.ones((1, 1)), -np.tensordot((self._shares * self._weights[:, row])[:, 1:], weights, 1)[..., None]
        if not self._adjoints:
            return np.zeros((1, self._at_start.shape[1])), np.zeros((len(self._shares), *weights.shape[1:], 1))
        adjoint: Expansion = self._adjoints[samples]
        return adjoint.vectors, adjoint.coefficients * self._sizes

    def _summed(self, row: Row | int, samples: Samples, symbol: Symbol) -> np.ndarray:
        """The sum over the contour of a `symbol` times lambda, (objectives, samples, rows)."""
        vectors, coefficients = self._of_row(row, samples)
        return np.tensordot(coefficients, symbol(samples.s), (1, 0)).real @ vectors

    def _transposed(self, samples: Samples, terms: Sequence[Any]) -> np.ndarray:
        """The same sum of the transposes of some `terms` of the residual times lambda."""
        found = np.zeros((len(self._shares), samples.weights.shape[2], self._at_start.shape[1]))
        for term in terms:
            for sums, fields in zip(found, self._summed(Row.RESIDUAL, samples, term.symbol)):
                sums += [transposed(term.operator)(field) for field in fields]
        return found

    def _reactions(self, samples: Samples) -> np.ndarray:
        """The same sum of load - A^T lambda, which multiplies a change of the Dirichlet values."""
        loads = self._mix(samples.s, samples.weights).sum(axis=1).real @ self._loads
        return loads - self._transposed(samples, self._pencil)

    def derivatives(self) -> list[np.ndarray]:
        """Of each objective by this rank's entries of each control, (objectives, entries)."""
        parts = self._run.parts
        for reach, found in zip(self._reaches, self._found):
            if reach.is_initial:
                found += self._by_initial_values()
            if reach.in_dirichlet:
                reactions = self._reactions(self._step)[:, 0]
                found += parts.dirichlet.pulled_back(reach.control, reactions * self._is_active())
            for operator in reach.operators:
                found -= self._through_operator(operator, reach.control)
            for part, changes in reach.symbols:
                vectors, coefficients = self._of_row(part.row, None)
                images = self._run.images(part.term(), self._solution, vectors)
                found -= np.einsum("npla,pla,cp->nc", coefficients, images, changes, optimize=True).real
            for data in reach.data:
                found += self._through_data(data, reach)
        return self._found

    def _is_active(self) -> np.ndarray | bool:
        return True if (inactive := self._run.parts.inactive) is None else ~inactive

    def _by_initial_values(self) -> np.ndarray:
        found = self._at_start + self._transposed(self._step, [t for t in self._pencil if np.ndim(t.start)])[:, 0]
        for number, term in self._run.outputs.terms:
            if np.ndim(term.start):
                found += self._summed(number, self._step, term.symbol)[:, 0] * term.operator.diagonal
        if (inactive := self._run.parts.inactive) is not None:
            found += self._reactions(self._step)[:, 0] * inactive
        return found

    def _through_operator(self, part: OperatorPart, control: Any) -> np.ndarray:
        (tests, coefficients), solution, run = self._of_row(part.row, None), self._solution, self._run
        coefficients = coefficients * part.term.symbol(self._s)[:, None, None]
        trials, products = solution.vectors, np.tensordot(coefficients, solution.coefficients, ([1, 2], [0, 1])).real
        if np.ndim(part.term.start):
            trials = np.vstack([trials, part.term.start])
            products = np.dstack([products, -coefficients[:, :, 0].sum(axis=1).real])
        if isinstance(control, dolfinx.fem.Constant):
            return np.tensordot(products, part.form.products(control, tests, trials), ([1, 2], [1, 2]))
        (middle,) = products
        if isinstance(part.row, int):
            pairs = tests, middle @ trials
        else:
            pairs = compressed(run.comm, tests, middle, trials, run.evolution.fields.masks, run.rtol)
        return sum((part.form.by_function(control, *pair) for pair in zip(*pairs)), np.zeros((1, entries_of(control))))

    def _through_data(self, part: DataPart, reach: Reach) -> np.ndarray:
        samples, parts = reach.samples, self._run.parts
        assert samples
        if part.row is Row.DIRICHLET:
            tests = np.apply_along_axis(parts.dirichlet.constraints.gathered, 2, self._reactions(samples))
        else:
            tests = -self._summed(part.row, samples, part.symbol)
        *at_samples, of_step = np.moveaxis(tests * part.weights, 1, 0)
        found = np.zeros((len(tests), entries_of(reach.control)))
        for t, fields in [*zip(samples.times.tolist(), at_samples), *[(0.0, -of_step)] * part.from_initial]:
            parts.set_time(t)
            found += part.form.pulled_back(reach.control, fields)
        parts.set_time(0.0)
        return found
