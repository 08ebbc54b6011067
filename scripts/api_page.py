"""Turns the docstrings of the public names into the Markdown of the site's API reference."""

import html
import inspect
import re
import textwrap
from typing import Any

import fracdolfinx as fd

MODULES = (fd, fd.cells, fd.sorption, fd.wood, fd.forms, fd.exact, fd.constraints)
LISTS = {"Args": "Arguments", "Attributes": "Attributes", "Raises": "Raises"}


def prose(text: str) -> str:
    """A docstring's text, in which nothing but the backticks is markup."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"([*_\[\]])", r"\\\1", html.escape(part, quote=False)) for part in parts[::2]]
    return " ".join("`".join(parts).split())


def section(text: str) -> str:
    """A paragraph, or one of the titled sections of a docstring in Google's style."""
    title, _, body = text.partition(":\n")
    body = textwrap.dedent(body)
    if title == "Example":
        return f"**Example**\n\n```pycon\n{body}\n```"
    if title == "Returns":
        return f"**Returns**\n\n{prose(body)}"
    if title in LISTS:
        items = (item.partition(": ") for item in re.split(r"\n(?=\S)", body))
        return f"**{LISTS[title]}**\n\n" + "\n".join(f"- `{name}`: {prose(about)}" for name, _, about in items)
    return prose(text)


def signature(item: Any) -> str:
    if not inspect.isfunction(item) and not (inspect.isclass(item) and not issubclass(item, Exception)):
        return ""
    parameters = [p for p in inspect.signature(item).parameters.values() if p.name != "self"]
    text = str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))
    # A function or a communicator as a default would print its address.
    return re.sub(r"=<.*?>(?=[,)])", "=...", text)


def entry(module: str, name: str, item: Any, level: int) -> str:
    sections = re.split(r"\n\n(?=\S)", inspect.getdoc(item) or "")
    call = [f"`{name}{arguments}`"] if (arguments := signature(item)) else []
    # Anchors keep their case, since `fit` and `Fit` are both names.
    heading = f'<h{level} class="entry" id="{module}.{name}">{name}</h{level}>'
    return "\n\n".join([heading, *call, *map(section, sections)]) + "\n"


def api_page(reference: str) -> str:
    """The page. It has only those methods that the text of the `reference` lists, since the others are internal."""
    parts = ["# API reference\n\nThe examples assume `import fracdolfinx as fd`.\n"]
    for module in MODULES:
        items = {name: item for name in module.__all__ if callable(item := getattr(module, name))}
        title = module.__name__
        parts += [f"## {title}\n", ", ".join(f"[{name}](#{title}.{name})" for name in items) + "\n"]
        for name, item in items.items():
            parts.append(entry(title, name, item, 3))
            members = inspect.getmembers(item, lambda m: inspect.isfunction(m) or isinstance(m, property))
            for key, member in members if inspect.isclass(item) else ():
                parts += [entry(title, f"{name}.{key}", member, 4)] if re.search(rf"`{key}[`(]", reference) else []
    return "\n".join(parts)
