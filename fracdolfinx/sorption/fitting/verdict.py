"""The verdict in words: what the data support, what else could explain them, and which experiment would decide."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..samples.shapes import Cylinder, Sample, Slab
from ..tables.curves import Curve
from .models import EXCHANGE, has_memory
from .result import Model

_WORDS = {
    "fick": "Fick's law",
    "varying": "a diffusivity that varies",
    "fractional": "fractional memory",
    "relaxation": "relaxation",
}
# Wood in still air needs about 25 minutes for each millimetre of volume over surface to shed its heat of sorption.
# Other materials get ten times that, and a powder an hour, since its bed is thicker than its grains.
_COOLING, _COOLING_OF_A_BED = 1.5e7, 3600.0  # s/m, s
_ROUGH = 0.03  # the rms misfit, as a share of the range, above which a verdict is weak
_EDGES = {
    Slab: "the edges, unless they were sealed (give all the sizes, with `Block` or `Disc`)",
    Cylinder: "the ends, unless they were sealed (give the length too, with `Disc`)",
}


def in_words(name: str) -> str:
    """A model's name, for a sentence."""
    return _WORDS[name.removesuffix(EXCHANGE)] + " with surface exchange" * name.endswith(EXCHANGE)


def verdict(
    supported: Sequence[str],
    models: Mapping[str, Model],
    misfit: str | None,
    curves: Sequence[Curve],
    samples: Sequence[Sample],
) -> str:
    """A few sentences, of which the first is the finding. `misfit` is why no model fits, if none does."""
    if misfit:
        return f"None of the models fits: {misfit}, so their numbers have no intervals."
    sentences = [_finding(supported, models)]
    if (miss := models[supported[0]].rms / max(np.ptp(curve.masses) for curve in curves)) > _ROUGH:
        sentences.append(f"The best model misses the rows by {miss:.0%} of their range (rms), so this says little.")
    if doubts := _doubts(supported, models, curves, samples):
        sentences.append(f"The curve could also be bent by {'; or by '.join(doubts)}.")
    if any(map(has_memory, supported)) and (experiments := _experiments(curves, samples)):
        sentences.append(f"To decide, also measure {' or '.join(experiments)}, and fit the curves together.")
    return " ".join(sentences)


def _finding(supported: Sequence[str], models: Mapping[str, Model]) -> str:
    best, *rivals = map(in_words, supported)
    needs_none = not has_memory(supported[0]) and any(map(has_memory, models))
    if rivals:
        text = f"The data cannot tell {best} from {', or from '.join(rivals)}" + ", so they show no memory" * needs_none
    elif len(models) == 1:
        text = f"The data are consistent with {best}, the only model tried"
    else:
        text = f"The data support {best}" + ", and need no memory" * needs_none
    unfixed = [name for name, item in models[supported[0]].parameters.items() if None in (item.low, item.high)]
    return text + (f"; they do not fix {' or '.join(unfixed)}." if unfixed else ".")


def _doubts(
    supported: Sequence[str], models: Mapping[str, Model], curves: Sequence[Curve], samples: Sequence[Sample]
) -> list[str]:
    """The causes other than memory or a varying D that the fit has not ruled out."""
    remembering = [name for name in supported if has_memory(name)]
    if not remembering and supported[0].startswith("fick"):
        return []
    doubts = list(dict.fromkeys(f"uptake through {_EDGES[type(item)]}" for item in samples if type(item) in _EDGES))
    if remembering:
        untried = [family for family in ("fick", "varying") if not any(name.startswith(family) for name in models)]
        doubts += ["a varying D, which was not tried"] * ("varying" in untried)
        doubts += ["Fick's law itself, which was not tried"] * ("fick" in untried)
    cooling = max(_COOLING_OF_A_BED, *(_COOLING * item.length / item.dimensions for item in samples))
    times = [models[name].parameters["time"].value for name in remembering if name.startswith("relaxation")]
    if any(time < cooling for time in times):
        doubts.append("the heat of sorption, which acts as a relaxation this fast (change the air's speed to see)")
    if any(curve.source.get("unsteady") for curve in curves):
        doubts.append("a humidity that is no clean step (`follow_humidity=True`)")
    if any(curve.ambient for curve in curves):
        doubts.append("an isotherm that is not straight over this range")
    return doubts


def _experiments(curves: Sequence[Curve], samples: Sequence[Sample]) -> list[str]:
    """Those that part memory from its rivals, and have not been made."""
    is_one_size, is_one_way = len({item.length for item in samples}) == 1, len({c.is_drying for c in curves}) == 1
    opposite = "adsorption" if curves[0].is_drying else "desorption"
    return ["a second thickness"] * is_one_size + [f"{opposite} over the same step"] * (
        is_one_way and not curves[0].ambient
    )


def notes(left_out: Mapping[str, str], factors: Sequence[float] | None, is_bent: bool) -> list[str]:
    """On the models that were `left_out`, on the specimens' `factors` of D, and on a D that is not exponential."""
    by_reason = {why: [name for name in left_out if left_out[name] == why] for why in left_out.values()}
    found = [f"Not tried: {', '.join(names)}, since {why}." for why, names in by_reason.items()]
    if factors:
        found.append(
            f"The {len(factors)} specimens have from {min(factors):.3g} to {max(factors):.3g} times the D that is "
            "given. The intervals cover that scatter."
        )
    if is_bent:
        found.append(
            "The model varying, whose D is exponential in u, fits less closely than one with memory. It is kept "
            "because a D that is a power of u fits about as well. Its parameters describe that D only roughly."
        )
    return found
