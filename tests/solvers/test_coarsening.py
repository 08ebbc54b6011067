"""The coarse matrices of multigrid are P^T A P, however the rows are shared out."""

from mpi4py import MPI

import pytest
from helpers import SUPPORT, python, slow
from random_coarsening import largest_error


def test_one_rank_meets_the_dense_product():
    assert max(largest_error(MPI.COMM_SELF, seed) for seed in range(40)) < 1e-13


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [slow(2), 3, slow(5)])
def test_several_ranks_meet_it(ranks):
    assert float(python(SUPPORT / "random_coarsening.py", ranks=ranks)) < 1e-13
