"""Any text and any file gives a value or an InputError."""

import contextlib
import io
import json

import numpy as np
import pytest
from helpers import MEMORY, ROOT, error, square
from hypothesis import example, given, settings
from hypothesis import strategies as st
from long_run import SCHEMES, problem

import fracdolfinx as fd
from fracdolfinx.cli import parse
from fracdolfinx.pictures.source import Request, Source, taken

STORED = ROOT / "tests" / "stored"
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NUMBERS = st.floats().map(repr) | st.integers().map(str) | st.sampled_from(["1", "0.5", "0", "", "1e999", "٣", "1_0"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)
VALUES = NUMBERS | JSON.map(json.dumps)


def joined(pieces, separators):
    return st.text() | st.lists(pieces | st.sampled_from(separators), max_size=9).map("".join)


@given(
    joined(NUMBERS, ["1:", "D=", "order=", "capacity=", ",", ":", "[", "]", "="])
    | st.builds("{}:D={},order={}".format, NUMBERS, VALUES, st.just("1") | NUMBERS)
)
@example("1:D=" + "[" * 50_000)
@example("1:D=[[1e308,-1e308],[1e308,1e308]]")
def test_any_phase(text):
    with contextlib.suppress(fd.InputError):
        (phase,) = parse.phases([text]).values()
        assert 0 < phase.order <= 1
        assert np.isfinite(phase.diffusivity).all()


@given(st.text("abc=$,:\"' []", min_size=1), st.floats(0, 1e300), st.floats(1e-9, 1))
def test_a_phase_reads_back(name, D, order):
    phase = parse.phases([f"{name}:order={order!r},D={D!r}"])[name]
    assert (phase.diffusivity, phase.order) == (D, order)


@given(joined(NUMBERS, [":", ","]) | st.builds("{}:{}:{}".format, NUMBERS, NUMBERS, NUMBERS))
def test_any_times(text):
    with contextlib.suppress(fd.InputError):
        times = parse.times(text)
        assert len(times) > 0
        assert np.all((times > 0) & np.isfinite(times))


@given(joined(NUMBERS, [":", ","]) | st.builds("{}:{},{}:{}".format, *[st.integers(-1, 12)] * 4))
def test_any_crop(text):
    with contextlib.suppress(fd.InputError):
        crop = parse.crop(text)
        shape = taken(Source((10, 10), "YX", np.zeros((10, 10)).__getitem__), Request(crop=crop)).values.shape
        assert shape == (*((10 if stop is None else stop) - (start or 0) for start, stop in crop), 1)


@st.composite
def damaged(draw, path):
    """The bytes cut off, or with a few of them replaced."""
    whole = path.read_bytes()
    at = draw(st.integers(0, len(whole) - 1))
    return whole[:at] + (draw(st.binary(min_size=1, max_size=4)) + whole[at + 1 :] if draw(st.booleans()) else b"")


@st.composite
def edited(draw, data):
    """The JSON value with one entry, at any depth, replaced or dropped."""
    if not data or not isinstance(data, dict | list) or draw(st.integers(0, 4)) == 4:
        return draw(JSON)
    data = data.copy()
    key = draw(st.sampled_from(list(data) if isinstance(data, dict) else range(len(data))))
    if draw(st.integers(0, 4)) == 4:
        del data[key]
    else:
        data[key] = draw(edited(data[key]))
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.mark.parametrize("name", ["result", "wood"])
@given(data=st.data())
def test_any_result_file(folder, name, data):
    stored = STORED / f"{name}-format-1.json"
    edits = edited(json.loads(stored.read_bytes())).map(lambda value: json.dumps(value).encode())
    (folder / "result.json").write_bytes(data.draw(damaged(stored) | edits))
    with contextlib.suppress(fd.InputError):
        result = fd.load_result(folder)
        assert "classical" in fd.format_result(result)
        assert result.equivalent.shape == (len(result.times), 2, 2)


@pytest.mark.usefixtures("unrendered")
def test_results_of_format_1_open_whole(tmp_path):
    for name in ("wood", "result"):
        stored = STORED / f"{name}-format-1.json"
        fd.save_result(loaded := fd.load_result(stored), tmp_path)
        assert json.loads((tmp_path / "result.json").read_text()).items() >= json.loads(stored.read_text()).items()
    fresh = fd.homogenise(fd.Cell(*square(8)), MEMORY, loaded.times)
    assert error([loaded.kernel(0.3), *loaded.apparent], [fresh.kernel(0.3), *fresh.apparent]) < 1e-5


@st.composite
def rewritten(draw, path):
    """A sound archive whose header or one of whose arrays is not."""
    with np.load(path) as file:
        arrays, stream = dict(file), io.BytesIO()
    name = draw(st.just("header") | st.sampled_from(sorted(arrays)))
    if name == "header":
        arrays[name] = json.dumps(draw(edited(json.loads(str(arrays[name])))))
    else:
        arrays[name] = draw(st.sampled_from([arrays[name].ravel()[1:], arrays[name] * np.nan, "text"]))
    np.savez(stream, **arrays)
    return stream.getvalue()


@pytest.mark.parametrize("name", SCHEMES)
@settings(max_examples=80)
@given(data=st.data())
@pytest.mark.slow
def test_any_checkpoint(folder, name, data):
    stored, path = STORED / f"{name}-format-1.npz", folder / "run.npz"
    path.write_bytes(content := data.draw(damaged(stored) | rewritten(stored)))
    try:
        t, u = next(problem().steps(SCHEMES[name], checkpoint=fd.Checkpoint(path)))
    except fd.InputError as refusal:
        assert "run.npz" in str(refusal)
        assert path.read_bytes() == content
    else:
        assert t == pytest.approx(next(problem().steps(SCHEMES[name], checkpoint=fd.Checkpoint(stored, every=99)))[0])
        assert np.isfinite(u.x.array).all()
