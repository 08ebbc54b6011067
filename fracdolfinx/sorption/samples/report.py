"""An uptake as a table, a figure and files."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from ...backend.files import remove, save_figure, save_text
from ...errors import finite, positive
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
_PROFILE_FILES = ("profiles.csv", "profiles.png")
_MOST_ROWS, _MOST_PROFILES = 25, 9


def duration(seconds: float | None) -> str:
    """A time in the unit that suits it."""
    if seconds is None:
        return "never"
    unit = unit_for(seconds)
    return f"{seconds / SECONDS[unit]:.4g} {unit}"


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
    """The uptake beside that without memory, with its band or its history."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.2, 4.4 if found.moisture is None else 6.4), layout="constrained")
    panels = figure.subplots(1 + (found.moisture is not None), sharex=True, squeeze=False)[:, 0]
    order, unit = (
        np.argsort(found.times),
        unit_for(np.median(found.times) if found.ambient is None else found.times.max() / 3),
    )
    t, axes, marker = found.times[order] / SECONDS[unit], panels[0], "o" if len(order) < 12 else None
    if found.ambient is None:
        axes.set(xscale="log" if t[0] > 0 and t[-1] > 30 * t[0] else "linear", ylabel="share of the final uptake")
    else:
        start = found.inputs["ambient_at_start"]
        axes.plot(t, found.ambient[order] - start, color="0.75", linewidth=0.8, label="ambient")
        axes.set(ylabel="change, in the unit of the ambient value")
    if found.low is not None and found.high is not None:
        label = "range of the fit" if _is_of_a_fit(found) else "bounds of the picture"
        axes.fill_between(t, found.low[order], found.high[order], color="C0", alpha=0.25, label=label)
    axes.plot(t, found.uptake[order], color="C0", marker=marker, label="uptake")
    axes.plot(t, found.without_memory[order], color="C1", marker=marker, linestyle="--", label="without memory")
    axes.plot(t, found.centre[order], color="C2", marker=marker, linestyle=":", label="centre")
    axes.set_title(_title(found))
    axes.legend(fontsize="small")
    if found.moisture is not None:
        panels[1].plot(t, found.moisture[order], color="C0", marker=marker)
        panels[1].set(ylabel="moisture content (kg/kg)")
    panels[-1].set(xlabel=f"t ({unit})")
    return figure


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
    entries = {
        name: value for name, value in dataclasses.asdict(found).items() if value is not None or name not in _OPTIONAL
    }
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

    def save(self, folder: Path, *, kernel: bool, fields: str, load: str) -> None:
        """Write uptake.json, uptake.csv, uptake.png and any profiles. The options are for cells only."""
        self._write(folder)

    def _write(self, folder: Path) -> None:
        save_text(folder / FILE, self.json())
        save_text(folder / "uptake.csv", csv_text({"t": self._found.times} | _columns(self._found)))
        save_figure(self.figure(), folder / "uptake.png")
        found, (table, figure) = self._found, (folder / name for name in _PROFILE_FILES)
        if found.depths is None or found.profiles is None:
            remove(table, figure)
            return
        t, depths = np.meshgrid(found.times, found.depths, indexing="ij")
        save_text(table, csv_text({"t": t.ravel(), "depth": depths.ravel(), "u": found.profiles.ravel()}))
        save_figure(_profiles_figure(found, found.depths, found.profiles), figure)
