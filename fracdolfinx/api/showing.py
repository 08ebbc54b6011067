"""Results as text."""

from ..problems.result import Result
from ..reports.style import Style
from ..reports.table import result_table
from ..wood import report as wood_report
from ..wood.result import WoodResult


def style_of(result: Result) -> Style:
    """The words and units of the application that made a result."""
    return wood_report.style(result) if isinstance(result, WoodResult) else Style()


def format_result(result: Result) -> str:
    """A short table of the tensors, with at most 11 of the times."""
    return result_table(result, style_of(result))
