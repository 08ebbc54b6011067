"""Tells the cells of a table that hold values from those that hold words, or nothing."""

import re

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "inf", "-inf"}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[ap]m)?"
DATE = rf"(?:\d+[-./]\d+[-./]\d+|\d+[-. ]+{_MONTH}[- ]\d+|{_MONTH} \d+,? \d+)"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)*|\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d+[.,]|[.,]\d+)(?:[ed][-+]?\d+)?"
_UNIT = r"(?:%|[mk\u00b5\u03bcu]?g|s|sec|min|h|d)"
WITH_UNIT = re.compile(rf"({_NUMBER}) ?({_UNIT})", re.I)
_VALUE = re.compile(
    rf"{_NUMBER}(?: ?{_UNIT})?|(?:\d+ days?,? |\d+\.)?{CLOCK}|"
    rf"{DATE}(?:,?[ t]{CLOCK} ?(?:z|utc)? ?(?:[-+]\d\d:?\d\d)?)?",
    re.I,
)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or marked so."""
    return cell.lower() in _MISSING


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a clock time or a date."""
    return len(cell) < 64 and bool(_VALUE.fullmatch(cell))
