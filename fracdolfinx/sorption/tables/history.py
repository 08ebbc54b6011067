"""A history of the ambient value, from a file or from arrays."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, reading
from ...mathematics.schedule import Schedule
from .columns import AMBIENT, Columns

_PERCENT = 1.5  # a relative humidity above this is in percent


@dataclass(frozen=True, eq=False)
class History:
    """The `schedule` in the unit of its source, and the same as a relative `humidity` from 0 to 1 if it can be one."""

    schedule: Schedule
    humidity: Schedule | None
    notes: list[str] = field(default_factory=list)


def checked_history(given: Any) -> History | None:
    """The caller's history."""
    if given is None or isinstance(given, History):
        return given
    if isinstance(given, str | os.PathLike):
        return read_history(given)
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] == 2 and len(given) != 2:
        given = given.T
    if not isinstance(given, Schedule):
        if not np.iterable(given) or len(given := list(given)) != 2:
            raise InputError("history must be (times, values), a Schedule or the name of a file.")
        given = Schedule(*given)
    return History(given, _as_humidity(given, ""))


def read_history(
    path: str | os.PathLike,
    *,
    time: str | int | None = None,
    humidity: str | int | None = None,
    time_unit: str | None = None,
    dates: str | None = None,
) -> History:
    """A table's column of time and its ambient value. The options are those of `read_curves`."""
    with reading(Path(path)):
        # A table of two bare columns can only be in the units of the rest of the command.
        columns = Columns(Path(path), time, time_unit, dates, bare_unit="s")
        chosen = columns.chosen(humidity, "humidity")
        if chosen is None:
            chosen = columns.only(columns.ambient() or columns.others(), "the ambient value", "humidity")
        times, (values,) = columns.rows([chosen])
        schedule = Schedule(times, values)
    return History(schedule, _as_humidity(schedule, columns.names[chosen]), columns.notes)


def _as_humidity(schedule: Schedule, name: str) -> Schedule | None:
    is_other = re.search(r"moisture|content|\bmc\b|\bemc\b|kg|\bpa\b|kpa|torr|bar\b|temp|conc", name, re.I)
    is_relative = re.search(r"relative|\brh\b", name, re.I) and AMBIENT.search(name)
    values = schedule.values / (100 if "%" in name or schedule.values.max() > _PERCENT else 1)
    if (is_other and not is_relative) or values.min() < 0 or values.max() > 1.05:
        return None
    return Schedule(schedule.times, values)
