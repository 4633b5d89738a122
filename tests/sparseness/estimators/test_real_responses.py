"""Responses as recordings give them: signed, graded, fallible, and on a common signal."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import olfdata as od
from olfdata.sparseness import estimate, simulate_responses
from olfdata.sparseness.estimators import detection
from olfdata.sparseness.plot import FIGURES
from olfdata.sparseness.simulators.realistic import simulate_recording
from olfdata.sparseness.summary import SUMMARIES
from olfdata.tables.responses import combine_animals

pytestmark = pytest.mark.filterwarnings("ignore:Many responses are too weak")


def recording(seed=0, **conditions):
    return simulate_recording(seed, **{"n_cells": 1000} | conditions).data["responses"]


def holds(result, name, truth):
    lower, upper = result[f"{name}_ci"].values
    return lower <= truth <= upper


def test_inverting_swaps_excitation_and_inhibition():
    responses = recording(inhibited=0.05)
    upright = estimate(responses, seed=0)
    assert upright["fraction_inhibited"] == pytest.approx(0.05, abs=0.008)
    dimming = responses.assign(response=-responses["response"])
    xr.testing.assert_equal(estimate(dimming, invert=True, seed=0), upright)
    with pytest.raises(od.OlfdataError, match="calls of 0 and 1"):
        estimate(np.eye(4), invert=True)


@pytest.mark.parametrize("sides", [1, 2])
def test_p_values_count_by_the_sign_of_the_response(sides):
    z = np.random.default_rng(0).normal(size=(20, 4000))
    z[:, :40] += 9
    z[:, 40:440] -= 9
    p_values = stats.norm.sf(z) if sides == 1 else 2 * stats.norm.sf(np.abs(z))
    dims = ("trial", "cell")
    with pytest.warns(od.OlfdataWarning, match="mostly negative"):
        result = estimate(xr.Dataset({"response": (dims, z), "p_value": (dims, p_values)}))
    assert result["fraction_responding"] == pytest.approx(0.01, abs=0.0015)
    expected = 0.1 if sides == 2 else np.nan
    assert result["fraction_inhibited"].item() == pytest.approx(expected, abs=0.0015, nan_ok=True)


@pytest.mark.parametrize("fault", [{"neuropil": 1}, {"neuropil": -0.5}, {"movement_sd": 0.7}])
@pytest.mark.filterwarnings("ignore:The responses are mostly negative")
def test_a_common_signal_moves_no_estimate(fault):
    clean, result = estimate(recording(), seed=0), estimate(recording(**fault), seed=0)
    for name in ("fraction_responding", "mean_lifetime_corrected", "mean_population_corrected"):
        assert result[name] == pytest.approx(float(clean[name]), abs=0.008)
    assert result["common_signal"] == pytest.approx(abs(*fault.values()), rel=0.15)
    assert "have in common" in " ".join(SUMMARIES["sparseness.estimate"](result).details)


def test_a_weak_response_of_every_cell_stays_within_the_interval_of_many_animals():
    animals = {str(k): recording(k, n_cells=60, neuropil=2) for k in range(4)}
    with pytest.warns(od.OlfdataWarning, match="Hardly any response is negative"):
        result = estimate(combine_animals(animals), seed=0)
    assert holds(result, "fraction_responding", 0.1)
    assert holds(result, "fraction_responding", 0.99)


@pytest.mark.filterwarnings("ignore:Hardly any response is negative")
@pytest.mark.parametrize("fraction", [0.7, 1.0])
def test_a_strong_dense_code_is_no_common_signal(fraction):
    result = estimate(recording(fraction=fraction), seed=0)
    assert result["fraction_responding"] == pytest.approx(fraction, abs=0.02)


def test_the_fraction_above_a_size_follows_the_amplitudes_whatever_the_noise():
    for repeats in (3, 12):
        result = estimate(
            recording(n_cells=4000, graded=True, amplitude=2, repeats=repeats), seed=0
        )
        sizes = np.array([1.5, 2, 3, 5])
        found = result["fraction_above"].sel(size=sizes)
        np.testing.assert_allclose(found, 0.1 * np.exp(-sizes / 2), atol=0.004)


@pytest.mark.parametrize("reliability", [0.4, 1.0])
def test_reliability_is_the_share_of_trials_with_a_response(reliability):
    responses = recording(reliability=reliability, amplitude=6)
    calls = responses.assign(response=responses["response"] > 3.5)
    assert estimate(responses, seed=0)["reliability"] == pytest.approx(reliability, abs=0.05)
    assert estimate(calls)["reliability"] == pytest.approx(0.95 * reliability, abs=0.05)


def test_the_indices_of_noise_alone_are_those_of_a_recording_without_responses():
    result, silent = estimate(recording(), seed=0), estimate(recording(1, fraction=0), seed=0)
    for name in ("mean_lifetime", "mean_population"):
        assert result[f"{name}_noise"] == pytest.approx(float(silent[name]), abs=0.02)


def test_corrected_indices_move_smoothly_as_weak_responses_grow():
    base = recording(n_cells=150)
    extra = recording(1, n_cells=150, fraction=0.5, amplitude=1)
    pattern = extra["response"].groupby("stimulus").mean().sel(stimulus=base["stimulus"])
    weak = np.maximum(pattern.transpose("trial", "cell").values, 0)
    found = [
        estimate(base.assign(response=base["response"] + size * weak), seed=0)
        for size in np.linspace(0, 0.6, 13)
    ]
    assert np.abs(np.diff([own["mean_lifetime_corrected"] for own in found])).max() < 0.04


def test_peaks_are_judged_against_their_noise():
    responses = recording(peaks=True, noise_sd_cv=0.3)
    assert estimate(responses, seed=0)["fraction_responding_ci"][1] < 0.15
    with pytest.warns(od.OlfdataWarning, match="'baseline_std'"):
        assert holds(estimate(responses[["response"]], seed=0), "fraction_responding", 0.1)


def test_noise_that_is_cut_off_at_zero_is_no_response():
    responses = recording(n_stimuli=20, n_cells=300)
    with pytest.warns(od.OlfdataWarning, match="cut off at zero"):
        result = estimate(responses.assign(response=responses["response"].clip(min=0)), seed=0)
    assert result["fraction_responding"] == pytest.approx(0.1, abs=0.02)


def test_only_responsive_cells_are_pointed_out():
    with pytest.warns(od.OlfdataWarning, match="only responsive cells were segmented"):
        estimate(recording(fraction=0.05, only_responsive=True), seed=0)


def test_concentrations_are_followed_and_are_no_repeats():
    parts = [
        simulate_responses(fraction=fraction, n_cells=400, n_stimuli=6, blank=True, seed=k)
        .data["responses"]
        .assign_coords(concentration=("trial", np.full(42, level)))
        for k, (level, fraction) in enumerate([(1e-2, 0.3), (1e-4, 0.05)])
    ]
    result = estimate(xr.concat(parts, "trial"), blank="blank", seed=0)
    assert result.attrs["warnings"] == ""
    assert list(result["concentration"]) == [1e-4, 1e-2]
    assert list(result["stimuli_by_concentration"]) == [6, 6]
    assert list(result["cells_by_concentration"]) == [result.sizes["cell"]] * 2
    assert "odour 1 at 0.01" in result["stimulus"]
    np.testing.assert_allclose(
        result["fraction_responding_by_concentration"], [0.05, 0.3], atol=0.025
    )
    alone = [estimate(part, blank="blank")["mean_lifetime"] for part in parts[::-1]]
    np.testing.assert_allclose(result["mean_lifetime_by_concentration"], alone)
    assert list(SUMMARIES["sparseness.estimate"](result).shown["Concentration"]) == [
        "0.0001",
        "0.01",
    ]
    assert {"concentrations", "sizes"} <= set(FIGURES["sparseness.estimate"](result))


@pytest.fixture
def campbell(shared):
    """Return a function that measures the Kenyon cells' responses between two spans."""
    folder = shared("data/campbell2013_kc")
    odours = pd.read_csv(folder / "tseries_head.csv")["odor"].to_numpy(str)
    traces = np.array(
        [np.loadtxt(folder / f"tseries_data{k + 1}.csv", delimiter=",") for k in range(42)]
    )
    times = 0.42966 * np.arange(44) - 7

    def measure(*spans):
        before, after = (traces[..., (a <= times) & (times < b)].mean(axis=-1) for a, b in spans)
        return xr.DataArray(after - before, {"stimulus": ("trial", odours)}, ("trial", "cell"))

    return measure


@pytest.mark.parametrize("repeats", [3, 4, 5])
def test_subsets_of_campbells_repeats_hold_the_values_from_all_six(campbell, repeats):
    responses, rng = campbell((-6, 0), (0.5, 4.5)), np.random.default_rng(0)
    whole = estimate(responses, blank="paraffin-oil", seed=0)
    trials = np.argsort(responses["stimulus"].values, kind="stable").reshape(7, 6)
    subsets = [rng.permuted(trials, axis=1)[:, :repeats].ravel() for _ in range(10)]
    results = [estimate(responses[kept], blank="paraffin-oil", seed=0) for kept in subsets]
    for name in ("fraction_responding", "mean_lifetime_corrected", "mean_population_corrected"):
        assert sum(holds(result, name, whole[name]) for result in results) >= 9
        assert np.median([own[name] for own in results]) == pytest.approx(
            float(whole[name]), abs=0.05
        )


def test_campbells_cells_do_not_respond_before_the_odour_or_to_shuffled_labels(campbell):
    before = estimate(campbell((-7, -3), (-3, 0)), exclude=["paraffin-oil"], seed=0)
    assert before["fraction_responding_ci"][0] == before["fraction_inhibited_ci"][0] == 0
    responses, rng = campbell((-6, 0), (0.5, 4.5)), np.random.default_rng(0)
    claims = 0
    for _ in range(10):
        shuffled = responses.assign_coords(
            stimulus=("trial", rng.permutation(responses["stimulus"]))
        )
        claims += estimate(shuffled, blank="paraffin-oil", seed=0)["fraction_responding_ci"][0] > 0
    assert claims <= 1


@pytest.mark.parametrize("fault", [{}, {"reliability": 0.5}, {"graded": True, "amplitude": 2}])
def test_the_finding_says_when_the_estimate_is_too_low(fault):
    result = estimate(recording(n_cells=300, **fault), seed=0)
    assert (result["fraction_responding"] < 0.085) == bool(fault)
    assert ("rely on its interval" in SUMMARIES["sparseness.estimate"](result).finding) == bool(
        fault
    )


def test_single_steps_agree_with_the_whole_estimate():
    responses = recording(n_cells=100, neuropil=0.5)
    result, arrays = (
        estimate(responses),
        (responses["response"].values, responses["stimulus"].values),
    )
    passed = detection.responding(*arrays, 0.01, counted=False)
    assert passed.mean() == pytest.approx(result["fraction_responding_raw"])
    assert detection.fraction_interval(*arrays, 0.95) == pytest.approx(
        result["fraction_responding_ci"].values
    )
    offset = result["common_signal"] / result["noise_sd"] * np.sqrt(6)
    assert detection.common_signal(*arrays) == pytest.approx(offset)
