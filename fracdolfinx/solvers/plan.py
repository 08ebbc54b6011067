"""Chooses the linear solver. The solve follows the plan, the memory check reads it, and the result records it."""

import enum
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

from ..errors import AccuracyWarning
from .options import SolverOptions

# The most unknowns that are factorised, by dimension. Fill-in makes multigrid win much sooner in 3D.
_DIRECT_LIMIT = {1: math.inf, 2: 3_000_000, 3: 40_000}
_FORM_DIRECT_LIMIT = 20_000  # the same for a form in 3D, whose vectors and higher degrees fill in more
# A factorisation that serves only a solve or two never repays its cost above this size.
_BRIEF_LIMIT = 50_000
FACTORISED_VOXELS = 30_000
"""The most voxels for which many solves are quicker with a factorisation than without a matrix."""
# Minimum fill orders much faster than nested dissection and, below 3D, factorises almost as fast. But on a long thin
# mesh its tree is a chain, and in parallel MUMPS recurses down it until 8 MB of stack overflow, at a million unknowns.
_MINIMUM_FILL_LIMIT = {1: 600_000, 2: 600_000, 3: 0}
# PETSc's own factorisation takes several times as long as that of MUMPS here, but its solves are far quicker.
_UNPIVOTED_LIMIT = {1: math.inf, 2: 400_000, 3: 0}
_UNPIVOTED = {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 0}
# Without pivots MUMPS needs no matching, no scaling, and no more than its usual workspace, which is quicker to get.
_UNSCALED = {"mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0, "mat_mumps_icntl_12": 1, "mat_mumps_icntl_14": 20}
_MOST_REPEATED = 12_000  # unknowns that every rank factorises for itself; MUMPS would spend more on its messages
_MOST_ITERATIONS, _MOST_VOXEL_ITERATIONS = 1000, 2000
_SMOOTHER = {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
_GAMG = {"pc_type": "gamg", "pc_gamg_threshold": 0.02} | _SMOOTHER
_FORM_GAMG = {"pc_type": "gamg"} | _SMOOTHER


class Method(enum.Enum):
    """The kinds of linear solver, with the words that a result has for them."""

    DIRECT = "sparse factorisation"
    TWO_LEVELS = "two-level multigrid"
    GAMG = "algebraic multigrid (GAMG)"
    VOXELS = "voxel multigrid"
    TRANSFORMS = "sine and Fourier transforms"
    NAMED = "the preconditioner of the PETSc options"


@dataclass(frozen=True, kw_only=True)
class System:
    """What the choice of a solver depends on.

    Attributes:
        is_brief: Whether each matrix serves only a few solves.
        is_serial_scalar: Whether it is a time step of one field on one rank, which needs no pivoting.
        is_reduced: Whether it serves a reduced model, which takes some ten solves with each matrix.
        has_failed: Whether multigrid has been tried on a form, and has not converged.
        has_patches: Whether groups of neighbouring unknowns are known, as the two-level multigrid needs them.
        is_network: Whether it is a resistor network on pixels, at a contrast that the voxel solver can reach.
        is_uniform: Whether that network has one conductivity, and fills a box whose sides suit a transform.
    """

    unknowns: int
    is_symmetric: bool = True
    is_brief: bool = False
    is_serial_scalar: bool = False
    is_reduced: bool = False
    has_failed: bool = False
    has_patches: bool = False
    is_network: bool = False
    is_uniform: bool = False


@dataclass(frozen=True)
class Plan:
    """A `method`, in `words`, and the PETSc options that it has unless the caller sets others.

    Attributes:
        note: What to tell a caller whose options have replaced the default, or None.
    """

    method: Method
    words: str
    defaults: Mapping[str, Any] = field(default_factory=dict)
    note: str | None = None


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
    return Plan(plan.method, plan.words, plan.defaults, note)


def fallback(plan: Plan, system: System, options: SolverOptions) -> Plan | None:
    """The factorisation that takes over, with a warning, when our own choice of multigrid fails on a form; or None."""
    is_ours = plan.method is Method.GAMG and not options.is_diffusion and not options.given
    if not is_ours or options.named_preconditioner():
        return None
    warnings.warn(
        "Algebraic multigrid does not converge on this form, so a factorisation takes over, which may be slow. To go "
        "there at once, pass `petsc_options={'pc_type': 'lu'}`.",
        AccuracyWarning,
        stacklevel=2,
    )
    return follow(choose_solver(replace(system, has_failed=True), options), options)


def follow(plan: Plan, options: SolverOptions) -> Plan:
    """Record in the options that a solver follows this plan, and return it."""
    options.followed[plan.words] = plan.note
    return plan


def _default_method(system: System, options: SolverOptions) -> Method:
    is_large_volume = options.dim == 3 and system.unknowns > FACTORISED_VOXELS
    if system.is_network and (system.is_brief or is_large_volume):
        return Method.TRANSFORMS if system.is_uniform else Method.VOXELS
    limit = _DIRECT_LIMIT[options.dim]
    if system.has_patches and system.is_symmetric:
        is_brief = system.is_brief and options.dim > 1
        if system.unknowns > (min(limit, _BRIEF_LIMIT) if is_brief else limit):
            return Method.TWO_LEVELS
    if options.is_diffusion:
        return Method.DIRECT if system.unknowns <= limit else Method.GAMG
    is_large = system.unknowns > _FORM_DIRECT_LIMIT and not system.has_failed
    return Method.GAMG if is_large and options.rigid_motions else Method.DIRECT


def _plan(method: Method, system: System, options: SolverOptions) -> Plan:
    if method is Method.TRANSFORMS:
        return Plan(method, method.value)
    if method is Method.DIRECT:
        direct = _direct(options.dim, system.unknowns, system.is_symmetric)
        has_own_factors = options.named_preconditioner() or any("mumps" in name for name in options.given or ())
        if system.is_serial_scalar and system.unknowns <= _UNPIVOTED_LIMIT[options.dim] and not has_own_factors:
            unpivoted = {"ksp_type": "preonly", "pc_type": direct["pc_type"]} | _UNPIVOTED
            direct = direct | _UNSCALED if system.is_reduced and has_package("mumps") else unpivoted
        kind, package = (options.chosen(name) or direct[name] for name in ("pc_type", "pc_factor_mat_solver_type"))
        return Plan(method, f"{method.value} ({kind} by {package})", direct)
    defaults: dict[str, Any] = {"ksp_max_it": _MOST_VOXEL_ITERATIONS if method is Method.VOXELS else _MOST_ITERATIONS}
    if options.chosen("ksp_type") in (None, "cg"):
        defaults |= {"ksp_type": "cg", "ksp_norm_type": "natural"} if system.is_symmetric else {"ksp_type": "gmres"}
    defaults |= {Method.VOXELS: {}, Method.TWO_LEVELS: _SMOOTHER}.get(
        method, _GAMG if options.is_diffusion else _FORM_GAMG
    )
    preconditioner = options.named_preconditioner() if method is Method.NAMED else method.value
    krylov = options.chosen("ksp_type") or defaults["ksp_type"]
    return Plan(method, f"{preconditioner} with {krylov}", defaults)


def coarse_defaults(method: Method, dim: int, unknowns: int) -> dict[str, Any]:
    """The PETSc options for the coarsest level of one of our two multigrids, without their prefix."""
    if method is Method.TWO_LEVELS:
        return _direct(dim, unknowns, True) if unknowns <= _DIRECT_LIMIT[dim] else dict(_GAMG)
    if unknowns > _MOST_REPEATED:
        # Most unknowns of such a level are separate regions, so it fills in no more than a plane does.
        return _direct(2, unknowns, True)
    repeated = {"ksp_type": "preonly", "pc_type": "redundant", "redundant_pc_type": "cholesky"}
    return repeated | {"redundant_pc_factor_mat_ordering_type": "nd"}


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
