"""What a prediction returns: plain data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...presentation import Displayable


@dataclass(eq=False, repr=False, kw_only=True)
class Uptake(np.lib.mixins.NDArrayOperatorsMixin, Displayable):
    """A sample's curves, each (n,). In arithmetic and in NumPy it stands for its `uptake`.

    Attributes:
        times: The times of the curves, in seconds.
        uptake: After a step, the stored amount over its final value. Under a history, its change since the start, in
            the unit of the ambient value.
        centre: u at the centre or at the sealed face, on the same scale as `uptake`.
        without_memory: `uptake` with every order 1, no relaxation, and no lag of slow parts of a cell.
        half_time: When half of a step is in, in seconds; None if never.
        half_time_without_memory: The same for that curve.
        ambient: Under a history, its values.
        moisture: For wood under relative humidities, the mean moisture content in kg/kg.
        mass: For a fit, the mass in the unit of its curve: for a sample of the fitted size, or for any if that unit is
            a percentage or a ratio.
        mass_low: The lower edge of the band on `mass`.
        mass_high: The upper edge of that band.
        depths: Distances in metres from the surface to the centre or the sealed face, (m,). In a block or a disc they
            run along its shortest way, through the middle of the others.
        profiles: u at each time and depth, (n, m), on the same scale as `centre`.
        low: The lower edge of the band on `uptake`: for a fit, or for a picture between its two bounds.
        high: The upper edge of that band.
        model_error: For a cell, the estimated error of the homogenised model at these times, as a share of the final
            uptake; or under a history, of its range. It is None if the cell was stored without its storage kernel.
        notes: What was assumed.
        inputs: The arguments, as plain data.
    """

    PRESENTER = "sorption.samples.report.UptakePresenter"

    times: np.ndarray
    uptake: np.ndarray
    centre: np.ndarray
    without_memory: np.ndarray
    half_time: float | None
    half_time_without_memory: float | None
    ambient: np.ndarray | None = None
    moisture: np.ndarray | None = None
    mass: np.ndarray | None = None
    mass_low: np.ndarray | None = None
    mass_high: np.ndarray | None = None
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    depths: np.ndarray | None = None
    profiles: np.ndarray | None = None
    model_error: float | None = None
    notes: list[str] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] | None = None

    def __repr__(self) -> str:
        return f"Uptake({self.uptake}, half_time={self.half_time})"

    def __len__(self) -> int:
        return len(self.uptake)

    def __getitem__(self, index: Any) -> Any:
        return self.uptake[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.uptake, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return getattr(ufunc, method)(*map(np.asarray, inputs), **options)
