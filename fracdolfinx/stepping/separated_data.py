"""Writes the data of a run as a few fixed vectors times functions of time, and those as piecewise polynomials.

Each sample is reduced by the vectors found so far, each of which matches it at one entry. What is left becomes a new
vector. A span between two jumps or kinks is halved until a polynomial follows all the functions within it.
"""

import itertools

import numpy as np
from numpy.polynomial import chebyshev

from ..backend.parallel import largest, largest_in_rows, total
from ..errors import InputError
from . import singular_loads
from .convolution import Piece
from .event_detection import NEAR, EventDetector
from .evolution import Evolution
from .foresight import between

_DEGREE = 12
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_MOST_VECTORS, _MOST_HALVINGS = 16, 5000
_ROUNDING = 1e-12
_ONSET = 1e-9  # of a span: where its load is tried for a singularity
_NEAR_ENDS = 5e-10  # of a piece: how near to its ends it is checked
_CLOSER = 1e-3  # the ratio between the distances of further checks from a jump or a kink
_UNSEEN = 1e-2  # of their range: how far the sampled data may stray from a polynomial within a piece


class SeparatedData:
    """The data of an `evolution` up to the last of some `times`, to a relative `tolerance`. Making this is collective.

    Attributes:
        offsets: The fixed vectors of the offset, (vectors, nodes); `loads` has those of the load, and `supplies` those
            of what it adds to each flow. The first is the data at the start, and its function is 1.
        within: The same for each of the reader's `operands`.
        pieces: The functions of the other vectors, which are at most about 1; or none if the data are constant.
        first_time: That at which the data at the start were read.
        stops: 0, and the times of the jumps and kinks.
    """

    def __init__(self, evolution: Evolution, times: np.ndarray, tolerance: float) -> None:
        self._evolution, self._comm, self._tolerance, data = evolution, evolution.scope.comm, tolerance, evolution.data
        events = EventDetector(self._comm, data.signals, data.schedules, (), times[-1], times.tolist())
        self.stops, self.jumps = np.append(0.0, events.stops), events.jumps
        self._marks, self._midpoints = np.union1d(self.stops, times), between(times)
        self.first_time = float(_ROUNDING * self._marks[1])
        self._start = self._read(self.first_time)
        self._found: list[tuple[np.ndarray, np.ndarray]] = []
        self._known: dict[float, list[float]] = {}
        count, nodes = len(evolution.initial), [np.flatnonzero(row) for row in evolution.fields.masks]
        ends = len(self._start) - np.cumsum([0, *map(len, data.within()[::-1])])[::-1]
        spans = [np.arange(*pair) for pair in itertools.pairwise([2 * count, *ends])]
        self._groups = [*nodes, *(count + row for row in nodes), *spans]
        self._floors, self._ranges = _ROUNDING * self._largest(self._start) + 1e-300, np.zeros(len(self._groups))
        varies = evolution.data.schedules or (evolution.data.signals and not events.is_calm)
        pieces = self._pieces(events) if varies else []
        tables = [piece.coefficients for piece in pieces]
        padded = [np.pad(table, ((0, 0), (0, len(self._found) - table.shape[1]))) for table in tables]
        sizes = np.abs(padded).sum(axis=1).max(axis=0) + 1e-300 if self._found else np.empty(0)
        vectors = np.array([self._start, *(size * vector for size, (vector, _) in zip(sizes, self._found))])
        self.offsets, self.loads, self.supplies, *within = np.split(vectors, [count, 2 * count, *ends[:-1]], axis=1)
        self.within = dict(zip(data.operands, within))
        self.pieces = [Piece(p.start, p.end, c / sizes) for p, c in zip(pieces, padded) if self._found]

    def durations(self) -> np.ndarray:
        """For each function of time, a bound on the integral of its size."""
        areas = [(piece.end - piece.start) * np.abs(piece.coefficients).sum(axis=0) for piece in self.pieces]
        return np.sum(areas, axis=0) if areas else np.empty(0)

    def _read(self, t: float) -> np.ndarray:
        return np.concatenate([*self._evolution.data(t), *self._evolution.data.within()])

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """The largest size within each field of the offset and of the load, and among the flows."""
        return np.maximum(largest_in_rows(self._comm, [np.abs(values[group]) for group in self._groups]), 0)

    def _allowed(self) -> np.ndarray:
        return self._tolerance * self._ranges + self._floors

    def _coefficients(self, t: float) -> list[float]:
        """The value of each function at `t`. A sample that the vectors cannot give adds one to them."""
        rest, coefficients = self._read(t) - self._start, []
        self._ranges = np.maximum(self._ranges, self._largest(rest))
        for vector, pivot in self._found:
            coefficients.append(float(total(self._comm, rest[pivot].sum())))
            rest -= coefficients[-1] * vector
        excess = self._largest(rest) / self._allowed()
        if excess.max() <= 1:
            return coefficients
        if len(self._found) == _MOST_VECTORS:
            raise InputError(
                f"The data are not a sum of up to {_MOST_VECTORS} fixed shapes times functions of time, as a moving "
                "source is not. Use Adaptive for this problem."
            )
        group = self._groups[excess.argmax()]
        sizes = np.abs(rest[group])
        peak = largest(self._comm, sizes)
        is_holder = self._comm.allgather(sizes.max(initial=0) == peak).index(True) == self._comm.rank
        pivot = group[[sizes.argmax()]] if is_holder else group[:0]
        value = float(total(self._comm, rest[pivot].sum()))
        self._found.append((rest / value, pivot))
        self._shares = np.array([self._largest(vector) for vector, _ in self._found])
        return [*coefficients, value]

    def _pieces(self, events: EventDetector) -> list[Piece]:
        for onset in (0.0, *self.jumps[self.jumps < self.stops[-1]].tolist()) if self._evolution.data.signals else ():
            span = _ONSET * self._lag(onset) + 1e3 * NEAR * onset
            if singular_loads.is_singular(self._comm, lambda t: self._evolution.data(t)[1], onset, span):
                raise InputError(f"A load is singular at t = {onset:g}. Use Adaptive, which integrates it.")
        spans = list(itertools.pairwise(self.stops.tolist()))[::-1]
        pieces: list[Piece] = []
        while spans:
            if len(pieces) > len(self.stops) + _MOST_HALVINGS:
                raise InputError("The data change too often, or too roughly, for polynomials. Use Adaptive for them.")
            start, end = spans.pop()
            samples = [self._coefficients(t) for t in (start + (end - start) * (_NODES + 1) / 2).tolist()]
            coefficients = _FIT @ np.array([[*row, *[0] * (len(self._found) - len(row))] for row in samples])
            piece = Piece(start, end, coefficients)
            if self._follows(piece, events) or end - start <= 1e2 * NEAR * max(end, self._marks[1]):
                pieces.append(piece)
            else:
                spans += [((start + end) / 2, end), (start, (start + end) / 2)]
        return pieces

    def _lag(self, t: float) -> float:
        """How long after `t` the next jump, kink or output comes."""
        return float(self._marks[self._marks > t][0] - t)

    def _checks(self, piece: Piece) -> list[float]:
        """Times at which a piece may hide something: at its ends, soon after a jump, and between two outputs."""
        distances = [_NEAR_ENDS * (piece.end - piece.start)]
        while piece.start in self.stops and _CLOSER * distances[-1] > _NEAR_ENDS * self._lag(piece.start):
            distances.append(_CLOSER * distances[-1])
        times = [*(piece.start + distance for distance in distances), piece.end - distances[0]]
        times += self._midpoints[(self._midpoints > piece.start) & (self._midpoints < piece.end)].tolist()
        return np.clip(times, piece.start * (1 + 4 * NEAR), piece.end * (1 - 4 * NEAR)).tolist()

    def _follows(self, piece: Piece, events: EventDetector) -> bool:
        """Whether a polynomial follows the data: by its last terms, the samples within it, and some checks."""
        if events.misses(piece.start, piece.end, _DEGREE, _UNSEEN):
            return False
        errors, count = [np.abs(piece.coefficients[-2:]).sum(axis=0)], piece.coefficients.shape[1]
        for t in self._checks(piece):
            found = self._known[t] = self._known[t] if t in self._known else self._coefficients(t)
            if len(found) > count:
                return False
            fitted = chebyshev.chebval(2 * (t - piece.start) / (piece.end - piece.start) - 1, piece.coefficients)
            errors.append(np.abs(np.pad(found, (0, count - len(found))) - fitted))
        return not self._found or bool(np.all(np.max(errors, axis=0) @ self._shares <= 10 * self._allowed()))
