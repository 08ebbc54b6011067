"""Results as text."""

from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..problems.result import Result
from ..reports.style import Style
from ..reports.table import result_table
from ..sorption import Fit, Uptake
from ..sorption.fit_file import fit_entries
from ..sorption.fit_report import fit_table
from ..sorption.uptake_report import uptake_entries, uptake_table
from ..storage.json_file import json_text
from ..storage.result_file import result_entries
from ..wood import report as wood_report
from ..wood.result import WoodResult

type AnyResult = Result | Uptake | Fit | Sequence[Fit]


def style_of(result: Result) -> Style:
    """The words and units of the application that made a result."""
    return wood_report.style(result) if isinstance(result, WoodResult) else Style()


def fits_in(result: Any) -> list[Fit]:
    """A fit or a list of them, as a list; empty for anything else."""
    items = list(result) if isinstance(result, list | tuple) else [result]
    return items if all(isinstance(item, Fit) for item in items) else []


def checked_result(result: Any) -> Result:
    """A cell's result, where the other kinds have been dealt with."""
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, an Uptake, a Fit or a list of fits, not {type(result).__name__}.")
    return result


def format_result(result: AnyResult) -> str:
    """A short table of a cell's tensors, a sample's uptake, a fit or a list of fits."""
    if isinstance(result, Uptake):
        return uptake_table(result)
    if fits := fits_in(result):
        return "\n\n\n".join(map(fit_table, fits))
    cell = checked_result(result)
    return result_table(cell, style_of(cell))


def result_json(result: AnyResult) -> str:
    """The text of a result's JSON file."""
    if isinstance(result, Uptake):
        return json_text(uptake_entries(result))
    fits = fits_in(result)
    return json_text(fit_entries(fits) if fits else result_entries(checked_result(result)))
