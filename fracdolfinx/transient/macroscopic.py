"""The homogenised model of a whole sample: c(s) (s u - u0) = div(k(s) grad u), in Laplace space."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from .. import forms
from ..backend import assembly
from ..backend.geometry import Box, owned_cells
from ..backend.linalg import Diagonal, Scope
from ..errors import InputError, warn
from ..homogenisation.model_error import MOST_ERROR, model_errors, warn_of_errors
from ..homogenisation.result import Result
from ..kernels.kernel import Kernel, Sum
from ..kernels.materials import Material, kernels_of, warn_of_unknown_time
from ..medium.on_mesh import Medium
from ..phases import Phase
from ..sensitivity.parts import Parts, Row, SymbolPart
from ..solvers.pencil import Pencil, Term
from ..stepping.equations import Equations
from ..stepping.evolution import Evolution
from ..stepping.linear_equations import LinearEquations
from ..stepping.scheme import Scheme
from .diffusion import DiffusionProblem

_SEPARATION = 0.1
_MOSTLY_OPEN = 0.7  # of a face's nodes


class MacroscopicProblem(DiffusionProblem):
    """Transport through a body made of the homogenised material. Step it with `Adaptive`, or ask for `uptake`.

    A cell's slow parts lag in it. It warns if the homogenised model may still be off by more than 2%.

    Args:
        V: A scalar space of degree-1 Lagrange elements, on a mesh in the length unit of the cell.
        result: The material: a `Result`, a `Fit`, a uniform `Phase`, or any other object with a `storage_kernel` and
            a `flux_kernel`.
        axes: The cell's axis along each axis of the mesh; by default the first ones. (1,) lays a 1D mesh along y.
        initial: u at t = 0, as in `TransientProblem`.
        source: The amount added per volume of material and time.
        **conditions: `boundary`, `bcs`, `flux`, `exchange`, `periodic`, `facet_tags`, `update`,
            `petsc_options` and `petsc_options_prefix`, as in `TransientProblem`.

    Attributes:
        model_error: For a cell, that error after a step, as a share of the final uptake; otherwise None.

    Raises:
        InputError: If `axes` do not fit the mesh and the cell, or the result was stored without its kernel.

    Example:
        >>> import dolfinx
        >>> from mpi4py import MPI
        >>> result = fd.homogenise(fd.cells.laminate(mesh_size=0.2), {1: fd.Phase(10.0), 2: fd.Phase(1.0)})
        >>> slab = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 200, [0, 100])  # a hundred cells thick
        >>> problem = fd.MacroscopicProblem(dolfinx.fem.functionspace(slab, ("Lagrange", 1)), result, boundary=1.0)
        >>> print(problem.uptake([100.0]).round(2))  # 4 sqrt(1.29 t / pi) / 100
        [0.26]
    """

    def __init__(
        self,
        V: dolfinx.fem.FunctionSpace,
        result: Material,
        *,
        axes: Sequence[int] | None = None,
        initial: Any = 0.0,
        source: Any = None,
        **conditions: Any,
    ) -> None:
        super().__init__(V, **conditions)
        if not isinstance(result, Material):
            raise InputError(
                f"result must be a Result, a Fit or a Phase, or have their two kernels, not be a "
                f"{type(result).__name__}."
            )
        dim, self._material = V.mesh.topology.dim, result
        self._axes = list(range(dim) if axes is None else axes)
        self._medium = Medium(V, [Phase(1.0)], np.zeros(owned_cells(V.mesh), dtype=np.int32))
        self._volumes = self._medium.storage([0])
        self._read_kernels()
        self._initial = self._conditions.at_nodes("initial", initial)()
        assembly.assign(self.u, self._initial)
        if source is not None:
            self._add_source(self._conditions.source(source, self._medium.cells([0]), self._volumes))
        self.model_error: float | None = None
        self._lag_error = 0.0
        self._time_scale = self._check_scales()

    def _read_kernels(self, storage: Kernel | None = None) -> None:
        """Split the material's kernels into terms, with the present values of their Constants or another `storage`."""
        material, (own, flux) = self._material, kernels_of(self._material)
        dim, available = self.V.mesh.topology.dim, flux.shape[0] if flux.shape else 3
        if len(self._axes) != dim or len(set(self._axes) & set(range(available))) != dim:
            raise InputError(f"axes must name {dim} different axes of the {available}D material, not {self._axes}.")
        storage = storage or own.along(self._axes)
        self._storage, self._fluxes = storage, flux.terms(self._axes)
        self._stores: dict[Kernel, float] = {kernel: factor.item() for kernel, factor in storage.terms([0])}
        # A storage that has no final capacity counts with its factor, as under the Caputo model.
        capacity = sum(factor * (kernel.times_s().capacity or 1.0) for kernel, factor in self._stores.items())
        self._capacities = capacity * self._volumes
        self._caputo = getattr(material, "model", None) == "caputo" or bool(np.isinf(storage.limit(0.0)))
        exponents = [kernel.exponent or 0.0 for kernel in [*self._stores, *dict(self._fluxes)]]
        orders = [item.order for item in getattr(material, "constituents", ())] or 1 - np.abs(exponents)
        self._orders = sorted(set(map(float, orders)), reverse=True)

    @property
    def _resumes_without_structure(self) -> bool:
        return bool(self._stored_settings) and "structure" not in self._stored_settings

    def _prepare(self, scheme: Scheme) -> Callable[[float], None]:
        cell, storage, error = self._material, None, 0.0
        is_old = self._resumes_without_structure
        if isinstance(cell, Result) and cell.structure and (is_old or scheme.tolerance is None):
            storage = cell.mean_storage() if is_old else cell.structure_model(cell.structure.reduced).reachable()
            closed = 1 - cell.structure.reduced.masses[:, 0, 0].sum() / cell.capacity
            error = self._lag_error + closed * bool(is_old)
        if error > MOST_ERROR:
            warn(
                f"This run leaves out the lag of the cell's slow parts, and may be off by {error:.1%}. WSGL "
                "cannot step it, and a checkpoint before version 0.5 does not hold it. Use Adaptive from t = 0."
            )
        self._read_kernels(storage)
        return super()._prepare(scheme)

    def _check_scales(self) -> float:
        """The time in which the body relaxes. Warns if a cell does not describe the body."""
        s, body, result = np.logspace(-30, 30, 601), Box.of(self.V.mesh).size, self._material
        kernel = sum(np.outer(symbol(s).real, np.diag(tensor)) for symbol, tensor in self._fluxes)
        # A thin side that nothing passes through, such as a strip's, sets no scale.
        crossed = self._crossed_axes(body)
        conductance = (kernel / body**2)[:, crossed].max(axis=1)
        rate = s[np.argmax(s * self._storage(s).real >= conductance)]
        warn_of_unknown_time(dict(self._fluxes), 1 / rate, "The body relaxes in about")
        if not isinstance(result, Result):
            return float(1 / rate)
        cell = result.size[self._axes]
        if result.structure:
            self._estimate_error(result, body, crossed)
            return float(1 / rate)
        lag = max(c.lag(rate, cell[crossed].max(), result.reference_time) for c in result.constituents)
        if lag > _SEPARATION:
            warn(
                f"The scales are not separated: the body is {(body / cell)[crossed].min():.3g} cells across, and "
                f"while it relaxes its slowest phase lags by {lag:.2g} (more than {_SEPARATION}). The homogenised "
                "model may be far off; simulate the cells directly with TransientProblem."
            )
        return float(1 / rate)

    def _estimate_error(self, cell: Result, body: np.ndarray, crossed: np.ndarray) -> None:
        """That of a slab across the thinnest of the `crossed` axes along which the cell conducts."""
        thicknesses = np.where(crossed & (np.diag(cell.classical)[self._axes] > 0), body, np.inf)
        thickness, axis = thicknesses.min(), self._axes[thicknesses.argmin()]
        if thickness == np.inf or not cell.structure:
            return

        def mean(k: Any, sc: Any, is_fixed: bool = False) -> np.ndarray:
            q = thickness / 2 * np.sqrt(sc / k)
            return np.tanh(q) / q

        flux = cell.flux_kernel.terms([axis])[0]
        errors = model_errors(cell, cell.structure, (self._storage, flux[1].item() * flux[0]), [axis], mean)
        warn_of_errors(errors, thickness / cell.size[axis])
        self.model_error, self._lag_error = errors.model, errors.lag

    def _crossed_axes(self, body: np.ndarray) -> np.ndarray:
        """The axes with a face that is mostly held or exchanging; if there is none, the longest."""
        comm, box, x = self.V.mesh.comm, Box.of(self.V.mesh), self._conditions.x[: len(self._volumes)]
        is_open = (sum(self._conductances) > 0) | assembly.dirichlet_nodes(self._bcs, len(x))
        faces = np.array([[box.on_face(x, axis, side) for side in (0, 1)] for axis in range(len(body))])
        open_nodes = comm.allreduce(faces @ is_open.astype(int))  # (axes, sides)
        all_nodes = comm.allreduce(faces.sum(axis=2))
        crossed = np.any(open_nodes > _MOSTLY_OPEN * all_nodes, axis=1)
        return crossed if crossed.any() else body == body.max()

    def _materials(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        kernel = sum(symbol(rate).real * tensor for symbol, tensor in self._fluxes)
        return np.array([self._storage(rate).real]), np.array([kernel])

    def _identity(self) -> dict:
        at_one = [float(f"{symbol(1.0).real:.4e}") for symbol, tensor in self._fluxes if np.trace(tensor)]
        model = "caputo" if self._caputo else "riemann-liouville"
        has_structure = getattr(self._material, "structure", None) and not self._resumes_without_structure
        identity = {"model": f"macroscopic {model}", "orders": list(self._orders), "kernel": at_one}
        return ({"structure": True} if has_structure else {}) | identity

    def _equations(self, scope: Scope, prolongation: PETSc.Mat) -> Equations:
        stores = self._stores.items()
        pencil = [Term(kernel.times_s(), Diagonal(scope, c * self._volumes), self._initial) for kernel, c in stores]
        pencil += [self._flux_term(scope, symbol, tensor) for symbol, tensor in self._fluxes]
        return LinearEquations(scope, pencil + self._exchange_terms(scope), prolongation, self._options)

    def _flux_term(self, scope: Scope, symbol: Kernel, tensor: np.ndarray) -> Term:
        conductivity = dolfinx.fem.Constant(self.V.mesh, tensor)
        form = forms.flux(ufl.TrialFunction(self.V), ufl.TestFunction(self.V), conductivity)
        return Term(symbol, assembly.flux_operator(scope, form, symmetric=True))

    def _parts(self, evolution: Evolution, pencil: Pencil) -> Parts:
        """A Constant of the material may stand in any of its terms, so c(s) and each entry of k(s) are taken whole."""
        parts, scope, dim = super()._parts(evolution, pencil), evolution.scope, len(self._axes)

        def storage() -> Kernel:
            return kernels_of(self._material)[0].along(self._axes).times_s()

        def entry(terms: Sequence[tuple[Kernel, np.ndarray]], i: int, j: int) -> Kernel:
            return Sum(tuple((tensor[i, j].item(), kernel) for kernel, tensor in terms))

        def present_entry(i: int, j: int) -> Kernel:
            return entry(kernels_of(self._material)[1].terms(self._axes), i, j)

        stores = Sum(tuple((c, term.symbol) for c, term in zip(self._stores.values(), pencil)))
        stored = functools.partial(Term, stores, Diagonal(scope, self._volumes), self._initial)
        parts.symbols.append(SymbolPart(Row.RESIDUAL, stored, storage))
        fluxes = [(term.symbol, tensor) for term, (_, tensor) in zip(pencil[len(self._stores) :], self._fluxes)]
        for i, j in itertools.combinations_with_replacement(range(dim), 2):
            tensor = np.zeros((dim, dim))
            tensor[[i, j], [j, i]] = 1
            term = functools.cache(functools.partial(self._flux_term, scope, entry(fluxes, i, j), tensor))
            parts.symbols.append(SymbolPart(Row.RESIDUAL, term, functools.partial(present_entry, i, j)))
        return parts
