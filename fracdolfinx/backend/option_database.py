"""PETSc's database of options, which the whole process shares."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from petsc4py import PETSc


@contextlib.contextmanager
def temporary_options(
    defaults: Mapping[str, Any], overrides: Mapping[str, Any] | None = None, prefix: str | None = None
) -> Iterator[None]:
    """Set the `overrides`, and those `defaults` that are not yet set. Afterwards the database is as it was."""
    database = PETSc.Options(prefix)
    wanted = {name: value for name, value in defaults.items() if name not in database}
    wanted |= overrides or {}
    before = {name: database[name] for name in wanted if name in database}
    try:
        for name, value in wanted.items():
            database[name] = value
        yield
    finally:
        for name in wanted:
            del database[name]
        for name, value in before.items():
            database[name] = value
