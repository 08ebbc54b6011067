import csv
import json
import pickle

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from helpers import ROOT, slope, space, tagged
from PIL import Image
from scipy.special import jn_zeros

import fracdolfinx as fd
from fracdolfinx.sorption import Cylinder, Slab, Sphere, uptake

TIMES = [1e2, 1e4, 1e6]
LAGGING = fd.Phase(1e-10, relaxation=fd.Relaxation(0.4, 2e5))
SPREAD = fd.Phase(1e-10, relaxation=fd.Relaxation(0.4, 2e5, 0.6))
TABLE = [
    (Slab(2e-3), fd.Phase(1e-10), [0.11283792, 0.93125968, 1]),
    (Slab(1e-3, faces=1), fd.Phase(1e-9, 0.7), [0.17784780, 0.77513411, 0.99282575]),
    (Slab(2e-3), LAGGING, [0.08741358, 0.60415204, 0.99715635]),
    (Slab(2e-3, exchange=1e-7), SPREAD, [0.00910789, 0.44096420, 0.92608169]),
    (Cylinder(2e-3), fd.Phase(1e-9, 0.7), [0.32691771, 0.92049090, 0.99734123]),
    (Sphere(2e-3, exchange=1e-7), LAGGING, [0.02708673, 0.60096007, 0.99712659]),
]


@pytest.mark.parametrize(("sample", "phase", "expected"), TABLE)
def test_the_reference_table(sample, phase, expected):
    found = uptake(sample, phase, TIMES)
    assert found.uptake == pytest.approx(expected, abs=1e-8)
    assert uptake(sample, phase, found.half_time)[0] == pytest.approx(0.5, abs=1e-10)
    jump = uptake(sample, phase, TIMES, history=([0, 0], [3, 5]))
    assert np.abs(jump - 2 * found).max() < 1e-9


def test_centres_and_extremes_meet_their_series():
    from scipy.special import j1

    n, roots, t = np.arange(1, 200), jn_zeros(0, 199), 0.1
    series = {
        Slab: np.sum(4 * (-1.0) ** (n + 1) / (2 * n - 1) / np.pi * np.exp(-((np.pi * (n - 0.5)) ** 2) * t)),
        Cylinder: np.sum(2 / roots / j1(roots) * np.exp(-(roots**2) * t)),
        Sphere: np.sum(2 * (-1.0) ** (n + 1) * np.exp(-((np.pi * n) ** 2) * t)),
    }
    for dimensions, (shape, rest) in enumerate(series.items(), 1):
        found = uptake(shape(2.0), fd.Phase(1.0), [t, 1e-24, 1e24, 0])
        assert found.centre == pytest.approx([1 - rest, 0, 1, 0], abs=1e-11)
        assert found[1:] == pytest.approx([2e-12 * dimensions / np.sqrt(np.pi), 1, 0], rel=1e-9, abs=0)


def test_a_daily_wave_meets_its_periodic_state():
    hours, rate = np.arange(0, 2400.1, 0.125), 2 * np.pi / 86400
    found = uptake(Slab(2e-3), LAGGING, history=(3600 * hours, np.sin(rate * 3600 * hours)))
    c = 0.6 + 0.4 / (1 + 2e5j * rate)
    q = 1e-3 * np.sqrt(1j * rate * c / 1e-10)
    assert np.abs(found - (c * np.tanh(q) / q * np.exp(1j * rate * found.times)).imag)[-200:].max() < 1e-4


@pytest.mark.parametrize("row", [2, 3])
@pytest.mark.filterwarnings("ignore:.*thinner than the elements")
@pytest.mark.slow
def test_transient_problems_with_relaxation_converge_to_the_table(row):
    sample, phase, expected = TABLE[row]
    conditions = {"exchange": fd.Exchange(sample.exchange, 1.0)} if sample.exchange else {"boundary": 1.0}
    errors, counts = [], [40, 80]
    for count in counts:
        V = space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, count, [0, 2e-3]))
        problem = fd.TransientProblem(V, None, {1: phase}, **conditions)
        stepped = problem.uptake(TIMES, rtol=3e-6)
        errors.append(np.abs(stepped - expected).max())
        assert problem.mass() == pytest.approx(2e-3 * stepped[-1], rel=1e-12)
    assert slope(counts, errors) < -1.8
    assert errors[-1] < 5e-4


def test_a_strip_of_16_cells_agrees_with_its_cell():
    def inclusions(x):
        return np.where((np.abs(x[0] % 1 - 0.5) < 0.25) & (np.abs(x[1] - 0.5) < 0.25), 1, 2)

    phases = {1: fd.Phase(10.0, 0.5, 2.0, fd.Relaxation(0.5, 20.0, 0.7)), 2: fd.Phase(1.0)}
    unit, strip = (dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [n, 1]], [8 * n, 8]) for n in (1, 16))
    result, times = fd.homogenise(fd.Cell(unit, tagged(unit, inclusions)), phases), [3.0, 30.0, 300.0]
    ends = {lambda x: np.abs(x[0] - 8) > 8 - 1e-9: 1.0}
    direct = fd.TransientProblem(space(strip), tagged(strip, inclusions), phases, boundary=ends).uptake(times)
    predicted = uptake(Slab(16.0), result, times)
    assert predicted.uptake == pytest.approx(direct, rel=5e-3)
    line = space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 200, [0, 16]))
    assert fd.MacroscopicProblem(line, result, boundary=1.0).uptake(times) == pytest.approx(predicted.uptake, rel=5e-4)
    with pytest.warns(fd.AccuracyWarning, match="only 0.5 cells"):
        uptake(Slab(0.5), result)


def test_a_caputo_cell_keeps_its_memory_and_a_slow_phase_warns():
    cell = fd.cells.from_labels([[1, 2]], pixel_size=1e-6)
    result = fd.homogenise(cell, dict.fromkeys((1, 2), fd.Phase(2e-9, 0.7, 2.0)), model="caputo")
    assert uptake(Slab(2e-3), result, TIMES).uptake == pytest.approx(TABLE[1][2], abs=1e-8)
    result = fd.homogenise(cell, {1: fd.Phase(1e-9), 2: fd.Phase(1e-19)})
    with pytest.warns(fd.AccuracyWarning, match="not be separated"):
        uptake(Slab(2e-3), pickle.loads(pickle.dumps(result)), axis="y")
    with pytest.warns(fd.AccuracyWarning, match="thinner than the elements"):
        uptake(Slab(2e-3), result, axis="y")
    with pytest.warns(fd.AccuracyWarning, match="differently along its axes"):
        uptake(Sphere(2e-3), result)


def test_released_results_serve(command, refused):
    stored = ROOT / "tests" / "stored"
    found = command("uptake", "--slab", "100", "--from", stored / "result-format-1.json", "--times", "10,1000")
    line = space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 400, [0, 100]))
    stepped = fd.MacroscopicProblem(line, fd.load_result(stored / "result-format-1.json"), boundary=1.0)
    assert found["uptake"] == pytest.approx(stepped.uptake([10, 1000]), rel=1e-3)
    assert "fracdolfinx wood" in refused("uptake", "--slab", "1", "--from", stored / "wood-format-1.json")
    wood = fd.load_result(stored / "wood-format-1.json")
    assert (wood.advice.vary, wood.dry_density) == (0, pytest.approx(1292, abs=0.5))
    assert "not calibrated" in wood.advice.caveats[0]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_command_and_its_files(here, command):
    material = ["--material", "D=1e-10,share=0.4,time=2e5"]
    found = command(
        "uptake", "--sphere", "2mm", *material, "--exchange", "1e-7", "--times", "100,1e4,1e6", "--out", "o"
    )
    assert found["uptake"] == pytest.approx(TABLE[5][2], abs=1e-8)
    assert found == json.loads((here / "o" / "uptake.json").read_text())
    assert [float(row["centre"]) for row in csv.DictReader((here / "o" / "uptake.csv").open())] == found["centre"]
    assert Image.open("o/uptake.png").width > 500
    assert fd.load_result("o").half_time == found["half_time"]
    chosen = command("uptake", "--slab", "500um", "--one-face", *material)
    assert chosen["uptake"][0] < 0.02 < 0.99 < chosen["uptake"][-1]


@pytest.mark.slow
def test_wood_under_a_history_of_humidity(here, command):
    Image.fromarray(255 * fd.wood.synthetic_picture("earlywood", pixels=60)).save("w.png")
    wood = command("wood", "w.png", "--pixel-size", "1e-6", "--humidity", "0.6", "--wall-order", "1", "--out", "w")
    (here / "h.csv").write_text("Time (d);RH (%)\n0;60\n1;62,5\n400;62,5\n")
    words = ["uptake", "--slab", "2cm", "--from", "w", "--history", "h.csv"]
    found, laws = command(*words), fd.wood.Laws()
    assert (found["uptake"][-1], found["notes"]) == (pytest.approx(2.5), [])
    assert [laws.humidity(X, 293.15) for X in found["moisture"][::2]] == pytest.approx([0.6, 0.625], abs=1e-7)
    (here / "h.csv").write_text("0,0.3\n86400,0.9\n")
    assert "swings" in command(*words)["notes"][-1]
    # With so little exchange the board is uniform, and fills at B dPv/dX A / (dry density V).
    slow = command(*words[:5], "--vapour-exchange", "1e-13")
    pressure_slope = wood["classical"][0][0] / wood["permeability"][0][0]
    assert slow["half_time"] == pytest.approx(np.log(2) * wood["dry_density"] * 1e-2 / 1e-13 / pressure_slope, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--slab 0 --material D=1", "--slab must be above 0"),
        ("--slab 1in --material D=1", "'in' is no unit"),
        ("--material D=1", "never guessed"),
        ("--slab 1,5mm --material D=1", "decimals with a point"),
        ("--slab 1 --material D=1 --times 3weeks", "'weeks' is no unit"),
        ("--slab 1 --material D=1,share=40,time=1", "30% as 0.3"),
        ("--slab 1 --material D=1,share=0.4", "both its share and its time"),
        ("--slab 1 --material D=0", "above 0"),
        ("--sphere 1 --one-face --material D=1", "for a slab"),
        ("--slab 1 --material D=1 --vapour-exchange 1e-8", "isotherm"),
        ("--slab 1 --material D=1 --history back.csv", "backwards at line 4"),
        ("--slab 100 --from blocked", "--axis y"),
        ("--slab 100 --from blocked --axis z", "x or y"),
        ("--slab 100 --from bare", "homogenise laminate --mesh-size 0.5"),
    ],
)
@pytest.mark.usefixtures("unrendered")
def test_bad_input_names_its_cause(here, command, refused, words, cause):
    (here / "back.csv").write_text("t (s),RH\n0,1\n5,2\n3,1\n")
    for name, first in (("blocked", "1:D=0"), ("bare", "1:D=1,order=0.5")):
        if name in words:
            phases = ["--phase", first, "--phase", "2:D=1"]
            command("homogenise", "laminate", "--mesh-size", "0.5", *phases, "--no-kernel", "--out", name)
    assert cause in refused("uptake", *words.split())


@pytest.mark.slow
def test_the_default_memory_of_wood_does_what_its_caveat_says(data):
    cell = fd.read_cell(data / "conifer_mask.png", pixel_size=0.441e-6, meshing="contours", threshold="otsu")
    found = uptake(Slab(0.01), fd.wood.homogenise_wood(cell, moisture=0.12), [86400, 365 * 86400])
    assert [*found, found.without_memory[0]] == pytest.approx([0.03, 0.13, 0.5], rel=0.15)
    assert "3% of a step in a day and 13% in a year" in found.notes[0]
