"""The verdict in words: what the data support, what else could explain them, and which experiment would decide."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..samples.scales import volume_over_surface
from ..samples.shapes import Cylinder, Sample, Slab, Sphere
from ..solutions.varying_steps import MOST_GROWTH
from ..tables.curves import Curve
from . import nuisance
from .comparison import Settings
from .models import EXCHANGE, has_memory
from .result import Model
from .scores import AT_LIMIT

_LEADS = {
    "not needed": "No memory is needed.",
    "possible": "Memory is possible, but this experiment does not show it.",
    "shown": "Memory is shown: the curves at different sizes do not collapse against time over size squared.",
}
_WORDS = {
    "fick": "Fick's law",
    "varying": "a diffusivity that varies",
    "fractional": "fractional memory",
    "relaxation": "relaxation",
}
# Wood in still air needs about 25 minutes for each millimetre of volume over surface to shed its heat of sorption.
# Other materials get ten times that, and a powder an hour, since its bed is thicker than its grains.
_COOLING, _COOLING_OF_A_BED = 1.5e7, 3600.0  # s/m, s
_THICKER = 1.9  # the ratio of two sizes from which a thicker sample has been given
_CLOSER = 1.002  # the ratio of two rms misfits that shows in their printed digits
_ROUGH = 0.03  # the rms misfit, as a share of the range, above which a verdict is weak
_EDGES = {
    Slab: "the edges, unless they were sealed (give all the sizes, with `Block` or `Disc`)",
    Cylinder: "the ends, unless they were sealed (give the length too, with `Disc`)",
}


def in_words(name: str) -> str:
    """A model's name, for a sentence."""
    return _WORDS[name.removesuffix(EXCHANGE)] + " with surface exchange" * name.endswith(EXCHANGE)


def verdict(
    memory: str | None,
    supported: Sequence[str],
    models: Mapping[str, Model],
    misfit: str | None,
    curves: Sequence[Curve],
    samples: Sequence[Sample],
    settings: Settings,
) -> str:
    """A few sentences, of which the first is the finding on `memory`. `misfit` is why no model fits, if none does."""
    if memory is None:
        return f"None of the models fits: {misfit}, so their numbers have no intervals."
    is_tried = any(map(has_memory, models))
    sentences = [_LEADS[memory] if is_tried else "No model with memory was tried.", _finding(supported, models)]
    sentences += _closer_models(supported, models)
    if (miss := models[supported[0]].rms / max(np.ptp(curve.masses) for curve in curves)) > _ROUGH:
        sentences.append(f"The best model misses the rows by {miss:.0%} of their range (rms), so this says little.")
    rivals = _rivals(memory, supported, models, curves, samples)
    if any(map(has_memory, supported)):
        has_left_out = settings.allowances.errors != nuisance.ERRORS
        rivals += ["the errors of the measurement that `errors` has left out"] * has_left_out
        rivals += ["final changes that differ between the samples"] * (settings.shares_amplitude and memory != "shown")
    sentences.append(f"These data cannot rule out {'; or '.join(rivals)}.")
    if memory != "shown" and any(map(has_memory, supported)):
        experiments = " or ".join(_experiments(curves, samples))
        sentences.append(f"To decide, also measure {experiments}, and fit the curves together.")
    return " ".join(sentences)


def _finding(supported: Sequence[str], models: Mapping[str, Model]) -> str:
    best, *rivals = map(in_words, supported)
    if rivals:
        text = f"The data cannot tell {best} from {', or from '.join(rivals)}"
    elif len(models) == 1:
        text = f"The data are consistent with {best}, the only model tried"
    else:
        text = f"The data support {best}"
    unfixed = [name for name, item in models[supported[0]].parameters.items() if None in (item.low, item.high)]
    return text + (f"; they do not fix {' or '.join(unfixed)}." if unfixed else ".")


def _closer_models(supported: Sequence[str], models: Mapping[str, Model]) -> list[str]:
    """Why a model is ruled out although it lies closer to the rows than the best one, if there is such a model."""
    closer = [
        name for name in models if name not in supported and _CLOSER * models[name].rms < models[supported[0]].rms
    ]
    if not closer:
        return []
    name = min(closer, key=lambda name: models[name].rms)
    growth = models[name].parameters.get("growth")
    if growth and abs(growth.value) > AT_LIMIT * MOST_GROWTH:
        reason = "its D varies by as much as the search allows, which describes no material"
    else:
        reason = "what it gains is within the noise of these rows, given its number of parameters and allowances"
    return [f"The model {name} has a lower rms than the best one, but is ruled out: {reason}."]


def _rivals(
    memory: str,
    supported: Sequence[str],
    models: Mapping[str, Model],
    curves: Sequence[Curve],
    samples: Sequence[Sample],
) -> list[str]:
    """The causes other than the models' own that would give such curves."""
    remembering = [name for name in supported if has_memory(name)]
    is_powder = any(isinstance(s, Sphere) for s in samples)
    if memory == "shown":
        alternatives = [
            "a skin or a surface resistance that is the same at both sizes",
            "layers that differ between the samples",
        ]
    else:
        alternatives = [
            "a skin, a coating or other layers",
            "heterogeneity, such as growth rings or other paths in parallel",
        ]
    alternatives += ["a distribution of sizes, as in a powder"] * is_powder
    if not remembering and supported[0].startswith("fick"):
        return alternatives
    alternatives += dict.fromkeys(f"uptake through {_EDGES[type(item)]}" for item in samples if type(item) in _EDGES)
    if remembering and memory != "shown":
        untried = [family for family in ("fick", "varying") if not any(name.startswith(family) for name in models)]
        alternatives += ["a varying D, which was not tried"] * ("varying" in untried)
        alternatives += ["Fick's law itself, which was not tried"] * ("fick" in untried)
    cooling = max(_COOLING_OF_A_BED, *(_COOLING * volume_over_surface(item) for item in samples))
    times = [models[name].parameters["time"].value for name in remembering if name.startswith("relaxation")]
    if memory == "shown" or any(time < cooling for time in times):
        alternatives.append("the heat of sorption, which acts as a relaxation (change the air's speed to see)")
    if any(curve.source.get("unsteady") for curve in curves):
        alternatives.append("a humidity that is no clean step (`follow_humidity=True`)")
    if any(curve.ambient for curve in curves):
        alternatives.append("an isotherm that is not straight over this range")
    return alternatives


def _experiments(curves: Sequence[Curve], samples: Sequence[Sample]) -> list[str]:
    """Those that part memory from its rivals, and have not been made."""
    lengths, is_one_way = [item.length for item in samples], len({c.is_drying for c in curves}) == 1
    opposite = "adsorption" if curves[0].is_drying else "desorption"
    if len(set(lengths)) == 1:
        size = "a second thickness"
    elif max(lengths) < _THICKER * min(lengths) or len(set(map(type, samples))) == len(set(lengths)):
        size = "a sample of the same shape that is several times as thick"
    else:
        size = "the same samples until their masses level off"
    return [size] + [f"{opposite} over the same step"] * (is_one_way and not curves[0].ambient)


def notes(left_out: Mapping[str, str], best: Model, curves: Sequence[Curve], is_bent: bool) -> list[str]:
    """On the models that were `left_out`, the nuisance parameters of the `best`, and a D that is not exponential."""
    by_reason = {why: [name for name in left_out if left_out[name] == why] for why in left_out.values()}
    found = [f"Not tried: {', '.join(names)}, since {why}." for why, names in by_reason.items()]
    for k, (own, curve) in enumerate(zip(best.terms, curves), 1):
        errors = {kind: value for kind, value in own.items() if kind != "size" or not best.factors}
        if words := nuisance.in_words(errors, np.ptp(curve.masses)):
            which = f"For curve {k}, the" if len(curves) > 1 else "The"
            found.append(f"{which} best model needed {'; and '.join(words)}. The intervals allow for that.")
    if factors := best.factors:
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
