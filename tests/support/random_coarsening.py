"""Coarsens random matrices. As a script, it prints how far the results are from dense products."""

from mpi4py import MPI

import numpy as np
from scipy.sparse import csr_array, random_array

from fracdolfinx.solvers.coarsening import Coarsening, LocalNumbering


def share(rng, comm, size):
    """This rank's rows under a random partition, which often leaves a rank with none."""
    cuts = np.sort(rng.integers(-size // 3, size + size // 3, comm.size - 1)).clip(0, size)
    return slice(*np.concatenate([[0], cuts, [size]])[comm.rank : comm.rank + 2])


def largest_error(comm, seed):
    """For an unsymmetric A, first with zeros in its pattern and then with other values."""
    rng = np.random.default_rng(seed)
    size, coarse_size = rng.integers(1, 60), rng.integers(1, 40)
    A = random_array((size, size), density=rng.uniform(0, 0.1), format="csr", rng=rng)
    P = random_array((size, coarse_size), density=rng.uniform(0, 0.3), format="csr", dtype=np.float32, rng=rng)
    fine, coarse = share(rng, comm, size), share(rng, comm, coarse_size)
    own = A[fine]
    numbering = LocalNumbering(comm, own.shape[0], own.indices)
    pattern = own.indptr.astype(np.uint32), numbering.to_local(own.indices)
    coarsening = Coarsening(numbering, (*pattern, 0 * own.data), P[fine], int(coarse.stop - coarse.start))

    def dense(starts, columns, values):
        numbers = coarsening.numbering.to_global(columns)
        return csr_array((values, numbers, starts), (len(starts) - 1, coarse_size)).toarray()

    zeros, found = (coarsening((*pattern, factor * own.data)) for factor in (0, 1))
    exact = (P.toarray().T @ A.toarray() @ P.toarray())[coarse]
    starts, nodes, weights = coarsening.restriction
    transposed = csr_array((weights, nodes, starts), (coarsening.numbering.width, own.shape[0])).T.tocsr()
    errors = [dense(*found) - exact, dense(transposed.indptr, transposed.indices, transposed.data) - P[fine].toarray()]
    has_one_pattern = all(map(np.array_equal, zeros[:2], found[:2]))
    return comm.allreduce(max(np.abs(error).max(initial=0) for error in errors) + (not has_one_pattern), MPI.MAX)


if __name__ == "__main__":
    error = max(largest_error(MPI.COMM_WORLD, seed) for seed in range(40))
    if MPI.COMM_WORLD.rank == 0:
        print(error)
