"""What importing the package does, and how its modules may import each other."""

import ast
import sys

import pytest
from helpers import ROOT, finish, launch

import fracdolfinx as fd

PACKAGE = ROOT / "fracdolfinx"
LAYERS = [
    {"errors", "_version", "_requirements"},
    {"kernels"},
    {"parallel", "progress", "geometry", "linalg"},
    {"cells"},
    {"phases", "forms", "assembly", "medium", "mortar", "periodicity", "constraints"},
    {"solvers"},
    {"problems"},
    {"front", "exact", "wood"},
    {"__init__", "__main__"},
]
FORBIDDEN = {"kernels": {"dolfinx", "petsc4py"}, "solvers": {"dolfinx", "ufl"}, "problems": {"matplotlib"}}


def layer(name):
    return next(number for number, names in enumerate(LAYERS) if name in names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if getattr(node, "module", None) else [item.name for item in node.names]
                targets, level = {module.split(".")[0] for module in modules}, getattr(node, "level", 0)
                if level == len(parts):
                    assert max(map(layer, targets)) <= layer(parts[0]), (path, targets)
                assert level or not targets & FORBIDDEN.get(parts[0], set()), (path, targets)


def test_an_import_without_dolfinx_says_what_to_do():
    # -S leaves the installed packages off the path.
    code, _, err = finish(launch(sys.executable, "-S", "-c", "import fracdolfinx", cwd=ROOT))
    assert code == 1
    assert "'binary' extra" in err


def test_the_citation_has_the_version():
    assert f"\nversion: {fd.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", fd.__all__)
def test_public_names_are_documented(name):
    assert getattr(fd, name).__doc__
