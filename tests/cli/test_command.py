import csv
import json
import sys

import numpy as np
import pytest
from helpers import MEMORY, error, finish, launch, slow, square
from meshes import layers, written
from PIL import Image

import fracdolfinx as fd
from fracdolfinx.cli.main import main

PHASES = ["--phase", "1:D=10,order=0.5", "--phase", "2:D=1"]
PIXELS = ["--phase", "0:D=1", "--phase", "255:D=2"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.kron(np.eye(2), np.full((8, 8), 255)).astype(np.uint8)).save("mask.png")
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (30, 30), dtype=np.uint8)).save("scan.jpg")
    (tmp_path / "cut.png").write_bytes((tmp_path / "mask.png").read_bytes()[:50])
    (tmp_path / "v.raw").write_bytes(bytes(100))


BAD = [
    (["missing.msh", *PHASES], "missing.msh: no such file"),
    (["cut.png", *PIXELS], "cut.png could not be read"),
    (["mask.png", "--phase", "0:D=1"], "no phase for 255"),
    (["circle", "--phase", "1:D=10,order=1.2", "--phase", "2:D=1"], "order must be"),
    (["mask.png", *PIXELS, "--crop", "0:8,4:99"], "crop 4:99"),
    (["scan.jpg", *PIXELS], "--threshold"),
    (["circle", "--phase", "1:D=1,5"], "D=1.5"),
    (["circle", "--phase", "1:D=nan"], "D must be a finite"),
    (["circle", *PHASES, *PHASES], "twice"),
    (["circle", "--mesh-size", "0.2"], "tags 1, 2, 'inclusion', 'matrix'"),
    (["circle", *PHASES, "--times", "1:0:5"], "--times"),
    (["circle", *PHASES, "--crop", "0:1,0:1"], "--crop does not apply"),
    (["circle", *PHASES, "--out", "mask.png"], "cannot be written"),
    (["circle", *PHASES, "--model", "fick"], "--model"),
    (["square", *PHASES], "neither a shape"),
    (["mask.png", *PIXELS, "--times", "1"], "--pixel-size"),
    (["mask.png", *PIXELS, "--pixel-size", "1,2,3"], "pixel_size"),
    (["mask.png", *PIXELS, "--threshold", "300"], "splits nothing"),
    (["v.raw", *PIXELS], "--shape"),
    (["v.raw", *PIXELS, "--shape", "5,5,5"], "100 bytes"),
]


@pytest.mark.parametrize(("words", "cause"), BAD)
def test_bad_input_exits_2_and_names_the_cause(files, refused, words, cause):
    assert cause in refused("homogenise", *words)


@pytest.mark.parametrize(("words", "cause"), [BAD[0], *(slow(*case) for case in BAD[1:6])])
def test_bad_input_under_mpi_is_reported_once(files, words, cause):
    code, out, err = finish(launch(sys.executable, "-m", "fracdolfinx", "homogenise", *words, ranks=2), 60)
    assert (code, out, err.count("fracdolfinx: error"), "Traceback" in err) == (2, "", 1, False)
    assert cause in err


def test_a_failed_solve_exits_1_with_no_number(capsys):
    options = ["--petsc-option", "pc_type=none", "--petsc-option", "ksp_max_it=1"]
    assert main(["homogenise", "circle", "--mesh-size", "0.1", *PHASES, *options]) == 1
    assert capsys.readouterr().out == ""


def test_the_output_folder(tmp_path, command):
    name = '=a$b^{,"c": d$'
    with written(tmp_path / "c.msh") as model:
        layers(model, groups=False)
        model.addPhysicalGroup(2, [2], 1, name.replace('"', "'"))
        model.addPhysicalGroup(2, [1, 3], 2)
    name, out = name.replace('"', "'"), tmp_path / "out"
    words = [
        "homogenise",
        tmp_path / "c.msh",
        "--phase",
        f"{name}:D=[[10,0],[0,10]],order=0.5",
        "--phase",
        "2:D=1",
        "--out",
        out,
    ]
    printed = command(*words, "--times", "1e-3:1e7:6")
    assert printed == json.loads((out / "result.json").read_text())
    assert printed["format"] == 1
    assert printed["fractions"] == pytest.approx({name: 0.25, "2": 0.75})
    rows = list(csv.DictReader((out / "curves.csv").read_text().splitlines()))
    assert [float(row["apparent_xx"]) for row in rows] == [value[0][0] for value in printed["apparent"]]
    assert min(Image.open(out / figure).width for figure in ("curves.png", "cell.png")) > 500
    assert error(fd.homogenise(fd.read_cell(out / "fields.xdmf"), MEMORY).classical, printed["classical"]) < 1e-10

    command(*words)
    left = {"cell.png", "fields.h5", "fields.xdmf", "result.json", "storage.csv", "storage.png", "tensors.csv"}
    assert {path.name for path in out.iterdir()} == left


def test_a_write_that_fails_leaves_the_earlier_files(tmp_path, monkeypatch):
    cell = fd.Cell(*square(8))
    fd.save_result(fd.homogenise(cell, MEMORY), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(fd.InputError, match="No space"):
        fd.save_result(fd.homogenise(cell, MEMORY, [1.0]), tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_table_and_the_version(capsys):
    assert main(["homogenize", "laminate", "--mesh-size", "0.2", *PHASES, "--times", "0.1,1,10"]) == 0
    out, err = capsys.readouterr()
    assert ["classical", "1.29032", "3.25"] in [line.split() for line in out.splitlines()]
    assert "steady tensors" in err
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out.split() == ["fracdolfinx", fd.__version__]
