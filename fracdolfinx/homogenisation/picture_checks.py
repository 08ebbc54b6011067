"""What is measured on a picture beside its tensors, and the warnings on its bounds and its edges."""

from typing import Any

import numpy as np

from ..cells.pixels import PixelGrid
from ..errors import warn
from ..pictures.connectivity import connected_shares
from ..pictures.fabric import has_few_features, oblique_planes
from ..pictures.interfaces import interface_areas
from .cell_problem import CellProblem
from .grid_plans import MOST_CONTRAST, MOST_LINK_CONTRAST
from .grid_problem import GridProblem
from .mixture import BELOW_NOTE
from .result_data import ResultData
from .tensor_means import geometric_mean

WIDE_BOUNDS = 1.5
"""The ratio of the bounds above which `estimate` cannot be trusted."""
_ALIKE = 0.05  # the relative difference between tensors, or from a diagonal one, that does not matter to mirroring
_MOST_ASYMMETRY, _LEAST_CONNECTED = 0.1, 0.5  # of a tensor with open edges; of the conductor
_ROUNDING = 1e-8
_DISORDER = 1e-4  # by which the lower bound may exceed the upper one, from their tolerances alone
_NO_BOUNDS = (
    f"There are no bounds above a contrast of {MOST_CONTRAST:.0e}, or of {MOST_LINK_CONTRAST:.0e} once that is "
    "multiplied by the squared ratio of a pixel's sides. Give the poorest phase D = 0."
)


def morphology(problem: CellProblem) -> dict[str, Any]:
    """The entries `connected` and `interface_areas` of a pixel cell's result. Collective."""
    grid, tags, wraps = problem.definition.mesh_source, list(problem.definition.phases), problem.edges == "wrap"
    if not isinstance(grid, PixelGrid):
        return {}
    phases, connected = grid.phases(tags), np.ones(len(grid.shape))
    if problem.as_given.has_holes:
        conducts = np.isin(np.arange(len(tags)), problem.as_given.present)
        connected = connected_shares(conducts[phases.own], phases.slabs, wraps)
    areas = interface_areas(phases, len(tags), grid.spacing[::-1], wraps)

    def named(pair: tuple[int, int]) -> tuple:
        return tuple(sorted((tags[p] for p in pair), key=lambda tag: (isinstance(tag, str), tag)))

    return {"connected": connected, "interface_areas": {named(pair): area for pair, area in areas.items()}}


def add_bounds(result: ResultData, problem: GridProblem) -> None:
    """Solve for the bounds and the estimate, or note why there are none. Collective."""
    if problem.as_given.has_tensors:
        result.notes.append("There are no bounds with a tensor D, since finite volumes then give no lower one.")
        return
    if not problem.plans.is_bounded:
        result.notes.append(_NO_BOUNDS)
        return
    bounds = problem.bounds(result.classical)
    lower, upper = np.diagonal(bounds, axis1=1, axis2=2)
    if np.any(lower > (1 + _DISORDER) * upper):
        warn("Rounding has put the lower bound above the upper, so there are none. Give the poorest phase D = 0.")
        return
    result.bounds, result.estimate = bounds, geometric_mean(*bounds)
    if np.any(np.diag(result.classical) < (1 - _ROUNDING) * lower):
        result.notes.append(BELOW_NOTE)
    if (is_wide := upper > WIDE_BOUNDS * lower).any():
        with np.errstate(divide="ignore"):
            ratio = (upper[is_wide] / lower[is_wide]).max()
        holes = "" if len(problem.as_given.present) == 1 else " If a phase hardly conducts, give it D = 0."
        warn(
            f"The bounds along {' and '.join(np.array(list('xyz'))[np.flatnonzero(is_wide)])} are up to {ratio:.3g} "
            "times apart, so quote them with the estimate. The paths that matter are only a pixel or two wide. Cut the "
            f"pixels into parts, with a `mesh_size` of half a pixel or less, or use a finer scan.{holes}"
        )


def add_open_estimate(result: ResultData, problem: Any, with_centres: bool) -> None:
    """Find the full tensor within a picture. With scalar D it is the mean of those at corners and centres."""
    can_use_centres = isinstance(problem, GridProblem) and problem.plans.is_bounded and not problem.as_given.has_tensors
    tensors = np.array(problem.open_tensors(with_centres and can_use_centres))
    is_open = np.diag(result.classical) > 0
    values, vectors = np.linalg.eigh((tensors + tensors.mT) / 2 * np.outer(is_open, is_open))
    symmetric = vectors * values.clip(0)[:, None] @ vectors.mT
    result.estimate = geometric_mean(*symmetric[::-1]) if len(tensors) > 1 else symmetric[0]
    doubt = np.abs(tensors - symmetric).max() / max(np.abs(symmetric).max(), np.abs(result.classical).max(), 1e-300)
    is_parted = np.min(result.connected if result.connected is not None else 1.0) < _LEAST_CONNECTED
    # The window weighs the middle of the picture most, so a few features there can make any value.
    is_impossible = np.any(np.diag(result.estimate) > (1 + _ALIKE) * np.diag(result.arithmetic))
    has_contrast = not np.allclose(np.diag(result.harmonic), np.diag(result.arithmetic), _ALIKE, 0)
    is_coarse = has_contrast and has_few_features(problem.definition.mesh_source.picture)
    if doubt > _MOST_ASYMMETRY or is_parted or is_impossible or is_coarse:
        warn(
            "With open edges the estimate cannot be trusted here. It needs a conductor that crosses the picture along "
            "every axis in one piece, and many features across the picture. Use a larger picture, or `edges='mirror'`."
        )


def warn_of_long_pixels(problem: CellProblem) -> None:
    """Long pixels multiply the contrast between the links, which rounding limits in every solver."""
    grid, strengths = problem.definition.mesh_source, problem.strengths()
    if not isinstance(grid, PixelGrid):
        return
    contrast, ratio = strengths.max() / strengths[strengths > 0].min(), grid.spacing.max() / grid.spacing.min()
    if contrast <= MOST_LINK_CONTRAST < contrast * ratio**2:
        warn(
            f"With a contrast of {contrast:.0e} on pixels that are {ratio:.3g} times as long as wide, rounding may "
            "make the smallest entries wrong. Give the poorest phase D = 0, or resample the picture on shorter pixels."
        )


def warn_of_mirroring(problem: CellProblem) -> None:
    """Mirroring turns what is oblique into a herringbone, which conducts differently along the axes too."""
    means, grid = [mean[0] for mean in problem.as_given.means.values()], problem.definition.mesh_source
    if problem.edges != "mirror":
        return
    has_contrast = problem.as_given.has_holes or any(not np.allclose(mean, means[0], _ALIKE, 0) for mean in means)
    if any(np.abs(mean - np.diag(np.diag(mean))).max() > _ALIKE * np.diag(mean).max() for mean in means):
        cause = "A phase's tensor is turned against the axes"
    elif has_contrast and isinstance(grid, PixelGrid) and (planes := oblique_planes(grid.picture, grid.spacing)):
        cause = f"The picture's fabric is oblique to the axes in the plane {' and '.join(planes)}"
    else:
        return
    warn(
        f"{cause}. Mirrored edges drop the off-diagonal entries, and they lower the diagonal too. Use `edges='wrap'` "
        "if the cell is periodic, or else `edges='open'`, which gives the full tensor of a picture."
    )
