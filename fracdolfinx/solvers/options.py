"""Hands the caller's options to PETSc, and turns the failures of its solvers into errors."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .. import _compat
from ..backend.option_database import temporary_options
from ..backend.parallel import joined
from ..errors import ConvergenceError, InputError, warn

_SHORT_OF_WORKSPACE = (-8, -9, -17, -20)  # error codes of MUMPS
_MISSING_FACTOR = 92  # PETSc's code for a factorisation that it does not have
_PYTHON_ERROR = 101  # PETSc's code for an exception in a callback
# PETSc's codes for an unknown type and for an argument that is wrong or unsupported. Options give them on every rank.
_BAD_OPTION = (56, 62, 63, 73, 86, _MISSING_FACTOR)


@dataclass(frozen=True)
class SolverOptions:
    """The caller's PETSc options, and what the defaults follow from.

    Attributes:
        is_diffusion: Whether the equations are our own, and not the caller's form.
        is_scalar: Whether they are for one continuous scalar field, which suits our multigrid.
        fields: Which owned nodes belong to each field of a mixed space or each component of a vector, (fields, nodes).
        rigid_motions: For a continuous vector field in 3D, gives its fields without energy, (6, nodes).
        read: For each of the caller's options that PETSc has been offered, whether it has read it. Copies share it.
        followed: The words of each plan that a solver has followed, with its note. Copies share it too.
    """

    dim: int
    given: Mapping[str, Any] | None = None
    prefix: str | None = None
    is_diffusion: bool = True
    is_scalar: bool = True
    fields: np.ndarray | None = None
    rigid_motions: Callable[[], np.ndarray] | None = None
    read: dict[str, bool] = field(default_factory=dict)
    followed: dict[str, str | None] = field(default_factory=dict)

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

    def tunes(self, *starts: str) -> bool:
        """Whether the caller has set an option whose name has one of these `starts`."""
        in_database = (name for name in PETSc.Options(self.full_prefix).getAll())
        return any(name.startswith(starts) for name in (*(self.given or ()), *in_database))

    def named_preconditioner(self) -> str | None:
        """The caller's pc_type, or None. Naming a package to factorise with, or no iteration, stands for "lu"."""
        wants_factors = self.chosen("pc_factor_mat_solver_type") or self.chosen("ksp_type") == "preonly"
        return self.chosen("pc_type") or ("lu" if wants_factors else None)

    def solver_words(self) -> str:
        """The solvers that have run under these options, in their order."""
        return "; then ".join(self.followed)

    def warn_of_unused(self, comm: MPI.Comm) -> None:
        """PETSc ignores a misspelt option. Warn of those that it has not read so far, once. Collective."""
        if not self.given or not self.read:
            return
        is_read = joined(comm, np.array([list(self.read.values())])).any(axis=0)
        unused = [name for name, read in zip(self.read, is_read) if not read]
        self.read.update(dict.fromkeys(self.read, True))
        if unused:
            warn(f"PETSc did not use the options {', '.join(unused)}. They are misspelt, or not for its solver here.")

    def warn_of_newton_tolerances(self) -> None:
        """PETSc reads these options, but our own convergence test takes the place of the one that uses them."""
        if given := [name for name in ("snes_rtol", "snes_atol", "snes_stol") if self.chosen(name) is not None]:
            warn(
                f"The options {', '.join(given)} have no effect. Newton's method converges in the residual, to a "
                "tolerance that follows from `rtol` of Adaptive. Leave them out."
            )

    @contextlib.contextmanager
    def applied(self, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Put the options in PETSc's database for a while, and leave it as it was."""
        try:
            with temporary_options(defaults, self.given, self.full_prefix):
                try:
                    yield
                finally:
                    for name in self.given or ():
                        self.read[name] = self.read.get(name) or _compat.was_read(self.full_prefix + name)
        except PETSc.Error as error:
            if error.ierr == _MISSING_FACTOR and not self.given:
                raise InputError(
                    "This PETSc has neither MUMPS nor SuperLU_DIST, so it cannot factorise in parallel. Run on one "
                    "rank, pass `petsc_options={'pc_type': 'gamg'}`, or install a PETSc with MUMPS."
                ) from None
            if not self.given or error.ierr not in _BAD_OPTION:
                raise
            cause = str(error).strip().splitlines()[-1]
            raise InputError(f"PETSc refused petsc_options={dict(self.given)}: {cause}") from None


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


def require_converged(ksp: PETSc.KSP, remedy: str = "choose a direct solver (pc_type lu) in the PETSc options") -> None:
    """Raise unless the last solve converged. The message ends with a `remedy`."""
    if (reason := ksp.getConvergedReason()) < 0:
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
        raise ConvergenceError(
            f"The linear solver did not converge ({names.get(reason, reason)} after {ksp.getIterationNumber()} "
            f"iterations). Raise ksp_max_it, or {remedy}."
        )
