import math

import numpy as np
import pytest
from helpers import THIN_LAYERS, error, large, slope, tensor
from PIL import Image

import fracdolfinx as fd
from fracdolfinx.wood import Law, Laws, homogenise_wood, synthetic_cell, synthetic_picture


@pytest.mark.parametrize(("moisture", "ratio"), [(0.05, 1.33e-3), (0.10, 2.16e-3), (0.15, 4.98e-3), (0.20, 1.52e-2)])
def test_wall_to_lumen_ratios(moisture, ratio):
    phases = fd.wood.linear_phases(moisture, 20)
    assert float(f"{phases[0].diffusivity / phases[1].diffusivity:.2e}") == ratio


@pytest.mark.parametrize(("kind", "wall"), [("earlywood", 0.3427), ("latewood", 0.8445), ("hardwood", 0.4566)])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.slow
def test_synthetic_cells(kind, wall, seed):
    result = homogenise_wood(synthetic_cell(kind, seed=seed), moisture=0.085, times=[1e9])
    assert result.fractions[0] == pytest.approx(wall, abs=1e-3)
    assert result.size == pytest.approx([100e-6] * 2)
    assert (
        result.harmonic[0, 0]
        < np.diag(result.classical).min()
        < np.diag(result.classical).max()
        < result.arithmetic[0, 0]
    )
    assert error(result.limit, tensor(result.wall)) < 1e-9
    assert error(result.equivalent[0], tensor(result.wall)) < 1e-3
    assert np.array_equal(synthetic_picture(kind, seed=seed), synthetic_picture(kind, seed=seed))
    assert not np.array_equal(synthetic_picture(kind, seed=seed), synthetic_picture(kind, seed=seed + 1))


@pytest.mark.parametrize("edges", ["wrap", large("mirror")])
@pytest.mark.slow
@pytest.mark.filterwarnings(THIN_LAYERS)
def test_the_nonlinear_model_tends_to_the_linearised_one(edges):
    cell, options = synthetic_cell("earlywood", pixels=50, edges=edges), {"moisture": 0.12, "times": [1, 1e3]}
    linear, gradients = homogenise_wood(cell, **options), [200, 50, 1]
    runs = [homogenise_wood(cell, gradient=gradient, **options) for gradient in gradients]
    errors = [error([run.equivalent, run.apparent], [linear.equivalent, linear.apparent]) for run in runs]
    assert errors[0] > 0.01
    assert slope(gradients[:2], errors[:2]) > 0.9
    assert errors[2] < 5e-4


@pytest.mark.slow
def test_the_nonlinear_model_keeps_the_water():
    cell = synthetic_cell("latewood", pixels=50)
    options = {"initial": {0: 0.12, 1: 0.08}, "periodic": fd.QuasiPeriodic((0.03, 0))}
    V = homogenise_wood(cell, moisture=0.12).field().function_space
    problem = fd.TransientProblem(V, cell.cell_tags, fd.wood.nonlinear_phases(), **options)
    before = 1530 * 0.12 * 0.8445e-8
    assert problem.mass() == pytest.approx(before, rel=0.02)
    masses = [problem.mass() for _ in problem.steps(fd.Adaptive(end=1e7, rtol=1e-2))]
    assert np.ptp(masses) < 1e-10 * before


def test_laws_can_be_replaced_and_know_their_range():
    laws = Laws(bound_water_diffusivity=Law(lambda X, T: 1e-11, moisture=(0.05, 0.1)), wall_density=1000)
    assert fd.wood.linear_phases(0.08, laws=laws)[0].diffusivity == pytest.approx(1e-8, rel=1e-12, abs=0)
    with pytest.warns(fd.AccuracyWarning, match="bound_water_diffusivity"):
        fd.wood.linear_phases(0.2, laws=laws)
    with pytest.warns(fd.AccuracyWarning, match="outside the range"):
        fd.wood.linear_phases(0.1, -10)


@pytest.fixture
def stripes(tmp_path):
    Image.fromarray(np.tile(np.uint8([255] * 12 + [0] * 8 + [255] * 12), (16, 1))).save(tmp_path / "stripes.png")
    return tmp_path / "stripes.png"


def test_the_command_on_stripes(stripes, command, tmp_path):
    words = ["wood", stripes, "--pixel-size", "1e-6", "--moisture", "0.1", "--temperature", "20", "--wall-order", "0.5"]
    result = command(*words, "--radial", "y", "--sweep", "0.05:0.2:4", "--times", "1,100", "--out", tmp_path / "out")
    wall, lumen = result["wall"], result["lumen"]
    assert (
        result["bound_water_diffusivity"]
        == pytest.approx(math.exp(-12.8183993 + 1.08951601 - 4300 / 293.15), rel=1e-12, abs=0)
        == wall / 1530
    )
    assert np.diag(result["classical"]) == pytest.approx(
        [1 / (0.25 / wall + 0.75 / lumen), 0.25 * wall + 0.75 * lumen], rel=1e-9, abs=0
    )
    assert error(result["sweep_classical"][1], result["classical"]) < 1e-9
    assert any("along y" in note for note in result["notes"])
    assert {"overlay.png", "sweep.csv", "sweep.png", "curves.png"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }
    loaded = fd.load_result(tmp_path / "out")
    assert (loaded.axis_names, loaded.wall) == (["tangential", "radial"], wall)
    assert command(*words, "--invert")["fractions"]["0"] == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--moisture", "12"], "0.12"),
        (["--moisture", "0"], "moisture"),
        (["--humidity", "65"], "0.65"),
        (["--reference-time", "0"], "--reference-time"),
        (["--temperature", "293"], "kelvin"),
        (["--wall-order", "0"], "--wall-order"),
        (["--gradient", "1e5"], "gradient"),
        (["--sweep", "0.1:0.5:3"], "saturation"),
    ],
)
def test_bad_states_are_refused(stripes, refused, words, cause):
    assert cause in refused("wood", stripes, "--pixel-size", "1e-6", *words)


def test_the_real_scan_is_near_its_published_mask(data, command, refused):
    options = ["--pixel-size", "0.441e-6", "--crop", "100:327,0:227"]
    assert "--threshold" in refused("wood", data / "conifer_scan.jpg", *options)
    scan, mask = (
        command("wood", data / "conifer_scan.jpg", *options, "--threshold", "otsu"),
        command("wood", data / "conifer_mask.png", *options),
    )
    assert error(scan["classical"], mask["classical"]) < 0.3
    assert error(scan["limit"], tensor(scan["wall"])) < 1e-9


@pytest.mark.slow
def test_a_crop_of_the_real_hardwood(data, command):
    result = command(
        "wood",
        data / "hardwood_acer_davidii.png",
        "--pixel-size",
        "4e-6",
        "--crop",
        "90:290,90:330",
        "--threshold",
        "otsu",
    )
    assert np.all(
        (np.diag(result["harmonic"]) < np.diag(result["classical"]))
        & (np.diag(result["classical"]) < np.diag(result["arithmetic"]))
    )


@pytest.mark.slow
def test_the_reference_time_rescales_only_the_memory(tmp_path):
    cell, options = synthetic_cell("earlywood", pixels=50), {"humidity": 0.65, "sweep": [0.1], "times": [1e3]}
    second, day = (homogenise_wood(cell, reference_time=T, **options) for T in (1, 86400))
    for name in ("classical", "harmonic", "permeability", "effective_diffusivity", "sweep_classical", "limit", "wall"):
        assert np.array_equal(getattr(day, name), getattr(second, name))
    assert day.relative_humidity == pytest.approx(0.65, abs=1e-12)
    folded = fd.homogenise(cell, fd.wood.linear_phases(day.inputs["moisture"], reference_time=86400), [1e3])
    fd.save_result(day, tmp_path)
    assert error(fd.load_result(tmp_path).kernel(1 / 86400), day.classical) < 1e-9
    assert error([day.kernel(2j), *day.apparent], [folded.kernel(2j), *folded.apparent]) < 1e-6


@pytest.mark.slow
def test_the_nonlinear_model_has_the_reference_time_too():
    cell, options = synthetic_cell("earlywood", pixels=50), {"humidity": 0.65, "times": [1e3], "reference_time": 86400}
    day, stepped = (homogenise_wood(cell, gradient=gradient, **options) for gradient in (None, 1))
    assert error([stepped.equivalent, stepped.apparent], [day.equivalent, day.apparent]) < 1e-3


def test_handbook_values_on_stripes(stripes, command):
    words = ["wood", stripes, "--pixel-size", "1e-6", "--humidity", "0.5", "--wall-relaxation", "share=0.3,time=2d"]
    result = command(*words)
    assert result["dry_density"] == pytest.approx(1530 / 4)
    # Along the stripes, three quarters of the section are still air, whose permeability is about 1.9e-10.
    assert result["vapour_resistance"][1] == pytest.approx(4 / 3, rel=2e-3)
    assert result["permeability"][1][1] == pytest.approx(0.75 * 1.9e-10, rel=0.02, abs=0)
    assert result["constituents"][0]["relaxation"] == {"share": 0.3, "time": 172800, "spread": 1}
    assert [run["inputs"]["wall_order"] for run in (result, command(*words, "--wall-order", "0.5"))] == [1, 0.5]


@pytest.mark.filterwarnings("ignore::fracdolfinx.AccuracyWarning")
def test_a_sweep_of_many_pixels_meets_runs_of_their_own_on_both_sides_of_the_corner_rule():
    labels = np.kron(np.random.default_rng(0).random((45, 45)) < 0.4, np.ones((4, 4), int))
    cell, moistures = fd.cells.from_labels(labels, pixel_size=1e-6), [0.05, 0.1, 0.2, 0.22]
    swept = homogenise_wood(cell, moisture=0.12, sweep=moistures, bounds=False)
    assert swept.two_phase is None
    for k in (0, 3):
        alone = homogenise_wood(cell, moisture=moistures[k], bounds=False)
        for name in ("classical", "limit", "harmonic", "arithmetic"):
            assert error(getattr(swept, f"sweep_{name}")[k], getattr(alone, name)) < 1e-7
