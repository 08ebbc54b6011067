"""Loading, saving and showing, for every kind of result."""

from . import notebook
from .loading import load_result
from .saving import save_result
from .showing import format_result, result_json

notebook.attach()

__all__ = ["format_result", "load_result", "result_json", "save_result"]
