"""Chooses and configures PETSc's solvers, and turns their failures into errors."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .. import _compat
from ..backend.parallel import joined
from ..errors import AccuracyWarning, ConvergenceError, InputError

# The most unknowns that are factorised, by dimension. Fill-in makes multigrid win much sooner in 3D.
_DIRECT_LIMIT = {1: float("inf"), 2: 3_000_000, 3: 40_000}
# A factorisation that serves only a solve or two never repays its cost above this size.
_BRIEF_LIMIT = 50_000
_WORTH_CONDENSING = 5_000
# Minimum fill orders much faster than nested dissection and, below 3D, factorises almost as fast. But on a long thin
# mesh its tree is a chain, and in parallel MUMPS recurses down it until 8 MB of stack overflow, at a million unknowns.
_MINIMUM_FILL_LIMIT = {1: 600_000, 2: 600_000, 3: 0}
_SHORT_OF_WORKSPACE = (-8, -9, -17, -20)  # error codes of MUMPS
_MISSING_FACTOR = 92  # PETSc's code for a factorisation that it does not have
_PYTHON_ERROR = 101  # PETSc's code for an exception in a callback
_SMOOTHER = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
_GAMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.02} | _SMOOTHER


@dataclass(frozen=True)
class SolverOptions:
    """The caller's PETSc options, and what the defaults follow from.

    Attributes:
        patches: Gives a number for each owned node, shared by a small group of neighbours.
        unlinked: Marks owned nodes of which no two are neighbours.
        is_diffusion: Whether multigrid may take over from a factorisation on large problems.
        read: For each of the caller's options that PETSc has been offered, whether it has read it. Copies share it.
    """

    dim: int
    given: Mapping[str, Any] | None = None
    prefix: str | None = None
    patches: Callable[[], np.ndarray] | None = None
    unlinked: Callable[[], np.ndarray] | None = None
    is_diffusion: bool = True
    read: dict[str, bool] = field(default_factory=dict)

    @property
    def full_prefix(self) -> str:
        """The prefix in PETSc's options database."""
        return "fracdolfinx_" if self.prefix is None else self.prefix

    def for_direct_solve(self, suffix: str) -> "SolverOptions":
        """Options for a factorisation on the side, under a prefix of its own."""
        return SolverOptions(self.dim, {"pc_type": "lu"}, self.full_prefix + suffix)

    def chosen(self, name: str) -> Any:
        """The caller's value for an option, from the arguments or the database, or None."""
        return (self.given or {}).get(name, PETSc.Options(self.full_prefix).getString(name, "") or None)

    def defaults(self, unknowns: int, symmetric: bool) -> dict[str, Any]:
        """A sparse factorisation or GAMG, whichever suits the size and the caller's own options."""
        preconditioner = self.chosen("pc_type")
        prefers_direct = unknowns <= _DIRECT_LIMIT[self.dim] or not self.is_diffusion
        if preconditioner in ("lu", "cholesky") or (not preconditioner and prefers_direct):
            return self.direct(unknowns, symmetric)
        return self._krylov(symmetric) | _GAMG

    def wants_two_levels(self, unknowns: int, brief: bool) -> bool:
        """Whether a symmetric matrix is left to our own multigrid. `brief` says that it serves few solves."""
        limit = min(_DIRECT_LIMIT[self.dim], _BRIEF_LIMIT if brief and self.dim > 1 else np.inf)
        own_choice = self.chosen("pc_type") or self.chosen("ksp_type") == "preonly"
        return bool(self.patches) and unknowns > limit and not own_choice

    def wants_condensation(self, unknowns: int) -> bool:
        """Whether the unlinked nodes of a symmetric matrix are eliminated before our own choice of factorisation."""
        own_choice = self.given or self.chosen("pc_type") or self.chosen("ksp_type")
        return bool(self.unlinked) and _WORTH_CONDENSING < unknowns <= _DIRECT_LIMIT[self.dim] and not own_choice

    def two_levels(self, coarse_unknowns: int) -> dict[str, Any]:
        """The defaults for that multigrid."""
        coarse = self.direct(coarse_unknowns, True) if coarse_unknowns <= _DIRECT_LIMIT[self.dim] else _GAMG
        return self._krylov(True) | _SMOOTHER | {f"mg_coarse_{name}": value for name, value in coarse.items()}

    def direct(self, unknowns: int, symmetric: bool) -> dict[str, Any]:
        """The defaults for a factorisation."""
        direct = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
        if not has_package("mumps"):
            # PETSc's own factorisation is for one rank.
            if MPI.COMM_WORLD.size > 1 and has_package("superlu_dist"):
                return direct | {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
            return direct | {"pc_factor_mat_solver_type": "petsc"}
        ordering = {"mat_mumps_icntl_7": 7 if unknowns > _MINIMUM_FILL_LIMIT[self.dim] else 2}
        # In parallel, the usual 20% of spare workspace often runs out. What goes unused is never touched.
        return direct | ordering | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}

    def _krylov(self, symmetric: bool) -> dict[str, Any]:
        method = {"ksp_type": "cg", "ksp_norm_type": "natural"} if symmetric else {"ksp_type": "gmres"}
        return {"ksp_max_it": 1000} | (method if self.chosen("ksp_type") in (None, "cg") else {})

    def warn_of_unused(self, comm: MPI.Comm) -> None:
        """PETSc ignores a misspelt option. Warn of those that it has not read so far, once. Collective."""
        if not self.given or not self.read:
            return
        is_read = joined(comm, np.array([list(self.read.values())])).any(axis=0)
        unused = [name for name, read in zip(self.read, is_read) if not read]
        self.read.update(dict.fromkeys(self.read, True))
        if unused:
            warnings.warn(
                f"PETSc did not use the options {', '.join(unused)}. They are misspelt, or not for its solver here.",
                AccuracyWarning,
                stacklevel=4,
            )

    def warn_of_newton_tolerances(self) -> None:
        """PETSc reads these options, but our own convergence test takes the place of the one that uses them."""
        if given := [name for name in ("snes_rtol", "snes_atol", "snes_stol") if self.chosen(name) is not None]:
            warnings.warn(
                f"The options {', '.join(given)} have no effect. Newton's method converges in the residual, to a "
                "tolerance that follows from `rtol` of Adaptive. Leave them out.",
                AccuracyWarning,
                stacklevel=4,
            )

    @contextlib.contextmanager
    def applied(self, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Put the options in PETSc's database for a while, and leave it as it was."""
        database = PETSc.Options(self.full_prefix)
        wanted = {name: value for name, value in defaults.items() if name not in database}
        wanted |= self.given or {}
        before = {name: database[name] for name in wanted if name in database}
        try:
            for name, value in wanted.items():
                database[name] = value
            yield
        except PETSc.Error as error:
            if error.ierr == _MISSING_FACTOR and not self.given:
                raise InputError(
                    "This PETSc has neither MUMPS nor SuperLU_DIST, so it cannot factorise in parallel. Run on one "
                    "rank, pass `petsc_options={'pc_type': 'gamg'}`, or install a PETSc with MUMPS."
                ) from None
            if not self.given or error.ierr == _PYTHON_ERROR:
                raise
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc refused petsc_options={dict(self.given)}: {cause}") from None
        finally:
            for name in self.given or ():
                self.read[name] = self.read.get(name) or _compat.was_read(self.full_prefix + name)
            for name in wanted:
                del database[name]
            for name, value in before.items():
                database[name] = value


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external solver."""
    return PETSc.Sys.hasExternalPackage(name)


@contextlib.contextmanager
def calling_back() -> Iterator[None]:
    """Raise what a callback raised, such as KeyboardInterrupt, and not the PETSc error that it has become."""
    try:
        yield
    except PETSc.Error as error:
        cause = error.__cause__ or error.__context__
        if error.ierr == _PYTHON_ERROR and cause:
            raise cause from None
        raise


def is_mumps(pc: PETSc.PC) -> bool:
    """Whether `pc` is a factorisation by MUMPS."""
    return pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"


def set_up(ksp: PETSc.KSP) -> None:
    """Build the preconditioner, giving MUMPS more workspace for as long as it asks. Raises if it fails."""
    ksp.setUp()
    pc = ksp.getPC()
    if pc.getType() == "mg" and pc.getMGLevels() == 2:
        pc = pc.getMGCoarseSolve().getPC()
    while pc.getFailedReason() and is_mumps(pc):
        factor = pc.getFactorMatrix()
        if factor.getMumpsInfog(1) not in _SHORT_OF_WORKSPACE or (spare := factor.getMumpsIcntl(14)) > 10_000:
            break
        # PETSc never uses a failed factor again, so start from the analysis.
        matrix = pc.getOperators()[1]
        pc.reset()
        pc.setOperators(matrix)
        pc.setFailedReason(0)
        with SolverOptions(0, {"mat_mumps_icntl_14": 2 * abs(spare) + 50}, pc.getOptionsPrefix()).applied({}):
            pc.setUp()
    if pc.getFailedReason():
        raise ConvergenceError(
            "The matrix could not be factorised: it is singular to rounding, or memory ran out. Lower the "
            "contrast between the phases, or choose pc_type gamg in the PETSc options. In your own form, check that "
            "every unknown is determined: a pressure may need a Dirichlet value at one point."
        )
    ksp.getPC().setFailedReason(0)


def require_converged(ksp: PETSc.KSP) -> None:
    """Raise unless the last solve converged."""
    if (reason := ksp.getConvergedReason()) < 0:
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
        raise ConvergenceError(
            f"The linear solver did not converge ({names.get(reason, reason)} after {ksp.getIterationNumber()} "
            "iterations). Raise ksp_max_it, or choose a direct solver (pc_type lu) in the PETSc options."
        )
