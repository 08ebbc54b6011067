from mpi4py import MPI

import numpy as np
import pytest
import scipy.sparse

from fracdolfinx.backend.linalg import IdentityProduct, Scope, local_rows
from fracdolfinx.solvers.unknowns import prolonging


@pytest.mark.parametrize(
    ("P", "is_identity"),
    [
        (np.eye(3), True),
        (np.eye(3)[[0, 2, 1]], False),
        (np.eye(3) + np.eye(3, k=2), False),
        (np.diag([1, 2, 1]), False),
        (np.eye(3, 2), False),
    ],
)
def test_only_the_identity_is_applied_as_a_copy(P, is_identity):
    A, x = np.random.default_rng(0).random((2, 3, 3))
    with Scope(MPI.COMM_SELF) as scope:
        rows = map(scipy.sparse.csr_array, (P, A))
        prolongation, matrix = (scope.sparse(part.shape[1], part.indptr, part.indices, part.data) for part in rows)
        prolong = prolonging(scope, prolongation)
        assert isinstance(prolong, IdentityProduct) == is_identity
        assert prolong(prolong.transposed(x.T)) == pytest.approx(x.T @ P @ P.T)
        projected = scope.own(prolong.project(matrix))
        matrix.scale(2)
        prolong.project(matrix, projected)
        assert local_rows(projected).toarray() == pytest.approx(2 * P.T @ A @ P)
