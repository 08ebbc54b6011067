"""From nodes to unknowns: the constrained matrices, and the unknowns that need holding in place."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from .._partition import first_index
from ..backend.flux import Flux
from ..backend.linalg import Diagonal, IdentityProduct, MatrixOperator, Operator, Product, Scope, diagonal_of
from ..backend.parallel import anywhere, total
from ..backend.rows import MatrixRows


def dirichlet_unknowns(prolongation: Product, fluxes: Sequence[Flux]) -> np.ndarray:
    """Which unknowns exchange flux with a node of fixed value."""
    free = prolongation(np.ones(prolongation.right.getLocalSize()))
    free[np.abs(free - 1) < 1e-9] = 1
    return prolongation.transposed(sum((np.abs(flux(free)) for flux in fluxes), 0 * free)) != 0


def entries(matrix: PETSc.Mat) -> int:
    """How many are stored on all ranks. Collective."""
    return int(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])


def prolonging(scope: Scope, prolongation: PETSc.Mat) -> Product:
    """The products with a `prolongation`, which are copies where nothing is constrained. Collective."""
    rows, columns = prolongation.getLocalSize()
    is_square = not anywhere(scope.comm, rows != columns)
    has_one_entry_a_row = is_square and entries(prolongation) == prolongation.getSize()[0]
    is_identity = has_one_entry_a_row and not anywhere(scope.comm, diagonal_of(prolongation) != 1)
    return (IdentityProduct if is_identity else Product)(scope, prolongation)


def _only_copies(prolongation: PETSc.Mat) -> bool:
    """Whether every entry is 1, as it is unless a seam does not match."""
    return abs(prolongation.norm(PETSc.NormType.FROBENIUS) ** 2 - entries(prolongation)) < 1e-4


def projected(scope: Scope, prolongation: Product, operators: Sequence[MatrixOperator]) -> list[PETSc.Mat]:
    """P^T A P for each A. Where P only leaves nodes out, picking rows and columns is several times faster."""
    P, picked = prolongation.matrix, None
    only_copies, nodes = _only_copies(P), prolongation.transposed(np.arange(*P.getOwnershipRange()))
    # PETSc cannot add up submatrices of which some rank has no row.
    is_ordered = not anywhere(scope.comm, not len(nodes) or np.any(np.diff(nodes) <= 0))
    if only_copies and is_ordered and entries(P) == P.getSize()[1]:
        picked = scope.own(PETSc.IS().createGeneral(nodes.astype(PETSc.IntType), comm=scope.comm))

    def project(operator: MatrixOperator) -> PETSc.Mat:
        if only_copies and isinstance(operator, Diagonal):
            return scope.diagonal(prolongation.transposed(operator.diagonal))
        matrix = operator.matrix
        return scope.own(matrix.createSubMatrix(picked, picked) if picked else prolongation.project(matrix))

    return list(map(project, operators))


def loose_unknowns(scope: Scope, prolongation: PETSc.Mat, operators: Sequence[Operator]) -> np.ndarray:
    """The local unknowns that the operators reach only as part of a mean, across a seam that does not match.

    Several of them may share one conducting node, which then fixes their mean and nothing else.
    """
    if _only_copies(prolongation):
        return np.empty(0, dtype=int)
    starts, columns, weights = prolongation.getValuesCSR()
    copies = Product(scope, scope.sparse(prolongation.getLocalSize()[1], starts, columns, 1.0 * (weights == 1)))
    return np.flatnonzero(copies.transposed(np.abs([operator.diagonal for operator in operators]).sum(axis=0)) == 0)


def anchor(matrix: PETSc.Mat, pins: np.ndarray, strength: float) -> None:
    """Tie the local unknowns `pins` to the ground. One that nothing conducts to gets a unit entry."""
    diagonal = matrix.getDiagonal()
    entries = diagonal.array_r[pins]
    diagonal.array[pins] = np.where(entries <= 0, 1, entries * (1 + strength))
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


def name_fields(scope: Scope, ksp: PETSc.KSP, prolongation: Product, fields: np.ndarray | None) -> None:
    """Tell a fieldsplit preconditioner which unknowns belong to the `fields` (fields, nodes), named 0, 1 and so on."""
    if fields is None or ksp.getPC().getType() != "fieldsplit":
        return
    first = prolongation.matrix.getOwnershipRangeColumn()[0]
    for number, members in enumerate(prolongation.transposed(1.0 * fields)):
        unknowns = (first + np.flatnonzero(members)).astype(PETSc.IntType)
        ksp.getPC().setFieldSplitIS((str(number), scope.own(PETSc.IS().createGeneral(unknowns, comm=scope.comm))))


def in_whole_blocks(scope: Scope, prolongation: PETSc.Mat) -> tuple[PETSc.Mat, np.ndarray]:
    """The prolongation of a vector in 3D with three unknowns at every node that has any, and those that it adds.

    GAMG needs whole blocks, which a condition on single components breaks up. The added unknowns move no node.
    """
    starts, columns, _ = prolongation.getDiagonalBlock().getValuesCSR()
    entry = np.full(prolongation.getLocalSize()[1], len(starts))
    np.minimum.at(entry, columns, np.repeat(np.arange(len(starts) - 1), np.diff(starts)))
    nodes, blocks = np.unique(entry // 3, return_inverse=True)
    places, count = 3 * blocks + entry % 3, 3 * len(nodes)
    if not anywhere(scope.comm, count != len(places) or np.any(places != np.arange(count))):
        return prolongation, np.empty(0, int)
    spread = scope.selection(count, first_index(scope.comm, count) + places)
    return scope.own(prolongation.matMult(spread)), np.setdiff1d(np.arange(count), places)


def attach_rigid_motions(scope: Scope, matrix: PETSc.Mat, prolongation: Product, motions: np.ndarray) -> None:
    """Tell algebraic multigrid the nodal `motions` that cost no energy. The unknowns must be `in_whole_blocks`."""
    rows = prolongation.transposed(motions) / np.maximum(prolongation.transposed(np.ones(motions.shape[1])), 1)
    rows = np.linalg.solve(np.linalg.cholesky(total(scope.comm, rows @ rows.T) + 1e-12 * np.eye(len(rows))), rows)
    matrix.setBlockSize(3)
    vectors = [scope.own(matrix.createVecRight()) for _ in rows]
    for vector, row in zip(vectors, rows):
        vector.array_w[:] = row
    matrix.setNearNullSpace(scope.own(PETSc.NullSpace().create(vectors=vectors, comm=scope.comm)))


def common_pattern(scope: Scope, matrices: Sequence[PETSc.Mat]) -> PETSc.Mat:
    """A matrix of zeros that stores the diagonal, and each entry that one of some square `matrices` stores.

    Within this rank's own block it stores their transposes too: PETSc's orderings crash on an unsymmetric pattern.
    """
    count, width = matrices[0].getLocalSize()[0], matrices[0].getSize()[1]
    own = scipy.sparse.eye_array(count, dtype=bool, format="csr")
    remote = scipy.sparse.csr_array((count, width), dtype=bool)
    for rows in map(MatrixRows.of, matrices):
        rows.own.data, rows.remote.data = np.ones(rows.own.nnz, bool), np.ones(rows.remote.nnz, bool)
        own, remote = own + rows.own, remote + rows.remote
    own = own + own.T
    own.data, remote.data = np.zeros(own.nnz), np.zeros(remote.nnz)
    return scope.adopted(own, remote)
