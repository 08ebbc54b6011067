"""What a release offered stays: each file in released/ lists one release's names, arguments and flags.

Add a file for each new release with interface.py, and never edit an old one.
"""

import importlib
import json

import interface
import numpy as np
import pytest
from helpers import MEMORY, ROOT, space, square
from PIL import Image

import fracdolfinx as fd

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted((ROOT / "tests" / "released").glob("*.json"))}


def positional(arguments):
    return [name for name, kind, _ in arguments if kind == "POSITIONAL_OR_KEYWORD"]


@pytest.mark.parametrize("version", RELEASES)
def test_names_arguments_and_defaults_stay(version):
    today = interface.names()
    for name, then in RELEASES[version]["names"].items():
        assert name in today
        if then is None:
            continue
        defaults = {argument: default for argument, _, default in today[name]}
        assert positional(today[name])[: len(positional(then))] == positional(then), name
        for argument, _, default in then:
            assert argument in defaults, name
            now = defaults.pop(argument)
            assert default in ("required", now) or (argument, default, now) == ("wall_order", "0.5", "None"), name
        assert "required" not in defaults.values(), name


@pytest.mark.parametrize("version", RELEASES)
def test_flags_and_their_defaults_stay(version):
    today = interface.flags()
    for name, then in RELEASES[version]["flags"].items():
        command, flag = name.split()
        now = today[command][flag]
        default = None if flag == "--wall-order" else then["default"]
        assert (now["value"], now["default"]) == (then["value"], default), name
        assert now["choices"] is None or set(then["choices"]) <= set(now["choices"]), name


def test_a_wall_order_of_none_is_the_released_default():
    assert fd.wood.linear_phases(0.1)[0].order == fd.wood.nonlinear_phases()[0].order == 0.5
    relaxation = fd.Relaxation(0.3, 10.0)
    assert fd.wood.linear_phases(0.1, wall_relaxation=relaxation)[0].order == 1
    assert fd.wood.linear_phases(0.1, wall_order=0.5, wall_relaxation=relaxation)[0].order == 0.5


@pytest.mark.parametrize("module", ["cells", "constraints", "exact", "forms", "kernels", "sorption", "wood"])
def test_namespaces_can_be_imported_by_path(module):
    assert importlib.import_module(f"fracdolfinx.{module}") is getattr(fd, module)


def test_attributes_of_instances_stay():
    cell = fd.Cell(*square(4))
    assert (cell.edges, cell.notes, cell.mesh.topology.dim) == ("wrap", [], 2)
    V = space(cell.mesh)
    for problem in (fd.TransientProblem(V, None, {1: fd.Phase(1)}), fd.TransientProblem(V, cell.cell_tags, MEMORY)):
        assert (problem.V, problem.u.function_space, problem.t, problem.factorisations) == (V, V, 0, 0)
    with fd.constraints.Constraints(V) as constraints:
        assert constraints.matrix.getSize() == (25, 25)
    assert issubclass(fd.InputError, ValueError)
    assert issubclass(fd.ConvergenceError, RuntimeError)
    assert issubclass(fd.AccuracyWarning, UserWarning)


def test_the_terms_of_a_results_storage_stay():
    phases = {1: fd.Phase(1.0, capacity=3.0, relaxation=fd.Relaxation(0.5, 2.0)), 2: fd.Phase(1.0)}
    result = fd.homogenise(fd.Cell(*square(4)), phases)
    expected = 3 * result.fractions[1] * 2 * (0.5 + 0.5 / 5) + result.fractions[2] * 2
    assert sum(capacity * term(2.0) for term, capacity in result.stores().items()) == pytest.approx(expected)


@pytest.mark.usefixtures("unrendered")
def test_json_keys_stay(command, tmp_path):
    Image.fromarray(np.pad(np.full((8, 8), 255, np.uint8), 3)).save(tmp_path / "lumen.png")
    phases = ["--phase", "1:D=10,order=0.5", "--phase", "2:D=1"]
    printed = {
        "result": command("homogenise", "laminate", "--mesh-size", "0.3", *phases, "--out", tmp_path),
        "wood": command("wood", tmp_path / "lumen.png", "--pixel-size", "1e-6"),
    }
    for name, now in printed.items():
        then = json.loads((ROOT / "tests" / "stored" / f"{name}-format-1.json").read_text())
        assert set(then) <= set(now)
        assert set(then["constituents"][0]) <= set(now["constituents"][0])
        assert set(then["inputs"]["phases"]["1"]) <= set(now["inputs"]["phases"]["1"])
        for key in ("inputs", "versions", "kernel"):
            assert set(then[key] or ()) <= set(now[key] or ()), key
