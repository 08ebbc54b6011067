"""What a laboratory may tell a fit about its own measurement, and what it gets for a paper."""

import dataclasses
import pickle
import re
import warnings
import zipfile

import numpy as np
import pytest
from PIL import Image

import fracdolfinx as fd
from fracdolfinx.cli.main import main
from fracdolfinx.sorption import Curve, Slab, fit, read_curves, uptake
from fracdolfinx.sorption.fitting import verdict

THIN, THICK = Slab(1e-3, exchange="none"), Slab(4e-3, exchange="none")
TIMES = np.linspace(0, 1e4, 80)


def masses(sample=THIN, phase=None, times=TIMES, amplitude=2.0, seed=0):
    clean = uptake(sample, phase or fd.Phase(1e-10), times).uptake
    return 10 + amplitude * clean + np.random.default_rng(seed).normal(0, 0.004, len(times))


def width(parameter):
    return parameter.high - parameter.low


def test_errors_that_are_ruled_out_narrow_the_intervals_and_are_not_used():
    curve = Curve(TIMES, masses(phase=fd.Phase(4e-10, order=0.8)))
    wide, narrow = (fit(curve, THIN, models="fractional", errors=errors) for errors in (None, "none"))
    order = narrow.models["fractional"].parameters["order"]
    assert order.low < 0.8 < order.high
    assert width(order) < 0.6 * width(wide.models["fractional"].parameters["order"])
    assert "has left out" in narrow.verdict and "has left out" not in wide.verdict
    drifting = Curve(TIMES, masses() + 0.05 * TIMES / TIMES[-1])
    assert [*fit(drifting, THIN, models="fick", errors=["drift", "first-row"]).models["fick"].terms[0]] == ["drift"]
    assert "drift" not in fit(drifting, THIN, models="fick", errors="lag").models["fick"].terms[0]
    with pytest.raises(fd.InputError, match="first-row, delay, lag and drift"):
        fit(curve, THIN, errors="none,drift")


def test_a_start_that_is_given_stays(tmp_path):
    late = masses(times=(TIMES - 200).clip(0))
    np.savetxt(tmp_path / "a.csv", np.c_[TIMES, late], delimiter=",", header="t (s),mass", comments="")
    curves = [*read_curves(tmp_path / "a.csv"), *read_curves(tmp_path / "a.csv", start=0), Curve(TIMES, late, start=0)]
    delays = [fit(curve, THIN, models="fick").models["fick"].terms[0].get("delay") for curve in curves]
    assert delays == [pytest.approx(200, rel=0.05), None, None]
    del vars(curves[0])["is_start_known"]  # as in version 0.4
    assert dataclasses.replace(pickle.loads(pickle.dumps(curves[0]))).is_start_known is False


@pytest.mark.parametrize("sign", [1, -1])
def test_a_head_start_may_belong_to_the_amplitude(sign):
    curve = Curve(TIMES, sign * (masses() - 0.1 * (TIMES == 0)), start=0)
    amplitude = fit(curve, THIN, models="fick").models["fick"].parameters["amplitude"]
    assert amplitude.low < sign * 2.0 < amplitude.high and amplitude.low < sign * 2.1 < amplitude.high


def test_a_shared_amplitude_fixes_that_of_a_curve_that_stops_early(tmp_path, command):
    for name, values in (("a", masses()), ("b", masses(THICK, amplitude=-2.0, seed=1))):
        np.savetxt(tmp_path / f"{name}.csv", np.c_[TIMES, values], header="t(s) mass", comments="")
    words = "fit", tmp_path / "a.csv", tmp_path / "b.csv", "--slab", "1mm,4mm", "--model", "fick", "--exchange", "none"
    free, shared = (
        command(*words, "--errors", "none", *more)["fits"][0]["models"]["fick"]["parameters"]
        for more in ([], ["--amplitude", "shared"])
    )
    first, second = shared["amplitude_1"], shared["amplitude_2"]
    assert first["low"] < 2 < first["high"]
    assert [second["value"], second["low"]] == pytest.approx([-first["value"], -first["high"]])
    assert second["high"] - second["low"] < (free["amplitude_2"]["high"] - free["amplitude_2"]["low"]) / 5


def test_amplitudes_that_are_wrongly_shared_show_no_memory():
    curves = [Curve(TIMES, masses()), Curve(16 * TIMES, masses(THICK, times=16 * TIMES, amplitude=2.06, seed=1))]
    found = fit(curves, [THIN, THICK], models="fick,relaxation", amplitude="shared", errors="none")
    assert found.memory != "shown"


def test_the_verdict_asks_for_no_sample_that_was_given_and_explains_a_closer_model():
    curves = [Curve(TIMES, masses())] * 2
    assert "thick" not in verdict._experiments(curves, [THIN, THICK])[0]
    assert "several times as thick" in verdict._experiments(curves, [THIN, Slab(1.2e-3)])[0]
    best = fit(curves[0], THIN, models="fick", errors="none").models["fick"]
    models = {"fick": best, "fractional": dataclasses.replace(best, rms=0.9 * best.rms)}
    assert "fractional has a lower rms" in verdict._closer_models(["fick"], models)[0]
    assert verdict._closer_models(["fick", "fractional"], models) == []


def test_a_predicted_mass_is_not_negative_unless_it_is_a_loss():
    gain, loss = (fit(Curve(TIMES, sign * (masses() - 10.01)), THIN, models="fick") for sign in (1, -1))
    assert uptake(THIN, gain, [0, 100]).mass_low[0] == 0
    assert uptake(THIN, loss, [1e4]).mass_high[0] == pytest.approx(-2, rel=0.02)


def test_runs_side_by_side_under_headers_that_must_be_named(tmp_path):
    table = np.c_[TIMES, masses(), 2 * TIMES, masses(seed=1)]
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="Czas (s),Waga (g),Czas (s),Waga (g)", comments="")
    curves = read_curves(tmp_path / "a.csv", time="czas", mass="Waga (g)")
    np.testing.assert_allclose(np.transpose([v for curve in curves for v in (curve.times, curve.masses)]), table)
    assert len(read_curves(tmp_path / "a.csv", time=3, mass=4)) == 1


def test_a_whole_file_of_another_kind_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", TIMES)
    np.save(tmp_path / "a.npy", TIMES)
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        archive.writestr("word/document.xml", "")
    for name, kind in (("a.npz", "NumPy archive"), ("a.npy", "NumPy array"), ("a.docx", "no workbook")):
        with pytest.raises(fd.InputError, match=kind):
            read_curves(tmp_path / name)


@pytest.fixture(scope="module")
def wood(tmp_path_factory):
    """The folder of a section whose radial axis is y, and whose temperature gets a warning."""
    folder, picture = tmp_path_factory.mktemp("wood"), 255 * fd.wood.synthetic_picture("earlywood", pixels=100)
    Image.fromarray(picture).save(folder / "section.png")
    words = f"wood {folder}/section.png --pixel-size 1um --radial y --wall-order 1 --temperature 101 --representative"
    assert main([*words.split(), "--out", str(folder), "--figures", "svg", "--fields", "grid", "--quiet"]) == 0
    return folder


def test_wood_names_its_directions_and_passes_its_warnings_on(wood, command, refused):
    cell = fd.load_result(wood)
    assert cell.representative is not None
    radial, along_y, along_x = (
        command("uptake", "--slab", "50mm", "--from", wood, "--axis", a) for a in ("radial", "y", "x")
    )
    assert radial["half_time"] == along_y["half_time"] != along_x["half_time"]
    assert [item["inputs"]["direction"] for item in (along_y, along_x)] == ["radial", "tangential"]
    assert cell.inputs["warnings"]
    assert {f"About the cell: {text}" for text in cell.inputs["warnings"]} <= set(radial["notes"])
    assert "result of wood" in refused("uptake", "--slab", "1mm", "--material", "D=1e-9", "--axis", "radial")


def test_thin_wood_is_warned_of_its_heat_of_sorption():
    cell = fd.cells.from_labels(fd.wood.synthetic_picture("earlywood", pixels=100), pixel_size=1e-7)
    result = fd.wood.homogenise_wood(cell, moisture=0.12, wall_order=1)
    with pytest.warns(fd.AccuracyWarning, match="about 12.5 min to even that out"):
        uptake(Slab(1e-3), result)
    with warnings.catch_warnings(action="error"):
        assert uptake(Slab(0.03), result).half_time > 10 * 25 * 60 * 15


def test_figures_keep_their_text_and_replace_those_of_another_format(wood, tmp_path):
    assert sorted(path.name for path in wood.glob("*.svg")) == [
        "cell.svg",
        "overlay.svg",
        "representative.svg",
        "storage.svg",
    ]
    found = uptake(THIN, fd.Phase(1e-10), profiles=False)
    for kind in ("pdf", "svg"):
        fd.save_result(found, tmp_path, figures=kind)
        assert [path.name for path in tmp_path.glob("uptake.[ps]*")] == [f"uptake.{kind}"]
        assert kind == "svg" or b"/FontFile2" in (tmp_path / "uptake.pdf").read_bytes()
    assert re.search("<text[^>]*>square root of t", (tmp_path / "uptake.svg").read_text())
    with pytest.raises(fd.InputError, match="figures"):
        fd.save_result(found, tmp_path, figures="eps")
