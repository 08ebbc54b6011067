import io
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import MEMORY, ROOT
from PIL import Image

import fracdolfinx as fd


def fitted():
    times, slab = np.linspace(0, 3, 40), fd.sorption.Slab(2.0)
    masses = fd.sorption.uptake(slab, fd.Phase(1.0), times) + np.random.default_rng(0).normal(0, 1e-3, 40)
    return fd.sorption.fit(fd.sorption.Curve(times, masses), slab, models=["fick"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: fd.homogenise(fd.cells.laminate(mesh_size=0.1), MEMORY, [1, 10]),
        lambda: fd.sorption.uptake(fd.sorption.Slab(1.0), fd.Phase(1.0), [0.01, 0.1]),
        fitted,
    ],
)
def test_a_result_shows_the_numbers_of_its_table_and_a_plot(make):
    result = replace(make(), notes=["<b>mine</b>"])
    page = result._repr_html_()
    numbers = re.findall(r"<td>([\d.e-]+)</td>", page)
    assert len(numbers) > 3
    assert set(numbers) <= set(fd.format_result(result).split())
    assert "&lt;b&gt;mine" in page
    assert '<img alt="The curves" src="data:image/png;base64,' in page
    assert min(Image.open(io.BytesIO(result._repr_png_())).size) > 300
    assert set(result._repr_mimebundle_(include=None, exclude=None)) == {"text/html", "image/png"}


def test_a_loaded_fit_has_a_table_but_no_data_to_plot():
    fit = fd.load_result(ROOT / "tests" / "stored" / "fit-format-1.json")
    assert "<table>" in fit._repr_html_()
    assert fit._repr_png_() is None
