"""Recovery studies of the transient test and the fitted granule threshold."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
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
    holds,
    unbiased,
)
from olfdata.granule.estimators.retention import STEADY, fractions_by_criterion, kept_by_control
from olfdata.granule.estimators.threshold import fraction_curve, invert_curve, measured_fraction
from olfdata.granule.estimators.transience import transients
from olfdata.granule.models.balance import steady_state
from olfdata.granule.models.network import random_weights
from olfdata.granule.simulators.breathing import Sniffing, record_sniffing
from olfdata.granule.simulators.recording import binary_patterns, simulate_sniffs

_SMALL_BULB: dict[str, Any] = {"n_mitral": 20, "n_granule": 200, "synapses": 5}
_MITRAL, _GRANULE, _SYNAPSES = 100, 1000, 10
_CLEAR_DROP_HZ = 25
_CRITERION = 0.5


def _detect(seed: int, *, fit: bool = False, **conditions: Any) -> Outcomes:
    for_data, for_test = spawn_seeds(seed, 2)
    data, truth = simulate_sniffs(seed=for_data, **_SMALL_BULB, **conditions)
    result = transients(
        data["spikes"], data["inhalations"], data["stimuli"], draws=199, seed=for_test
    )
    outcomes: dict[str, Recovery | float] = {"warns": float(bool(warnings_of(result)))}
    if fit:
        measured = fractions_by_criterion(result, _CRITERION, 0.95, STEADY)
        fitted = invert_curve(_model_curve(**_SMALL_BULB, gain=1.0), measured)
        outcomes["threshold"] = Recovery.of(fitted, "threshold", conditions["threshold"])
    for kind in ("transient", "sustained"):
        found, real = result[kind].values == 1, truth[kind].values == 1
        outcomes[f"false discoveries, {kind}"] = np.sum(found & ~real) / max(found.sum(), 1)
    drop = (truth["early_hz"] - truth["late_hz"]).values
    if (clear := (truth["transient"].values == 1) & (drop > _CLEAR_DROP_HZ)).any():
        outcomes["recall of drops over 25 Hz"] = result["transient"].values[clear].mean()
    return outcomes


def _fixed_latency(seed: int) -> Outcomes:
    data, _ = simulate_sniffs(
        seed=seed, n_trials=10, threshold=5, locked=False, n_mitral=10, n_granule=10, synapses=5
    )
    result = transients(data["spikes"], data["stimuli"], data["stimuli"], draws=19, seed=seed)
    warned = any("same latency" in message for message in warnings_of(result))
    return {"warns and gives no fraction": warned and bool(result["fraction_transient"].isnull())}


def _sniffed(setup: Sniffing, seed: int) -> xr.Dataset:
    for_data, for_test = spawn_seeds(seed, 2)
    data = record_sniffing(setup, for_data)
    return transients(
        data["spikes"], data["inhalations"], data["stimuli"], draws=199, seed=for_test
    )


def _classify(seed: int, setup: Sniffing) -> Outcomes:
    result = _sniffed(setup, seed)
    return {"warns": float(bool(warnings_of(result)))} | {
        kind: Recovery.of(result, f"fraction_{kind}", getattr(setup, kind))
        for kind in ("transient", "sustained")
    }


def _adapted(seed: int, *, controlled: bool) -> Outcomes:
    """Fit the threshold where nothing inhibits, and all that ends a response is adaptation."""
    setup = Sniffing(transient=0, sustained=0, adapting=0.5)
    for_test, for_control = spawn_seeds(seed, 2)
    kept = kept_by_control(_sniffed(setup, for_control)) if controlled else None
    measured = fractions_by_criterion(_sniffed(setup, for_test), _CRITERION, 0.95, kept)
    fitted = invert_curve(_model_curve(**_SMALL_BULB, gain=1.0), measured, may_adapt=not controlled)
    return {
        "finds inhibition": float(np.isfinite(fitted["threshold_ci"][1])),
        "fraction uninhibited": Recovery.of(measured, "fraction_responding", setup.adapting),
    }


@cache
def _model_curve(n_mitral: int, n_granule: int, synapses: int, gain: float) -> xr.DataArray:
    """The analyst's own network, wired independently of every simulated animal's."""
    weights = random_weights(n_mitral, n_granule, synapses=synapses, seed=0)
    return fraction_curve(binary_patterns(200, n_mitral, 0), weights, _CRITERION, gain, 1.0)


def _fit(seed: int, threshold: float, synapses: int = _SYNAPSES) -> Outcomes:
    """Record 100 cells, each with one of ten odours, and fit the threshold to their responses."""
    for_wiring, for_odours = spawn_seeds(seed, 2)
    weights = random_weights(_MITRAL, _GRANULE, synapses=synapses, seed=for_wiring)
    state = steady_state(
        binary_patterns(10, _MITRAL, for_odours), weights, threshold=threshold, tolerance=1e-5
    )
    cells = np.arange(_MITRAL)
    fraction = float(np.mean(state["mitral"].values[cells % 10, cells] > _CRITERION))
    curve = _model_curve(_MITRAL, _GRANULE, _SYNAPSES, np.inf)
    result = invert_curve(curve, measured_fraction(fraction, _MITRAL, 0.95))
    return {"threshold": Recovery.of(result, "threshold", threshold)}


_FEW_FALSE = [at_most(f"false discoveries, {kind}", 0.05) for kind in ("transient", "sustained")]
_QUIET = at_most("warns", 0.1)
_AT_REST = Sniffing(transient=0, sustained=0, tuned=0.6)
_SNIFFING = {
    "brief and lasting responses, breathing at 3 Hz": Sniffing(),
    "no response, 60% of cells follow breathing": _AT_REST,
    "the same, and sniffing speeds up to 7 Hz": replace(_AT_REST, sniffing_hz=7),
    "the same, but cells keep their latency": replace(_AT_REST, sniffing_hz=7, by_phase=False),
    "the odour is sniffed at 8 Hz": Sniffing(sniffing_hz=8),
    "latencies from 30 to 250 ms": Sniffing(latency_s=(0.03, 0.25)),
    "all three at once, in bursts": Sniffing(
        tuned=0.6, sniffing_hz=8, latency_s=(0.03, 0.25), spikes_per_burst=1.5
    ),
}

CASES = [
    Case(
        "awake: balanced cells, 40 trials",
        partial(_detect, fit=True, threshold=1.5),
        [
            *_FEW_FALSE,
            at_least("recall of drops over 25 Hz", 0.9),
            covers("threshold", continuous=False),
            _QUIET,
        ],
        quick=15,
    ),
    Case("anaesthetised: sustained responses only", partial(_detect, threshold=5), _FEW_FALSE, 15),
    Case(
        "transients locked to the stimulus, not to inhalation",
        partial(_detect, threshold=1.5, locked=False),
        _FEW_FALSE[:1],
        quick=15,
    ),
    Case(
        "no response, 8 trials at 5 Hz",
        partial(_detect, input_fraction=0, n_trials=8, baseline_hz=5),
        _FEW_FALSE,
        quick=15,
    ),
    Case(
        "inhalation at a fixed latency",
        _fixed_latency,
        [at_least("warns and gives no fraction", 1)],
        3,
    ),
    *(
        Case(
            name,
            partial(_classify, setup=setup),
            [holds("transient"), holds("sustained"), _QUIET],
            8,
        )
        for name, setup in _SNIFFING.items()
    ),
    *(
        Case(
            f"no inhibition, half the inputs adapt{', with a control' * controlled}",
            partial(_adapted, controlled=controlled),
            [at_most("finds inhibition", 0.07), holds("fraction uninhibited")],
            quick=5,
        )
        for controlled in (False, True)
    ),
    Case(
        "threshold from 100 recorded cells",
        partial(_fit, threshold=3.5),
        [covers("threshold"), unbiased("threshold")],
    ),
    Case(
        "threshold, with 15 synapses taken for 10 (wrong model)",
        partial(_fit, threshold=3.5, synapses=15),
        quick=5,
    ),
]
