"""The exceptions and warnings of the package, and the checks on plain arguments.

A message names a Python keyword in backticks, as in `time_unit` or `corners='join'`, and never a flag. The command line
translates those keywords to its flags.
"""

import contextlib
import errno
import functools
import math
import numbers
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

# Python skips a file only by a proper prefix of its name.
_NOT_OF_CALLER = (os.path.dirname(__file__) + os.sep, *(str(item.__file__)[:-1] for item in (contextlib, functools)))


class InputError(ValueError):
    """A mistake in the input. It is raised on every rank, and its message names the cause and the fix."""


class IncompleteResultError(InputError):
    """A stored result lacks a part that is needed. Its first sentence says which, and its second how to get it."""

    inputs: Mapping[str, Any]
    has_two_phases: bool


class ConvergenceError(RuntimeError):
    """A solver did not reach its tolerance, so there is no result."""


class UndefinedLawError(InputError, ConvergenceError):
    """A nonlinear law is not finite at values that the solution needs, so no step can be solved."""


class AccuracyWarning(UserWarning):
    """There is a result, but it may be less accurate than stated, or its model may not apply."""


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the caller's own line, however deep in the package it arises."""
    warnings.warn(message, AccuracyWarning, skip_file_prefixes=_NOT_OF_CALLER)


@contextlib.contextmanager
def reading(path: Path, fix: str = "Copy or export it again", is_folder: bool = False) -> Iterator[None]:
    """Report whatever goes wrong while a file is decoded as a fault of that file."""
    if not is_folder and not path.is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ImportError as error:
        raise InputError(f"{path} needs a package that could not be loaded ({error}). Install it with pip.") from None
    except Exception as error:  # the decoders raise anything, and gmsh a bare Exception
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            raise InputError(
                f"{path} does not fit in memory. Read or save a smaller part of it, or raise the limit of this job."
            ) from None
        raise InputError(f"{path} could not be read ({error}). It may be cut off or damaged. {fix}.") from None


def finite(name: str, value: Any) -> float:
    """Return `value` as a float, or refuse it by `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero, or refuse it by `name`."""
    if finite(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value}.")
    return float(value)


def integer(name: str, value: Any, least: int) -> int:
    """Return `value` as an integer of at least `least`, or refuse it by `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def valid_order(value: Any) -> float:
    """Return a fractional order, which lies in (0, 1]."""
    if not 0 < finite("order", value) <= 1:
        raise InputError(f"order must be above 0 and at most 1 (1 means no memory), not {value}.")
    return float(value)


def valid_model(model: str) -> str:
    """Return the name of a model of memory."""
    return one_of("model", model, ("riemann-liouville", "caputo"))


def valid_times(times: Any, from_zero: bool = False) -> np.ndarray:
    """Return positive times as a vector, in the order given. `from_zero` allows 0 too."""
    try:
        values = np.atleast_1d(np.array([] if times is None else times, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"times must be a list of numbers, not {times!r}.") from None
    if values.ndim != 1 or not np.all(((values >= 1e-30) & (values <= 1e30)) | (from_zero & (values == 0))):
        raise InputError("times must be a list of positive numbers, between 1e-30 and 1e30.")
    return values


def one_of[T](name: str, value: T, choices: Collection[T]) -> T:
    """Return `value` if it is among `choices`, or refuse it by `name`."""
    if value not in tuple(choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value
