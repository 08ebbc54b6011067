"""The models that are fitted: which parameters each has, and the material that they make."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...homogenisation.result import Result
from ...homogenisation.result_data import SorptionProperties
from ...kernels.cole_cole import Relaxation
from ...kernels.kernel import Kernel, Power, Sum
from ...kernels.multirate import Multirate, Subordinated
from ...kernels.spectrum import TwoPhaseKernel
from ...phases import relative_storage
from ..samples.materials import LinearMaterial, open_axes
from ..samples.shapes import Block, Disc, Sample, given_exchange
from ..tables.curves import Curve

FAMILIES = {
    "fick": ("D",),
    "varying": ("D", "growth"),
    "fractional": ("D", "order"),
    "relaxation": ("D", "share", "time"),
}
EXCHANGE = "+exchange"
_PLAIN = Power(0.0)
_SPARE_ROWS = 2  # beyond one for each number that is fitted


def has_memory(name: str) -> bool:
    """Whether the model of this name has memory."""
    return name.startswith(("fractional", "relaxation"))


def unsolved(name: str, sample: Sample, has_exchange: bool) -> str | None:
    """Why a model cannot be solved in a sample, if it cannot."""
    if not isinstance(sample, Block | Disc):
        return None
    if name.startswith("varying"):
        return "it is not solved in a block or a disc"
    is_unsolved = "fractional" in name and has_exchange
    return "with surface exchange it is not solved in a block or a disc" if is_unsolved else None


def model_parameters(
    wanted: Any,
    curves: Sequence[Curve],
    samples: Sequence[Sample],
    *,
    fit_spread: bool,
    in_cell: bool,
    linear_unknowns: int,
) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
    """The models to fit, from the simplest, each with the names of its parameters; and why others are left out.

    `linear_unknowns` counts the starts and the amplitudes that are fitted too.
    """
    ways = {sample.exchange if sample.exchange in (None, "fit") else "given" for sample in samples}
    if len(ways) > 1:
        raise InputError("Samples that are fitted together must all have their exchange given, or all have it fitted.")
    suffixes = {None: ("", EXCHANGE), "fit": (EXCHANGE,), "given": ("",)}[ways.pop()]
    known = [family + suffix for family in FAMILIES for suffix in suffixes]
    wanted = list(FAMILIES) if wanted is None else wanted.split(",") if isinstance(wanted, str) else list(wanted)
    wanted = [str(name).strip().lower() for name in wanted]
    if unknown := [name for name in wanted or [""] if name not in {*known, *FAMILIES}]:
        raise InputError(f"There is no model {unknown[0]!r} for this sample. Choose from {', '.join(FAMILIES)}.")
    models, left_out, rows = {}, {}, sum(len(curve.times) for curve in curves)
    for name in known:
        family, has_exchange = name.removesuffix(EXCHANGE), name.endswith(EXCHANGE)
        if name not in wanted and family not in wanted:
            continue
        has_spread = fit_spread and family == "relaxation"
        parameters = FAMILIES[family] + ("spread",) * has_spread + ("exchange",) * has_exchange
        reasons = [unsolved(name, item, has_exchange or math.isfinite(given_exchange(item))) for item in samples]
        if family == "varying" and in_cell:
            reasons.append("it is not solved for one phase of a cell")
        if family == "varying" and any(curve.ambient for curve in curves):
            reasons.append("it is not fitted under a history")
        if rows < len(parameters) + linear_unknowns + _SPARE_ROWS:
            reasons.append(f"{rows} rows are too few for it")
        if reason := next(filter(None, reasons), None):
            left_out[name] = reason
        else:
            models[name] = parameters
    if not models:
        name, reason = next(iter(left_out.items()))
        raise InputError(f"The model {name} cannot be fitted here: {reason}. Choose another model, or add rows.")
    return dict(sorted(models.items(), key=lambda item: len(item[1]))), left_out


@dataclass(frozen=True, eq=False)
class FittedPhase:
    """Where the fitted phase lies: alone, or as the phase `tag` of a `cell` that is crossed along `axes`."""

    cell: Result | None = None
    tag: Any = None
    axes: Sequence[int] = (0,)

    @classmethod
    def of(cls, cell: Any, vary: Any, axis: Any) -> "FittedPhase":
        """The caller's choice. Collective, if the cell has yet to compute its kernels."""
        if cell is None:
            if vary is not None:
                raise InputError("`vary` names a phase of a cell, so pass `cell` too.")
            return cls()
        if not isinstance(cell, Result) or cell.model == "caputo":
            raise InputError("`cell` must be a result of homogenise or wood, and not of the Caputo model.")
        tags = _conducting_tags(cell)
        if vary is None:
            vary = tags[0] if len(tags) == 1 else cell.advice and cell.advice.vary
        if not (found := [tag for tag in tags if str(tag) == str(vary)]):
            raise InputError(f"Say which phase to fit with `vary`: {' or '.join(map(repr, tags))}.")
        cell.structure_memory()
        return cls(cell, found[0], open_axes(cell, 0 if axis is None else axis))

    @property
    def position(self) -> int:
        """Of the fitted phase among the cell's constituents."""
        return _conducting_tags(self.cell).index(self.tag) if self.cell else 0

    @functools.cached_property
    def _lags(self) -> tuple[float, list[Multirate]]:
        """The capacity that can be reached, and each phase's part of it as that lags without memory in the phases."""
        assert self.cell
        cell, structure = self.cell, self.cell.structure
        if not structure:
            return cell.capacity, []
        plain = [replace(item, order=1.0, relaxation=None) for item in cell.constituents]
        reduced = replace(structure.reduced, orders=[1.0] * len(structure.reduced.orders))
        lagging = replace(cell, constituents=plain).structure_model(reduced).fitted()
        capacity = float(reduced.masses[:, 0, 0].sum())
        if not lagging:
            return capacity, []
        lagging = lagging.along(self.axes)
        if len(plain) == 1:
            return capacity, [lagging]
        # The poorer conductor has the slower modes.
        poorer = int(plain[1].diffusivity < plain[0].diffusivity)
        parts = lagging.split(plain[poorer].fraction * plain[poorer].capacity / cell.capacity)
        return capacity, [parts[poorer], parts[1 - poorer]]

    def material(self, values: Mapping[str, Any]) -> LinearMaterial:
        """For some parameters. They may be columns, which give a row of values each for a row of s."""
        flux: Kernel = Sum.trial(parts=((values["D"], Power.trial(order=1 - values.get("order", 1.0), time=1.0)),))
        storage: Kernel = _PLAIN
        if "share" in values:
            storage = Relaxation.trial(share=values["share"], time=values["time"], spread=values.get("spread", 1.0))
        exchange = values.get("exchange", math.inf)
        if not (cell := self.cell):
            return LinearMaterial(flux, storage, 1.0, values["D"], exchange=exchange)
        stores = [relative_storage(item, caputo=False) for item in cell.constituents]
        fluxes = [item.flux_kernel(cell.reference_time) for item in cell.constituents]
        stores[self.position], fluxes[self.position] = storage, flux
        capacity, lags = self._lags
        constituents = zip(cell.constituents, stores)
        parts = [(item.fraction * item.capacity * capacity / cell.capacity, c) for item, c in constituents]
        if lags:
            pairs = zip(lags, cell.constituents, stores, fluxes)
            parts = [(capacity, Subordinated(lag, item.diffusivity, c, k)) for lag, item, c, k in pairs]
        plain = self._through(Sum.trial(parts=((values["D"], _PLAIN),)), 1.0)(1.0)
        # The cell's caveats are about the memory that has now been fitted.
        advice = replace(cell.advice or SorptionProperties(), caveats=())
        kernels = self._through(flux, cell.reference_time), Sum(tuple(parts))
        final = capacity * sum(lag.limit(0.0) for lag in lags) or capacity
        return LinearMaterial(*kernels, final, plain, exchange=exchange, advice=advice)

    def _through(self, own: Kernel, reference_time: float) -> Kernel:
        """The cell's flux kernel along its axes, for that of the fitted phase."""
        assert self.cell
        cell, kernels = self.cell, [item.flux_kernel(reference_time) for item in self.cell.constituents]
        kernels[self.position], factor = own, cell.flux_factors(self.axes)[0]
        if len(kernels) == 1:
            classical = cell.classical[self.axes, self.axes].mean()
            return Sum(((factor * classical / cell.constituents[0].diffusivity, own),))
        return Sum(((factor, TwoPhaseKernel(cell.required_response().response, tuple(kernels)).along(self.axes)),))

    def diffusivity_for(self, effective: float) -> float:
        """The phase's D that gives the material about this diffusivity, without memory."""
        if not self.cell:
            return effective
        trials = effective * self.cell.capacity * np.logspace(-6, 6, 97)
        misses = np.abs(np.log(self.material({"D": trials}).plain / (effective * self.cell.capacity)))
        return float(trials[np.argmin(misses)])


def _conducting_tags(cell: Result) -> list[Any]:
    if len(cell.constituents) > 1:
        return list(cell.required_response().tags)
    given = cell.inputs["phases"]
    tags = [tag for tag, fraction in cell.fractions.items() if fraction and given[str(tag)]["D"] != 0]
    if not isinstance(given[str(tags[0])]["D"], float):
        raise InputError("The phase to fit must have a scalar D. Run the cell again with one.")
    return tags
