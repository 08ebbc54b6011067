"""Translates the library's messages, which name Python keywords in backticks, to the flags of the command line."""

import re
import shlex

from ..errors import IncompleteResultError

# These keywords have a flag of the same name, with dashes for underscores.
_SAME_NAME = (
    "amplitude follow_humidity group representative sheet start "
    "between branch history nonlinear temperature vapour_exchange "
    "axis channel corners crop dataset dates dtype edges exchange fields gradient humidity invert mass mesh_size "
    "meshing pixel_size shape specks threshold time time_unit vary wall_order wall_relaxation "
    "drift errors figures far_face frequencies load size_tolerance window"
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME.split()}
_FLAGS |= {"bounds": "--no-bounds", "cell": "--from", "petsc_options": "--petsc-option", "phases": "--phase"}
_FLAGS |= {"interfaces": "--interface", "Block": "--block", "Disc": "--disc"}
_KEYWORD = re.compile(rf"`({'|'.join(_FLAGS)})(?:=([^`]+))?`")


def with_flags(message: str) -> str:
    """Replace each `keyword` or `keyword=value` by the way it is typed on the command line."""
    return _KEYWORD.sub(lambda match: " ".join([_FLAGS[match[1]], *_typed(match[1], match[2])]), message)


def _typed(keyword: str, value: str | None) -> list[str]:
    """The word that follows a flag, if any, for a value as Python spells it."""
    if value in (None, "True", "False"):
        return []
    if match := re.fullmatch(r"'(.*)'", value):
        return [shlex.quote(match[1])]
    if keyword == "phases":
        return [re.sub(r"\{(\w+): .*", r"\1:D=...", value)]
    if keyword == "crop":
        value = re.sub(r"(\d+), (\d+)", r"\1:\2", value)
    return [re.sub(r"[][(){}' ]", "", value.replace(": ", "="))]


def error_message(error: Exception) -> str:
    """The message of an error. A stored result that lacks a part gets the command that would store it."""
    if not isinstance(error, IncompleteResultError):
        return with_flags(str(error))
    cause, inputs = str(error).partition(". ")[0], error.inputs
    name = "wood" if "wall_order" in inputs else "homogenise"
    command = inputs.get("command") or f"fracdolfinx {name} {inputs.get('cell', 'CELL')} ..."
    response = " --response" if error.has_two_phases else ""
    return f"{cause}. Run it again, without --no-kernel: {command} --out DIR{response}"
