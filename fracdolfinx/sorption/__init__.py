"""Samples: what they take up, and the memory that fits a measured curve. All in SI units."""

from .fitting.fit import fit
from .fitting.result import Fit
from .prediction import uptake
from .samples.shapes import Cylinder, Slab, Sphere
from .samples.uptake import Uptake
from .tables.curves import Curve, read_curves

__all__ = ["Curve", "Cylinder", "Fit", "Slab", "Sphere", "Uptake", "fit", "read_curves", "uptake"]
