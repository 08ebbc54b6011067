"""A fit as the material of another sample: its curves, their band, and its mass."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..samples.linear import LinearResponse
from ..samples.materials import warn_of_anisotropy
from ..samples.shapes import Sample, described, given_exchange, in_words
from ..samples.uptake import Uptake
from ..samples.varying import NonlinearResponse, exponential_law, nonlinear_sample
from .models import FittedPhase, unsolved
from .result import Fit, of_curve

_INTENSIVE = re.compile(
    r"%|percent|fraction|ratio|\bw[_/]w\b|(?:g|mol|cm3|ml) ?/ ?k?g\b|m_?t? ?/ ?m_?(?:inf|∞|0|s|e)", re.I
)
_BAND_TOLERANCE = 1e-3
_NEAR_ZERO = 0.1  # of the change of the mass
_BIOTS = (1e-6, 1e9)  # beyond which D, or else H, no longer matters


def fit_responses(fit: Fit, axis: Any, sample: Sample) -> tuple[list[Any], list[str]]:
    """The best model's response, and then those at the edge of every model that the data allow; and some notes."""
    host = FittedPhase.of(fit.cell, fit.inputs.get("vary"), axis)
    if fit.cell:
        warn_of_anisotropy(sample, fit.cell.classical, host.axes)
    if not fit.supported:
        warn(f"Do not rely on this prediction. {fit.verdict}")
    (sets, left_out), is_drying = _parameter_sets(fit, sample), fit.inputs.get("drying", [False])[0]
    responses = [
        _varying(sample, item, is_drying, is_band=k > 0)
        if "growth" in item
        else LinearResponse(sample, host.material(item))
        for k, item in enumerate(sets)
    ]
    notes = [f"This is the fit's model {fit.best}. {fit.verdict}", *left_out]
    return responses, notes + _caveats(fit, sample, sets[0], is_drying, any("growth" in item for item in sets))


def _parameter_sets(fit: Fit, sample: Sample) -> tuple[list[dict[str, float]], list[str]]:
    """Those of the best model and of the band, each with its amplitudes and starting masses; and some notes."""
    given, sets, notes = fit.inputs["samples"][0]["exchange"], [], []
    for name in fit.supported or [fit.best]:
        model = fit.models[name]
        best = {"exchange": given} if isinstance(given, float) else {}
        best |= {key: item.value for key, item in model.parameters.items()}
        best |= {of_curve("start_mass", k, len(model.start_masses)): mass for k, mass in enumerate(model.start_masses)}
        reason = unsolved(name, sample, math.isfinite(given_exchange(sample, best.get("exchange", math.inf))))
        if reason and name == fit.best:
            raise InputError(f"The fit's model is {name}, but {reason}. Take a slab, or fit another model.")
        notes += [f"The band leaves out the model {name}, since {reason}."] if reason else []
        sets += [] if reason else [best, *(best | item for item in model.band)]
    return sets, notes


def _varying(sample: Sample, values: Mapping[str, float], is_drying: bool, is_band: bool) -> NonlinearResponse:
    exchange = given_exchange(sample, values.get("exchange", math.inf))
    D = min(values["D"], exchange * sample.length / _BIOTS[0])
    limited = min(exchange, _BIOTS[1] * D / sample.length)
    solver = nonlinear_sample(sample, exponential_law(D, values["growth"]), None, limited)
    options = {"tolerance": _BAND_TOLERANCE} if is_band else {}
    return NonlinearResponse(solver, is_drying=is_drying, dry_and_wet=None, **options)


def _same_sizes(fit: Fit, sample: Sample) -> list[int]:
    """The fitted curves whose sample has this one's shape and size."""
    wanted = described(sample) | {"exchange": None}
    return [k for k, item in enumerate(fit.inputs["samples"]) if item | {"exchange": None} == wanted]


def _caveats(fit: Fit, sample: Sample, best: Mapping[str, float], is_drying: bool, varies: bool) -> list[str]:
    notes = []
    if not _same_sizes(fit, sample):
        fitted = " and a ".join(dict.fromkeys(map(in_words, fit.inputs["samples"])))
        notes.append(
            f"The fit was to a {fitted}. Its band covers the noise of that measurement, and does not cover this change "
            "of thickness or shape: real samples of another thickness have missed such bands by tens of percent."
        )
    if sample.exchange is None and "exchange" in best:
        notes.append(
            f"The exchange is the fit's, {best['exchange']:.3g} m/s, which belongs to its chamber (`exchange`)."
        )
    if "order" in best:
        notes.append("A fractional D has its own unit, so the curve without memory is that for D in m2/s.")
    if varies:
        notes.append(
            "D depends on the moisture, and is known only over the range of the measurement. So this prediction is for "
            f"{'drying' if is_drying else 'wetting'} between the same two humidities. If you gave a history, its "
            "lowest and highest values are taken to be those two."
        )
    return notes


def add_mass(fit: Fit, sample: Sample, found: Uptake, members: np.ndarray) -> None:
    """Give a prediction its mass in the unit of the fitted curves, or a note on why it has none.

    `members` are the uptakes of the `fit_responses`, which span the band.
    """
    if (found.ambient is None) == ("ambient_at_start" in fit.inputs):
        return
    names, drying = [source.get("mass", "") for source in fit.inputs["curves"]], fit.inputs.get("drying")
    chosen = _same_sizes(fit, sample) or [k for k, name in enumerate(names) if _INTENSIVE.search(name)]
    chosen = [k for k in chosen if not drying or drying[k] == drying[0]]
    model = fit.models[fit.best]
    amplitudes = [model.parameters[of_curve("amplitude", k, len(names))] for k in chosen]
    if not chosen:
        found.notes.append("There is no mass, since the fitted one is not named as a percentage or a ratio.")
    elif any(None in (item.low, item.high) for item in amplitudes):
        found.notes.append("There is no mass, since the data do not fix the amplitude.")
    else:
        # A history may start from another equilibrium than the fitted one.
        shift = found.inputs.get("ambient_at_start", 0.0) - fit.inputs.get("ambient_at_start", 0.0)
        sets = _parameter_sets(fit, sample)[0]
        start, amplitude = (
            np.mean([[own[of_curve(name, k, len(names))] for k in chosen] for own in sets], axis=1, keepdims=True)
            for name in ("start_mass", "amplitude")
        )
        masses = start + amplitude * (shift + members)
        ends = np.mean([[item.low, item.high] for item in amplitudes], axis=0)[:, None]
        # A stored fit of version 0.3 has no amplitudes in its band, so its interval stands in for them.
        band = masses if model.terms else start[0] + np.vstack(ends[..., None] * (shift + members))
        is_step = found.ambient is None
        noise = _NEAR_ZERO * (abs(amplitude[0, 0]) if is_step else np.ptp(masses[0]))
        # A column that starts from 0 and falls is a change of the mass, which is rightly negative.
        is_change = start[0, 0] < -noise or (start[0, 0] < noise and (amplitude[0, 0] < 0 or not is_step))
        if not is_change and masses[0].min() < -noise:
            found.notes.append("The model's mass falls below 0, where it is cut off. The fit does not reach so far.")
        predicted = np.array([masses[0], band.min(axis=0), band.max(axis=0)])
        found.mass, found.mass_low, found.mass_high = predicted if is_change else predicted.clip(0)
        found.inputs["mass"] = names[chosen[0]]
