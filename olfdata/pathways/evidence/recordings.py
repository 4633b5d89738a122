"""Recovery studies that start from traces: the partners found, and the sizes that follow."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.results import warnings_of
from olfdata.core.topic.evidence import Case, Outcomes, Recovery, Target, at_least, at_most, holds
from olfdata.pathways.estimators.partners import find_partners, partner_tables
from olfdata.pathways.estimators.projection import overlap
from olfdata.pathways.simulators.activity import simulate_recording

SIDES_UM = (200, 350)


def pair_recoveries(result: xr.Dataset, truth: xr.Dataset) -> dict[str, Recovery]:
    """Return the estimates for the first pathway and the first pair, and the mean D."""

    def entry(name: str, *index: int) -> Recovery:
        bounds = result.variables[f"{name}_ci"].values[index]
        return Recovery(*(side.variables[name].values[index] for side in (result, truth)), *bounds)

    return {
        "D": entry("discriminant", 0, 1),
        "overlap": entry("projected", 0, 1),
        "size": entry("projected", 0, 0),
        "N_n": entry("neighbourhood", 0),
        "mean D": Recovery.of(result, "mean_discriminant", truth["mean_discriminant"].item()),
    }


def _search(
    seed: int, side_um: float = 200, null: str | None = None, gaps: float = 0, **options: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the partners found in a simulated recording, and its truth."""
    data, truth = simulate_recording(seed=seed, field_um=(side_um, side_um), **options)
    traces = data["traces"]
    lost = np.random.default_rng([seed, 1]).random(traces.sizes["time"]) < gaps
    traces["trace"].values[:, np.flatnonzero(lost)] = np.nan
    return find_partners(traces, stimuli=data.get("stimuli"), null=null), truth


def _pathways(seed: int, *, side_um: float = 200, **options: Any) -> Outcomes:
    found, truth = _search(seed, side_um, **options)
    called, planted = found["partner"].values, truth["partner"].values
    result = overlap(*partner_tables(found).values(), field_um=(side_um, side_um))
    recoveries = pair_recoveries(result, truth)
    return {
        "false discoveries": (called & ~planted).sum() / max(called.sum(), 1),
        "recall": called[planted].mean() if planted.any() else np.nan,
        "warns": bool(warnings_of(found) or warnings_of(result)),
        # Without partners there is no D.
        **{n: recoveries[n] for n in ("size", "overlap", "D")[: 2 + called.any(axis=1).all()]},
    }


def _no_partners(seed: int, **options: Any) -> Outcomes:
    found, _ = _search(seed, membership=0, **options)
    warned = any("null 'population'" in message for message in warnings_of(found))
    return {
        "any false partner": bool(found["partner"].any()),
        "any false partner, allowing only for drift": bool(found["survivors"].loc["drift"]),
        "p below 0.05": float(np.mean(found["p_value"].values <= 0.05)),
        "warns of population events": warned,
    }


_FEW_FALSE = at_most("false discoveries", 0.01)
_SPANNED = [_FEW_FALSE, holds("size"), holds("overlap")]
_QUIET = [at_most("any false partner", 0.07), at_most("p below 0.05", 0.07)]
_UNEQUAL: dict[str, Any] = {"rate_spread": 0.8, "amplitude_spread": 0.6, "decay_s": 1.5}
_AROUSED: dict[str, Any] = {"arousal_sd": 0.6, "duration_s": 1800, "background_hz": 0.2}
_DISTURBED: dict[str, Any] = {"drift": 0.1, "noise_s": 0.5, "rate_drift": 0.8, "gaps": 0.03}
_IN_BOTH_FIELDS: list[tuple[str, Callable[..., Outcomes], list[Target]]] = [
    (
        "ten minutes of traces",
        _pathways,
        [*_SPANNED, holds("D"), at_least("recall", 0.9), at_most("warns", 0.1)],
    ),
    ("unequal cells, slow indicator", partial(_pathways, **_UNEQUAL), _SPANNED),
    ("unequal cells, five minutes", partial(_pathways, duration_s=300, **_UNEQUAL), _SPANNED),
    ("interneurons fire at 10 Hz", partial(_pathways, interneuron_hz=10, **_UNEQUAL), _SPANNED),
    ("no partners; arousal", partial(_no_partners, **_AROUSED), _QUIET),
    (
        "partners under arousal",
        partial(_pathways, **_AROUSED),
        [*_SPANNED, at_least("recall", 0.7)],
    ),
    ("no partners; eight gratings", partial(_no_partners, n_stimuli=8), _QUIET),
    ("partners among eight gratings", partial(_pathways, n_stimuli=8), _SPANNED),
]
_BURSTING: dict[str, Any] = {"duration_s": 300, "population_rate_hz": 0.3}

CASES = [
    *(
        Case(f"{name}, in {side} µm", partial(experiment, side_um=side), targets, quick=quick)
        for name, experiment, targets in _IN_BOTH_FIELDS
        for side, quick in zip(SIDES_UM, (6, 2), strict=True)
    ),
    Case(
        "no partners; gratings and arousal together",
        partial(_no_partners, n_stimuli=8, arousal_sd=0.6),
        _QUIET,
        quick=6,
    ),
    Case(
        "no partners; drift, autocorrelated noise and lost frames",
        partial(_no_partners, duration_s=300, background_hz=0.2, **_DISTURBED),
        _QUIET,
        quick=6,
    ),
    Case(
        "no partners; population events, not discounted",
        partial(_no_partners, **_BURSTING),
        [at_least("warns of population events", 0.9)],
        quick=6,
    ),
    Case(
        "no partners; population events, discounted",
        partial(_no_partners, null="population", **_BURSTING),
        _QUIET,
        quick=6,
    ),
    Case(
        "partners among population events, discounted",
        partial(_pathways, population_rate_hz=0.1, null="population"),
        _SPANNED,
        quick=6,
    ),
]
