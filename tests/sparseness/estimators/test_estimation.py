import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import olfdata as od
from olfdata.sparseness import estimate, implied_threshold, simulate_responses
from olfdata.sparseness.summary import SUMMARIES
from olfdata.tables.responses import combine_animals


def simulated(**options):
    data, truth = simulate_responses(**{"seed": 1} | options)
    return data["responses"], truth


def with_p_values(p_values, stimuli=None):
    response = np.fmax(stats.norm.isf(p_values), -0.1).clip(max=9)  # as of a one-sided test
    dims = ("trial", "cell")
    coords = {} if stimuli is None else {"stimulus": ("trial", stimuli)}
    return xr.Dataset({"response": (dims, response), "p_value": (dims, p_values)}, coords)


def covered(result, name, truth):
    lower, upper = result[f"{name}_ci"].values
    return lower <= truth <= upper


def slow_index(profile):
    r = np.maximum(profile[~np.isnan(profile)], 0)
    if len(r) < 2 or not r.any():
        return np.nan
    return (1 - r.mean() ** 2 / np.mean(r**2)) / (1 - 1 / len(r))


def test_indices_by_hand():
    result = estimate(np.array([[5.0, 2, 0, 3], [0, 2, -1, 1], [-4, 2, 0, np.nan]]))
    np.testing.assert_allclose(result["lifetime"], [1, 0, np.nan, 0.4], atol=1e-12)
    assert result["population"][2] == 1
    assert result["negative_share"] == pytest.approx(2 / 11)
    assert result["fraction_responding"].isnull()
    assert result["fraction_responding_raw"].isnull()


@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 2**31))
def test_indices_match_their_definition_at_any_scale(n_stimuli, n_cells, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(0.5, 1, (n_stimuli, n_cells))
    values.flat[1:] = np.where(rng.random(values.size - 1) < 0.2, np.nan, values.flat[1:])
    result = estimate(values * 10.0 ** rng.integers(-9, 9))
    np.testing.assert_allclose(result["lifetime"], [*map(slow_index, values.T)], atol=1e-9)
    np.testing.assert_allclose(result["population"], [*map(slow_index, values)], atol=1e-9)


def test_population_interval_is_the_jackknife():
    values = np.random.default_rng(0).gamma(1, size=(2, 30))
    left_out = [slow_index(np.delete(values[0], k)) for k in range(30)]
    margin = stats.t.ppf(0.975, 29) * np.sqrt(29 * np.var(left_out))
    expected = slow_index(values[0]) + np.array([-margin, margin])
    np.testing.assert_allclose(estimate(values)["population_ci"][0], expected)


def test_recovers_the_locust_network_where_raw_values_do_not():
    responses, truth = simulated(n_cells=2000)
    result = estimate(responses, preset="locust", level=0.999, seed=1)
    assert covered(result, "fraction_responding", truth["fraction_responding"])
    assert not covered(result, "fraction_responding_raw", truth["fraction_responding"])
    for name in ("mean_lifetime", "mean_population"):
        assert result[f"{name}_corrected"] == pytest.approx(float(truth[name]), abs=0.01)
        assert result[name] < truth[name] - 0.1
    fraction, threshold = float(result["fraction_responding"]), float(result["threshold"])
    assert stats.binom.sf(np.ceil(threshold) - 1, 800, 0.1) <= fraction
    assert stats.binom.sf(np.floor(threshold) - 1, 800, 0.1) >= fraction
    assert result["threshold_ci"][0] < threshold < result["threshold_ci"][1]


@pytest.mark.parametrize("blank", [None, "blank"])
def test_weak_responses_are_flagged_with_or_without_a_blank(blank):
    responses, truth = simulated(fraction=0.2, amplitude=1.5, repeats=3, blank=bool(blank))
    with pytest.warns(od.OlfdataWarning, match="too weak .* lower limit"):
        result = estimate(responses, blank=blank)
    assert result["fraction_responding"] < 0.15
    assert covered(result, "fraction_responding", truth["fraction_responding"])


@pytest.mark.filterwarnings("ignore:Many responses are too weak")
def test_noise_correction_keeps_weak_dense_responses():
    responses, truth = simulated(fraction=0.8, amplitude=1.5, amplitude_cv=0.8)
    result = estimate(responses)
    for name in ("mean_lifetime", "mean_population"):
        assert result[f"{name}_corrected"] == pytest.approx(float(truth[name]), abs=0.02)


@pytest.mark.parametrize("repeats", [2, 3, 12])
@pytest.mark.parametrize("noise", ["normal", "heavy", "discrete"])
def test_pure_noise_gives_no_responders_in_either_direction(noise, repeats):
    rng, shape = np.random.default_rng(0), (10 * repeats, 4000)
    values = {
        "normal": rng.normal(size=shape),
        "heavy": rng.standard_t(2, size=shape),
        "discrete": rng.poisson(0.5, shape) - rng.poisson(0.5, shape),
    }[noise]
    stimuli = ("trial", np.arange(len(values)) % 10)
    result = estimate(xr.DataArray(values, {"stimulus": stimuli}, ("trial", "cell")), seed=0)
    raw, chance = float(result["fraction_responding_raw"]), float(result["false_positive_rate"])
    assert chance > 0.001
    assert raw == pytest.approx(chance, abs=4 * np.sqrt(1.5 * chance / 40_000))


@pytest.mark.filterwarnings("ignore:The responses are mostly negative")
def test_inhibited_cells_do_not_count_for_or_against():
    responses, truth = simulated(fraction=0.05, repeats=3, n_cells=1000, amplitude=8)
    inhibited = xr.DataArray(np.arange(1000) % 2 == 0, dims="cell")
    result = estimate(responses.assign(response=responses["response"].where(~inhibited, -9.0)))
    expected = (truth["mean_response"][:, 1::2] > 0).mean() / 2
    assert result["fraction_responding"] == pytest.approx(float(expected), abs=0.003)


def test_p_values_are_corrected_by_their_level():
    p_values = np.random.default_rng(0).random((20, 500))
    p_values[:, :50] = 1e-8
    result = estimate(with_p_values(p_values), alpha=0.05)
    raw = (p_values <= 0.05).mean()
    assert result["fraction_responding_raw"] == pytest.approx(raw)
    assert result["fraction_responding"] == pytest.approx((raw - 0.05) / 0.95)


@pytest.mark.parametrize(
    "conservative",
    [
        np.ones_like,
        np.sqrt,
        lambda u: 0.05 + 0.95 * u,
        lambda u: np.minimum(3 * u, 1),
        lambda u: stats.binom.cdf(stats.binom.ppf(u, 7, 0.5), 7, 0.5),
        lambda u: stats.binom.cdf(stats.binom.ppf(u, 8, 0.5), 8, 0.5),
    ],
)
def test_a_conservative_test_does_not_bias_the_fraction(conservative):
    p_values = conservative(np.random.default_rng(0).random((50, 4000)))
    p_values[:, :40] = 1e-6
    result = estimate(with_p_values(p_values))
    assert result["fraction_responding"] == pytest.approx(0.01, abs=0.001)


def test_a_test_that_cannot_reach_alpha_gives_no_answer():
    p_values = np.random.default_rng(0).integers(1, 17, (10, 50)) / 16
    with pytest.warns(od.OlfdataWarning, match="unknown, not zero"):
        result = estimate(with_p_values(p_values))
    assert result["fraction_responding"].isnull()


def test_a_blank_sets_the_false_positives_and_is_left_out():
    p_values = np.full((3, 100), 0.5)
    p_values[0, :10] = p_values[1, :40] = p_values[2, :16] = 1e-4
    responses = with_p_values(p_values, ["Oil", "a", "b"])
    result = estimate(responses, blank="oil")
    assert result["fraction_responding"] == pytest.approx((0.28 - 0.1) / 0.9)
    np.testing.assert_allclose(result["stimulus_fraction"], [0.3 / 0.9, 0.06 / 0.9])
    assert list(result["stimulus"].values) == ["a", "b"]
    selected = estimate(responses, blank="oil", stimuli=["a"])
    assert selected["fraction_responding"] == pytest.approx(0.3 / 0.9)
    reversed_ = estimate(responses, blank="oil", stimuli=result["stimulus"].values[::-1])
    assert list(reversed_["stimulus"].values) == ["b", "a"]


def test_a_table_of_calls_is_read_directly_with_cells_as_the_sample():
    calls = np.zeros((10, 100))
    calls[:, :20] = 1
    result = estimate(calls)
    assert result["fraction_responding"] == result["fraction_responding_raw"] == 0.2
    per_cell = stats.binomtest(20, 100).proportion_ci()
    np.testing.assert_allclose(result["fraction_responding_ci"], per_cell, atol=0.003)


@pytest.mark.parametrize("value", [0, 1])
def test_unanimous_calls_still_have_an_interval(value):
    result = estimate(np.full((5, 20), value))
    assert result["fraction_responding"] == value
    assert 0.02 < np.ptp(result["fraction_responding_ci"].values) < 0.2


def test_responses_without_a_subtracted_baseline_are_flagged():
    responses, _ = simulated(fraction=0.1)
    with pytest.warns(od.OlfdataWarning, match="baseline"):
        estimate(responses.assign(response=responses["response"] + 50))


def test_single_trials_among_repeats_are_reported_and_left_out():
    responses, _ = simulated(fraction=0.1, n_stimuli=4, repeats=(1, 6, 6, 6))
    with pytest.warns(od.OlfdataWarning, match="200 cell–stimulus pairs .*odour 1"):
        result = estimate(responses)
    assert result["stimulus_fraction"].isnull().values.tolist() == [True, False, False, False]


@pytest.fixture(scope="module")
def three_animals():
    sizes = {"a": (0.05, 80, 5), "b": (0.1, 200, 6), "c": (0.2, 120, 6)}
    return {
        name: simulated(fraction=fraction, n_cells=cells, n_stimuli=stimuli, seed=cells)[0]
        for name, (fraction, cells, stimuli) in sizes.items()
    }


def test_animals_are_the_units(three_animals):
    result = estimate(combine_animals(three_animals))
    alone = [estimate(responses) for responses in three_animals.values()]
    for name in ("fraction_responding", "mean_lifetime", "mean_population_corrected"):
        each = [float(own[name]) for own in alone]
        np.testing.assert_allclose(result[f"{name}_by_animal"], each)
        expected = stats.ttest_1samp(each, 0).confidence_interval()
        np.testing.assert_allclose(result[f"{name}_ci"], np.clip(expected, 0, 1))
    np.testing.assert_allclose(result["lifetime"], np.concatenate([a["lifetime"] for a in alone]))
    last = np.mean([own["population"][-1] for own in alone[1:]])
    assert result["population"][-1] == pytest.approx(last)


def test_cells_of_one_name_in_different_animals_are_different_cells():
    rows = [(a, c, s, c + s + 2.0) for a in "xyz" for c in (0, 1) for s in (0, 1)]
    result = estimate(pd.DataFrame(rows, columns=["animal", "cell", "stimulus", "response"]))
    assert list(result["cell"].values) == ["x/0", "x/1", "y/0", "y/1", "z/0", "z/1"]
    assert result.attrs["test"] == "none"


@pytest.mark.parametrize("noise_sd", [0, 1])
def test_unseen_cells_are_allowed_for(noise_sd):
    responses, truth = simulated(fraction=0.03, n_cells=3000, noise_sd=noise_sd)
    seen = responses.isel(cell=(truth["mean_response"] > 0).any("stimulus").values)
    if not noise_sd:
        seen = seen.assign(response=seen["response"] > 0)
    result = estimate(seen, unseen=True, level=0.99)
    assert result["fraction_responding"] > 0.06
    assert result["fraction_responding_with_unseen"] == pytest.approx(0.03, rel=0.2)
    assert covered(result, "fraction_responding_with_unseen", 0.03)
    assert result["cells_with_unseen"] == pytest.approx(3000, rel=0.2)


def test_unseen_cells_cannot_be_estimated_from_single_responses():
    with pytest.warns(od.OlfdataWarning, match="some with several"):
        result = estimate(np.eye(20), unseen=True)
    assert result["fraction_responding_with_unseen"].isnull()


def test_results_survive_saving_and_repeat_with_their_seed(three_animals, tmp_path):
    responses = combine_animals(three_animals).assign_attrs(preparation="Aligned.")
    result = estimate(responses, preset="fly")
    od.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(od.load(tmp_path / "result.nc"), result)
    again = estimate(responses, preset="fly", seed=result.attrs["seed"])
    xr.testing.assert_identical(again, result)
    assert result.attrs["preparation"] == "Aligned."


@pytest.mark.parametrize(
    ("responses", "options", "message"),
    [
        (np.eye(3), {"alpha": 0.5}, "alpha"),
        (np.eye(3), {"blank": "oil"}, "no stimulus 'oil'"),
        (np.eye(3), {"n_inputs": 100}, "`connectivity=` and `activity=`"),
        (np.ones((1, 3)), {"blank": "0"}, "but the blank"),
        (np.ones((2, 3)), {"blank": "0"}, "passes every test"),
        (np.full((2, 3), np.nan), {}, "no measured response"),
        (with_p_values(np.full((2, 3), 1.5)), {}, "p-value 1.5"),
        (xr.DataArray(np.ones((2, 3, 4)), dims=("trial", "cell", "time")), {}, "time courses"),
    ],
)
def test_bad_input_is_refused(responses, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        estimate(responses, **options)


def test_hallem_receptors(shared):
    table = od.load(shared("data/hallem2006_orn/Hallem_Carlson_2006_S1.csv"))
    result = estimate(table, exclude=["spontaneous firing rate"])
    assert round(float(result["mean_lifetime"]), 4) == 0.6852
    assert round(float(result["mean_population"]), 4) == 0.6909


@pytest.mark.filterwarnings("ignore:Many responses are too weak")
def test_campbell_kenyon_cells_with_their_authors_p_values(shared):
    folder = shared("data/campbell2013_kc")
    p_values = pd.read_csv(folder / "tseries_sigpvals.csv").to_numpy()
    responses = with_p_values(p_values, pd.read_csv(folder / "tseries_head.csv")["odor"].to_numpy())
    result = estimate(responses, stimuli=["2-heptanone"], blank="paraffin-oil")
    assert round(float(result["fraction_responding_raw"]), 3) == 0.216
    assert round(float(result["false_positive_rate"]), 3) == 0.081
    assert result["fraction_responding"] == pytest.approx((0.216 - 0.081) / 0.919, abs=0.001)


def test_shared_noise_is_flagged_in_too_few_cells_to_remove_it():
    responses, _ = simulated(
        fraction=0.05, n_cells=12, n_stimuli=6, repeats=3, noise_correlation=0.4
    )
    with pytest.warns(od.OlfdataWarning, match="share much of their noise"):
        estimate(responses)


def spike_counts(rates, resting, baseline_s, repeats):
    rng, stimulus = np.random.default_rng(0), np.repeat(np.arange(len(rates)), repeats)
    count = rng.poisson(rates[stimulus] + resting).astype(float)
    before = rng.poisson(resting * baseline_s, count.shape).astype(float)
    columns = {"response": count - before / baseline_s, "count": count, "baseline_count": before}
    return xr.Dataset(
        {name: (("trial", "cell"), values) for name, values in columns.items()},
        {"stimulus": ("trial", stimulus)},
        {"window_duration_s": 1.0, "baseline_duration_s": baseline_s},
    )


def test_a_long_baseline_does_not_turn_skewed_counts_into_responders():
    responses = spike_counts(np.zeros((20, 8000)), 0.5, 5.0, 3)
    assert estimate(responses[["response"]], seed=0)["fraction_responding"] > 0.0015
    assert estimate(responses, seed=0)["fraction_responding"] < 0.0008


def test_nearly_silent_cells_with_two_repeats_do_not_give_a_confident_zero():
    responding = np.random.default_rng(1).random((20, 400)) < 0.03
    result = estimate(spike_counts(3.0 * responding, 0.03, 2.0, 2), seed=0)
    assert result["fraction_responding"] > 0.015
    assert covered(result, "fraction_responding", 0.03)


def test_small_recordings_of_spontaneous_spikes_rarely_claim_responders():
    responses = spike_counts(np.zeros((4, 20 * 40)), 0.3, 2.0, 5)
    results = [estimate(responses.isel(cell=slice(k, None, 40)), seed=k) for k in range(40)]
    assert sum(result["fraction_responding_ci"].values[0] > 0 for result in results) <= 2


def test_unequal_stimuli_do_not_inflate_the_unseen_cells():
    chances = np.array([0.3, 0.05, 0.02, 0.02, 0.01, 0.01])
    fired = np.random.default_rng(0).random((6, 40_000)) < chances[:, np.newaxis]
    result = estimate(fired[:, fired.any(axis=0)], unseen=True, preset="locust")
    fraction = result["fraction_responding_with_unseen"].item()
    assert fraction == pytest.approx(chances.mean(), rel=0.06)  # three standard errors
    assert result["cells_with_unseen"] == pytest.approx(40_000, rel=0.06)
    assert result["threshold"] == pytest.approx(implied_threshold(800, 0.5, 0.2, fraction))


@pytest.mark.filterwarnings("ignore::olfdata.OlfdataWarning")
def test_too_few_trials_to_know_the_noise_give_a_lower_limit():
    responses, _ = simulated(fraction=0.2, n_stimuli=2, repeats=2)
    result = estimate(responses)
    assert "only a lower limit" in result.attrs["warnings"]
    assert result["fraction_responding"] < 0.1
    assert covered(result, "fraction_responding", 0.2)


@pytest.mark.parametrize(("failed", "message"), [(np.nan, "45 responses with no"), (1, "0 or 1")])
def test_p_values_that_may_be_something_else_are_pointed_out(failed, message):
    with pytest.warns(od.OlfdataWarning, match=message):
        estimate(with_p_values(np.where(np.eye(5, 10), 0.0, failed)))


@pytest.mark.filterwarnings("ignore:The odours include")
def test_a_short_baseline_is_pointed_out_unless_a_blank_measures_its_effect():
    responses, _ = simulated(fraction=0.1, n_cells=30, n_stimuli=4, blank=True)
    responses.attrs |= {"window_duration_s": 2.0, "baseline_duration_s": 0.5}
    with pytest.warns(od.OlfdataWarning, match="over twice as long"):
        estimate(responses)
    assert "twice" not in estimate(responses, blank="blank").attrs["warnings"]


def test_cells_that_answer_the_blank_do_not_distort_the_unseen_ones():
    responses, truth = simulated(fraction=0.1, n_cells=1000, blank=True)
    to_air = np.arange(1000) < 80
    responses["response"] += 4 * to_air
    seen = (truth["mean_response"] > 0).any("stimulus").values | to_air
    result = estimate(responses.isel(cell=seen), blank="blank", unseen=True)
    assert result["fraction_responding_with_unseen"] == pytest.approx(0.1, rel=0.1)
    assert result["cells_with_unseen"] == pytest.approx(1000, rel=0.05)


@pytest.mark.parametrize("cell_cv", [0, 2])
def test_unseen_cells_that_counts_do_not_settle_have_bounds_and_no_point(cell_cv):
    _, truth = simulated(fraction=0.02, n_cells=1000, repeats=1, cell_cv=cell_cv)
    fired = truth["mean_response"].values > 0
    with pytest.warns(od.OlfdataWarning, match="only bounds"):
        result = estimate(fired[:, fired.any(axis=0)], unseen=True, preset="locust")
    assert result["fraction_responding_with_unseen"].isnull()
    assert covered(result, "fraction_responding_with_unseen", 0.02)
    assert covered(result, "threshold", implied_threshold(800, 0.5, 0.2, 0.02))
    assert "anywhere from" in SUMMARIES["sparseness.estimate"](result).finding
    with pytest.warns(od.OlfdataWarning, match="only bounds"):
        row = od.sparseness.predict(result, seed=0).sel(quantity="fraction_responding")
    np.testing.assert_allclose(
        row["measured_ci"], result["fraction_responding_with_unseen_ci"], atol=1e-12
    )


def test_a_reversed_sign_and_a_control_among_the_odours_are_pointed_out():
    responses, _ = simulated(fraction=0.2, blank=True)
    with pytest.warns(od.OlfdataWarning, match="include 'blank', named like a control"):
        estimate(responses, seed=0)
    with pytest.warns(od.OlfdataWarning, match="mostly negative"):
        estimate(responses.assign(response=-responses["response"]), exclude=["blank"], seed=0)


@pytest.mark.parametrize("repeats", [4, 12])
def test_the_fraction_does_not_depend_on_the_seed(repeats):
    responses = spike_counts(5.0 * np.eye(6, 40), 1.0, 3.0, repeats)
    first, second = (estimate(responses, seed=seed) for seed in (0, 1))
    for name in ("fraction_responding", "fraction_responding_ci", "false_positive_rate"):
        xr.testing.assert_equal(first[name], second[name])


def test_trials_padded_with_zeros_are_pointed_out_but_rounded_values_are_not():
    responses, _ = simulated(fraction=0.1, n_cells=40, n_stimuli=6)
    assert not estimate(responses.round(1)).attrs["warnings"]
    responses["response"][-6:] = 0
    with pytest.warns(od.OlfdataWarning, match="40 cells in 6 trials read exactly 0"):
        estimate(responses)
