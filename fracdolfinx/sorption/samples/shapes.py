"""The shapes of samples. Lengths are in metres."""

import math
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from ...errors import InputError, one_of, positive

_SMALLEST, _LARGEST = 1e-12, 1e6


@dataclass(frozen=True)
class Slab:
    """A plate whose edges are sealed or far apart.

    Args:
        thickness: The distance between its two faces, in metres.
        faces: How many faces are open, 1 or 2.
        exchange: The surface transfer H in m/s: the inflow is H times the mean capacity times (ambient - u).
            "none" holds the surface at the ambient value, and so does None unless a fit finds an H. "fit" fits it.

    Raises:
        InputError: If the size is not between 1e-12 and 1e6 m, or the exchange is not positive.
    """

    thickness: float
    faces: int = 2
    exchange: float | str | None = None
    dimensions: ClassVar[int] = 1

    def __post_init__(self) -> None:
        _check("thickness", self.thickness, self.exchange)
        one_of("faces", self.faces, (1, 2))

    @property
    def length(self) -> float:
        """The diffusion length in metres: from an open face to the point that is farthest from one."""
        return self.thickness / self.faces

    @property
    def width(self) -> float:
        """The whole thickness, in metres."""
        return self.thickness


@dataclass(frozen=True)
class _Round:
    diameter: float
    exchange: float | str | None = None

    def __post_init__(self) -> None:
        _check("diameter", self.diameter, self.exchange)

    @property
    def length(self) -> float:
        """The diffusion length, which is the radius, in metres."""
        return self.diameter / 2

    @property
    def width(self) -> float:
        """The whole diameter, in metres."""
        return self.diameter


class Cylinder(_Round):
    """A long rod or fibre, whose ends are sealed or far apart.

    Args:
        diameter: Its diameter, in metres.
        exchange: The surface transfer coefficient in m/s, as for `Slab`.

    Raises:
        InputError: If the size is not between 1e-12 and 1e6 m, or the exchange is not positive.
    """

    dimensions: ClassVar[int] = 2


class Sphere(_Round):
    """A ball or a grain, open on its whole surface.

    Args:
        diameter: Its diameter, in metres.
        exchange: The surface transfer coefficient in m/s, as for `Slab`.

    Raises:
        InputError: If the size is not between 1e-12 and 1e6 m, or the exchange is not positive.
    """

    dimensions: ClassVar[int] = 3


type Sample = Slab | Cylinder | Sphere
SHAPES: dict[str, type[Sample]] = {"slab": Slab, "cylinder": Cylinder, "sphere": Sphere}


def _check(name: str, size: Any, exchange: Any) -> None:
    if not _SMALLEST <= positive(name, size) <= _LARGEST:
        raise InputError(f"{name} must lie between {_SMALLEST:g} and {_LARGEST:g} metres, not {size}.")
    if isinstance(exchange, str):
        one_of("exchange, unless it is a number in m/s,", exchange, ("fit", "none"))
    elif exchange is not None and not 1e-30 <= positive("exchange", exchange) <= 1e30:
        raise InputError(f"exchange must lie between 1e-30 and 1e30 m/s, not {exchange!r}.")


def checked_sample(sample: Any) -> Sample:
    """The caller's sample."""
    if not isinstance(sample, Slab | Cylinder | Sphere):
        raise InputError(f"The sample must be a Slab, a Cylinder or a Sphere with its size, not {sample!r}.")
    return sample


def given_exchange(sample: Sample, otherwise: Any = math.inf) -> Any:
    """The sample's own H; infinity for "none"."""
    if sample.exchange == "none":
        return math.inf
    return otherwise if sample.exchange in (None, "fit") else sample.exchange


def described(sample: Sample) -> dict[str, Any]:
    """A sample as plain data."""
    return {"shape": type(sample).__name__.lower(), **asdict(sample)}


def in_words(data: dict[str, Any]) -> str:
    """A described sample, for a title."""
    text = f"{data['shape']} of {1e3 * (data.get('thickness') or data['diameter']):.4g} mm"
    return text + ", one face open" * (data.get("faces") == 1)
