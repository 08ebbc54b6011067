import functools
import gc
import importlib.metadata
import json
import os
from pathlib import Path

import pytest
from helpers import write_empty
from hypothesis import settings

from fracdolfinx.cli.main import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=150, database=None)
settings.load_profile("quick")
# For each form that it compiles, setuptools would read the entry points of every installed package several times.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


def pytest_collection_finish():
    # The imported libraries live to the end, and the collector would otherwise search them again and again.
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of real pictures and curves, which are other people's and not part of the project."""
    if not os.environ.get("FRACDOLFINX_DATA"):
        pytest.skip("FRACDOLFINX_DATA is not set, so there are no real pictures or curves")
    return Path(os.environ["FRACDOLFINX_DATA"])


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are made but written as empty files. Rendering takes most of the time of a test that saves a result."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", write_empty)


@pytest.fixture
def command(capsys):
    """Runs the command in this process and gives its JSON."""

    def run(*words):
        code = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert code == 0, err
        return json.loads(out)

    return run


@pytest.fixture
def refused(capsys):
    """Runs the command in this process, expects exit code 2, and gives its message."""

    def run(*words):
        code = main(list(map(str, words)))
        out, err = capsys.readouterr()
        assert (code, out) == (2, ""), err
        return err

    return run
