"""Every public name explains itself, and the examples in the docstrings run."""

import dataclasses
import doctest
import inspect
import re

import interface
import pytest
from own_loops import needs_snes

import fracdolfinx as fd

NAMES = [name for name in interface.names() if name != "__version__"]
WITH_EXAMPLE = [
    "homogenise",
    "Caputo",
    "Memory",
    "MacroscopicProblem",
    "cells.read_cell",
    "sorption.read_curves",
    "FormProblem",
    "Phase",
    "Result.kernel",
    "Schedule",
    "TransientProblem",
    "sorption.fit",
    "sorption.uptake",
]


def is_member(name):
    return "." in name and inspect.isclass(interface.find(name.rpartition(".")[0]))


def documented(name):
    """The object that must have a docstring; None for a plain attribute, which its class describes."""
    if not is_member(name):
        return interface.find(name)
    owner, _, short = name.rpartition(".")
    owner = interface.find(owner)
    item = getattr(owner, short, None)
    is_field = dataclasses.is_dataclass(owner) and short in owner.__dataclass_fields__
    return item if (inspect.isfunction(item) or isinstance(item, property)) and not is_field else None


ITEMS = {name: item for name in NAMES if (item := documented(name)) is not None}


def test_every_public_name_has_a_docstring_of_its_own():
    for name, item in ITEMS.items():
        text = item.__doc__ or ""
        assert len(text.split()) >= 5, name
        # A dataclass without a docstring is given its signature as one.
        assert not text.startswith(f"{getattr(item, '__name__', '')}("), name
        assert "Collective" not in text, name


def test_every_docstring_describes_the_arguments_and_the_outcome():
    for name, item in ITEMS.items():
        if not callable(item) or is_member(name):
            continue
        if inspect.isfunction(item):
            assert "Raises:" in item.__doc__, name
            assert "Returns:" in item.__doc__ or inspect.signature(item).return_annotation is None, name
        if "Args:" in item.__doc__ or inspect.isfunction(item):
            for argument, _, _ in interface.arguments(item):
                assert re.search(rf"^ +\**{argument}: ", item.__doc__, re.M), (name, argument)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[needs_snes] * (name == "FormHistory"))
        for name, item in ITEMS.items()
        if ">>>" in item.__doc__ or name in WITH_EXAMPLE
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(ITEMS[name].__doc__, {"fd": fd}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
