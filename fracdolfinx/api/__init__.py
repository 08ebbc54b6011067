"""Loading, saving and showing, for every kind of result."""

from ..storage.result_file import result_json
from .loading import load_result
from .saving import save_result
from .showing import format_result

__all__ = ["format_result", "load_result", "result_json", "save_result"]
