"""Samples: what they take up, and the memory that fits a measured curve. All in SI units."""

from .curves import Curve, read_curves
from .fits import Fit
from .fitting import fit
from .prediction import Uptake, uptake
from .samples import Cylinder, Slab, Sphere

__all__ = ["Curve", "Cylinder", "Fit", "Slab", "Sphere", "Uptake", "fit", "read_curves", "uptake"]
