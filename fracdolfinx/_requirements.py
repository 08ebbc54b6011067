"""Loads MPI and DOLFINx in the order that the binary wheel needs, and says what to do if that fails."""

import contextlib
import importlib
import os
import signal
import sys
import threading

_ADVICE = (
    "fracdolfinx needs DOLFINx 0.11 with a real, double-precision PETSc. On Linux x86_64, install this "
    "package with its 'binary' extra (in a clone: pip install '.[binary]'). Elsewhere use conda "
    "(fenics-dolfinx=0.11) or the Docker image. See docs/installing.md."
)


def _check() -> None:
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"DOLFINx could not be loaded ({error}). {_ADVICE}") from None
    if dolfinx.__version__.split(".")[:2] != ["0", "11"]:
        raise ImportError(f"DOLFINx {dolfinx.__version__} is not supported. {_ADVICE}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(f"This PETSc computes in {np.dtype(PETSc.ScalarType)}. {_ADVICE}")


def _load_hdf5_users() -> None:
    """Bind h5py and netCDF4 to the HDF5 libraries that they were built for.

    Where Numba is installed, `dolfinx.fem.petsc` makes the symbols of PETSc's HDF5 global, and a package that is loaded
    later would call those. So these are loaded before that module, or else told to prefer their own libraries.
    """
    flags = sys.getdlopenflags()
    if "dolfinx.fem.petsc" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        importlib.import_module("h5py")
        # Only Exodus files need it, and their reader says so if it is missing.
        with contextlib.suppress(ImportError):
            importlib.import_module("netCDF4")
    finally:
        sys.setdlopenflags(flags)


def _restore_broken_pipes() -> None:
    """PETSc traps SIGPIPE and aborts. Python ignores that signal, so that a closed pipe raises an exception."""
    if signal.getsignal(signal.SIGPIPE) is signal.SIG_IGN and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


_check()
_load_hdf5_users()
_restore_broken_pipes()
