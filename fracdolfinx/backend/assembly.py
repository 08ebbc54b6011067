"""Assembles UFL forms into arrays of each rank's own entries."""

import contextlib
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import scipy.sparse
import ufl
from petsc4py import PETSc

from .. import _compat
from ..errors import InputError
from .flux import Flux
from .geometry import owned_cells, owned_nodes
from .linalg import Scope
from .parallel import anywhere, total

# A run waits this long for another one that is compiling the same form. DOLFINx's own 10 s is too short.
JIT_OPTIONS = {"timeout": 300}

type Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A rank's rows of a matrix in CSR format: where each starts, the global column numbers, and the values."""


# A space holds its mesh, so a mesh's id cannot be reused while its entry lives.
_SPACES: weakref.WeakValueDictionary[int, dolfinx.fem.FunctionSpace] = weakref.WeakValueDictionary()


def nodal_space(mesh: dolfinx.mesh.Mesh) -> dolfinx.fem.FunctionSpace:
    """The degree-1 space of a mesh. All who hold one at a time hold the same, since each costs communicators."""
    V = _SPACES.get(id(mesh))
    if anywhere(mesh.comm, V is None):
        V = _SPACES[id(mesh)] = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    return V


def placeholder_space(domain: ufl.Mesh, shape: tuple[int, ...]) -> ufl.FunctionSpace:
    """The space of a coefficient that only stands for something else."""
    # UFL would take the gradient of a constant in each cell for zero. Any higher degree serves.
    element = basix.ufl.element("Lagrange", _compat.cell_name(domain), 3, shape=shape, discontinuous=True)
    return ufl.FunctionSpace(domain, element)


def compiled(form: ufl.Form, entity_maps: Any = None) -> dolfinx.fem.Form:
    """Compile a form, or load it from the cache. `entity_maps` are those of DOLFINx, for coefficients on submeshes."""
    with _cache_named():
        return dolfinx.fem.form(form, jit_options=JIT_OPTIONS, entity_maps=entity_maps)


def expression(given: Any, points: np.ndarray, comm: Any, entity_maps: Any = None) -> dolfinx.fem.Expression:
    """Compile an expression for some reference `points`. Only DOLFINx 0.11 and later take `entity_maps` here."""
    maps = {"entity_maps": entity_maps} if entity_maps and len(ufl.domain.extract_domains(given)) > 1 else {}
    with _cache_named():
        return dolfinx.fem.Expression(given, points, comm, jit_options=JIT_OPTIONS, **maps)


@contextlib.contextmanager
def _cache_named() -> Iterator[None]:
    """Report a failure to store or load compiled code as a fault of its folder."""
    try:
        yield
    except Exception as error:
        is_of_files = isinstance(error, OSError | ImportError) or type(error).__name__ == "VerificationError"
        # In parallel, DOLFINx passes on only the text.
        if not is_of_files and not (type(error) is RuntimeError and "JIT" in str(error)):
            raise
        raise InputError(
            f"A form could not be compiled into, or loaded from, the folder {dolfinx.jit.get_options()['cache_dir']} "
            f"({error}). If that is damaged, remove it. If it is full or read-only, set XDG_CACHE_HOME to another "
            "folder."
        ) from error


def over(kind: str, mesh: dolfinx.mesh.Mesh, groups: list[np.ndarray]) -> list[ufl.Measure]:
    """A measure for each group of cells ("dx") or of (cell, local facet) pairs ("ds").

    The groups are numbered by position, so that other tags need no new compilation.
    """
    data = [(number, np.asarray(group, np.int32).ravel()) for number, group in enumerate(groups)]
    return [ufl.Measure(kind, domain=mesh, subdomain_data=data)(number) for number in range(len(groups))]


def nodal_vector(form: dolfinx.fem.Form) -> np.ndarray:
    """A linear form's entries at the owned nodes."""
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size].copy()


def assembled_rows(forms: Iterable[ufl.Form], entity_maps: Any = None) -> Iterator[Rows]:
    """This rank's rows of the matrix of each of some bilinear forms on one space. Collective."""
    # DOLFINx's own format assembles faster than PETSc's, and the operators build a sparser matrix from it anyway.
    matrix, earlier = None, None
    for form in forms:
        kernels = compiled(form, entity_maps)
        is_whole = all(item.subdomain_id() == "everywhere" for item in form.integrals())
        reach = (set(kernels.integral_types), {item.ufl_domain() for item in form.integrals()}) if is_whole else None
        # Finding the places of the entries takes as long as finding their values, so forms of one reach share them.
        if matrix is None or reach is None or reach != earlier:
            matrix, earlier = dolfinx.fem.create_matrix(kernels), reach
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, kernels)
        matrix.scatter_reverse()
        yield _owned_rows(matrix)


def _owned_rows(matrix: dolfinx.la.MatrixCSR) -> Rows:
    starts, column_map = matrix.indptr[: matrix.index_map(0).size_local + 1], matrix.index_map(1)
    numbers = np.append(np.arange(*column_map.local_range), column_map.ghosts).astype(PETSc.IntType)
    columns, size = numbers[matrix.indices[: starts[-1]]], matrix.block_size[0]
    values = matrix.data[: size**2 * starts[-1]].copy()
    if size == 1:
        return starts.copy(), columns, values
    shape = size * (len(starts) - 1), size * column_map.size_global
    rows = scipy.sparse.bsr_array((values.reshape(-1, size, size), columns, starts), shape).tocsr()
    return rows.indptr, rows.indices, rows.data


def flux_operator(scope: Scope, form: ufl.Form, symmetric: bool | None) -> Flux:
    """The operator of a bilinear flux form. With `symmetric=None` it finds out whether it is."""
    (rows,) = assembled_rows([form])
    return Flux(scope, *rows, symmetric)


def integral(form: dolfinx.fem.Form) -> float:
    """A functional's value, summed over the ranks."""
    return float(total(form.mesh.comm, dolfinx.fem.assemble_scalar(form)))


def by_cell(space: dolfinx.fem.FunctionSpace, values: np.ndarray) -> dolfinx.fem.Function:
    """A function of a degree-0 `space` from its `values` on the owned cells."""
    function = dolfinx.fem.Function(space)
    rows = function.x.array.reshape(-1, space.value_size)
    rows[space.dofmap.list[: len(values), 0]] = values.reshape(-1, space.value_size)
    return function


def cell_volumes(space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The volume of each owned cell, from a scalar degree-0 `space`."""
    volumes = nodal_vector(compiled(ufl.TestFunction(space) * ufl.dx))
    return volumes[space.dofmap.list[: owned_cells(space.mesh), 0]]


def assign(function: dolfinx.fem.Function, values: Any) -> dolfinx.fem.Function:
    """Set a function from its `values` at the owned nodes, and update its ghosts."""
    function.x.array[: owned_nodes(function.function_space)] = values
    function.x.scatter_forward()
    return function


def dirichlet_nodes(bcs: Sequence[dolfinx.fem.DirichletBC], count: int) -> np.ndarray:
    """Which of the `count` owned nodes some condition holds."""
    dirichlet = np.zeros(count, dtype=bool)
    for bc in bcs:
        # DOLFINx 0.9 may leave those of a subspace unsorted, and then miscounts the owned ones.
        dofs = bc.dof_indices()[0]
        dirichlet[dofs[dofs < count]] = True
    return dirichlet
