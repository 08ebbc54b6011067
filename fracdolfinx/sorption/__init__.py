"""Samples: what they take up, and the memory that fits a measured curve. All in SI units."""

from .fitting.fit import fit
from .fitting.result import Fit
from .prediction import uptake
from .samples.shapes import Block, Cylinder, Disc, Slab, Sphere
from .samples.uptake import Uptake
from .samples.varying import Varying
from .tables.curves import Curve
from .tables.isotherms import read_isotherm
from .tables.reading import read_curves

__all__ = [
    "Block",
    "Curve",
    "Cylinder",
    "Disc",
    "Fit",
    "Slab",
    "Sphere",
    "Uptake",
    "Varying",
    "fit",
    "read_curves",
    "read_isotherm",
    "uptake",
]
