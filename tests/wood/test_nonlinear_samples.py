"""Wood over a wide step and under weather, with its own laws or with measured ones."""

import math
import pickle

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from helpers import ROOT, python, space
from PIL import Image

import fracdolfinx as fd
from fracdolfinx.sorption import Slab, read_isotherm, uptake
from fracdolfinx.wood import Laws, homogenise_wood

pytestmark = pytest.mark.filterwarnings("ignore:The heat of sorption")
BOARD, DAY = Slab(0.01), 86400.0
ISOTHERM = [0.1, 0.3, 0.5, 0.75, 0.95], [0.03, 0.06, 0.09, 0.13, 0.23]


def layers(**options):
    """Walls and lumens in series along x, a quarter of which is wall."""
    cell = fd.cells.from_labels([[0, 1, 1, 1]] * 2, pixel_size=1e-5)
    return homogenise_wood(cell, **{"humidity": 0.6, "wall_order": 1} | options)


@pytest.mark.parametrize(("between", "hours"), [((0.33, 0.75), 39.4), ((0.3, 0.9), 27.3), ((0.9, 0.3), 41.8)])
@pytest.mark.slow
def test_the_half_times_of_a_real_section(data, between, hours):
    options = {"crop": ((1300, 1480), (20, 200)), "pixel_size": 0.441e-6, "meshing": "contours", "threshold": "otsu"}
    wood = homogenise_wood(fd.read_cell(data / "conifer_mask.png", **options), moisture=0.12, wall_order=1)
    assert uptake(BOARD, wood, between=between).half_time == pytest.approx(3600 * hours, rel=2e-3)


@pytest.mark.parametrize(
    "options", [{}, {"wall_relaxation": fd.Relaxation(0.3, 2e5)}, {"laws": Laws(isotherm=ISOTHERM)}]
)
def test_a_shrinking_swing_tends_to_the_linear_answer(options):
    wood, times, misses = layers(**options), DAY * np.array([0.1, 1, 5]), []
    for swing in (0.1, 0.01, 0.001):
        history = [0, 3600, 2 * DAY], [0.6, 0.6 + swing, 0.6 - swing / 2]
        ours, linear = (uptake(BOARD, wood, times, history=history, nonlinear=flag) for flag in (True, False))
        misses.append(np.abs(ours.uptake - linear.uptake).max() / swing)
    assert misses[2] < 1e-3
    assert misses[1] < misses[0] / 5
    step = uptake(BOARD, wood, times, between=(0.5995, 0.6005), vapour_exchange=1e-9)
    assert step.uptake == pytest.approx(uptake(BOARD, wood, times, vapour_exchange=1e-9).uptake, abs=5e-4)


@pytest.mark.slow
def test_weather_agrees_with_the_transient_problem():
    laws, V = Laws(), space(dolfinx.mesh.create_interval(MPI.COMM_WORLD, 100, [0, 0.01]))
    wood, T = layers(), dolfinx.fem.Constant(V.mesh, 278.15)
    humidity, kelvin = fd.Schedule([0, DAY, 3 * DAY], [0.4, 0.9, 0.5]), fd.Schedule([0, 2 * DAY], [278.15, 308.15])

    def conductivity(X):
        return 1 / (0.25 / laws.wall_coefficient(X, T) + 0.75 / laws.lumen_coefficient(X, T)) / wood.capacity

    def surface(t):
        return laws.moisture(float(humidity(t)), float(kelvin(t)))

    options = {"initial": surface(0), "boundary": surface, "update": lambda t: setattr(T, "value", kelvin(t))}
    stepped = fd.TransientProblem(V, None, {1: fd.NonlinearPhase(conductivity)}, **options)
    times = DAY * np.array([1, 2, 3])
    found = uptake(BOARD, wood, times, history=humidity, nonlinear=True, temperature=kelvin)
    assert found.moisture == pytest.approx(surface(0) + stepped.uptake(times, rtol=1e-3), abs=1e-4)


@pytest.mark.usefixtures("unrendered")
def test_a_saved_or_pickled_result_carries_custom_laws(tmp_path):
    """With these the series of wall and lumen is the wall's D times 16, to 1e-5."""
    laws = Laws(bound_water_diffusivity=lambda X, T: 1e-13 * math.exp(20 * X), vapour_diffusivity=lambda T: 1.0)
    wood = layers(laws=laws)
    fd.save_result(wood, tmp_path, fields="none")
    dry, wet = (laws.moisture(value, 293.15) for value in (0.2, 0.9))
    same = fd.sorption.Varying(16e-13 * math.exp(10 * (dry + wet)), 20 * (wet - dry))
    for material in (fd.load_result(tmp_path), pickle.loads(pickle.dumps(wood))):
        found = uptake(BOARD, material, between=(0.2, 0.9))
        assert found.half_time == pytest.approx(uptake(BOARD, same).half_time, rel=5e-4)
        assert found.moisture[-1] == pytest.approx(wet, rel=0.01)


def test_what_cannot_be_followed_says_what_to_run():
    with pytest.raises(fd.InputError, match="`wall_order=1`"):
        uptake(BOARD, layers(wall_order=0.5), between=(0.3, 0.9))
    old = pickle.loads((ROOT / "tests" / "stored" / "pickled-0.2.0.pkl").read_bytes())["wood"]
    with pytest.raises(fd.InputError, match="Run the wood again"):
        uptake(BOARD, old, between=(0.3, 0.9))
    for between in ((30, 90), (0.5, 0.5), 0.5):
        with pytest.raises(fd.InputError, match="two different relative humidities"):
            uptake(BOARD, layers(), between=between)
    assert "within about 44% to 73% relative humidity" in uptake(BOARD, layers()).notes[-1]


def test_a_measured_isotherm_passes_through_its_points_in_numpy_and_in_ufl():
    laws = Laws(isotherm=100 * np.transpose(ISOTHERM))
    assert [laws.moisture(value, 300.0) for value in ISOTHERM[0]] == pytest.approx(ISOTHERM[1])
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 1)
    form = laws.lumen_coefficient(dolfinx.fem.Constant(mesh, 0.1), 300.0) * ufl.dx
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)) == pytest.approx(laws.lumen_coefficient(0.1, 300.0))
    with pytest.raises(fd.InputError, match="must rise"):
        Laws(isotherm=([0.1, 0.3, 0.5], [0.03, 0.06, 0.05]))


@pytest.mark.parametrize(
    "text",
    [
        "RH (%);Adsorption (%);Desorption (%)\n0;0;-0,1\n30;6;7\n60;10;12\n90;20;20\n",
        "aw,X\n0,0\n0.3,0.06\n0.6,0.10\n0.9,0.20\n0.6,0.12\n0.3,0.07\n",
    ],
)
def test_the_branches_of_a_file(tmp_path, text):
    (tmp_path / "i.csv").write_text(text)
    with pytest.raises(fd.InputError, match="both branches"):
        read_isotherm(tmp_path / "i.csv")
    for branch, content in (("adsorption", 0.1), ("desorption", 0.12)):
        assert Laws(isotherm=read_isotherm(tmp_path / "i.csv", branch=branch)).moisture(0.6, 293) == pytest.approx(
            content
        )


def test_weather_as_a_station_logs_it(tmp_path, monkeypatch, command, refused):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.uint8([[0, 255, 255, 255]] * 4)).save("w.png")
    (tmp_path / "i.csv").write_text("RH,EMC\n" + "".join(f"{h},{X}\n" for h, X in zip(*ISOTHERM)))
    words = ["wood", "w.png", "--pixel-size", "1e-5", "--wall-order", "1", "--meshing", "pixels", "--specks", "0"]
    assert command(*words, "--isotherm", "i.csv", "--moisture", "0.09")["relative_humidity"] == pytest.approx(0.5)
    command(*words, "--out", "w")
    hours = np.delete(np.arange(60), range(30, 40))

    def run(wettest, offset, *more):
        rows = [f"{h},{wettest if h == 5 else 60 + h / 2},{'' if h == 9 else offset + h / 4}\n" for h in hours]
        (tmp_path / "h.csv").write_text("Time (h),RH (%),Air\n" + "".join(rows))
        return command("uptake", "--slab", "4mm", "--from", "w", "--history", "h.csv", *more)

    linear = run(108, 10)
    assert linear["moisture"] == run(100, 10)["moisture"]
    assert all(part in " ".join(linear["notes"]) for part in ("1 humidities", "1 gaps", "--nonlinear"))
    celsius, kelvin = (run(108, offset, "--nonlinear", "--temperature", "Air") for offset in (10, 283.15))
    assert celsius["moisture"] == pytest.approx(kelvin["moisture"], rel=1e-6)
    assert "--nonlinear" in refused(
        "uptake", "--slab", "4mm", "--from", "w", "--history", "h.csv", "--temperature", "Air"
    )


@pytest.mark.slow
@pytest.mark.large
def test_the_dowels_are_as_the_manual_says(data):
    rows = [line for line in python(ROOT / "demos" / "wood_dowels.py", data).splitlines() if line.startswith("|")]
    assert "\n".join(rows) in (ROOT / "docs" / "wood.md").read_text()
