"""Finds, for each node on the upper faces of a box, the nodes on the lower faces whose value it takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np
import scipy.sparse

from ..backend.geometry import Box, area_vectors, facets_among, owned_nodes, place
from ..backend.parallel import joined
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Seam:
    """The nodes on the periodic faces. Every rank knows all of them, in the order of their global numbers.

    Attributes:
        local: This rank's own seam nodes, as local node numbers.
        mine: Their positions in the seam.
        weights: (seam, seam). Each row gives a node in terms of masters; a master's row is its own.
    """

    local: np.ndarray
    mine: slice
    weights: scipy.sparse.csr_array

    @property
    def is_conforming(self) -> bool:
        """Whether every node is a plain copy of its master, as it is where opposite faces match."""
        return self.weights.nnz == self.weights.shape[0]


def find_seam(V: dolfinx.fem.FunctionSpace, x: np.ndarray, box: Box, axes: Sequence[int]) -> Seam:
    """Tie the faces across `axes`. `x` holds the coordinates of the owned and ghost nodes."""
    comm, index_map = V.mesh.comm, V.dofmap.index_map
    marked = np.zeros(len(x), dtype=bool)
    for axis in axes:
        marked |= box.on_face(x, axis, 0) | box.on_face(x, axis, 1)
    local = np.flatnonzero(marked[: owned_nodes(V)])
    numbers, points = joined(comm, local + index_map.local_range[0]), joined(comm, x[local])
    start = int(np.searchsorted(numbers, index_map.local_range[0]))
    weights = scipy.sparse.eye_array(len(numbers), format="csr")
    if axes:
        facets = facets_among(V.mesh, V.dofmap.list, marked)
        by_number = index_map.local_to_global(facets.ravel().astype(np.int32)).reshape(facets.shape)
        weights = _weights(points, np.searchsorted(numbers, joined(comm, by_number)), box, axes)
    return Seam(local, slice(start, start + len(local)), weights)


def _weights(x: np.ndarray, facets: np.ndarray, box: Box, axes: Sequence[int]) -> scipy.sparse.csr_array:
    lower, upper = ({axis: box.on_face(x, axis, side) for axis in axes} for side in (0, 1))
    faces_met = sum(lower[axis].astype(int) + upper[axis] for axis in axes)
    tied = np.zeros(len(x), dtype=bool)
    step = scipy.sparse.csr_array((len(x), len(x)))
    for axis in axes:
        faces = [facets[side[axis][facets].all(axis=1)] for side in (lower, upper)]
        nodes = np.flatnonzero(upper[axis] & ~tied)
        step += _across(x, box, axis, faces, nodes, np.asarray(faces_met)[nodes] > 1)
        tied |= upper[axis]
    step += scipy.sparse.diags_array((~tied).astype(float))
    # Edges and corners cross one face at a time, and so chain to a single master.
    for _ in range(3):
        step = step @ step
    step.eliminate_zeros()
    return step


def _across(
    x: np.ndarray, box: Box, axis: int, faces: list[np.ndarray], nodes: np.ndarray, on_rim: np.ndarray
) -> scipy.sparse.sparray:
    """The rows that tie `nodes`, on the upper face across `axis`, to the lower face."""
    masters, slaves = faces
    if not len(masters) or not len(slaves):
        raise InputError(f"The mesh has no flat faces across {'xyz'[axis]}. A periodic mesh must fill a box.")
    within = np.delete((x - box.lower) / box.size, axis, axis=1)
    shares = [_shares(x, facets) for facets in faces]
    ours, theirs = np.unique(slaves), np.unique(masters)
    padded = np.pad(within, ((0, 0), (0, 1)))
    distance, nearest = scipy.spatial.KDTree(padded[theirs]).query(padded[ours])
    twins = np.zeros(len(x), dtype=int)
    twins[ours] = theirs[nearest]
    # Equal nodes are not enough in 3D: the two faces may still be cut into different triangles.
    is_paired = len(ours) == len(np.unique(nearest)) == len(theirs)
    is_near = distance.max() <= 4 * (box.tolerance / box.size).max()
    if is_paired and is_near and np.allclose(shares[0][twins[ours]], shares[1][ours], rtol=1e-2, atol=0):
        return scipy.sparse.coo_array((np.ones(len(nodes)), (nodes, twins[nodes])), shape=(len(x), len(x)))

    from . import mortar

    if masters.shape[1] == 4:
        masters, slaves = (np.vstack([quads[:, [0, 1, 3]], quads[:, [0, 2, 3]]]) for quads in faces)
    inner, exposed = mortar.projection(within, masters, slaves, nodes[~on_rim])
    others = mortar.projection(within, slaves, masters, theirs[:0])[1]
    if len(far := np.append(mortar.stranded(within, masters, exposed), mortar.stranded(within, slaves, others))):
        raise InputError(
            f"The face across {'xyz'[axis]} has no material opposite the node at {place(x[far[0]])}, so the mesh "
            "is not periodic. Cut holes alike on both faces. Mirrored edges would solve another material."
        )
    # A node that overhangs the opposite rim takes the value at the nearest place on it.
    read = nodes[on_rim | np.isin(nodes, exposed)]
    return inner + mortar.interpolation(within, masters, read, within[read])


def _shares(x: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The area of the facets around each node."""
    areas = np.linalg.norm(area_vectors(x[facets]), axis=1)
    return np.bincount(facets.ravel(), np.repeat(areas, facets.shape[1]), len(x))
