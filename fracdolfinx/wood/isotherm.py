"""A measured isotherm as a smooth law."""

from typing import Any

import numpy as np

from ..errors import InputError

_PERCENT = 1.5
_FEWEST_POINTS = 3


class MeasuredIsotherm:
    """The relative humidity at a share A of the highest measured content, by monotone cubics through the points.

    It takes numbers, arrays and UFL expressions, and goes on straight beyond the last point.

    Attributes:
        highest: That content, in kg/kg.
    """

    def __init__(self, table: Any) -> None:
        from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

        humidities, contents = _checked(table)
        self.highest, shares = float(contents[-1]), contents / contents[-1]
        slopes, chords = PchipInterpolator(shares, humidities)(shares, 1), np.diff(humidities) / np.diff(shares)
        # The monotone rule may give an end no slope, where the lumens would then neither store nor conduct.
        slopes[[0, -1]] = np.maximum(slopes[[0, -1]], chords[[0, -1]] / 2)
        self._cubics = CubicHermiteSpline(shares, humidities, slopes)
        self._cubics.extend(np.array([[0], [0], [slopes[-1]], [humidities[-1]]]), np.array([2.0]))

    def __call__(self, A: Any) -> Any:
        if not hasattr(A, "ufl_shape"):
            return self._cubics(A)[()]
        import ufl

        law = None
        for start, (a, b, c, d) in zip(self._cubics.x.tolist(), self._cubics.c.T.tolist()):
            piece = ((a * (A - start) + b) * (A - start) + c) * (A - start) + d
            law = piece if law is None else ufl.conditional(start < A, piece, law)
        return law


def _checked(table: Any) -> tuple[np.ndarray, np.ndarray]:
    """Ascending humidities and contents as fractions, from the origin."""
    try:
        rows = np.array(table, dtype=float)
    except (TypeError, ValueError):
        rows = np.empty(0)
    if rows.ndim != 2 or 2 not in rows.shape or not np.isfinite(rows).all():
        raise InputError(
            "isotherm must be a function, a Law, or a table of (relative humidities, moisture contents). "
            "sorption.read_isotherm reads one from a file."
        )
    rows = rows if len(rows) == 2 else rows.T
    rows = rows / np.where(rows.max(axis=1) > _PERCENT, 100, 1)[:, None]
    # A balance drifts, so the dry point is rarely at exactly 0.
    humidities, contents = np.pad(rows[:, rows[0] > 0][:, np.argsort(rows[0, rows[0] > 0])], ((0, 0), (1, 0)))
    if len(humidities) <= _FEWEST_POINTS or humidities[-1] > 1:
        raise InputError(
            f"The isotherm needs at least {_FEWEST_POINTS} relative humidities above 0, and none above 100%."
        )
    if len(falls := np.flatnonzero((np.diff(contents) <= 0) | (np.diff(humidities) <= 0))):
        k = falls[0]
        raise InputError(
            f"The isotherm must rise, but goes from {contents[k]:.4g} kg/kg at {humidities[k]:.1%} to "
            f"{contents[k + 1]:.4g} at {humidities[k + 1]:.1%}. Give one branch, and leave out or smooth that point."
        )
    return humidities, contents
