"""Recovery studies on responses that fail, habituate, are graded, or ride on a common signal.

Unless a case says otherwise, it has 150 cells, 8 odours and 6 repeats, and a tenth of the pairs
respond with 4 SDs of the noise.
"""

import math
from functools import cache, partial
from typing import Any

import xarray as xr
from scipy import stats

from olfdata.core.results import warnings_of
from olfdata.core.topic.evidence import (
    Case,
    Outcomes,
    Recovery,
    Target,
    at_least,
    at_most,
    holds,
    unbiased,
)
from olfdata.sparseness.estimators.estimation import estimate
from olfdata.sparseness.simulators.realistic import simulate_recording
from olfdata.sparseness.simulators.responses import BLANK

_FRACTION, _INHIBITED, _UNSEEN = "fraction responding", "fraction inhibited", "with unseen cells"
_INDICES = ("lifetime", "population")
_QUICK = 8


def _recording(seed: int, **conditions: Any) -> Outcomes:
    data, truth = simulate_recording(seed, **conditions)
    result = estimate(data["responses"], blank=BLANK if "blank" in conditions else None, seed=seed)
    outcomes: dict[str, Recovery | float] = {
        **_fractions(result, truth),
        "any warning": bool(warnings_of(result)),
        "warning of selected cells": any("segmented" in text for text in warnings_of(result)),
    }
    if not truth["fraction_responding"]:
        return outcomes | {"responders claimed": result["fraction_responding_ci"].values[0] > 0}
    for name, true in _true_indices(**conditions).items():
        outcomes[name] = Recovery.of(result, f"mean_{name}_corrected", true)
    if "reliability" in conditions:
        outcomes["reliability"] = Recovery.of(result, "reliability", conditions["reliability"])
    if "graded" in conditions:
        true = float(truth["fraction_responding"]) * math.exp(-2 / conditions["amplitude"])
        outcomes["fraction above 2 SD"] = Recovery.of(result.sel(size=2), "fraction_above", true)
    return outcomes


def _two_sided_p_values(seed: int) -> Outcomes:
    """Analyse each pair's mean and the p-value of its t test."""
    data, truth = simulate_recording(seed, inhibited=0.15)
    trials = data["responses"].sortby("stimulus")["response"].values.reshape(8, 6, -1)
    given = {
        "response": trials.mean(axis=1),
        "p_value": stats.ttest_1samp(trials, 0, axis=1).pvalue,
    }
    responses = xr.Dataset({name: (("trial", "cell"), values) for name, values in given.items()})
    return _fractions(estimate(responses, seed=seed), truth)


def _unseen(seed: int, **conditions: Any) -> Outcomes:
    """Analyse only the cells that respond to something, on 70% of their trials."""
    data = simulate_recording(
        seed, fraction=0.05, reliability=0.7, only_responsive=True, **conditions
    ).data
    result = estimate(data["responses"], unseen=True, seed=seed)
    return {_UNSEEN: Recovery.of(result, "fraction_responding_with_unseen", 0.05)}


def _fewer_repeats(seed: int) -> Outcomes:
    """Compare the first 3, 4 and 5 repeats of graded, fallible responses with all six."""
    responses = simulate_recording(
        seed, n_stimuli=6, fraction=0.4, graded=True, amplitude=2, reliability=0.8, neuropil=0.2
    ).data["responses"]
    name = "mean_lifetime_corrected"
    whole = float(estimate(responses, seed=seed)[name])
    return {
        f"{n} repeats": Recovery.of(
            estimate(responses.isel(trial=slice(6 * n)), seed=seed), name, whole
        )
        for n in (3, 4, 5)
    }


def _fractions(result: xr.Dataset, truth: xr.Dataset) -> dict[str, Recovery]:
    names = {_FRACTION: "fraction_responding", _INHIBITED: "fraction_inhibited"}
    return {words: Recovery.of(result, n, float(truth[n])) for words, n in names.items()}


@cache
def _true_indices(**conditions: Any) -> dict[str, float]:
    """Return the indices' means over very many profiles of the same length."""
    large: dict[str, dict[str, Any]] = {
        "lifetime": {"n_cells": 40_000},
        "population": {"n_stimuli": 2000},
    }
    bare: dict[str, Any] = conditions | {"repeats": 1, "peaks": False}
    return {
        name: float(simulate_recording(0, **bare | size).truth[f"mean_{name}"])
        for name, size in large.items()
    }


def _case(name: str, *targets: Target, **conditions: Any) -> Case:
    return Case(name, partial(_recording, **conditions), [holds(_FRACTION), *targets], _QUICK)


_BOTH_INDICES = [holds(name) for name in _INDICES]
_BOUNDED = [holds(_UNSEEN)]

CASES = [
    _case(
        "150 cells, 8 odours",
        unbiased(_FRACTION),
        at_most("any warning", 0.1),
        *_BOTH_INDICES,
    ),
    _case("responses on half of the trials", holds("reliability"), *_BOTH_INDICES, reliability=0.5),
    _case(
        "responses on half of 3 trials",
        holds("reliability"),
        *_BOTH_INDICES,
        reliability=0.5,
        repeats=3,
    ),
    _case("2% responders, on half of the trials", *_BOTH_INDICES, reliability=0.5, fraction=0.02),
    _case("responses that habituate to a fifth", *_BOTH_INDICES, amplitude=6, habituation=0.2),
    _case(
        "exponential amplitudes",
        holds("fraction above 2 SD"),
        *_BOTH_INDICES,
        graded=True,
        amplitude=2,
    ),
    _case("a further 15% inhibited", holds(_INHIBITED), *_BOTH_INDICES, inhibited=0.15),
    Case(
        "two-sided p-values, a further 15% inhibited",
        _two_sided_p_values,
        [holds(_FRACTION), holds(_INHIBITED)],
        _QUICK,
    ),
    _case("neuropil of 0.5", unbiased(_FRACTION), *_BOTH_INDICES, neuropil=0.5),
    _case("neuropil of 1", unbiased(_FRACTION), *_BOTH_INDICES, neuropil=1),
    _case("neuropil, no responders", at_most("responders claimed", 0.07), neuropil=0.5, fraction=0),
    _case(
        "neuropil that differs between cells and odours",
        *_BOTH_INDICES,
        neuropil=1,
        neuropil_cv=0.4,
        noise_sd_cv=0.3,
    ),
    _case("movement at the valve", unbiased(_FRACTION), movement_sd=0.7),
    _case("movement at the valve, with a blank", unbiased(_FRACTION), movement_sd=0.7, blank=True),
    _case(
        "spontaneous events, no responders",
        at_most("responders claimed", 0.07),
        spontaneous=0.04,
        fraction=0,
    ),
    _case("peak amplitudes with their noise", peaks=True, noise_sd_cv=0.3),
    Case(
        "only responsive cells segmented",
        partial(_recording, fraction=0.05, only_responsive=True),
        [at_least("warning of selected cells", 0.9)],
        _QUICK,
    ),
    Case("unseen cells, responses on 70% of trials", _unseen, _BOUNDED, _QUICK),
    Case(
        "unseen cells among 2,000, 20 odours, responses on 70% of trials",
        partial(_unseen, n_cells=2000, n_stimuli=20),
        [*_BOUNDED, Target(_UNSEEN, "bias", -0.15, 0.15)],
        quick=5,
    ),
    Case(
        "graded responses, fewer repeats beside all six",
        _fewer_repeats,
        [holds(f"{n} repeats") for n in (3, 4, 5)],
        quick=6,
    ),
]
