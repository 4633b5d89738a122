"""Recovery studies, published values and planning for blockiness."""

import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.checks import check_count, check_range
from olfdata.core.errors import InputError
from olfdata.core.results import warnings_of
from olfdata.core.seeds import spawn_seeds
from olfdata.core.studies import (
    Axis,
    Case,
    Design,
    Outcomes,
    PublishedValue,
    Recovery,
    at_least,
    at_most,
    covers,
    unbiased,
)
from olfdata.morphing.boundaries import Rule
from olfdata.morphing.estimate import blockiness
from olfdata.morphing.nulls import Comparison, compare, outcome
from olfdata.morphing.series import MIN_RATIOS, as_series
from olfdata.morphing.simulate import simulate_series
from olfdata.morphing.theory import expected_blockiness

_ALPHA = 0.05
_DRAWS = 199
_UNEVEN = (0, 1, 10, 30, 50, 70, 90, 99, 100)
_REPLICATES = 60


def _compared(
    seed: int,
    metric: str = "euclidean",
    null: str = "linear",
    draws: int = _DRAWS,
    **conditions: Any,
) -> list[Comparison]:
    """Simulate a series and compare it with a null, without the interval that no test needs."""
    for_data, for_test = spawn_seeds(seed, 2)
    responses = simulate_series(seed=for_data, **conditions).data["responses"]
    animals, rng = as_series(responses, None, None, None), np.random.default_rng(for_test)
    return compare(animals, Rule(metric), null, None, draws, rng)


def _test(seed: int, **conditions: Any) -> Outcomes:
    comparisons = _compared(seed, **conditions)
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
        [at_most("index rejects", _ALPHA), _COVERS_INDEX],
    ),
    _null_case(
        "linear, uneven ratios, 3 repeats, noise SD 3", ratios=_UNEVEN, repeats=3, noise_sd=3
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
    _null_case("linear, correlation metric, uneven ratios", metric="correlation", ratios=_UNEVEN),
    _null_case(
        "saturation, against the syntopic null", model="syntopic", null="syntopic", n_cells=40
    ),
    _power_case(
        "saturation, against the linear null (wrong model)", None, model="syntopic", noise_sd=0.3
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


def _linear_index(ratios: tuple[float, ...]) -> float:
    return float(simulate_series(model="linear", ratios=ratios, seed=0).truth["blockiness"])


PUBLISHED = [
    *(
        PublishedValue(
            "Wiechert 2010",
            f"limit of the expected blockiness for s = {switches}",
            limit,
            partial(lambda s: float(expected_blockiness(10**7, s)), switches),
            1e-5,
        )
        for switches, limit in ((1, 0.5 + 1 / math.pi), (2, 0.5))
    ),
    PublishedValue(
        "Wiechert 2010",
        "Euclidean blockiness of linear mixing, even ratios",
        0.0,
        partial(_linear_index, (0, 25, 50, 75, 100)),
        0.0,
    ),
    PublishedValue(
        "Wiechert 2010",
        "Euclidean blockiness of linear mixing at 0, 1, 10, 30 … 99, 100%",
        0.0,
        partial(_linear_index, _UNEVEN),
        0.0,
        "Points on a line score 0 only if evenly spaced; a wide step beside narrow ones is a "
        "boundary.",
    ),
]


def design(
    pilot: xr.Dataset | None = None,
    *,
    noise_sd: float | None = None,
    noise_correlation: float | None = None,
    n_ratios: int | None = None,
    switch_ratio: float = 55.0,
    switching_fraction: float = 1.0,
    alpha: float = _ALPHA,
) -> Design:
    """Ask how many cells and repeats the Euclidean index needs to detect a step.

    `noise_sd` is the SD of a trial over the SD across cells of a pure odour's pattern. It and the
    noise correlation come from the pilot, as do the ratios; otherwise they are 2, 0 and nine even
    ratios. `switch_ratio` and `switching_fraction` are as for `simulate_series`.
    """
    ratios = np.linspace(0, 100, 9)
    noise = {"noise_sd": 2.0, "noise_correlation": 0.0}
    if pilot is not None:
        ratios, noise = _from_pilot(pilot, needs_noise=noise_sd is None)
    if n_ratios is not None:
        check_count("n_ratios", n_ratios, MIN_RATIOS)
        ratios = np.linspace(0, 100, n_ratios)
    check_range("alpha", alpha, 0.001, 0.5)
    given = {"noise_sd": noise_sd, "noise_correlation": noise_correlation}
    truth: dict[str, Any] = noise | {
        name: value for name, value in given.items() if value is not None
    }
    truth |= {"switch_ratio": switch_ratio, "switching_fraction": switching_fraction}
    simulate_series(ratios=tuple(ratios), seed=0, **truth)  # refuses bad values before work starts
    return Design(
        goal=f"find the series blockier than linear mixing at p ≤ {alpha:g}",
        succeeds=partial(_detects, alpha=alpha, ratios=tuple(ratios), **truth),
        size=Axis("n_cells", "cells", (10, 20, 40, 80, 160, 320, 640)),
        series=Axis("repeats", "repeats", (3, 5, 10)),
        assumptions={**truth, "ratios": " ".join(f"{ratio:.3g}" for ratio in ratios)},
    )


def _from_pilot(pilot: xr.Dataset, *, needs_noise: bool) -> tuple[Any, dict[str, float]]:
    if pilot.attrs.get("analysis") != "morphing.blockiness":
        raise InputError("The pilot must be a result of the blockiness analysis.")
    noise_sd = float(pilot["noise_to_signal"])
    if needs_noise and not math.isfinite(noise_sd):
        cause = "has no repeats" if math.isnan(noise_sd) else "does not tell its end patterns apart"
        raise InputError(f"The pilot {cause}, so it gives no noise level. Give `noise_sd=`.")
    correlation = float(pilot["noise_correlation"].fillna(0))
    return pilot["ratio"].values, {"noise_sd": noise_sd, "noise_correlation": correlation}


def _detects(seed: int, *, alpha: float, **conditions: Any) -> bool:
    return outcome(_compared(seed, draws=math.ceil(10 / alpha) - 1, **conditions)).p_value <= alpha
