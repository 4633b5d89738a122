"""Recovery studies of the blockiness index and its tests."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from olfdata.core.results import warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.topic.evidence import (
    Case,
    Outcomes,
    Recovery,
    Target,
    at_least,
    at_most,
    covers,
    holds,
    unbiased,
)
from olfdata.morphing.estimators.boundaries import Rule, sharpness
from olfdata.morphing.estimators.estimation import blockiness
from olfdata.morphing.estimators.noise import measure_noise
from olfdata.morphing.estimators.nulls import DEFAULT_NULL, compare, outcome
from olfdata.morphing.estimators.series import Series, as_series
from olfdata.morphing.estimators.sharpness import corrected_sharpness
from olfdata.morphing.models.theory import expected_blockiness
from olfdata.morphing.simulators.faults import Preparation
from olfdata.morphing.simulators.mixtures import UNEVEN_RATIOS, simulate_series
from olfdata.morphing.simulators.truth import true_sharpness

_ALPHA = 0.05
_DRAWS = 199
_REPLICATES = 60


def _test(
    seed: int, *, metric: str = "euclidean", null: str = DEFAULT_NULL, **conditions: Any
) -> Outcomes:
    for_data, for_test = spawn_seeds(seed, 2)
    animals = as_series(simulate_series(seed=for_data, **conditions).data["responses"])
    return _rejections(animals, np.random.default_rng(for_test), metric, null)


def _test_preparations(seed: int, preparations: Sequence[Preparation]) -> Outcomes:
    rng = np.random.default_rng(seed)
    animals = {str(k): Series.of(*p.record(rng)[:2], p.ratios) for k, p in enumerate(preparations)}
    return _rejections(animals, rng, "euclidean", DEFAULT_NULL)


def _effect_size(seed: int, preparation: Preparation) -> Outcomes:
    rng = np.random.default_rng(seed)
    trials, step, patterns = preparation.record(rng)
    series, truth = Series.of(trials, step, preparation.ratios), true_sharpness(patterns)
    found = corrected_sharpness(series, measure_noise(series), "euclidean", 1 - _ALPHA, rng)
    return {
        "corrected sharpness": Recovery(min(found.estimate, 1), truth, found.lower, found.upper),
        "sharpness as measured": Recovery(float(sharpness(Rule().distances(series.means))), truth),
    }


def _rejections(
    animals: dict[str, Series], rng: np.random.Generator, metric: str, null: str
) -> Outcomes:
    comparisons = compare(animals, Rule(metric), null, None, _DRAWS, rng)
    index, step = outcome(comparisons), outcome(comparisons, "sharpness")
    return {
        "index rejects": index.p_value <= _ALPHA,
        "sharpness rejects": step.p_value <= _ALPHA,
        "index above 0 (no null, as published)": index.measured > 0,
    }


def _estimate(seed: int, **conditions: Any) -> Outcomes:
    """Compare the index with its mean over fresh noise, which is what its interval is about."""
    for_data, for_test, for_truth = spawn_seeds(seed, 3)
    data, truth = simulate_series(seed=for_data, **conditions)
    result = blockiness(data["responses"], draws=_DRAWS, seed=for_test)
    pattern = truth["pattern"].values
    noise = np.random.default_rng(for_truth).standard_normal((_REPLICATES, *pattern.shape))
    spread = conditions["noise_sd"] / math.sqrt(conditions["repeats"])
    found = result["p_value"].item() <= _ALPHA
    outcomes: dict[str, Recovery | float] = {
        "index": Recovery.of(result, "blockiness", Rule().index(pattern + spread * noise).mean()),
        "index rejects": found,
        "any warning": bool(warnings_of(result)),
    }
    if truth["boundary_ratio"].notnull():
        outcomes["boundary found"] = (
            result["boundary_ratio"].item() == truth["boundary_ratio"].item()
        )
    return outcomes


def _across_animals(seed: int) -> Outcomes:
    """Animals of the minimal model, whose mean index is known in closed form."""
    data, _ = simulate_series(
        model="minimal", n_cells=16, n_animals=5, repeats=1, noise_sd=0, seed=seed
    )
    result = blockiness(data["responses"], draws=19, seed=seed)
    return {"mean index": Recovery.of(result, "blockiness", float(expected_blockiness(8, 2)))}


def _unrepeated(seed: int) -> Outcomes:
    responses = simulate_series(model="linear", repeats=1, seed=seed).data["responses"]
    result = blockiness(responses, seed=seed)
    warned = any("no p-value" in message for message in warnings_of(result))
    return {"warns and gives no p-value": warned and bool(result["p_value"].isnull())}


def _null_case(name: str, **conditions: Any) -> Case:
    targets = [at_most("index rejects", _ALPHA), at_most("sharpness rejects", _ALPHA)]
    return Case(name, partial(_test, **{"model": "linear", **conditions}), targets, quick=30)


def _power_case(name: str, by: str | None, **conditions: Any) -> Case:
    targets = [at_least(f"{by} rejects", 0.9)] if by else []
    return Case(name, partial(_test, **conditions), targets, quick=10)


def _faulty_case(name: str, *preparations: Preparation) -> Case:
    targets = [at_most(f"{test} rejects", 0.07) for test in ("index", "sharpness")]
    experiment = partial(_test_preparations, preparations=preparations)
    return Case(name, experiment, targets, quick=40 if len(preparations) == 1 else 20)


def _switch_case(name: str, *preparations: Preparation) -> Case:
    targets = [at_least(f"{test} rejects", 0.9) for test in ("index", "sharpness")]
    return Case(name, partial(_test_preparations, preparations=preparations), targets, quick=20)


def _effect_case(name: str, steepness: float, noise_sd: float) -> Case:
    preparation = Preparation(steepness=steepness, noise_sd=noise_sd)
    # Within 0.06 of the truth, on a scale from 0 to 1. A target for bias is a share of the truth.
    share = 0.06 / true_sharpness(preparation.record(np.random.default_rng(0))[2])
    targets = [holds("corrected sharpness"), Target("corrected sharpness", "bias", -share, share)]
    name = f"effect size of {name}, sparse cells, noise SD {noise_sd:g}"
    return Case(name, partial(_effect_size, preparation=preparation), targets, quick=30)


_SWITCH = Preparation(steepness=math.inf)
_COVERS_INDEX = covers("index", continuous=False)

CASES = [
    Case(
        "complete switch mid-series: 9 ratios, 100 cells, 5 repeats, noise SD 1",
        partial(_estimate, noise_sd=1, repeats=5),
        [
            at_least("index rejects", 0.9),
            at_least("boundary found", 0.9),
            _COVERS_INDEX,
            unbiased("index"),
        ],
    ),
    Case(
        "complete switch, 39 cells, noise SD 1.5",
        partial(_estimate, n_cells=39, noise_sd=1.5, repeats=5),
        [_COVERS_INDEX, unbiased("index")],
        quick=20,
    ),
    Case(
        "linear mixing, noise SD 1",
        partial(_estimate, model="linear", noise_sd=1, repeats=5),
        [at_most("index rejects", _ALPHA), _COVERS_INDEX, at_most("any warning", 0.1)],
    ),
    _null_case(
        "linear, uneven ratios, 3 repeats, noise SD 3", ratios=UNEVEN_RATIOS, repeats=3, noise_sd=3
    ),
    _null_case("linear, 2 repeats, noise SD 3", repeats=2, noise_sd=3),
    _null_case("linear, noise correlated across cells (0.3)", noise_correlation=0.3),
    _null_case("linear, noise SD doubling along the series", noise_sd=2, noise_growth=2),
    _null_case(
        "linear, unequal repeats, 10% of responses missing",
        repeats=(8, 3, 4, 2, 5, 3, 6, 4, 8),
        noise_sd=2,
        missing_fraction=0.1,
    ),
    _null_case(
        "linear, correlation metric, uneven ratios", metric="correlation", ratios=UNEVEN_RATIOS
    ),
    _null_case(
        "saturation, against the syntopic null", model="syntopic", null="syntopic", n_cells=40
    ),
    _null_case("linear, against the linear null", null="linear"),
    _faulty_case("linear, sparse cells, noise SD 0.35", Preparation()),
    _faulty_case("linear, each vial off by 10%", Preparation(vial_error=0.1)),
    _faulty_case("linear, each vial off by 20%", Preparation(vial_error=0.2)),
    _faulty_case("linear, each odour in each vial off by 10%", Preparation(odour_error=0.1)),
    _faulty_case("linear, running down by 40%, in blocks", Preparation(rundown=0.4)),
    _faulty_case("linear, gain drifting by 25%, in blocks", Preparation(gain_drift=0.25)),
    _faulty_case("linear, gain drifting by 25%, 5 animals", *[Preparation(gain_drift=0.25)] * 5),
    _faulty_case("linear, each cell's baseline drifting", Preparation(baseline_drift=0.35)),
    _faulty_case("linear, a common baseline drifting", Preparation(common_drift=0.3)),
    _faulty_case("linear, indicator with a Hill coefficient of 2.5", Preparation(hill=2.5)),
    _faulty_case(
        "linear, that indicator and inexact vials, 5 animals",
        *[Preparation(hill=2.5, vial_error=0.1)] * 5,
    ),
    _faulty_case("a switch in only one of 5 animals", _SWITCH, *[Preparation()] * 4),
    _switch_case("switch, sparse cells, noise SD 0.35", _SWITCH),
    _switch_case("switch, each vial off by 10%", replace(_SWITCH, vial_error=0.1)),
    _switch_case("switch, indicator with a Hill coefficient of 2.5", replace(_SWITCH, hill=2.5)),
    _switch_case(
        "switch, running down by 40%, interleaved", replace(_SWITCH, rundown=0.4, in_blocks=False)
    ),
    _switch_case(
        "switch, gain drifting by 25%, 5 animals", *[replace(_SWITCH, gain_drift=0.25)] * 5
    ),
    *(
        _effect_case(name, steepness, noise_sd)
        for name, steepness in (("linear mixing", 0), ("a sigmoid", 12.5), ("a switch", math.inf))
        for noise_sd in (0.35, 1)
    ),
    _power_case(
        "saturation, against the linear null (wrong model)",
        None,
        model="syntopic",
        null="linear",
        noise_sd=0.3,
    ),
    _power_case(
        "complete switch, against the syntopic null", "sharpness", null="syntopic", n_cells=40
    ),
    _power_case("complete switch, correlation metric", "sharpness", metric="correlation"),
    _power_case("complete switch at the first step", "sharpness", switch_ratio=5),
    Case(
        "5 animals of the minimal model",
        _across_animals,
        [covers("mean index", continuous=False), unbiased("mean index")],
        quick=20,
    ),
    Case("no repeats", _unrepeated, [at_least("warns and gives no p-value", 1.0)], quick=5),
]
