"""Splits an Abaqus input file at its keywords, and refuses unknown ones that could change the mesh.

Abaqus ignores case and blanks in a keyword line, lets it continue after a comma, and takes any unambiguous
abbreviation.
"""

import re
from collections.abc import Collection, Iterator

from ...errors import InputError

type Section = tuple[str, dict[str, str], str]

# The keywords that we follow, without blanks, and the parameters of each that we follow or that change nothing.
_FOLLOWED = {
    "node": ("nset", "system"),
    "element": ("type", "elset"),
    "elset": ("elset", "generate", "instance", "internal", "unsorted"),
    "part": ("name",),
    "assembly": ("name",),
    "instance": ("name", "part"),
    "system": (),
    "endpart": (),
    "endassembly": (),
    "endinstance": (),
}
_CHANGING = [
    "include",
    "ngen",
    "nfill",
    "ncopy",
    "nmap",
    "elgen",
    "elcopy",
    "imperfection",
    "import",
    "symmetricmodelgeneration",
    "modelchange",
    "parameter",
    "parametershapevariation",
    "embeddedelement",
    "adjust",
    "substructurepath",
]
# The starts of the other keywords that may stand outside a material and a step.
_HARMLESS = re.compile(
    "head|prep|nset|surf|.*section|orient|distrib|ampl|bound|init|phys|equa|mpc|tie|transf|transv|norm|nodal|nodeprint|"
    "cont|fric|gap|film|rigid|coup|kinem|rest|mass|rota|spring|dash|conn|heatcap|nonstruct|hourg|time|filter|rebar|"
    "release|cons|fast|clear|fluid|cohes|damag|damp|user|uel|frame|emis|cavity|radia|acous|display|submodel|matrix|"
    "mat|step|end|el(?:ementoutput|print|file)|node(?:output|file)|output|pre-|integ|cyclic|periodic|reflect|swell|"
    "enrich|shell|beam|dload|cload|field|temp|map|post|extr|unit|phase|bolt|cent|shear|domain|event|table|property"
)
_SHORTEST = 3  # letters of an abbreviated keyword


def sections(text: str) -> Iterator[Section]:
    """Each keyword, without blanks and spelled out, with its parameters and its lines of data."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", re.sub(r"\r\n?", "\n", text))
    is_in_material_or_step = False
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, data = section.partition("\n")
        typed = head.partition(",")[0].strip()
        keyword = _spelled_out(_squeezed(typed), [*_FOLLOWED, *_CHANGING], _SHORTEST)
        known = _FOLLOWED.get(keyword, ())
        while head.rstrip().endswith(",") and _continues(data[: data.find("\n") % (len(data) + 1)], known):
            line, _, data = data.partition("\n")
            head += line
        pairs = (item.partition("=") for item in re.findall(r'(?:"[^"]*"|[^,])+', head)[1:] if item.strip())
        options = {_spelled_out(_squeezed(key), known, 1): value.strip().strip('"') for key, _, value in pairs}
        opens_one = keyword in ("material", "step")
        is_in_material_or_step = keyword not in _FOLLOWED and (is_in_material_or_step or opens_one)
        if keyword in _CHANGING or (keyword == "system" and data.strip()) or (known and "input" in options):
            raise InputError(
                f"Its *{typed.lower()} includes other files, or makes or moves nodes. Write it as a single, plain file."
            )
        if keyword not in _FOLLOWED and not is_in_material_or_step and not _HARMLESS.match(keyword):
            raise InputError(f"We do not know its keyword *{typed[:40]}. If that leaves the mesh alone, remove it.")
        if unknown := [name for name in options if keyword in _FOLLOWED and name not in known]:
            raise InputError(
                f"We do not know the parameter {unknown[0][:40]!r} of its *{typed}. If that leaves the mesh alone, "
                "remove it."
            )
        yield keyword, options, data


def _squeezed(word: str) -> str:
    return "".join(word.lower().split())


def _spelled_out(word: str, known: Collection[str], shortest: int) -> str:
    """The only one of the `known` words that begins so, or else the word itself."""
    matches = [name for name in known if name.startswith(word) and len(word) >= shortest]
    return matches[0] if len(matches) == 1 and word not in known else word


def _continues(line: str, known: Collection[str]) -> bool:
    """Whether a line after a comma holds parameters. Some programs end a whole keyword line with one."""
    first = _squeezed(line.partition(",")[0])
    return "=" in line or (len(first) >= _SHORTEST and _spelled_out(first, known, 1) in known)
