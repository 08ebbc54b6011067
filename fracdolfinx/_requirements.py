"""Loads MPI and DOLFINx in the order that the binary wheel needs, and says what to do if that fails."""

import importlib.util
import os
import re
import signal
import sys
import threading
import warnings
from pathlib import Path

_OLDEST, _NEWEST = (0, 9), (0, 11)
_ADVICE = (
    "fracdolfinx needs DOLFINx 0.9 to 0.11 with a real, double-precision PETSc. On Linux x86_64, install this "
    "package with its 'binary' extra (in a clone: pip install '.[binary]'). Elsewhere use conda "
    "(fenics-dolfinx=0.11) or the Docker image. See docs/installing.md."
)


def dolfinx_release() -> tuple[int, ...]:
    """The first two numbers of DOLFINx's version."""
    import dolfinx

    return tuple(map(int, re.findall(r"\d+", dolfinx.__version__)[:2]))


def _check() -> None:
    try:
        from mpi4py import MPI  # noqa: F401

        import dolfinx
        import numpy as np
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"DOLFINx could not be loaded ({error}). {_ADVICE}") from None
    if dolfinx_release() < _OLDEST:
        raise ImportError(f"DOLFINx {dolfinx.__version__} is not supported. {_ADVICE}")
    if dolfinx_release() > _NEWEST:
        warnings.warn(
            f"DOLFINx {dolfinx.__version__} is newer than the releases that fracdolfinx was tried on, which are 0.9 "
            "to 0.11. Run the tests before you rely on it.",
            stacklevel=2,
        )
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(f"This PETSc computes in {np.dtype(PETSc.ScalarType)}. {_ADVICE}")


def _load_hdf5_users() -> None:
    """Bind the wheels of h5py and netCDF4 to the HDF5 libraries that they bring.

    DOLFINx may make the symbols of its own HDF5 global: Debian's does, and `dolfinx.fem.petsc` does where Numba is
    installed. A wheel that is loaded later would call those, unless it is told to prefer its own.
    """
    flags = sys.getdlopenflags()
    for name in ("h5py", "netCDF4"):
        if not (found := importlib.util.find_spec(name)) or not found.origin:
            continue
        if any(Path(found.origin).parents[1].joinpath(f"{stem}.libs").is_dir() for stem in (name, name.lower())):
            sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
            try:
                importlib.import_module(name)
            finally:
                sys.setdlopenflags(flags)


def _restore_broken_pipes() -> None:
    """PETSc traps SIGPIPE and aborts. Python ignores that signal, so that a closed pipe raises an exception."""
    if signal.getsignal(signal.SIGPIPE) is signal.SIG_IGN and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)


_check()
_load_hdf5_users()
_restore_broken_pipes()
