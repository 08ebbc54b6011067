"""One curve, saved in many ways, reads the same or is refused by its cause."""

import contextlib
import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fracdolfinx as fd
from fracdolfinx.sorption import read_curves
from fracdolfinx.sorption.tables import files

TIMES = 1800.0 * np.arange(60)
MASSES = np.round(1234.5 + np.sqrt(TIMES) / 7, 2)
START = datetime.datetime(2024, 3, 13, 22)


def dated(layout, start=START):
    return lambda t: (start + datetime.timedelta(seconds=t)).strftime(layout)


def text(header="Time (s),Mass (g)", time="{:.0f}".format, mass="{:.2f}".format, separator=",", more=""):
    rows = [separator.join([time(t), mass(m)]) + more for t, m in zip(TIMES, MASSES)]
    return "\n".join([header.replace(",", separator), *rows]) + "\n"


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SAME = {
    "title": "Run 7, balance 2\n25,60\n\n" + text().replace("\n36", "\n,\n\n36") + "End of data\n",
    "semicolons": text("ZEIT [MIN],GEWICHT [µg]", lambda t: german(t / 60), german, ";"),
    "tabs": text("t/h,m/mg", lambda t: f"{t / 3600 + 7}", separator="\t").replace("\n", "\r\n"),
    "spaces": text("# time (d),weight (g)", lambda t: f"{t / 86400:.17e}", separator="   "),
    "quoted": text('"Time_s","Mass, net"'.replace(", ", " "), '"{:,.0f}"'.format, '"{:,.2f}"'.format),
    "units row": text("Time,Mass\nmin,mg", lambda t: f"{t / 60:.0f}"),
    "camel": text("ElapsedTimeSec,SampleMass,T,Status", more=",25.0,ON"),
    "clock": text("Time,Mass", lambda t: f"{t // 3600:.0f}:{t % 3600 // 60:02.0f}:00"),
    "time of day": text("Time,Mass", dated("%H:%M:%S")),
    "pandas": text(
        "time,loading (g/g)", lambda t: f"{t // 86400:.0f} days " + dated("%H:%M:%S", START.replace(hour=0))(t)
    ),
    "iso": text("Timestamp,Mass", dated("%Y-%m-%dT%H:%M:%S+01:00")),
    "day first": text("Date,Mass", dated("%d.%m.%Y %H:%M"), separator=";"),
    "month first": text("Date,Mass", dated("%m/%d/%y %I:%M:%S %p")),
    "month name": text("Date,Mass", dated("%d-%b-%Y %H:%M:%S")),
    "date and time": text("Date,Time,Mass", dated("%Y/%m/%d,%H:%M:%S")),
    "units in cells": text("Date,Mass", dated("%Y-%m-%d %H:%M:%S"), "{:.2f} g".format),
    "unit of time in cells": text("Time,Mass", "{:.0f} s".format),
    "repeated header": text().replace("\n9000,", "\nTime (s),Mass (g)\n9000,"),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("curves") / "run.csv"


def assert_is_the_curve(curves):
    (curve,) = curves
    assert curve.times - curve.times[0] == pytest.approx(TIMES, abs=1e-6)
    assert np.array_equal(curve.masses, MASSES)


@pytest.mark.parametrize("name", SAME)
def test_spellings_and_encodings(path, name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"):
        path.write_bytes(SAME[name].encode(encoding))
        assert_is_the_curve(read_curves(path))


@pytest.mark.parametrize(
    "time", [lambda t: t, lambda t: START + datetime.timedelta(seconds=t), lambda t: datetime.timedelta(seconds=t)]
)
def test_workbooks(tmp_path, time):
    book = openpyxl.Workbook()
    book.active.append(["Summary", 1, 2])
    sheet = book.create_sheet("data")
    for row in [
        ["Sample", "oak"],
        [],
        [None, "Time [s]", "Mass [mg]"],
        *([None, time(t), m] for t, m in zip(TIMES, MASSES)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "run.xlsx")
    assert_is_the_curve(read_curves(tmp_path / "run.xlsx"))


def test_the_columns_of_a_real_workbook(data):
    (curve,) = read_curves(data / "dvs_13x_layout.xlsx")
    assert (curve.source["time"], curve.source["mass"]) == ("Time [minutes]", "Mass [mg]")
    assert (curve.source["humidity"], curve.masses[0], curve.times[1]) == (
        "Target Relative Pressure [%]",
        35.6909,
        pytest.approx(1.8),
    )


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (text("Time,Mass"), "`time_unit`", {"time_unit": "s"}),
        (text().partition("\n")[2], "`time_unit`", {"time_unit": "s"}),
        (text("Time (s),Mass A,Mass B", more=",3.5"), "'Mass A', 'Mass B'. Choose one with `mass`", {"mass": "mass a"}),
        (text("Date,Mass", dated("%d/%m/%Y %H:%M", START.replace(day=4))), "`dates='dmy'`", {"dates": "dmy"}),
        (text("Time,Mass", lambda t: f"{t // 3600:.0f}:{t % 3600 // 60:02.0f}"), "hh:mm or mm:ss", {"time_unit": "h"}),
        (text(mass=lambda m: f"{m:.2f}".replace(".", ",")), "both the separator and the decimal mark", None),
        (text().replace("\n9000,", "\n90,"), "backwards at line 7", None),
        (text(mass="{:.2f} g".format).replace(" g", " mg", 1), "mixes the units", None),
        ("Time (s),Mass (g)\n", "no table", None),
    ],
)
def test_what_is_ambiguous_is_refused_and_then_settled(path, content, cause, options):
    path.write_text(content)
    with pytest.raises(fd.InputError, match=cause):
        read_curves(path)
    if options:
        assert_is_the_curve(read_curves(path, **options))


def test_gaps_and_repeats_are_counted_and_a_huge_file_is_not_read(path):
    path.write_text(text().replace("\n9000,", "\n7200,5\n8000,\n8500,NaN\n9000,"))
    assert_is_the_curve(curves := read_curves(path))
    assert [note[:6] for note in curves[0].notes] == ["2 rows", "1 rows"]
    with path.open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    with pytest.raises(fd.InputError, match="limit"):
        read_curves(path)


@pytest.mark.parametrize("lag", [0, 0.8])
@pytest.mark.parametrize("noise", [0, 0.1, 0.6])
@pytest.mark.parametrize("rows", [40, 700])
def test_steps_of_a_measured_humidity(path, rows, noise, lag):
    random, levels = np.random.default_rng(rows), [10, 20, 30, 80, 70, 10]
    target = np.repeat(levels, rows).astype(float)
    humidity = 10 + lfilter([1 - lag], [1, -lag], target - 10) + random.normal(0, noise, len(target))
    masses = lfilter([0, 5 / rows], [1, 5 / rows - 1], target - 10)
    np.savetxt(path, np.c_[np.arange(len(target)), masses, humidity], header="time_s mass RH")
    curves = read_curves(path)
    assert [curve.times[0] for curve in curves] == pytest.approx(rows * np.arange(1, 6), abs=2 if lag else 0)


PIECES = st.sampled_from(
    [*',;\t\n\r" .:-/#e0\x00%', "1e999", "²", "٣", "Time", "RH", "99:99", "31/31/31", "NaN", "\n1,2,3\n"]
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    st.sampled_from(list(SAME.values())),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 9), PIECES), max_size=6),
    st.integers(0, 3000),
)
def test_any_damage_gives_a_curve_or_a_message(path, content, edits, length):
    for at, width, piece in edits:
        content = content[:at] + piece + content[at + width :]
    path.write_text(content[:length], encoding="utf-8")
    with contextlib.suppress(fd.InputError):
        for curve in read_curves(path):
            assert np.isfinite([curve.times, curve.masses]).all()
            assert np.all(np.diff(curve.times) > 0)
