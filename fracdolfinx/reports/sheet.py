"""Tables with their sentences, as a notebook shows them."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

type Rows = list[list[str]]
"""The cells of a table. The first row holds the headings."""


@dataclass(frozen=True)
class Sheet:
    """Sentences, then tables, then sentences."""

    above: Sequence[str]
    tables: Sequence[Rows]
    below: Sequence[str]

    def html(self) -> str:
        """With all text escaped. The classes keep a notebook from reading dollar signs as formulas."""
        parts = [*_elements("p", self.above), *map(_table, self.tables), *_elements("p", self.below)]
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def _elements(name: str, texts: Sequence[str]) -> list[str]:
    return [f"<{name}>{html.escape(text)}</{name}>" for text in texts]


def _table(rows: Rows) -> str:
    head = "".join(_elements("th", rows[0]))
    body = "".join(f"<tr>{''.join(_elements('td', row))}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
