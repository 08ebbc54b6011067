"""What the homogenisation of wood returns."""

from dataclasses import dataclass

import numpy as np

from ..homogenisation.result import Result

_ALIGNED = 0.966  # the cosine of 15 degrees


@dataclass(eq=False, repr=False, kw_only=True)
class WoodResult(Result):
    """A `Result` for wood, with tensors in kg/(m s). `classical` is without memory and `limit` with it.

    With open edges, `effective_diffusivity`, `permeability` and `vapour_resistance` are along the principal axes of
    `estimate`. The radial one is that nearest to the axis `radial`.

    Attributes:
        wall: The wall's coefficient, in kg/(m s).
        lumen: The lumen's coefficient, in kg/(m s).
        bound_water_diffusivity: The wall's D_b, in m2/s.
        effective_diffusivity: `classical` over the mean capacity: Fick's coefficient of the wood, in m2/s.
        relative_humidity: In equilibrium with the moisture content, from 0 to 1.
        dry_density: In kg/m3.
        permeability: To vapour, without memory, in kg/(m s Pa), (d, d).
        vapour_resistance: That of still air over the wood's, along each axis, (d,).
        radial: The radial axis, "x" or "y".
        sweep_moisture: The moisture contents of the sweep, (n,).
        sweep_classical: `classical` at those, (n, d, d); likewise `sweep_limit`, `sweep_harmonic` and
            `sweep_arithmetic`.
    """

    PRESENTER = "wood.report.WoodPresenter"

    wall: float
    lumen: float
    bound_water_diffusivity: float
    effective_diffusivity: np.ndarray
    relative_humidity: float | None
    dry_density: float
    permeability: np.ndarray
    vapour_resistance: np.ndarray
    radial: str
    sweep_moisture: np.ndarray
    sweep_classical: np.ndarray
    sweep_limit: np.ndarray
    sweep_harmonic: np.ndarray
    sweep_arithmetic: np.ndarray

    @property
    def is_open(self) -> bool:
        """Whether the edges are open, so that the anatomical directions are the principal axes."""
        return self.inputs.get("edges") == "open"

    @property
    def directions(self) -> list[str]:
        """The `axis_names`, unless open edges have shown that the fabric is oblique to the picture's axes."""
        is_oblique = self.is_open and np.abs(self.principal_axes).max(axis=0).min() < _ALIGNED
        return [] if is_oblique else self.axis_names

    @property
    def axis_names(self) -> list[str]:
        """The anatomical direction of each axis: "radial", "tangential" or "longitudinal"."""
        plane = ["radial", "tangential"] if self.radial == "x" else ["tangential", "radial"]
        return (plane + ["longitudinal"])[: len(self.size)]
