"""Several scans in one command, and the options that a study of real scans needs."""

import csv
import json

import numpy as np
import pytest
from random_media import smooth_medium

import fracdolfinx as fd
from fracdolfinx.cli.main import main

PHASES = "--phase", "0:D=1", "--phase", "1:D=10"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.usefixtures("unrendered")
def test_a_bad_file_does_not_stop_the_others(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "later").mkdir()
    np.save("=a.npy", [[1, 0, 0, 0]] * 2)
    np.save("later/=a.npy", [[1, 1, 0, 0]] * 2)
    (tmp_path / "bad.tif").write_bytes(b"II*\0")
    words = "=a.npy", "bad.tif", "later/=a.npy", *PHASES, "--out", "out", "--fields", "none", "--json"
    assert main(["homogenise", *words]) == 2
    out, err = capsys.readouterr()
    assert "1 of the 3 files gave no result: bad.tif" in err
    assert ["failure" in item for item in json.loads(out)] == [False, True, False]
    first, bad, last = rows_of(tmp_path / "out" / "summary.csv")
    assert (first["file"], first["error"], bad["estimate_yy"]) == ("'=a.npy", "", "")
    assert "bad.tif" in bad["error"]
    assert [float(row["estimate_yy"]) for row in (first, last)] == pytest.approx([3.25, 5.5])
    assert fd.load_result("out/3__a").fractions == {0: 0.5, 1: 0.5}


def test_a_steady_run_writes_its_tensors_and_shows_the_chosen_load(command, refused, tmp_path, monkeypatch):
    from fracdolfinx.reports import cell_fields

    figures = []
    monkeypatch.setattr(cell_fields, "save_figure", lambda figure, *_: figures.append(figure))
    np.save(tmp_path / "a.npy", [[1, 0, 0, 0]] * 2)
    words = "homogenise", tmp_path / "a.npy", *PHASES, "--out", tmp_path, "--pixel-size", "0.5um", "--load"
    assert command(*words, "y", "--fields", "grid")["size"] == pytest.approx([2e-6, 1e-6])
    tensors = {row.pop("tensor"): [*map(float, row.values())] for row in rows_of(tmp_path / "tensors.csv")}
    for name in ("estimate", "classical"):
        assert tensors[name] == pytest.approx([1 / 0.775, 0, 0, 3.25])
    assert not (tmp_path / "curves.csv").exists()
    field = next(axes for axes in figures[0].axes if "load along y" in axes.get_title())
    assert field.get_xlabel() == "x (\u00b5m)"
    assert np.ptp(field.images[0].get_array(), axis=1).max() < 1e-6
    assert "--load must be 'x' or 'y'" in refused(*words, "z")


def test_ranges_of_tags_and_the_other_tags(command, refused, tmp_path):
    np.save(tmp_path / "grey.npy", np.tile(np.arange(200, dtype=np.uint8), (2, 1)))
    found = command("homogenise", tmp_path / "grey.npy", "--phase", "0-49:D=10", "--phase", "other:D=1")
    assert found["fractions"] == {"0-49": 0.25, "other": 0.75}
    assert found["classical"][1][1] == pytest.approx(3.25)
    assert "overlap" in refused("homogenise", tmp_path / "grey.npy", "--phase", "0-99:D=1", "--phase", "99-199:D=2")
    assert "only 'other'" in refused("homogenise", tmp_path / "grey.npy", "--phase", "300:D=1", "--phase", "other:D=2")
    meshed = fd.homogenise(fd.cells.laminate(mesh_size=0.25), {"0-1": fd.Phase(10.0), "other": fd.Phase(1.0)})
    assert meshed.classical[1, 1] == pytest.approx(3.25)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_three_classes(dtype, tmp_path):
    labels = smooth_medium(0, (60, 60), 0.6) + smooth_medium(0, (60, 60), 0.25)
    scan = 50 + 70 * labels + np.random.default_rng(0).normal(0, 7, labels.shape)
    np.save(tmp_path / "scan.npy", (scan * (200 if dtype is np.uint16 else 1)).astype(dtype))
    cell = fd.read_cell(tmp_path / "scan.npy", threshold="otsu3", specks=0)
    assert np.mean(cell.mesh_source.labels.regions != labels) < 0.003


def test_the_window_of_a_local_threshold_follows_quick_changes_of_light(tmp_path):
    labels = np.indices((200, 200)).sum(axis=0) // 4 % 2
    np.save(tmp_path / "scan.npy", 0.4 * labels + np.sin(np.arange(200) / 12))
    wrong = [
        np.mean(
            fd.read_cell(tmp_path / "scan.npy", threshold="local", window=window).mesh_source.labels.regions != labels
        )
        for window in (9, None)
    ]
    assert wrong[0] < 0.03 < 0.15 < wrong[1]
    with pytest.raises(fd.InputError, match="`window` is for"):
        fd.read_cell(tmp_path / "scan.npy", threshold="otsu", window=9)


def test_many_grains_make_a_short_table():
    cell = fd.cells.from_labels(np.arange(400).reshape(20, 20))
    text = fd.format_result(fd.homogenise(cell, {tag: fd.Phase(1 + tag % 7 / 10) for tag in range(400)}))
    assert "400 phases" in text
    assert "+/-" in text
    assert len(text) < 2500
