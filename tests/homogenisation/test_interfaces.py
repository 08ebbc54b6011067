"""Phases that are not in perfect contact."""

import numpy as np
import pytest
from helpers import error

import fracdolfinx as fd

pytestmark = pytest.mark.filterwarnings("ignore:Opposite edges")
LAYERS = np.array([[2, 1, 1, 2, 2, 2, 3, 3]] * 3)
PHASES = {1: fd.Phase(10.0, order=0.5), 2: fd.Phase(1.0), 3: fd.Phase(2.0, order=0.8)}


@pytest.mark.parametrize(("h", "exact"), [(40, 1.41173), (1, 0.75065)])
def test_the_disc_meets_the_series_of_rayleigh(h, exact):
    disc = (((np.indices((128, 128)) - 63.5) / 128) ** 2).sum(axis=0) < 0.25 / np.pi
    cell = fd.cells.from_labels(2 - disc, pixel_size=1 / 128, edges="wrap")
    found = fd.homogenise(cell, {1: fd.Phase(10.0), 2: fd.Phase(1.0)}, interfaces={(1, 2): h})
    assert error(found.classical, exact * np.eye(2)) < 0.005
    assert found.bounds is None
    assert found.harmonic[0, 0] < exact


@pytest.mark.parametrize("edges", ["mirror", "wrap"])
@pytest.mark.usefixtures("unrendered")
def test_the_kernel_of_layers_is_their_resistances_in_series(edges, tmp_path):
    cell, s = fd.cells.from_labels(LAYERS, pixel_size=(0.125, 0.3), edges=edges), np.array([0.01, 1, 3j, 100])
    found = fd.homogenise(cell, PHASES, interfaces={(2, 1): 5.0})
    parts = np.array([10 * s**0.5, s**0, 2 * s**0.2])
    across, along = 1 / (np.dot([0.25, 0.5, 0.25], 1 / parts) + 2 / 5), np.dot([0.25, 0.5, 0.25], parts)
    np.testing.assert_allclose(found.kernel(s).diagonal(axis1=1, axis2=2), np.c_[across, along], rtol=1e-6)
    np.testing.assert_allclose(found.classical.diagonal(), [across[1].real, along[1].real], rtol=1e-8)
    fd.save_result(found, tmp_path)
    np.testing.assert_allclose(fd.load_result(tmp_path).kernel(3j)[0, 0], across[2], rtol=1e-4)


def test_an_interface_gives_memory_of_one_order_a_kernel_of_its_own():
    phases = {tag: fd.Phase(1.0, order=0.5) for tag in PHASES}
    found = fd.homogenise(fd.cells.from_labels(LAYERS, pixel_size=0.125), phases, interfaces={(1, 2): 5.0})
    assert found.kernel(4.0)[0, 0] == pytest.approx(1 / (1 / 2 + 2 / 5))


def test_a_sealed_interface_on_the_command_line(command, tmp_path):
    np.save(tmp_path / "a.npy", LAYERS)
    found = command(
        "homogenise", tmp_path / "a.npy", "--phase", "1:D=2", "--phase", "2-3:D=1", "--interface", "1,2-3:h=0"
    )
    assert np.diag(found["classical"]) == pytest.approx([0, 1.25])


@pytest.mark.parametrize(
    ("cell", "changes", "cause"),
    [
        (lambda: fd.cells.laminate(mesh_size=0.25), {}, "A mesh cannot.*FormProblem"),
        (lambda: fd.cells.from_labels(LAYERS), {"times": [1.0]}, "A curve in time cannot"),
        (lambda: fd.cells.from_labels(LAYERS, mesh_size=0.5), {}, "cut into parts"),
        (lambda: fd.cells.from_labels(LAYERS), {"phases": PHASES | {3: fd.Phase(np.eye(2))}}, "a tensor"),
        (lambda: fd.cells.from_labels(LAYERS), {"interfaces": {(1, 7): 1.0}}, "no pair"),
        (lambda: fd.cells.from_labels(LAYERS), {"interfaces": {(1, 2): -1.0}}, "must be positive"),
    ],
)
def test_what_cannot_take_interfaces_is_refused(cell, changes, cause):
    with pytest.raises(fd.InputError, match=cause):
        fd.homogenise(cell(), **{"phases": PHASES, "interfaces": {(1, 2): 1.0}} | changes)
