"""The one protocol by which every kind of result is shown, plotted and saved.

The layers that define results know nothing of printing or files. Each kind only names its `Presenter`, which
`presenter_of` imports when it is first needed. Everything that shows or saves a result goes through that.
"""

import base64
import importlib
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Protocol

from .errors import InputError

_NOTEBOOK_DPI = 90


@dataclass(frozen=True)
class SaveOptions:
    """The options of `save_result`. All but `figures` are for a cell alone."""

    figures: str
    kernel: bool
    fields: str
    load: str


class Presenter(Protocol):
    """Shows and saves one result. Only the `save` of a result that has its mesh must be called on every rank."""

    def text(self) -> str:
        """The tables and notes, for a terminal."""

    def html(self) -> str:
        """The same for a notebook."""

    def figure(self) -> Any:
        """The main plot as a matplotlib figure, or None if there is nothing to plot."""

    def json(self) -> str:
        """The text of the result's JSON file."""

    def save(self, folder: Path, options: SaveOptions) -> None:
        """Write all the result's files."""


def presenter_of(result: Any) -> Presenter:
    """The presenter that the class of `result` names. A list goes to that of its first item."""
    item = result[0] if isinstance(result, list | tuple) and result else result
    if not isinstance(item, Displayable) or (item is not result and not item.SHOWN_IN_LISTS):
        raise not_a_result(result)
    module, _, name = item.PRESENTER.rpartition(".")
    return getattr(importlib.import_module(f".{module}", __package__), name)(result)


def not_a_result(item: Any) -> InputError:
    """The error for something that can be neither shown nor saved."""
    return InputError(f"result must be a Result, an Uptake, a Fit or a list of fits, not {type(item).__name__}.")


class Displayable:
    """The methods by which Jupyter shows a result: its tables, and its plot."""

    PRESENTER: ClassVar[str]  # its module within the package, and its name
    SHOWN_IN_LISTS: ClassVar[bool] = False

    def _repr_png_(self) -> bytes | None:
        figure = presenter_of(self).figure()
        if figure is None:
            return None
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        """Both forms from one drawing. Jupyter asks for this first, and then for neither of the others."""
        page, picture = presenter_of(self).html(), self._repr_png_()
        if not picture:
            return {"text/html": page}
        encoded = base64.b64encode(picture).decode()
        # A notebook shows only one of the two forms, so the page holds the plot too.
        page += f'<img alt="The curves" src="data:image/png;base64,{encoded}">'
        return {"text/html": page, "image/png": encoded}

    def _repr_html_(self) -> str:
        return self._repr_mimebundle_()["text/html"]
