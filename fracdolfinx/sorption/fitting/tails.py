"""A fitted model at other times, and so what the earlier steps of a log still add to a later one.

Steps are taken to add up. Each keeps its own parameters, so the sum is exact where the material is linear.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from ..samples.shapes import SHAPES
from ..tables.curves import Curve
from .bases import basis_kind
from .models import FittedPhase
from .objective import with_nuisances
from .result import Fit, of_curve

_KNOTS = 40


def changes_at(fit: Fit, name: str, k: int, times: np.ndarray, sets: Sequence[Mapping[str, float]] = ()) -> np.ndarray:
    """How far a model has moved the mass of the curve `k` at any times, (1 + len(sets), times).

    The first row is for its best parameters, and the others for some further `sets` of them.
    """
    curve, model, described = fit.curves[k], fit.models[name], dict(fit.inputs["samples"][k])
    sample, terms = SHAPES[described.pop("shape")](**described), dict(model.terms[k]) if model.terms else {}
    best = {key: item.value for key, item in model.parameters.items()}
    values = {key: np.array([[own[key]] for own in [best, *sets]]) for key in best}
    basis = basis_kind(list(values), curve)(curve, sample, times - terms.pop("delay", 0.0))
    host = FittedPhase.of(fit.cell, fit.inputs.get("vary"), fit.inputs.get("axis"))
    columns = {kind: np.full((1, 1), value) for kind, value in terms.items()}
    uptakes = basis.uptakes(basis.coefficients(host, with_nuisances(values, columns)).T).T
    amplitudes = values[of_curve("amplitude", k, len(fit.curves))]
    return amplitudes * uptakes * (np.ptp(curve.ambient.values) if curve.ambient else 1)


def tail_of(curve: Curve, earlier: Sequence[tuple[Fit, int]]) -> tuple[np.ndarray, np.ndarray]:
    """What some `earlier` fits, each with the position of its curve, add to a curve from its start; and how much more
    or less they could add. Each is (rows,).
    """
    tail, tail_error = np.zeros((2, len(curve.times)))
    knots = curve.start + (curve.times[-1] - curve.start) * np.linspace(0, 1, _KNOTS) ** 2
    for fit, k in earlier:
        if not fit.supported or fit.curves[k].ambient:
            continue
        members = np.vstack([changes_at(fit, name, k, knots, fit.models[name].band) for name in fit.supported])
        members -= members[:, :1]
        farthest = (members - members[0])[np.abs(members[:, -1] - members[0, -1]).argmax()]
        own, spread = scipy.interpolate.CubicSpline(knots, [members[0], farthest], axis=1)(curve.times)
        tail, tail_error = tail + own, tail_error + np.abs(spread)
    return tail, tail_error * (np.sign(tail[-1]) or 1)
