"""python scripts/build_site.py [FOLDER] builds the manual as a static site, offline, and fails on a broken link.

The pages are the README and docs/, an API reference from the docstrings, and the demos. Each demo is run once for its
output and figures, which build/figures keeps. Equations become MathML, which browsers set themselves.
"""

import html
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from api_page import api_page
from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

ROOT = Path(__file__).parents[1]
PRINTED = "printed.txt"
STYLE = """
body { margin: 0; display: flex; font: 16px/1.55 system-ui, sans-serif; color: #1d2329 }
nav { flex: 0 0 13em; padding: 1.5em; background: #f3f5f7 } nav a { display: block; padding: .15em 0 }
main { min-width: 0; max-width: 66em; padding: .5em 2.5em 3em } img { max-width: 100% }
a { color: #0b5cad; text-decoration: none } code { font-size: .9em } math { font-size: 1.15em }
math[display=block] { margin: 1em 0 }
pre { padding: .8em; overflow-x: auto; font-size: 12px; background: #f6f8fa } pre code { font-size: 1em }
table { border-collapse: collapse } p code, td code, .number { display: inline-block }
h3.entry { border-top: 1px solid #d5dae0; padding-top: .8em }
th, td { padding: .3em .6em; border: 1px solid #d5dae0; text-align: left; vertical-align: top }
@media (max-width: 50em) { body { display: block } }
"""


def fenced(renderer: Any, tokens: list, index: int, options: Any, environment: Any) -> str:
    language, text = tokens[index].info.strip() or "text", tokens[index].content
    if language == "math":
        return convert(text, display="block")
    return highlight(text, get_lexer_by_name(language), HtmlFormatter())


def plain(renderer: Any, tokens: list, index: int, options: Any, environment: Any) -> str:
    """Running text, with 256^3 as a power, and with no line break inside 1e-5."""
    text = re.sub(r"(?<=\d)\^(\d)\b", r"<sup>\1</sup>", html.escape(tokens[index].content))
    return re.sub(r"[\d.]+e-\d+", r'<span class="number">\g<0></span>', text)


def rendered(text: str) -> str:
    """The HTML of a page, with GitHub's names for its headings and with links to the other pages."""
    markdown = MarkdownIt("commonmark").enable("table")
    markdown.add_render_rule("fence", fenced)
    markdown.add_render_rule("text", plain)

    def named(found: re.Match) -> str:
        words = html.unescape(re.sub("<.*?>", "", found[2])).lower()
        return f'<h{found[1]} id="{re.sub(r"[^\w -]", "", words).replace(" ", "-")}">{found[2]}</h'

    body = re.sub(r"<h(\d)>(.*?)</h", named, markdown.render(text))
    # GitHub's inline equations are code between two dollar signs.
    body = re.sub(r"\$<code>(.*?)</code>\$", lambda found: convert(html.unescape(found[1])), body)
    body = re.sub(r'(href|src)="(?:docs/|\.\./)', r'\1="', body).replace('"README.md', '"index.md')
    return re.sub(r'(href="[\w-]+)\.md', r"\1.html", body)


def demo_outputs(script: Path, site: Path) -> list[str]:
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
        shutil.copy(figure, site / name)
        parts.append(f"![A figure of the demo {script.stem}]({name})\n")
    return parts


def demos_page(site: Path, run: bool) -> str:
    parts = ["# Demos\n"]
    for script in sorted((ROOT / "demos").glob("*.py")):
        _, about, code = script.read_text().split('"""', 2)
        needs_data = " FOLDER" in about
        parts += [f"## {script.stem}\n", html.escape(about).replace("*", r"\*"), ""]
        parts += demo_outputs(script, site) if run and not needs_data else []
        parts.append(f"<details><summary>The script</summary>\n\n```python\n{code.strip()}\n```\n\n</details>\n")
    return "\n".join(parts)


def broken_links(site: Path) -> Iterator[str]:
    pages = {page.name: page.read_text() for page in site.glob("*.html")}
    for name, text in pages.items():
        for target, anchor in re.findall(r'(?:href|src)="(?!\w+:)([^"#]*)#?([^"]*)"', text):
            if not (site / (target or name)).is_file() or (anchor and f'id="{anchor}"' not in pages[target or name]):
                yield f"{name}: {target}#{anchor}"


def build(site: Path, run_demos: bool = True) -> list[str]:
    """Write the site, and give its broken links."""
    site.mkdir(parents=True, exist_ok=True)
    for path in (*ROOT.glob("docs/*.png"), ROOT / "LICENSE", ROOT / "CITATION.cff"):
        shutil.copy(path, site)
    readme = (ROOT / "README.md").read_text()
    listed = re.findall(r"(?m)^\| \[.*?\]\(docs/(\w+)\.md\)", readme)
    texts = {"index": readme} | {name: (ROOT / "docs" / f"{name}.md").read_text() for name in listed}
    texts |= {"api": api_page(texts["reference"]), "demos": demos_page(site, run_demos)}
    titles = {name: text.partition("\n")[0].removeprefix("# ") for name, text in texts.items()}
    menu = "".join(f'<a href="{name}.html">{title}</a>' for name, title in titles.items())
    (site / "style.css").write_text(STYLE + HtmlFormatter().get_style_defs(".highlight"))
    for name, text in texts.items():
        head = f'<meta charset="utf-8"><title>{titles[name]}</title><link rel="stylesheet" href="style.css">'
        page = f'<!doctype html><html lang="en">{head}<nav>{menu}</nav><main>{rendered(text)}</main></html>'
        (site / f"{name}.html").write_text(page)
    return list(broken_links(site))


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "build" / "site"
    if broken := build(folder):
        sys.exit("These links lead nowhere:\n" + "\n".join(broken))
    print(f"Open {folder / 'index.html'}.")
