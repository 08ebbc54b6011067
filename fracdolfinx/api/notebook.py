"""Gives every kind of result the methods by which Jupyter shows it: its tables, and its plot.

They are attached here, because the layers that define the results know nothing of printing. None is collective.
"""

import base64
import io

from ..problems.result import Result
from ..reports.table import result_sheet
from ..sorption import Fit, Uptake
from ..sorption.fit_report import fit_figure, fit_sheet
from ..sorption.uptake_report import uptake_figure, uptake_sheet
from ..wood.report import sweep_figure
from ..wood.result import WoodResult
from .showing import style_of

_DPI = 90


def _png(result: Result | Uptake | Fit) -> bytes | None:
    from ..reports.plots import curves_figure

    if isinstance(result, Uptake):
        figure = uptake_figure(result)
    elif isinstance(result, Fit):
        figure = fit_figure([result]) if result.curves else None
    elif len(result.times):
        figure = curves_figure(result, style_of(result))
    else:
        figure = sweep_figure(result) if isinstance(result, WoodResult) and len(result.sweep_moisture) else None
    if figure is None:
        return None
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    return picture.getvalue()


def _bundle(result: Result | Uptake | Fit, **_: object) -> dict[str, str]:
    """Both forms from one drawing. Jupyter asks for this first, and then for neither of the others."""
    if isinstance(result, Result):
        sheet = result_sheet(result, style_of(result))
    else:
        sheet = fit_sheet(result) if isinstance(result, Fit) else uptake_sheet(result)
    if not (picture := _png(result)):
        return {"text/html": sheet.html()}
    encoded = base64.b64encode(picture).decode()
    # A notebook shows only one of the two forms, so the page holds the plot too.
    page = sheet.html() + f'<img alt="The curves" src="data:image/png;base64,{encoded}">'
    return {"text/html": page, "image/png": encoded}


def _html(result: Result | Uptake | Fit) -> str:
    return _bundle(result)["text/html"]


def attach() -> None:
    """Add the methods to the classes."""
    for kind in (Result, Uptake, Fit):
        for name, method in (("_repr_html_", _html), ("_repr_png_", _png), ("_repr_mimebundle_", _bundle)):
            setattr(kind, name, method)
