"""What importing the package does, and how its modules may import each other."""

import ast
import graphlib
import re
import sys

import pytest
from helpers import ROOT, finish, launch, python

import fracdolfinx as fd

PACKAGE = ROOT / "fracdolfinx"
LAYERS = [
    {"_version", "_jit", "_compat", "_moved", "_partition", "_requirements", "errors"},
    {"mathematics", "exact"},
    {"kernels"},
    {"phases", "pixel_maps", "forms", "presentation"},
    {"pictures"},
    {"backend"},
    {"readers"},
    {"cells"},
    {"constraints"},
    {"solvers"},
    {"stepping"},
    {"medium", "sensitivity"},
    {"voxels"},
    {"homogenisation"},
    {"transient"},
    {"variational"},
    {"storage", "reports"},
    {"wood", "sorption", "own_loop"},
    {"api"},
    {"cli"},
    {"__init__", "__main__"},
]
FENICS = {"dolfinx", "petsc4py", "mpi4py", "ufl", "basix"}
UNKNOWN_TO = {
    "mathematics": FENICS,
    "exact": FENICS,
    "pictures": FENICS | {"phases", "forms"},
    "backend": {"phases", "mathematics", "pictures"},
    "readers": {"phases", "mathematics", "kernels"},
    "kernels": FENICS - {"ufl"},
    "cells": {"phases", "mathematics"},
    "constraints": {"phases", "mathematics"},
    "solvers": {"dolfinx", "ufl", "cells", "pictures"},
    "stepping": {"pictures", "cells", "phases"},
    "sensitivity": {"medium", "pictures", "cells", "phases"},
    "medium": {"matplotlib", "json", "solvers", "stepping"},
    "voxels": {"stepping"},
    "homogenisation": {"matplotlib", "json"},
    "transient": {"matplotlib", "json"},
    "variational": {"matplotlib", "json", "pictures", "cells", "homogenisation", "transient"},
    "own_loop": {"wood", "sorption", "homogenisation", "transient", "reports"},
    "wood": {"sorption", "argparse"},
    "sorption": {"wood", "argparse"},
    "api": {"solvers", "constraints"},
    "cli": {"solvers", "constraints"},
}
SOURCES = {path.relative_to(PACKAGE).with_suffix("").parts: path.read_text() for path in PACKAGE.rglob("*.py")}


def layer(name):
    return next(number for number, names in enumerate(LAYERS) if name in names)


def test_imports_point_one_way():
    for parts, text in SOURCES.items():
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if getattr(node, "module", None) else [item.name for item in node.names]
                targets, level = {module.split(".")[0] for module in modules}, getattr(node, "level", 0)
                if level == len(parts):
                    assert max(map(layer, targets)) <= layer(parts[0]), (parts, targets)
                if level in (0, len(parts)):
                    assert not targets & UNKNOWN_TO.get(parts[0], set()), (parts, targets)


def test_nothing_below_wood_speaks_of_it():
    below = {parts: text for parts, text in SOURCES.items() if layer(parts[0]) < layer("wood")}
    assert [parts for parts, text in below.items() if re.search(r"wood|lumen|\bwall|moisture", text, re.I)] == []


def test_no_object_reads_the_underscored_members_of_another():
    found = set()
    for text in SOURCES.values():
        for node in ast.walk(ast.parse(text)):
            is_private = isinstance(node, ast.Attribute) and re.match(r"_[a-z]", node.attr)
            if is_private and ast.unparse(node.value) not in ("self", "super()"):
                found.add(node.attr)
    # DOLFINx has no other way to its C++ objects, nor UFL to a copy of a node.
    assert found == {"_cpp_object", "_ufl_expr_reconstruct_"}


def test_an_import_without_dolfinx_says_what_to_do():
    # -S leaves the installed packages off the path.
    code, _, err = finish(launch(sys.executable, "-S", "-c", "import fracdolfinx", cwd=ROOT))
    assert code == 1
    assert "'binary' extra" in err


def test_an_import_loads_only_what_is_then_used():
    script = "import sys, fracdolfinx as fd; fd.FormProblem, fd.Adaptive, fd.Caputo; print(*sys.modules)"
    loaded = set(python("-c", script).split())
    unwanted = {
        "gmsh",
        "matplotlib",
        "skimage",
        "PIL",
        "meshio",
        "fracdolfinx.pictures",
        "fracdolfinx.sorption",
    }
    assert "fracdolfinx.variational" in loaded
    assert not loaded & unwanted


def test_the_citation_has_the_version():
    assert f"\nversion: {fd.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_no_modules_import_each_other_in_a_cycle():
    graph = {}
    for parts, text in SOURCES.items():
        graph[parts] = set()
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = parts[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
                named = {(*module, item.name) for item in node.names} & set(SOURCES)
                graph[parts] |= named or {module if module in SOURCES else (*module, "__init__")}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_the_folders_of_sorption_import_one_way():
    folders = ["solutions", "tables", "samples", "fitting", "prediction"]
    later = {name: "|".join(folders[k + 1 :]) for k, name in enumerate(folders[:-1])}
    for parts, text in SOURCES.items():
        if parts[0] == "sorption" and parts[1] in later:
            assert not re.search(rf"from \.\.({later[parts[1]]})\b", text), parts


def test_the_map_of_the_code_has_every_layer_and_only_modules_that_exist():
    text = (ROOT / "docs" / "code.md").read_text()
    assert [name for names in LAYERS[:-1] for name in names if name[0] != "_" and f"`{name}" not in text] == []
    paths = [tuple(path.split("/")) for path in re.findall(r"`([a-z_]+(?:/[a-z_]+)+)`", text)]
    assert [path for path in paths if path not in SOURCES] == []


@pytest.mark.parametrize("first", ["fracdolfinx", "mpi4py.MPI, dolfinx.fem.petsc, fracdolfinx"])
@pytest.mark.slow
def test_h5py_and_netcdf_work_after_petsc_has_exposed_its_own_hdf5(first, tmp_path):
    script = f"import {first}, h5py; h5py.File({str(tmp_path / 'a.h5')!r}, 'w')['a'] = [1.0]"
    script += f"; import netCDF4; netCDF4.Dataset({str(tmp_path / 'a.nc')!r}, 'w').close()"
    assert finish(launch(sys.executable, "-c", script)) == (0, "", "")


def test_a_warning_points_at_the_line_of_the_caller():
    with pytest.warns(fd.AccuracyWarning, match="thinner") as caught:
        fd.homogenise(fd.cells.laminate(mesh_size=0.5), {1: fd.Phase(10.0), 2: fd.Phase(1.0)}, [1e-9])
    assert [item.filename for item in caught] == [__file__]
