"""A coarse level for PETSc's multigrid: smoothed aggregation, with aggregates cut from given patches.

GAMG spends most of a steady solve looking for aggregates. Patches of neighbouring nodes give them at once,
and parting each patch where its links are weak keeps them on one side of every barrier.
"""

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components

from ..backend.linalg import Scope, diagonal_of
from ..backend.parallel import first_index

_STRONG = 0.08  # of the strongest link at either end
_DAMPING = 2 / 3


def patches_of_unknowns(prolongation: PETSc.Mat, patches: np.ndarray) -> np.ndarray:
    """For each local unknown, the patch of one of the local nodes that it moves."""
    starts, columns, _ = prolongation.getDiagonalBlock().getValuesCSR()
    result = np.zeros(prolongation.getLocalSize()[1], dtype=patches.dtype)
    result[columns] = patches.repeat(np.diff(starts))
    return result


def _aggregates(matrix: PETSc.Mat, patches: np.ndarray) -> np.ndarray:
    """Number the strongly linked parts of the patches on this rank. A row that has no link gets -1."""
    starts, columns, values = matrix.getDiagonalBlock().getValuesCSR()
    counts = np.diff(starts)
    links = -values.astype(np.float32)
    # Every row has its diagonal entry, so none is empty.
    strongest = np.maximum.reduceat(links, starts[:-1]) if len(counts) else links
    strong = links > _STRONG * np.maximum(strongest.repeat(counts), strongest[columns]).clip(0)
    strong &= patches.repeat(counts) == patches[columns]
    before = np.concatenate([[0], np.cumsum(strong, dtype=starts.dtype)], dtype=starts.dtype)
    graph = scipy.sparse.csr_array((np.ones(before[-1]), columns[strong], before[starts]), (len(counts),) * 2)
    # The graph is symmetric, and the search for strong components needs no transposed copy of it.
    labels = connected_components(graph, connection="strong")[1]
    used = np.zeros(len(labels), dtype=bool)
    used[labels[strongest > 0]] = True
    return np.where(used, np.cumsum(used) - 1, -1)[labels]


def add_coarse_level(scope: Scope, pc: PETSc.PC, matrix: PETSc.Mat, patches: np.ndarray) -> int:
    """Make `pc` a two-level cycle for the symmetric `matrix`. Returns the number of coarse unknowns."""
    numbers = _aggregates(matrix, patches)
    count, linked = int(numbers.max(initial=-1)) + 1, numbers >= 0
    if not scope.comm.allreduce(count):
        pc.setType("jacobi")
        return 0
    columns = numbers[linked] + first_index(scope.comm, count)
    constants = scope.sparse(count, np.append(0, np.cumsum(linked)), columns, np.ones(len(columns)))
    smoothed, scaling = scope.own(matrix.matMult(constants)), scope.own(matrix.createVecLeft())
    scaling.array_w[:] = -_DAMPING / diagonal_of(matrix)
    smoothed.diagonalScale(L=scaling)
    smoothed.axpy(1.0, constants, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    coarse = scope.own(matrix.ptap(smoothed))
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, smoothed)
    scope.own(pc.getMGCoarseSolve()).setOperators(coarse)
    return coarse.getSize()[0]
