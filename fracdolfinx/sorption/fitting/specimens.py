"""Several specimens of one material, which differ by more than the noise of their rows.

Each gets its own factor on D, so that their differences pass neither for noise nor for memory. The factors' geometric
mean is 1. An interval must then also cover Student's interval of the mean of the specimens' separate fits.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from ..samples.shapes import Sample
from ..tables.curves import Curve
from .intervals import Profiles
from .objective import Objective, Point
from .search import descend

_TOLERANCE = 1e-8
_MOST_LOG_FACTOR = math.log(10)


def are_specimens(curves: Sequence[Curve], samples: Sequence[Sample]) -> bool:
    """Whether the curves repeat one experiment: the same size and the same direction."""
    return len(curves) > 1 and len({(sample, curve.is_drying) for curve, sample in zip(curves, samples)}) == 1


def diffusivity_factors(objective: Objective, point: Point) -> np.ndarray:
    """Each specimen's D over their mean, with the other parameters held at the `point`."""
    count = len(objective.rows)
    logs = np.array([descend(objective.alone(k), point.x, _TOLERANCE, slice(1, None)).x[0] for k in range(count)])
    logs = (logs - np.median(logs)).clip(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)
    return np.exp(logs - logs.mean())


def widen(objective: Objective, profiles: Profiles) -> None:
    """Widen the intervals and the band by the scatter between the specimens."""
    best, count = profiles.best.x, len(objective.rows)
    separate = np.array([descend(objective.alone(k), best, _TOLERANCE).x for k in range(count)])
    covariance = np.atleast_2d(np.cov(separate.T)) * scipy.special.stdtrit(count - 1, 0.975) ** 2 / count
    for j, row in enumerate(covariance):
        for side, sign in enumerate((-1, 1)):
            # The other parameters move with this one as they do from specimen to specimen.
            x = best + sign * row / math.sqrt(row[j] + 1e-300)
            edge = x[j] if objective.lower[j] < x[j] < objective.upper[j] else sign * math.inf
            if sign * edge > sign * profiles.edges[j][side]:
                profiles.edges[j][side] = edge
                profiles.rim.append(objective.point(x.clip(objective.lower, objective.upper)))
