"""What this installation is made of, for a bug report."""

import os
import platform
import shutil
import subprocess
from importlib import import_module

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

_MODULES = ("fracdolfinx", "dolfinx", "basix", "ufl", "ffcx", "petsc4py", "mpi4py", "numpy", "scipy", "numba", "gmsh")
_SOLVERS = ("mumps", "superlu_dist", "hypre")
# What the launchers set in each process, and how their own versions name them.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")
_OPEN_MPI, _HYDRA = ("open mpi", "openrte", "open-mpi"), ("hydra", "intel(r) mpi")


def _version(name: str) -> str:
    try:
        return str(import_module(name).__version__)
    except (ImportError, OSError):
        return "not available"


def facts() -> dict[str, str]:
    """The versions, the types, the MPI and the solvers."""
    return {name: _version(name) for name in _MODULES} | {
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "scalar type": np.dtype(PETSc.ScalarType).name,
        "index type": np.dtype(PETSc.IntType).name,
        "MPI": " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split()),
        "ranks": str(MPI.COMM_WORLD.size),
        "mpirun": shutil.which("mpirun") or "not found",
        "solvers": ", ".join(["gamg", *filter(PETSc.Sys.hasExternalPackage, _SOLVERS)]),
    }


def is_launcher_foreign() -> bool:
    """Whether the mpirun that started this process, or else that on the path, belongs to another MPI."""
    if MPI.COMM_WORLD.size > 1:
        return False
    if any(os.environ.get(name, "1") != "1" for name in _LAUNCHED):
        return True
    try:
        said = subprocess.run(["mpirun", "-version"], capture_output=True, text=True, timeout=10).stdout.lower()
    except (OSError, subprocess.TimeoutExpired):
        return False
    return any(name in said for name in (_HYDRA if MPI.get_vendor()[0] == "Open MPI" else _OPEN_MPI))
