"""Chooses the linear solver. The solve follows the plan, the memory check reads it, and the result records it."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ..errors import warn
from .options import SolverOptions

# The most unknowns that are factorised, by dimension. Above that multigrid is quicker, and gains more from each rank.
_DIRECT_LIMIT = {1: math.inf, 2: 30_000, 3: 15_000}
# The same where many solves need all their digits, or where multigrid does not suit. Fill-in sets this limit.
_FILL_LIMIT = {1: math.inf, 2: 3_000_000, 3: 40_000}
_STEADY_LIMIT = {1: math.inf, 2: 60_000, 3: 20_000}  # the same for a solve or two, which must repay loading Numba
_BODY_DIRECT_LIMIT = 20_000  # the same for a vector in 3D
FACTORISED_VOXELS = 30_000
"""The most voxels for which many solves are quicker with a factorisation than without a matrix."""
# Minimum fill orders much faster than nested dissection and, below 3D, factorises almost as fast. But on a long thin
# mesh its tree is a chain, and in parallel MUMPS recurses down it until 8 MB of stack overflow, at a million unknowns.
_MINIMUM_FILL_LIMIT = {1: 600_000, 2: 600_000, 3: 0}
# PETSc's own factorisation takes several times as long as that of MUMPS, but its solves are far quicker.
_UNPIVOTED_LIMIT = {1: math.inf, 2: 100_000, 3: 0}
_UNPIVOTED = {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0}
_MOST_REPEATED = 12_000  # unknowns that every rank factorises for itself; MUMPS would spend more on its messages
_MOST_ITERATIONS, _MOST_VOXEL_ITERATIONS = 1000, 2000
_GAMG = {"pc_type": "gamg", "mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
# Conjugate gradients need a symmetric preconditioner. These are so by default; fieldsplit and asm, for one, are not.
_SYMMETRIC = {"none", "jacobi", "pbjacobi", "vpbjacobi", "bjacobi", "sor", "icc", "ilu", "gamg", "hypre", "ml"}


class Method(enum.Enum):
    """The kinds of linear solver, with the words that a result has for them."""

    DIRECT = "sparse factorisation"
    MULTIGRID = "smoothed aggregation multigrid"
    GAMG = "algebraic multigrid (GAMG)"
    VOXELS = "voxel multigrid"
    TRANSFORMS = "sine and Fourier transforms"
    NAMED = "the preconditioner of the PETSc options"


class Use(enum.Enum):
    """What the solves with one matrix are for."""

    STEADY = "one or two solves"
    STEPS = "the stages of time steps"
    NEWTON = "the updates of Newton's method"
    ROUGH = "some tens of solves, of which a digit or two serve"
    EXACT = "many solves that need all their digits"


# The slowest fall of the error in one iteration at which multigrid still beats a factorisation in 2D.
_SLOWEST_FALL = {Use.STEADY: 0.85, Use.STEPS: 0.6, Use.NEWTON: 0.7, Use.ROUGH: 0.5}


@dataclass(frozen=True, kw_only=True)
class System:
    """What the choice of a solver depends on.

    Attributes:
        is_serial_scalar: Whether it is of one field that stores at each node, on one rank. That needs no pivoting.
        has_failed: Whether multigrid has been tried, and has not converged.
        is_network: Whether it is a resistor network on pixels, at a contrast that the voxel solver can reach.
        is_uniform: Whether that network has one conductivity, and fills a box whose sides suit a transform.
    """

    unknowns: int
    use: Use
    is_symmetric: bool = True
    is_serial_scalar: bool = False
    has_failed: bool = False
    is_network: bool = False
    is_uniform: bool = False


@dataclass(frozen=True)
class Plan:
    """A `method`, in `words`, and the PETSc options that it has unless the caller sets others.

    Attributes:
        note: What to tell a caller whose options have replaced the default, or None.
        slowest_fall: The factor by which each iteration must lower the error, or a factorisation takes over; or None.
        is_inexact: Whether it is our multigrid with the tolerance left to us, which may then follow that of a run.
    """

    method: Method
    words: str
    defaults: Mapping[str, Any] = field(default_factory=dict)
    note: str | None = None
    slowest_fall: float | None = None
    is_inexact: bool = False


def choose_solver(system: System, options: SolverOptions) -> Plan:
    """Our default for a system, unless the caller's options name another preconditioner."""
    default = _default_method(system, options)
    named = options.named_preconditioner()
    if not named:
        return _plan(default, system, options)
    known = {"lu": Method.DIRECT, "cholesky": Method.DIRECT, "gamg": Method.GAMG}
    plan = _plan(known.get(named, Method.NAMED), system, options)
    if plan.method is default:
        return plan
    note = f"The PETSc options name the preconditioner {named}, which replaces the default solver: {default.value}."
    return replace(plan, note=note)


def fallback(plan: Plan, system: System, options: SolverOptions) -> Plan | None:
    """The factorisation that takes over when our own choice of multigrid fails, or None. If it is large, this warns."""
    if plan.method not in (Method.MULTIGRID, Method.GAMG) or not _may_fall_back(system, options):
        return None
    if options.dim == 3:
        warn(
            "Algebraic multigrid does not converge on this problem, so a factorisation takes over, which may be slow. "
            "To go there at once, pass `petsc_options={'pc_type': 'lu'}`."
        )
    return choose_solver(replace(system, has_failed=True), options)


def _may_fall_back(system: System, options: SolverOptions) -> bool:
    fits = system.unknowns <= _FILL_LIMIT[options.dim] or not options.is_diffusion
    return fits and not options.named_preconditioner() and options.chosen("ksp_max_it") is None


def follow(plan: Plan, options: SolverOptions) -> Plan:
    """Record in the options that a solver follows this plan, and return it."""
    options.followed[plan.words] = plan.note
    return plan


def _default_method(system: System, options: SolverOptions) -> Method:
    is_large_volume = options.dim == 3 and system.unknowns > FACTORISED_VOXELS
    if system.is_network and (system.use is Use.STEADY or is_large_volume):
        return Method.TRANSFORMS if system.is_uniform else Method.VOXELS
    if system.has_failed:
        return Method.DIRECT
    if options.rigid_motions:
        return Method.GAMG if system.unknowns > _BODY_DIRECT_LIMIT else Method.DIRECT
    wants_factors = system.use is Use.EXACT or options.tunes("mat_mumps", "pc_factor")
    limits = _FILL_LIMIT if wants_factors else _STEADY_LIMIT if system.use is Use.STEADY else _DIRECT_LIMIT
    if not options.is_scalar or system.unknowns <= limits[options.dim]:
        return Method.DIRECT
    return Method.GAMG if options.tunes("mg_", "pc_mg", "pc_gamg") else Method.MULTIGRID


def _plan(method: Method, system: System, options: SolverOptions) -> Plan:
    if method is Method.TRANSFORMS:
        return Plan(method, method.value)
    if method is Method.DIRECT:
        return _factorisation(system, options)
    defaults: dict[str, Any] = {"ksp_max_it": _MOST_VOXEL_ITERATIONS if method is Method.VOXELS else _MOST_ITERATIONS}
    krylov = options.chosen("ksp_type") or _krylov_method(method, system, options)
    defaults |= {"ksp_type": krylov} | ({"ksp_norm_type": "natural"} if krylov == "cg" else {})
    if method in (Method.GAMG, Method.NAMED):
        defaults |= _GAMG | ({"pc_gamg_threshold": 0.02} if options.is_diffusion else {})
    preconditioner = options.named_preconditioner() if method is Method.NAMED else method.value
    is_raced = method is Method.MULTIGRID and options.dim == 2 and _may_fall_back(system, options)
    slowest_fall = _SLOWEST_FALL.get(system.use) if is_raced else None
    is_inexact = method is Method.MULTIGRID and not options.tunes("ksp_rtol", "ksp_atol")
    return Plan(method, f"{preconditioner} with {krylov}", defaults, slowest_fall=slowest_fall, is_inexact=is_inexact)


def _krylov_method(method: Method, system: System, options: SolverOptions) -> str:
    # A Schur complement is solved by iteration, so that preconditioner changes. Newton's method needs true residuals.
    if options.chosen("pc_fieldsplit_type") == "schur" or (method is Method.MULTIGRID and system.use is Use.NEWTON):
        return "fgmres"
    is_symmetric = system.is_symmetric and (method is not Method.NAMED or options.named_preconditioner() in _SYMMETRIC)
    return "cg" if is_symmetric else "gmres"


def _factorisation(system: System, options: SolverOptions) -> Plan:
    defaults = _direct(options.dim, system.unknowns, system.is_symmetric)
    is_small_step = system.use in (Use.STEPS, Use.NEWTON) and system.unknowns <= _UNPIVOTED_LIMIT[options.dim]
    if is_small_step and system.is_serial_scalar and not (options.named_preconditioner() or options.tunes("mat_mumps")):
        defaults = {"ksp_type": "preonly", "pc_type": defaults["pc_type"]} | _UNPIVOTED
    kind, package = (options.chosen(name) or defaults[name] for name in ("pc_type", "pc_factor_mat_solver_type"))
    return Plan(Method.DIRECT, f"{Method.DIRECT.value} ({kind} by {package})", defaults)


def coarse_defaults(unknowns: int, is_symmetric: bool) -> dict[str, Any]:
    """The PETSc options for the coarsest level of one of our multigrids, without their prefix."""
    if unknowns > _MOST_REPEATED:
        # Most unknowns of such a level are separate regions, so it fills in no more than a plane does.
        return _direct(2, unknowns, is_symmetric)
    repeated = {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_factor_mat_ordering_type": "nd"}
    return repeated | {"redundant_pc_type": "cholesky" if is_symmetric else "lu", "redundant_pc_factor_zeropivot": 0}


def has_package(name: str) -> bool:
    """Whether PETSc was built with an external solver."""
    return PETSc.Sys.hasExternalPackage(name)


def _direct(dim: int, unknowns: int, is_symmetric: bool) -> dict[str, Any]:
    direct = {"ksp_type": "preonly", "pc_type": "cholesky" if is_symmetric else "lu"}
    if not has_package("mumps"):
        # PETSc's own factorisation is for one rank.
        if MPI.COMM_WORLD.size > 1 and has_package("superlu_dist"):
            return direct | {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
        return direct | {"pc_factor_mat_solver_type": "petsc"}
    ordering = {"mat_mumps_icntl_7": 7 if unknowns > _MINIMUM_FILL_LIMIT[dim] else 2}
    # In parallel, the usual 20% of spare workspace often runs out. What goes unused is never touched.
    return direct | ordering | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
