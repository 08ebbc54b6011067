"""The derivative of the data by a control, at all times, from its values at a few.

It may change in time in another way than the data do, as that of sin(omega t) by omega does. So it is separated into
functions of time as the data are. Then as many times are chosen at which those functions differ most.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import dolfinx
import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..backend.parallel import total
from ..stepping.data_reader import DataReader
from ..stepping.evolution import Evolution
from ..stepping.laplace import Inversion
from .derivatives import Control, entries_of
from .parts import DataPart, Row

_NODES = chebyshev.chebpts1(13)
_PROBED_ENTRIES = 32  # twice the most functions of time that data may have


@dataclass(frozen=True, eq=False)
class Samples:
    """Some `times`, and the points `s` of a contour.

    Attributes:
        weights: Those of the contour for the response to each sample, and last for that to a unit step,
            (outputs' times, points, samples + 1).
    """

    times: np.ndarray
    s: np.ndarray
    weights: np.ndarray


def sampled(
    control: Control, parts: Sequence[DataPart], set_time: Callable[[float], None], evolution: Evolution, run: Inversion
) -> Samples:
    """For those `parts` of the data of an `evolution` that hold a `control`. Collective."""
    pieces, data = [], run.data
    if parts and evolution.data.signals:
        data = run.separated(replace(evolution, data=_reader(control, parts, set_time, evolution)))
        pieces = data.pieces
    if not pieces:
        return Samples(np.array([data.first_time]), run.s, run.weights[..., [0, 0]])
    times = np.concatenate([piece.start + (piece.end - piece.start) * (_NODES + 1) / 2 for piece in pieces])
    functions = np.hstack([chebyshev.chebval(_NODES, piece.coefficients) for piece in pieces])
    functions = np.vstack([np.ones(len(times)), functions])
    chosen = scipy.linalg.qr(functions, mode="r", pivoting=True)[1][: len(functions)]
    s, weights = run.contour(data)
    return Samples(times[chosen], s, np.dstack([weights @ np.linalg.pinv(functions[:, chosen].T), weights[..., :1]]))


def _reader(
    control: Control, parts: Sequence[DataPart], set_time: Callable[[float], None], evolution: Evolution
) -> DataReader:
    """Data that are zero, but have the derivatives among their operands."""
    comm, nothing = evolution.scope.comm, np.zeros(len(evolution.initial))
    count = math.ceil(_PROBED_ENTRIES / total(comm, entries_of(control)))
    tests = np.random.default_rng(comm.rank).uniform(1, 2, (count, len(nothing)))

    def read(t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        set_time(t)
        return nothing, nothing, np.zeros(1)

    def derivative(part: DataPart) -> Callable[[], np.ndarray]:
        if isinstance(control, dolfinx.fem.Constant):
            return lambda: part.weights * part.form.vectors(control)
        probes = part.weights * tests if isinstance(part.row, Row) else np.ones((1, 1))
        return lambda: part.form.pulled_back(control, probes)

    reader = DataReader(comm, read, lambda: np.empty(0))
    reader.operands, reader.schedules = {part: derivative(part) for part in parts}, evolution.data.schedules
    reader.signals = [reader.signal(evolution.equations, nothing, ())]
    return reader
