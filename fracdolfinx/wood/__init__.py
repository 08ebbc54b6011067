"""Water in wood: the closure laws, their homogenisation, and synthetic cells. Tag 0 is wall and 1 is lumen."""

import warnings
from typing import Any

from ..cells.cell import Cell
from ..cells.pictures import from_labels
from .laws import Law, Laws
from .run import WoodResult, homogenise_wood, linear_phases, nonlinear_phases
from .synthetic import synthetic_picture

__all__ = [
    "Law",
    "Laws",
    "WoodResult",
    "homogenise_wood",
    "linear_phases",
    "nonlinear_phases",
    "synthetic_cell",
    "synthetic_picture",
]


def synthetic_cell(kind: str, *, seed: int = 0, pixels: int = 400, **options: Any) -> Cell:
    """The `synthetic_picture` as a cell of 100 x 100 micrometres, wrapped and meshed by contours.

    `options` go to `cells.from_labels`.
    """
    picture = synthetic_picture(kind, seed=seed, pixels=pixels)
    defaults: dict[str, Any] = {"pixel_size": 100e-6 / pixels, "edges": "wrap", "meshing": "contours"}
    with warnings.catch_warnings():
        # The picture is periodic by construction, even where its edge runs along a wall.
        warnings.filterwarnings("ignore", "Opposite edges")
        return from_labels(picture, **defaults | options)
