"""Each demo runs on two ranks, as its docstring says, and gives the numbers that it should without a warning."""

import re

import numpy as np
import pytest
from helpers import ENVIRONMENT, ROOT, error, python, slope, tensor
from own_loops import needs_snes
from PIL import Image

import fracdolfinx as fd

pytestmark = pytest.mark.ranks


@pytest.fixture
def demo(tmp_path):
    options = {"ranks": 2, "cwd": tmp_path, "env": ENVIRONMENT | {"PYTHONWARNINGS": "error::UserWarning"}}
    return lambda name, *words: python(ROOT / "demos" / f"{name}.py", *words, **options)


def after(words, text):
    return [float(number) for number in re.findall(re.escape(words) + r" +([-+.e\d]+)", text)]


def test_every_demo_is_run_here():
    files = "package/test_demos.py", "wood/test_nonlinear_samples.py"
    source = "".join((ROOT / "tests" / name).read_text() for name in files)
    assert [path.stem for path in (ROOT / "demos").glob("*.py") if f'"{path.stem}' not in source] == []


@pytest.mark.parametrize(
    ("name", "classical", "late"),
    [
        ("circle_cell", tensor(1.514803), tensor(4.599562)),
        ("laminate_cell", tensor(40 / 31, 3.25), None),
        ("l_shape_cell", tensor(1.48358, 1.88190, -0.079579), tensor(6.54723, 4.55829, 0.46433)),
    ],
)
@pytest.mark.slow
def test_the_three_cells(demo, tmp_path, name, classical, late):
    assert after("classical", demo(name)) == pytest.approx([classical[0, 0]], rel=5e-4)
    (folder,) = (tmp_path / "output").iterdir()
    result = fd.load_result(folder)
    assert error(result.classical, classical) < 5e-4
    assert late is None or error(result.equivalent[-1], late) < 5e-4
    assert (folder / "curves.png").exists()


@pytest.mark.slow
def test_convergence(demo):
    h, plain, corrected = np.loadtxt(demo("convergence").splitlines()[1:]).T
    assert plain[-1] == pytest.approx(2.28e-3, rel=0.02)
    assert slope(h, corrected) == pytest.approx(2, abs=0.1)


@pytest.mark.slow
def test_laminate_profiles(demo):
    text = demo("laminate_profiles")
    assert after("u(0.25) =", text)[::2] == pytest.approx([0.8213968869, 0.5541636921], abs=3.2e-4)
    assert max(after("error", text)) < 3.2e-4


@pytest.mark.slow
def test_caputo_comparison(demo):
    assert after("u(0.25) =", demo("caputo_comparison")) == pytest.approx([51 / 62, 51 / 62, 0.5002673942], abs=1e-4)


def test_plain_dolfinx(demo, tmp_path):
    stored = after("stored", demo("plain_dolfinx"))
    assert stored[0] == pytest.approx(2 * np.sqrt(0.1 / np.pi), rel=5e-3)  # a half-space, so far
    assert len(stored) == (tmp_path / "output" / "plate.xdmf").read_text().count("<Time ") == 4


@pytest.mark.slow
def test_macroscopic_uptake(demo):
    text = demo("macroscopic_uptake")
    assert max(after("kernel model: off by", text)) < 5e-3 < min(after("postulate: off by", text))


@pytest.mark.slow
def test_dual_porosity(demo):
    text = demo("dual_porosity")
    assert max(after("off by", text)) < 0.01
    assert min(after("and by", text)) > 0.1
    assert after("1e-3 is", text) == pytest.approx([0.55], abs=0.03)


@pytest.mark.slow
def test_wood_board(demo):
    days = after("after", demo("wood_board"))
    result = fd.wood.homogenise_wood(fd.wood.synthetic_cell("earlywood"), moisture=0.12, wall_order=1)
    assert 86400 * days[0] == pytest.approx(0.04919 * 0.01**2 / result.effective_diffusivity[0, 0], rel=0.02)
    assert days[0] < days[1] < days[2]


@pytest.mark.slow
def test_wood_cells_with_a_picture(demo, tmp_path):
    Image.fromarray(255 * fd.wood.synthetic_picture("latewood", pixels=100)).save(tmp_path / "mine.png")
    text = demo("wood_cells", "mine.png", "1e-6")
    assert after("with memory", text) == pytest.approx([1.8e-3] * 4, rel=0.01)
    assert after("radial", text)[:3] == pytest.approx([10.6e-3, 2.7e-3, 7.1e-3], rel=0.35)  # the paper's, in size
    assert len(list((tmp_path / "output" / "wood").glob("figure1[345]*.png"))) == 3


@pytest.mark.slow
def test_wood_permeability_is_among_the_measured_species_in_humid_air(demo):
    rows = np.array([line.split("|")[2:-1] for line in demo("wood_permeability").splitlines()[2:]], dtype=float)
    assert np.all((rows[:-1, 2:].min(axis=0) < rows[-1, 2:]) & (rows[-1, 2:] < 1.1 * rows[:-1, 2:].max(axis=0)))


@pytest.mark.slow
def test_a_wall_with_a_direction_lies_between_its_two_values(demo, tmp_path):
    text = demo("wood_wall")
    (lowest,), (found,), (highest,) = (after(name, text) for name in ("as across", "along and across", "as along"))
    assert lowest < found < (lowest + highest) / 2
    assert (tmp_path / "output" / "wood_wall" / "cell.png").exists()


@pytest.mark.slow
def test_fit_curve(demo, tmp_path):
    assert "The data support relaxation." in demo("fit_curve")
    share = fd.load_result(tmp_path / "output" / "fit").models["relaxation"].parameters["share"]
    assert 0.29 < share.low < 0.3 < share.high < 0.31


@pytest.mark.slow
def test_reaction_front(demo):
    s = np.linspace(1.01, 20, 10000)
    plain, fractional = after("speed", demo("reaction_front"))
    # Bramson's front lags by 1.5 ln t, and the demo measures its speed from t = 15 to 25.
    assert plain == pytest.approx(2 - 1.5 * np.log(25 / 15) / 10, abs=0.01)
    assert 2 < fractional < (s / np.sqrt(s**0.7 - 1)).min()


@pytest.mark.slow
def test_viscoelastic_creep(demo):
    sags = np.array(after("sags by", demo("viscoelastic_creep")))
    middle = np.full((2, 1), np.pi / 2)
    shares = 1 - np.ravel([fd.exact.mittag_leffler(middle, t / 3600, 0.4) for t in (60, 3600, 86400, 3.15e7)])
    assert sags / shares == pytest.approx(sags[-1] / shares[-1], rel=1e-3)
    assert sags[-1] / shares[-1] == pytest.approx(1e3 * 1.5 * 5e3 / (1e9 * 0.1**2), rel=0.02)  # Euler and Bernoulli


@pytest.mark.slow
def test_heat_and_moisture_meets_en_15026(demo):
    def table(*words):
        lines = demo("heat_and_moisture", *words).splitlines()
        return np.array([line.partition(":")[2].split() for line in lines if ":" in line], dtype=float)

    plain, relaxing = table(), table(0.5, 30)
    contents = [[52.4, 43.4, 42.9, 42.9], [83.1, 53.3, 45.7, 43.0], [119.7, 106.6, 90.8, 64.9]]
    temperatures = [[26.64, 23.84, 20.82, 20.01], [28.35, 26.75, 24.01, 20.92], [29.54, 29.06, 28.11, 26.30]]
    assert np.abs(plain[::2] - contents).max() < 0.5
    assert np.abs(plain[1::2] - temperatures).max() < 0.05
    # With half of the storage still to fill, the humidity gets in sooner. A year later that has faded.
    assert relaxing[0, 0] > plain[0, 0] + 5
    assert np.abs(relaxing[4] - plain[4]).max() < 3


@pytest.mark.slow
def test_the_humid_beam(demo, tmp_path):
    text = demo("humid_beam")
    sags = after("sag", text)
    # By beam theory the elastic sag is 3.04 mm, and creep can at most double it.
    assert (3.04 < sags[0] < 3.3, sags == sorted(sags), sags[-1] < 6.08) == (True, True, True)
    assert after("support", text) == pytest.approx([6000] * 8)
    assert (tmp_path / "output" / "humid_beam.xdmf").exists()


@pytest.mark.slow
def test_the_complex_modulus_of_a_composite(demo, tmp_path):
    assert after("formula", demo("complex_modulus").replace(";", " "))[0] < 3e-3
    assert (tmp_path / "output" / "complex_modulus.png").exists()


@pytest.mark.slow
def test_a_creep_curve_gives_back_its_order_and_modulus(demo):
    text = demo("calibrate_creep")
    assert after("order", text) + after("modulus", text) == pytest.approx([0.35, 2.0], rel=0.01)


@pytest.mark.slow
def test_sensors_give_back_a_field_and_an_order(demo):
    text = demo("recover_field")
    assert after("order", text) == pytest.approx([0.6], abs=0.005)
    assert after("error of log D", text)[0] < after("varies by", text)[0] / 3


@pytest.mark.slow
@needs_snes
def test_a_strip_that_heats_itself_softens(demo):
    """Its complex modulus when cold gives about the first peak of the stress."""
    first, last = map(float, re.search(r"from ([\d.]+) to (\d+\.\d+)", demo("staggered_loop")).groups())
    cold = 0.25 * abs(fd.kernels.Zener(1.0, 10.0, 0.05, 0.6)(2j * np.pi))
    assert first == pytest.approx(cold, rel=0.1)
    assert 0.25 < last < 0.9 * first
