"""The tables that laboratories keep: late starts, specimens, runs, sheets, notes and totals."""

import numpy as np
import openpyxl
import pytest

import fracdolfinx as fd
from fracdolfinx.sorption import read_curves

HOURS = np.array([0, 1, 4, 9, 16, 25, 36, 49.0])
GAINS = np.outer([1.0, 1.1, 0.9], np.sqrt(HOURS) + 0.5).round(3)


@pytest.fixture
def read(tmp_path):
    def reader(rows, separator=",", **options):
        (tmp_path / "a.csv").write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
        return read_curves(tmp_path / "a.csv", **options)

    return reader


def one(header="Time (h)", times=HOURS):
    return [[header, "Mass (g)"], *map(list, zip(times, GAINS[0]))]


def test_the_step_is_at_zero_only_if_the_first_weighing_is_soon_after(read):
    (soon,), (late,) = read(one(times=HOURS + 2)), read(one(times=HOURS + 100))
    assert (soon.start, late.start) == (0, 360_000)
    assert "`start`" in soon.notes[-1] and "`start`" in late.notes[-1]
    for start in ("99", "5940min", 356_400):
        assert read(one(times=HOURS + 100), start=start)[0].start == 356_400
    assert read(one(), start="3")[0].times[0] == 4 * 3600
    with pytest.raises(fd.InputError, match="after the last weighing"):
        read(one(), start="3d")


@pytest.mark.parametrize(
    "name", ["sqrt(t) (h^0.5)", "√t [√h]", "Time^1/2 (h)", "root time (h)", "Time (h0.5)", "t½ (h)"]
)
def test_the_root_of_time_is_squared(read, name):
    (curve,) = read(one(name, np.sqrt(HOURS)))
    assert curve.times == pytest.approx(3600 * HOURS)
    assert "squared" in curve.notes[0]


@pytest.mark.parametrize("name", ["sqrt(t)/L (h^0.5/mm)", "log time (h)"])
def test_other_functions_of_time_are_refused(read, name):
    with pytest.raises(fd.InputError, match="neither the time"):
        read(one(name), time=1)


SPECIMENS = {
    "columns": [["Time (h)", "Mass 1", "Mass 2", "Mass 3", "Mean mass"], *zip(HOURS, *GAINS, GAINS.mean(axis=0))],
    "rows": [["Time (h)", *HOURS], *([name, *row] for name, row in zip("ABC", GAINS))],
    "numbered rows": [["Coupon", *(f"{t} h" for t in HOURS)], *([k, *row] for k, row in enumerate(GAINS, 1))],
    "repeated times": [["Time (h)", "Gain"], *((t, m) for t, row in zip(HOURS, GAINS.T) for m in row)],
    "interleaved": [
        ["Time (h)", "id", "Gain"],
        *((t, k, m) for t, row in zip(HOURS, GAINS.T) for k, m in zip("xyz", row)),
    ],
    "stacked": [
        ["Specimen", "Time (h)", "Gain"],
        *((k, t, m) for k, row in zip("xyz", GAINS) for t, m in zip(HOURS, row)),
    ],
}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("layout", SPECIMENS)
def test_every_specimen_is_read(read, layout, separator):
    curves = read(SPECIMENS[layout], separator)
    assert np.array_equal([curve.masses for curve in curves], GAINS)
    assert all(np.array_equal(curve.times, 3600 * HOURS) and "group" not in curve.source for curve in curves)


def test_columns_of_other_conditions_are_specimens_only_if_named(read):
    rows = [["Time (h)", "Mass 23C", "Mass 60C"], *zip(HOURS, *GAINS[:2])]
    with pytest.raises(fd.InputError, match="`mass`"):
        read(rows)
    assert len(read(rows, mass=[2, 3])) == 2


def test_runs_one_below_another(read):
    rows = [["Run", "Time (h)", "Gain"], *((k, t, m) for k, row in zip("xyz", GAINS) for t, m in zip(HOURS, row))]
    merged = [rows[0], *((k if t == 0 else "", t, m) for k, t, m in rows[1:])]
    for table, options, names in ((rows, {}, "xyz"), (merged, {"group": 1}, "xyz"), ([r[1:] for r in rows], {}, "123")):
        curves = read(table, **options)
        assert [curve.source["group"] for curve in curves] == list(names)
        assert np.array_equal([curve.masses for curve in curves], GAINS)
    rows[12] = ("y", 0.5, 1.0)
    with pytest.warns(fd.AccuracyWarning, match="'y' was left out"):
        assert len(read(rows, group="Run")) == 2


@pytest.mark.parametrize("last", [["Total", 30], [HOURS.sum(), GAINS[0].sum()], ["", 4.0, "", "mean"]])
def test_totals_and_side_notes_are_ignored_with_a_note(read, last):
    rows = [*one(), last]
    rows[3] += ["", "thickness", 2]
    (curve,) = read(rows)
    assert np.array_equal(curve.masses, GAINS[0])
    assert len(curve.notes) >= 2


def test_a_sheet_is_chosen_and_reported(tmp_path):
    book = openpyxl.Workbook()
    for name, factor in (("cold", 2), ("warm", 1)):
        sheet = book.create_sheet(name)
        for row in one(times=factor * HOURS):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(fd.InputError, match=r"'cold', 'warm'. Choose one with `sheet`"):
        read_curves(tmp_path / "a.xlsx")
    (curve,) = read_curves(tmp_path / "a.xlsx", sheet="Warm")
    assert (curve.source["sheet"], curve.times[-1]) == ("warm", 49 * 3600)


@pytest.mark.parametrize("name", ["RH (%)", "Target RH (%)"])
@pytest.mark.parametrize("course", [lambda t: 20 + t / 4, lambda t: 50 + 20 * np.sin(t / 8)])
def test_a_humidity_that_ramps_or_cycles_names_the_option(read, name, course):
    t = np.arange(200.0)
    rows = [["Time (h)", "Mass (g)", name], *zip(t, 10 + course(t - 3) / 100, course(t))]
    try:
        said = " ".join(note for curve in read(rows) for note in curve.notes)
    except fd.InputError as error:
        said = str(error)
    assert "`follow_humidity=True`" in said
    (curve,) = read(rows, follow_humidity=True)
    assert curve.ambient(3600 * t) == pytest.approx(course(t))
