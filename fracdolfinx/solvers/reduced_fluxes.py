"""The reduced model of a cell's curves, which need only fluxes.

Its basis grows by A(shift)^-1 times the real and imaginary parts of the true residual at some s. The error of a flux is
the square of the field's.
"""

import itertools
from collections.abc import Callable

import numpy as np

from ..backend.parallel import largest, total
from ..errors import ConvergenceError
from .galerkin import GalerkinModel
from .linear import Solver
from .long_rows import combinations
from .pencil import Pencil, symbols_at

_MOST_ROUNDS = 60
_ADJOINT_TOLERANCE = 1e-4  # a few digits of the adjoint solutions serve
_FIRST_TOLERANCE, _SEEDED_TOLERANCE = 1e-8, 1e-6  # of the solve at the shift; seeds leave it a smaller load
_SAFETY = 0.1  # where convergence is slow, the error is several times the last round's change
# Beyond this contrast between flux terms the factorisation loses the weaker one. The basis makes up the rest.
_FACTORED_CONTRAST = 1e-10
_NEGLIGIBLE = 1e-30  # of the energy of the ramps
_CANCELLED = 1e-5  # a flux that decays to zero is measured against this share of the terms that cancel in it
_ROUNDING = 1e-16


class FluxModel(GalerkinModel):
    """The pencil near one real point at a time, for the loads `offsets` (loads, nodes). First call `start_at`.

    Its outputs are the flux terms weighed with `probes` (outputs, nodes). `with_storage` makes both of them
    the sum of all the terms with their symbols.
    """

    def __init__(
        self, pencil: Pencil, solver: Solver, offsets: np.ndarray, probes: np.ndarray, with_storage: bool = False
    ) -> None:
        super().__init__(pencil, solver, offsets, block=2 * len(offsets))
        self._is_flux = np.array([not term.is_storage for term in pencil])
        self._given, self._probes, self._with_storage = offsets, probes, with_storage
        self._offset_terms = np.empty((len(pencil), *offsets.shape))

    def start_at(self, shift: float, seeds: np.ndarray | None = None) -> None:
        """Factorise at the `shift`, and replace the basis by the solution there and any `seeds`."""
        pencil, loads = self._pencil, len(self._given)
        self._clear(symbols_at(pencil, shift))
        sizes = np.array([largest(self._comm, term.operator.diagonal) for term in pencil])
        least = _FACTORED_CONTRAST * (self._at_shift * sizes)[self._is_flux].max() / sizes
        self._solver.factorise(np.where(self._is_flux, np.maximum(self._at_shift, least), self._at_shift))

        self._outputs = np.empty((len(pencil), len(self._probes), 0))
        self._rebase(self._given)
        self._ramp_energy = np.abs(self._offset_outputs).max(axis=(1, 2))
        self._negligible = _NEGLIGIBLE * (self._at_shift @ self._ramp_energy)
        for block in () if seeds is None else np.split(seeds, range(2 * loads, len(seeds), 2 * loads)):
            self._extend(block)
        # Moving the offsets to the solution at the shift keeps all later numbers small, so that a flux far
        # below that of the ramps is not a difference of large ones.
        self._enrich(shift, _SEEDED_TOLERANCE if self._count else _FIRST_TOLERANCE)
        self._rebase(self._given + combinations(self._coordinates(np.array([shift]))[0].T, self._basis))
        if self._is_flux.sum() > 1 and not self._with_storage:
            self._add_adjoints()

    def _add_adjoints(self) -> None:
        """Add the solutions for the plain flux of the probes. That flux's error is then a product of two small ones."""
        fluxes = [term.operator for term in self._pencil if not term.is_storage]
        loads = np.array([sum(flux(probe) for flux in fluxes) for probe in self._probes])
        self._extend(self._solver.solve(loads, np.zeros_like(loads), _ADJOINT_TOLERANCE))

    def _rebase(self, offsets: np.ndarray) -> None:
        self._offsets = offsets
        for term, products in zip(self._pencil, self._offset_terms):
            for row, product in zip(offsets - term.start, products):
                term.operator(row, product)
        self._offset_outputs = total(self._comm, self._probes @ self._offset_terms.mT)
        self._project_loads()

    def _enrich(self, s: complex, rtol: float = 1e-3) -> None:
        """Add the real factor's answer to the true residual at `s`."""
        coordinates, loads = self._coordinates(np.array([s]))[0], len(self._offsets)
        count = 2 * loads if s.imag else loads
        fields = combinations(np.hstack([coordinates.real, coordinates.imag]).T[:count], self._basis)
        applied = self._applied(fields)
        applied[:, :loads] += self._offset_terms
        # The product with each term's complex factor, on real parts stacked above imaginary ones.
        factors = symbols_at(self._pencil, complex(s))
        turns = [np.kron([[z.real, -z.imag], [z.imag, z.real]], np.eye(loads))[:count, :count] for z in factors]
        is_storage = [turn * (not is_flux) for turn, is_flux in zip(turns, self._is_flux)]
        residuals = combinations(np.vstack([np.hstack(turns), np.hstack(is_storage)]), _stacked(applied))
        self._extend(self._solver.solve(residuals[:count], residuals[count:], rtol))

    def _extend(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        applied, mix = super()._extend(vectors)
        self._outputs = np.concatenate([self._outputs, self._products(applied, self._probes).mT @ mix.T], 2)
        return applied, mix

    def _flux_weights(self, s: np.ndarray) -> np.ndarray:
        """How the two outputs weigh the terms, (*s.shape, 2, terms): without their symbols, and with."""
        factors = symbols_at(self._pencil, s)
        if self._with_storage:
            return np.stack([factors, factors], axis=-2)
        return np.stack([np.ones_like(factors), factors], axis=-2) * self._is_flux

    def fluxes(self, s: np.ndarray) -> np.ndarray:
        """The outputs at `s`, (*s.shape, 2, outputs, loads): the plain flux and the memory flux."""
        by_term = self._offset_outputs + self._outputs @ self._coordinates(s)[..., None, :, :]
        return np.einsum("...wk,...kij->...wij", self._flux_weights(s), by_term)

    def seeds(self, s: np.ndarray, count: int) -> np.ndarray:
        """The correction at the shift, and then `count` more vectors for each load, for the next start."""
        return np.vstack([self._offsets - self._given, super().seeds(s, count)])

    def refine(self, s: np.ndarray, weights: np.ndarray, part: Callable, rtol: float) -> None:
        """Grow the basis until `part`(sum of weights times fluxes) has settled for each row of `s`.

        The rows that have not settled take turns. Each adds the residual at its point whose share of the sum last moved
        most.
        """
        weights = weights[:, :, None, None, None]
        ramp_energy = self._flux_weights(s) @ self._ramp_energy
        noise = _ROUNDING * np.abs(weights[..., 0, 0] * ramp_energy).sum(axis=1)
        turns = max(len(s), 2)
        # The terms of the sums in the latest rounds, each (rows, points, 2, outputs, loads).
        history = [0.0, weights * self.fluxes(s)]
        is_settled, row = np.zeros(len(s), bool), -1
        for step in range(_MOST_ROUNDS * turns):
            row = next(k % len(s) for k in itertools.count(row + 1) if not is_settled[k % len(s)])
            sizes = _largest_entry(np.abs(history[-1]).sum(axis=1))
            a_round_ago = history[max(0, len(history) - 1 - turns)]
            moved = _largest_entry(history[-1] - a_round_ago)[row] / (sizes[row] + 1e-300)
            self._enrich(s[row, np.argmax(moved.sum(axis=1))])
            history = [*history[-turns:], weights * self.fluxes(s)]
            if step + 1 >= turns:
                sums = part(history[-1].sum(axis=1))
                change = part(np.sum(history[-1] - history[0], axis=1))
                scale = np.maximum(_largest_entry(sums), _CANCELLED * sizes)
                is_settled = np.all(_largest_entry(change) <= _SAFETY * rtol * scale + noise, axis=1)
                if is_settled.all():
                    return
        raise ConvergenceError(
            f"The reduced solver did not converge to rtol = {rtol:g} near s = {np.abs(s).min():.1e}. "
            "Raise rtol, or lower the contrast between the phases."
        )


def _largest_entry(tensors: np.ndarray) -> np.ndarray:
    return np.abs(tensors).max(axis=(-2, -1))


def _stacked(products: np.ndarray) -> np.ndarray:
    return products.reshape(products.shape[0] * products.shape[1], products.shape[2])
