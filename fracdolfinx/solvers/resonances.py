"""The solutions of a pencil at many frequencies among its resonances, where no real shift can serve.

One frequency is solved directly. The factorisation there then answers the residuals at its neighbours, which are
projected on the real and imaginary parts of those answers. A frequency is accepted when such an answer is small, after
allowing for how far the small system shows that it is amplified. Where the basis is full, another frequency takes over.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from ..backend.linalg import Assembled
from ..backend.parallel import largest_in_rows, total
from ..errors import ConvergenceError
from .long_rows import add_combinations, combinations, inner_products
from .pencil import Pencil, symbols_at
from .reduced import ReducedModel, terms_of
from .side import ComplexSolver

_MOST_VECTORS = 120
_MOST_TOGETHER = 64  # frequencies, whose residuals are tested in one random combination
_NOISE_MARGIN = 1e3
_NEW = 1e-8  # of a vector: the least part outside the basis that is kept
_OVERLAP = 0.6  # of the frequencies that the last factorisation has served above its own


class ResonantModel(ReducedModel):
    """The `pencil` near the point `s`, for one `offset` and `load`. Its methods are collective.

    Attributes:
        at_shift: The coefficients of the solution at that point.
    """

    def __init__(self, sweep: "Sweep", s: complex) -> None:
        super().__init__(sweep.offset[None])
        self._sweep, self._pencil, self._comm, self._solver = sweep, sweep.pencil, sweep.comm, sweep.solver
        self._at_shift, self._random = self._factors(np.array(s)), np.random.default_rng(0)
        self._small, self._loads = np.zeros((len(self._pencil), 0, 0)), np.zeros((len(sweep.parts), 0))
        try:
            self._solver.factorise(self._at_shift[:-1])
            solution = self._solver.solve(-self._at_shift @ sweep.parts)
        except ConvergenceError:
            raise ConvergenceError(
                f"The equations are singular at the frequency {s.imag:.6g}: it is an undamped resonance, or nothing "
                "holds the body. Add damping or a Dirichlet condition, or leave that frequency out."
            ) from None
        self._scales = self._scales_of(sweep.offset + solution)
        self._offset_size = total(self._comm, np.sum((sweep.offset / self._scales) ** 2))
        self.at_shift = np.append(1, self._extend(solution))

    def _factors(self, s: np.ndarray) -> np.ndarray:
        """The symbols, and 1 for the load."""
        symbols = symbols_at(self._pencil, s)
        return np.concatenate([symbols, np.ones_like(symbols[..., :1])], axis=-1)

    def _scales_of(self, field: np.ndarray) -> np.ndarray:
        """For each node, the size of its field; but no less than rounding allows."""
        sweep = self._sweep
        peaks = largest_in_rows(self._comm, [np.abs(field[nodes]) for nodes in sweep.fields])
        rough = np.sign(sweep.probe) * (peaks @ sweep.fields)
        sizes = sum(abs(factor) * np.abs(term.operator(rough)) for factor, term in zip(self._at_shift, self._pencil))
        noise = np.abs(self._solver.solve(np.finfo(float).eps * np.sin(1e3 * sweep.probe) * sizes + 0j))
        noises = largest_in_rows(self._comm, [noise[nodes] for nodes in sweep.fields])
        scales = np.maximum(peaks, _NOISE_MARGIN * noises / sweep.rtol) @ sweep.fields
        return np.where(scales > 0, scales, 1)

    def _extend(self, field: np.ndarray) -> np.ndarray:
        """Add the two parts of a complex `field` to the basis, which is orthonormal over the scales.

        Gives the coordinates of that field.
        """
        old, weights, columns = self._count, self._scales**-2.0, []
        parts = np.array([field.real, field.imag])
        size = np.sqrt(total(self._comm, np.sum(parts**2 * weights)))
        for part in parts[:, None]:
            column = np.zeros(self._count)
            for _ in range(2 if self._count else 0):
                column += (overlaps := total(self._comm, inner_products(part * weights, self._basis)))[0]
                add_combinations(-overlaps, self._basis, np.ones(1), part)
            if (left := np.sqrt(total(self._comm, np.sum(part**2 * weights)))) > _NEW * size * bool(old):
                self._room(1)[:], column = part / left, np.append(column, left)
            columns.append(column)
        added = self._basis[old:]
        self._small = np.pad(self._small, ((0, 0), (0, len(added)), (0, len(added))))
        for small, term in zip(self._small, self._pencil) if len(added) else ():
            small[:, old:] = total(self._comm, inner_products(np.array([*map(term.operator, added)]), self._basis)).T
            if term.operator.symmetric:
                small[old:] = small[:, old:].T
            else:
                images = cast(Assembled, term.operator).transposed(added)
                small[old:] = total(self._comm, inner_products(images, self._basis))
        self._loads = np.hstack([self._loads, total(self._comm, self._sweep.parts @ added.T)])
        real, imaginary = (np.pad(column, (0, self._count - len(column))) for column in columns)
        return real + 1j * imaginary

    def settled(self, s: np.ndarray, most: int) -> np.ndarray | None:
        """The coefficients at the points `s`, (points, 1 + basis); or None if `most` vectors do not give them."""
        factors, sweep = self._factors(s), self._sweep
        while True:
            # What the small system makes of a random load shows how it amplifies an error at the shift.
            probe = self._matrices(self._at_shift) @ self._random.normal(size=self._count)
            loads = np.stack(np.broadcast_arrays(-factors @ self._loads, probe), axis=-1)
            try:
                coordinates, amplified = np.moveaxis(np.linalg.solve(self._matrices(factors), loads), -1, 0)
            except np.linalg.LinAlgError:
                return None
            sizes = np.sqrt(np.sum(np.abs(coordinates) ** 2, axis=1) + self._offset_size) + 1e-300
            weights = np.exp(2j * np.pi * self._random.random(len(s))) * (1 + np.linalg.norm(amplified, axis=1)) / sizes
            by_term = (factors.T * weights)[:-1] @ coordinates
            fields = combinations(np.vstack([by_term.real, by_term.imag]), self._basis).reshape(2, len(by_term), -1)
            residual = weights @ factors @ sweep.parts
            residual += sum(t.operator(real) + 1j * t.operator(imag) for t, real, imag in zip(self._pencil, *fields))
            error, count = self._solver.solve(residual), self._count
            if total(self._comm, np.sum(np.abs(error / self._scales) ** 2)) <= sweep.rtol**2:
                return np.column_stack([np.ones(len(s)), coordinates])
            if count >= most or len(self._extend(error)) == count:
                return None

    @property
    def size(self) -> int:
        """How many vectors the basis has."""
        return self._count

    def weighed(self, weights: np.ndarray) -> np.ndarray:
        """This rank's part of the sum of some nodal `weights` times the field of each coefficient."""
        return np.append(self._offsets @ weights, self._basis @ weights)


class Sweep:
    """For a `pencil` with one `offset` and one `load`, to a tolerance `rtol` on each of the `fields`.

    Attributes:
        parts: The residual of the offset, term by term and then for the load.
    """

    def __init__(
        self,
        pencil: Pencil,
        solver: ComplexSolver,
        data: tuple[np.ndarray, np.ndarray],
        fields: np.ndarray,
        probe: np.ndarray,
        rtol: float,
    ) -> None:
        self.pencil, self.solver, self.comm, self.fields, self.probe = pencil, solver, solver.comm, fields, probe
        self.offset, self.rtol = data[0], rtol
        self.parts = np.array([*(terms_of(term, self.offset[None])[0] for term in pencil), -data[1]])

    def at_points(self, s: np.ndarray) -> Iterator[tuple[ResonantModel, np.ndarray, np.ndarray]]:
        """Models, each with the positions of some of the points `s` and their coefficients. Collective."""
        left, ahead = np.argsort(np.abs(s)), 0
        while len(left):
            centre = min(ahead, len(left) // 2)
            model = ResonantModel(self, complex(s[left[centre]]))
            found = {int(left[centre]): model.at_shift}
            below = self._outwards(model, s, left[:centre][::-1], found)
            above = self._outwards(model, s, left[centre + 1 :], found) if below == centre else 0
            rows = [np.pad(row, (0, 1 + model.size - len(row))) for row in found.values()]
            yield model, np.array(list(found)), np.array(rows)
            left = left[~np.isin(left, list(found))]
            ahead = int(_OVERLAP * (centre + above) / 2) if above else below // 2

    @staticmethod
    def _outwards(model: ResonantModel, s: np.ndarray, order: np.ndarray, found: dict[int, np.ndarray]) -> int:
        """Add the points in some `order` to those that are `found`, as far as the model reaches. Says how many."""
        done, together = 0, 1
        while done < len(order):
            group, size = order[done : done + together], model.size
            if (rows := model.settled(s[group], _MOST_VECTORS)) is None:
                break
            found |= zip(group.tolist(), rows)
            done, together = done + len(group), min(2 * together, _MOST_TOGETHER) if model.size == size else 1
        return done
