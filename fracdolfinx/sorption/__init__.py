"""Samples: what they take up. All in SI units."""

from .prediction import Uptake, uptake
from .samples import Cylinder, Slab, Sphere

__all__ = ["Cylinder", "Slab", "Sphere", "Uptake", "uptake"]
