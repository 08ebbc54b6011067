"""Unit cells: shapes, mesh files and pictures become a tagged mesh. Nothing here knows orders or time."""

from .pictures import from_labels
from .shapes import circle, l_shape, laminate, sphere

__all__ = ["circle", "from_labels", "l_shape", "laminate", "sphere"]
