"""Limits on memory, caches that fail, and ranks that go their own ways."""

import resource
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil
import pytest
from helpers import ENVIRONMENT, SUPPORT, finish, launch, python

import fracdolfinx as fd
from fracdolfinx.backend.memory import available

CALLER = "from fracdolfinx._jit import compiled\nfrom callee import inner\nouter = compiled(lambda: 2 * inner())\n"
CALLEE = "from fracdolfinx._jit import compiled\ninner = compiled(lambda: {})\n"
OWN_WAYS = """
import gc, fracdolfinx as fd, long_run, dolfinx, helpers
from mpi4py import MPI
rank, free = MPI.COMM_WORLD.rank, []
for _ in range(4):
    loops = [long_run.problem(4).steps(scheme) for scheme in long_run.SCHEMES.values()]
    next(loops[0]), next(loops[1])
    for k in (rank, 1 - rank):
        loops[k] = None
    long_run.problem(4).solve(fd.WSGL(step=0.1, end=0.1))
    gc.collect()
    free.append(helpers.free_communicators())
assert free[-1] >= free[1], free

V = helpers.space(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 4))
own, world = fd.TransientProblem(V, None, {1: fd.Phase(1.0)}, source=1.0), long_run.problem(4)
with fd.FieldWriter("summary.xdmf", world.V.mesh) as writer:
    for end in (1.0, 2.0)[rank:]:
        own.solve(fd.Adaptive(end=end), checkpoint=fd.Checkpoint(f"run{rank}.npz"))
    writer.write(world.u)

uptake = fd.sorption.uptake(fd.sorption.Slab(1e-3), fd.Phase(1e-10 * (1 + rank)), [10.0], profiles=False)
fd.save_result(uptake, f"case{rank}")
try:
    fd.save_result(uptake, "both")
except fd.InputError:
    if rank:
        fd.save_result(uptake, "alone", comm=MPI.COMM_SELF)
"""


@pytest.mark.ranks
def test_ranks_that_drop_loops_resume_and_save_on_their_own(tmp_path):
    python("-c", OWN_WAYS, ranks=2, cwd=tmp_path, env=ENVIRONMENT | {"PYTHONPATH": str(SUPPORT)})
    assert sorted(path.parent.name for path in tmp_path.glob("*/uptake.json")) == ["alone", "case0", "case1"]


@pytest.mark.parametrize(
    ("own", "folder", "limit", "key"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_on_a_jobs_own_control_group_counts(own, folder, limit, key, monkeypatch):
    files = {"/proc/self/cgroup": own, f"/sys/fs/cgroup/{folder}/{limit}": "5000"}
    files[f"/sys/fs/cgroup/{folder}/memory.stat"], read_text = f"{key} 1000\nshmem 300\ntotal_shmem 300", Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(str(path)) or read_text(path))
    assert available(MPI.COMM_WORLD) == 3700


def test_a_thin_volume_and_a_whole_file_under_a_limit_on_data(tmp_path):
    labels, phases = np.indices((2, 600, 600), "u1")[0], {0: fd.Phase(0.1), 1: fd.Phase(1.0)}
    fd.homogenise(fd.cells.from_labels(labels[:, :4, :4]), phases)
    np.lib.format.open_memmap(tmp_path / "scan.npy", "w+", "f8", (600, 600, 600)).flush()
    for kind, used, work, words in [
        (resource.RLIMIT_DATA, "data", lambda: fd.homogenise(fd.cells.from_labels(labels), phases), "GB are free"),
        (resource.RLIMIT_AS, "vms", lambda: fd.read_cell(tmp_path / "scan.npy"), "does not fit in memory"),
    ]:
        limits = resource.getrlimit(kind)
        resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), used) + 70_000_000, limits[1]))
        try:
            with pytest.raises(fd.InputError, match=words):
                work()
        finally:
            resource.setrlimit(kind, limits)


def test_a_loop_is_compiled_again_if_its_callee_changes_or_its_cache_is_damaged(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def value(of_callee):
        (tmp_path / "callee.py").write_text(CALLEE.format(of_callee))
        return int(python("-c", "import caller; print(caller.outer())", cwd=tmp_path, env=environment))

    assert (value(1), value(30)) == (2, 60)
    indices = list(tmp_path.rglob("caller*.nbi"))
    for index in indices:
        index.write_bytes(b"")
    assert (len(indices), value(30)) == (1, 60)


def test_a_cache_of_forms_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    words = "-m", "fracdolfinx", "homogenise", "laminate", "--mesh-size", "0.3", "--phase", "1:D=2", "--phase", "2:D=1"
    environment = ENVIRONMENT | {"XDG_CACHE_HOME": str(tmp_path / "file")}
    code, _, err = finish(launch(sys.executable, *words, env=environment, cwd=tmp_path))
    assert (code, str(tmp_path / "file") in err, "Traceback" in err) == (2, True, False)
