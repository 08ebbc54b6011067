"""Fits as tables and files."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...backend.files import remove, remove_figures, save_figure, save_text
from ...presentation import SaveOptions, not_a_result
from ...reports.sheet import Sheet
from ...reports.table import csv_text, rows_csv
from ...storage.json_file import json_text
from ..samples.report import duration
from ..samples.shapes import in_words
from .figure import fit_figure, steps_figure
from .result import Fit, Model, Parameter
from .stored import FILE, fit_entries

_UNITS = {"time": "s", "exchange": "m/s"}
_SUMMARY = "fit_summary.csv"
_STEPS = "fit_steps"
_MOST_NOTED = 12  # fits whose own notes are printed
_VALUE_DIGITS = 5


def heading(fit: Fit) -> str:
    """The report's first line, which says what was fitted."""
    parts = []
    for source, sample in zip(fit.inputs["curves"], fit.inputs["samples"]):
        names = "".join(f", {key} {source[key]!r}" for key in ("sheet", "group") if key in source)
        origin = f"{source['file']}{names}, step {source['step']}, {source['mass']!r}: " if "file" in source else ""
        parts.append(f"{origin}a {in_words(sample)}")
    count = f" ({len(parts)} curves)" * (len(parts) > 1)
    lasts = duration(fit.end - fit.start)
    return "; ".join(dict.fromkeys(parts)) + f"{count}. It starts at {fit.start:g} s and lasts {lasts}."


def _value_and_interval(item: Parameter) -> tuple[str, str]:
    """Where a side is open, the search has stopped at an arbitrary value, so only the bound is given."""
    if item.low is None and item.high is None:
        return "not fixed", "open"
    if item.low is None or item.high is None:
        return "not fixed", f"below {item.high:.3g}" if item.low is None else f"above {item.low:.3g}"
    if item.low == item.high:
        return f"{item.value:.{_VALUE_DIGITS}g}", "given"
    digits = int(np.clip(2 - math.log10((item.high - item.low) / (abs(item.value) + 1e-300) + 1e-300), 3, 7))
    value_digits = max(digits, _VALUE_DIGITS)
    value = f"{item.value:.{value_digits}g}"
    low, high = f"{item.low:.{digits}g}", f"{item.high:.{digits}g}"
    # An end that is rounded more coarsely than a value next to it can pass that value.
    if not float(low) <= float(value) <= float(high):
        low, high = f"{item.low:.{value_digits}g}", f"{item.high:.{value_digits}g}"
    return value, f"{low} to {high}"


def _labels(fit: Fit, model: Model) -> dict[str, str]:
    """The names of a model's parameters, with their units."""
    units = _UNITS if fit.cell else _UNITS | {"D": "m2/s^order" if "order" in model.parameters else "m2/s"}
    return {key: key + (f" ({units[key]})" if key in units else "") for key in model.parameters}


def fit_sheet(fit: Fit) -> Sheet:
    """The verdict, the supported models' parameters, and then those of the other models."""
    notes = [f"Note: {note}" for note in fit.notes]
    if not fit.supported:
        rows = [["model", "rms"], *([name, f"{model.rms:.3g}"] for name, model in fit.models.items())]
        pointer = "The closest parameters are in the fit and its JSON."
        return Sheet([fit.verdict, heading(fit)], [rows], [pointer, *notes])
    tables = []
    others = [name for name in fit.models if name not in fit.supported]
    for title, names in (("supported model", fit.supported), ("other model", others)):
        rows = [[title, "rms", "parameter", "value", "95% interval"]]
        for name in names:
            model = fit.models[name]
            mark = " (best)" if name == fit.best else " (possible)" * (name in fit.supported)
            first = [name + mark, f"{model.rms:.3g}"]
            for key, label in _labels(fit, model).items():
                rows.append([*first, label, *_value_and_interval(model.parameters[key])])
                first = ["", ""]
            if name in fit.supported:
                rows.append(["", "", "starting mass", ", ".join(f"{mass:.5g}" for mass in model.start_masses[:4]), ""])
        tables += [rows] if names else []
    return Sheet([fit.verdict, heading(fit)], tables, notes)


def _run_name(fit: Fit) -> str:
    source = fit.inputs["curves"][0]
    if "group" not in source:
        return f"step {source['step']}"
    return str(source["group"]) + (f", step {source['step']}" if source.get("step", 1) > 1 else "")


def _finding(fit: Fit) -> str:
    return fit.memory or "no model fits"


def summary_sheet(fits: Sequence[Fit]) -> Sheet:
    """One row for each run or step, with its best model."""
    has_levels = all("ambient" in fit.inputs["curves"][0] for fit in fits)
    rows = [["run", *["humidity"] * has_levels, "memory", "best model", "rms", "D", "95% interval", "other parameters"]]
    for fit in fits:
        model = fit.models[fit.best]
        shown = {key: _value_and_interval(item) for key, item in model.parameters.items()}
        others = [f"{key} {pair[pair[0] == 'not fixed']}" for key, pair in shown.items() if key != "D"]
        numbers = [fit.best, f"{model.rms:.3g}", *shown["D"], ", ".join(others)]
        level = [f"{fit.inputs['curves'][0]['ambient']:.4g}"] if has_levels else []
        figures = numbers if fit.supported else ["", numbers[1], "", "", ""]
        rows.append([_run_name(fit), *level, _finding(fit), *figures])
    shared = [note for note in fits[0].notes if all(note in fit.notes for fit in fits)]
    source, sample = fits[0].inputs["curves"][0], in_words(fits[0].inputs["samples"][0])
    return Sheet(
        [f"{source['file']}, {source['mass']!r}: {len(fits)} fits, each as a {sample}. Units are SI."],
        [rows],
        [
            "One curve can make memory possible, but cannot show it: layers, heterogeneity or a distribution of sizes "
            "give such curves too. Each fit's verdict, which names the causes that remain, is in the JSON.",
            *(f"{_run_name(fit)}: {fit.verdict}" for fit in fits[:_MOST_NOTED] if not fit.supported),
            *(f"Note: {note}" for note in shared),
            *(
                f"Note on {_run_name(fit)}: {note}"
                for fit in fits[:_MOST_NOTED]
                for note in fit.notes
                if note not in shared
            ),
        ],
    )


def _as_text(sheet: Sheet) -> str:
    widths = [max(map(len, column)) for column in zip(*(row for rows in sheet.tables for row in rows))]
    tables = ["\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows) for rows in sheet.tables]
    return "\n\n".join([*sheet.above, *tables, "\n".join(sheet.below)]).rstrip()


def _summary_csv(fits: Sequence[Fit]) -> str:
    """The best model of each run. A value that the data do not fix is left empty."""
    rows = []
    for fit in fits:
        name, model = _run_name(fit), fit.models[fit.best]
        row = {"run": name, "memory": _finding(fit), "best": fit.best, "rms": model.rms}
        row |= {"humidity": level} if (level := fit.inputs["curves"][0].get("ambient")) is not None else {}
        for key, item in model.parameters.items():
            value = None if None in (item.low, item.high) else item.value
            row |= {key: value, f"{key}_low": item.low, f"{key}_high": item.high}
        rows.append(row)
    return rows_csv(rows)


def _fit_csv(fits: Sequence[Fit]) -> str:
    names = list(dict.fromkeys(name for fit in fits for name in fit.models))
    tables = []
    for number, fit in enumerate(fits, 1):
        for k, curve in enumerate(fit.curves):
            ones = np.ones(len(curve.times))
            fitted = [fit.models[name].fitted[k] if name in fit.models else np.nan * ones for name in names]
            tables.append([number * ones, (k + 1) * ones, curve.times, curve.masses, *fitted])
    return csv_text(dict(zip(["fit", "curve", "t", "mass", *names], np.hstack(tables))))


class FitPresenter:
    """The `Presenter` of a `Fit`, or of a list of them."""

    def __init__(self, fits: Fit | Sequence[Fit]) -> None:
        self._fits = [fits] if isinstance(fits, Fit) else list(fits)
        if not self._fits or not all(isinstance(item, Fit) for item in self._fits):
            raise not_a_result(fits)

    @property
    def _are_runs(self) -> bool:
        return self._are_steps or (
            len(self._fits) > 1 and all("group" in item.inputs["curves"][0] for item in self._fits)
        )

    @property
    def _are_steps(self) -> bool:
        sources = [item.inputs["curves"][0] for item in self._fits]
        is_one_log = len({(source.get("file"), source.get("group")) for source in sources}) == 1
        return is_one_log and all("ambient" in source for source in sources) and len({s["step"] for s in sources}) > 1

    def _sheets(self) -> list[Sheet]:
        return [summary_sheet(self._fits)] if self._are_runs else list(map(fit_sheet, self._fits))

    def text(self) -> str:
        """The verdict and every model's parameters; for several runs, one summary."""
        return "\n\n\n".join(map(_as_text, self._sheets()))

    def html(self) -> str:
        """The same for a notebook."""
        return "\n".join(sheet.html() for sheet in self._sheets())

    def figure(self) -> Any:
        """The data with the models, unless the fits were loaded and so have no data."""
        return fit_figure(self._fits) if any(item.curves for item in self._fits) else None

    def json(self) -> str:
        """The text of fit.json."""
        return json_text(fit_entries(self._fits))

    def save(self, folder: Path, options: SaveOptions) -> None:
        """Write fit.json, any summary of runs, and with data fit.csv and the figure."""
        text = self.json()
        is_new = not (folder / FILE).is_file() or (folder / FILE).read_bytes() != text.encode()
        save_text(folder / FILE, text)
        if self._are_runs:
            save_text(folder / _SUMMARY, _summary_csv(self._fits))
        else:
            remove(folder / _SUMMARY)
        if self._are_steps and all("drying" in item.inputs for item in self._fits):
            save_figure(steps_figure(self._fits), folder / _STEPS, options.figures)
        else:
            remove_figures(folder / _STEPS)
        if figure := self.figure():
            save_text(folder / "fit.csv", _fit_csv(self._fits))
            save_figure(figure, folder / "fit", options.figures)
        elif is_new:
            remove(folder / "fit.csv")
            remove_figures(folder / "fit")
