"""Results as text."""

from ..problems.result import Result
from ..reports.style import Style
from ..reports.table import result_table
from ..sorption import Uptake
from ..sorption.uptake_report import uptake_entries, uptake_table
from ..storage.json_file import json_text
from ..storage.result_file import result_entries
from ..wood import report as wood_report
from ..wood.result import WoodResult


def style_of(result: Result) -> Style:
    """The words and units of the application that made a result."""
    return wood_report.style(result) if isinstance(result, WoodResult) else Style()


def format_result(result: Result | Uptake) -> str:
    """A short table of a cell's tensors or a sample's uptake, at some of the times."""
    if isinstance(result, Uptake):
        return uptake_table(result)
    return result_table(result, style_of(result))


def result_json(result: Result | Uptake) -> str:
    """The text of a result's JSON file."""
    return json_text(uptake_entries(result) if isinstance(result, Uptake) else result_entries(result))
