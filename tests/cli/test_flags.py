"""The library names Python keywords, and only the command line names flags."""

import ast
import re

import interface
import pytest
from helpers import ROOT

import fracdolfinx as fd
from fracdolfinx.cli.flags import with_flags

PACKAGE = ROOT / "fracdolfinx"
FLAG = re.compile(r"(?<![-\w])--(?:[a-z]|$)[a-z-]*")
TEXTS = [
    node.value
    for path in PACKAGE.rglob("*.py")
    if path.parent.name != "cli"
    for node in ast.walk(ast.parse(path.read_text()))
    # A table marks a missing value with two dashes.
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value != "--"
]


def test_no_text_of_the_library_names_a_flag():
    assert [text for text in TEXTS if FLAG.search(text)] == []


def test_every_translated_keyword_becomes_a_flag_that_exists():
    known = {flag for command in interface.flags().values() for flag in command}
    assert {flag for text in TEXTS for flag in FLAG.findall(with_flags(text))} <= known


@pytest.mark.parametrize(
    ("python", "typed"),
    [
        ("Pass `time_unit` or `dates='dmy'`.", "Pass --time-unit or --dates dmy."),
        ("`crop=[(0, 5), (2, 40)]`", "--crop 0:5,2:40"),
        ("`invert=True`, `bounds=False`", "--invert, --no-bounds"),
        ("`petsc_options={'pc_type': 'gamg'}`", "--petsc-option pc_type=gamg"),
        ("`phases={TAG: Phase(...)}`", "--phase TAG:D=..."),
        ("`shape=(Z, Y, X)` `threshold=[80, 160]`", "--shape Z,Y,X --threshold 80,160"),
        ("`dataset='*_c1.tif'`", "--dataset '*_c1.tif'"),
        ("the larger `end`", "the larger `end`"),
    ],
)
def test_keywords_become_flags(python, typed):
    assert with_flags(python) == typed


def test_one_mistake_names_the_keyword_in_python_and_the_flag_in_a_command(tmp_path, refused):
    path = tmp_path / "run.csv"
    path.write_text("time,mass\n" + "".join(f"{k},{k**0.5}\n" for k in range(20)))
    with pytest.raises(fd.InputError, match="Pass `time_unit`"):
        fd.sorption.read_curves(path)
    assert "Pass --time-unit" in refused("fit", path, "--slab", "1mm")
