"""Water in wood: the closure laws, their homogenisation, and synthetic cells. Tag 0 is wall and 1 is lumen."""

from .laws import Law, Laws
from .phases import linear_phases, nonlinear_phases
from .result import WoodResult
from .run import homogenise_wood
from .synthetic import synthetic_cell, synthetic_picture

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
