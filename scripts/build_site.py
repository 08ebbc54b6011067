"""python scripts/build_site.py [FOLDER] builds the manual with Sphinx. It needs no network, and fails on a broken link.

The pages are the README and docs/, an API reference from the docstrings, and the demos. Each demo is run once for its
output and figures, which build/figures keeps.
"""

import inspect
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import fracdolfinx as fd

ROOT = Path(__file__).parents[1]
MODULES = (fd, fd.kernels, fd.cells, fd.sorption, fd.wood, fd.forms, fd.exact, fd.constraints)
PRINTED = "printed.txt"


def front_page() -> str:
    """The README, and a menu with the groups of its table of pages."""
    text, groups = (ROOT / "README.md").read_text(), []
    for reader, page in re.findall(r"(?m)^\| (.*?) ?\| \[.*?\]\((docs/\w+)\.md\) \|", text):
        if reader:
            groups.append((reader, []))
        groups[-1][1].append(page)
    groups.append(("From the source", ["api", "demos"]))
    menus = ("\n".join(["```{toctree}", ":hidden:", f":caption: {name}", *pages, "```"]) for name, pages in groups)
    return "\n\n".join([text, *menus])


def api_page() -> str:
    """It has only those methods that the reference lists, since the others are internal."""
    reference = (ROOT / "docs" / "reference.md").read_text()
    lines = ["API reference", "=============", "", "The examples assume `import fracdolfinx as fd`.", ""]
    for module in MODULES:
        lines += [module.__name__, "-" * len(module.__name__), "", f".. currentmodule:: {module.__name__}", ""]
        for name in module.__all__:
            item = getattr(module, name)
            if module is not fd and name in fd.__all__ and item is getattr(fd, name):
                continue
            if inspect.isclass(item):
                members = inspect.getmembers(item, lambda m: inspect.isfunction(m) or isinstance(m, property))
                listed = [key for key, _ in members if re.search(rf"`{key}[`(]", reference)]
                lines += [f".. autoclass:: {name}", f"   :members: {', '.join(listed)}" * bool(listed), ""]
            elif callable(item):
                lines += [f".. autofunction:: {name}", ""]
    return "\n".join(lines)


def demo_outputs(script: Path, source: Path) -> list[str]:
    """The Markdown of what a demo prints and draws. It runs once for each version of its text."""
    kept = ROOT / "build" / "figures" / script.stem
    if not (kept / PRINTED).exists() or kept.stat().st_mtime < script.stat().st_mtime:
        with tempfile.TemporaryDirectory() as folder:
            printed = subprocess.check_output([sys.executable, script], cwd=folder, text=True)
            shutil.rmtree(kept, ignore_errors=True)
            kept.mkdir(parents=True)
            for figure in Path(folder).rglob("*.png"):
                shutil.copy(figure, kept / "-".join(figure.relative_to(folder).parts[1:]))
            (kept / PRINTED).write_text(printed)
    parts = [f"```text\n{(kept / PRINTED).read_text()}```\n"]
    for figure in sorted(kept.glob("*.png")):
        name = f"{script.stem}-{figure.name}"
        shutil.copy(figure, source / name)
        parts.append(f"![A figure of the demo {script.stem}]({name})\n")
    return parts


def demos_page(source: Path, run: bool) -> str:
    parts = ["# Demos\n"]
    for script in sorted((ROOT / "demos").glob("*.py")):
        _, about, code = script.read_text().split('"""', 2)
        needs_data = " FOLDER" in about
        parts += [f"## {script.stem}\n", re.sub(r"([*<\[])", r"\\\1", about), ""]
        parts += demo_outputs(script, source) if run and not needs_data else []
        parts.append(f"<details><summary>The script</summary>\n\n```python\n{code.strip()}\n```\n\n</details>\n")
    return "\n".join(parts)


def gather(source: Path, run_demos: bool = True) -> None:
    """Put all the pages into an empty folder, where their links are those of the repository."""
    shutil.copytree(ROOT / "docs", source / "docs")
    for name in ("LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, source)
    (source / "index.md").write_text(front_page())
    (source / "api.rst").write_text(api_page())
    (source / "demos.md").write_text(demos_page(source, run_demos))


def build(source: Path, site: Path) -> int:
    """Run Sphinx, and give its exit code. A broken link is a warning, and every warning is a failure."""
    options = ["--quiet", "--fresh-env", "--fail-on-warning", "--conf-dir", ROOT / "docs"]
    return subprocess.call([sys.executable, "-m", "sphinx", *options, "--doctree-dir", source / ".trees", source, site])


if __name__ == "__main__":
    site = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "build" / "site"
    with tempfile.TemporaryDirectory() as folder:
        gather(Path(folder))
        if code := build(Path(folder), site):
            sys.exit(code)
    print(f"Open {site / 'index.html'}.")
