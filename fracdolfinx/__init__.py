"""Diffusion with memory in heterogeneous materials, for FEniCSx."""

from . import _requirements  # noqa: F401

# isort: split
from . import _moved, cells, constraints, exact, forms, sorption, wood
from ._version import __version__
from .api import format_result, load_result, save_result
from .cells.cell import Cell
from .cells.reading import read_cell
from .constraints import QuasiPeriodic
from .errors import AccuracyWarning, ConvergenceError, InputError
from .homogenisation.homogenise import homogenise
from .homogenisation.result import Result
from .mathematics.schedule import Schedule
from .phases import NonlinearPhase, Phase, Relaxation
from .solvers.adaptive import Adaptive
from .solvers.wsgl import WSGL
from .storage.checkpoint import Checkpoint
from .storage.fields import FieldWriter
from .transient.conditions import Exchange
from .transient.macroscopic import MacroscopicProblem
from .transient.problem import TransientProblem
from .variational.markers import Caputo, Dt, Memory, RiemannLiouville
from .variational.problem import FormProblem

homogenize = homogenise
_moved.register_old_names()

__all__ = [
    "WSGL",
    "AccuracyWarning",
    "Adaptive",
    "Caputo",
    "Cell",
    "Checkpoint",
    "ConvergenceError",
    "Dt",
    "Exchange",
    "FieldWriter",
    "FormProblem",
    "InputError",
    "MacroscopicProblem",
    "Memory",
    "NonlinearPhase",
    "Phase",
    "QuasiPeriodic",
    "Relaxation",
    "Result",
    "RiemannLiouville",
    "Schedule",
    "TransientProblem",
    "__version__",
    "cells",
    "constraints",
    "exact",
    "format_result",
    "forms",
    "homogenise",
    "homogenize",
    "load_result",
    "read_cell",
    "save_result",
    "sorption",
    "wood",
]
