"""Loading, saving and showing, for every kind of result."""

from .loading import load_result
from .output import format_result, save_result

__all__ = ["format_result", "load_result", "save_result"]
