"""Quasi-periodic and Dirichlet conditions as u = P w + g."""

from .jumps import QuasiPeriodic
from .prolongation import Constraints

__all__ = ["Constraints", "QuasiPeriodic"]
