"""Fields that have been written are never lost."""

import contextlib
import json
import pickle
import resource
import signal
import sys
import time
from xml.etree import ElementTree

from mpi4py import MPI

import basix.ufl
import dolfinx
import h5py
import numpy as np
import psutil
import pytest
import ufl
import written_run
from helpers import RIPPLES, SUPPORT, THIN_LAYERS, finish, launch, python, slow, space, square
from long_run import problem

import fracdolfinx as fd
from fracdolfinx import _compat

pytestmark = pytest.mark.filterwarnings(RIPPLES, THIN_LAYERS)


def read(path):
    """The coordinates, and a list of (time, values), as any reader of XDMF would find them."""
    tree = ElementTree.parse(path)
    with h5py.File(path.with_suffix(".h5")) as file:

        def data(parent):
            return file[parent.find("DataItem").text.partition(":")[2]][...]

        grids = tree.findall(".//Time/..")
        return data(tree.find(".//Geometry")), [
            (float(g.find("Time").get("Value")), data(g.find("Attribute"))) for g in grids
        ]


def times(path):
    return [t for t, _ in read(path)[1]]


def write(path, V, moments, value=1.0, **options):
    u = dolfinx.fem.Function(V, name="u")
    u.x.array[:] = value
    with fd.FieldWriter(path, V.mesh, **options) as writer:
        for t in moments:
            writer.write(u, t)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "u.xdmf"


def test_a_series_of_fields_appears_only_when_closed(tmp_path):
    run, path = problem(), tmp_path / "u.xdmf"
    with fd.FieldWriter(path, run.V.mesh) as writer:
        for t, u in run.steps(fd.WSGL(step=0.1, end=0.3)):
            writer.write(u, t)
            assert not path.exists()
    assert [path.read_text().count(entry) for entry in ("<Time ", "<Topology ", "include")] == [3, 4, 0]
    with dolfinx.io.XDMFFile(run.V.mesh.comm, path, "r") as file:
        assert len(file.read_mesh().geometry.x) == 81


def test_appending_keeps_earlier_times_and_replaces_repeated_ones(path):
    mesh, tags = square(4)
    write(path, space(mesh), [0.1, 0.2, 0.3], cell_tags=tags)
    write(path, space(mesh), [0.1 + 0.2, 0.4], value=2.0, append=True)
    assert [(round(t, 9), values.max()) for t, values in read(path)[1]] == [(0.1, 1), (0.2, 1), (0.3, 2), (0.4, 2)]
    with dolfinx.io.XDMFFile(mesh.comm, path, "r") as file:
        assert sorted(file.read_meshtags(file.read_mesh(), tags.name).values) == sorted(tags.values)
    write(path, space(mesh), [7.0])
    assert times(path) == [7.0]
    assert sorted(item.name for item in path.parent.iterdir()) == ["u.h5", "u.xdmf"]


def test_a_file_of_dolfinx_is_appended_to_and_one_of_another_mesh_is_refused(path):
    V = space(square(4)[0])
    with dolfinx.io.XDMFFile(V.mesh.comm, path, "w") as file:
        file.write_mesh(V.mesh)
        file.write_function(dolfinx.fem.Function(V, name="u"), 0.5)
    write(path, V, [1.0], append=True)
    with pytest.raises(fd.InputError, match="another mesh"):
        write(path, space(square(5)[0]), [2.0], append=True)
    assert times(path) == [0.5, 1.0]


@pytest.mark.parametrize("append", [False, True])
def test_a_resumed_run_keeps_its_fields_even_after_an_error_before_the_write(path, append):
    run, checkpoint = problem(), fd.Checkpoint(path.with_name("run.npz"), every=2)

    def go(end, failing=None):
        with fd.FieldWriter(path, run.V.mesh, append=append) as writer:
            writer.write(run.u, 0.0)
            for t, u in run.steps(fd.WSGL(step=0.25, end=end), checkpoint=checkpoint):
                if t == failing:
                    raise KeyError
                writer.write(u, t)

    with pytest.raises(KeyError):
        go(1.0, failing=0.5)
    for end in (1.0, 2.0, 2.0):
        go(end)
        assert times(path) == np.arange(0, end + 0.1, 0.25).tolist()


def test_a_block_that_raises_before_it_writes_leaves_the_file(path):
    V = space(square(4)[0])
    write(path, V, [1.0])
    with pytest.raises(KeyError), fd.FieldWriter(path, V.mesh):
        raise KeyError
    assert times(path) == [1.0]


@pytest.mark.parametrize("count", [1, 100])
def test_a_full_disk_is_an_exception_and_loses_nothing(path, count):
    """A limit on the size of files stands for it. One more field fails at the close, and a hundred fail earlier."""
    V = space(square(16)[0])
    write(path, V, range(20))
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(fd.InputError, match="cannot be written"):
            write(path, V, range(20, 20 + count), append=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert times(path) == list(range(20))
    write(path, V, [], append=True)
    assert times(path) == list(range(len(times(path)))) > list(range(20))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron"])
@pytest.mark.parametrize(("geometry", "degree"), [(2, 1), (2, 2), (1, 2)])
def test_any_degree_is_written_on_a_mesh_of_either_order(path, cell, geometry, degree):
    x = basix.ufl.element("Lagrange", cell, geometry).basix_element.points
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell, geometry, shape=x.shape[1:]))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_WORLD, np.arange(len(x))[None], e=domain, x=x)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", degree, (2,))))
    u.interpolate(lambda x: x[:2] * [[1], [2]])
    with fd.FieldWriter(path, mesh) as writer:
        writer.write(u)
    points, ((_, values),) = read(path)
    assert values == pytest.approx(np.pad(points[:, :2] * [1, 2], ((0, 0), (0, 1))))
    with dolfinx.io.XDMFFile(mesh.comm, path, "r") as file:
        again = file.read_mesh()
    assert np.array_equal(
        again.geometry.x[_compat.geometry_nodes(again)], mesh.geometry.x[_compat.geometry_nodes(mesh)]
    )


def interrupt(path, scheme, ranks, lines, delay=0.0, number=signal.SIGKILL, every=2):
    """Send a signal to a run once it has printed some lines, and give its exit code."""
    with launch(sys.executable, SUPPORT / "written_run.py", path.parent, scheme, every, ranks=ranks) as victim:
        for _ in range(lines):
            victim.stdout.readline()
        processes = [psutil.Process(victim.pid), *psutil.Process(victim.pid).children(recursive=True)]
        time.sleep(delay)
        # A signal that can be caught goes to one rank alone, which must tell the others.
        for process in reversed(processes) if number == signal.SIGKILL else processes[-1:]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        return finish(victim, 60)[0]


def assert_unbroken(path, scheme):
    python(SUPPORT / "written_run.py", path.parent, scheme, 2)
    (points, fields), run = read(path), written_run.problem()
    expected = [(0.0, run.values_at(points))]
    expected += [(t, run.values_at(points)) for t, _ in run.steps(written_run.SCHEMES[scheme])]
    expected += [(t, values**2) for t, values in expected]
    assert [t for t, _ in fields] == pytest.approx([t for t, _ in expected])
    assert np.array([values[:, 0] for _, values in fields]) == pytest.approx(
        np.array([v for _, v in expected]), abs=1e-9
    )


@pytest.mark.parametrize(
    ("scheme", "ranks"),
    [
        ("adaptive", [1, 1]),
        pytest.param("adaptive", [2, 2, 1, 2], marks=[pytest.mark.ranks, pytest.mark.slow]),
        pytest.param("wsgl", [2, 1, 1, 2, 1, 2], marks=[pytest.mark.ranks, pytest.mark.slow]),
    ],
)
def test_runs_that_are_killed_leave_every_field_at_every_time_once(path, scheme, ranks):
    random = np.random.default_rng(len(ranks))
    for number, count in enumerate(ranks):
        # The second kill comes just after the initial value, before the run has read its checkpoint.
        interrupt(path, scheme, count, 1 if number == 1 else random.integers(4, 20), random.uniform(0, 0.003))
    assert_unbroken(path, scheme)


@pytest.mark.ranks
@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_sigterm_saves_the_present_step_and_stops_every_rank(path, ranks):
    assert interrupt(path, "adaptive", ranks, 5, number=signal.SIGTERM, every=1000) == 143
    with np.load(path.with_name("run.npz")) as stored:
        assert json.loads(str(stored["header"]))["numbers"]["t"] == max(times(path)) < 1.5
    assert_unbroken(path, "adaptive")


def test_a_refused_checkpoint_keeps_the_earlier_fields(path):
    def go(run):
        with fd.FieldWriter(path, run.V.mesh) as writer:
            writer.write(run.u, 0.0)
            for t, u in run.steps(fd.WSGL(step=0.25, end=0.5), checkpoint=fd.Checkpoint(path.with_name("run.npz"))):
                writer.write(u, t)

    go(problem())
    with pytest.raises(fd.InputError, match="another mesh"):
        go(problem(n=16))
    assert times(path) == [0, 0.25, 0.5]


def test_a_writer_on_another_mesh_keeps_its_fields_too(path):
    run, other = problem(), dolfinx.fem.Function(space(square(2)[0]))
    for end, failing in ((0.5, None), (1.0, 0.75), (1.0, None)):
        checkpoint = fd.Checkpoint(path.with_name("run.npz"), every=1)
        with contextlib.suppress(KeyError), fd.FieldWriter(path, other.function_space.mesh) as writer:
            for t, _ in run.steps(fd.WSGL(step=0.25, end=end), checkpoint=checkpoint):
                if t == failing:
                    raise KeyError
                writer.write(other, t)
    assert times(path) == [0.25, 0.5, 0.75, 1]
    assert type(pickle.loads(pickle.dumps(t))) is float


def test_a_second_writer_of_one_file_is_refused_until_the_first_has_closed(path):
    V = space(square(2)[0])
    with fd.FieldWriter(path, V.mesh), pytest.raises(fd.InputError, match="another run"):
        write(path, V, [1.0])
    write(path, V, [1.0])


def test_odd_names_and_far_coordinates(path):
    V = space(dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[5e6, 5e6], [5e6 + 1, 5e6 + 1]], [2, 2]))
    with fd.FieldWriter(path, V.mesh) as writer:
        writer.write(dolfinx.fem.Function(V, name="."), 1.0)
        with pytest.raises(fd.InputError, match="character"):
            writer.write(dolfinx.fem.Function(V, name="a\r"))
    assert times(path) == [1.0]
    assert {item.get("Precision") for item in ElementTree.parse(path).iter("DataItem")} == {"8"}
