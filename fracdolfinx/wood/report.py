"""What wood adds to the table and to the output folder."""

from pathlib import Path
from typing import Any

import numpy as np

from ..backend.files import save_figure, save_text
from ..reports.cell_presenter import CellPresenter
from ..reports.style import Style
from ..reports.table import tensor_csv
from .phases import LUMEN, WALL
from .result import WoodResult

TAG_NAMES = {WALL: "wall", LUMEN: "lumen"}
_UNIT = "kg/(m s)"


def _style(result: WoodResult) -> Style:
    swept = [(f"classical, X = {x:.3g}", tensor) for x, tensor in zip(result.sweep_moisture, result.sweep_classical)]
    humidity = "" if result.relative_humidity is None else f" Relative humidity {result.relative_humidity:.1%}."
    rows = [
        ("effective, in m2/s", result.effective_diffusivity),
        ("permeability, kg/(m s Pa)", result.permeability),
        ("vapour resistance factor", np.diag(result.vapour_resistance)),
    ]
    # The table's columns are the picture's axes, which are then not the anatomical ones.
    principal = [
        f"{name.capitalize()}, along its principal axis: {result.effective_diffusivity[k, k] * result.capacity:.5g} "
        f"{_UNIT}; " + "; ".join(f"{label} {tensor[k, k]:.5g}" for label, tensor in rows) + "."
        for k, name in enumerate(result.axis_names)
    ]
    return Style(
        axis_names=Style.axis_names if result.is_open else result.axis_names,
        labels={
            "classical": "classical (no memory)",
            "limit": "limit (with memory)",
            "harmonic": "series bound",
            "arithmetic": "parallel bound",
        },
        heading=[
            f"Wall {result.wall:.5g} and lumen {result.lumen:.5g} {_UNIT}, which is the unit of the tensors.",
            f"Bound-water diffusivity of the wall {result.bound_water_diffusivity:.5g} m2/s.",
            f"Dry density {result.dry_density:.4g} kg/m3.{humidity}",
            *principal * result.is_open,
        ],
        rows=swept if result.is_open else rows + swept,
        tag_names=TAG_NAMES,
        tensor_label=_UNIT,
        time_label="t (s)",
        length_scale=1e6,
        length_unit=" (µm)",
    )


class WoodPresenter(CellPresenter):
    """The `Presenter` of a `WoodResult`."""

    result: WoodResult

    def style(self) -> Style:
        """Wood's words, units and further rows."""
        return _style(self.result)

    def figure(self) -> Any:
        """The curves, or else the sweep, if there is either."""
        if len(self.result.times) or not len(self.result.sweep_moisture):
            return super().figure()
        return sweep_figure(self.result)

    def save_numbers(self, folder: Path, figures: str) -> None:
        """Also write the sweep's table and figure, if there is a sweep."""
        super().save_numbers(folder, figures)
        result = self.result
        if len(result.sweep_moisture):
            names = ("classical", "limit", "harmonic", "arithmetic")
            tensors = {name: getattr(result, f"sweep_{name}") for name in names}
            save_text(folder / "sweep.csv", tensor_csv("moisture", result.sweep_moisture, tensors))
            save_figure(sweep_figure(result), folder / "sweep", figures)


def sweep_figure(result: WoodResult) -> Any:
    """The steady values against the moisture content."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes, x = figure.subplots(), result.sweep_moisture
    bounds = result.sweep_harmonic[:, 0, 0], result.sweep_arithmetic[:, 0, 0]
    axes.fill_between(x, *bounds, color="0.9", label="series to parallel bound")
    for k, name in enumerate(result.axis_names):
        axes.semilogy(x, result.sweep_classical[:, k, k], "o-", color=f"C{k}", label=f"{name}, no memory")
        axes.semilogy(x, result.sweep_limit[:, k, k], ":", color=f"C{k}", label=f"{name}, limit with memory")
    axes.set(xlabel="moisture content (kg of water per kg of dry wall)", ylabel=_UNIT)
    axes.legend(fontsize="small")
    return figure
