"""A caller's session is left as it was."""

import signal
import sys

import gmsh
import pytest
from helpers import finish, launch

import fracdolfinx as fd

SIGNALS = """
import os, signal
import fracdolfinx as fd

seen, numbers = [], (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGPIPE)
for number in numbers:
    signal.signal(number, lambda number, frame: seen.append(number))
fd.cells.circle(mesh_size=0.2).mesh
for number in numbers:
    os.kill(os.getpid(), number)
print(*seen)
"""


def test_signal_handlers_still_run():
    code, out, err = finish(launch(sys.executable, "-c", SIGNALS))
    assert code == 0, err
    assert set(map(int, out.split())) == {signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGPIPE}


def test_the_callers_gmsh_model_meshes_as_before():
    def nodes():
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        return len(gmsh.model.mesh.getNodes()[0])

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 30, 20)
        gmsh.model.occ.synchronize()
        before = nodes()
        assert fd.cells.circle(mesh_size=0.2).mesh
        assert nodes() == before
    finally:
        gmsh.finalize()


@pytest.mark.usefixtures("unrendered")
def test_the_draft_of_a_killed_run_is_cleared(tmp_path):
    result = fd.homogenise(fd.cells.laminate(mesh_size=0.2), {1: fd.Phase(2.0), 2: fd.Phase(1.0)})
    draft, other = tmp_path / ".result-0123abcd.part.json", tmp_path / ".result-notes.part.json"
    draft.touch(), other.touch()
    fd.save_result(result, tmp_path, kernel=False)
    assert (draft.exists(), other.exists()) == (False, True)
