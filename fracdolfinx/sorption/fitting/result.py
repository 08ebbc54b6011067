"""What a fit returns: plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError
from ...homogenisation.result import Result
from ...homogenisation.result_data import SorptionProperties
from ...kernels.kernel import Kernel
from ...presentation import Displayable
from ..samples.materials import LinearMaterial
from ..tables.curves import Curve
from .models import FittedPhase, has_memory


@dataclass(frozen=True)
class Parameter:
    """A `value` with its 95% interval, given the model. A side that the data leave open is None."""

    value: float
    low: float | None
    high: float | None


@dataclass(eq=False)
class Model:
    """One model's best fit.

    Attributes:
        rms: Of its residuals, in the unit of the masses.
        parameters: Of D, growth, order, share, time, spread, exchange and amplitude, those that it has, in SI units.
        start_masses: The fitted mass at the start of each curve.
        band: Sets of parameters at the edge of what the data allow, from which a prediction's band is drawn.
        fitted: Its masses at the times of each curve. A loaded fit has none.
        factors: For specimens of one material, each one's D over that of `parameters`; otherwise None.
        terms: For each curve, the errors of the measurement that the model needed: "first_row" and "drift" in the unit
            of the masses, "delay" and "lag" in seconds, "size" as the logarithm of the true size over the stated one,
            and "tail" from -1 to 1 across the uncertainty of the earlier steps. A fit of version 0.3 has none.
    """

    rms: float
    parameters: dict[str, Parameter]
    start_masses: list[float]
    band: list[dict[str, float]] = field(default_factory=list, repr=False)
    fitted: list[np.ndarray] = field(default_factory=list, repr=False)
    factors: list[float] | None = field(default=None, repr=False)
    terms: Sequence[dict[str, float]] = field(default=(), repr=False)


def of_curve(name: str, k: int, count: int) -> str:
    """The key of a quantity that each of `count` curves has, for the curve at the position `k`."""
    return name if count == 1 else f"{name}_{k + 1}"


@dataclass(eq=False, repr=False, kw_only=True)
class Fit(Displayable):
    """The models of one material, fitted to one curve or to several together.

    Attributes:
        best: The name of the simplest model that does as well as any. It has memory only if all without are ruled out.
        memory: "not needed" if a model without memory is best; "possible" if one with memory is, but the experiment
            cannot exclude its look-alikes; "shown" if curves at two sizes do; and None if no model fits.
        verdict: That finding in words. Then which model the data support, that they cannot tell, or that none fits;
            then what else could explain the curve, and which experiment would decide.
        supported: The best model and those that the data do not rule out; empty if none fits.
        models: By name: "fick", "varying", "fractional" or "relaxation", with "+exchange" where H was fitted.
        start: The time of the step, in seconds.
        end: The time of the last row, in seconds.
        notes: What was skipped or assumed.
        inputs: The samples and the sources of the curves, as plain data.
        cell: The cell of which one phase was fitted, or None.
        curves: The data. A loaded fit has none.
        tails: For each curve, what the earlier steps of its log add to its masses. A loaded fit has none.
    """

    PRESENTER = "sorption.fitting.report.FitPresenter"
    SHOWN_IN_LISTS = True

    best: str
    verdict: str
    supported: list[str]
    models: dict[str, Model]
    start: float
    end: float
    notes: list[str]
    inputs: dict[str, Any]
    cell: Result | None = None
    curves: list[Curve] = field(default_factory=list)
    versions: dict[str, str] | None = None
    is_shown: bool = False
    tails: Sequence[np.ndarray] = ()

    def __repr__(self) -> str:
        return f"Fit(best={self.best!r}, verdict={self.verdict!r})"

    @property
    def memory(self) -> str | None:
        """Whether memory is "not needed", "possible" or "shown"; or None if no model fits."""
        return memory_finding(self.supported, self.is_shown)

    @property
    def advice(self) -> SorptionProperties | None:
        """The sorption properties of the fitted cell, or None without one."""
        return self.cell.advice if self.cell else None

    @property
    def capacity(self) -> float:
        """The mean capacity of the fitted cell, or 1 for a uniform material."""
        return self.cell.capacity if self.cell else 1.0

    def _material(self) -> LinearMaterial:
        values = {name: item.value for name, item in self.models[self.best].parameters.items()}
        if "growth" in values:
            raise InputError(
                "The best model of this fit has a D that varies with u, so it has no kernels. Write D exp(growth "
                "(u - 0.5)) into a form or a NonlinearPhase, or fit again with a linear `model`."
            )
        return FittedPhase.of(self.cell, self.inputs.get("vary"), self.inputs.get("axis")).material(values)

    @property
    def storage_kernel(self) -> Kernel:
        """The kernel c(s) of the best model's storage. A model that is not linear raises an InputError."""
        return self._material().storage

    @property
    def flux_kernel(self) -> Kernel:
        """The scalar kernel k(s) of the best model's flux, along the axis that was fitted. Any exchange is apart."""
        return self._material().flux


def memory_finding(supported: Sequence[str], is_shown: bool) -> str | None:
    """The value of `Fit.memory`, from the `supported` models and whether two sizes exclude the look-alikes."""
    if not supported:
        return None
    return "shown" if is_shown else "possible" if has_memory(supported[0]) else "not needed"
