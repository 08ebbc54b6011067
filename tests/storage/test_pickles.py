"""Objects that version 0.2.0 pickled still load, show and predict as they did there."""

import pickle
import re

import numpy as np
import pytest
from helpers import ROOT, python

import fracdolfinx as fd

PATH = ROOT / "tests" / "stored" / "pickled-0.2.0.pkl"


@pytest.fixture
def stored():
    return pickle.loads(PATH.read_bytes())


@pytest.mark.parametrize("name", ["two_phases", "three_phases", "wood", "fit", "fit_of_wood"])
@pytest.mark.usefixtures("unrendered")
def test_a_pickled_material_predicts_as_it_did(stored, name, tmp_path):
    then = stored["predictions"][name]
    fd.save_result(stored[name], tmp_path)
    for material in (stored[name], fd.load_result(tmp_path), pickle.loads(pickle.dumps(stored[name]))):
        found = fd.sorption.uptake(fd.sorption.Slab(then["thickness"]), material, then["times"])
        assert found.uptake == pytest.approx(then["uptake"], rel=1e-9)


def test_pickled_results_keep_their_kernel_and_their_tables(stored):
    # Across layers, the kernel is the harmonic mean of D s^(1 - order).
    assert stored["two_phases"].kernel(4.0)[0, 0] == pytest.approx(1 / (0.25 / 20 + 0.75))
    assert stored["two_phases"].with_phases({1: fd.Phase(2.0)}).classical[1, 1] == pytest.approx(1.25)
    assert stored["three_phases"].kernel(2.0)[0, 0] == pytest.approx(4 / (0.1 / 2**0.5 + 2 + 5 / 2**0.2))
    for name in ("two_phases", "three_phases", "wood", "uptake"):
        # The table has since gained lines that explain its names.
        table = re.sub(
            r"(?m)^(estimate|classical|limit|equivalent|apparent|uptake|low|centre): .*\n?"
            r"|^  uncertainty.*\n| with its uncertainty",
            "",
            fd.format_result(stored[name]),
        )
        assert table.rstrip() == stored["tables"][name]
    assert np.all(stored["uptake"].low <= stored["uptake"].high)


def test_pickled_inputs_are_of_todays_classes(stored):
    sorption = [fd.sorption.Slab, fd.sorption.Cylinder, fd.sorption.Sphere, fd.sorption.Curve]
    others = [fd.Phase, fd.Schedule, fd.Exchange, fd.QuasiPeriodic, fd.Adaptive, fd.WSGL, fd.Checkpoint]
    assert list(map(type, stored["inputs"])) == sorption + others


def test_a_pickle_loads_before_the_package_is_imported():
    code = "import pickle, sys; print(type(pickle.loads(eval(sys.argv[1]))).__name__)"
    assert python("-c", code, repr(b"cfracdolfinx.problems.result\nResult\n)\x81.")).strip() == "Result"
