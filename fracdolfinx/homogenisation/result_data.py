"""The numbers of a homogenised cell, and what follows from them without a solve."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..kernels.kernel import Kernel, Sum
from ..kernels.spectrum import Spectrum
from ..phases import relative_storage
from .definition import CellDefinition
from .mixture import Constituent
from .representative import Representative
from .structure import ReducedCell, Structure, StructureModel
from .two_phase import TwoPhase


@dataclass(frozen=True, eq=False)
class TabulatedLaws:
    """The nonlinear laws of two conducting phases, at m temperatures and at n evenly spaced values of u for each.

    Attributes:
        temperatures: Ascending, in kelvin, (m,).
        temperature: That at which the cell was solved.
        valid_temperatures: The lowest and the highest at which all the laws are stated to hold.
        saturations: The highest u at each temperature, (m,). The lowest is 0.
        humidities: The relative humidity in equilibrium with u, (m, n).
        pressures: The vapour pressure at a relative humidity of 1, in Pa, (m,).
        coefficients: The conductivities of the phases, in the order of their tags, (2, m, n).
    """

    temperatures: np.ndarray
    temperature: float
    valid_temperatures: Sequence[float]
    saturations: np.ndarray
    humidities: np.ndarray
    pressures: np.ndarray
    coefficients: np.ndarray


@dataclass(frozen=True, eq=False)
class SorptionProperties:
    """What predictions and fits need to know of a material, beside its tensors.

    Attributes:
        vary: The phase to fit.
        caveats: Sentences to repeat beside a prediction.
        isotherm: Relative humidities, and the values of u in equilibrium with them, (2, n).
        linear_range: The values of u between which the linear model holds.
        pressure_slope: The rise of the vapour pressure with u, in Pa.
        laws: What a nonlinear prediction needs. Version 0.2 did not store it.
        cooling: The time in which a sample sheds its heat of sorption, over its volume per surface, in s/m.
    """

    vary: Any = None
    caveats: Sequence[str] = ()
    isotherm: np.ndarray | None = None
    linear_range: Sequence[float] | None = None
    pressure_slope: float | None = None
    laws: TabulatedLaws | None = None
    cooling: float | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class ResultData:
    """The fields of a `Result`, which describes the public ones. The others are described here.

    Attributes:
        constituents: The conducting phases.
        versions: Those of the software that wrote a loaded result.
        spectrum: The kernel on the imaginary axis, once it has been computed.
        two_phase: The two-phase response, once it has been computed.
        structure: The memory of the structure, once it has been computed.
        follows_estimate: Whether a sample of a picture follows `estimate`. Results before version 0.5 do not.
        advice: The sorption properties, under the name that they have in result.json.
        definition: What poses the cell problem again. A loaded or pickled result has none.
        kernel_values: The kernel at each s for which it has been solved.
        response_failure: Why the two-phase response did not converge, if it was tried and did not.
    """

    classical: np.ndarray
    limit: np.ndarray
    times: np.ndarray
    equivalent: np.ndarray
    apparent: np.ndarray
    harmonic: np.ndarray
    arithmetic: np.ndarray
    fractions: dict[Any, float]
    unknowns: int
    solver: str | None = None
    error: dict[str, np.ndarray] | None = None
    bounds: np.ndarray | None = None
    estimate: np.ndarray | None = None
    connected: np.ndarray | None = None
    interface_areas: dict[tuple[Any, Any], float] | None = None
    representative: Representative | None = None
    model: str
    size: np.ndarray
    notes: list[str]
    inputs: dict[str, Any]
    constituents: list[Constituent]
    reference_time: float = 1.0
    versions: dict[str, str] | None = None
    spectrum: Spectrum | None = None
    two_phase: TwoPhase | None = None
    structure: Structure | None = None
    follows_estimate: bool = False
    advice: SorptionProperties | None = None
    definition: CellDefinition | None = None
    kernel_values: dict[complex, np.ndarray] = field(default_factory=dict, init=False)
    response_failure: str | None = field(default=None, init=False)

    @property
    def flux_orders(self) -> set[float]:
        """The orders in the flux. Only where they differ is the kernel more than a power times `classical`."""
        orders = {item.order for item in self.constituents} | ({1.0} if self.inputs.get("interfaces") else set())
        return {1.0} if self.model == "caputo" else orders

    def _principal(self) -> tuple[np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(self.classical if self.estimate is None else self.estimate)
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=0)[None], axis=0)
        return values[::-1], (vectors * np.sign(largest))[:, ::-1] + 0.0

    @property
    def principal_values(self) -> np.ndarray:
        """The eigenvalues of `estimate`, or else of `classical`, from the largest down, (d,)."""
        return self._principal()[0]

    @property
    def principal_axes(self) -> np.ndarray:
        """The unit vectors that go with `principal_values`, as the columns of a (d, d) array."""
        return self._principal()[1]

    @property
    def directions(self) -> list[str]:
        """The material's own names for the axes, if it has any."""
        return []

    @property
    def tortuosity(self) -> np.ndarray | None:
        """The tortuosity factor along each axis, (d,), which is infinite where the cell is blocked.

        It is the conducting phase's volume fraction times its D, divided by `estimate` or else by `classical`.
        It is None if several phases conduct.
        """
        if len(self.constituents) > 1:
            return None
        with np.errstate(divide="ignore"):
            return np.diag(self.arithmetic) / np.diag(self.classical if self.estimate is None else self.estimate)

    @property
    def capacity(self) -> float:
        """The volume mean of the phases' capacities, in their unit. Holes count as 0."""
        return sum(item.fraction * item.capacity for item in self.constituents)

    def mean_storage(self) -> Kernel:
        """The volume mean of the phases' storage kernels."""
        caputo = self.model == "caputo"
        return Sum.of([(item.fraction * item.capacity, relative_storage(item, caputo)) for item in self.constituents])

    def stores(self) -> dict[Kernel, float]:
        """The terms of s times `mean_storage()`: each function of s, with the mean capacity that multiplies it."""
        stores: dict[Kernel, float] = {}
        for item in self.constituents:
            term = relative_storage(item, self.model == "caputo").times_s()
            stores[term] = stores.get(term, 0) + item.fraction * item.capacity
        return stores

    def structure_model(self, reduced: ReducedCell) -> StructureModel:
        """What evaluates a `reduced` cell with these phases."""
        conductances = np.diag(self.classical) / self.size**2
        return StructureModel(reduced, self.constituents, self.model == "caputo", self.reference_time, conductances)

    def flux_factors(self, axes: Sequence[int]) -> np.ndarray:
        """Along some `axes`, the conductivity that a sample follows over `classical`; then that of any two bounds."""
        tensors = [self.estimate, *([] if self.bounds is None else self.bounds)]
        if not self.follows_estimate or self.estimate is None:
            return np.ones(1)
        classical = np.diag(self.classical)[list(axes)].sum()
        factors = np.array([np.diag(item)[list(axes)].sum() for item in tensors]) / classical
        # Pixels that touch only at their corners give a lower bound of 0, and so no estimate.
        return factors if factors.min() > 0 else np.ones(1)

    def has_two_phases(self) -> bool:
        """Whether exactly two phases conduct, each with a scalar D, and are in perfect contact."""
        given = self.inputs.get("phases", {})
        values = [given.get(str(tag), {}).get("D") for tag, fraction in self.fractions.items() if fraction > 0]
        is_pair = len(self.constituents) == 2 and not self.inputs.get("interfaces")
        return is_pair and all(isinstance(value, float) for value in values)
