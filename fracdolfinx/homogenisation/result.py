"""What homogenisation returns: the data, and methods that hand any solving to a `CellSolver`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from ..errors import InputError, integer
from ..kernels.kernel import Kernel
from ..kernels.spectrum import Spectrum
from ..medium.groups import checked_phases
from ..phases import Phase
from ..presentation import Displayable
from .cell_problem import CellProblem
from .definition import CellDefinition
from .mixture import warn_of_contrast
from .result_data import ResultData
from .solver import CellSolver
from .structure import Structure
from .two_phase import TwoPhase

# The attributes that have other names in the pickles of version 0.2.
_RENAMED = {"recipe": "definition", "_evaluated": "kernel_values"}


@dataclass(eq=False, repr=False, kw_only=True)
class Result(ResultData, Displayable):
    """The effective tensors of a cell, in the unit of its diffusivities and the same on every rank.

    Entry (i, j) is the flux along i under a unit mean gradient along j. A result is plain data: keep as many as
    you like. A pickled one has what a loaded one has, and the kernel as far as it has been computed.

    Attributes:
        classical: The steady tensor with every order set to 1, (d, d).
        limit: `equivalent` as t goes to infinity, (d, d).
        times: As asked for, (n,).
        equivalent: The mean of D grad u at those times, (n, d, d). It is the paper's quantity.
        apparent: The mean memory flux, which is what a gradient really drives, (n, d, d).
        harmonic: The series bound on `classical`, (d, d).
        arithmetic: The parallel bound on `classical`, (d, d).
        fractions: The share of the box that each tag fills.
        unknowns: The size of the largest linear system.
        solver: The linear solvers that gave the tensors and the curves, in words. Before version 0.4 it was None.
        error: With `estimate_error`, the discretisation errors of "classical" and "limit", each (d, d).
        bounds: For a pixel cell with scalar D, the lower and the upper bound on the exact classical tensor of
            those pixels, (2, d, d). They say nothing of the picture's resolution or segmentation.
        estimate: Their geometric mean, which is the best guess at that tensor, (d, d). With open edges it is the
            full tensor within the picture, which has no bounds.
        connected: For a pixel cell, the share of the conducting volume that joins the two faces across each axis, (d,).
        interface_areas: For a pixel cell, the area per volume of the interface between each two tags that meet, in
            1 / length. Each key is a pair of tags, in ascending order.
        representative: If asked for, how well the picture stands for its material. Its `standard_error`, (d,), is that
            of the diagonal of `estimate`. It also has the `trend`, the `size_needed`, and the `sizes` and `values` of
            the sub-volumes.
        model: "riemann-liouville" or "caputo".
        size: The cell's side lengths, (d,).
        notes: What was changed or assumed along the way.
        inputs: The arguments, as plain data.
        reference_time: T in each phase's coefficient D (s T)^(1 - order).

    The other attributes serve the package's own modules, and may change.
    """

    PRESENTER = "reports.cell_presenter.CellPresenter"

    def __repr__(self) -> str:
        return f"Result(classical={self.classical.tolist()}, limit={self.limit.tolist()}, {len(self.times)} times)"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({_RENAMED.get(name, name): value for name, value in state.items()})

    def kernel(self, s: Any) -> np.ndarray:
        """Return the memory kernel: in Laplace space, the mean flux is -kernel(s) grad u. Call it on every rank.

        Args:
            s: A real or complex number off the negative real axis, in 1 / time. An array of them is faster than one
                call for each.

        Returns:
            The tensors, with the shape of `s` and then (d, d), in the unit of `classical`. They are real if `s` is.

        Raises:
            InputError: If `s` is 0 or negative, or if the result was stored without its kernel.
            ConvergenceError: If a solve does not converge.

        Example:
            >>> cell = fd.cells.laminate(mesh_size=0.2)
            >>> result = fd.homogenise(cell, {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0)})
            >>> print(result.kernel(4.0)[1, 1].round(6))  # along the layers: 0.25 * 10 * sqrt(4) + 0.75 * 1
            5.75
        """
        points = np.asarray(s)
        is_finite = points.dtype.kind in "iufc" and np.isfinite(points).all()
        if not is_finite or np.any((points.imag == 0) & (points.real <= 0)):
            raise InputError(f"s must be finite and off the negative real axis, which includes 0; it is {s!r}.")
        values = CellSolver(self).kernel(points.ravel().astype(complex))
        return (values if np.iscomplexobj(points) else values.real).reshape(*points.shape, *self.classical.shape)

    @property
    def storage_kernel(self) -> Kernel:
        """The kernel c(s) of the storage, in the unit of the capacities. Read it on every rank.

        It holds the lag of the slow parts of the cell, and at s = 0 it is the capacity that can be reached. The first
        use computes it. A result that was stored without it has the mean of its phases' kernels.
        """
        return CellSolver(self).storage_kernel()

    @property
    def flux_kernel(self) -> Kernel:
        """The tensor kernel k(s) of the flux, whose values are those of `kernel`. Read it on every rank."""
        return CellSolver(self).flux_kernel()

    def with_phases(self, phases: Mapping[Any, Phase]) -> "Result":
        """Return the result of this cell for other values of its two conducting phases. Call it on every rank.

        The first call computes the cell's two-phase response, which costs a few steady solves. Later ones cost nothing.

        Args:
            phases: A `Phase` with a scalar D for each tag that changes.

        Returns:
            A new `Result` with the steady tensors and the kernel. It has no curves and no bounds.

        Raises:
            InputError: Unless exactly two phases conduct, each with a scalar D, or if the result was stored without
                its response.
            ConvergenceError: If the response does not converge.
        """
        result = Result(**CellSolver(self).with_phases(checked_phases(phases, (Phase,))))
        result.mean_storage()  # refuses a relaxation under the Caputo model
        warn_of_contrast(result.constituents, [])
        return result

    def field(self, t: float | None = None, direction: int = 0) -> dolfinx.fem.Function:
        """Solve for the field in the cell under a unit mean gradient. Call it on every rank.

        Args:
            t: Any time from 0. Infinity gives the field of `limit`, and None that of `classical`.
            direction: The axis of the gradient: 0, 1 or 2.

        Returns:
            A degree-1 function in the unit of length. It is on the cell's mesh while that is alive, and otherwise on a
            new copy of it.

        Raises:
            InputError: If the result was loaded or pickled, and so has no mesh.
            ConvergenceError: If the solve does not converge.
        """
        if integer("direction", direction, 0) >= len(self.size):
            raise InputError(f"direction must be below {len(self.size)}, not {direction}.")
        return CellSolver(self).field(t, direction)

    def sampled_kernel(self) -> Spectrum:
        """Return the kernel at all the frequencies that result.json stores. The first call computes it."""
        return CellSolver(self).sampled_kernel()

    def structure_memory(self) -> Structure | None:
        """Return what `storage_kernel` is made from, or None if the result has none. The first call computes it."""
        return CellSolver(self).structure()

    def response(self) -> TwoPhase | None:
        """Return the two-phase response, or None if the cell has none. The first call computes it."""
        return CellSolver(self).response()

    def required_response(self) -> TwoPhase:
        """Return the two-phase response, or raise an InputError or a ConvergenceError that says why there is none."""
        return CellSolver(self).required_response()

    def problem(self) -> CellProblem:
        """Return the cell problem, posed again. A loaded result raises an InputError."""
        return CellSolver(self).problem()

    @property
    def recipe(self) -> CellDefinition | None:
        """The same as `definition`, under the name that it has in version 0.2."""
        return self.definition
