"""The tags by which a caller names the parts of a picture or a mesh."""

from collections.abc import Mapping, Sequence

type Tag = int | float | str
type Naming = Mapping[Tag, Sequence[int]]
"""The regions, numbered from 0, that each tag stands for."""


def listed(tags: Sequence[Tag], most: int = 12) -> str:
    """Tags for a message, with the middle of a long list left out."""
    words = [repr(tag) for tag in tags]
    if len(words) > most:
        return ", ".join([*words[: most - 2], "...", *words[-2:]]) + f" ({len(words)} in all)"
    return ", ".join(words)
