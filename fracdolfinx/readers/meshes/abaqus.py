"""Reads the nodes, the elements and the sets of an Abaqus input file with one instance of one part.

The format declares no sizes, so a file that is cut off shows only by what it leaves open or unused.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from ...errors import InputError
from .abaqus_keywords import sections

_SOLIDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
    27: "hexahedron",
}
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID = re.compile(r"[A-Z]*C3D(\d+)")
_SURFACE = re.compile(r"(?:[A-Z]*C2D|CPEG|CP[ES]|[A-Z]*M3D|R3D|CAX|D?S)(\d)|STRI(\d)")
_POINTS_AND_LINES = re.compile(r"[TR]2D|T3D|B\d|PIPE|CONN|SPRING|DASHPOT|MASS|ROTARY|DC1D|HEATCAP|RB\d")
_ORIENTED = (
    "The file gives its materials axes of their own, with *Orientation. Those are not followed: a tensor D is taken in "
    "the global axes. Give each set its tensor in those axes."
)
_HIDDEN = "\0"  # begins the key of a set that is no tag
_AGAIN = "Copy or export it again."


@dataclass(eq=False)
class _Model:
    """`nodes` has the rows (number, x, y, z) of each list of nodes, and `blocks` the (number, nodes) of each shape."""

    nodes: list[np.ndarray] = field(default_factory=list)
    blocks: list[tuple[str, np.ndarray]] = field(default_factory=list)
    sets: dict[str, np.ndarray] = field(default_factory=dict)
    of_assembly: dict[str, str] = field(default_factory=dict)  # the key of each of its sets, by its name in lower case

    def key(self, name: str) -> str:
        """A set's name as it was first spelled. Abaqus ignores case, and may put an instance's name in front."""
        if name.lower() in self.of_assembly:
            return self.of_assembly[name.lower()]
        spellings = (name.lower(), name.lower().rpartition(".")[2])
        return next((known for wanted in spellings for known in self.sets if known.lower() == wanted), name)

    def extend(self, name: str, numbers: Any, is_of_assembly: bool = False) -> None:
        """Add elements to a set. The assembly's set of a name that the part has too serves only its other sets."""
        key = self.key(name)
        if is_of_assembly and name.lower() not in self.of_assembly:
            key = self.of_assembly[name.lower()] = _HIDDEN + name if key in self.sets else name
        self.sets[key] = np.append(self.sets.get(key, []), numbers).astype(int)


def _numbers(data: str) -> np.ndarray:
    return np.array(data.replace(",", " ").lower().replace("d", "e").split(), float)


def _nodes(data: str, system: str) -> np.ndarray:
    """Omitted coordinates are 0. The `system` is rectangular, cylindrical or spherical, with angles in degrees."""
    rows = [(*line.lower().replace("d", "e").split(","), "", "", "")[:4] for line in data.splitlines() if line.strip()]
    words = np.char.strip(np.array(rows, str).reshape(-1, 4))
    table = np.where(words == "", "0", words).astype(float)
    if system not in ("R", "C", "S"):
        raise InputError(f"We do not know the system {system!r} of its *Node. Write it with rectangular coordinates.")
    if system != "R":
        _, radius, angle, third = table.T
        cosine, sine = scipy.special.cosdg, scipy.special.sindg
        across, height = (radius, third) if system == "C" else (radius * cosine(third), radius * sine(third))
        table[:, 1:] = np.column_stack([across * cosine(angle), across * sine(angle), height])
    return table


def _add_elements(model: _Model, options: dict[str, str], data: str) -> None:
    kind = options["type"].upper()
    if found := _SOLID.match(kind) or _SURFACE.match(kind):
        width = int(found[found.lastindex or 1])
        shape, values = (_SOLIDS if "C3D" in kind else _SURFACES)[width], _numbers(data).astype(int)
        if len(values) % (width + 1):
            raise InputError(f"Its {kind} elements do not all have {width} nodes, so it may be cut off. {_AGAIN}")
        model.blocks.append((shape, values.reshape(-1, width + 1)))
        numbers = values[:: width + 1]
    elif _POINTS_AND_LINES.match(kind):
        numbers = np.empty(0, int)
    else:
        raise InputError(f"It holds {kind} elements, which are not supported. Mesh it with solid or plane elements.")
    if "elset" in options:
        model.extend(options["elset"], numbers)


def _add_set(model: _Model, options: dict[str, str], data: str, is_of_assembly: bool) -> None:
    if "generate" in options:
        ranges = [[*_numbers(line).astype(int), 1][:3] for line in data.splitlines() if line.strip()]
        parts = [np.arange(first, last + 1, step) for first, last, step in ranges]
    else:
        words = np.char.strip(re.split(r"[,\n]", data), ' \t"')
        is_number, names = np.char.isdigit(words), [model.key(str(w)) for w in words[~np.char.isdigit(words)] if w]
        if unknown := [name for name in names if name not in model.sets]:
            raise InputError(f"Its set {options['elset']!r} names the set {unknown[0]!r}, which it lacks. {_AGAIN}")
        parts = [words[is_number].astype(int), *(model.sets[name] for name in names)]
    model.extend(options["elset"], np.concatenate([[], *parts]), is_of_assembly)


def _placed(points: np.ndarray, placement: str) -> np.ndarray:
    """An instance is shifted, and then turned about the line through two points."""
    shift, *turns = [_numbers(line) for line in placement.splitlines() if line.strip()] or [np.zeros(3)]
    points = points + np.pad(shift, (0, 3 - len(shift)))
    for turn in turns:
        axis = (turn[3:6] - turn[:3]) / np.linalg.norm(turn[3:6] - turn[:3])
        matrix = scipy.spatial.transform.Rotation.from_rotvec(turn[6] * axis, degrees=True).as_matrix().round(14)
        points = turn[:3] + (points - turn[:3]) @ matrix.T
    return points


def read_abaqus(text: str) -> tuple[Any, bool, list[str]]:
    """A meshio Mesh with its sets; whether it ends among its elements, so that some could be missing; and what to warn
    of under a tensor D.
    """
    import meshio

    models, opened, placements, keyword = [_Model()], list[str](), [], ""
    is_oriented = False
    for keyword, options, data in sections(text):
        is_oriented |= keyword.startswith("orient")
        if keyword in ("part", "assembly", "instance"):
            opened.append(keyword)
            models += [_Model()] * (keyword == "part")
            placements += [data] * (keyword == "instance")
        elif keyword in ("endpart", "endassembly", "endinstance"):
            opened = opened[:-1]
        # An assembly's own nodes and elements are reference points and connectors, numbered apart from the part's.
        is_own = opened[-1:] != ["assembly"]
        model = next((item for item in models if item.blocks), models[-1]) if opened != ["part"] else models[-1]
        if keyword == "node" and is_own:
            model.nodes.append(_nodes(data, options.get("system", "R").upper()[:1]))
        elif keyword == "element" and is_own:
            _add_elements(model, options, data)
        elif keyword == "elset" and (is_own or "instance" in options or not re.search(r"(?m)^\s*\d", data)):
            _add_set(model, options, data, not is_own)
    meshed = [item for item in models if item.blocks]
    if opened or not meshed:
        lost = f"*End {opened[-1].title()} is" if opened else "its elements are"
        raise InputError(f"It is cut off: {lost} missing. {_AGAIN}")
    if len(meshed) > 1 or len(placements) > 1:
        raise InputError("It has several parts or instances. Merge them into one part, and write it again.")
    model = meshed[0]
    table = np.concatenate(model.nodes)
    order = np.argsort(table[:, 0], kind="stable")
    ascending = table[order, 0]
    blocks = [(shape, order[np.searchsorted(ascending, rows[:, 1:], "right") - 1]) for shape, rows in model.blocks]
    if any(np.any(table[nodes, 0] != rows[:, 1:]) for (_, nodes), (_, rows) in zip(blocks, model.blocks)):
        raise InputError(f"Some elements name nodes that the file does not hold. {_AGAIN}")
    if keyword == "element":
        _refuse_unused_rim(table[:, 1:], np.concatenate([nodes.ravel() for _, nodes in blocks]))
    named = {name: own for name, own in model.sets.items() if not name.startswith(_HIDDEN)}
    sets = {name: [np.flatnonzero(np.isin(rows[:, 0], own)) for _, rows in model.blocks] for name, own in named.items()}
    mesh = meshio.Mesh(_placed(table[:, 1:], "".join(placements)), blocks, cell_sets=sets)
    return mesh, keyword == "element", [_ORIENTED] * is_oriented


def _refuse_unused_rim(points: np.ndarray, used: np.ndarray) -> None:
    """Elements that are cut off leave nodes behind, outside the box of the others. Unlike dummies, they span a face."""
    lower, upper = points[used].min(axis=0), points[used].max(axis=0)
    outside = points[np.any((points < lower) | (points > upper), axis=1)]
    for axis in range(3):
        beyond = outside[(outside[:, axis] < lower[axis]) | (outside[:, axis] > upper[axis])]
        across = np.arange(3) != axis
        if len(beyond) > 1 and np.allclose(np.ptp(beyond[:, across], axis=0), (upper - lower)[across], 1e-6, 0):
            raise InputError(
                f"It seems cut off: it ends among its elements, and {len(outside)} nodes have none. {_AGAIN}"
            )
