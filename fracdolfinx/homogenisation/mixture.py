"""What follows from the phases and their fractions alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import warn
from ..kernels.cole_cole import Relaxation
from ..kernels.kernel import Kernel, Power, Sum
from ..phases import Phase

CORNER_NOTE = "touched their own phase only at a corner"
BELOW_NOTE = (
    "classical lies below the bracket, since the corner rule has removed pixels that the bounds keep. The limit, the "
    "curves, the kernel and all that follows from them are as low as classical."
)
_TRUSTED_CONTRAST = 1e12
_MOST_SEALED = 0.01  # of the picture


@dataclass(frozen=True)
class Constituent:
    """What the macroscopic model needs of a conducting phase. `diffusivity` is its least mean value."""

    fraction: float
    diffusivity: float
    order: float
    capacity: float
    relaxation: Relaxation | None = None

    def flux_kernel(self, reference_time: float) -> Kernel:
        """Its coefficient in Laplace space."""
        return Sum(((self.diffusivity, Power(1 - self.order, reference_time)),))

    def lag(self, rate: float, length: float, reference_time: float) -> float:
        """How long it takes to fill `length`, over the time 1 / `rate`."""
        return self.capacity * rate * length**2 / self.flux_kernel(reference_time)(rate)


def mixture(phases: Sequence[Phase], fractions: Sequence[float], means: Any, has_holes: bool) -> dict[str, Any]:
    """The entries of a result for the conducting phases, whose `means` of D and of its inverse are (n, 2, d, d)."""
    arithmetic, resistance = np.tensordot(fractions, means, 1)
    constituents = [
        Constituent(float(fraction), float(np.linalg.eigvalsh(mean)[0]), phase.order, phase.capacity, phase.relaxation)
        for phase, fraction, (mean, _) in zip(phases, fractions, means)
    ]
    harmonic = 0 * arithmetic if has_holes else np.linalg.inv(resistance)
    return {"arithmetic": arithmetic, "harmonic": harmonic, "constituents": constituents}


def corner_notes(pixels: int, share: float) -> list[str]:
    """What to say when the corner rule has changed some `pixels`, which are a `share` of the picture."""
    if not pixels:
        return []
    note = (
        f"{pixels} pixels ({share:.2%}) {CORNER_NOTE}, and were solved as the poorer conductor so that nothing leaks "
        "there (`corners='join'` keeps them)."
    )
    if share > _MOST_SEALED:
        warn(f"The picture is too coarse for its features: {note}")
    return [note]


def warn_of_contrast(constituents: Sequence[Constituent], rates: Sequence[float], steady: float = 1.0) -> None:
    """Memory scales a phase's conductance by rate^(1 - order), so the contrast changes with time.

    `steady` is the contrast without memory where D varies within a phase, which the means of the phases hide.
    """
    strengths = np.array([[item.flux_kernel(1.0)(rate) for item in constituents] for rate in (1, *rates)])
    if (contrast := max(steady, *(strengths.max(axis=1) / strengths.min(axis=1)))) > _TRUSTED_CONTRAST:
        warn(
            f"The contrast of the diffusivities reaches {contrast:.0e}. Above {_TRUSTED_CONTRAST:.0e}, rounding may "
            "keep the smallest entries from the stated accuracy."
        )
