"""python scenarios.py FOLDER prints numbers that must not depend on how many ranks run it."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from helpers import MEMORY, space, square, tagged, write_empty
from matplotlib.figure import Figure
from petsc4py import PETSc

import fracdolfinx as fd
from fracdolfinx import _compat
from fracdolfinx.backend.parallel import largest, largest_in_rows

comm, folder, found = MPI.COMM_WORLD, Path(sys.argv[1]), {}
Figure.savefig = write_empty


def homogenised(name, cell, phases=MEMORY, times=(), **options):
    result = fd.homogenise(cell, phases, times, **options)
    found[name] = [result.classical, result.limit, *result.equivalent, *result.apparent]
    found[name] += [] if result.bounds is None else [result.estimate]
    return result


def nested_partition():
    """Rank 1 gets cells that touch no boundary, and the last rank of three or more gets none."""
    whole = square(8, comm=MPI.COMM_SELF)[0]
    x, cells = whole.geometry.x[:, :2], _compat.geometry_nodes(whole).astype(np.int64)
    middles = x[cells].mean(axis=1)
    owners = (
        np.where(np.abs(middles - 0.5).max(axis=1) < 0.25, 1, 2 * (middles[:, 0] > 0.5) * (comm.size > 3)) % comm.size
    )
    mine = slice(None if comm.rank == 0 else 0)
    destinations = dolfinx.cpp.graph.AdjacencyList_int32(owners[mine, None].astype(np.int32))
    mesh = dolfinx.mesh.create_mesh(
        comm, cells[mine], e=whole.ufl_domain().ufl_coordinate_element(), x=x[mine], partitioner=lambda *_: destinations
    )
    return mesh, tagged(mesh, lambda x: 1 + (np.hypot(x[0] - 0.4, x[1] - 0.6) > 0.3))


result = homogenised("circle", fd.cells.circle(mesh_size=0.1), times=[0.01, 1e6], estimate_error=True)
found["error estimate"], found["kernel"] = (
    [result.error["limit"] + np.eye(2)],
    [result.kernel(2 + 1j).imag + np.eye(2)],
)
fd.save_result(result, folder / f"out{comm.size}", kernel=False)
homogenised("stored mesh", fd.read_cell(folder / f"out{comm.size}" / "fields.xdmf"))
ghosted = square(8, ghost_mode=dolfinx.mesh.GhostMode.shared_facet)
found["ghosts"] = [fd.homogenise(fd.Cell(*ghosted), MEMORY, estimate_error=True).error["classical"] + np.eye(2)]
homogenised("nested", fd.Cell(*nested_partition()), times=[1.0], initial="uniform")
if PETSc.Sys.hasExternalPackage("superlu_dist"):
    superlu = {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"}
    homogenised("another factorisation", fd.Cell(*square(12)), times=[1.0], petsc_options=superlu)
homogenised("varying", fd.Cell(*square(8)), MEMORY | {2: fd.Phase(lambda x: 2 + ufl.sin(x[0] + 3 * x[1]))})
homogenised("unmatched", fd.read_cell(folder / "unmatched.msh"), {1: fd.Phase(lambda x: 1 + x[0] * x[2])})
homogenised("fewer rows than ranks", fd.cells.from_labels([[1, 2, 2], [2, 2, 1]]))
pores = np.kron(np.random.default_rng(3).random((8, 8)) < 0.75, np.ones((2, 2), dtype=int))
homogenised("pores", fd.cells.from_labels(pores, corners="join"), {0: fd.Phase(0), 1: fd.Phase(1)})
homogenised(
    "voxels", fd.cells.from_labels(np.pad(np.ones((2, 3, 2)), 1, constant_values=2), edges="wrap"), estimate_error=True
)
scarce = {"mat_mumps_icntl_14": -50}
homogenised("short of workspace", fd.Cell(*square(100)), times=[1.0], petsc_options=scarce)
homogenised("multigrid", fd.cells.from_labels(np.kron(1 + pores, np.ones((15, 15), dtype=int))))
grains = np.random.default_rng(4).integers(0, 3, (22, 17, 19))
for edges in ("wrap", "mirror"):
    cell = fd.cells.from_labels(grains, edges=edges, corners="join", defer_mesh=True)
    result = homogenised(f"grains, {edges}", cell, {0: fd.Phase(0), 1: fd.Phase(1), 2: fd.Phase(30)})
fd.save_result(result, folder / f"grid{comm.size}", fields="grid", kernel=False)
picture = fd.cells.from_labels(1 + grains.reshape(-1, 19 * 2)[:170, :37] // 2, edges="wrap", defer_mesh=True)
result = homogenised("curves of a picture", picture, times=[1.0])
found["response"] = [result.with_phases({1: fd.Phase(1e-2)}).classical]
field = result.field()
found["its field"] = [[[comm.allreduce(np.square(field.x.array[: field.x.index_map.size_local]).sum())]]]
homogenised("contours", fd.wood.synthetic_cell("earlywood", pixels=50), fd.wood.linear_phases(0.1))

mesh, tags = nested_partition()
conditions = {
    "periodic": fd.QuasiPeriodic((1, None)),
    "exchange": {lambda x: x[1] < 1e-9: fd.Exchange(2, lambda x, t: t)},
    "flux": {lambda x: x[1] > 1 - 1e-9: lambda x, t: x[0]},
    "initial": {1: 1.0, 2: lambda x: x[0]},
}
nonlinear = MEMORY | {1: fd.NonlinearPhase(lambda u: 1 + u**2, 0.5)}
for name, phases, scheme in (
    ("wsgl", MEMORY, fd.WSGL(step=0.1, end=0.6, corrections=2)),
    ("adaptive", MEMORY, fd.Adaptive(end=1, rtol=0.1, min_step=0.05)),
    ("newton", nonlinear, fd.Adaptive(end=0.2, rtol=1e-8, min_step=0.1, max_step=0.1)),
):
    problem = fd.TransientProblem(space(mesh), tags, phases, **conditions)
    problem.solve(scheme)
    found[name] = [[np.append(problem.mean_flux(), problem.mass())]]

# A mistake that only one rank can see must reach them all.
for mistake in (
    lambda: fd.read_cell(folder / "missing.msh"),
    lambda: fd.TransientProblem(space(mesh), tags, MEMORY, initial=lambda x: np.where(x[0] + x[1] == 0, np.nan, 0)),
):
    try:
        mistake()
    except fd.InputError:
        continue
    raise AssertionError(f"rank {comm.rank} saw no error")

for rank in range(comm.size):
    values = np.array([np.nan if comm.rank == rank else 1.0])
    assert np.isnan(largest(comm, values))
    np.testing.assert_array_equal(
        largest_in_rows(comm, [values, np.array([comm.rank], float)]), [np.nan, comm.size - 1]
    )

text = json.dumps(found, default=np.ndarray.tolist)
assert len(set(comm.allgather(text))) == 1
if comm.rank == 0:
    print(text)
