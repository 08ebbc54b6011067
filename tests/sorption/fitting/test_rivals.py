"""Memory is claimed only where nothing else explains a curve."""

import csv

import numpy as np
import pytest
from helpers import ROOT, slow

import fracdolfinx as fd
from fracdolfinx.sorption import Block, Curve, Slab, Sphere, Varying, fit, read_curves, uptake
from fracdolfinx.sorption.fitting.result import Parameter
from fracdolfinx.sorption.samples.varying import NonlinearResponse, nonlinear_sample
from fracdolfinx.sorption.solutions.nonlinear_sample import tabulated

BARE, TIMES = Slab(2e-3, exchange="none"), np.linspace(0, 200, 60) ** 2
DRYING = ([0, 0], [1, 0])


def noisy(masses, size=1e-3, seed=0):
    return masses + np.random.default_rng(seed).normal(0, size, np.shape(masses))


def holds(item, value):
    return (item.low or -np.inf) <= value <= (item.high or np.inf)


@pytest.mark.parametrize("history", [None, DRYING])
@pytest.mark.parametrize("sample", [BARE, slow(Sphere(4e-3, exchange=3e-7))])
def test_one_material_has_one_growth_in_both_directions(sample, history):
    masses = uptake(sample, Varying(1e-10, 3), TIMES, history=history).uptake
    found = fit(Curve(TIMES, noisy(5 + masses, 3e-4)), sample)
    D, growth, _ = found.models["varying"].parameters.values()
    assert (found.supported, D.value / 1e-10, growth.value) == (
        ["varying"],
        pytest.approx(1, 0.02),
        pytest.approx(3, 0.05),
    )
    assert uptake(sample, found, TIMES).mass == pytest.approx(5 + masses, abs=1e-3)
    thick = Slab(0.01, exchange="none")
    predicted, true = uptake(thick, found, [1e5]), abs(uptake(thick, Varying(1e-10, 3), [1e5], history=history)[0])
    assert predicted[0] == pytest.approx(true, rel=0.02)
    assert predicted.mass is None and any("does not cover this change of thickness" in note for note in predicted.notes)


def test_the_intervals_of_a_very_clean_curve_cover_the_error_of_the_table():
    sample, material = Slab(2e-3, exchange=2.4e-5), Varying(1e-10, 8)
    times = np.linspace(0, 12, 200) * uptake(sample, material, [1.0]).half_time
    with pytest.warns(fd.AccuracyWarning, match="-fold within one step"):
        found = fit(Curve(times, noisy(uptake(sample, material, times).uptake, 1e-5)), Slab(2e-3), models=["varying"])
    parameters = found.models["varying+exchange"].parameters
    assert holds(parameters["D"], 1e-10) and holds(parameters["growth"], 8)
    assert parameters["D"].high < 2 * parameters["D"].low


@pytest.mark.parametrize("law", [slow(lambda u: 1 + 99 * u), lambda u: 1e-3 + u**0.5, slow(lambda u: 1 + 30 * u**4)])
def test_drying_under_a_power_law_is_no_memory(law):
    D = law(np.linspace(0, 1, 1025))
    response = NonlinearResponse(nonlinear_sample(BARE, tabulated(1e-10 * D[None] / D.mean())), is_drying=True)
    times = np.linspace(0, 40 * response.time_of(0.5), 200)
    found = fit(Curve(times, noisy(-response.curves(times, None, False)[1][0])), BARE)
    assert found.best == "varying"
    assert "a power of u" in found.notes[-1]


def test_a_bar_is_fickian_as_a_block_and_names_its_edges_as_a_slab():
    bar = Block(0.02, 4e-3, 2e-3, exchange="none")
    curve = Curve(TIMES, noisy(uptake(bar, fd.Phase(1e-10), TIMES).uptake))
    found = fit(curve, bar)
    assert found.supported == ["fick"] and holds(found.models["fick"].parameters["D"], 1e-10)
    assert "`Block`" in fit(curve, BARE).verdict


def test_the_verdict_names_what_it_has_not_ruled_out():
    curve = Curve(TIMES, noisy(uptake(BARE, fd.Phase(1e-9, relaxation=fd.Relaxation(0.5, 5e3)), TIMES).uptake))
    verdict = fit(curve, BARE, models=["fick", "relaxation"]).verdict
    assert verdict.startswith("Memory is possible, but this experiment does not show it. The data support relaxation.")
    assert all(
        words in verdict
        for words in ("layers", "heterogeneity", "edges", "varying D", "heat of sorption", "second thickness")
    )


def test_scatter_between_specimens_widens_the_interval_and_is_no_memory():
    logs = np.array([-0.2, 0.05, 0.15])
    masses = noisy([uptake(BARE, fd.Phase(1e-10 * np.exp(x)), TIMES).uptake for x in logs])
    found = fit([Curve(TIMES, row) for row in masses], BARE)
    D, student = found.models["fick"].parameters["D"], 4.303 * logs.std(ddof=1) / np.sqrt(3)
    assert found.supported == ["fick"]
    assert np.log([D.low / 1e-10, D.value / 1e-10, D.high / 1e-10]) == pytest.approx([-student, 0, student], abs=0.03)


def test_a_known_amplitude_fixes_an_early_curve_and_few_rows_bear_few_models():
    times = np.linspace(0, 900, 5)
    curve = Curve(times, noisy(100 * uptake(BARE, fd.Phase(1e-10), times).uptake, 0.05))
    free, known = fit(curve, BARE), fit(curve, BARE, amplitude=100)
    assert list(free.models) == ["fick"] and "not fixed" in fd.format_result(free)
    assert known.models["fick"].parameters["D"].value == pytest.approx(1e-10, rel=0.02, abs=0)
    with pytest.raises(fd.InputError, match="does not allow"):
        fit(curve, BARE, amplitude=1)


def test_a_fit_under_a_history_predicts_the_mass_under_another():
    times, phase = np.linspace(0, 6e4, 300), fd.Phase(1e-10, relaxation=fd.Relaxation(0.4, 2e4))
    history = fd.Schedule(times, 50 + 20 * np.sin(times / 3e3) + times / 3e3)
    masses = noisy(10 + 0.02 * uptake(BARE, phase, history=history).uptake, 1e-4)
    found = fit(Curve(times, masses, ambient=history), BARE)
    values = [item.value for item in found.models[found.best].parameters.values()]
    assert values == pytest.approx([1e-10, 0.4, 2e4, 0.02], rel=0.02, abs=0)
    assert uptake(BARE, found, [1e7], history=([0, 1], [40, 80])).mass == pytest.approx(10.6, abs=0.01)


def test_a_larger_model_covers_the_simpler_one_and_cycles_turn_back():
    models = fit(Curve(TIMES, noisy(uptake(BARE, fd.Phase(1e-10), TIMES).uptake, 5e-3)), BARE).models
    inner = models["fick"].parameters["D"]
    assert all(holds(model.parameters["D"], end) for model in models.values() for end in (inner.low, inner.high))
    t = np.arange(240.0)
    assert "turns back" in fit(Curve(t, noisy(np.tanh(5 * np.sin(t / 15)), 0.01)), BARE, models="fick").verdict


@pytest.mark.usefixtures("unrendered")
def test_runs_get_one_summary_and_a_bad_one_stops_nothing(tmp_path, command):
    runs = {"=a": uptake(BARE, fd.Phase(1e-10), TIMES), "flat": 0 * TIMES, "b": uptake(BARE, fd.Phase(3e-10), TIMES)}
    lines = [f"{name},{t},{mass}" for name, masses in runs.items() for t, mass in zip(TIMES, masses)]
    (tmp_path / "a.csv").write_text("\n".join(["Run,Time (s),Gain", *lines]))
    words = ["--slab", "2mm", "--group", "Run", "--model", "fick", "--exchange", "none", "--out", tmp_path / "o"]
    assert "'flat' was left out" in " ".join(command("fit", tmp_path / "a.csv", *words)["notes"])
    rows = list(csv.DictReader((tmp_path / "o" / "fit_summary.csv").read_text().splitlines()))
    assert {row["run"]: float(row["D"]) / 1e-10 for row in rows} == pytest.approx({"'=a": 1, "b": 3})


@pytest.mark.slow
def test_the_epoxy_gives_its_published_langmuir_parameters(data):
    found = fit(read_curves(data / "epoxy_uptake.csv"), Slab(0.86e-3))
    model, published = found.models[found.best], {"D": 1.256e-13 * (1 - 0.139), "share": 0.139, "time": 2.62e7}
    assert all(holds(model.parameters[key], value) for key, value in published.items())
    assert model.start_masses[0] + model.parameters["amplitude"].value == pytest.approx(7.49, rel=0.01)


@pytest.mark.slow
def test_the_manual_reports_the_polymer_prediction(data):
    (thin,), (thick,) = (read_curves(data / f"polymer_{size}.csv") for size in ("0.25mm", "1mm"))
    predicted = uptake(Slab(1e-3, faces=1), fit(thin, Slab(0.25e-3, faces=1)), thick.times)
    manual = (ROOT / "docs" / "fitting.md").read_text()
    for k in (1, 6, 15):
        assert f"{100 * (predicted.mass[k] / thick.masses[k] - 1):+.0f}% after" in manual


def test_a_printed_value_lies_within_its_printed_interval():
    found = fit(Curve(TIMES, noisy(uptake(BARE, fd.Phase(1e-10), TIMES).uptake)), BARE, models=["fick"])
    random = np.random.default_rng(0)
    for below, above in 10 ** random.uniform(-7, 2, (200, 2)):
        value = random.uniform(1, 100)
        found.models["fick"].parameters["amplitude"] = Parameter(value, value / (1 + below), value * (1 + above))
        row = next(line.split() for line in fd.format_result(found).splitlines() if line.split()[:1] == ["amplitude"])
        assert float(row[2]) <= float(row[1]) <= float(row[4])
