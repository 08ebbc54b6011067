"""An uptake as a table, a figure and files."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ...backend.files import remove, remove_figures, save_figure, save_text
from ...errors import finite, positive
from ...presentation import SaveOptions
from ...reports.sheet import Sheet
from ...reports.table import csv_text, spread_rows
from ...storage.json_file import array_entry, json_text, versions
from ..tables.values import SECONDS
from .shapes import in_words
from .uptake import Uptake

FORMAT = 1
FILE = "uptake.json"
_CURVES = ("ambient", "uptake", "low", "high", "centre", "without_memory", "moisture", "mass", "mass_low", "mass_high")
_MEANINGS = {
    "uptake": "the share of its final change that the sample has reached.",
    "low": "with high, the range of the uptake over all the fitted models and parameters that the data allow.",
    "centre": "as uptake, for the concentration at the centre or at a sealed face.",
    "moisture": "the mean moisture content, in kg/kg.",
}
_UNDER_A_HISTORY = {"uptake": "the change of the stored amount since the start, in the unit of the ambient column."}
_OF_A_PICTURE = {"low": "with high, the uptake at the two bounds of the picture's tensor."}
_OPTIONAL = (*_CURVES, "depths", "profiles", "model_error")
_LEVEL = 0.98  # the uptake at which the plot against the root of time ends
_MOST_ROWS, _MOST_PROFILES = 25, 9


def duration(seconds: float | None, digits: int = 4) -> str:
    """A time in the unit that suits it."""
    if seconds is None:
        return "never"
    unit = unit_for(seconds)
    return f"{float(f'{seconds / SECONDS[unit]:.{digits}g}'):g} {unit}"


def unit_for(seconds: float) -> str:
    """The longest unit of time of which this is at least one."""
    return next((unit for unit in ("y", "d", "h", "min") if abs(seconds) >= SECONDS[unit]), "s")


def _columns(found: Uptake) -> dict[str, np.ndarray]:
    return {name: values for name in _CURVES if (values := getattr(found, name)) is not None}


def _is_of_a_fit(found: Uptake) -> bool:
    return isinstance(found.inputs.get("material"), str)


def _title(found: Uptake) -> str:
    axis, between = found.inputs.get("axis"), found.inputs.get("between")
    along = "" if axis is None else ", mean of the axes" if axis == "mean" else f", along {axis}"
    along += f" ({found.inputs['direction']})" if "direction" in found.inputs else ""
    step = f"from {between[0]:.0%} to {between[1]:.0%} humidity" if between else "after a step"
    return f"A {in_words(found.inputs['sample'])}{along}, " + (step if found.ambient is None else "under a history")


def uptake_sheet(found: Uptake) -> Sheet:
    """The curves at some of their times, and the half time."""
    columns = _columns(found)
    rows = [["t", *(name.replace("_", " ") for name in columns)]]
    for k in spread_rows(len(found.times), _MOST_ROWS):
        rows.append([duration(found.times[k]), *(f"{round(values[k], 9):.6g}" for values in columns.values())])
    with_memory, without = duration(found.half_time), duration(found.half_time_without_memory)
    half_time = f"Half time of a step: {with_memory} ({without} without memory)."
    meanings = _MEANINGS if found.ambient is None else _MEANINGS | _UNDER_A_HISTORY
    meanings = meanings if _is_of_a_fit(found) else meanings | _OF_A_PICTURE
    legend = [f"{name}: {meaning}" for name, meaning in meanings.items() if name in columns]
    if found.model_error is not None:
        half_time += f" The homogenised model is off by about {found.model_error:.1%} of the uptake."
    return Sheet([_title(found) + "."], [rows], [half_time, *legend, *(f"Note: {note}" for note in found.notes)])


def uptake_figure(found: Uptake) -> Any:
    """The uptake beside that without memory, with its band or its history. A step is also drawn against root time."""
    from matplotlib.figure import Figure

    is_step, order = found.ambient is None, np.argsort(found.times)
    figure = Figure(figsize=(9.6 if is_step else 7.2, 4.4 if found.moisture is None else 6.4), layout="constrained")
    panels = figure.subplots(1 + (found.moisture is not None), 1 + is_step, sharex="col", sharey="row", squeeze=False)
    unit = unit_for(np.median(found.times) if is_step else found.times.max() / 3)
    t = found.times[order] / SECONDS[unit]
    if found.ambient is None:
        is_wide = t[0] > 0 and t[-1] > 30 * t[0]
        panels[0, 0].set(xscale="log" if is_wide else "linear", ylabel="share of the final uptake")
        # Fick's law starts as a straight line here, so this is where laboratories look for a departure from it.
        rising = order[: np.count_nonzero(found.uptake < _LEVEL) + 2]
        _draw_curves(panels[:, 1], found, np.sqrt(t[: len(rising)]), rising)
        panels[-1, 1].set(xlabel=f"square root of t (\u221a{unit})", xlim=(0, None))
    else:
        change = found.ambient[order] - found.inputs["ambient_at_start"]
        panels[0, 0].plot(t, change, color="0.75", linewidth=0.8, label="ambient")
        panels[0, 0].set(ylabel="change, in the unit of the ambient value")
    _draw_curves(panels[:, 0], found, t, order)
    panels[0, 0].legend(fontsize="small")
    if found.moisture is not None:
        panels[1, 0].set(ylabel="moisture content (kg/kg)")
    panels[-1, 0].set(xlabel=f"t ({unit})")
    figure.suptitle(_title(found))
    return figure


def _draw_curves(panels: Any, found: Uptake, x: np.ndarray, rows: np.ndarray) -> None:
    """The curves at some `rows` against `x`, with any moisture content in the second of the `panels`."""
    axes, marker = panels[0], "o" if len(found.times) < 12 else None
    if found.low is not None and found.high is not None:
        label = "range of the fit" if _is_of_a_fit(found) else "bounds of the picture"
        axes.fill_between(x, found.low[rows], found.high[rows], color="C0", alpha=0.25, label=label)
    axes.plot(x, found.uptake[rows], color="C0", marker=marker, label="uptake")
    axes.plot(x, found.without_memory[rows], color="C1", marker=marker, linestyle="--", label="without memory")
    axes.plot(x, found.centre[rows], color="C2", marker=marker, linestyle=":", label="centre")
    if found.moisture is not None:
        panels[1].plot(x, found.moisture[rows], color="C0", marker=marker)


def _profiles_figure(found: Uptake, depths: np.ndarray, profiles: np.ndarray) -> Any:
    """u against the depth, at some of the times."""
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4.4), layout="constrained")
    axes, shown = figure.subplots(), np.argsort(found.times)[spread_rows(len(found.times), _MOST_PROFILES)]
    for k, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown)))):
        axes.plot(1e3 * depths, profiles[k], color=colour, label=duration(found.times[k]))
    scale = "share of the step" if found.ambient is None else "change, in the unit of the ambient value"
    axes.set(title=_title(found), xlabel="depth below the surface (mm)", ylabel=f"u, {scale}")
    figure.legend(loc="outside right center", title="time", frameon=False)
    return figure


def uptake_entries(found: Uptake) -> dict[str, Any]:
    """The entries of uptake.json. Curves that do not apply are left out."""
    given = dataclasses.asdict(found).items()
    entries = {name: value for name, value in given if value is not None or name not in _OPTIONAL}
    return {"format": FORMAT} | entries | {"versions": found.versions or versions()}


def uptake_of(data: dict) -> Uptake:
    """An uptake from those entries."""
    times = array_entry(data, "times", -1)
    values: dict[str, Any] = {name: array_entry(data, name, len(times)) for name in _CURVES if name in data}
    values |= {name: data[name] and positive(name, data[name]) for name in ("half_time", "half_time_without_memory")}
    if "profiles" in data:
        values["depths"] = array_entry(data, "depths", -1)
        values["profiles"] = array_entry(data, "profiles", len(times), len(values["depths"]))
    if "model_error" in data:
        values["model_error"] = finite("model_error", data["model_error"])
    notes = [str(note) for note in data["notes"]]
    return Uptake(times=times, notes=notes, inputs=dict(data["inputs"]), versions=dict(data["versions"]), **values)


class UptakePresenter:
    """The `Presenter` of an `Uptake`."""

    def __init__(self, found: Uptake) -> None:
        self._found = found

    def text(self) -> str:
        """The curves at some of their times, and the half time."""
        sheet = uptake_sheet(self._found)
        lines = [row[0].ljust(12) + "".join(cell.rjust(16) for cell in row[1:]) for row in sheet.tables[0]]
        return "\n".join([*sheet.above, "", *lines, "", *sheet.below])

    def html(self) -> str:
        """The same for a notebook."""
        return uptake_sheet(self._found).html()

    def figure(self) -> Any:
        """The plot of the uptake against time."""
        return uptake_figure(self._found)

    def json(self) -> str:
        """The text of uptake.json."""
        return json_text(uptake_entries(self._found))

    def save(self, folder: Path, options: SaveOptions) -> None:
        """Write uptake.json, uptake.csv, the figure and any profiles."""
        save_text(folder / FILE, self.json())
        save_text(folder / "uptake.csv", csv_text({"t": self._found.times} | _columns(self._found)))
        save_figure(self.figure(), folder / "uptake", options.figures)
        found, table, figure = self._found, folder / "profiles.csv", folder / "profiles"
        if found.depths is None or found.profiles is None:
            remove(table)
            remove_figures(figure)
            return
        t, depths = np.meshgrid(found.times, found.depths, indexing="ij")
        save_text(table, csv_text({"t": t.ravel(), "depth": depths.ravel(), "u": found.profiles.ravel()}))
        save_figure(_profiles_figure(found, found.depths, found.profiles), figure, options.figures)
