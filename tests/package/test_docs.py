"""Runs the Python examples and the fracdolfinx commands of each page, in order and in an empty folder."""

import re
import runpy
import shlex
import sys

import pytest
from helpers import ROOT, finish, launch, python

import fracdolfinx as fd
from fracdolfinx.cli.main import main, parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_commands(block):
    """Run the block's lines that call fracdolfinx, and count them."""
    pattern = r"^(?:mpirun -n (\d) )?fracdolfinx (.*)"
    commands = re.findall(pattern, block.replace("\\\n", ""), re.MULTILINE)
    for ranks, words in commands:
        if ranks:
            code, _, err = finish(launch(sys.executable, "-m", "fracdolfinx", *shlex.split(words), ranks=int(ranks)))
            assert code == 0, err
        else:
            assert main(shlex.split(words)) == 0, words
    return len(commands)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("tutorial", "fenicsx", "choosing", "structure", "wood", "samples", "fitting")),
    ],
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, count = {}, 0
    for language, block in re.findall(r"^```(python|sh)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S):
        if language == "python":
            exec(compile(block, page, "exec"), names)
        count += language == "python" or run_commands(block)
    assert count > 0


@pytest.mark.slow
def test_the_examples_of_forms_run_in_a_process_of_their_own(tmp_path):
    """The last of them starts the global tape of dolfinx-adjoint."""
    pytest.importorskip("pyadjoint")
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/forms.md").read_text(), re.M | re.S)
    strict = "import warnings, fracdolfinx; warnings.simplefilter('error', fracdolfinx.AccuracyWarning)"
    (tmp_path / "page.py").write_text("\n".join([strict, *blocks, "assert by_k.x.array.sum() < 0"]))
    assert python(tmp_path / "page.py", cwd=tmp_path).endswith("(3, 2, 1)\n")


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^):#]+)[#)]", page.read_text())]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name_and_option():
    text = (ROOT / "docs" / "reference.md").read_text()
    names = [
        name
        for module in (fd, fd.kernels, fd.cells, fd.forms, fd.exact, fd.wood, fd.sorption, fd.constraints)
        for name in module.__all__
    ]
    commands = parser()._subparsers._group_actions[0].choices.values()
    names += {option for command in commands for option in command._option_string_actions} - {"-h"}
    assert [name for name in names if name not in text] == []


def test_the_manual_is_short_and_no_block_of_code_stands_twice():
    blocks = [block for page in PAGES for block in re.findall(r"^```\w*\n(.*?)^```", page.read_text(), re.M | re.S)]
    assert len(set(blocks)) == len(blocks)
    assert len(PAGES) - 1 <= 17
    assert sum(len(page.read_text().split()) for page in PAGES[1:]) <= 28_000


def test_the_manual_cites_only_tests_that_exist():
    cited = {name for page in PAGES for name in re.findall(r"[`/](test_\w+)(?:\.py)?`", page.read_text())}
    assert cited - {path.stem for path in (ROOT / "tests").rglob("test_*.py")} == set()


@pytest.fixture
def builder():
    pytest.importorskip("sphinx")
    return runpy.run_path(str(ROOT / "scripts" / "build_site.py"))


@pytest.mark.slow
def test_a_broken_link_fails_the_site(builder, tmp_path, capfd):
    (tmp_path / "index.md").write_text("# Start\n\n[Here](index.md#start) and [nowhere](index.md#nowhere)\n")
    assert builder["build"](tmp_path, tmp_path / "site") != 0
    assert re.findall("WARNING.*'(\\w+)'", capfd.readouterr().err) == ["nowhere"]


@pytest.mark.slow
def test_the_site_has_its_equations_api_and_search_and_loads_nothing_from_the_network(builder, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    builder["gather"](source, run_demos=False)
    assert builder["build"](source, site) == 0
    model = (site / "docs" / "model.html").read_text()
    assert 'display="block"' in model and 'display="inline"' in model and "$" not in model
    api = (site / "api.html").read_text()
    assert "The error allowed in a step" in api and 'id="fracdolfinx.FormProblem.track"' in api
    assert not re.search(r"0x\w+|Args:", api)
    assert "tortuos" in (site / "searchindex.js").read_text()
    assert [
        page.name for page in site.rglob("*.html") if re.search('src="http|<link[^>]*"http', page.read_text())
    ] == []
