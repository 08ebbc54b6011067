"""Quasi-periodic and Dirichlet conditions as u = P w + g. Nothing here knows time."""

from .prolongation import Constraints, QuasiPeriodic

__all__ = ["Constraints", "QuasiPeriodic"]
