"""Gradients by dolfinx-adjoint. Importing it starts a global tape, so it runs in a process of its own."""

import importlib.util
import json

import pytest
from helpers import SUPPORT, python

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("dolfinx_adjoint"), reason="needs dolfinx-adjoint")
REFUSALS = {
    "by the order": "order or a shift",
    "another order": "order or a shift",
    "tangent": "Hessian",
    "constant": "dolfinx_adjoint.Constant",
    "gap": "was not recorded",
    "load": "behind a file",
}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=[pytest.mark.ranks, pytest.mark.slow])])
def test_taylor_rates_and_refusals(ranks):
    found = json.loads(python(SUPPORT / "taped_loop.py", ranks=ranks).splitlines()[-1])
    assert [found[name] for name in ("D", "initial", "source", "rate")] == pytest.approx([2] * 4, abs=0.05)
    assert found["replay"] < 1e-12
    assert [name for name, words in REFUSALS.items() if words not in (found[name] or "")] == []
