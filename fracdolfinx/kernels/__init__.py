"""Memory kernels: functions of the Laplace variable s, for `Memory`, `Dt` and the materials of a sample."""

from .cole_cole import Relaxation, Zener
from .kernel import Kernel, Power, Prony
from .measured import fit

__all__ = ["Kernel", "Power", "Prony", "Relaxation", "Zener", "fit"]
