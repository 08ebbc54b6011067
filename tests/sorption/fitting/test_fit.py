import csv
import json
import pickle
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT, slow
from PIL import Image
from scipy.signal import lfilter

import fracdolfinx as fd
from fracdolfinx.sorption import Curve, Cylinder, Slab, Sphere, fit, read_curves, uptake

BOARD, FICK = Slab(2e-3), fd.Phase(1e-10)
BARE = Slab(2e-3, exchange="none")


def phase_of(truth, capacity=1.0):
    relaxation = fd.Relaxation(truth["share"], truth["time"], truth.get("spread", 1)) if "share" in truth else None
    return fd.Phase(truth["D"], truth.get("order", 1), capacity, relaxation)


def synthetic(sample, material, halves=12, rows=150, noise=0.0, seed=0):
    times = np.linspace(0, halves * uptake(sample, material, 1.0).half_time, rows)
    errors = lfilter([0.44], [1, -0.9], np.random.default_rng(seed).normal(size=rows + 50))[50:]
    return Curve(times, 5 - 2 * (uptake(sample, material, times) + noise * errors))


def values(model):
    return {name: item.value for name, item in model.parameters.items()}


@pytest.mark.parametrize(("shape", "D"), [(Slab, 1e-16), slow(Cylinder, 1e-6), slow(Sphere, 1e-11)])
@pytest.mark.parametrize("exchange", [False, True])
@pytest.mark.parametrize("family", ["fick", "fractional", "relaxation"])
def test_clean_curves_give_their_parameters_back(family, exchange, shape, D):
    truth = {"D": D} | {"fractional": {"order": 0.7}, "relaxation": {"share": 0.4, "time": 1e-6 / D}}.get(family, {})
    truth |= {"exchange": 3e-3 * (D / 1e-6) ** (1 / truth.get("order", 1))} if exchange else {}
    curve, name = (
        synthetic(shape(2e-3, exchange=truth.get("exchange")), phase_of(truth)),
        family + "+exchange" * exchange,
    )
    found = fit(curve, shape(2e-3), models=["fick", name])
    assert values(found.models[name]) == pytest.approx(truth | {"amplitude": -2}, rel=1e-6, abs=0)
    assert found.supported == [name]


@pytest.mark.slow
def test_a_spread_and_two_thicknesses_in_other_units():
    truth, samples = {"D": 1e-10, "share": 0.4, "time": 2e4, "spread": 0.6}, [BARE, Slab(8e-3, exchange="none")]
    thin, thick = (synthetic(sample, phase_of(truth)) for sample in samples)
    found = fit([thin, Curve(thick.times + 50, -1e3 * thick.masses)], samples, spread="fit")
    expected = truth | {"amplitude_1": -2, "amplitude_2": 2e3}
    assert values(found.models[found.best]) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.slow
def test_a_wall_through_a_real_mask(data, tmp_path, command):
    crop = ["--crop", "100:327,0:227", "--pixel-size", "0.441e-6"]
    wood = command("wood", data / "conifer_mask.png", *crop, "--out", tmp_path / "wood")
    # A fit only rescales the lag of the cell's walls. In a sample of 1,000 cells that lag is below the tolerance.
    truth = {"D": 3 * wood["wall"], "share": 0.3, "time": 2e7}
    cell = fd.read_cell(data / "conifer_mask.png", crop=((100, 327), (0, 227)), pixel_size=0.441e-6, meshing="contours")
    solved = fd.homogenise(cell, {0: phase_of(truth, 1530), 255: fd.wood.linear_phases(0.12)[1]})
    solved = SimpleNamespace(storage_kernel=solved.mean_storage(), flux_kernel=solved.flux_kernel)
    curve = synthetic(Slab(0.1), solved, halves=30)
    np.savetxt(
        tmp_path / "run.csv", np.c_[curve.times, curve.masses], delimiter=",", header="time (s),mass", comments=""
    )
    words = ["--slab", "100mm", "--from", tmp_path / "wood", "--exchange", "none", "--out", tmp_path / "fit"]
    (found,) = command("fit", tmp_path / "run.csv", *words)["fits"]
    assert {key: found["models"][found["best"]]["parameters"][key]["value"] for key in truth} == pytest.approx(
        truth, rel=1e-6
    )
    other = command("uptake", "--slab", "30mm", "--from", tmp_path / "fit", "--times", "100h,100d")
    assert other["uptake"] == pytest.approx(uptake(Slab(0.03), solved, other["times"]).uptake, rel=1e-6)
    assert not any("calibrated" in note for note in other["notes"])


@pytest.mark.slow
def test_intervals_and_bands_hold_the_truth_under_correlated_noise():
    truth, other, times = {"D": 4e-10, "order": 0.85}, Slab(1e-2), [1e4, 1e6]
    inside, rules_out_fick, expected = [], [], uptake(other, phase_of(truth), times)
    for seed in range(40):
        found = fit(synthetic(BARE, phase_of(truth), rows=400, noise=0.005, seed=seed), BARE, models="fractional")
        items, band = found.models["fractional"].parameters, uptake(other, found, times)
        inside.append([items[key].low <= value <= items[key].high for key, value in truth.items()])
        inside[-1] += list((band.low <= expected.uptake) & (expected.uptake <= band.high))
        rules_out_fick.append(items["order"].high < 1)
    # The intervals allow for a late step, a lag and drift, and must still say something.
    assert np.mean(rules_out_fick) > 0.5
    assert np.mean(inside, axis=0).min() >= 0.85


def test_what_a_curve_cannot_fix_is_open():
    early = fit(synthetic(BARE, FICK, halves=0.3, noise=0.002), BARE, models="fick")
    D, amplitude = early.models["fick"].parameters.values()
    assert (D.low, amplitude.low) == (None, None)
    assert D.value * amplitude.value**2 == pytest.approx(4e-10, rel=0.1, abs=0)
    assert "do not fix D" in early.verdict
    exponential = fit(synthetic(Slab(2e-3, exchange=1e-10), FICK, noise=0.002), BOARD, models="fick")
    assert exponential.models["fick+exchange"].parameters["D"].high is None
    assert exponential.models["fick+exchange"].parameters["exchange"].value == pytest.approx(1e-10, rel=0.1, abs=0)


@pytest.mark.parametrize(("excess", "noise"), [(0.3, 0.0), (0.12, 0.01), (0.06, 0.001)])
def test_an_overshoot_fits_no_model(excess, noise):
    t = np.linspace(0, 10, 200)
    masses = 1 - np.exp(-2 * t) + excess * t / 2 * np.exp(1 - t / 2) + np.random.default_rng(0).normal(0, noise, 200)
    found = fit(Curve(t, masses), BARE)
    assert (found.supported, found.verdict[:23]) == ([], "None of the models fits")
    assert {(item.low, item.high) for model in found.models.values() for item in model.parameters.values()} == {
        (None,) * 2
    }
    with pytest.warns(fd.AccuracyWarning, match="Do not rely"):
        uptake(BOARD, found)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda t: fit(Curve(t, 0 * t + 3), BOARD), "is flat"),
        (lambda t: fit(Curve(t, np.random.default_rng(0).normal(size=len(t))), BARE), "is flat"),
        (lambda t: fit(Curve(t[:4], t[:4]), BOARD), "only 4 rows"),
        (lambda t: Curve(t[::-1], t), "backwards"),
        (lambda t: fit(Curve(t, t), 0.01), "with its size"),
        (lambda t: fit([Curve(t, t)] * 2, [BOARD]), "one size for each"),
        (lambda t: fit(Curve(t, t), BOARD, models=["debye"]), "no model 'debye'"),
        (lambda t: fit(Curve(t, t), BOARD, vary=1), "`cell`"),
    ],
)
def test_what_cannot_be_fitted_is_refused(call, cause):
    with pytest.raises(fd.InputError, match=cause):
        call(np.arange(100.0))


@pytest.mark.slow
def test_the_wood_fibre_board_and_its_sealed_face(data):
    (curve,), board = read_curves(data / "wood_fibre_uptake.txt"), Slab(0.08, faces=1)
    found = fit(curve, board)
    reference = {
        "fick": 0.0481,
        "fractional": 0.0439,
        "fractional+exchange": 0.0340,
        "relaxation": 0.0321,
        "relaxation+exchange": 0.0283,
    }
    assert all(found.models[name].rms < 1.01 * rms for name, rms in reference.items())
    # Those of plain least squares, which has no term for the chamber's lag.
    for item, value in zip(found.models["fick"].parameters.values(), (9.884e-9, 5.632)):
        assert item.low < value < item.high
    assert "The data cannot tell" in found.verdict
    sealed = np.loadtxt(data / "wood_fibre_uptake.txt", skiprows=1)[:, 4]
    share, misses = (sealed - 0.065) / (0.40 - 0.065), {}
    for name, model in found.models.items():
        sample, given = Slab(0.08, faces=1, exchange=values(model).get("exchange")), values(model)
        material = fd.sorption.Varying(given["D"], given["growth"]) if "growth" in given else phase_of(given)
        misses[name] = float(np.sqrt(np.mean((uptake(sample, material, curve.times).centre - share) ** 2)))
    manual = (ROOT / "docs" / "fitting.md").read_text()
    assert all(f"| `{name}` | {found.models[name].rms:.4f} | {miss:.2f} |" in manual for name, miss in misses.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "starts"),
    [
        ("dvs_mil100_steps.csv", [0, 150.02 * 60, 202.75 * 60]),
        ("dvs_pcn777_cycles.csv", [1840, 6325, 9825, 14255, 17745, 22180, 25685, 30130, 33630, 38055]),
    ],
)
def test_the_instrument_logs_give_one_fit_a_step(data, command, name, starts):
    fits = command("fit", data / name, "--sphere", "1um", "--model", "fick")["fits"]
    assert [item["start"] for item in fits] == pytest.approx(starts)
    signs = np.sign([item["models"]["fick"]["parameters"]["amplitude"]["value"] for item in fits])
    assert np.all(signs[1:] == -signs[:-1])


def test_the_command_and_its_files(tmp_path, monkeypatch, command, refused):
    monkeypatch.chdir(tmp_path)
    name, t = "=1+$a^{$ mass", np.arange(300) * 100.0
    target = np.where((t >= 2000) & (t < 16000), 60, 20)
    masses = uptake(BOARD, FICK, t, history=([0, 2000, 2000, 16000, 16000], [0, 0, 1, 1, 0]))
    np.savetxt("log.csv", np.c_[t, masses, target], delimiter=",", header=f"t (s),{name},RH target", comments="")
    printed = command("fit", "log.csv", "--slab", "2mm", "--model", "fick", "--out", "o")
    assert printed == json.loads((tmp_path / "o" / "fit.json").read_text())
    assert [(item["start"], item["end"]) for item in printed["fits"]] == [(2000, 16000), (16000, 29900)]
    assert printed["fits"][0]["inputs"]["curves"][0]["mass"] == name
    rows = list(csv.DictReader((tmp_path / "o" / "fit.csv").read_text().splitlines()))
    assert float(rows[50]["fick"]) == pytest.approx(float(rows[50]["mass"]))
    assert Image.open("o/fit.png").width > 500
    assert "--step N" in refused("uptake", "--slab", "4mm", "--from", "o")
    predicted = command("uptake", "--slab", "4mm", "--from", "o", "--step", "1", "--times", "400", "--out", "o")
    assert [predicted[key][0] for key in ("low", "uptake", "high")] == pytest.approx([0.11283792] * 3, rel=1e-5)
    assert "never guessed" in refused("fit", "log.csv")
    assert "--step" in refused("fit", "log.csv", "log.csv", "--slab", "1mm,2mm")


def only_keys_of(old, new):
    """A format may gain keys at any depth."""
    return {key: only_keys_of(value, new[key]) for key, value in old.items()} if isinstance(old, dict) else new


@pytest.mark.parametrize("name", ["fit", "uptake"])
def test_stored_files_of_format_1_open_whole(name, tmp_path):
    shutil.copy(stored := ROOT / "tests" / "stored" / f"{name}-format-1.json", tmp_path / f"{name}.json")
    loaded = pickle.loads(pickle.dumps(fd.load_result(tmp_path)))
    fd.save_result(loaded, tmp_path / "again")
    again, then = (json.loads(path.read_text()) for path in (tmp_path / "again" / f"{name}.json", stored))
    assert only_keys_of(then, again) == then
    predicted = uptake(Slab(0.01), loaded, [86400]) if name == "fit" else loaded
    assert predicted.low[0] < predicted[0] < predicted.high[0] < 1


def test_a_missing_first_mass_does_not_move_the_step():
    curve = synthetic(BARE, FICK)
    found = fit(Curve(curve.times, np.append(np.nan, curve.masses[1:])), BARE, models="fick")
    assert (found.start, values(found.models["fick"])["D"]) == (0, pytest.approx(1e-10, rel=1e-6, abs=0))
