"""Reads the values of command-line options. Any text gives a value or an InputError."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, positive, valid_times
from ..kernels.cole_cole import Relaxation
from ..phases import Phase
from ..pictures.segmentation import METHODS
from ..pictures.tags import Tag
from ..sorption import Varying
from ..sorption.tables.values import SECONDS

MOST_POINTS = 10_000
_MATERIAL_KEYS = {"d": "diffusivity", "diffusivity": "diffusivity", "order": "order", "capacity": "capacity"}
_RELAXATION_KEYS = {name: name for name in ("share", "time", "spread")}
PHASE_KEYS = _MATERIAL_KEYS | _RELAXATION_KEYS | {"along": "along", "across": "across"}
"""The keys of --phase, and the arguments that they stand for."""
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "\u00b5m": 1e-6, "\u03bcm": 1e-6, "nm": 1e-9}


@dataclass(frozen=True)
class Unfinished:
    """A `phase` whose D needs the picture: a map in the file `path`, or `strengths` along and across a fibre."""

    phase: Phase
    path: str
    strengths: Sequence[float]


def number(option: str, text: str) -> float:
    """The finite number in an option's text."""
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a number. Write it as 1.5 or 2e-3.") from None
    if not math.isfinite(value):
        raise InputError(f"{option} must be a finite number, not {text.strip()}.")
    return value


def _quantity(option: str, text: str, units: Mapping[str, float]) -> float:
    """A number in the unit whose factor is 1, or followed by the name of another."""
    if not (match := re.fullmatch(r"(.*[0-9.])\s*([^\W\d_]+)\s*", text)):
        return number(option, text)
    if match[2] not in units:
        known = ", ".join(unit for unit in units if unit.isascii())
        raise InputError(f"{option} {text}: {match[2]!r} is no unit that we know. Use one of {known}.")
    return number(option, match[1]) * units[match[2]]


def length(option: str, text: str) -> float:
    """Metres, from 0.01 or 10mm."""
    return _quantity(option, text, _METRES)


def sizes(option: str, text: str, count: int) -> list[float]:
    """Metres, from 80x10x4mm or 8cmx10mmx4mm. A size without a unit has that of the last."""
    parts = [part.strip() for part in re.split("[xX*\u00d7]", text)]
    if len(parts) != count:
        example = ["2mm", "20x10mm", "80x10x4mm"][count - 1]
        raise InputError(f"{option} {text}: write it as {option} {example}, with a point for decimals.")
    return [positive(option, size) for size in _lengths(option, parts)]


def pixel_size(text: str) -> str | list[float]:
    """The value of --pixel-size. With a unit it is in metres, and a size without one has that of the last."""
    return "file" if text == "file" else _lengths("--pixel-size", text.split(","))


def has_unit(text: str | None) -> bool:
    """Whether an option's text ends in a unit."""
    return bool(text and re.search(r"[0-9.]\s*[^\W\d_]+\s*$", text))


def _lengths(option: str, parts: Sequence[str]) -> list[float]:
    unit = re.sub(r".*[0-9.]", "", parts[-1]) if has_unit(parts[-1]) else ""
    return [length(option, part if has_unit(part) else part + unit) for part in parts]


def share(option: str, text: str) -> float:
    """A fraction, from 0.05 or 5%."""
    return number(option, text.strip().removesuffix("%")) / (100 if "%" in text else 1)


def duration(option: str, text: str) -> float:
    """Seconds, from 3600 or 1h."""
    return _quantity(option, text, SECONDS)


def whole_number(option: str, text: str) -> int:
    """An integer from zero up."""
    if not re.fullmatch(r"\s*[0-9]{1,15}\s*", text):
        raise InputError(f"{option}: {text!r} is not a whole number of 0 or more.")
    return int(text)


def numbers(option: str, text: str) -> list[float]:
    """A list with commas between its numbers."""
    return [number(option, item) for item in text.split(",")]


def series(option: str, text: str, logarithmic: bool, read: Callable[[str, str], float] = number) -> np.ndarray:
    """FIRST:LAST:COUNT, or a list."""
    if ":" not in text:
        return np.array([read(option, item) for item in text.split(",")])
    if len(parts := text.split(":")) != 3:
        raise InputError(f"{option} {text}: give FIRST:LAST:COUNT, or a list with commas.")
    first, last, count = read(option, parts[0]), read(option, parts[1]), whole_number(option, parts[2])
    if not 0 < first <= last <= 1e30 or not 1 + (first < last) <= count <= MOST_POINTS:
        raise InputError(
            f"{option} {text}: FIRST:LAST:COUNT needs 0 < FIRST <= LAST and a COUNT of 2 to {MOST_POINTS}."
        )
    return (np.geomspace if logarithmic else np.linspace)(first, last, count)


def times(text: str) -> np.ndarray:
    """The value of --times."""
    values = series("--times", text, logarithmic=True, read=duration)
    try:
        return valid_times(values)
    except InputError as error:
        raise InputError(f"--times {text}: {error}") from None


def threshold(text: str) -> str | float | list[float]:
    """The value of --threshold."""
    if text.lower() in METHODS:
        return text.lower()
    levels = numbers("--threshold", text)
    return levels if len(levels) > 1 else levels[0]


def crop(text: str) -> list[tuple[int | None, int | None]]:
    """R0:R1,C0:C1, after Z0:Z1 for a volume. A missing end is the picture's."""
    ranges = [item.split(":") for item in text.split(",")]
    if len(ranges) not in (2, 3) or any(len(ends) != 2 for ends in ranges):
        raise InputError(f"--crop {text}: give rows and columns as R0:R1,C0:C1, after Z0:Z1 for a volume.")
    ends = [whole_number("--crop", end) if end.strip() else None for pair in ranges for end in pair]
    return list(zip(ends[::2], ends[1::2]))


def phases(texts: Sequence[str]) -> dict[Tag, Any]:
    """The values of --phase, each a `Phase` or an `Unfinished` one."""
    result = {}
    for text in texts:
        try:
            tag, phase = _phase(text)
        except InputError as error:
            raise InputError(f"--phase {text}: {error}") from None
        if tag in result:
            raise InputError(f"--phase gives the tag {tag!r} twice. Keep one.")
        result[tag] = phase
    return result


def _phase(text: str) -> tuple[Tag, Any]:
    # A physical name may hold any character, but the values hold no colon.
    name, _, values = text.rpartition(":")
    if not name:
        raise InputError("write it as TAG:D=VALUE[,order=VALUE][,capacity=VALUE].")
    given = _keyed(values, PHASE_KEYS)
    strengths = [positive(key, given.pop(key)) for key in ("along", "across") if key in given]
    if strengths and (len(strengths) < 2 or "diffusivity" in given):
        raise InputError("give both along= and across=, in place of D=.")
    if not strengths and not isinstance(given.get("diffusivity"), str):
        return _tag(name), _phase_of(given)
    return _tag(name), Unfinished(_phase_of(given | {"diffusivity": 1.0}), given.get("diffusivity", ""), strengths)


def _tag(name: str) -> Tag:
    if re.fullmatch(r"\s*-?[0-9]{1,18}\s*", name):
        return int(name)
    return float(name) if re.fullmatch(r"-?[0-9]{0,18}\.[0-9]+", name) else name


def interfaces(texts: Sequence[str]) -> dict[tuple[Tag, Tag], float]:
    """The values of --interface."""
    found = {}
    for text in texts:
        if not (match := re.fullmatch(r"([^,]+),([^,]+):\s*[hH]\s*=(.*)", text)):
            raise InputError(f"--interface {text}: write it as TAG,TAG:h=VALUE.")
        if (pair := (_tag(match[1]), _tag(match[2]))) in found:
            raise InputError(f"--interface gives the pair {match[1]},{match[2]} twice. Keep one.")
        found[pair] = number("--interface", match[3])
    return found


def material(text: str) -> Phase | Varying:
    """The value of --material."""
    try:
        given = _keyed(text, _MATERIAL_KEYS | _RELAXATION_KEYS | {"growth": "growth"})
        growth = given.pop("growth", None)
        phase = _phase_of(given)
        if growth is None:
            return phase
        if (phase.order, phase.capacity, np.ndim(phase.diffusivity)) != (1, 1, 0):
            raise InputError("growth goes with a scalar D and a relaxation, but not with an order or a capacity.")
        return Varying(phase.diffusivity, growth, phase.relaxation)
    except InputError as error:
        raise InputError(f"--material {text}: {error}") from None


def relaxation(option: str, text: str) -> Relaxation:
    """The relaxation in an option's text, which reads share=..,time=..[,spread=..]."""
    try:
        return _relaxation(_keyed(text, _RELAXATION_KEYS))
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None


def _phase_of(given: dict[str, Any]) -> Phase:
    if "diffusivity" not in given:
        raise InputError("D is missing. Write it as D=VALUE[,order=VALUE][,capacity=VALUE][,share=VALUE,time=VALUE].")
    lagging = {key: given.pop(key) for key in _RELAXATION_KEYS if key in given}
    return Phase(**given, relaxation=_relaxation(lagging) if lagging else None)


def _relaxation(given: dict[str, Any]) -> Relaxation:
    if not {"share", "time"} <= set(given):
        raise InputError("a relaxation needs both its share and its time, as in share=0.3,time=2d.")
    return Relaxation(**given)


def _keyed(text: str, keys: Mapping[str, str]) -> dict[str, Any]:
    """The values of KEY=VALUE,..., by the argument that each key stands for."""
    given: dict[str, Any] = {}
    for item in re.findall(r"(?:\[++(?:[^=]*\])?|[^,])+", text):
        key, equals, value = item.partition("=")
        if not equals or (argument := keys.get(key.strip().lower())) is None:
            known = ", ".join(f"{name}=" for name in keys if name != "diffusivity").replace("d=,", "D=,", 1)
            raise InputError(f"{item!r} is none of {known}. Write decimals with a point, as in D=1.5.")
        if argument in given:
            raise InputError(f"{key} is given twice.")
        if argument == "diffusivity" and "[" in value:
            given[argument] = _tensor(value)
        elif argument == "diffusivity" and "along" in keys and value.strip().lower().endswith(".npy"):
            given[argument] = value.strip()
        else:
            given[argument] = (duration if argument == "time" else number)(key, value)
    return given


def _tensor(text: str) -> np.ndarray:
    try:
        return np.array(json.loads(text), dtype=float)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InputError(f"D={text} is no tensor. Write it as D=[[2,0.5],[0.5,1]].") from None
