"""A cell's storage kernel as rows of its table, as a CSV file and as a figure."""

from typing import Any

import numpy as np

from ..homogenisation.result import Result
from .style import Style

_LEAST_SHARE = 0.005  # below which what lags is only the error of the elements
_SHOWN = 1e-3  # of the share that lags: how much of it lies beyond each end of the figure
MEANINGS = {
    "capacity reached": "the mean capacity without closed pores.",
    "share that lags": "the part of that which does not keep up with the main paths. It matters only in a sample whose "
    "own times are not far longer than the filling time.",
}


def _rates_and_shares(result: Result) -> tuple[np.ndarray, np.ndarray]:
    lagging = result.structure and result.structure.lagging
    if not lagging or not lagging.is_bounded:
        return np.empty(0), np.empty(0)
    return lagging.rates, lagging.shares / lagging.limit(0.0)


def storage_rows(result: Result) -> list[list[str]]:
    """None unless the kernel has been computed. The Caputo model has no final capacity, and so has none either."""
    if not result.structure or result.model == "caputo":
        return []
    rates, shares = _rates_and_shares(result)
    rows = [["capacity reached", f"{result.storage_kernel(0.0):.6g}"]]
    if shares.sum() < _LEAST_SHARE:
        return [*rows, ["share that lags", "0"]]
    rows.append(["share that lags", f"{shares.sum():.3g}"])
    if all(item.order == 1 and getattr(item.relaxation, "spread", 1) == 1 for item in result.constituents):
        return [*rows, ["  mean filling time", f"{np.average(1 / rates, weights=shares):.3g}"]]
    # A power law's tail has no mean.
    return [*rows, ["  median filling time", f"{1 / rates[np.searchsorted(shares.cumsum(), shares.sum() / 2)]:.3g}"]]


def storage_columns(result: Result) -> dict[str, np.ndarray] | None:
    """Each rate with its share and its capacity; the last rate is infinite. None unless some of the storage lags."""
    rates, shares = _rates_and_shares(result)
    if shares.sum() < _LEAST_SHARE:
        return None
    shares = np.append(shares, max(1 - shares.sum(), 0))
    return {"rate": np.append(rates, np.inf), "share": shares, "capacity": shares * result.storage_kernel(0.0)}


def storage_figure(result: Result, style: Style) -> Any:
    """The kernel against the angular frequency, and the order of s c(s) there."""
    from matplotlib.figure import Figure

    (rates, shares), kernel = _rates_and_shares(result), result.storage_kernel
    first, last = rates[np.searchsorted(shares.cumsum(), np.array([_SHOWN, 1 - _SHOWN]) * shares.sum())]
    omega = np.geomspace(first / 100, last * 10, 300)
    values, figure = kernel(1j * omega), Figure(figsize=(7.2, 6.0), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.semilogx(omega, values.real, label="in phase (real part)")
    above.semilogx(omega, -values.imag, label="lagging (minus the imaginary part)")
    above.axhline(result.capacity, color="0.2", linestyle="--", linewidth=1, label="mean capacity")
    above.set(title="storage kernel", ylabel="c, in the unit of the capacities")
    above.legend(fontsize="small")
    below.semilogx(omega, 1 + np.gradient(np.log(np.abs(values)), np.log(omega)))
    below.set(xlabel=f"angular frequency, 1 / {style.time_label}", ylabel="local order of s c(s)", ylim=(0, 1.05))
    return figure
