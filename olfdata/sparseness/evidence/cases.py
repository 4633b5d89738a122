"""Recovery studies of the sparseness estimators and of the tests of wiring."""

from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from olfdata.core.kinds import make
from olfdata.core.patterns import stimulus_means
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
from olfdata.signals.trials.trial_tests import sign_test
from olfdata.sparseness.estimators.estimation import estimate
from olfdata.sparseness.estimators.wiring import pair_connectivity, wiring_structure
from olfdata.sparseness.evidence import fit_cases, plan_cases, realistic_cases
from olfdata.sparseness.models.predict import predict
from olfdata.sparseness.simulators.responses import BLANK, simulate_responses
from olfdata.tables.schemas import make_table

_FRACTION = "fraction responding"
_WEAK = "warning of weak responses"
_WARNED = "any warning"
_ALPHA = 0.01


def _recording(seed: int, *, with_indices: bool = False, **conditions: Any) -> Outcomes:
    """Analyse noisy repeats."""
    data, truth = simulate_responses(seed=seed, **conditions)
    result = estimate(data["responses"], seed=seed)
    outcomes = dict(_fractions(result, truth))
    if "stimulus_cv" in conditions:
        name, true = "fraction_responding_across_stimuli", conditions["fraction"]
        outcomes["fraction, across stimuli"] = Recovery.of(result, name, true)
    if with_indices:
        for name, true in _true_indices(**conditions).items():
            outcomes[name] = Recovery.of(result, f"mean_{name}_corrected", true)
            outcomes[f"{name}, uncorrected"] = Recovery.of(result, f"mean_{name}", true)
    return outcomes


def _weak_responses(seed: int, *, blank: bool = False) -> Outcomes:
    """Analyse responses that three repeats cannot show, where a warning is due."""
    data, truth = simulate_responses(fraction=0.2, amplitude=1.5, repeats=3, blank=blank, seed=seed)
    result = estimate(data["responses"], blank=BLANK if blank else None, seed=seed)
    return {_WEAK: _warns(result, "too weak"), _FRACTION: _fraction(result, truth)}


def _shared_noise(seed: int) -> Outcomes:
    """Analyse pure, strongly shared noise in few trials."""
    data, truth = simulate_responses(
        fraction=0.0, n_stimuli=8, repeats=3, noise_correlation=0.3, seed=seed
    )
    return _fractions(estimate(data["responses"], seed=seed), truth)


def _spike_counts(seed: int, *, fraction: float, baseline_hz: float) -> Outcomes:
    """Analyse Poisson counts in 1 s against a baseline of 3 s, with responses of 10 Hz."""
    seeds = spawn_seeds(seed, 2)
    data, truth = simulate_responses(fraction=fraction, amplitude=10, noise_sd=0, seed=seeds[0])
    rng, evoked = np.random.default_rng(seeds[1]), data["responses"]["response"]
    resting = np.broadcast_to(rng.exponential(baseline_hz, evoked.sizes["cell"]), evoked.shape)
    count, before = rng.poisson(evoked.values + resting), rng.poisson(3 * resting)
    columns = {"response": count - before / 3, "count": count, "baseline_count": before}
    responses = make(
        "responses",
        {name: (evoked.dims, values.astype(float)) for name, values in columns.items()},
        {"stimulus": evoked["stimulus"]},
        window_duration_s=1.0,
        baseline_duration_s=3.0,
    )
    return _fractions(estimate(responses, seed=seed), truth)


def _sign_tests(seed: int) -> Outcomes:
    """Analyse the discrete p-values of sign tests on eight repeats, whose size is 1/256."""
    data, truth = simulate_responses(fraction=0.01, repeats=8, amplitude=6, seed=seed)
    values, stimuli = data["responses"]["response"].values, data["responses"]["stimulus"].values
    means = stimulus_means(values, stimuli)
    p_values = np.array([sign_test(values[stimuli == name]) for name in means.labels])
    variables = {"response": means.mean, "p_value": p_values}
    responses = make("responses", {n: (("trial", "cell"), v) for n, v in variables.items()})
    return _fractions(estimate(responses, seed=seed), truth)


def _solvent_responses(seed: int) -> Outcomes:
    """Analyse a recording in which 8% of cells answer the air flow, on every trial."""
    seeds = spawn_seeds(seed, 2)
    data, truth = simulate_responses(fraction=0.1, n_stimuli=8, blank=True, seed=seeds[0])
    responses = data["responses"]
    responses["response"] += 4 * (np.random.default_rng(seeds[1]).random(200) < 0.08)
    return {_FRACTION: _fraction(estimate(responses, blank=BLANK, seed=seed), truth)}


def _animals(seed: int) -> Outcomes:
    """Analyse five animals whose fractions differ by 30% around 5%."""
    seeds = spawn_seeds(seed, 6)
    simulate = partial(simulate_responses, n_cells=100, n_stimuli=8, repeats=4)
    fractions = np.random.default_rng(seeds[5]).gamma(0.3**-2, 0.05 * 0.3**2, 5)
    parts = [
        simulate(fraction=fraction, seed=own).data["responses"]
        for fraction, own in zip(fractions, seeds, strict=False)
    ]
    names = np.repeat(list("abcde"), parts[0].sizes["trial"])
    result = estimate(xr.concat(parts, "trial").assign_coords(animal=("trial", names)), seed=seed)
    return {_FRACTION: Recovery.of(result, "fraction_responding", 0.05)}


def _unseen_cells(seed: int, n_cells: int = 1000, **population: Any) -> Outcomes:
    """Analyse only those cells that respond to something."""
    data, truth = simulate_responses(
        n_cells=n_cells, repeats=1, noise_sd=0, seed=seed, **population
    )
    fired = data["responses"]["response"].values > 0
    result = estimate(fired[:, fired.any(axis=0)], unseen=True, seed=seed)
    true = float(truth["fraction_responding"])
    return {
        _FRACTION: Recovery.of(result, "fraction_responding_with_unseen", true),
        "warning": _warns(result, "unseen cells"),
        "fraction, among the cells seen": _fraction(result, truth),
    }


def _locust(seed: int) -> Outcomes:
    """Record from the locust network, and test the model that generated the data."""
    data, truth = simulate_responses(seed=seed)
    result = estimate(data["responses"], seed=seed)
    predicted = predict(result, seed=seed)
    model = predicted.sel(quantity="fraction_responding")
    lower, upper = result["fraction_responding_ci"].values
    return {
        **_fractions(result, truth),
        _WARNED: bool(warnings_of(predicted)),
        "true model rejected": model["verdict"].item() == "inconsistent",
        "true model outside the interval over cells": not lower <= model["predicted"] <= upper,
    }


def _connectome(seed: int, *, preference: float) -> Outcomes:
    """Test wiring with unequal degrees, where each half of the cells may prefer half the inputs."""
    rng = np.random.default_rng(spawn_seeds(seed, 1)[0])
    n_cells, n_inputs = 120, 20
    same_half = np.add.outer(np.arange(n_cells), np.arange(n_inputs) // 2) % 2 == 0
    chance = 0.15 * rng.uniform(0.5, 1.5, (n_cells, 1)) * np.linspace(0.4, 1.6, n_inputs)
    chance *= np.where(same_half, 1 + preference, 1 - preference)
    result = wiring_structure(rng.random(chance.shape) < chance, shuffles=39, seed=seed)
    return {
        _WARNED: bool(warnings_of(result)),
        "structure found": float(result["p_value"]) <= 0.05,
        "connection probability": Recovery.of(result, "connectivity", 0.15),
    }


def _paired_recordings(seed: int) -> Outcomes:
    """Estimate c from 15 cells with 8 tested inputs each, where cells differ in c."""
    rng, post = np.random.default_rng(seed), np.repeat(np.arange(15), 8)
    connected = rng.random(len(post)) < rng.beta(3, 3, 15)[post]
    result = pair_connectivity(make_table({"post": post, "connected": connected}))
    return {"connection probability": Recovery.of(result, "connectivity", 0.5)}


def _warns(result: xr.Dataset, words: str) -> bool:
    return any(words in message for message in warnings_of(result))


def _fraction(result: xr.Dataset, truth: xr.Dataset) -> Recovery:
    return Recovery.of(result, "fraction_responding", float(truth["fraction_responding"]))


def _fractions(result: xr.Dataset, truth: xr.Dataset) -> Outcomes:
    ours, raw = _fraction(result, truth), float(result["fraction_responding_raw"])
    if ours.truth == 0:
        return {"responders claimed": ours.lower > 0}
    return {
        _FRACTION: ours,
        _WEAK: _warns(result, "too weak"),
        "share of tests passed": Recovery(raw, ours.truth),
        "share less the nominal level": Recovery(max(raw - _ALPHA, 0) / (1 - _ALPHA), ours.truth),
    }


@cache
def _true_indices(**conditions: Any) -> dict[str, float]:
    """Return the indices' means over very many profiles of the same length."""
    noiseless: dict[str, Any] = conditions | {"repeats": 1, "noise_sd": 0, "seed": 0}
    large: dict[str, dict[str, Any]] = {
        "lifetime": {"n_cells": 100_000},
        "population": {"n_stimuli": 10_000},
    }
    return {
        name: float(simulate_responses(**noiseless | size).truth[f"mean_{name}"])
        for name, size in large.items()
    }


_RECOVERED = (covers(_FRACTION), unbiased(_FRACTION))
_INDICES = [check(name) for name in ("lifetime", "population") for check in (covers, unbiased)]
_UNSEEN = (holds(_FRACTION), Target(_FRACTION, "bias", -0.15, 0.15))
_CONNECTIVITY = (covers("connection probability"), unbiased("connection probability"))

CASES = [
    Case(
        "locust network, 200 cells, 20 odours",
        _locust,
        [*_RECOVERED, at_most("true model rejected", 0.05), at_most(_WARNED, 0.1)],
        quick=20,
    ),
    Case(
        "1% responders",
        partial(_recording, fraction=0.01, with_indices=True),
        [*_RECOVERED, *_INDICES],
    ),
    Case(
        "30% responders",
        partial(_recording, fraction=0.3, with_indices=True),
        [*_RECOVERED, *_INDICES],
    ),
    Case(
        "1% responders, 3 to 10 repeats, a tenth of values missing",
        partial(_recording, fraction=0.01, repeats=(3, 4, 6, 10), missing=0.1),
        _RECOVERED,
    ),
    Case(
        "1% responders, noise correlated across cells",
        partial(_recording, fraction=0.01, noise_correlation=0.2),
        _RECOVERED,
    ),
    Case(
        "2% responders, unequal cells and odours",
        partial(_recording, fraction=0.02, stimulus_cv=0.5, cell_cv=1.0),
        [*_RECOVERED, covers("fraction, across stimuli")],
    ),
    Case(
        "no responders, noise correlated across cells",
        partial(_recording, fraction=0.0, noise_correlation=0.2),
        [at_most("responders claimed", 0.05)],
    ),
    Case(
        "shared noise in few trials",
        _shared_noise,
        [at_most("responders claimed", 0.07)],
        quick=20,
    ),
    Case(
        "1% responders, discrete spike counts",
        partial(_spike_counts, fraction=0.01, baseline_hz=1.0),
        _RECOVERED,
        quick=20,
    ),
    Case("1% responders, p-values of a conservative test", _sign_tests, _RECOVERED),
    Case("responses to the solvent, with a blank", _solvent_responses, _RECOVERED),
    Case("five unequal animals", _animals, _RECOVERED, quick=20),
    Case("responses too weak to count", _weak_responses, [at_least(_WEAK, 0.9), holds(_FRACTION)]),
    Case(
        "responses too weak to count, with a blank",
        partial(_weak_responses, blank=True),
        [at_least(_WEAK, 0.9), holds(_FRACTION)],
    ),
    Case(
        "unseen cells, all alike",
        partial(_unseen_cells, n_cells=5000, fraction=0.04),
        _UNSEEN,
        quick=8,
    ),
    Case(
        "unseen cells, unequal",
        partial(_unseen_cells, fraction=0.02, cell_cv=1.0),
        [holds(_FRACTION), at_least("warning", 0.9)],
        quick=20,
    ),
    Case(
        "unseen cells, unequal odours",
        partial(_unseen_cells, n_cells=5000, fraction=0.04, stimulus_cv=1.5),
        _UNSEEN,
        quick=8,
    ),
    Case(
        "unseen cells, locust network",
        _unseen_cells,
        [holds(_FRACTION)],
        quick=20,
    ),
    Case(
        "random connectome with unequal degrees",
        partial(_connectome, preference=0.0),
        [at_most("structure found", 0.05), *_CONNECTIVITY, at_most(_WARNED, 0.1)],
    ),
    Case(
        "connectome with two communities",
        partial(_connectome, preference=0.8),
        [at_least("structure found", 0.9)],
    ),
    Case("120 pairs on 15 unequal cells", _paired_recordings, _CONNECTIVITY),
    *realistic_cases.CASES,
    *fit_cases.CASES,
    *plan_cases.CASES,
]
