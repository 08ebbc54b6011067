"""Finds the poles that a contour would miss, in problems of which `stability` proves nothing.

The sector to the right of the contour is searched band by band. A reduced model is made accurate on the edge of a band,
so that the integral around that edge is the amplitude of any poles within. If there are some, a rational approximation
along the edge locates them, and each gets a small circle on which the model is made accurate too. The band is accepted
only when those circles account for the whole integral. A pole that grows gets no circle, so its problem is refused.
"""

import math
import warnings

from mpi4py import MPI

import numpy as np
import scipy

from ..backend.parallel import anywhere
from ..errors import InputError
from ..mathematics.contour import CIRCLE_POINTS, around_sector, circle, residue_weights
from ..solvers.reduced_fields import FieldModel

SEARCHED_TILT = math.radians(10)
"""That of the contour, which by itself takes the poles within 70 degrees of the negative axis."""
REFUSAL = (
    "This problem has solutions that grow, or oscillate with little damping at many frequencies, as waves and strong "
    "advection do. The Laplace scheme would smooth them away. Use Adaptive for it."
)
_EDGE = math.pi / 2 + 2 * SEARCHED_TILT
_SLOWEST = 0.5  # times 1 / end: the least rate that matters
_NEAR = 0.25  # in log s: a pole outside the edge that still disturbs the integral along it
_CLEAR = 4.0  # the least factor between the radius of a circle and the distance of a pole from its centre
_SPARSER = 4  # one point in so many of a circle serves to refine the model
_ROUNDS = 6  # in which the poles of a growing model are located again
_MOST_CIRCLES = 30  # in one band
_FIT = 1e-12  # the tolerance of the rational approximation


class PoleSearch:
    """For a run to `end`, and poles whose amplitude is above `rtol`. Its methods are collective.

    Attributes:
        circles: The points around each pole that has been found in the upper half plane, (poles, points).
        slowest: The size of s at which the search should begin.
    """

    def __init__(self, comm: MPI.Comm, end: float, rtol: float) -> None:
        self._comm, self._end, self._rtol = comm, end, rtol
        self.circles, self.slowest = np.empty((0, CIRCLE_POINTS), complex), _SLOWEST / end

    def look(self, model: FieldModel, least: float, most: float) -> int:
        """Add the circles in the band of a new `model`, and say how many they are. Raise if some poles get none."""
        s, weights = around_sector(least, most, _EDGE)
        if not model.refine(s, None, self._rtol):
            raise InputError(REFUSAL)
        # The residues of two poles may cancel in one moment, but not in three.
        moments = weights * (s / model.shift) ** (np.array([[0], [1], [-1]]) / math.log(10 * most / least))
        known, new = self.circles[_is_near(self.circles[:, 0], least, most)], self.circles[:0]
        for _ in range(_ROUNDS):
            if self._account_for(np.vstack([known, new]), model, s, moments):
                self.circles = np.vstack([self.circles, new])
                return len(new)
            earlier, new = new, self._circles_around(self._located(model, s, least, most))
            if len(new) > _MOST_CIRCLES or np.array_equal(new, earlier):
                break
        raise InputError(REFUSAL)

    def _account_for(self, circles: np.ndarray, model: FieldModel, s: np.ndarray, moments: np.ndarray) -> bool:
        """Whether the `moments` along the edge `s` vanish, once the principal parts in some `circles` are taken off."""
        for points, centre in zip(circles, circles.mean(axis=1)):
            # The transform is larger on a circle than elsewhere by as much as its weights are smaller.
            if not model.refine(points[::_SPARSER], None, self._rtol * abs(centre / (points[0] - centre))):
                raise InputError(REFUSAL)
        points, shares = circles.ravel(), residue_weights(circles)
        of_parts = moments @ (shares / (s[:, None] - points)) + moments.conj() @ (shares / (s.conj()[:, None] - points))
        by_load = np.hstack([moments, -of_parts])[:, None, :, None] * np.eye(model.load_count)[:, None]
        amplitudes = model.nodal(model.summed(np.append(s, points), by_load).real, is_scaled=True)
        return not anywhere(self._comm, ~(np.abs(amplitudes) <= 2 * self._rtol))

    def _located(self, model: FieldModel, s: np.ndarray, least: float, most: float) -> np.ndarray:
        """The poles near a band that do not grow, the strongest first, from a random sum of the fields on its edge."""
        coefficients, edge = model.coefficients(s).reshape(len(s), -1), np.log(s / model.shift)
        values = coefficients @ np.random.default_rng(0).normal(size=coefficients.shape[1])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            fit = scipy.interpolate.AAA(edge, values, rtol=_FIT, max_terms=2 * _MOST_CIRCLES, clean_up=False)
            logs = fit.poles()[np.argsort(-np.abs(fit.residues()))]
            poles = model.shift * np.exp(logs[(logs.imag > np.pi / 4) & (logs.imag < _EDGE + _NEAR)])
        return poles[_is_near(poles, least, most) & (poles.real < self.slowest)]

    def _circles_around(self, poles: np.ndarray) -> np.ndarray:
        """Those for the `poles` that have none. A circle shrinks until each other pole is well inside or outside it."""
        circles = self.circles
        for pole in poles:
            centres = circles.mean(axis=1)
            if np.any(np.abs(pole - centres) < _CLEAR * np.abs(circles[:, 0] - centres)):
                continue
            spokes, distances = circle(pole, self._end) - pole, np.abs(poles - pole)
            while np.any((distances > abs(spokes[0]) / _CLEAR) & (distances < _CLEAR * abs(spokes[0]))):
                spokes /= 2
            circles = np.vstack([circles, pole + spokes])
        return circles[len(self.circles) :]


def _is_near(poles: np.ndarray, least: float, most: float) -> np.ndarray:
    return (np.abs(poles) > least * math.exp(-_NEAR)) & (np.abs(poles) < most * math.exp(_NEAR))
