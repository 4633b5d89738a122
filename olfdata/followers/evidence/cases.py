"""Recovery studies of the follower fits and of detection."""

import functools
from typing import Any

import xarray as xr

from olfdata.core.results import warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import (
    Case,
    Outcomes,
    Recovery,
    at_least,
    at_most,
    covers,
    unbiased,
)
from olfdata.followers.estimators.fitting import fit
from olfdata.followers.estimators.imaging.detection import detect
from olfdata.followers.estimators.pairs import fit_pairs
from olfdata.followers.estimators.profiles import SIGNIFICANCE
from olfdata.followers.estimators.sample import TooFewFollowersError
from olfdata.followers.evidence.realistic_cases import REALISTIC
from olfdata.followers.simulators.connections import (
    regular_fields,
    simulate_followers,
    simulate_pairs,
)
from olfdata.followers.simulators.filming import film_fields

LENGTH, TOTAL, PEAK = "length constant", "followers per trigger", "peak probability"
PUBLISHED_LENGTH, MISFIT = "length constant (cvm, as published)", "exponential rejected"
WARNED = "any warning"
_NAMES = {LENGTH: "length_constant_um", TOTAL: "followers_per_trigger", PEAK: "peak_probability"}


def _awkward_fields() -> xr.Dataset:
    """Give 24 triggers, in turn, narrow fields, off-centre ones, and planes that overlap."""
    kinds = [
        regular_fields(8, field_um=(100, 250, -20, 20)),
        regular_fields(8, field_um=(0, 180, 40, 220), planes_um=(10, 30, 50)),
        regular_fields(8, planes_um=(-6, 0, 0, 4, 8)),
    ]
    named = [kind.assign(trigger=kind["trigger"].str + str(n)) for n, kind in enumerate(kinds)]
    return xr.concat(named, "row")


def _fitted(seed: int, fields: xr.Dataset, *, published: bool = False, **model: Any) -> Outcomes:
    data, truth = simulate_followers(fields, seed=seed, **model)
    options = {name: model[name] for name in ("geometry", "layer_thickness_um") if name in model}
    analyse = functools.partial(fit, data["followers"], data["fields"], seed=seed, **options)
    result, length = analyse(), float(truth["length_constant_um"])
    outcomes = _outcomes(result, truth)
    if published:
        outcomes[PUBLISHED_LENGTH] = Recovery.of(
            analyse(method="cvm", density="even"), _NAMES[LENGTH], length
        )
        uncorrected = Recovery.of(result, "length_constant_uncorrected_um", length)
        outcomes["length constant (uncorrected)"] = uncorrected
        outcomes[WARNED] = float(bool(warnings_of(result)))
    return outcomes


def _outcomes(result: xr.Dataset, truth: xr.Dataset) -> dict[str, Recovery | float]:
    recoveries = {
        words: Recovery.of(result, name, float(truth[name]))
        for words, name in _NAMES.items()
        if name in truth
    }
    return {**recoveries, MISFIT: float(result["goodness_of_fit_p_value"] <= SIGNIFICANCE)}


def _too_small(seed: int, fields: xr.Dataset) -> Outcomes:
    data, truth = simulate_followers(
        fields, length_constant_um=300, followers_per_trigger=200, seed=seed
    )
    try:
        result = fit(data["followers"], data["fields"], seed=seed)
    except TooFewFollowersError:
        return {"says so": 1.0}
    said = any("not determined" in message for message in warnings_of(result))
    return {LENGTH: _outcomes(result, truth)[LENGTH], "says so": float(said)}


def _paired(seed: int) -> Outcomes:
    data, truth = simulate_pairs(count_ratio=3, seed=seed)
    result = fit_pairs(data["pairs"], seed=seed)
    return _outcomes(result, truth) | {WARNED: float(bool(warnings_of(result)))}


def _nothing_planted(seed: int, fields: xr.Dataset) -> Outcomes:
    empty = simulate_followers(fields, followers_per_trigger=0, seed=seed)
    movies = list(film_fields(empty, interval_s=6, seed=spawn_seeds(seed, 1)[0]))
    return {
        words: float(detect(movies, method=method)["n_followers"] > 0)
        for words, method in (
            ("any false follower", "trials"),
            ("any false follower (as published)", "published"),
        )
    }


def _case(fields: xr.Dataset, **options: Any) -> functools.partial[Outcomes]:
    return functools.partial(_fitted, fields=fields, **options)


_COVERED, _FITS = [covers(LENGTH), covers(TOTAL)], at_most(MISFIT, SIGNIFICANCE)
_QUIET = at_most(WARNED, 0.1)
_HONEST = [*_COVERED, _FITS]
_ACCURATE = [*_HONEST, unbiased(LENGTH), unbiased(TOTAL)]
_PAPER, _FEW = regular_fields(32), regular_fields(8)
_WIDE = regular_fields(16, field_um=(0, 400, -200, 200))
_TINY = regular_fields(32, field_um=(200, 250, -25, 25), planes_um=(-10, 0, 10))
_ONE_PLANE = regular_fields(1, field_um=(150, 220, -35, 35), planes_um=(20,))

_IDEAL = [
    Case(
        "32 triggers, as in the paper",
        _case(_PAPER, published=True),
        [*_ACCURATE, covers(PUBLISHED_LENGTH), unbiased(PUBLISHED_LENGTH), _QUIET],
        quick=30,
    ),
    Case("8 triggers", _case(_FEW), _HONEST, quick=20),
    Case("8 triggers that differ threefold", _case(_FEW, count_ratio=3), _HONEST, quick=20),
    Case(
        "narrow, off-centre and overlapping fields",
        _case(_awkward_fields(), count_ratio=3),
        _HONEST,
        quick=20,
    ),
    Case(
        "32 triggers in 8 animals whose length constants differ by 20%",
        _case(regular_fields(32, n_animals=8), length_constant_cv=0.2),
        _COVERED,
        quick=20,
    ),
    Case(
        "unbounded tissue", _case(_WIDE, geometry="euclidean", length_constant_um=70), _ACCURATE, 15
    ),
    Case("a layer", _case(_WIDE, geometry="planar", layer_thickness_um=100), _ACCURATE, quick=15),
    Case(
        "fields too small for the length constant",
        functools.partial(_too_small, fields=_TINY),
        [covers(LENGTH, continuous=False), at_least("says so", 0.9)],
        quick=15,
    ),
    Case("wrong model: Gaussian profile", _case(_PAPER, profile="gaussian"), quick=10),
    Case("wrong model: 15 µm of position jitter", _case(_PAPER, jitter_um=15), quick=10),
    Case(
        "900 tested pairs, triggers that differ threefold",
        _paired,
        [covers(LENGTH), covers(PEAK), unbiased(LENGTH), unbiased(PEAK), _FITS, _QUIET],
        quick=20,
    ),
    Case(
        "movie without followers, with drift and autocorrelated noise",
        functools.partial(_nothing_planted, fields=_ONE_PLANE),
        [at_most("any false follower", 0.01)],
        quick=10,
    ),
]
CASES = [*_IDEAL, *REALISTIC]
