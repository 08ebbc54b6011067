"""The errors of a real measurement are no memory, and only two sizes can show memory."""

import csv

import numpy as np
import pytest

import fracdolfinx as fd
from fracdolfinx.sorption import Curve, Slab, Sphere, fit, read_curves, uptake

BARE, THICK, FICK = Slab(2e-3, exchange="none"), Slab(8e-3, exchange="none"), fd.Phase(1e-10)
TIMES, QUICK = np.linspace(0, 3e4, 100), ["fick", "fractional", "relaxation"]


def noisy(masses, size=1e-3, seed=0):
    return masses + np.random.default_rng(seed).normal(0, size, np.shape(masses))


def step(times, material=FICK, sample=BARE):
    return uptake(sample, material, times.clip(0)).uptake


def settling(times, lag):
    fine = np.linspace(0, times[-1], 3000)
    return uptake(BARE, FICK, times, history=(fine, -np.expm1(-fine / lag))).uptake


def holds(item, value):
    return (item.low or -np.inf) <= value <= (item.high or np.inf)


@pytest.mark.parametrize(
    ("masses", "term", "value", "words"),
    [
        (lambda: step(TIMES) - 0.05 * (TIMES == 0), "first_row", -0.05, "first weighing"),
        (lambda: step(TIMES - 750), "delay", 750, "late"),
        (lambda: step(TIMES + 500), "delay", -500, "early"),
        (lambda: settling(TIMES, 500), "lag", 500, "lag of the humidity"),
        (lambda: step(TIMES) + 0.025 * TIMES / TIMES[-1], "drift", 0.025, "drift"),
    ],
)
def test_each_error_is_found_and_named(masses, term, value, words):
    found = fit(Curve(TIMES, noisy(masses())), BARE, models=QUICK)
    model = found.models["fick"]
    assert (found.best, found.memory) == ("fick", "not needed")
    assert model.terms == [{term: pytest.approx(value, rel=0.1)}]
    assert model.parameters["D"].value == pytest.approx(1e-10, rel=0.01, abs=0)
    assert holds(model.parameters["D"], 1e-10)
    assert words in " ".join(found.notes)


@pytest.mark.filterwarnings("ignore:The fitted amplitude")
def test_a_drift_that_is_ruled_out_passes_for_memory():
    curve = Curve(TIMES, noisy(step(TIMES) + 0.025 * TIMES / TIMES[-1]))
    assert fit(curve, BARE, models=QUICK, drift=0).memory == "possible"
    with pytest.raises(fd.InputError, match="Write 3% as"):
        fit(curve, BARE, drift=3)


def test_no_verdict_rests_on_one_row():
    found = fit(Curve(TIMES, noisy(step(TIMES) - 0.2 * (TIMES == 0))), BARE, models=QUICK)
    assert found.memory == "not needed"
    assert "alone spoke for memory" in " ".join(found.notes)


def test_the_intervals_allow_for_errors_that_were_not_needed():
    curve = Curve(TIMES, noisy(step(TIMES), 3e-3))
    narrow, wide = (fit(curve, BARE, models="fick", drift=drift).models["fick"].parameters["D"] for drift in (0, 0.03))
    assert narrow.value == pytest.approx(wide.value, rel=1e-6, abs=0)
    assert wide.high - wide.low > 1.1 * (narrow.high - narrow.low)


def test_the_tails_of_unfinished_steps_are_counted(tmp_path, command):
    times, truths = np.arange(186) * 80.0, [(1e-10, 2.0), (2e-10, 3.0), (1e-10, 1.5)]
    masses = sum(a * step(times - 400 - 4800 * k, fd.Phase(D)) for k, (D, a) in enumerate(truths))
    table = np.c_[times, noisy(50 + masses), 30 + 10 * ((times - 400) // 4800 + 1).clip(0, 3)]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="t (s),mass,RH target", comments="")
    command("fit", tmp_path / "log.csv", "--slab", "2mm", "--exchange", "none", "--model", "fick", "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "fit_summary.csv").read_text().splitlines()))
    found = [[float(row[key]) for key in ("D", "amplitude", "humidity")] for row in rows]
    np.testing.assert_allclose(found, np.c_[truths, [40, 50, 60]], rtol=0.03)
    assert (tmp_path / "fit_steps.png").stat().st_size > 5000
    alone = fit(read_curves(tmp_path / "log.csv")[2], BARE, models="fick")
    assert alone.models["fick"].parameters["D"].value == pytest.approx(found[2][0], rel=1e-6, abs=0)


def two_sizes(thin, thick):
    return [Curve(TIMES, noisy(thin)), Curve(16 * TIMES, noisy(thick, seed=1))]


def test_a_size_within_its_tolerance_is_no_memory():
    found = fit(two_sizes(step(TIMES), step(16 * TIMES, sample=Slab(8.3e-3))), [BARE, THICK], models=QUICK)
    thin, thick = (terms["size"] for terms in found.models["fick"].terms)
    assert (found.best, np.exp(thick - thin)) == ("fick", pytest.approx(8.3 / 8, rel=2e-3))
    assert holds(found.models["fick"].parameters["D"], 1e-10)


@pytest.mark.usefixtures("unrendered")
def test_memory_is_shown_only_by_curves_that_do_not_collapse(tmp_path):
    slow = fd.Phase(4e-10, order=0.85)
    curves = two_sizes(step(TIMES, slow), step(16 * TIMES, slow, THICK))
    assert fit(curves[0], BARE, models=QUICK).memory == "possible"
    fd.save_result(fit(curves, [BARE, THICK], models=QUICK[:2]), tmp_path)
    found = fd.load_result(tmp_path)
    assert (found.memory, found.verdict[:15]) == ("shown", "Memory is shown")
    assert "heat of sorption" in found.verdict
    # Sizes that may be so far off could stretch the time as much as this memory does.
    assert fit(curves, [BARE, THICK], models=QUICK[:2], size_tolerance=0.2).memory == "possible"


def test_a_powder_names_its_sizes():
    ball = Sphere(4e-3, exchange="none")
    assert "distribution of sizes" in fit(Curve(TIMES, noisy(step(TIMES, sample=ball))), ball, models="fick").verdict


def test_a_misfit_at_the_start_fits_no_model():
    times = np.linspace(0, 4e5, 1500)
    found = fit(Curve(times, noisy(step(times) * -np.expm1(-((times / 3000) ** 8)))), BARE, models="fick")
    assert (found.memory, found.supported) == (None, [])
    assert "a part of the curve" in found.verdict


def test_implausible_numbers_get_a_warning():
    first = Curve(TIMES, noisy(step(TIMES)))
    second = Curve(TIMES[-1] + TIMES / 200, noisy(1 + step(TIMES)), previous=first)
    with pytest.warns(fd.AccuracyWarning, match="times the D of the like step"):
        fit(second, BARE, models="fick")
    with pytest.warns(fd.AccuracyWarning, match="levelled off"):
        fit(Curve(TIMES, noisy(step(TIMES, fd.Phase(1e-8, order=0.1)))), BARE, models="fractional", drift=0)


def test_the_mass_of_a_prediction_has_a_band():
    found = uptake(BARE, fit(Curve(TIMES, noisy(5 + 2 * step(TIMES), 6e-3)), BARE, models="fick"), TIMES[1:])
    assert np.all((found.mass_low < 5 + 2 * step(TIMES[1:])) & (found.mass_high > 5 + 2 * step(TIMES[1:])))
    assert 0.002 < (found.mass_high - found.mass_low).min() < (found.mass_high - found.mass_low).max() < 0.5
